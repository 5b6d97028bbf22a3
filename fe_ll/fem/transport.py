"""Rows of arrays, moved between ranks by a PetscSF."""

from functools import cache
from typing import Any

import numpy as np

from fe_ll.base.parallel import Ranks
from fe_ll.fem.runtime import MPI, PETSc


class Transport:
    """The ranks own `size` rows each, which are numbered through them all. Each wants copies of some."""

    def __init__(self, ranks: Ranks, size: int, wanted: np.ndarray) -> None:
        bounds = np.cumsum([0, *ranks.gather_all(size)])
        owners = np.searchsorted(bounds, wanted, "right") - 1
        self._forest = PETSc.SF().create(ranks.comm)
        self._forest.setGraph(size, None, np.column_stack([owners, wanted - bounds[owners]]).astype(PETSc.IntType))
        self._forest.setUp()

    def fetch(self, owned: np.ndarray, copies: np.ndarray) -> None:
        arguments = (_row(owned.dtype, owned.shape[1:]), owned, copies, MPI.REPLACE)
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)

    def send_back(self, copies: np.ndarray, owned: np.ndarray, adds: bool = False) -> None:
        arguments = (_row(owned.dtype, owned.shape[1:]), copies, owned, MPI.SUM if adds else MPI.REPLACE)
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)


@cache
def _row(dtype: np.dtype, shape: tuple[int, ...]) -> Any:
    number = {"d": MPI.DOUBLE, "f": MPI.FLOAT}[dtype.char]
    return number.Create_contiguous(int(np.prod(shape))).Commit() if shape else number
