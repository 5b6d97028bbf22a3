"""Meshes that come from a coarse one by halving cells across their longest edges, as Rivara does.

The way a cell is halved never changes, so all these meshes are cuts through one forest of binary trees. They nest, keep
the coarse mesh's shape, regions and periods, and are known by the depths of their leaves alone.
"""

import base64
import zlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fe_ll.mesh import geometry, lattice
from fe_ll.mesh.mesh import Mesh

# Lengths are measured slightly askew, so that no two edges of a cell tie, and neighbours agree on which is longer.
_SKEW = np.eye(3) + 1e-4 * np.array([[0.71, 0.37, 0.19], [0.0, 0.29, 0.11], [0.0, 0.0, -0.53]])
_WRAPS = 2048  # more than twice the largest difference of two points' codes for their periods
Rule = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # whether to halve, from starts, depths and sizes


class Forest:
    """The halvings of a coarse mesh, as one binary tree for each of its cells.

    A leaf is a span of whole numbers, which its halves share out. `starts` rises, as do the mesh's cell numbers.
    """

    def __init__(self, base: Mesh, rule: Rule | None = None) -> None:
        self.base = base
        self.deepest = min(60 - base.cell_count.bit_length(), 30 * base.dimension)
        self.finest = self.deepest - 6  # the last levels are left for keeping the mesh conforming
        growth = _Growth(base, self.deepest)
        if rule:
            growth.run(rule)
        order = np.argsort(growth.starts)
        self.starts = growth.starts[order]
        self.depths = growth.depths[order]
        self.sizes = growth.sizes[order]
        self.roots = (self.starts >> self.deepest).astype(np.int32)
        self.mesh = growth.mesh(order, self.roots) if self.depths.any() else base

    def leaves_at(self, starts: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, starts, "right") - 1

    def refitted(self, sizes: np.ndarray) -> "Forest":
        """The coarsest mesh whose longest edges are nowhere over these sizes, one for each present cell."""
        padded = np.append(sizes, np.inf)

        def is_too_large(starts: np.ndarray, depths: np.ndarray, own: np.ndarray) -> np.ndarray:
            order = np.argsort(starts)
            first, last = (self.leaves_at(each[order]) for each in (starts, starts + (1 << self.deepest - depths) - 1))
            least = np.empty(len(order))
            least[order] = np.minimum.reduceat(padded, np.column_stack([first, last + 1]).ravel())[::2]
            return (own > least) & (depths < self.finest)

        return Forest(self.base, is_too_large)

    @cached_property
    def code(self) -> str:
        return base64.b64encode(zlib.compress(self.depths.astype(np.uint8).tobytes())).decode()

    def decoded(self, code: str) -> "Forest":
        if code == self.code:
            return self
        depths = np.frombuffer(zlib.decompress(base64.b64decode(code)), np.uint8).astype(np.int64)
        ends = np.cumsum(1 << self.deepest - depths)
        return Forest(self.base, lambda starts, own, _: own < depths[np.searchsorted(ends, starts, "right")])


class _Numbering:
    """Gives each key a number when it is first seen."""

    def __init__(self, first: int) -> None:
        self._keys = np.array([np.iinfo(np.int64).max])
        self._numbers = np.array([-1])
        self.count = first

    def find(self, keys: np.ndarray) -> np.ndarray:
        """−1 for the unknown."""
        places = np.searchsorted(self._keys, keys)
        return np.where(self._keys[places] == keys, self._numbers[places], -1)

    def add(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, and where each new one first occurs."""
        distinct, first, same = np.unique(keys, return_index=True, return_inverse=True)
        numbers = self.find(distinct)
        is_new = numbers < 0
        numbers[is_new] = self.count + np.arange(np.count_nonzero(is_new))
        places = np.searchsorted(self._keys, distinct[is_new])
        self._keys = np.insert(self._keys, places, distinct[is_new])
        self._numbers = np.insert(self._numbers, places, numbers[is_new])
        self.count += len(places)
        return numbers[same], first[is_new]


class _Growth:
    """A forest while it grows: its cells are halved in rounds, and their neighbours follow so that no node hangs."""

    def __init__(self, base: Mesh, deepest: int) -> None:
        self._base = base
        self._deepest = deepest
        self._points = base.points
        self._nodes = base.node_of_point.astype(np.int64)
        self._wraps = _wraps(base)
        self._middle_points = _Numbering(len(base.points))
        self._middle_nodes = _Numbering(base.node_count)
        self._cells = base.cells
        self.depths = np.zeros(base.cell_count, dtype=np.int64)
        self.starts = np.arange(base.cell_count, dtype=np.int64) << deepest
        self._longest, self.sizes = self._measured(base.cells)

    def _measured(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which edge of each is the longest, and its length."""
        corners = (self._points @ _SKEW).T[:, cells.T]
        pairs = zip(*geometry.edge_pairs(cells.shape[1]), strict=True)
        squares = np.array([np.square(corners[:, a] - corners[:, b]).sum(axis=0) for a, b in pairs])
        return squares.argmax(axis=0), np.sqrt(squares.max(axis=0))

    def _ends(self, cells: np.ndarray, longest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = (
            cells[np.arange(len(cells)), np.array(each)[longest]] for each in geometry.edge_pairs(cells.shape[1])
        )
        return first, second

    def _edge_keys(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One number for an edge and its periodic images; and the end that it starts from."""
        places = self._nodes * _WRAPS + self._wraps
        a, b = np.where(places[a] < places[b], (a, b), (b, a))
        return ((self._nodes[a] << 26) + self._nodes[b]) * _WRAPS + self._wraps[b] - self._wraps[a] + _WRAPS // 2, a

    def run(self, rule: Rule) -> None:
        is_marked = rule(self.starts, self.depths, self.sizes)
        while (is_marked := is_marked & (self.depths < self._deepest)).any():
            kept = np.count_nonzero(~is_marked)
            is_touched = self._halve(is_marked)
            is_marked = np.append(
                np.zeros(kept, dtype=bool), rule(self.starts[kept:], self.depths[kept:], self.sizes[kept:])
            )
            is_near = np.add.reduce(is_touched[self._cells.T], dtype=np.uint8) > 1
            is_near[kept:] = True
            doubtful = np.flatnonzero(is_near & ~is_marked)
            is_marked[doubtful] = self._has_a_hanging_node(self._cells[doubtful])

    def _has_a_hanging_node(self, cells: np.ndarray) -> np.ndarray:
        first, second = geometry.edge_pairs(cells.shape[1])
        return self._middle_nodes.find(self._edge_keys(cells[:, first], cells[:, second])[0]).max(axis=1) >= 0

    def _halve(self, is_marked: np.ndarray) -> np.ndarray:
        """The halves go to the end. Returns whether each point is an end of an edge that was cut."""
        cells = self._cells[is_marked]
        depths = self.depths[is_marked] + 1
        starts = self.starts[is_marked]
        a, b = self._ends(cells, self._longest[is_marked])
        middles, new = self._middle_points.add(_pair_keys(a, b))
        keys, origins = self._edge_keys(a[new], b[new])
        self._points = np.concatenate([self._points, (self._points[a[new]] + self._points[b[new]]) / 2])
        self._nodes = np.append(self._nodes, self._middle_nodes.add(keys)[0])
        self._wraps = np.append(self._wraps, self._wraps[origins])
        halves = _halves(cells, a, b, middles)
        longest, sizes = self._measured(halves)
        is_kept = ~is_marked
        self._cells = np.concatenate([self._cells[is_kept], halves])
        self._longest = np.append(self._longest[is_kept], longest)
        self.sizes = np.append(self.sizes[is_kept], sizes)
        self.depths = np.concatenate([self.depths[is_kept], depths, depths])
        self.starts = np.concatenate([self.starts[is_kept], starts, starts + (1 << self._deepest - depths)])
        is_end = np.zeros(self._middle_nodes.count, dtype=bool)
        is_end[self._nodes[a[new]]] = is_end[self._nodes[b[new]]] = True
        return is_end[self._nodes]

    def _refined(self, facets: np.ndarray) -> np.ndarray:
        done = []
        while len(facets) and facets.shape[1] > 1:
            a, b = self._ends(facets, self._measured(facets)[0])
            middles = self._middle_points.find(_pair_keys(a, b))
            is_cut = middles >= 0
            done.append(facets[~is_cut])
            facets = _halves(facets[is_cut], a[is_cut], b[is_cut], middles[is_cut])
        return np.concatenate([*done, facets])

    def mesh(self, order: np.ndarray, roots: np.ndarray) -> Mesh:
        """New points are numbered by their places, so that any two keep their order from mesh to mesh."""
        base = self._base
        count = len(self._base.points)
        by_place = np.append(np.arange(count), count + np.lexsort(self._points[count:].T))
        number = np.argsort(by_place).astype(np.int32)
        nodes = self._nodes[by_place]
        first = np.unique(nodes, return_index=True)[1]
        regions = {}
        for name in base.stored("regions"):
            regions[name] = np.flatnonzero(base.is_in(name)[roots]).astype(np.int32)
        rank_of_node = np.argsort(np.argsort(first)).astype(np.int32)
        return base.changed(
            points=self._points[by_place],
            cells=number[self._cells[order]],
            node_of_point=rank_of_node[nodes],
            regions=regions,
            facet_tags={tag: number[self._refined(facets)] for tag, facets in base.facet_tags.items()},
            parent_nodes=None,
            parent_cells=None,
            coarse_mesh=base,
            coarse_cells=roots,
        )


def _pair_keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (np.minimum(a, b).astype(np.int64) << 32) + np.maximum(a, b)


def _halves(cells: np.ndarray, a: np.ndarray, b: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """The middle takes the place of one end, so the other corners keep theirs."""
    middle = middles.astype(np.int32)[:, None]
    with_a = np.where(cells == b[:, None], middle, cells)
    with_b = np.where(cells == a[:, None], middle, cells)
    return np.concatenate([with_a, with_b])


def _wraps(mesh: Mesh) -> np.ndarray:
    """A small code for the periods by which each point lies from its node, which adds as they do."""
    if not mesh.periods:
        return np.zeros(len(mesh.points), dtype=np.int64)
    offsets = mesh.points - mesh.points[mesh.point_of_node[mesh.node_of_point]]
    counts = np.rint(offsets @ np.linalg.pinv(lattice.basis_of(mesh))).astype(np.int64)
    return counts @ 9 ** np.arange(counts.shape[1])
