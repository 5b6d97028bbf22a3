"""The stray field at any points: that of the P1 magnetisation itself, in closed form for the cells nearby."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fe_ll.fem.compiled import library
from fe_ll.fem.space import P1Space
from fe_ll.mesh import geometry, lattice
from fe_ll.protocols import Field
from fe_ll.stray.images import Images, images

_LEAF = 100  # cells
_ORDER = 5  # of the grid of dipoles that stands for a distant cluster
_CLUSTER_REACH, _CELL_REACH = 3.0, 5.0  # radii; the second is NEAR in outside.c
_MOST_WEIGHTS = 3e7
_PRISM = np.array([[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]])
_RULE = 0.1381966011250105 + 0.4472135954999580 * np.eye(4)


class Outside:
    """Each rank holds the cells whose first node it owns. A film is drawn out to tetrahedra, about its own plane."""

    def __init__(self, space: P1Space, saturation: np.ndarray, thickness: float | None) -> None:
        mesh, partition = space.mesh, space.partition
        self._space, self._c = space, library(Path(__file__).with_suffix(".c"))
        is_mine = partition.cells[:, 0] < partition.size
        nodes, self._saturation = partition.cells[is_mine], saturation[is_mine]
        corners = space.part.points[space.part.cells[is_mine]]
        lift = np.array([0, 0, (thickness or 0) / 2])
        if thickness:
            corners = np.concatenate([corners - lift, corners + lift], axis=1)[:, _PRISM].reshape(-1, 4, 3)
            nodes, self._saturation = nodes[:, _PRISM % 3].reshape(-1, 4), self._saturation.repeat(3)
        lower, upper = mesh.bounds[0] - lift, mesh.bounds[1] + lift
        self._middle, self._size = (lower + upper) / 2, float(np.linalg.norm(upper - lower))
        self._corners = np.ascontiguousarray((corners - self._middle) / self._size)
        self._nodes, self._basis = np.ascontiguousarray(nodes, dtype=np.int32), lattice.basis_of(mesh) / self._size
        self._box = (np.array(list(itertools.product(*zip(lower, upper, strict=True)))) - self._middle) / self._size

    def _prepared(self, points: np.ndarray) -> tuple[np.ndarray, Images]:
        """A point on a face or an edge is moved off it by a hair, away from the middle, which is mostly outward."""
        targets = (points - self._middle) / self._size
        targets = np.ascontiguousarray(targets * (1 + 1e-9) + 1e-9 * self._box[-1] * (0.011, 0.0173, 0.0291))
        return targets, images(self._basis, np.concatenate([self._box, targets]))

    def at(self, points: np.ndarray, m: Field) -> np.ndarray:
        """H in the units of Ms, a row for each point."""
        targets, others = self._prepared(points)
        moments = self._space.with_ghosts(m)[self._nodes] * self._saturation[:, None, None]
        field = np.zeros((len(targets), 3))
        self._add(self._corners, moments, targets, np.arange(len(targets)), others, field)
        return self._space.ranks.sum(field) / (4 * math.pi)

    def probe(self, points: np.ndarray) -> Callable[[Field], np.ndarray]:
        """The same for points that are read again and again: each keeps its weight for every node, if those fit."""
        space = self._space
        if 9 * len(points) * space.mesh.node_count > _MOST_WEIGHTS * space.ranks.size:
            return lambda m: self.at(points, m)
        targets, others = self._prepared(points)
        weights = np.zeros((len(targets), 3 * len(space.partition.positions), 3))
        for target, out in zip(targets, weights, strict=True):
            self._c.weights(*others, len(self._nodes), self._corners, self._saturation, self._nodes, target, out)
        return lambda m: space.ranks.sum(space.with_ghosts(m).ravel() @ weights) / (4 * math.pi)

    def _add(
        self,
        corners: np.ndarray,
        M: np.ndarray,
        targets: np.ndarray,
        wanted: np.ndarray,
        others: Images,
        field: np.ndarray,
    ) -> None:
        """Halve the cells again and again. For distant points, a cluster is replaced by dipoles on a Chebyshev grid."""
        if not len(corners) or not len(wanted):
            return
        if len(corners) <= _LEAF or len(wanted) < 8:
            part = np.zeros((len(wanted), 3))
            self._c.of_cells(*others, len(corners), corners, M, len(wanted), targets[wanted], part)
            field[wanted] += part
            return
        lower, upper, centres = corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), corners.mean(axis=1)
        radius, cell_radius = np.linalg.norm(upper - lower) / 2, geometry.length(corners - centres[:, None]).max()
        distance = geometry.length(lattice.shortest_images(targets[wanted] - (lower + upper) / 2, self._basis))
        is_far = distance > max(_CLUSTER_REACH * radius, radius + _CELL_REACH * cell_radius)
        if is_far.any():
            places, moments, part = *_dipoles(corners, M, lower, upper), np.zeros((is_far.sum(), 3))
            self._c.of_dipoles(*others, len(places), places, moments, len(part), targets[wanted[is_far]], part)
            field[wanted[is_far]] += part
        for half in np.array_split(np.argsort(centres[:, (upper - lower).argmax()], kind="stable"), 2):
            self._add(corners[half], M[half], targets, wanted[~is_far], others, field)


def _dipoles(corners: np.ndarray, M: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chebyshev = np.polynomial.chebyshev
    nodes, total = chebyshev.chebpts1(_ORDER), np.zeros((_ORDER**2, 3 * _ORDER))
    to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, _ORDER - 1))
    for start in range(0, len(corners), 20_000):
        some = corners[start : start + 20_000]
        moments = (_RULE @ M[start : start + 20_000] * geometry.measures(some)[:, None, None] / 4).reshape(-1, 1, 3)
        scaled = (2 * (_RULE @ some).reshape(-1, 3) - lower - upper) / (upper - lower)
        x, y, z = (chebyshev.chebvander(column, _ORDER - 1) @ to_nodes for column in scaled.T)
        total += (x[:, :, None] * y[:, None]).reshape(len(x), -1).T @ (z[:, :, None] * moments).reshape(len(x), -1)
    places = (lower + upper) / 2 + (upper - lower) / 2 * np.array(list(itertools.product(nodes, repeat=3)))
    return places, total.reshape(-1, 3)
