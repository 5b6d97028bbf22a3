"""P1 against closed forms and against the spectral reference."""

import numpy as np
import pytest
from scipy.special import j0, spherical_jn
from support import MESHES, TWO_PI, assert_promise, in_plane, rates, spin_wave, twisted, unit_cell

import fe_ll
from fe_ll.verification.paper.common import manufactured, manufactured_force

HEAT_FLOW = fe_ll.LandauLifshitz(0.0, 1.0)


def errors_on(meshes, model, exact, duration, dt):
    found = []
    for mesh in meshes:
        run = fe_ll.Simulation(mesh, model, exact)
        run.evolve(duration, dt)
        assert_promise(run)
        found.append(run.distance(exact).l2)
    return found


def test_disk():
    k = 3.8317060
    meshes = [fe_ll.read_mesh(MESHES / "disk.geo", size=size) for size in (0.1, 0.05, 0.025)]
    errors = errors_on(
        meshes, HEAT_FLOW, lambda x, y, t: in_plane(j0(k * np.hypot(x, y)) * np.exp(-k * k * t)), 0.05, 2e-4
    )
    assert rates(errors) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 1.7e-4


@pytest.mark.slow
def test_ball():
    k = 4.4934095  # where the slope of j₀ vanishes

    def exact(x, y, z, t):
        return in_plane(spherical_jn(0, k * np.sqrt(x * x + y * y + z * z)) * np.exp(-k * k * t))

    meshes = [fe_ll.read_mesh(MESHES / "ball.geo", size=size) for size in (0.11, 0.06)]
    ratio = (len(meshes[1].cells) / len(meshes[0].cells)) ** (1 / 3)
    assert rates(errors_on(meshes, HEAT_FLOW, exact, 0.03, 5e-4), ratio) == pytest.approx(2, abs=0.2)


def test_curved_shell():
    meshes = [fe_ll.read_mesh(MESHES / "shell.geo", size=size) for size in (0.15, 0.075)]
    errors = errors_on(meshes, HEAT_FLOW, lambda z, t: in_plane(z * np.exp(-2 * t)), 0.2, 1e-3)
    assert rates(errors) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("across", [(), (3,), (1, 2)])
def test_spin_wave_periodic_in_one_direction(across):
    sides = [TWO_PI, 1, 1][: 1 + len(across)]
    meshes = [fe_ll.box_mesh([0] * len(sides), sides, [n, *across], ["x"]) for n in (16, 32, 64)]
    errors = errors_on(meshes, fe_ll.LandauLifshitz(1.0, 0.5), spin_wave(1.0, 0.5), 0.5, 2e-3)
    assert rates(errors) == pytest.approx(2, abs=0.1)


def test_spin_wave_on_an_unstructured_periodic_cell():
    meshes = [fe_ll.read_mesh(MESHES / "periodic_cell.geo", size=size) for size in (0.05, 0.025)]
    errors = errors_on(meshes, fe_ll.LandauLifshitz(-1.0, 0.5), spin_wave(-1.0, 0.5, k=TWO_PI), 0.02, 5e-5)
    assert rates(errors) == pytest.approx(2, abs=0.2)


def test_bubble_energy():
    errors = []
    for n in (64, 128):
        run = fe_ll.Simulation(unit_cell(n).mesh, HEAT_FLOW, fe_ll.bubble)
        run.evolve(0.01, 4e-5)
        assert_promise(run)
        errors.append(abs(run.energy - 14.0805))
    assert rates(errors) == pytest.approx(2, abs=0.1)


FAMILIES = [
    fe_ll.Scheme("splitting"),
    fe_ll.Scheme("bdf1", 1, "uniform", "explicit"),
    fe_ll.Scheme("bdf2"),
    fe_ll.Scheme("bdf3", 1),
    fe_ll.Scheme("cn", 1, "off", "explicit"),
    fe_ll.Scheme("gauss-seidel"),
    fe_ll.Scheme("gauss-seidel-midpoint", 1),
    fe_ll.Scheme("semi-implicit"),
    fe_ll.Scheme("e-wang"),
]


@pytest.mark.parametrize("scheme", FAMILIES, ids=lambda scheme: scheme.name)
@pytest.mark.slow
def test_p1_approaches_the_spectral_bubble(scheme):
    model = fe_ll.LandauLifshitz(0.0 if scheme.name == "e-wang" else 0.5, 1.0)
    reference = fe_ll.spectral_reference(unit_cell(64), model, fe_ll.bubble, 1e-3)
    errors = []
    for n in (32, 64):
        run = fe_ll.Simulation(unit_cell(n).mesh, model, fe_ll.bubble, scheme)
        # A first-order scheme needs δt ∝ h², or its error in time would hide the one in space.
        run.evolve(1e-3, 1e-5 * (32 / n) ** 2 if scheme.order == 1 else 1e-5, record_every=1e-3)
        errors.append(run.distance(reference).l2)
    assert rates(errors) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 5 / 64**2


def test_p1_approaches_the_manufactured_solution():
    model, errors = fe_ll.LandauLifshitz(1.0, 1.0, manufactured_force(1.0, 1.0)), []
    for n in (16, 32, 64):
        run = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [TWO_PI] * 2, [n, n], ["x", "y"]), model, manufactured)
        run.evolve(0.05, 1e-3)
        errors.append(run.distance(manufactured).l2)
    assert rates(errors) == pytest.approx(2, abs=0.1)


def test_the_gradient_column_is_that_of_the_cells():
    run = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [TWO_PI, 1], [400, 2], ["x"]), HEAT_FLOW, spin_wave(0, 1, k=3))
    assert run.table["max_gradient"][0] == pytest.approx(3 * np.sin(0.9), rel=1e-3)


def test_the_energy_is_the_one_that_firedrake_assembles():
    import firedrake as fd

    run = fe_ll.Simulation(fe_ll.read_mesh(MESHES / "ball.msh"), HEAT_FLOW, lambda x, y: twisted(x + 2 * y))
    m = run.m
    assert run.energy == pytest.approx(fd.assemble(fd.inner(fd.grad(m), fd.grad(m)) / 2 * fd.dx), rel=1e-12)
