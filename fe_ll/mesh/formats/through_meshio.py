"""The formats that meshio reads."""

import contextlib
import importlib
import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_choice, warn
from fe_ll.mesh import geometry
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records
from fe_ll.mesh.split import SHAPES

_OTHER_SHAPE_NAMES = {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line", "polyvertex": "vertex"}
_REGION_WORDS = ("physical", "region", "mat", "domain", "body", "cell_tags", "entityid", ":ref", "netgen:index")
_NOT_REGIONS = re.compile("geometrical|ghost|original|global|partition|rank|process|bounding|type", re.IGNORECASE)
_SKIPPED_CELLS = re.compile(
    r"knowGmf((?:Tetrahedra|Hexahedra|Prisms|Pyramids|Triangles|Quadrilaterals)[PQ]\d|Poly\w+?)type"
)


def load(path: Path, kind: str) -> Any:
    """Call the format's own reader: `meshio.read` prints, and exits on failure."""
    reader = importlib.import_module(f"meshio.{kind}")
    importlib.import_module("meshio._mesh").topological_dimension.update(wedge15=3, pyramid13=3)  # it lacks these
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = reader.read(str(path))
    complaints = re.sub(r"\x1b\[[\d;]*m|\s", "", said.getvalue())  # it wraps its lines to the terminal
    skipped = _SKIPPED_CELLS.search(complaints)
    if skipped:
        raise records.unsupported(f"cells of the type {skipped[1]}", "Save it with linear cells, or as text.")
    if "cannothandle" in complaints or "corrupt" in complaints:
        raise ValueError("meshio would leave out cells or an array")
    if "End-of-file" in complaints:
        raise records.truncated()
    return mesh


def read(path: Path, kind: str, region_key: str | None) -> RawMesh:
    return to_raw(load(path, kind), region_key)


def to_raw(mesh: Any, region_key: str | None, has_regions: bool = True) -> RawMesh:
    """The cells and regions of a mesh that meshio has read.

    Without `has_regions`, as for a state, no cell array is taken for the regions.
    """
    blocks = [_block(cells.type, cells.data) for cells in mesh.cells]
    if region_key is not None:
        key: str | None = check_choice("region_key", region_key, mesh.cell_data)
    else:
        key = _region_key(mesh.cell_data) if has_regions else None
    for block, tags in zip(blocks, mesh.cell_data.get(key, []), strict=False):
        if not are_whole_numbers(tags):
            raise InputError(f"the cell array '{key}' does not hold one whole number for each cell.")
        block.regions = regions_from_tags(np.ravel(tags))
    raw = RawMesh(mesh.points, blocks, point_data=dict(mesh.point_data), field_data=dict(mesh.field_data))
    raw.unread = list(getattr(mesh, "unread", []))
    for name, parts in mesh.cell_data.items():
        if len({np.shape(part)[1:] for part in parts}) == 1 and all(np.ndim(part) for part in parts):
            raw.cell_data[name] = np.concatenate(parts)
    return raw


def _block(cell_type: str, cells: np.ndarray) -> Block:
    shape = re.sub(r"^vtk_lagrange_|\d+$", "", cell_type.lower())
    if shape == "polygon" and cells.shape[1] in (3, 4):
        shape = "triangle" if cells.shape[1] == 3 else "quad"
    if shape in ("pixel", "voxel"):  # these list their corners row by row
        return Block("quad" if shape == "pixel" else "hexahedron", cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]])
    shape = _OTHER_SHAPE_NAMES.get(shape, shape)
    if shape not in SHAPES:
        remedy = "Save it with tetrahedra, bricks, triangles or quadrilaterals. ParaView's Tetrahedralize does that."
        raise records.unsupported(f"cells of the type '{cell_type}'", remedy)
    return Block(shape, np.asarray(cells))


def are_whole_numbers(values: np.ndarray) -> bool:
    return np.size(values) == len(values) and bool(np.all(np.mod(values, 1) == 0))


def named_as_regions(names: Iterable[str]) -> str | None:
    """The one among these names of arrays that most suggests regions."""
    candidates = [name for name in names if not _NOT_REGIONS.search(name)]
    return next((name for word in _REGION_WORDS for name in candidates if word in name.lower()), None)


def _region_key(cell_data: dict[str, list[np.ndarray]]) -> str | None:
    """The cell array that holds the regions: by its name, or else as an array of a few whole numbers."""
    whole = [key for key in cell_data if not _NOT_REGIONS.search(key) and all(map(are_whole_numbers, cell_data[key]))]
    named = named_as_regions(whole)
    if named:
        return named
    labels = []
    for candidate in whole:
        distinct = np.unique(np.concatenate(cell_data[candidate]))
        if len(distinct) <= 1000:
            labels.append(candidate)
    if len(labels) > 1:
        warn(f"Regions are taken from the cell array '{labels[0]}'. Set region_key to choose among {labels}.")
    return labels[0] if labels else None


def translation_of(points: np.ndarray, pairs: np.ndarray) -> np.ndarray | None:
    """The shift that takes each pair's second point to its first, if one shift does so for all."""
    shifts = np.pad(points[pairs[:, 0]] - points[pairs[:, 1]], ((0, 0), (0, 3 - points.shape[1])))
    spread = geometry.length(shifts - shifts[0]).max()
    return shifts.mean(axis=0) if spread <= 1e-4 * geometry.length(shifts[0]) else None
