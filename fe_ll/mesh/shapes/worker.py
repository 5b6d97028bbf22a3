"""A script that has Gmsh build and mesh a body of shapes: SOURCE TARGET. The source is `Design.task` as JSON.

The outlines of all shapes cut space into pieces. What each piece holds in each layer follows from the shapes that
cover it, in their order. The pieces that hold anything are meshed together, so they share their nodes.

It imports nothing of fe_ll, as it may have to run in the system's Python.
"""

import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

Entity = tuple[int, int]  # Gmsh's dimension and tag
Fill = tuple[str | None, float] | None  # the region and the size of the cells, or None for empty space
Content = tuple[Fill, ...]  # of one piece, for each layer

_MESH_ADAPT = 1  # Gmsh's slowest algorithm for surfaces. The others fail on one in four stretched spheres
_GROWTH = 0.25  # of the cells' size, for each unit of distance from smaller ones
_NARROWEST = {2: 1e-2, 3: 1e-3}  # of a piece, against its cells. In a solid it may be a thin layer
_TOUCHING = 1e-5  # the cells' size is about 1, and OpenCASCADE pads its boxes by 1e-7


class Refusal(Exception):
    """The body cannot be meshed. Its argument is a dict with the fault's kind and its facts."""


def content_of(task: dict[str, Any], numbers: Iterable[int]) -> Content:
    """What a piece holds that the shapes with these numbers cover."""
    fills = []
    for layer in task["layers"]:
        fill: Fill = None
        for number in sorted(set(numbers) & set(layer)):
            shape = task["shapes"][number]
            region, size = fill or (None, task["size"])
            fill = None if shape["cut"] else (shape["region"] or region, shape["size"] or size)
        fills.append(fill)
    return tuple(fills)


def size_of(content: Content) -> float:
    return min(fill[1] for fill in content if fill)


def _half_axes(outline: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The centre of a round outline, and its two half axes in the plane, a row each."""
    first, second, third, _ = corners = np.array(outline["corners"])
    return corners.mean(axis=0), np.array([second - first, third - second]) / 2


def distance_to_rim(outline: dict[str, Any], place: Sequence[float]) -> float:
    """About how far a place lies from the side of an outline. It is exact where it is zero."""
    point = np.array(place[:2])
    if outline["kind"] == "polygon":
        starts = np.array(outline["corners"])
        edges = np.roll(starts, -1, axis=0) - starts
        shares = (((point - starts) * edges).sum(axis=1) / np.square(edges).sum(axis=1)).clip(0, 1)
        return float(np.linalg.norm(starts + shares[:, None] * edges - point, axis=1).min())
    centre, axes = _half_axes(outline)
    radii = np.linalg.norm(axes, axis=1)
    scaled = list(axes @ (point - centre) / radii**2)
    if outline["kind"] == "ellipsoid":
        bottom, top = outline["z"]
        scaled.append((2 * place[2] - bottom - top) / (top - bottom))
    return abs(math.hypot(*scaled) - 1) * float(radii.min())


class Builder:
    """Builds one body in Gmsh's model, and meshes it."""

    def __init__(self, gmsh: Any, task: dict[str, Any]) -> None:
        self._gmsh = gmsh
        self._model = gmsh.model
        self._occ = gmsh.model.occ
        self._task = task
        self._dimension = task["dimension"]

    def build(self) -> dict[str, Any]:
        """The points, the cells, the number of each cell's content, and the facts that go with them."""
        covers = self._pieces()
        pieces = {piece: content_of(self._task, numbers) for piece, numbers in covers.items()}
        pieces = {piece: content for piece, content in pieces.items() if any(content)}
        if not pieces:
            raise Refusal({"fault": "empty", "shape": self._emptied_by(covers.values())})
        self._keep_only(pieces)
        if self._dimension == 2:
            pieces = self._merged(pieces)
        self._check(pieces)
        self._set_sizes(pieces, self._pair_faces())
        self._model.mesh.generate(self._dimension)
        return self._result(pieces, self._idle_shapes(covers.values()))

    def _draw(self, outline: dict[str, Any]) -> Entity:
        occ = self._occ
        bottom, top = outline["z"]
        if outline["kind"] == "polygon":
            points = [occ.addPoint(x, y, bottom) for x, y in outline["corners"]]
            lines = [occ.addLine(start, end) for start, end in zip(points, [*points[1:], points[0]], strict=True)]
            entity = (2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))
        else:
            entity = self._draw_round(outline)
        if entity[0] == self._dimension:
            return entity
        return next(each for each in occ.extrude([entity], 0, 0, top - bottom) if each[0] == 3)

    def _draw_round(self, outline: dict[str, Any]) -> Entity:
        occ = self._occ
        (x, y), axes = _half_axes(outline)
        # OpenCASCADE wants the longer axis first.
        longer, shorter = sorted(axes, key=lambda axis: -round(float(np.linalg.norm(axis)), 9))
        a = float(np.linalg.norm(longer))
        b = min(a, float(np.linalg.norm(shorter)))
        b = a if a - b < 1e-9 * a else b
        bottom, top = outline["z"]
        if outline["kind"] == "ellipse":
            entity = (2, occ.addDisk(x, y, bottom, a, b))
        else:
            c = (top - bottom) / 2
            entity = (3, occ.addSphere(x, y, bottom + c, a))
            if max(a - b, abs(a - c)) > 1e-9 * a:
                occ.dilate([entity], x, y, bottom + c, 1, b / a, c / a)
                self._gmsh.option.setNumber("Mesh.Algorithm", _MESH_ADAPT)
        if a != b:
            occ.rotate([entity], x, y, 0, 0, 0, 1, math.atan2(longer[1], longer[0]))
        return entity

    def _draw_cell(self) -> Entity:
        lower, upper = np.array(self._task["cell"])
        if self._dimension == 2:
            return 2, self._occ.addRectangle(*lower, 0, *(upper - lower))
        return 3, self._occ.addBox(*lower, *(upper - lower))

    def _fragments(self, entities: list[Entity]) -> list[list[Entity]]:
        """Cut these entities by each other. Returns the pieces of each."""
        if len(entities) == 1:
            return [entities]
        return self._occ.fragment(entities[:1], entities[1:])[1]

    def _pieces(self) -> dict[Entity, set[int]]:
        """The pieces within the cell, each with the numbers of the shapes that cover it."""
        outlines = self._task["outlines"]
        entities = [self._draw(outline) for outline in outlines]
        if self._task["cell"]:
            entities.append(self._draw_cell())
        fragments = self._fragments(entities)
        covers: dict[Entity, set[int]] = defaultdict(set)
        for outline, own in zip(outlines, fragments, strict=False):
            for piece in own:
                covers[piece].add(outline["shape"])
        if self._task["cell"]:
            return {piece: covers[piece] for piece in fragments[-1]}
        return covers

    def _emptied_by(self, covers: Iterable[set[int]]) -> int | None:
        """The cut that took the last of the body away, or None if there never was any."""
        for last in reversed(range(len(self._task["shapes"]))):
            if any(any(content_of(self._task, {k for k in numbers if k < last})) for numbers in covers):
                return last
        return None

    def _idle_shapes(self, covers: Iterable[set[int]]) -> list[int]:
        """The shapes without which the body would be the same."""
        needed = set()
        for numbers in covers:
            content = content_of(self._task, numbers)
            needed |= {number for number in numbers if content_of(self._task, numbers - {number}) != content}
        return sorted(set(range(len(self._task["shapes"]))) - needed)

    def _keep_only(self, pieces: Iterable[Entity]) -> None:
        others = set(self._occ.getEntities(self._dimension)) - set(pieces)
        self._occ.remove(sorted(others), recursive=True)
        self._occ.synchronize()

    def _merged(self, pieces: dict[Entity, Content]) -> dict[Entity, Content]:
        """Join the faces of equal content. Lines between them would force poor cells, as where a disc meets a bar."""
        alike = defaultdict(list)
        for piece, content in pieces.items():
            alike[content].append(piece)
        joined: dict[Entity, Content] = {}
        for content, own in alike.items():
            faces = self._occ.fuse(own[:1], own[1:])[0] if len(own) > 1 else own
            joined |= dict.fromkeys(faces, content)
        self._occ.synchronize()
        fragments = self._fragments([*joined, *self._opposite_points()])
        self._occ.synchronize()
        return {piece: content for content, own in zip(joined.values(), fragments, strict=False) for piece in own}

    def _opposite_points(self) -> list[Entity]:
        """For each corner on a periodic side, a point on the opposite side. The two sides are then cut alike."""
        points = []
        for _, tag in self._model.getEntities(0):
            place = self._model.getValue(0, tag, [])
            for axis in self._task["periodic"]:
                sides = [corner[axis] for corner in self._task["cell"]]
                for here, there in (sides, sides[::-1]):
                    if abs(place[axis] - here) < _TOUCHING:
                        points.append((0, self._occ.addPoint(*np.where(np.arange(3) == axis, there, place))))
        return points

    def _faces_of(self, piece: Entity) -> list[Entity]:
        return self._model.getBoundary([piece], combined=False, oriented=False)

    def _place_on(self, face: Entity) -> list[float]:
        """A place on a curve or a surface, away from its middle and its ends, where others are likely to cross it."""
        low, high = np.array(self._model.getParametrizationBounds(*face))
        return list(self._model.getValue(*face, list(low + 0.382 * (high - low))))

    def _check(self, pieces: dict[Entity, Content]) -> None:
        """Refuse a sliver, on which Gmsh may never end, and a size that gives too many nodes."""
        nodes = 0.0
        for piece, content in pieces.items():
            measure = self._occ.getMass(*piece)
            faces = {face: self._occ.getMass(*face) for face in self._faces_of(piece)}
            width = 2 * measure / sum(faces.values())
            if width < _NARROWEST[self._dimension] * min(size_of(content), self._task["extent"]):
                raise Refusal({"fault": "sliver", "place": self._place_on(max(faces, key=faces.__getitem__))})
            nodes += measure / size_of(content) ** self._dimension
        if nodes > self._task["most_nodes"]:
            raise Refusal({"fault": "size"})

    def _pair_faces(self) -> list[tuple[Entity, Entity]]:
        """Have Gmsh mesh the opposite faces of a periodic cell alike. Returns the pairs."""
        faces = self._model.getEntities(self._dimension - 1)
        pairs = []
        for axis in self._task["periodic"]:
            low, high = (corner[axis] for corner in self._task["cell"])
            shift = np.eye(4)
            shift[axis, 3] = high - low
            on_top = self._faces_in_plane(faces, axis, high)
            for face, marks in self._faces_in_plane(faces, axis, low).items():
                for partner, others in on_top.items():
                    if np.allclose(marks + shift[:, 3] * [1, 1, 1, 0], others, rtol=1e-4, atol=1e-3):
                        self._model.mesh.setPeriodic(face[0], [partner[1]], [face[1]], shift.ravel().tolist())
                        pairs.append((face, partner))
        return pairs

    def _faces_in_plane(self, faces: list[Entity], axis: int, level: float) -> dict[Entity, np.ndarray]:
        """Those at this coordinate, each with its centre and its measure."""
        found = {}
        for face in faces:
            centre = self._occ.getCenterOfMass(*face)
            if abs(centre[axis] - level) < _TOUCHING:  # nothing lies beyond the cell, so all of it is in the plane
                found[face] = np.array([*centre, self._occ.getMass(*face)])
        return found

    def _sizes_of_faces(self, pieces: dict[Entity, Content]) -> dict[Entity, float]:
        """Each curve of a plan, or surface of a solid, has the least size that a piece or a rim asks of it."""
        sizes: dict[Entity, float] = {}
        for piece, content in pieces.items():
            for face in self._faces_of(piece):
                sizes[face] = min(size_of(content), sizes.get(face, math.inf))
        for face in sizes:
            place = self._place_on(face)
            for outline in self._task["outlines"]:
                is_level = outline["z"][0] - _TOUCHING <= place[2] <= outline["z"][1] + _TOUCHING
                if outline["rim_size"] < sizes[face] and is_level and distance_to_rim(outline, place) < _TOUCHING:
                    sizes[face] = outline["rim_size"]
            if self._dimension == 2:  # large cells beside a short edge would be needles
                sizes[face] = min(sizes[face], 2.0 ** math.ceil(math.log2(2 * self._occ.getMass(*face))))
        return sizes

    def _set_sizes(self, pieces: dict[Entity, Content], pairs: list[tuple[Entity, Entity]]) -> None:
        """Give each piece its size, and let the cells grow steadily away from the smaller ones."""
        of_faces = self._sizes_of_faces(pieces)
        for face, partner in pairs:
            of_faces[face] = of_faces[partner] = min(of_faces[face], of_faces[partner])
        largest = max(map(size_of, pieces.values()))
        self._gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
        self._gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)  # or no edge would be over a tenth of the body
        faces_key, pieces_key = ("CurvesList", "SurfacesList", "VolumesList")[self._dimension - 2 :][:2]
        fields = []
        for size in sorted(set(of_faces.values()) - {largest}):
            faces = [face for face, own in of_faces.items() if own == size]
            samples = math.ceil(2 * max(map(self._length_of, faces)) / size) + 2
            distance = self._field("Distance", **{faces_key: faces}, NumPointsPerCurve=samples)
            reach = (largest - size) / _GROWTH
            fields.append(
                self._field("Threshold", InField=distance, SizeMin=size, SizeMax=largest, DistMin=0, DistMax=reach)
            )
            inside = [piece for piece, content in pieces.items() if size_of(content) == size]
            if inside:
                constant = self._field("MathEval", F=repr(size))
                fields.append(self._field("Restrict", InField=constant, **{pieces_key: inside, faces_key: faces}))
        if fields:
            least = self._field("Min")
            self._model.mesh.field.setNumbers(least, "FieldsList", fields)
            self._model.mesh.field.setAsBackgroundMesh(least)
            self._gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)

    def _length_of(self, face: Entity) -> float:
        """That of a curve, or about the longest way round a surface."""
        if face[0] == 1:
            return self._occ.getMass(*face)
        return 2 * float(np.ptp(np.reshape(self._model.getBoundingBox(*face), (2, 3)), axis=0).max())

    def _field(self, kind: str, **options: Any) -> int:
        """Add one of Gmsh's fields of sizes. An option is a number, a formula, or a list of entities."""
        field = self._model.mesh.field
        number = field.add(kind)
        for name, value in options.items():
            if isinstance(value, list):
                field.setNumbers(number, name, [tag for _, tag in value])
            elif isinstance(value, str):
                field.setString(number, name, value)
            else:
                field.setNumber(number, name, value)
        return number

    def _result(self, pieces: dict[Entity, Content], idle: list[int]) -> dict[str, Any]:
        tags, coordinates, _ = self._model.mesh.getNodes()
        points = np.zeros((int(tags.max()) + 1, 3))
        points[tags] = coordinates.reshape(-1, 3)
        simplex = 2 if self._dimension == 2 else 4  # Gmsh's numbers for a triangle and a tetrahedron
        contents = list(dict.fromkeys(pieces.values()))
        cells = []
        labels = []
        for piece, content in pieces.items():
            own = self._model.mesh.getElementsByType(simplex, piece[1])[1].reshape(-1, self._dimension + 1)
            if not len(own):
                raise RuntimeError("it has left a part of the body without cells. Try another size")
            cells.append(own.astype(np.int32))
            labels.append(np.full(len(own), contents.index(content), dtype=np.int32))
        facts = json.dumps({"contents": contents, "idle": idle})
        return {"points": points, "cells": np.concatenate(cells), "labels": np.concatenate(labels), "facts": facts}


def main(source: str, target: str) -> None:
    import gmsh

    with open(source) as file:
        task = json.load(file)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 1)
    gmsh.option.setNumber("General.Verbosity", 1)  # errors
    try:
        result = Builder(gmsh, task).build()
    except Refusal as refusal:
        result = {"facts": json.dumps(refusal.args[0])}
    with open(target, "wb") as file:
        np.savez(file, **result)


if __name__ == "__main__":
    try:
        main(sys.argv[1], sys.argv[2])
    except Exception as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        sys.exit(1)
