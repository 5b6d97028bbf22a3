"""A fast cycle through PETSc's algebraic multigrid, as a preconditioner for its conjugate gradients.

GAMG chooses the coarse levels. Its own cycle works in double precision on matrices that are stored row by row. This
one works in single precision on slices of rows, and is twice as fast. The Krylov method restores the precision.

The smoother is a Chebyshev polynomial in Jacobi's iteration, with each row scaled by the sum of its magnitudes. The
spectrum then lies under 1 on any mesh, so the cycle is positive definite without any estimate of an eigenvalue.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fe_ll.base.parallel import Ranks
from fe_ll.fem import elliptic, petsc_options
from fe_ll.fem.runtime import PETSc
from fe_ll.fem.transport import Transport
from fe_ll.kernels.compiled import library, structure

_SLICE = 8  # rows. multigrid.c has the same
_WINDOW = 256  # rows, within which they are sorted by length, so that a slice needs little padding
_DEGREE = 2  # of the smoother
_SMOOTHED_FROM = 0.12  # the smoother damps the eigenvalues from here to 1, and the coarse levels those below
# The weights of the smoother's steps are the inverses of the roots of Chebyshev's polynomial.
_ROOTS = np.cos(math.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE)
_WEIGHTS = (2 / (1 + _SMOOTHED_FROM + (1 - _SMOOTHED_FROM) * _ROOTS)).tolist()


class Cycle:
    """One V-cycle for a symmetric, positive definite matrix."""

    def __init__(self, matrix: Any, ranks: Ranks) -> None:
        self._ranks = ranks
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOperators(matrix)
        petsc_options.configure(ksp, elliptic.MULTIGRID)
        ksp.setUp()
        gamg = ksp.getPC()
        self._levels = []
        for number in range(gamg.getMGLevels() - 1, 0, -1):  # PETSc counts from the coarsest
            operator = gamg.getMGSmoother(number).getOperators()[0]
            self._levels.append(_Level(operator, gamg.getMGInterpolation(number), ranks))

        coarsest = gamg.getMGCoarseSolve().getOperators()[0]
        inverse = np.linalg.pinv(ranks.joined(_rows_of(coarsest).toarray()), hermitian=True)
        self._coarsest_inverse = inverse[slice(*coarsest.getOwnershipRange())]
        ksp.destroy()

    def apply(self, residual: np.ndarray, size: float, correction: np.ndarray) -> None:
        """Fill in the correction for a residual. Its rough `size` keeps single precision in range."""
        right = np.multiply(residual, 1 / size, out=np.empty(len(residual), np.float32))
        np.multiply(self._solved(0, right), size, out=correction, dtype=float)

    def _solved(self, depth: int, right: np.ndarray) -> np.ndarray:
        """A rough solution on the level at this depth."""
        if depth == len(self._levels):
            return (self._coarsest_inverse @ self._ranks.joined(right)).astype(np.float32)
        level = self._levels[depth]
        level.smooth_from_zero(right)
        level.add_correction(self._solved(depth + 1, level.coarse_residual(right)))
        level.smooth(right, _WEIGHTS)
        return level.solution


class _Level:
    """One level of the cycle: its matrix, its way to the next coarser level and back, and its present solution."""

    def __init__(self, operator: Any, interpolation: Any, ranks: Ranks) -> None:
        self._c = library(Path(__file__).with_suffix(".c"))
        rows = _rows_of(operator)
        self._size = rows.shape[0]
        self._scale = (1 / abs(rows).sum(axis=1)).astype(np.float32)
        self._columns = _Columns(rows, operator.getOwnershipRangeColumn(), ranks)
        self._matrix = _Sliced(self._columns.local(rows))

        rows = _rows_of(interpolation)
        self._coarse_columns = _Columns(rows, interpolation.getOwnershipRangeColumn(), ranks)
        rows = self._coarse_columns.local(rows)
        self._interpolation = _Sliced(rows)
        self._restriction = _Sliced(sparse.csr_array(rows.T))

        self._x = self._columns.vector()
        self._spare = self._columns.vector()

    @property
    def solution(self) -> np.ndarray:
        return self._x[: self._size]

    def smooth_from_zero(self, right: np.ndarray) -> None:
        first, *others = _WEIGHTS
        np.multiply(self._scale, first * right, out=self.solution)
        self.smooth(right, others)

    def smooth(self, right: np.ndarray, weights: list[float]) -> None:
        for weight in weights:
            self._columns.fetch_ghosts(self._x)
            self._c.relax(self._matrix.packed, weight, self._scale, right, self._x, self._spare)
            self._x, self._spare = self._spare, self._x

    def coarse_residual(self, right: np.ndarray) -> np.ndarray:
        """The residual, on the next coarser level."""
        residual = self._spare[: self._size]
        self._columns.fetch_ghosts(self._x)
        self._c.add_product(self._matrix.packed, -1.0, self._x, right, residual)
        coarse = self._coarse_columns.vector()
        self._c.add_product(self._restriction.packed, 1.0, residual, None, coarse)
        return self._coarse_columns.with_ghosts_added(coarse)

    def add_correction(self, coarse_solution: np.ndarray) -> None:
        coarse = self._coarse_columns.vector()
        coarse[: len(coarse_solution)] = coarse_solution
        self._coarse_columns.fetch_ghosts(coarse)
        self._c.add_product(self._interpolation.packed, 1.0, coarse, self.solution, self.solution)


class _Columns:
    """The columns that a rank's rows use: first those that it owns, and then ghosts of other ranks' columns."""

    def __init__(self, rows: sparse.csr_array, owned: tuple[int, int], ranks: Ranks) -> None:
        self._first, last = owned
        self._size = last - self._first
        self._ghosts = np.unique(rows.indices[(rows.indices < self._first) | (rows.indices >= last)])
        self._transport = Transport(ranks, self._size, self._ghosts) if ranks.size > 1 else None

    def local(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The rows, with their columns in that order."""
        numbers = rows.indices - self._first
        is_ghost = (numbers < 0) | (numbers >= self._size)
        numbers[is_ghost] = self._size + np.searchsorted(self._ghosts, rows.indices[is_ghost])
        return sparse.csr_array((rows.data, numbers, rows.indptr), (rows.shape[0], self._size + len(self._ghosts)))

    def vector(self) -> np.ndarray:
        return np.zeros(self._size + len(self._ghosts), dtype=np.float32)

    def fetch_ghosts(self, vector: np.ndarray) -> None:
        if self._transport:
            self._transport.fetch(vector[: self._size], vector[self._size :])

    def with_ghosts_added(self, vector: np.ndarray) -> np.ndarray:
        """The owned entries, after all ranks have added their ghosts to them."""
        if self._transport:
            self._transport.send_back(vector[self._size :], vector[: self._size], adds=True)
        return vector[: self._size]


class _Sliced:
    """A sparse matrix in the layout of multigrid.c."""

    def __init__(self, rows: sparse.csr_array) -> None:
        lengths = np.diff(rows.indptr)
        numbers = np.arange(len(lengths))
        order = np.lexsort((lengths, numbers // _WINDOW))
        filling = (0, -len(order) % _SLICE)
        widths = np.pad(lengths[order], filling).reshape(-1, _SLICE).max(axis=1, initial=0)
        starts = np.append(0, np.cumsum(_SLICE * widths, dtype=np.int64))

        # A row's entries lie one slice apart.
        first_places = np.empty(len(order), dtype=np.int64)
        first_places[order] = starts[numbers // _SLICE] + numbers % _SLICE
        places = np.repeat(first_places - _SLICE * rows.indptr[:-1].astype(np.int64), lengths)
        places += _SLICE * np.arange(len(places))
        columns = np.zeros(starts[-1], dtype=np.int32)
        values = np.zeros(starts[-1], dtype=np.float32)
        columns[places] = rows.indices
        values[places] = rows.data

        self._arrays = (starts, np.pad(order, filling, constant_values=-1).astype(np.int32), columns, values)
        self.packed = structure(rows.shape, self._arrays, "liif")


def _rows_of(matrix: Any) -> sparse.csr_array:
    """This rank's rows of a PETSc matrix, with global column numbers."""
    starts, columns, values = matrix.getValuesCSR()
    return sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.size[1]))
