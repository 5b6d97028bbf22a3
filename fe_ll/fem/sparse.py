"""Sparse matrices: their sum from elements, and products that cost no more to call than a small one takes."""

from pathlib import Path

import numpy as np
from scipy import sparse

from fe_ll.base.errors import InputError
from fe_ll.kernels.compiled import library, structure
from fe_ll.protocols import Field

_KERNELS = Path(__file__).with_suffix(".c")
MOST_ENTRIES = 2**31 - 1  # the kernels and PETSc number the entries of a rank's matrix in 32 bits


def too_many_entries() -> InputError:
    return InputError(
        f"A matrix would have more than {MOST_ENTRIES:,} entries on one rank. Use more ranks, or a coarser mesh."
    )


class MatrixSum:
    """Adds element matrices into a sparse one. Rows and columns numbered below 0 or past the shape are left out.

    Its entries are numbers, or vectors of three.
    """

    def __init__(self, shape: tuple[int, int], of_vectors: bool = False) -> None:
        self.shape = shape
        self._width = 3 if of_vectors else 1
        self._c = library(_KERNELS)
        self._first = np.zeros(shape[0], dtype=np.int32)
        self._used = np.ones(1, dtype=np.int64)
        self._next, self._columns = (np.zeros(1, dtype=np.int32) for _ in range(2))
        self._values = np.zeros((1, self._width))
        self._grow(1000 + 16 * shape[0])  # pages that are never used cost nothing

    def _grow(self, room: int) -> None:
        """Make room for this many entries, and keep those that are there."""
        if room > MOST_ENTRIES and len(self._values) >= MOST_ENTRIES:
            raise too_many_entries()
        room = min(room, MOST_ENTRIES)

        def larger(array: np.ndarray) -> np.ndarray:
            result = np.zeros((room, *array.shape[1:]), array.dtype)
            result[: self._used[0]] = array[: self._used[0]]
            return result

        self._next = larger(self._next)
        self._columns = larger(self._columns)
        self._values = larger(self._values)
        arrays = (self._first, self._next, self._columns, self._values)
        self._lists = structure((*self.shape, self._width, room), arrays, "iiid")

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add element matrices. Each element has its rows, its columns, and a value for each pair of them."""
        sizes = (*rows.shape, columns.shape[1])
        done = 0
        rows, columns = (np.ascontiguousarray(numbers, dtype=np.int32) for numbers in (rows, columns))
        values = np.ascontiguousarray(values, dtype=float).reshape(*sizes, self._width)
        while (done := self._c.add_elements(self._lists, self._used, done, *sizes, rows, columns, values)) < len(rows):
            self._grow(2 * len(self._values))

    def compressed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values, columns and the start of each row, without the entries that are only round-off."""
        starts = np.empty(self.shape[0] + 1, dtype=np.int32)
        entries = np.empty(self._used[0], dtype=np.int32)
        self._c.list_entries(self._lists, self._used, starts, entries)
        return self._values[entries[: starts[-1]]], self._columns[entries[: starts[-1]]], starts

    def result(self) -> sparse.csr_array:
        values, columns, starts = self.compressed()
        return sparse.csr_array((values.ravel(), columns, starts), self.shape)


class Matrix:
    """A sparse matrix whose product is a C kernel."""

    def __init__(self, matrix: sparse.sparray) -> None:
        rows = sparse.csr_array(matrix)
        self._c = library(_KERNELS)
        self._arrays = (*(np.asarray(a, dtype=np.int32) for a in (rows.indptr, rows.indices)), rows.data)
        self._size = rows.shape[0]
        self._packed = structure(rows.shape, self._arrays, "iid")

    def times(self, x: np.ndarray, plus: np.ndarray | None = None, out: np.ndarray | None = None) -> np.ndarray:
        """Times a vector of numbers. `out` may be `plus`."""
        out = np.empty(self._size) if out is None else out
        self._c.times_numbers(self._packed, x, plus, out)
        return out

    def times_field(self, field: Field) -> Field:
        out = np.empty((self._size, 3))
        self._c.times_field(self._packed, field, out)
        return out


def crossed(pattern: sparse.csr_array, vectors: np.ndarray, field: Field) -> Field:
    """For each row, the sum of the field at each of its columns, crossed with the vector of that entry."""
    out = np.empty((pattern.shape[0], 3))
    library(_KERNELS).crossed(structure(pattern.shape, (pattern.indptr, pattern.indices, vectors), "iid"), field, out)
    return out


class FieldMatrix:
    """From a field to numbers, and back by the transpose. It has a row for each node, and vectors for entries."""

    def __init__(self, total: MatrixSum) -> None:
        self._arrays = total.compressed()
        self._shape = total.shape
        self._c = library(_KERNELS)
        self._packed = structure(total.shape, self._arrays[::-1], "iid")

    def from_field(self, field: Field) -> np.ndarray:
        out = np.zeros(self._shape[1])
        self._c.from_field(self._packed, field, out)
        return out

    def to_field(self, numbers: np.ndarray, scale: np.ndarray) -> Field:
        out = np.empty((self._shape[0], 3))
        self._c.to_field(self._packed, numbers, scale, out)
        return out

    def along(self, directions: Field, field: Field, scale: np.ndarray) -> Field:
        """Where the columns are nodes too: the entries' parts along each row's direction, times a field."""
        out = np.empty((self._shape[0], 3))
        self._c.along(self._packed, directions, field, scale, out)
        return out

    def projected(self, directions: Field) -> sparse.csr_array:
        """Those parts as a matrix."""
        values, columns, starts = self._arrays
        parts = np.einsum("ek,ek->e", values, directions.repeat(np.diff(starts), axis=0))
        matrix = sparse.csr_array((parts, columns.copy(), starts.copy()), self._shape)
        matrix.eliminate_zeros()
        return matrix
