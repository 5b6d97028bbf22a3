"""What only large jobs meet: many simulations on several ranks, gigabytes, and file systems that machines share."""

import sys

import numpy as np
import pytest
from cases import SPECTRAL, WAVE, written
from support import FE_LL, MPIEXEC, execute

import fe_ll
from fe_ll.fem import sparse

DROPPED_SIMULATIONS = """
import gc, fe_ll
def megabytes():
    return int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6
mesh = fe_ll.box_mesh([0, 0], [400, 400], [120, 120])
sizes = []
for k in range(10):
    fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(), ("cos(x/50)", "sin(x/50)", 1)).evolve(4000, dt=4000)
    gc.collect()
    sizes.append(megabytes())
assert sizes[-1] - sizes[3] < 24, sizes  # each holds 12 MB
"""
OVER_TWO_GIBIBYTES = """
import numpy as np
from fe_ll.base.parallel import world
ranks = world()
own = np.zeros(2**30 + 2**20, dtype=np.uint8)
own[-1] = 1 + ranks.rank
assert [part[-1] for part in ranks.gather_all(own)] == [1, 2]
"""
IN_TURN = """
import builtins, os, sys, time, numpy as np
from fe_ll.mesh import deferred
from fe_ll.base.parallel import world
def slow_open(path, mode):
    os.mkdir(path + ".busy")  # it fails if the other rank is here too
    time.sleep(0.3)
    os.rmdir(path + ".busy")
    return builtins.open(path, mode)
deferred.open = slow_open
ranks = world()
ranks.comm.Barrier()
deferred.write_rows(sys.argv[1], 16 * ranks.rank, np.full(2, 1.0 + ranks.rank), ranks)
"""
WITHOUT_LOCKS = """
#include <errno.h>
int flock(int descriptor, int operation) { errno = ENOLCK; return -1; }
"""


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("script", [DROPPED_SIMULATIONS, OVER_TWO_GIBIBYTES], ids=["flat memory", "2 GiB"])
def test_on_two_ranks(script):
    done = execute(*MPIEXEC, sys.executable, "-m", "mpi4py", "-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_ranks_never_have_one_file_open_at_once(tmp_path):
    (tmp_path / "rows").touch()
    done = execute(*MPIEXEC, sys.executable, "-c", IN_TURN, tmp_path / "rows")
    assert done.returncode == 0, done.stderr
    assert np.fromfile(tmp_path / "rows").tolist() == [1, 1, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("case", [SPECTRAL, WAVE], ids=["spectral", "p1"])
def test_a_file_system_without_locks_does_not_stop_a_run(tmp_path, case):
    (tmp_path / "flock.c").write_text(WITHOUT_LOCKS)
    assert execute("cc", "-shared", "-fPIC", tmp_path / "flock.c", "-o", tmp_path / "flock.so").returncode == 0
    command = ["env", f"LD_PRELOAD={tmp_path / 'flock.so'}", *FE_LL, "run", written(tmp_path, case)]
    for flags in ([], ["--resume"]):
        done = execute(*command, *flags)
        assert done.returncode == 0, done.stderr


def test_a_matrix_whose_entries_cannot_be_numbered_is_refused(monkeypatch):
    monkeypatch.setattr(sparse, "MOST_ENTRIES", 3000)
    nodes = np.arange(100).reshape(10, 10)
    total = sparse.MatrixSum((100, 100))
    total.add(nodes, nodes, np.ones((10, 10, 10)))
    assert total.result().sum() == 1000
    with pytest.raises(fe_ll.InputError, match="Use more ranks"):
        total.add(nodes.reshape(2, 50), nodes.reshape(2, 50), np.ones((2, 50, 50)))
