"""COMSOL's text meshes, with their named selections."""

import re

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records, tables
from fe_ll.mesh.formats.records import Line
from fe_ll.mesh.split import SHAPES

_SHAPES = {"vtx": "vertex", "edg": "line", "tri": "triangle", "quad": "quad", "tet": "tetra", "pyr": "pyramid"}
_SHAPES |= {"prism": "wedge", "hex": "hexahedron"}
_IN_TURN = {"quad": [0, 1, 3, 2], "pyramid": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}  # it goes row by row
_NEXT_OBJECT = ["0", "0", "1"]


def read(content: str) -> RawMesh:
    """The one mesh in a COMSOL file. Its selections name regions and surfaces."""
    objects: list[tuple[str, list[Line]]] = [("", [])]
    for line in records.lines_of(content):
        start = re.fullmatch(r"\s*\d+ (Mesh|Selection)", line.text)
        if start:
            objects.append((start[1], []))
        else:
            objects[-1][1].append(line)
    meshes = [lines for kind, lines in objects if kind == "Mesh"]
    if len(meshes) != 1:
        raise InputError(f"it holds {len(meshes)} meshes. From COMSOL, export one mesh, and not the geometry.")
    words = records.Words(meshes[0])
    version, dimension, count, first = words.integers(4)
    raw = RawMesh(words.table(count, dimension), [])
    for _ in range(words.integer()):
        shape = tables.shape_of(_SHAPES, words.take(2)[1].rstrip("2"))
        corners = words.integer()
        cells = words.table(words.integer(), corners, int) - first
        order = _IN_TURN.get(shape, [])
        cells[:, : len(order)] = cells[:, order]
        if version < 4:  # the places of the nodes on the geometry
            size = words.integer()
            rows = words.integer()
            words.take(size * rows * (1 if version == 1 else SHAPES[shape][0] + (SHAPES[shape][0] == 2)))
        tags = words.table(words.integer(), 1, int)[:, 0] + (SHAPES[shape][0] < dimension)  # as COMSOL shows them
        if len(tags) not in (0, len(cells)):
            raise InputError("the file is damaged: its cells and their domains differ in number.")
        if version < 4:
            words.take(2 * words.integer())
        raw.blocks.append(Block(shape, cells, regions_from_tags(tags)))
    if version <= 4 and words.peek(3) != _NEXT_OBJECT:  # later versions go on to describe the geometry
        words.check_done()
    for kind, lines in objects:
        if kind == "Selection":
            _add_selection(raw, lines, dimension)
    return raw


def _add_selection(raw: RawMesh, lines: list[Line], space: int) -> None:
    _, label, _, *rest = lines
    words = records.Words(rest)
    dimension = words.integer()
    tags = words.table(words.integer(), 1, int)[:, 0] + (dimension < space)
    for block in (each for each in raw.blocks if each.dimension == dimension):
        members = [block.regions[str(tag)] for tag in tags if str(tag) in block.regions]
        block.regions[label.text.strip().partition(" ")[2]] = np.sort(
            np.concatenate([np.empty(0, dtype=int), *members])
        )
