"""Between fe_ll's meshes and fields, and Firedrake's meshes and Functions."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fe_ll.errors import InputError
from fe_ll.fem.runtime import fd
from fe_ll.mesh import geometry
from fe_ll.mesh.clean import Block, RawMesh, clean, regions_from_tags
from fe_ll.mesh.mesh import Mesh, compact
from fe_ll.parallel import Ranks

# Firedrake lists the corners of tensor cells row by row.
_SHAPES = {
    "interval": ("line", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "tetrahedron": ("tetra", [0, 1, 2, 3]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


class Bridge:
    """A Firedrake mesh, and the node of fe_ll's mesh that each of its owned vertices is."""

    def __init__(self, mesh: Any, nodes: np.ndarray) -> None:
        self.mesh, self.nodes = mesh, nodes
        self.functions = fd.VectorFunctionSpace(mesh, "CG", 1, dim=3)

    def function(self, values: np.ndarray) -> Any:
        """A Function from the values at all nodes."""
        function = fd.Function(self.functions, name="m")
        function.dat.data[:] = values[self.nodes]
        return function


_bridges: WeakKeyDictionary[Mesh, Bridge] = WeakKeyDictionary()


def bridge_for(mesh: Mesh, comm: Any = None) -> Bridge:
    """Made on first use, as it is costly for a large mesh. A periodic mesh is left unfolded."""
    if mesh not in _bridges:
        comm = fd.COMM_WORLD if comm is None else comm
        d = mesh.embedding_dimension
        # Firedrake renumbers and distributes the vertices, so each travels with its number as a coordinate.
        labels = np.arange(len(mesh.points), dtype=float)[:, None].repeat(d, axis=1)
        plex = fd.mesh.plex_from_cell_list(mesh.dimension, mesh.cells, labels, comm)
        domain = fd.Mesh(plex, comm=comm)
        coordinates = domain.coordinates.dat
        points = coordinates.data_ro.reshape(-1, d)[:, 0].astype(int)
        for array in (coordinates.data_with_halos, domain.topology_dm.getCoordinatesLocal().array):
            columns = array.reshape(-1, d)
            columns[:] = mesh.points[columns[:, 0].astype(int), :d]
        _bridges[mesh] = Bridge(domain, mesh.node_of_point[points])
    return _bridges[mesh]


def values_of(given: Any, mesh: Mesh, comm: Any) -> np.ndarray:
    """The values at all nodes of a UFL expression, three of them, or a Function."""
    bridge = bridge_for(mesh, comm)
    expression = given if hasattr(given, "ufl_shape") else fd.as_vector(list(given))
    if expression.ufl_shape != (3,):
        raise InputError(f"m must have three components, but this has the shape {expression.ufl_shape}.")
    try:
        local = fd.Function(bridge.functions).interpolate(expression).dat.data_ro
    except (NotImplementedError, fd.DofNotDefinedError) as error:
        raise InputError(f"m cannot be interpolated onto this mesh: {error}") from None
    values = np.empty((mesh.node_count, 3))
    for nodes, part in Ranks(bridge.mesh.comm).gather_all((bridge.nodes, local)):
        values[nodes] = part
    return values


def from_firedrake(domain: Any) -> Mesh:
    """The same mesh as simplices, numbered by position and so alike on any number of ranks."""
    if domain.extruded or domain.ufl_cell().cellname not in _SHAPES:
        raise InputError("Extruded Firedrake meshes are not supported. Use fe_ll.box_mesh, or a mesh of plain cells.")
    shape, corner_order = _SHAPES[domain.ufl_cell().cellname]
    vertices = fd.FunctionSpace(domain, "CG", 1)
    gathered = Ranks(domain.comm).gather_all(_owned_cells(domain, vertices))
    numbers, corners, tags = (np.concatenate(parts) for parts in zip(*gathered, strict=True))

    # A vertex of a periodic mesh lies at several places, and becomes one point for each.
    flat = corners.reshape(-1, corners.shape[-1])
    extent = np.ptp(flat, axis=0).max()
    somewhere = np.empty((vertices.dim(), flat.shape[1]))
    somewhere[numbers.ravel()] = flat
    offsets = np.rint((flat - somewhere[numbers.ravel()]) / extent * 1e6)
    _, first, point_of_corner = np.unique(
        np.column_stack([numbers.ravel(), offsets]), axis=0, return_index=True, return_inverse=True
    )
    by_position = np.lexsort(np.rint(flat[first] / extent * 1e10).T[::-1])
    points, vertex_of_point = flat[first][by_position], numbers.ravel()[first][by_position]
    cells = np.argsort(by_position)[point_of_corner.reshape(numbers.shape)][:, corner_order]
    order = np.lexsort(np.sort(cells, axis=1).T[::-1])

    block = Block(shape, cells[order], regions_from_tags(tags[order]))
    mesh = clean(RawMesh(points, [block]), "The Firedrake mesh")
    first_point = np.unique(vertex_of_point, return_index=True)[1]
    node_of_vertex = compact(first_point, len(points))[1]
    shifts = mesh.points - mesh.points[first_point[vertex_of_point]]
    periods = np.unique(np.round(shifts[geometry.length(shifts) > 0] / extent, 6) * extent, axis=0)
    periods = (
        periods[np.count_nonzero(periods, axis=1) <= 1] if (np.count_nonzero(periods, axis=1) == 1).any() else periods
    )
    mesh = replace(
        mesh, node_of_point=node_of_vertex[vertex_of_point], periods=tuple(map(tuple, periods[::-1].tolist()))
    )
    _bridges[mesh] = Bridge(domain, node_of_vertex[vertices.dof_dset.lgmap.indices[: vertices.dof_dset.size]])
    return mesh


def _owned_cells(domain: Any, vertices: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The global vertex numbers, the corners and the tag of each cell that this rank owns."""
    count = domain.cell_set.size
    family = "DG" if domain.ufl_cell().is_simplex else "DQ"
    broken = fd.VectorFunctionSpace(domain, family, 1, variant="equispaced")
    x = fd.Function(broken).interpolate(fd.SpatialCoordinate(domain))
    corners = x.dat.data_ro_with_halos.reshape(-1, domain.geometric_dimension)[broken.cell_node_list[:count]]
    tags = np.zeros(domain.cell_set.total_size, dtype=int)
    plex = domain.topology_dm
    local_tags = plex.getLabelIdIS("Cell Sets").indices.tolist() if plex.hasLabel("Cell Sets") else []
    for tag in sorted({tag for part in Ranks(domain.comm).gather_all(local_tags) for tag in part}):
        tags[domain.cell_subset(tag).indices] = tag
    return vertices.dof_dset.lgmap.indices[vertices.cell_node_list[:count]], corners, tags[:count]
