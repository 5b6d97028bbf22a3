"""The universal files of I-DEAS, as Salome writes them. Gmsh loses their groups, and skips their frames."""

import math
import re
from collections.abc import Iterator

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import Block, RawMesh, numbers_of
from fe_ll.mesh.formats import records, tables
from fe_ll.mesh.formats.records import Line, Words

_SHAPES = dict.fromkeys((11, 21, 22, 23, 24), "line") | {111: "tetra", 118: "tetra", 312: "pyramid"}
_SHAPES |= {10 * k + j: "triangle" if j < 4 else "quad" for k in (4, 5, 6, 8, 9) for j in (1, 2, 4, 5)}
_SHAPES |= {112: "wedge", 113: "wedge", 115: "hexahedron", 116: "hexahedron"}
# A cell of second order lists the middles of its edges between its corners.
_CORNERS = {("line", 3): [0, 2], ("triangle", 6): [0, 2, 4], ("quad", 8): [0, 2, 4, 6], ("tetra", 10): [0, 2, 4, 9]}
_CORNERS |= {("wedge", 15): [0, 2, 4, 9, 11, 13], ("hexahedron", 20): [0, 2, 4, 6, 12, 14, 16, 18]}
_BORDER = re.compile(r" {0,4}-1[ \t]*")
_NODES = "2411"
_ELEMENTS = "2412"
_FRAMES = "2420"
_OLD_NODES_OR_ELEMENTS = ("15", "71", "780", "781")
# The data sets of groups, each with the numbers that it has for a member. The others hold no part of a mesh.
_GROUPS = dict.fromkeys(("2435", "2452", "2467", "2477"), 4)
_OLD_GROUPS = dict.fromkeys(("752", "2417", "2429", "2430", "2432"), 2)
_NUMBERS_ON_A_LINE = 8
_ELEMENT = 8  # among the types of a group's members


def read(content: str) -> RawMesh:
    """The mesh in a universal file, with its groups as regions and surfaces."""
    raw = RawMesh(np.empty((0, 3)), [])
    nodes = [np.empty((0, 7))]
    cells: dict[tuple[str, int], list[list[int]]] = {}
    groups: dict[str, np.ndarray] = {}
    for heading, *lines in _data_sets(content):
        kind = heading.text.split()[0]
        if kind == _NODES:
            words = Words(lines)
            nodes.append(words.table(math.ceil(len(words) / 7), 7))
        elif kind == _ELEMENTS:
            _add_cells(Words(lines), cells)
        elif kind == _FRAMES:
            _check_frames(lines)
        elif kind in _GROUPS or kind in _OLD_GROUPS:
            for name, members in _groups(lines, (_GROUPS | _OLD_GROUPS)[kind]):
                # Two may have one name, as one of nodes and one of cells often do.
                groups[name] = np.append(groups.get(name, []), members)
                if kind in _OLD_GROUPS:
                    raw.further_regions.add(name)
        elif kind in _OLD_NODES_OR_ELEMENTS:
            what = f"the old data set {kind} on {heading.place}"
            raise records.unsupported(what, "Export it with the sets 2411 and 2412.")
    table = np.concatenate(nodes)
    raw.points = table[:, 4:]
    for (shape, count), rows in cells.items():
        labels = np.array(rows)[:, 0]
        points = numbers_of(np.array(rows)[:, 1:], table[:, 0])
        corners = _CORNERS.get((shape, count), [])
        order = corners + [k for k in range(count) if k not in corners]
        regions = {name: np.flatnonzero(np.isin(labels, members)) for name, members in groups.items()}
        raw.blocks.append(Block(shape, points[:, order], regions))
    return raw


def _data_sets(content: str) -> list[list[Line]]:
    """The lines of each. It stands between two lines of -1, and a blank line in it may be a name."""
    sets: list[list[Line]] = []
    is_open = False
    for number, text in enumerate(content.split("\n"), 1):
        if _BORDER.fullmatch(text):
            is_open = not is_open
            if is_open:
                sets.append([])
        elif is_open and (sets[-1] or text.strip()):
            sets[-1].append(Line(text, number))
        elif sets and text.strip():
            raise Line(text, number).error("lies outside all data sets. The file may be truncated or damaged.")
    if is_open:
        raise InputError("the file is truncated: one of its data sets does not end.")
    return [lines for lines in sets if lines]


def _add_cells(words: Words, cells: dict[tuple[str, int], list[list[int]]]) -> None:
    while not words.is_done:
        line = words.line
        label, kind, *_, count = words.integers(6)
        shape = tables.shape_of(_SHAPES, kind, line)
        if shape == "line":
            words.take(3)  # a beam's section
        cells.setdefault((shape, count), []).append([label, *words.integers(count)])


def _check_frames(lines: list[Line]) -> None:
    for k in range(2, len(lines) - 5, 6):
        frame = Words(lines[k + 2 : k + 6]).table(4, 3)
        is_cartesian = lines[k].text.split()[1] == "0"
        if not is_cartesian or not np.allclose(frame, np.eye(4, 3), rtol=0, atol=1e-12):
            raise lines[k].error("has a coordinate system that is moved or curved. Export it in the global one.")


def _groups(lines: list[Line], columns: int) -> Iterator[tuple[str, np.ndarray]]:
    """The name of each group, and the labels of its elements."""
    rows = records.Lines(lines)
    while not rows.is_done:
        heading = rows.integers()
        if not heading:  # an empty group may have a line for its members all the same
            continue
        count = max(0, heading[-1])
        (name,) = rows.take(1)
        words = Words(rows.take(math.ceil(count * columns / _NUMBERS_ON_A_LINE)))
        members = words.table(count, columns, int)
        words.check_done()
        yield name.text.strip(), members[members[:, 0] == _ELEMENT, 1]
