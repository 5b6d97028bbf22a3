"""A material's parameters on the cells of a mesh."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fe_ll.errors import InputError
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.material import PARAMETERS, Material, values_of
from fe_ll.physics.parameters import Parameter


class Values(NamedTuple):
    rows: np.ndarray  # one for each kind of cell, or else for each cell
    is_by_cell: bool = False

    def equals(self, other: "Values") -> bool:
        return self.is_by_cell == other.is_by_cell and np.array_equal(self.rows, other.rows, equal_nan=True)


class Composition:
    """Cells that belong to the same regions are of one *kind*. Most parameters are then a short table, by kind."""

    def __init__(self, mesh: Mesh, material: Material) -> None:
        self.mesh, self.material = mesh, material
        kinds = np.zeros(len(mesh.cells), dtype=np.int64)
        for count, members in enumerate(mesh.regions.values(), 1):
            split = np.unique(kinds[members], return_inverse=True)[1]
            kinds[members] = count * len(kinds) + split
        _, self._example, kinds = np.unique(kinds, return_index=True, return_inverse=True)
        self.kinds = kinds.astype(np.int32)
        self._known: dict[str, Values] = {}

    def sampled_anew(self, material: Material) -> "Composition":
        fresh = copy.copy(self)
        fresh.material, fresh._known = material, {}
        return fresh

    @property
    def live(self) -> list[Any]:
        """The UFL among the parameters."""
        given = [(name, value) for name in PARAMETERS for value in values_of(self.material, name)]
        return [expression for name, value in given for expression in Parameter(name, value).live]

    def values(self, name: str) -> Values:
        if name not in self._known:
            given = {region: values[name] for region, values in self.material.regions.items() if name in values}
            cells = {region: self.mesh.region(region) for region in given}
            is_rest = ~self.mesh.indicator(np.concatenate([np.empty(0, dtype=int), *cells.values()]))
            parts = {region: Parameter(name, value).on(self.mesh, cells[region]) for region, value in given.items()}
            default = Parameter(name, getattr(self.material, name)).on(self.mesh, np.flatnonzero(is_rest))
            self._known[name] = self._merged(name, parts, default, is_rest)
        return self._known[name]

    def per_cell(self, name: str) -> np.ndarray:
        rows, is_by_cell = self.values(name)
        return rows if is_by_cell else rows[self.kinds]

    def by_region(self, name: str, values: Mapping[str | int, Any], default: Any) -> np.ndarray:
        """A table by kind, of constants."""
        try:
            arrays = [np.array(value, dtype=float) for value in (default, *values.values())]
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or a vector or tensor of numbers.") from None
        if len((shapes := {array.shape for array in arrays}) - {()}) > 1:
            raise InputError(f"{name} has other shapes in other regions: {' and '.join(map(str, sorted(shapes)))}.")
        first, *rest = (np.broadcast_to(array, max(shapes))[None] for array in arrays)
        return self._merged(name, dict(zip(values, rest, strict=True)), first, np.empty(0, dtype=bool)).rows

    def _merged(
        self, name: str, parts: Mapping[str | int, np.ndarray], default: np.ndarray, is_rest: np.ndarray
    ) -> Values:
        """Each part has one row, or a row for each cell of its region. The default's cells are the rest."""
        is_by_cell = any(len(part) > 1 for part in (default, *parts.values()))
        rows = np.zeros((len(self.kinds if is_by_cell else self._example), *default.shape[1:]))
        if len(default):
            rows[is_rest if is_by_cell else slice(None)] = default
        owners, regions = np.full(len(rows), -1), list(parts)
        for number, (region, part) in enumerate(parts.items()):
            places = self.mesh.region(region) if is_by_cell else np.unique(self.kinds[self.mesh.region(region)])
            if not len(places):
                continue
            clashes = (owners[places] >= 0) & (rows[places] != part).reshape(len(places), -1).any(axis=1)
            for other in owners[places[clashes]][:1]:
                raise InputError(f"The regions '{regions[other]}' and '{region}' overlap, and differ in {name}.")
            rows[places], owners[places] = part, number
        return Values(rows, is_by_cell)
