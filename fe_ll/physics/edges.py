"""Functions with conditions in them, read so that a condition means the same cells as it does for a region.

A region holds the cells whose centres meet its condition. So does a field, a torque, a temperature or a state: each
cell sees the function at its corners from its own centre's side of every jump. Away from a jump that is just the value
at the node, so a function that is smooth, or has only kinks, is read there.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.inputs.comparisons import outcomes
from fe_ll.base.inputs.functions import VectorFunction
from fe_ll.mesh import geometry, topology
from fe_ll.protocols import Space

_HAIR = 1e-9  # of the way from a corner to its cell's centre
_HALVINGS = 30  # of that way, down to a hair
_LEAST_JUMP = 1e-6  # of the function's size there. A smaller change across a hair is a slope

_is_off = ContextVar("edges_are_off", default=False)


@contextmanager
def ignored() -> Iterator[None]:
    """Read functions at the nodes alone. A checkpoint's fingerprints may have been taken so."""
    token = _is_off.set(True)
    try:
        yield
    finally:
        _is_off.reset(token)


def are_read() -> bool:
    return not _is_off.get()


class Edges(NamedTuple):
    """The corners at which a cell and its node lie on different sides of a condition, with a row for each."""

    cells: np.ndarray
    nodes: np.ndarray
    outside: np.ndarray  # the last place on the node's side, on the way to the centre
    inside: np.ndarray  # the first place on the cell's side
    is_stranded: np.ndarray  # no cell round the node lies on the node's own side
    is_first_of_its_side: np.ndarray  # one row on all the ranks for each side that cells lie on
    oddity: str  # why the conditions may not do what the user meant, or ""

    def taken(self, rows: np.ndarray) -> "Edges":
        columns = (self.cells, self.nodes, self.outside, self.inside, self.is_stranded, self.is_first_of_its_side)
        cells, nodes, outside, inside, is_stranded, is_first = (column[rows] for column in columns)
        return Edges(cells, nodes, outside, inside, is_stranded, is_first, self.oddity)

    def seen_by_cells(self, function: VectorFunction, at_nodes: np.ndarray, t: float) -> np.ndarray:
        """For each row, the value that the cell sees at its corner."""
        own = at_nodes[self.nodes]
        outside, inside = np.split(function.at(np.concatenate([self.outside, self.inside]), t), 2)
        size = np.abs(own).max(axis=1) + np.abs(inside).max(axis=1)
        is_slope = np.abs(inside - outside).max(axis=1) <= _LEAST_JUMP * size
        return np.where(is_slope[:, None], own, inside)

    def shares(self, space: Space, density: np.ndarray | float) -> Any:
        """A sparse matrix of each row's share of its node. The cells count by their measure times this density."""
        from scipy import sparse

        part = space.part
        weights = geometry.in_chunks(geometry.measures, part.points, part.cells) * density
        totals = np.bincount(part.node_of_point[part.cells].ravel(), weights.repeat(part.cells.shape[1]))
        shares = weights[self.cells] / np.maximum(totals[self.nodes], 1e-300)
        return sparse.csr_array((shares, (self.nodes, np.arange(len(shares)))), (len(space.mass), len(shares)))


def edges_of(function: VectorFunction, space: Space, t: float) -> Edges | None:
    """Where a function's conditions cut between nodes and their cells.

    None, on every rank, for a function with no condition on the place.
    """
    if not are_read() or not function.variables - {"t"}:
        return None
    at_nodes = outcomes(function, space.coordinates, t)
    if not space.ranks.max(at_nodes.shape[1]):
        return None
    part = space.part
    centres = part.centres()
    at_centres = outcomes(function, centres, t)
    if space.ranks.any(len(at_nodes) > 0 and at_centres.shape[1] != at_nodes.shape[1]):
        return None
    at_nodes = at_nodes.reshape(len(at_nodes), at_centres.shape[1])

    # A side is one way for all the conditions to go.
    at_both = np.concatenate([at_centres, at_nodes])
    first, numbers = topology.distinct_rows([np.zeros(len(at_both)), *at_both.T])
    sides = at_both[first]
    of_cells, of_nodes = np.split(numbers, [len(centres)])
    own_sides = {tuple(sides[side]) for side in np.unique(of_cells)}
    with_cells = set().union(*space.ranks.gather_all(own_sides))  # the sides that have a cell on any rank
    # The corners at which a cell lies on another side than its node does.
    corner_nodes = part.node_of_point[part.cells]
    is_own = corner_nodes < len(space.mass)
    is_across = is_own & (np.append(of_nodes, -1)[np.where(is_own, corner_nodes, -1)] != of_cells[:, None])
    cells, corners = np.nonzero(is_across)
    nodes = corner_nodes[cells, corners]
    has_own_side = np.bincount(corner_nodes[is_own & ~is_across], minlength=len(space.mass)) > 0

    # Find the border on the way from each such corner to its cell's centre.
    way = _Way(function, t, part.points[part.cells[cells, corners]], centres[cells])
    holds_a_hair = way.is_on(at_nodes[nodes], _HAIR)
    before, inside = way.border_of(at_centres[cells], is_near=False)
    outside = np.where(holds_a_hair[:, None], way.border_of(at_nodes[nodes], is_near=True)[0], space.coordinates[nodes])
    is_first = np.zeros(len(cells), dtype=bool)
    edges = Edges(cells, nodes, outside, inside, ~has_own_side[nodes], is_first, "")

    # A condition that holds at nodes but in no cell, as "x < 0.01" may, means those nodes. They are no edges.
    has_no_cell = np.array([tuple(side) not in with_cells for side in sides], dtype=bool)[of_nodes[nodes]]
    is_border = _is_border(function, space, t, edges, at_nodes[nodes], at_centres[cells])
    means_nodes = np.isin(nodes, nodes[has_no_cell & (holds_a_hair | ~is_border)])
    is_wide = holds_a_hair & (geometry.length(before - outside) > 1e-6 * geometry.length(centres[cells] - outside))
    has_sliver = any(tuple(side) not in with_cells for side in outcomes(function, before[is_wide], t))
    oddity = _oddity(function, space, t, edges.taken(means_nodes), has_sliver, with_cells)

    kept = ~means_nodes
    is_first = _is_first(space, 4 * _numbers_in_whole(space)[cells[kept]] + corners[kept], sides, of_cells[cells[kept]])
    return edges.taken(kept)._replace(is_first_of_its_side=is_first, oddity=oddity)


def _is_border(
    function: VectorFunction, space: Space, t: float, edges: Edges, of_nodes: np.ndarray, of_cells: np.ndarray
) -> np.ndarray:
    """For each row, whether its node is just where some cells end, as x = 0 is for "0 < x < 8".

    "x <= 0" picks nodes out, unless cells with Ms = 0 lie beyond them. So does "r > 0", which sets no whole face apart.
    """
    corners = space.part.points[space.part.cells[edges.cells]]
    at_corners = outcomes(function, corners.reshape(-1, 3), t)
    if at_corners.shape != (corners.size // 3, of_cells.shape[1]):
        return np.ones(len(corners), dtype=bool)
    is_apart = at_corners.reshape(*corners.shape[:2], of_cells.shape[1]) != of_cells[:, None]
    is_face = ((is_apart.sum(axis=1) >= space.mesh.dimension) & (of_nodes != of_cells)).any(axis=1)
    picks_nodes = (of_nodes >= of_cells).all(axis=1) & (space.mesh.parent_nodes is None)
    return np.isin(edges.nodes, edges.nodes[is_face & ~picks_nodes])


def _numbers_in_whole(space: Space) -> np.ndarray:
    """The numbers of this rank's cells in the whole mesh. They break ties the same way on any ranks."""
    return np.asarray(getattr(space.part, "cell_numbers", np.arange(space.part.cell_count)), dtype=np.int64)


def _is_first(space: Space, keys: np.ndarray, sides: np.ndarray, side_of_row: np.ndarray) -> np.ndarray:
    """Whether a row has the least key of all on its side, on any rank."""
    own = [(tuple(sides[side]), int(keys[side_of_row == side].min())) for side in np.unique(side_of_row)]
    least = dict(sorted((pair for pairs in space.ranks.gather_all(own) for pair in pairs), reverse=True))
    return np.isin(keys, list(least.values()))


def _oddity(
    function: VectorFunction, space: Space, t: float, on_nodes: Edges, has_sliver: bool, with_cells: set[Any]
) -> str:
    """Why a function's conditions may not do what the user meant, or "".

    A condition that only guards a formula, as "r == 0" may, changes no value and is no oddity.
    """
    values = function.at(space.coordinates, t)
    jumps_at_nodes = (on_nodes.seen_by_cells(function, values, t) != values[on_nodes.nodes]).any()
    highest, lowest = space.ranks.max(np.array([each.max(axis=0, initial=-np.inf) for each in (values, -values)]))
    found = [float(jumps_at_nodes), float(has_sliver), float(len(on_nodes.nodes))]
    jumps_at_nodes, has_sliver, holds_at_nodes = space.ranks.max(found)
    if jumps_at_nodes:
        return "holds at some nodes but at no cell's centre, so it acts with a strength that depends on the mesh"
    if has_sliver:
        return "holds in a sliver that has no cell's centre in it, so it does not act there"
    holds_at_centres = len(with_cells) > 1 or any(*with_cells)
    if not holds_at_centres and not holds_at_nodes and np.array_equal(highest, -lowest):
        return "holds at no cell's centre"
    return ""


class _Way:
    """The straight lines from some corners to their cells' centres."""

    def __init__(self, function: VectorFunction, t: float, starts: np.ndarray, ends: np.ndarray) -> None:
        self._function = function
        self._t = t
        self._starts = starts
        self._ends = ends

    def _at(self, fractions: np.ndarray | float) -> np.ndarray:
        return self._starts + np.reshape(fractions, (-1, 1)) * (self._ends - self._starts)

    def is_on(self, sides: np.ndarray, fractions: np.ndarray | float) -> np.ndarray:
        found = outcomes(self._function, self._at(fractions), self._t)
        return (found == sides).all(axis=1) if found.shape == sides.shape else np.zeros(len(sides), dtype=bool)

    def border_of(self, sides: np.ndarray, is_near: bool) -> tuple[np.ndarray, np.ndarray]:
        """The places just before and just after the border of the sides, which lie at the near end or the far one."""
        before = np.zeros(len(sides))
        after = np.ones(len(sides))
        for _ in range(_HALVINGS):
            middle = (before + after) / 2
            is_before = self.is_on(sides, middle) == is_near
            before = np.where(is_before, middle, before)
            after = np.where(is_before, after, middle)
        return self._at(before), self._at(after)


def as_state(function: VectorFunction, space: Space, t: float) -> tuple[np.ndarray, bool]:
    """Values at the nodes, and whether any differs from the function's own there.

    Directions cannot be averaged across a jump. So a node keeps its own value if a cell round it shares its side.
    Else it takes the nearest value on its cells' side, as the face of a layer does beside a spacer.
    """
    values = space.ranks.together(lambda: function.at(space.coordinates, t))
    edges = edges_of(function, space, t)
    if edges is None:
        return values, False
    seen = space.ranks.together(lambda: edges.seen_by_cells(function, values, t))
    rows = np.flatnonzero(edges.is_stranded)
    places = space.part.points[space.part.cells[edges.cells[rows]]]
    distances = geometry.length(places - edges.inside[rows, None]).min(axis=1) / space.mesh.extent
    nearest_last = rows[np.lexsort((-_numbers_in_whole(space)[edges.cells[rows]], -np.round(distances, 8)))]
    corrected = values.copy()
    corrected[edges.nodes[nearest_last]] = seen[nearest_last]
    return corrected, space.ranks.any(not np.array_equal(corrected, values, equal_nan=True))
