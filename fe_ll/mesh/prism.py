"""A body with the same cross-section all along an axis, such as a wire, a strip or a tube."""

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh import faces, geometry, topology
from fe_ll.mesh.locate import Locator
from fe_ll.mesh.mesh import AXES, Mesh

_ROUNDING = 1e-6  # of the body's length, for coordinates that were written with a few digits
_STEEPEST = 0.5  # the most that the normal of a facet on a curved side leans along the axis
_SHARPEST_BEND = np.cos(np.radians(50))  # between two edges of a curved rim. A sharper one is a corner


def at_ends(corners: np.ndarray, mesh: Mesh, axis: int) -> np.ndarray:
    """The numbers of those faces that lie in one of the mesh's two ends."""
    return np.flatnonzero(_is_at(corners, mesh, axis, 0) | _is_at(corners, mesh, axis, 1))


def _is_at(corners: np.ndarray, mesh: Mesh, axis: int, end: int) -> np.ndarray:
    bounds = mesh.bounds[:, axis]
    return (np.abs(corners[:, :, axis] - bounds[end]) <= _ROUNDING * np.ptp(bounds)).all(axis=1)


def check_is_prism(mesh: Mesh, axis: int) -> None:
    """Refuse a body whose cross-section varies along an axis by more than its facets explain."""
    name = AXES[axis]
    if np.ptp(mesh.bounds[:, axis]) <= _ROUNDING * mesh.extent:
        raise InputError(f"the body has no length along {name}.")
    if any(period[axis] for period in mesh.periods):
        raise InputError(f"the mesh is periodic along {name}, so a texture goes round it without end already.")

    outer = faces.boundary(mesh)
    corners = outer.corners(mesh)
    is_side = ~(_is_at(corners, mesh, axis, 0) | _is_at(corners, mesh, axis, 1))
    is_across = np.abs(outer.areas_and_normals(mesh)[1][:, axis]) > _STEEPEST
    strays = corners[is_side & is_across].mean(axis=1)
    for end in (0, 1):
        section = outer.points(mesh)[_is_at(corners, mesh, axis, end)]
        if not len(section):
            raise InputError(f"the body has no flat end across {name}, so its cross-section varies along it.")
        if mesh.dimension > 1:
            sides = np.unique(outer.points(mesh)[is_side])
            strays = np.concatenate([strays, _off_the_outline(mesh, axis, section, sides)])
    if len(strays):
        raise InputError(
            f"the body varies along {name}, near {strays[0].round(9).tolist()}. "
            "A window needs the same cross-section from end to end."
        )


def _off_the_outline(mesh: Mesh, axis: int, section: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The places of the body's sides that, seen along the axis, do not lie on the outline of an end."""
    is_shell = mesh.dimension == 2 and np.count_nonzero(np.ptp(mesh.bounds, axis=0)) == 3
    outline = section if is_shell else topology.boundary_facets(section)[0]
    places = mesh.points if is_shell else mesh.points[sides]
    if not len(places):
        return places
    seen = places.copy()
    seen[:, axis] = mesh.points[section[0, 0], axis]
    rounding = _ROUNDING * mesh.extent
    if outline.shape[1] == 1:  # the ends of a strip's edge
        return places[geometry.length(seen[:, None] - mesh.points[outline[:, 0]]).min(axis=1) > rounding]
    edge, _, distances = Locator(mesh.points, outline).nearest(seen)
    return places[distances > rounding + _sags(mesh.points, outline)[edge]]


def _sags(points: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """For each edge of an outline, a bound on how far the curve that it stands for lies from it."""
    vectors = points[outline[:, 1]] - points[outline[:, 0]]
    lengths = geometry.length(vectors)
    # The unit vectors that leave a point along its two edges add up to about the angle by which the outline bends.
    sums = np.zeros_like(points)
    np.add.at(sums, outline[:, 0], vectors / lengths[:, None])
    np.add.at(sums, outline[:, 1], -vectors / lengths[:, None])
    bends = geometry.length(sums)
    bends[bends**2 > 2 - 2 * _SHARPEST_BEND] = 0
    return lengths * bends[outline].max(axis=1) / 4
