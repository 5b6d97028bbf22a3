"""Scans: their numbers, their shared set-up, their failures, and how they go on after a stop."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from studies import scanned
from support import ENVIRONMENT, FE_LL, MPIEXEC, NM, execute

import fe_ll
from fe_ll.results.painter import Painter
from fe_ll.stray import choice

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
SCAN = "[scan]\nK = [0, 1e5, 2e5, 6e5, 9e5]\nd = [12, 18]\nseed = [1, 2]\n"
DOT = """
[parameters]
d = 12
K = 1e5
seed = 1
most = 1000

[mesh]
lower = [0, 0]
upper = ["d", 9]
cells = ["d / 3", 3]
thickness = 2
unit = 1e-9
regions = { right = "x > 8" }

[material]
Ms = 8e5
A = 1.3e-11
alpha = 0.1
Ku = "K"

[initial]
m = [1, 0.2, "0.5 + x / d"]

[[stage]]
kind = "relax"
max_iterations = "most"
torque = 1e-8

[[stage]]
kind = "modes"
count = 1

[[stage]]
kind = "evolve"
duration = 2e-12
temperature = 100
seed = "seed"
"""


@pytest.fixture
def no_pictures(monkeypatch):
    """That of a case takes longer than the case."""
    monkeypatch.setattr(Painter, "draw", lambda *given: None)


def write(folder, scan, text=DOT):
    (folder / "dot.toml").write_text(text + scan)
    return folder / "dot.toml"


def rows_of(folder):
    with open(folder / "scan.csv", newline="") as file:
        return list(csv.DictReader(file))


def numbers(rows, names=("energy", "mx", "my", "mz", "frequency_1")):
    return np.array([[float(row[name]) for name in names] for row in rows])


def stamps(folder):
    """Those of the cases whose runs have ended."""
    ended = [file.parent for file in folder.glob("*/run.json") if json.loads(file.read_text())["status"] == "done"]
    return {case.name: (case / "checkpoint.h5").stat().st_mtime_ns for case in ended}


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_twenty_cases_give_the_numbers_of_twenty_runs_from_two_set_ups(cli, tmp_path, monkeypatch):
    made = []
    plain = choice._plain_field
    monkeypatch.setattr(choice, "_plain_field", lambda *given: made.append(1) or plain(*given))
    path = write(tmp_path, SCAN)
    status, output, said = cli("run", path)
    assert (status, len(made), "20 cases" in output, "stage 1" in said) == (0, 2, True, False)
    assert (tmp_path / "dot.out" / "scan.png").stat().st_size > 10_000

    rows = rows_of(tmp_path / "dot.out")
    assert [" ".join(list(row.values())[:4]) for row in rows[:3]] == ["0 12 1 done", "0 12 2 done", "0 18 1 done"]
    for number, row in enumerate(rows):
        out = tmp_path / f"single{number}"
        assert cli("run", path, "--out", out, *(f"--set={name}={row[name]}" for name in ("K", "d", "seed")))[0] == 0
        report = json.loads((out / "run.json").read_text())
        expected = {name: column[-1] for name, column in fe_ll.read_table(out).items()}
        expected["frequency_1"] = report["modes"][0]["frequencies"][0]
        assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-7, abs=1e-30)
        in_scan = json.loads((tmp_path / "dot.out" / "K={K},d={d},seed={seed}".format(**row) / "run.json").read_text())
        assert (in_scan["steps"], in_scan["linear_solves"]) == (report["steps"], report["linear_solves"])


LAYERS = """
[parameters]
J = 1e-4
Ms = 8e5
A = 1e-11
edge = 6
t0 = 2

[mesh]
lower = [0, 0, 0]
upper = [12, 6, "t0"]
cells = [4, 2, 2]
unit = 1e-9
regions = { top = "z > t0 / 2", bottom = "z < t0 / 2", pin = "x > edge" }
pinned = ["pin"]

[material]
Ms = "Ms"
A = "A"
alpha = 0.1

[initial]
m = [1, "x / 12", "z - 1"]

[[stage]]
kind = "evolve"
duration = 1e-12
"""
COUPLED = '[[interface]]\nregions = ["top", "bottom"]\nJ = "J"\n'


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    ("name", "values", "device"),
    [
        ("J", [1e-4, -3e-4], COUPLED),
        ("Ms", [8e5, 3e5], COUPLED),
        ("Ms", [8e5, 3e5], ""),
        ("A", [1e-11, 3e-11], ""),
        ("edge", [6, 9], ""),
        ("t0", [2, 3], ""),
    ],
)
def test_a_shared_set_up_keeps_nothing_of_the_case_before(cli, tmp_path, name, values, device):
    path = write(tmp_path, f"{device}[scan]\n{name} = {values}", LAYERS)
    assert cli("run", path)[0] == cli("run", path, "--set", f"{name}={values[1]}", "--out", tmp_path / "one")[0] == 0
    first, second = numbers(rows_of(tmp_path / "dot.out"), ("energy", "my"))
    table = fe_ll.read_table(tmp_path / "one")
    assert second == pytest.approx([table["energy"][-1], table["my"][-1]], rel=1e-8, abs=0)
    assert first != pytest.approx(second, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ("d = [12, -3]", "d=-3: .*cells"),
        ("d = [12, 6]", "d=6: .*holds no cell"),
        ("seed = [1, 1.5]", "seed=1.5: .*seed"),
        ("K = [1e5, 100000]", "twice"),
        ("K = { from = 0, to = 1, steps = 999 }\nd = { from = 0, to = 1, steps = 999 }", "limit"),
    ],
)
def test_all_cases_are_checked_before_the_first_runs(cli, tmp_path, scan, message):
    status, _, said = cli("run", write(tmp_path, f"[scan]\n{scan}"))
    assert (status, bool(re.search(message, said)), (tmp_path / "dot.out").exists()) == (2, True, False), said


def test_a_drive_that_only_the_mesh_shows_to_be_wrong_is_found_before_too(cli, tmp_path):
    text = DOT + 'B = ["sqrt(15 - x)", 0, 0]\n'
    status, _, said = cli("run", write(tmp_path, "[scan]\nd = [12, 18]", text))
    assert (status, "d=18: [[stage]] 3" in said, (tmp_path / "dot.out").exists()) == (2, True, False), said


@pytest.mark.usefixtures("no_pictures")
def test_a_failure_is_recorded_and_the_others_go_on(cli, tmp_path):
    status, _, said = cli("run", write(tmp_path, "[scan]\nmost = [900, 1, 1000]"), "--quiet")
    rows = rows_of(tmp_path / "dot.out")
    assert (status, "1 of 3 cases failed" in said, "most=1: The relaxation" in said) == (3, True, True)
    assert [(row["status"], row["energy"] == "nan") for row in rows] == [
        ("done", False),
        ("failed", True),
        ("done", False),
    ]


@pytest.mark.usefixtures("no_pictures")
def test_a_scan_gains_values_and_time_and_refuses_other_changes(cli, tmp_path):
    out = tmp_path / "dot.out"
    assert cli("run", write(tmp_path, "[scan]\nK = [1e5, 2e5]"))[0] == 0
    before, first = stamps(out), rows_of(out)
    (out / "K=100000" / "notes.txt").write_text("mine")
    (out / "K=200000" / "case.json").unlink()  # as after a kill between the run's end and its outcome

    wider = "[scan]\nK = [200000, 5e4, 1e5]"
    assert "--resume" in cli("run", write(tmp_path, wider))[2]
    assert cli("run", tmp_path / "dot.toml", "--resume")[0] == 0
    assert (stamps(out).items() >= before.items(), rows_of(out)[::-2]) == (True, first)

    for old, new in (("alpha = 0.1", "alpha = 0.2"), ("d = 12", "d = 15"), ("count = 1", "count = 2")):
        status, _, said = cli("run", write(tmp_path, wider, DOT.replace(old, new)), "--resume")
        assert (status, "Cannot resume" in said, stamps(out).items() >= before.items()) == (2, True, True)
    assert cli("run", write(tmp_path, wider, DOT.replace("2e-12", "3e-12")), "--resume")[0] == 0
    assert [row["t"] for row in rows_of(out)] == ["3e-12"] * 3
    assert "holds a scan" in cli("run", tmp_path / "dot.toml", "--set", "K=1", "--overwrite")[2]

    assert cli("run", write(tmp_path, "[scan]\nK = [7, 8]", DOT.replace("= 0.1", "= -1")), "--overwrite")[0] == 2
    assert len(stamps(out)) == 3
    assert cli("run", write(tmp_path, "[scan]\nK = [7, 8]"), "--overwrite")[0] == 0
    assert sorted(each.name for each in out.glob("K=*")) == ["K=100000", "K=7", "K=8"]
    assert os.listdir(out / "K=100000") == ["notes.txt"]


@pytest.mark.usefixtures("no_pictures")
def test_plot_draws_chosen_columns(cli, tmp_path):
    assert cli("run", write(tmp_path, "[scan]\nK = [2e5, 1e5]"))[0] == 0
    before = (tmp_path / "dot.out" / "scan.png").read_bytes()
    assert cli("plot", tmp_path / "dot.out", "--columns", "E_demag")[0] == 0
    assert (tmp_path / "dot.out" / "scan.png").read_bytes() != before
    assert "Did you mean 'mz'" in cli("plot", tmp_path / "dot.out", "--columns", "Mz")[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "flags", "number"),
    [
        ([], [], signal.SIGKILL),
        ([], ["--jobs=2"], signal.SIGKILL),
        ([], ["--jobs=2"], signal.SIGTERM),
        (MPIEXEC, [], signal.SIGUSR1),
    ],
)
def test_it_survives_a_kill(cli, tmp_path, no_pictures, launcher, flags, number):
    path, out = write(tmp_path, SCAN), tmp_path / "dot.out"
    command = [*launcher, *FE_LL, "run", str(path), *flags]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        deadline = time.monotonic() + 200
        while len(list(out.glob("*/case.json"))) < 5 and time.monotonic() < deadline and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(number)
        try:
            said = process.communicate(timeout=60)[1].decode()  # the workers hold that pipe too, so they have ended
        finally:
            process.terminate()
    before = stamps(out)
    assert 5 <= len(before) < 20, said
    assert number == signal.SIGKILL or (process.returncode, "--resume" in said) == (128 + number, True), said

    done = execute(*command, "--resume")
    assert (done.returncode, stamps(out).items() >= before.items()) == (0, True), done.stderr
    assert cli("run", path, "--out", tmp_path / "unbroken")[0] == 0
    assert numbers(rows_of(out)) == pytest.approx(numbers(rows_of(tmp_path / "unbroken")), rel=1e-7, abs=1e-30)


def test_python_has_the_same(tmp_path):
    calls = []

    def wall(K, out):
        calls.append(out.name)
        if K < 0:
            raise ValueError("no wall")
        return scanned.wall(K)

    with pytest.warns(fe_ll.InputWarning, match="K=-1: ValueError: no wall"):
        found = fe_ll.scan(wall, {"K": np.array([4e5, -1, 2e5])}, out=tmp_path)
    assert (found.table["status"].tolist(), list(found.failures)) == (["done", "failed", "done"], ["K=-1"])
    assert found.table["energy"][::2] == pytest.approx(4 * np.sqrt(1e-11 * np.array([4e5, 2e5])), rel=0.01)
    again = fe_ll.scan(wall, {"K": [2e5, 3e5]}, out=tmp_path, resume=True)
    assert (calls[3:], again.table["energy"][0]) == (["K=300000"], found.table["energy"][2])


def test_reports_of_several_stages_are_told_apart():
    def loop(K):
        material = fe_ll.Material(Ms=1e6, A=1e-11, Ku=K)
        sim = fe_ll.Simulation(fe_ll.box_mesh([0], [1], [1]), fe_ll.Magnet(material, unit=NM), (0, 0, 1))
        sim.modes(1)
        for sign in (1, -1):
            sim.sweep([0, 0, 0], [-0.3 * sign, 0, -0.3 * sign], 10, refine=1e-4)
        return sim

    table = fe_ll.scan(loop, {"K": [1e5, 2e5]}).table
    assert table["coercive_field_stage2"] == pytest.approx([0.1, 0.2], rel=2e-3)
    assert table["coercive_field_stage3"] == pytest.approx([0.1, 0.2], rel=2e-3)
    assert table["frequency_1"] == pytest.approx([5.6e9, 11.2e9], rel=2e-3)


def test_the_picture_has_curves_or_a_map_and_averages_over_seeds():
    def panel(**values):
        return fe_ll.scan(lambda **given: sum(given.values()), values).figure().axes[0]

    assert panel(a=[3, 1, 2], b=[10]).lines[0].get_xydata().tolist() == [[1, 11], [2, 12], [3, 13]]
    assert panel(a=[2, 1], b=[10, 30, 20]).images[0].get_array().tolist() == [[11, 12], [21, 22], [31, 32]]
    assert panel(seed=[0, 4], a=[1, 2]).lines[0].get_ydata().tolist() == [3, 4]
    assert len(panel(a=[1, 2], b=[1, 2, 3], c=[1, 2]).lines) == 4


@pytest.mark.parametrize(
    ("function", "values", "keys", "message"),
    [
        (lambda k: k, {"K": [1]}, {}, "cannot be called"),
        (lambda k: k, {"k": 1}, {}, "must be a list"),
        (lambda k: k, {"k": ["=1"]}, {}, "must be a number"),
        (lambda k: k, {"k": [1, 2]}, {"jobs": 2}, "top level"),
        (lambda k: k, {"k": [1]}, {"jobs": 0}, "jobs"),
        (lambda k: k, {"k": [1]}, {"resume": True}, "give out"),
        (lambda k: None, {"k": [1]}, {}, "must return"),
        (lambda k: {"=a": 1}, {"k": [1]}, {}, "must return"),
        (lambda k: {"k": 1}, {"k": [1]}, {}, "name of a parameter"),
    ],
)
def test_faults_in_python(function, values, keys, message):
    with pytest.raises((fe_ll.InputError, fe_ll.ComputationError), match=message):
        fe_ll.scan(function, values, **keys)


@pytest.mark.slow
def test_a_process_that_dies_costs_one_case():
    found = fe_ll.scan(scanned.fragile, {"k": range(7)}, jobs=2)
    assert (list(found.failures), os.getpid() in found.table["process"]) == (["k=2"], False)
    assert np.delete(found.table["square"], 2).tolist() == [0, 1, 9, 16, 25, 36]


@pytest.mark.slow
@pytest.mark.alone
def test_two_ranks_share_the_cases_out_and_share_each_run_of_converge():
    done = execute(*MPIEXEC, sys.executable, scanned.__file__)
    assert done.returncode == 0, done.stderr
    (table, errors), of_the_other = map(json.loads, done.stdout.splitlines())
    assert [table, errors] == of_the_other
    assert (set(table["rank"]), set(table["rows"])) == ({0, 1}, {31})
    assert table["energy"] == pytest.approx([scanned.wall(K).energy for K in table["K"]], rel=1e-9)
    assert errors[::2] == pytest.approx(fe_ll.converge(scanned.wall_on, scanned.ROD).result("energy")[::2], rel=1e-5)
