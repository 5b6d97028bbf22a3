"""The mesh of Ansys Fluent, as text or binary. It lists faces, each with the cells on its two sides."""

import re
from typing import NamedTuple

import numpy as np

from fe_ll.base import text
from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records

_NODES = 10
_CELLS = 12
_FACES = 13
_SECTION = re.compile(rb"\((20|30)?(1[023]|5[89])\s*\(([\da-fA-F\s]+)\)\s*+(\()?")
# By the numbers of faces with 2, 3 and 4 nodes: the shape, the nodes of its base, and how many nodes lie over that.
_SHAPES = {
    (3, 0, 0): ("triangle", 2, 1),
    (4, 0, 0): ("quad", 2, 2),
    (0, 4, 0): ("tetra", 3, 1),
    (0, 4, 1): ("pyramid", 4, 1),
    (0, 2, 3): ("wedge", 3, 3),
    (0, 0, 6): ("hexahedron", 4, 4),
}


class _Zone(NamedTuple):
    """One section of nodes, cells or faces, whose numbers run from `first` to `last`."""

    number: int
    first: int
    last: int
    kind: int
    values: np.ndarray


def _unclosed() -> InputError:
    return InputError(
        "its faces do not close its cells: it is truncated, or has polyhedra, which cannot be read. "
        "Export the mesh before its conversion to polyhedra."
    )


def read(data: bytes) -> RawMesh:
    """The cells of a Fluent mesh, with its zones as regions and surfaces."""
    zones = _zones(data)
    if not all(zones.values()):
        raise records.truncated()
    nodes = sorted(zones[_NODES], key=lambda zone: zone.first)
    points = np.concatenate([zone.values.reshape(zone.last - zone.first + 1, -1) for zone in nodes])
    faces = dict[int, list[np.ndarray]]()
    blocks = []
    for zone in zones[_FACES]:
        for size, table in _faces(zone).items():
            faces.setdefault(size, []).append(table)
            if not table[:, -2:].all():
                shape = ("line", "triangle", "quad")[size - 2]
                blocks.append(Block(shape, table[:, :-2] - 1, {str(zone.number): np.arange(len(table))}))
    blocks += _cells({size: np.concatenate(parts) for size, parts in faces.items()}, zones[_CELLS])
    named = re.findall(rb"\((?:39|45)\s*\((\d+)\s+\S+\s+([^\s()]+)", data)
    return RawMesh(points, blocks, {(d, tag.decode()): text.decode(name) for tag, name in named for d in (1, 2, 3)})


def _zones(data: bytes) -> dict[int, list[_Zone]]:
    """The sections of nodes, cells and faces, by their kind."""
    zones = {_NODES: list[_Zone](), _CELLS: [], _FACES: []}
    place = 0
    totals: dict[int, int] = {}
    while found := _SECTION.search(data, place):
        binary = found[1]
        section = int(found[2])
        place = found.end()
        if section not in zones:
            raise InputError("it was adapted with hanging nodes, which cannot be read. Export the mesh before that.")
        body = b""
        if found[4]:
            end = data.find(b"End of Binary Section" if binary else b")", place)
            if end < 0:
                raise records.truncated()
            body = data[place : data.rfind(b")", place, end + 1)]
            place = end
        if binary:
            real = "<f4" if binary == b"20" else "<f8"
            kind = np.dtype(real if section == _NODES else "<i4")
            values = np.frombuffer(body, kind, len(body) // kind.itemsize)  # a line end may follow
        else:
            values = np.array([float(word) if section == _NODES else int(word, 16) for word in body.split()])
        number, first, last, *rest = (int(word, 16) for word in found[3].split())
        if number:  # the zone 0 only gives the totals
            zones[section].append(_Zone(number, first, last, rest[1] if rest[1:] else 0, values))
        else:
            totals[section] = last - first + 1
    for section, what in ((_NODES, "nodes"), (_FACES, "faces"), (_CELLS, "cells")):
        if totals.get(section, 0) > 0:
            records.check_count(what, totals[section], sum(zone.last - zone.first + 1 for zone in zones[section]))
    return zones


def _faces(zone: _Zone) -> dict[int, np.ndarray]:
    """By their numbers of nodes. In a zone of mixed faces each begins with that number."""
    if zone.kind in (2, 3, 4):
        return {zone.kind: zone.values.reshape(zone.last - zone.first + 1, zone.kind + 2)}
    values = zone.values.tolist()
    rows = dict[int, list[list[int]]]()
    k = 0
    while k < len(values):
        size = values[k]
        if size not in (2, 3, 4) or k + size + 3 > len(values):
            raise _unclosed()
        rows.setdefault(size, []).append(values[k + 1 : k + size + 3])
        k += size + 3
    return {size: np.array(each) for size, each in rows.items()}


def _cells(faces: dict[int, np.ndarray], zones: list[_Zone]) -> list[Block]:
    """Put each cell together from its faces. The number of its triangles and quadrilaterals tells its shape."""
    count = max(zone.last for zone in zones)
    if count > 2 * sum(map(len, faces.values())) or any(table[:, -2:].max() > count for table in faces.values()):
        raise _unclosed()
    tags = np.zeros(count + 1, dtype=int)
    kinds = np.zeros((count + 1, 3), dtype=int)
    for zone in zones:
        tags[zone.first : zone.last + 1] = zone.number
    for size, table in faces.items():
        kinds[:, size - 2] = np.bincount(table[:, -2:].ravel(), minlength=count + 1)
    blocks = []
    for kind, (shape, size, over) in _SHAPES.items():
        numbers = 1 + np.flatnonzero((kinds[1:] == kind).all(axis=1))
        if len(numbers):
            base, top = _base_and_top(faces, numbers, count, size)
            if not top.all() or (over == 1 and (top != top[:, :1]).any()):
                raise _unclosed()
            corners = np.hstack([base, top[:, ::-1] if shape == "quad" else top[:, :over]])
            blocks.append(Block(shape, corners - 1, regions_from_tags(tags[numbers])))
    if sum(len(block.cells) for block in blocks) != count:
        raise _unclosed()
    return blocks


def _base_and_top(faces: dict[int, np.ndarray], numbers: np.ndarray, count: int, size: int) -> tuple[np.ndarray, ...]:
    """A face of each of these cells, and for each of its nodes the other end of the edge that leaves the face there."""
    row_of = np.full(count + 1, -1)
    row_of[numbers] = np.arange(len(numbers))
    base, top = np.zeros((2, len(numbers), size), dtype=int)
    sides = [(row_of[table[:, side]], table[:, :-2]) for table in faces.values() for side in (-2, -1)]
    sides = [(rows[rows >= 0], nodes[rows >= 0]) for rows, nodes in sides]
    for rows, nodes in sides:
        if nodes.shape[1] == size:
            base[rows] = nodes
    for rows, nodes in sides:
        for shift in (1, -1):
            for start, end in zip(nodes.T, np.roll(nodes, shift, axis=1).T, strict=True):
                leaves = (base[rows] == start[:, None]) & (base[rows] != end[:, None]).all(axis=1, keepdims=True)
                face, corner = np.nonzero(leaves)
                top[rows[face], corner] = end[face]
    return base, top
