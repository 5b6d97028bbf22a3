"""The potential of the volume charges inside a body whose surface is earthed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fe_ll.errors import ComputationError
from fe_ll.fem import elliptic
from fe_ll.fem.assembly import MatrixSum, batch_for
from fe_ll.fem.runtime import PETSc, fd
from fe_ll.fem.space import P1Space
from fe_ll.mesh import geometry

_FIRST, _SECOND = [2, 1, 1, 0, 0, 0], [3, 3, 2, 3, 2, 1]  # the ends of a tetrahedron's edges, in Firedrake's order
_LARGEST_FACTOR = 40_000  # interior nodes
_TOLERANCE = 1e-14


class InteriorPotential:
    """u with ∫∇u·∇v = ∫M·∇v for all v that vanish on the surface.

    The space is P1, plus a quadratic bubble on each edge that crosses the body from surface to surface.
    Without those, a film of one layer would have no unknown at all. A periodic slab of two layers has them too, on
    the edges from its surface to its one inner plane: its waves would otherwise lack up to 1.6 % of their energy.
    """

    def __init__(self, space: P1Space, saturation: np.ndarray, facets: np.ndarray, surface: np.ndarray) -> None:
        mesh, partition, self._ranks = space.mesh, space.partition, space.ranks
        on_surface = np.full(mesh.node_count, -1)
        on_surface[surface] = np.arange(len(surface))
        unknowns, first, self._size, total = _number_unknowns(space, facets, on_surface >= 0)
        self._is_empty, self.is_direct = total == 0, mesh.node_count - len(surface) <= _LARGEST_FACTOR

        n, count = self._size, 3 * partition.size
        stiffness, coupling = MatrixSum((n, total)), MatrixSum((n, len(surface)))
        source, surface_source = MatrixSum((n, 3 * mesh.node_count)), MatrixSum((len(surface), count))
        has_bubble = (unknowns[:, 4:] >= 0).any(axis=1)
        for degree, chosen in ((1, np.flatnonzero(~has_bubble)), (2, np.flatnonzero(has_bubble))):
            for cells, k, r in _elements(space, degree, chosen):
                r = r * saturation[partition.cell_numbers[cells], None, None]
                columns = unknowns[cells, : k.shape[1]]
                rows = np.where(columns < 0, -1, columns - first)[:, :, None]
                hats = on_surface[mesh.node_of_point[mesh.cells[partition.cell_numbers[cells]]]]
                local = partition.cells[cells]
                stiffness.add(rows, columns[:, None, :], k)
                coupling.add(rows, hats[:, None, :], k[:, :, :4])
                source.add(rows, _components(partition.positions[local]), r)
                surface_source.add(hats[:, :, None], _components(local), r[:, :4])
        self._coupling, self._surface_source = coupling.result(), surface_source.result()
        if not self._is_empty:
            self._source = elliptic.petsc_matrix(source.result(), count, self._ranks)
            self._unit = mesh.extent
            self._ksp = self._solver(elliptic.petsc_matrix(stiffness.result() / self._unit, n, self._ranks))
            self._field, self._right = self._source.createVecs()
            self._solution = self._right.duplicate()

    def _solver(self, matrix: Any) -> Any:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(self._ranks.comm)
        ksp.setOperators(matrix)
        iterative = {"ksp_type": "cg", "ksp_rtol": _TOLERANCE, "ksp_atol": 0.0, **elliptic.MULTIGRID}
        elliptic.configure(
            ksp, {"ksp_type": "preonly", **elliptic.factorization(self._ranks)} if self.is_direct else iterative
        )
        ksp.setUp()
        return ksp

    def _solve(self) -> np.ndarray:
        self._ksp.solve(self._right, self._solution)
        if self._ksp.getConvergedReason() < 0 and np.isfinite(self._right.norm()):
            raise ComputationError("The Poisson solve of the stray field did not converge. Check the mesh's quality.")
        return self._solution.array_r / self._unit

    def sweep(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u, and this rank's share of the charge ∫(M − ∇u)·∇φ that it leaves at each surface node."""
        charges = self._surface_source @ m.ravel()
        if self._is_empty:
            return np.zeros(0), charges
        self._field.array[:] = m.ravel()
        self._source.mult(self._field, self._right)
        u = self._solve()
        return u, charges - self._coupling.T @ u

    def gradient(self, u: np.ndarray, on_surface: np.ndarray) -> np.ndarray:
        """∫ Ms φ ∇w at each node, where w is u plus the harmonic extension of the given surface values."""
        result = self._surface_source.T @ on_surface
        if not self._is_empty:
            self._right.array[:] = self._coupling @ on_surface
            self._right.array[:] = u - self._solve()
            self._source.multTranspose(self._right, self._field)
            result += self._field.array_r
        return result.reshape(-1, 3)


def _components(nodes: np.ndarray) -> np.ndarray:
    return (3 * nodes[:, :, None] + np.arange(3)).reshape(len(nodes), 1, -1)


def _number_unknowns(space: P1Space, facets: np.ndarray, on_surface: np.ndarray) -> tuple[np.ndarray, int, int, int]:
    """The unknown at each corner and edge of the local cells (−1: none), this rank's first and count, and the total."""
    mesh, partition = space.mesh, space.partition
    n, position = np.int64(mesh.node_count), partition.position.astype(np.int64)

    def keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """An edge sorts with its lower end, and so belongs to that node's rank. A node is an edge to itself."""
        return np.minimum(position[a], position[b]) * n + np.maximum(position[a], position[b])

    is_skin = on_surface[mesh.node_of_point][mesh.cells].any(axis=1)
    skin = mesh.node_of_point[mesh.cells[is_skin]]
    a, b = skin[:, _FIRST], skin[:, _SECOND]
    is_shallow = on_surface
    if mesh.periods:
        is_shallow = np.bincount(mesh.node_of_point[mesh.cells[~is_skin]].ravel(), minlength=mesh.node_count) == 0
    both = (on_surface[a] | on_surface[b]) & is_shallow[a] & is_shallow[b] & (len(facets) > 0)
    first, second = geometry.edge_pairs(3)
    crossing = np.setdiff1d(keys(a[both], b[both]), keys(facets[:, first], facets[:, second]))
    inside = np.flatnonzero(~on_surface)
    known = np.append(np.union1d(crossing, keys(inside, inside)), n * n)

    cells = mesh.node_of_point[mesh.cells[partition.cell_numbers]]
    unknowns = np.empty((len(cells), 10), dtype=np.int32)
    for k, (i, j) in enumerate(zip([0, 1, 2, 3, *_FIRST], [0, 1, 2, 3, *_SECOND], strict=True)):
        wanted = keys(cells[:, i], cells[:, j])
        found = np.searchsorted(known, wanted)
        # Across a period of one cell, an edge joins a node to itself.
        unknowns[:, k] = np.where(
            (known[found] == wanted) & ((on_surface[cells[:, i]] | on_surface[cells[:, j]]) == (i != j)), found, -1
        )
    start, end = np.searchsorted(known, [partition.first * n, (partition.first + partition.size) * n])
    return unknowns, int(start), int(end - start), len(known) - 1


def _elements(space: P1Space, degree: int, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """∫∇u·∇v and ∫m·∇v on these local cells, for v among the hats and, at degree 2, the edge bubbles."""
    if not len(cells):
        return
    mesh = space.mesh
    batch = batch_for(3, 3, len(mesh.cells))
    u, v, m = (
        fd.TrialFunction(batch.space(degree)),
        fd.TestFunction(batch.space(degree)),
        fd.TrialFunction(batch.space(1, 3)),
    )
    stiffness = batch.elements(fd.inner(fd.grad(u), fd.grad(v)) * batch.dx)
    source = batch.elements(fd.inner(m, fd.grad(v)) * batch.dx)
    basis = np.eye(4 if degree == 1 else 10)
    if degree == 2:  # a hat is its corner's quadratic plus half of those of its edges
        basis[_FIRST, range(4, 10)] = basis[_SECOND, range(4, 10)] = 0.5
    for part in batch.slices(len(cells)):
        chosen = cells[part]
        batch.place(mesh.points[mesh.cells[space.partition.cell_numbers[chosen]]])
        yield chosen, basis @ stiffness(len(chosen)) @ basis.T, basis @ source(len(chosen))
