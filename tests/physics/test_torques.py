"""Spin torques, and the path of a current."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import GAMMA, MU0, NM, SPIN, geometry, rates

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, A = 8e5, 1.3e-11
HBAR_OVER_E, MAGNETON_OVER_E = 6.582119569e-16, 5.7883818060e-5
START = np.array([0.6, 0.0, 0.8])


def spin(alpha=0.1, m0=START, scheme=None, **values):
    return Simulation(SPIN, Magnet(Material(MS, A, alpha, **values), unit=NM), m0, scheme)


def by_ode(field, duration, alpha=0.1, **options):
    def rate(t, m):
        torque = np.cross(m, field(m, t))
        return -GAMMA / (1 + alpha**2) * (torque + alpha * np.cross(m, torque))

    return solve_ivp(rate, (0, duration), START, "DOP853", rtol=1e-12, atol=1e-13, **options).y[:, -1]


def current_for(u, xi):
    return -u * MS * (1 + xi**2) / MAGNETON_OVER_E


@pytest.mark.parametrize(("alpha", "xi"), [(0.1, 0.1), (0.3, 0.0), (0.2, 0.6)])
def test_a_wall_moves_as_its_closed_form_says(alpha, xi):
    model = Magnet(Material(MS, A, alpha, Ku=5e5), unit=NM)
    run = Simulation(fe_ll.box_mesh([-50], [80], [104]), model, {"preset": "wall", "centre": [0]})
    run.relax(saddle="stay")
    before = run.table["mz"][-1]
    run.evolve(2e-10, zhang_li={"j": [current_for(100, xi), 0, 0], "xi": xi})
    speed = (run.table["mz"][-1] - before) * 65 * NM / 2e-10
    assert speed == pytest.approx(100 * (1 + alpha * xi) / (1 + alpha**2), rel=0.002)
    assert run.counts["redone_steps"] == 0


def test_a_skyrmion_moves_with_the_spin_current():
    model = Magnet(Material(MS, A, 0.2, Ku=4e5, D_interface=2.4e-3), unit=NM, demag=False)
    mesh = fe_ll.box_mesh([0, 0], [72, 72], [48, 48], ["x", "y"])
    run = Simulation(mesh, model, {"preset": "skyrmion", "radius": 10}, columns=["centre"])
    run.relax(saddle="stay")
    run.evolve(1e-10, zhang_li={"j": current_for(np.array([120, -90, 0]), 0.2), "xi": 0.2})
    moved = [
        run.table[f"centre_{axis}"][-1] - run.table[f"centre_{axis}"][run.table["stage"] == 1][-1] for axis in "xy"
    ]
    assert moved == pytest.approx([12, -9], abs=0.005 * 15)


@pytest.mark.parametrize(("share", "grows"), [(0.99, False), (1.01, True)])
def test_the_critical_current(share, grows):
    run = spin(0.01, (1e-3, 0, 1), Ku=2e5)
    run.evolve(1e-9, slonczewski={"j": -share * 4.862e10, "p": [0, 0, 1], "P": 0.5, "thickness": 2e-9})
    tilt = np.hypot(run.table["mx"][-1], run.table["my"][-1]) / 1e-3
    assert np.log(tilt) == pytest.approx((share - 1) * 0.01 * GAMMA * 0.5 * 1e-9, rel=0.3)
    assert (tilt > 1) == grows


@pytest.mark.parametrize("name", ["auto", "bdf1", "bdf3", "cn", "gauss-seidel-midpoint"])
def test_torques_add_up_and_keep_each_schemes_order(name):
    p, size = np.array([0, 0.6, -0.8]), HBAR_OVER_E * 1e12 / (MS * 2e-9)

    def field(m, t):
        efficiency = 0.7 * 4 / (5 + 3 * m @ p)
        across = np.cross(m, (0, 1, 0)) * 0.3 - 0.2 * np.array([0, 1, 0])
        return size * (efficiency * np.cross(m, p) + 0.1 * p) * np.cos(1e11 * t) + size / 2 * across + (0, 0, 0.1)

    drives = {
        "slonczewski": {
            "j": "1e12 * cos(1e11 * t)",
            "p": 5 * p,
            "P": 0.7,
            "Lambda": 2,
            "eps_prime": 0.1,
            "thickness": 2e-9,
        },
        "spin_orbit": {"j": 1e12, "p": [0, 1, 0], "theta_dl": 0.3, "theta_fl": -0.2, "thickness": 2e-9},
    }
    errors = []
    for steps in (100, 200, 400):
        (run := spin(scheme=name)).evolve(4e-11, 4e-11 / steps, B=(0, 0, 0.1), **drives)
        errors.append(np.abs(run.snapshot().m - by_ode(field, 4e-11)).max())
    assert rates(errors) == pytest.approx(fe_ll.Scheme(name).order, abs=0.25)


@pytest.mark.parametrize("angles", [(0.2, 0), (0, 0.2), (-0.1, 0.3)])
def test_the_signs_of_the_spin_orbit_terms(angles):
    run, p, size = spin(), np.array([0, 1, 0]), HBAR_OVER_E * 5e11 / (2 * MS * 1e-9)
    run.evolve(1e-10, spin_orbit={"j": 5e11, "p": p, "theta_dl": angles[0], "theta_fl": angles[1], "thickness": 1e-9})
    expected = by_ode(lambda m, t: size * (angles[0] * np.cross(m, p) + angles[1] * p), 1e-10)
    assert run.snapshot().m[0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("pulse", ["(abs(t - 7e-10) < 1e-12)", "exp(-((t - 7e-10) / 1.1283792e-12)**2)"])
def test_a_short_pulse_of_current_is_found(pulse):
    run = spin(0.0, (1, 0, 0))
    run.evolve(1e-9, slonczewski={"j": f"1e12 * {pulse}", "p": [0, 0, 1], "thickness": 1e-9})
    assert run.table["mz"][-1] == pytest.approx(np.tanh(GAMMA * HBAR_OVER_E * 1e12 / (2 * MS * 1e-9) * 2e-12), rel=5e-3)


def test_a_torque_of_your_own_acts_in_its_region():
    class Pump(fe_ll.Torque):
        region = "end"

        def prepare(self, site):
            strength = site.scalar("strength", lambda t: 0.1 * (t > 5e-11))
            return lambda m, t: (site.share * strength(t))[:, None] * np.cross(m, (0, 0, 1))

    mesh = fe_ll.box_mesh([0], [4], [4], regions={"end": "x > 2"})
    run = Simulation(mesh, Magnet(Material(MS, 0, 0.0), unit=NM), (1, 0, 0))
    run.evolve(1e-10, torques=Pump())
    assert run.snapshot().m[:, 2] == pytest.approx(np.tanh(GAMMA * 5e-12 * np.array([0, 0, 0.5, 1, 1])), abs=2e-3)


def test_the_law_counts_the_work_of_a_torque():
    """Driven round a cone at a fixed energy, the spin needs no shift, though it dissipates all the time."""
    run = spin(0.05, (1, 0, 0.5), Ku=-3e5)
    run.evolve(2e-9, 2e-13, slonczewski={"j": 2e10, "p": [0, 0, 1], "thickness": 1e-9}, record_every=1e-10)
    assert run.table["mz"][-1] == pytest.approx(HBAR_OVER_E * 2e10 / (2e-9 * 0.05 * 6e5), rel=2e-3)
    assert run.counts["redone_steps"] == 0


@pytest.mark.slow
def test_mumax3s_slonczewski_case():
    material = Material(MS, A, 0.01)
    run = Simulation(fe_ll.box_mesh([0, 0], [160, 80], [40, 20]), Magnet(material, unit=NM, thickness=5), (1, 0.1, 0))
    p = np.cos(np.radians(20)), np.sin(np.radians(20)), 0
    run.evolve(
        1e-9, slonczewski={"j": -4.6875e11, "p": p, "P": 0.5669, "Lambda": 2, "eps_prime": 1}, record_every=1e-10
    )
    assert [run.table[f"m{axis}"][-1] for axis in "xyz"] == pytest.approx([-0.953, -0.280, 0.005], abs=0.02)


def conductor(mesh, thickness=None, columns=(), probes=(), **values):
    model = Magnet(Material(MS, A, 0.1, **values), unit=NM, demag=False, thickness=thickness)
    return Simulation(mesh, model, (1, 0, 0), columns=columns, probes=probes)


def test_a_bar_of_two_metals_one_of_which_is_no_magnet():
    mesh = fe_ll.box_mesh([0, 0, 0], [40, 10, 4], [8, 2, 4], regions={"under": "z < 3"})
    run = conductor(mesh, conductivity=2e6, regions={"under": {"Ms": 0, "conductivity": 6e6}})
    run.evolve(1e-13, current={"source": "x < 0.01", "drain": 2, "I": "1e-5 * (1 + 1e13 * t)"})
    assert run.table["resistance"][-1] == pytest.approx(40 / (10 * (2e6 + 18e6) * NM))
    assert run.table["I"][-1] == pytest.approx(2e-5)
    assert run.field("current_density").dat.data_ro * 1e-11 == pytest.approx(np.tile([2, 0, 0], (54, 1)), abs=1e-9)


def test_a_bent_strip(tmp_path):
    source = """Disk(1) = {0, 0, 0, 30}; Disk(2) = {0, 0, 0, 10}; Rectangle(3) = {0, 0, 0, 40, 40};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
    BooleanIntersection{Surface{4}; Delete;}{Surface{3}; Delete;}"""
    run = conductor(geometry(tmp_path, source, 1.2), 2, conductivity=5e6)
    run.evolve(1e-13, current={"source": "y < 1e-6", "drain": "x < 1e-6", "I": 1e-4})
    assert run.table["resistance"][-1] == pytest.approx(np.pi / 2 / (5e6 * 2 * NM * np.log(3)), rel=0.003)


@pytest.mark.slow
def test_the_oersted_field_of_a_wire(tmp_path):
    mesh = geometry(tmp_path, "Cylinder(1) = {0, 0, -100, 0, 0, 200, 5};", 1.5)
    run = conductor(mesh, probes=[[20, 0, 0]])
    run.evolve(1e-14, 1e-14, current={"source": "z < -99.9", "drain": "z > 99.9", "I": 1e-3, "oersted": True})
    assert "resistance" not in run.table
    assert run.table["probe1_By"][-1] == pytest.approx(MU0 * 1e-3 / (2 * np.pi * 20 * NM) / np.hypot(1, 0.2), rel=0.01)
    points, field = mesh.points, run.field("B_oersted").dat.data_ro
    inside = (np.abs(points[:, 2]) < 20) & (np.hypot(*points.T[:2]) < 4.5)
    expected = MU0 * 1e-3 / (2 * mesh.measure / 200 * NM) * np.cross((0, 0, 1), points[inside])
    assert np.abs(field[inside] - expected).max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize("kind", ["zhang_li", "slonczewski", "spin_orbit"])
def test_a_current_drives_each_torque_as_its_density_would(kind):
    is_upright = kind == "slonczewski"
    keys, explicit = {
        "zhang_li": ({"xi": 0.2}, {"j": [1e12, 0, 0]}),
        "slonczewski": ({"p": [0, 1, 0]}, {"j": 1e12}),
        "spin_orbit": ({"theta_dl": 0.3}, {"j": 1e12, "p": [0, 1, 0]}),
    }[kind]
    current = {"source": 1 + 4 * is_upright, "drain": 2 + 4 * is_upright, "I": (300 if is_upright else 20) * 1e-6}
    first = conductor(fe_ll.box_mesh([0, 0, 0], [30, 10, 2], [10, 2, 1]))
    first.m = lambda x: (np.cos(x / 9), 0, np.sin(x / 9))
    second, third = first.fork(), first.fork()
    first.evolve(1e-12, 1e-13, **{kind: keys | explicit})
    second.evolve(1e-12, 1e-13, current=current, **{kind: keys})
    third.evolve(1e-12, 1e-13)
    assert first.distance(second.snapshot()).max < 1e-6 * first.distance(third.snapshot()).max


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"zhang_li": {"xi": 0.1}}, "needs j, or a current"),
        ({"zhang_li": {"j": [1, 0, 0], "beta": 0.1}}, "unknown key 'beta'"),
        ({"zhang_li": {"j": [1, 0, 0], "P": 57}}, "polarisation"),
        ({"zhang_li": {"j": [1, 0, 0], "region": "gap"}}, "Ms = 0"),
        ({"slonczewski": {"j": 1}}, "needs the key 'p'"),
        ({"slonczewski": {"j": 1, "p": [0, 0, 0]}}, "no direction"),
        ({"slonczewski": {"j": 1, "p": [0, 0, 1], "thickness": 2}}, "metres"),
        ({"spin_orbit": {"j": 1, "p": [0, 1, 0]}}, "theta_dl"),
        ({"current": {"source": "x < -1", "drain": 2, "I": 1}}, "matches no face"),
        ({"current": {"source": 1, "drain": 3, "I": 1}}, "touch"),
        ({"current": {"source": 1, "drain": 2, "I": "x"}}, "not on the place"),
        ({"current": {"source": 1, "drain": 2, "I": 1}}, "no conductor leads"),
        ({"temperature": -1}, "kelvin"),
        ({"temperature": "300 - 1e15 * t"}, "kelvin"),
        ({"temperature": 300, "tolerance": 1e-3}, "bias"),
        ({"seed": 1}, "needs a temperature"),
    ],
)
def test_what_is_refused(keys, message):
    mesh = fe_ll.box_mesh([0, 0, 0], [3, 1, 1], [3, 1, 1], regions={"gap": "1 < x < 2"})
    with pytest.raises(InputError, match=message):
        conductor(mesh, conductivity=1e6, regions={"gap": {"Ms": 0, "conductivity": 0}}).evolve(1e-12, **keys)
