"""The lumped mass and the stiffness matrix, assembled once, and the passes over them."""

import math

import numpy as np

from fe_ll.fem.assembly import batch_for
from fe_ll.fem.partition import Partition
from fe_ll.fem.runtime import fd
from fe_ll.fem.sparse import MatrixSum
from fe_ll.fem.stencil import Stencil
from fe_ll.mesh import geometry
from fe_ll.protocols import Coefficient, ExchangePart, Field, Gradient


class Stiffness(Stencil):
    """M = ∫ density v and K = ∫ stiffness ∇u·∇v, with one density and one stiffness for each cell, or for all."""

    def __init__(self, partition: Partition, density: Coefficient, stiffness: Coefficient) -> None:
        self.partition = partition
        mesh = partition.part
        cells = partition.cells
        corners = partition.cells.shape[1]
        first, second = geometry.edge_pairs(corners)
        density, stiffness = (np.broadcast_to(c, len(mesh.cells)) for c in (density, stiffness))

        batch = batch_for(mesh.dimension, mesh.embedding_dimension, mesh.whole.cell_count)
        u = fd.TrialFunction(batch.space())
        v = fd.TestFunction(batch.space())
        stiffness_of = batch.elements(fd.inner(fd.grad(u), fd.grad(v)) * batch.dx)
        mass_of = batch.elements(v * batch.dx)  # the row sums of the mass matrix

        edges = MatrixSum((len(partition.positions),) * 2)
        self.corner_measures = np.empty(len(cells))
        self._cell_data = np.empty((len(cells), len(first) + 1))
        for part in batch.slices(len(cells)):
            batch.place(mesh.points[mesh.cells[part]])
            weights = -stiffness_of(part.stop - part.start)[:, first, second]
            measures = mass_of(part.stop - part.start).sum(axis=1)
            # A right angle gives a weight of zero, or rather of round-off. Regular meshes have many.
            weights[np.abs(weights) < 1e-12 * np.abs(weights).max(axis=1, keepdims=True)] = 0
            a = cells[part][:, first]
            b = cells[part][:, second]
            lower = np.minimum(a, b).reshape(-1, 1)
            higher = np.maximum(a, b).reshape(-1, 1)
            edges.add(lower, higher, (a != b) * weights * stiffness[part, None])
            self.corner_measures[part] = measures / corners
            self._cell_data[part, :-1] = weights / measures[:, None]
            self._cell_data[part, -1] = stiffness[part] * measures / corners
        upper = edges.result()
        del edges
        super().__init__(partition, self.lumped(density), (upper + upper.T).tocsr()[: partition.size])

    def lumped(self, per_cell: np.ndarray) -> np.ndarray:
        """∫ f v for each owned node, given f on each cell of this rank's part."""
        partition = self.partition
        shares = self.corner_measures * per_cell
        sums = [np.bincount(corner, shares, len(partition.positions)) for corner in partition.cells.T]
        return np.sum(sums, axis=0, dtype=float)[: partition.size]

    def exchange(self, m: Field) -> ExchangePart:
        partition = self.partition
        field = np.empty_like(m)
        energy = self.c.exchange(self.packed, partition.with_ghosts(m), field)
        known: list[Gradient] = []

        def gradient() -> Gradient:
            if not known:
                known.append(self._gradient(m))
            return known[0]

        return ExchangePart(field, partition.ranks.sum(energy), gradient)

    def _gradient(self, m: Field) -> Gradient:
        partition = self.partition
        sums = np.zeros(len(partition.positions))
        largest = self.c.gradients(
            *partition.cells.shape, partition.cells, self._cell_data, len(sums), partition.with_ghosts(m), sums
        )
        squared = sums[: partition.size]
        squared /= self.mass
        return Gradient(squared, math.sqrt(largest))
