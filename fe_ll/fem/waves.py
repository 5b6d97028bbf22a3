"""Waves u exp(i q·x) on a P1 space, with q in radians for each unit of the mesh.

Along a period, a point has its node's value times Bloch's phase. Along a direction that the mesh lacks, ∇ gains i q.
Every rank holds the matrices whole, so that each can solve for a wave vector of its own.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from fe_ll.fem.space import P1Space
from fe_ll.mesh import endless, geometry, lattice

WaveMatrix = Callable[[np.ndarray], sparse.csr_array]  # from q, with three rows for each node of the mesh
Elements = Iterable[tuple[np.ndarray, np.ndarray]]  # some cells' points in the whole mesh, and a matrix for each cell


class WaveSpace:
    """A space as a whole, with the directions along which a wave can run.

    Attributes:
        across: Unit vectors along which the mesh has no extent, and the body no end.
        periods: Independent periods, a row each.
    """

    def __init__(self, space: P1Space, is_film: bool) -> None:
        self.space = space
        self.mesh = mesh = space.mesh
        self.across = np.empty((0, 3)) if is_film else endless.missing_directions(mesh)
        self.periods = lattice.basis_of(mesh)

    def lacking(self, q: np.ndarray) -> np.ndarray:
        """The part of a wave vector along which the body ends."""
        endless_directions = np.vstack([self.across, self.periods])
        return q - q @ np.linalg.pinv(endless_directions) @ endless_directions if len(endless_directions) else q

    def reduced(self, q: np.ndarray) -> np.ndarray:
        """The wave vector with the same phases at the nodes that lies in the cell round 0."""
        return lattice.reduced_wave(q, self.periods)

    def whole(self, values: np.ndarray) -> np.ndarray:
        """Values at this rank's nodes, as an array for all nodes. They may be complex."""
        if np.iscomplexobj(values):
            return self.whole(values.real) + 1j * self.whole(values.imag)
        return self.space.on_all_nodes(values)

    @cached_property
    def _shifts(self) -> np.ndarray:
        return endless.whole_periods(self.mesh) @ self.periods

    def at_points(self, q: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A wave's values at the nodes, as those at the points."""
        return np.exp(1j * self._shifts @ q)[:, None] * values[self.mesh.node_of_point]

    def summed(self, elements: Elements) -> WaveMatrix:
        """The sum of the cells' matrices of all ranks. Each has a row for each corner, and in it for each component."""
        size = 3 * len(self.mesh.points)
        total = sparse.csr_array((size, size))
        for points, matrices in elements:
            unknowns = (3 * points[:, :, None] + np.arange(3)).reshape(len(points), 3 * points.shape[1])
            rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
            total += sparse.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())), (size, size))
        entries = sparse.coo_array(sum(self.space.ranks.gather_all(total)))
        row_points, column_points = entries.row // 3, entries.col // 3
        nodes = self.mesh.node_of_point
        return self.with_phases(
            3 * nodes[row_points] + entries.row % 3,
            3 * nodes[column_points] + entries.col % 3,
            entries.data,
            self._shifts[column_points] - self._shifts[row_points],
        )

    def with_phases(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shifts: np.ndarray) -> WaveMatrix:
        """A matrix from its entries. Each joins its row's node to an image of its column's, which lies a shift away."""
        shape = (3 * self.mesh.node_count,) * 2
        is_shifted = shifts.any(axis=1)
        plain = sparse.csr_array((values[~is_shifted], (rows[~is_shifted], columns[~is_shifted])), shape)
        if not is_shifted.any():
            return lambda q: plain
        places = (rows[is_shifted], columns[is_shifted])
        return lambda q: (
            plain + sparse.csr_array((values[is_shifted] * np.exp(1j * shifts[is_shifted] @ q), places), shape)
        )

    def coupling(self, J: np.ndarray, cross_stiffness: np.ndarray) -> WaveMatrix:
        """The second variation of the energy of `fem/coupling.py`, from its values in each cell."""
        part = self.space.part
        assert self.mesh.doubling is not None
        is_counted = part.is_second & self.space.is_counted
        corners = part.points[part.cells[is_counted]]
        second = part.point_numbers[part.cells[is_counted]]
        points = np.hstack([self.mesh.doubling.points[second], second])
        measures = geometry.measures(corners)[:, None, None]
        lumped = measures * np.eye(corners.shape[1]) / corners.shape[1]
        slopes = geometry.hat_gradients(corners)
        springs = J[is_counted, None, None] * lumped
        cross = cross_stiffness[is_counted, None, None]

        def between_sublattices(matrices: np.ndarray) -> WaveMatrix:
            return self.summed([(points, np.kron(np.kron([[0, 1], [1, 0]], matrices), np.eye(3)))])

        within = between_sublattices(cross * measures * slopes @ slopes.mT - springs)
        on_diagonal = sparse.diags_array(self.whole(np.abs(self.space.stiffness.lumped(J))).repeat(3))
        across = between_sublattices(cross * lumped)
        return lambda q: within(q) + on_diagonal + np.square(self.across @ q).sum() * across(q)

    def exchange(self) -> WaveMatrix:
        """The second variation of ½ ∫ stiffness |∇m|²."""
        space = self.space
        part = space.part
        is_counted = space.is_counted
        corners = part.points[part.cells[is_counted]]
        stiffness = np.broadcast_to(space.exchange_weight, part.cell_count)
        slopes = geometry.hat_gradients(corners)
        scalar = (stiffness[is_counted] * geometry.measures(corners))[:, None, None] * slopes @ slopes.mT
        within = self.summed([(part.point_numbers[part.cells[is_counted]], np.kron(scalar, np.eye(3)))])
        lumped = self.whole(space.stiffness.lumped(stiffness)).repeat(3)
        return lambda q: within(q) + sparse.diags_array(np.square(self.across @ q).sum() * lumped)
