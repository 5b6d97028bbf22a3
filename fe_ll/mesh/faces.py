"""Faces of cells: triangles in 3D, edges in 2D and points in 1D."""

from typing import NamedTuple

import numpy as np

from fe_ll.mesh import geometry, lattice, topology
from fe_ll.mesh.deferred import pieces
from fe_ll.mesh.mesh import Mesh


class Faces(NamedTuple):
    """Some faces of a mesh.

    Each is a cell, and which of its corners is left out. That holds too once the mesh is cut.
    """

    cells: np.ndarray
    opposite: np.ndarray

    def followed_by(self, others: "Faces") -> "Faces":
        return Faces(np.concatenate([self.cells, others.cells]), np.concatenate([self.opposite, others.opposite]))

    def taken(self, chosen: np.ndarray) -> "Faces":
        return Faces(self.cells[chosen], self.opposite[chosen])

    def points(self, mesh: Mesh) -> np.ndarray:
        return mesh.stored("cells")[self.cells][self.has_corner(mesh)].reshape(-1, mesh.dimension)

    def has_corner(self, mesh: Mesh) -> np.ndarray:
        return np.arange(mesh.dimension + 1) != self.opposite[:, None]

    def corners(self, mesh: Mesh) -> np.ndarray:
        return mesh.stored("points")[self.points(mesh)]

    def coarse_corners(self, mesh: Mesh) -> np.ndarray:
        """The corners of the face that each was refined from. A condition then chooses the same area on every mesh."""
        if mesh.coarse_mesh is None:
            return self.corners(mesh)
        cells = coarse_cells(mesh, self.cells)
        weights = 1 + geometry.dot(
            geometry.hat_gradients(cells), geometry.centroids(self.corners(mesh))[:, None] - cells
        )
        return cells[np.arange(mesh.dimension + 1) != weights.argmin(axis=1)[:, None]].reshape(-1, mesh.dimension, 3)

    def areas_and_normals(self, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
        """The area and the unit normal of each face. A point has the area 1. The normal points out of the cell."""
        corners = mesh.stored("points")[mesh.stored("cells")[self.cells]]
        inward = geometry.hat_gradients(corners)[np.arange(len(corners)), self.opposite]
        slopes = geometry.length(inward)
        return mesh.dimension * geometry.measures(corners) * slopes, inward / -slopes[:, None]


def coarse_cells(mesh: Mesh, chosen: np.ndarray | slice) -> np.ndarray:
    """The corners of the cells that these were refined from."""
    if mesh.coarse_mesh is None or mesh.coarse_cells is None:
        return mesh.points[mesh.cells[chosen]]
    return mesh.coarse_mesh.points[mesh.coarse_mesh.cells[mesh.coarse_cells[chosen]]]


def among(mesh: Mesh, is_corner: np.ndarray) -> Faces:
    """All whose corners are among these points. One between two cells is there twice."""
    found = []
    for start, cells in pieces(mesh.stored("cells")):
        marks = is_corner[cells]
        numbers, opposite = np.nonzero(marks.sum(axis=1, keepdims=True) - marks == mesh.dimension)
        found.append((start + numbers, opposite))
    return Faces(*map(np.concatenate, zip(*found, strict=True)))


def boundary(mesh: Mesh) -> Faces:
    """The faces on the boundary, without those that a period joins to the other side."""
    points, cells, opposite = topology.boundary_facets(mesh.stored("cells"))
    faces = Faces(cells, (mesh.stored("cells")[cells] == opposite[:, None]).argmax(axis=1))
    if not mesh.periods or not len(points):
        return faces
    return faces.taken(lattice.is_free(points, faces.corners(mesh), mesh.node_of_point[points], mesh))


def matching(mesh: Mesh, facets: np.ndarray) -> tuple[Faces, np.ndarray]:
    """The faces that have the points of these facets, and the number of the facet for each."""
    is_corner = np.zeros(len(mesh.node_of_point), dtype=bool)
    is_corner[facets] = True
    faces = among(mesh, is_corner)
    if not len(faces.cells):
        return faces, faces.cells
    order, starts = topology.equal_rows(np.concatenate([facets, faces.points(mesh)]))
    first = np.empty(len(order), dtype=int)
    first[order] = order[starts][np.cumsum(starts) - 1]
    number = first[len(facets) :]
    return faces.taken(number < len(facets)), number[number < len(facets)]
