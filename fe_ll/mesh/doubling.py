"""A mesh with a copy of each cell that has a second sublattice.

The copies lie where their originals do, and share no node with them. So each term of the energy, each torque and each
scheme treats the second sublattice as it would a second body, and sees only more rows.
"""

import numpy as np

from fe_ll.mesh.mesh import BeforeCuts, Doubling, Mesh, compact


def doubled(body: Mesh, has_second: np.ndarray) -> Mesh:
    """The body, followed by a copy of each cell where `has_second` is true."""
    point_count = len(body.points)
    is_point_copied, corners = compact(body.cells[has_second], point_count)
    is_node_copied, nodes_of_copies = compact(body.node_of_point[is_point_copied], body.node_count)
    cells, points, nodes = (_with_copies(each) for each in (has_second, is_point_copied, is_node_copied))
    uncut_points = np.arange(point_count) if body.before_cuts is None else body.before_cuts.points
    uncut_points = np.concatenate([uncut_points, point_count + uncut_points[is_point_copied]])
    return body.changed(
        points=body.points[points],
        cells=np.concatenate([body.cells, point_count + corners]),
        node_of_point=np.concatenate([body.node_of_point, body.node_count + nodes_of_copies]),
        regions={name: np.flatnonzero(body.is_in(name)[cells]) for name in body.stored("regions")},
        parent_nodes=None if body.parent_nodes is None else body.parent_nodes[nodes],
        parent_cells=None,
        coarse_cells=None if body.coarse_cells is None else body.coarse_cells[cells],
        before_cuts=BeforeCuts(uncut_points, body.joined_nodes[nodes]),
        doubling=Doubling(body, cells, points, nodes),
    )


def _with_copies(is_copied: np.ndarray) -> np.ndarray:
    return np.concatenate([np.arange(len(is_copied)), np.flatnonzero(is_copied)]).astype(np.int32)


def copies_of(originals: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The number of the copy of each of these cells, points or nodes, or −1. `originals` is an array of `Doubling`."""
    count = originals.max() + 1
    copies = np.full(count, -1)
    copies[originals[count:]] = np.arange(count, len(originals))
    return copies[numbers]


def apart(originals: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values on a doubled mesh, as those of each sublattice on the body. The second's are zero where it is absent."""
    count = originals.max() + 1
    second = np.zeros((count, *values.shape[1:]))
    second[originals[count:]] = values[count:]
    return values[:count], second


def stacked(originals: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The inverse of `apart`."""
    return np.concatenate([first, second[originals[len(first) :]]])


def named_apart(mesh: Mesh, at_points: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Named values at the points of any mesh, on its body. The names of a second sublattice's values end in 2."""
    if mesh.doubling is None:
        return at_points
    on_body = {}
    for name, values in at_points.items():
        on_body[name], on_body[f"{name}2"] = apart(mesh.doubling.points, values)
    return on_body
