"""Tecplot's text files with finite-element zones, as MERRILL writes its states."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, warn
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records, tables
from fe_ll.mesh.formats.records import Line, Words

_SHAPES = {
    "LINESEG": ("line", 2),
    "TRIANGLE": ("triangle", 3),
    "QUADRILATERAL": ("quad", 4),
    "TETRAHEDRON": ("tetra", 4),
    "BRICK": ("hexahedron", 8),
}
_COMMENT = re.compile(r"(?m)^[ \t]*#.*")
# The words that start a record. Only VARIABLES and ZONE hold a part of the mesh. The others are labels and drawings.
_RECORD = re.compile(
    r"(?i)\s*((?:TITLE|FILETYPE|VARIABLES)(?=\s*=)|(?:ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA)\b)"
)
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_SETTING = re.compile(rf"(?i)[\s,]*+(AUXDATA\s+)?([A-Z_][\w.]*+)\s*=\s*({_QUOTED}|\([^)]*\)|[^\s,]+)")
_REGION_NAMES = ("sd", "material", "region")
_ONE_ZONE = "Save it from Tecplot as finite-element zones that share nothing."


class _Zone(NamedTuple):
    """One finite-element zone: its cells, and the values of its variables."""

    values: dict[str, np.ndarray]  # by variable, on the nodes or on the cells
    shape: str
    cells: np.ndarray  # the nodes count from 1


def read(content: str) -> RawMesh:
    """The mesh in a Tecplot file.

    Each zone is a region. One that shares an earlier zone's cells is a further state, and is left out.
    """
    names: list[str] = []
    zones = []
    states = 1
    for kind, lines in _records(records.lines_of(content, _COMMENT)):
        if kind == "VARIABLES":
            names = _variables(lines)
        elif kind == "ZONE":
            if not {"x", "y"} <= set(names):
                break
            settings, data = _settings(lines)
            if "CONNECTIVITYSHAREZONE" in settings or "FECONNECT" in settings.get("D", ""):
                states += 1
            else:
                zones.append(_zone(lines[0], settings, data, names))
    if not zones:
        raise InputError("a Tecplot file needs VARIABLES with X and Y, and a ZONE.")
    if states > 1:
        warn(f"The Tecplot file holds {states} states on one mesh. The first is taken.")
    return _joined(zones, names)


def _records(lines: Sequence[Line]) -> list[tuple[str, list[Line]]]:
    """Each record's first word, and its lines without that word."""
    found: list[tuple[str, list[Line]]] = [("", [])]
    for line in lines:
        text = line.text.removesuffix("\\")
        if found[-1][0] in ("", "TITLE", "FILETYPE"):  # the records of the heading may share a line
            text = re.sub(rf"(?i)^\s*(?:(?:TITLE|FILETYPE)\s*=\s*(?:{_QUOTED}|\w+)[\s,]*)+(?=VARIABLES)", "", text)
        start = _RECORD.match(text)
        if start:
            found.append((start[1].upper(), []))
            text = text[start.end() :]
        found[-1][1].append(line._replace(text=text))
    return found


def _variables(lines: Sequence[Line]) -> list[str]:
    """The names in lower case, without their units: "Coordinate X (nm)" is x."""
    listed = " ".join(line.text for line in lines).partition("=")[2]
    names = [word.strip('"').lower() for word in re.findall(rf'{_QUOTED}|[^\s,"]+', listed)]
    return [re.sub(r"\s*[(\[].*|[_ ]|^coordinate", "", name) for name in names]


def _settings(lines: Sequence[Line]) -> tuple[dict[str, str], list[Line]]:
    """The settings that a zone starts with, in upper case, and the lines of its data."""
    text = "\n".join(line.text for line in lines)
    settings = {}
    end = 0
    while found := _SETTING.match(text, end):
        end = found.end()
        if not found[1]:  # auxiliary data are the user's own notes
            settings[found[2].upper()] = found[3].upper()
    first = text.count("\n", 0, end)
    rest = text[end:].partition("\n")[0]
    return settings, [lines[first]._replace(text=rest), *lines[first + 1 :]]


def _zone(start: Line, settings: dict[str, str], data: list[Line], names: list[str]) -> _Zone:
    """Read one zone from its settings and its lines of data."""
    is_ordered = "ET" not in settings and settings.get("ZONETYPE", "ORDERED") == "ORDERED"
    if is_ordered:
        raise records.unsupported(f"an ordered zone on {start.place}", _ONE_ZONE)
    for key in ("VARSHARELIST", "D", "NV"):
        if key in settings:
            raise records.unsupported(f"a zone with {key} on {start.place}", _ONE_ZONE)
    shape, corners = tables.shape_of(_SHAPES, settings.get("ET") or settings["ZONETYPE"][2:], start)
    node_count = _count(start, settings, ("N", "NODES", "I"))
    cell_count = _count(start, settings, ("E", "ELEMENTS", "J"))

    on_cells = _listed(" ".join(re.findall(r"\[([^\]]*)\]\s*=\s*CELLCENTERED", settings.get("VARLOCATION", ""))))
    passive = _listed(settings.get("PASSIVEVARLIST", ""))  # these are zero, and are not written
    sizes = [cell_count if k in on_cells else node_count for k in range(len(names))]
    written = [k for k in range(len(names)) if k not in passive]
    words = Words(_without_repeats(data, len(names)), lambda text: text.replace(",", " ").split())
    if "POINT" in settings.get("F", settings.get("DATAPACKING", "BLOCK")):
        columns = dict(zip(written, words.table(node_count, len(written)).T, strict=True))
    else:
        columns = {k: words.table(sizes[k], 1)[:, 0] for k in written}
    cells = words.table(cell_count, corners, int)
    if not int(settings.get("FACENEIGHBORCONNECTIONS", 0)):  # else the faces' neighbours follow
        words.check_done()
    if cells.size and not 1 <= cells.min() <= cells.max() <= node_count:
        raise InputError("a cell refers to a point that its zone does not have.")
    values = {name: columns[k] if k in columns else np.zeros(sizes[k]) for k, name in enumerate(names)}
    return _Zone(values, shape, cells)


def _count(start: Line, settings: dict[str, str], keys: tuple[str, ...]) -> int:
    for key in keys:
        if key in settings:
            return records.numbers_in(start, [settings[key]], int)[0]
    raise start.error(f"starts a zone that lacks {keys[1]}.")


def _listed(numbers: str) -> set[int]:
    """The variables that a list such as [1-3, 7] names, counted from 0."""
    spans = re.findall(r"(\d{1,5})(?:\s*-\s*(\d{1,5}))?", numbers)
    return {k for first, last in spans for k in range(int(first) - 1, int(last or first))}


def _without_repeats(lines: list[Line], variables: int) -> list[Line]:
    """The lines with each repeat written out: 3*0.5 is 0.5 0.5 0.5."""
    # Every node and every cell takes a number in the list of cells, so a true zone has fewer values than this.
    room = variables * sum(len(line.text) for line in lines)

    def written_out(repeat: re.Match[str]) -> str:
        nonlocal room
        room -= int(repeat[1])
        if room < 0:
            raise InputError("the file is damaged: it repeats a number more often than its zone has places.")
        return f"{repeat[2]} " * int(repeat[1])

    repeat = re.compile(r"(?<![^\s,])(\d+)\*([^\s,]{1,40})")
    return [line._replace(text=repeat.sub(written_out, line.text)) if "*" in line.text else line for line in lines]


def _joined(zones: list[_Zone], names: list[str]) -> RawMesh:
    """All the zones as one mesh."""
    blocks: list[Block] = []
    origins = []  # of the blocks' cells, among those of all zones
    tags = []
    node_offset = 0
    cell_offset = 0
    for number, zone in enumerate(zones, 1):
        tags.append(_tags(zone, number if len(zones) > 1 else 0))
        for shape, chosen, cells in _by_shape(zone):
            blocks.append(Block(shape, cells + node_offset - 1, regions_from_tags(tags[-1][chosen])))
            origins.append(chosen + cell_offset)
        node_offset += len(zone.values["x"])
        cell_offset += len(zone.cells)

    values = {}
    for name in names:
        values[name] = np.concatenate([zone.values[name] for zone in zones])
    raw = RawMesh(np.column_stack([values[axis] for axis in "xyz" if axis in values]), blocks)
    if len(zones) > 1:
        tables.joined(raw.points, blocks)
    order = np.concatenate([np.empty(0, dtype=int), *origins])
    raw.cell_data["region"] = np.concatenate(tags)[order]
    for stem in dict.fromkeys(name[:-1] for name in names if len(name) > 1):
        if all(stem + axis in names for axis in "xyz"):
            vectors = np.column_stack([values[stem + axis] for axis in "xyz"])
            if len(vectors) == len(raw.points):
                raw.point_data[stem] = vectors
            else:
                raw.cell_data[stem] = vectors[order]
    return raw


def _tags(zone: _Zone, default: int) -> np.ndarray:
    for name in _REGION_NAMES:
        if len(zone.values.get(name, ())) == len(zone.cells) > 0:
            return zone.values[name].astype(int)
    return np.full(len(zone.cells), default)


def _by_shape(zone: _Zone) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Each true shape, the numbers of its cells, and their corners. A cell may repeat corners to be a simpler one."""
    everything = np.arange(len(zone.cells))
    if zone.shape == "quad":
        is_triangle = zone.cells[:, 2] == zone.cells[:, 3]
        return [
            ("quad", everything[~is_triangle], zone.cells[~is_triangle]),
            ("triangle", everything[is_triangle], zone.cells[is_triangle, :3]),
        ]
    if zone.shape != "hexahedron":
        return [(zone.shape, everything, zone.cells)]
    rows: dict[str, list[list[int]]] = {}
    for number, brick in enumerate(zone.cells.tolist()):
        shape, corners = tables.collapsed(brick)
        rows.setdefault(shape, []).append([number, *corners])
    return [(shape, np.array(each)[:, 0], np.array(each)[:, 1:]) for shape, each in rows.items()]
