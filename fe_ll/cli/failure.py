"""Errors and warnings as a few lines, said once however many ranks there are, and the exit status."""

import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from fe_ll.base.errors import ComputationError, InputError, InputWarning, Stopped
from fe_ll.base.log import Log

_PATIENCE_SECONDS = 5.0  # that a failed rank waits to learn whether the others have failed too
_FAILURE_TAG = 32001  # any MPI tag that no other message has


def _communicator() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def _is_root() -> bool:
    return _communicator() is None or _communicator().rank == 0


def guarded(command: Callable[[], None]) -> int:
    """Run a command, turn its errors and warnings into short messages, and return the exit status."""
    shown: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Any, category: Any, *place: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *place)
        elif _is_root() and str(message) not in shown:
            shown.add(str(message))
            Log(sys.stderr).say(f"fe-ll: warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.filterwarnings("ignore", category=RuntimeWarning)  # a state that is not finite has its own error
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            command()
        except (Exception, KeyboardInterrupt, Stopped) as error:
            return _fail(*_diagnosis(error))
    return 0


def _diagnosis(error: BaseException) -> tuple[str, int]:
    """The message and the exit status for an error."""
    if os.environ.get("FE_LL_TRACEBACK"):
        traceback.print_exception(error)
    match error:
        case InputError():
            return f"error: {error}", 2
        case ComputationError():
            return f"error: {error}", 3
        case Stopped():
            return error.message, int(error.code or 0)
        case KeyboardInterrupt():
            return str(error) or "interrupted.", 128 + signal.SIGINT
        case MemoryError():
            return "error: the memory ran out. Use a coarser mesh.", 3
        case OSError():
            return f"error: {error.filename or 'a file'}: {error.strerror or error}.", 3
    return f"internal error: {type(error).__name__}: {error}\nSet FE_LL_TRACEBACK=1 to see where.", 3


def _fail(message: str, status: int) -> int:
    comm = _communicator()
    if comm is not None and not _have_all_failed(comm):  # the others wait in some collective, and must be ended
        Log(sys.stderr).say(f"fe-ll: {message}")
        comm.Abort(status)
    if _is_root():
        Log(sys.stderr).say(f"fe-ll: {message}")
    return status


def _have_all_failed(comm: Any) -> bool:
    """By messages to and from the root: a collective could pair up with whichever one the others are in."""
    deadline = time.monotonic() + _PATIENCE_SECONDS * (1 + comm.rank / comm.size)
    partners = range(1, comm.size) if comm.rank == 0 else [0]
    if comm.rank > 0:
        comm.send(None, 0, _FAILURE_TAG)
    for partner in partners:
        while not comm.iprobe(partner, _FAILURE_TAG):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        comm.recv(source=partner, tag=_FAILURE_TAG)
    if comm.rank == 0:
        for partner in partners:
            comm.send(None, partner, _FAILURE_TAG)
    return True
