"""Periodic pairs, found from the geometry."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fe_ll.base.errors import InputError, check_choice, check_list
from fe_ll.mesh import geometry, topology
from fe_ll.mesh.locate import PointSearch
from fe_ll.mesh.mesh import AXES, Mesh

_REMEDY = "Mesh the two faces alike (Gmsh: Periodic Curve or Periodic Surface), or set periodic = []."


class UnusablePeriodicity(InputError):
    """The periodicity that the file itself declares cannot be applied."""


def check_axes(periodic: Sequence[str], dimension: int = 3) -> list[int]:
    names = [check_choice("periodic", name, AXES[:dimension]) for name in check_list("periodic", periodic)]
    if len(set(names)) < len(names):
        raise InputError(f"periodic = {names} names an axis twice.")
    return sorted(AXES.index(name) for name in names)


def with_periodic_axes(mesh: Mesh, periodic: Sequence[str]) -> Mesh:
    sides = np.ptp(mesh.points, axis=0)
    axes = check_axes(periodic)
    for axis in axes:
        if sides[axis] <= 1e-12 * mesh.extent:
            raise InputError(f"the mesh cannot be periodic in {AXES[axis]}: it has no extent in that direction.")
    return with_periods(mesh, [sides[axis] * np.eye(3)[axis] for axis in axes])


def with_declared_periods(mesh: Mesh, translations: Sequence[np.ndarray | None]) -> Mesh:
    """Apply the translations that a file declares. None stands for a map that is not a translation."""
    periods: list[np.ndarray] = []
    tolerance = 1e-6 * mesh.extent
    for translation in translations:
        if translation is None:
            raise UnusablePeriodicity(
                "the file declares a rotational periodicity, under which m would have to turn too. "
                "Only translations are supported: set periodic = [] to use the mesh with free boundaries."
            )
        period = np.where(np.abs(translation) > tolerance, translation, 0.0)
        if period.any():
            period = period * np.sign(period[np.flatnonzero(period)[0]]) + 0.0
            if not any(np.allclose(period, known, rtol=0, atol=tolerance) for known in periods):
                periods.append(period)
    try:
        return with_periods(mesh, sorted(periods, key=lambda p: (np.count_nonzero(p), np.flatnonzero(p)[0])))
    except InputError as error:
        raise UnusablePeriodicity(f"the file declares a periodicity, but {error}") from None


def with_periods(mesh: Mesh, periods: Sequence[np.ndarray]) -> Mesh:
    if not periods:
        return mesh
    faces = _Boundary(mesh)
    # Corners and edges lie on several faces, so pairs chain into larger groups.
    nodes = topology.components(np.concatenate([faces.pairs(period) for period in periods]), len(mesh.points))
    as_tuples = tuple(tuple(map(float, period)) for period in periods)
    return replace(mesh, node_of_point=nodes, periods=as_tuples)


class _Boundary:
    """The boundary points of a mesh, in a search tree."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.facets, owners, _ = topology.boundary_facets(mesh.cells)
        self.numbers = np.unique(self.facets)
        self.tree = PointSearch(mesh.points[self.numbers])
        shortest = geometry.edge_lengths(mesh.points[mesh.cells[owners]]).min(initial=mesh.extent)
        # Wide enough for coordinates written with six digits, and far below any cell's size.
        self.tolerance = min(1e-5 * (mesh.extent + np.abs(mesh.points).max()), 0.01 * shortest)

    def pairs(self, period: np.ndarray) -> np.ndarray:
        """The pairs of boundary points that lie one period apart. Opposite faces that do not match are refused."""
        axial = np.count_nonzero(period) == 1
        name = AXES[int(np.flatnonzero(period)[0])] if axial else f"the direction {period.round(9).tolist()}"
        distance, nearest = self.tree.query(self.mesh.points[self.numbers] + period, within=self.tolerance)
        found = np.isfinite(distance)
        pairs = np.column_stack([self.numbers[found], self.numbers[nearest[found]]])

        # Heights along the period tell a face that fails to match from a boundary that is simply free.
        height = self.mesh.points @ period / np.linalg.norm(period)
        if axial and abs(np.ptp(height) - np.linalg.norm(period)) <= self.tolerance:
            for level, paired in ((height.min(), pairs[:, 0]), (height.max(), pairs[:, 1])):
                face = np.unique(self.facets[(np.abs(height[self.facets] - level) <= self.tolerance).all(axis=1)])
                lonely = np.setdiff1d(face, paired).tolist()
                if lonely:
                    raise InputError(
                        f"the opposite faces in {name} do not match: {len(lonely)} of a face's {len(face)} nodes "
                        f"have no partner, the first at {self.mesh.points[lonely[0]].tolist()}. {_REMEDY}"
                    )
        if not self._are_opposite_faces(pairs, period):
            raise InputError(f"the mesh has no opposite faces that match in {name}. {_REMEDY}")
        return pairs

    def _are_opposite_faces(self, pairs: np.ndarray, period: np.ndarray) -> bool:
        """Whether the pairs cover whole facets, and no facet lies along the period, as a free side would."""
        corners = self.mesh.points[self.facets[np.isin(self.facets, pairs[:, 0]).all(axis=1)]]
        if corners.shape[1] == 1:
            return len(corners) > 0
        swept = np.concatenate([corners, corners[:, :1] + period], axis=1)
        return len(corners) > 0 and bool((geometry.qualities(swept) > 1e-13).all())
