"""A manufactured solution: its forcing and flux, the table's errors, and the field λ."""

import firedrake as fd
import numpy as np
import pytest
from cases import written
from support import MESHES, TWO_PI, geometry, rates, ring, spin_wave, twisted

import fe_ll
from fe_ll.verification.paper.common import manufactured, manufactured_force

pytestmark = pytest.mark.filterwarnings("error::fe_ll.InputWarning")
SOLUTION = ["cos(2*x + t) + y*z", "sin(x*y - 2*t)", "1 + 0.5*x*exp(-y)"]
PLATE = """Rectangle(1) = {0, 0, 0, 1.5, 1}; Disk(2) = {0.6, 0.45, 0, 0.25};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""


def errors_at_the_end(mesh, scheme=None, duration=0.1, steps=20, exact=SOLUTION, beta=1.0):
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(beta, 0.7, exact=exact), scheme=scheme)
    run.evolve(duration, steps and duration / steps, record_every=duration)
    return [run.table[name][-1] for name in ("error_l2", "error_h1", "error_max")]


def orders(meshes, **options):
    """In the mean size of the cells."""
    errors = np.array([errors_at_the_end(mesh, **options) for mesh in meshes])
    sizes = [(mesh.measure / len(mesh.cells)) ** (1 / mesh.dimension) for mesh in meshes]
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    "options",
    [
        {"steps": None},
        {"scheme": fe_ll.Scheme("cn", type=1)},
        pytest.param({"scheme": fe_ll.Scheme("bdf2", predictor="ufl")}, marks=pytest.mark.slow),
    ],
    ids=["the defaults", "cn", "ufl"],
)
def test_orders_two_and_one_on_a_plate_with_a_hole(tmp_path, options):
    l2, h1, largest = orders([geometry(tmp_path, PLATE, size) for size in (0.1, 0.05, 0.025)], **options)
    assert (l2, h1) == pytest.approx((2, 1), abs=0.12)
    assert largest == pytest.approx(2, abs=0.4)


BODIES = {
    "a rod": lambda folder, n: fe_ll.box_mesh([0], [1], [4 * n]),
    "stretched cells": lambda folder, n: fe_ll.box_mesh([0, 0], [1, 0.05], [2 * n, n]),
    "a box": lambda folder, n: fe_ll.box_mesh([0, 0, 0], [1, 1, 0.5], [n, n, n // 2]),
    "a curved shell": lambda folder, n: geometry(
        folder, "Sphere(1) = {0, 0, 0, 0.6, -0.4, 0.9}; Delete{Volume{1}; Surface{2, 3};}", 0.8 / n
    ),
}


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.slow
def test_and_on_other_bodies(tmp_path, body):
    l2, h1, _ = orders([BODIES[body](tmp_path, n) for n in (8, 16)], duration=0.05)
    assert (l2, h1) == pytest.approx((2, 1), abs=0.2)


@pytest.mark.parametrize(("name", "order"), [("bdf1", 1), ("cn", 2), ("bdf3", 3)])
def test_the_order_in_time_on_a_fourier_grid(name, order):
    exact = ["cos(x + sin(3*t))", "sin(x + sin(3*t))", "0.5 + t"]
    errors = np.array([errors_at_the_end(ring(8), name, 0.4, steps, exact) for steps in (40, 80)])
    assert rates(errors) == pytest.approx(order, abs=0.15)


def test_the_forcing_is_the_one_that_the_paper_derives():
    grid, states = fe_ll.FourierGrid([0, 0], [TWO_PI, TWO_PI], [6, 5]), []
    for model in (
        fe_ll.LandauLifshitz(0.8, 0.3, manufactured_force(0.8, 0.3)),
        fe_ll.LandauLifshitz(0.8, 0.3, exact=manufactured),
    ):
        run = fe_ll.Simulation(grid.mesh, model, manufactured)
        run.evolve(0.1, 0.01)
        states.append(run.snapshot().m)
    assert np.abs(states[0] - states[1]).max() < 1e-9


def test_the_reference_follows_it():
    model = fe_ll.LandauLifshitz(1.0, 0.5, exact=["3*cos(x - t^2)", "3*sin(x - t^2)", "4"])
    reference = fe_ll.spectral_reference(ring(8), model, None, 1.0)
    assert reference(0.3) == pytest.approx([0.6 * np.cos(-0.7), 0.6 * np.sin(-0.7), 0.8], abs=1e-8)


def test_the_errors_are_firedrakes_own_norms():
    mesh = fe_ll.read_mesh(MESHES / "plate_with_hole.msh")
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1.0, 1.0, exact=["cos(2*x + t)", "sin(3*x*y)", 1]))
    run.evolve(0.02, 0.01)
    x, y = fd.SpatialCoordinate(fe_ll.firedrake_mesh(mesh))
    direction = fd.as_vector([fd.cos(2 * x + 0.02), fd.sin(3 * x * y), 1])
    error = run.m - direction / fd.sqrt(fd.inner(direction, direction))
    dx = fd.dx(degree=8)
    assert run.table["error_l2"][-1] ** 2 == pytest.approx(fd.assemble(fd.inner(error, error) * dx), rel=1e-3)
    in_h1 = fd.assemble((fd.inner(error, error) + fd.inner(fd.grad(error), fd.grad(error))) * dx)
    assert run.table["error_h1"][-1] ** 2 == pytest.approx(in_h1, rel=1e-5)
    at_nodes = run.distance(lambda x, y, t: (np.cos(2 * x + t), np.sin(3 * x * y), 1)).max
    assert run.table["error_max"][-1] == pytest.approx(at_nodes, rel=1e-9)


@pytest.mark.parametrize(
    "written_as",
    [
        lambda x, t: (np.cos(x + t), np.sin(x) ** 2, np.ones_like(x)),
        lambda x, t: 2 * np.array([np.cos(x + t), np.sin(x) ** 2, 1 + 0 * x]) / np.hypot(x, 1),
        lambda x, t: fd.as_vector([fd.cos(x + t), fd.sin(x) ** 2, 1]),
    ],
    ids=["NumPy", "an array", "UFL"],
)
def test_a_python_function_means_what_its_text_does(written_as):
    mesh = fe_ll.box_mesh([0], [1], [8])
    typed = errors_at_the_end(mesh, exact=["cos(x + t)", "sin(x)^2", 1])
    assert errors_at_the_end(mesh, exact=written_as) == pytest.approx(typed, rel=1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        "tan(x/2 + t)",
        "asin(x/2) * acos(t/2)",
        "atan(x) + atan2(x + t, 2 - x)",
        "sinh(x) / cosh(x*t)",
        "tanh(3*x - t)",
        "log(2 + x) * sqrt(1 + x + t)",
        "sinc(4*x - 2)",
        "2^x + (1 + x)^t",
    ],
)
def test_each_smooth_function_is_differentiated(formula):
    l2, _, _ = orders([fe_ll.box_mesh([0], [1], [n]) for n in (16, 32)], exact=[formula, 1, "x"])
    assert l2 == pytest.approx(2, abs=0.1)


def test_a_piecewise_formula_runs_with_a_warning():
    exact = ["where(x > 0.5 and t >= 0, (x - 0.5)^4, 0) * 8 + abs(x - 2)", "max(x, 2) * cos(t)", 1]
    with pytest.warns(fe_ll.InputWarning, match="piece by piece"):
        l2, _, _ = orders([fe_ll.box_mesh([0], [1], [n]) for n in (16, 32)], exact=exact)
    assert l2 == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "periodic", "message"),
    [
        ({"exact": SOLUTION, "forcing": (0, 0, 1)}, [], "gives the forcing"),
        ({"exact": ["x", 1]}, [], "3 entries"),
        ({"exact": [0, 0, 0]}, [], "is zero"),
        ({"exact": ["x - 0.5", 0, 0]}, [], r"zero or not smooth at \[0.5"),
        ({"exact": ["sqrt(x)", 1, 0]}, [], r"not smooth at \[0.0"),
        ({"exact": ["floor(x)", 1, 0]}, [], "no derivative of 'floor'"),
        ({"exact": ["__import__(x)", 1, 0]}, [], "not known"),
        ({"exact": lambda x: (1 if x > 0 else 2, 0, 1)}, [], "cannot be differentiated"),
        ({"exact": ["cos(3*x)", "sin(3*x)", 0]}, ["x"], "not periodic"),
        ({"exact": ["x*(1 - x)", 1, 0]}, ["x"], "not periodic"),
        ({}, [], "m0, the initial state, is missing"),
    ],
)
def test_what_cannot_be_a_solution_is_refused(keys, periodic, message):
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.Simulation(fe_ll.box_mesh([0], [1], [4], periodic), fe_ll.LandauLifshitz(**keys))


def test_it_may_not_move_where_m_is_pinned():
    mesh = fe_ll.box_mesh([0], [1], [8], regions={"end": "x < 0.125"})
    with pytest.raises(fe_ll.InputError, match="pinned"):
        fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(exact=["x + t", 1, 0]), pinned=["end"])


RUN_FILE = """\
[mesh]
lower = [0, 0]
upper = [1, 1]
cells = [8, 8]
[equation]
beta = 1
exact = ["cos(x + t)", "sin(x*y)", 1]
[[stage]]
kind = "evolve"
duration = 0.1
dt = 0.01
until = "error_max > 1"
"""


def test_a_run_file_needs_no_initial_state_and_resumes(cli, tmp_path):
    assert cli("run", written(tmp_path, RUN_FILE), "--out", tmp_path / "whole")[0] == 0
    table = fe_ll.read_table(tmp_path / "whole")
    assert table["error_max"][0] < 1e-15 < table["error_l2"][0] < table["error_h1"][-1] < 0.1
    assert cli("run", written(tmp_path, RUN_FILE.replace("0.1\n", "0.05\n")))[0] == 0
    assert cli("run", written(tmp_path, RUN_FILE.replace("x*y", "x")), "--resume")[0] == 2
    assert cli("run", written(tmp_path, RUN_FILE), "--resume")[0] == 0
    assert (tmp_path / "case.out" / "table.csv").read_text() == (tmp_path / "whole" / "table.csv").read_text()


def lambda_of(run):
    return run.snapshot().fields["lambda"]


@pytest.mark.parametrize("name", ["bdf2", "cn"])
def test_type_ones_lambda_tends_to_the_squared_gradient(name):
    """For a spin wave that is k² sin²θ. γ = 0.4, so γλ would not pass."""
    wave, errors = spin_wave(1.0, 0.4, k=2.0), []
    for n in (16, 32):
        mesh = fe_ll.box_mesh([0, 0], [TWO_PI, TWO_PI], [2 * n, n], ["x", "y"])
        run = fe_ll.Simulation(
            mesh, fe_ll.LandauLifshitz(1.0, 0.4), wave, fe_ll.Scheme(name, type=1), fields=["lambda"]
        )
        run.evolve(0.1, 0.08 / n)
        errors.append(np.abs(lambda_of(run) - 4 * (1 - wave(0.0, 0.1)[2] ** 2)).max())
    assert errors[1] < 0.02
    assert rates(errors) == pytest.approx(2, abs=0.3)


def test_lambda_is_the_correctors_own():
    """For the projection scheme it is (1 − |m̃|)/(γ δt), and on a helix m̃ = m/(1 + γ δt κ) for P1's eigenvalue κ."""
    mesh, h = fe_ll.box_mesh([0], [TWO_PI], [8], ["x"]), TWO_PI / 8
    kappa = (2 - 2 * np.cos(h)) / h**2
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(0, 0.5), ("cos(x)", "sin(x)", 0), "splitting")
    assert run.field("lambda").dat.data_ro == pytest.approx(kappa)
    run.evolve(0.4, 0.4)
    assert run.field("lambda").dat.data_ro == pytest.approx(kappa / (1 + 0.2 * kappa))


def test_type_twos_lambda_is_what_the_explicit_term_leaves():
    run = fe_ll.Simulation(ring(32), fe_ll.LandauLifshitz(1.0, 0.4), twisted)
    run.evolve(0.01, 0.001)
    assert np.abs(run.field("lambda").values).max() < 1e-4


@pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
@pytest.mark.parametrize("alpha", [0.0, 0.3])
def test_a_magnets_lambda_is_in_tesla(alpha):
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, alpha), unit=1e-9)
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [2], [2]), magnet, (0.6, 0, 0.8), fe_ll.Scheme(type=1))
    run.evolve(1e-12, 1e-14, B=(0, 0, 0.5))
    assert run.field("lambda").dat.data_ro == pytest.approx(-0.5 * run.table["mz"][-1], rel=1e-4)


@pytest.mark.parametrize(
    ("gamma", "name", "message"), [(0, "bdf2", "gamma = 0"), (1, "semi-implicit", "no multiplier")]
)
def test_a_lambda_that_does_not_exist_is_refused(gamma, name, message):
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.Simulation(ring(8), fe_ll.LandauLifshitz(1, gamma), twisted, name, fields=["lambda"])


def test_a_resumed_script_sees_the_same_lambda_after_each_stage(tmp_path):
    def script():
        options = {"out": tmp_path, "resume": True, "fields": ["lambda"]}
        run = fe_ll.Simulation(ring(16), fe_ll.LandauLifshitz(1, 1), twisted, "splitting", **options)
        seen = []
        for _ in range(2):
            run.evolve(0.1, 0.05)
            seen.append(run.field("lambda").values)
        return seen

    assert np.array_equal(script(), script())
