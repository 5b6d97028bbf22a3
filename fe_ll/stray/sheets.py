"""The faces inside a body at which M jumps, and which the stray field must therefore treat as surface.

The finite-element potential is zero on the surface. Where a charged sheet comes out at the rim of a thin stack, the
true one changes within a layer's thickness, which wide cells cannot follow. As part of the surface, the sheet's charge
enters face by face, and uniform layers are exact on any cells.

Other jumps are left to the finite elements: a sheet that never meets the surface, and so has no rim; one between layers
that are several cells thick; the boundaries of grains; and the small steps of an Ms that varies from cell to cell.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fe_ll.mesh import cutting, geometry, topology
from fe_ll.mesh.faces import Faces
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.rays import Targets

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space

_LEAST_JUMP = 0.05  # of Ms. The error goes with its square
_STANDS_OUT = 4.0  # times the jumps across the other faces of the two cells
_THICK = 3.5  # widths of a face. Two opposed layers of this thickness are within 0.7 % without a sheet
_FEW = 400  # faces. So small a sheet costs next to nothing, and much of it is rim
_SAMPLES = 200  # faces of a sheet at which its layers' thickness is measured
_MOST_MEASURED = 30  # sheets. A body with more has thin layers


class Sheets(NamedTuple):
    """The two sides of each face, by the numbers of their cells in the whole mesh."""

    front: Faces
    back: Faces

    def taken(self, chosen: np.ndarray) -> "Sheets":
        return Sheets(self.front.taken(chosen), self.back.taken(chosen))


def jumps_in(space: "P1Space", saturation: np.ndarray, interfaces: tuple[Faces, Faces] | None) -> Sheets:
    """All faces at which Ms, given on this rank's cells, has a step, and those at which the user lets m jump."""
    front, back = _steps_of(space, saturation)
    if interfaces is not None:
        front = front.followed_by(interfaces[0])
        back = back.followed_by(interfaces[1])
    # A face may be both a step and an interface, and must count once.
    keys = np.minimum(_keys(front), _keys(back))
    first_of_each = np.unique(keys, return_index=True)[1]
    return Sheets(front, back).taken(first_of_each)


def _keys(faces: Faces) -> np.ndarray:
    """One whole number for each face of a tetrahedron."""
    return 4 * faces.cells.astype(np.int64) + faces.opposite


def _faces_of(keys: np.ndarray) -> Faces:
    """The faces that have these keys."""
    return Faces(keys // 4, keys % 4)


def _steps_of(space: "P1Space", saturation: np.ndarray) -> Sheets:
    """The faces across which Ms has a step that stands out from those of the faces round it."""
    rows = space.ranks.joined(_own_steps(space, saturation))
    keys = rows[:, :2].astype(np.int64)
    jumps = rows[:, 2]
    keys.sort(axis=1)
    cells, number = np.unique(keys // 4, return_inverse=True)
    of_cells = np.zeros((len(cells), 4))
    of_cells[number.reshape(keys.shape), keys % 4] = jumps[:, None]
    ripple = np.sort(of_cells, axis=1)[:, 1]  # the third largest, as a cell on a staircase has two faces in the sheet
    least = np.maximum(_STANDS_OUT * ripple[number.reshape(keys.shape)].max(axis=1, initial=0.0), _LEAST_JUMP)
    chosen = keys[jumps > least]
    return Sheets(_faces_of(chosen[:, 0]), _faces_of(chosen[:, 1]))


def _own_steps(space: "P1Space", saturation: np.ndarray) -> np.ndarray:
    """A row for each face of this rank across which Ms changes notably: its two keys, and the relative jump."""
    part = space.part
    partition = space.partition
    if saturation.min() == saturation.max():
        return np.empty((0, 3))
    joined = np.unique(partition.joined_nodes, return_inverse=True)[1][part.node_of_point]
    highest = np.zeros(len(partition.nodes))
    np.maximum.at(highest, joined[part.cells], saturation[:, None])
    if not (saturation[:, None] < (1 - _LEAST_JUMP / _STANDS_OUT) * highest[joined[part.cells]]).any():
        return np.empty((0, 3))
    uncut = Mesh(part.points, part.cells, joined, periods=part.periods)
    front, back = cutting.between_groups(uncut, np.unique(saturation, return_inverse=True)[1])
    in_front = saturation[front.cells]
    behind = saturation[back.cells]
    jumps = np.abs(in_front - behind) / np.maximum(in_front, behind)
    # A face belongs to the rank of its lowest node, which has both of its cells.
    nodes = part.node_of_point[front.points(part)]
    lowest = np.take_along_axis(nodes, partition.joined_nodes[nodes].argmin(axis=1)[:, None], axis=1)[:, 0]
    keys = [_keys(Faces(part.cell_numbers[side.cells], side.opposite)) for side in (front, back)]
    return np.column_stack([*keys, jumps])[(lowest < partition.size) & (jumps > _LEAST_JUMP / _STANDS_OUT)]


def needed(jumps: Sheets, mesh: Mesh, surface_nodes: np.ndarray, surface_corners: np.ndarray) -> Sheets:
    """The faces of those connected sheets that meet the surface, and have a thin layer on one side."""
    if not len(jumps.front.cells):
        return jumps
    nodes = mesh.joined_nodes[mesh.node_of_point[jumps.front.points(mesh)]]
    sheet_of_node = topology.components(nodes, mesh.node_count)
    sheet = sheet_of_node[nodes[:, 0]]
    with_rim = np.intersect1d(sheet, sheet_of_node[surface_nodes])
    if len(with_rim) > _MOST_MEASURED:
        return jumps.taken(np.isin(sheet, with_rim))
    corners = jumps.front.corners(mesh)
    thin = [
        number
        for number in with_rim
        if _is_thin(corners[sheet == number], np.concatenate([surface_corners, corners[sheet != number]]), mesh)
    ]
    return jumps.taken(np.isin(sheet, thin))


def _is_thin(own: np.ndarray, others: np.ndarray, mesh: Mesh) -> bool:
    """Whether other faces lie near, along the normal, over much of this sheet. A small sheet always counts."""
    if len(own) < _FEW:
        return True
    own = own[:: 1 + len(own) // _SAMPLES]
    targets = Targets(others, _unit_normals(others), slack=1e-9 * mesh.extent)
    starts = geometry.centroids(own)
    normals = _unit_normals(own)
    distances = [
        targets.first_hits(starts, sign * normals, cosines).distances
        for sign in (1, -1)
        for cosines in ((0.01, 2.0), (-2.0, -0.01))
    ]
    widths = geometry.longest_edges(own) / 2**0.5
    return bool(np.mean(np.min(distances, axis=0) < _THICK * widths) > 0.5)


def _unit_normals(corners: np.ndarray) -> np.ndarray:
    normals = geometry.normals(corners)
    return normals / geometry.length(normals)[:, None]
