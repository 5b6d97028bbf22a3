"""Materials in SI units, and their parameters cell by cell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from fe_ll.errors import InputError, check_list, check_vector, store_number, suggestion
from fe_ll.expressions import MU0 as MU0
from fe_ll.mesh.mesh import Mesh


@dataclass(frozen=True)
class Material:
    """Ms in A/m, A in J/m, gamma0 in m/(A s), Ku and Kc in J/m³, D in J/m².

    `regions` maps a region's name or tag to the values that differ there, such as {"core": {"Ms": 1.4e6}}.
    A region with Ms = 0 is left out of the mesh.
    """

    Ms: float
    A: float
    alpha: float | None = None  # needed for dynamics only
    gamma0: float = 2.211e5
    Ku: float = 0.0
    Ku_axis: Sequence[float] = (0.0, 0.0, 1.0)
    Kc: float = 0.0
    Kc_axes: Sequence[Sequence[float]] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0))
    D_bulk: float = 0.0
    D_interface: float = 0.0
    regions: Mapping[str | int, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("Ms", "A") if self.alpha is None else ("Ms", "A", "alpha"):
            store_number(self, name, at_least=0)
        store_number(self, "gamma0", above=0)
        for name in ("Ku", "Kc", "D_bulk", "D_interface"):
            store_number(self, name)
        _direction("Ku_axis", self.Ku_axis)
        _frame(self.Kc_axes)
        if not isinstance(self.regions, Mapping) or not all(isinstance(v, Mapping) for v in self.regions.values()):
            raise InputError("regions must give a table of values for each region's name or tag.")
        for region, values in self.regions.items():
            for key in values.keys() - set(PARAMETERS):
                raise InputError(f"region '{region}' has the unknown key '{key}'. {suggestion(key, PARAMETERS)}")
            try:
                replace(self, regions={}, **values)
            except InputError as error:
                raise InputError(f"in region '{region}', {error}") from None


PARAMETERS = tuple(item.name for item in fields(Material) if item.name != "regions")


def values_of(material: Material, name: str) -> list[Any]:
    """Every value that a parameter takes somewhere."""
    return [getattr(material, name), *(values[name] for values in material.regions.values() if name in values)]


def _direction(name: str, vector: Sequence[float]) -> np.ndarray:
    components = check_vector(name, vector)
    if not any(components):
        raise InputError(f"{name} must not be zero.")
    return np.array(components) / math.hypot(*components)


def _frame(axes: Sequence[Sequence[float]]) -> np.ndarray:
    if len(check_list("Kc_axes", axes)) not in (2, 3):
        raise InputError("Kc_axes must hold two or three vectors.")
    given = np.array([_direction("each vector of Kc_axes", axis) for axis in axes])
    if np.abs(given @ given.T - np.eye(len(given))).max() > 2e-3:
        raise InputError("the vectors of Kc_axes must be at right angles to each other.")
    third = _direction("Kc_axes", np.cross(given[0], given[1]).tolist())
    return np.array([given[0], np.cross(third, given[0]), third])


class Composition:
    """Cells that belong to the same regions are of one *kind*. A parameter is then a short table, by kind."""

    def __init__(self, mesh: Mesh, material: Material) -> None:
        self.mesh, self.material = mesh, material
        kinds = np.zeros(len(mesh.cells), dtype=np.int64)
        for count, members in enumerate(mesh.regions.values(), 1):
            split = np.unique(kinds[members], return_inverse=True)[1]
            kinds[members] = count * len(kinds) + split
        _, self._example, kinds = np.unique(kinds, return_index=True, return_inverse=True)
        self.kinds = kinds.astype(np.int32)

    def by_region(self, name: str, values: Mapping[str | int, Any], default: Any) -> np.ndarray:
        try:
            shapes = {np.array(value, dtype=float).shape for value in (default, *values.values())}
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or a vector or tensor of numbers.") from None
        if len(shapes - {()}) > 1:
            raise InputError(f"{name} has other shapes in other regions: {' and '.join(map(str, sorted(shapes)))}.")
        table = np.full((len(self._example), *max(shapes)), default, dtype=float)
        set_by: dict[int, str | int] = {}
        for region, value in values.items():
            for kind in np.unique(self.kinds[self.mesh.region(region)]).tolist():
                if kind in set_by and np.any(table[kind] != value):
                    raise InputError(f"The regions '{set_by[kind]}' and '{region}' overlap, and differ in {name}.")
                table[kind], set_by[kind] = value, region
        return table

    def table(self, name: str) -> np.ndarray:
        def numeric(value: Any) -> Any:
            if name == "Kc_axes":
                return _frame(value)
            return _direction(name, value) if name == "Ku_axis" else np.nan if value is None else value

        changed = {region: numeric(values[name]) for region, values in self.material.regions.items() if name in values}
        return self.by_region(name, changed, numeric(getattr(self.material, name)))

    def per_cell(self, name: str) -> np.ndarray:
        return self.table(name)[self.kinds]
