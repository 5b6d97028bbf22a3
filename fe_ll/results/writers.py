"""The files that `fe-ll convert` writes besides VTU and OVF: legacy VTK, XDMF and Gmsh's mesh."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.base.errors import InputError, warn
from fe_ll.mesh.mesh import Mesh

# By the number of corners.
VTK_CELL_TYPES = {2: 3, 3: 5, 4: 10}
_XDMF_TOPOLOGIES = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}
_GMSH_TYPES = {1: 15, 2: 1, 3: 2, 4: 4}
_XDMF_ATTRIBUTES = {1: "Scalar", 3: "Vector", 9: "Tensor"}  # by the number of components
# VTK's parser of XML takes no text of more than 10 MB, and a number needs up to 25 characters.
_MOST_NUMBERS_AS_TEXT = 350_000


class NamedArrays(NamedTuple):
    """Simplices with their named arrays, as VTK sees a mesh or a state."""

    points: np.ndarray
    cells: np.ndarray
    point_data: Mapping[str, np.ndarray]
    cell_data: Mapping[str, np.ndarray]
    field_data: Mapping[str, float]  # of the whole, such as its time and its unit


def write_legacy_vtk(grid: NamedArrays, target: Path) -> None:
    """Binary, in version 4.2. meshio's writer would leave out the time and the unit."""
    count, corners = grid.cells.shape
    with replacing(target) as partial, open(partial, "wb") as file:

        def section(heading: str, values: np.ndarray | None = None, kind: str = ">i4") -> None:
            file.write(f"{heading}\n".encode())
            if values is not None:
                file.write(np.asarray(values).astype(kind).tobytes() + b"\n")

        def arrays(named: Mapping[str, np.ndarray]) -> None:
            section(f"FIELD FieldData {len(named)}")
            for name, values in named.items():
                word, kind = ("double", ">f8") if values.dtype.kind == "f" else ("int", ">i4")
                section(f"{_escaped(name)} {values[0].size} {len(values)} {word}", values, kind)

        section("# vtk DataFile Version 4.2\nfe_ll\nBINARY\nDATASET UNSTRUCTURED_GRID")
        if grid.field_data:
            arrays({name: np.array([float(value)]) for name, value in grid.field_data.items()})
        section(f"POINTS {len(grid.points)} double", grid.points, ">f8")
        section(f"CELLS {count} {count * (corners + 1)}", np.insert(grid.cells, 0, corners, axis=1))
        section(f"CELL_TYPES {count}", np.full(count, VTK_CELL_TYPES[corners]))
        if grid.point_data:
            section(f"POINT_DATA {len(grid.points)}")
            arrays(grid.point_data)
        if grid.cell_data:
            section(f"CELL_DATA {count}")
            arrays(grid.cell_data)


def _escaped(name: str) -> str:
    """A name as one word, with VTK's own escapes."""
    return re.sub(rb'[^!-~]|["%]', lambda found: b"%%%02X" % found[0][0], name.encode()).decode()


def write_xdmf(grid: NamedArrays, target: Path, overwrite: bool) -> None:
    """One file, or for a large grid also TARGET.h5 with the arrays.

    It is of version 2, in which meshio too reads a file that has values of the whole grid.
    """
    largest = max(np.size(array) for array in (grid.points, grid.cells, *grid.point_data.values()))
    store = target.with_name(target.name.replace(":", "_") + ".h5") if largest > _MOST_NUMBERS_AS_TEXT else None
    if store and store.exists() and not overwrite:
        raise InputError(f"{store}, which is to hold the arrays, exists already. --overwrite replaces it.")
    stored: dict[str, np.ndarray] = {}

    def add_array(parent: ElementTree.Element, values: np.ndarray) -> None:
        kind = "Float" if values.dtype.kind == "f" else "Int"
        item = ElementTree.SubElement(parent, "DataItem", NumberType=kind, Precision=str(values.dtype.itemsize))
        item.set("Dimensions", " ".join(map(str, values.shape)))
        if store and values.size > 1:
            key = f"array{len(stored)}"
            stored[key] = values
            item.set("Format", "HDF")
            item.text = f"{store.name}:/{key}"
        else:
            item.set("Format", "XML")
            item.text = " ".join(map(repr, values.ravel().tolist()))

    root = ElementTree.Element("Xdmf", Version="2.0")
    element = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid", Name="Grid")
    count, corners = grid.cells.shape
    topology = ElementTree.SubElement(element, "Topology", TopologyType=_XDMF_TOPOLOGIES[corners])
    topology.set("NumberOfElements", str(count))
    topology.set("NodesPerElement", str(corners))
    add_array(topology, grid.cells)
    add_array(ElementTree.SubElement(element, "Geometry", GeometryType="XYZ"), grid.points)
    of_whole = {name: np.array([float(value)]) for name, value in grid.field_data.items()}
    for centre, named in (("Node", grid.point_data), ("Cell", grid.cell_data), ("Grid", of_whole)):
        for name, values in named.items():
            kind = _XDMF_ATTRIBUTES.get(values[0].size, "Matrix")
            attribute = ElementTree.SubElement(element, "Attribute", Name=name, AttributeType=kind, Center=centre)
            add_array(attribute, values)

    if store:
        import h5py

        with replacing(store) as partial, h5py.File(partial, "w", locking=False) as file:
            file.update(stored)
    with replacing(target) as partial:
        ElementTree.ElementTree(root).write(partial, encoding="utf-8", xml_declaration=True)


def write_gmsh(mesh: Mesh, target: Path) -> None:
    """Version 2.2, in which a cell is listed once for each of its regions.

    Gmsh puts whole entities into a physical group, so each group has an entity of its own.
    """
    groups = [(name, mesh.tags[name], mesh.cells[members]) for name, members in mesh.regions.items()]
    groups += [(name, tag, mesh.surface(name)) for name, tag in mesh.surfaces.items()]
    entity_of_no_group = 1 + max(tag for _, tag, _ in groups)
    names = []
    elements: list[str] = []
    for name, tag, cells in groups:
        corners = cells.shape[1]
        if name != str(tag):
            plain = " ".join(name.replace('"', "").split())
            names.append(f'{corners - 1} {tag} "{plain}"')
        start = f"{_GMSH_TYPES[corners]} 2 {tag} {tag or entity_of_no_group}"
        for cell in (cells + 1).tolist():
            elements.append(f"{len(elements) + 1} {start} {' '.join(map(str, cell))}")
    nodes = [f"{k} {x!r} {y!r} {z!r}" for k, (x, y, z) in enumerate(mesh.points.tolist(), 1)]
    if mesh.periods:
        warn(f"The periods are not written. Set periodic = {mesh.periodic} where the mesh is used.")
    with replacing(target) as partial, open(partial, "w", encoding="utf-8") as file:
        file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        for section, lines in (("PhysicalNames", names), ("Nodes", nodes), ("Elements", elements)):
            if lines:
                file.write("\n".join([f"${section}", str(len(lines)), *lines, f"$End{section}\n"]))
