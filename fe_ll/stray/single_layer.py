"""The mean potential on each triangle of a surface, from uniform charges on all of them."""

import math
import weakref
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fe_ll.base.errors import ComputationError
from fe_ll.base.parallel import Ranks
from fe_ll.kernels.compiled import library
from fe_ll.mesh import geometry, lattice
from fe_ll.stray.images import images

_LEAF = 48  # a cluster of this size is split no further
_SEPARATION = 0.3  # the gap between two clusters, over the smaller one's diameter, from which they count as far
# Times the sum of two radii, within which integrals are exact. A film's Mz is a difference, and needs more.
_REACH = 2.01
FILM_REACH = 3.01
_TOLERANCE = 1e-4  # of the cross approximation, relative to a block. It is well under the error of P1
PIECES = 50  # in which set-up reports its progress


def is_thick(corners: np.ndarray, thickness: float) -> bool:
    """Whether a film is so much thicker than its cells that the energy of Mz needs a more exact matrix."""
    return bool(thickness > 3 * np.median(geometry.longest_edges(corners)))


class SingleLayer:
    """A symmetric hierarchical matrix. Each rank holds its share of the blocks, and while it fills them all triangles.

    Its rows and columns are the triangles in the `order` of their clusters.
    """

    def __init__(
        self,
        corners: np.ndarray,
        ranks: Ranks,
        progress: Callable[[float], None],
        periods: np.ndarray,
        thickness: float = 0.0,
    ) -> None:
        """With a thickness, the corners are those of a film's triangles and ramps (film_integrals.h)."""
        self._ranks = ranks
        self._c = library(Path(__file__).with_suffix(".c"))
        lower = corners.min(axis=(0, 1))
        size = float(np.linalg.norm(corners.max(axis=(0, 1)) - lower))
        self._factor = 1 / (4 * math.pi * size)
        corners = corners - lower
        corners /= size
        reach = FILM_REACH if thickness else _REACH
        thickness = thickness / size
        periods = periods / size
        self._images = images(periods, corners.reshape(-1, 3), thickness)
        self.order, cuts = _clusters(geometry.centroids(corners))
        corners = np.ascontiguousarray(corners[self.order])
        blocks = _blocks(corners, cuts, periods, reach)[ranks.rank :: ranks.size]

        self._matrix = self._c.create(len(corners), corners, len(blocks), thickness, reach, *self._images)
        tolerance = _TOLERANCE / 10 if is_thick(corners, thickness) else _TOLERANCE

        def fill() -> None:
            for done, piece in enumerate(np.array_split(blocks, PIECES)):
                piece = np.ascontiguousarray(piece)
                stored = self._c.add_blocks(self._matrix, len(piece), piece, tolerance) if self._matrix else -1
                if stored < 0:
                    raise ComputationError(f"Memory ran out for the stray field of {len(corners):,} surface triangles.")
                progress((done + 1) / PIECES)

        if self._matrix:
            weakref.finalize(self, self._c.destroy, self._matrix)
        ranks.together(fill)
        self._c.forget_elements(self._matrix)

    def __call__(self, charges: np.ndarray) -> np.ndarray:
        """The potentials of one vector of charges, or of three in a row each."""
        potentials = np.zeros(charges.shape)
        count = len(self.order)
        self._c.multiply(self._matrix, charges.size // count, charges, potentials)
        potentials *= self._factor
        return self._ranks.sum(potentials)


def _clusters(centres: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Halve the triangles again and again. Returns their order, and where each level's clusters start and end."""
    order = np.arange(len(centres))
    cuts = [np.array([0, len(centres)])]
    while np.diff(cuts[-1]).max() > _LEAF:
        starts = cuts[-1][:-1]
        ends = cuts[-1][1:]
        placed = centres[order]
        axes = (np.maximum.reduceat(placed, starts) - np.minimum.reduceat(placed, starts)).argmax(axis=1)
        cluster = np.repeat(np.arange(len(starts)), ends - starts)
        order = order[np.lexsort((placed[np.arange(len(order)), axes[cluster]], cluster))]
        # Sizes that are multiples of 8 fill the processor's vectors.
        cuts.append(np.union1d(cuts[-1], starts + (ends - starts + 8) // 16 * 8))
    return order, cuts


def _blocks(corners: np.ndarray, cuts: list[np.ndarray], periods: np.ndarray, reach: float) -> np.ndarray:
    """Pairs of clusters that tile one half of the matrix, as (row, rows, column, columns, is far)."""
    centres = geometry.centroids(corners)
    radii = geometry.length(corners - centres[:, None]).max(axis=1)
    a: np.ndarray = np.zeros(1, dtype=np.int64)
    b = a
    found = []
    for cut in cuts:
        starts = cut[:-1]
        sizes = np.diff(cut)
        lower = np.minimum.reduceat(centres, starts)
        upper = np.maximum.reduceat(centres, starts)
        diameter = geometry.length(upper - lower)
        radius = np.maximum.reduceat(radii, starts)
        middle = (lower + upper) / 2
        half = (upper - lower) / 2
        gap = geometry.length(lattice.shortest_images(middle[a] - middle[b], periods, half[a] + half[b]))
        is_far = (gap > _SEPARATION * np.minimum(diameter[a], diameter[b])) & (gap > reach * (radius[a] + radius[b]))
        is_done = is_far | (cut is cuts[-1])
        found.append(np.column_stack([starts[a], sizes[a], starts[b], sizes[b], is_far])[is_done])
        a = (2 * a[~is_done, None] + [0, 0, 1, 1]).ravel()
        b = (2 * b[~is_done, None] + [0, 1, 0, 1]).ravel()
        a, b = a[a >= b], b[a >= b]
    blocks = np.concatenate(found).astype(np.int64)
    return blocks[np.lexsort((blocks[:, 2], blocks[:, 0]))]
