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
from scipy import fft

from fe_ll.base.parallel import Ranks
from fe_ll.kernels.compiled import library
from fe_ll.mesh import geometry
from fe_ll.stray.single_layer import FILM_REACH, PIECES, is_thick

_NEAR = 3  # squares on either side, within which pairs are near. film_grid.c has the same
_ELEMENTS_IN_A_SQUARE = 2.3  # as for equilateral triangles whose edge is the grid's spacing
_LARGEST_RADIUS = 1.0  # of an element, in spacings. A larger one has moments that 4 × 4 points cannot follow
# Past these limits the hierarchical matrix is as fast.
_FEWEST_ELEMENTS = 3000
_MOST_PAIRS = 170  # for each element. An even mesh has 57
_MOST_SQUARES = 2.0  # for each element. A disc has 0.6, and a thin ring many more
_FITTED = 9  # the kernel is fitted at offsets under this many spacings
_TRIAL_PAIRS = 3000  # for that fit, which has 45 unknowns
_CHUNK = 20_000  # elements at once, which keeps the temporary arrays small


def _radon_rule() -> tuple[np.ndarray, np.ndarray]:
    """Radon's rule of degree 5 on a triangle: the barycentric coordinates of its seven points, and their weights."""
    points = [np.full(3, 1 / 3)]
    weights = [9 / 40]
    for root in (math.sqrt(15), -math.sqrt(15)):
        side = (6 + root) / 21
        points += list(side + (1 - 3 * side) * np.eye(3))
        weights += [(155 + root) / 1200] * 3
    return np.array(points), np.array(weights)


_RULE_POINTS, _RULE_WEIGHTS = _radon_rule()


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
    pairs = (2 * _NEAR + 1) ** 2 / 2 * np.square(in_each).sum()
    return spacing if pairs <= _MOST_PAIRS * count else None


class GridLayer:
    """The mean potential on each element of a film, from uniform charges on all of them.

    It takes the place of a `SingleLayer`. Its rows and columns are the elements in the `order` of their squares. Each
    rank stores the near entries of one run of them.
    """

    def __init__(
        self, corners: np.ndarray, ranks: Ranks, progress: Callable[[float], None], thickness: float, spacing: float
    ) -> None:
        self._ranks = ranks
        self._c = library(Path(__file__).with_suffix(".c"))
        # From here on the unit of length is the spacing. A margin of empty squares spares the kernels any bounds.
        corners = (corners - corners.min(axis=(0, 1))) / spacing
        corners[..., :2] += _NEAR + 0.01
        thickness = thickness / spacing

        columns, rows = np.floor(_for_the_rule(corners).mean(axis=1)).astype(np.int32).T
        self._width = int(columns.max()) + _NEAR + 1
        self._height = int(rows.max()) + _NEAR + 1
        square = rows * self._width + columns
        self.order = np.argsort(square, kind="stable")
        corners = np.ascontiguousarray(corners[self.order])
        self._square = square[self.order]
        self._first = np.searchsorted(self._square, np.arange(self._width * self._height + 1)).astype(np.int32)
        self._sizes = (len(corners), self._width, self._width * self._height)

        self._weights = np.empty((len(corners), 4, 4), dtype=np.float32)
        for start in range(0, len(corners), _CHUNK):
            some = slice(start, start + _CHUNK)
            origins = np.column_stack([columns[self.order[some]], rows[self.order[some]]])
            self._weights[some] = _grid_weights(_for_the_rule(corners[some]) - origins[:, None])

        # Only the points that hold charge are transformed. They are padded, so that the convolution does not wrap.
        self._used = (slice(_NEAR - 1, self._height - _NEAR + 2), slice(_NEAR - 1, self._width - _NEAR + 2))
        self._used_shape = [each.stop - each.start for each in self._used]
        self._padded_shape = [fft.next_fast_len(2 * size - 1, real=True) for size in self._used_shape]
        table = _kernel_table(corners, thickness, self._padded_shape)
        factor = 1 / (4 * math.pi * spacing)
        self._spectrum = factor * self._transformed(table)

        self._own = ranks.share(len(corners))
        self._near = self._near_entries(corners, thickness, table, progress)
        self._near *= factor

    def _transformed(self, table: np.ndarray) -> np.ndarray:
        """The kernel's Fourier transform on the padded grid. It is real, as the kernel is even."""
        rows, columns = (np.minimum(np.arange(size), size - np.arange(size)) for size in self._padded_shape)
        return np.ascontiguousarray(fft.rfft2(table[np.ix_(rows, columns)]).real)

    def _near_entries(
        self, corners: np.ndarray, thickness: float, table: np.ndarray, progress: Callable[[float], None]
    ) -> np.ndarray:
        """What the grid lacks for each near pair of this rank, in the order in which the kernels walk them."""
        count = len(corners)
        pairs = self._first[self._square + _NEAR + 1] - np.arange(count)
        for up in range(1, _NEAR + 1):
            above = self._square + up * self._width
            pairs += self._first[above + _NEAR + 1] - self._first[above - _NEAR]
        first, last = self._own
        offsets = np.append(0, np.cumsum(pairs))
        offsets -= offsets[first]
        near = np.empty(offsets[last], dtype=np.float32)

        summaries = np.empty(10 * count)
        self._c.summarise(count, corners, summaries)
        elements = (count, corners, summaries, thickness, FILM_REACH)
        near_table = np.ascontiguousarray(table[: _NEAR + 4, : _NEAR + 4])
        grid = (*self._sizes[1:], self._square, self._first, self._weights, near_table)
        scratch = np.empty(pairs.max())
        cuts = np.linspace(first, last, PIECES + 1).astype(int).tolist()
        for done in range(PIECES):
            start = cuts[done]
            stop = cuts[done + 1]
            piece = near[offsets[start] : offsets[stop]]
            self._c.near_entries(*elements, *grid, start, stop, len(piece), piece, len(scratch), scratch)
            progress((done + 1) / PIECES)
        return near

    def __call__(self, charges: np.ndarray) -> np.ndarray:
        """The potentials of three vectors of charges. Each element has a row, which a fourth number fills up."""
        potentials = np.zeros_like(charges)
        near = (self._square, self._first, *self._own, len(self._near), self._near)
        self._c.add_near(*self._sizes, *near, charges, potentials)

        spreading = (*self._sizes, self._square, self._weights, *self._own)
        grid = np.zeros((self._height, self._width, 4))
        self._c.to_grid(*spreading, charges, grid)
        self._c.add_from_grid(*spreading, self._convolved(self._ranks.sum(grid)), potentials)
        return self._ranks.sum(potentials)

    def _convolved(self, grid: np.ndarray) -> np.ndarray:
        """The potentials at the grid's points. The ranks take the three vectors in turn."""
        rows, columns = self._used_shape
        padded_rows, padded_columns = self._padded_shape
        result = np.zeros_like(grid)
        for vector in range(self._ranks.rank, 3, self._ranks.size):
            # One axis at a time, so that the rows of padding are not transformed.
            waves = fft.rfft(grid[(*self._used, vector)], padded_columns, axis=1)
            waves = fft.fft(waves, padded_rows, axis=0)
            waves *= self._spectrum
            waves = fft.ifft(waves, axis=0, overwrite_x=True)[:rows]
            result[(*self._used, vector)] = fft.irfft(waves, padded_columns, axis=1)[:, :columns]
        return self._ranks.sum(result)


def _for_the_rule(corners: np.ndarray) -> np.ndarray:
    """The corners in the plane, as triangles of uniform charge.

    A ramp repeats its second corner. Its charge is that of a flat triangle which repeats the first.
    """
    flat = corners[..., :2].copy()
    is_ramp = (flat[:, 1] == flat[:, 2]).all(axis=1)
    flat[is_ramp, 1] = flat[is_ramp, 0]
    return flat


def _grid_weights(triangles: np.ndarray) -> np.ndarray:
    """The mean over each triangle of the Lagrange polynomials of the points −1 to 2 in y and in x."""
    s = _RULE_POINTS @ triangles
    lagrange = np.stack(
        [
            -s * (s - 1) * (s - 2) / 6,
            (s + 1) * (s - 1) * (s - 2) / 2,
            -(s + 1) * s * (s - 2) / 2,
            (s + 1) * s * (s - 1) / 6,
        ],
        axis=-1,
    )
    along_x = lagrange[:, :, 0] * _RULE_WEIGHTS[:, None]
    along_y = lagrange[:, :, 1]
    return along_y.transpose(0, 2, 1) @ along_x


def _mean_inverse_distance(r: np.ndarray, thickness: float) -> np.ndarray:
    """The mean of 1/|x − y| through the film, for two points that lie r apart in the plane."""
    return 2 * (np.arcsinh(thickness / r) / thickness - 1 / (r + np.hypot(r, thickness)))


def _kernel_table(corners: np.ndarray, thickness: float, padded_shape: list[int]) -> np.ndarray:
    """The kernel between two points of the grid, by their offset in rows and columns."""
    rows, columns = (np.arange(max(size // 2 + 1, 2 * _FITTED)) for size in padded_shape)
    table = _mean_inverse_distance(np.maximum(np.hypot(rows[:, None], columns), 1.0), thickness)
    table[:_FITTED, :_FITTED] += _fitted_correction(corners, thickness, table)
    return table


def _fitted_correction(corners: np.ndarray, thickness: float, table: np.ndarray) -> np.ndarray:
    """The change to the kernel at small offsets that best serves the pairs which are only just not near.

    The true kernel is too sharp there for cubics. Least squares finds a better one, on pairs of the mesh's own
    triangles at random places.
    """
    random = np.random.default_rng(0)
    shapes = _for_the_rule(corners[random.integers(len(corners), size=2 * _TRIAL_PAIRS)])
    shapes += random.random((len(shapes), 1, 2)) - shapes.mean(axis=1, keepdims=True)
    first, second = np.split(shapes, 2)
    along = random.integers(_NEAR + 1, _FITTED + 3, _TRIAL_PAIRS)
    across = random.integers(-along, along + 1)

    points = _RULE_POINTS @ first
    other_points = _RULE_POINTS @ second + np.column_stack([along, across])[:, None]
    distances = np.linalg.norm(points[:, :, None] - other_points[:, None], axis=-1)
    exact = _mean_inverse_distance(distances, thickness) @ _RULE_WEIGHTS @ _RULE_WEIGHTS

    # How much each pair takes of the kernel at each of the 7 × 7 offsets between its points.
    shares = np.zeros((_TRIAL_PAIRS, 7, 7))
    weights = _grid_weights(first)
    other_weights = _grid_weights(second)
    for row, column in np.ndindex(4, 4):
        shares[:, 3 - row : 7 - row, 3 - column : 7 - column] += weights[:, row, column, None, None] * other_weights
    steps = np.arange(-3, 4)
    rows = np.abs(across[:, None, None] + steps[:, None])
    columns = np.abs(along[:, None, None] + steps)
    missing = exact - np.sum(shares * table[rows, columns], axis=(1, 2))

    # The kernel stays symmetric about the diagonal, so an offset and its mirror image are one unknown.
    larger = np.maximum(rows, columns)
    unknown = np.where(larger < _FITTED, _FITTED * larger + np.minimum(rows, columns), _FITTED**2)
    design = np.zeros((_TRIAL_PAIRS, _FITTED**2 + 1))
    np.add.at(design, (np.arange(_TRIAL_PAIRS)[:, None, None], unknown), shares)
    lower = np.linalg.lstsq(design[:, :-1], missing, rcond=1e-4)[0].reshape(_FITTED, _FITTED)
    return np.tril(lower) + np.tril(lower, -1).T
