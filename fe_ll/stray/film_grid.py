"""The single layer of a large and evenly meshed film, by a precorrected FFT.

Each element's charge is spread on the 4 × 4 points of a square grid round it, with the same moments up to the third.
A convolution on that grid then gives the potential of all the charges. That is wrong for elements that lie near each
other, so for those pairs the difference from the exact entry is stored, and added.

This replaces the matrix between the elements' charges, and not that between the nodes' moments. A state with no charge,
such as a vortex, therefore still has no energy. The matrix is symmetric by construction. Its errors are far under its
least eigenvalue, so the energy cannot be negative.
"""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fe_ll.base.parallel import Ranks
from fe_ll.kernels.compiled import library
from fe_ll.mesh import geometry
from fe_ll.stray.convolution import Convolution
from fe_ll.stray.grid_kernel import NEAR, for_the_rule, grid_weights, kernel_table
from fe_ll.stray.single_layer import FILM_REACH, PIECES, is_thick

_ELEMENTS_IN_A_SQUARE = 2.3  # as for equilateral triangles whose edge is the grid's spacing
_LARGEST_RADIUS = 1.0  # of an element, in spacings. A larger one has moments that 4 × 4 points cannot follow
# Past these limits the hierarchical matrix is as fast.
_FEWEST_ELEMENTS = 3000
_MOST_PAIRS = 170  # for each element. An even mesh has 57
_MOST_SQUARES = 2.0  # for each element. A disc has 0.6, and a thin ring many more
_LARGEST_GROUP = 3  # elements of one square that the kernels take together. film_grid.c has the same
_CHUNK = 20_000  # elements at once, which keeps the temporary arrays small


def spacing_for(corners: np.ndarray, thickness: float) -> float | None:
    """The grid's spacing for these elements, or None if the hierarchical matrix suits them better."""
    count = len(corners)
    # In a thick film the energy of Mz is a small difference, for which the grid is not exact enough.
    if count < _FEWEST_ELEMENTS or is_thick(corners, thickness):
        return None
    centres = geometry.centroids(corners)
    largest_radius = geometry.length(corners - centres[:, None]).max()
    even_spacing = math.sqrt(_ELEMENTS_IN_A_SQUARE * geometry.measures(corners).mean())
    spacing = max(even_spacing, largest_radius / _LARGEST_RADIUS)
    squares = np.floor((centres[:, :2] - centres[:, :2].min(axis=0)) / spacing).astype(np.int64)
    shape = squares.max(axis=0) + 1
    if np.prod(shape + 3.0) > _MOST_SQUARES * count:
        return None
    in_each = np.bincount(squares[:, 0] * shape[1] + squares[:, 1])
    pairs = (2 * NEAR + 1) ** 2 / 2 * np.square(in_each).sum()
    return spacing if pairs <= _MOST_PAIRS * count else None


class GridLayer:
    """The mean potential on each element of a film, from uniform charges on all of them.

    Its rows and columns are the elements in the `order` of their squares. Each rank works on the elements round its
    own nodes, so the ranks exchange only a band along their borders, and the grid.
    """

    def __init__(
        self,
        corners: np.ndarray,
        used: np.ndarray,
        ranks: Ranks,
        progress: Callable[[float], None],
        thickness: float,
        spacing: float,
    ) -> None:
        """This rank gives charges to the `used` elements, and asks for their potentials."""
        self._ranks = ranks
        self._c = library(Path(__file__).with_suffix(".c"))
        # From here on the unit of length is the spacing. A margin of empty squares spares the kernels any bounds.
        corners = (corners - corners.min(axis=(0, 1))) / spacing
        corners[..., :2] += NEAR + 0.01
        thickness = thickness / spacing

        columns, rows = np.floor(for_the_rule(corners).mean(axis=1)).astype(np.int32).T
        self._width = int(columns.max()) + NEAR + 1
        self._height = int(rows.max()) + NEAR + 1
        square = rows * self._width + columns
        self.order = np.argsort(square, kind="stable")
        corners = np.ascontiguousarray(corners[self.order])
        self._square = square[self.order]
        self._first = np.searchsorted(self._square, np.arange(self._width * self._height + 1)).astype(np.int32)
        self._sizes = (len(corners), self._width, self._width * self._height)

        is_used = np.isin(self.order, used)
        self._groups = self._own_groups(is_used)
        self._shared = np.flatnonzero(ranks.sum(1.0 * (is_used | self._is_near_own_groups())) > 1)

        self._weights = np.empty((len(corners), 4, 4), dtype=np.float32)
        for start in range(0, len(corners), _CHUNK):
            some = slice(start, start + _CHUNK)
            origins = np.column_stack([columns[self.order[some]], rows[self.order[some]]])
            self._weights[some] = grid_weights(for_the_rule(corners[some]) - origins[:, None])

        # Only the points that can hold charge are transformed. An element's 4 × 4 start one before its square.
        shape = [self._height - 2 * NEAR + 3, self._width - 2 * NEAR + 3]
        table = kernel_table(corners, thickness, shape)
        factor = 1 / (4 * math.pi * spacing)
        self._convolution = Convolution(factor * table, shape, ranks)
        self._near = self._near_entries(corners, thickness, table, progress)
        self._near *= factor
        pitch = self._convolution.planes.shape[2]
        first_points = ((rows - NEAR) * pitch + columns - NEAR)[self.order]
        self._spreading = (len(corners), pitch, shape[0] * pitch, first_points, self._weights)

    def _own_groups(self, is_used: np.ndarray) -> np.ndarray:
        """Where this rank's groups start and stop. A group belongs to the last rank that uses its first element."""
        place_in_square = np.arange(len(self._square)) - self._first[self._square]
        starts = np.flatnonzero(place_in_square % _LARGEST_GROUP == 0)
        stops = np.append(starts[1:], len(self._square))
        owners = self._ranks.max(np.where(is_used[starts], self._ranks.rank, 0))
        return np.column_stack([starts, stops])[owners == self._ranks.rank].astype(np.int32)

    def _is_near_own_groups(self) -> np.ndarray:
        """For each element, whether it may be in a pair of this rank."""
        is_own = np.zeros((self._height, self._width), dtype=bool)
        is_own.flat[self._square[self._groups[:, 0]]] = True
        for axis in (0, 1):  # nothing rolls past the margin of empty squares
            is_own = np.any([np.roll(is_own, shift, axis) for shift in range(-NEAR, NEAR + 1)], axis=0)
        return is_own.flat[self._square]

    def _near_entries(
        self, corners: np.ndarray, thickness: float, table: np.ndarray, progress: Callable[[float], None]
    ) -> np.ndarray:
        """What the grid lacks for each near pair of this rank, in the order in which the kernels walk them."""
        starts, stops = self._groups.T
        square = self._square[starts]
        partners = self._first[square + NEAR + 1] - starts.astype(np.int64)
        for up in range(1, NEAR + 1):
            above = square + up * self._width
            partners += self._first[above + NEAR + 1] - self._first[above - NEAR]
        offsets = np.append(0, np.cumsum(partners * (stops - starts)))
        near = np.zeros(offsets[-1], dtype=np.float32)

        count = len(corners)
        summaries = np.empty(10 * count)
        self._c.summarise(count, corners, summaries)
        elements = (count, corners, summaries, thickness, FILM_REACH)
        near_table = np.ascontiguousarray(table[: NEAR + 4, : NEAR + 4])
        grid = (*self._sizes[1:], self._square, self._first, self._weights, near_table)
        scratch = np.empty(partners.max(initial=0))
        cuts = np.linspace(0, len(starts), PIECES + 1).astype(int)
        for done in range(PIECES):
            groups = self._groups[cuts[done] : cuts[done + 1]]
            piece = near[offsets[cuts[done]] : offsets[cuts[done + 1]]]
            self._c.near_entries(*elements, *grid, len(groups), groups, len(piece), piece, len(scratch), scratch)
            progress((done + 1) / PIECES)
        return near

    def __call__(self, charges: np.ndarray) -> np.ndarray:
        """The potentials of the elements that this rank uses, from its part of their charges, which it gives up.

        Each element has a row, with three charges and a fourth number that fills it up.
        """
        charges[self._shared] = self._ranks.sum(charges[self._shared])
        potentials = np.zeros_like(charges)
        groups = (len(self._groups), self._groups)
        self._c.add_near(
            *self._sizes, self._square, self._first, *groups, len(self._near), self._near, charges, potentials
        )

        planes = self._convolution.planes
        planes.fill(0)
        self._c.to_grid(*self._spreading, *groups, charges, planes)
        self._convolution.apply()
        self._c.add_from_grid(*self._spreading, *groups, planes, potentials)
        potentials[self._shared] = self._ranks.sum(potentials[self._shared])
        return potentials
