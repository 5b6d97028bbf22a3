"""XDMF, as meshio, FEniCS and DOLFINx write a mesh, its tags and a series of states.

meshio reads only a file of one plain grid. Here a grid may include parts of another, and of a series the last state
is taken. The further grids of a file hold tags of the first one's cells or facets, or values on its points.
"""

import itertools
import re
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fe_ll.base.errors import InputError, check_choice
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records, tables, through_meshio
from fe_ll.mesh.split import SHAPES

_SHAPES = {
    **dict.fromkeys(("tetrahedron", "tet"), "tetra"),
    **dict.fromkeys(("triangle", "tri"), "triangle"),
    **dict.fromkeys(("quadrilateral", "quad"), "quad"),
    **dict.fromkeys(("hexahedron", "hex"), "hexahedron"),
    **dict.fromkeys(("polyline", "edge"), "line"),
    "polyvertex": "vertex",
    "wedge": "wedge",
    "pyramid": "pyramid",
}
# By the code in a mixed topology: the shape, and its number of nodes if that is fixed.
_MIXED = {1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4)}
_MIXED |= {7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8), 34: ("line", 3), 35: ("quad", 9)}
_MIXED |= {36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 39: ("pyramid", 13), 40: ("wedge", 15)}
_MIXED |= {41: ("wedge", 18), 48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)}
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_IN_PARAVIEW = "Open it in ParaView, and save it as .vtu."


class _File:
    """The XML of a file, and the arrays that it holds or points to."""

    def __init__(self, data: bytes, folder: Path) -> None:
        self.root = ElementTree.fromstring(data)
        self._folder = folder
        # A lone grid's text has the precision that it declares, by default single. DOLFINx declares none for doubles.
        self._is_lone_grid = len(list(self.root.iter("Grid"))) == 1

    def parts(self, grid: Element, tag: str) -> list[Element]:
        """The children of a grid that have this tag, with those that it includes or refers to."""
        children = []
        for child in grid:
            children += self._included(child) if child.tag.endswith("}include") else [child]
        return [self._referred(child) for child in children if child.tag == tag]

    def _included(self, include: Element) -> list[Element]:
        """The elements that an xi:include points to, in the same file."""
        if include.get("href"):
            raise records.unsupported(f"an include of the file {include.get('href')}", _IN_PARAVIEW)
        pointer = include.get("xpointer", "").strip()
        found = re.fullmatch(r"element\(/1((?:/\d+)+)\)", pointer)
        if found:
            element = self.root
            for number in found[1].split("/")[1:]:
                element = element[int(number) - 1]
            return [element]
        path, _, selection = pointer.removeprefix("xpointer(").removesuffix(")").partition("/*")
        if not selection:
            return [self._found(path)]
        tags = re.findall(r"self::(\w+)", selection)
        return [child for child in self._found(path) if child.tag in tags]

    def _referred(self, element: Element) -> Element:
        reference = element.get("Reference")
        if reference is None:
            return element
        return self._found((element.text or "") if reference == "XML" else reference)

    def _found(self, xpath: str) -> Element:
        relative = "." + xpath.strip().removeprefix("/Xdmf")
        try:
            element = self.root.find(relative)
        except (SyntaxError, KeyError, TypeError):
            element = None
        if element is None:
            raise records.unsupported(f"the pointer {xpath.strip()[:80]}", _IN_PARAVIEW)
        return element

    def arrays(self, parent: Element) -> list[np.ndarray]:
        return [self._array(item) for item in self.parts(parent, "DataItem")]

    def array(self, parent: Element) -> np.ndarray:
        arrays = self.arrays(parent)
        if len(arrays) != 1:
            raise records.unsupported(f"a {parent.tag} of {len(arrays)} arrays", _IN_PARAVIEW)
        return arrays[0]

    def _array(self, item: Element) -> np.ndarray:
        """The numbers of a DataItem, from the text itself, a binary file or an HDF5 file."""
        kind = item.get("ItemType", item.get("Type", "Uniform"))
        if kind.lower() != "uniform":
            raise records.unsupported(f"a DataItem of the type {kind}", _IN_PARAVIEW)
        content = (item.text or "").strip()
        storage = item.get("Format", "XML").upper()
        if storage == "XML":
            values = np.array(content.split(), dtype=float)
            if self._is_lone_grid and self._number_type(item) == np.float32:
                values = values.astype(np.float32)
        elif storage == "BINARY":
            values = np.fromfile(self._beside(content), self._number_type(item), offset=int(item.get("Seek", 0)))
        else:
            import h5py

            name, _, inside = content.rpartition(":")
            with h5py.File(self._beside(name), locking=False) as file:
                values = np.asarray(file[inside][()])
        shape = [int(size) for size in item.get("Dimensions", "").split()] or list(values.shape)
        records.check_count("numbers in an array", int(np.prod(shape)), values.size)
        return values.reshape(shape)

    @staticmethod
    def _number_type(item: Element) -> np.dtype:
        name = item.get("NumberType", item.get("DataType", "Float")).lower()
        size = 1 if "char" in name else int(item.get("Precision", 4))
        order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
        return np.dtype(f"{order}{_NUMBER_TYPES[name]}{size}")

    def _beside(self, name: str) -> Path:
        path = self._folder / name
        if not path.is_file():
            raise InputError(f"its arrays are in {path}, which does not exist.")
        return path


def read(data: bytes, folder: Path, region_key: str | None, has_regions: bool = True) -> RawMesh:
    """The mesh in an XDMF file. Of a series in time, it is the last state."""
    file = _File(data, folder)
    grids = [_last_state(grid) for grid in file.root.findall("Domain/Grid")]
    geometries = [each for grid in grids for each in file.parts(grid, "Geometry")]
    if not geometries:
        raise InputError("it holds no mesh. Give the XDMF file that has the points and the cells.")
    points = _points(file, geometries[0])
    for other in geometries[1:]:
        if other is not geometries[0] and not np.array_equal(_points(file, other), points):
            raise records.unsupported("several meshes", "Save one mesh with its tags.")

    meshes = [_as_of_meshio(file, grid, points) for grid in grids]
    if len(meshes) == 1:
        return through_meshio.to_raw(meshes[0], region_key, has_regions)
    return _joined(meshes, region_key)


def _last_state(grid: Element) -> Element:
    """The grid itself, or the last of a series."""
    while grid.get("GridType", "Uniform").lower() != "uniform":
        members = grid.findall("Grid")
        is_series = grid.get("CollectionType", "").lower() == "temporal"
        if not members or (len(members) > 1 and not is_series):
            raise records.unsupported(f"a grid of the type {grid.get('GridType')} in pieces", _IN_PARAVIEW)
        grid = members[-1]
    return grid


def _points(file: _File, geometry: Element) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind in ("XY", "XYZ"):
        return file.array(geometry).reshape(-1, len(kind))
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([axis.ravel() for axis in file.arrays(geometry)])
    raise records.unsupported(f"a structured grid, with the geometry {kind}", _IN_PARAVIEW)


def _cells(file: _File, topology: Element) -> list[SimpleNamespace]:
    """The cells of a Topology, as blocks of one shape each."""
    kind = topology.get("TopologyType", topology.get("Type", ""))
    if kind.lower() == "mixed":
        return _mixed_cells(file.array(topology).astype(int).ravel().tolist())
    name, _, nodes = kind.lower().partition("_")
    shape = tables.shape_of(_SHAPES, name)
    cells = file.array(topology).astype(int) - int(topology.get("BaseOffset", 0))
    if cells.ndim == 1:
        cells = cells.reshape(-1, int(nodes or topology.get("NodesPerElement") or SHAPES[shape][1]))
    if "NumberOfElements" in topology.attrib:
        records.check_count("cells", int(topology.attrib["NumberOfElements"]), len(cells))
    if name == "polyline" and cells.shape[1] > 2:
        raise records.unsupported("lines of several segments", _IN_PARAVIEW)
    return [SimpleNamespace(type=shape, data=cells)]


def _mixed_cells(numbers: list[int]) -> list[SimpleNamespace]:
    """Each cell starts with the code of its shape. A vertex, a line or a polygon then gives its number of nodes."""
    cells = []
    start = 0
    while start < len(numbers):
        shape, size = tables.shape_of(_MIXED, numbers[start])
        is_polyline = shape == "line" and not size
        start += 1
        if not size:
            size = numbers[start]
            start += 1
        if is_polyline and size > 2:
            raise records.unsupported("lines of several segments", _IN_PARAVIEW)
        if size < 1 or start + size > len(numbers):
            raise records.truncated()
        cells.append((shape, numbers[start : start + size]))
        start += size
    runs = itertools.groupby(cells, lambda cell: (cell[0], len(cell[1])))
    blocks = []
    for (run_shape, _), run in runs:
        data = np.array([corners for _, corners in run])
        blocks.append(SimpleNamespace(type=run_shape, data=data))
    return blocks


def _as_of_meshio(file: _File, grid: Element, points: np.ndarray) -> SimpleNamespace:
    """One Grid with its attributes, laid out as meshio lays out a mesh."""
    cells = [block for topology in file.parts(grid, "Topology") for block in _cells(file, topology)]
    mesh = SimpleNamespace(points=points, cells=cells, point_data={}, cell_data={}, field_data={}, unread=[])
    ends = np.cumsum([len(block.data) for block in cells])
    for time in file.parts(grid, "Time"):
        mesh.field_data["TimeValue"] = np.array([float(time.get("Value", 0))])
    for attribute in file.parts(grid, "Attribute"):
        name = attribute.get("Name", "")
        centre = attribute.get("Center", "Node").lower()
        if centre == "node":
            mesh.point_data[name] = _rows(file.array(attribute), len(points), name)
        elif centre == "cell" and cells:
            mesh.cell_data[name] = np.split(_rows(file.array(attribute), ends[-1], name), ends[:-1])
        elif centre == "grid":
            mesh.field_data[name] = file.array(attribute)
        else:  # such as the coefficients of a FEniCS checkpoint
            mesh.unread.append(name)
    return mesh


def _rows(values: np.ndarray, count: int, name: str) -> np.ndarray:
    if values.ndim == 1 and values.size == 3 * count:
        return values.reshape(count, 3)
    records.check_count(f"places for the array '{name}'", count, len(values))
    return values


def _joined(meshes: list[SimpleNamespace], region_key: str | None) -> RawMesh:
    """One mesh from grids on the same points. Cells that come again are merged later, with their regions."""
    raws = [through_meshio.to_raw(mesh, None, has_regions=False) for mesh in meshes]
    top = max(block.dimension for raw in raws for block in raw.blocks)
    whole = RawMesh(raws[0].points, [])
    tags: dict[str, tuple[Block, np.ndarray]] = {}
    for raw in raws:
        whole.point_data |= raw.point_data
        whole.field_data |= raw.field_data
        whole.unread += raw.unread
        is_repeat = len(whole.blocks) == len(raw.blocks) and all(map(_is_same, whole.blocks, raw.blocks))
        if is_repeat or not whole.blocks:
            whole.cell_data |= raw.cell_data
        if not is_repeat:
            whole.blocks += raw.blocks
        for name, values in raw.cell_data.items():
            if len(raw.blocks) == 1 and through_meshio.are_whole_numbers(values):
                tags[name] = (whole.blocks[-1], values.ravel())

    of_cells = [name for name, (block, _) in tags.items() if block.dimension == top]
    chosen = of_cells[:1] if region_key is None else [check_choice("region_key", region_key, of_cells)]
    for name, (block, values) in tags.items():
        if name in chosen or block.dimension < top:
            block.regions = regions_from_tags(values)
    return whole


def _is_same(one: Block, other: Block) -> bool:
    return one.shape == other.shape and np.array_equal(one.cells, other.cells)
