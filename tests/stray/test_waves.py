"""The stray field of a rod, and that of waves in layers, rods and periodic cells."""

import numpy as np
import pytest
from scipy import special
from support import MU0, NM, assert_promise, prism_factor

import fe_ll
from fe_ll.physics.waves import wave_space_of

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS = 8e5


def magnet(mesh, m=(0, 0, 1), demag=True, thickness=None, regions=None, **keys):
    material = fe_ll.Material(Ms=MS, A=1.3e-11, alpha=0.1, regions=regions or {})
    return fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=NM, demag=demag, thickness=thickness), m, **keys)


def factor(sim):
    return sim.table["E_demag"][-1] / (MU0 * MS**2 / 2 * sim.mesh.measure * NM**2)


@pytest.mark.parametrize(("sides", "cells"), [((20, 20), (8, 8)), ((200, 10), (40, 1)), ((500, 1), (50, 1))])
def test_a_rod_of_rectangular_section_has_aharonis_factors(sides, cells):
    mesh = fe_ll.box_mesh([0, 0], sides, cells)
    found = [factor(magnet(mesh, m, "rod")) for m in np.eye(3)]
    across = prism_factor(sides[1], 1e4 * sides[0], sides[0])
    assert found == pytest.approx([across, 1 - across, 0], rel=1e-3, abs=1e-15)


def test_an_elliptic_rod_and_the_charges_inside_a_tube():
    ellipse = fe_ll.shape_mesh(fe_ll.Shape("ellipse", sides=(40, 20)), 1.5)
    assert factor(magnet(ellipse, (1, 0, 0), "rod")) == pytest.approx(1 / 3, rel=2e-3)
    ring = [fe_ll.Shape("ellipse", sides=(60, 60)), fe_ll.Shape("ellipse", sides=(30, 30), cut=True)]
    tube = fe_ll.shape_mesh(ring, 2)
    assert factor(magnet(tube, ("x", "y", 0), "rod")) == pytest.approx(1, rel=3e-3)
    assert factor(magnet(tube, ("-y", "x", 0), "rod")) < 1e-4


def test_thin_layers_of_a_rod_that_touch():
    """Turned against each other along the width, their energy follows from the factors of one and of both."""
    mesh = fe_ll.box_mesh([0, 0], [100, 4], [50, 2], regions={"a": "y < 2", "b": "y > 2"})
    state = {"regions": {"a": {"m": [1, 0, 0]}, "b": {"m": [-1, 0, 0]}}}
    sim = magnet(mesh, state, "rod", interfaces={"regions": ["a", "b"], "J": 0})
    one, both = (prism_factor(height, 1e6, 100) for height in (2, 4))
    assert factor(sim) == pytest.approx(2 * one - both, rel=5e-3)


def test_a_rod_keeps_the_promise_and_resumes(tmp_path):
    mesh = fe_ll.box_mesh([0, 0], [40, 10], [10, 3])
    for _ in range(2):
        sim = magnet(mesh, (1, "x / 40", 0.3), "rod", out=tmp_path, resume=True)
        sim.evolve(2e-11)
        sim.relax()
    assert_promise(sim)
    assert sim.table["mz"][-1] == pytest.approx(1)
    with pytest.raises(fe_ll.InputError, match="demag has changed from rod"):
        magnet(mesh, (1, "x / 40", 0.3), False, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("mesh", "keys", "message"),
    [
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2]), {"demag": True}, 'thickness.*"rod"'),
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2]), {"thickness": 2}, "Leave one out"),
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2]), {"demag": "wire"}, "true or false"),
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2]), {"probes": [[9, 9, 0]]}, "3D mesh or a film"),
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2], ["x"]), {}, "periodic in z"),
        (fe_ll.box_mesh([0], [4], [2]), {}, "2D mesh"),
        (fe_ll.box_mesh([0, 0, 0], [4, 4, 4], [1, 1, 1]), {}, "2D mesh"),
    ],
)
def test_what_is_no_rod(mesh, keys, message):
    with pytest.raises(fe_ll.InputError, match=message):
        magnet(mesh, **{"demag": "rod"} | keys)


def matrix_of(sim):
    """The stray field's matrix at a wave vector in rad/nm, over μ₀; and the static one."""
    now = sim._engine.now
    term = next(term for term in now.equation.terms if term.is_costly)
    at = term.on_waves(wave_space_of(now.equation), now.m, 0.0)
    units = np.eye(3 * sim.mesh.node_count).reshape(-1, sim.mesh.node_count, 3)
    space = now.space
    fields = [space.on_all_nodes(-space.mass[:, None] * term.evaluate(u[space.node_numbers], 0)[1]) for u in units]
    static = np.reshape(fields, (len(units), -1)) / MU0
    return lambda *q: at(np.array(q))(units + 0j).reshape(len(units), -1).T / MU0, static


HOLE = {"hole": "x > 8 and y > 4"}
GAP = {"hole": {"Ms": 0}}
BODIES = {
    "layers": lambda: magnet(fe_ll.box_mesh([0], [20], [10], regions={"hole": "8 < x < 12"}), regions=GAP),
    "repeated layers": lambda: magnet(fe_ll.box_mesh([0], [20], [10], ["x"], regions={"hole": "x > 16"}), regions=GAP),
    "rod": lambda: magnet(fe_ll.box_mesh([0, 0], [12, 8], [3, 2], regions=HOLE), demag="rod", regions=GAP),
    "strip": lambda: magnet(fe_ll.box_mesh([0, 0], [12, 8], [3, 2], ["x"], regions=HOLE), thickness=3, regions=GAP),
    "wire": lambda: magnet(fe_ll.box_mesh([0, 0, 0], [12, 8, 4], [3, 2, 1], ["x"])),
}
WAYS = {
    "layers": (0, 0.6, 0.8),
    "repeated layers": (0.6, 0, 0.8),
    "rod": (0, 0, 1),
    "strip": (1, 0, 0),
    "wire": (1, 0, 0),
}


@pytest.mark.parametrize("name", BODIES)
def test_it_is_hermitian_not_negative_and_continuous(name):
    at, static = matrix_of(BODIES[name]())
    size = np.abs(static).max()
    matrix = at(*0.13 * np.array(WAYS[name]))
    assert np.abs(matrix - matrix.conj().T).max() < 1e-10 * size
    assert np.linalg.eigvalsh(matrix).min() > -1e-5 * size
    assert np.abs(matrix - static).max() > 1e-2 * size
    assert np.abs(at(0, 0, 0) - static).max() < 1e-3 * size
    is_continuous = np.abs(at(*1e-7 * np.array(WAYS[name])) - at(0, 0, 0)).max() < 1e-5 * size
    assert is_continuous == (name != "repeated layers")  # those fill space


def uniform_factors(sim, q):
    """The 3 × 3 factors of a plane wave whose amplitude is the same everywhere."""
    now = sim._engine.now
    term = next(term for term in now.equation.terms if term.is_costly)
    waves = wave_space_of(now.equation)
    places = sim.mesh.points[sim.mesh.point_of_node]
    u = np.exp(1j * places @ q)[None, :, None] * np.eye(3)[:, None]
    forces = term.on_waves(waves, now.m, 0.0)(np.array(q))(u)
    return np.einsum("ank,bnk->ab", u.conj(), forces) / (MU0 * MS * now.space.total_mass)


@pytest.mark.parametrize(
    "make",
    [
        lambda: magnet(fe_ll.box_mesh([0, 0], [2, 3], [1, 1], ["x", "y"]), thickness=10),
        lambda: magnet(fe_ll.box_mesh([0, 0], [20, 16], [10, 8], ["x", "y"]), thickness=10),
        lambda: magnet(fe_ll.box_mesh([0, 0, 0], [2, 2, 10], [1, 1, 4], ["x", "y"])),
    ],
)
def test_a_plane_wave_in_a_film(make):
    sim = make()
    for size in (0.002, 0.05):
        way = np.array([0.6, 0.8, 0])
        share = 1 + np.expm1(-10 * size) / (10 * size)
        expected = share * np.outer(way, way) + np.diag([0, 0, 1 - share])
        assert uniform_factors(sim, size * way) == pytest.approx(expected, rel=1e-4, abs=3e-3 * share)


def test_a_plane_wave_in_a_cell_that_fills_space():
    sim = magnet(fe_ll.box_mesh([0, 0, 0], [4, 4, 4], [2, 2, 2], ["x", "y", "z"]))
    way = np.array([2, -1, 2]) / 3
    assert uniform_factors(sim, 0.01 * way) == pytest.approx(np.outer(way, way), abs=1e-3)
    assert uniform_factors(sim, 0 * way) == pytest.approx(np.zeros((3, 3)), abs=1e-3)


def test_a_wave_along_a_round_rod():
    sim = magnet(fe_ll.shape_mesh(fe_ll.Shape("ellipse", sides=(20, 20)), 1), demag="rod")
    for q in (0.01, 0.1, 0.5):
        across = special.i1(10 * q) * special.k1(10 * q)
        assert uniform_factors(sim, (0, 0, q)) == pytest.approx(np.diag([across, across, 1 - 2 * across]), abs=1e-3)
