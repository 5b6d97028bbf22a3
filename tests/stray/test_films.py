"""The stray field of films and of periodic cells, against closed forms and against each other."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from cases import MAGNET, written
from support import MESHES, MU0, NM, TWO_PI, assert_promise, geometry, halves, prism_factor

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation, box_mesh

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS = 8e5
KM = MU0 * MS**2 / 2


def stray_only(mesh, thickness=None, m0=(0, 0, 1), saturation=MS, **regions):
    return Simulation(
        mesh, Magnet(Material(saturation, 0.0, regions=regions), [fe_ll.Demag()], thickness=thickness), m0
    )


def densities(mesh, thickness=None, states=((1, 0, 0), (0, 1, 0), (0, 0, 1)), **material):
    """The energy of each state over Km and the volume: for the three axes, the demagnetising factors."""
    run, found = stray_only(mesh, thickness, **material), []
    for state in states:
        run.m = state
        found.append(run.energy / (KM * run.mesh.measure * (thickness or 1)))
    return found


def swirl(x, y):
    return np.cos(x) + 0.3 * np.sin(y), np.sin(x + y), 0.3 + np.cos(y)


@pytest.mark.parametrize("cells", [(1, 1), (20, 7)])
@pytest.mark.parametrize("thickness", [1e-3, 3, 100, 3000])
def test_a_film_follows_aharoni_at_any_thickness(thickness, cells):
    expected = [prism_factor(*np.roll(np.array([500, 125, thickness], np.longdouble), 2 - k)) for k in range(3)]
    assert densities(box_mesh([0, 0], [500, 125], cells), thickness) == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow
def test_a_film_with_a_hole_and_two_materials_agrees_with_its_3d_mesh(tmp_path):
    flat = "Rectangle(1) = {0, 0, 0, 6, 4}; Disk(2) = {2, 2, 0, 0.8};"
    flat += "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
    film = geometry(tmp_path, flat, 0.2)
    body = geometry(tmp_path, flat + "Extrude {0, 0, 0.4} {Surface{3}; Layers{2};}", 0.2)
    states = [*np.eye(3), swirl]
    for saturation in (MS, lambda x: MS * (1 + x / 6)):
        expected = densities(body, None, states, saturation=saturation)
        assert densities(film, 0.4, states, saturation=saturation) == pytest.approx(expected, rel=1e-2)


def test_ms_by_region_in_a_film():
    """M is half of Ms on the whole bar, and as much again on its left half."""
    found = densities(halves(box_mesh([0, 0], [2, 1], [8, 4])), 1.0, [(1, 0, 0)], right={"Ms": MS / 2})
    assert found[0] == pytest.approx(((1 + 1 / 4) / 3 + (2 * prism_factor(1, 1, 2) - 2 / 3) / 2) / 2, rel=1e-4)


def sheared(mesh):
    """The same film, with its period along x turned oblique."""
    shear = np.eye(3) + [[0, 0.07, 0], [0, 0, 0], [0, 0, 0]]
    return replace(mesh, points=mesh.points @ shear, periods=tuple(map(tuple, np.array(mesh.periods) @ shear)))


CELLS = {
    "film": lambda t: (box_mesh([0, 0], [TWO_PI, 1], [24, 4], ["x", "y"]), t),
    "film of one row": lambda t: (box_mesh([0, 0], [TWO_PI, 0.1], [24, 1], ["x", "y"]), t),
    "oblique film": lambda t: (sheared(box_mesh([0, 0], [TWO_PI, 1], [24, 4], ["x", "y"])), t),
    "firedrake's film": lambda t: (fd.PeriodicRectangleMesh(24, 4, TWO_PI, 1), t),
    "slab of one layer": lambda t: (box_mesh([0, 0, 0], [TWO_PI, 1, t], [24, 4, 1], ["x", "y"]), None),
    "slab of two layers": lambda t: (box_mesh([0, 0, 0], [TWO_PI, 0.2, t], [24, 1, 2], ["x", "y"]), None),
    "slab": lambda t: (box_mesh([0, 0, 0], [TWO_PI, 1, t], [24, 4, 4], ["x", "y"]), None),
    "slab of one row": lambda t: (box_mesh([0, 0, 0], [TWO_PI, 0.2, t], [24, 1, 4], ["x", "y"]), None),
    "oblique slab": lambda t: (sheared(box_mesh([0, 0, 0], [TWO_PI, 1, t], [24, 4, 2], ["x", "y"])), None),
}


@pytest.mark.parametrize("kt", [0.05, 0.5, 2])
@pytest.mark.parametrize("name", CELLS)
def test_a_wave_in_a_periodic_film(name, kt):
    states = [lambda x: (np.cos(x), np.sin(x), 0), lambda x: (0, np.sin(x), np.cos(x)), (0, 0, 1)]
    p = 1 - (1 - np.exp(-kt)) / kt
    assert densities(*CELLS[name](kt), states) == pytest.approx(
        [p / 2, (1 - p) / 2, 1], rel=1e-3 if "film" in name else 1e-2
    )


@pytest.mark.parametrize(("length", "cells"), [(0.2, 1), (1, 5), (30, 2)])
def test_a_periodic_rod(length, cells):
    assert densities(box_mesh([0, 0, 0], [1, 1, length], [5, 5, cells], ["z"])) == pytest.approx(
        [0.5, 0.5, 0], abs=5e-4
    )


def test_a_periodic_stripe():
    across = prism_factor(*np.array([1, 1e5, 10], np.longdouble))
    assert densities(box_mesh([0, 0], [1, 10], [2, 10], ["x"]), 1.0) == pytest.approx([0, across, 1 - across], abs=1e-4)


def test_three_periods_have_no_mean_field():
    """A wave along its own direction has the full Km. Layers that fill a share f of space have (1 − f) Km across."""
    states = [*np.eye(3), lambda x: (np.cos(x), np.sin(x), 0), lambda x: (0, np.sin(x), np.cos(x))]
    bulk = box_mesh([0, 0, 0], [TWO_PI, 1, 1], [32, 3, 3], ["x", "y", "z"])
    assert densities(bulk, None, states) == pytest.approx([0, 0, 0, 0.5, 0], abs=3e-3)
    cube = box_mesh([0, 0, 0], [4, 4, 4], [4, 4, 4], ["x", "y", "z"])
    assert densities(cube, saturation=lambda z: MS * (z < 1)) == pytest.approx([0, 0, 0.75], abs=1e-3)
    particle = lambda x, y, z: MS * (np.maximum.reduce([x, y, z]) < 2)  # noqa: E731
    assert densities(cube, saturation=particle) == pytest.approx([(1 - 1 / 8) / 3] * 3, rel=1e-3)


@pytest.mark.parametrize("axes", ["x", "xy", "xyz", "x film", "xy film"])
@pytest.mark.slow
def test_doubling_the_cell_changes_nothing(axes):
    def density(copies):
        upper, cells = [copies * TWO_PI, TWO_PI, 2], [copies * 8, 8, 3]
        is_film = "film" in axes
        mesh = box_mesh([0] * (3 - is_film), upper[: 3 - is_film], cells[: 3 - is_film], list(axes.split()[0]))
        holes = lambda x, y: MS * ((np.cos(x) < 0.7) | (np.cos(y - 2) < 0.7))  # noqa: E731
        return densities(mesh, 2.0 if is_film else None, [swirl], saturation=holes)[0]

    assert density(2) == pytest.approx(density(1), rel=1e-4)


def test_a_hole_may_touch_the_side_of_the_cell():
    def factors(shift):
        holes = lambda x, y: MS * ((np.cos(x - shift) < 0.7) | (np.cos(y - 2) < 0.7))  # noqa: E731
        return densities(box_mesh([0, 0, 0], [TWO_PI, TWO_PI, 2], [8, 8, 3], ["x", "y"]), saturation=holes)

    for cells in (1, 4):
        assert factors(cells * TWO_PI / 8) == pytest.approx(factors(0), rel=1e-4)


def test_a_hexagonal_cell_that_declares_three_periods():
    cell = box_mesh([0, 0], [1, 1], [6, 6], ["x", "y"])
    turn = np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 1]])
    found = [
        densities(
            replace(cell, points=cell.points @ turn, periods=periods),
            0.2,
            saturation=lambda x, y: MS * (np.hypot(x - 0.75, y - 0.43) > 0.2),
        )
        for periods in (tuple(map(tuple, turn[:2])), (*map(tuple, turn[:2]), tuple(turn[1] - turn[0])))
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-4)
    assert sum(found[0]) == pytest.approx(1)


BODIES = {
    "film": lambda: (halves(box_mesh([0, 0], [24, 16], [6, 4])), 3.0),
    "film of tall cells": lambda: (box_mesh([0, 0], [24, 16], [12, 10]), 2000.0),
    "periodic film": lambda: (fe_ll.read_mesh(MESHES / "periodic_cell.geo", size=0.15), 0.1),
    **{
        axes: lambda axes=axes: (box_mesh([0, 0, 0], [20, 12, 8], [5, 3, 2], list(axes)), None)
        for axes in ("x", "xy", "xyz")
    },
}


@pytest.mark.parametrize("name", BODIES)
def test_the_field_is_the_gradient_of_an_energy_that_is_never_negative(name):
    equation = stray_only(*BODIES[name](), saturation=lambda x: MS * (1 + (x > 0.3)))._engine.now.equation
    space, size = equation.space, 3 * len(equation.space.mass)
    matrix = np.array([-(equation.evaluate(v.reshape(-1, 3), 0).h * space.mass[:, None]).ravel() for v in np.eye(size)])
    assert np.abs(matrix - matrix.T).max() < 1e-12 * matrix.max()
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12 * matrix.max()
    m, v = np.random.default_rng(0).normal(size=(2, size // 3, 3))
    slope = (equation.evaluate(m + 1e-5 * v, 0).energy - equation.evaluate(m - 1e-5 * v, 0).energy) / 2e-5
    assert -space.inner(equation.evaluate(m, 0).h, v) == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("name", BODIES)
def test_the_energy_never_rises(name):
    mesh, thickness = BODIES[name]()
    magnet = Magnet(Material(MS, 1.3e-11, 0.01), unit=3e-8 / mesh.extent, demag=True, thickness=thickness)
    run = Simulation(mesh, magnet, "random")
    run.evolve(1e-11, 5e-13)
    run.relax()
    run.evolve(1e-11, B=(0.02, 0.03, 0.01), material={"Ms": 7e5})
    assert_promise(run, rounding=1e-12)


FILM = (
    MAGNET.replace("[0, 0, 0]", "[0, 0]")
    .replace("[24, 12, 4]", "[24, 12]")
    .replace("[6, 3, 1]", "[6, 3]\nthickness = 4")
)


def test_a_film_in_a_run_file(cli, tmp_path):
    status, said, warned = cli("run", written(tmp_path, FILM))
    assert (status, "demag = true" in said, "no stray" in warned or "thick" in warned) == (0, True, False)
    assert cli("run", written(tmp_path, MAGNET, "body.toml"))[0] == 0
    film, body = (fe_ll.read_table(tmp_path / name) for name in ("case.out", "body.out"))
    for name in ("energy", "E_demag", "E_zeeman"):
        assert film[name][-1] / body[name][-1] == pytest.approx(1, abs=0.01)
    assert fe_ll.read_snapshot(tmp_path / "case.out").thickness == 4
    assert cli("run", written(tmp_path, FILM.replace("thickness = 4", "thickness = 5")), "--resume")[0] == 2
    assert (
        cli("run", written(tmp_path, FILM.replace("steps = 8", "steps = 8\n[[stage]]\nkind = 'relax'")), "--resume")[0]
        == 0
    )


@pytest.mark.parametrize(("thickness", "message"), [(20, "need not be uniform"), (4e-9, "mesh units")])
def test_a_thickness_that_is_not_likely_is_named(thickness, message):
    with pytest.warns(fe_ll.InputWarning, match=message):
        Simulation(
            box_mesh([0, 0], [8, 8], [2, 2]), Magnet(Material(MS, 1.3e-11), unit=NM, thickness=thickness), (1, 0, 0)
        )


def test_what_is_no_film_is_refused():
    for mesh, thickness, message in (
        (box_mesh([0], [1], [2]), 1, "1D"),
        (box_mesh([0] * 3, [1] * 3, [1] * 3), 1, "3D"),
        (fe_ll.read_mesh(MESHES / "shell.msh"), 1, "flat"),
        (box_mesh([0, 0], [1, 1], [1, 1]), 0, "greater than 0"),
    ):
        with pytest.raises(InputError, match=message):
            stray_only(mesh, thickness)


@pytest.mark.slow
def test_standard_problem_4_as_a_film():
    """Every 100 ps of OOMMF's curve on cells of 2.5 nm, from the examples of Fidimag."""
    expected = [
        [0.521, 0.665, -0.085],
        [-0.816, -0.062, -0.153],
        [-0.743, -0.009, 0.069],
        [-0.777, 0.409, -0.03],
        [-0.919, -0.224, 0.048],
        [-0.913, 0.31, -0.068],
        [-0.946, 0.2, 0.055],
        [-0.961, -0.164, -0.013],
        [-0.929, 0.335, -0.036],
        [-0.985, 0.127, 0.043],
    ]
    magnet = Magnet(Material(MS, 1.3e-11, 0.02), unit=NM, thickness=3)
    run = Simulation(box_mesh([0, 0], [500, 125], [100, 25]), magnet, (1, 0.25, 0.1))
    run.relax()
    run.evolve(1e-9, B=(-24.6e-3, 4.3e-3, 0), record_every=1e-10)
    assert np.abs(np.transpose([run.table[name][-10:] for name in ("mx", "my", "mz")]) - expected).max() < 0.03
    assert_promise(run)
