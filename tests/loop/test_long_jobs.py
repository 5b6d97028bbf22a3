"""What can happen round a job that runs for days costs no work, and mixes no results."""

import contextlib
import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
from cases import MAGNET, SPECTRAL, WAVE, written
from support import ENVIRONMENT, FE_LL, MPIEXEC, SPIN, execute

import fe_ll
from fe_ll.base.inputs.expressions import Expression
from fe_ll.kernels import compiled
from fe_ll.results.folder import ResultFolder

STEP = 1e-13
SHORT = MAGNET.partition("[[stage]]")[0] + '[[stage]]\nkind = "evolve"\nduration = 1e-12\n'


def spin(out, m0=(1, 0, 0), **options):
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, 0.1), unit=1e-9, demag=False)
    return fe_ll.Simulation(SPIN, magnet, m0, out=out, **options)


def precess(run, steps, at_third_step=lambda: None):
    def callback(row):
        if row["step"] == 3:
            at_third_step()

    run.evolve(steps * STEP, dt=STEP, B=(0, 0, 0.1), callback=callback)


def status_of(folder):
    return json.loads((folder / "run.json").read_text())["status"]


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@contextlib.contextmanager
def handled(number, handler):
    before = signal.signal(number, handler)
    yield
    signal.signal(number, before)


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGXCPU])
def test_a_hang_up_or_a_limit_on_time_leaves_a_checkpoint(tmp_path, number):
    with handled(number, signal.SIG_DFL), pytest.raises(SystemExit) as stop:
        precess(spin(tmp_path), 9, lambda: signal.raise_signal(number))
    assert (stop.value.code, status_of(tmp_path)) == (128 + number, "interrupted")
    steps = []
    spin(tmp_path, resume=True).evolve(9 * STEP, dt=STEP, B=(0, 0, 0.1), callback=lambda row: steps.append(row["step"]))
    assert steps == [5, 6, 7, 8, 9]  # the signal is heeded at the end of the step after it


def test_a_hang_up_that_is_ignored_stays_ignored(tmp_path):
    with handled(signal.SIGHUP, signal.SIG_IGN):
        precess(spin(tmp_path), 9, lambda: signal.raise_signal(signal.SIGHUP))
    assert status_of(tmp_path) == "done"


@pytest.mark.parametrize("checkpoint_seconds", [0, 300])
def test_a_run_whose_folder_is_used_again_writes_nothing_there(tmp_path, checkpoint_seconds):
    out, theirs = tmp_path / "out", {}

    def start_afresh():
        shutil.rmtree(out)
        precess(spin(out, (0, 1, 0)), 2)
        theirs.update(contents(out))

    old = spin(out, checkpoint_seconds=checkpoint_seconds)
    with pytest.raises(fe_ll.ComputationError, match="removed or moved"):
        precess(old, 9, start_afresh)
    with pytest.raises(fe_ll.InputError, match="Another run"):
        precess(old, 1)
    assert contents(out) == theirs


MOVED_ON_TWO_RANKS = """
import os, sys, fe_ll
from mpi4py import MPI

def move(row):
    if row["step"] == 3 and MPI.COMM_WORLD.rank == 0:
        os.rename("out", "moved")
        os.mkdir("out")

line = fe_ll.box_mesh([0], [1], [8])
run = fe_ll.Simulation(line, fe_ll.LandauLifshitz(), (1, "x", 0), out="out", checkpoint_seconds=0)
try:
    run.evolve(1e-3, dt=1e-4, callback=move)
except fe_ll.ComputationError as error:
    print(error)
"""


@pytest.mark.slow
def test_nor_does_it_on_two_ranks(tmp_path):
    done = execute(*MPIEXEC, sys.executable, "-c", MOVED_ON_TWO_RANKS, cwd=tmp_path)
    assert done.stdout.count("removed or moved") == 2, done.stderr
    assert not os.listdir(tmp_path / "out")


@pytest.mark.parametrize("lost", ["stdout", "stderr"])
@pytest.mark.parametrize("cause", ["no reader", pytest.param("full disk", marks=pytest.mark.slow)])
def test_a_lost_log_costs_no_work(tmp_path, lost, cause):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe, open("/dev/full", "wb") as full:
        streams = {"stdout": subprocess.DEVNULL, lost: pipe if cause == "no reader" else full}
        done = subprocess.run([*FE_LL, "run", written(tmp_path, SPECTRAL)], env=ENVIRONMENT, **streams)
    assert (done.returncode, status_of(tmp_path / "case.out")) == (0, "done")


def test_no_file_shows_an_earlier_end(cli, tmp_path):
    out = tmp_path / "case.out"
    output = "[output]\novf = [3, 2, 1]\n"
    assert cli("run", written(tmp_path, SHORT + output))[0] == 0
    assert cli("run", written(tmp_path, SHORT.replace("1e-12", "2e-12") + output), "--resume")[0] == 0
    assert fe_ll.read_snapshot(out / "final.ovf").t == pytest.approx(2e-12, abs=1e-20)
    assert cli("run", written(tmp_path, SHORT.replace("1e-12", "3e-12")), "--resume")[0] == 0
    assert not (out / "final.ovf").exists()


def test_a_file_of_the_user_by_such_a_name_stays(tmp_path):
    run = spin(tmp_path)
    precess(run, 1)
    (tmp_path / "final.ovf").write_text("mine")
    precess(run, 1)
    assert (tmp_path / "final.ovf").read_text() == "mine"


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (OSError(errno.EFBIG, "File too large"), "failed"),
        (MemoryError(), "failed"),
        (KeyboardInterrupt(), "interrupted"),
    ],
)
def test_a_run_that_has_ended_does_not_say_that_it_is_running(cli, tmp_path, monkeypatch, error, status):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(ResultFolder, "add_snapshot", fail)
    assert cli("run", written(tmp_path, SPECTRAL))[0] != 0
    assert status_of(tmp_path / "case.out") == status


@pytest.mark.parametrize("name", [os.fsdecode(b"r\xe9sultats"), "x${N}y", "run_12:31"], ids=ascii)
def test_a_folder_may_have_any_name(cli, tmp_path, name):
    for text, flag in ((WAVE, "--overwrite"), (WAVE.replace("0.01", "0.02"), "--resume")):
        status, _, said = cli("run", written(tmp_path, text), "--out", tmp_path / name, flag)
        assert status == 0, said
    assert fe_ll.read_snapshot(tmp_path / name).t == 0.02


def test_a_checkpoint_that_is_open_in_a_notebook_resumes(tmp_path):
    precess(spin(tmp_path), 2)
    with h5py.File(tmp_path / "checkpoint.h5"):
        precess(spin(tmp_path, resume=True), 4)
    assert fe_ll.read_table(tmp_path)["step"].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", ["mx_é", "mx_µ", "mx_磁", "mx_ﬁ"])
def test_a_condition_can_name_a_column_in_any_alphabet(name):
    condition = Expression(f"2 × {name} < π and t > 0", ["t", name])
    assert np.array_equal(condition({name: np.array([1.5, 1.6]), "t": 1.0}), [1, 0])
    assert condition.variables == {name, "t"}


@pytest.mark.parametrize("kept", [0, 0.3])
def test_a_cached_kernel_that_is_cut_is_compiled_again(tmp_path, monkeypatch, kept):
    source = tmp_path / "answer.c"
    source.write_text("EXPORT double twice(double x) { return 2 * x; }\n")
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path / "sound")
    compiled.library.__wrapped__(source)
    # A copy, since this process has the first one loaded.
    shutil.copytree(tmp_path / "sound", tmp_path / "cut")
    (module,) = (tmp_path / "cut" / "kernels").glob("*.so")
    os.truncate(module, int(kept * module.stat().st_size))
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path / "cut")
    assert compiled.library.__wrapped__(source).twice(21.0) == 42


def test_a_picture_that_fails_costs_no_result(cli, tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("latex could not be found")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    text = MAGNET.partition("[[stage]]")[0] + '[[stage]]\nkind = "relax"\n[[stage]]\nkind = "modes"\ncount = 1\n'
    status, _, said = cli("run", written(tmp_path, text))
    assert (status, status_of(tmp_path / "case.out")) == (0, "done")
    assert said.count("could not be drawn (RuntimeError: latex could not be found)") == 2
    assert (tmp_path / "case.out" / "modes.csv").exists()


@pytest.mark.slow
def test_the_backend_of_a_notebook_is_not_needed(tmp_path):
    done = execute("env", "MPLBACKEND=not installed", *FE_LL, "run", written(tmp_path, SPECTRAL))
    assert (tmp_path / "case.out" / "summary.png").exists(), done.stderr
