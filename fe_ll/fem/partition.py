"""Which nodes a rank owns, the part of the mesh round them, and the exchange of values along the cuts."""

import ctypes
import itertools
import os
from functools import cached_property

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.fem.elliptic import petsc_matrix
from fe_ll.fem.runtime import PETSc
from fe_ll.fem.sparse import MatrixSum
from fe_ll.fem.transport import Transport
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.part import cells_at, part_of

_LEAF = 64  # a group of this many nodes is split no further
_FEWEST_TO_PARTITION = 16  # nodes on each rank


class Partition:
    """Local numbers run over the owned nodes, then over the ghosts: the other corners of their cells.

    A node's *position* is its number in PETSc, where the owned nodes of all ranks follow one another.
    The twins of a cut share a rank. `links` has rows of nodes that need each other, though they share no cell.
    A doubled mesh is divided as the partition of its body is, so both sublattices of a node share a rank too.
    """

    def __init__(self, mesh: Mesh, ranks: Ranks, links: np.ndarray, of_body: "Partition | None" = None) -> None:
        self.ranks = ranks
        self.node_count = mesh.node_count
        ranks.together(lambda: _check_memory(mesh, ranks.size))
        if of_body is None:
            is_owned = _owners(mesh, ranks, links)[mesh.joined_nodes] == ranks.rank
        else:
            is_owned = np.isin(mesh.joined_nodes, of_body.owned)
        numbers, cells = (np.concatenate(parts) for parts in zip(*cells_at(mesh, is_owned), strict=True))
        if not len(cells):  # a rank with no node has a cell all the same, so that nothing it reads is empty
            numbers = np.zeros(1, dtype=np.int32)
            cells = mesh.stored("cells")[:1]
        self.owned: np.ndarray = _in_spatial_order(mesh, np.flatnonzero(is_owned).astype(np.int32), cells)
        parts = ranks.gather_all(self.owned)
        self.first = sum(map(len, parts[: ranks.rank]))
        self.size = len(self.owned)
        node_at = np.concatenate(parts)

        is_ghost = np.zeros(mesh.node_count, dtype=bool)
        is_ghost[mesh.node_of_point[cells]] = True
        is_ghost[links[is_owned[links].any(axis=1)]] = True
        ghosts = np.flatnonzero((is_ghost & ~is_owned)[node_at])
        self.positions = np.concatenate([self.first + np.arange(self.size), ghosts]).astype(np.int32)
        self.nodes = node_at[self.positions]  # the mesh's number of each local node
        self.joined_nodes = self.nodes
        self.joined_positions = self.positions  # across a cut, twins have the position of the first
        if mesh.before_cuts is not None:
            self.joined_nodes = mesh.joined_nodes[self.nodes]
            self.joined_positions = np.argsort(node_at)[self.joined_nodes]
        local = np.empty(mesh.node_count, dtype=np.int32)
        local[self.nodes] = np.arange(len(self.nodes))
        self.cells = local[mesh.node_of_point][cells]
        by_first_node = np.argsort(self.cells.min(axis=1), kind="stable")
        self.cells = self.cells[by_first_node]
        cells = cells[by_first_node]
        self.part = part_of(mesh, numbers[by_first_node], cells, local)
        self._ghosts = Transport(ranks, self.size, ghosts) if ranks.size > 1 else None
        self._extended = np.empty((len(self.positions) if ranks.size > 1 else 0, 3))

    def local_numbers(self, nodes: np.ndarray) -> np.ndarray:
        local = np.full(self.node_count, -1, dtype=np.int32)
        local[self.nodes] = np.arange(len(self.nodes))
        return local[nodes]

    def update_ghosts(self, values: np.ndarray) -> None:
        """Fill the ghost rows of an array that has a row for each local node."""
        if self._ghosts:
            self._ghosts.fetch(values, values[self.size :])

    def with_ghosts(self, field: np.ndarray) -> np.ndarray:
        """The field at all local nodes. The result is overwritten by the next call."""
        if self.ranks.size == 1:
            return field
        self._extended[: self.size] = field
        self.update_ghosts(self._extended)
        return self._extended

    @cached_property
    def _to_slabs(self) -> Transport:
        start, stop = self.ranks.share(self.node_count)
        return Transport(self.ranks, stop - start, self.owned)

    def in_mesh_order(self, values: np.ndarray) -> np.ndarray:
        """From the owned nodes to this rank's share of the mesh's own numbers."""
        start, stop = self.ranks.share(self.node_count)
        slab = np.empty((stop - start, *values.shape[1:]))
        self._to_slabs.send_back(np.ascontiguousarray(values, dtype=float), slab)
        return slab

    def from_mesh_order(self, slab: np.ndarray) -> np.ndarray:
        values = np.empty((self.size, *slab.shape[1:]))
        self._to_slabs.fetch(np.ascontiguousarray(slab, dtype=float), values)
        return values


def _check_memory(mesh: Mesh, rank_count: int) -> None:
    """Refuse now what the system would kill later. The estimate is on the low side."""
    needed = (600 * mesh.node_count + 100 * mesh.cell_count) / rank_count
    present = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > present:
        raise InputError(
            f"{mesh.node_count:,} nodes need over {needed / 1e9:.0f} GB on each rank, and this machine has "
            f"{present / 1e9:.0f} GB. Use a coarser mesh, or more machines."
        )


def _owners(mesh: Mesh, ranks: Ranks, links: np.ndarray) -> np.ndarray:
    """The rank of each node, by a graph partitioner of PETSc. Each rank hands it the links of an equal share."""
    count = mesh.node_count
    start, stop = ranks.share(mesh.node_count)
    owners = np.full(stop - start, ranks.rank, dtype=np.min_scalar_type(ranks.size))
    packages = [name for name in ("ptscotch", "parmetis") if PETSc.Sys.hasExternalPackage(name)]
    if ranks.size > 1 and count >= _FEWEST_TO_PARTITION * ranks.size and packages:
        is_mine = np.zeros(count, dtype=bool)
        edges = MatrixSum((stop - start, count))
        is_mine[start:stop] = True
        twins = np.flatnonzero(mesh.joined_nodes != np.arange(count))
        of_cells = (mesh.node_of_point[cells] for _, cells in cells_at(mesh, is_mine))
        for nodes in itertools.chain(of_cells, [links, np.column_stack([twins, mesh.joined_nodes[twins]])]):
            edges.add(nodes - start, nodes, nodes[:, :, None] != nodes[:, None, :])
        graph = petsc_matrix(edges.result(), stop - start, ranks)
        found = PETSc.IS()
        del edges
        partitioner = PETSc.MatPartitioning().create(ranks.comm)
        partitioner.setAdjacency(graph)
        partitioner.setType(packages[0])
        _make_scotch_repeatable()
        partitioner.apply(found)
        owners[:] = found.indices
        for each in (partitioner, graph, found):
            each.destroy()
    return np.concatenate(ranks.gather_all(owners))


def _make_scotch_repeatable() -> None:
    """Make PT-Scotch cut a graph the same way each time.

    With threads, or after an earlier call, it cuts a graph another way, which changes the last digits.
    """
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    reset = getattr(ctypes.CDLL(PETSc.__file__), "SCOTCH_randomReset", None)
    if reset:
        reset()


def _in_spatial_order(mesh: Mesh, nodes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Recursive bisection, so that close nodes end up close in memory. `cells` are all that touch the nodes."""
    point = np.empty(mesh.node_count, dtype=np.int32)
    point[mesh.node_of_point[::-1]] = np.arange(len(mesh.node_of_point), dtype=np.int32)[::-1]
    coordinates = mesh.stored("points")[point[nodes]]
    valence = np.zeros(len(nodes), dtype=int)
    for corner in cells.T:
        valence += np.bincount(mesh.node_of_point[corner], minlength=mesh.node_count)[nodes]
    order = np.arange(len(nodes))
    pending = [(0, len(order))]
    while pending:
        start, end = pending.pop()
        part = order[start:end]
        if end - start <= _LEAF:
            part[:] = part[np.lexsort((part, valence[part]))]  # rows of like length share a slice of the matrix
            continue
        block = coordinates[part]
        middle = (end - start) // 2
        part[:] = part[np.argsort(block[:, np.ptp(block, axis=0).argmax()], kind="stable")]
        pending += [(start, start + middle), (start + middle, end)]
    return nodes[order]
