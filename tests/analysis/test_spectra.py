"""Spectra, maps and dispersions of signals that are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from magnets import kalinikos_slavin
from scipy import signal
from support import GAMMA, NM, SPIN, TWO_PI, geometry

import fe_ll

RATES, SIZES = np.array([-0.6e9 + 8.3e9j * TWO_PI, -0.7e9 + 11.2e9j * TWO_PI]), np.array([1e-2, 4e-4])


def run_of(t, my, snapshots=(), stage=1):
    zero = np.zeros(len(t))
    table = {"t": t, "stage": stage + zero.astype(int), "mx": 1 + zero, "my": my, "mz": zero}
    return SimpleNamespace(table=table | dict.fromkeys(("Bx", "By", "Bz"), zero), snapshots=snapshots)


def ringing(t, rates=RATES, sizes=SIZES):
    return run_of(t, 0.3 + 1e5 * t + (np.exp(np.outer(t, rates) + 1j) @ sizes).real)


@settings(max_examples=12)
@given(st.floats(1e-9, 1), st.floats(0, 2e9, allow_subnormal=False), st.floats(2e9, 30e9), st.integers(100, 900))
def test_the_lines_of_a_ring_down(size, decay, frequency, rows):
    rates = -decay + 1j * TWO_PI * (frequency + np.array([0, 6e9]))
    t = 5e-12 * np.arange(2 * rows)
    peaks = fe_ll.spectrum(run_of(t, (np.exp(np.outer(t, rates)) @ [size, 0.1j * size]).real)).peaks
    assert peaks["frequency"] == pytest.approx(rates.imag / TWO_PI, rel=1e-4)
    assert peaks["width"] == pytest.approx([decay / np.pi] * 2, abs=1e6)
    assert peaks["amplitude"] == pytest.approx([size, 0.1 * size], rel=0.01, abs=0)


@pytest.mark.parametrize(
    "t",
    [
        np.cumsum(np.random.default_rng(1).uniform(1e-12, 6e-12, 900)),
        np.append(5e-12 * np.arange(400), 1.997e-9),
        np.append(np.geomspace(1e-16, 4e-12, 30), 4e-12 * np.arange(2, 600)),
        1e-13 * np.arange(30_000),
    ],
    ids=["random", "a short last row", "adaptive", "many"],
)
def test_rows_at_any_times(t):
    peaks = fe_ll.spectrum(ringing(t)).peaks
    assert peaks["frequency"] == pytest.approx(RATES.imag / TWO_PI, rel=1e-4)
    assert peaks["decay"] == pytest.approx(-RATES.real, rel=0.01)


def test_the_line_of_a_resonator_in_noise():
    rate = -0.6e9 + 8e9j * TWO_PI
    kicks = np.random.default_rng(0).normal(size=40_000)
    motion = signal.lfilter([1e-3], [1, -np.exp(rate * 1e-11)], kicks).real
    peaks = fe_ll.spectrum(run_of(1e-11 * np.arange(len(kicks)), motion)).peaks
    assert peaks["frequency"] == pytest.approx([8e9], rel=0.003)
    assert peaks["decay"] == pytest.approx([0.6e9], rel=0.2)
    assert peaks["amplitude"] == pytest.approx([2**0.5 * motion.std()], rel=0.15)


def test_a_mere_decay_has_no_peak():
    t = 1e-11 * np.arange(200)
    assert not len(fe_ll.spectrum(run_of(t, np.exp(-4e9 * t))).peaks["frequency"])


@pytest.mark.parametrize(
    ("run", "keys", "message"),
    [
        (ringing(1e-11 * np.arange(9)), {}, "16 rows or more.*has 9"),
        (ringing(1e-11 * np.append(np.arange(30), 100 + np.arange(30))), {}, "too unevenly"),
        (ringing(np.zeros(40)), {}, "No time passes"),
        (ringing(1e-11 * np.arange(40)), {"stage": 2}, "It does in: 1"),
        (ringing(1e-11 * np.arange(40)), {"start": 1}, "has 0"),
        (ringing(1e-11 * np.arange(40)), {"columns": ["m_y"]}, "Did you mean 'my'"),
        (ringing(1e-11 * np.arange(40), sizes=0 * SIZES), {"columns": ["mx"]}, "do not move"),
        ("nowhere", {}, "no table.csv"),
        (3, {}, "a result folder or a Simulation"),
    ],
)
def test_refusals(run, keys, message):
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.spectrum(run, **keys)


def test_the_command_skips_a_pulse_and_earlier_stages(cli, tmp_path):
    run = fe_ll.Simulation(SPIN, fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, 0.01), unit=NM), (0.01, 0, 1), out=tmp_path)
    run.evolve(2e-10, B=(0, 0, 1))
    run.evolve(1e-9, B=["0.01 * (t < 3.1e-10)", 0, 0.3], snapshot_every=2e-11)
    run.relax(B=(0, 0, 1))
    status, said, _ = cli("spectrum", tmp_path)
    peaks = np.genfromtxt(tmp_path / "spectrum" / "peaks.csv", delimiter=",", names=True)
    assert (status, said.count("peak "), peaks["frequency"]) == (0, 1, pytest.approx(0.3 * GAMMA / TWO_PI, rel=2e-3))
    assert peaks["width"] == pytest.approx(0.02 * peaks["frequency"], rel=0.03)
    fields = fe_ll.read_snapshot(tmp_path / "spectrum" / "peak_001.vtu").fields
    x, y, _ = (fields["mode_real"] + 1j * fields["mode_imag"])[0]
    assert y / x == pytest.approx(-1j, abs=0.01)
    assert all(
        (tmp_path / "spectrum" / f"{name}.png").stat().st_size > 5000 for name in ("spectrum", "peaks", "dispersion")
    )
    assert float(cli("spectrum", tmp_path, "--stage", 1)[1].split()[2]) == pytest.approx(GAMMA / TWO_PI / 1e9, rel=2e-3)


@pytest.mark.parametrize(
    ("shape", "direction"),
    [
        ("Cylinder(1) = {0, 0, 0, 0, 0, 600, 12};", (0, 0, 1)),
        (
            "Rectangle(1) = {0, 0, 0, 600, 30}; Rotate {{0, 0, 1}, {0, 0, 0}, Atan2(3, 4)} { Surface{1}; }",
            (0.8, 0.6, 0),
        ),
    ],
    ids=["wire", "askew"],
)
def test_a_travelling_wave_on_any_mesh(tmp_path, shape, direction):
    mesh, t = geometry(tmp_path, shape, 8), 1e-11 * np.arange(64)
    phases = 9e7 * NM * (mesh.points @ direction) - TWO_PI * 15e9 * t[:, None]
    states = [np.column_stack([1 + 0 * each, 0.01 * np.cos(each), 0.01 * np.sin(each)]) for each in phases]
    snapshots = [fe_ll.Snapshot(mesh.points, mesh.cells, m, time, NM) for m, time in zip(states, t, strict=True)]
    k, frequency, power, found = fe_ll.spectrum(run_of(t, 0 * t, snapshots)).dispersion
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert (k[column], frequency[row]) == (pytest.approx(9e7, abs=6e6), pytest.approx(15e9, abs=3e8))
    assert found == pytest.approx(direction, abs=0.01)


@pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
@pytest.mark.parametrize("is_across", [False, True], ids=["along m", "across m"])
def test_the_dispersion_of_a_periodic_film_in_time(is_across):
    mesh, m = fe_ll.box_mesh([0, 0], [640, 20], [64, 2], ["x", "y"]), np.roll([1, 0, 0], is_across)
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, 0.002), unit=NM, demag=True, thickness=10)
    run = fe_ll.Simulation(
        mesh, magnet, lambda x: (m[0], m[1], 1e-3 * sum(np.cos(TWO_PI * n * x / 640) for n in range(4)))
    )
    run.evolve(6e-10, 1e-12, B=0.1 * m, snapshot_every=2e-11)
    k, frequency, power, _ = fe_ll.spectrum(run).dispersion
    chosen = np.flatnonzero((k > 0) & (k * 10e-9 < 0.3))
    rows = power[:, chosen].argmax(axis=0) + np.arange(-1, 2)[:, None]
    below, top, above = np.log(power[rows, chosen])
    ridge = frequency[rows[1]] + frequency[1] * (above - below) / (2 * (2 * top - above - below))
    assert (len(chosen), ridge) == (3, pytest.approx(kalinikos_slavin(k[chosen], 10e-9, 0.1, is_across), rel=0.02))


@pytest.mark.parametrize("cut_off", [6e9, 7.6e9, 12e9, 30e9])
def test_the_cut_off_of_a_sinc_pulse_is_no_line(cut_off):
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, 0.02), unit=1e-9)
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [1], [1]), magnet, (0, 0, 1))
    run.evolve(3e-9, B=(f"1e-3 * sinc(2*pi*{cut_off} * (t - 3e-10))", 0, 0.25), record_every=8e-12)
    peaks = fe_ll.spectrum(run).peaks
    larmor = 2.211e5 / (4e-7 * np.pi) * 0.25 / (2 * np.pi) / (1 + 0.02**2)
    assert (peaks["frequency"], peaks["width"]) == (
        pytest.approx([larmor], rel=2e-3),
        pytest.approx([0.04 * larmor], rel=0.02),
    )


def test_a_late_echo_is_no_growing_line_but_a_weak_one_that_does_grow_is_kept():
    from fe_ll.analysis.lines import lines_of

    n = np.arange(300)
    ring_down = np.exp(-0.004 * n) * np.cos(0.6 * n)
    echo = 0.05 * np.exp(-(((n - 290) / 40) ** 2)) * np.cos(1.1 * n + 0.001 * n**2)
    assert lines_of((ring_down + echo)[:, None], 0.5).rates.real.max() <= 0
    growing = 0.02 * np.exp(0.004 * n) * np.cos(1.3 * n)
    assert lines_of((ring_down + growing)[:, None], 0.5).rates == pytest.approx([-0.004 + 0.6j, 0.004 + 1.3j], abs=1e-5)
