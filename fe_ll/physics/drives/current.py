"""A current between two contacts, and the path that it takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, within
from fe_ll.base.inputs.functions import VectorFunction
from fe_ll.base.parallel import Ranks
from fe_ll.materials.composition import slab_values
from fe_ll.mesh import cutting, topology
from fe_ll.mesh.mesh import Mesh, is_tag
from fe_ll.physics import surfaces
from fe_ll.physics.equation import DiscreteEquation, in_field
from fe_ll.physics.flow import Contact
from fe_ll.physics.magnet import Magnet
from fe_ll.physics.sampling import Sampled, padded, sample
from fe_ll.protocols import Field

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space


@dataclass(frozen=True)
class Current:
    """A current between two contacts.

    I amperes flow from `source` to `drain`. Each is a condition for boundary faces, or a surface's name or tag.
    """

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


class CurrentPath:
    """The density of a current of one ampere in all cells that conduct. Every rank holds it whole."""

    def __init__(self, current: Current, magnet: Magnet, mesh: Mesh, ranks: Ranks) -> None:
        from fe_ll.fem.conduction import current_density

        if mesh.dimension < 3 and not magnet.thickness:
            raise InputError(
                "needs a cross-section, and so a 3D mesh or a film with a thickness. Or give the torque its j."
            )
        self._thickness = magnet.thickness
        self._unit = magnet.unit
        self.given_mesh = mesh
        self.is_magnetic = ranks.joined(np.array(slab_values("Ms", magnet.material, mesh, ranks))) > 0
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
        live = np.intersect1d(body[source], body[drain])
        if not len(live):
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
        self._conducts = conducts
        self._fields = dict[bytes, Field]()

    def _contact(self, key: str, given: Any) -> np.ndarray:
        """The nodes of the source or the drain."""
        mesh = self._mesh
        is_name = not callable(given) and (is_tag(str(given)) or given in mesh.surfaces or given.isidentifier())
        with within(key):
            chosen = surfaces.Surface(name=given, pinned=True) if is_name else surfaces.Surface(given, pinned=True)
            patch = surfaces.patch_of(chosen, mesh, self._thickness)
        return np.unique(mesh.node_of_point[mesh.cells[patch.cells]][patch.areas > 0])

    def field_at(self, points: np.ndarray) -> Field:
        """The Oersted field μ₀H in tesla, of one ampere in the mesh alone."""
        from fe_ll.stray.oersted import biot_savart

        if self._mesh.periods:
            raise InputError("the Oersted field of a periodic mesh is not summed over its images. Set oersted = false.")
        key = points.tobytes()
        if key not in self._fields:
            corners = self._mesh.points[self._mesh.cells]
            self._fields[key] = (
                MU0 * self._unit * biot_savart(corners, self.density[self._conducts], self._thickness, points)
            )
        return self._fields[key]


class CurrentOnSpace:
    """A stage's current on this rank's nodes. It is a `Flow`."""

    def __init__(self, current: Current, path: CurrentPath, space: "P1Space", cells: np.ndarray) -> None:
        """`cells` are the numbers of this rank's in the mesh that was given."""
        self._current = current
        self._path = path
        self._space = space
        self._part = space.part
        self._density = path.density[cells]
        self._cells = cells

        @lru_cache(maxsize=4)
        def amperes_at(t: float) -> float:
            anywhere = np.zeros((1, 3))
            return float(current.amperes.at(anywhere, t)[0, 0])

        self._amperes = amperes_at

    def amperes(self, t: float) -> float:
        return self._amperes(t)

    def density_in(self, cells: np.ndarray | None) -> Callable[[float], Field]:
        """The density at the nodes: the mean over the cells round each that are magnetic and among these."""
        return self._times_amperes(self.density_of_one_ampere(cells))

    def density_of_one_ampere(self, cells: np.ndarray | None = None) -> Field:
        stiffness = self._space.stiffness
        is_chosen = self._part.indicator(cells)
        sums = np.column_stack([stiffness.lumped(column * is_chosen) for column in self._density.T])
        return sums / np.maximum(stiffness.lumped(is_chosen), 1e-300)[:, None]

    def mean_squares(self, cells: np.ndarray | None) -> np.ndarray:
        """The mean square of each component of the density in these cells, for one ampere."""
        stiffness = self._space.stiffness
        is_chosen = self._part.indicator(cells)
        sums = [stiffness.lumped(values * is_chosen).sum() for values in (*self._density.T**2, 1.0)]
        *squares, volume = self._space.ranks.sum(np.array(sums))
        return np.array(squares) / volume

    def contact(self, metals: Sequence[str | int] | None, cells: np.ndarray | None) -> Contact:
        """The contact of these cells of the magnet with those regions, or else with all conductors of Ms = 0."""
        path = self._path
        space = self._space
        mesh = path.given_mesh
        is_metal = ~path.is_magnetic & path.density.any(axis=1) & (mesh.dimension == 3)
        if metals is not None:
            is_named = np.any([mesh.is_in(mesh.region_name(name)) for name in metals], axis=0)
            if (is_named & path.is_magnetic).any():
                raise InputError("metal must name regions with Ms = 0.")
            is_metal &= is_named
        first, second = cutting.between_groups(mesh, path.is_magnetic + 2 * is_metal)
        inner = first.followed_by(second)
        outer = second.followed_by(first)

        # Each face is taken up through this rank's own copy of its magnetic cell.
        local = np.full((2, mesh.cell_count), -1)  # by sublattice, each of which takes the torque whole
        chosen = np.flatnonzero(space.part.indicator(cells))
        local[space.part.is_second[chosen].astype(int), self._cells[chosen]] = chosen
        sublattice, kept = np.nonzero((local[:, inner.cells] >= 0) & is_metal[outer.cells])
        inner = inner.taken(kept)
        density = path.density[outer.cells[kept]]
        areas, outward = inner.areas_and_normals(mesh)
        nodes = space.partition.cells[local[sublattice, inner.cells]]
        shares = inner.has_corner(mesh) * (nodes < len(space.mass)) * areas[:, None] / mesh.dimension
        spin = np.zeros((len(space.partition.positions), 3))
        np.add.at(spin, nodes, shares[:, :, None] * np.cross(-outward, density)[:, None])

        own_areas = shares.sum(axis=1)
        sums = [own_areas.sum(), own_areas[outward[:, 2] > 0.5].sum(), own_areas @ np.square(density).sum(axis=1)]
        area, on_top, squares = space.ranks.sum(np.array(sums)).tolist()
        return Contact(self._times_amperes(spin[: len(space.mass)]), area, on_top, squares / (area or 1.0))

    def _times_amperes(self, field: Field) -> Callable[[float], Field]:
        scaled = lru_cache(maxsize=3)(lambda amperes: amperes * field)
        return lambda t: scaled(self.amperes(t))

    def columns(self, t: float) -> dict[str, float]:
        resistance = {} if self._path.resistance is None else {"resistance": self._path.resistance}
        return {"I": self.amperes(t), **resistance}

    def field_at(self, points: np.ndarray, t: float) -> np.ndarray:
        return self.amperes(t) * self._path.field_at(points) if self._current.oersted else np.zeros(points.shape)

    def added_to(self, equation: DiscreteEquation, t: float) -> DiscreteEquation:
        """The equation with this current, and with its Oersted field as a term if that is asked for."""
        space = self._space
        drive = sample("I", padded("I", self._current.I), self._space, t).drive
        if not self._current.oersted:
            return replace(equation, flow=self, other_drives=(*equation.other_drives, *filter(None, [drive])))
        at = self._times_amperes(space.ranks.together(lambda: self._path.field_at(space.coordinates)))
        term = in_field("oersted", space, Sampled(at, drive), t)
        return replace(equation, flow=self, terms=(*equation.terms, term))
