"""A Firedrake mesh whose P1 space is fe_ll's own: of straight simplices, and periodic where ours is."""

import itertools
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fe_ll.base.parallel import world
from fe_ll.fem.bridge import Bridge, bridge_for
from fe_ll.fem.runtime import fd
from fe_ll.mesh import geometry
from fe_ll.mesh.mesh import Mesh

_FEWEST_CELLS = 3  # across a period, for two vertices to name one edge

_folded: WeakKeyDictionary[Mesh, Bridge] = WeakKeyDictionary()


def folded_bridge(mesh: Mesh, comm: Any) -> Bridge:
    """Where it can be, this is the mesh that `Simulation.m` lives on, so that a form can use the user's Functions."""
    is_users = comm is not None
    if is_users or not mesh.periods:
        bridge = bridge_for(mesh, comm)
        if bridge.is_p1:
            return bridge
    if mesh not in _folded:
        _folded[mesh] = _fold(mesh, comm if is_users else world().comm)
    return _folded[mesh]


def _fold(mesh: Mesh, comm: Any) -> Bridge:
    """Firedrake's periodic meshes join the vertices across the seam, and give each cell coordinates of its own."""
    cells = _vertices_of_cells(mesh)
    width = mesh.embedding_dimension
    # Firedrake renumbers and distributes the vertices, so each travels with its number as a coordinate.
    labels = np.arange(cells.max() + 1, dtype=float)[:, None].repeat(width, axis=1)
    joined = fd.Mesh(fd.mesh.plex_from_cell_list(mesh.dimension, cells, labels, comm), comm=comm)
    vertices = joined.coordinates.dat.data_ro_with_halos.reshape(-1, width)[:, 0].astype(int)
    their_cells = vertices[joined.coordinates.cell_node_map().values_with_halo]

    cell_of = {frozenset(corners): number for number, corners in enumerate(cells.tolist())}
    numbers = np.array([cell_of[frozenset(corners)] for corners in their_cells.tolist()], dtype=int)
    corner = (their_cells[:, :, None] == cells[numbers][:, None, :]).argmax(axis=2)
    points = np.take_along_axis(mesh.cells[numbers % mesh.cell_count], corner, axis=1)

    coordinates = fd.Function(fd.VectorFunctionSpace(joined, "DG", 1, dim=width, variant="equispaced"))
    places = coordinates.dat.data_with_halos.reshape(-1, width)
    places[coordinates.cell_node_map().values_with_halo] = mesh.points[points, :width]
    owned = vertices[: joined.coordinates.dof_dset.size]
    return Bridge(fd.Mesh(coordinates), owned % mesh.node_count)


def _vertices_of_cells(mesh: Mesh) -> np.ndarray:
    """The cells by their nodes. A period of under three cells is laid out three times, with a vertex for each copy.

    The solution on those copies is the periodic one, as the data repeat. Copy c of a node is node + c · node_count.
    """
    nodes = mesh.node_of_point[mesh.cells]
    if not mesh.periods:
        return nodes
    shifts = mesh.points - mesh.points[mesh.point_of_node[mesh.node_of_point]]
    in_periods = np.linalg.lstsq(np.transpose(mesh.periods), shifts.T)[0].T
    turns = np.rint(in_periods).astype(int)[mesh.cells]
    copies = [_FEWEST_CELLS if _is_thin(nodes, turns[:, :, k]) else 1 for k in range(len(mesh.periods))]
    layers = []
    for offset in itertools.product(*map(range, copies)):
        copy = np.ravel_multi_index(tuple(np.moveaxis(turns + offset, 2, 0)), copies, mode="wrap")
        layers.append(nodes + copy * mesh.node_count)
    return np.concatenate(layers)


def _is_thin(nodes: np.ndarray, turns: np.ndarray) -> bool:
    """Whether two edges join the same two nodes, and differ in how they cross this period."""
    first, second = geometry.edge_pairs(nodes.shape[1])
    starts = nodes[:, first + second].ravel()
    ends = nodes[:, second + first].ravel()
    crossings = (turns[:, second + first] - turns[:, first + second]).ravel()
    edges = np.unique(np.column_stack([starts, ends, crossings]), axis=0)
    return len(np.unique(edges[:, :2], axis=0)) < len(edges)
