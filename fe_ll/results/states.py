"""A state in any of the files that hold one, as the fields of a Snapshot."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_choice, within
from fe_ll.mesh import geometry, split
from fe_ll.mesh.clean import Block, RawMesh, clean_state
from fe_ll.mesh.formats import read_raw, records, through_meshio, unpacked
from fe_ll.mesh.locate import PointSearch
from fe_ll.results import ovf, ovf_reader

_VTK = (".vtu", ".vtk", ".pvtu", ".vti", ".vtr", ".vts", ".vtp")
_OTHERS = (".xdmf", ".xmf", ".tec", ".dat")
_USUAL_NAMES = (r"m", r"M", r"m_\w+(<.*>)?", r"(?i)magneti[sz]ation\w*", r"field")


def arrays_in(file: Path) -> RawMesh | None:
    """What a file holds, if its format is one with arrays on the mesh."""
    if file.is_dir() or not file.name.lower().removesuffix(".gz").endswith((*_VTK, *_OTHERS)):
        return None
    with within(f"{file}:"):
        return read_raw(file, has_regions=False)


def has_vectors(raw: RawMesh) -> bool:
    """Whether a file that may be a mere mesh has an array that can be a state."""
    return bool(_vectors(raw.point_data) or _vectors(raw.cell_data))


def other_cell_arrays(raw: RawMesh) -> list[str]:
    """The names of the cell arrays that do not hold the regions."""
    return [name for name in raw.cell_data if name != _region_array(raw)]


def left_out(raw: RawMesh, array: str | None) -> list[str]:
    """The names of the arrays that a state does not keep."""
    used = ("grain", "Ms", "Ms2", _chosen([*_vectors(raw.point_data), *_vectors(raw.cell_data)], array))
    return [name for name in [*other_cell_arrays(raw), *raw.unread] if name not in used]


def _region_array(raw: RawMesh) -> str | None:
    whole_numbers = [name for name, values in raw.cell_data.items() if through_meshio.are_whole_numbers(values)]
    return "region" if "region" in whole_numbers else through_meshio.named_as_regions(whole_numbers)


def read(file: Path, array: str | None) -> dict[str, Any]:
    """The fields of a `Snapshot`, from a file in any format that holds a state."""
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    if suffix in ovf.SUFFIXES:
        if array is not None:
            raise InputError("an OVF file has one array only. Leave array out.")
        return ovf_reader.read(unpacked(file.read_bytes()))
    if suffix not in (*_VTK, *_OTHERS):
        raise InputError(
            f"a state must be a file such as a run's final.vtu, or one of {' '.join([*_VTK, *_OTHERS, *ovf.SUFFIXES])}."
        )
    raw = read_raw(file, has_regions=False)
    points, cells, origins = clean_state(raw)
    return {
        "points": points,
        "cells": cells,
        "m": _magnetization(raw, points, array),
        "t": _number(raw, "TimeValue") or 0.0,
        "unit": _number(raw, "unit"),
        "thickness": _number(raw, "thickness"),
        "residual_torque": _number(raw, "residual_torque"),
        "regions": _labels(raw, _region_array(raw), origins),
        "grains": _labels(raw, "grain", origins),
        "Ms": _saturation(raw, "Ms", origins),
        "Ms2": _saturation(raw, "Ms2", origins),
        "periods": _periods(raw),
        "fields": {name: _as_rows(values) for name, values in raw.point_data.items() if name != "m"},
    }


def _vectors(arrays: dict[str, np.ndarray]) -> list[str]:
    return [name for name, values in arrays.items() if np.shape(values)[1:] == (3,)]


def _number(raw: RawMesh, name: str) -> float | None:
    """A value of the whole file, unless it is missing or zero."""
    return float(np.ravel(raw.field_data.get(name, 0.0))[0]) or None


def _labels(raw: RawMesh, name: str | None, origins: np.ndarray) -> np.ndarray | None:
    """A cell array of whole numbers."""
    values = _by_simplex(raw, name, origins)
    return None if values is None else values.astype(np.int32)


def _by_simplex(raw: RawMesh, name: str | None, origins: np.ndarray) -> np.ndarray | None:
    """A cell array of numbers, on the simplices that the file's cells are split into."""
    values = raw.cell_data.get(name or "")
    if values is None or values.size != len(values) or len(values) <= origins.max():
        return None
    return values.ravel()[origins]


def _saturation(raw: RawMesh, name: str, origins: np.ndarray) -> np.ndarray | None:
    """A file has it for each cell, or once for all."""
    uniform = _number(raw, name)
    return np.broadcast_to(uniform, len(origins)) if uniform else _by_simplex(raw, name, origins)


def _periods(raw: RawMesh) -> tuple[tuple[float, ...], ...]:
    periods = (tuple(_number(raw, f"period{number}_{axis}") or 0.0 for axis in "xyz") for number in itertools.count(1))
    return tuple(itertools.takewhile(any, periods))


def _as_rows(values: np.ndarray) -> np.ndarray:
    """A tensor at each point becomes a row of its components, as VTK has it."""
    numbers = np.asarray(values, dtype=float)
    return numbers.reshape(len(numbers), -1) if numbers.ndim > 2 else numbers


def _magnetization(raw: RawMesh, points: np.ndarray, array: str | None) -> np.ndarray:
    """m at the points, from the array that holds the state. Where that is zero, the nearest value stands in."""
    on_points = _vectors(raw.point_data)
    if raw.unread and not on_points and not _vectors(raw.cell_data):
        remedy = "Write the function's values at the vertices, as FEniCS's XDMFFile.write does."
        raise records.unsupported(f"the arrays {raw.unread} in the form of a checkpoint", remedy)
    name = _chosen([*on_points, *_vectors(raw.cell_data)], array)
    m = np.asarray(raw.point_data[name], float) if name in on_points else _at_points(raw, points, raw.cell_data[name])
    if not np.isfinite(m).all() or not m.any():
        raise InputError(f"its array '{name}' is zero everywhere, or not finite.")
    lengths = np.linalg.norm(m, axis=1, keepdims=True)
    if name == "m" and name in on_points and lengths.all():
        return m
    is_set = lengths[:, 0] > 0  # the others lie outside the magnet, and take the nearest value
    m = m / np.where(is_set[:, None], lengths, 1.0)
    m[~is_set] = m[is_set][PointSearch(points[is_set]).query(points[~is_set])[1]]
    return m


def _chosen(names: list[str], array: str | None) -> str:
    """The name of the array that holds the state."""
    if array is not None:
        return check_choice("array", array.lower() if array not in names and array.lower() in names else array, names)
    for pattern in _USUAL_NAMES:
        found = {name for name in names if re.fullmatch(pattern, name)}
        if len(found) == 1:
            return found.pop()
    advice = f"Set array to one of {names}." if names else "It has no array of vectors at all."
    raise InputError(f"it has no point data 'm' with three components. {advice}")


def _at_points(raw: RawMesh, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of the directions in the cells round each point, weighted by their sizes."""
    sums = np.zeros((len(points), 3))
    start = 0
    top = max(block.dimension for block in raw.blocks)
    directions = values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
    for block in raw.blocks:
        own = directions[start : start + len(block.cells)]
        start = start + len(block.cells)
        if block.dimension == top and len(own):
            np.add.at(sums, block.cells, (own * _sizes(block, points)[:, None])[:, None])
    return sums


def _sizes(block: Block, points: np.ndarray) -> np.ndarray:
    simplices, parents = split.to_simplices(block.shape, block.cells[:, : split.SHAPES[block.shape][1]], points)
    return np.bincount(parents, geometry.in_chunks(geometry.measures, points, simplices))
