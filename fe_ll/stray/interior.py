"""The potential of the volume charges inside a body whose surface is earthed."""

import math
from collections.abc import Iterator

import numpy as np

from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import FieldMatrix, Matrix, MatrixSum
from fe_ll.fem.transport import Transport
from fe_ll.mesh import geometry
from fe_ll.protocols import Field
from fe_ll.stray import poisson
from fe_ll.stray.surface import ChargedSurface

_FIRST, _SECOND = geometry.edge_pairs(4)
_LARGEST_FACTOR = 40_000  # interior nodes
_CHUNK = 2000  # cells
_MASS = (1 + np.eye(4)) / 20
# The gradient of each hat and of each bubble 4λᵢλⱼ, at each corner, as a sum of the hats' gradients.
_SLOPES = np.zeros((10, 4, 4))
_SLOPES[range(4), :, range(4)] = 1
_SLOPES[range(4, 10), _FIRST, _SECOND] = _SLOPES[range(4, 10), _SECOND, _FIRST] = 4


class InteriorPotential:
    """u with ∫∇u·∇v = ∫M·∇v for all v that vanish on the surface.

    The space is P1, plus a quadratic bubble on each edge that crosses the body from surface to surface.
    Without those, a film of one layer would have no unknown at all. A periodic slab of two layers has them too, on
    the edges from its surface to its one inner plane: its waves would otherwise lack up to 1.6 % of their energy.
    A thick box would have them only along its own edges, and goes without them, so that a transform can solve it.
    """

    def __init__(self, space: P1Space, saturation: np.ndarray, surface: ChargedSurface, earthed: np.ndarray) -> None:
        partition = space.partition
        self._ranks = space.ranks
        local = np.full(partition.node_count, -1, dtype=np.int32)  # one local node for all twins
        local[partition.joined_nodes] = np.arange(len(partition.nodes))
        hat = np.where(np.isin(partition.joined_nodes, earthed), np.searchsorted(earthed, partition.joined_nodes), -1)
        is_inner = ((hat < 0) & (partition.joined_nodes == partition.nodes))[: partition.size]
        faces = space.local_numbers(surface.nodes)
        grid = poisson.grid_of(space, is_inner) if len(faces) else None
        unknowns = _Unknowns(
            space, local[partition.joined_nodes], hat >= 0, local[surface.joined[: None if grid is None else 0]]
        )
        self._size = unknowns.size
        self._start = unknowns.size + len(unknowns.ghosts)
        self._ghosts = Transport(self._ranks, self._size, unknowns.ghosts) if self._ranks.size > 1 else None

        # The source's columns are this rank's unknowns, its ghosts, the nodes of the surface, and the faces.
        source = MatrixSum((partition.size, self._start + len(earthed) + len(faces)), of_vectors=True)
        stiffness = MatrixSum((self._size, unknowns.total))
        coupling = MatrixSum((self._size, len(earthed)))
        self._space = space
        self._saturation = saturation
        self._surface = surface
        self._unknowns = unknowns
        self._hat = hat
        for cells, numbers in unknowns.by_cell():
            k, r = _elements(space.part.points[space.part.cells[cells]], numbers.shape[1])
            nodes = partition.cells[cells]
            rows = np.where(numbers < 0, -1, numbers - unknowns.first)
            stiffness.add(rows, numbers, k)
            coupling.add(rows, hat[nodes], k[:, :, :4])
            source.add(nodes, self._columns(nodes, numbers), r * saturation[cells, None, None, None])
        face_columns = self._start + len(earthed) + np.arange(len(faces))[:, None]
        for side, charge in (
            (faces, surface.charge),
            (space.local_numbers(surface.nodes_behind), surface.charge_behind),
        ):
            source.add(side, face_columns, np.broadcast_to(charge[:, None] / 3, (len(faces), 3, 3)))
        self._source = FieldMatrix(source)
        self._mass = space.mass
        self._scale = -1 / space.mass
        del source
        links = coupling.result()
        self._coupling = Matrix(links)
        self._uncoupling = Matrix(-links.T)
        self._hats = slice(self._start, self._start + len(earthed))
        inner = space.ranks.sum(is_inner.sum())
        is_direct = inner <= _LARGEST_FACTOR
        is_thin = inner < len(earthed)
        magnetisation = math.sqrt(space.ranks.sum(space.stiffness.lumped(saturation**2).sum()))
        self._solver = None
        if unknowns.total:
            self._solver = poisson.solver_for(stiffness.result(), grid, is_direct, is_thin, magnetisation, space)
        self.noise = self._solver.noise if self._solver else 30.0  # charges of opposite signs cancel

    def _columns(self, nodes: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The source's column for each corner and bubble of some cells, or −1."""
        columns = self._unknowns.local(numbers)
        columns[:, :4] = np.where(self._hat[nodes] < 0, columns[:, :4], self._start + self._hat[nodes])
        return columns

    def sweep(self, m: Field) -> tuple[np.ndarray, np.ndarray]:
        """u; and the charge ∫(M − ∇u)·∇φ that it leaves at each node of the surface, then ∫M·n on each face."""
        sums = self._source.from_field(m)
        u = sums[: self._size]
        if self._solver:
            if self._ghosts:
                self._ghosts.send_back(sums[self._size : self._start], u, adds=True)
            u = self._solver.solve(u, 0)
            self._uncoupling.times(u, sums[self._hats], out=sums[self._hats])
        return u, self._ranks.sum(sums[self._start :])

    def field(self, m: Field, u: np.ndarray, at_nodes: np.ndarray, on_faces: np.ndarray) -> Field:
        """The transpose of `sweep`: −∇w, where w is u plus the harmonic extension of the potential at the nodes."""
        values = self._potential(u, at_nodes, on_faces)
        field = self._source.to_field(values, self._scale)
        lacking = self._solver.missing_energy(values[: self._size], -u) if self._solver else None
        if lacking is not None:
            self._mend_energy(field, m, lacking)
        return field

    def _potential(self, u: np.ndarray, at_nodes: np.ndarray, on_faces: np.ndarray) -> np.ndarray:
        """The potential that each column of the source sees."""
        inside = u
        if self._solver:
            inside = u - self._solver.solve(self._coupling.times(at_nodes), 1)
        values = np.concatenate([inside, np.empty(self._start - self._size), at_nodes, on_faces])
        if self._ghosts:
            self._ghosts.fetch(inside, values[self._size : self._start])
        return values

    def by_saturation(self, m: Field, u: np.ndarray, at_nodes: np.ndarray, on_faces: np.ndarray) -> np.ndarray:
        """The derivative of the energy over μ₀ by the Ms of each cell: its source of one A/m, times the potential."""
        space = self._space
        values = np.append(self._potential(u, at_nodes, on_faces), 0.0)  # the column −1 has none
        spins = space.with_ghosts(m)
        by_cell = np.zeros(space.part.cell_count)
        for cells, numbers in self._unknowns.by_cell():
            nodes = space.partition.cells[cells]
            sources = _elements(space.part.points[space.part.cells[cells]], numbers.shape[1])[1]
            by_cell[cells] = np.einsum("cnk,cnuk,cu->c", spins[nodes], sources, values[self._columns(nodes, numbers)])
        whole = space.added_by_cell(by_cell * space.is_counted)

        surface = self._surface
        at_all_nodes = space.on_all_nodes(m)
        saturation = space.on_all_cells(self._saturation)
        front = (surface.nodes, surface.charge, surface.cells)
        behind = (surface.nodes_behind, surface.charge_behind, surface.cells_behind)
        for nodes, charge, cells in (front, behind):
            charges = geometry.dot(at_all_nodes[nodes].mean(axis=1), charge) / saturation[cells]
            whole += np.bincount(cells, charges * on_faces, len(whole))
        return whole

    def _mend_energy(self, field: Field, m: Field, lacking: float) -> None:
        """Make the energy −½∫m·H right to the square of the solves' errors, as the energy law needs.

        To first order, twice the energy is `lacking` each solve's residual times the other's solution. That is put into
        a tiny field along m, which exerts no torque.
        """
        weight = self._mass @ geometry.dot(m, m)
        lacking, weight = self._ranks.sum(np.array([lacking, weight]))
        if weight > 0:
            field -= lacking / weight * m


class _Unknowns:
    """The unknowns of the inner potential: nodes, and bubbles on edges.

    They are numbered through all ranks. An edge belongs to the rank of its lower end, and a node is its own edge.
    """

    def __init__(self, space: P1Space, joined: np.ndarray, on_surface: np.ndarray, faces: np.ndarray) -> None:
        partition = space.partition
        self._cells = partition.cells if space.mesh.before_cuts is None else joined[partition.cells]
        n = np.int64(partition.node_count)
        position = partition.joined_positions.astype(np.int64)

        def keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.minimum(position[a], position[b]) * n + np.maximum(position[a], position[b])

        is_skin = on_surface[self._cells].any(axis=1)
        is_shallow = on_surface
        if space.mesh.periods:
            depth = np.bincount(self._cells[~is_skin].ravel(), minlength=len(position)).astype(float)[joined]
            partition.update_ghosts(depth)
            is_shallow = depth == 0
        skin = np.flatnonzero(is_skin & (len(faces) > 0))
        a = self._cells[skin][:, _FIRST]
        b = self._cells[skin][:, _SECOND]
        # Across a period of one cell, an edge joins a node to itself.
        is_crossing = (on_surface[a] | on_surface[b]) & is_shallow[a] & is_shallow[b]
        ends = np.array([faces[:, corners].ravel() for corners in geometry.edge_pairs(3)])
        edges = keys(a, b)
        is_crossing[is_crossing] = ~np.isin(edges[is_crossing], keys(*ends[:, (ends >= 0).all(axis=0)]))
        inner = np.flatnonzero(~on_surface)
        known = np.union1d(edges[is_crossing], keys(inner, inner))
        own = known[(known >= partition.first * n) & (known < (partition.first + partition.size) * n)]
        everyones = space.ranks.joined(own)
        self.first = int(np.searchsorted(everyones, partition.first * n))
        self.size = len(own)
        self.total = len(everyones)
        numbers = np.searchsorted(everyones, known)
        self.ghosts = numbers[(numbers < self.first) | (numbers >= self.first + self.size)]

        self._of_node = np.full(len(position), -1)
        self._of_node[inner] = np.searchsorted(everyones, keys(inner, inner))
        has_bubble = is_crossing.any(axis=1)
        self._bubbly = skin[has_bubble]
        self._of_edge = np.where(is_crossing[has_bubble], np.searchsorted(everyones, edges[has_bubble]), -1)

    def by_cell(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some cells, and the unknown (−1: none) at each of their corners and, if they have bubbles, edges."""
        plain = np.delete(np.arange(len(self._cells), dtype=np.int32), self._bubbly)
        for cells, edges in ((plain, np.empty((len(plain), 0), dtype=int)), (self._bubbly, self._of_edge)):
            for part in (slice(start, start + _CHUNK) for start in range(0, len(cells), _CHUNK)):
                yield cells[part], np.hstack([self._of_node[self._cells[cells[part]]], edges[part]])

    def local(self, numbers: np.ndarray) -> np.ndarray:
        """This rank's own come first, and then its ghosts."""
        local = np.where(numbers < 0, -1, numbers - self.first)
        is_ghost = (numbers >= 0) & ((local < 0) | (local >= self.size))
        local[is_ghost] = self.size + np.searchsorted(self.ghosts, numbers[is_ghost])
        return local


def _elements(corners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """∫∇u·∇v, and ∫φ∇v for each hat φ, where u and v are the first `count` of the hats and the bubbles."""
    hats = geometry.hat_gradients(corners)
    volumes = geometry.measures(corners)[:, None, None]
    if count == 4:
        return volumes * hats @ hats.transpose(0, 2, 1), (volumes / 4 * hats)[:, None].repeat(4, axis=1)
    slopes, weighted = (weights.reshape(-1, 4) @ hats for weights in (_SLOPES, _MASS @ _SLOPES))
    slopes = slopes.reshape(-1, count, 12)
    weighted = volumes * weighted.reshape(-1, count, 12)
    return slopes @ weighted.transpose(0, 2, 1), weighted.reshape(-1, count, 4, 3).transpose(0, 2, 1, 3)
