"""A user's Functions, Constants and UFL, as values on the cells and nodes of fe_ll's mesh.

They may live on any Firedrake mesh that covers it. Cells are matched by their centres.
"""

import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import ufl

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.fem.bridge import corner_values, shape_of
from fe_ll.fem.runtime import fd
from fe_ll.mesh import geometry, split
from fe_ll.mesh.locate import Locator
from fe_ll.mesh.mesh import Mesh


class _Match(NamedTuple):
    """A Firedrake mesh as separate simplices, and the one that holds each cell of ours."""

    locator: Locator
    parents: np.ndarray  # the Firedrake cell of each simplex
    holders: np.ndarray
    is_same: bool  # whether our cells are its cells, or their parts


_matches: WeakKeyDictionary[Mesh, dict[tuple[int, ...], _Match]] = WeakKeyDictionary()


def as_expression(name: str, given: Any, shapes: list[tuple[int, ...]]) -> Any:
    try:
        expression = given if hasattr(given, "ufl_shape") else ufl.as_tensor(list(given))
    except ValueError:
        raise InputError(f"Beside UFL, each entry of {name} must be a number or UFL.") from None
    if expression.ufl_shape not in shapes:
        raise InputError(f"{name} must have the shape {shapes[0]}, not {expression.ufl_shape}.")
    return expression


def version_of(expression: Any) -> list[int]:
    """Numbers that change when a Constant in it does, or this rank's part of a Function."""
    terminals = ufl.corealg.traversal.traverse_unique_terminals(expression)
    arrays = [terminal.dat.data_ro for terminal in terminals if hasattr(terminal, "dat")]
    return [zlib.crc32(np.ascontiguousarray(part).data) for array in arrays for part in _parts(array)]


def _parts(data: Any) -> tuple[np.ndarray, ...]:
    return data if isinstance(data, tuple) else (data,)  # a mixed Function has several


def domain_of(name: str, expression: Any) -> Any:
    """The one mesh that it lives on, or None."""
    domains = ufl.domain.extract_domains(expression)
    if len(domains) > 1:
        raise InputError(f"{name} mixes Functions or coordinates of several meshes. Interpolate them onto one.")
    return domains[0] if domains else None


def uniform_value(expression: Any) -> np.ndarray:
    """Of an expression that lives on no mesh."""
    plain = ufl.algorithms.apply_algebra_lowering.apply_algebra_lowering(expression)
    values = [plain((0.0,), component=index) for index in np.ndindex(expression.ufl_shape)]
    return np.array(values, dtype=float).reshape(expression.ufl_shape)


def on_cells(name: str, expression: Any, mesh: Mesh) -> np.ndarray:
    """The value at the centre of each cell."""
    domain = domain_of(name, expression)
    if domain is None:
        return np.broadcast_to(uniform_value(expression), (len(mesh.cells), *expression.ufl_shape))
    match = _match(name, domain, mesh)
    if match.is_same:
        return _gathered(expression, domain, 0)[match.parents[match.holders], 0]
    return on_corners(name, expression, mesh).mean(axis=1)


def on_corners(name: str, expression: Any, mesh: Mesh) -> np.ndarray:
    """The value at each corner of each cell, as seen from inside that cell."""
    domain = domain_of(name, expression)
    match = _match(name, domain, mesh)
    values = _gathered(expression, domain, 1)
    flat = values.reshape(-1, int(np.prod(expression.ufl_shape)))
    result = [np.einsum("tc,tck->tk", weights, flat[sources]) for sources, weights in _interpolations(match, mesh)]
    return np.stack(result, axis=1).reshape(*mesh.cells.shape, *expression.ufl_shape)


def _interpolations(match: _Match, mesh: Mesh) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each corner of our cells in turn: the corners of the Firedrake cell round it, and their weights."""
    for corner in mesh.cells.T:
        targets = mesh.points[corner]
        cells, weights = (match.holders, None) if match.is_same else match.locator.locate(targets)[:2]
        yield match.locator.cells[cells], match.locator.project(targets, cells)[0] if weights is None else weights


def by_unknowns(name: str, expression: Any, function: Any, by_corners: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The transpose of `on_corners`: from a derivative by its values, to one by this rank's data of a Function."""
    domain = domain_of(name, expression)
    if not domain.ufl_cell().is_simplex:
        raise InputError(f"{name} must live on a mesh of simplices for a gradient by it.")
    match = _match(name, domain, mesh)
    corners = mesh.dimension + 1
    gathered = np.zeros((len(match.locator.points), by_corners.shape[2]))
    for corner, (sources, weights) in enumerate(_interpolations(match, mesh)):
        np.add.at(gathered, sources, weights[:, :, None] * by_corners[:, corner, None])

    shape = expression.ufl_shape
    make = partial(fd.TensorFunctionSpace, shape=shape) if shape else fd.FunctionSpace
    loads = fd.Function(make(domain, "DG", 1, variant="equispaced"))
    ranks = Ranks(domain.comm)
    count = domain.cell_set.size
    first = sum(ranks.gather_all(count)[: ranks.rank])
    data = loads.dat.data_with_halos
    own = gathered.reshape(-1, corners, *data.shape[1:])[first : first + count]
    data[loads.function_space().cell_node_list[:count]] = own
    # Over the measure of a corner, the vertex rule is a plain sum over the corners.
    total = fd.inner(loads, expression) * corners / fd.CellVolume(domain) * fd.dx(domain, scheme="KMV", degree=1)
    return np.array(fd.assemble(fd.derivative(total, function)).dat.data_ro)


def on_nodes(name: str, expression: Any, mesh: Mesh, reads_edges: bool) -> np.ndarray:
    """The value of a vector at each node. Where it jumps, that is the mean over the cells round the node."""
    if domain_of(name, expression) is None:
        return np.broadcast_to(uniform_value(expression), (mesh.node_count, 3))
    if reads_edges:
        expression = _seen_from_inside(expression, domain_of(name, expression))
    nodes = mesh.node_of_point[mesh.cells].ravel()
    weights = mesh.cell_measures.repeat(mesh.dimension + 1)
    columns = on_corners(name, expression, mesh).reshape(-1, 3).T
    return np.stack([np.bincount(nodes, weights * c) for c in columns], axis=1) / np.bincount(nodes, weights)[:, None]


def _seen_from_inside(expression: Any, domain: Any) -> Any:
    """Where the edge of a conditional lies on nodes, each cell then has its own side's value at its corners."""
    conditionals = ufl.algorithms.extract_type(expression, ufl.classes.Conditional)
    if not conditionals or not domain.ufl_cell().is_simplex:
        return expression
    x = fd.SpatialCoordinate(domain)
    centres = fd.Function(fd.VectorFunctionSpace(domain, "DG", 0)).interpolate(x)
    # A hair is enough for an edge that lies on nodes, and leaves a function with a kink as it is.
    return ufl.replace(expression, {x: x + 1e-9 * (centres - x)})


def _gathered(expression: Any, domain: Any, degree: int) -> np.ndarray:
    return np.concatenate(Ranks(domain.comm).gather_all(corner_values(expression, domain, degree)))


def _match(name: str, domain: Any, mesh: Mesh) -> _Match:
    """Which cell of a user's Firedrake mesh holds each cell of ours. It is found once, and again if the mesh moves."""
    known = _matches.setdefault(mesh, {})
    key = (domain.ufl_id(), *Ranks(domain.comm).gather_all(version_of(domain.coordinates)[0]))  # a mesh can be moved
    if key not in known:
        shape, order = shape_of(domain)
        corners = _gathered(fd.SpatialCoordinate(domain), domain, 1)
        points = np.pad(corners.reshape(-1, corners.shape[-1]), ((0, 0), (0, 3 - corners.shape[-1])))
        cells = np.arange(len(points)).reshape(len(corners), -1)[:, order]
        simplices, parents = split.to_simplices(shape, cells, points)
        locator = Locator(points, simplices)
        centres = mesh.centres()
        holders, _, distance = locator.locate(centres)
        if simplices.shape[1] != mesh.dimension + 1 or (distance > locator.cell_size(centres) / 2).any():
            raise InputError(f"{name} lives on a Firedrake mesh that does not cover this one. Check their units.")
        own_corners = points.reshape(len(cells), -1, 3)[parents[holders]]
        gaps = []
        for corner in mesh.cells.T:
            to_corners = geometry.length(own_corners - mesh.points[corner][:, None])
            gaps.append(to_corners.min(axis=1).max())
        known[key] = _Match(locator, parents, holders, max(gaps) <= 1e-9 * mesh.extent)
    return known[key]
