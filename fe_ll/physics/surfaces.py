"""Surfaces: the faces that a user chooses, and the energy on them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, check_number, check_vector, warn
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.functions import ScalarFunction, VectorFunction, VectorLike
from fe_ll.mesh import faces, geometry
from fe_ll.mesh.conditions import as_condition, truth_of
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.binding import Body, Place, Term


@dataclass(frozen=True)
class Surface:
    """Boundary faces that carry an energy, or that hold m fixed.

    Args:
        where: A condition, such as "z > 9". It chooses the faces whose corners all meet it.
        name: The name or the tag that the mesh file gives the faces.
        region: Keeps only the faces of this region's cells. With no other choice, that is all its boundary.
        Ks: The anisotropy Ks (1 − (m·n)²) in J/m². It is a number, or a function of the place.
        axis: Takes the place of the normal n.
        density: Your own energy in J/m², as UFL from (m, p). `p.n` is the outward normal.
        pinned: Whether m is held there.
        m: The direction at which it is held. By default that is the initial state's.
    """

    where: str | Callable[..., Any] | None = None
    name: str | int | None = None
    region: str | int | None = None
    Ks: Any = None
    axis: Sequence[float] | None = None
    density: Callable[[Any, Place], Any] | None = None
    pinned: bool = False
    m: VectorLike | None = None

    def __post_init__(self) -> None:
        if self.where is None and self.name is None and self.region is None:
            raise InputError("needs where, name or region to choose its faces.")
        if not isinstance(self.pinned, bool):
            raise InputError(f"pinned must be true or false, not {self.pinned!r}.")
        if self.Ks is None and self.density is None and not self.pinned:
            raise InputError("does nothing. Give it Ks, or pinned = true.")
        if self.pinned and self.where is None and self.name is None:
            raise InputError(
                f"would pin only the boundary of '{self.region}'. To pin all of it, list it in pinned, under [mesh] or "
                "in Simulation. For its boundary, add where."
            )
        if self.axis is not None and (self.Ks is None or not any(check_vector("axis", self.axis))):
            raise InputError("axis must have a direction, and goes with Ks.")
        if self.m is not None and not self.pinned:
            raise InputError("m is the value that it is pinned at, so it needs pinned = true.")
        if self.m is not None and VectorFunction("m", self.m).depends_on_time:
            raise InputError("m may depend on x, y and z, but not on the time.")
        if not (self.density is None or callable(self.density)):
            raise InputError("density must be a function of (m, p) in Python, which returns UFL.")
        if np.abs(self._strength().at(np.zeros((1, 3)))) > 0.3 and isinstance(self.Ks, int | float):
            warn(f"Ks = {self.Ks:g} looks like a slip of units. It is in J/m²: 1e-3 J/m² is 1 mJ/m², or 1 erg/cm².")
        self._condition()

    def _condition(self) -> ScalarFunction | None:
        return None if self.where is None else as_condition("where", self.where)

    def _strength(self) -> ScalarFunction:
        if isinstance(self.Ks, str):
            return ScalarFunction("Ks", expressions.as_function(expressions.parse("Ks", self.Ks)))
        value = self.Ks if callable(self.Ks) else check_number("Ks", 0.0 if self.Ks is None else self.Ks)
        return ScalarFunction("Ks", value if callable(value) else lambda: value)


class Patch(NamedTuple):
    """A surface on the whole mesh: a row for each face."""

    cells: np.ndarray
    areas: np.ndarray  # the share of each corner of the cell. A film's are over its thickness, as its energy is
    normals: np.ndarray
    centres: np.ndarray


def patch_of(surface: Surface, mesh: Mesh, thickness: float | None) -> Patch:
    """The faces that a surface chooses.

    A film has its top and its bottom beside its rim. A named face between two cells counts half for each.
    """
    if surface.name is None:
        found = faces.boundary(mesh)
        share = 1.0
    else:
        found, numbers = faces.matching(mesh, mesh.surface(surface.name))
        share = 1 / np.bincount(numbers)[numbers]
    areas, normals = found.areas_and_normals(mesh)
    corners = found.coarse_corners(mesh)
    lift = np.array([0, 0, (thickness or 0) / 2])
    shares = found.has_corner(mesh) * (share * areas / mesh.dimension)[:, None]
    rim = np.concatenate([corners - lift, corners + lift], axis=1)
    parts: list[tuple[np.ndarray, ...]] = [(found.cells, shares, normals, rim, found.corners(mesh))]
    if thickness and surface.name is None:  # the cells of a film are also its top and bottom faces
        count = mesh.cell_count
        thirds = mesh.cell_measures[:, None].repeat(3, axis=1) / (3 * thickness)
        for side in (1, -1):
            places = (each + side * lift for each in (faces.coarse_cells(mesh, slice(None)), mesh.points[mesh.cells]))
            parts.append((np.arange(count), thirds, np.tile([0.0, 0, side], (count, 1)), *places))

    condition = surface._condition()
    kept = []
    for cells, areas, normals, corners, own in parts:
        is_kept = np.ones(len(cells), dtype=bool)
        if condition:
            is_kept &= truth_of(condition, corners.reshape(-1, 3)).reshape(corners.shape[:2]).all(axis=1)
        if surface.region is not None:
            is_kept &= mesh.is_in(mesh.region_name(surface.region))[cells]
        kept.append([each[is_kept] for each in (cells, areas, normals, geometry.centroids(own))])
    patch = Patch(*map(np.concatenate, zip(*kept, strict=True)))
    if not len(patch.cells):
        lower, upper = (mesh.bounds + [-lift, lift]).tolist()
        raise InputError(
            f"matches no face of the magnet. A condition must hold at all corners of a face of the boundary, in mesh "
            f"units, and the body spans {lower} to {upper}."
        )
    return patch


class SurfaceTerm(Term):
    """An energy on chosen faces, given as a density in J/m²."""

    name = "surface"
    is_kept = True

    def __init__(self, patch: Patch, density: Callable[[Any, Place], Any], form: str) -> None:
        self._patch = patch
        self._density = density
        self._own_form = form

    def _pieces(self, body: Body) -> list[tuple[str, Callable[[Any, Place], Any]]]:
        return [(self._own_form, self._density)]

    def faces_of(self, body: Body) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells = body.space.part.local_cells(self._patch.cells)
        return cells[cells >= 0], self._patch.areas[cells >= 0] / body.unit, self._patch.normals[cells >= 0]


def strengths_of(surface: Surface, places: np.ndarray) -> np.ndarray:
    """Its Ks at these places."""
    return surface._strength().at(places)


def terms_of(surface: Surface, patch: Patch) -> list[Term]:
    """The energy terms of one surface: its anisotropy and the user's own density."""
    terms: list[Term] = [] if surface.density is None else [SurfaceTerm(patch, surface.density, "general")]
    if surface.Ks is not None:
        strengths = strengths_of(surface, patch.centres)
        if not np.isfinite(strengths).all():
            raise InputError(f"Ks is not finite near {patch.centres[~np.isfinite(strengths)][0].tolist()}.")
        patch = patch._replace(areas=patch.areas * strengths[:, None])
        if surface.axis is not None:
            patch = patch._replace(
                normals=np.tile(np.divide(surface.axis, math.hypot(*surface.axis)), (len(strengths), 1))
            )

        def anisotropy(m: Any, p: Place) -> Any:
            along_normal = sum(m[i] * p.n[i] for i in range(3))
            return 1 - along_normal**2

        terms.append(SurfaceTerm(patch, anisotropy, "quadratic"))
    return terms
