"""Regular meshes of an interval, a rectangle or a brick."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_count, check_list, check_vector
from fe_ll.mesh import split
from fe_ll.mesh.conditions import Conditions, with_regions
from fe_ll.mesh.deferred import Deferred
from fe_ll.mesh.finer import refinable
from fe_ll.mesh.mesh import AXES, MAX_POINTS, Mesh, compact
from fe_ll.mesh.periodic import check_axes

_CELL_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def check_box(
    lower: Sequence[float], upper: Sequence[float], cells: Sequence[int]
) -> tuple[tuple[float, ...], tuple[float, ...], tuple[int, ...]]:
    """Check a box's corners and its counts of cells, and return them as tuples."""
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
    """A regular mesh of an interval, a rectangle or a brick. Its sides have the tags 1 to 6, as in Firedrake.

    Args:
        lower: The lowest corner. It has one, two or three numbers.
        upper: The highest corner.
        cells: The count along each axis. Each is an interval, two triangles or six tetrahedra.
        periodic: The periodic axes, such as ["x", "y"].
        regions: Regions by condition, such as {"hard": "x > 40"}. A condition may be a function.
    """
    low, high, counts = check_box(lower, upper, cells)
    d = len(counts)
    axes = check_axes(periodic, d)
    shape = tuple(n + 1 for n in counts)
    points = _points(low, high, shape)
    simplices = _simplices(shape)
    number = np.arange(len(points), dtype=np.int32).reshape(shape)
    sides = [
        np.array(number.take(end, axis)) for axis in range(d) for end in (0, -1)
    ]  # tagged as Firedrake's own boxes are
    facets = {tag: split.as_facets(_grid_cells(side)) for tag, side in enumerate(sides, 1)}

    for axis in axes:
        along = np.moveaxis(number, axis, 0)
        along[-1] = along[0]
    translations = np.zeros((len(AXES), len(AXES)))
    for axis in axes:
        translations[axis, axis] = high[axis] - low[axis]
    periods = tuple(tuple(translations[axis].tolist()) for axis in axes)
    nodes = compact(number.ravel(), len(points))[1]
    whole: Any = {"0": Deferred((len(simplices),), np.int32, np.arange)}
    mesh = with_regions(Mesh(points, simplices, nodes, whole, periods=periods, facet_tags=facets), regions)
    return refinable(mesh, partial(box_mesh, low, high, [2 * n for n in counts], periodic, regions=regions))


def _points(low: Sequence[float], high: Sequence[float], shape: tuple[int, ...]) -> Any:
    lines = [np.linspace(a, b, n) for a, b, n in zip(low, high, shape, strict=True)]

    def read(start: int, stop: int) -> np.ndarray:
        points = np.zeros((stop - start, 3))
        for axis, index in enumerate(np.unravel_index(np.arange(start, stop), shape)):
            points[:, axis] = lines[axis][index]
        return points

    return Deferred((math.prod(shape), 3), float, read)


def _simplices(shape: tuple[int, ...]) -> Any:
    """The simplices of a regular grid. Each cell of the grid is cut as the first one is."""
    d = len(shape)
    counts = tuple(n - 1 for n in shape)
    corners = np.array(_CELL_CORNERS[: 2**d])
    numbers = np.ravel_multi_index(tuple(corners.T[:d]), shape)
    order = np.argsort(numbers)  # the cuts follow the order of the points' numbers
    first, _ = split.to_simplices(("line", "quad", "hexahedron")[d - 1], order.argsort()[None], corners[order])
    offsets = numbers[order][first].astype(np.int32)
    each = len(first)

    def read(start: int, stop: int) -> np.ndarray:
        lowest = np.ravel_multi_index(np.unravel_index(np.arange(start // each, -(-stop // each)), counts), shape)
        return (lowest.astype(np.int32)[:, None, None] + offsets).reshape(-1, d + 1)[start % each :][: stop - start]

    return Deferred((each * math.prod(counts), d + 1), np.int32, read)


def _grid_cells(number: np.ndarray) -> np.ndarray:
    """The corners of each cell of a grid of points."""
    windows = []
    for corner in _CELL_CORNERS:
        slices = [slice(offset, offset + size - 1) for offset, size in zip(corner, number.shape, strict=False)]
        windows.append(tuple(slices))
    return np.stack([np.ravel(number[window]) for window in windows[: 2**number.ndim]], axis=1)
