"""A mesh as a surface with a side that is up."""

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh import geometry, topology
from fe_ll.mesh.mesh import Mesh

_STEEPEST = 0.2  # the normal's z on a face that still counts as top or bottom


def oriented_triangles(mesh: Mesh) -> tuple[np.ndarray, float]:
    """Triangles that run anticlockwise as seen from +z, or from outside a closed shell, and the weight of each.

    A solid gives its top and its bottom, which count half each. A cut is no surface.
    """
    uncut = mesh.cells if mesh.before_cuts is None else mesh.before_cuts.points[mesh.cells]
    if mesh.dimension == 3:
        _, cells, opposite = topology.boundary_facets(uncut)
        triangles = mesh.cells[cells][uncut[cells] != opposite[:, None]].reshape(-1, 3)
        normals = geometry.normals(mesh.points[triangles])
        is_level = np.abs(normals[:, 2]) > _STEEPEST * geometry.length(normals)
        return _turned(triangles[is_level], normals[is_level, 2] < 0), 0.5
    if mesh.embedding_dimension == 2:
        return _turned(mesh.cells, geometry.normals(mesh.points[mesh.cells])[:, 2] < 0), 1.0
    is_turned, sheet = _alike(uncut)
    triangles = _turned(mesh.cells, is_turned)
    corners = mesh.points[triangles] - mesh.points.mean(axis=0)
    normals = geometry.normals(corners)
    upward, area, volume = (
        np.bincount(sheet, values)
        for values in (normals[:, 2], geometry.length(normals), geometry.dot(normals, corners[:, 0]))
    )
    side = np.where(np.abs(upward) > 1e-6 * area, upward, volume)
    sideways = np.array([np.bincount(sheet, normals[:, k]) for k in range(2)])  # a flat sheet that stands upright
    is_open = np.abs(sideways).max(axis=0) > 1e-6 * area
    facing = sideways[np.abs(sideways).argmax(axis=0), np.arange(len(area))]
    side = np.where(is_open & (np.abs(upward) <= 1e-6 * area), facing, side)
    return _turned(triangles, side[sheet] < 0), 1.0


def _turned(triangles: np.ndarray, is_turned: np.ndarray) -> np.ndarray:
    return np.where(is_turned[:, None], triangles[:, [0, 2, 1]], triangles)


def _alike(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which triangles to turn so that neighbours run along their edge in opposite senses, and the sheet of each.

    Each triangle stands twice in a graph, once for each of its sides. A sheet then falls into two components.
    """
    count = len(triangles)
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    order, starts = topology.equal_rows(edges)
    first = order[:-1][~starts[1:]]
    second = order[1:][~starts[1:]]
    is_opposed = edges[first, 0] == edges[second, 0]
    links = [np.column_stack([first // 3 + count * s, second // 3 + count * (is_opposed ^ bool(s))]) for s in (0, 1)]
    front, back = topology.components(np.concatenate(links), 2 * count).reshape(2, -1)
    if (front == back).any():
        raise InputError("This surface has only one side, or branches, so a topological charge has no sign on it.")
    return front > back, np.unique(np.minimum(front, back), return_inverse=True)[1]
