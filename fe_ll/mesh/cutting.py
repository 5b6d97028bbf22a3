"""Cutting a mesh between groups of cells, so that m may jump there."""

from collections.abc import Callable

import numpy as np

from fe_ll.mesh import faces, lattice, topology
from fe_ll.mesh.faces import Faces
from fe_ll.mesh.mesh import BeforeCuts, Mesh, compact


def between_groups(mesh: Mesh, groups: np.ndarray) -> tuple[Faces, Faces]:
    """The two sides of each face that cells of two groups share, also across a period."""
    found = faces.among(mesh, _is_mixed(mesh, groups)[mesh.node_of_point])
    if not len(found.cells):
        return found, found
    points = found.points(mesh)
    nodes = mesh.node_of_point[points]
    wraps = lattice.wraps(mesh)[points]
    by_node = np.lexsort((wraps, nodes))
    nodes, wraps = (np.take_along_axis(each, by_node, axis=1) for each in (nodes, wraps))
    keys = np.column_stack([nodes, wraps[:, 1:] - wraps[:, :1]])
    order = np.lexsort(keys.T)
    is_pair = (keys[order[:-1]] == keys[order[1:]]).all(axis=1)
    is_pair &= groups[found.cells[order[:-1]]] != groups[found.cells[order[1:]]]
    return found.taken(order[:-1][is_pair]), found.taken(order[1:][is_pair])


def _is_mixed(mesh: Mesh, groups: np.ndarray) -> np.ndarray:
    """Whether cells of several groups meet at each node."""
    nodes = mesh.node_of_point[mesh.cells]
    some_group = np.empty(mesh.node_count, dtype=groups.dtype)
    some_group[nodes] = groups[:, None]
    return np.bincount(nodes[some_group[nodes] != groups[:, None]], minlength=mesh.node_count) > 0


def cut(mesh: Mesh, groups: np.ndarray, is_cut: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Mesh:
    """A node gets a twin for each further set of its groups that are still joined, with each other or through a third.

    The cells keep their numbers, and the order of their corners.
    """
    nodes = mesh.node_of_point[mesh.cells].astype(np.int64)
    count = int(groups.max()) + 1
    is_mixed = _is_mixed(mesh, groups)[nodes]
    pairs, pair_of_corner = np.unique((nodes * count + groups[:, None])[is_mixed], return_inverse=True)
    node, group = np.divmod(pairs, count)
    links = [np.empty((0, 2), dtype=int)]
    for gap in range(1, np.bincount(node).max(initial=0)):
        first = np.flatnonzero((node[:-gap] == node[gap:]) & ~is_cut(group[:-gap], group[gap:]))
        links.append(np.column_stack([first, first + gap]))
    sets = topology.components(np.concatenate(links), len(pairs))
    first_pair = np.unique(sets, return_index=True)[1]
    is_twin = np.diff(node, prepend=-1)[first_pair] == 0
    if not is_twin.any():
        return mesh
    nodes[is_mixed] = np.where(is_twin, mesh.node_count - 1 + np.cumsum(is_twin), node[first_pair])[
        sets[pair_of_corner]
    ]

    is_moved = nodes >= mesh.node_count
    cells = mesh.cells.copy()
    point_count = len(mesh.points)
    twins, twin_of_corner = np.unique(nodes[is_moved] * point_count + cells[is_moved], return_inverse=True)
    cells[is_moved] = point_count + twin_of_corner
    node_of_point = np.concatenate([mesh.node_of_point, twins // point_count]).astype(np.int32)
    # At a seam, a point whose cells have all gone to its twin is left over.
    used, cells = compact(cells, len(node_of_point))
    parents = np.concatenate([np.arange(point_count), twins % point_count])[used].astype(np.int32)
    joined = np.concatenate([np.arange(mesh.node_count), node[first_pair[is_twin]]]).astype(np.int32)
    result = mesh.changed(
        points=mesh.points[parents],
        cells=cells,
        node_of_point=node_of_point[used],
        parent_nodes=joined if mesh.parent_nodes is None else mesh.parent_nodes[joined],
        before_cuts=BeforeCuts(parents, joined),
    )
    return result.changed(facet_tags={tag: _moved(mesh, result, each) for tag, each in mesh.facet_tags.items()})


def _moved(mesh: Mesh, result: Mesh, facets: np.ndarray) -> np.ndarray:
    sides, numbers = faces.matching(mesh, facets)
    return sides.taken(np.unique(numbers, return_index=True)[1]).points(result)
