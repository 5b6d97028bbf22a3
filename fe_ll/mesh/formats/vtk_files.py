"""VTK's files. meshio is quick, but knows one piece of one kind, so VTK itself reads the rest."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import records, tables, through_meshio


def load(path: Path) -> tuple[Any, bool]:
    """Read a VTK file. Returns it as meshio's mesh, and whether it came in pieces."""
    data = path.read_bytes()
    is_legacy = data.startswith(b"# vtk")
    pieces = data.partition(b"<AppendedData")[0].count(b"<Piece ")
    if pieces < 2 and _suits_meshio(data[:1000], is_legacy):
        try:
            mesh = through_meshio.load(path, "vtk" if is_legacy else "vtu")
        except (Exception, SystemExit):
            pass  # whether the file is damaged is for VTK to say
        else:
            _check_is_whole(data, mesh, is_legacy)
            return mesh, False
    with tempfile.TemporaryDirectory() as scratch:  # in a process of its own, as it can crash on a bad file
        target = Path(scratch) / "plain.npz"
        worker = Path(__file__).with_name("vtk_worker.py")
        done = subprocess.run(
            [sys.executable, "-P", worker, path, target], capture_output=True, text=True, errors="replace"
        )
        if done.returncode or not target.exists():
            cause = (done.stderr.strip().splitlines() or ["VTK stopped without a message"])[-1]
            raise InputError(f"the file is truncated or damaged: {cause.replace(str(path), 'it')}")
        return _as_of_meshio(*np.load(target).values()), pieces > 1


def _suits_meshio(head: bytes, is_legacy: bool) -> bool:
    if not is_legacy:
        return bool(re.search(rb"type=.UnstructuredGrid", head))
    has_time_or_unit = re.search(rb"\n(TimeValue|unit) 1 1 ", head)  # meshio would drop them
    return bool(re.search(rb"(?i)DATASET\s+UNSTRUCTURED_GRID", head)) and not has_time_or_unit


def _as_of_meshio(heading: Any, types: Any, points: Any, corners: Any, offsets: Any, *arrays: np.ndarray) -> Any:
    """The arrays that the worker has saved, laid out as meshio lays out a mesh."""
    names, classes = json.loads(str(heading))
    sizes = np.diff(offsets)
    groups = [
        np.flatnonzero((types == kind) & (sizes == size))
        for kind, size in np.unique(np.column_stack([types, sizes]), axis=0)
    ]
    mesh = SimpleNamespace(points=points, cells=[], point_data={}, cell_data={}, field_data={})
    for group in groups:
        shape = re.sub(r"^vtk(Lagrange|(Bi|Tri)?Quadratic(Linear|Quadratic)?)?", "", classes[str(types[group[0]])])
        places = offsets[group, None] + np.arange(sizes[group[0]])
        mesh.cells.append(SimpleNamespace(type=shape, data=corners[places]))
    for (place, name), array in zip(names, arrays, strict=True):
        getattr(mesh, f"{place}_data")[name] = [array[group] for group in groups] if place == "cell" else array
    return mesh


def read(path: Path, region_key: str | None, has_regions: bool = True) -> RawMesh:
    mesh, has_pieces = load(path)
    raw = through_meshio.to_raw(mesh, region_key, has_regions)
    if has_pieces:
        tables.joined(raw.points, raw.blocks)
    return raw


def _check_is_whole(data: bytes, mesh: Any, is_legacy: bool) -> None:
    """Refuse a truncated file. meshio returns what there is of a file, whatever it announces."""
    declared = re.search(rb"\nCELL_TYPES +(\d+)" if is_legacy else rb"NumberOfCells=.\s*(\d+)", data)
    if declared:
        records.check_count("cells", int(declared[1]), sum(len(cells.data) for cells in mesh.cells))
    ends_in_heading = re.search(rb"\n(CELL_DATA|FIELD|SCALARS|LOOKUP_TABLE)[ \w]*\s*$", data[-300:])
    if is_legacy and ends_in_heading and not re.search(rb"_DATA +\d+\s*\n$|FieldData +0\s*$", data[-300:]):
        raise records.truncated()
