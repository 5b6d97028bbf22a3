"""Two ranks."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import large_cases
import numpy as np
import pytest
import rank_cases
import scripted_run
from cases import ADAPTIVE, LANDSCAPE, MAGNET, SPECTRAL, STEERED, WAVE, written
from folders import OFTEN, assert_same_results, read_through_vtk, start_and_wait
from support import FE_LL, MPIEXEC, execute

import fe_ll

pytestmark = pytest.mark.alone


def assert_agree(a, b, tolerance):
    first, second = fe_ll.read_table(a), fe_ll.read_table(b)
    assert first["step"].tolist() == second["step"].tolist()
    for column in ("t", "energy", "mx"):
        assert np.abs(first[column] - second[column]).max() <= tolerance * (
            1 if column == "mx" else np.abs(first[column]).max()
        )
    for one, two in zip(read_through_vtk(a), read_through_vtk(b), strict=True):
        assert one[:2] == two[:2]
        assert np.abs(one[2] - two[2]).max() < tolerance


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    """With this scope it runs before the other tests are made to pause."""
    return rank_cases.results(tmp_path_factory.mktemp("one"))


@pytest.fixture(scope="module")
def large_on_one_rank(tmp_path_factory):
    return (folder := tmp_path_factory.mktemp("whole")), large_cases.run_all(folder, 5)


@pytest.mark.slow
def test_one_and_two_ranks_agree(tmp_path, on_one_rank):
    done = execute(*MPIEXEC, sys.executable, rank_cases.__file__, tmp_path / "two.npz")
    assert done.returncode == 0, done.stderr
    two = np.load(tmp_path / "two.npz")
    assert two["ranks"] == 2
    for name, one in on_one_rank.items():
        assert np.abs(one - two[name]).max() < 1e-7, name


@pytest.mark.parametrize(
    "text",
    [MAGNET, SPECTRAL, STEERED, LANDSCAPE, ADAPTIVE],
    ids=["magnet", "spectral", "steered", "landscape", "adaptive"],
)
@pytest.mark.slow
def test_the_command_on_two_ranks(cli, tmp_path, text):
    case = written(tmp_path, text)
    done = execute(*MPIEXEC, *FE_LL, "run", case)
    assert (done.returncode, done.stdout.count("done:")) == (0, 1), done.stderr
    assert json.loads((tmp_path / "case.out" / "run.json").read_text())["ranks"] == 2
    assert cli("run", case, "--out", tmp_path / "one")[0] == 0
    assert_agree(tmp_path / "one", tmp_path / "case.out", 1e-6)


@pytest.mark.slow
def test_killed_on_two_ranks_and_resumed_on_one_and_back(cli, tmp_path):
    text = WAVE.replace("0.01", "0.1") + "dt_max = 1e-4\nrecord_every = 2.5e-4\n" + OFTEN
    case, out = written(tmp_path, text), tmp_path / "case.out"
    process = start_and_wait([*MPIEXEC, *FE_LL, "run", case, "--quiet"], out / "table.csv", 150)
    for rank in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split():
        os.kill(int(rank), signal.SIGKILL)
    process.communicate()
    assert not (out / "final.vtu").exists()
    assert cli("run", case, "--resume")[0] == 0

    written(tmp_path, text + '[[stage]]\nkind = "evolve"\nduration = 0.01\n')
    done = execute(*MPIEXEC, *FE_LL, "run", case, "--resume")
    assert done.returncode == 0, done.stderr
    assert cli("run", case, "--out", tmp_path / "whole")[0] == 0
    assert_agree(tmp_path / "whole", out, 1e-7)


@pytest.mark.slow
def test_a_script_is_stopped_on_two_ranks_and_resumed_on_two_or_one(tmp_path):
    script = [*MPIEXEC, sys.executable, scripted_run.__file__]
    process = start_and_wait([*script, tmp_path / "two", 0.02], tmp_path / "two" / "table.csv", 25)
    process.send_signal(signal.SIGUSR1)
    assert process.communicate()[1].count("resume=True") == 1
    shutil.copytree(tmp_path / "two", tmp_path / "one")
    for name in ("two", "whole"):
        done = execute(*script, tmp_path / name)
        assert done.returncode == 0, done.stderr
    assert_same_results(tmp_path / "two", tmp_path / "whole")
    scripted_run.main(tmp_path / "one")
    assert_agree(tmp_path / "one", tmp_path / "whole", 1e-5)


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("0.5]", '"1 / (x - 11/12)"]', 2),
        ("gamma = 0.2", 'gamma = 0.2\nforcing = ["where(x > 0.9, sqrt(1e-3 - t), 0)", 0, 0]', 2),
    ],
    ids=["state", "drive"],
)
@pytest.mark.slow
def test_an_error_on_one_rank_ends_all_with_one_message(tmp_path, old, new, status):
    done = execute(*MPIEXEC, *FE_LL, "run", written(tmp_path, WAVE.replace(old, new)), "--quiet")
    assert (done.returncode, done.stderr.count("not finite"), "Traceback" in done.stderr) == (status, 1, False)


def test_a_fault_that_no_one_foresaw_on_one_rank_does_not_hang():
    script = (
        "import sys; from mpi4py.MPI import COMM_WORLD as comm; from fe_ll.cli import failure;"
        "failure._PATIENCE_SECONDS = 1; sys.exit(failure.guarded(lambda: comm.allreduce(1 / (1 - comm.rank))))"
    )
    done = execute(*MPIEXEC, sys.executable, "-c", script)
    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (3, 1)


@pytest.mark.slow
def test_three_ranks_keep_their_parts_and_hand_over_to_one(tmp_path, large_on_one_rank):
    done = execute("mpiexec", "-n", 3, sys.executable, large_cases.__file__, tmp_path / "parts", 3)
    assert done.returncode == 0, done.stderr
    large_cases.run_all(tmp_path / "parts", 5)
    unbroken, names = large_on_one_rank
    for name in names:
        parts, whole = tmp_path / "parts" / name, unbroken / name
        for column, values in fe_ll.read_table(whole).items():
            assert fe_ll.read_table(parts)[column] == pytest.approx(values, rel=1e-7, abs=1e-9 * (column[0] in "lmx"))
        first, second = (fe_ll.read_snapshot(folder / "snapshots" / "m_000000.vtu") for folder in (parts, whole))
        assert np.array_equal(first.cells, second.cells)
        assert np.array_equal(first.regions, second.regions)
        assert np.abs(first.fields["B_demag"] - second.fields["B_demag"]).max() < 1e-11
        assert np.abs(fe_ll.read_snapshot(parts).m - fe_ll.read_snapshot(whole).m).max() < 1e-8
