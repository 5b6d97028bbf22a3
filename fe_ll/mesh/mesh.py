"""The mesh as the solver sees it."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fe_ll.errors import InputError, suggestion
from fe_ll.mesh import geometry

MAX_POINTS = 50_000_000
AXES = ("x", "y", "z")


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Intervals, triangles or tetrahedra.

    A periodic mesh keeps the points of both faces, so no cell is stretched across the seam.
    Paired points share one *node*, and the nodes carry the unknowns.
    """

    points: np.ndarray  # (points, 3)
    cells: np.ndarray  # (cells, dimension + 1)
    node_of_point: np.ndarray
    regions: dict[str, np.ndarray] = field(default_factory=dict)  # name or tag to cell numbers
    region_aliases: dict[str, str] = field(default_factory=dict)  # the tags of named regions
    periods: tuple[tuple[float, ...], ...] = ()
    _parent_nodes: np.ndarray | None = None
    _facet_tags: dict[int, np.ndarray] = field(default_factory=dict)  # the points of each facet that has a tag

    def __repr__(self) -> str:
        return f"<Mesh: {self.dimension}D, {self.node_count} nodes, {len(self.cells)} cells>"

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @cached_property
    def embedding_dimension(self) -> int:
        """How many coordinates are in use: more than `dimension` on a shell or a bent wire."""
        return max(self.dimension, int(np.flatnonzero(self.points.any(axis=0))[-1]) + 1)

    @cached_property
    def point_of_node(self) -> np.ndarray:
        return np.unique(self.node_of_point, return_index=True)[1]

    @property
    def node_count(self) -> int:
        return len(self.point_of_node)

    @cached_property
    def cell_measures(self) -> np.ndarray:
        return geometry.in_chunks(geometry.measures, self.points, self.cells)

    @property
    def measure(self) -> float:
        return float(self.cell_measures.sum())

    @cached_property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @property
    def periodic(self) -> list[str]:
        """The periodic axes. An oblique period appears as its vector."""
        return [
            AXES[int(np.flatnonzero(period)[0])]
            if np.count_nonzero(period) == 1
            else "({:.6g}, {:.6g}, {:.6g})".format(*period)
            for period in self.periods
        ]

    def indicator(self, cells: np.ndarray | None) -> np.ndarray:
        """True on these cells, or on all."""
        is_member = np.full(len(self.cells), cells is None)
        if cells is not None:
            is_member[cells] = True
        return is_member

    def centres(self) -> np.ndarray:
        return geometry.in_chunks(geometry.centroids, self.points, self.cells)

    @cached_property
    def tags(self) -> dict[str, int]:
        """A number for each region, for dx(tag) and VTU files: the file's own tag, or else the next that is free."""
        pairs = [*((name, name) for name in self.regions), *self.region_aliases.items()]
        given = {name: int(tag) for tag, name in reversed(pairs) if is_tag(tag)}
        free = itertools.count(1 + max((int(tag) for tag, _ in pairs if is_tag(tag)), default=0))
        return {name: given[name] if name in given else next(free) for name in self.regions}

    @cached_property
    def cell_tags(self) -> np.ndarray:
        """Where regions overlap, a cell has the tag of the smallest."""
        tags = np.zeros(len(self.cells), dtype=np.int32)
        for name in sorted(self.regions, key=lambda name: -len(self.regions[name])):
            tags[self.regions[name]] = self.tags[name]
        return tags

    def region(self, key: str | int) -> np.ndarray:
        """The cells of a region, given its name or its tag."""
        name = str(key) if str(key) in self.regions else self.region_aliases.get(str(key))
        if name is None:
            hint = suggestion(str(key), [*self.regions, *self.region_aliases])
            raise InputError(f"The mesh has no region '{key}'. {hint}")
        return self.regions[name]

    def restricted(self, keep: np.ndarray) -> "Mesh":
        """The mesh of the cells where `keep` is true."""
        used, cells = compact(self.cells[keep], len(self.points))
        used_nodes, nodes = compact(self.node_of_point[used], self.node_count)
        new_number = np.cumsum(keep) - 1
        return replace(
            self,
            points=self.points[used],
            cells=cells,
            node_of_point=nodes,
            _parent_nodes=np.flatnonzero(used_nodes),
            regions={name: new_number[members[keep[members]]] for name, members in self.regions.items()},
            _facet_tags=kept_facets(self._facet_tags, used),
        )

    def nodes_in(self, whole: "Mesh") -> np.ndarray:
        """The numbers of the nodes in `whole`, which is this mesh or the one that it was restricted from."""
        return np.arange(self.node_count) if whole is self or self._parent_nodes is None else self._parent_nodes


def is_tag(name: str) -> bool:
    return name.isascii() and name.isdigit() and len(name) < 10


def kept_facets(facet_tags: dict[int, np.ndarray], is_used: np.ndarray) -> dict[int, np.ndarray]:
    """The facets whose points are all in use, renumbered."""
    number = np.cumsum(is_used, dtype=np.int32) - 1
    return {tag: number[facets[is_used[facets].all(axis=1)]] for tag, facets in facet_tags.items()}


def compact(numbers: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of `count` numbers occur, and the same array renumbered without gaps."""
    used = np.zeros(count, dtype=bool)
    used[numbers] = True
    return used, (np.cumsum(used, dtype=np.int32) - 1)[numbers]
