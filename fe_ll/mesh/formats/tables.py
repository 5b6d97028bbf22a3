"""From a file's list of cells to blocks of one shape each."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import Block, numbers_of, regions_from_tags
from fe_ll.mesh.formats.records import Line, unsupported

T = TypeVar("T")


def blocks_of(cells: Iterable[tuple[str, int, list[int]]], point_labels: Iterable[int]) -> list[Block]:
    """From each cell's shape, its region's tag, and the labels of its points."""
    groups: dict[tuple[str, int], list[list[int]]] = {}
    for shape, tag, corners in cells:
        groups.setdefault((shape, len(corners)), []).append([tag, *corners])
    labels = np.array(list(point_labels))
    tables = {key: np.array(rows) for key, rows in groups.items()}
    return [Block(shape, numbers_of(t[:, 1:], labels), regions_from_tags(t[:, 0])) for (shape, _), t in tables.items()]


def shape_of(known: Mapping[Any, T], kind: object, line: Line | None = None) -> T:
    if kind not in known:
        place = f" on {line.place}" if line else ""
        raise unsupported(f"cells of the type {str(kind)[:40]}{place}", "Save it with tetrahedra or bricks.")
    return known[kind]


def collapsed(corners: list[int]) -> tuple[str, list[int]]:
    """Ansys and Tecplot write every solid as a brick, some of whose corners repeat."""
    distinct = list(dict.fromkeys(corners))
    if len(distinct) == 6 and not (corners[2] == corners[3] and corners[6] == corners[7]):
        raise InputError("it has a brick whose corners repeat in a way that makes no known shape.")
    return shape_of({4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}, len(distinct)), distinct


def joined(points: np.ndarray, blocks: list[Block]) -> None:
    """Make the cells use one of the points that coincide, as where a file comes in pieces."""
    _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    for block in blocks:
        if block.cells.size and not 0 <= block.cells.min() <= block.cells.max() < len(points):
            raise InputError("a cell refers to a point that the file does not have.")
        block.cells = first[same.ravel()][block.cells]
