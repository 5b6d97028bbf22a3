"""A material's parameters on this rank's part of a mesh."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import ComputationError, InputError
from fe_ll.base.parallel import Ranks
from fe_ll.materials.entries import Course
from fe_ll.materials.grains import GrainMap
from fe_ll.materials.material import PARAMETERS, Material, values_of
from fe_ll.materials.parameters import Parameter, Values
from fe_ll.mesh import topology
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.part import Part, slab_of


class Groups(NamedTuple):
    """Cells in which some parameters have the same values at all times. They differ from rank to rank."""

    of_cell: np.ndarray
    examples: np.ndarray  # a cell of each group


class Composition:
    """A material's parameters on this rank's cells.

    Cells that belong to the same regions and grain are of one *kind*. Most parameters are then a table by kind, which
    is the same on every rank. A parameter that varies in time has its `values` at the time `t`, and its `course` at
    any other. Every method may communicate.
    """

    def __init__(self, part: Part, material: Material, ranks: Ranks, grain_map: GrainMap | None = None) -> None:
        self.part = part
        self.material = material
        self.ranks = ranks
        self.t = 0.0
        self._grain_map = grain_map
        kinds: np.ndarray = np.zeros(part.cell_count, dtype=np.int32)
        known: list[tuple[str, ...]] = [()]  # the regions of each kind
        for name, cells in part.regions.items():
            is_split = np.bincount(kinds[cells]) > 0
            kinds[cells] = (len(known) - 1 + np.cumsum(is_split, dtype=np.int32))[kinds[cells]]
            known += [(*known[kind], name) for kind in np.flatnonzero(is_split)]
        pairs = np.flatnonzero(np.bincount(kinds))
        if grain_map:
            grains = grain_map.of_cell[part.cell_numbers].astype(np.int64)
            pairs, kinds = np.unique(grains * len(known) + kinds, return_inverse=True)
        else:
            kinds = np.searchsorted(pairs, np.arange(len(known))).astype(np.int32)[kinds]
        own = [(known[pair % len(known)], pair // len(known)) for pair in pairs.tolist()]
        of_all_ranks = set().union(*ranks.gather_all(own))
        number = {key: k for k, key in enumerate(sorted(of_all_ranks))}
        self.kinds = np.array([number[key] for key in own], np.min_scalar_type(len(number)))[kinds]
        self._grain_of_kind = np.array([grain for _, grain in number])
        self._kinds_in: dict[str, list[int]] = {name: [] for name in part.regions}
        for (regions, _), kind in number.items():
            for name in regions:
                self._kinds_in[name].append(kind)
        self._kind_count = len(number)
        self._known = dict[str, Values]()

    def sampled_anew(self, material: Material, t: float) -> "Composition":
        """The same cells under a material, whose values are read when they are next asked for."""
        fresh = copy.copy(self)
        fresh.material = material
        fresh.t = t
        fresh._known = {}
        return fresh

    @property
    def live(self) -> list[Any]:
        """The UFL among the parameters."""
        given = [(name, value) for name in PARAMETERS for value in values_of(self.material, name)]
        return [expression for name, value in given for expression in Parameter(name, value).live]

    def given(self, name: str) -> list[tuple[Parameter, np.ndarray]]:
        """The material's own value of a parameter, and then each region's, with the cells that it holds in."""
        part = self.part
        regions = [region for region, values in self.material.regions.items() if name in values]
        cells = [part.region(region) for region in regions]
        rest = np.flatnonzero(~part.indicator(np.concatenate([np.empty(0, dtype=int), *cells])))
        parameters = [Parameter(name, value) for value in values_of(self.material, name)]
        return list(zip(parameters, [rest, *cells], strict=True))

    def values(self, name: str) -> Values:
        """A parameter as a table by kind, or by cell if it varies in place or time."""
        if name not in self._known:
            given = self.given(name)
            default, *of_regions = (each.on(self.part, cells, self.ranks, self.t) for each, cells in given)
            regions = [region for region, values in self.material.regions.items() if name in values]
            own = dict(zip(regions, of_regions, strict=True))
            is_rest = self.part.indicator(given[0][1])
            rows, is_by_cell, _ = self.ranks.together(lambda: self._merged(name, own, default, is_rest))
            rows = self._in_grains(name, rows, self.kinds if is_by_cell else slice(None))
            self._known[name] = Values(rows, is_by_cell, self.depends_on_time(name))
        return self._known[name]

    def _in_grains(self, name: str, rows: np.ndarray, kinds: np.ndarray | slice) -> np.ndarray:
        """A parameter's rows, as the grains of these kinds of cell turn and spread them."""
        return self._grain_map.varied(name, rows, self._grain_of_kind[kinds]) if self._grain_map else rows

    def depends_on_time(self, name: str) -> bool:
        return any(Parameter(name, value).depends_on_time for value in values_of(self.material, name))

    def groups(self, names: Iterable[str]) -> Groups:
        """The cells that these parameters can never tell apart. A pulse by region or by grain makes only a few."""
        columns = [self.kinds]
        for name in names:
            values = self.values(name)
            if not values.depends_on_time:
                columns += list(values.rows.reshape(len(values.rows), -1).T) if values.is_by_cell else []
                continue
            for parameter, _ in self.given(name):
                columns += [column for entry in parameter.entries for column in entry.distinctions(self.part)]
        examples, of_cell = topology.distinct_rows(columns)
        return Groups(of_cell, examples)

    def course(self, name: str, cells: np.ndarray) -> Course:
        """A parameter in these cells at any time."""
        present = self.per_cell(name)
        if not self.depends_on_time(name):
            rows = present[cells] if present.strides[0] else present[:1]
            return lambda t: rows
        parts = []
        for parameter, own in self.given(name):
            places = np.flatnonzero(self.part.indicator(own)[cells])
            parts.append((places, parameter.course(self.part, cells[places])))

        def on_this_rank(t: float) -> np.ndarray:
            rows = np.empty((len(cells), *present.shape[1:]))
            for places, course in parts:
                rows[places] = course(t)
            return self._in_grains(name, rows, self.kinds[cells])

        def at(t: float) -> np.ndarray:
            try:
                return self.ranks.together(lambda: on_this_rank(t))
            except InputError as error:  # the run is under way, and must leave a checkpoint
                raise ComputationError(str(error)) from None

        return at

    def per_cell(self, name: str) -> np.ndarray:
        """A parameter with a row for each cell."""
        rows, is_by_cell, _ = self.values(name)
        if not is_by_cell and (rows == rows[0]).all():
            return np.broadcast_to(rows[0], (len(self.kinds), *rows.shape[1:]))
        return rows if is_by_cell else rows[self.kinds]

    def uniform(self, name: str) -> float | None:
        """A parameter's value if it is the same in all cells of the mesh, or else None."""
        rows = np.nan_to_num(self.values(name).rows, nan=-1.0)  # an alpha that is not set
        highest, lowest = self.ranks.max([rows.max(), -rows.min()])
        return float(self.values(name).rows[0]) if highest == -lowest else None

    def by_region(self, name: str, values: Mapping[str | int, Any], default: Any) -> np.ndarray:
        """A table by kind of a user's own constants, which differ by region."""
        try:
            arrays = [np.array(value, dtype=float) for value in (default, *values.values())]
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or a vector or tensor of numbers.") from None
        shapes = {array.shape for array in arrays}
        if len(shapes - {()}) > 1:
            raise InputError(f"{name} has other shapes in other regions: {' and '.join(map(str, sorted(shapes)))}.")
        shape = max(shapes)
        first, *rest = (Values(np.broadcast_to(array, shape)[None]) for array in arrays)
        return self._merged(name, dict(zip(values, rest, strict=True)), first, np.empty(0, dtype=bool)).rows

    def _merged(self, name: str, own: Mapping[str | int, Values], default: Values, is_rest: np.ndarray) -> Values:
        """Join the regions' values of a parameter.

        Each region has one row, or a row for each of its cells. The default's cells are the rest.
        """
        is_by_cell = any(values.is_by_cell for values in (default, *own.values()))
        rows = np.zeros((len(self.kinds) if is_by_cell else self._kind_count, *default.rows.shape[1:]))
        rows[is_rest if is_by_cell else slice(None)] = default.rows
        owners = np.full(len(rows), -1)
        regions = list(own)
        for number, (region, (given, _, _)) in enumerate(own.items()):
            places = self.part.region(region) if is_by_cell else np.array(self._kinds_in[self.part.region_name(region)])
            if not len(places):
                continue
            clashes = (owners[places] >= 0) & (rows[places] != given).reshape(len(places), -1).any(axis=1)
            if clashes.any():
                other = owners[places[clashes]][0]
                raise InputError(f"The regions '{regions[other]}' and '{region}' overlap, and differ in {name}.")
            rows[places] = given
            owners[places] = number
        return Values(rows, is_by_cell)


def slab_values(name: str, material: Material, mesh: Mesh, ranks: Ranks) -> np.ndarray:
    """A parameter in this rank's equal share of the cells, for `ranks.joined`. It needs no partition."""
    start, stop = ranks.share(mesh.cell_count)
    return Composition(slab_of(mesh, ranks), material, ranks).per_cell(name)[: stop - start]
