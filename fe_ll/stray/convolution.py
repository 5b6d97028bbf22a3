"""The convolution of charges on a plane grid with an even kernel, by ducc's fast Fourier transforms."""

import numpy as np
from ducc0 import fft

from fe_ll.base.parallel import Ranks


class Convolution:
    """Turns charges at the points of a grid into the potentials there. The grid is padded, so that it does not wrap."""

    def __init__(self, kernel: np.ndarray, shape: list[int], ranks: Ranks) -> None:
        """`kernel` has the potential of a unit charge, by the offset in rows and in columns."""
        self._ranks = ranks
        self._rows, self._columns = shape
        padded_shape = [fft.good_size(2 * size - 1, True) for size in shape]
        offsets = []
        for size, padded in zip(shape, padded_shape, strict=True):
            wrapped = np.minimum(np.arange(padded), padded - np.arange(padded))
            offsets.append(np.minimum(wrapped, size - 1))  # no two points lie further apart
        # The kernel is even, so its transform is real. It is stored for the real and for the imaginary part.
        spectrum = fft.r2c(kernel[np.ix_(*offsets)], inorm=2)
        self._spectrum = np.repeat(spectrum.real, 2, axis=1)
        self._waves = np.empty_like(spectrum)
        self._lines = np.empty((self._rows, padded_shape[1]))

    def apply(self, values: np.ndarray) -> None:
        """Replace this rank's part of the charges by the whole potentials. The last axis counts the sets of charges."""
        sets = [values[..., number] for number in range(values.shape[-1])]
        if self._ranks.size == 1:
            for each in sets:
                self._convolve(each)
            return

        # The ranks take the sets in turn.
        comm = self._ranks.comm
        totals = np.empty((len(sets), self._rows, self._columns))
        for number, each in enumerate(sets):
            comm.Reduce(np.ascontiguousarray(each), totals[number], root=number % comm.size)
        for total in totals[comm.rank :: comm.size]:
            self._convolve(total)
        for number, each in enumerate(sets):
            comm.Bcast(totals[number], root=number % comm.size)
            each[:] = totals[number]

    def _convolve(self, values: np.ndarray) -> None:
        """One axis is transformed at a time, so that the rows of padding are left out."""
        lines = self._lines
        waves = self._waves
        lines[:, : self._columns] = values
        lines[:, self._columns :] = 0
        fft.r2c(lines, axes=(1,), out=waves[: self._rows])
        waves[self._rows :] = 0
        fft.c2c(waves, axes=(0,), out=waves)
        parts = waves.view(float)
        parts *= self._spectrum
        fft.c2c(waves, axes=(0,), forward=False, out=waves)
        fft.c2r(waves[: self._rows], axes=(1,), lastsize=lines.shape[1], forward=False, out=lines)
        values[:] = lines[:, : self._columns]
