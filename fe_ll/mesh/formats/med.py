"""Salome's MED files. meshio reads the mesh. The names of the groups are read here, as it fails on many of them."""

import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base import text
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import records, through_meshio

_CELL_TYPES = ("PO1", "SE2", "SE3", "TR3", "TR6", "QU4", "QU8", "TE4", "T10", "HE8", "H20", "PY5", "P13", "PE6", "P15")
_NAME_LENGTH = 80  # bytes of a group's name, as the format fixes it


def read(data: bytes, region_key: str | None) -> RawMesh:
    """The mesh in a MED file, with its groups as regions and surfaces."""
    import h5py

    stream = io.BytesIO(data)
    with h5py.File(stream, "r+") as file:
        families = _families(file, _mesh_in(file))
        groups_of_family = {int(each.attrs["NUM"]): _groups(each) for each in families.get("ELEME", {}).values()}
        for kind in {"NOEUD", "ELEME"} & set(families):
            del families[kind]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "mesh.med"
        path.write_bytes(stream.getvalue())
        raw = through_meshio.read(path, "med", region_key)
    _name_families(raw, groups_of_family)
    return raw


def _mesh_in(file: Any) -> Any:
    """The one mesh of the file, after a check that meshio can read it."""
    meshes = list(file.get("ENS_MAA", {}).values())
    if len(meshes) != 1:
        raise records.unsupported(f"{len(meshes)} meshes", "From Salome, export one mesh.")
    (mesh,) = meshes
    steps = [mesh] if "NOE" in mesh else list(mesh.values())
    if len(steps) != 1 or "COO" not in steps[0].get("NOE", {}):
        raise records.unsupported("a grid, or a mesh that changes in time", "From Salome, export one plain mesh.")
    for kind, cells in steps[0].get("MAI", {}).items():
        if kind not in _CELL_TYPES:
            raise records.unsupported(f"cells of the type {kind}", "From Salome, export linear or quadratic cells.")
        if "FAM" not in cells:  # meshio needs families for all types of cell, or for none
            cells["FAM"] = np.zeros(cells["NOD"].attrs["NBR"], dtype=int)
    return steps[0]


def _families(file: Any, mesh: Any) -> Any:
    if "FAS" in mesh:  # as before version 3
        return mesh["FAS"]
    (name,) = file["ENS_MAA"]
    return file.require_group("FAS").require_group(name)


def _groups(family: Any) -> list[str]:
    """The names of a family's groups. Each is a row of bytes, in UTF-8 or in Latin-1."""
    if "GRO" not in family:
        return []
    letters = np.asarray(family["GRO"]["NOM"][()])
    rows = letters.astype(np.uint8).reshape(-1, _NAME_LENGTH)
    names = [row.tobytes().partition(b"\0")[0] for row in rows]
    return [text.decode(name).strip() for name in names]


def _name_families(raw: RawMesh, groups_of_family: dict[int, list[str]]) -> None:
    """Turn the families into named groups. A MED family is the set of cells that belong to the same groups."""
    for block in raw.blocks:
        for family, members in list(block.regions.items()):
            groups = groups_of_family.get(int(family), [])
            if len(groups) == 1:
                raw.names[block.dimension, family] = groups[0]
            elif groups:
                del block.regions[family]
                for group in groups:
                    block.regions[group] = np.union1d(block.regions.get(group, members), members)
