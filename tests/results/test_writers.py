"""What `fe-ll convert` and a run write is read back by Gmsh and VTK themselves."""

import tracemalloc

import gmsh
import meshio
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import fe_ll
from fe_ll.mesh import raster

READERS = {".vtu": vtkXMLUnstructuredGridReader, ".vtk": vtkUnstructuredGridReader, ".xdmf": vtkXdmfReader}
SMALL = [[7], [4, 3], [3, 2, 2]]
LARGE = pytest.param([400, 300], marks=pytest.mark.slow)


def box(cells):
    return fe_ll.box_mesh([0] * len(cells), cells, cells)


def through_vtk(path):
    reader = READERS[path.suffix]()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


def arrays_of(data):
    return {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("cells", [*SMALL, LARGE], ids=str)
def test_vtk_reads_a_state_back(cli, tmp_path, cells, suffix):
    mesh = box(cells)
    chance = np.random.default_rng(0)
    m = chance.normal(size=(mesh.node_count, 3))
    fields = {'<a & "é">': chance.normal(size=len(m)), "stress": chance.normal(size=(len(m), 3, 3))}
    regions = np.arange(mesh.cell_count, dtype=np.int32) % 3
    fe_ll.Snapshot(mesh.points, mesh.cells, m, 2e-9, 1e-9, fields, regions).save(tmp_path / "given.vtu")
    assert cli("convert", tmp_path / "given.vtu", tmp_path / f"a{suffix}")[::2] == (0, "")

    grid = through_vtk(tmp_path / f"a{suffix}")
    assert np.array_equal(vtk_to_numpy(grid.GetPoints().GetData()), mesh.points)
    assert np.array_equal(vtk_to_numpy(grid.GetCells().GetConnectivityArray()), mesh.cells.ravel())
    assert np.array_equal(arrays_of(grid.GetCellData())["region"], regions)
    on_points = arrays_of(grid.GetPointData())
    for name, values in {"m": m, **fields}.items():
        assert np.array_equal(on_points[name].ravel(), values.ravel()), name
    of_whole = arrays_of(grid.GetFieldData())
    assert (of_whole["unit"].tolist(), of_whole["TimeValue"].tolist()) == ([1e-9], [2e-9])
    assert np.array_equal(meshio.read(tmp_path / f"a{suffix}").point_data["m"], m)


@pytest.mark.parametrize("cells", [*SMALL, LARGE], ids=str)
def test_gmsh_reads_the_regions_back(cli, tmp_path, cells):
    mesh = box(cells)
    tags = np.arange(mesh.cell_count) % 3
    blocks = [(("line", "triangle", "tetra")[len(cells) - 1], mesh.cells)]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(mesh.points, blocks, cell_data={"region": [tags]}))
    assert cli("convert", tmp_path / "a.vtu", tmp_path / "a.msh")[0] == 0

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(tmp_path / "a.msh"))
        assert len(gmsh.model.mesh.getElements(len(cells))[1][0]) == mesh.cell_count
        for tag in (1, 2):
            (entity,) = gmsh.model.getEntitiesForPhysicalGroup(len(cells), tag)
            corners = gmsh.model.mesh.getElements(len(cells), entity)[2][0]
            assert np.array_equal(corners - 1, mesh.cells[tags == tag].ravel())
    finally:
        gmsh.finalize()


def test_convert_names_the_arrays_that_it_leaves_out_and_keeps_a_meshs_unit(cli, tmp_path):
    mesh = box([2, 2])
    given = meshio.Mesh(mesh.points, [("triangle", mesh.cells)], {"T": np.ones(9)}, {"heat": [np.full(8, 0.5)]})
    meshio.write(tmp_path / "a.vtu", given)
    status, _, said = cli("convert", tmp_path / "a.vtu", tmp_path / "b.vtu", "--unit", 1e-9)
    assert (status, "['T', 'heat']" in said) == (0, True)
    assert arrays_of(through_vtk(tmp_path / "b.vtu").GetFieldData())["unit"].tolist() == [1e-9]


def test_an_ovf_grid_is_written_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "_POINTS_AT_ONCE", 1000)
    mesh = box([3, 2])
    state = fe_ll.Snapshot(mesh.points, mesh.cells, mesh.points + [0, 0, 1])
    state.save(tmp_path / "first.ovf", cells=[2, 2, 1])  # so that all is imported
    tracemalloc.start()
    state.save(tmp_path / "a.ovf", cells=[600, 400, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.ovf").stat().st_size
    centre = np.array([2.5025, 1.0025, 1])
    assert fe_ll.read_snapshot(tmp_path / "a.ovf").at(centre * [1, 1, 0])[0] == pytest.approx(
        centre / np.linalg.norm(centre), abs=1e-6
    )
