"""A periodic mesh, repeated round itself to make a larger periodic cell."""

import itertools

import numpy as np

from fe_ll.mesh import endless, geometry, lattice
from fe_ll.mesh.faces import Faces
from fe_ll.mesh.mesh import BeforeCuts, Mesh


class Supercell:
    """Copies of a cell, `reaches` of them to each side along each period.

    Its cells and its nodes are those of the first copy, then those of the second, and so on.

    Attributes:
        shifts: The vector by which each copy is moved.
        middle: The number of the copy that is not moved.
    """

    def __init__(self, cell: Mesh, reaches: np.ndarray) -> None:
        self._cell = cell
        self._basis = lattice.basis_of(cell)
        self._reaches = reaches
        self._counts = 2 * reaches + 1
        self._steps = np.array(list(itertools.product(*(range(-n, n + 1) for n in reaches))))
        self.shifts = self._steps @ self._basis
        self.middle = len(self._steps) // 2
        self.mesh = self._merged()

    def _copy_at(self, steps: np.ndarray) -> np.ndarray:
        """The number of the copy that lies so many periods from the middle one, or of its image."""
        return np.ravel_multi_index(tuple((steps + self._reaches).T), self._counts, mode="wrap")

    def _merged(self) -> Mesh:
        """The copies as one mesh, in which they share the points where they touch."""
        cell = self._cell
        copies = len(self._steps)
        steps = (self._steps[:, None] + endless.whole_periods(cell)).reshape(-1, len(self._basis))
        nodes = np.tile(cell.node_of_point, copies)
        _, first, number = np.unique(np.column_stack([nodes, steps]), axis=0, return_index=True, return_inverse=True)
        points = (self.shifts[:, None] + cell.points).reshape(-1, 3)[first]
        cells = number.ravel()[len(cell.points) * np.arange(copies)[:, None, None] + cell.cells]
        node_of_point = cell.node_count * self._copy_at(steps[first]) + nodes[first]

        before_cuts = None
        if cell.before_cuts is not None:
            uncut = np.column_stack([cell.joined_nodes[nodes[first]], steps[first]])
            _, first_twin, twin = np.unique(uncut, axis=0, return_index=True, return_inverse=True)
            joined = cell.node_count * np.arange(copies)[:, None] + cell.joined_nodes
            before_cuts = BeforeCuts(first_twin[twin.ravel()].astype(np.int32), joined.ravel().astype(np.int32))
        declared = np.rint(np.array(cell.periods) @ np.linalg.pinv(self._basis))
        return Mesh(
            points,
            cells.reshape(-1, cell.dimension + 1).astype(np.int32),
            node_of_point.astype(np.int32),
            periods=tuple(map(tuple, ((declared * self._counts) @ self._basis).tolist())),
            before_cuts=before_cuts,
        )

    def both_sides(self, front: Faces, back: Faces) -> tuple[Faces, Faces]:
        """All copies of some inner faces. One on the cell's border has its two sides in different copies."""
        cell = self._cell
        apart = geometry.centroids(front.corners(cell)) - geometry.centroids(back.corners(cell))
        across = np.rint(apart @ np.linalg.pinv(self._basis)).astype(int)
        sides = []
        for faces, steps in ((front, 0 * across), (back, across)):
            copies = self._copy_at((self._steps[:, None] + steps).reshape(-1, len(self._basis)))
            cells = cell.cell_count * copies + np.tile(faces.cells, len(self._steps))
            sides.append(Faces(cells, np.tile(faces.opposite, len(self._steps))))
        return sides[0], sides[1]
