"""The convolution of charges on a plane grid with an even kernel, by ducc's fast Fourier transforms."""

import numpy as np
from ducc0 import fft

from fe_ll.base.parallel import Ranks


class Convolution:
    """Turns charges at the points of a grid into the potentials there.

    `planes` holds three sets of them. Its rows are padded, so that the convolution does not wrap round.
    """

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
        self._waves = np.empty((3, *spectrum.shape), dtype=complex)
        self.planes = np.zeros((3, self._rows, padded_shape[1]))

    def apply(self) -> None:
        """Replace this rank's part of the charges, which are zero in the padding, by the whole potentials."""
        if self._ranks.size == 1:
            self._convolve(self.planes)
            return

        # The ranks take the planes in turn.
        comm = self._ranks.comm
        unpadded = self.planes[..., : self._columns]
        totals = np.empty(unpadded.shape)
        for number, own in enumerate(unpadded):
            comm.Reduce(np.ascontiguousarray(own), totals[number], root=number % comm.size)
        own_turns = slice(comm.rank, None, comm.size)
        if comm.rank < len(totals):
            unpadded[own_turns] = totals[own_turns]
            self._convolve(self.planes[own_turns])
            totals[own_turns] = unpadded[own_turns]
        for number, total in enumerate(totals):
            comm.Bcast(total, root=number % comm.size)
        unpadded[:] = totals

    def _convolve(self, planes: np.ndarray) -> None:
        """One axis is transformed at a time, so that the rows of padding are left out."""
        waves = self._waves[: len(planes)]
        fft.r2c(planes, axes=(2,), out=waves[:, : self._rows])
        waves[:, self._rows :] = 0
        fft.c2c(waves, axes=(1,), out=waves)
        parts = waves.view(float)
        parts *= self._spectrum
        fft.c2c(waves, axes=(1,), forward=False, out=waves)
        fft.c2r(waves[:, : self._rows], axes=(2,), lastsize=planes.shape[2], forward=False, out=planes)
