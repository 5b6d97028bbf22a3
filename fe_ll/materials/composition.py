"""A material's parameters on this rank's part of a mesh."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.materials.grains import GrainMap
from fe_ll.materials.material import PARAMETERS, Material, values_of
from fe_ll.materials.parameters import Parameter, Values
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.part import Part, slab_of


class Composition:
    """A material's parameters on this rank's cells.

    Cells that belong to the same regions and grain are of one *kind*. Most parameters are then a table by kind, which
    is the same on every rank. Every method may communicate.
    """

    def __init__(self, part: Part, material: Material, ranks: Ranks, grain_map: GrainMap | None = None) -> None:
        self.part = part
        self.material = material
        self.ranks = ranks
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

    def sampled_anew(self, material: Material) -> "Composition":
        """The same cells under a material, whose values are read when they are next asked for."""
        fresh = copy.copy(self)
        fresh.material = material
        fresh._known = {}
        return fresh

    @property
    def live(self) -> list[Any]:
        """The UFL among the parameters."""
        given = [(name, value) for name in PARAMETERS for value in values_of(self.material, name)]
        return [expression for name, value in given for expression in Parameter(name, value).live]

    def values(self, name: str) -> Values:
        """A parameter as a table by kind, or by cell if it varies in place."""
        if name not in self._known:
            part = self.part
            ranks = self.ranks
            given = {region: values[name] for region, values in self.material.regions.items() if name in values}
            cells = {region: part.region(region) for region in given}
            is_rest = ~part.indicator(np.concatenate([np.empty(0, dtype=int), *cells.values()]))
            own = {region: Parameter(name, value).on(part, cells[region], ranks) for region, value in given.items()}
            default = Parameter(name, getattr(self.material, name)).on(part, np.flatnonzero(is_rest), ranks)
            rows, is_by_cell = ranks.together(lambda: self._merged(name, own, default, is_rest))
            if self._grain_map:
                rows = self._grain_map.varied(
                    name, rows, self._grain_of_kind[self.kinds if is_by_cell else slice(None)]
                )
            self._known[name] = Values(rows, is_by_cell)
        return self._known[name]

    def per_cell(self, name: str) -> np.ndarray:
        """A parameter with a row for each cell."""
        rows, is_by_cell = self.values(name)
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
        for number, (region, (given, _)) in enumerate(own.items()):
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
