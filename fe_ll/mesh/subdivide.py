"""A mesh with every edge halved. It keeps the coarse mesh's faces, regions and periods."""

import itertools

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh import lattice
from fe_ll.mesh.mesh import MAX_POINTS, Mesh

# A simplex's corners are numbered first, and then the middles of its edges, in the order of their pairs of corners.
_AT_THE_CORNERS = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
# Within a tetrahedron an octahedron is left. Each of its three diagonals has a ring of four middles round it.
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = np.array([[5, 6, 8, 7], [4, 7, 9, 6], [4, 5, 9, 8]])


def subdivided(mesh: Mesh) -> Mesh:
    """The mesh in which each cell is 2, 4 or 8 smaller ones."""
    count = len(mesh.points)
    keys = np.unique(_edge_keys(mesh.cells, count))
    if count + len(keys) > MAX_POINTS:
        raise InputError(f"The finer mesh would have more than the limit of {MAX_POINTS:,} nodes.")
    ends = np.column_stack(np.divmod(keys, count))
    points = np.concatenate([mesh.points, mesh.points[ends].mean(axis=1)])

    def children_of(simplices: np.ndarray) -> np.ndarray:
        middles = count + np.searchsorted(keys, _edge_keys(simplices, count))
        return _children(np.hstack([simplices, middles]).astype(np.int32), simplices.shape[1], points)

    each = 2**mesh.dimension
    return mesh.changed(
        points=points,
        cells=children_of(mesh.cells),
        node_of_point=np.append(mesh.node_of_point, mesh.node_count + _nodes_of(ends, mesh)).astype(np.int32),
        regions={name: (each * cells[:, None] + np.arange(each)).ravel() for name, cells in mesh.regions.items()},
        facet_tags={tag: children_of(facets) for tag, facets in mesh.facet_tags.items()},
        parent_nodes=None,
        parent_cells=None,
    )


def _edge_keys(simplices: np.ndarray, point_count: int) -> np.ndarray:
    """One whole number for each edge of each simplex."""
    pairs = np.array(list(itertools.combinations(range(simplices.shape[1]), 2)), dtype=int).reshape(-1, 2)
    ends = simplices[:, pairs].astype(np.int64)
    return ends.min(axis=2) * point_count + ends.max(axis=2)


def _children(corners_and_middles: np.ndarray, corner_count: int, points: np.ndarray) -> np.ndarray:
    """The smaller simplices. Those of one parent follow one another."""
    children = corners_and_middles[:, _AT_THE_CORNERS[corner_count]]
    if corner_count == 4:
        children = np.hstack([children, _octahedra(corners_and_middles, points)])
    return children.reshape(-1, corner_count)


def _octahedra(corners_and_middles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each inner octahedron as four tetrahedra round its shortest diagonal, which keeps them well shaped."""
    ends = points[corners_and_middles[:, _DIAGONALS]]
    shortest = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).argmin(axis=1)
    diagonal = np.take_along_axis(corners_and_middles, _DIAGONALS[shortest], axis=1)
    ring = np.take_along_axis(corners_and_middles, _RINGS[shortest], axis=1)
    return np.dstack([diagonal[:, None].repeat(4, axis=1), ring, np.roll(ring, -1, axis=1)])


def _nodes_of(ends: np.ndarray, mesh: Mesh) -> np.ndarray:
    """A number for the middle of each edge, which its periodic images share."""
    if not mesh.periods:
        return np.arange(len(ends))
    offsets = mesh.points - mesh.points[mesh.point_of_node[mesh.node_of_point]]
    wraps = np.rint(offsets @ np.linalg.pinv(lattice.basis_of(mesh))).astype(int)
    first, second = mesh.node_of_point[ends].T
    crossed = wraps[ends[:, 1]] - wraps[ends[:, 0]]
    # An image may run the other way. So each edge starts at its lower node, or runs forward if both ends are one node.
    is_reversed = (first > second) | ((first == second) & (crossed @ 9 ** np.arange(crossed.shape[1]) < 0))
    crossed[is_reversed] *= -1
    rows = np.column_stack([np.minimum(first, second), np.maximum(first, second), crossed])
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()
