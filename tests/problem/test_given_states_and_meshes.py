"""States, meshes and Constants that are not what a run takes them for."""

import firedrake as fd
import numpy as np
import pytest
from support import MESHES, TWO_PI, in_plane, ring, twisted

import fe_ll
from fe_ll.results.pictures import history, summary

pytestmark = pytest.mark.filterwarnings("error::fe_ll.InputWarning")
MODEL = fe_ll.LandauLifshitz(1.0, 1.0)


@pytest.mark.parametrize("state", [(3, 0, 4), ("2 + x", "x^2", -1), lambda x: (5 * np.cos(x), 1, x)])
def test_distance_normalises_as_m0_does(state):
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [4], [6]), MODEL, state)
    assert run.distance(state).max < 1e-15
    assert run.distance(run.snapshot()).max == 0
    run.m = (0, 0, 2)
    assert run.distance((7, 0, 0)).l2 == pytest.approx(np.sqrt(2 * 4))


@pytest.mark.parametrize("route", ["callback", "until", "column"])
def test_a_constant_that_is_advanced_in_mid_stage_is_warned_of(route):
    time = fd.Constant(0.0)

    def advance(_):
        time.assign(float(time) + 0.1)
        return 0

    columns = {"advance": advance} if route == "column" else ()
    model = fe_ll.LandauLifshitz(forcing=fd.as_vector([0, time, 0]))
    run = fe_ll.Simulation(fd.UnitIntervalMesh(2), model, (1, 0, 0), columns=columns)
    with pytest.warns(fe_ll.InputWarning, match="Python function of t") as seen:
        run.evolve(0.3, 0.1, **({} if route == "column" else {route: advance}))
    assert len(seen) == 1


def test_one_that_is_changed_between_stages_acts():
    push = fd.Constant(0.0)
    run = fe_ll.Simulation(fd.UnitIntervalMesh(2), fe_ll.LandauLifshitz(forcing=fd.as_vector([0, push, 0])), (1, 0, 0))
    run.evolve(0.1, 0.1)
    push.assign(2.0)
    run.evolve(0.5, 0.005, callback=lambda row: None)
    assert run.table["my"][-1] == pytest.approx(np.tanh(1), abs=1e-4)


def test_a_changed_dirichlet_value_is_warned_of():
    mesh, value = fd.UnitIntervalMesh(4), fd.Constant((1, 0, 0))
    condition = fd.DirichletBC(fd.VectorFunctionSpace(mesh, "CG", 1, dim=3), value, 1)
    run = fe_ll.Simulation(mesh, MODEL, (1, 0, 0), pinned=[condition])
    run.evolve(0.1, 0.1)
    value.assign((0, 1, 0))
    with pytest.warns(fe_ll.InputWarning, match="DirichletBC has changed"):
        run.evolve(0.1, 0.1)


def curved_cells():
    mesh = fd.UnitSquareMesh(2, 2)
    x, y = fd.SpatialCoordinate(mesh)
    return fd.Mesh(fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2)).interpolate(fd.as_vector([x, y + x * x / 4])))


@pytest.mark.parametrize("make", [lambda: fd.UnitSquareMesh(3, 2, quadrilateral=True), curved_cells])
def test_a_function_on_cells_that_are_not_ours_is_warned_of(make):
    run = fe_ll.Simulation(make(), MODEL, twisted)
    run.evolve(0.01, 0.01)
    for read in (lambda: run.m, lambda: run.field("torque")):
        with pytest.warns(fe_ll.InputWarning, match="assembled energy is not"):
            read()


@pytest.mark.parametrize("is_users", [True, False])
def test_a_moved_mesh_is_refused_and_the_remedy_works(is_users):
    given = fd.UnitSquareMesh(6, 2) if is_users else fe_ll.box_mesh([0, 0], [1, 1], [6, 2])
    mesh = given if is_users else fe_ll.firedrake_mesh(given)
    run = fe_ll.Simulation(given, MODEL, twisted)
    run.evolve(0.01, 0.01)
    energy = run.energy
    mesh.coordinates.dat.data[:] *= (1, 2)
    with pytest.raises(fe_ll.InputError, match=r"Simulation\(firedrake_mesh, model, sim.m\)"):
        run.evolve(0.01, 0.01)
    with pytest.warns(fe_ll.InputWarning, match="coordinates"):
        assert run.energy == energy
    moved = fe_ll.Simulation(mesh, MODEL, run.m)
    assert moved.energy == pytest.approx(fd.assemble(fd.inner(fd.grad(run.m), fd.grad(run.m)) / 2 * fd.dx))
    assert moved.energy == pytest.approx(2 * energy, rel=1e-2)


@pytest.mark.parametrize(
    ("mesh", "state", "angle"),
    [
        (fe_ll.box_mesh([0], [1], [20], ["x"]), lambda x: in_plane(2 * x), 109),
        (fe_ll.box_mesh([0, 0], [1, 1], [3, 50], ["x", "y"]), lambda y: in_plane(0.2 * y), 11),
        (ring(16), lambda x: in_plane(x / 4), 84),
    ],
)
def test_a_jump_at_a_periodic_seam_is_warned_of(mesh, state, angle):
    with pytest.warns(fe_ll.InputWarning, match=f"jumps by {angle}°"):
        fe_ll.Simulation(mesh, MODEL, state)


@pytest.mark.parametrize(
    ("mesh", "state"),
    [
        (fe_ll.box_mesh([0], [TWO_PI], [5], ["x"]), twisted),
        (fe_ll.box_mesh([0, 0], [TWO_PI, 9], [12, 1], ["x", "y"]), twisted),
        (fe_ll.box_mesh([0], [TWO_PI], [64], ["x"]), ("tanh(8 * sin(x))", "1 / cosh(8 * sin(x))", 0)),
        (fe_ll.box_mesh([0, 0], [1, 1], [9, 9], ["x"]), "random"),
        (fe_ll.read_mesh(MESHES / "periodic_cell.msh"), lambda x, y: twisted(TWO_PI * (x + y))),
    ],
)
def test_a_periodic_state_is_not_even_with_a_wall_on_the_seam(mesh, state):
    assert fe_ll.Simulation(mesh, MODEL, state).energy > 0


@pytest.mark.parametrize("duration", [0.02, 0.0175, 1.4e-4, 0.2, 17500])
def test_the_labels_of_time_do_not_overlap(duration):
    run = fe_ll.Simulation(ring(4), MODEL, (0, 0, 1))
    run.evolve(duration, duration / 4)
    for figure in (history.figure(run.table, 1), summary.draw(run.snapshot(), run.table, False)):
        figure.canvas.draw()
        panels = [axes for axes in figure.axes if axes.get_xlabel() == "t"]
        assert len(panels) >= 3
        for axes in panels:
            boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
            assert all(right.x0 - left.x1 > 6 for left, right in zip(boxes, boxes[1:], strict=False))
