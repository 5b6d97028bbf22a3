"""Netgen's .vol files. meshio reads the cells. It knows few of the other sections, and loses a name that repeats."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import records, through_meshio
from fe_ll.mesh.formats.records import Line

_CELLS = (
    *("volumeelements", "surfaceelements", "surfaceelementsgi", "surfaceelementsuv"),
    *("edgesegments", "edgesegmentsgi", "edgesegmentsgi2", "pointelements"),
)
_COUNTED = ("points", "identifications", *_CELLS)
_FOR_MESHIO = ("mesh3d", "dimension", "geomtype", "identificationtypes", "surf1", *_COUNTED)
# The sections of names, each with the dimensions that its cells lack.
_NAMES = {"materials": 0, "bcnames": 1, "cd2names": 2, "cd3names": 3}
# Those that start so hold colours, hints for the mesher, and the curvature of cells whose corners are all that is used.
_HARMLESS = ("face_", "facedescriptors", "edgedescriptors", "singular_", "identificationnames", "curvedelements")
_PERIODIC = 2  # among the types of identification


def read(content: str, region_key: str | None) -> RawMesh:
    """The mesh in a .vol file, with the names of its materials and boundaries."""
    sections = _sections(content)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "mesh.vol"
        kept = [line.text for name, lines in sections if name in _FOR_MESHIO for line in lines]
        path.write_text("\n".join([*kept, "endmesh\n"]), encoding="utf-8")
        mesh = through_meshio.load(path, "netgen")
    raw = through_meshio.to_raw(mesh, region_key)
    raw.translations = _translations(mesh)
    for name, lines in sections:
        if name in _NAMES:
            _add_names(raw, mesh.points.shape[1] - _NAMES[name], lines[2:])
    return raw


def _sections(content: str) -> list[tuple[str, list[Line]]]:
    """Each keyword up to the end of the mesh, and its lines from that of the keyword on."""
    sections: list[tuple[str, list[Line]]] = []
    for line in records.lines_of(content, re.compile(r"(?m)^[ \t]*#.*")):
        first = line.text.split()[0]
        if first == "endmesh":
            break
        if first in _FOR_MESHIO or first in _NAMES or first.startswith(_HARMLESS):
            sections.append((first, []))
        elif not sections or (first[0].isalpha() and sections[-1][0] != "identificationnames"):
            raise records.unsupported(f"the section '{first[:40]}' on {line.place}")
        sections[-1][1].append(line)
    for name, lines in sections:
        if name in _COUNTED and name != "edgesegmentsgi2":  # a segment there may take two lines
            rows = records.Lines(lines[1:])
            rows.counted()
            rows.check_done()
    return sections


def _add_names(raw: RawMesh, dimension: int, lines: list[Line]) -> None:
    """Domains that share a name stay apart under their numbers, and the name is a further region of them all."""
    pairs = [line.text.split(maxsplit=1) for line in lines]
    names = dict(pair for pair in pairs if len(pair) == 2)
    uses = Counter(names.values())
    is_body = dimension == max(block.dimension for block in raw.blocks if len(block.cells))
    for tag, name in names.items():
        if uses[name] == 1 or not is_body:
            raw.names[dimension, tag] = name
            continue
        raw.further_regions.add(name)
        for block in raw.blocks:
            if block.dimension == dimension and tag in block.regions:
                block.regions[name] = np.union1d(block.regions.get(name, block.regions[tag]), block.regions[tag])


def _translations(mesh: Any) -> list[np.ndarray | None]:
    info = mesh.info or {}
    pairs = info.get("netgen:identifications")
    types = info.get("netgen:identificationtypes")
    if pairs is None or types is None:
        return []
    numbers = np.flatnonzero(np.ravel(types) == _PERIODIC) + 1
    by_number = [pairs[pairs[:, 2] == number, :2] - 1 for number in numbers]
    return [through_meshio.translation_of(mesh.points, each) for each in by_number if len(each)]
