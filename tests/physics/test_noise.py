"""Thermal noise. Where A = 0 each node is a free spin, so one run is an ensemble."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import written
from folders import assert_same_results, deaths_until_done
from support import GAMMA, NM, geometry, rates

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation
from fe_ll.kernels import compiled
from fe_ll.physics.drives import brownian

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, KT, VOLUME = 1e6, 1.380649e-23 * 300, 1e-24


def free_spins(alpha, count=40, **values):
    mesh = fe_ll.box_mesh([0, 0], [10 * count] * 2, [count] * 2, ["x", "y"])
    return Simulation(mesh, Magnet(Material(MS, 0, alpha, **values), unit=NM, demag=False, thickness=10), (0, 0, 1))


def diffusion_time(alpha):
    return MS * VOLUME * (1 + alpha**2) / (2 * alpha * GAMMA * KT)


def test_philox_gives_its_published_words():
    counter, key = (
        np.array([0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344], "u4"),
        np.array([0xA4093822, 0x299F31D0], "u4"),
    )
    compiled.library(Path(brownian.__file__).with_name("normals.c")).words(counter, key)
    assert counter.tolist() == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@pytest.mark.parametrize(("x", "alpha"), [(1, 1.0), (4, 0.1)])
@pytest.mark.slow
def test_langevins_mean(x, alpha):
    run, time = free_spins(alpha), diffusion_time(alpha)
    run.evolve(14 * time, B=(0, 0, x * KT / (MS * VOLUME)), temperature=300, seed=1, record_every=time / 4)
    assert run.table["mz"][16:].mean() == pytest.approx(1 / np.tanh(x) - 1 / x, rel=0.03)
    assert run.table["length_error"].max() < 1e-15


@pytest.mark.parametrize(("sigma", "alpha", "expected"), [(1, 0.5, 0.42923), (2, 0.1, 0.53126), (5, 1.0, 0.76427)])
@pytest.mark.slow
def test_boltzmanns_mean(sigma, alpha, expected):
    run, time = free_spins(alpha, Ku=sigma * KT / VOLUME), diffusion_time(alpha)
    run.evolve(8 * time, temperature=300, seed=2, record_every=time / 4)
    assert 1 - run.table["E_anisotropy"][8:].mean() / (1600 * sigma * KT) == pytest.approx(expected, rel=0.015)


@pytest.mark.slow
def test_the_decay_over_a_barrier():
    run, time = free_spins(0.5, 110, Ku=3 * KT / VOLUME), diffusion_time(0.5)
    run.evolve(5 * time, temperature=300, seed=3, record_every=time / 4)
    slope = np.polyfit(run.table["t"][4:] / time, np.log(run.table["mz"][4:]), 1)[0]
    assert -1 / slope == pytest.approx(4.243, rel=0.05)  # three standard errors


@pytest.mark.parametrize("alpha", [0.5, 0.05])
@pytest.mark.slow
def test_equipartition_in_two_materials(tmp_path, alpha):
    source = """Sphere(1) = {0, 0, 0, 9}; Sphere(2) = {0, 0, 0, 5}; BooleanFragments{Volume{1, 2}; Delete;}{}
    Physical Volume("core") = {2}; Physical Volume("shell") = {3};"""
    core = {"Ms": 1.6e6, "A": 2.5e-11, "alpha": 2 * alpha, "gamma0": 2e5}
    material = Material(6e5, 1e-11, alpha, Ku=1e5, regions={"core": core})
    run = Simulation(geometry(tmp_path, source, 2.8), Magnet(material, unit=NM, demag=False), (0, 0, 1))
    rest = -1.0 * run._engine.now.space.total_mass * NM**3
    run.evolve(2e-10, B=(0, 0, 1), temperature=3, seed=4)
    energies = run.table["energy"][len(run.table["t"]) // 3 :]
    assert (energies.mean() - rest) / (KT / 100 * run.mesh.node_count) == pytest.approx(1, abs=0.03)


def test_rows_that_cut_every_step_leave_the_short_waves_their_heat():
    mesh = fe_ll.box_mesh([0, 0, 0], [12, 12, 12], [6, 6, 6], ["x", "y", "z"])
    run = Simulation(mesh, Magnet(Material(4e5, 1e-11, 0.3, Ku=1e6), unit=NM, demag=False), (0, 0, 1))
    lowest = run.energy
    run.evolve(3e-11, 1e-13, temperature=3, seed=1, record_every=3.7e-14)
    energies = run.table["energy"][run.table["t"] > 3e-12]
    assert (energies.mean() - lowest) / (KT / 100 * 6**3) == pytest.approx(1, abs=0.02)


def test_heat_may_vary_in_place_and_time():
    run, time = free_spins(1.0, 60), diffusion_time(1.0)
    run.evolve(time, temperature=f"600 * (x < 300) * (abs(t / {time} - 0.5) < 0.25)", seed=5)
    state = run.snapshot()
    assert (state.m[(state.points[:, 0] > 305) & (state.points[:, 0] < 595), 2] == 1).all()
    x = state.points[:, 0]
    assert state.m[(x > 5) & (x < 295), 2].mean() == pytest.approx(np.exp(-1), abs=0.04)


def test_a_seed_fixes_one_path_for_all_steps_and_outputs():
    start = free_spins(0.5, 8, Ku=1e4)

    def end(*durations, **keys):
        run = start.fork()
        for duration in durations:
            run.evolve(duration, temperature=300, **{"seed": 6} | keys)
        return run.snapshot().m

    ends = [end(4e-11, dt=1e-12 / 4**k) for k in range(4)]
    gaps = [np.sqrt(np.mean((each - ends[-1]) ** 2)) for each in ends[:2]]
    assert rates(gaps, 4) == pytest.approx(0.55, abs=0.2)
    assert np.abs(end(4e-11) - end(1.3e-11, 2.7e-11, record_every=1.1e-12)).max() < 0.05
    assert np.abs(end(4e-11) - end(4e-11, seed=7)).max() > 0.2
    assert (start.t, len(start.table["t"])) == (0, 1)


WARM = """
[mesh]
lower = [0, 0, 0]
upper = [24, 12, 4]
cells = [6, 3, 2]
unit = 1e-9
regions.metal = "z < 2"
[material]
Ms = 8e5
A = 1.3e-11
alpha = 0.1
conductivity = 5e6
regions.metal.Ms = 0
[[surface]]
name = 1
pinned = true
[initial]
m = [1, 0, "x / 24"]
[[stage]]
kind = "evolve"
duration = 1.2e-12
temperature = 300
SEED
zhang_li = { xi = 0.1 }
spin_orbit = { theta_dl = 0.2 }
current = { source = "x < 0.01", drain = "x > 23.99", I = "1e-4 * (t > 2e-13)", oersted = true }
record_every = 1e-13
[output]
fields = ["current_density", "B_oersted"]
checkpoint_seconds = 0
"""


@pytest.mark.slow
def test_a_drawn_seed_is_recorded_and_survives_deaths(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("fe_ll.results.painter.Painter.draw", lambda *arguments: None)
    case = written(tmp_path, WARM.replace("SEED", ""))
    deaths, status = deaths_until_done(monkeypatch, lambda: cli("run", case, "--resume")[0], lambda k: 9 + 2 * k)
    assert (deaths > 3, status) == (True, 0)
    seed = json.loads((tmp_path / "case.out" / "run.json").read_text())["settings"]["stage"][0]["seed"]
    assert cli("run", written(tmp_path, WARM.replace("SEED", f"seed = {seed}")), "--out", tmp_path / "whole")[0] == 0
    assert_same_results(tmp_path / "whole", tmp_path / "case.out")
    status, _, said = cli("run", written(tmp_path, WARM.replace("SEED", f"seed = {seed + 1}")), "--resume")
    assert (status, "seed has changed" in said) == (2, True)


def test_what_cannot_have_noise():
    material = Material(MS, 1e-11, 0.1)
    with pytest.raises(InputError, match="volume"):
        Simulation(fe_ll.box_mesh([0], [4], [4]), Magnet(material, unit=NM), (0, 0, 1)).evolve(1e-12, temperature=1)
    with pytest.raises(InputError, match="cool"):
        Simulation(fe_ll.box_mesh([0], [4], [4]), Magnet(material, unit=NM), (0, 0, 1), "bdf2").evolve(
            1e-12, temperature=1
        )
    with pytest.raises(InputError, match="needs a material"):
        Simulation(fe_ll.box_mesh([0], [4], [4]), fe_ll.LandauLifshitz(), (0, 0, 1)).evolve(1, temperature=1)
