"""Drives that jump or peak between the steps, against an independent solution of a single spin's ODE."""

import math

import numpy as np
import pytest
import ufl
from cases import written
from scipy.integrate import solve_ivp
from support import GAMMA, NM, SPIN, ring

import fe_ll
from fe_ll import Magnet, Material, Simulation

MATERIAL = Material(8e5, 1.3e-11, 0.01, Ku=4e4)  # an anisotropy field of 0.1 T
STAGE, CENTRE = 1e-9, 0.6137e-9
WIDTH = STAGE / 5000
RUN_FILE = """[mesh]\nlower = [0]\nupper = [4]\ncells = [2]\nunit = 1e-9
[material]\nMs = 8e5\nA = 1.3e-11\nalpha = 0.01\nKu = 4e4\n[initial]\nm = [0, 0, 1]
[[stage]]\nkind = "evolve"\nduration = 1e-9\n"""


def by_ode(pulse, breaks=(CENTRE - 4 * WIDTH, CENTRE, CENTRE + WIDTH, CENTRE + 4 * WIDTH), end=STAGE):
    def rate(t, m):
        torque = np.cross(m, (pulse(t), 0, 0.1 * m[2]))
        return -GAMMA / (1 + 0.01**2) * (torque + 0.01 * np.cross(m, torque))

    m, times = np.array([0, 0, 1.0]), [0, *breaks, end]
    for a, b in zip(times, times[1:], strict=False):
        m = solve_ivp(rate, (a, b), m, "DOP853", rtol=1e-8, atol=1e-16, max_step=(b - a) / 20).y[:, -1]
    return complex(m[0], m[1])


def tilt(table):
    return complex(table["mx"][-1], table["my"][-1])


def spin(scheme=None):
    return Simulation(SPIN, Magnet(MATERIAL, unit=NM), (0, 0, 1), scheme)


def box(t):
    return 0.1 * (t >= CENTRE) * (t < CENTRE + WIDTH)


def gaussian(t, width=WIDTH):
    return 0.1 * np.exp(-(((t - CENTRE) / width * 2) ** 2))


PULSES = {
    "box": box,
    "box with if": lambda t: 0.1 if CENTRE < t <= CENTRE + WIDTH else 0,
    "box with all": lambda t: 0.1 * np.all([t > CENTRE, t < CENTRE + WIDTH]),
    "gaussian": gaussian,
    "gaussian with math": lambda t: 0.1 * math.exp(-(((t - CENTRE) / WIDTH * 2) ** 2)),
    "wide gaussian": lambda t: gaussian(t, 30 * WIDTH),
    "triangle from a table": lambda t: np.interp(t, CENTRE + WIDTH * np.array([-1, 0, 1]), [0, 0.1, 0]),
    "box on a ramp": lambda t: box(t) + 1e6 * t,
    "tone burst": lambda t: gaussian(t, 4 * WIDTH) * np.cos(2 * (t - CENTRE) / WIDTH),
}


@pytest.mark.parametrize("scale", [1, 1e-6])
@pytest.mark.parametrize("name", PULSES)
@pytest.mark.slow
def test_a_pulse_of_a_five_thousandth_of_the_stage(name, scale):
    run = spin()
    run.evolve(STAGE, B=lambda t: (scale * PULSES[name](t), 0, 0))
    assert tilt(run.table) == pytest.approx(by_ode(lambda t: scale * PULSES[name](t)), rel=1e-2, abs=0)
    assert run.counts["steps"] < 1500


@pytest.mark.parametrize(
    ("text", "pulse"),
    [
        ("where(t >= 0.6137e-9 and t < 0.6139e-9, 0.1, 0)", box),
        ("0.05 * (sign(t - 0.6137e-9) - sign(t - 0.6139e-9))", box),
        ("0.1 * (floor((t - 0.6137e-9) / 2e-13) == 0)", box),
        ("0.1 * exp(-((t - 0.6137e-9) / 1e-13)^2)", gaussian),
        (
            "where(abs(t - 0.6137e-9) < 8e-13, 0.1 * sinc(pi * (t - 0.6137e-9) / 1e-13), 0)",
            lambda t: 0.1 * np.sinc((t - CENTRE) / 1e-13) * (abs(t - CENTRE) < 8e-13),
        ),
    ],
    ids=["where", "sign", "floor", "gaussian", "sinc"],
)
def test_pulses_in_a_run_file(cli, tmp_path, text, pulse):
    assert cli("run", written(tmp_path, RUN_FILE + f'B = ["{text}", 0, 0]'))[0] == 0
    assert tilt(fe_ll.read_table(tmp_path / "case.out")) == pytest.approx(by_ode(pulse), rel=1e-2)


def test_a_sinc_with_all_its_tails():
    def pulse(t):
        return 0.01 * np.sinc((t - 5e-11) / 2e-12)

    run = spin()
    run.evolve(2e-10, B=lambda t: (pulse(t), 0, 0))
    assert tilt(run.table) == pytest.approx(by_ode(pulse, (), 2e-10), rel=1e-2)


@pytest.mark.parametrize("steps", [{}, {"record_every": 5e-12}, {"dt": 1e-12}, {"dt_max": 7e-12, "tolerance": 1e-8}])
@pytest.mark.parametrize("scheme", [None, "bdf2", "cn", "bdf4"])
@pytest.mark.slow
def test_a_square_wave_with_any_scheme_and_steps(scheme, steps):
    def wave(t):
        return 0.02 * (t % 1e-10 < 3.33e-11)

    run = spin(scheme)
    run.evolve(3e-10, B=lambda t: (wave(t), 0, 0), **steps)
    edges = [3.33e-11, 1e-10, 1.333e-10, 2e-10, 2.333e-10]
    assert tilt(run.table) == pytest.approx(by_ode(wave, edges, 3e-10), rel=1e-2)
    assert run.counts["rejected_steps"] < 15
    assert run.table["Bx"].tolist() == wave(run.table["t"]).tolist()
    if "dt" in steps or "record_every" in steps:
        assert np.ptp(np.diff(run.table["t"])) < 1e-24


def test_the_steps_land_on_the_jumps():
    run = spin()
    run.evolve(STAGE, B=lambda t: (0.1 * (t > 1e-10) * (t < 1.1e-10), 0, 0))
    assert {1e-10, 1.1e-10} <= set(run.table["t"])
    assert np.sum(run.table["t"] <= 1e-10) < 5


@pytest.mark.parametrize(
    "field",
    [
        lambda x, t: (box(t) * (abs(x - 137) < 0.5), 0, 0),
        lambda x, t: (np.where(abs(x - 137) < 0.5, 0.1, 0) if CENTRE <= t < CENTRE + WIDTH else 0, 0, 0),
        lambda x, t: (box(t) * np.sign(150 - x), 0, 0),
    ],
    ids=["one node", "one node with if", "no mean"],
)
def test_a_pulse_on_a_part_of_the_body(field):
    run = Simulation(fe_ll.box_mesh([0], [300], [300]), Magnet(Material(8e5, 0.0, 0.01, Ku=4e4), unit=NM), (0, 0, 1))
    run.evolve(STAGE, B=field)
    assert complex(*run.snapshot().m[137, :2]) == pytest.approx(by_ode(box), rel=1e-2)


@pytest.mark.parametrize(
    ("term", "pulse"),
    [
        (fe_ll.Zeeman(lambda t: (gaussian(t), 0, 0)), gaussian),
        (
            fe_ll.EnergyDensity(lambda m, p: -p.Ms * m[0] * 0.1 * ufl.exp(-(((p.t - CENTRE) / WIDTH * 2) ** 2))),
            gaussian,
        ),
        (
            fe_ll.EnergyDensity(
                lambda m, p: (
                    ufl.conditional(abs(p.t - CENTRE - WIDTH / 2) < WIDTH / 2, -0.1 * p.Ms * m[0], 0)
                    * ufl.conditional(p.x[0] > -1, 1, 0)
                )
            ),
            box,
        ),
    ],
    ids=["zeeman", "density", "density with x"],
)
@pytest.mark.slow
def test_a_pulse_in_a_term(term, pulse):
    run = Simulation(SPIN, Magnet(MATERIAL, [fe_ll.Exchange(), fe_ll.UniaxialAnisotropy(), term], NM), (0, 0, 1))
    run.evolve(STAGE)
    assert tilt(run.table) == pytest.approx(by_ode(pulse), rel=1e-2)


@pytest.mark.parametrize("width", [1e-3, 1e-6])
def test_a_jump_in_the_force(width):
    """The narrower pulse would fit between two samples, but the first lies on it."""
    start = 7 if width > 1e-6 else 0
    model = fe_ll.LandauLifshitz(0.0, 1.0, lambda t: (0.3 / width * (t >= start) * (t < start + width), 0, 0))
    run = Simulation(ring(4), model, (0, 0, 1))
    run.evolve(10.0)
    assert run.table["mx"][-1] == pytest.approx(np.tanh(0.3), rel=1e-2)


def test_short_stages_take_the_steps_of_a_long_one():
    def field(t):
        return 0.01 * np.sin(2e10 * t), 0, 0

    whole, parts = spin(), spin()
    whole.evolve(STAGE / 2, B=field)
    for _ in range(10):
        parts.evolve(STAGE / 20, B=field)
    assert parts.counts["steps"] < 1.1 * whole.counts["steps"] < 300
    assert tilt(parts.table) == pytest.approx(by_ode(lambda t: field(t)[0], (), STAGE / 2), rel=1e-2)


def test_a_fixed_step_that_cannot_follow_the_drive_is_named():
    with pytest.warns(fe_ll.InputWarning, match="faster than steps of dt"):
        spin().evolve(STAGE, 5e-12, B=lambda t: (gaussian(t), 0, 0))


@pytest.mark.parametrize(
    ("text", "rows", "message"),
    [
        ("sin(1e11 * (t - 1e-10)) / (1e11 * (t - 1e-10))", "", "sinc"),
        ("sin(1e11 * (t - 1.234e-10)) / (1e11 * (t - 1.234e-10))", "record_every = 2e-13", "sinc"),
        ("sin(1e11 * t) / (1e11 * t)", "", "sinc"),
        ("sqrt(1 - t / 7.77e-10)", "", "not finite at t = 7.7"),
        ("1e-15 / (t - 1.23456789e-10)", "", "grows without bound at t = 1.23457e-10"),
    ],
)
def test_a_drive_that_is_not_finite_is_refused_before_any_step(cli, tmp_path, text, rows, message):
    status, _, error = cli("run", written(tmp_path, RUN_FILE + f'B = ["{text}", 0, 0]\n{rows}'))
    assert (status, message in error, (tmp_path / "case.out").exists()) == (2, True, False), error


def test_python_division_by_zero_is_refused_too():
    with pytest.raises(fe_ll.InputError, match="sinc"):
        spin().evolve(STAGE, B=lambda t: (math.sin(1e11 * (t - 1e-10)) / (1e11 * (t - 1e-10)), 0, 0))
