"""Abaqus input files. meshio puts element sets on the wrong cells once a file has several element blocks.

The keywords that are neither used nor refused describe the analysis: materials, sections, loads, steps and output.
"""

import difflib
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fe_ll.mesh.clean import Block, RawMesh, numbers_of
from fe_ll.mesh.formats import records
from fe_ll.mesh.formats.abaqus_keywords import MAKERS, USED, Keyword, fields_of, keywords_of
from fe_ll.mesh.formats.records import Line, numbers_in

# The families of element types. A solid's name has its number of nodes.
_SOLID = re.compile(r"(?:.*C3D|Q3D|GK3D|COH3D|SC|CSS)(\d+)")
_FACE = re.compile(r"CP[SE]|CG?AX|.*C2D|.*CAX|D?S\d|STRI|SFM3D|[MRF]3D|COH2D|COHAX|WARP2D|GK(PS|PE|AX)")
_LINE = re.compile(r"T[23]D|B[23]|DC+1D|AC1D|PIPE|ELBOW|D?SAX|MG?AX")
_NO_PART_OF_A_BODY = re.compile(r"MASS|SPRING|DASHPOT|CONN|ROTARY|DCOUP|HEATCAP")
# By their numbers of nodes.
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_FACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# The corners of the sides S1, S2, ... of each shape.
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "hexahedron": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}

_Members = list[np.ndarray | range]  # a range is not written out, as it may come before its elements and be vast


@dataclass
class _Part:
    """A body whose nodes and elements have numbers of their own."""

    name: str = ""  # of its instance, if it has one
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)
    sets: dict[str, _Members] = field(default_factory=dict)
    own_sets: set[str] = field(default_factory=set)  # the others are the assembly's
    internal: set[str] = field(default_factory=set)
    on_surfaces: set[str] = field(default_factory=set)  # an internal set among these is no region
    surfaces: list[tuple[str, int, _Members]] = field(default_factory=list)  # a name, a side and its elements


class _Model:
    """The parts of a file, as its keywords build them up."""

    def __init__(self) -> None:
        self._parts = {"": _Part()}
        self._instances: dict[str, _Part] = {}
        self._part = self._parts[""]
        self._is_within_part = False
        self._spellings: dict[str, str] = {}  # the names of sets know no case

    def bodies(self) -> list[_Part]:
        parts = [*self._instances.values(), self._parts[""]] if self._instances else self._parts.values()
        return [part for part in parts if part.nodes and part.elements]

    def take(self, keyword: Keyword) -> None:
        """Add what one keyword says to the model."""
        match keyword.name:
            case "PART":
                name = keyword.option("NAME")
                self._part = self._parts.setdefault(name.upper(), _Part(name))
                self._is_within_part = True
            case "INSTANCE":
                self._add_instance(keyword)
                self._is_within_part = True
            case "ENDPART" | "ENDINSTANCE":
                self._is_within_part = False
            case "NODE":
                self._add_nodes(keyword)
            case "ELEMENT":
                self._add_elements(keyword)
            case "ELSET":
                self._add_set(keyword)
            case "SURFACE" if keyword.options.get("TYPE", "ELEMENT").upper() == "ELEMENT" and "NAME" in keyword.options:
                self._add_surface(keyword)

    def _add_instance(self, keyword: Keyword) -> None:
        part = self._parts.get(keyword.option("PART").upper())
        if part is None:
            raise keyword.error("names a part that the file does not have.")
        is_moved = any(any(numbers_in(line, fields_of(line))) for line in keyword.data)
        if is_moved or any(part is other for other in self._instances.values()):
            raise keyword.error("moves or repeats a part in an assembly. Write it without parts and assemblies.")
        part.name = keyword.option("NAME")
        self._instances[part.name.upper()] = part
        self._part = part

    def _add_nodes(self, keyword: Keyword) -> None:
        if not self._is_within_part:  # the model's own, with numbers of their own
            self._part = self._parts[""]
        for line in keyword.data:
            label, *place = numbers_in(line, [word.strip() or "0" for word in line.text.split(",")[:4]])
            self._part.nodes[int(label)] = [*place, 0.0, 0.0, 0.0][:3]

    def _add_elements(self, keyword: Keyword) -> None:
        if not keyword.data or _NO_PART_OF_A_BODY.match(records.label(keyword.option("TYPE"))):
            return
        shape, table = _elements(keyword)
        self._part.elements.append((shape, table))
        if "ELSET" in keyword.options:
            self._members(self._part, keyword).append(table[:, 0])

    def _members(self, part: _Part, keyword: Keyword) -> _Members:
        """The members so far of the set that a keyword names."""
        given = keyword.option("ELSET")
        name = self._spellings.setdefault(given.upper(), given)
        if self._is_within_part:
            part.own_sets.add(name)
        return part.sets.setdefault(name, [])

    def _add_set(self, keyword: Keyword) -> None:
        """Add the members of an *ELSET, which are numbers, ranges or other sets."""
        owner = self._instances.get(keyword.options.get("INSTANCE", "").upper(), self._part)
        if "INTERNAL" in keyword.options:
            owner.internal.add(keyword.option("ELSET").upper())
        members = self._members(owner, keyword)
        for line in keyword.data:
            if "GENERATE" in keyword.options:
                members.append(_generated(line))
                continue
            words = fields_of(line)
            members.append(np.array([word for word in words if word.isdigit()], dtype=np.int64))
            for word in words:
                if not word.isdigit():
                    part, name = self._qualified(word, owner)
                    self._members(part, keyword).extend(_named(name, part, line))

    def _qualified(self, word: str, default: _Part) -> tuple[_Part, str]:
        """The part that a name belongs to, and the plain name.

        In an assembly, an element or a set may follow the name of its instance and a point.
        """
        instance, _, local = word.partition(".")
        if local and instance.upper() in self._instances:
            return self._instances[instance.upper()], local
        return default, word

    def _add_surface(self, keyword: Keyword) -> None:
        """A line gives an element or a set, and a side. A shell's own faces are no facets."""
        for line in keyword.data:
            word, side, *_ = [*fields_of(line), "", ""]
            if not re.fullmatch(r"(?i)[SE]\d", side):
                continue
            part, name = self._qualified(word, self._part)
            owners = [part]
            if name == word and not name.isdigit():  # a set of the assembly may have members in each instance
                everywhere = [part, *self._instances.values()]
                owners = [each for each in everywhere if name.upper() in map(str.upper, each.sets)]
            for owner in owners:
                owner.on_surfaces.add(name.upper())
                owner.surfaces.append((keyword.options["NAME"], int(side[1]) - 1, _named(name, owner, line)))


def read(content: str, folder: Path) -> RawMesh:
    model = _Model()
    for keyword in keywords_of(content, folder):
        _check(keyword)
        model.take(keyword)
    return _joined(model.bodies())


def _check(keyword: Keyword) -> None:
    """Refuse a keyword that changes the mesh in a way that is not read."""
    options = keyword.options
    moves_or_makes = (
        keyword.name in MAKERS
        or (keyword.name == "SYSTEM" and keyword.data)
        or (keyword.name == "NODE" and options.get("SYSTEM", "R").upper() != "R")
        or (keyword.name == "ELEMENT" and options.keys() & {"FILE", "OFFSET"})
    )
    if moves_or_makes:
        raise keyword.error("moves or makes nodes or elements. Write them out, in the global system.")
    if keyword.name not in USED:
        is_misspelt = difflib.get_close_matches(keyword.name, ("NODE", "ELEMENT", "ELSET"), cutoff=0.8)
        if is_misspelt or _SOLID.match(options.get("TYPE", "").upper()):
            raise keyword.error("is not known, and may hold a part of the mesh. Check its spelling.")


def _elements(keyword: Keyword) -> tuple[str, np.ndarray]:
    """The shape of a keyword's elements, and a row for each with its label and its nodes."""
    kind = records.label(keyword.options["TYPE"])
    solid = _SOLID.match(kind)
    rows = [numbers_in(line, fields_of(line), int) for line in keyword.data]
    count = int(solid[1]) if solid else len(rows[0]) - 1
    if not solid and (named := re.search(r"(?:[SEDX]|STRI)(\d)(?!D)", kind)) and _FACE.match(kind):
        count = max(count, int(named[1]))  # the first element may go on over several lines

    table: list[list[int]] = [[]]
    for line, row in zip(keyword.data, rows, strict=True):
        if len(table[-1]) == count + 1:
            table.append([])
        table[-1] += row
        is_cut = line is keyword.data[-1] and len(table[-1]) <= count
        if is_cut or len(table[-1]) > count + 1:
            raise line.error(f"does not end a {kind} element of {count} nodes. The file is truncated or damaged.")
    cells = np.array(table, dtype=np.int64)

    if solid and count in _SOLIDS:
        return _SOLIDS[count], cells
    if not solid and count <= 2:
        return ("line" if count == 2 else "vertex"), cells
    if _LINE.match(kind) and count == 3:  # the middle node lies between the ends
        return "line", cells[:, [0, 1, 3, 2]]
    if not solid and _FACE.match(kind) and count in _FACES:
        return _FACES[count], cells
    raise records.unsupported(f"elements of the type {kind} on {keyword.line.place}", "Mesh it with C3D4 or C3D8.")


def _generated(line: Line) -> range:
    numbers = numbers_in(line, fields_of(line), int)
    if len(numbers) < 2 or min(numbers) < 1:
        raise line.error("does not give the first and the last element of a set, and a step above 0.")
    first, last, step, *_ = [*numbers, 1]
    return range(first, last + 1, step)


def _named(word: str, part: _Part, line: Line) -> _Members:
    """The element of this number, or the members of the set of this name."""
    if word.isdigit():
        return [np.array([int(word)])]
    for name, members in part.sets.items():
        if name.upper() == word.upper():
            return list(members)
    raise line.error(f"names the set '{word[:80]}', which is not defined before it.")


def _is_among(labels: np.ndarray, members: _Members) -> np.ndarray:
    listed = [each for each in members if not isinstance(each, range)]
    is_among = np.isin(labels, np.concatenate([[], *listed]))
    for each in members:
        if isinstance(each, range):
            is_among |= (labels >= each.start) & (labels < each.stop) & ((labels - each.start) % each.step == 0)
    return is_among


def _joined(parts: list[_Part]) -> RawMesh:
    """One mesh of all parts. Where several have a set of one name, each is also a region, as INSTANCE.NAME."""
    raw = RawMesh(np.zeros((0, 3)), [])
    uses = Counter(name for part in parts for name in part.own_sets)
    for part in parts:
        labels = np.array(list(part.nodes), dtype=np.int64)
        of_surfaces = part.internal & part.on_surfaces
        sets = {name: members for name, members in part.sets.items() if name.upper() not in of_surfaces}
        shared = {f"{part.name}.{name}": sets[name] for name in sets if name in part.own_sets and uses[name] > 1}
        raw.further_regions |= shared.keys()
        for shape, table in part.elements:
            cells = numbers_of(table[:, 1:], labels)
            cells = np.where(cells < 0, -1, cells + len(raw.points))
            regions = {name: np.flatnonzero(_is_among(table[:, 0], each)) for name, each in (sets | shared).items()}
            raw.blocks.append(Block(shape, cells, regions))
            raw.blocks += _facets(shape, table[:, 0], cells, part)
        raw.points = np.concatenate([raw.points, list(part.nodes.values())])
    return raw


def _facets(shape: str, labels: np.ndarray, cells: np.ndarray, part: _Part) -> list[Block]:
    blocks = []
    for name, side, members in part.surfaces:
        if side < len(_SIDES.get(shape, ())):
            facets = cells[_is_among(labels, members)][:, list(_SIDES[shape][side])]
            kind = ("line", "triangle", "quad")[facets.shape[1] - 2]
            blocks.append(Block(kind, facets, {name: np.arange(len(facets))}))
    return blocks
