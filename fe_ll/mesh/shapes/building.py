"""From shapes to a mesh: Gmsh's cells, stacked into layers, with their regions and their periodic partners."""

import io
import json
import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, warn
from fe_ll.base.parallel import world
from fe_ll.mesh import geometry, split, topology
from fe_ll.mesh.clean import place_of_contact
from fe_ll.mesh.conditions import Conditions, check_conditions, with_regions
from fe_ll.mesh.finer import refinable
from fe_ll.mesh.formats import gmsh_process
from fe_ll.mesh.locate import Locator, PointSearch
from fe_ll.mesh.mesh import MAX_POINTS, Mesh, compact
from fe_ll.mesh.shapes import worker
from fe_ll.mesh.shapes.design import SLIVER, Design, sliver
from fe_ll.mesh.shapes.shape import Shape, name_of
from fe_ll.mesh.sharing import shared

_ON_A_FACE = 1e-6  # of the size of the cells
_TOO_MANY_NODES = (
    f"the sizes would give more than the limit of {MAX_POINTS:,} nodes. They are in mesh units, as the sides are."
)


class _Cells(NamedTuple):
    """Simplices, each with a label. Some points may be unused."""

    points: np.ndarray
    cells: np.ndarray
    labels: np.ndarray


def shape_mesh(
    shapes: Shape | Mapping[str, Any] | Sequence[Shape | Mapping[str, Any]],
    size: float,
    *,
    lower: Sequence[float] | None = None,
    upper: Sequence[float] | None = None,
    periodic: Sequence[str] = (),
    regions: Conditions | None = None,
) -> Mesh:
    """A film or a solid that is built from shapes. Each is added to the body, or cut from it, in their order.

    Args:
        shapes: Each a `Shape`, or a dict of its keys.
        size: The length of an edge. A layer that is thinner has one flat cell across it.
        lower: The lowest corner of a cell that clips the shapes.
        upper: Its highest corner.
        periodic: The axes along which that cell repeats, such as ["x", "y"]. A shape that crosses a border wraps round.
        regions: Further regions by condition, such as {"hard": "x > 40"}. A condition may be a function.
    """
    check_conditions(regions)
    return mesh_of(Design(shapes, size, lower, upper, periodic), regions)


def mesh_of(design: Design, regions: Conditions | None = None) -> Mesh:
    """The mesh of a design. Under MPI, one rank makes it."""
    mesh = with_regions(shared(lambda: _built(design), world()), regions)
    return refinable(mesh, lambda: mesh_of(design.finer(), regions))


def _built(design: Design) -> Mesh:
    meshed, contents = _by_gmsh(design)
    _put_on_the_cell(meshed.points, design)
    if meshed.cells.shape[1] == 3:
        _check_triangles(meshed, contents, design)
    if design.is_layered:
        meshed, names = _stacked(meshed, contents, design)
    else:
        names = [fill[0] for (fill,) in contents]

    is_used, cells = compact(meshed.cells, len(meshed.points))
    points = meshed.points[is_used]
    name_of_cell = np.array([name or "0" for name in names])[meshed.labels]
    in_order = dict.fromkeys([*(str(shape.region) for shape in design.shapes if shape.region is not None), "0"])
    members = {name: np.flatnonzero(name_of_cell == name) for name in in_order}
    mesh = Mesh(points, cells, np.arange(len(points), dtype=np.int32), {k: v for k, v in members.items() if len(v)})
    gap = place_of_contact(mesh, within=SLIVER * min(map(design.size_in, design.shapes)))
    if gap is not None:
        raise _sliver_at(gap, design)
    return _with_partners(mesh, design)


def _by_gmsh(design: Design) -> tuple[_Cells, list[Any]]:
    """The plan of a film or a stack, or the cells of any other solid. Each label is the number of a content."""
    task = json.dumps(design.task()).encode()
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "shapes.json"
        source.write_bytes(task)
        result = np.load(io.BytesIO(gmsh_process.mesh_file(source, inputs=[task], worker=Path(worker.__file__))))
    facts = json.loads(str(result["facts"]))
    match facts.get("fault"):
        case "empty" if facts["shape"] is None:
            raise InputError(f"{name_of([0])}: it lies outside lower and upper, and the body is empty.")
        case "empty":
            raise InputError(f"{name_of([facts['shape']])}: it cuts away all that is left, so the body is empty.")
        case "sliver":
            raise _sliver_at(design.scale * np.array(facts["place"]), design)
        case "size":
            raise InputError(_TOO_MANY_NODES)
    for number in facts["idle"]:
        warn(f"{name_of([number])} changes nothing: the body would be the same without it.")
    return _Cells(design.scale * result["points"], result["cells"], result["labels"]), facts["contents"]


def _sliver_at(place: np.ndarray, design: Design) -> InputError:
    """The refusal of a sliver, which names the shapes whose rims pass there."""
    distances = []
    for number in range(len(design.shapes)):
        outlines = design.outlines_of(number, 3 if design.heights else 2)
        distances.append(min(worker.distance_to_rim(outline, (place / design.scale).tolist()) for outline in outlines))
    numbers = np.flatnonzero(np.array(distances) <= min(distances) + 0.05)
    shown = place if design.heights and not design.is_layered else place[:2]
    return sliver(numbers.tolist(), f"near [{', '.join(f'{entry:.6g}' for entry in shown)}]")


def _put_on_the_cell(points: np.ndarray, design: Design) -> None:
    """Take the round-off out of the coordinates of the points on the cell's faces."""
    if design.cell is None:
        return
    for axis, levels in enumerate(design.cell.T[: 2 if design.is_layered else 3]):
        for level in levels:
            points[np.abs(points[:, axis] - level) < _ON_A_FACE * design.scale, axis] = level


def _check_triangles(plan: _Cells, contents: list[Any], design: Design) -> None:
    """Refuse a sliver that is part of a sound piece, such as a thin wall beside a hole."""
    corners = plan.points[plan.cells]
    heights = 2 * geometry.measures(corners) / geometry.longest_edges(corners)
    sizes = np.minimum([design.scale * worker.size_of(content) for content in contents], design.extent)
    shares = heights / sizes[plan.labels]
    if shares.min() < SLIVER:
        raise _sliver_at(corners[shares.argmin()].mean(axis=0), design)


def _stacked(plan: _Cells, contents: list[Any], design: Design) -> tuple[_Cells, list[str | None]]:
    """The tetrahedra of a stack of layers over a plan, and the region of each label."""
    # A prism is cut by the order of its points. With them in order of place, opposite periodic faces are cut alike.
    order = np.lexsort(plan.points.T[1::-1])
    triangles = np.argsort(order).astype(np.int32)[plan.cells]
    count = len(order)

    heights = [design.levels[0]]
    prisms = []
    labels = []
    names: list[str | None] = []
    for layer, top in enumerate(design.levels[1:]):
        fills = [content[layer] for content in contents]
        size = design.refinement * min((design.scale * fill[1] for fill in fills if fill), default=math.inf)
        slices = design.refinement * max(1, math.ceil((top - heights[-1]) / size - 1e-9))
        if count * (len(heights) + slices) > MAX_POINTS:
            raise InputError(_TOO_MANY_NODES)
        is_filled = np.array([fill is not None for fill in fills])[plan.labels]
        for z in np.linspace(heights[-1], top, slices + 1)[1:]:
            below = triangles[is_filled] + count * (len(heights) - 1)
            prisms.append(np.hstack([below, below + count]))
            labels.append(len(names) + plan.labels[is_filled])
            heights.append(z)
        names += [fill and fill[0] for fill in fills]

    points = np.tile(plan.points[order], (len(heights), 1))
    points[:, 2] = np.repeat(heights, count)
    cells, parents = split.to_simplices("wedge", np.concatenate(prisms), points)
    return _Cells(points, cells, np.concatenate(labels)[parents]), names


def _with_partners(mesh: Mesh, design: Design) -> Mesh:
    """The mesh with its periods. A body need not reach the faces of its cell, as in a lattice of dots."""
    if not design.periodic or design.cell is None:
        return mesh
    pairs = [np.empty((0, 2), dtype=int)]
    periods = []
    for axis in design.periodic:
        low, high = design.cell[:, axis]
        period = (high - low) * np.eye(3)[axis]
        periods.append(tuple(period.tolist()))
        first, last = (np.flatnonzero(mesh.points[:, axis] == level) for level in (low, high))
        if len(first) and len(last):
            search = PointSearch(mesh.points[last])
            distances, nearest = search.query(mesh.points[first] + period, within=_ON_A_FACE * design.scale)
            is_found = np.isfinite(distances)
            pairs.append(np.column_stack([first[is_found], last[nearest[is_found]]]))
            _check_meet_nothing(mesh, mesh.points[first[~is_found]] + period, design)
    return mesh.changed(
        node_of_point=topology.components(np.concatenate(pairs), len(mesh.points)), periods=tuple(periods)
    )


def _check_meet_nothing(mesh: Mesh, places: np.ndarray, design: Design) -> None:
    """A node on a periodic face may lack a partner only if the body does not reach the opposite face there."""
    if not len(places):
        return
    distances = Locator(mesh.points, mesh.cells).locate(places)[2]
    if distances.min() < _ON_A_FACE * design.scale:
        raise InputError(
            f"Gmsh has not meshed the opposite faces of the cell alike, near {places[distances.argmin()].tolist()}. "
            "Move the cell, so that its faces cut the shapes elsewhere."
        )
