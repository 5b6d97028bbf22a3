"""A current between two contacts, and the path that it takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fe_ll.errors import InputError, within
from fe_ll.inputs.expressions import MU0
from fe_ll.inputs.functions import VectorFunction
from fe_ll.mesh import topology
from fe_ll.mesh.mesh import Mesh, is_tag
from fe_ll.parallel import Ranks
from fe_ll.physics import surfaces
from fe_ll.physics.composition import slab_values
from fe_ll.physics.equation import DiscreteEquation, in_field
from fe_ll.physics.magnet import Magnet
from fe_ll.physics.sampling import Sampled, padded, sample
from fe_ll.protocols import Field


@dataclass(frozen=True)
class Current:
    """I amperes flow from `source` to `drain`. Each is a condition for boundary faces, or a surface's name or tag."""

    source: Any
    drain: Any
    I: Any  # noqa: E741
    oersted: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.oersted, bool):
            raise InputError(f"oersted must be true or false, not {self.oersted!r}.")
        if self.amperes.variables - {"t"}:
            raise InputError("I may depend on the time, but not on the place.")
        for key in ("source", "drain"):
            if not (isinstance(getattr(self, key), str | int) or callable(getattr(self, key))):
                raise InputError(f'{key} must be a condition such as "x < 0.01", or the name or tag of a surface.')

    @cached_property
    def amperes(self) -> VectorFunction:
        return VectorFunction("I", padded("I", self.I), is_drive=True)


class Path:
    """Of one ampere, through all cells that conduct. Every rank holds it whole."""

    def __init__(self, current: Current, magnet: Magnet, mesh: Mesh, ranks: Ranks) -> None:
        from fe_ll.fem.conduction import current_density

        if mesh.dimension < 3 and not magnet.thickness:
            raise InputError(
                "needs a cross-section, and so a 3D mesh or a film with a thickness. Or give the torque its j."
            )
        self._thickness, self._unit = magnet.thickness, magnet.unit
        conductivity = ranks.joined(slab_values("conductivity", magnet.material, mesh, ranks))
        is_known = not np.isnan(conductivity).all()
        if is_known and np.isnan(conductivity).any():
            raise InputError("the conductivity is set in some regions only. Set it under [material] for the rest.")
        conducts = conductivity != 0
        if not conducts.any():
            raise InputError("the conductivity is 0 everywhere.")
        self._mesh = conductor = mesh if conducts.all() else mesh.restricted(conducts)
        source, drain = (self._contact(key, getattr(current, key)) for key in ("source", "drain"))
        body = topology.components(conductor.node_of_point[conductor.cells], conductor.node_count)
        if len(np.intersect1d(source, drain)):
            raise InputError("source and drain touch each other.")
        if not len(live := np.intersect1d(body[source], body[drain])):
            raise InputError("no conductor leads from source to drain.")
        earthed = np.union1d(drain, np.flatnonzero(~np.isin(body, live)))
        source = source[np.isin(body[source], live)]
        density, amperes = current_density(
            conductor, np.nan_to_num(conductivity[conducts], nan=1.0), source, earthed, ranks
        )
        amperes *= magnet.unit * (magnet.thickness or 1)
        self.resistance = 1 / amperes if is_known else None
        self.density = np.zeros((mesh.cell_count, 3))  # in A/m², in each cell of the mesh that was given
        self.density[conducts] = density / (magnet.unit * amperes)
        self._conducts, self._fields = conducts, dict[bytes, Field]()

    def _contact(self, key: str, given: Any) -> np.ndarray:
        mesh = self._mesh
        is_name = not callable(given) and (is_tag(str(given)) or given in mesh.surfaces or given.isidentifier())
        with within(key):
            chosen = surfaces.Surface(name=given, pinned=True) if is_name else surfaces.Surface(given, pinned=True)
            patch = surfaces.patch_of(chosen, mesh, self._thickness)
        return np.unique(mesh.node_of_point[mesh.cells[patch.cells]][patch.areas > 0])

    def field_at(self, points: np.ndarray) -> Field:
        """μ₀H in tesla, of the current in the mesh alone."""
        from fe_ll.stray.oersted import biot_savart

        if self._mesh.periods:
            raise InputError("the Oersted field of a periodic mesh is not summed over its images. Set oersted = false.")
        if (key := points.tobytes()) not in self._fields:
            corners = self._mesh.points[self._mesh.cells]
            self._fields[key] = (
                MU0 * self._unit * biot_savart(corners, self.density[self._conducts], self._thickness, points)
            )
        return self._fields[key]


class Flow:
    """A stage's current on a space."""

    def __init__(self, current: Current, path: Path, space: Any, cells: np.ndarray) -> None:
        """`cells` are the numbers of this rank's in the mesh that was given."""
        self._current, self._path, self._space, self._density = current, path, space, path.density[cells]
        self.amperes = lru_cache(maxsize=4)(lambda t: float(current.amperes.at(np.zeros((1, 3)), t)[0, 0]))

    def density_in(self, cells: np.ndarray | None) -> Callable[[float], Field]:
        """At the nodes: the mean over the cells round each, of those that are magnetic and among these."""
        stiffness, is_chosen = self._space.stiffness, self._space.part.indicator(cells)
        sums = np.column_stack([stiffness.lumped(column * is_chosen) for column in self._density.T])
        return self._times_amperes(sums / np.maximum(stiffness.lumped(is_chosen), 1e-300)[:, None])

    def _times_amperes(self, field: Field) -> Callable[[float], Field]:
        scaled = lru_cache(maxsize=3)(lambda amperes: amperes * field)
        return lambda t: scaled(self.amperes(t))

    def columns(self, t: float) -> dict[str, float]:
        resistance = {} if self._path.resistance is None else {"resistance": self._path.resistance}
        return {"I": self.amperes(t), **resistance}

    def field_at(self, points: np.ndarray, t: float) -> np.ndarray:
        return self.amperes(t) * self._path.field_at(points) if self._current.oersted else np.zeros(points.shape)

    def added_to(self, equation: DiscreteEquation, t: float) -> DiscreteEquation:
        space, drive = self._space, sample("I", padded("I", self._current.I), self._space, t).drive
        if not self._current.oersted:
            return replace(equation, flow=self, other_drives=(*equation.other_drives, *filter(None, [drive])))
        at = self._times_amperes(space.ranks.together(lambda: self._path.field_at(space.coordinates)))
        term = in_field("oersted", space, Sampled(at, drive), t)
        return replace(equation, flow=self, terms=(*equation.terms, term))
