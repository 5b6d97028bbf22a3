"""Medit's text format, as MMG and FreeFEM write it. meshio knows few of its keywords, and only one layout."""

import numpy as np

from fe_ll.base.errors import InputError, check_choice
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records
from fe_ll.mesh.split import SHAPES

_CELLS = {
    "EDGES": "line",
    "TRIANGLES": "triangle",
    "QUADRILATERALS": "quad",
    "TETRAHEDRA": "tetra",
    "PRISMS": "wedge",
    "PYRAMIDS": "pyramid",
    "HEXAHEDRA": "hexahedron",
    "HEXAEDRA": "hexahedron",
}
# The keywords that start so tell a mesher what to keep, and where the mesh lies on its geometry.
_FOR_A_MESHER = (
    *("CORNERS", "RIDGES", "REQUIRED", "NORMAL", "TANGENT", "SUBDOMAIN", "ANGLEOFCORNER", "BOUNDINGBOX", "PARALLEL"),
    *("VERTEXON", "VERTICESON", "EDGEON", "EDGESON", "TRIANGLESON", "QUADRILATERALSON", "CRACKED", "EQUIVALENT"),
    *("IDENTIFIER", "GEOMETRY", "MESHSUPPORT", "SOLAT"),
)


def read(content: str, region_key: str | None) -> RawMesh:
    """The mesh in a Medit file. The cells' references become the regions."""
    if region_key is not None:
        check_choice("region_key", region_key, ["medit:ref"])
    words = records.Words(records.lines_of(content), _split)
    raw = RawMesh(np.empty((0, 3)), [])
    dimension = 0
    precision: type = np.float64
    while not words.is_done:
        line = words.line
        (keyword,) = words.take(1)
        name = records.label(keyword)
        if name == "END":
            return raw
        if name == "MESHVERSIONFORMATTED":
            precision = np.float32 if words.integer() <= 1 else np.float64
        elif name == "DIMENSION":
            dimension = words.integer()
        elif name == "VERTICES":
            raw.points = words.table(words.integer(), dimension + 1)[:, :dimension].astype(precision)
        elif name in _CELLS:
            table = words.table(words.integer(), SHAPES[_CELLS[name]][1] + 1, int)
            raw.blocks.append(Block(_CELLS[name], table[:, :-1] - 1, regions_from_tags(table[:, -1])))
        elif name.startswith(_FOR_A_MESHER):
            while not words.is_done and not words.peek()[0][0].isalpha():
                words.take(1)
        elif name[0].isalpha():
            raise records.unsupported(f"the keyword {keyword[:40]} on {line.place}")
        else:
            raise line.surplus()
    raise InputError("the file is truncated: it stops before its keyword End.")


def _split(text: str) -> list[str]:
    """A text in quotes, such as the name of the geometry, is one word."""
    words, quote, _ = text.partition('"')
    return [*words.split(), quote] if quote else words.split()
