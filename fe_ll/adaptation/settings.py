"""What a user may say of an adaptive mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from fe_ll.base.errors import InputError, check_count, check_keys, store_number, within
from fe_ll.mesh.mesh import MAX_POINTS, Mesh
from fe_ll.physics.device import Device
from fe_ll.physics.magnet import Magnet, Model

# By whether the model is a magnet, and by the dimension.
_DEFAULT_TOLERANCES = {False: (1e-3, 1.2e-2, 2e-2), True: (2e-3, 1e-2, 4e-2)}


@dataclass(frozen=True)
class Adapt:
    """The settings of an adaptive mesh: the keys of `[adapt]`."""

    tolerance: float | None = None
    min_size: float | None = None
    max_nodes: int = 200_000

    def __post_init__(self) -> None:
        for key in ("tolerance", "min_size"):
            if getattr(self, key) is not None:
                store_number(self, key, above=0)
        object.__setattr__(self, "max_nodes", check_count("max_nodes", self.max_nodes, MAX_POINTS))
        if self.tolerance is not None and not 1e-8 <= self.tolerance <= 0.25:
            raise InputError(
                f"tolerance is an error in m, so it must lie between 1e-8 and 0.25, not {self.tolerance:g}."
            )

    def tolerance_for(self, model: Model, dimension: int) -> float:
        """The tolerance, or else its default."""
        return self.tolerance or _DEFAULT_TOLERANCES[isinstance(model, Magnet)][dimension - 1]

    def finer(self, model: Model, dimension: int) -> "Adapt":
        """The settings that give cells of half the size."""
        tolerance = max(self.tolerance_for(model, dimension) / 4, 1e-8)
        return Adapt(tolerance, self.min_size and self.min_size / 2, min(self.max_nodes * 2**dimension, MAX_POINTS))

    def check(self, device: Device, is_spectral: bool, mesh: Mesh | None = None) -> None:
        """Refuse a problem that cannot adapt, and limits that do not suit its mesh."""
        if is_spectral:
            raise InputError("The spectral method has an even grid, so it cannot adapt. Use method = 'p1'.")
        if device.conditions:
            raise InputError(
                "A DirichletBC belongs to one mesh, so it cannot go with adapt. Use a Surface that is pinned."
            )
        if mesh is None:
            return
        if mesh.node_count > self.max_nodes:
            raise InputError(
                f"[adapt] max_nodes = {self.max_nodes:,}, but the mesh has {mesh.node_count:,}. "
                "It is never made coarser than it was given."
            )
        if self.min_size and not 1e-8 * mesh.extent < self.min_size < mesh.extent:
            raise InputError(
                f"[adapt] min_size = {self.min_size:g} is in mesh units, and the mesh is {mesh.extent:g} across."
            )


def adapt_of(given: Any) -> Adapt | None:
    with within("[adapt]"):
        if isinstance(given, Mapping):
            check_keys("it", given, (item.name for item in fields(Adapt)))
            return Adapt(**given)
        if not isinstance(given, Adapt | bool | None):
            raise InputError(f"must be true, or a table such as {{'max_nodes': 20000}}, not {given!r}.")
    return Adapt() if given is True else given or None
