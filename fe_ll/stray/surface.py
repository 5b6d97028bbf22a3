"""The faces of a body that carry charge. Every rank has them all, in an order that does not depend on the ranks."""

from typing import NamedTuple

import numpy as np

from fe_ll.fem.space import P1Space
from fe_ll.mesh import geometry, lattice, topology
from fe_ll.mesh.faces import Faces
from fe_ll.stray.sheets import Sheets, needed


class ChargedSurface(NamedTuple):
    """The charged faces of a body, with a row for each."""

    nodes: np.ndarray  # in the whole mesh
    joined: np.ndarray  # the same before any cut. The potential is continuous across one
    corners: np.ndarray
    charge: np.ndarray  # Ms times the area times the outward normal
    cells: np.ndarray  # in the whole mesh
    # A sheet inside the body has a second side. A face of the outer surface has no charge there.
    nodes_behind: np.ndarray
    charge_behind: np.ndarray
    cells_behind: np.ndarray

    def taken(self, chosen: np.ndarray) -> "ChargedSurface":
        return ChargedSurface(*(array[chosen] for array in self))

    def curved_nodes(self) -> np.ndarray:
        """The nodes where faces of more than three directions meet. The corner of a box has three."""
        normals = geometry.normals(self.corners)
        # One number for each direction, the same for its opposite.
        slants = np.repeat(np.abs(normals @ np.sqrt([2, 3, 7])) / geometry.length(normals), 3)
        order = np.lexsort((slants, self.joined.ravel()))
        nodes = self.joined.ravel()[order]
        slants = slants[order]
        return np.flatnonzero(np.bincount(nodes[1:][(np.diff(nodes) == 0) & (np.diff(slants) > 1e-4)]) >= 3)


def surface_of(space: P1Space, saturation: np.ndarray, jumps: Sheets | None, sorts_corners: bool) -> ChargedSurface:
    """The outer surface, and then the sheets that are needed among the faces at which M jumps."""
    outer = _outer_surface(space, saturation, sorts_corners)
    mesh = space.mesh
    sheets = None if jumps is None else needed(jumps, mesh, outer.joined, outer.corners)
    if sheets is None or not len(sheets.front.cells):
        return outer
    nodes, charge = _side(space, saturation, sheets.front)
    front = (nodes, mesh.joined_nodes[nodes], sheets.front.corners(mesh), charge, sheets.front.cells)
    inner = ChargedSurface(*front, *_side(space, saturation, sheets.back), sheets.back.cells)
    return ChargedSurface(*map(np.concatenate, zip(outer, inner, strict=True)))


def _side(space: P1Space, saturation: np.ndarray, faces: Faces) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the charge of one side of the sheets."""
    mesh = space.mesh
    cells = space.part.local_cells(faces.cells)
    of_cells = space.ranks.max(np.where(cells >= 0, saturation[cells], 0.0))
    areas, normals = faces.areas_and_normals(mesh)
    return mesh.node_of_point[faces.points(mesh)], (of_cells * areas)[:, None] * normals


def _outer_surface(space: P1Space, saturation: np.ndarray, sorts_corners: bool) -> ChargedSurface:
    """The charged faces of the boundary. With sorted corners, a face does not depend on the cell behind it."""
    part = space.part
    partition = space.partition
    numbers = (
        part.point_numbers if space.mesh.before_cuts is None else space.mesh.before_cuts.points[part.point_numbers]
    )
    uncut = part.cells if space.mesh.before_cuts is None else numbers[part.cells]
    _, cells, opposite = topology.boundary_facets(uncut)
    is_opposite = uncut[cells] == opposite[:, None]
    points = part.cells[cells][~is_opposite].reshape(-1, 3)
    opposite = part.cells[cells][is_opposite]
    if sorts_corners:
        points = np.take_along_axis(points, numbers[points].argsort(axis=1), axis=1)
    # A part's own border has no owned node. Each true face comes from the rank of its first corner.
    is_mine = part.node_of_point[points[:, 0]] < partition.size
    points = points[is_mine]
    cells = cells[is_mine]
    opposite = opposite[is_mine]
    corners = part.points[points]
    areas = geometry.normals(corners) / 2
    charge = areas * (np.sign(geometry.dot(areas, corners[:, 0] - part.points[opposite])) * saturation[cells])[:, None]
    nodes = (each[part.node_of_point[points]] for each in (partition.nodes, partition.joined_nodes))
    own, joined, corners, charge, cells = map(space.ranks.joined, (*nodes, corners, charge, part.cell_numbers[cells]))
    surface = ChargedSurface(own, joined, corners, charge, cells, own, np.broadcast_to(0.0, charge.shape), cells)
    points = space.ranks.joined(numbers[points])
    order = topology.equal_rows(points)[0]
    if part.periods:
        order = order[lattice.is_free(points, surface.corners, surface.joined, part)[order]]
    return surface.taken(order)
