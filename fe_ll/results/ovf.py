"""Writes OOMMF's vector field format, and lays its grids on a mesh. `ovf_reader.py` reads it."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.base.errors import InputError, check_count, check_list
from fe_ll.mesh import faces, geometry
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.raster import Raster, blocks_of
from fe_ll.mesh.rays import Targets

SUFFIXES = (".ovf", ".omf", ".ohf", ".obf")
_MOST_CELLS = 10**8
CHECK_VALUES = {4: 1234567.0, 8: 123456789012345.0}  # binary data start with these, by the size of a number


def check_cells(name: str, given: Any) -> tuple[int, ...] | None:
    if given is None:
        return None
    cells = tuple(check_count(f"each entry of {name}", count, _MOST_CELLS) for count in check_list(name, given, 3))
    if math.prod(cells) > _MOST_CELLS:
        raise InputError(f"{name} = {list(cells)} is past the limit of {_MOST_CELLS:,} cells.")
    return cells


def check_fills_cells(points: np.ndarray, dimension: int) -> None:
    """Refuse a body of this dimension and with these points, if it cannot fill the cells of an OVF file."""
    sides = np.ptp(points, axis=0)
    if np.count_nonzero(sides > 1e-9 * sides.max()) > dimension:
        raise InputError("A curved shell or a bent wire fills no cell of a grid, so it cannot be written as OVF.")


def on_own_side(axes: Sequence[np.ndarray], places: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The places, moved to a centre of the grid wherever the next centre lies beyond a surface or a cut of the mesh.

    An interpolation would else mix two layers across their spacer. `axes` are the grid's lines, in mesh units.
    """
    surface = faces.boundary(mesh)
    targets = Targets(surface.corners(mesh), surface.areas_and_normals(mesh)[1], slack=1e-13 * mesh.extent)
    moved = places.copy()
    for k in np.flatnonzero(np.ptp(mesh.bounds, axis=0) > 0).tolist():
        centres = axes[k][1:-1]
        after = np.searchsorted(centres, places[:, k])
        between = np.flatnonzero((after > 0) & (after < len(centres)))
        lower = centres[after[between] - 1]
        upper = centres[after[between]]
        own = places[between, k]
        ways = [np.tile(sign * np.eye(3)[k], (len(between), 1)) for sign in (-1, 1)]
        down, up = (targets.first_hits(places[between], way, cosines=(0.5, 2.0)).distances for way in ways)
        is_lower_hidden = down < own - lower
        is_upper_hidden = up < upper - own
        middle_of_layer = own + (np.minimum(up, upper - own) - np.minimum(down, own - lower)) / 2
        is_lower_nearer = middle_of_layer < (lower + upper) / 2
        takes_lower = is_upper_hidden & (~is_lower_hidden | is_lower_nearer)
        moved[between, k] = np.where(takes_lower, lower, np.where(is_lower_hidden, upper, own))
    return moved


def write(state: Any, path: Path, cells: Sequence[int] | None) -> None:
    """Version 2, with only the keys that mumax3 knows. A cell whose centre lies outside the body is zero."""
    points = state.points[:]
    simplices = state.cells[:]
    lower = points.min(axis=0)
    sides = np.ptp(points, axis=0)
    is_flat = sides <= 1e-9 * sides.max()
    check_fills_cells(points, simplices.shape[1] - 1)
    if cells is None:
        spans = np.median(geometry.in_chunks(lambda corners: np.ptp(corners, axis=1), points, simplices), axis=0)
        counts = np.where(is_flat, 1, np.rint(sides / np.where(is_flat, 1, spans))).astype(int).tolist()
        cells = (
            check_cells("the grid", [len(axis) - 2 for axis in state.grid_axes] if state.grid_axes else counts) or ()
        )
    lines = [low + side * (np.arange(n) + 0.5) / n for low, side, n in zip(lower, sides, cells, strict=True)]
    values = _sampled(state, lines, rounding=1e-9 * sides.max())

    sides = np.where(is_flat, [0, 0, state.thickness or 0], sides)
    sides = np.where(sides > 0, sides, (sides / cells)[~is_flat].min() * np.array(cells))
    lower, sides = (each * (state.unit or 1.0) for each in (lower, sides))
    columns = {
        "min": lower,
        "max": lower + sides,
        "base": lower + sides / cells / 2,
        "nodes": np.array(cells),
        "stepsize": sides / cells,
    }
    heading = [
        *("OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header", "Title: m"),
        *("meshtype: rectangular", "meshunit: m", "valuedim: 3", "valuelabels: m_x m_y m_z", "valueunits: 1 1 1"),
        f"Desc: Total simulation time: {float(state.t)!r} s",
        *(
            f"{axis}{key}: {value!r}"
            for key, values in columns.items()
            for axis, value in zip("xyz", values.tolist(), strict=True)
        ),
        *("End: Header", "Begin: Data Binary 4"),
    ]
    with replacing(path, is_shared=True) as temporary, open(temporary, "wb") as file:
        file.write("".join(f"# {line}\n" for line in heading).encode())
        file.write(np.array(CHECK_VALUES[4], "<f4").tobytes())
        for m in values:
            file.write(m.astype("<f4").tobytes())
        file.write(b"\n# End: Data Binary 4\n# End: Segment\n")


def _sampled(state: Any, lines: list[np.ndarray], rounding: float) -> Iterator[np.ndarray]:
    """m at the centres of a grid, with x running fastest. It comes in pieces, as a grid may not fit in memory."""
    raster = None if state.grid_axes else Raster(state.points[:], state.cells[:], state.m[:], rounding)
    for block in blocks_of(lines):
        if raster:
            m = raster.on(block)
        else:
            centres = np.stack(np.meshgrid(*block[::-1], indexing="ij")[::-1], axis=-1)
            m = state.interpolated(centres.reshape(-1, 3))[0]
        yield m / np.maximum(np.linalg.norm(m, axis=1, keepdims=True), 1e-300)
