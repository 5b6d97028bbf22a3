"""Two plain formats whose usual suffixes meshio takes for others: AVS UCD and Netgen's neutral format."""

import numpy as np

from fe_ll.errors import InputError
from fe_ll.mesh.clean import Block, RawMesh, numbers_of, regions_from_tags

_AVS_SHAPES = {
    "pt": "vertex",
    "line": "line",
    "tri": "triangle",
    "quad": "quad",
    "tet": "tetra",
    "pyr": "pyramid",
    "prism": "wedge",
    "hex": "hexahedron",
}


def _rows(lines: list[str], start: int, count: int) -> list[str]:
    if len(lines) < start + count:
        raise InputError("the file is truncated: it has fewer lines than its counts announce.")
    return lines[start : start + count]


def _content_lines(content: str) -> list[str]:
    return [line for line in content.splitlines() if line.strip() and not line.startswith("#")]


def read_avs(content: str) -> RawMesh:
    lines = _content_lines(content)
    point_count, cell_count = map(int, lines[0].split()[:2])
    nodes = np.loadtxt(_rows(lines, 1, point_count), ndmin=2)
    by_shape: dict[str, list[str]] = {}
    for line in _rows(lines, 1 + point_count, cell_count):
        _, material, shape, corners = line.split(maxsplit=3)
        by_shape.setdefault(_AVS_SHAPES[shape.lower().rstrip("2")], []).append(f"{material} {corners}")
    blocks = []
    for shape, rows in by_shape.items():
        table = np.loadtxt(rows, dtype=np.int64, ndmin=2)
        cells = numbers_of(table[:, 1:], nodes[:, 0].astype(np.int64))
        if shape == "pyramid":  # the apex comes first
            cells = cells[:, [1, 2, 3, 4, 0]]
        blocks.append(Block(shape, cells, regions_from_tags(table[:, 0])))
    return RawMesh(nodes[:, 1:], blocks)


def read_netgen_neutral(content: str) -> RawMesh:
    lines = _content_lines(content)
    point_count = int(lines[0])
    points = np.loadtxt(_rows(lines, 1, point_count), ndmin=2)
    start = point_count + 1
    cell_count = int(_rows(lines, start, 1)[0])
    solid = points.shape[1] == 3
    if cell_count == 0:  # a surface mesh: the faces follow
        start, solid = start + 1, False
        cell_count = int(_rows(lines, start, 1)[0])
    by_length: dict[int, list[str]] = {}
    for line in _rows(lines, start + 1, cell_count):
        by_length.setdefault(len(line.split()) - 1, []).append(line)
    solids = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
    shapes = solids if solid else {3: "triangle", 6: "triangle", 4: "quad"}
    blocks = []
    for length, rows in by_length.items():
        table = np.loadtxt(rows, dtype=np.int64, ndmin=2)
        blocks.append(Block(shapes[length], table[:, 1:] - 1, regions_from_tags(table[:, 0])))
    return RawMesh(points, blocks)
