"""A material's parameters on this rank's part of a mesh."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import ComputationError, InputError
from fe_ll.base.parallel import Ranks
from fe_ll.materials.entries import Course
from fe_ll.materials.grains import GrainMap
from fe_ll.materials.material import PARAMETERS, Material, by_region, sublattices_of, values_of
from fe_ll.materials.parameters import AXES, Parameter, Values
from fe_ll.materials.sublattice import COUPLINGS, SECOND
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
            grains = grain_map.of_cell[part.cells_in_body].astype(np.int64)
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
        names = [*PARAMETERS, *(SECOND + name for name in COUPLINGS)]
        return [expression for name in names for each in self._parameters(name) for expression in each.live]

    def _parameters(self, name: str) -> list[Parameter]:
        return [Parameter(name.removeprefix(SECOND), value) for value in values_of(self.material, name)]

    def given(self, name: str) -> list[tuple[Parameter, np.ndarray]]:
        """The material's own value of a parameter, and then each region's, with the cells that it holds in."""
        return self._given(name)

    def _given(self, name: str) -> list[tuple[Parameter, np.ndarray]]:
        part = self.part
        default, own = by_region(self.material, name)
        cells = [part.region(region) for region in own]
        rest = np.flatnonzero(~part.indicator(np.concatenate([np.empty(0, dtype=int), *cells])))
        parameters = [Parameter(name.removeprefix(SECOND), value) for value in (default, *own.values())]
        return list(zip(parameters, [rest, *cells], strict=True))

    def values(self, name: str) -> Values:
        """A parameter as a table by kind, or by cell if it varies in place or time."""
        if name not in self._known:
            self._known[name] = self._read(name)
        return self._known[name]

    def _read(self, name: str) -> Values:
        given = self._given(name)
        default, *of_regions = (each.on(self.part, cells, self.ranks, self.t) for each, cells in given)
        own = dict(zip(by_region(self.material, name).regions, of_regions, strict=True))
        is_rest = self.part.indicator(given[0][1])
        rows, is_by_cell, _ = self.ranks.together(lambda: self._merged(name, own, default, is_rest))
        rows = self._in_grains(name.removeprefix(SECOND), rows, self.kinds if is_by_cell else slice(None))
        return Values(rows, is_by_cell, self.depends_on_time(name))

    def _in_grains(self, name: str, rows: np.ndarray, kinds: np.ndarray | slice) -> np.ndarray:
        """A parameter's rows, as the grains of these kinds of cell turn and spread them."""
        return self._grain_map.varied(name, rows, self._grain_of_kind[kinds]) if self._grain_map else rows

    def before_grains(self, name: str, derivative: np.ndarray) -> np.ndarray:
        """From a derivative by a parameter in each cell of the whole mesh, to that by the value which was given."""
        if self._grain_map is None:
            return derivative
        doubling = self.part.whole.doubling
        grains = self._grain_map.of_cell[doubling.cells if doubling else slice(None)]
        result = np.empty_like(derivative)
        for index in np.ndindex(derivative.shape[1:]):
            unit = np.zeros_like(derivative)
            unit[(slice(None), *index)] = 1
            products = derivative * self._grain_map.varied(name, unit, grains)
            result[(slice(None), *index)] = products.reshape(len(grains), -1).sum(axis=1)
        return result

    def depends_on_time(self, name: str) -> bool:
        return any(parameter.depends_on_time for parameter in self._parameters(name))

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

    def as_one(self, name: str) -> np.ndarray:
        """By cell of a body: a parameter of the ferromagnet that has the walls and the stray field of this material.

        The energies of two sublattices add up, while their moments cancel if J is negative. The axes are the first's.
        """
        first = self.per_cell(name)
        if not sublattices_of(self.material) or name in AXES:
            return first
        has_second = self.per_cell(SECOND + "Ms") > 0
        second = self.per_cell(SECOND + name)
        sign = np.where(self.per_cell(SECOND + "J") < 0, -1.0, 1.0)
        if name == "Ms":
            return np.abs(first + sign * second)
        if name == "A":
            second = second + sign * self.per_cell(SECOND + "A12")
        return first + has_second.reshape(-1, *[1] * (first.ndim - 1)) * second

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


class PairedComposition(Composition):
    """A material on a doubled mesh. Each cell has the parameters of the sublattice that it carries."""

    def __init__(self, part: Part, material: Material, ranks: Ranks, grain_map: GrainMap | None = None) -> None:
        super().__init__(part, material, ranks, grain_map)
        # Each kind becomes two. The odd ones are those of the second sublattice.
        self._kind_count *= 2
        self.kinds = (2 * self.kinds.astype(int) + part.is_second).astype(np.min_scalar_type(self._kind_count))
        self._grain_of_kind = self._grain_of_kind.repeat(2)
        for name, kinds in self._kinds_in.items():
            self._kinds_in[name] = [2 * kind + odd for kind in kinds for odd in (0, 1)]

    def given(self, name: str) -> list[tuple[Parameter, np.ndarray]]:
        if name.startswith(SECOND):
            return self._given(name)
        is_second = self.part.is_second
        of_first = [(parameter, cells[~is_second[cells]]) for parameter, cells in self._given(name)]
        of_second = [(parameter, cells[is_second[cells]]) for parameter, cells in self._given(SECOND + name)]
        return of_first + of_second

    def _read(self, name: str) -> Values:
        first = super()._read(name)
        if name.startswith(SECOND):
            return first
        second = self.values(SECOND + name)
        is_by_cell = first.is_by_cell or second.is_by_cell
        kinds = self.kinds if is_by_cell else np.arange(self._kind_count)
        first_rows, second_rows = (each.rows if each.is_by_cell else each.rows[kinds] for each in (first, second))
        is_second = (kinds % 2 == 1).reshape(-1, *[1] * (first_rows.ndim - 1))
        return Values(np.where(is_second, second_rows, first_rows), is_by_cell, first.depends_on_time)
