"""Plain lists of points and cells that meshio misreads: AVS UCD, Netgen's neutral format, TetGen, OFF and OBJ."""

import re
from collections.abc import Sequence

import numpy as np

from fe_ll.mesh.clean import Block, RawMesh, numbers_of, regions_from_tags
from fe_ll.mesh.formats import records, tables
from fe_ll.mesh.formats.records import Line, Lines, Words, lines_of, numbers_in, table_of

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
# By their numbers of nodes.
_NETGEN_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
_NETGEN_FACES = {3: "triangle", 6: "triangle", 4: "quad"}
# OBJ's statements that add no face: normals, textures, points, lines, groups and the settings of a renderer.
_OBJ_WITHOUT_FACES = {
    *("vt", "vn", "vp", "vc", "p", "l", "g", "o", "s", "mg", "usemtl", "mtllib", "usemap", "maplib"),
    *("bevel", "c_interp", "d_interp", "lod", "shadow_obj", "trace_obj", "ctech", "stech"),
    *("cstype", "deg", "bmat", "step", "curv", "curv2", "parm", "end"),
}


def read_avs(content: str) -> RawMesh:
    """The mesh in an AVS UCD file. The cells' materials become the regions."""
    rows = Lines(lines_of(content))
    counts = rows.integers()
    if len(counts) < 2:
        raise records.unsupported("AVS's form with time steps")
    nodes = table_of(rows.take(counts[0]))
    by_shape: dict[str, list[Line]] = {}
    for line in rows.take(counts[1]):
        words = line.text.split()
        if len(words) < 4:
            raise line.error("is no cell. The file may be truncated.")
        shape = tables.shape_of(_AVS_SHAPES, words[2].lower().rstrip("2"), line)
        by_shape.setdefault(shape, []).append(line._replace(text=" ".join([words[1], *words[3:]])))
    if not rows.is_done:  # values on the nodes or the cells may follow, and these start with their numbers
        (line,) = rows.take(1)
        if not all(word.isdigit() for word in line.text.split()):
            raise line.surplus()
    blocks = []
    for shape, lines in by_shape.items():
        table = table_of(lines, int)
        cells = numbers_of(table[:, 1:], nodes[:, 0].astype(np.int64))
        if shape == "pyramid":  # the apex comes first
            cells = cells[:, [1, 2, 3, 4, 0]]
        blocks.append(Block(shape, cells, regions_from_tags(table[:, 0])))
    return RawMesh(nodes[:, 1:], blocks)


def read_netgen_neutral(content: str) -> RawMesh:
    """The file lists the points, the solid cells and the faces. A surface or a flat mesh has no solids."""
    rows = Lines(lines_of(content))
    points = table_of(rows.counted())
    lines = rows.counted()
    shapes = _NETGEN_SOLIDS if points.shape[1] == 3 else _NETGEN_FACES
    if not lines:
        lines = rows.counted()
        shapes = _NETGEN_FACES
    while not rows.is_done:  # the boundary, which the cells determine
        rows.counted()
    by_node_count: dict[int, list[Line]] = {}
    for line in lines:
        by_node_count.setdefault(len(line.text.split()) - 1, []).append(line)
    blocks = []
    for count, alike in by_node_count.items():
        if count not in shapes:
            raise records.unsupported(f"a cell of {count} nodes on {alike[0].place}")
        table = table_of(alike, int)
        blocks.append(Block(shapes[count], table[:, 1:] - 1, regions_from_tags(table[:, 0])))
    return RawMesh(points, blocks)


def read_tetgen(nodes: str, elements: str) -> RawMesh:
    """The files of TetGen or Triangle. A cell's last attribute is its region."""
    words = Words(lines_of(nodes))
    count, dimension, attributes, markers = words.integers(4)
    points = words.table(count, 1 + dimension + attributes + markers)
    words.check_done()

    words = Words(lines_of(elements))
    count, corners, attributes = words.integers(3)
    table = words.table(count, 1 + corners + attributes)
    words.check_done()

    cells = numbers_of(table[:, 1 : 1 + corners], points[:, 0])
    shape = tables.shape_of({3: "triangle", 6: "triangle", 4: "tetra", 10: "tetra"}, corners)
    regions = regions_from_tags(table[:, -1]) if attributes else {}
    return RawMesh(points[:, 1 : 1 + dimension], [Block(shape, cells, regions)])


def read_off(content: str) -> RawMesh:
    """The surface in an OFF file."""
    found = re.match(r"(?:\s|#.*)*+(\w*OFF[ \t]+BINARY|\w*[4n]OFF)", content)
    if found:
        raise records.unsupported(f"the form '{found[1]}'")
    rows = Lines(lines_of(re.sub(r"(?m)^[ \t]*\w*OFF", "", content, count=1)))
    point_count, face_count, *_ = rows.integers()
    points = [numbers_in(line, line.text.split()[:3]) for line in rows.take(point_count)]
    polygons = []
    for line in rows.take(face_count):
        size, *words = line.text.split()
        (count,) = numbers_in(line, [size], int)
        if len(words) < count:
            raise line.error("has fewer corners than it announces. The file may be truncated.")
        polygons.append((line, numbers_in(line, words[:count], int)))  # a colour may follow
    rows.check_done()
    return _surface(points, polygons)


def read_obj(content: str) -> RawMesh:
    """The surface in a Wavefront OBJ file."""
    points: list[list[float]] = []
    polygons = []
    for line in records.continued(lines_of(content), lambda text, _: text.endswith("\\")):
        key, *words = line.text.replace("\\", " ").split()
        key = key.lower()
        if key == "v":
            points.append(numbers_in(line, words[:3]))
        elif key in ("f", "fo"):
            numbers = numbers_in(line, [word.partition("/")[0] for word in words], int)
            polygons.append((line, [k - 1 if k > 0 else len(points) + k for k in numbers]))  # below 0 counts back
        elif key not in _OBJ_WITHOUT_FACES:
            raise records.unsupported(f"the statement '{key[:40]}' on {line.place}", "Export it as triangles.")
    return _surface(points, polygons)


def _surface(points: list[list[float]], polygons: Sequence[tuple[Line, list[int]]]) -> RawMesh:
    cells = []
    for line, corners in polygons:
        if len(corners) not in (3, 4):
            raise records.unsupported(f"a face of {len(corners)} corners on {line.place}", "Export it as triangles.")
        cells.append(("triangle" if len(corners) == 3 else "quad", 0, corners))
    return RawMesh(np.array(points), tables.blocks_of(cells, range(len(points))))
