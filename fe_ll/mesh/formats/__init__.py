"""Recognise a mesh file and hand it to its reader."""

import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

from fe_ll import text
from fe_ll.errors import InputError
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import abaqus, dolfin, gmsh_files, simple, through_meshio

_MAX_BYTES = 8 * 2**30
_PIECE = 2**24
_GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
_BY_SUFFIX = {
    ".msh": "gmsh",
    ".vtk": "vtk",
    ".vtu": "vtu",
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
}
# Without its closing word a file may be cut short, and some readers then never return.
_CLOSING_WORDS = {"medit": rb"\bEnd\b", "netgen": rb"\bendmesh\b", "nastran": rb"\nENDDATA", "stl": rb"(?i)endsolid"}


def read_raw(path: Path, size: float | None = None, region_key: str | None = None) -> RawMesh:
    stored = _bytes_of(path)
    name = Path(path.name.lower().removesuffix(".gz"))
    if size is not None and name.suffix not in _GEOMETRY_SUFFIXES:
        raise InputError("size is for a .geo or CAD file, and this file is a mesh already. Leave size out.")
    with tempfile.TemporaryDirectory() as scratch:
        kind = name.suffix
        try:
            data = _plain(stored)
            if _BY_SUFFIX.get(name.suffix) == "nastran" and b"BEGIN BULK" not in data:  # as Gmsh writes it
                data = b"BEGIN BULK\n" + data
            copy = Path(scratch) / f"mesh{name.suffix}"
            if data is stored and path.name.endswith(name.suffix):
                copy = path
            else:
                copy.write_bytes(data)
            if name.suffix in _GEOMETRY_SUFFIXES:
                return gmsh_files.mesh_geometry(copy, size, path.parent)
            kind = _format_of(data, name.suffix)
            _check_closed(kind, data)
            if kind == "medit" and re.search(rb"(?m)^\s*[A-Za-z]+[PQ][23]\s*$", data):  # meshio knows no higher order
                return gmsh_files.converted(data, ".mesh", region_key)
            readers: dict[str, Callable[[], RawMesh]] = {
                "gmsh": lambda: gmsh_files.read(data, region_key),
                "abaqus": lambda: abaqus.read(text.decode(data), path.parent),
                "dolfin": lambda: dolfin.read(data, path),
                "avs": lambda: simple.read_avs(text.decode(data)),
                "neutral": lambda: simple.read_netgen_neutral(text.decode(data)),
            }
            # XDMF names its data file relative to itself, and XML declares its own encoding.
            source = path if kind == "xdmf" and stored[:2] != b"\x1f\x8b" else copy
            return readers.get(kind, lambda: through_meshio.read(source, kind, region_key))()
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # parsers fail in every way on a damaged file
            detail = f" ({type(error).__name__}: {str(error)[:200]})" if str(error) else ""
            raise InputError(f"it cannot be read as {kind}: the file is truncated or damaged{detail}.") from None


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
    if data[:2] == b"\x1f\x8b":
        data = _unpacked(data)
    marked = text.marked_encoding(data)
    if (marked and not _is_binary_stl(data)) or (not _is_binary(data) and (b"\r" in data or not data.isascii())):
        data = re.sub(r"^(<\?xml[^>]*?)\s+encoding=\S+?['\"]", r"\1", text.decode(data)).encode()
    if not data or data.isspace():
        raise InputError("the file is empty.")
    return data


def _unpacked(archive: bytes) -> bytes:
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
    for mark, kind in ((b"<VTKFile", "vtu"), (b"<Xdmf", "xdmf"), (b"<dolfin", "dolfin")):
        if head.startswith(b"<") and mark in head:
            return kind
    if head.startswith(b"mesh3d"):
        return "netgen"
    if suffix in (".inp", ".mesh", ".msh", ".neu"):
        first = next((line.split() for line in head.splitlines() if line.strip() and line[:1] != b"#"), [b""])
        if all(word.isdigit() for word in first) and len(first) in (1, 5):
            return "neutral" if len(first) == 1 else "avs"
    if suffix not in _BY_SUFFIX:
        known = " ".join([*_BY_SUFFIX, *_GEOMETRY_SUFFIXES])
        raise InputError(f"its format is not known from the suffix '{suffix}'. Known: {known}, also with .gz.")
    return _BY_SUFFIX[suffix]


def _check_closed(kind: str, data: bytes) -> None:
    if kind == "stl" and _is_binary_stl(data):
        return
    if kind in _CLOSING_WORDS and (kind == "stl" or not _is_binary(data)) and not re.search(_CLOSING_WORDS[kind], data):
        raise InputError(f"the file is truncated: it stops before the end that the {kind} format marks.")
