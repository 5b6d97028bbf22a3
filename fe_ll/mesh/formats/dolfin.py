"""DOLFIN XML. meshio drops the regions that it keeps under <domains>."""

import io
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fe_ll.mesh.clean import Block, RawMesh, numbers_of, regions_from_tags
from fe_ll.mesh.formats import records, tables
from fe_ll.mesh.split import SHAPES

_SHAPES = {"interval": "line", "triangle": "triangle", "tetrahedron": "tetra"}


def read(data: bytes, path: Path) -> RawMesh:
    """The mesh in a DOLFIN XML file, with the regions in it or in the file beside it."""
    points: dict[int, list[float]] = {}
    cells: dict[int, list[int]] = {}
    shape = "vertex"
    for _, element in ElementTree.iterparse(io.BytesIO(data)):
        if element.tag == "vertex":
            points[int(element.attrib["index"])] = [float(element.get(axis, 0)) for axis in "xyz"]
        elif element.tag in _SHAPES:
            shape = _SHAPES[element.tag]
            cells[int(element.attrib["index"])] = [int(element.attrib[f"v{k}"]) for k in range(SHAPES[shape][1])]
        elif element.tag in ("vertices", "cells") and "size" in element.attrib:
            _check_section(element, len(points if element.tag == "vertices" else cells))
        element.clear()
    block = Block(shape, numbers_of(np.array(list(cells.values()), dtype=int), np.array(list(points))))
    # dolfin-convert writes the regions to a file beside the mesh.
    beside = path.with_name(re.sub(r"(?i)(\.xml)?(\.gz)?$", "_physical_region.xml", path.name, count=1))
    tags = _cell_tags(beside.read_bytes() if beside.exists() else data, block.dimension)
    block.regions = regions_from_tags(np.array([tags.get(index, 0) for index in cells]))
    return RawMesh(np.array(list(points.values())), [block, _tagged_facets(data, block, list(cells))])


def _check_section(section: ElementTree.Element, found: int) -> None:
    for entry in section:
        if entry.tag != "vertex":
            tables.shape_of(_SHAPES, entry.tag)
    records.check_count(section.tag, int(section.attrib["size"]), found)


def _tagged_facets(data: bytes, block: Block, indices: list[int]) -> Block:
    """Facet k of a cell lies opposite its corner k, in rising order. On a line it is that corner."""
    row_of = {index: row for row, index in enumerate(indices)}
    facets = []
    tags = []
    collections = list(ElementTree.fromstring(data).iter("mesh_value_collection")) if b"<value " in data else []
    for element in collections:
        if element.get("dim") != str(block.dimension - 1):
            continue
        for value in element:
            corners = np.sort(block.cells[row_of[int(value.attrib["cell_index"])]])
            k = int(value.attrib["local_entity"])
            facets.append(np.delete(corners, k) if block.dimension > 1 else corners[k : k + 1])
            tags.append(int(value.attrib["value"]))
    shape = ("vertex", "line", "triangle")[block.dimension - 1]
    return Block(shape, np.array(facets, dtype=int), regions_from_tags(np.array(tags, dtype=int)))


def _cell_tags(data: bytes, dimension: int) -> dict[int, int]:
    if b"<value " not in data and b"<entity " not in data:
        return {}
    for element in ElementTree.fromstring(data).iter():
        holds_tags = element.tag in ("mesh_value_collection", "mesh_function", "meshfunction") and len(element)
        if holds_tags and element.get("dim") == str(dimension):
            return {int(e.get("cell_index") or e.attrib["index"]): int(e.attrib["value"]) for e in element}
    return {}
