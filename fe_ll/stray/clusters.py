"""A sum over the sources in many tetrahedra, at many points."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.mesh import geometry, lattice

_LEAF = 100  # cells
_ORDER = 5  # of the grid of sources that stands for a distant cluster
_CLUSTER_REACH = 3.0  # in a cluster's radii: the distance from which its dipoles stand in for it
_CELL_REACH = 5.0  # radii; the second is at least the kernels' NEAR
PRISM = np.array([[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]])
_RULE = 0.1381966011250105 + 0.4472135954999580 * np.eye(4)


def drawn_out(corners: np.ndarray, thickness: float) -> np.ndarray:
    """Each triangle of a film as three tetrahedra, about its own plane."""
    lift = np.array([0, 0, thickness / 2])
    return np.concatenate([corners - lift, corners + lift], axis=1)[:, PRISM].reshape(-1, 4, 3)


class Summation(NamedTuple):
    """Each kernel takes a count, places and strengths; a count and the targets; and the array to add to."""

    of_cells: Callable[..., None]
    of_points: Callable[..., None]
    periods: np.ndarray

    def field(self, corners: np.ndarray, strengths: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The field of all the cells at the targets. `strengths` holds a vector for each corner of each cell."""
        field = np.zeros((len(targets), 3))
        self._add(corners, strengths, targets, np.arange(len(targets)), field)
        return field

    def _add(
        self,
        corners: np.ndarray,
        M: np.ndarray,
        targets: np.ndarray,
        wanted: np.ndarray,
        field: np.ndarray,
    ) -> None:
        """Halve the cells again and again. For distant points, a cluster is replaced by sources on a Chebyshev grid."""
        if not len(corners) or not len(wanted):
            return
        if len(corners) <= _LEAF or len(wanted) < 8:
            part = np.zeros((len(wanted), 3))
            self.of_cells(len(corners), corners, M, len(wanted), targets[wanted], part)
            field[wanted] += part
            return
        lower = corners.min(axis=(0, 1))
        upper = corners.max(axis=(0, 1))
        centres = corners.mean(axis=1)
        radius = np.linalg.norm(upper - lower) / 2
        cell_radius = geometry.length(corners - centres[:, None]).max()
        distance = geometry.length(lattice.shortest_images(targets[wanted] - (lower + upper) / 2, self.periods))
        is_far = distance > max(_CLUSTER_REACH * radius, radius + _CELL_REACH * cell_radius)
        if is_far.any():
            places, moments = _on_grid(corners, M, lower, upper)
            part = np.zeros((is_far.sum(), 3))
            self.of_points(len(places), places, moments, len(part), targets[wanted[is_far]], part)
            field[wanted[is_far]] += part
        for half in np.array_split(np.argsort(centres[:, (upper - lower).argmax()], kind="stable"), 2):
            self._add(corners[half], M[half], targets, wanted[~is_far], field)


def _on_grid(corners: np.ndarray, M: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Point dipoles on a Chebyshev grid in a box, which have the same far field as the cells in that box."""
    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts1(_ORDER)
    total = np.zeros((_ORDER**2, 3 * _ORDER))
    to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, _ORDER - 1))
    for start in range(0, len(corners), 20_000):
        some = corners[start : start + 20_000]
        moments = (_RULE @ M[start : start + 20_000] * geometry.measures(some)[:, None, None] / 4).reshape(-1, 1, 3)
        scaled = (2 * (_RULE @ some).reshape(-1, 3) - lower - upper) / (upper - lower)
        x, y, z = (chebyshev.chebvander(column, _ORDER - 1) @ to_nodes for column in scaled.T)
        total += (x[:, :, None] * y[:, None]).reshape(len(x), -1).T @ (z[:, :, None] * moments).reshape(len(x), -1)
    places = (lower + upper) / 2 + (upper - lower) / 2 * np.array(list(itertools.product(nodes, repeat=3)))
    return places, total.reshape(-1, 3)
