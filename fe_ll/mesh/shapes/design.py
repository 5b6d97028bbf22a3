"""A list of shapes as a whole: whether it is a film or a solid, its layers, and its copies round a periodic cell.

A solid of flat shapes that are drawn out is a stack of layers. Gmsh meshes only its plan, which has the outlines of
all layers, and each layer is made of prisms over that. A solid with an ellipsoid is meshed as a whole.
"""

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_number, check_vector
from fe_ll.mesh.mesh import AXES, MAX_POINTS
from fe_ll.mesh.periodic import check_axes
from fe_ll.mesh.shapes.shape import Shape, corners_of, heights_of, name_of, shapes_of, width_of

SLIVER = 1e-3  # of the size of the cells. What is thinner is a slip, such as two faces that were meant to touch
SAME = 1e-9  # of the body's extent: places that only round-off tells apart
_EDGES_ROUND_AN_ELLIPSE = 16  # at the least, which leaves out under 3 % of its area
_FURTHEST_COPY = 3  # periods


def sliver(numbers: Sequence[int], place: str) -> InputError:
    return InputError(
        f"{name_of(numbers)}: there is a sliver {place}, which is far thinner than the cells. If faces are to meet, "
        "give them the same coordinates. If it is meant, give the shape a smaller size of its own."
    )


class Design:
    """Checked shapes with their size and their cell. To make it needs no Gmsh."""

    def __init__(self, shapes: Any, size: Any, lower: Any, upper: Any, periodic: Sequence[str]) -> None:
        self.shapes: list[Shape] = shapes_of(shapes)
        self.size = check_number("size", size, above=0)
        self.refinement = 1  # every size is divided by this, and every count of layers is multiplied
        self.cell = _checked_cell(lower, upper)
        self.periodic = self._checked_axes(periodic)
        if self.shapes[0].cut:
            raise InputError(f"{name_of([0])}: it is a cut, and the body is still empty. Add a shape before it.")
        self.heights = self._heights()  # of each shape, if the body is a solid
        self.is_layered = bool(self.heights) and all(shape.kind != "ellipsoid" for shape in self.shapes)
        self.extent = self._extent()
        self._check_widths()
        # The z of the planes between the layers, and the shapes that take part in each layer.
        self.levels = self._levels() if self.is_layered else np.empty(0)
        self.layers = [self._shapes_at((bottom + top) / 2) for bottom, top in itertools.pairwise(self.levels)]

    def finer(self) -> "Design":
        """The same shapes with edges of half the length."""
        other = copy.copy(self)
        other.refinement = 2 * self.refinement
        return other

    def size_in(self, shape: Shape) -> float:
        """The size of a shape's cells, against which a sliver is told. No cell is larger than the body."""
        return min(shape.size or self.size, self.extent)

    def _checked_axes(self, periodic: Sequence[str]) -> list[int]:
        axes = check_axes(periodic)
        if axes and self.cell is None:
            raise InputError("periodic needs lower and upper, which are the corners of the cell that is repeated.")
        if axes and self.cell is not None and axes[-1] >= self.cell.shape[1]:
            raise InputError("periodic in z needs lower and upper with three entries each.")
        return axes

    def _heights(self) -> list[tuple[float, float]]:
        """A flat shape in a solid reaches through all of it, if it is a cut or if the cell has a height."""
        own = [heights_of(shape) for shape in self.shapes]
        of_solids = [heights for heights in own if heights]
        if self.cell is not None and self.cell.shape[1] == 3:
            return [heights or (self.cell[0, 2], self.cell[1, 2]) for heights in own]
        if not of_solids:
            return []
        for number, shape in enumerate(self.shapes):
            if own[number] is None and not shape.cut:
                raise InputError(f"{name_of([number])}: it is flat, and other shapes are solids. Give it z too.")
        return [heights or (float(np.min(of_solids)), float(np.max(of_solids))) for heights in own]

    def _extent(self) -> float:
        """The longest side of the box round the body."""
        added = [number for number, shape in enumerate(self.shapes) if not shape.cut]
        sides = np.ptp(np.concatenate([corners_of(self.shapes[number]) for number in added]), axis=0).tolist()
        if self.heights:
            sides.append(float(np.ptp([self.heights[number] for number in added])))
        if self.cell is not None:
            for axis, side in enumerate(np.ptp(self.cell, axis=0)):
                sides[axis] = min(sides[axis], side)
        return max(sides)

    def _check_widths(self) -> None:
        for number, shape in enumerate(self.shapes):
            width = width_of(shape)
            if self.heights:
                width = min(width, float(np.ptp(self.heights[number])))
            if width < SLIVER * self.size_in(shape):
                raise sliver([number], f"{width:.3g} wide")

    def _copies_along(self, axis: int, low: float, high: float) -> list[float]:
        """The shifts by whole periods with which a span along an axis meets the cell."""
        if axis not in self.periodic or self.cell is None:
            return [0.0]
        start, end = self.cell[:, axis]
        period = end - start
        first = math.ceil((start - high) / period - 1e-9)
        last = math.floor((end - low) / period + 1e-9)
        middle = (first + last) // 2
        return [period * k for k in range(max(first, middle - _FURTHEST_COPY), min(last, middle + _FURTHEST_COPY) + 1)]

    def _spans_of(self, number: int) -> list[tuple[float, float]]:
        """The bottom and the top of a shape, and of its copies along z."""
        bottom, top = self.heights[number]
        return [(bottom + shift, top + shift) for shift in self._copies_along(2, bottom, top)]

    def _shapes_at(self, z: float) -> list[int]:
        numbers = range(len(self.shapes))
        return [number for number in numbers if any(bottom < z < top for bottom, top in self._spans_of(number))]

    def _levels(self) -> np.ndarray:
        """The heights at which any shape starts or ends, within the body."""
        faces = [(z, number) for number in range(len(self.shapes)) for span in self._spans_of(number) for z in span]
        if self.cell is not None and self.cell.shape[1] == 3:
            lowest, highest = self.cell[:, 2]
        else:
            added = [z for z, number in faces if not self.shapes[number].cut]
            lowest, highest = min(added), max(added)
        rounding = SAME * max(highest - lowest, abs(lowest), abs(highest))
        levels = [lowest]
        for z in sorted(z for z, _ in faces if lowest + rounding < z < highest - rounding):
            if z > levels[-1] + rounding:
                levels.append(z)
        levels.append(highest)

        for bottom, top in itertools.pairwise(levels):
            numbers = sorted({number for z, number in faces if bottom - rounding <= z <= top + rounding})
            if numbers and top - bottom < SLIVER * min(self.size_in(self.shapes[number]) for number in numbers):
                raise sliver(numbers, f"between z = {bottom:.12g} and {top:.12g}")
        return np.array(levels)

    @property
    def scale(self) -> float:
        """The length that Gmsh takes for 1, as its tolerances are absolute. A power of two keeps every digit."""
        return 2.0 ** math.floor(math.log2(min(self.size, self.extent)))

    def task(self) -> dict[str, Any]:
        """All that `worker.py` needs, with lengths over `scale`."""
        scale = self.scale
        dimension = 3 if self.heights and not self.is_layered else 2
        size_scale = scale * self.refinement
        shapes = []
        for shape in self.shapes:
            region = None if shape.region is None else str(shape.region)
            shapes.append({"cut": shape.cut, "region": region, "size": shape.size and shape.size / size_scale})
        largest = max(shape.size or self.size for shape in self.shapes)
        fewest_levels = 1 + float(np.ptp(self.levels)) / largest if self.is_layered else 1
        return {
            "dimension": dimension,
            "size": self.size / size_scale,
            "extent": self.extent / scale,
            "most_nodes": MAX_POINTS / fewest_levels,
            "shapes": shapes,
            "layers": self.layers or [list(range(len(shapes)))],
            "outlines": [outline for number in range(len(shapes)) for outline in self.outlines_of(number, dimension)],
            "cell": None if self.cell is None else (self._box(dimension) / scale).tolist(),
            "periodic": [axis for axis in self.periodic if axis < dimension],
        }

    def _box(self, dimension: int) -> np.ndarray:
        """The cell with so many axes. One that was given no height is higher than the body."""
        assert self.cell is not None
        if self.cell.shape[1] >= dimension:
            return self.cell[:, :dimension]
        return np.column_stack([self.cell, [np.min(self.heights) - self.extent, np.max(self.heights) + self.extent]])

    def outlines_of(self, number: int, dimension: int) -> list[dict[str, Any]]:
        """A shape and its copies round the cell, as Gmsh draws them. A round one is given by its rectangle."""
        shape = self.shapes[number]
        corners = corners_of(shape)
        rim_size = (shape.size if shape.cut else None) or math.inf
        if shape.sides and shape.kind != "rectangle":
            rim_size = min(rim_size, math.pi * float(np.mean(shape.sides)) / _EDGES_ROUND_AN_ELLIPSE)
        shifts = [self._copies_along(axis, corners[:, axis].min(), corners[:, axis].max()) for axis in (0, 1)]
        spans = self._spans_of(number) if dimension == 3 else [(0.0, 0.0)]
        outlines = []
        for x, y, span in itertools.product(shifts[0], shifts[1], spans):
            outline = {
                "shape": number,
                "kind": "polygon" if shape.kind == "rectangle" else shape.kind,
                "corners": ((corners + (x, y)) / self.scale).tolist(),
                "z": [z / self.scale for z in span],
                "rim_size": rim_size / (self.scale * self.refinement),
            }
            outlines.append(outline)
        return outlines


def _checked_cell(lower: Any, upper: Any) -> np.ndarray | None:
    """The lowest and the highest corner, a row each."""
    if lower is None and upper is None:
        return None
    if lower is None or upper is None:
        raise InputError("lower and upper go together. They are the corners of the cell that clips the shapes.")
    low = check_vector("lower", lower, None)
    if len(low) not in (2, 3):
        raise InputError(f"with shapes, lower must have 2 or 3 entries, not {len(low)}.")
    cell = np.array([low, check_vector("upper", upper, len(low))])
    for axis, (start, end) in zip(AXES, cell.T, strict=False):
        if end <= start:
            raise InputError(f"upper must exceed lower in every direction, and along {axis} it does not.")
    return cell
