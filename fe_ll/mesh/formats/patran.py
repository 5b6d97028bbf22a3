"""Patran's neutral file, as MERRILL and Cubit write it.

The file is a list of packets, each with a heading in fixed columns that counts its cards. Nodes are always in the
global frame, so the packets that are not read hold no geometry: materials, loads, frames and named components.
"""

import re

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import records, tables
from fe_ll.mesh.formats.records import Line, numbers_in

_NODE = 1
_ELEMENT = 2
_SUMMARY = 26
_END = 99
_SHAPES = {2: "line", 3: "triangle", 4: "quad", 5: "tetra", 6: "pyramid", 7: "wedge", 8: "hexahedron"}
# Where two numbers touch, the digit before the second one's point is no part of the first one's exponent.
_NUMBER = re.compile(
    r"(?i)[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ED][-+]?\d{1,3}(?![\d.])|[ED][-+]?\d{1,3}(?=\d\.)|[-+]\d{3}(?![\d.]))?"
)


def read(content: str) -> RawMesh:
    """The nodes and elements of a neutral file. It is a series of packets, each with a heading and a few cards."""
    lines = [Line(text, number) for number, text in enumerate(content.splitlines(), 1)]  # a card may be blank
    rows = records.Lines(lines)
    points: dict[int, list[float]] = {}
    cells: list[tuple[str, int, list[int]]] = []
    declared = [0, 0]
    while not rows.is_done:
        (heading,) = rows.take(1)
        (kind,) = numbers_in(heading, [heading.text[:2]], int)
        if kind == _END:
            for what, count, found in zip(("nodes", "elements"), declared, (points, cells), strict=True):
                records.check_none_lost(what, count or len(found), len(found))
            return RawMesh(np.array(list(points.values())), tables.blocks_of(cells, points))
        label, variant, card_count, *counts = _integers(heading, start=2)
        cards = rows.take(card_count)
        if kind == _NODE:
            points[label] = _coordinates(cards[0])
        elif kind == _ELEMENT:
            node_count, _, region = _integers(cards[0], stop=24)
            nodes = [node for card in cards[1:] if "." not in card.text for node in _integers(card)]
            cells.append((tables.shape_of(_SHAPES, variant, heading), region, nodes[:node_count]))
        elif kind == _SUMMARY:
            declared = [*counts, 0, 0][:2]
    raise InputError("the file is truncated: it stops before Patran's closing packet 99.")


def _integers(card: Line, start: int = 0, stop: int = 80) -> list[int]:
    """The fields of a card, which are 8 columns wide. A blank one is 0."""
    text = card.text[:stop].rstrip()
    return numbers_in(card, [text[k : k + 8].strip() or "0" for k in range(start, len(text), 8)], int)


def _coordinates(card: Line) -> list[float]:
    numbers = list(_NUMBER.finditer(card.text))[:3]
    if len(numbers) < 3 or _NUMBER.sub("", card.text[: numbers[-1].end()]).strip(" \t,"):
        raise card.error("does not hold the three coordinates of a node.")
    return [records.real(number[0]) for number in numbers]
