"""The stray field at any points: that of the P1 magnetisation itself, in closed form for the cells nearby."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fe_ll.fem.space import P1Space
from fe_ll.kernels.compiled import library
from fe_ll.mesh import lattice
from fe_ll.protocols import Field
from fe_ll.stray import clusters
from fe_ll.stray.images import Images, images

_MOST_WEIGHTS = 3e7  # numbers that each rank may keep for the probes: 240 MB


class Outside:
    """The stray field at any points.

    Each rank holds the cells whose first node it owns. A film is drawn out to tetrahedra, about its own plane.
    """

    def __init__(self, space: P1Space, saturation: np.ndarray, thickness: float | None) -> None:
        mesh = space.mesh
        partition = space.partition
        self._space = space
        self._ranks = space.ranks
        self._c = library(Path(__file__).with_suffix(".c"))
        is_mine = partition.cells[:, 0] < partition.size
        nodes = partition.cells[is_mine]
        self._cells = np.flatnonzero(is_mine).repeat(3 if thickness else 1)
        self._saturation = saturation[is_mine]
        corners = space.part.points[space.part.cells[is_mine]]
        lift = np.array([0, 0, (thickness or 0) / 2])
        if thickness:
            corners = clusters.drawn_out(corners, thickness)
            nodes = nodes[:, clusters.PRISM % 3].reshape(-1, 4)
            self._saturation = self._saturation.repeat(3)
        lower = mesh.bounds[0] - lift
        upper = mesh.bounds[1] + lift
        self._middle = (lower + upper) / 2
        self._size = float(np.linalg.norm(upper - lower))
        self._corners = np.ascontiguousarray((corners - self._middle) / self._size)
        self._nodes = np.ascontiguousarray(nodes, dtype=np.int32)
        self._basis = lattice.basis_of(mesh) / self._size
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
        tree = clusters.Summation(partial(self._c.of_cells, *others), partial(self._c.of_dipoles, *others), self._basis)
        return self._ranks.sum(tree.field(self._corners, moments, targets)) / (4 * math.pi)

    def probe(self, points: np.ndarray) -> Callable[[Field], np.ndarray]:
        """The same for points that are read again and again: each keeps its weight for every node, if those fit."""
        space = self._space
        if 9 * len(points) * space.mesh.node_count > _MOST_WEIGHTS * space.ranks.size:
            return lambda m: self.at(points, m)
        targets, others = self._prepared(points)
        weights = np.zeros((len(targets), 3 * len(space.partition.positions), 3))
        cells = (len(self._nodes), self._corners, self._saturation, self._nodes)
        for target, out in zip(targets, weights, strict=True):
            self._c.weights(*others, *cells, target, len(space.partition.positions), out)
        return lambda m: space.ranks.sum(space.with_ghosts(m).ravel() @ weights) / (4 * math.pi)

    def derivatives(self, points: np.ndarray, weights: np.ndarray, m: Field) -> tuple[np.ndarray, np.ndarray]:
        """Of the sum of H at these points times these weights: by m at each node, and by each cell's Ms.

        Both are for the whole mesh.
        """
        space = self._space
        targets, others = self._prepared(points)
        count = len(self._nodes)
        # Each corner of each cell is a node of its own, with an Ms of 1.
        cells = (count, self._corners, np.ones(count), np.arange(4 * count, dtype=np.int32))
        responses = np.empty((12 * count, 3))
        by_moment = np.zeros(12 * count)
        for target, weight in zip(targets, weights, strict=True):
            responses.fill(0)
            self._c.weights(*others, *cells, target, 4 * count, responses)
            by_moment += responses @ weight / (4 * math.pi)
        at_corners = by_moment.reshape(count, 4, 3)

        by_m = np.zeros((space.mesh.node_count, 3))
        np.add.at(by_m, space.partition.nodes[self._nodes], self._saturation[:, None, None] * at_corners)
        by_cell = (at_corners * space.with_ghosts(m)[self._nodes]).sum(axis=(1, 2))
        return space.ranks.sum(by_m), space.added_by_cell(np.bincount(self._cells, by_cell, space.part.cell_count))
