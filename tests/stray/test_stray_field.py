"""The stray field against closed forms."""

import numpy as np
import pytest
from support import MESHES, MU0, assert_promise, geometry, halves, prism_factor, rates, simplices

import fe_ll
from fe_ll import Magnet, Material, Simulation
from fe_ll.stray import interior, poisson

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS = 8e5
KM = MU0 * MS**2 / 2


def stray_only(mesh, m0=(0, 0, 1), **regions):
    return Simulation(mesh, Magnet(Material(MS, 0.0, regions=regions), [fe_ll.Demag()], 1.0), m0)


def factors(mesh):
    run, found = stray_only(mesh), []
    for axis in np.eye(3):
        run.m = axis
        found.append(run.energy / (KM * mesh.measure))
    return found


@pytest.mark.parametrize(
    ("sides", "cells"), [((500, 125, 3), (40, 10, 1)), ((1, 1, 1), (3, 3, 3)), ((2000, 1000, 1), (20, 10, 1))]
)
def test_prisms_follow_aharoni(sides, cells):
    expected = [prism_factor(*np.roll(sides, 2 - k)) for k in range(3)]
    assert factors(fe_ll.box_mesh((0, 0, 0), sides, cells)) == pytest.approx(expected, rel=1e-3)


def test_a_sphere_has_a_uniform_field_even_with_inverted_cells():
    ball = fe_ll.read_mesh(MESHES / "ball.msh")
    cells = ball.cells.copy()
    cells[::2] = cells[::2][:, [1, 0, 2, 3]]
    assert factors(simplices(ball.points, cells)) == pytest.approx([1 / 3] * 3, rel=2e-3)
    assert np.abs(stray_only(ball)._engine.now.state.h / (MU0 * MS) - [0, 0, -1 / 3]).max() < 0.015


def test_a_prolate_spheroid(tmp_path):
    mesh = geometry(tmp_path, "Sphere(1) = {0, 0, 0, 1}; Dilate{{0, 0, 0}, {1, 1, 2}}{Volume{1};}", size=0.2)
    e = np.sqrt(3) / 2
    along = (1 - e * e) / e**3 * (np.arctanh(e) - e)
    assert factors(mesh) == pytest.approx([(1 - along) / 2, (1 - along) / 2, along], rel=1e-2)


def test_two_distant_spheres_interact_as_dipoles():
    ball, distance = fe_ll.read_mesh(MESHES / "ball.msh"), 8.0
    points = np.concatenate([ball.points, ball.points + [distance, 0, 0]])
    run = stray_only(simplices(points, np.concatenate([ball.cells, ball.cells + len(ball.points)])))
    coupling = MU0 * (MS * ball.measure) ** 2 / (4 * np.pi * distance**3)
    for axis, expected in (((1, 0, 0), -2 * coupling), ((0, 0, 1), coupling)):
        run.m = axis
        parallel = run.energy
        run.m = lambda x, axis=axis: np.outer(axis, np.sign(distance / 2 - x))
        assert (parallel - run.energy) / 2 == pytest.approx(expected, rel=5e-3)


def test_a_radial_state_in_a_hollow_sphere_has_all_its_field_inside(tmp_path):
    source = "Sphere(1) = {0, 0, 0, 1}; Sphere(2) = {0, 0, 0, 0.6};"
    source += "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    mesh = geometry(tmp_path, source, size=0.1)
    assert stray_only(mesh, lambda x, y, z: (x, y, z)).energy == pytest.approx(KM * mesh.measure, rel=0.01)


def test_ms_by_region():
    """M is Ms on the whole bar plus the excess on one half, and the halves' coupling follows from the whole."""
    run = stray_only(halves(fe_ll.box_mesh((0, 0, 0), (2, 1, 1), (16, 8, 8))), (1, 0, 0), right={"Ms": MS / 2})
    coupling = 2 * prism_factor(1, 1, 2) - 2 / 3
    assert run.energy / KM == pytest.approx((1 + 1 / 4) / 3 + coupling / 2, rel=0.01)


def test_volume_charges_in_a_film_of_one_layer():
    """A wave m = (cos kx, sin kx, 0), against the same film in several layers."""
    energies = [
        stray_only(
            fe_ll.box_mesh((0, 0, 0), (60, 12, 6), (30, 6, layers)), lambda x: (np.cos(x / 5), np.sin(x / 5), 0)
        ).energy
        for layers in (1, 8)
    ]
    assert energies[0] == pytest.approx(energies[1], rel=0.01)


def test_the_energy_converges_at_second_order():
    def state(x, y, z):
        return np.cos(2 * x + z), np.sin(2 * x + z), y

    energies = [stray_only(fe_ll.box_mesh((0, 0, 0), (1, 1, 1), (n, n, n)), state).energy for n in (5, 10, 20)]
    assert rates(np.abs(np.diff(energies))) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("largest_factor", [0, 10**6], ids=["multigrid", "factor"])
def test_the_operator_is_symmetric_and_positive(monkeypatch, largest_factor):
    monkeypatch.setattr(interior, "_LARGEST_FACTOR", largest_factor)
    equation = stray_only(fe_ll.read_mesh(MESHES / "dot.msh"))._engine.now.equation
    a, b = (equation.evaluate(m, 0) for m in np.random.default_rng(0).normal(size=(2, len(equation.space.mass), 3)))
    assert equation.space.inner(a.m, b.h) == pytest.approx(equation.space.inner(b.m, a.h), abs=1e-13 * a.energy)
    assert a.energy > 0


@pytest.mark.parametrize(("alpha", "most_evaluations"), [(0.1, 1.1), (0.0, 3.1)])
def test_the_law_holds_without_a_solve_for_each_secant_iteration(alpha, most_evaluations):
    magnet = Magnet(Material(MS, 1.3e-11, alpha), unit=1e-9)
    run = Simulation(fe_ll.box_mesh((0, 0, 0), (40, 20, 3), (10, 5, 1)), magnet, lambda x: (1, x / 40, 0.3))
    run.evolve(4e-11, 1e-13, B=(-0.02, 0.01, 0))
    assert_promise(run, rounding=1e-12)
    assert run.counts["stray_field_evaluations"] < most_evaluations * run.counts["steps"]
    assert (np.ptp(run.table["energy"]) < 1e-12 * abs(run.energy)) == (alpha == 0)


def test_two_separate_bodies_turn_each_other():
    cube = fe_ll.box_mesh((0, 0, 0), (6, 6, 6), (2, 2, 2))
    mesh = simplices(
        np.concatenate([cube.points, cube.points + [9, 0, 0]]), np.concatenate([cube.cells, cube.cells + 27])
    )
    run = Simulation(mesh, Magnet(Material(MS, 1.3e-11), unit=1e-9), lambda x: (np.where(x < 7, 1, 0.1), 0.5, 0.2))
    run.relax()
    assert run.table["mx"][-1] > 0.99


def test_a_2d_mesh_needs_its_thickness():
    with pytest.raises(fe_ll.InputError, match="3D mesh or a film"):
        stray_only(fe_ll.box_mesh([0, 0], [1, 1], [2, 2]))


@pytest.mark.parametrize(
    "mesh", [fe_ll.box_mesh([0, 0], [1, 1], [2, 2]), fe_ll.box_mesh([0] * 3, [1] * 3, [2] * 3, ["x"])]
)
def test_where_it_is_off_by_default(mesh):
    assert "E_demag" not in Simulation(mesh, Magnet(Material(MS, 1e-11), unit=1e-9), (0, 0, 1)).table


def textured(x, y, z):
    return np.cos(2 * np.pi * x), np.sin(2 * np.pi * y + 3 * z), 0.3 + np.sin(2 * np.pi * x)


def solver_of(run):
    return type(run._engine.now.problem.set_up._stray.plain._interior._solver)


@pytest.mark.parametrize(("periodic", "agreement"), [("", 1e-3), ("x", 1e-3), ("xy", 1e-12)])
@pytest.mark.slow
def test_the_transform_agrees_with_a_factor(monkeypatch, periodic, agreement):
    """Only along the edges of a box does the factor have more unknowns."""
    mesh = fe_ll.box_mesh((0, 0, 0), (1, 1, 0.7), (18, 17, 15), list(periodic), regions={"end": "x > 0.7"})
    fast = stray_only(mesh, textured, end={"Ms": 1.5 * MS})
    monkeypatch.setattr(poisson, "_MOST_ON_EDGES", 0)
    plain = stray_only(mesh, textured, end={"Ms": 1.5 * MS})
    assert (solver_of(fast), solver_of(plain)) == (poisson.ByTransform, poisson.ByFactor)
    assert fast.energy == pytest.approx(plain.energy, rel=agreement)


def test_a_grid_that_is_cut_another_way_is_not_transformed(monkeypatch):
    monkeypatch.setattr(poisson, "_MOST_ON_EDGES", 1)
    box = fe_ll.box_mesh((0, 0, 0), (1, 1, 1), (8, 8, 8))
    is_inner = (box.points % 1 > 0).all(axis=1, keepdims=True)
    shaken = box.points + 1e-3 * is_inner * np.random.default_rng(0).normal(size=box.points.shape)
    number, cells = np.arange(9**3).reshape(9, 9, 9), []
    for i, j, k in np.ndindex(8, 8, 8):  # five tetrahedra, mirrored from cube to cube
        corners = number[i : i + 2, j : j + 2, k : k + 2][:: (-1) ** (i + j + k)].ravel()
        cells += [
            corners[list(each)] for each in ((0, 3, 5, 6), (1, 0, 3, 5), (2, 0, 3, 6), (4, 0, 5, 6), (7, 3, 5, 6))
        ]
    runs = [stray_only(mesh, textured) for mesh in (box, simplices(box.points, cells), simplices(shaken, box.cells))]
    assert [solver_of(run) for run in runs] == [poisson.ByTransform, poisson.ByFactor, poisson.ByFactor]
    assert [run.energy for run in runs[1:]] == pytest.approx([runs[0].energy] * 2, rel=0.03)
