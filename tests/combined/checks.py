"""What a case is checked against: itself in another form, its own limits, and second methods.

A check is a function of a `Case`. It returns what it has found wrong, or nothing. It raises `DoesNotApply` to pass.
"""

import os
import re
import tempfile
import warnings
from functools import cached_property
from unittest.mock import patch

import numpy as np

import fe_ll
from combined import macrospins, newell
from combined.cases import as_toml, features_of, refusals
from combined.features import FEATURES, MAY_BE_REFUSED, STRONG_FIELD, Draft
from combined.frames import PLAIN, Frame
from combined.running import Stop, run, study
from fe_ll.stray import film_grid, interior

_BOXES = {"rod", "plane", "film", "box", "thin_layers", "stretched_cells"}
_SOLIDS = {"box", "thin_layers", "stretched_cells"}
_IN_TIME = {"pulse", "changing_anisotropy", "changing_dmi", "changing_damping", "strain_wave"}
_AT_REST = {"kind": "relax", "torque": 1e9, "saddle": "stay"}  # a stage that leaves the state as it is
CHECKS = {}


class DoesNotApply(Exception):
    pass


class Case:
    def __init__(self, number):
        self.number = number
        self.names = features_of(number)

    def draft(self, frame=PLAIN, names=None, **options):
        return Draft(self.names if names is None else names, self.number, frame, **options)

    @cached_property
    def outcome(self):
        return run(self.draft())

    @property
    def tolerance(self):
        """Between two forms of the case. It is as loose as the loosest of its methods."""
        if "adapt" in self.names:  # ties decide which cells are halved
            return 0.05
        if self.names & {
            "demag",
            "endless_rod",
            "probes",
            "barrier",
            "current",
        }:  # these are summed or solved to about 1e-4
            return 2e-3
        return 1e-4

    def differences(self, other, tolerance=None, leaving_out=()):
        if any("has reached max_nodes" in message for message in self.outcome.warnings):
            leaving_out = (*leaving_out, "energy")  # it has said that its mesh is too coarse
        return differences(self.outcome.values, other, tolerance or self.tolerance, leaving_out)

    def needs(self, is_met):
        if not is_met:
            raise DoesNotApply

    def __str__(self):
        return f"# Case {self.number}: {', '.join(sorted(self.names))}\n{as_toml(self.draft().file)}"


def differences(expected, found, tolerance, leaving_out=()):
    """m and the charge count against 1, and all else against its own largest size."""
    said = []
    for name in (name for name in expected if not name.startswith(leaving_out)):
        a, b = np.array(expected[name]), np.array(found[name])
        size = 1.0 if name.startswith(("m", "charge")) else np.abs(a).max()
        if a.shape != b.shape or not np.abs(a - b).max() <= tolerance * size:
            said.append(f"{name} is {np.array2string(b, precision=5)}, not {np.array2string(a, precision=5)}")
    return "; ".join(said).replace("\n", "")


def check(name):
    def declare(function):
        CHECKS[name] = function
        return function

    return declare


def faults_of(case, chosen=CHECKS):
    """By the name of the check. Those that pass have "", and those that do not apply are left out."""
    if reasons := refusals(case.names):
        return {"refusal": _refusal(case, reasons)}
    try:
        _ = case.outcome
    except Exception as error:
        if any(reason in str(error) for reason in refusals(case.names, MAY_BE_REFUSED)):
            return {"refusal": ""}
        return {"it runs": f"{type(error).__name__}: {error}"}
    spared = {name for feature in case.names for name in FEATURES[feature].spares}
    faults = {}
    for name in (name for name in chosen if name not in spared):
        try:
            faults[name] = CHECKS[name](case) or ""
        except DoesNotApply:
            continue
        except Exception as error:
            faults[name] = f"{type(error).__name__}: {error}"
    return faults


def _refusal(case, reasons):
    with tempfile.TemporaryDirectory() as folder:
        try:
            run(case.draft(), out=folder, checks_ahead=True)
        except fe_ll.InputError as error:
            if os.path.exists(f"{folder}/table.csv"):
                return f"it is refused only after it has written results: {error}"
            return "" if re.search("|".join(reasons), str(error)) else f"it is refused for another reason: {error}"
        except Exception as error:
            return f"{type(error).__name__}: {error}"
    return "it is not refused"


# The case against itself.


@check("the promise")
def promise(case):
    table = case.outcome.simulation.table
    if table["length_error"].max() > 1e-14:
        return f"the length is off by {table['length_error'].max():.1e}"
    driven = {"pulse", "zhang_li", "slonczewski", "spin_orbit", "current", "noise", "exact"}
    driven |= {"changing_anisotropy", "changing_dmi", "strain_wave"}
    for number, stage in enumerate(case.draft().file["stage"], 1):
        is_static = stage["kind"] == "relax" or (stage["kind"] == "evolve" and not case.names & driven)
        energies = table["energy"][table["stage"] == number][1 if number == 1 else 0 :]
        if is_static and np.diff(energies).max(initial=0.0) > 1e-11 * np.abs(table["energy"]).max():
            return f"the energy rises in stage {number}"


def _in_frame(case, frame, **options):
    if "follow" in case.names:  # a window moves between steps, so both forms must take the same ones
        names = case.names | {"fixed_step"}
        plain, other = (run(case.draft(each, names)).values for each in (PLAIN, frame))
        return differences(plain, other, case.tolerance, options.get("leaving_out", ()))
    return case.differences(run(case.draft(frame)).values, **options)


@check("turned")
def turned(case):
    return _in_frame(case, Frame(signs=(-1, -1, 1)) if "rod" in case.names else Frame((1, 0, 2), (1, -1, 1)))


@check("tilted")
def tilted(case):
    """So that layers are stacked along x."""
    return _in_frame(case, Frame((1, 2, 0)))


@check("mirrored")
def mirrored(case):
    # A solid's charge and a film's keep their sign in this mirror, and a closed shell's is seen from outside.
    return _in_frame(case, Frame(signs=(-1, 1, 1)), leaving_out=("charge",))


@check("another unit")
def another_unit(case):
    case.needs("dimensionless" not in case.names)
    return _in_frame(case, Frame(scale=2.0**-30))


@check("renumbered")
def renumbered(case):
    return _in_frame(case, Frame(is_renumbered=True))


@check("doubled")
def doubled(case):
    case.needs("periodic" in case.names)
    return _in_frame(case, Frame(copies=2))


@check("split")
def split(case):
    case.needs("evolve" in case.names)
    draft = case.draft()
    draft.evolve["duration"] /= 2
    draft.file["stage"].insert(0, dict(draft.evolve))
    # Noise is held over each step, so a stage that ends within one takes a slightly finer path. So does half a pulse,
    # which shortens the steps at other times than a whole one.
    is_cut_short = "noise" in case.names and ("fixed_step" not in case.names or case.names & _IN_TIME)
    tolerance = 0.05 if is_cut_short else None if "fixed_step" in case.names else max(case.tolerance, 1e-3)
    return case.differences(run(draft).values, tolerance)


def _stopped_and_resumed(case):
    rows = len(case.outcome.simulation.table["t"])
    with tempfile.TemporaryDirectory() as folder:
        try:
            run(case.draft(), folder, stop_at_row=1 + case.number % rows)
        except Stop:
            return run(case.draft(), folder)
    raise AssertionError("it did not stop")


@check("resumed")
def resumed(case):
    return case.differences(_stopped_and_resumed(case).values, 1e-7)


def _against_the_last_row(case, found):
    table = case.outcome.simulation.table
    size = np.abs(case.outcome.values["energy"]).max()
    expected = {"energy": [table["energy"][-1], size], "m": [table[f"m{axis}"][-1] for axis in "xyz"]}
    found = {"energy": [float(found["energy"]), size], "m": [float(found[f"m{axis}"]) for axis in "xyz"]}
    return differences(expected, found, case.tolerance)


@check("in a scan")
def in_a_scan(case):
    """After another case, whose set-up it takes over."""
    case.needs(case.number % 3 == 0 and "dimensionless" not in case.names and "barrier" not in case.names)
    draft = case.draft()
    key = ("Ms", "A", "alpha")[case.number // 3 % 3]
    draft.material[key] = f"factor * ({draft.material[key]})"
    draft.file["scan"] = {"factor": [0.9, 1]}
    return _against_the_last_row(case, study(draft, "run", "scan.csv")[-1])


@check("converge")
def converge(case):
    """Its three runs can be made, and it has an error for the energy."""
    case.needs(case.number % 6 == 1 and "barrier" not in case.names)
    case.needs(not {"follow", "current"} <= case.names)  # on a finer mesh its contacts may be uneven, which is refused
    rows = study(case.draft(), "converge", "converge.csv")
    first = next(row for row in rows if row["quantity"] == "energy")
    if np.isnan(float(first["step_error"])) or np.isnan(float(first["mesh_error"])) != ("noise" in case.names):
        return f"an error is missing: {first}"
    case.needs("noise" not in case.names)
    return _against_the_last_row(case, {row["quantity"]: row["value"] for row in rows})


@check("the gradient")
def gradient(case):
    """Of my by a change of Ms and A in all cells, and by the field, against a central difference."""
    case.needs("relax" in case.names and "dimensionless" not in case.names and "adapt" not in case.names)
    simulation = case.outcome.simulation.fork()
    keys = {"B": np.array(STRONG_FIELD), "torque": 1e-8}
    simulation.relax(**keys)
    regions = case.draft().material["regions"]
    # A region's own value would stay, and a uniform change of Ms would fill a spacer.
    names = ["A"] if "endless_rod" in case.names or any("Ms" in each for each in regions.values()) else ["A", "Ms"]
    *by_cell, by_field = simulation.gradient("my", [*names, "B"], B=keys["B"])
    given = {name: case.draft().material[name] for name in names}
    changes = {"A": 2e-14, "Ms": 1e3}
    expected = by_field[0] * 1e-3 + sum(changes[name] * each.sum() for name, each in zip(names, by_cell, strict=True))
    ends = []
    for sign in (1, -1):
        material = {name: f"{value} + {sign * changes[name]}" for name, value in given.items()}
        with warnings.catch_warnings(action="ignore", category=fe_ll.InputWarning):  # of a second Ms that stays
            simulation.relax(keys["torque"], B=keys["B"] + (sign * 1e-3, 0, 0), material=material)
        ends.append(simulation.table["my"][-1])
    return differences({"slope": (ends[0] - ends[1]) / 2}, {"slope": expected}, 5e-3)


@check("as a large body")
def as_a_large_body(case):
    """A film's grid and a solid's multigrid, which so small a mesh would not get. The run is resumed too."""
    case.needs("demag" in case.names)
    with patch.object(film_grid, "_FEWEST_ELEMENTS", 0), patch.object(interior, "_LARGEST_FACTOR", 0):
        return case.differences(_stopped_and_resumed(case).values)


@check("conditions as regions")
def conditions_as_regions(case):
    case.needs(case.names & {"interface", "slonczewski"})
    case.needs(not {"follow", "rod"} <= case.names)  # a condition stays in the lab, and a region could not
    # An adaptive mesh finds the formula's flat jump within the cells of a jagged region, so the two states differ.
    case.needs(case.names & _BOXES or not {"adapt", "interface"} <= case.names)
    # Where a border runs through cells, a smooth state is read on the border, and not at the node beyond it.
    tolerance = None if case.names & _BOXES else max(case.tolerance, 0.02)
    return case.differences(run(case.draft(conditions_as_regions=True)).values, tolerance)


@check("the antenna's integral")
def antenna(case):
    """The mean field is the field times the antenna's share of the moment, which a state that marks it shows."""
    case.needs("antenna" in case.names and not case.names & {"adapt", "grains"})
    mesh = case.outcome.simulation.mesh
    draft = case.draft()
    moments = mesh.cell_measures * draft.facts["Ms"]
    if "two_materials" in case.names:
        moments[mesh.region("upper")] *= draft.facts["upper"]["Ms"] / draft.facts["Ms"]
    if "ferrimagnet" in case.names:
        has_second = ~mesh.is_in("upper") if "ferromagnet_beside_it" in case.names else True
        moments += mesh.cell_measures * draft.facts["Ms2"] * has_second
    expected = 0.8 * moments[mesh.region("antenna")].sum() / moments.sum()
    return differences({"field": expected}, {"field": case.outcome.values["field applied"][1, 1]}, 1e-9)


@check("the fields add up")
def fields_add_up(case):
    case.needs("fields" in case.names)
    simulation = case.outcome.simulation
    state, mesh = simulation.snapshot(), simulation.mesh
    if not all(np.isfinite(values).all() for values in state.fields.values()):
        return "a field is not finite"
    volume = (state.unit or 1) ** mesh.dimension * (state.thickness * state.unit if state.thickness else 1)
    integral = volume * mesh.cell_measures @ state.fields["energy_density"][mesh.cells].mean(axis=1)
    size = np.abs(case.outcome.values["energy"]).max()
    return differences({"energy": [simulation.energy, size]}, {"energy": [integral, size]}, 1e-9)


@check("the image")
def image(case):
    """The X-ray image adds up to the moment along the beam, which the table has as a mean."""
    simulation = case.outcome.simulation
    state, mesh = simulation.snapshot(), simulation.mesh
    case.needs(state.unit and (state.thickness or mesh.dimension == 3))
    beam = np.array([0, 0.6, 0.8])
    seen = state.image("xmcd", beam=beam, pixel=np.ptp(mesh.points[:, 0]) / 300)
    saturation = state.Ms + (0 if state.Ms2 is None else state.Ms2)
    largest = saturation @ mesh.cell_measures * (state.thickness or 1) * state.unit**3
    found = seen.values.sum() * (seen.u[1] - seen.u[0]) ** 2 / largest
    return differences({"m": beam @ [simulation.table[f"m{axis}"][-1] for axis in "xyz"]}, {"m": found}, 0.01)


@check("through OVF")
def through_ovf(case):
    """Layers that are uniform come back as they were, from a grid with one cell for each third."""
    case.needs("ovf" in case.names and "interface" in case.names and case.names & _SOLIDS)
    draft = case.draft(names=case.names & macrospins.KNOWN | {"region_columns", "relax"}, is_uniform=True)
    draft.file["stage"] = [_AT_REST]
    first = run(draft)
    with tempfile.TemporaryDirectory() as folder:
        first.simulation.snapshot().save(f"{folder}/m.ovf", cells=draft.file["output"].get("ovf", [6, 3, 3]))
        draft.file["initial"] = {"file": f"{folder}/m.ovf"}
        return differences(first.values, run(draft).values, 1e-5)


# Its limits.


@check("a region of the same material")
def same_material(case):
    case.needs("dimensionless" not in case.names)
    draft = case.draft()
    draft.region("same", draft.between(0, 3, 5), A=draft.material["A"])
    if "barrier" in case.names:
        stage = draft.file["stage"][-1]
        stage["material"] = stage["material"] | {"regions": {"same": {"A": stage["material"]["A"]}}}
    return case.differences(run(draft).values)


@check("smaller step")
def smaller_step(case):
    case.needs("evolve" in case.names)
    draft = case.draft()
    if "dt" not in draft.evolve:
        draft.evolve["tolerance"] = 1e-6
        return case.differences(run(draft).values, max(case.tolerance, 3e-3))
    draft.evolve["dt"] /= 3
    # A fixed step damps the short waves that it does not resolve, and their energy with them.
    return case.differences(run(draft).values, max(case.tolerance, 5e-3), leaving_out=("energy",))


@check("finer mesh")
def finer_mesh(case):
    case.needs(not case.outcome.warnings)
    limits = {"tolerance": 0.15, "leaving_out": ("energy by term",)}
    finer = run(case.draft(Frame(refinement=2))).values
    if not case.differences(finer, **limits):
        return ""
    # The last entry of "energy" is its scale, the largest single term. Terms trade energy with the phase of a wave
    # across two cells, so that one may settle on a later mesh. So may the second mode, which can be a standing wave
    # across a single cell. All else must agree now.
    given = case.outcome.values
    at_once = finer | {"energy": np.append(finer["energy"][:-1], given["energy"][-1])}
    for name in (name for name in given if name.startswith("frequency")):
        at_once[name] = np.column_stack([finer[name][::2], given[name][1::2]]).ravel()
    if fault := case.differences(at_once, **limits):
        return fault
    for refinement in (4, 8):
        coarser, finer = finer, run(case.draft(Frame(refinement=refinement))).values
        fault = differences(coarser, finer, **limits)
        if not fault:
            break
    return fault


# Second methods.


@check("macrospins")
def against_macrospins(case):
    case.needs(case.names & _BOXES and "dimensionless" not in case.names)
    draft = case.draft(names=case.names & macrospins.KNOWN | {"interface", "evolve", "region_columns"}, is_uniform=True)
    draft.evolve["dt"] = draft.evolve["duration"] / 48  # adaptive steps would follow each layer's standing waves
    values = run(draft).values
    found = np.array([values["m lower"][-1], values["m upper"][-1]])
    expected = macrospins.final_spins(draft)
    motion = np.abs(expected - [values["m lower"][0], values["m upper"][0]]).max()
    return differences({"m": expected}, {"m": found}, 0.02 * motion + 1e-4)


@check("the coupled area")
def coupled_area(case):
    """Two uniform layers have −J m₁·m₂ times the area of the box's cross-section."""
    case.needs("interface" in case.names and case.names & _BOXES)
    names = case.names & {*_BOXES, "spacer", "interface", "two_materials"} | {"relax"}
    draft = case.draft(names=names, is_uniform=True, conditions_as_regions=True)
    draft.file["stage"] = [_AT_REST]
    lower, upper = (np.array(m) / np.linalg.norm(m) for m in (draft.facts["m"], draft.facts["upper m"]))
    lengths = [*draft.sides[:-1], *filter(None, [draft.thickness])]
    expected = -draft.facts["J"] * (lower @ upper) * np.prod(np.array(lengths) * draft.unit)
    return differences({"energy": expected}, {"energy": run(draft).simulation.table["E_interface"][0]}, 1e-9)


@check("a whole charge")
def whole_charge(case):
    """A periodic state wraps the sphere a whole number of times, also where it jumps. A solid has the mean of two."""
    case.needs("charge" in case.names and case.names & _BOXES - {"stretched_cells", "rod"})
    draft = case.draft(Frame(refinement=3), case.names & {*_BOXES, "coupled_grains", "charge"} | {"periodic", "relax"})
    draft.file["mesh"]["periodic"] = ["x", "y"]
    draft.file["initial"] = {"preset": "skyrmion"}
    draft.file["stage"] = [{"kind": "relax", "until": "step > 0"}]
    charges = run(draft).values["charge"]
    return differences({"charge": np.round(2 * charges) / 2}, {"charge": charges}, 1e-9)


@check("Newell's tensors")
def against_newell(case):
    case.needs(case.names & _SOLIDS and "dimensionless" not in case.names)
    names = case.names & {*_SOLIDS, "two_materials", "spacer", "interface"} | {"demag", "relax"}
    draft = case.draft(names=names, is_uniform=True, conditions_as_regions=True)
    draft.file["stage"] = [_AT_REST]
    facts = draft.facts
    width, depth, height = np.array(draft.sides) * draft.unit
    lower, upper = (np.array(m) / np.linalg.norm(m) for m in (facts["m"], facts.get("upper m", facts["m"])))
    layers = [
        ((0, height / 3), facts["Ms"] * lower),
        ((height * (2 / 3 if "spacer" in names else 1 / 3), height), facts.get("upper", facts)["Ms"] * upper),
    ]
    found = run(draft).simulation.table["E_demag"][0]
    return differences({"energy": newell.stray_energy(width, depth, layers)}, {"energy": found}, 0.01)
