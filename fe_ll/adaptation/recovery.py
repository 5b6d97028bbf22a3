"""The slopes and the curvature of a P1 field, recovered by averaging; and its values on another cut of the forest."""

import numpy as np

from fe_ll.mesh import geometry
from fe_ll.mesh.doubling import apart, stacked
from fe_ll.mesh.forest import Forest
from fe_ll.mesh.mesh import Mesh


class Recovery:
    """Estimates the slopes and the curvature of a P1 field.

    It works on the whole mesh that is solved on. That has the forest's cells, or only the magnetic ones, and may be
    cut. Of a doubled mesh it takes the body, and each sublattice in turn.
    """

    def __init__(self, forest: Forest, mesh: Mesh) -> None:
        from scipy import sparse

        self.forest = forest
        self.doubling = mesh.doubling
        self.mesh = mesh = mesh.body
        is_whole = mesh.cell_count == forest.mesh.cell_count
        self.leaves = np.arange(mesh.cell_count) if is_whole else mesh.parent_cells[:]
        self.nodes = mesh.node_of_point[mesh.cells]
        count, corners = mesh.cells.shape
        self._corners = np.array(self.nodes.T, dtype=np.intp, order="C")
        self._axes = axes = mesh.embedding_dimension
        self._hats = geometry.in_chunks(geometry.hat_gradients, mesh.points, mesh.cells)[..., :axes]
        entries = (self._hats.transpose(0, 2, 1).ravel(), self.nodes.repeat(axes, axis=0).ravel())
        self._slopes = sparse.csr_array(
            (*entries, corners * np.arange(axes * count + 1)), (axes * count, mesh.node_count)
        )
        weights = mesh.cell_measures.repeat(corners)
        weights /= np.bincount(self.nodes.ravel(), weights)[self.nodes.ravel()]
        self._mean = sparse.csc_array((weights, self.nodes.ravel(), corners * np.arange(count + 1))).tocsr()

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        """The slopes in each cell, in one row."""
        return (self._slopes @ values).reshape(len(self.nodes), -1)

    def curvature(self, m: np.ndarray) -> np.ndarray:
        """|∇∇m| in each cell. A turn from one node to the next hides from that, and shows in |∇m|²."""
        return np.maximum.reduce([self._curvature_of_one(each) for each in self.sublattices(m)])

    def sublattices(self, values: np.ndarray) -> list[np.ndarray]:
        """A field as one on the body for each sublattice. Where the second is absent, it goes on as the first does."""
        if self.doubling is None:
            return [values]
        first, second = apart(self.doubling.nodes, values)
        sign = np.copysign(1.0, np.vdot(first, second))
        return [first, np.where(second.any(axis=1, keepdims=True), second, sign * first)]

    def _curvature_of_one(self, m: np.ndarray) -> np.ndarray:
        slopes = self._by_cell(m)
        bends = self._by_cell(self._mean @ slopes)
        smooth = self.at_corners(self._mean @ np.sqrt(geometry.dot(bends, bends)), np.add) / self.nodes.shape[1]
        return np.maximum(smooth, geometry.dot(slopes, slopes) / 2)

    def solid_angles(self, m: np.ndarray) -> np.ndarray:
        """The solid angle that m covers on each triangle, roughly."""
        a, b, c = m[self._corners]
        return geometry.length(np.cross(b - a, c - a)) / 2

    def at_corners(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """For each cell, the values at its corners combined, as by np.add or np.maximum."""
        return combine.reduce(values[self._corners])

    def at_nodes(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """For each node, the values of the cells round it combined."""
        return combine.reduceat(values[self._mean.indices], self._mean.indptr[:-1])

    def _cells_at(self, starts: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.leaves, self.forest.leaves_at(starts))


class Transfer:
    """Moves fields from one mesh to the next.

    A node that both meshes have keeps its value. At a new one the field is interpolated to second degree.
    """

    def __init__(self, old: Recovery, new: Recovery) -> None:
        self._old = old
        self._doubling = new.doubling
        corners = old.nodes.shape[1]
        self._source = np.full(new.mesh.node_count, -1)
        # A cell and its ancestor have the corners that they share in the same places.
        within = new._cells_at(old.forest.starts[old.leaves])
        for k in range(corners):
            is_same = (old.mesh.points[old.mesh.cells[:, k]] == new.mesh.points[new.mesh.cells[within, k]]).all(axis=1)
            self._source[new.nodes[within[is_same], k]] = old.nodes[is_same, k]
        self._fresh = np.flatnonzero(self._source < 0)
        some_corner = np.empty(new.mesh.node_count, dtype=int)
        some_corner[new.nodes.ravel()] = np.arange(new.nodes.size)
        cell, corner = np.divmod(some_corner[self._fresh], corners)
        around = old._cells_at(new.forest.starts[new.leaves[cell]])
        offsets = new.mesh.points[new.mesh.cells[cell, corner]][:, None] - old.mesh.points[old.mesh.cells[around]]
        self._nodes = old.nodes[around]
        self._offsets = offsets[..., : old._axes]
        self._weights = 1 + geometry.dot(old._hats[around], self._offsets)

    def __call__(self, values: np.ndarray, straight: np.ndarray | None = None) -> np.ndarray:
        """The values on the new mesh. At the nodes that are `straight`, the interpolation is linear."""
        moved = [self._moved(each, straight) for each in self._old.sublattices(values)]
        return moved[0] if self._doubling is None else stacked(self._doubling.nodes, *moved)

    def _moved(self, values: np.ndarray, straight: np.ndarray | None) -> np.ndarray:
        old = self._old
        result = values[self._source]
        slopes = (old._mean @ old._by_cell(values))[self._nodes].reshape(*self._offsets.shape, 3)
        bulges = np.einsum("nca,ncak->nck", self._offsets, slopes) / 2
        if straight is not None:
            bulges[np.isin(self._fresh, straight)] = 0
        result[self._fresh] = np.einsum("nc,nck->nk", self._weights, values[self._nodes] + bulges)
        return result
