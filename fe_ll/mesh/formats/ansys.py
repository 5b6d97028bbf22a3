"""The archive of Ansys Mechanical (.cdb)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import records, tables
from fe_ll.mesh.formats.records import Line, numbers_in

_BRICKS = (45, 5, 69, 70, 90, 95, 96, 97, 117, 120, 122, 185, 186, 226, 231, 236)
_SHELLS = (13, 42, 43, 53, 55, 63, 77, 82, 93, 181, 182, 183, 281)
_TETRAHEDRA = (72, 87, 92, 98, 119, 123, 187, 227, 232, 237, 285)
_SKINS = (*range(151, 157), *range(169, 178))  # they lie on other elements, for loads and contact
_UNSOLVED = {6: 181, 7: 181, 8: 187, 9: 187, 10: 185, 11: 185}  # MESH200's first option, and a type of that shape
_END_OF_BLOCK = re.compile(r"(?i)N,R5|N,UNBL|\s*-1$")
_MAKERS = "N|E|EN|NGEN|EGEN|ENGEN|NSCALE|NSYM|ESYM|FILL|NMODIF|EMODIF|NDELE|EDELE|TRANSFER|/INPUT"


def read_archive(content: str) -> RawMesh:
    """The cells of an archive's NBLOCK and EBLOCK sections."""
    found = re.search(rf"(?im)^[ \t]*({_MAKERS})[ \t]*,(?!R5|UNBL)", content)
    if found:
        line = Line(found[0], 1 + content.count("\n", 0, found.start()))
        raise line.error(f"makes or moves nodes or cells, with {found[1]}. Write it anew with CDWRITE, blocked.")
    types = {int(a): int(b) for a, b in re.findall(r"(?im)^[ \t]*ET\s*,\s*(\d+)\s*,\s*[A-Z]*(\d+)", content)}
    for rows in re.findall(r"(?im)^ETBLOCK.*\n.*\n((?:[ \t]*\d+[ \t]+\d+.*\n)*)", content):
        types |= {int(line.split()[0]): int(line.split()[1]) for line in rows.splitlines()}
    for number, option in re.findall(r"(?im)^[ \t]*KEYOPT?\s*,\s*(\d+)\s*,\s*1\s*,\s*(\d+)", content):
        if types.get(int(number)) == 200:
            types[int(number)] = _UNSOLVED.get(int(option), 200)
    points: dict[int, list[float]] = {}
    cells = []
    for block in _blocks(content):
        if block.kind == "NBLOCK":
            points |= _nodes(block)
        elif block.form == "SOLID":
            cells += _cells(block, types)
        elif block.form:  # a block with no form holds contact and surface elements
            what = f"an EBLOCK in the form {block.form} on {block.heading.place}"
            raise records.unsupported(what, "Write it anew with CDWRITE, blocked.")
    return RawMesh(np.array(list(points.values())), tables.blocks_of(cells, points))


class _Block(NamedTuple):
    """An NBLOCK or an EBLOCK."""

    heading: Line
    kind: str
    form: str
    size: int | None  # its number of entries, if it gives that
    widths: list[int]  # the numbers in its Fortran format, such as (3i9,6e21.13e3)
    lines: list[Line]

    def check_count(self, found: int) -> None:
        if self.size is not None:
            records.check_none_lost(f"entries in the {self.kind} on {self.heading.place}", self.size, found)


def _blocks(content: str) -> Iterator[_Block]:
    """Each NBLOCK and EBLOCK, with the widths of its columns."""
    rows = records.Lines(records.lines_of(content, re.compile("!.*")))
    while not rows.is_done:
        (heading,) = rows.take(1)
        kind, _, form, _, count, *_ = [*records.label(heading.text).split(","), "", "", "", ""]
        if kind not in ("NBLOCK", "EBLOCK"):
            continue
        (layout,) = rows.take(1)
        widths = [int(each) for each in re.findall(r"\d+", layout.text)]
        lines = []
        while not _END_OF_BLOCK.match((line := rows.take(1)[0]).text):
            lines.append(line)
        yield _Block(heading, kind, form, int(count) if count.isdigit() else None, widths, lines)


def _nodes(block: _Block) -> dict[int, list[float]]:
    integers, integer_width, _, width, *_ = block.widths
    start = integers * integer_width
    points = {}
    for line in block.lines:
        (label,) = numbers_in(line, [line.text[:integer_width]], int)
        fields = [line.text[k : k + width].strip() or "0" for k in range(start, start + 3 * width, width)]
        points[label] = numbers_in(line, fields)
    block.check_count(len(block.lines))
    return points


def _cells(block: _Block, types: dict[int, int]) -> list[tuple[str, int, list[int]]]:
    """The shape, the material and the nodes of each element."""
    width = block.widths[1]
    words = records.Words(block.lines, lambda text: [text[k : k + width] for k in range(0, len(text), width)])
    cells = []
    found = 0
    while not words.is_done:
        line = words.line
        material, number, *_, count, _, _ = words.integers(11)
        nodes = words.integers(count)
        element = types.get(number, 185 if count in (8, 20) else 187)
        found += 1
        if element in _SKINS:
            continue
        if element in _BRICKS:
            shape, nodes = tables.collapsed(nodes[:8])
        elif element in _SHELLS:
            shape, nodes = ("quad", nodes[:4]) if nodes[2] != nodes[3] else ("triangle", nodes[:3])
        else:
            shape = tables.shape_of(dict.fromkeys(_TETRAHEDRA, "tetra"), element, line)
            nodes = nodes if all(nodes) else nodes[:4]  # 0 stands for the dropped middle of an edge
        cells.append((shape, material, nodes))
    block.check_count(found)
    return cells
