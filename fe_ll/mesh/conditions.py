"""Regions that are chosen by a condition on the cells' centres."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.functions import ScalarFunction
from fe_ll.mesh import geometry
from fe_ll.mesh.deferred import members, pieces
from fe_ll.mesh.mesh import Mesh

Conditions = Mapping[str, str | Callable[..., Any]]


def check_conditions(regions: Conditions | None) -> dict[str, ScalarFunction]:
    if not isinstance(regions, Mapping | None):
        raise InputError('regions must give a condition for each name, such as hard = "x > 40".')
    return {str(name): as_condition(f"the region '{name}'", given) for name, given in (regions or {}).items()}


def as_condition(label: str, given: Any) -> ScalarFunction:
    function = given if callable(given) else expressions.as_function(expressions.condition(label, given, "xyz"))
    return ScalarFunction(label, function)


def with_regions(mesh: Mesh, conditions: Conditions | None) -> Mesh:
    """The mesh with these regions too. They leave the region "0", which holds the cells of no other."""
    checked = check_conditions(conditions)
    if not checked:
        return mesh
    regions = dict(mesh.stored("regions"))
    points = mesh.stored("points")[:]
    is_rest = mesh.is_in("0") if "0" in regions else None

    def centres(is_pointwise: bool) -> Iterator[np.ndarray]:
        """A function of Python may hold an array of its own, with an entry for each cell."""
        parts = (geometry.centroids(points[cells]) for _, cells in pieces(mesh.stored("cells")))
        return parts if is_pointwise else iter([np.concatenate(list(parts))])

    for (name, condition), given in zip(checked.items(), (conditions or {}).values(), strict=True):
        if name in (*mesh.stored("regions"), *mesh.region_aliases, "0"):
            raise InputError(f"The mesh has a region '{name}' already. Give the new one another name.")
        is_met = np.concatenate([truth_of(condition, places) for places in centres(not callable(given))])
        if not is_met.any():
            places = next(centres(False))
            raise InputError(
                f"{condition.name} holds no cell. A condition is in mesh units, and the cells' centres lie between "
                f"{places.min(axis=0).tolist()} and {places.max(axis=0).tolist()}."
            )
        regions[name] = members(is_met)
        if is_rest is not None:
            is_rest[is_met] = False
    if is_rest is not None:
        regions["0"] = members(is_rest)
    return mesh.changed(regions={name: cells for name, cells in regions.items() if len(cells)})


def truth_of(condition: ScalarFunction, places: np.ndarray) -> np.ndarray:
    values = condition.at(places)
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{condition.name} needs a condition that is true or false at each place.")
    return values == 1
