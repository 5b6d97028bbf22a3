"""The mesh as the solver sees it."""

import itertools
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, suggestion
from fe_ll.mesh import geometry, topology
from fe_ll.mesh.deferred import Deferred, bounds_of, members, picked, pieces
from fe_ll.mesh.describe import as_text

MAX_POINTS = 50_000_000
AXES = ("x", "y", "z")


class BeforeCuts(NamedTuple):
    """The number that each point and each node of a mesh had before the mesh was cut. Twins share theirs."""

    points: np.ndarray
    nodes: np.ndarray


class Doubling(NamedTuple):
    """How a mesh of two sublattices lies on its body: the body's number of each cell, point and node.

    The body's own come first, and carry the first sublattice. The copies that follow carry the second.
    """

    body: "Mesh"
    cells: np.ndarray
    points: np.ndarray
    nodes: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A mesh of intervals, triangles or tetrahedra. `read_mesh` and `box_mesh` make one, and `print` describes it.

    A periodic mesh keeps the points of both faces, so no cell is stretched across the seam.
    Paired points share one *node*, and the nodes carry the unknowns.
    The points, the cells and the regions may be deferred. Each is then made whole when it is first used as an
    attribute, while `stored` gives it as it is.
    """

    points: np.ndarray  # (points, 3)
    cells: np.ndarray  # (cells, dimension + 1)
    node_of_point: np.ndarray
    regions: dict[str, np.ndarray] = field(default_factory=dict)  # name or tag to cell numbers
    region_aliases: dict[str, str] = field(default_factory=dict)  # the tags of named regions
    periods: tuple[tuple[float, ...], ...] = ()
    # The rest is for fe_ll's own use.
    parent_nodes: np.ndarray | None = None  # each node's number in the mesh that this one was cut or restricted from
    facet_tags: dict[int, np.ndarray] = field(default_factory=dict)  # the points of each facet that has a tag
    parent_cells: Any = None  # each cell's number in the mesh that this one was restricted from
    facet_names: dict[str, int] = field(default_factory=dict)
    orientations: dict[str, np.ndarray] = field(default_factory=dict)  # of the crystal, by the tag of a region
    before_cuts: BeforeCuts | None = None
    unit_name: str | None = None  # the unit of length that a CAD file declares
    further_regions: frozenset[str] = frozenset()  # as in RawMesh. A checkpoint's digest leaves them out
    coarse_mesh: "Mesh | None" = None  # the mesh that this one was refined from
    coarse_cells: np.ndarray | None = None  # the cell there that each cell lies in
    doubling: Doubling | None = None

    def __post_init__(self) -> None:
        own = vars(self)
        parts = {"points": [self.points], "cells": [self.cells], "regions": self.regions.values()}
        deferred = {}
        for key, arrays in parts.items():
            if any(isinstance(array, Deferred) for array in arrays):
                deferred[key] = own.pop(key)
        own["_deferred"] = deferred

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            rows = vars(self).get("_deferred", {}).get(name)
            if rows is None:
                raise AttributeError(f"A Mesh has no attribute '{name}'.")
            vars(self)[name] = {key: each[:] for key, each in rows.items()} if name == "regions" else rows[:]
            return vars(self)[name]

    def stored(self, name: str) -> Any:
        """An array such as "points" or "cells" as it is stored, which may be in pieces or in a file."""
        return vars(self)[name] if name in vars(self) else vars(self)["_deferred"][name]

    def changed(self, **changes: Any) -> "Mesh":
        """As `dataclasses.replace`, but what is deferred stays so."""
        return Mesh(**{item.name: self.stored(item.name) for item in fields(Mesh)} | changes)

    def __repr__(self) -> str:
        return f"<Mesh: {self.dimension}D, {self.node_count} nodes, {self.cell_count} cells>"

    def __str__(self) -> str:
        return as_text(describe(self))

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(str(self))

    @property
    def dimension(self) -> int:
        """1 for intervals, 2 for triangles and 3 for tetrahedra."""
        return self.stored("cells").shape[1] - 1

    @property
    def cell_count(self) -> int:
        """The number of cells."""
        return len(self.stored("cells"))

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest coordinates."""
        return bounds_of(self.stored("points"))

    @cached_property
    def embedding_dimension(self) -> int:
        """How many coordinates are in use: more than `dimension` on a shell or a bent wire."""
        return max(self.dimension, int(np.flatnonzero(self.bounds.any(axis=0))[-1]) + 1)

    @cached_property
    def point_of_node(self) -> np.ndarray:
        """For each node, one of the points that share it."""
        return np.unique(self.node_of_point, return_index=True)[1]

    @cached_property
    def node_count(self) -> int:
        """The number of nodes. Periodic partners count once."""
        return int(self.node_of_point.max()) + 1

    @cached_property
    def cell_measures(self) -> np.ndarray:
        """The length, area or volume of each cell."""
        return geometry.in_chunks(geometry.measures, self.points, self.cells)

    @property
    def measure(self) -> float:
        """The length, area or volume of the whole mesh, in mesh units."""
        return float(self.cell_measures.sum())

    @cached_property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.bounds, axis=0)))

    @property
    def periodic(self) -> list[str]:
        """The periodic axes. An oblique period appears as its vector."""
        names = []
        for period in self.periods:
            axes = np.flatnonzero(period)
            if len(axes) == 1:
                names.append(AXES[axes[0]])
            else:
                names.append("({:.6g}, {:.6g}, {:.6g})".format(*period))
        return names

    def indicator(self, cells: np.ndarray | None) -> np.ndarray:
        """True on these cells, or on all."""
        is_member = np.full(self.cell_count, cells is None)
        if cells is not None:
            is_member[cells] = True
        return is_member

    def centres(self) -> np.ndarray:
        """The centre of each cell."""
        return geometry.in_chunks(geometry.centroids, self.points, self.cells)

    @cached_property
    def tags(self) -> dict[str, int]:
        """A number for each region, for dx(tag) and VTU files: the file's own tag, or else the next that is free."""
        regions = self.stored("regions")
        pairs = [*((name, name) for name in regions), *self.region_aliases.items()]
        given = {name: int(tag) for tag, name in reversed(pairs) if is_tag(tag)}
        free = itertools.count(1 + max((int(tag) for tag, _ in pairs if is_tag(tag)), default=0))
        return {name: given[name] if name in given else next(free) for name in regions}

    @cached_property
    def cell_tags(self) -> np.ndarray:
        """Where regions overlap, a cell has the tag of the smallest."""
        return self.stored_tags[:]

    @property
    def stored_tags(self) -> Any:
        return Deferred((self.cell_count,), np.int32, lambda start, stop: self._tags_by_cell[start:stop])

    @cached_property
    def _tags_by_cell(self) -> Deferred:
        regions = self.stored("regions")
        names = sorted(regions, key=lambda name: -len(regions[name]))
        index = np.zeros(self.cell_count, dtype=np.min_scalar_type(len(names)))
        for k, name in enumerate(names, 1):
            for _, cells in pieces(regions[name]):
                index[cells] = k
        return picked(np.array([0, *map(self.tags.get, names)], dtype=np.int32), index)

    def region_name(self, key: str | int) -> str:
        """Given its name or its tag."""
        regions = self.stored("regions")
        name = str(key) if str(key) in regions else self.region_aliases.get(str(key))
        if name is None:
            raise InputError(
                f"The mesh has no region '{key}'. {suggestion(str(key), [*regions, *self.region_aliases])}"
            )
        return name

    def region(self, key: str | int) -> np.ndarray:
        """The cells of a region, given its name or its tag."""
        return self.regions[self.region_name(key)]

    @property
    def surfaces(self) -> dict[str, int]:
        """The tag of each surface that the file marks, by its name or else by that tag."""
        names = {tag: name for name, tag in self.facet_names.items()}
        return {names.get(tag, str(tag)): tag for tag in sorted(self.facet_tags) if len(self.facet_tags[tag])}

    def surface(self, key: str | int) -> np.ndarray:
        """The points of each face of a surface, given its name or its tag."""
        tag = self.facet_names.get(str(key), int(key) if is_tag(str(key)) else -1)
        if tag not in self.facet_tags:
            raise InputError(f"The mesh has no surface '{key}'. {suggestion(str(key), self.surfaces)}")
        return self.facet_tags[tag]

    @property
    def joined_nodes(self) -> np.ndarray:
        """One number for all the twins that a cut has made of a node: that of the first."""
        return np.arange(self.node_count, dtype=np.int32) if self.before_cuts is None else self.before_cuts.nodes

    @property
    def body(self) -> "Mesh":
        """The mesh as users see it: this one, without the copies that carry a second sublattice."""
        return self if self.doubling is None else self.doubling.body

    def is_in(self, name: str) -> np.ndarray:
        """True on the cells of a region."""
        is_member = np.zeros(self.cell_count, dtype=bool)
        for _, cells in pieces(self.stored("regions")[name]):
            is_member[cells] = True
        return is_member

    def restricted(self, keep: np.ndarray) -> "Mesh":
        """The mesh of the cells where `keep` is true."""
        kept = members(keep)
        cells = picked(self.stored("cells"), kept)
        used = np.zeros(len(self.node_of_point), dtype=bool)
        for _, corners in pieces(cells):
            used[corners] = True
        used_nodes, nodes = compact(self.node_of_point[used], self.node_count)
        return self.changed(
            points=picked(self.stored("points"), members(used)),
            cells=picked(np.cumsum(used, dtype=np.int32) - 1, cells),
            node_of_point=nodes,
            parent_cells=kept,
            coarse_cells=None if self.coarse_cells is None else self.coarse_cells[keep],
            parent_nodes=np.flatnonzero(used_nodes).astype(np.int32),
            regions={name: members(self.is_in(name)[keep]) for name in self.stored("regions")},
            facet_tags=kept_facets(self.facet_tags, used),
        )

    def has_the_cells_of(self, other: "Mesh") -> bool:
        """Whether another mesh has the same points, cells, periods and cuts. Its regions may differ."""
        if self is other:
            return True
        if (self.cell_count, self.periods) != (other.cell_count, other.periods):
            return False
        names = ("points", "cells", "node_of_point", "joined_nodes")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def nodes_in(self, whole: "Mesh") -> np.ndarray:
        """The numbers of the nodes in `whole`, which is this mesh or the one that it was restricted from."""
        return np.arange(self.node_count) if whole is self or self.parent_nodes is None else self.parent_nodes


def is_tag(name: str) -> bool:
    return name.isascii() and name.isdigit() and len(name) < 10


def kept_facets(facet_tags: dict[int, np.ndarray], is_used: np.ndarray) -> dict[int, np.ndarray]:
    """The facets whose points are all in use, renumbered."""
    number = np.cumsum(is_used, dtype=np.int32) - 1
    kept = {}
    for tag, facets in facet_tags.items():
        is_whole = is_used[facets].all(axis=1)
        kept[tag] = number[facets[is_whole]]
    return kept


def compact(numbers: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of `count` numbers occur, and the same array renumbered without gaps."""
    used = np.zeros(count, dtype=bool)
    used[numbers] = True
    return used, (np.cumsum(used, dtype=np.int32) - 1)[numbers]


def describe(mesh: Mesh) -> dict[str, Any]:
    """A mesh in figures, as `fe-ll mesh --json` prints them."""
    return {
        "dimension": mesh.dimension,
        "nodes": mesh.node_count,
        "cells": len(mesh.cells),
        "measure": mesh.measure,
        "regions": {name: float(mesh.cell_measures[cells].sum()) for name, cells in mesh.regions.items()},
        "region_tags": mesh.region_aliases,
        "surfaces": {name: measure_of(mesh, mesh.surface(name)) for name in mesh.surfaces},
        "surface_tags": {str(tag): name for name, tag in mesh.surfaces.items() if name != str(tag)},
        "orientations": len(mesh.orientations),
        "file_unit": mesh.unit_name,
        "periodic": mesh.periodic,
        "points": len(mesh.points),
        "bodies": int(topology.components(mesh.node_of_point[mesh.cells], mesh.node_count).max()) + 1,
        "lower": mesh.points.min(axis=0).tolist(),
        "upper": mesh.points.max(axis=0).tolist(),
        "edge_length": _spread(geometry.in_chunks(geometry.edge_lengths, mesh.points, mesh.cells)),
        "quality": _spread(geometry.in_chunks(geometry.qualities, mesh.points, mesh.cells)),
    }


def _spread(values: np.ndarray) -> dict[str, float]:
    return {"min": float(values.min()), "mean": float(values.mean()), "max": float(values.max())}


def measure_of(mesh: Mesh, facets: np.ndarray) -> float:
    """The area of these facets. In 2D it is their length, and in 1D their number."""
    if mesh.dimension == 1:
        return float(len(facets))
    return float(geometry.measures(mesh.points[facets]).sum())
