"""For each pair of an objective and a parameter, the remainder of Taylor's series falls at second order."""

import firedrake as fd
import numpy as np
import pytest
from support import NM, rates

import fe_ll
from fe_ll import Magnet, Material, Simulation

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")]
STEPS = (0.02, 0.01)
TORQUE = 1e-9
BASE = {
    "Ms": 8e5,
    "A": 1e-11,
    "Ku": 2e5,
    "Ku2": 4e4,
    "Kc": 5e4,
    "Kc2": 8e4,
    "D_bulk": 1e-3,
    "D_interface": 1.5e-3,
    "B1": -8e6,
    "B2": 5e6,
    "Ku_axis": np.array([0.6, 0, 0.8]),
    "Kc_axes": np.array([[0.6, 0.8, 0], [0, 0, 1]]),
    "strain": 1e-3 * np.array([8, -5, 1, 4, -2, 3]),
    "D_tensor": 1e-4 * np.array([[5, 2, 0], [-3, -6, 1], [4, 0, 2]]),
    "anisotropy": 6e4,
    "B": np.array([0.7, 0.5, 0.6]),
    "J": 2e-3,
    "J2": 4e-4,
    "Ks": 3e-4,
    "constant": 4e4,
    "function": 5e4,
}
OF_SECOND = {"sublattice.J": -4e6, "sublattice.A12": -3e-12, "sublattice.Ms": 2e5, "sublattice.Ku": 5e4}
SECOND_AXIS = np.array([0, 0.6, 0.8])
HALVES = {"left": "x < 4", "right": "x > 4"}
MESHES = {
    "film": lambda: fe_ll.box_mesh([0, 0], [12, 8], [3, 2], regions=HALVES),
    "solid": lambda: fe_ll.box_mesh([0, 0, 0], [12, 8, 6], [3, 2, 2], regions=HALVES),
    "periodic film": lambda: fe_ll.box_mesh([0, 0], [12, 8], [3, 2], ["x"], regions=HALVES),
    "periodic solid": lambda: fe_ll.box_mesh([0, 0, 0], [12, 8, 6], [3, 2, 2], ["x"], regions=HALVES),
    "layers": lambda: fe_ll.box_mesh([0], [12], [6], regions=HALVES),
}


def functional(m):
    return (m[0] * m[2] ** 2 + fd.inner(fd.grad(m), fd.grad(m))) * fd.dx


class Case:
    """A small magnet with every term, whose values can be moved along a fixed random direction."""

    def __init__(self, kind, has_second=False, has_grains=False):
        self.kind = kind
        self.mesh = MESHES[kind]()
        self.has_grains = has_grains
        self.functions = fd.FunctionSpace(fe_ll.firedrake_mesh(self.mesh), "CG", 2)
        random = np.random.default_rng(1)
        self.values = {}
        self.directions = {}
        for name, value in (BASE | (OF_SECOND if has_second else {})).items():
            by_cell = name.removeprefix("sublattice.") in ("Ms", "A", "Ku", "D_bulk", "A12") or name == "sublattice.J"
            shape = (self.mesh.cell_count,) if by_cell else (self.functions.dim(),) if name == "function" else None
            self.values[name] = value * (1 + 0.02 * random.random(shape)) if shape else value
            self.directions[name] = np.abs(value).max() * random.uniform(-0.5, 1, np.shape(self.values[name]))
        self.directions["Kc_axes"] *= 0.02  # the two must stay at nearly a right angle
        self.objectives = ["energy", "E_exchange", "E_zeeman", "E_anisotropy", "E_dmi", "E_strain", "E_demag"]
        self.objectives += ["E_surface", "E_interface", "E_own", "my", "mx_left", "frequency_2", functional]
        self.objectives += [] if kind == "layers" else ["probe1_Bz"]
        self.objectives += ["nx", "E_sublattice"] if has_second else []

    def relaxed(self, name=None, step=0.0):
        values = self.values | ({name: self.values[name] + step * self.directions[name]} if name else {})
        own = {"constant": fd.Constant(values["constant"]), "function": fd.Function(self.functions)}
        own["function"].dat.data[:] = values["function"]

        def density(m, p):
            f = own["function"]
            return (own["constant"] + 0.02 * p.Ms) * m[0] ** 3 + f * m[1] * m[2] + NM * f.dx(0) * m[0] ** 2

        keys = {key: values[key] for key in list(BASE)[:14]}
        keys["anisotropy"] = {"Ku": values["anisotropy"], "axis": SECOND_AXIS}
        second = {key.removeprefix("sublattice."): values[key] for key in OF_SECOND if key in values}
        grains = {"size": 5, "axes": "random", "spread": {"Ku": 0.2, "Ms": 0.01}} if self.has_grains else None
        material = Material(**keys, alpha=0.2, sublattice=second or None, grains=grains)
        terms = [kind() for kind in fe_ll.physics.terms.MATERIAL_TERMS]
        terms += [fe_ll.Demag(), fe_ll.EnergyDensity(density, "own"), fe_ll.Zeeman(("where(x < 8, 0.2, 0)", 0, 0))]
        surfaces = [{"where": "x < 0.1" if self.kind == "layers" else "y < 0.1", "Ks": values["Ks"]}]
        surfaces.append(
            {"where": "x > 11.9" if self.kind == "layers" else "y > 7.9", "region": "right", "pinned": True}
        )
        run = Simulation(
            self.mesh,
            Magnet(material, terms, NM, thickness=3 if "film" in self.kind else None),
            (0.7, 0.5, 0.6),
            surfaces=surfaces,
            interfaces={"regions": ["left", "right"], "J": values["J"], "J2": values["J2"]},
            columns=["regions"],
            probes=[] if self.kind == "layers" else [(5, 3, 9)],
        )
        run.relax(TORQUE, B=values["B"], saddle="stay")
        return run, own, values["B"]

    def results(self, name=None, step=0.0):
        run, _, B = self.relaxed(name, step)
        row = {key: column[-1] for key, column in run.table.items()}
        row[functional] = fd.assemble(functional(run.m))
        row["frequency_2"] = run.modes(2, B=B).frequency[1]
        return np.array([row[objective] for objective in self.objectives])

    def slopes(self, names):
        """For each parameter, the derivative of each objective along its direction."""
        run, own, B = self.relaxed()
        slopes = {name: [] for name in names}
        for objective in self.objectives:
            found = run.gradient(objective, [own.get(name, name) for name in names], B=B)
            for name, gradient in zip(names, found, strict=True):
                if name == "anisotropy":
                    gradient = SECOND_AXIS @ gradient @ SECOND_AXIS
                direction = self.directions[name]
                slopes[name].append(np.sum(gradient[0] * direction if name == "Ks" else gradient * direction))
        return slopes


def assert_second_order(case, names):
    results = case.results()
    for name, slopes in case.slopes(names).items():
        assert_remainders_fall(case, name, results, slopes)


def assert_remainders_fall(case, name, results, slopes):
    slopes = np.array(slopes)
    remainders = np.array([case.results(name, step) - results - step * slopes for step in STEPS])
    # With its second-order part taken out, next to nothing of the slope may be left.
    wrong = (4 * remainders[1] - remainders[0]) / STEPS[0]
    sizes = np.maximum(np.abs(slopes), 1e-3 * np.abs(results))
    errors = dict(zip(case.objectives, np.abs(wrong) / sizes, strict=True))
    assert {objective: error for objective, error in errors.items() if not error < 3e-3} == {}, name
    is_curved = np.abs(remainders[0]) > 1e-3 * STEPS[0] * sizes
    for objective, remainder in zip(np.array(case.objectives)[is_curved], remainders.T[is_curved], strict=True):
        assert rates(np.abs(remainder)) == pytest.approx(2, abs=0.3), (name, objective)


def test_on_a_film():
    assert_second_order(Case("film"), list(BASE))


@pytest.mark.parametrize("kind", list(MESHES)[1:])
def test_on_other_bodies(kind):
    assert_second_order(Case(kind), ["Ms", "A", "J", "Ks", "function"])


def test_with_two_sublattices():
    assert_second_order(Case("film", has_second=True), ["Ms", "A", "Ku", "B", *OF_SECOND])


def test_with_grains():
    assert_second_order(Case("film", has_grains=True), ["Ms", "Ku", "Ku_axis", "Kc_axes", "D_tensor", "anisotropy"])
