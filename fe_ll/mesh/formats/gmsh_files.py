"""Gmsh meshes, and geometries that Gmsh has to mesh first."""

import io
import re
import tempfile
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base import text
from fe_ll.base.errors import InputError, warn
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import gmsh_process, neper, records, scripts, through_meshio
from fe_ll.mesh.formats.records import CONVERT


def read(data: bytes, region_key: str | None) -> RawMesh:
    """The mesh in a .msh file of any version."""
    if not data.lstrip().startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        raise InputError(f"it is not a Gmsh mesh: it does not start with $MeshFormat. To use it, {CONVERT}")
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
        return run(source, key, task="convert", patience=60 + len(data) / 1e6)


def mesh_geometry(path: Path, stored: bytes, data: bytes, suffix: str, size: float | None, refinement: int) -> RawMesh:
    """Have Gmsh mesh a geometry. `data` is the file's text in plain form, and `stored` what it has on the disk."""
    if suffix != ".geo" and size is None:
        raise InputError("a CAD file needs the size of its cells: set size, in the file's own units.")
    task: dict[str, Any] = {"task": "cad", "size": size or 0.0, "refinement": refinement}
    if suffix == ".geo":
        data = data.removesuffix(b"\n") + b"\n"  # Gmsh drops the last statement of a file that ends without one
        options = path.with_name(path.name + ".opt")  # Gmsh runs this too
        code = scripts.check_script(
            text.decode(data + b"\n" + (options.read_bytes() if options.is_file() else b"")), path.parent
        )
        extruded = [
            k for k, kind in ((2, "Curve|Line"), (3, "Surface")) if re.search(rf"Extrude[^;]*\b({kind})\b", code)
        ]
        task = task | {"task": "script", "least_dimension": max(extruded, default=0)}
        unit_name = None
    else:
        data, task["unit"], unit_name = scripts.in_own_unit(data, suffix)
    with tempfile.TemporaryDirectory() as scratch:
        source = path.resolve()
        if stored.replace(b"\r\n", b"\n") != data or not path.name.endswith(suffix):
            source = Path(scratch) / f"{uuid.uuid4().hex}{suffix}"
            source.write_bytes(data)
            if suffix == ".geo":  # it may include the files beside it
                for beside in path.parent.iterdir():
                    (Path(scratch) / beside.name).symlink_to(beside.resolve())
        inputs = scripts.inputs_of(path, data, is_script=suffix == ".geo")
        raw = run(source, folder=path.parent, inputs=inputs, **task)
    if unit_name not in (None, "millimetre", "mm"):
        warn(f"{path.name} declares its lengths in the unit '{unit_name}'. That is the mesh unit.")
    raw.unit_name = unit_name
    return raw


def run(source: Path, region_key: str | None = None, **options: Any) -> RawMesh:
    """The mesh that Gmsh makes of a file. The options are those of `gmsh_process.mesh_file`."""
    return _read_with_meshio(gmsh_process.mesh_file(source, **options), region_key)


def _read_with_meshio(data: bytes, region_key: str | None) -> RawMesh:
    """Read a plain .msh file. meshio reads the cells, and the physical groups are read here."""
    header = data[data.index(b"$MeshFormat") :][:100].split()
    if b"$PartitionedEntities" in data or header[1] in (b"4", b"4.0"):
        raise ValueError("meshio would lose the regions")
    if data.count(b"\n$Elements") > 1:  # meshio and Gmsh would keep only the last
        raise records.unsupported("several sections $Elements", "Join them into one.")
    # meshio keeps one group for each entity, and fails if some entity has none, so it never sees them.
    entities = re.search(rb"\$Entities\s*?\n(.*?)\$EndEntities\s*?\n", data, re.DOTALL)
    names = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames\s*?\n", data, re.DOTALL)
    for section in filter(None, (entities, names)):
        data = data.replace(section.group(), b"", 1)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "mesh.msh"
        path.write_bytes(data)
        mesh = through_meshio.load(path, "gmsh")
    if header[2] == b"0":
        _check_elements(data, mesh, version=float(header[1]))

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


def _check_elements(data: bytes, mesh: Any, version: float) -> None:
    """Check the count of elements.

    In a text file, meshio reads as many elements as are announced, and passes over the rest.
    """
    section = data[data.index(b"$Elements") + len(b"$Elements") : data.index(b"$EndElements")]
    if version < 3:
        lines = len(re.findall(rb"(?m)^[ \t]*\S", section))
        records.check_count("elements", sum(len(block.data) for block in mesh.cells), lines - 1)
        return
    # The section and each of its blocks start with four numbers, and an element has its tag before its nodes.
    announced = 4 + sum(4 + len(block.data) + block.data.size for block in mesh.cells)
    records.check_count("numbers in $Elements", announced, len(np.fromstring(section, dtype=np.int64, sep=" ")))


def _groups_of_entities(section: bytes, binary: bool) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and tag, from the section $Entities."""
    stream = io.BytesIO(section)
    words = iter(section.split())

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
    """The shift of each periodic map in the file, or None for a map that is no translation."""
    links = mesh.gmsh_periodic or []
    highest = max((link[0] for link in links), default=0)
    found: list[np.ndarray | None] = []
    for dimension, _, affine, pairs in links:
        if dimension < highest:  # edges and corners only repeat, or combine, the maps of their faces
            continue
        known = pairs[(pairs < len(mesh.points)).all(axis=1)].astype(int) if len(pairs) else pairs
        seen = through_meshio.translation_of(mesh.points, known) if len(known) else None
        if affine is not None and len(affine) == 16:
            matrix = np.reshape(affine, (4, 4))
            shift = matrix[:3, 3] if np.allclose(matrix[:3, :3], np.eye(3), atol=1e-8) else None
            # Mesh.ScalingFactor scales the nodes, but not the map.
            if shift is not None and seen is not None and not np.isclose(seen @ seen, shift @ shift, rtol=1e-3, atol=0):
                shift = seen
            found.append(shift)
        elif len(pairs):
            found.append(seen)
    return found
