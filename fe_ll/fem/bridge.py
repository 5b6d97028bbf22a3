"""Between fe_ll's meshes and fields, and Firedrake's meshes and Functions."""

import zlib
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fe_ll.base.errors import InputError, warn
from fe_ll.base.parallel import Ranks, world
from fe_ll.fem.runtime import PETSc, fd
from fe_ll.mesh import geometry
from fe_ll.mesh.clean import Block, RawMesh, clean
from fe_ll.mesh.locate import PointSearch
from fe_ll.mesh.mesh import Mesh, compact, is_tag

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
        self.mesh = mesh
        self.nodes = nodes
        self.functions = fd.VectorFunctionSpace(mesh, "CG", 1, dim=3)
        element = mesh.ufl_coordinate_element()
        self.is_p1 = mesh.ufl_cell().is_simplex and element.embedded_superdegree == 1  # else its cells are not ours
        self._checksum = _checksum_of(mesh)

    def has_moved(self) -> bool:
        """Whether this rank's coordinates have been changed since fe_ll took them."""
        return _checksum_of(self.mesh) != self._checksum

    def function(self, values: np.ndarray, name: str) -> Any:
        """A Function from the numbers or vectors at all nodes."""
        function = fd.Function(self.functions if values.ndim > 1 else fd.FunctionSpace(self.mesh, "CG", 1), name=name)
        function.dat.data[:] = values[self.nodes]
        return function

    def by_nodes(self, form: Any, function: Any, node_count: int) -> np.ndarray:
        """The derivative of a functional by a Function's vector at each node, on every rank."""
        whole = np.zeros((node_count, 3))
        np.add.at(whole, self.nodes, fd.assemble(fd.derivative(form, function)).dat.data_ro)
        return Ranks(self.mesh.comm).sum(whole)


def _checksum_of(mesh: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(mesh.coordinates.dat.data_ro).data)


_bridges: WeakKeyDictionary[Mesh, Bridge] = WeakKeyDictionary()


def bridge_for(mesh: Mesh, comm: Any = None) -> Bridge:
    """Made on first use, as it is costly for a large mesh. A periodic mesh is left unfolded."""
    if mesh not in _bridges:
        comm = world().comm if comm is None else comm
        d = mesh.embedding_dimension
        # Firedrake renumbers and distributes the vertices, so each travels with its number as a coordinate.
        labels = np.arange(len(mesh.points), dtype=float)[:, None].repeat(d, axis=1)
        plex = fd.mesh.plex_from_cell_list(mesh.dimension, mesh.cells, labels, comm)
        if comm.rank == 0:
            _label_regions(plex, mesh)
            _label_facets(plex, mesh)
        domain = fd.Mesh(plex, comm=comm) if comm.size > 1 else _in_given_order(plex, comm)
        coordinates = domain.coordinates.dat
        points = coordinates.data_ro.reshape(-1, d)[:, 0].astype(int)
        for array in (coordinates.data_with_halos, domain.topology_dm.getCoordinatesLocal().array):
            columns = array.reshape(-1, d)
            columns[:] = mesh.points[columns[:, 0].astype(int), :d]
        _bridges[mesh] = Bridge(domain, mesh.node_of_point[points])
    return _bridges[mesh]


def has_moved(mesh: Mesh) -> bool:
    """Whether the mesh has a Firedrake twin, whose coordinates on this rank are no longer its own."""
    return mesh in _bridges and _bridges[mesh].has_moved()


def _label_regions(plex: Any, mesh: Mesh) -> None:
    """Label the cells of each region, so that dx(tag) integrates over it."""
    aliases = {int(tag): name for tag, name in mesh.region_aliases.items() if is_tag(tag)}
    for tag, name in {**aliases, **{tag: name for name, tag in mesh.tags.items()}}.items():
        _label(plex, "Cell Sets", tag, mesh.regions[name])


def _label_facets(plex: Any, mesh: Mesh) -> None:
    """Label the facets, so that ds(tag), dS(tag) and DirichletBC find the file's surfaces."""
    first_vertex = plex.getDepthStratum(0)[0]
    for tag, facets in mesh.facet_tags.items():
        vertices = (facets + first_vertex).astype(PETSc.IntType)
        found = vertices.ravel() if mesh.dimension == 1 else [p for row in vertices for p in plex.getFullJoin(row)]
        start, end = plex.getHeightStratum(1)
        _label(plex, "Face Sets", tag, np.array([point for point in found if start <= point < end]))


def _label(plex: Any, name: str, tag: int, points: np.ndarray) -> None:
    plex.createLabel(name)
    members = PETSc.IS().createGeneral(np.unique(points).astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    plex.getLabel(name).setStratumIS(tag, members)


def share_bridge(mesh: Mesh, twin: Mesh) -> None:
    """Let a mesh that differs only in its regions keep the Firedrake mesh that the user holds."""
    if mesh in _bridges:
        _bridges[twin] = _bridges[mesh]


def _in_given_order(plex: Any, comm: Any) -> Any:
    """A mesh whose Functions list their values as `Snapshot.m` does, so that an array means the same to both."""
    identity = PETSc.IS().createGeneral(np.arange(*plex.getChart(), dtype=PETSc.IntType), comm=comm)
    topology = fd.mesh.MeshTopology(
        plex, name=plex.getName(), reorder=False, distribution_parameters={}, perm_is=identity, comm=comm
    )
    return fd.mesh.make_mesh_from_mesh_topology(topology, fd.mesh.DEFAULT_MESH_NAME)


def lives_on(given: Any, mesh: Mesh) -> bool:
    """Whether a UFL expression, or any of three, is written on this mesh's Firedrake mesh."""
    from ufl.domain import extract_domains

    parts = [given] if hasattr(given, "ufl_shape") else [part for part in given if hasattr(part, "ufl_shape")]
    return mesh in _bridges and any(domain is _bridges[mesh].mesh for p in parts for domain in extract_domains(p))


def check_order(name: str, values: np.ndarray, mesh: Mesh) -> None:
    """A user's own Firedrake mesh has an order of its own. An array must be in ours, and its roughness tells."""
    nodes = _bridges[mesh].nodes if mesh in _bridges else ()
    if not len(values) == len(nodes) == mesh.node_count:
        return
    ours = values[mesh.point_of_node] if len(values) == len(mesh.points) else values
    theirs = values[np.argsort(nodes)]
    cells = mesh.node_of_point[mesh.cells[:: 1 + len(mesh.cells) // 10**5]]
    if np.array_equal(ours, theirs):
        return
    neighbours = np.roll(cells, 1, axis=1)
    as_ours = np.square(ours[cells] - ours[neighbours]).sum()
    as_theirs = np.square(theirs[cells] - theirs[neighbours]).sum()
    advice = "An array is read in the order of Snapshot.m. For values in Firedrake's order, pass the Function itself."
    if as_theirs < 0.7 * as_ours:
        raise InputError(f"{name} seems to be in the order of the Firedrake mesh. {advice}")
    if as_theirs < 1.4 * as_ours:
        warn(f"The values of {name} do not tell which order they are in. {advice}")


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


def shape_of(domain: Any) -> tuple[str, list[int]]:
    """The name of a Firedrake mesh's cells, and their corners in VTK's order."""
    if domain.extruded or domain.ufl_cell().cellname not in _SHAPES:
        raise InputError("Extruded Firedrake meshes are not supported. Use fe_ll.box_mesh, or a mesh of plain cells.")
    return _SHAPES[domain.ufl_cell().cellname]


def corner_values(expression: Any, domain: Any, degree: int = 1) -> np.ndarray:
    """The values of UFL at the corners of each cell that this rank owns, or with degree 0 at its centre."""
    family = "DG" if domain.ufl_cell().is_simplex else "DQ"
    shape = expression.ufl_shape
    make = partial(fd.TensorFunctionSpace, shape=shape) if shape else fd.FunctionSpace
    broken = make(domain, family, degree, variant="equispaced")
    values = fd.Function(broken).interpolate(expression).dat.data_ro_with_halos.reshape(-1, *shape)
    return values[broken.cell_node_list[: domain.cell_set.size]]


def from_firedrake(domain: Any) -> Mesh:
    """The same mesh as simplices, numbered by position and so alike on any number of ranks."""
    shape, corner_order = shape_of(domain)
    vertices = fd.FunctionSpace(domain, "CG", 1)
    tags = _tags(domain, "Cell Sets")
    gathered = Ranks(domain.comm).gather_all(_owned_cells(domain, vertices, tags))
    numbers, corners, has_tag = (np.concatenate(parts) for parts in zip(*gathered, strict=True))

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
    points = flat[first][by_position]
    vertex_of_point = numbers.ravel()[first][by_position]
    cells = np.argsort(by_position)[point_of_corner.reshape(numbers.shape)][:, corner_order]
    order = np.lexsort(np.sort(cells, axis=1).T[::-1])

    regions = {str(tag): np.flatnonzero(has_tag[order, k]) for k, tag in enumerate(tags)}
    untagged = np.flatnonzero(~has_tag[order].any(axis=1))
    if len(untagged):
        regions = {"0": np.union1d(untagged, regions.pop("0", untagged)), **regions}
    block = Block(shape, cells[order], {tag: members for tag, members in regions.items() if len(members)})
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
    mesh = replace(mesh, facet_tags=facet_tags(domain, mesh))
    _bridges[mesh] = Bridge(domain, node_of_vertex[vertices.dof_dset.lgmap.indices[: vertices.dof_dset.size]])
    return mesh


def facet_tags(domain: Any, mesh: Mesh) -> dict[int, np.ndarray]:
    """The tagged facets of a Firedrake mesh, in the points of `mesh`.

    That is the mesh which is left when regions with Ms = 0 are taken out. Periodic and tensor cells have none.
    """
    if mesh.periods or not domain.ufl_cell().is_simplex:
        return {}
    plex = domain.topology_dm
    search = PointSearch(mesh.points)
    found = {}
    first, end = plex.getDepthStratum(0)
    places = plex.getCoordinatesLocal().array.reshape(-1, plex.getCoordinateDim())
    if plex.getCoordinatesLocalized() or len(places) != end - first:
        places = np.empty((0, 3))
    distance, point = search.query(np.pad(places, ((0, 0), (0, 3 - places.shape[1]))))
    is_usable = len(places) == end - first and (distance <= 1e-9 * mesh.extent).all()  # not if it has been moved
    for tag in _tags(domain, "Face Sets"):
        members = plex.getStratumIS("Face Sets", tag).indices if plex.getStratumSize("Face Sets", tag) else ()
        closures = [plex.getTransitiveClosure(member)[0] for member in members if is_usable]
        rows = [point[c[(c >= first) & (c < end)] - first] for c in closures]
        local = np.array([row for row in rows if len(row) == mesh.dimension], dtype=int).reshape(-1, mesh.dimension)
        found[tag] = np.concatenate(Ranks(domain.comm).gather_all(local))
    return found


def _tags(domain: Any, label: str) -> list[int]:
    plex = domain.topology_dm
    local = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
    return sorted({tag for part in Ranks(domain.comm).gather_all(local) for tag in part})


def _owned_cells(domain: Any, vertices: Any, tags: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The global vertex numbers, the corners and which of the tags it has, for each cell that this rank owns."""
    count = domain.cell_set.size
    corners = corner_values(fd.SpatialCoordinate(domain), domain)
    has_tag = np.zeros((domain.cell_set.total_size, len(tags)), dtype=bool)
    for k, tag in enumerate(tags):
        has_tag[domain.cell_subset(tag).indices, k] = True
    return vertices.dof_dset.lgmap.indices[vertices.cell_node_list[:count]], corners, has_tag[:count]
