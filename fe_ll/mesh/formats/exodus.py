"""Exodus II, in either kind of netCDF. meshio loses the blocks' numbers and names."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base import text
from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import Block, RawMesh
from fe_ll.mesh.formats import records, tables

# By the first three letters of the element type.
_SHAPES = {"TET": "tetra", "HEX": "hexahedron", "WED": "wedge", "PYR": "pyramid", "TRI": "triangle", "QUA": "quad"}
_SHAPES |= {"SHE": "quad", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "SPH": "vertex", "CIR": "vertex"}
# The corners of the sides 1, 2, ... of each shape.
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "hexahedron": [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)],
}
_FACET_SHAPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


class _Elements(NamedTuple):
    """An element block. Side sets count the elements of all blocks in turn, from 1."""

    block: Block
    first: int
    sides: list[tuple[int, ...]]


def read(data: bytes) -> RawMesh:
    """The mesh in an Exodus file. Its blocks become regions, and its side sets become surfaces."""
    if data.startswith(b"CDF\x05"):
        raise records.unsupported("the form CDF-5 of netCDF", "Convert it with `nccopy -k netCDF-4 FILE mesh.exo`.")
    if data.startswith(b"CDF"):
        from scipy.io import netcdf_file

        with netcdf_file(io.BytesIO(data), mmap=False) as classic:
            return _raw(classic.variables, lambda each: each.elem_type, classic.dimensions.get("num_elem"))
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        count = len(file["num_elem"]) if "num_elem" in file else None
        return _raw(file, lambda each: each.attrs["elem_type"], count)


def _raw(variables: Any, type_of: Callable[[Any], Any], element_count: int | None) -> RawMesh:
    """The mesh from the file's variables, which SciPy or h5py has opened."""
    if "coord" in variables:
        axes = variables["coord"][:]
    else:
        axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
    if "facconn1" in variables:
        raise records.unsupported("polyhedra", "Save it with tetrahedra or bricks.")
    raw = RawMesh(np.array(axes, dtype=float).T, [])

    all_elements = []
    first = 1
    for number, (tag, name) in enumerate(_tags_and_names(variables, "eb"), 1):
        if f"connect{number}" not in variables:  # an empty block
            continue
        connectivity = variables[f"connect{number}"]
        elements = _elements(connectivity, type_of(connectivity), first, len(axes))
        elements.block.regions[tag] = np.arange(len(elements.block.cells))
        if name:
            raw.names[elements.block.dimension, tag] = name
        raw.blocks.append(elements.block)
        all_elements.append(elements)
        first += len(elements.block.cells)
    if element_count is not None:
        records.check_count("elements", element_count, first - 1)

    facet_dimension = max((block.dimension for block in raw.blocks), default=0) - 1
    for number, (tag, name) in enumerate(_tags_and_names(variables, "ss"), 1):
        if f"elem_ss{number}" in variables:
            members = np.array(variables[f"elem_ss{number}"][:], dtype=int)
            sides = np.array(variables[f"side_ss{number}"][:], dtype=int)
            raw.blocks += _side_set(tag, members, sides, all_elements)
        if name:
            raw.names[facet_dimension, tag] = name
    return raw


def _tags_and_names(variables: Any, prefix: str) -> list[tuple[str, str]]:
    """The tag and the name of each element block ("eb") or side set ("ss")."""
    tags = variables[f"{prefix}_prop1"][:].tolist() if f"{prefix}_prop1" in variables else []
    if f"{prefix}_names" not in variables:
        return [(str(tag), "") for tag in tags]
    names = []
    for row in variables[f"{prefix}_names"][:]:
        up_to_zero = row.tobytes().partition(b"\0")[0]
        names.append(text.decode(up_to_zero))
    return list(zip(map(str, tags), names, strict=True))


def _elements(connectivity: Any, element_type: str | bytes, first: int, space: int) -> _Elements:
    """One block of elements, with the corners of each of their sides in Exodus's order."""
    kind = (element_type.decode() if isinstance(element_type, bytes) else element_type).upper()
    shape = _SHAPES.get(kind[:3]) or tables.shape_of({}, kind)
    cells = np.array(connectivity[:], dtype=np.int64) - 1
    if kind.startswith("SHE"):
        shape = {2: "line", 3: "triangle", 6: "triangle"}.get(cells.shape[1], "quad")
    sides = _SIDES.get(shape, [])
    # A shell's first two sides are its own faces. A triangle in space counts as a shell.
    if kind.startswith("SHE") or (shape == "triangle" and space == 3):
        corners = tuple(range(len(sides)))
        sides = [corners, corners, *sides]
    elif shape == "line" and space > 1:  # a beam's sides run along it
        sides = [(0, 1), (1, 0)]
    return _Elements(Block(shape, cells), first, sides)


def _side_set(tag: str, members: np.ndarray, sides: np.ndarray, all_elements: list[_Elements]) -> list[Block]:
    """The facets of one side set. It names each by an element and the number of a side."""
    top = max(elements.block.dimension for elements in all_elements)
    is_found = np.zeros(len(members), dtype=bool)
    blocks = []
    for elements in all_elements:
        rows = members - elements.first
        is_in_block = (rows >= 0) & (rows < len(elements.block.cells))
        for side, corners in enumerate(elements.sides, 1):
            is_chosen = is_in_block & (sides == side)
            is_found |= is_chosen
            facets = elements.block.cells[rows[is_chosen]][:, corners]
            block = Block(_FACET_SHAPES[len(corners)], facets, {tag: np.arange(len(facets))})
            if block.dimension < top:  # on a mesh of shells, a shell's own face is no facet
                blocks.append(block)
    if not is_found.all():
        raise InputError(f"the file is damaged: its side set {tag} names an element or a side that it does not have.")
    return blocks
