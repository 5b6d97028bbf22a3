"""The mean potential on each triangle of a surface, from uniform charges on all of them."""

import math
import weakref
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fe_ll.errors import ComputationError
from fe_ll.fem.compiled import library
from fe_ll.mesh import geometry
from fe_ll.parallel import Ranks

_LEAF = 48
_SEPARATION = 0.3  # the gap between two clusters, over the smaller one's diameter, from which they count as far
_TOLERANCE = 1e-4
_PIECES = 50  # in which set-up reports its progress


class SingleLayer:
    """A symmetric hierarchical matrix. Every rank holds the triangles, and its share of the blocks."""

    def __init__(self, corners: np.ndarray, ranks: Ranks, progress: Callable[[float], None]) -> None:
        self._ranks, self._c = ranks, library(Path(__file__).with_suffix(".c"))
        lower = corners.min(axis=(0, 1))
        size = float(np.linalg.norm(corners.max(axis=(0, 1)) - lower))
        self._factor = 1 / (4 * math.pi * size)
        corners = (corners - lower) / size + 0.0  # adding 0 turns −0 into 0, so equal corners are equal bit for bit
        self._order, cuts = _clusters(geometry.centroids(corners))
        corners = np.ascontiguousarray(corners[self._order])
        blocks = _blocks(corners, cuts)[ranks.rank :: ranks.size]

        self._matrix = self._c.create(len(corners), corners, len(blocks))
        self.stored = 0

        def fill() -> None:
            for done, piece in enumerate(np.array_split(blocks, _PIECES)):
                piece = np.ascontiguousarray(piece)
                stored = self._c.add_blocks(self._matrix, len(piece), piece, _TOLERANCE) if self._matrix else -1
                if stored < 0:
                    raise ComputationError(f"Memory ran out for the stray field of {len(corners):,} surface triangles.")
                self.stored += stored
                progress((done + 1) / _PIECES)

        if self._matrix:
            weakref.finalize(self, self._c.destroy, self._matrix)
        ranks.together(fill)

    def __call__(self, charges: np.ndarray) -> np.ndarray:
        x, y = charges[self._order], np.zeros(len(charges))
        self._c.multiply(self._matrix, x, y)
        potentials = np.empty(len(charges))
        potentials[self._order] = self._factor * self._ranks.sum(y)
        return potentials


def _clusters(centres: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Halve the triangles again and again. Returns their order, and where each level's clusters start and end."""
    order, cuts = np.arange(len(centres)), [np.array([0, len(centres)])]
    while np.diff(cuts[-1]).max() > _LEAF:
        starts, ends = cuts[-1][:-1], cuts[-1][1:]
        placed = centres[order]
        axes = (np.maximum.reduceat(placed, starts) - np.minimum.reduceat(placed, starts)).argmax(axis=1)
        cluster = np.repeat(np.arange(len(starts)), ends - starts)
        order = order[np.lexsort((placed[np.arange(len(order)), axes[cluster]], cluster))]
        # Sizes that are multiples of 8 fill the processor's vectors.
        cuts.append(np.union1d(cuts[-1], starts + (ends - starts + 8) // 16 * 8))
    return order, cuts


def _blocks(corners: np.ndarray, cuts: list[np.ndarray]) -> np.ndarray:
    """Pairs of clusters that tile one half of the matrix, as (row, rows, column, columns, is far)."""
    centres = geometry.centroids(corners)
    radii = geometry.length(corners - centres[:, None]).max(axis=1)
    a: np.ndarray = np.zeros(1, dtype=np.int64)
    b = a
    found = []
    for cut in cuts:
        starts, sizes = cut[:-1], np.diff(cut)
        lower, upper = np.minimum.reduceat(centres, starts), np.maximum.reduceat(centres, starts)
        diameter, radius = geometry.length(upper - lower), np.maximum.reduceat(radii, starts)
        gap = geometry.length(np.maximum(0, np.maximum(lower[a] - upper[b], lower[b] - upper[a])))
        is_far = (gap > _SEPARATION * np.minimum(diameter[a], diameter[b])) & (gap > 2.01 * (radius[a] + radius[b]))
        is_done = is_far | (cut is cuts[-1])
        found.append(np.column_stack([starts[a], sizes[a], starts[b], sizes[b], is_far])[is_done])
        a, b = (2 * a[~is_done, None] + [0, 0, 1, 1]).ravel(), (2 * b[~is_done, None] + [0, 1, 0, 1]).ravel()
        a, b = a[a >= b], b[a >= b]
    blocks = np.concatenate(found).astype(np.int64)
    return blocks[np.lexsort((blocks[:, 2], blocks[:, 0]))]
