"""Values on a mesh's points, sampled on a grid that may be far larger than memory."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fe_ll.mesh import geometry

_POINTS_AT_ONCE = 2**18


def blocks_of(lines: Sequence[np.ndarray]) -> Iterator[list[np.ndarray]]:
    """The lines of small grids that follow each other in a file, in which x runs fastest and z slowest."""
    pieces = []
    room = _POINTS_AT_ONCE
    for line in lines:
        length = max(1, room)
        pieces.append([line[start : start + length] for start in range(0, len(line), length)])
        room //= len(line)
    for z, y, x in itertools.product(*reversed(pieces)):
        yield [x, y, z]


class Raster:
    """Interpolates linearly at the grid points in each cell's box. The cells must fill the grid's dimensions.

    A point counts as inside a cell up to the distance `rounding`.
    """

    def __init__(self, points: np.ndarray, cells: np.ndarray, values: np.ndarray, rounding: float) -> None:
        self._points = points
        self._cells = cells
        self._values = values
        self._rounding = rounding
        self._lower = geometry.in_chunks(lambda corners: corners.min(axis=1), points, cells) - rounding
        self._upper = geometry.in_chunks(lambda corners: corners.max(axis=1), points, cells) + rounding

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """A row for each point of the grid, with x running fastest. It is zero outside the mesh."""
        starts = np.column_stack([np.searchsorted(line, self._lower[:, k]) for k, line in enumerate(lines)])
        stops = np.column_stack([np.searchsorted(line, self._upper[:, k], "right") for k, line in enumerate(lines)])
        counts = np.prod(stops - starts, axis=1)
        met = np.flatnonzero(counts)
        batch_of_cell = np.cumsum(counts[met]) // _POINTS_AT_ONCE
        result = np.zeros((*(len(line) for line in reversed(lines)), self._values.shape[1]))
        if len(met):
            for cells in np.split(met, 1 + np.flatnonzero(np.diff(batch_of_cell))):
                self._fill(result, lines, cells, starts[cells], stops[cells] - starts[cells])
        return result.reshape(-1, self._values.shape[1])

    def _fill(
        self, result: np.ndarray, lines: Sequence[np.ndarray], cells: np.ndarray, starts: np.ndarray, sizes: np.ndarray
    ) -> None:
        """Try each pair of a cell and a grid point in its box."""
        counts = np.prod(sizes, axis=1)
        corners = self._points[self._cells[cells]]
        gradients = geometry.hat_gradients(corners)
        of_pair = np.repeat(np.arange(len(cells)), counts)
        rest = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[of_pair]
        weights = np.zeros((len(of_pair), corners.shape[1]))
        weights[:, 0] = 1
        indices = []
        for k, line in enumerate(lines):
            rest, step = np.divmod(rest, sizes[of_pair, k])
            indices.append(starts[of_pair, k] + step)
            weights += gradients[of_pair, :, k] * (line[indices[k]] - corners[of_pair, 0, k])[:, None]

        slack = self._rounding * np.linalg.norm(gradients, axis=2)
        inside = np.flatnonzero((weights >= -slack[of_pair]).all(axis=1))
        at_corners = self._values[self._cells[cells]][of_pair[inside]]
        x, y, z = (index[inside] for index in indices)
        result[z, y, x] = np.einsum("pc,pck->pk", weights[inside], at_corners)
