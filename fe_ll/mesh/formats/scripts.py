"""What must be known of a geometry's text before Gmsh is given it."""

import os
import re
from pathlib import Path

from fe_ll.base import text
from fe_ll.base.errors import InputError

_COMMANDS = re.compile(r"\b(?:System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess)\b")
_STRING = r"""(?:"[^"]*"|'[^']*')"""
_TOKENS = re.compile(rf"//[^\n]*|/\*.*?\*/|({_STRING})", re.DOTALL)
_DATA = r"\.(stl|msh|step|stp|iges|igs|brep|ply|obj|off|vtk|mesh|med|unv|bdf|nas)"
# Words with which a script builds a file's name, asks for the time or the like, or writes a file of its own.
_UNREPEATABLE = re.compile(
    r"\b(?:Str(?!uctured)\w*|Sprintf|\w*Case\w*|\w*Path|\w*FileName\s*[^=\s]|CurrentDir\w*|DirName|FileExists"
    r"|Get(?:Env|Value|String\w*|Number|Forced\w*)|Rand|Today|Cpu|\w*Memory|Save|Print\w*|DeleteFile|RenameFile|CreateDir)"
)
_PARTS_IN_OTHER_FILES = re.compile(rb"(?i)DOCUMENT_FILE|EXTERNAL_SOURCE")  # of an assembly in STEP
_IN_MILLIMETRES = rb"SI_UNIT(.MILLI.,.METRE.)"
_SI_LENGTH = re.compile(rb"SI_UNIT\s*\(\s*(\$|\.\w+\.)\s*,\s*\.METRE\.\s*\)")
_OCC_UNITS = {"INCH": "INCH", "IN": "INCH", "FOOT": "FT", "FT": "FT", "MIL": "MIL", "M": "M", "UM": "UM", "CM": "CM"}


def check_script(content: str, folder: Path, seen: tuple[Path, ...] = ()) -> str:
    """Refuses one that runs a program, also through the files that it includes. Returns all their code."""
    if re.match(r"\s*(#.*\s*)*(algebraic3d|splinecurves2d)", content):
        raise InputError(
            "it is a geometry of Netgen, not of Gmsh. Mesh it there, and give the .vol file: "
            "netgen -batchmode -geofile=FILE -meshfile=mesh.vol"
        )
    code = _TOKENS.sub(lambda found: found.group(1) or " ", content)
    found = _COMMANDS.search(_TOKENS.sub("", code))
    if found:
        raise InputError(f"it runs a program with {found.group()}. Mesh it with Gmsh yourself, if you trust it.")
    for given in re.findall(rf"{_STRING}|\b(?:Include|Merge\w*)\b\s*((?:{_STRING}|[^;])+)", code):
        if not given or re.search(rf"(?i){_DATA}[\"'][\s)\]]*$", given):
            continue
        path = (folder / given.strip()[1:-1]).resolve() if re.fullmatch(_STRING, given.strip()) else None
        if path is None or path.suffix.lower() in (".py", ".pro", ".exe"):
            raise InputError(f"it takes in {given.strip()[:60]}, which may run a program. Mesh it with Gmsh yourself.")
        if path in seen or not path.is_file():
            raise InputError(f"it includes {path}, which does not exist or includes itself.")
        code += check_script(text.decode(path.read_bytes()), path.parent, (*seen, path))
    return code


def inputs_of(path: Path, data: bytes, is_script: bool) -> list[bytes] | None:
    """The content of a geometry and of every file that it may read. None if its text cannot tell what it will give.

    Any string in a script may be a file's name, relative to the folder of any script that takes part.
    """
    try:
        return _inputs_of(Path(os.path.abspath(path)), data, is_script)
    except (OSError, ValueError):  # a string may name, by chance, a file that cannot be read
        return None


def _inputs_of(path: Path, data: bytes, is_script: bool) -> list[bytes] | None:
    contents = {path: data}
    scripts = [path] if is_script else []
    folders = [path.parent]
    names = [path.name] if is_script else []
    while scripts:
        script = scripts.pop()
        content = text.decode(contents[script])
        if _UNREPEATABLE.search(_TOKENS.sub(" ", content)):
            return None
        names += [found[1:-1] for found in _TOKENS.findall(content) if found]
        folders.append(script.parent)
        for file in _files_named(names, folders):
            if file not in contents:
                contents[file] = file.read_bytes()
                if not re.search(rf"(?i){_DATA}$", file.name):
                    scripts.append(file)
    if any(_PARTS_IN_OTHER_FILES.search(content) for content in contents.values()):
        return None
    return list(contents.values())


def _files_named(names: list[str], folders: list[Path]) -> list[Path]:
    """The files that these names may mean. With each file, Gmsh also reads the options beside it."""
    candidates = []
    for folder in dict.fromkeys(folders):
        for name in dict.fromkeys(names):
            candidates += [folder / name, folder / f"{name}.opt"]
    return [Path(os.path.abspath(file)) for file in candidates if os.path.isfile(file)]


def in_own_unit(data: bytes, suffix: str) -> tuple[bytes, str, str | None]:
    """A CAD file, the unit for OpenCASCADE to convert it to so that its numbers stay, and the name of its own."""
    if suffix in (".iges", ".igs"):
        heading = b"".join(line[:72] for line in data.splitlines() if line[72:73] == b"G")
        found = re.search(rb",\s*\d+\s*,\s*\d+H(INCH|IN|MM|FT|MIL|M|UM|CM)\s*,", heading)
    else:
        found = re.search(rb"(?i)CONVERSION_BASED_UNIT\s*\(\s*'(INCH|FOOT|MIL)'", data)
    if found:
        name = found.group(1).decode().upper()
        return data, _OCC_UNITS.get(name, "MM"), name.lower()
    prefixes = set(_SI_LENGTH.findall(data))
    if len(prefixes) != 1:
        return data, "MM", "millimetre" if prefixes else None
    # It has no unit as small as the nanometre, and its tolerances are absolute.
    return _SI_LENGTH.sub(_IN_MILLIMETRES, data), "MM", prefixes.pop().decode().strip(".$").lower() + "metre"
