"""Nastran's bulk data. meshio's reader would skip a card in a form that it does not know, and so lose a cell."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe_ll.base.errors import check_choice
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records
from fe_ll.mesh.formats.nastran_cards import Card, cards_of
from fe_ll.mesh.split import SHAPES

# The shape of each element, and the most nodes that it has. Other data follow the nodes of a line or a shell.
_ELEMENTS = {
    **dict.fromkeys(("CROD", "CBAR", "CBEAM", "CBUSH", "CBUSH1D", "CGAP"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CTRIAX6", "CTRAX6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quad", 4)),
    "CQUAD8": ("quad", 8),
    "CQUAD9": ("quad", 9),
    "CTETRA": ("tetra", 10),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13)),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
# meshio writes these names for the solids of second order.
_ELEMENTS |= {name + "_": _ELEMENTS[name] for name in ("CTETRA", "CPYRA", "CPENTA", "CHEXA")}
_MIDDLES_BETWEEN_CORNERS = ("CTRIAX6", "CTRAX6")
_MOVING_OR_MAKING = ("EGRID", "GRIDG", "CGEN", "SELOC", "SEMPLN", "BEGIN")
# The name of every element begins with C. These are the other cards that do, and the elements that are no part of a
# body: frames, masses, contact, springs, dampers, fasteners, pipes, and the patches for heat and flow.
_NO_CELLS = (
    *("CORD", "CMASS", "CON", "CELAS", "CDAMP", "CVISC", "CFAST", "CWELD", "CSEAM", "CTUBE", "CBEND", "CBUSH"),
    *("CBARAO", "CHBDY", "CAERO", "CLOAD", "CSET", "CSUP", "CMS", "CREEP", "CYAX", "CYJOIN", "CYSYM", "CEND"),
)


class _Cell(NamedTuple):
    """One element, with the card that it came from."""

    card: Card
    shape: str
    nodes: list[int]  # the corners come first
    tag: int


def read(content: str, folder: Path, region_key: str | None) -> RawMesh:
    """The cells of a Nastran file. Their property numbers become the regions."""
    if region_key is not None:
        check_choice("region_key", region_key, ["nastran:ref"])
    points: list[list[float]] = []
    number_of: dict[int, int] = {}
    cells = []
    for card in cards_of(content, folder):
        _check(card)
        if card.name == "GRID":
            label = _integer(card, card.field(0))
            points.append([_real(card, card.field(k)) for k in (2, 3, 4)])
            if label in number_of and points[number_of[label]] != points[-1]:
                raise card.error(f"gives the node {label} a second place.")
            number_of[label] = len(points) - 1
        elif card.name in _ELEMENTS:
            cells.append(_cell(card))
    blocks = []
    for (shape, _), group in itertools.groupby(cells, lambda cell: (cell.shape, len(cell.nodes))):
        alike = list(group)
        numbers = np.array([_numbers(cell, number_of) for cell in alike])
        tags = np.array([cell.tag for cell in alike])
        blocks.append(Block(shape, numbers, regions_from_tags(tags)))
    return RawMesh(np.reshape(points, (-1, 3)), blocks)


def _check(card: Card) -> None:
    """Refuse a card that changes the mesh in a way that is not read."""
    if card.name.isdigit():  # Marc Mentat writes its geometric properties so
        return
    word = card.name.split()[0].rstrip("*")
    is_used = word in ("GRID", "GRDSET") or word in _ELEMENTS
    if word.startswith("=") or word in _MOVING_OR_MAKING:
        raise card.error("moves or makes nodes or elements. Write them out, in one bulk section.")
    if not word[:1].isalpha() or (is_used and word != card.name):
        raise card.error("has its fields neither in columns of 8 or 16 nor between commas.")
    if word.startswith("C") and not is_used and not word.startswith(_NO_CELLS):
        raise card.error("cannot be read. Save the mesh with CTRIA3, CQUAD4, CTETRA, CPENTA or CHEXA.")
    if is_used and not card.is_in_order:
        raise card.error("is not followed by its own continuation. Export the cards in sorted order.")
    if card.field(8) == "GRID" or any(field in _ELEMENTS for field in card.fields[8:]):
        raise card.error("is followed by a card that is indented, and so would go on with it. Remove the indent.")
    if word in ("GRID", "GRDSET") and card.field(1) not in ("", "0"):
        raise card.error(f"puts nodes in the coordinate system {card.field(1)}. Export them in the basic one.")


def _cell(card: Card) -> _Cell:
    """The element on a card."""
    shape, most = _ELEMENTS[card.name]
    dimension, corners = SHAPES[shape][:2]
    fields = card.fields[2:] if dimension == 3 else card.fields[2 : 2 + most]
    nodes = [_integer(card, field) for field in fields if field not in ("", "0")]
    # Any node in the middle of an edge may be left out. It is then the place of a field that tells a corner.
    has_corners = len(nodes) >= corners and all(field not in ("", "0") for field in fields[:corners])
    if card.name in _MIDDLES_BETWEEN_CORNERS:
        has_corners = len(nodes) == most
        nodes = nodes[::2] + nodes[1::2]
    elif len(nodes) in (corners, most) and dimension == 3:
        has_corners = True
    if not has_corners or len(nodes) > most:
        raise card.error(f"has {len(nodes)} nodes, which do not make a {shape} cell.")
    return _Cell(card, shape, nodes, _integer(card, card.field(1) or "0"))


def _numbers(cell: _Cell, number_of: dict[int, int]) -> list[int]:
    try:
        return [number_of[label] for label in cell.nodes]
    except KeyError as missing:
        raise cell.card.error(f"has the node {missing}, which no GRID gives.") from None


def _integer(card: Card, field: str) -> int:
    if not re.fullmatch(r"[-+]?\d+", field):
        raise card.error(f"has '{field}' in place of a whole number.")
    return int(field)


def _real(card: Card, field: str) -> float:
    try:
        return records.real(field or "0")
    except ValueError:
        raise card.error(f"has '{field}' in place of a number.") from None
