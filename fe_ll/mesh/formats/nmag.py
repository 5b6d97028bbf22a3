"""Nmag's meshes, as text and in HDF5."""

import io

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh.clean import Block, RawMesh, regions_from_tags
from fe_ll.mesh.formats import records, tables


def read(content: str) -> RawMesh:
    """The file lists the points, the simplices, the faces, and maybe the sets of periodic points."""
    rows = records.Lines(records.lines_of(content))
    points = records.table_of(rows.counted())
    simplices = records.table_of(rows.counted(), int)
    rows.counted()
    periodic = [] if rows.is_done else rows.counted()  # Nmag's mesher may add notes of its own after these
    sets = [records.numbers_in(line, line.text.split(), int) for line in periodic]
    has_set_numbers = all(len(row) > 2 for row in sets)  # Nmag writes both forms, and most sets are pairs
    twins = [row[1:] for row in sets] if has_set_numbers else sets
    return _raw(points, simplices[:, 1:], simplices[:, 0], twins)


def read_hdf5(data: bytes) -> RawMesh:
    """The mesh in a .nmesh.h5 file, with its periodic points."""
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        if "mesh/simplices" not in file:
            raise InputError("it is an HDF5 file, but not a mesh of Nmag. For XDMF, give the .xdmf file.")
        mesh = file["mesh"]
        twins = (
            [row[row >= 0].tolist() for row in mesh["periodicpointindices"][()]]
            if "periodicpointindices" in mesh
            else []
        )
        return _raw(mesh["points"][()], mesh["simplices"][()], mesh["simplicesregions"][()], twins)


def _raw(points: np.ndarray, cells: np.ndarray, regions: np.ndarray, twins: list[list[int]]) -> RawMesh:
    """Nmag's periods run along the axes."""
    shape = tables.shape_of({2: "line", 3: "triangle", 4: "tetra"}, cells.shape[1])
    spans = np.zeros(1)
    for partners in twins:
        spans = np.maximum(spans, np.ptp(points[partners], axis=0))
    periods: list = [span * np.eye(3)[k] for k, span in enumerate(spans) if span > 1e-3 * spans.max()]
    return RawMesh(points, [Block(shape, cells, regions_from_tags(regions))], translations=periods)
