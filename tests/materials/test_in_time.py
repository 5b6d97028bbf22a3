"""Parameters that vary in time."""

import numpy as np
import pytest
from cases import written
from magnets import MS, A, texture
from scipy.integrate import solve_ivp
from support import GAMMA, NM, SPIN, assert_promise, rates

import fe_ll
from fe_ll import Magnet, Material, Simulation

START = np.array([0.48, 0.6, 0.64])
BRICK = fe_ll.box_mesh([0, 0, 0], [12, 9, 6], [4, 3, 2], ["y"], regions={"odd": "x < 3 and z > 3"})


def spin(scheme=None, **keys):
    return Simulation(SPIN, Magnet(Material(MS, A, **keys), unit=NM), START, scheme)


def by_scipy(field, alpha, duration, max_step=np.inf):
    def rate(t, m):
        torque = np.cross(m, field(m, t))
        return -GAMMA / (1 + alpha(t) ** 2) * (torque + alpha(t) * np.cross(m, torque))

    return solve_ivp(rate, (0, duration), START, "DOP853", rtol=1e-11, atol=1e-12, max_step=max_step).y[:, -1]


def last_m(sim):
    return np.array([sim.table[name][-1] for name in ("mx", "my", "mz")])


def test_a_pulse_in_ku_follows_the_ode_and_its_work_is_counted():
    def Ku(t):
        return 1e5 * (1 - 1.5 * np.exp(-(((t - 1e-10) / 2e-11) ** 2)))

    sim = spin(alpha=0.02, Ku="1e5 * (1 - 1.5*exp(-((t - 1e-10)/2e-11)^2))")
    sim.evolve(2e-10, B=(0.05, 0, 0))
    expected = by_scipy(lambda m, t: np.array([0.05, 0, 2 * Ku(t) / MS * m[2]]), lambda t: 0.02, 2e-10)
    assert last_m(sim) == pytest.approx(expected, abs=1e-3)
    table = sim.table
    assert table["E_anisotropy"] / NM == pytest.approx(Ku(table["t"]) * (1 - table["mz"] ** 2))
    assert np.diff(table["energy"]).max() > 0
    assert sim.counts["redone_steps"] == 0


@pytest.mark.parametrize("pulse", ["exp(-((t - 7e-10)/1e-13)^2) / sqrt(pi)", "(abs(t - 7e-10) < 5e-14)"])
def test_a_short_pulse_in_a_long_rest_is_found(pulse):
    sim = spin(alpha=0, Ku=f"1e6 * {pulse}")
    sim.evolve(1e-9)
    angle = np.arctan2(*last_m(sim)[1::-1]) - np.arctan2(START[1], START[0])
    assert angle == pytest.approx(GAMMA * 2e6 / MS * START[2] * 1e-13, rel=5e-3)


def test_a_pulse_in_one_cell_of_a_large_body_is_found():
    film = fe_ll.box_mesh([0, 0], [120, 120], [60, 60])
    Ku = "1e6 * (abs(t - 7e-10) < 5e-14) * (50 < x < 52 and 70 < y < 72)"
    sim = Simulation(film, Magnet(Material(MS, 0.0, 0, Ku=Ku), unit=NM, demag=False), START)
    sim.evolve(1e-9)
    turned = np.cross(START, last_m(sim))[2] / (1 - START[2] ** 2)
    assert turned == pytest.approx(GAMMA * 2e6 / MS * START[2] * 1e-13 / 3600, rel=0.01)


def swinging(t):
    return 0.5 + 0.45 * np.sin(2e11 * t)


@pytest.mark.parametrize(
    ("scheme", "order"), [("bdf1", 1), ("bdf2", 2), ("cn", 2), ("gauss-seidel-midpoint", 2), ("bdf3", 3)]
)
def test_each_scheme_keeps_its_order_with_damping_and_an_axis_in_time(scheme, order):
    def axis(t):
        return np.array([np.cos(1e11 * t), 0 * t, np.sin(1e11 * t)])

    expected = by_scipy(lambda m, t: (0, 0, 0.3) + 2e5 / MS * (m @ axis(t)) * axis(t), swinging, 3e-11)
    errors = []
    for steps in (100, 200):
        sim = spin(scheme, alpha=swinging, Ku=1e5, Ku_axis=axis)
        sim.evolve(3e-11, 3e-11 / steps, B=(0, 0, 0.3))
        errors.append(np.linalg.norm(last_m(sim) - expected))
    assert rates(errors) == pytest.approx(order, abs=0.15)


def test_damping_that_is_switched_on_does_no_work():
    sim = spin(alpha="0.5 * (5e-11 < t < 5.5e-11)")
    sim.evolve(1e-10, B=(0, 0, 0.3))
    assert_promise(sim)
    growth = GAMMA * 0.3 * 0.5 / 1.25 * 5e-12
    assert last_m(sim)[2] == pytest.approx(np.tanh(np.arctanh(START[2]) + growth), abs=1e-3)


def test_noise_has_the_damping_of_its_own_time():
    film = fe_ll.box_mesh([0, 0], [80, 80], [20, 20])
    magnet = Magnet(Material(MS, 0.0, "0.2 * (t > 1e-12)"), unit=NM, thickness=4, demag=False)
    sim = Simulation(film, magnet, (0, 0, 1))
    sim.evolve(2e-12, temperature=300, seed=1, record_every=1e-12)
    # A free spin diffuses: its mean falls as exp(−t/τ), with 1/τ = 2αγ k_BT/((1 + α²) Ms V).
    rate = 2 * 0.2 * GAMMA * 1.380649e-23 * 300 / (1.04 * MS * 80 * 80 * 4 * NM**3 / 441)
    assert sim.table["mz"][1] == 1
    assert 1 - sim.table["mz"][2] == pytest.approx(rate * 1e-12, rel=0.15)


def every_parameter(t):
    """With `t` the time's own name, or a number in its place."""
    rise = f"(1 + 0.5*sin(1e12*{t} + x/5))"
    return {
        "alpha": f"0.1 * {rise}",
        "Ku": f"1e5 * (1 + 2e11*{t})",
        "Ku2": f"2e4 * {rise}",
        "Ku_axis": [1, f"1e12*{t}", "z"],
        "Kc": f"3e4 * {rise}",
        "Kc2": "1e4 * (1 + y)",
        "Kc_axes": [[f"cos(1e11*{t})", f"sin(1e11*{t})", 0], [0, 0, 1]],
        "anisotropy": [{"Ku": f"2e4 * {rise}", "axis": [1, 1, f"1e12*{t}"]}, {"Ku": 1e4, "axis": [0, 1, 0]}],
        "strain": [f"1e-3 * {rise}", 0, "1e-4 * y", 2e-4, f"1e8 * {t}", 0],
        "B1": f"-8e6 * (1 + 1e11*{t})",
        "B2": 5e6,
        "D_bulk": f"1e-3 * {rise}",
        "D_interface": f"1e9 * {t}",
        "D_tensor": [[f"1e-3 * {rise}", 2e-4, 0], [0, -1e-3, f"1e8 * {t}"], [3e-4, 0, "1e-4 * x"]],
        "regions": {"odd": {"Ms": 1.1e6, "Ku": -2e5, "D_interface": f"-2e-3 * {rise}"}},
        "grains": {"size": 6, "axes": "random", "spread": {"Ku": 0.2, "D_tensor": 0.1, "alpha": 0.3}},
    }


def own_term(m, p):
    return p.Ku * m[0] ** 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
def test_at_any_time_each_term_is_what_firedrake_assembles_from_that_times_values():
    kinds = (fe_ll.Exchange, fe_ll.UniaxialAnisotropy, fe_ll.CubicAnisotropy, fe_ll.Magnetoelastic)
    kinds += (fe_ll.BulkDMI, fe_ll.InterfacialDMI, fe_ll.TensorDMI)
    fields = ["B_anisotropy", "B_strain", "B_dmi", "B_custom", "energy_density"]

    def simulation(t, m):
        terms = [*(kind() for kind in kinds), fe_ll.EnergyDensity(own_term)]
        return Simulation(BRICK, Magnet(Material(MS, A, **every_parameter(t)), terms, NM), m, fields=fields)

    moving = simulation("t", texture)
    moving.evolve(3e-13, 1e-13)
    frozen = simulation(moving.t, moving.snapshot())
    for name in ("E_anisotropy", "E_strain", "E_dmi", "E_custom"):
        assert moving.table[name][-1] == pytest.approx(frozen.table[name][0], rel=1e-10, abs=0)
    found, expected = (sim.snapshot().fields for sim in (moving, frozen))
    for name in fields:
        assert found[name] == pytest.approx(expected[name], abs=1e-10 * np.abs(expected[name]).max())


def test_a_stage_in_which_no_time_passes_takes_the_present_values():
    sim = spin(alpha=0.1, Ku="1e5 * (1 + 1e12 * t)")
    sim.evolve(1e-12)
    sim.relax(1e-8)
    assert sim.modes(1).frequency[0] == pytest.approx(GAMMA * 4e5 / MS / (2 * np.pi) / 1.01, rel=1e-5)


@pytest.mark.parametrize("name", ["Ms", "A", "gamma0", "conductivity"])
def test_what_cannot_vary_is_refused_with_the_remedy(name):
    for value in ("1e5 * (1 + t)", lambda t: 1e5):
        with pytest.raises(fe_ll.InputError, match=f"{name} may .* not on the time.* each stage its own material"):
            Material(**{"Ms": MS, "A": A, name: value})


def test_a_value_that_goes_wrong_later():
    with pytest.raises(fe_ll.InputError, match="Ku is not finite at t"):
        spin(alpha=0.1, Ku="1e5 * sqrt(1 - 1e11*t)").evolve(2e-11)
    sim = spin(alpha="0.1 - 1e10*t", Ku=1e5)
    with pytest.raises(fe_ll.ComputationError, match="alpha must be at least 0.* at t ="):
        sim.evolve(2e-11)
    assert 0.5e-11 < sim.t <= 1e-11


def test_a_run_file_resumes_in_the_middle_of_a_pulse(cli, tmp_path):
    text = """
        mesh = { lower = [0], upper = [8], cells = [4], unit = 1e-9 }
        initial.m = [1, "x / 8", 1]
        [material]
        Ms = 8e5
        A = 1.3e-11
        alpha = "0.1 + 1e10 * t"
        B1 = -8e6
        strain = ["1e-2 * sin(x - 1e12 * t)", 0, 0, 0, 0, 0]
        [[stage]]
        kind = "evolve"
        dt = 1e-13
        duration = 4e-12
    """
    assert cli("run", written(tmp_path, text, "whole.toml"))[0] == 0
    assert cli("run", written(tmp_path, text.replace("4e-12", "2e-12")))[0] == 0
    assert cli("run", written(tmp_path, text), "--resume")[0] == 0
    assert (tmp_path / "case.out" / "table.csv").read_text() == (tmp_path / "whole.out" / "table.csv").read_text()
