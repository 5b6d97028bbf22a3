"""The features that cases are made of.

A feature is a function that writes its keys into a `Draft` of a run file. It takes coordinates and vectors from
`draft.frame`, so that the case can be turned. What it cannot go with is in REFUSED, and fe_ll must then say why.
"""

import random
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

MESHES = Path(__file__).parents[2] / "meshes"
DURATION = 1.2e-12
STRONG_FIELD = [0.9, 0.5, 2.2]  # in which every case has one minimum


class Feature(NamedTuple):
    write: Callable
    group: str | None  # a case has one feature of each group at most
    brings: tuple  # features that it cannot do without
    spares: tuple  # checks that do not apply to it, for the reason in its docstring
    is_for_magnets: bool


FEATURES = {}


def feature(group=None, brings=(), spares=(), is_for_magnets=True):
    """Features are written in the order in which they are declared."""

    def declare(write):
        FEATURES[write.__name__] = Feature(write, group, brings, spares, is_for_magnets)
        return write

    return declare


class Draft:
    """`file` is the run file. `facts` has its numbers in the case's own frame, for the second methods."""

    def __init__(self, names, number, frame, is_uniform=False, conditions_as_regions=False):
        self.names = names
        self.frame = frame
        self.is_uniform = is_uniform  # each layer is to move as one spin
        self.conditions_as_regions = conditions_as_regions
        self.file = {"mesh": {"regions": {}}, "stage": [], "output": {"columns": []}}
        self.facts = {}
        self.is_magnet = "dimensionless" not in names
        for name in (name for name in FEATURES if name in names):
            self.random = random.Random(f"{number} {name}")  # so that leaving one feature out changes no other
            FEATURES[name].write(self)
            if FEATURES[name].group == "body":
                _material_and_state(self, random.Random(number))

    @property
    def material(self):
        return self.file.setdefault("material", {"Ms": 8e5, "A": 1.3e-11, "regions": {}})

    @property
    def evolve(self):
        return next(stage for stage in self.file["stage"] if stage["kind"] == "evolve")

    def fraction(self, axis):
        """From 0 to 1 across the body, as an expression."""
        return f"({self.frame.coordinate(axis)} - {self.lower[axis]}) / {self.sides[axis]}"

    def between(self, axis, first, last, below="<"):
        """A condition whose edges, in sixths of the body, lie on the nodes of a box."""
        coordinate = self.frame.coordinate(axis)
        if axis == 0 and self.frame.copies > 1:
            coordinate = f"mod({coordinate}, {self.sides[0]})"
        low, high = (self.lower[axis] + self.sides[axis] * sixths / 6 for sixths in (first, last))
        return f"{low} {below} {coordinate} {below} {high}"

    def ends(self, axis):
        """Conditions for the faces at the low end and at the high one. A round body has caps."""
        share = 0.2 if {"file", "shape"} & self.file["mesh"].keys() else 0.01
        return f"{self.fraction(axis)} < {share}", f"{self.fraction(axis)} > {1 - share}"

    def region(self, name, condition, **material):
        self.file["mesh"]["regions"][name] = condition
        if material:
            self.material["regions"].setdefault(name, {}).update(material)

    def layers(self):
        """The lower third, and the rest; with a spacer, the upper third."""
        self.region("lower", self.between(self.across, 0, 2))
        self.region("upper", self.between(self.across, 4 if "spacer" in self.names else 2, 6))

    def direction(self):
        return [round(self.random.uniform(0.3, 1) * self.random.choice((-1, 1)), 2) for _ in range(3)]


def _material_and_state(draft, chance):
    phase = f"2*pi*{draft.fraction(0)}"
    m = [0.5, 0.3, 0.8] if draft.is_uniform else [f"0.5 + 0.2*cos({phase})", f"0.3 + 0.2*sin({phase})", 0.8]
    if "follow" in draft.names:  # a wall, away from the middle
        m = [0.5, 0.3, f"tanh(6 * ({draft.fraction(0)} - 0.3))"]
    draft.file["initial"] = {"m": draft.frame.axial(m)}
    draft.facts["m"] = m
    if not draft.is_magnet:
        return
    draft.file["mesh"]["unit"] = draft.unit / draft.frame.scale
    if draft.thickness:
        draft.file["mesh"]["thickness"] = draft.thickness * draft.frame.scale
    draft.facts |= {"Ms": chance.choice([4e5, 7e5]), "alpha": chance.choice([0.02, 0.3])}
    stiffness = 8e-10 if draft.is_uniform else 2e-11
    draft.material.update(Ms=draft.facts["Ms"], A=stiffness, alpha=draft.facts["alpha"], demag=False)


# Bodies. Layers are stacked along the axis `across`.


def _box(draft, sides, cells, thickness=None):
    draft.lower, draft.sides, draft.across = [0] * len(sides), sides, len(sides) - 1
    draft.unit, draft.thickness = 1e-9, thickness
    copies = [draft.frame.copies, 1, 1]
    if "follow" in draft.names:  # a window needs some length
        cells = [max(cells[0], 12), *cells[1:]]
    draft.file["mesh"] |= {
        "lower": draft.lower,
        "upper": [side * count for side, count in zip(sides, copies, strict=False)],
        "cells": [n * count * draft.frame.refinement for n, count in zip(cells, copies, strict=False)],
    }


def _from_file(draft, name, size, dimension, thickness=None):
    draft.lower, draft.sides, draft.across = [-1.03] * dimension, [2.07] * dimension, dimension - 1
    draft.unit, draft.thickness = 5e-9, thickness
    draft.file["mesh"] |= {"file": str(MESHES / name)} | ({"size": size} if size else {})


def body(spares=()):
    return feature("body", spares=spares, is_for_magnets=False)


@body(spares=("tilted",))
def rod(draft):
    _box(draft, [24], [12])


@body(spares=("tilted",))
def plane(draft):
    _box(draft, [18, 9], [6, 3])


@body(spares=("tilted",))
def film(draft):
    _box(draft, [18, 9], [6, 3], thickness=2)


@body()
def box(draft):
    _box(draft, [18, 6, 6], [6, 2, 3])


@body()
def thin_layers(draft):
    _box(draft, [30, 10, draft.random.choice([1.5, 3])], [6, 2, 3])


@body()
def stretched_cells(draft):
    _box(draft, [18, 12, 3], [18, 1, 3])


@body(spares=("tilted", "finer mesh"))
def disk(draft):
    """On a mesh from a file, a finer one would give the regions other shapes."""
    _from_file(draft, "disk.geo", 0.3, 2, thickness=0.4)


@body(spares=("finer mesh",))
def ball(draft):
    _from_file(draft, "ball.geo", 0.42, 3)


@body(spares=("finer mesh",))
def shell(draft):
    _from_file(draft, "shell.geo", 0.42, 3)


def _of_shapes(draft, sides, shapes, size, thickness=None):
    draft.lower, draft.sides, draft.across = [0] * len(sides), sides, len(sides) - 1
    draft.unit, draft.thickness = 1e-9, thickness
    draft.file["mesh"] |= {"size": size, "shape": shapes}


@body(spares=("tilted", "finer mesh"))
def strip(draft):
    """Of shapes, with irregular triangles. Its thirds have lines between them."""
    thirds = [{"kind": "rectangle", "sides": [24, 3], "centre": [12, y], "region": f"y{y}"} for y in (1.5, 4.5, 7.5)]
    _of_shapes(draft, [24, 9], thirds, 2.3, thickness=2)


@body(spares=("finer mesh",))
def pillar(draft):
    """Of shapes, in three thin layers."""
    layers = [{"kind": "ellipse", "sides": [18, 12], "centre": [9, 6], "z": [z, z + 1]} for z in range(3)]
    _of_shapes(draft, [18, 12, 3], layers, 3)


@feature(is_for_magnets=False)
def periodic(draft):
    draft.file["mesh"]["periodic"] = ["x"]


@feature(is_for_magnets=False)
def dimensionless(draft):
    draft.file["equation"] = {"beta": 1.0, "gamma": draft.random.choice([0.1, 1.0])}


@feature(brings=("dimensionless", "evolve"), is_for_magnets=False)
def exact(draft):
    phase = f"2*pi*{draft.fraction(0)}"
    draft.file["equation"]["exact"] = draft.frame.axial([f"0.5 + 0.2*cos({phase} + t)", f"0.3 + 0.2*sin({phase})", 0.8])


# What the body is made of.


@feature()
def two_materials(draft):
    draft.layers()
    draft.facts["upper"] = {"Ms": 1.1e6, "alpha": 0.1}
    draft.material["regions"].setdefault("upper", {}).update(draft.facts["upper"])


@feature()
def spacer(draft):
    draft.layers()
    draft.region("spacer", draft.between(draft.across, 2, 4), Ms=0)


@feature()
def interface(draft):
    """The layers start apart, by a condition whose edge lies on the upper one's face."""
    draft.layers()
    draft.facts["J"] = draft.random.choice([-4e-4, 3e-4])
    draft.file["interface"] = [{"regions": ["lower", "upper"], "J": draft.facts["J"]}]
    draft.facts["upper m"] = [-0.6, 0.4, 0.7]
    if draft.conditions_as_regions:
        draft.file["initial"]["regions"] = {"upper": {"m": draft.frame.axial(draft.facts["upper m"])}}
    else:
        is_upper = draft.file["mesh"]["regions"]["upper"]
        m = [f"where({is_upper}, {a}, {b})" for a, b in zip(draft.facts["upper m"], draft.facts["m"], strict=True)]
        draft.file["initial"]["m"] = draft.frame.axial(m)


@feature()
def odd_region(draft):
    corner = f"{draft.between(0, 1, 2)} and {draft.between(draft.across, 0, 2)}"
    draft.region("odd", corner, Ku=8e5, Ku_axis=draft.frame.axial([0.3, 0, 1]), gamma0=3e5)


@feature()
def graded(draft):
    draft.material["A"] = f"{draft.material['A']} * (1 + 0.4*sin(2*pi*{draft.fraction(0)}))"


_TIED_TO_THE_MESH = ("turned", "tilted", "mirrored", "doubled", "finer mesh", "renumbered")


@feature("grains", brings=("uniaxial",), spares=_TIED_TO_THE_MESH)
def grains(draft):
    """Their seeds are drawn in the run's own frame."""
    draft.material["grains"] = {"size": draft.sides[0] / 3 * draft.frame.scale, "spread": {"Ku": 0.2, "Ms": 0.1}}


@feature("grains", spares=_TIED_TO_THE_MESH)
def coupled_grains(draft):
    draft.material["grains"] = {"size": draft.sides[0] / 2 * draft.frame.scale, "J": 8e-3}


@feature()
def ferrimagnet(draft):
    """Its sublattices stay opposed in the strong field, and they start a little askew."""
    draft.facts["Ms2"] = 1.5e5
    draft.material["sublattice"] = {"J": -2e6, "A12": -1e-11, "Ms": draft.facts["Ms2"], "gamma0": 2e5}
    if "follow" not in draft.names:
        draft.file["initial"]["m2"] = draft.frame.axial([-0.4, -0.4, -0.8])
        for state in draft.file["initial"].get("regions", {}).values():
            state["m2"] = draft.file["initial"]["m2"]


@feature(brings=("ferrimagnet",))
def ferromagnet_beside_it(draft):
    draft.layers()
    draft.material["regions"].setdefault("upper", {})["sublattice"] = {"Ms": 0}


@feature()
def surface(draft):
    draft.file["surface"] = [{"where": draft.ends(draft.across)[0], "Ks": 4e-4}]
    if len(draft.sides) == 1:
        draft.file["surface"][0]["axis"] = draft.frame.axial([0, 0, 1])


@feature(is_for_magnets=False)
def pinned(draft):
    draft.region("pin", f"{draft.between(0, 4, 5)} and {draft.between(draft.across, 4, 6)}")
    draft.file["mesh"]["pinned"] = ["pin"]


# Terms.


@feature()
def uniaxial(draft):
    draft.facts |= {"Ku": 2e5, "Ku_axis": draft.direction()}
    draft.material.update(Ku=2e5, Ku_axis=draft.frame.axial(draft.facts["Ku_axis"]))


@feature()
def cubic(draft):
    draft.facts |= {"Kc": 1e5, "Kc_axes": [[0.6, 0.8, 0], [0, 0, 1]]}
    draft.material.update(Kc=1e5, Kc_axes=[draft.frame.axial(axis) for axis in draft.facts["Kc_axes"]])


@feature()
def second_axis(draft):
    draft.facts["anisotropy"] = keys = {"Ku": -1.5e5, "axis": draft.direction()}
    draft.material["anisotropy"] = keys | {"axis": draft.frame.axial(keys["axis"])}


def _strain(draft, factor):
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = draft.frame.tensor([[8, 3, -2], [3, -5, 4], [-2, 4, 1]])
    draft.material.update(B1=-2e7, B2=1e7, strain=[f"{1e-3 * entry} * {factor}" for entry in (xx, yy, zz, yz, xz, xy)])


@feature("strain")
def strain(draft):
    _strain(draft, 1)


@feature()
def dmi_tensor(draft):
    tensor = draft.frame.tensor([[1e-3, 2e-4, 0], [-3e-4, -1e-3, 1e-4], [4e-4, 0, 2e-4]])
    draft.material["D_tensor"] = [[draft.frame.handedness * entry for entry in row] for row in tensor]


@feature()
def bulk_dmi(draft):
    draft.material["D_bulk"] = 1e-3 * draft.frame.handedness


@feature(spares=("tilted",))
def interfacial_dmi(draft):
    """Its axis is z."""
    draft.material["D_interface"] = 1e-3


@feature("stray field")
def demag(draft):
    draft.material["demag"] = True


@feature("stray field")
def endless_rod(draft):
    draft.material["demag"] = "rod"


# Stages, in the order in which they run.


@feature(is_for_magnets=False)
def evolve(draft):
    duration = DURATION if draft.is_magnet else 0.003 * draft.sides[0] ** 2
    draft.file["stage"].append({"kind": "evolve", "duration": duration, "record_every": duration / 4})


@feature(brings=("evolve",), is_for_magnets=False)
def fixed_step(draft):
    """An antiferromagnet's resonance is several times faster."""
    draft.evolve["dt"] = draft.evolve["duration"] / (64 if "compensated" in draft.names else 32)


def _in_strong_field(draft, kind, **keys):
    field = {"B": draft.frame.axial(STRONG_FIELD)} if draft.is_magnet else {}
    return {"kind": kind, **field, **keys}


@feature(is_for_magnets=False)
def relax(draft):
    draft.file["stage"].append(_in_strong_field(draft, "relax", torque=1e-7))


@feature(brings=("relax",), spares=("doubled",))
def modes(draft):
    """A doubled cell has further modes."""
    draft.file["stage"].append(_in_strong_field(draft, "modes", count=2))


def _waves(draft, k):
    ends = {"k_from": draft.frame.polar([-0.3 * entry for entry in k]), "k_to": draft.frame.polar(k)}
    draft.file["stage"].append(_in_strong_field(draft, "dispersion", steps=2, count=2, **ends))


@feature("waves", brings=("relax", "periodic"), spares=("doubled",))
def bloch_waves(draft):
    """A doubled cell has further bands."""
    _waves(draft, [8e7, 0, 0])


@feature("waves", brings=("relax",), spares=("doubled",))
def waves_across(draft):
    """Along z, which the mesh lacks."""
    _waves(draft, [0, 0, 8e7])


@feature()
def sweep(draft):
    ends = [draft.frame.axial([factor * entry for entry in STRONG_FIELD]) for factor in (1.5, 1.0)]
    draft.file["stage"].append({"kind": "sweep", "B_from": ends[0], "B_to": ends[1], "steps": 2, "torque": 1e-7})


@feature(brings=("sweep",), spares=("doubled",))
def sweep_with_modes(draft):
    """A doubled cell has further modes."""
    draft.file["stage"][-1]["modes"] = 2


@feature(spares=("doubled", "finer mesh"))
def barrier(draft):
    """Between the two easy directions of a hard material. A doubled cell may turn by halves."""
    axis = draft.frame.axial([0.4, 0.3, 0.85])
    hard = {"Ku": 4e5, "Ku_axis": axis, "A": 3e-10}
    to = {"m": [-entry for entry in axis]}
    draft.file["stage"].append({"kind": "barrier", "to": to, "images": 7, "material": hard})


@feature("scheme", brings=("evolve",), is_for_magnets=False)
def crank_nicolson(draft):
    draft.file["scheme"] = {"name": "cn"}


@feature("scheme", brings=("evolve",), is_for_magnets=False)
def type_one(draft):
    draft.file["scheme"] = {"name": "bdf2", "type": 1}


@feature(brings=("evolve",), is_for_magnets=False)
def ufl_predictor(draft):
    draft.file.setdefault("scheme", {})["predictor"] = "ufl"


@feature(spares=("finer mesh",), is_for_magnets=False)
def adapt(draft):
    draft.file["adapt"] = {"max_nodes": (40, 150, 400)[len(draft.sides) - 1] * draft.frame.copies}


# Drives, in the stage that evolves.


def drive(**keys):
    return feature(**keys | {"brings": ("evolve", *keys.get("brings", ()))})


@drive(group="field")
def pulse(draft):
    draft.facts["B"] = draft.direction()
    draft.evolve["B"] = draft.frame.axial([f"{entry} * sin(pi * t / {DURATION})^2" for entry in draft.facts["B"]])


@drive(group="field")
def antenna(draft):
    draft.facts["antenna"] = condition = draft.between(0, 1, 3, draft.random.choice(["<", "<="]))
    draft.region("antenna", condition)
    draft.evolve["B"] = draft.frame.axial([0, f"where({condition}, 0.8, 0)", 0])


_RISE = f"sin(pi * t / {2 * DURATION})^2"


@drive(brings=("uniaxial",))
def changing_anisotropy(draft):
    draft.facts["Ku in time"] = True
    draft.material["Ku"] = f"{draft.material['Ku']} * (1 - 2 * {_RISE})"


@drive(brings=("bulk_dmi",))
def changing_dmi(draft):
    draft.material["D_bulk"] = f"{draft.material['D_bulk']} * (1 + {_RISE})"


@drive()
def changing_damping(draft):
    draft.material["alpha"] = f"{draft.material.get('alpha', 0.1)} + 0.5 * {_RISE}"


@drive(group="strain")
def strain_wave(draft):
    _strain(draft, f"sin(2*pi * ({draft.fraction(0)} - t / {4 * DURATION}))")


@drive(spares=("the fields add up", "the antenna's integral", "smaller step", "finer mesh"))
def follow(draft):
    """The window leaves energy behind, and an antenna too.

    This wall is as wide as the window, so what is cut off depends on when the window moves, and how far.
    """
    draft.evolve["follow"] = "xyz"[draft.frame.axes[0]]


@drive(brings=("ferrimagnet",))
def compensated(draft):
    """An antiferromagnet, for this stage alone."""
    draft.facts["Ms2"] = draft.facts.get("Ms", 0)
    draft.evolve["material"] = {"sublattice": {"Ms": draft.facts["Ms2"], "J": -2e7}}
    if "ferromagnet_beside_it" in draft.names:
        draft.evolve["material"]["regions"] = {"upper": {"sublattice": {"Ms": 0}}}


@drive()
def zhang_li(draft):
    draft.evolve["zhang_li"] = {"j": draft.frame.polar([4e12, 0, 0]), "xi": 0.1}


@drive()
def slonczewski(draft):
    """On the lower layer alone."""
    draft.layers()
    draft.facts["slonczewski"] = keys = {"j": 1e12, "p": draft.direction(), "P": 0.6, "thickness": 1e-9}
    if draft.conditions_as_regions:
        where = {"region": "lower"}
    else:
        where = {"j": f"where({draft.file['mesh']['regions']['lower']}, {keys['j']}, 0)"}
    draft.evolve["slonczewski"] = keys | where | {"p": draft.frame.axial(keys["p"])}


@drive()
def spin_orbit(draft):
    keys = {"j": 2e12, "p": draft.direction(), "theta_dl": 0.2, "theta_fl": 0.1, "thickness": 1e-9}
    draft.facts["spin_orbit"] = keys
    draft.evolve["spin_orbit"] = keys | {"p": draft.frame.axial(keys["p"])}


@drive(spares=("doubled",))
def current(draft):
    """From the lowest face to the highest. A doubled cell would have half the density."""
    source, drain = draft.ends(draft.across)
    draft.evolve["current"] = {"source": source, "drain": drain, "I": 2e-4, "oersted": "periodic" not in draft.names}
    draft.evolve["zhang_li"] = [*filter(None, [draft.evolve.get("zhang_li")]), {"P": 0.5}]


@drive(brings=("current", "spacer"))
def heavy_metal(draft):
    """The spacer carries the current, along x."""
    source, drain = draft.ends(0)
    draft.evolve["current"] |= {"source": source, "drain": drain}
    draft.evolve["spin_orbit"] = [*filter(None, [draft.evolve.get("spin_orbit")]), {"theta_dl": 0.2, "metal": "spacer"}]


@drive(spares=(*_TIED_TO_THE_MESH, "smaller step"))
def noise(draft):
    """It is drawn for each node, in the run's own frame, and has no limit at a smaller step but in the mean."""
    draft.evolve.update(temperature=f"where({draft.between(0, 0, 3)}, 20, 5)", seed=3)


# Outputs.


@feature(is_for_magnets=False)
def region_columns(draft):
    draft.layers()
    draft.file["output"]["columns"].append("regions")


@feature(spares=("tilted",), is_for_magnets=False)
def charge(draft):
    """It is seen from +z."""
    draft.file["output"]["columns"].append("topological_charge")


@feature(is_for_magnets=False)
def centre(draft):
    draft.file["output"]["columns"].append("centre")


@feature()
def probes(draft):
    draft.file["output"]["probes"] = [draft.frame.point([0.3 * draft.sides[0], 0.2 * draft.sides[0], draft.sides[0]])]


@feature(is_for_magnets=False)
def fields(draft):
    draft.file["output"]["fields"] = ["energy_density", "torque", "lambda"]


@feature(is_for_magnets=False)
def ovf(draft):
    draft.file["output"]["ovf"] = [6, 3, 3]


# What fe_ll refuses: some features together, those that they cannot go with, and words of the reason.
_NO_VOLUME = ("rod", "plane", "shell")
_SOLIDS = ("box", "thin_layers", "stretched_cells", "ball", "pillar")
_MAGNETIC = tuple(name for name, each in FEATURES.items() if each.is_for_magnets)
REFUSED = [
    ("dimensionless", _MAGNETIC, "material"),
    ("ufl_predictor", _MAGNETIC, "dimensionless equation only"),
    ("periodic", ("disk", "ball", "shell", "strip", "pillar"), "periodic"),
    ("demag", ("plane", "shell"), "3D mesh or a film"),
    ("probes", _NO_VOLUME, "3D mesh or a film"),
    ("noise", _NO_VOLUME, "volume"),
    ("current", _NO_VOLUME, "cross-section"),
    ("heavy_metal", ("film", "disk", "strip"), "3D mesh"),
    ("heavy_metal", ("periodic",), "matches no face|touch each other"),
    ("noise", ("adapt",), "cannot go with adapt"),
    ("noise", ("type_one",), "Crank-Nicolson"),
    ("barrier", ("adapt",), "adapt"),
    ("charge", ("rod",), "2D or 3D"),
    ("ovf", ("shell",), "fills no cell"),
    ("surface", ("shell",), "matches no face"),
    ("surface periodic", ("rod",), "matches no face"),
    ("interface spacer", ("shell",), "must touch"),
    ("endless_rod", ("film", "disk", "strip"), "Leave one out"),
    ("endless_rod", ("rod", *_SOLIDS, "shell"), "2D mesh|flat mesh"),
    ("endless_rod", ("periodic", "follow"), "cross-section"),
    ("waves_across", ("film", "disk", "strip", *_SOLIDS, "shell"), "body ends"),
    ("exact", ("pinned",), "pinned"),
    ("follow", ("disk", "ball", "shell", "pillar"), "cross-section"),
    ("follow", ("periodic",), "periodic"),
    ("follow", ("adapt", "probes"), "cannot go with"),
    ("follow", ("odd_region", "graded", "grains", "coupled_grains", "pinned", "strain_wave"), "along x"),
    ("follow rod", ("two_materials", "spacer", "interface", "surface", "ferromagnet_beside_it"), "along x"),
]
# And what it may refuse, as the state decides.
MAY_BE_REFUSED = [("barrier", ("pinned",), "the same minimum")]
