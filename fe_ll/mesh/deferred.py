"""Arrays whose rows are made or read when they are asked for, so that no rank need hold a whole mesh."""

import math
import os
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fe_ll.base.parallel import Ranks

PIECE = 2**15  # rows


class Deferred:
    """An array whose rows are made only when they are asked for.

    `read(start, stop)` gives those rows. It can be indexed by a slice, or by an array of row numbers.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Callable[[int, int], np.ndarray]) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._read = read
        self.ndim = len(shape)
        self.nbytes = math.prod(shape) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: slice | np.ndarray) -> np.ndarray:
        if isinstance(index, slice):
            start, stop, _ = index.indices(len(self))
            rows = np.empty((max(stop - start, 0), *self.shape[1:]), self.dtype)
            for first in range(start, stop, PIECE):
                rows[first - start : first - start + PIECE] = self._read(first, min(first + PIECE, stop))
            return rows
        wanted = index.ravel()
        rows = np.empty((index.size, *self.shape[1:]), self.dtype)
        order = np.argsort(wanted, kind="stable")
        for group in np.split(order, np.searchsorted(wanted, np.arange(PIECE, len(self), PIECE), sorter=order)):
            numbers = wanted[group]
            if len(numbers):
                rows[group] = self._read(int(numbers[0]), int(numbers[-1]) + 1)[numbers - numbers[0]]
        return rows.reshape(*index.shape, *self.shape[1:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:],)


Rows = np.ndarray | Deferred


def pieces(rows: Rows) -> Iterator[tuple[int, np.ndarray]]:
    """All rows, some at a time, each time with the number of the first."""
    return ((start, rows[start : start + PIECE]) for start in range(0, len(rows), PIECE))


def picked(rows: Rows, numbers: Rows) -> Deferred:
    """The rows with these numbers, as a deferred array. The numbers may be deferred too."""
    return Deferred((*numbers.shape, *rows.shape[1:]), rows.dtype, lambda start, stop: rows[numbers[start:stop]])


def mapped(change: Callable[[np.ndarray], np.ndarray], rows: Rows) -> Rows:
    """The rows after a change that treats each row by itself. Deferred rows stay deferred."""
    if isinstance(rows, np.ndarray):
        return change(rows)
    first = change(rows[:1])
    return Deferred((len(rows), *first.shape[1:]), first.dtype, lambda start, stop: change(rows[start:stop]))


def bounds_of(rows: Rows) -> np.ndarray:
    """The lowest and the highest of each column."""
    ends = [(some.min(axis=0), some.max(axis=0)) for _, some in pieces(rows)]
    return np.array([np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))])


def members(is_member: np.ndarray) -> Rows:
    """The numbers of the true entries. Where they are many, a bit is kept for each."""
    counts = np.cumsum([0, *(np.count_nonzero(piece) for _, piece in pieces(is_member))])
    if counts[-1] < PIECE + len(is_member) // 32:
        return np.flatnonzero(is_member)
    bits = np.packbits(is_member)

    def read(start: int, stop: int) -> np.ndarray:
        first = np.searchsorted(counts, start, "right") - 1
        last = np.searchsorted(counts, stop)
        found = np.flatnonzero(np.unpackbits(bits[first * PIECE // 8 : last * PIECE // 8])) + first * PIECE
        return found[start - counts[first] : stop - counts[first]]

    return Deferred((int(counts[-1]),), np.int32, read)


class ArrayFile:
    """A file of raw arrays. It outlives its name, for as long as one of its arrays is in use."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self._descriptor = os.open(name, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)

    def array(self, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Deferred:
        row = math.prod(shape[1:]) * dtype.itemsize

        def read(start: int, stop: int) -> np.ndarray:
            data = os.pread(self._descriptor, (stop - start) * row, offset + start * row)
            return np.frombuffer(data, dtype).reshape(stop - start, *shape[1:])

        return Deferred(shape, dtype, read)


def write_rows(path: os.PathLike[str], offset: int, rows: np.ndarray, ranks: Ranks) -> None:
    """Write each rank's rows at its own offset, into a file that exists.

    The ranks take turns. Over NFS, machines that write at once would overwrite the pages that they share, but one that
    opens a file sees all that another wrote before it closed it. That needs no locks, which some file systems lack.
    """

    def write() -> None:
        with open(path, "r+b") as file:
            file.seek(offset)
            file.write(np.ascontiguousarray(rows).data)

    ranks.one_after_another(write)
