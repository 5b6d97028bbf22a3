"""Regions that are chosen by a condition on the cells' centres."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ll.errors import InputError
from fe_ll.inputs import expressions
from fe_ll.inputs.functions import ScalarFunction
from fe_ll.mesh.mesh import Mesh

Conditions = Mapping[str, str | Callable[..., Any]]


def check_conditions(regions: Conditions | None) -> dict[str, ScalarFunction]:
    if not isinstance(regions, Mapping | None):
        raise InputError('regions must give a condition for each name, such as hard = "x > 40".')
    checked = {}
    for name, given in (regions or {}).items():
        label = f"the region '{name}'"
        condition = given if callable(given) else expressions.as_function(expressions.condition(label, given, "xyz"))
        checked[str(name)] = ScalarFunction(label, condition)
    return checked


def with_regions(mesh: Mesh, conditions: Conditions | None) -> Mesh:
    """The mesh with these regions too. They leave the region "0", which holds the cells of no other."""
    if not (checked := check_conditions(conditions)):
        return mesh
    regions, centres = dict(mesh.regions), mesh.centres()
    for name, condition in checked.items():
        if name in (*mesh.regions, *mesh.region_aliases, "0"):
            raise InputError(f"The mesh has a region '{name}' already. Give the new one another name.")
        values = condition.at(centres)
        if not np.isin(values, (0, 1)).all():
            raise InputError(f"{condition.name} needs a condition that is true or false at the centre of each cell.")
        if not values.any():
            raise InputError(
                f"{condition.name} holds no cell. A condition is in mesh units, and the cells' centres lie between "
                f"{centres.min(axis=0).tolist()} and {centres.max(axis=0).tolist()}."
            )
        regions[name] = np.flatnonzero(values)
        if "0" in regions:
            regions["0"] = regions["0"][values[regions["0"]] == 0]
    return replace(mesh, regions={name: cells for name, cells in regions.items() if len(cells)})
