"""Which nodes a rank owns, and the exchange of values along the cuts."""

import numpy as np

from fe_ll.mesh.mesh import Mesh
from fe_ll.parallel import Ranks

_LEAF = 64
_TAG = 32000


def _spatial_order(coordinates: np.ndarray, valence: np.ndarray) -> np.ndarray:
    """Recursive bisection: close nodes end up close in memory, and equal runs of the order are compact parts."""
    order = np.arange(len(coordinates))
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
    return order


class Partition:
    """Local numbers run over the owned nodes, then over the ghosts: the other corners of their cells."""

    def __init__(self, mesh: Mesh, ranks: Ranks) -> None:
        self.ranks, self.node_count = ranks, mesh.node_count
        order = _spatial_order(
            mesh.points[mesh.point_of_node], np.bincount(mesh.node_of_point, np.bincount(mesh.cells.ravel()))
        )
        self.position = np.empty(len(order), dtype=np.int32)  # of each node in PETSc's numbering
        self.position[order] = np.arange(len(order))
        self.bounds = np.arange(ranks.size + 1) * len(order) // ranks.size
        self.first, end = (int(bound) for bound in self.bounds[ranks.rank : ranks.rank + 2])
        self.owned = order[self.first : end].copy()
        self.size = end - self.first

        cells = self.position[mesh.node_of_point][mesh.cells]
        is_owned = (cells >= self.first) & (cells < end)
        touching = np.flatnonzero(is_owned.any(axis=1))
        by_first_node = np.argsort(np.where(is_owned, cells, end).min(axis=1)[touching], kind="stable")
        self.cell_numbers = touching[by_first_node].astype(np.int32)
        cells = cells[self.cell_numbers]
        ghosts = np.unique(cells[~is_owned[self.cell_numbers]])
        self.positions = np.concatenate([np.arange(self.first, end), ghosts]).astype(np.int32)  # of local nodes
        local = np.empty(len(order), dtype=np.int32)
        local[self.positions] = np.arange(len(self.positions))
        self.cells = local[cells]
        self._plan_exchange(ghosts)
        self._extended = np.empty((len(self.positions) if ranks.size > 1 else 0, 3))

    def _plan_exchange(self, ghosts: np.ndarray) -> None:
        cuts = np.searchsorted(ghosts, self.bounds)
        wanted = np.split(ghosts, cuts[1:-1])
        asked = self.ranks.comm.alltoall(wanted) if self.ranks.size > 1 else wanted
        self._neighbours = [
            (rank, nodes - self.first, slice(self.size + cuts[rank], self.size + cuts[rank + 1]))
            for rank, nodes in enumerate(asked)
            if len(nodes)
        ]

    def update_ghosts(self, values: np.ndarray) -> None:
        """Fill the ghost rows of an array that has a row for each local node."""
        if self._neighbours:
            comm = self.ranks.comm
            outgoing = [values.take(nodes, axis=0) for _, nodes, _ in self._neighbours]
            requests = [comm.Irecv(values[rows], rank, _TAG) for rank, _, rows in self._neighbours]
            requests += [
                comm.Isend(data, rank, _TAG) for (rank, _, _), data in zip(self._neighbours, outgoing, strict=True)
            ]
            requests[0].Waitall(requests)

    def with_ghosts(self, field: np.ndarray) -> np.ndarray:
        """The field at all local nodes. The result is overwritten by the next call."""
        if self.ranks.size == 1:
            return field
        self._extended[: self.size] = field
        self.update_ghosts(self._extended)
        return self._extended
