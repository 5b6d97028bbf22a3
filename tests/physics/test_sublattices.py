"""Antiferromagnets and ferrimagnets, against closed forms and two coupled macrospins."""

import firedrake as fd
import numpy as np
import pytest
from cases import written
from scipy.integrate import solve_ivp
from support import GAMMA, MU0, NM, TWO_PI, assert_promise, prism_factor, rates, spectral_lines

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation
from fe_ll.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
HBAR, CHARGE, BOLTZMANN = 1.054571817e-34, 1.602176634e-19, 1.380649e-23
MS, KU, J = 4e5, 1e5, -1e7
FLOP = np.sqrt(2 * KU / MS * (2 * -J / MS + 2 * KU / MS))  # tesla
RING = fe_ll.box_mesh([0], [4], [2], ["x"])
CUBE = fe_ll.box_mesh([0, 0, 0], [6, 6, 6], [3, 3, 3], regions={"low": "z < 2", "high": "z > 2"})
FERRI = {"J": J, "A12": -2e-12, "Ms": 4e5, "gamma0": 2e5}
FERRI_WAVES = [83.389e9, 244.266e9]  # at 100 rad/µm and 0.2 T, from the two linearised equations


def magnet(alpha=0.1, demag=False, thickness=None, Ms=MS, A=1e-11, sublattice=None, **values):
    material = Material(Ms, A, alpha, **{"Ku": KU} | values, sublattice={"J": J} | (sublattice or {}))
    return Magnet(material, unit=NM, demag=demag, thickness=thickness)


def neel(run):
    state = run.snapshot()
    return (state.m - state.m2) / 2


def texture(x, y, z):
    return np.cos(x / 3), np.sin(x / 3 + y / 4), 0.5 + np.sin(z / 3)


def test_the_resonance_splits_in_a_field():
    found = Simulation(RING, magnet(0.0), (0, 0, 1)).modes(2, B=(0, 0, 1)).frequency
    assert found == pytest.approx(GAMMA * (FLOP + np.array([-1, 1])) / TWO_PI, rel=1e-6)


def test_the_resonance_in_a_ring_down():
    run = Simulation(RING, magnet(1e-3), {"m": (0.01, 0, 1), "m2": (0, 0, -1)})
    run.evolve(5e-11, B=(0, 0, 1), record_every=2.5e-13)
    lines = fe_ll.spectrum(run).peaks["frequency"]
    assert sorted(lines[:2]) == pytest.approx(GAMMA * (FLOP + np.array([-1, 1])) / TWO_PI, rel=5e-3)
    assert_promise(run)


def test_the_collinear_state_gives_way():
    run = Simulation(RING, magnet(), (0, 0, 1))
    run.sweep((0, 0, 4.5), (0, 0, 5.5), 2, refine=5e-3)
    flopped = run.table["Bz"][np.abs(run.table["nz"]) < 0.5]
    assert flopped.min() == pytest.approx(FLOP, rel=2e-3)
    # Both spins then lean towards the field, against exchange and with their anisotropy.
    assert run.table["mz"][-1] == pytest.approx(5.5 / (2 * -J / MS - 2 * KU / MS), rel=1e-4)


@pytest.mark.parametrize("k", [(1e8, 0, 0), (0, 1e8, 0)], ids=["along a period", "across the mesh"])
def test_a_ferrimagnets_waves(k):
    run = Simulation(fe_ll.box_mesh([0], [1], [2], ["x"]), magnet(0.0, Ms=6e5, A=5e-12, sublattice=FERRI), (0, 0, 1))
    assert run.dispersion(k, k, 1, 2, B=(0, 0, 0.2)).frequency[0] == pytest.approx(FERRI_WAVES, rel=1e-4)


def test_a_ferrimagnets_waves_in_a_ring_down():
    ring = fe_ll.box_mesh([0], [TWO_PI * 10], [64], ["x"])
    start = {"m": ("0.01 * cos(x / 10)", 0, 1), "m2": (0, 0, -1)}
    columns = {"wave": lambda sim: sim.snapshot().m[0, 0]}
    run = Simulation(ring, magnet(1e-3, Ms=6e5, A=5e-12, sublattice=FERRI), start, columns=columns)
    run.evolve(5e-11, B=(0, 0, 0.2), record_every=2.5e-13)
    lines = np.abs(spectral_lines(run.table["wave"], 2.5e-13, 4).imag) / TWO_PI
    assert [lines.min(), lines.max()] == pytest.approx(FERRI_WAVES, rel=5e-3)


def test_waves_with_the_stray_field_are_those_of_a_longer_cell():
    model = magnet(0.0, demag=True, thickness=2, Ms=9e5, Ku=6e5, sublattice={"Ms": 2e5, "J": -3e6, "A12": -4e-12})

    def film(periods):
        return Simulation(fe_ll.box_mesh([0, 0], [4 * periods, 4], [2 * periods, 2], ["x", "y"]), model, (0, 0, 1))

    k = (TWO_PI / 32e-9, 0, 0)
    assert film(1).dispersion(k, k, 1, 1).frequency[0, 0] == pytest.approx(film(8).modes(3).frequency[1], rel=1e-3)


def driven_wall(**keys):
    model = magnet(Ku=6.4e4, D_interface=1.1e-4, sublattice={"J": -4.9e8, "A12": -5e-12})
    start = {"preset": "wall", "through": (1, 0, 0), "centre": [200]}
    run = Simulation(fe_ll.box_mesh([0], [512], [256]), model, start, columns=["centre"], **keys)
    run.relax()
    return run


@pytest.mark.parametrize("follow", [None, "x"])
def test_a_walls_width_and_speed(follow):
    run = driven_wall()
    width = np.sqrt((2 * 1e-11 + 5e-12) / (2 * 6.4e4))
    assert np.trapezoid(1 - neel(run)[:, 2] ** 2, dx=2 * NM) / 2 == pytest.approx(width, rel=2e-3)
    torque = {"j": 1e12, "p": (0, 1, 0), "theta_dl": 0.044, "thickness": 2e-9}
    run.evolve(2e-10, spin_orbit=torque, record_every=5e-11, follow=follow)
    field = HBAR * 0.044 * 1e12 / (2 * CHARGE * MS * 2e-9)
    speed = (run.table["centre_x"][-1] - run.table["centre_x"][-4]) * NM / 1.5e-10
    assert speed == pytest.approx(np.pi * GAMMA * width * field / 0.2, rel=5e-3)


def test_a_strong_parallel_coupling_makes_one_ferromagnet():
    mesh = fe_ll.box_mesh([0, 0], [20, 10], [8, 4])
    second = {"J": 1e11, "A12": 4e-12, "Ms": 2e5, "A": 5e-12, "Ku": 3e4}
    two = Simulation(mesh, magnet(demag=True, thickness=2, sublattice=second), texture)
    one = Simulation(mesh, Magnet(Material(6e5, 1.9e-11, 0.1, Ku=1.3e5), unit=NM, thickness=2), texture)
    for run, theta in ((two, 0.1), (one, 0.2)):
        run.evolve(4e-12, 2e-14, B=(0.1, 0, 0), spin_orbit={"j": 3e12, "p": (0, 1, 0), "theta_dl": theta})
    assert np.abs(one.snapshot().m - Simulation(mesh, fe_ll.LandauLifshitz(), texture).snapshot().m).max() > 0.3
    assert two.snapshot().m == pytest.approx(one.snapshot().m, abs=2e-3)
    assert two.snapshot().m2 == pytest.approx(one.snapshot().m, abs=2e-3)


@pytest.mark.parametrize("coupling", [-3e6, pytest.param(-1e8, marks=pytest.mark.slow)])
def test_noise_gives_two_kt_to_each_node(coupling):
    mesh = fe_ll.box_mesh([0, 0, 0], [12, 12, 12], [4, 4, 4], ["x", "y", "z"])
    run = Simulation(mesh, magnet(0.3, Ku=1e6, sublattice={"J": coupling, "A12": -5e-12}), (0, 0, 1))
    lowest = run.energy
    run.evolve(4e-11, temperature=3, seed=1)
    assert run.table["energy"][run.table["t"] > 5e-12].mean() - lowest == pytest.approx(
        2 * BOLTZMANN * 3 * 64, rel=0.03, abs=0
    )


def two_macrospins(duration):
    """A ferrimagnet whose sublattices differ in every parameter, by SciPy."""
    Ms, Ku, alpha, gamma = np.array([[6e5, 4e5], [KU, 3e4], [0.1, 0.3], [GAMMA, 2e5 / MU0]])[..., None]
    axes = np.array([[0, 0, 1], [0.6, 0, 0.8]])

    def rate(t, flat):
        m = flat.reshape(2, 3)
        field = (-2e6 * m[::-1] + 2 * Ku * (m * axes).sum(axis=1, keepdims=True) * axes) / Ms + [0.3, 0, 0]
        torque = np.cross(m, field)
        return (-gamma / (1 + alpha**2) * (torque + alpha * np.cross(m, torque))).ravel()

    return solve_ivp(rate, (0, duration), [0.6, 0, 0.8, 0, 0.6, -0.8], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]


@pytest.mark.parametrize(("scheme", "order"), [("bdf1", 1), ("bdf2", 2), ("cn", 2), ("bdf3", 3), ("bdf4", 4)])
def test_each_scheme_keeps_its_order(scheme, order):
    second = {"J": -2e6, "Ms": 4e5, "Ku": 3e4, "alpha": 0.3, "gamma0": 2e5, "Ku_axis": (0.6, 0, 0.8)}
    errors = []
    for steps in (100, 200):
        run = Simulation(RING, magnet(Ms=6e5, sublattice=second), {"m": (0.6, 0, 0.8), "m2": (0, 0.6, -0.8)}, scheme)
        run.evolve(3e-12, 3e-12 / steps, B=(0.3, 0, 0))
        assert_promise(run)
        state = run.snapshot()
        errors.append(np.abs(np.append(state.m[0], state.m2[0]) - two_macrospins(3e-12)).max())
    assert rates(errors) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("dt", [None, 1e-12])
def test_the_promise_from_a_random_state(dt):
    second = {"A12": -1.5e-11, "Ms": "3e5 + 2e4 * x"}
    start = {"preset": "random", "m2": lambda x, y, z: texture(z, x, y)}
    run = Simulation(CUBE, magnet(demag=True, D_bulk=1e-3, sublattice=second), start)
    run.evolve(1e-11 if dt else 1e-12, dt, B=(0, 1, 0))
    assert_promise(run)
    assert np.linalg.norm(run.snapshot().m2, axis=1) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("Ms2", [1e5, MS])
def test_the_stray_field_is_that_of_the_net_moment(Ms2):
    run = Simulation(CUBE, magnet(demag=True, sublattice={"Ms": Ms2}), (0, 0, 1))
    net = MS - Ms2
    expected = MU0 / 2 * net**2 * prism_factor(1, 1, 1) * (6 * NM) ** 3
    assert run.table["E_demag"][0] == pytest.approx(expected, rel=2e-3, abs=1e-35)
    dipole = MU0 * net * 6**3 / (2 * np.pi * 100**3)
    assert run.probe([3, 3, 103])[0] == pytest.approx([0, 0, dipole], rel=1e-3, abs=1e-12)
    assert [run.table["mz"][0], run.table["nz"][0]] == pytest.approx([net / (MS + Ms2), 1])


@pytest.mark.parametrize("is_only_in_its_region", [False, True])
def test_exchange_bias(is_only_in_its_region):
    """A soft layer on a hard antiferromagnet turns round at the field −J/(Ms t)."""
    mesh = fe_ll.box_mesh([0], [12], [12], regions={"hard": "x < 10", "soft": "x > 10"})
    regions = {"hard": {"Ku": 5e7}, "soft": {"Ms": 8e5, "A": 1e-10}}
    if is_only_in_its_region:
        regions["hard"]["sublattice"] = {"J": -1e8}
    else:
        regions["soft"]["sublattice"] = {"Ms": 0}
    material = Material(MS, 1e-11, regions=regions, sublattice=None if is_only_in_its_region else {"J": -1e8})
    interfaces = {"regions": ["hard", "soft"], "J": 1e-4}
    run = Simulation(mesh, Magnet(material, unit=NM), (0, 0, 1), interfaces=interfaces, columns=["regions"])
    bias = 1e-4 / (8e5 * 2e-9)
    for factor, mz in ((0.98, 1), (1.02, -1), (0.98, 1)):
        run.relax(1e-7, B=(0, 0, -factor * bias))
        assert [run.table["mz_soft"][-1], run.table["nz"][-1]] == pytest.approx([mz, 1], abs=1e-3)
    state = run.snapshot()
    assert not state.m2[state.points[:, 0] > 10].any()


def test_surfaces_and_pins_act_on_both():
    surfaces = [{"where": "z > 5.9", "Ks": 1e-3}, {"where": "x < 0.1", "pinned": True, "m": (0, 1, 0)}]
    run = Simulation(CUBE, magnet(), (1, 0, 0), surfaces=surfaces)
    assert run.table["E_surface"][0] == pytest.approx(2 * 1e-3 * 36e-18, abs=0, rel=1e-12)
    run.relax()
    assert neel(run)[CUBE.points[:, 0] == 0] == pytest.approx(np.tile([0, 1, 0], (16, 1)), abs=1e-15)


def test_a_dirichlet_condition_pins_both():
    functions = fd.VectorFunctionSpace(fe_ll.firedrake_mesh(CUBE), "CG", 1, dim=3)
    run = Simulation(CUBE, magnet(), (1, 0, 0), pinned=fd.DirichletBC(functions, (0, 1, 0), 1))
    run.relax()
    assert neel(run)[CUBE.points[:, 0] == 0] == pytest.approx(np.tile([0, 1, 0], (16, 1)), abs=1e-15)


def test_each_sublattice_has_its_own_parameters_in_place_and_time():
    second = {"Ku": "1e4 * x * (1 + t / 1e-12)", "J": "-1e6 * (1 + y)", "A12": -5e-12, "A": 2e-11}
    model = magnet(sublattice=second, regions={"low": {"Ku": 3e5, "sublattice": {"Ku": 0}}})
    run = Simulation(CUBE, model, {"m": (1, 0, 0), "m2": (-0.6, 0.8, 0)}, pinned=["low", "high"])
    run.evolve(1e-12, 5e-13)
    cell = 36e-27  # the volume for each nm of height
    assert run.table["E_sublattice"][0] == pytest.approx(-0.6 * 4e6 * 6 * cell, abs=0, rel=1e-12)
    expected = cell * (2 * 3e5 + 4 * KU + 4 * 3e4 * np.array([1, 1.5, 2]))
    assert run.table["E_anisotropy"] == pytest.approx(expected, abs=0, rel=1e-12)


def test_the_charge_and_the_centre_follow_the_neel_vector():
    start = {"preset": "skyrmion", "centre": (12, 17), "radius": 5}
    columns = ["topological_charge", "centre"]
    table = Simulation(fe_ll.box_mesh([0, 0], [30, 30], [30, 30]), magnet(), start, columns=columns).table
    assert [table[name][0] for name in ("topological_charge", "centre_x", "centre_y")] == pytest.approx(
        [-1, 12, 17], abs=0.02
    )


def test_an_adaptive_mesh_finds_the_walls_energy():
    model = magnet(sublattice={"A12": -5e-12})
    run = Simulation(fe_ll.box_mesh([0], [300], [6]), model, "wall", adapt={"tolerance": 1e-3})
    run.relax(saddle="stay")
    assert run.energy - J * 300 * NM == pytest.approx(4 * np.sqrt(2.5e-11 * 2 * KU), rel=2e-3)
    assert 20 < run.mesh.node_count < 200


def test_the_barrier_of_a_small_particle():
    run = Simulation(RING, magnet(), (0, 0, 1))
    assert run.barrier((0, 0, -1)).forward == pytest.approx(2 * KU * 4 * NM, rel=1e-6)


def test_a_state_comes_back_from_its_file(tmp_path):
    run = Simulation(CUBE, magnet(), {"m": texture, "m2": (0, 1, 0)}, fields=["B_anisotropy", "energy_density"])
    run.snapshot().save(tmp_path / "m.vtu")
    assert sorted(fe_ll.read_snapshot(tmp_path / "m.vtu").fields) == [
        *("B", "B_anisotropy", "B_anisotropy2", "energy_density", "m2")
    ]
    assert Simulation(CUBE, magnet(), tmp_path / "m.vtu").distance(run.snapshot()).max < 1e-15
    assert run.field("m2").dat.data_ro == pytest.approx(np.tile([0, 1, 0], (64, 1)))
    assert not run.field("B_anisotropy2").dat.data_ro.any()


CASE = """
mesh = { lower = [0, 0], upper = [20, 10], cells = [8, 4], unit = 1e-9, thickness = 2 }
initial = { preset = "wall", m2 = [0.2, 0.3, "tanh(x / 5 - 2)"] }
output = { fields = ["lambda"] }
stage = [{ kind = "evolve", duration = 4e-13, dt = 2e-14 }, { kind = "evolve", duration = 4e-13, dt = 2e-14 }]
[material]
Ms = 4e5
A = 1e-11
alpha = 0.1
Ku = 1e5
[material.sublattice]
J = -1e7
Ms = 3e5
"""


def test_a_run_file_resumes(tmp_path, capsys):
    def run(text, out, *flags):
        return main(["run", str(written(tmp_path, text)), "--quiet", "--out", str(tmp_path / out), *flags])

    assert run(CASE, "whole") == 0
    assert run(CASE.replace("4e-13, dt = 2e-14 }]", "2e-13, dt = 2e-14 }]"), "parts") == 0
    assert run(CASE.replace("J = -1e7", "J = -2e7"), "parts", "--resume") == 2
    assert "sublattice has changed" in capsys.readouterr().err
    assert run(CASE, "parts", "--resume") == 0
    whole, parts = (fe_ll.read_snapshot(tmp_path / name) for name in ("whole", "parts"))
    assert parts.m2 == pytest.approx(whole.m2, abs=1e-9)
    assert run(CASE + "[parameters]\nnx = 3", "other") == 2
    assert "Néel vector" in capsys.readouterr().err


def test_a_script_gets_both_sublattices_of_a_stage_that_it_passes_over(tmp_path):
    def states():
        run = Simulation(CUBE, magnet(), {"m": texture, "m2": (0, 1, 0)}, out=tmp_path, resume=True)
        for _ in range(2):
            run.evolve(1e-14, 5e-15)
            yield run.snapshot().m2

    assert np.array_equal(list(states()), list(states()))


@pytest.mark.parametrize(
    ("sublattice", "words"),
    [
        ({"J": J, "A12": 2e-11}, "A12² must be below"),
        ({"J": J, "A12": -1e-11, "A": 2e-12}, "A12² must be below"),
        ({"J": J, "A12": "1e-11 * x"}, "fails near"),
        ({"A12": 1e-12}, "needs J"),
        ({}, "needs J"),
        ({"J": "-1e7 * t"}, "not on the time"),
        ({"J": J, "MS": 1e5}, "Ms"),
        ({"J": J, "Ms": -1}, "sublattice: Ms must be at least 0"),
        (3, "must be a table"),
    ],
)
def test_a_faulty_sublattice_is_refused(sublattice, words):
    with pytest.raises(InputError, match=words):
        Simulation(CUBE, Magnet(Material(MS, 1e-11, sublattice=sublattice), unit=NM, demag=False), (0, 0, 1))


def test_the_second_sublattice_cannot_come_or_go():
    ferromagnet = Magnet(Material(MS, 1e-11), unit=NM, demag=False)
    with pytest.raises(InputError, match="this run has none"):
        Simulation(CUBE, ferromagnet, {"m": (0, 0, 1), "m2": (0, 0, 1)})
    for model, second in ((ferromagnet, {"J": J}), (magnet(), {"Ms": 0})):
        with pytest.raises(InputError, match="second sublattice must stay the same"):
            Simulation(CUBE, model, (0, 0, 1)).relax(material={"sublattice": second})


@pytest.mark.filterwarnings("error::fe_ll.InputWarning")
def test_the_warnings_use_the_lengths_of_the_pair():
    """Alone, each sublattice would have an exchange length of 3 nm, and together they have a wall width of 10 nm."""
    Simulation(fe_ll.box_mesh([0], [80], [10]), magnet(Ms=1.3e6), (0, 0, 1))
    with pytest.warns(fe_ll.InputWarning, match=r"wall width .* = 1e-08 m"):
        Simulation(fe_ll.box_mesh([0], [120], [10]), magnet(Ms=1.3e6), (0, 0, 1))
