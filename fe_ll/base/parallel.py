"""MPI as the rest of the package needs it. One rank needs no MPI library."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from fe_ll.base.errors import ComputationError, InputError

T = TypeVar("T")
_TURN = 30211  # the tag of a message, which a user's own are unlikely to have
_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK", "SLURM_STEP_NUM_TASKS")


class Ranks:
    """A group of ranks. Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def sum(self, values: Any) -> Any:
        """The sum of a number or an array over all ranks."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        """The largest of a number, or of each entry of an array, over all ranks."""
        return self._reduce(values, "MAX")

    def any(self, is_true: Any) -> bool:
        """Whether something is true on any rank."""
        return bool(self.max(float(is_true)))

    def _reduce(self, values: Any, operation: str) -> Any:
        if self.size == 1:
            return values
        from mpi4py import MPI

        result = np.array(values, dtype=float, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, result, getattr(MPI, operation))
        return result if result.ndim else float(result)

    def gather_all(self, value: T) -> list[T]:
        """The values of all ranks, of any size."""
        if self.size == 1:
            return [value]
        from mpi4py.util import pkl5  # plain allgather stops at 2 GiB

        return pkl5.Intracomm(self.comm).allgather(value)

    def share(self, count: int) -> tuple[int, int]:
        """Where this rank's equal share of so many items starts and stops. This does not communicate."""
        return count * self.rank // self.size, count * (self.rank + 1) // self.size

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """The rows of all ranks, in their order."""
        if self.size == 1:
            return rows
        lengths = np.array(self.gather_all(len(rows)))
        row = rows.shape[1:]
        whole = np.empty((lengths.sum(), *row), rows.dtype)
        self.comm.Allgatherv(np.ascontiguousarray(rows), (whole, lengths * math.prod(row)))
        return whole

    def in_turn(self, change: Callable[[T], T], value: T) -> T:
        """The value after each rank has changed it, one after the other."""
        for rank in range(self.size):
            value = change(value) if rank == self.rank else value
            value = value if self.size == 1 else self.comm.bcast(value, rank)
        return value

    def one_after_another(self, action: Callable[[], None]) -> None:
        """Run an action that does not communicate on each rank, but never on two at once. It fails as `together`."""

        def in_its_turn() -> None:
            if self.rank > 0:
                self.comm.recv(source=self.rank - 1, tag=_TURN)
            try:
                action()
            finally:
                if self.rank + 1 < self.size:
                    self.comm.send(None, self.rank + 1, tag=_TURN)

        self.together(in_its_turn)

    @contextmanager
    def on_this_machine(self) -> Iterator["Ranks"]:
        """The ranks that share this one's memory."""
        from mpi4py import MPI

        comm = self.comm.Split_type(MPI.COMM_TYPE_SHARED, self.rank)
        try:
            yield Ranks(comm)
        finally:
            comm.Free()

    def together(self, action: Callable[[], T]) -> T:
        """Run an action that does not communicate. If it fails on one rank, it fails on all."""
        if self.size == 1:
            return action()
        failure: Exception | None = None
        try:
            result = action()
        except (InputError, ComputationError, OSError) as error:
            failure = error
        for other in self.comm.allgather(failure):
            if other is not None:
                raise other
        return result

    def on_root(self, action: Callable[[], T]) -> T:
        """Run an action on the root alone, and share its result or its failure."""
        result: Any = self.together(action if self.is_root else lambda: None)
        if self.size == 1:
            return result
        from mpi4py.util import pkl5  # plain bcast stops at 2 GB

        return pkl5.Intracomm(self.comm).bcast(result)


def is_launched() -> bool:
    """Whether mpiexec or srun has started this process."""
    return any(name in os.environ for name in _LAUNCHER_VARIABLES)


_is_alone: ContextVar[bool] = ContextVar("is_alone", default=False)


@contextmanager
def alone() -> Iterator[None]:
    """Within this, the world is this one rank. So each rank can run a case of its own."""
    earlier = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(earlier)


def world() -> Ranks:
    """All ranks that share a run. MPI is started only under a launcher, or if it runs already."""
    if "mpi4py.MPI" in sys.modules or is_launched():
        try:
            from mpi4py import MPI
        except ImportError:
            raise InputError("Running under mpiexec needs mpi4py. Run `fe-ll setup` first.") from None
        return Ranks(MPI.COMM_SELF if _is_alone.get() else MPI.COMM_WORLD)
    return Ranks()
