"""Each record of a file is used, known to be harmless, or refused by name. Each count is checked."""

import gzip
import io
import re

import h5py
import meshio
import numpy as np
import pytest
from samples import BESIDE, CELLS, MESH_FILES, POINTS, SURFACE_FILES, TOPOLOGY, M, item, rows, saved
from scipy.io import netcdf_file

import fe_ll
from fe_ll.loop.resume import digests
from fe_ll.mesh.formats import records

TAGGED = np.column_stack([CELLS + 1, [1, 2]])
MEDIT = f"MeshVersionFormatted 2\nDimension 3\nVertices\n5\n{rows(np.pad(POINTS, ((0, 0), (0, 1))).astype(int))}"
MEDIT += f"Tetrahedra\n2\n{rows(TAGGED)}End\n"
NETGEN = "mesh3d\ndimension\n3\nvolumeelements\n2\n1 4 1 2 3 4\n2 4 1 3 2 5\n" + f"points\n5\n{rows(POINTS)}endmesh\n"
GMSH_2 = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n{rows(POINTS, first=1)}$EndNodes\n"
GMSH_2 += "$Elements\n2\n1 4 2 1 1 1 2 3 4\n2 4 2 2 2 1 3 2 5\n$EndElements\n"
GMSH_4 = f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 5 1 5\n3 1 0 5\n1\n2\n3\n4\n5\n{rows(POINTS)}$EndNodes\n"
GMSH_4 += "$Elements\n1 2 1 2\n3 1 4 2\n1 1 2 3 4\n2 1 3 2 5\n$EndElements\n"
AVS = f"5 2 0 0 0\n{rows(POINTS, first=1)}1 1 tet 1 2 3 4\n2 2 tet 1 3 2 5\n"
NEUTRAL = f"5\n{rows(POINTS)}2\n{rows(CELLS + 1, first=1)}0\n"
PLY = "ply\nformat ascii 1.0\nelement vertex 5\nproperty float x\nproperty float y\nproperty float z\n"
PLY += f"element face 2\nproperty list uchar int vertex_indices\nend_header\n{rows(POINTS)}3 0 1 2\n3 0 1 3\n"
DOLFIN = '<dolfin><mesh><vertices size="3"><vertex index="0" x="0"/><vertex index="1" x="1"/><vertex index="2" x="3"/>'
DOLFIN += '</vertices><cells size="2"><interval index="0" v0="0" v1="1"/><interval index="1" v0="1" v1="2"/></cells>'
DOLFIN += "</mesh></dolfin>"
GEOMETRY = f'<Geometry GeometryType="XYZ">{item(POINTS)}</Geometry>'
FILES = {
    **MESH_FILES,
    **SURFACE_FILES,
    "a.mesh": MEDIT,
    "a.vol": NETGEN,
    "2.msh": GMSH_2,
    "4.msh": GMSH_4,
    "a.avs": AVS,
    "a.neutral": NEUTRAL,
    "a.ply": PLY,
    "a.xml": DOLFIN,
}


def read(folder, name, content):
    saved(folder, "a.node", BESIDE["a.node"])
    return fe_ll.read_mesh(saved(folder, name, content))


def edited(name, old, new):
    assert old in FILES[name]
    return FILES[name].replace(old, new, 1)


def volumes(mesh):
    return {name: round(mesh.cell_measures[cells].sum(), 9) for name, cells in mesh.regions.items()}


@pytest.mark.parametrize(
    ("word", "value"),
    [("1.5D-3", 1.5e-3), ("1.5d+3", 1.5e3), ("-1.5-3", -1.5e-3), (".2+101", 2e100), ("1.Q2", 100), ("7", 7)],
)
def test_the_numbers_of_fortran(word, value):
    assert records.real(word) == value


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.mesh", "Tetrahedra\n2", "Tetrahedra\n1"),
        ("a.vol", "volumeelements\n2", "volumeelements\n1"),
        ("2.msh", "$Elements\n2", "$Elements\n1"),
        ("4.msh", "3 1 4 2", "3 1 4 1"),
        ("a.avs", "5 2 0", "5 1 0"),
        ("a.neutral", "\n2\n", "\n1\n"),
        ("a.ply", "face 2", "face 1"),
        ("a.off", "8 6 0", "8 5 0"),
        ("a.xml", 'cells size="2"', 'cells size="3"'),
        ("a.ele", "2 4 1", "1 4 1"),
        ("a.tec", "E=2", "E=1"),
        ("a.nmesh", "\n2\n", "\n1\n"),
        ("a.mphtxt", "\n2\n1\n2\n", "\n2\n1\n2\n2\n"),
        ("a.cdb", "SOLID,2,2", "SOLID,3,3"),
        ("a.pat", "99", f"26{0:8}{0:8}{0:8}{5:8}{3:8}\n99"),
        ("fluent.msh", "(10 (0 1 5", "(10 (0 1 6"),
        ("a.xdmf", 'TopologyType="Tetrahedron"', 'TopologyType="Tetrahedron" NumberOfElements="3"'),
    ],
)
def test_a_count_that_is_wrong_is_refused(tmp_path, name, old, new):
    read(tmp_path, name, FILES[name])
    with pytest.raises(fe_ll.InputError, match="announce"):
        read(tmp_path, name, edited(name, old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.mesh", "End", "Polyhedra\n0\nEnd", "Polyhedra on line 14"),
        ("a.vol", "points", "mystery\n0\npoints", "'mystery' on line 8"),
        ("2.msh", "$EndElements\n", "$EndElements\n$Elements\n0\n$EndElements\n", "several sections"),
        ("a.avs", "2 2 tet", "2 2 poly", "poly on line 8"),
        ("a.obj", "vn", "surf", "'surf' on line 9"),
        ("a.obj", "vn 0 0 1", "f 1 2 4 3 5", "5 corners on line 9"),
        ("a.off", "OFF", "OFF BINARY", "OFF BINARY"),
        ("a.xml", "<interval", "<quadrilateral", "quadrilateral"),
        ("a.inp", "type=C3D4\n2", "type=CCL4\n2", "CCL4 on line 9"),
        ("a.inp", "*Element, type=C3D4\n", "*Elemnt, type=C3D4\n", r"\*ELEMNT on line 9"),
        ("a.inp", "elset=down\n2", "elset=down\nlost", "line 12 names the set 'lost'"),
        ("a.cdb", "EBLOCK,19,SOLID", "EBLOCK,19,COMPACT", "COMPACT on line 11"),
        ("a.tec", "ET=TETRAHEDRON", "ZONETYPE=FEPOLYHEDRON", "POLYHEDRON on line 3"),
        ("a.tec", "N=5, E=2\nF=FEBLOCK, ET=TETRAHEDRON", "I=5, J=1", "an ordered zone on line 3"),
        ("a.unv", "       111", "       999", "999 on line"),
        ("a.xdmf", 'GeometryType="XYZ"', 'GeometryType="ORIGIN_DXDYDZ"', "ORIGIN_DXDYDZ"),
        ("a.xdmf", 'Format="XML"', 'ItemType="HyperSlab"', "HyperSlab"),
        ("a.exo", b"CDF\x01", b"CDF\x05", "CDF-5.*nccopy"),
    ],
)
def test_a_form_that_is_not_read_is_named_and_is_not_called_damaged(tmp_path, name, old, new, message):
    with pytest.raises(fe_ll.InputError, match=message) as refusal:
        read(tmp_path, name, edited(name, old, new))
    assert not re.search("damaged|truncated", str(refusal.value).replace(str(tmp_path), ""))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.mesh", "Tetrahedra\n2\n", 'RequiredEdges 1 1\nIdentifier\n"my mesh"\n# a note\n  TETRAHEDRA 2 '),
        ("a.vol", "points", "face_transparencies\n1\n1 0.5\nidentificationnames\n1\nperiodic\npoints"),
        ("a.avs", "2 2.0 0.0", "2 0.2D1 0.0"),
        ("a.nmesh", "2.0 0.0", ".2+1 0.0"),
        ("a.tec", "F=FEBLOCK", 'AUXDATA N="a \\" b" DT=(SINGLE DOUBLE)\nF=FEBLOCK'),
        ("a.tec", "0.0 0.0 0.0 3.0", "3*0., 0.3D1"),
        ("a.tec", '"two"\n', '"two" '),
        ("a.tec", "ZONE", 'DATASETAUXDATA by="me"\nTEXT X=1, Y=2, T="a"\nVARAUXDATA 1 unit="nm"\nzone'),
        ("a.tec", "1 3 2 5\n", "1 3 2 5\nGEOMETRY X=0, Y=0, T=CIRCLE\n3\n"),
    ],
)
def test_a_form_that_its_manual_allows_gives_the_same_mesh(tmp_path, name, old, new):
    assert volumes(read(tmp_path, name, edited(name, old, new))) == {"1": 2, "2": 4}


def test_a_word_that_is_no_number_is_named_with_its_line(tmp_path):
    with pytest.raises(fe_ll.InputError, match="line 3 has '2,0' in place of a number"):
        read(tmp_path, "a.avs", edited("a.avs", "2 2.0", "2 2,0"))


def test_a_nastran_file_may_have_the_numbered_cards_of_marc_mentat(tmp_path):
    grids = "".join(f"GRID,{k},,{x},{y},{z}\n" for k, (x, y, z) in enumerate(POINTS, 1))
    extra = "1" + " " * 35 + "0.000000E+00\n*           0.000000E+00\n"
    assert volumes(read(tmp_path, "a.bdf", f"{grids}CTETRA,1,1,1,2,3,4\n{extra}ENDDATA\n")) == {"1": 2}


def test_netgen_domains_that_share_a_name(tmp_path):
    content = edited("a.vol", "endmesh", "materials\n2\n1 soft iron\n2 soft iron\nbcnames\n1\n1 soft iron\nendmesh")
    assert volumes(read(tmp_path, "a.vol", content)) == {"1": 2, "2": 4, "soft iron": 6}


def test_the_sets_of_two_abaqus_parts_stay_apart_and_a_run_on_them_still_resumes(tmp_path):
    def part(name, shift, length):
        nodes = f"*Node\n1, {shift}\n2, {shift + length}\n"
        return f"*Part, name={name}\n{nodes}*Element, type=T3D2, elset=Set-1\n1, 1, 2\n*End Part\n"

    instances = "".join(f"*Instance, name=I{k}, part=P{k}\n*End Instance\n" for k in (0, 1))
    mesh = read(tmp_path, "a.inp", part("P0", 0, 1) + part("P1", 5, 2) + instances)
    assert volumes(mesh) == {"Set-1": 3, "I0.Set-1": 1, "I1.Set-1": 2}
    as_released = fe_ll.Mesh(mesh.points, mesh.cells, mesh.node_of_point, {"Set-1": np.arange(2)})
    assert digests(mesh, None, []) == digests(as_released, None, [])


@pytest.mark.parametrize(
    ("kind", "axes", "cells", "side"),
    [("TRI3", 2, [[1, 2, 3], [1, 3, 4]], 2), ("QUAD4", 2, [[1, 2, 3, 4]], 2), ("SHELL4", 3, [[1, 2, 3, 4]], 4)],
)
def test_a_side_set_of_a_flat_exodus_mesh(tmp_path, kind, axes, cells, side):
    with netcdf_file(tmp_path / "a.exo", "w") as file:
        for name, number_type, values in (
            ("coord", "d", [[0, 2, 2, 0], [0, 0, 1, 1], [0, 0, 0, 0]][:axes]),
            ("connect1", "i", cells),
            *((name, "i", [value]) for name, value in (("eb_prop1", 1), ("ss_prop1", 7), ("elem_ss1", 1))),
            ("side_ss1", "i", [side]),
        ):
            dimensions = [f"{name}{k}" for k in range(np.ndim(values))]
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                file.createDimension(dimension, size)
            variable = file.createVariable(name, number_type, dimensions)
            variable[:] = values
            variable.elem_type = kind
    mesh = fe_ll.read_mesh(tmp_path / "a.exo")
    assert sorted(mesh.points[mesh.surface(7)[0]].tolist()) == [[2, 0, 0], [2, 1, 0]]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_med_group_with_an_accent(tmp_path, encoding):
    mesh = meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={"cell_tags": [np.array([-1, -2])]})
    mesh.cell_tags = {-1: ["x"], -2: ["plain"]}
    meshio.write(tmp_path / "a.med", mesh)
    with h5py.File(stream := io.BytesIO((tmp_path / "a.med").read_bytes()), "r+") as file:
        family = next(each for each in file["FAS/mesh/ELEME"].values() if each.attrs["NUM"] == -1)
        family["GRO/NOM"][0] = np.frombuffer("aimanté".encode(encoding).ljust(80, b"\0"), np.int8)
    assert volumes(read(tmp_path, "b.med", stream.getvalue())) == {"aimanté": 2, "plain": 4}


def state_at(t, m, mesh):
    return f'<Grid>{mesh}<Time Value="{t}"/><Attribute Name="m" Center="Node">{item(m)}</Attribute></Grid>'


def included(pointer):
    return f'<xi:include xpointer="xpointer({pointer}/*[self::Topology or self::Geometry])"/>'


@pytest.mark.parametrize("writer", ["meshio", "FEniCS", "DOLFINx"])
def test_of_an_xdmf_series_the_last_state_is_taken(tmp_path, writer):
    own = TOPOLOGY + GEOMETRY
    shared = included(
        {
            "meshio": "//Grid[@Name='mesh']",
            "FEniCS": "//Grid[@Name='series']/Grid[1]",
            "DOLFINx": "/Xdmf/Domain/Grid[@GridType='Uniform'][1]",
        }[writer]
    )
    states = state_at(0, -M, own if writer == "FEniCS" else shared) + state_at(2.5, M, shared)
    series = f'<Grid Name="series" GridType="Collection" CollectionType="Temporal">{states}</Grid>'
    mesh = f'<Grid Name="mesh" GridType="Uniform">{own}</Grid>'
    grids = {"meshio": series + mesh, "FEniCS": series, "DOLFINx": mesh + series}[writer]
    path = saved(tmp_path, "a.xdmf", f'<Xdmf xmlns:xi="urn:include"><Domain>{grids}</Domain></Xdmf>')
    state = fe_ll.read_snapshot(path)
    assert (state.t, state.m.tolist(), state.cells.tolist()) == (2.5, M.tolist(), CELLS.tolist())
    assert fe_ll.read_mesh(path).measure == pytest.approx(6)


@pytest.mark.filterwarnings("error")
def test_the_voxels_of_paraview_are_bricks(tmp_path):
    corners = [[x, y, z] for z in (0, 3) for y in (0, 2) for x in (0, 1)]
    heading = "# vtk DataFile Version 3.0\na\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 float\n"
    mesh = read(tmp_path, "a.vtk", f"{heading}{rows(corners)}CELLS 1 9\n8 0 1 2 3 4 5 6 7\nCELL_TYPES 1\n11\n")
    assert mesh.measure == pytest.approx(6)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf"])
@pytest.mark.parametrize("is_packed", [False, True])
def test_a_state_keeps_its_unit_and_its_time_in_every_format(cli, tmp_path, suffix, is_packed):
    fe_ll.Snapshot(POINTS, CELLS, M, t=2e-9, unit=1e-9, regions=np.array([4, 5])).save(tmp_path / "given.vtu")
    path = tmp_path / f"a{suffix}"
    assert cli("convert", tmp_path / "given.vtu", path)[0] == 0
    if is_packed:
        path = saved(tmp_path, f"a{suffix}.gz", gzip.compress(path.read_bytes()))
    state = fe_ll.read_snapshot(path)
    assert (state.unit, state.t, state.regions.tolist(), state.m.tolist()) == (1e-9, 2e-9, [4, 5], M.tolist())
