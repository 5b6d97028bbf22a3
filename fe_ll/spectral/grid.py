"""A periodic box of Fourier modes, and fields on it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fe_ll.mesh.box import box_mesh, check_box
from fe_ll.mesh.mesh import AXES, Mesh


class FourierGrid:
    """A periodic box of Fourier modes, for the spectral method. It takes the place of a mesh.

    Args:
        lower: The lowest corner, with 1, 2 or 3 coordinates.
        upper: The highest corner.
        cells: The number of grid points, and so of modes, along each axis.
    """

    def __init__(self, lower: Sequence[float], upper: Sequence[float], cells: Sequence[int]) -> None:
        self.lower, self.upper, self.cells = check_box(lower, upper, cells)

    @cached_property
    def mesh(self) -> Mesh:
        """The periodic mesh whose nodes are the grid's points."""
        return box_mesh(self.lower, self.upper, self.cells, AXES[: len(self.cells)])


class Transform:
    """Real transforms of arrays whose last index is the node."""

    def __init__(self, grid: FourierGrid) -> None:
        from scipy import fft

        self._fft = fft
        self.shape = grid.cells
        self._axes = tuple(range(-len(self.shape), 0))
        lines = [_wavenumbers(grid, axis) for axis in range(len(self.shape))]
        lines[-1] = np.abs(lines[-1][: self.shape[-1] // 2 + 1])
        self.k_squared = sum(k**2 for k in np.meshgrid(*lines, indexing="ij", sparse=True))
        for line, n in zip(lines, self.shape, strict=True):
            if n % 2 == 0:  # the highest mode is a cosine whose slope is zero at every grid point
                line[n // 2] = 0
        self.derivatives = [1j * k for k in np.meshgrid(*lines, indexing="ij", sparse=True)]

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._fft.rfftn(values.reshape(*values.shape[:-1], *self.shape), axes=self._axes)

    def backward(self, modes: np.ndarray) -> np.ndarray:
        values = self._fft.irfftn(modes, self.shape, axes=self._axes)
        return values.reshape(*values.shape[: -len(self.shape)], -1)


def _wavenumbers(grid: FourierGrid, axis: int) -> np.ndarray:
    n = grid.cells[axis]
    return 2 * np.pi * np.fft.fftfreq(n, (grid.upper[axis] - grid.lower[axis]) / n)


class FourierField:
    """A field on a Fourier grid. Call it with coordinates to evaluate its series at any points."""

    def __init__(self, grid: FourierGrid, values: np.ndarray) -> None:
        self.grid = grid
        self.values = np.ascontiguousarray(values).reshape(
            *grid.cells, *(() if np.size(values) == math.prod(grid.cells) else (3,))
        )

    @property
    def energy(self) -> float:
        """½∫|∇m|²."""
        transform = Transform(self.grid)
        m = self.values.reshape(-1, 3).T
        volume = math.prod(b - a for a, b in zip(self.grid.lower, self.grid.upper, strict=True))
        return float(volume / 2 * np.sum(m * transform.backward(transform.k_squared * transform.forward(m)), 0).mean())

    def __call__(self, x: ArrayLike, y: ArrayLike = 0.0, z: ArrayLike = 0.0) -> np.ndarray:
        """The values at the given points. A vector's components lie along the first index."""
        grid = self.grid
        shape = self.values.shape[len(self.grid.cells) :]
        coordinates = np.broadcast_arrays(x, y, z)
        modes = np.fft.fftn(self.values, axes=range(len(grid.cells)), norm="forward")
        result = np.empty((coordinates[0].size, *shape))
        stride = max(1, 10**6 // max(modes.size // grid.cells[0], *grid.cells))  # bounds the work arrays
        for start in range(0, len(result), stride):
            waves = [self._waves(k, coordinates[k].flat[start : start + stride]) for k in range(len(grid.cells))]
            partial = np.tensordot(waves[0], modes, axes=1)
            for wave in waves[1:]:
                partial = np.einsum("pk,pk...->p...", wave, partial)
            result[start : start + stride] = partial.real
        return result.T.reshape((*shape, *coordinates[0].shape))

    def _waves(self, axis: int, positions: np.ndarray) -> np.ndarray:
        """The modes of one axis at these positions. The highest is a cosine, so that the series is real."""
        n = self.grid.cells[axis]
        waves = np.exp(1j * np.outer(positions - self.grid.lower[axis], _wavenumbers(self.grid, axis)))
        if n % 2 == 0:
            waves[:, n // 2] = waves[:, n // 2].real
        return waves
