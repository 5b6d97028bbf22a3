"""What was asked for is what runs: stages that carry each other on, and fixed steps that cannot be kept."""

import json
import shutil

import numpy as np
import pytest
from cases import WAVE, written
from support import NM, ROOT, TWO_PI, ring, spin_wave, twisted

import fe_ll

pytestmark = pytest.mark.filterwarnings("error::fe_ll.InputWarning")
MESH = fe_ll.box_mesh([0], [TWO_PI], [16], ["x"])
MODEL = fe_ll.LandauLifshitz(1.0, 0.5, lambda x, t: (np.sin(5 * t), 0, np.cos(x)))


def assert_loop_equals_one_call(make, dt, steps, **keys):
    whole, looped = make(), make()
    whole.evolve(steps * dt, dt, **keys)
    for _ in range(steps):
        looped.evolve(dt, dt, **keys)
    assert np.abs(whole.snapshot().m - looped.snapshot().m).max() < 1e-12
    for name in ("steps", "starter_steps", "linear_iterations"):
        assert looped.counts[name] == whole.counts[name]
    return looped


@pytest.mark.parametrize("mesh", [MESH, ring(16)], ids=["p1", "spectral"])
@pytest.mark.parametrize(
    ("name", "starts"), [("auto", 1), ("bdf1", 0), ("bdf4", 3), ("cn", 1), ("gauss-seidel-midpoint", 1)]
)
def test_a_loop_of_single_steps_is_one_long_call(mesh, name, starts):
    looped = assert_loop_equals_one_call(lambda: fe_ll.Simulation(mesh, MODEL, twisted, name), 2.0**-8, 12)
    assert looped.counts["starter_steps"] == starts


def small_magnet():
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, 0.1, Ku=1e5), unit=NM)
    return fe_ll.Simulation(fe_ll.box_mesh([0, 0, 0], [12, 8, 4], [3, 2, 1]), magnet, (1, "x / 30", 0.2))


@pytest.mark.parametrize(
    "keys",
    [
        {"B": (0, "0.1 * sin(1e12 * t)", 0)},
        {"zhang_li": {"j": (1e12, 0, 0), "P": 0.5}, "material": {"alpha": 0.5, "A": 2e-11}},
        {"temperature": 10, "seed": 3},
    ],
    ids=["a field", "a torque", "noise"],
)
def test_so_it_is_for_a_magnet(keys):
    assert_loop_equals_one_call(small_magnet, 2.0**-45, 8, **keys)


def test_looking_at_the_state_or_forking_it_disturbs_nothing():
    run = fe_ll.Simulation(MESH, MODEL, twisted, "bdf3")
    run.evolve(0.05, 0.01)
    _ = run.m, run.energy, run.field("torque")
    other = run.fork()
    for each in (run, other):
        each.evolve(0.05, 0.01)
    assert other.counts["starter_steps"] == 0
    assert np.array_equal(run.snapshot().m, other.snapshot().m)


@pytest.mark.parametrize(
    "second",
    [
        {"B": (0, 0.1001, 0)},
        {"B": (0, "0.1 + 1e11 * (t - 1e-13)", 0)},
        {"B": (0, "0.1 + sqrt(t - 1e-13)", 0)},
        {"B": (0, 0.1, 0), "material": {"alpha": 0.2}},
        {"B": (0, 0.1, 0), "material": {"Ku": 2e5}},
        {"B": (0, 0.1, 0), "slonczewski": {"j": 1e10, "p": (0, 0, 1)}},
    ],
    ids=["a jump", "a kink", "undefined before", "alpha", "Ku", "a torque"],
)
def test_any_change_of_the_equation_starts_anew(second):
    run = small_magnet()
    run.evolve(1e-13, 2.5e-14, B=(0, 0.1, 0))
    run.evolve(1e-13, 2.5e-14, **second)
    assert run.counts["starter_steps"] == 2


def test_so_does_a_new_state_and_a_loop_of_those_is_warned_of():
    run = fe_ll.Simulation(MESH, MODEL, twisted, "bdf2")
    with pytest.warns(fe_ll.InputWarning, match="'bdf2' has not run"):
        for _ in range(20):
            run.m = run.snapshot().m[::-1]
            run.evolve(0.01, 0.01)
    assert run.counts["starter_steps"] == 20


@pytest.mark.parametrize(
    "second", [{"dt": 0.002}, {"dt": 0.02}, {}, {"dt": 0.01, "record_every": 0.001}, {"record_every": 4e-4}]
)
@pytest.mark.parametrize("first", [{"dt": 0.01}, {}])
@pytest.mark.slow
def test_the_steps_may_change_between_stages(first, second):
    wave = spin_wave(1.0, 0.5)
    run = fe_ll.Simulation(ring(4), fe_ll.LandauLifshitz(1.0, 0.5), wave)
    run.evolve(0.1, **first)
    run.evolve(0.4, **second)
    assert run.distance(wave).max < 1e-4


def test_a_run_file_resumes_between_two_stages_to_the_same_bytes(cli, tmp_path):
    first = WAVE + "dt = 1e-3\n"
    both = first + '[[stage]]\nkind = "evolve"\nduration = 0.005\ndt = 1e-3\n'
    status, said, _ = cli("run", written(tmp_path, both), "--out", tmp_path / "whole")
    assert (status, "starter steps: 1;" in said) == (0, True)
    assert cli("run", written(tmp_path, first))[0] == 0
    status, _, said = cli("run", written(tmp_path, both), "--resume")
    assert (status, "warning" in said) == (0, False)
    assert (tmp_path / "case.out" / "table.csv").read_text() == (tmp_path / "whole" / "table.csv").read_text()
    report = json.loads((tmp_path / "case.out" / "run.json").read_text())
    assert report["starter_steps"] == 1 < report["linear_iterations"]


def test_a_run_of_an_earlier_release_says_that_it_goes_on_with_new_numerics(cli, tmp_path):
    shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_stages", tmp_path, dirs_exist_ok=True)
    status, _, said = cli("run", tmp_path / "case.toml", "--out", tmp_path, "--resume")
    assert (status, "began under an earlier release" in said) == (0, True)


def unstable(forcing=None, energy="field"):
    """Explicit precession at a low damping. Its limit on this mesh is near dt = 1e-3."""
    scheme = fe_ll.Scheme("bdf2", energy=energy, precession="explicit")
    mesh = fe_ll.box_mesh([0], [TWO_PI], [100], ["x"])
    return fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1.0, 0.01, forcing), twisted, scheme)


def test_a_fixed_step_that_is_split_is_warned_of():
    run = unstable()
    with pytest.warns(fe_ll.InputWarning, match="dt = 0.02 cannot be kept") as seen:
        run.evolve(0.4, 0.02)
    assert len(seen) == 1
    assert run.counts["steps"] > 20


def test_and_can_be_forbidden(cli, tmp_path):
    run = unstable()
    with pytest.raises(fe_ll.ComputationError, match="leave out split"):
        run.evolve(0.4, 0.02, split=False)
    assert set(run.table["dt"][1:]) == {0.02}

    text = WAVE.replace("0.01", "0.2") + 'dt = 0.02\nsplit = false\n[scheme]\nprecession = "explicit"\n'
    assert cli("run", written(tmp_path, text))[0] == 3
    assert cli("run", written(tmp_path, text.replace("split = false", "")), "--resume")[0] == 0


@pytest.mark.parametrize(
    ("keys", "message"), [({"split": False}, "needs dt"), ({"dt": 0.1, "split": "no"}, "true or false")]
)
def test_a_wrong_split_is_refused(keys, message):
    with pytest.raises(fe_ll.InputError, match=message):
        unstable().evolve(1.0, **keys)


@pytest.mark.parametrize("forcing", [None, (1e-12, 0, 0), ("3 * sin(x + 9*t)", 0, 1)])
def test_an_unstable_run_is_warned_of_under_any_forcing(forcing):
    with pytest.warns(fe_ll.InputWarning, match="unstable"):
        unstable(forcing, "off").evolve(0.4, 0.01)


def test_the_work_of_a_forcing_is_not_taken_for_instability():
    model = fe_ll.LandauLifshitz(1.0, 0.0, (0, "5 * sin(x) * cos(6*t)", 0))
    run = fe_ll.Simulation(MESH, model, (1, 0, 0), fe_ll.Scheme("bdf2", energy="off"))
    run.evolve(2.0, 0.02)
    assert run.table["energy"].max() > 0.5


def test_a_stage_of_modes_after_one_in_time_can_be_stored(tmp_path):
    run = fe_ll.Simulation(MESH, fe_ll.LandauLifshitz(1.0, 0.5), (0, 0, 1), out=tmp_path)
    run.evolve(0.02, 0.01)
    assert len(run.modes(2).frequency) == 2
