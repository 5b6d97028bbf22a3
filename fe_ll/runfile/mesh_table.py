"""The table [mesh] of a run file, which gives a file, a box or shapes."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from fe_ll.base.errors import InputError, check_choice, check_number, within
from fe_ll.mesh.box import box_mesh, check_box
from fe_ll.mesh.conditions import check_conditions
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.periodic import check_axes
from fe_ll.mesh.read import read_mesh
from fe_ll.mesh.shapes.building import mesh_of
from fe_ll.mesh.shapes.design import Design
from fe_ll.runfile.document import file_path, table
from fe_ll.spectral.grid import FourierGrid

MeshMaker = Callable[[], Mesh | FourierGrid]
_BOX = ("lower", "upper", "cells")
_KEYS = (
    *("file", *_BOX, "shape", "periodic", "method", "unit"),
    *("size", "fill", "region_key", "regions", "thickness", "pinned"),
)


def read_mesh_table(given: Any, folder: Path) -> tuple[MeshMaker, dict[str, Any]]:
    """The table as a function that makes the mesh, and as its settings."""
    keys = table("[mesh]", given, _KEYS)
    with within("[mesh]"):
        check_conditions(keys.get("regions"))
        method = check_choice("method", keys.setdefault("method", "p1"), ("p1", "spectral"))
        if "file" not in keys and "shape" not in keys:
            return _box(keys), keys
        if method == "spectral":
            what = "a file" if "file" in keys else "shapes"
            raise InputError(f"method = 'spectral' needs a periodic box (lower, upper and cells), not {what}.")
        if "file" in keys:
            return _file(keys, folder), keys
        _check_goes_with_shapes(keys)
    return _shapes(keys), keys


def _file(keys: dict[str, Any], folder: Path) -> MeshMaker:
    both = [key for key in (*_BOX, "shape") if key in keys]
    if both:
        raise InputError(f"has both file and {both[0]}. Give a file, a box, or shapes.")
    path = file_path("file", keys["file"], folder)
    if not os.path.isfile(path):
        raise InputError(f"file: {path} does not exist.")
    check_axes(keys.get("periodic", []))
    check_number("size", keys.get("size", 1), above=0)
    return partial(
        read_mesh,
        path,
        keys.get("periodic"),
        size=keys.get("size"),
        region_key=keys.get("region_key"),
        fill=keys.get("fill", False),
    )


def _box(keys: dict[str, Any]) -> MeshMaker:
    """The function that makes a box, or a Fourier grid."""
    missing = [key for key in _BOX if key not in keys]
    if missing:
        raise InputError(f"needs either file, or [[mesh.shape]], or lower, upper and cells. It lacks {missing[0]}.")
    extra = [key for key in ("size", "fill", "region_key") if key in keys]
    if extra:
        raise InputError(f"{extra[0]} belongs to a mesh file, not to a box.")
    box = check_box(*(keys[key] for key in _BOX))
    dimension = len(box[0])
    axes = check_axes(keys.setdefault("periodic", []), dimension)
    if keys["method"] == "p1":
        return partial(box_mesh, *box, keys["periodic"])
    if len(axes) < dimension:
        raise InputError(f"method = 'spectral' needs a fully periodic box: set periodic = {list('xyz'[:dimension])}.")
    return partial(FourierGrid, *box)


def _check_goes_with_shapes(keys: dict[str, Any]) -> None:
    if not isinstance(keys["shape"], list):
        raise InputError("each shape must be written [[mesh.shape]], with double brackets.")
    if "cells" in keys:
        raise InputError("cells belongs to a box. Shapes have size, which is the length of an edge.")
    for key in ("fill", "region_key"):
        if key in keys:
            raise InputError(f"{key} belongs to a mesh file, not to shapes.")
    if "size" not in keys:
        raise InputError("needs size with shapes: the length of an edge, in mesh units.")
    check_number("size", keys["size"], above=0)


def _shapes(keys: dict[str, Any]) -> MeshMaker:
    design = Design(keys["shape"], keys["size"], keys.get("lower"), keys.get("upper"), keys.get("periodic", []))
    if design.heights and "thickness" in keys:
        raise InputError("[mesh] thickness makes a film of flat shapes, and these are solids. Leave it out.")
    return partial(mesh_of, design)
