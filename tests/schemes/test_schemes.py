"""The schemes' orders, and the choices that are refused."""

import numpy as np
import pytest
from support import TWO_PI, assert_promise, rates, ring, spin_wave, twisted, winding

import fe_ll
from fe_ll.schemes import weights
from fe_ll.schemes.control import StepRule
from fe_ll.schemes.scheme import METHODS
from fe_ll.schemes.stepper import Stepper
from fe_ll.verification.paper.common import manufactured, manufactured_force

DECLARED = {"splitting": 1, "cn": 2, "gauss-seidel": 1, "gauss-seidel-midpoint": 2, "semi-implicit": 2, "e-wang": 2}
DECLARED |= {"auto": 2} | {f"bdf{k}": k for k in range(1, 7)}
VARIANTS = [
    fe_ll.Scheme(name, kind, energy, precession)
    for name, method in METHODS.items()
    for kind in method.types
    for energy, precession in {(method.energies[0], method.precessions[0]), (method.energies[-1], "explicit")}
] + [fe_ll.Scheme(name, 1, "uniform", "explicit") for name in ("bdf1", "cn", "gauss-seidel", "gauss-seidel-midpoint")]

# By order: the wave's cone angle, the duration and the numbers of steps, chosen so that the leading error leads.
WAVES = {4: (1.4, 1.5, (60, 120)), 5: (1.2, 1.0, (50, 100)), 6: (1.5, 3.0, (150, 300))}


def step_through(run, times):
    """Take exactly these steps, as one stage."""
    engine = run._engine
    stepper = Stepper(
        engine.now.equation, engine.now.problem.scheme, StepRule(dt=times[-1]), 0.0, times[-1], engine._counts
    )
    history = stepper.begin(engine.now.state)
    for time in times[1:]:
        history = stepper.step(history, time).history
    engine.start_from(engine.now.problem, history.levels[0].m, None)


@pytest.mark.parametrize("varying", [False, True], ids=["fixed", "varying"])
@pytest.mark.parametrize(
    "scheme", sorted(VARIANTS, key=repr), ids=lambda s: f"{s.name}-{s.type}-{s.energy}-{s.precession}"
)
def test_declared_order(scheme, varying):
    assert scheme.order == DECLARED[scheme.name]
    model = fe_ll.LandauLifshitz(0.0 if scheme.name == "e-wang" else 0.3, 1.0)
    # The high orders reach round-off soon, so they take long steps on a solution that one mode holds exactly.
    if scheme.order > 3:
        theta0, duration, counts = WAVES[scheme.order]
        grid, start = ring(4), spin_wave(0.3, 1.0, theta0)
        exact = lambda x: start(x, duration)  # noqa: E731
    else:
        grid, duration, counts, start = ring(32), 0.05, (40, 80), twisted
        exact = fe_ll.spectral_reference(grid, model, start, duration, 2e-4)
    errors = []
    for count in counts:
        run, s = fe_ll.Simulation(grid, model, start, scheme), np.linspace(0, 1, count + 1)
        if varying:
            step_through(run, duration * (s + 0.25 * np.sin(TWO_PI * s) / TWO_PI))
        else:
            run.evolve(duration, duration / count)
        errors.append(run.distance(exact).max)
    assert errors[-1] > 2e-13
    assert rates(errors) == pytest.approx(scheme.order, abs=0.2)


@pytest.mark.parametrize("gamma", [0.0, 0.3])
@pytest.mark.parametrize("name", ["bdf2", "bdf3", "cn"])
def test_order_on_p1_with_the_law_on(name, gamma):
    mesh, states = fe_ll.box_mesh([0], [TWO_PI], [12], ["x"]), []
    for count in (40, 80, 160):
        run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1.0, gamma), twisted, name)
        run.evolve(0.4, 0.4 / count)
        assert_promise(run)
        states.append(run.snapshot().m)
    assert rates(np.abs(np.diff(states, axis=0)).max(axis=(1, 2))) == pytest.approx(DECLARED[name], abs=0.2)


@pytest.mark.parametrize("gamma", [0.0, 1.0])
@pytest.mark.parametrize("name", ["bdf2", "bdf3", "cn"])
def test_order_under_a_force(name, gamma):
    model, errors = fe_ll.LandauLifshitz(1.0, gamma, manufactured_force(1.0, gamma)), []
    for count in (30, 60):
        run = fe_ll.Simulation(fe_ll.FourierGrid([0, 0], [TWO_PI] * 2, [10, 10]), model, manufactured, name)
        run.evolve(0.15, 0.15 / count)
        errors.append(run.distance(manufactured).max)
    assert rates(errors) == pytest.approx(DECLARED[name], abs=0.2)


def test_weights_for_equal_steps_are_the_papers():
    shift, past = weights.backward_difference((1.0, 1.0, 1.0))
    assert (shift, *past) == pytest.approx((11 / 6, 3, -3 / 2, 1 / 3))
    assert weights.extrapolation((1.0, 1.0), 0.5) == pytest.approx((1.5, -0.5))


def test_splitting_is_the_projection_scheme():
    x, k = np.arange(16) * TWO_PI / 16, np.fft.fftfreq(16, 1 / 16)
    diffused = np.fft.ifft(np.fft.fft(twisted(x)) / (1 + 0.01 * k**2)).real
    run = fe_ll.Simulation(ring(16), fe_ll.LandauLifshitz(), twisted, "splitting")
    run.evolve(0.01, 0.01)
    assert pytest.approx(diffused / np.linalg.norm(diffused, axis=0), abs=1e-14) == run.m.values.T


def test_the_uniform_shift_meets_the_papers_law():
    run = fe_ll.Simulation(ring(32), fe_ll.LandauLifshitz(), twisted, fe_ll.Scheme("cn", 1, "uniform"))
    run.evolve(0.01, 1e-3, snapshot_every=1e-3)
    middle = (run.snapshots[-1].m + run.snapshots[-2].m)[:32] / 2
    laplacian = np.fft.ifft(-(np.fft.fftfreq(32, 1 / 32)[:, None] ** 2) * np.fft.fft(middle, axis=0), axis=0).real
    dissipation = TWO_PI / 32 * np.sum(np.cross(middle, laplacian) ** 2)
    assert np.diff(run.table["energy"])[-1] / 1e-3 == pytest.approx(-dissipation, rel=1e-6)
    assert run.table["xi"][1:].all()


def test_the_uniform_shift_says_when_it_has_no_root():
    run = fe_ll.Simulation(ring(32), fe_ll.LandauLifshitz(), winding, fe_ll.Scheme("cn", 1, "uniform"))
    with pytest.raises(fe_ll.ComputationError, match="no root"):
        run.evolve(0.2, 5e-3)
    assert np.isfinite(run.energy)


def test_an_unstable_run_without_the_law_warns():
    scheme = fe_ll.Scheme(energy="off", precession="explicit")
    with pytest.warns(fe_ll.InputWarning, match="unstable"):
        fe_ll.Simulation(ring(64), fe_ll.LandauLifshitz(1.0, 0.01), twisted, scheme).evolve(1.0, 0.02)


@pytest.mark.parametrize(
    ("choice", "reason"),
    [
        ({"name": "bdf3", "energy": "uniform"}, "dissipation formula"),
        ({"name": "gauss-seidel", "precession": "implicit"}, "explicit precession"),
        ({"name": "semi-implicit", "energy": "field"}, "multiplier"),
        ({"name": "cn", "stabilization": 0.5}, "Gauss-Seidel"),
        ({"name": "bdf7"}, "Did you mean"),
        ({"type": 3}, "1 or 2"),
    ],
)
def test_senseless_schemes_are_refused(choice, reason):
    with pytest.raises(fe_ll.InputError, match=reason):
        fe_ll.Scheme(**choice)
