"""At the default settings, the accuracy of an oscillation does not depend on its amplitude."""

import numpy as np
import pytest
from cases import written
from support import GAMMA, NM, SPIN, TWO_PI, assert_promise, ring, spectral_lines, spin_wave

import fe_ll
from fe_ll import Magnet, Material, Simulation
from fe_ll.schemes.scheme import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")


def spin(alpha, m0, scheme=None, **material):
    return Simulation(SPIN, Magnet(Material(8e5, 1.3e-11, alpha, **material), unit=NM), m0, scheme)


def film(alpha, m0=(1, 0.1, 0)):
    return Simulation(
        fe_ll.box_mesh([0, 0, 0], [48, 24, 4], [12, 6, 1]), Magnet(Material(8e5, 1.3e-11, alpha), unit=NM), m0
    )


def rate_of(table, axes=None, rows=slice(None)):
    """In a field along z, (mx + i my)/(1 + mz) is exactly exp((i − α) ω t)."""
    mx, my, mz = (np.eye(3) if axes is None else axes) @ [table[name][rows] for name in ("mx", "my", "mz")]
    z = (mx + 1j * my) / (1 + mz)
    return np.polyfit(table["t"][rows], np.log(np.abs(z)) + 1j * np.unwrap(np.angle(z)), 1)[0]


def assert_follows_the_closed_form(rate, alpha, field):
    omega = GAMMA * field / (1 + alpha**2)
    assert rate.imag == pytest.approx(omega, rel=2e-3)
    assert -rate.real == pytest.approx(alpha * omega, rel=2e-2)


@pytest.mark.parametrize("alpha", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("tilt", [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
def test_frequency_and_damping_of_a_single_spin(tilt, alpha):
    axes = np.array([[2, -2, 1], [2, 1, -2], [1, 2, 2]]) / 3  # along z, round-off would be smaller than in general
    run = spin(alpha, axes[2] + tilt * axes[0])
    run.evolve(6e-10, B=0.5 * axes[2])
    assert_follows_the_closed_form(rate_of(run.table, axes), alpha, 0.5)
    assert_promise(run)
    assert run.counts["steps"] < 1200


@pytest.mark.parametrize("make", [ring, lambda n: ring(n).mesh], ids=["spectral", "p1"])
@pytest.mark.parametrize(("k", "duration"), [(1, 30.0), (5, 1.0), (5, 1e4)])
@pytest.mark.slow
def test_a_weak_spin_wave(make, k, duration):
    """The longest stage could be crossed in one step that damps the wave and leaves no error to be seen."""
    domain = make(32)
    run = Simulation(domain, fe_ll.LandauLifshitz(1.0, 0.05), spin_wave(1.0, 0.05, 1e-6, k))
    run.evolve(duration, snapshot_every=duration)
    eigenvalue = k**2 if make is ring else (np.sin(k * np.pi / 32) * 32 / np.pi) ** 2
    early = run.table["t"] < 1 / (0.05 * eigenvalue)
    decay = -np.polyfit(run.table["t"][early], np.log(run.table["energy"][early]), 1)[0] / 2
    assert decay == pytest.approx(0.05 * eigenvalue, rel=2e-2)
    if duration < 1e3:
        phase = np.angle(complex(*run.snapshot().m[0, :2]) * np.exp(-1j * eigenvalue * duration))
        assert abs(phase) < 2e-3 * eigenvalue * duration


def test_a_weak_signal_after_a_strong_one_has_died_down():
    run = spin(0.1, (1, 0, 1))
    run.evolve(3.5e-9, B=lambda t: (1e-7 * (t > 3e-9) * (t < 3.01e-9), 0, 0.5))
    assert_follows_the_closed_form(rate_of(run.table, rows=run.table["t"] > 3.01e-9), 0.1, 0.5)


def test_a_weak_drive_finds_the_line(cli, tmp_path):
    text = """[mesh]\nlower = [0]\nupper = [4]\ncells = [2]\nunit = 1e-9
        [material]\nMs = 8e5\nA = 1.3e-11\nalpha = 0.005\n[initial]\nm = [0, 0, 1]
        [[stage]]\nkind = "evolve"\nduration = 1e-9\nrecord_every = 4e-12
        B = ["100 * mu0 * sinc(2*pi*60e9*(t - 1e-10))", 0, 0.8]"""
    assert cli("run", written(tmp_path, text))[0] == 0
    table = fe_ll.read_table(tmp_path / "case.out")
    assert rate_of(table, rows=table["t"] > 5e-10).imag == pytest.approx(0.8 * GAMMA, rel=2e-3)


@pytest.mark.slow
def test_the_ring_down_of_a_square():
    """The FMR problem of Baker et al. (2017), smaller and shorter, against small fixed steps of another scheme."""
    mesh, material = fe_ll.box_mesh([0, 0, 0], [120, 120, 10], [12, 12, 1]), Material(8e5, 1.3e-11, 0.008)
    lines, runs = [], [Simulation(mesh, Magnet(material, unit=NM), (1, 1, 0), name) for name in (None, "bdf4")]
    for run, dt in zip(runs, (None, 2.5e-13), strict=True):
        run.relax(B=(0.081777, 0.058471, 0))
        run.evolve(1e-9, dt, B=(0.082358, 0.057651, 0), record_every=5e-12)
        lines.append(spectral_lines(run.table["my"][-200:], 5e-12)[:2])
    assert lines[1].imag / TWO_PI / 1e9 == pytest.approx([8.25, 11.2], rel=0.05)
    assert lines[0].imag == pytest.approx(lines[1].imag, rel=2e-3)
    assert lines[0].real == pytest.approx(lines[1].real, rel=2e-2)
    assert runs[0].counts["shifted_steps"] < 0.05 * runs[0].counts["steps"] < 0.05 * 1600
    assert_promise(runs[0])


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7])
def test_a_tolerance_bounds_the_error_of_each_step(tolerance):
    run = spin(0.1, (1, 0, 0))
    run.evolve(1e-10, B=(0, 0, 0.3), tolerance=tolerance)
    table = run.table
    z = (table["mx"] + 1j * table["my"]) / (1 + table["mz"])
    by_step = np.abs(z[1:] - z[:-1] * np.exp((1j - 0.1) * GAMMA * 0.3 / 1.01 * table["dt"][1:]))
    assert tolerance / 20 < by_step.max() < tolerance


def test_a_motion_that_has_died_down_takes_long_steps():
    """Of about a radian of precession, which is what the explicit terms allow."""
    run, field = spin(0.5, (1, 0, 1), Ku=4e4), (0.05, 0.03, 0.2)
    run.evolve(2e-9, B=field)
    before = run.counts["steps"]
    run.evolve(5e-9, B=field)
    assert run.counts["steps"] - before < 1.5 * GAMMA * 0.3 * 5e-9


def test_exchange_alone_comes_to_rest_in_ever_longer_steps():
    run = Simulation(fe_ll.box_mesh([0, 0], [1, 1], [8, 8]), fe_ll.LandauLifshitz(1, 1), lambda x, y: (x, y, 1))
    run.evolve(1e4)
    assert np.sum(run.table["t"] > 10) < 60


@pytest.mark.parametrize("through", ["nothing", "function", "snapshot", "file"])
@pytest.mark.slow
def test_what_a_relaxation_leaves_is_no_signal(tmp_path, through):
    run = film(0.01)
    run.relax()
    if through != "nothing":
        run.snapshot().save(tmp_path / "m.vtu")
        states = {"function": run.m, "snapshot": run.snapshot(), "file": fe_ll.read_snapshot(tmp_path / "m.vtu")}
        run = film(0.01, states[through])
    start = run.snapshot()
    run.evolve(1e-9)
    assert run.counts["steps"] < 300
    assert run.distance(start).max < 1e-3
    assert_promise(run, rounding=1e-12)  # the stray field's energy is a small difference of large sums


@pytest.mark.parametrize("name", [name for name in METHODS if name != "e-wang"])
@pytest.mark.parametrize("tilt", [0, 1e-14, 1e-11, 1e-8])
def test_no_scheme_chases_round_off(name, tilt):
    run = spin(0.1, (2 + tilt, 3, 6), name)
    run.evolve(2e-11, B=(0.2, 0.3, 0.6))
    assert run.counts["steps"] < (200 if run._engine.now.problem.scheme.order > 1 else 1500)
