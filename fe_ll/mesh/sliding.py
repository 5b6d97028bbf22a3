"""Moves a state along a prism, so that the mesh can serve as a window on an endless one.

A shift drops a slab at the rear, and repeats a cross-section at the front. Both happen where the state varies least
along the axis. That is at the very ends, unless an end has a texture of its own, as DMI gives it, which then stays.

On a mesh of equal layers a shift is a whole number of them, and only copies values. Any other mesh is interpolated,
with recovered gradients, which is exact for a quadratic.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh import geometry, prism, topology
from fe_ll.mesh.locate import Locator
from fe_ll.mesh.mesh import AXES, Mesh

_SHIFTS_IN_A_LENGTH = 16  # shorter shifts would keep the texture nearer the middle, but each restarts the scheme
_FEWEST_LAYERS = 8
_ROUNDING = 1e-7  # of the length, or of a weight
_HAIR = 1e-6  # of the way from a node to the centre of a cell of its own


class Sources(NamedTuple):
    """For each node, the corners of the cell that holds some place, and their weights there."""

    points: np.ndarray
    weights: np.ndarray


class Slider:
    """Shifts values at the nodes of a whole mesh along an axis. A mesh that is no prism is refused."""

    def __init__(self, mesh: Mesh, axis: int) -> None:
        prism.check_is_prism(mesh.body, axis)
        self.mesh = mesh
        self.axis = axis
        self._start, end = mesh.bounds[:, axis]
        self.middle = (self._start + end) / 2
        self._length = end - self._start
        self._places = mesh.points[mesh.point_of_node]
        self.fractions = (self._places[:, axis] - self._start) / self._length  # of the way along, for each node

        layers = self._count_layers()
        if layers and layers < _FEWEST_LAYERS:
            raise InputError(f"the mesh has {layers} cells along {AXES[axis]}, and a window needs {_FEWEST_LAYERS}.")
        self.layers = layers  # or 0, if the mesh is not made of equal ones
        self._step = self.rounded(1 / _SHIFTS_IN_A_LENGTH)
        self.distance = float(self._step * self._length)  # of one shift
        self._sources_of_shift = lru_cache(maxsize=8)(self._find_sources_of_shift)

    def _count_layers(self) -> int:
        levels = np.sort(self.fractions)
        starts = np.flatnonzero(np.diff(levels, prepend=-1.0) > _ROUNDING)
        count = len(starts) - 1
        is_even = np.abs(levels[starts] - np.linspace(0, 1, count + 1)).max() < _ROUNDING
        has_equal_sections = np.ptp(np.diff(starts, append=len(levels))) == 0
        return count if is_even and has_equal_sections else 0

    def rounded(self, fraction: float) -> float:
        """The nearest fraction of the length that is a whole number of layers, if the mesh has them."""
        return max(1, round(fraction * self.layers)) / self.layers if self.layers else fraction

    @cached_property
    def _bodies(self) -> list[tuple[np.ndarray, Locator]]:
        """The nodes of each connected part, and its cells. A node takes its value from its own side of a cut."""
        mesh = self.mesh
        nodes = mesh.node_of_point[mesh.cells]
        body = topology.components(nodes, mesh.node_count)
        numbers = range(body.max() + 1)
        return [(np.flatnonzero(body == k), Locator(mesh.points, mesh.cells[body[nodes[:, 0]] == k])) for k in numbers]

    @cached_property
    def _inward(self) -> np.ndarray:
        """For each node, a hair's way across the axis and into a cell of its own."""
        mesh = self.mesh
        cell = np.empty(len(mesh.points), dtype=int)
        cell[mesh.cells] = np.arange(mesh.cell_count)[:, None]
        inward = _HAIR * (mesh.centres()[cell[mesh.point_of_node]] - self._places)
        inward[:, self.axis] = 0
        return inward

    def sources(self, fractions: np.ndarray) -> Sources:
        """Where each node would lie if it were moved to this fraction of the way along the axis."""
        targets = self._places.copy()
        targets[:, self.axis] = self._start + self._length * fractions
        points = np.empty((len(targets), self.mesh.dimension + 1), dtype=int)
        weights = np.empty(points.shape)
        for nodes, locator in self._bodies:
            cells = locator.locate(targets[nodes] + self._inward[nodes])[0]
            points[nodes] = locator.cells[cells]
            weights[nodes] = locator.project(targets[nodes], cells)[0]
        weights[weights < 100 * _ROUNDING] = 0
        return Sources(points, weights / weights.sum(axis=1, keepdims=True))

    def shifted(self, values: np.ndarray, direction: int) -> np.ndarray:
        """The values as a window sees them that has moved on by `distance`, forward for 1 and back for −1."""
        step = self._step
        ahead = self._interpolated(values, self._sources_of_shift(direction, 0, 0))
        changes = np.square(ahead - values).sum(axis=1)
        # For the slabs next to each end, in their order from it: how much a shift would change them.
        forward = self.fractions if direction > 0 else 1 - self.fractions
        starts = step * np.arange(int(0.25 / step) + 1)
        rear = _first_quiet(changes, forward, starts, step)
        front = _first_quiet(changes, 1 - step - forward, starts, step)
        return self._interpolated(values, self._sources_of_shift(direction, rear, front)) if rear or front else ahead

    def _find_sources_of_shift(self, direction: int, rear: int, front: int) -> Sources:
        """A shift that leaves so many slabs at the rear and at the front as they are."""
        step = self._step
        forward = self.fractions if direction > 0 else 1 - self.fractions
        last = 1 - front * step
        is_kept = (forward < rear * step - _ROUNDING) | (forward > last + _ROUNDING)
        moved = np.where(is_kept, forward, np.minimum(forward + step, last))
        return self.sources(moved if direction > 0 else 1 - moved)

    def _interpolated(self, values: np.ndarray, sources: Sources) -> np.ndarray:
        mesh = self.mesh
        nodes = mesh.node_of_point[sources.points]
        at_corners = values[nodes]
        if sources.weights.max(axis=1).min() < 1:
            corners = mesh.points[sources.points]
            offsets = np.einsum("nc,nck->nk", sources.weights, corners)[:, None] - corners
            at_corners = at_corners + np.einsum("ncik,nck->nci", self._gradients(values)[nodes], offsets) / 2
        return np.einsum("nc,nci->ni", sources.weights, at_corners)

    def _gradients(self, values: np.ndarray) -> np.ndarray:
        """The mean gradient over the cells round each node."""
        mesh = self.mesh
        nodes = mesh.node_of_point[mesh.cells]
        slopes = geometry.in_chunks(geometry.hat_gradients, mesh.points, mesh.cells)
        in_cells = np.einsum("eci,eck,e->eik", values[nodes], slopes, mesh.cell_measures)
        sums = np.zeros((mesh.node_count, *in_cells.shape[1:]))
        for corner in nodes.T:
            np.add.at(sums, corner, in_cells)
        return sums / np.bincount(nodes.ravel(), mesh.cell_measures.repeat(nodes.shape[1]))[:, None, None]


def _first_quiet(changes: np.ndarray, depths: np.ndarray, starts: np.ndarray, width: float) -> int:
    """The number of the first slab whose mean change is near the least. The margin keeps round-off from choosing."""
    means = []
    for start in starts:
        inside = changes[(depths > start - _ROUNDING) & (depths < start + width - _ROUNDING)]
        means.append(inside.mean() if len(inside) else np.inf)
    return int(np.argmax(np.array(means) <= 4 * min(means) + 1e-12))
