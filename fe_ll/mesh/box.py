"""Regular meshes of an interval, a rectangle or a brick."""

import math
from collections.abc import Sequence

import numpy as np

from fe_ll.errors import InputError, check_count, check_list, check_vector
from fe_ll.mesh import split
from fe_ll.mesh.conditions import Conditions, with_regions
from fe_ll.mesh.mesh import AXES, MAX_POINTS, Mesh, compact
from fe_ll.mesh.periodic import check_axes

_CELL_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def check_box(
    lower: Sequence[float], upper: Sequence[float], cells: Sequence[int]
) -> tuple[tuple[float, ...], tuple[float, ...], tuple[int, ...]]:
    low = check_vector("lower", lower, None)
    if not 1 <= len(low) <= 3:
        raise InputError(f"lower must have 1, 2 or 3 entries, not {len(low)}.")
    high = check_vector("upper", upper, len(low))
    counts = tuple(check_count("each entry of cells", n, MAX_POINTS) for n in check_list("cells", cells, len(low)))
    if any(b - a <= 1e-12 * n * max(abs(a), abs(b)) for a, b, n in zip(low, high, counts, strict=True)):
        raise InputError(f"upper = {list(high)} must exceed lower = {list(low)} in every direction.")
    if math.prod(n + 1 for n in counts) > MAX_POINTS:
        raise InputError(f"cells = {list(counts)} gives more than the limit of {MAX_POINTS:,} nodes.")
    return low, high, counts


def box_mesh(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    periodic: Sequence[str] = (),
    *,
    regions: Conditions | None = None,
) -> Mesh:
    """A box from `lower` to `upper`. Each of its `cells` is an interval, two triangles or six tetrahedra."""
    low, high, counts = check_box(lower, upper, cells)
    d = len(counts)
    axes = check_axes(periodic, d)
    shape = tuple(n + 1 for n in counts)
    points = np.zeros((*shape, 3))
    lines = [np.linspace(a, b, n) for a, b, n in zip(low, high, shape, strict=True)]
    points[..., :d] = np.stack(np.meshgrid(*lines, indexing="ij", copy=False), axis=-1)
    points = points.reshape(-1, 3)

    number = np.arange(len(points), dtype=np.int32).reshape(shape)
    simplices, _ = split.to_simplices(("line", "quad", "hexahedron")[d - 1], _grid_cells(number), points)
    sides = [
        np.array(number.take(end, axis)) for axis in range(d) for end in (0, -1)
    ]  # tagged as Firedrake's own boxes are
    facets = {tag: split.as_facets(_grid_cells(side)) for tag, side in enumerate(sides, 1)}

    for axis in axes:
        along = np.moveaxis(number, axis, 0)
        along[-1] = along[0]
    periods = tuple(tuple(high[axis] - low[axis] if k == axis else 0.0 for k in range(len(AXES))) for axis in axes)
    nodes = compact(number.ravel(), len(points))[1]
    whole = {"0": np.arange(len(simplices), dtype=np.int32)}
    return with_regions(Mesh(points, simplices, nodes, whole, periods=periods, _facet_tags=facets), regions)


def _grid_cells(number: np.ndarray) -> np.ndarray:
    """The corners of each cell of a grid of points."""
    windows = [tuple(slice(c, c + n - 1) for c, n in zip(at, number.shape, strict=False)) for at in _CELL_CORNERS]
    return np.stack([np.ravel(number[window]) for window in windows[: 2**number.ndim]], axis=1)
