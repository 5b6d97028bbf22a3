"""Reads OOMMF's vector field format, in its versions 1 and 2, with the freedoms that OOMMF's user guide allows."""

import math
import re
from typing import Any

import numpy as np

from fe_ll.base import text
from fe_ll.base.errors import InputError, warn
from fe_ll.mesh.box import box_mesh
from fe_ll.mesh.formats import records
from fe_ll.mesh.formats.records import Line
from fe_ll.results.ovf import CHECK_VALUES

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9}
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r)")
_END_OF_DATA = rb"(?i)#[ \t]*E[ \t]*n[ \t]*d[ \t]*:\s*Data"
_RESAMPLE = "Resample it with OOMMF's avf2ovf."


class _Heading:
    """The labels and values that come before the data."""

    def __init__(self, data: bytes) -> None:
        self._values: dict[str, tuple[Line, str]] = {}
        self.time = 0.0
        self.end = 0  # where the data start
        self.line_count = 0
        while found := _LINE.match(data, self.end):
            self.end = found.end()
            self.line_count += 1
            line = Line(text.decode(found[1]).strip(), self.line_count)
            if line.text and not line.text.startswith("#"):
                raise line.error("lies in the heading of the OVF file, but does not start with #.")
            time = re.search(r"Total simulation time:\s*(\S+)", line.text)
            if time:
                self.time = max(0.0, *records.numbers_in(line, [time[1]]))  # OOMMF's minimiser writes a negative one
            name, _, value = line.text.partition("##")[0][1:].partition(":")
            if records.label(name) == "BEGIN" and records.label(value).startswith("DATA"):
                self.representation = records.label(value).removeprefix("DATA")
                return
            self._values[records.label(name)] = (line, value.partition("#")[0].strip())
        raise InputError("the file is truncated: it stops before its data.")

    def __contains__(self, name: str) -> bool:
        return name.upper() in self._values

    def word(self, name: str) -> str:
        return self._values[name.upper()][1] if name in self else ""

    def number(self, name: str, default: float | None = None, kind: type = float) -> Any:
        if name in self:
            line, value = self._values[name.upper()]
            return records.numbers_in(line, [value], kind)[0]
        if default is None:
            raise InputError(f"its heading lacks {name}.")
        return default

    def vector(self, name: str, default: float | None = None) -> np.ndarray:
        """The values for the three axes, such as xmin, ymin and zmin."""
        return np.array([self.number(axis + name, default) for axis in "xyz"])


def read(data: bytes) -> dict[str, Any]:
    """The fields of a Snapshot, whose points are the cells' centres and the box's own faces."""
    if text.marked_encoding(data):
        data = text.decode(data).encode()
    if not re.match(rb"(?i)\s*#\s*OOMMF", data):
        raise InputError("it does not start as an OVF file of version 1 or 2. OOMMF's avf2ovf converts version 0.")
    heading = _Heading(data)
    _check_is_one_state(heading)
    unit = heading.word("meshunit").lower()
    if unit not in (*_METRES, "", "unknown"):
        raise InputError(f"its meshunit '{unit}' is not known. Known: {', '.join(_METRES)}.")

    if "pointcount" in heading and heading.word("meshtype").lower() != "rectangular":
        first, steps, values = _irregular(heading, data)
    else:
        first, steps, values = _rectangular(heading, data)
    if not (np.isfinite([first, steps]).all() and np.isfinite(values).all()):
        raise InputError("it holds numbers that are not finite.")
    if not values.any():
        raise InputError("its values are all zero.")

    has_size = bool(steps.any())
    if not has_size:
        warn("The OVF file gives its cells no size. As an initial state, it is laid over the whole body.")
    # A flat grid may have no step across itself.
    steps = np.where(steps > 0, steps, steps.max() if has_size else 1.0)
    counts = values.shape[:3]
    axes = tuple(first[k] + steps[k] * np.concatenate([[-0.5], np.arange(n), [n - 0.5]]) for k, n in enumerate(counts))
    directions = _directions(values * math.copysign(1, heading.number("valuemultiplier", 1)))
    box = box_mesh([0] * 3, [1] * 3, [len(axis) - 1 for axis in axes])
    return {
        "points": np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3),
        "cells": box.cells if box.cell_count < 10**7 else box.stored("cells"),
        "m": np.pad(directions, [(1, 1)] * 3 + [(0, 0)], "edge").reshape(-1, 3),
        "t": heading.time,
        "unit": _METRES.get(unit) if has_size else None,
        "grid_axes": axes,
        "has_size": has_size,
    }


def _check_is_one_state(heading: _Heading) -> None:
    segments = heading.number("segmentcount", 1, int)
    if segments != 1:
        raise records.unsupported(f"{segments} segments", "Save each state as a file of its own.")
    components = heading.number("valuedim", 3, int)
    if components != 3:
        raise InputError(f"it has valuedim = {components}, and a state needs three values in each cell.")


def _rectangular(heading: _Heading, data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre of the lowest cell, the steps, and the values by x, y and z."""
    counts = [heading.number(f"{axis}nodes", kind=int) for axis in "xyz"]
    if min(counts) < 1:
        raise InputError("the file is damaged: it has no nodes along an axis.")
    values = _numbers(heading, data, 3 * math.prod(counts)).reshape(*counts[::-1], 3).transpose(2, 1, 0, 3)
    lower = heading.vector("min", 0)
    upper = heading.vector("max", 0)
    steps = heading.vector("stepsize", 0)
    is_given = steps != 0
    steps = np.where(is_given, steps, (upper - lower) / counts)
    if steps.any() and not steps[np.array(counts) > 1].all():
        raise InputError("it has several cells along an axis, and no step size for that axis.")

    first = np.where(steps < 0, upper, lower) + steps / 2
    for k, axis in enumerate("xyz"):
        if is_given[k]:
            first[k] = heading.number(f"{axis}base", first[k])
        if steps[k] < 0:  # the file runs down this axis
            first[k] += (counts[k] - 1) * steps[k]
            values = np.flip(values, k)
    return first, np.abs(steps), values


def _irregular(heading: _Heading, data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_rectangular`, for a list of points with their values. These must lie on a grid, which may have gaps."""
    table = _numbers(heading, data, 6 * heading.number("pointcount", kind=int)).reshape(-1, 6)
    points = table[:, :3]
    if not np.isfinite(points).all():
        raise InputError("it holds numbers that are not finite.")
    first = points.min(axis=0)
    steps = np.abs(heading.vector("stepsize", 0))  # here they are only a hint for the display
    if not (steps.all() and _is_on_grid(points - first, steps)):
        steps = _spacings(points, heading.vector("max", 0) - heading.vector("min", 0))
    if not _is_on_grid(points - first, steps):
        raise records.unsupported("points that do not lie on a grid", _RESAMPLE)
    places = np.rint((points - first) / np.where(steps > 0, steps, 1)).astype(int)
    values = np.zeros((*(places.max(axis=0) + 1), 3))
    values[tuple(places.T)] = table[:, 3:]
    return first, steps, values


def _spacings(points: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The least distance between two planes of points along each axis, or the box's side if there is only one."""
    rounding = 1e-5 * np.ptp(points, axis=0).max()  # single precision has about seven digits
    steps = np.abs(sides)
    for k in range(3):
        gaps = np.diff(np.sort(points[:, k]))
        if (gaps > rounding).any():
            span = gaps.sum()
            steps[k] = span / np.rint(span / gaps[gaps > rounding].min())
    return steps


def _is_on_grid(offsets: np.ndarray, steps: np.ndarray) -> bool:
    places = offsets / np.where(steps > 0, steps, np.inf)
    is_mostly_filled = np.prod(places.max(axis=0) + 1) < 1000 * len(places)
    return bool(abs(places - np.rint(places)).max() < 0.01 and is_mostly_filled)


def _numbers(heading: _Heading, data: bytes, count: int) -> np.ndarray:
    """The `count` numbers that follow the heading, from text or binary data."""
    body = data[heading.end :]
    if count <= 0:
        raise InputError("the file is damaged: its heading announces no data.")
    if heading.representation == "TEXT":
        values, rest = _text(body, heading.line_count + 1)
        records.check_count("numbers", count, len(values))
    elif heading.representation in ("BINARY4", "BINARY8"):
        values, rest = _binary(body, int(heading.representation[-1]), count)
    else:
        raise records.unsupported(f"data in the form '{heading.representation.lower()[:40]}'", _RESAMPLE)
    if re.search(rb"(?i)#\s*Begin\s*:\s*Data", rest):
        raise records.unsupported("several segments", "Save each state as a file of its own.")
    return values


def _text(body: bytes, first_line: int) -> tuple[np.ndarray, bytes]:
    """The numbers, and what follows them."""
    end = re.search(_END_OF_DATA, body)
    if end is None:
        raise InputError("the file is truncated: its data do not end.")
    words = records.Words(records.lines_of(text.decode(body[: end.start()]), first=first_line))
    return words.table(len(words), 1).ravel(), body[end.end() :]


def _binary(body: bytes, size: int, count: int) -> tuple[np.ndarray, bytes]:
    """The numbers, and what follows them. A known number comes first, and tells the order of the bytes."""
    rest = body[size * (count + 1) :]
    if re.match(_END_OF_DATA, rest.lstrip()):
        for kind in (f"<f{size}", f">f{size}"):
            if np.frombuffer(body, kind, 1)[0] == CHECK_VALUES[size]:
                return np.frombuffer(body, kind, count, size).astype(float), rest
    raise InputError("the file is truncated or damaged: its data are not what its heading announces.")


def _directions(values: np.ndarray) -> np.ndarray:
    """Unit vectors. An empty cell takes the value of the nearest that is not."""
    from scipy import ndimage

    is_empty = ~values.any(axis=-1)
    if is_empty.any():
        values = values[tuple(ndimage.distance_transform_edt(is_empty, return_distances=False, return_indices=True))]
    values = values / abs(values).max(axis=-1, keepdims=True)  # so that no square overflows
    return values / np.linalg.norm(values, axis=-1, keepdims=True)
