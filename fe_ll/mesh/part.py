"""Some cells of a mesh, as a mesh of their own: all that a rank keeps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fe_ll.base.parallel import Ranks
from fe_ll.mesh.deferred import pieces
from fe_ll.mesh.mesh import Mesh, compact


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Part(Mesh):
    """One rank's share of a mesh.

    Its points are in the order of the whole. It has every region, though maybe with no cell.
    """

    whole: Mesh
    cell_numbers: np.ndarray  # in the whole
    point_numbers: np.ndarray

    @property
    def embedding_dimension(self) -> int:
        return self.whole.embedding_dimension

    @property
    def extent(self) -> float:
        return self.whole.extent

    @property
    def cells_in_body(self) -> np.ndarray:
        """The numbers of its cells in `whole.body`. A copy for the second sublattice has that of its original."""
        doubling = self.whole.doubling
        return self.cell_numbers if doubling is None else doubling.cells[self.cell_numbers]

    @property
    def is_second(self) -> np.ndarray:
        """True on the cells that carry a second sublattice."""
        return self.cell_numbers >= self.whole.body.cell_count

    def local_cells(self, numbers: np.ndarray) -> np.ndarray:
        """Given their numbers in the whole; −1 for those of other parts."""
        order = np.argsort(self.cell_numbers)
        found = order[np.searchsorted(self.cell_numbers, numbers, sorter=order).clip(max=len(order) - 1)]
        return np.where(self.cell_numbers[found] == numbers, found, -1)

    def sampling_points(self, count: int) -> np.ndarray:
        """The places of the first nodes. A twin lies a hair inside a cell of its own, so that a jump can be sampled."""
        points = self.point_of_node[:count]
        if self.whole.before_cuts is None:
            return self.points[points]
        parents = self.whole.before_cuts.points
        cell = np.full(len(self.points), self.whole.cell_count)
        np.minimum.at(cell, self.cells, self.cell_numbers[:, None])
        inside = self.points[self.cells[self.local_cells(cell[points])]].mean(axis=1)
        is_twin = (np.bincount(parents) > 1)[parents[self.point_numbers[points]]]
        return self.points[points] + 1e-7 * is_twin[:, None] * (inside - self.points[points])


def part_of(mesh: Mesh, numbers: np.ndarray, cells: np.ndarray, local_node: np.ndarray | None = None) -> Part:
    """The cells with these numbers and corners. `local_node` numbers the whole's nodes anew."""
    is_used, cells = compact(cells, len(mesh.node_of_point))
    points = np.flatnonzero(is_used).astype(np.int32)
    nodes = mesh.node_of_point[points]
    nodes = compact(nodes, mesh.node_count)[1] if local_node is None else local_node[nodes]
    order = np.argsort(numbers).astype(np.int32)
    ordered = numbers[order]

    def within(chosen: np.ndarray) -> np.ndarray:
        found = np.searchsorted(ordered, chosen.astype(ordered.dtype)).clip(max=len(ordered) - 1)
        return order[found[ordered[found] == chosen]]

    regions = {}
    for name, rows in mesh.stored("regions").items():
        own_cells = [within(piece) for _, piece in pieces(rows)]
        regions[name] = np.concatenate([order[:0], *own_cells])
    return Part(
        mesh.stored("points")[points],
        cells,
        nodes,
        regions,
        mesh.region_aliases,
        mesh.periods,
        whole=mesh,
        cell_numbers=numbers,
        point_numbers=points,
    )


def slab_of(mesh: Mesh, ranks: Ranks) -> Part:
    """An equal share of the cells, and at least one, for work that needs no neighbours."""
    start, stop = ranks.share(mesh.cell_count)
    stop = max(stop, start + 1)
    return part_of(mesh, np.arange(start, stop, dtype=np.int32), mesh.stored("cells")[start:stop])


def cells_at(mesh: Mesh, is_chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers and the corners of the cells that touch the chosen nodes, some at a time."""
    at_point = is_chosen[mesh.node_of_point]
    for start, cells in pieces(mesh.stored("cells")):
        found = np.flatnonzero(np.logical_or.reduce([at_point[corner] for corner in cells.T]))
        yield (start + found).astype(np.int32), cells[found]
