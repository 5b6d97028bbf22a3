"""Recognise a mesh file and hand it to its reader."""

import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fe_ll.base import text
from fe_ll.base.errors import InputError, within
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import (
    abaqus,
    ansys,
    comsol,
    dolfin,
    exodus,
    fluent,
    gmsh_files,
    med,
    medit,
    nastran,
    netgen,
    nmag,
    patran,
    records,
    simple,
    tecplot,
    through_meshio,
    universal,
    vtk_files,
    xdmf,
)

_MAX_BYTES = 8 * 2**30  # unpacked, so that a damaged archive cannot fill the memory
_PIECE = 2**24
_GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
_BY_SUFFIX = {
    ".msh": "gmsh",
    ".vtk": "vtk",
    **dict.fromkeys((".vtu", ".pvtu", ".vti", ".vtr", ".vts", ".vtp"), "vtk"),
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".mesh": "medit",
    ".meshb": "medit",
    ".inp": "abaqus",
    ".avs": "avs",
    ".ucd": "avs",
    ".vol": "netgen",
    ".neu": "neutral",
    ".neutral": "neutral",
    ".med": "med",
    ".xml": "dolfin",
    ".bdf": "nastran",
    ".nas": "nastran",
    ".fem": "nastran",
    ".stl": "stl",
    ".obj": "obj",
    ".off": "off",
    ".ply": "ply",
    ".pat": "patran",
    ".tec": "tecplot",
    ".dat": "tecplot",
    ".nmesh": "nmag",
    ".h5": "nmag h5",
    ".unv": "universal",
    ".mphtxt": "comsol",
    **dict.fromkeys((".exo", ".e", ".ex2", ".g", ".gen"), "exodus"),
    ".node": "tetgen",
    ".ele": "tetgen",
    ".cdb": "ansys",
}
_OPENINGS = {
    rb"mesh3d": "netgen",
    rb"25 +0 +0 +\d+ ": "patran",
    rb"# PYFEM": "nmag",
    rb"(?i)(#.*\n\s*)*+(TITLE|VARIABLES|FILETYPE)\s*=": "tecplot",
    rb"\([0124] ": "fluent",
}
# Without its closing word a file may be cut short, and some readers then never return.
_CLOSING_WORDS = {"netgen": rb"\bendmesh\b", "stl": rb"(?i)endsolid"}
_OF_TEXT: dict[str, Callable[[str], RawMesh]] = {
    "avs": simple.read_avs,
    "neutral": simple.read_netgen_neutral,
    "off": simple.read_off,
    "obj": simple.read_obj,
    "patran": patran.read,
    "tecplot": tecplot.read,
    "nmag": nmag.read,
    "comsol": comsol.read,
    "universal": universal.read,
    "ansys": ansys.read_archive,
}
_OF_BYTES: dict[str, Callable[[bytes], RawMesh]] = {
    "nmag h5": nmag.read_hdf5,
    "exodus": exodus.read,
}


def is_geometry(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_GEOMETRY_SUFFIXES)


@np.errstate(invalid="ignore")  # a label that is no number is refused later, as one that the file lacks
def read_raw(
    path: Path, size: float | None = None, region_key: str | None = None, has_regions: bool = True, refinement: int = 1
) -> RawMesh:
    """What a file holds. Without `has_regions`, as for a state, no array is chosen for the regions.

    All the sizes of a geometry's cells are divided by `refinement`.
    """
    stored = _bytes_of(path)
    name = Path(path.name.lower().removesuffix(".gz"))
    if size is not None and not is_geometry(path):
        raise InputError(
            "size is for a .geo or CAD file, or for fill, and this file is a mesh already. Leave size out."
        )
    kind = name.suffix
    try:
        data = _plain(stored)
        if is_geometry(path):
            return gmsh_files.mesh_geometry(path, stored, data, name.suffix, size, refinement)
        kind = _format_of(data, name.suffix)
        _check_closed(kind, data)
        return _read_as(kind, data, stored, path, region_key, has_regions)
    except InputError:
        raise
    except ElementTree.ParseError as error:
        raise InputError(f"the file is truncated or damaged: its XML is not whole ({error}).") from None
    except (Exception, SystemExit) as error:  # other libraries fail in every way, and do not say which it is
        cause = f"{type(error).__name__}: {str(error)[:200]}".removesuffix(": ")
        raise InputError(
            f"it cannot be read as {kind} ({cause}). It is truncated, or in a form that is not supported. "
            f"If its own program opens it, {records.CONVERT}"
        ) from None


def _read_as(kind: str, data: bytes, stored: bytes, path: Path, region_key: str | None, has_regions: bool) -> RawMesh:
    """Hand a file to the reader of its kind. `data` is its content, and `stored` is the same before any unpacking."""
    if kind in _OF_TEXT:
        return _OF_TEXT[kind](text.decode(data))
    if kind in _OF_BYTES:
        return _OF_BYTES[kind](data)
    match kind:
        case "gmsh":
            return gmsh_files.read(data, region_key)
        case "abaqus":
            return abaqus.read(text.decode(data), path.parent)
        case "nastran":
            return nastran.read(text.decode(data), path.parent, region_key)
        case "dolfin":
            return dolfin.read(data, path)
        case "tetgen":
            return simple.read_tetgen(*(_beside(path, suffix) for suffix in ("node", "ele")))
        case "fluent" if not _lists_its_cells(data):  # meshio would take the faces for the mesh
            return fluent.read(data)
        case "medit" if re.search(rb"(?m)^[ \t]*[A-Za-z]+[PQ][23][ \t]*$", data):  # cells of higher order
            return gmsh_files.converted(data, ".mesh", region_key)
        case "medit" if not _is_binary(data):
            return medit.read(text.decode(data), region_key)
        case "med":
            return med.read(data, region_key)
        case "netgen":
            return netgen.read(text.decode(data), region_key)
        case "xdmf":
            return xdmf.read(data, path.parent, region_key, has_regions)
        case "ply" if not _is_binary(data):
            _check_ply_lines(data)
    with tempfile.TemporaryDirectory() as scratch:
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        source = path
        # This one names its pieces relative to itself, and XML declares its own encoding.
        is_linked = suffix == ".pvtu" and stored[:2] != b"\x1f\x8b"
        if not (is_linked or (data is stored and path.name.endswith(suffix))):
            source = Path(scratch) / f"mesh{suffix}"
            source.write_bytes(data)
        if kind == "vtk":
            return vtk_files.read(source, region_key, has_regions)
        return through_meshio.read(source, "ansys" if kind == "fluent" else kind, region_key)


def _check_ply_lines(data: bytes) -> None:
    """Refuse a PLY file with lines left over.

    meshio reads as many lines as the heading announces, and passes over the rest.
    """
    heading, _, body = data.partition(b"end_header")
    if b"format ascii" in heading:
        announced = sum(map(int, re.findall(rb"(?m)^element\s+\S+\s+(\d+)", heading)))
        records.check_count("vertices and faces", announced, len(records.lines_of(text.decode(body))))


def _lists_its_cells(data: bytes) -> bool:
    """As meshio writes Fluent's format. Its reader never returns from a bracket that is not closed."""
    has_corners = re.search(rb"\((20|30)?12\s*\(\s*0*[1-9a-f][\da-f\s]* [1-7]\s*\)\s*\(\s*[^\s)]", data)
    return (
        bool(has_corners)
        and data.rstrip().endswith(b")")
        and (_is_binary(data) or data.count(b"(") == data.count(b")"))
    )


def _beside(path: Path, suffix: str) -> str:
    def in_same_case(found: re.Match[str]) -> str:
        return suffix.upper() if found[1].isupper() else suffix

    other = path.with_name(re.sub(r"(?i)(node|ele)(?=(\.gz)?$)", in_same_case, path.name))
    with within(f"it needs {other.name}, but"):
        return text.decode(_plain(_bytes_of(other)))


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("the file does not exist.") from None
    except OSError as error:
        raise InputError(f"the file cannot be opened: {error.strerror}.") from None


def _is_binary(data: bytes) -> bool:
    return b"\0" in data or b"\nBINARY" in data[:400] or b'encoding="raw"' in data


def _plain(data: bytes) -> bytes:
    """Unpack, and turn text of any encoding into UTF-8 with Unix line ends. Returns `data` itself if it is so."""
    data = unpacked(data)
    marked = text.marked_encoding(data)
    if (marked and not _is_binary_stl(data)) or (not _is_binary(data) and (b"\r" in data or not data.isascii())):
        data = re.sub(r"^(<\?xml[^>]*?)\s+encoding=\S+?['\"]", r"\1", text.decode(data)).encode()
    if not data or data.isspace():
        raise InputError("the file is empty.")
    return data


def unpacked(archive: bytes) -> bytes:
    """What a gzip archive holds. Any other data are returned as they are."""
    if archive[:2] != b"\x1f\x8b":
        return archive
    pieces: list[bytes] = []
    try:
        with gzip.open(io.BytesIO(archive)) as stream:
            while piece := stream.read(_PIECE):
                pieces.append(piece)
                if len(pieces) * _PIECE > _MAX_BYTES:
                    raise InputError(f"it unpacks to more than the limit of {_MAX_BYTES // 2**30} GB.")
    except (EOFError, OSError, zlib.error):
        raise InputError("the gzip archive is truncated or damaged.") from None
    return b"".join(pieces)


def _is_binary_stl(data: bytes) -> bool:
    return len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")


def _format_of(data: bytes, suffix: str) -> str:
    """Several formats share a suffix, so the content has the first word."""
    head = data[:4096].lstrip()
    if head.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not the mesh. Fetch the mesh with `git lfs pull`.")
    if head.startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        return "gmsh"
    for mark, kind in ((b"<VTKFile", "vtk"), (b"<Xdmf", "xdmf"), (b"<dolfin", "dolfin")):
        if head.startswith(b"<") and mark in head:
            return kind
    for start, kind in _OPENINGS.items():
        if re.match(start, head):
            return kind
    if b"GAMBIT NEUTRAL" in head or head.startswith(b"#!TDV"):
        raise InputError(f"it is a file of Gambit, or a binary one of Tecplot. To use it, {records.CONVERT}")
    if suffix in (".inp", ".mesh", ".msh", ".neu"):
        first = next((line.split() for line in head.splitlines() if line.strip() and line[:1] != b"#"), [b""])
        if all(word.isdigit() for word in first) and len(first) in (1, 5):
            return "neutral" if len(first) == 1 else "avs"
    if suffix not in _BY_SUFFIX:
        known = " ".join([*_BY_SUFFIX, *_GEOMETRY_SUFFIXES])
        raise InputError(
            f"its format is not known from the suffix '{suffix}'. Known: {known}, also with .gz. "
            f"To use it, {records.CONVERT}"
        )
    return _BY_SUFFIX[suffix]


def _check_closed(kind: str, data: bytes) -> None:
    if kind == "stl" and _is_binary_stl(data):
        return
    if kind in _CLOSING_WORDS and (kind == "stl" or not _is_binary(data)) and not re.search(_CLOSING_WORDS[kind], data):
        raise InputError(f"the file is truncated: it stops before the end that the {kind} format marks.")
