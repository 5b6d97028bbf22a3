"""Gmsh meshes, and geometries that Gmsh has to mesh first."""

import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll import text
from fe_ll.errors import InputError
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import neper, through_meshio
from fe_ll.mesh.mesh import MAX_POINTS

_COMMANDS = re.compile(r"\b(?:System|SystemCall|NonBlockingSystemCall|OnelabRun)\b")
_COMMENT_OR_STRING = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\n]*"', re.DOTALL)


def read(data: bytes, region_key: str | None) -> RawMesh:
    if not data.lstrip().startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        raise InputError("it is not a Gmsh mesh: it does not start with $MeshFormat.")
    if not re.search(rb"\$E(nd|ND)\w+\s*$", data[-4096:]) or not (b"$EndElements" in data or b"$ENDELM" in data):
        raise InputError("the file is truncated, or holds no cells: a section is missing or does not end.")
    try:
        raw = _read_with_meshio(data.lstrip(), region_key)
    except InputError:
        raise
    except Exception:  # parametric nodes, partitions, version 1 or 4.0: Gmsh rewrites them plainly
        raw = converted(data.lstrip(), ".msh", region_key)
    raw.orientations = neper.orientations(data) if region_key is None else {}
    return raw


def converted(data: bytes, suffix: str, region_key: str | None) -> RawMesh:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / f"source{suffix}"
        source.write_bytes(data)
        # Gmsh reads another format's regions as its entities.
        key = region_key if suffix == ".msh" else "gmsh:geometrical"
        return _read_with_meshio(_run_gmsh(source, "convert", source.parent), key)


def mesh_geometry(path: Path, size: float | None, folder: Path) -> RawMesh:
    if path.suffix == ".geo":
        if found := _COMMANDS.search(_COMMENT_OR_STRING.sub("", text.decode(path.read_bytes()))):
            raise InputError(f"it runs a program with {found.group()}. Mesh it with Gmsh yourself, if you trust it.")
    elif size is None:
        raise InputError("a CAD file needs the size of its cells: set size, in the file's own units.")
    return _read_with_meshio(_run_gmsh(path.resolve(), repr(size or 0.0), folder), None)


def _run_gmsh(source: Path, task: str, folder: Path) -> bytes:
    """Gmsh runs in a process of its own, as it has global state and can crash on a bad file."""
    worker = Path(__file__).with_name("gmsh_worker.py")
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(scratch) / "result.msh"
        command = [sys.executable, "-P", str(worker), str(source), str(target), task, str(MAX_POINTS)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", cwd=folder, input="")
        if done.returncode != 0 or not target.exists():
            cause = (done.stderr.strip().splitlines() or ["it stopped without a message"])[-1]
            raise InputError(f"the file is damaged, or Gmsh cannot use it: {cause}")
        return target.read_bytes()


def _read_with_meshio(data: bytes, region_key: str | None) -> RawMesh:
    header = data[data.index(b"$MeshFormat") :][:100].split()
    if b"$PartitionedEntities" in data or header[1] in (b"4", b"4.0"):
        raise ValueError("meshio would lose the regions")
    # meshio keeps one group for each entity, and fails if some entity has none, so it never sees them.
    entities = re.search(rb"\$Entities\s*?\n(.*?)\$EndEntities\s*?\n", data, re.DOTALL)
    names = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames\s*?\n", data, re.DOTALL)
    for section in filter(None, (entities, names)):
        data = data.replace(section.group(), b"", 1)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "mesh.msh"
        path.write_bytes(data)
        mesh = through_meshio.load(path, "gmsh")

    raw = through_meshio.to_raw(mesh, region_key or ("gmsh:physical" if "gmsh:physical" in mesh.cell_data else None))
    if entities and region_key is None:
        groups = _groups_of_entities(entities.group(1), binary=header[2] == b"1")
        for block, entity in zip(raw.blocks, mesh.cell_data["gmsh:geometrical"], strict=True):
            tags = groups.get((block.dimension, int(entity[0])), []) if len(entity) else []
            block.regions = {str(abs(tag)): np.arange(len(entity)) for tag in tags}
    if names and region_key is None:
        listed = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.+)"', text.decode(names.group(1)), re.MULTILINE)
        # Neper's names have no quotes. Its grains go by their tags.
        facet = max((block.dimension for block in raw.blocks), default=0) - 1
        listed += re.findall(rf"^\s*({facet})\s+(\d+)\s+(\w+)\s*$", text.decode(names.group(1)), re.MULTILINE)
        raw.names = {(int(dimension), tag): name for dimension, tag, name in listed}
    raw.translations = _translations(mesh)
    return raw


def _groups_of_entities(section: bytes, binary: bool) -> dict[tuple[int, int], list[int]]:
    stream, words = io.BytesIO(section), iter(section.split())

    def take(dtype: str, count: int = 1) -> list[Any]:
        if binary:
            return np.frombuffer(stream.read(count * np.dtype(dtype).itemsize), dtype).tolist()
        return [(float if dtype == "f8" else int)(next(words)) for _ in range(count)]

    groups = {}
    for dimension, count in enumerate(take("u8", 4)):
        for _ in range(count):
            (tag,) = take("i4")
            take("f8", 6 if dimension else 3)  # bounding box
            groups[dimension, tag] = take("i4", *take("u8"))
            if dimension:
                take("i4", *take("u8"))  # bounding entities
    return groups


def _translations(mesh: Any) -> list[np.ndarray | None]:
    links = mesh.gmsh_periodic or []
    highest = max((link[0] for link in links), default=0)
    found: list[np.ndarray | None] = []
    for dimension, _, affine, pairs in links:
        if dimension < highest:  # edges and corners only repeat, or combine, the maps of their faces
            continue
        if affine is not None and len(affine) == 16:
            matrix = np.reshape(affine, (4, 4))
            found.append(matrix[:3, 3] if np.allclose(matrix[:3, :3], np.eye(3), atol=1e-8) else None)
        elif len(pairs):
            known = pairs[(pairs < len(mesh.points)).all(axis=1)].astype(int)
            found.append(through_meshio.translation_of(mesh.points, known) if len(known) else None)
    return found
