"""A large film's stray field through a grid, against closed forms and against the hierarchical matrix."""

import numpy as np
import pytest
from support import MESHES, NM, assert_promise

import fe_ll
from fe_ll.stray import film_grid, single_layer

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MU0_MS = 4e-7 * np.pi * 8e5


@pytest.fixture
def grids(monkeypatch):
    """The list of the grids that are made."""
    made = []
    set_up = film_grid.GridLayer.__init__
    monkeypatch.setattr(film_grid.GridLayer, "__init__", lambda grid, *rest: made.append(rest) or set_up(grid, *rest))
    return made


@pytest.fixture
def small_too(monkeypatch):
    monkeypatch.setattr(film_grid, "_FEWEST_ELEMENTS", 0)


def film_of(mesh, thickness, m0=(1, 0, 0), Ms=8e5, alpha=0.02):
    return fe_ll.Simulation(mesh, fe_ll.Magnet(fe_ll.Material(Ms, 1.3e-11, alpha), unit=NM, thickness=thickness), m0)


def test_the_demagnetising_factors_of_a_square_add_up(grids):
    """Along an edge of a thin square, N = (t/πa)(ln(a/t) + 0.726) to first order, from Aharoni's formula."""
    mesh = fe_ll.box_mesh([0, 0], [200, 200], [40, 40])
    run = film_of(mesh, 0.2)
    factors = []
    for m in np.eye(3):
        run.m = m
        factors.append(run.energy / (MU0_MS * 8e5 / 2 * 200 * 200 * 0.2 * NM**3))
    assert len(grids) == 1
    assert factors[:2] == pytest.approx([1e-3 / np.pi * (np.log(1e3) + 0.726)] * 2, rel=2e-3)
    assert sum(factors) == pytest.approx(1, abs=1e-6)


CASES = {
    "disc": lambda: (fe_ll.read_mesh(MESHES / "disk.geo", size=0.07), 0.1, 8e5),
    "stretched cells": lambda: (fe_ll.box_mesh([0, 0], [120, 40], [20, 16]), 3, 8e5),
    "one cell wide": lambda: (fe_ll.box_mesh([0, 0], [300, 4], [70, 1]), 2, 8e5),
    "far from the origin": lambda: (fe_ll.box_mesh([1e5, -3e5], [1e5 + 80, -3e5 + 60], [20, 15]), 0.01, 8e5),
    "a hole and a step in Ms": lambda: (
        fe_ll.box_mesh([0, 0], [96, 96], [24, 24]),
        8,
        "where(abs(x - 48) < 12 and abs(y - 48) < 12, 0, where(x > 70, 4e5, 8e5))",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_the_hierarchical_matrix(case, grids, small_too, monkeypatch):
    mesh, thickness, Ms = CASES[case]()
    by_grid = film_of(mesh, thickness, Ms=Ms)._engine.now.equation
    monkeypatch.setattr(film_grid, "_FEWEST_ELEMENTS", np.inf)
    monkeypatch.setattr(single_layer, "_TOLERANCE", 1e-6)
    by_matrix = film_of(mesh, thickness, Ms=Ms)._engine.now.equation
    assert len(grids) == 1
    x, y, _ = (by_grid.space.coordinates.T - mesh.points.mean(axis=0)[:, None]) / mesh.extent
    noise = np.random.default_rng(0).normal(size=(3, len(x)))
    for parts in ((1 + 0 * x, 0 * x, 0 * x), (-y, x, 0.02 + 0 * x), (np.cos(20 * x), 0 * x, np.sin(20 * x)), noise):
        m = np.column_stack(parts)
        m /= np.linalg.norm(m, axis=1, keepdims=True)
        (energy, field), (exact_energy, exact_field) = (
            next(term for term in equation.terms if term.name == "demag").evaluate(m, 0)
            for equation in (by_grid, by_matrix)
        )
        assert energy == pytest.approx(exact_energy, rel=3e-4)
        assert np.abs(field - exact_field).max() < 1e-3 * 8e5 * MU0_MS


@pytest.mark.parametrize("thickness", [0.01, 16])
def test_the_energy_is_symmetric_and_cannot_be_negative(thickness, grids, small_too):
    equation = film_of(fe_ll.box_mesh([0, 0], [64, 48], [16, 12]), thickness)._engine.now.equation
    demag = next(term for term in equation.terms if term.name == "demag")
    mass = equation.space.mass
    units = np.eye(3 * len(mass)).reshape(-1, len(mass), 3)
    matrix = np.array([-(mass[:, None] * demag.evaluate(unit, 0)[1]).ravel() for unit in units])
    assert len(grids) == 1
    assert np.abs(matrix - matrix.T).max() < 1e-13 * np.abs(matrix).max()
    assert np.linalg.eigvalsh(matrix).min() > -1e-13 * np.abs(matrix).max()


@pytest.mark.parametrize("alpha", [0, 0.02])
def test_the_promise(alpha, grids, small_too):
    run = film_of(fe_ll.box_mesh([0, 0], [80, 40], [20, 10]), 3, ["1", "x/80", 0.3], alpha=alpha)
    run.evolve(2e-11, B=(-0.02, 0.01, 0))
    assert len(grids) == 1
    assert_promise(run, rounding=1e-12)
    assert (np.ptp(run.table["energy"][1:]) < 1e-12 * abs(run.energy)) == (alpha == 0)


def test_meshes_that_a_grid_does_not_suit(grids, small_too):
    square = fe_ll.box_mesh([0, 0], [80, 80], [20, 20])
    film_of(square, 40)  # thick
    film_of(fe_ll.box_mesh([0, 0], [80, 80], [20, 20], ["x"]), 2)
    film_of(square.changed(points=square.points**3 / 6400), 0.5)  # graded
    film_of(fe_ll.box_mesh([0, 0], [400, 400], [100, 100]), 2, Ms="where(min(x, y) < 4, 8e5, 0)")  # mostly empty
    assert grids == []
