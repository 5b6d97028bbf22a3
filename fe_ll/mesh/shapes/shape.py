"""One shape as a user gives it, and what can be told wrong with it before any mesh is made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_choice, check_keys, check_list, check_vector, store_number, within

KINDS = ("rectangle", "ellipse", "polygon", "ellipsoid")
_MOST_CORNERS = 5000


@dataclass(frozen=True)
class Shape:
    """A shape that `shape_mesh` adds to a body, or cuts from it. Lengths are in mesh units.

    It is drawn round the origin, turned by `angle`, and then moved to `centre`.

    Args:
        kind: "rectangle", "ellipse", "polygon" or "ellipsoid".
        sides: The full lengths along x and y, and for an ellipsoid along z too.
        points: The corners of a polygon in their order, each as x and y.
        centre: x and y, and for an ellipsoid z too.
        angle: In degrees, anticlockwise about z.
        z: The bottom and the top, which draw a flat shape out into a solid. A cut without them goes right through.
        cut: Whether it is cut from what the earlier shapes have made.
        region: The name of a region that holds its cells. Where two overlap, the later shape's holds them.
        size: The length of the edges within it, or along the rim of a cut.
    """

    kind: str
    sides: Sequence[float] | None = None
    points: Sequence[Sequence[float]] | None = None
    centre: Sequence[float] = (0.0, 0.0)
    angle: float = 0.0
    z: Sequence[float] | None = None
    cut: bool = False
    region: str | int | None = None
    size: float | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, KINDS)
        if self.kind == "polygon":
            self._check_polygon()
        else:
            self._check_sides()
        self._check_place()
        if not isinstance(self.cut, bool):
            raise InputError(f"cut must be true or false, not {self.cut!r}.")
        if isinstance(self.region, bool) or not isinstance(self.region, str | int | None) or self.region == "":
            raise InputError(f"region must be a name in quotes, not {self.region!r}.")
        if self.cut and self.region is not None:
            raise InputError("a cut has no cells, so it is no region. For a filling, add the shape with Ms = 0.")
        if self.size is not None:
            store_number(self, "size", above=0)

    def _check_sides(self) -> None:
        if self.points is not None:
            raise InputError(f"points belong to a polygon. A shape of the kind '{self.kind}' has sides.")
        if self.sides is None:
            raise InputError("needs sides, which are its full lengths.")
        count = 3 if self.kind == "ellipsoid" else 2
        if count == 2 and len(check_list("sides", self.sides)) == 3:
            raise InputError("sides has the lengths along x and y. For a solid, add z = [bottom, top].")
        sides = check_vector("sides", self.sides, count)
        if min(sides) <= 0:
            raise InputError(f"each entry of sides must be greater than 0, not {min(sides):g}.")
        object.__setattr__(self, "sides", sides)

    def _check_polygon(self) -> None:
        if self.sides is not None or self.points is None:
            raise InputError("a polygon needs points, and has no sides.")
        points = [check_vector("each of points", point, 2) for point in check_list("points", self.points)]
        # A point that repeats the one before adds nothing, as when the first is given again at the end.
        corners = [point for k, point in enumerate(points) if point != points[(k + 1) % len(points)]]
        if not 3 <= len(corners) <= _MOST_CORNERS:
            raise InputError(f"a polygon needs 3 to {_MOST_CORNERS:,} different points, not {len(corners):,}.")
        _check_is_simple(np.array(corners))
        object.__setattr__(self, "points", tuple(corners))

    def _check_place(self) -> None:
        store_number(self, "angle")
        centre = check_vector("centre", self.centre, None)
        if len(centre) == 3 and self.kind != "ellipsoid":
            raise InputError("centre has x and y. To place a solid along z, give z = [bottom, top].")
        if len(centre) not in (2, 3):
            raise InputError(f"centre must have x and y, not {len(centre)} entries.")
        object.__setattr__(self, "centre", centre)
        if self.z is None:
            return
        if self.kind == "ellipsoid":
            raise InputError("an ellipsoid is a solid already, so it takes no z. Its centre places it.")
        bottom, top = check_vector("z", self.z, 2)
        if top <= bottom:
            raise InputError(f"z = [bottom, top] must rise, and {top:g} is not above {bottom:g}.")
        object.__setattr__(self, "z", (bottom, top))


def corners_of(shape: Shape) -> np.ndarray:
    """The corners of a polygon, or of the rectangle round any other kind, as it lies in the body."""
    if shape.sides is None:
        drawn = np.array(shape.points)
    else:
        drawn = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]) * shape.sides[:2]
    # Rounding keeps the sides of a shape that is turned by a right angle exactly along the axes.
    cosine = round(math.cos(math.radians(shape.angle)), 15)
    sine = round(math.sin(math.radians(shape.angle)), 15)
    return drawn @ np.array([[cosine, sine], [-sine, cosine]]) + shape.centre[:2]


def heights_of(shape: Shape) -> tuple[float, float] | None:
    """Its lowest and its highest z, or None if it is flat."""
    if shape.kind == "ellipsoid" and shape.sides:
        middle = shape.centre[2] if len(shape.centre) == 3 else 0.0
        return middle - shape.sides[2] / 2, middle + shape.sides[2] / 2
    return None if shape.z is None else (shape.z[0], shape.z[1])


def width_of(shape: Shape) -> float:
    """Its shortest side. For a polygon it is twice the area over the perimeter, which is the width of a thin one."""
    if shape.sides is not None:
        return min(shape.sides)
    corners = np.array(shape.points) - np.mean(np.array(shape.points), axis=0)
    following = np.roll(corners, -1, axis=0)
    return abs(_turn(corners, following).sum()) / np.linalg.norm(following - corners, axis=1).sum()


def name_of(numbers: Sequence[int]) -> str:
    """How a message names the shapes with these numbers, which count from 0."""
    return "[[mesh.shape]] " + " and ".join(str(number + 1) for number in numbers)


def shapes_of(given: Any) -> list[Shape]:
    """The shapes of one item or a list. An item may be a table of its keys."""
    items = [given] if isinstance(given, Shape | Mapping) else check_list("shapes", given)
    if not items:
        raise InputError("there is no shape, so the body is empty.")
    shapes = []
    for number, item in enumerate(items):
        with within(f"{name_of([number])}:"):
            if isinstance(item, Mapping):
                check_keys("it", item, (each.name for each in fields(Shape)))
                if "kind" not in item:
                    raise InputError(f"needs the key 'kind': {', '.join(KINDS)}.")
                item = Shape(**item)
            if not isinstance(item, Shape):
                raise InputError(f"must be a table or a fe_ll.Shape, not {item!r}.")
        shapes.append(item)
    return shapes


def _turn(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross product of vectors in the plane."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _check_is_simple(corners: np.ndarray) -> None:
    """Refuse a polygon in which two edges meet, other than neighbours at their common corner."""
    count = len(corners)
    ends = np.roll(corners, -1, axis=0)
    edges = ends - corners
    for k, (start, end, edge) in enumerate(zip(corners, ends, edges, strict=True)):
        following = edges[(k + 1) % count]
        if _turn(edge, following) == 0 and edge @ following < 0:
            raise InputError(f"the polygon crosses itself: it turns back on its own edge at {end.tolist()}.")
        others = np.arange(k + 2, count - 1 if k == 0 else count)
        straddles = _turn(edge, corners[others] - start) * _turn(edge, ends[others] - start) <= 0
        is_straddled = _turn(edges[others], start - corners[others]) * _turn(edges[others], end - corners[others]) <= 0
        # Edges on one straight line pass both tests, and meet only if their boxes do.
        is_above = np.minimum(corners[others], ends[others]) > np.maximum(start, end)
        is_below = np.maximum(corners[others], ends[others]) < np.minimum(start, end)
        met = others[straddles & is_straddled & ~(is_above | is_below).any(axis=1)]
        if len(met):
            other = corners[met[0]].tolist()
            raise InputError(f"the polygon crosses itself: the edge from {start.tolist()} meets that from {other}.")
