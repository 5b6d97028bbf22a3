"""The faces of a body that carry charge. Every rank has them all, in an order that does not depend on the ranks."""

from typing import NamedTuple

import numpy as np

from fe_ll.fem.space import P1Space
from fe_ll.mesh import geometry, lattice, topology
from fe_ll.mesh.mesh import Mesh


class Surface(NamedTuple):
    nodes: np.ndarray  # in the whole mesh
    corners: np.ndarray
    charge: np.ndarray  # Ms times the area times the outward normal

    def taken(self, chosen: np.ndarray) -> "Surface":
        return Surface(*(array[chosen] for array in self))

    def curved_nodes(self) -> np.ndarray:
        """Those where faces of more than three directions meet. The corner of a box has three."""
        normals = geometry.normals(self.corners)
        # One number for each direction, the same for its opposite.
        slants = np.repeat(np.abs(normals @ np.sqrt([2, 3, 7])) / geometry.length(normals), 3)
        order = np.lexsort((slants, self.nodes.ravel()))
        nodes, slants = self.nodes.ravel()[order], slants[order]
        return np.flatnonzero(np.bincount(nodes[1:][(np.diff(nodes) == 0) & (np.diff(slants) > 1e-4)]) >= 3)


def surface_of(space: P1Space, saturation: np.ndarray) -> Surface:
    part, partition = space.part, space.partition
    points, cells, opposite = topology.boundary_facets(part.cells)
    # A part's own border has no owned node. Each true face comes from the rank of its first corner.
    is_mine = part.node_of_point[points[:, 0]] < partition.size
    points, cells, opposite = points[is_mine], cells[is_mine], opposite[is_mine]
    corners = part.points[points]
    areas = geometry.normals(corners) / 2
    charge = areas * (np.sign(geometry.dot(areas, corners[:, 0] - part.points[opposite])) * saturation[cells])[:, None]
    surface = Surface(*map(space.ranks.joined, (partition.nodes[part.node_of_point[points]], corners, charge)))
    points = space.ranks.joined(part.point_numbers[points])
    order = topology.equal_rows(points)[0]
    if part.periods:
        _, first, triangles = np.unique(points, return_index=True, return_inverse=True)
        nodes = np.unique(surface.nodes.ravel()[first], return_inverse=True)[1]
        shell = Mesh(surface.corners.reshape(-1, 3)[first], triangles.reshape(-1, 3), nodes, periods=part.periods)
        order = order[lattice.is_free(shell)[order]]
    return surface.taken(order)
