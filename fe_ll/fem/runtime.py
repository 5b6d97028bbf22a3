"""Imports Firedrake and PETSc, which start MPI and read the command line as they load."""

import gc
import importlib.util
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from fe_ll.base.cache import processor
from fe_ll.base.errors import InputError
from fe_ll.base.parallel import is_launched

__all__ = ["MPI", "PETSc", "fd"]


@contextmanager
def _quiet_start() -> Iterator[None]:
    """Within this, Firedrake imports quickly, and PETSc neither reads the command line nor takes the signals."""
    settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if not is_launched():  # a lone process needs no daemon and no search for networks
        settings |= {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
        # All such processes would share one folder, and the first to end would remove it.
        settings["OMPI_MCA_orte_top_session_dir"] = os.path.join(tempfile.gettempdir(), f"fe-ll-mpi-{uuid.uuid4().hex}")
    added = {name: value for name, value in settings.items() if name not in os.environ}
    os.environ.update(added)
    arguments = sys.argv
    sys.argv = [*sys.argv[:1], "-no_signal_handler"]
    was_collecting = gc.isenabled()
    gc.disable()  # the import makes a million objects and no garbage
    try:
        yield
    finally:
        gc.freeze()  # nor need any later collection, or the exit, walk through them
        if was_collecting:
            gc.enable()
        sys.argv = arguments
        for name in added:
            del os.environ[name]


if importlib.util.find_spec("firedrake") is None:
    raise InputError("Finite elements need Firedrake, which is not installed here. Run `fe-ll setup`.")

with _quiet_start():
    import firedrake as fd
    from firedrake.petsc import PETSc
    from mpi4py import MPI

# Firedrake compiles for the processor at hand, but files its kernels by their source alone.
_options = fd.parameters["pyop2_options"]
_options["cache_dir"] = os.path.join(_options["cache_dir"], processor())
