"""Meshes and states as other programs save them."""

import gzip
import json
import random
import re
import signal
import tracemalloc

import gmsh
import meshio
import numpy as np
import pytest
import samples
from cases import MAGNET, written
from samples import BESIDE, CELLS, CUBE, MESH_FILES, POINTS, SQUARES, SURFACE_FILES, ovf, rows, saved
from support import MESHES, NM

import fe_ll

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
VALUES = np.random.default_rng(0).normal(size=(3, 2, 2, 3)) * 8e5
STATE_FILES = {"a.ovf": ovf(2, "Binary 4", VALUES), "b.ovf": ovf(1, "Text", VALUES), "m.tec": MESH_FILES["a.tec"]}


@pytest.fixture
def folder(tmp_path):
    for name, content in BESIDE.items():
        saved(tmp_path, name, content)
    return tmp_path


def volumes(mesh):
    return {name: round(mesh.cell_measures[cells].sum(), 9) for name, cells in mesh.regions.items()}


@pytest.mark.parametrize("name", MESH_FILES)
def test_each_format_gives_the_body_and_its_regions(folder, name):
    content = MESH_FILES[name]
    mesh = fe_ll.read_mesh(saved(folder, name, content.replace("\n", "\r\n") if isinstance(content, str) else content))
    names = {"a.unv": ["up", "down"], "a.exo": ["up", "down"], "a.inp": ["Up", "down"]}.get(name, ["1", "2"])
    assert (volumes(mesh), mesh.node_count) == (dict(zip(names, (2, 4), strict=True)), 5)
    if name == "a.exo":
        assert sorted(mesh.points[mesh.surface(7)[0]].tolist()) == sorted(POINTS[[0, 2, 4]].tolist())


@pytest.mark.parametrize("name", [*MESH_FILES, *SURFACE_FILES, *STATE_FILES])
def test_a_damaged_file_is_read_or_refused_in_bounded_time_and_memory(folder, name):
    def hang(*_):
        raise KeyboardInterrupt(f"a mutation of {name} does not end")

    content = {**MESH_FILES, **SURFACE_FILES, **STATE_FILES}[name]
    whole, chance = content.encode() if isinstance(content, str) else content, random.Random(1)
    read, refused = fe_ll.read_snapshot if name in STATE_FILES else fe_ll.read_mesh, 0
    read(saved(folder, name, whole))
    previous = signal.signal(signal.SIGALRM, hang)
    tracemalloc.start()
    try:
        for _ in range(60):
            k, span = chance.randrange(len(whole)), chance.choice([0, 1, 1, 8, 10**6])
            insert = chance.choice([b"", b"9", b"-1", b"99999999", b"nan", b"\n", b"\0", b"1e400", whole[k : k + 40]])
            signal.alarm(20)
            try:
                read(saved(folder, name, whole[:k] + insert + whole[k + span :]))
            except fe_ll.InputError:
                refused += 1
        assert (tracemalloc.get_traced_memory()[1] < 5e7, refused > 5) == (True, True)
    finally:
        signal.alarm(0)
        tracemalloc.stop()
        signal.signal(signal.SIGALRM, previous)


GRIDS = "".join(f"GRID,{k},,{x},{y},{z}\n" for k, (x, y, z) in enumerate(POINTS, 1))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        *(
            ("a.inp", MESH_FILES["a.inp"] + card, "moves or makes")
            for card in ("*System\n1,0,0\n", "*Elgen\n1,2\n", "*NCOPY\n")
        ),
        ("a.inp", MESH_FILES["a.inp"].replace("*Node", "*Node, system=C"), "moves or makes"),
        ("a.bdf", GRIDS.replace("GRID,2,,", "GRID,2,5,") + "CTETRA,1,1,1,2,3,4\nENDDATA\n", "coordinate system 5"),
        ("a.bdf", "INCLUDE 'gone.bdf'\nENDDATA\n", "does not exist"),
        ("a.cdb", MESH_FILES["a.cdb"] + "NGEN,2,5,ALL\n", "NGEN"),
        (
            "a.unv",
            MESH_FILES["a.unv"].replace("0.0000000000000000E+00\n    -1", "2.0000000000000000E+00\n    -1", 1),
            "moved",
        ),
        ("a.unv", MESH_FILES["a.unv"][:-40], "truncated"),
        ("a.geo", "algebraic3d\nsolid ball = sphere(0, 0, 0; 1);\n", "Netgen.*-geofile"),
        ("a.geo", "Printf('a//b'); SystemCall 'true';", "runs a program"),
        ("a.geo", 'Include "runs.geo";', "runs a program"),
        ("a.geo", 'Include StrCat("ru", "ns.geo");', "may run a program"),
        ("a.geo", 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 2e-8};', "nanometres"),
        (
            "a.geo",
            "Point(1) = {0, 0, 0}; Extrude {1e-8, 0, 0} { Point{1}; } Extrude {0, 1e-8, 0} { Curve{1}; }",
            "nanometres",
        ),
        ("a.geo", "Box(((", r"the file.*meshio convert"),
        ("a.xyz", "1 2 3", "meshio convert"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(tmp_path, name, content, message):
    saved(tmp_path, "runs.geo", "SystemCall 'true';")
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.read_mesh(saved(tmp_path, name, content))


def test_an_archive_with_elements_for_meshing_and_for_loads(tmp_path):
    skin = "".join(f"{n:9}" for n in (3, 2, 1, 1, 0, 0, 0, 0, 4, 0, 3, 1, 2, 4, 4))
    content = MESH_FILES["a.cdb"].replace("1,185", "1,200\nKEYOP,1,1,10\nET,2,154").replace("(19i9)", f"(19i9)\n{skin}")
    assert volumes(fe_ll.read_mesh(saved(tmp_path, "a.cdb", content))) == {"1": 2, "2": 4}


@pytest.mark.parametrize("is_binary", [False, True])
def test_fluents_cells_of_every_shape(tmp_path, is_binary):
    def read(points, *cells):
        return volumes(fe_ll.read_mesh(saved(tmp_path, "a.msh", samples.fluent(points, cells, is_binary))))

    points = [*samples.CUBE, [-3, 0.5, 0.5], [2, 0, 0], [2, 0, 1], [1.2, 0.2, -12]]
    pyramid = [[0, 1, 3, 2], [0, 1, 8], [1, 3, 8], [3, 2, 8], [2, 0, 8]]
    wedge = [[4, 6, 7, 5], [4, 9, 10, 5], [6, 9, 10, 7], [4, 6, 9], [5, 7, 10]]
    tetrahedron = [[4, 6, 9], [4, 6, 11], [6, 9, 11], [9, 4, 11]]
    assert read(points, samples.SQUARES, pyramid, wedge, tetrahedron) == {"1": 1, "2": 1, "3": 0.5, "4": 2}
    square, triangle = [[0, 1], [2, 3], [0, 2], [3, 1]], [[2, 3], [3, 4], [4, 2]]
    assert read([*samples.CUBE[:4, 1:], [5, 0]], square, triangle) == {"1": 1, "2": 2}
    with pytest.raises(fe_ll.InputError, match="do not close"):
        read(points, samples.SQUARES[1:])


def test_what_a_file_includes_is_read(tmp_path):
    saved(tmp_path, "cell.txt", "2, 1, 3, 2, 5\n")
    saved(tmp_path, "grids.bdf", GRIDS)
    saved(tmp_path, "box.geo", 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3};\n')
    part = f"*Part, name=a\n*Node\n{rows(POINTS[:4], '{},', 1)}*Element, type=C3D4\n1,1,2,3,4\n*End Part\n"
    own = f"*Node\n{rows(POINTS[CELLS[1]] + 9, '{},', 1)}*Element, type=C3D4\n1,1,2,3,4\n"
    for name, content in (
        ("a.inp", MESH_FILES["a.inp"].replace("C3D4\n2, 1, 3, 2, 5", "C3D4, input=cell.txt")),
        ("b.inp", f"{part}*Instance, name=i, part=a\n*End Instance\n{own}"),
        ("a.bdf", "INCLUDE 'grids.bdf'\nCTETRA,1,1,1,2,3,4\nCTETRA,2,1,1,3,2,5\nENDDATA\n"),
        ("a.geo", 'Include "box.geo";\r\n'.encode("utf-16")),
    ):
        assert fe_ll.read_mesh(saved(tmp_path, name, content)).measure == pytest.approx(6), name


def test_a_scaled_periodic_script_and_a_buried_body(tmp_path):
    box = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 3, 3, 3}; Mesh.MeshSizeMin = 1;'
    script = box + "Periodic Surface{2} = {1} Translate{3, 0, 0}; Mesh.ScalingFactor = 2;"
    assert np.ravel(fe_ll.read_mesh(saved(tmp_path, "a.geo", script)).periods) == pytest.approx([6, 0, 0])
    with pytest.warns(fe_ll.InputWarning, match="overlap"):
        fe_ll.read_mesh(saved(tmp_path, "a.geo", box + "Box(2) = {1, 1, 1, 1, 1, 1};"))


def test_a_cad_file_keeps_its_numbers_and_its_solids_are_joined(tmp_path, cli):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addBox(0, 0, 0, 2, 2, 2)
    gmsh.model.occ.addBox(2, 0, 0, 1, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path := tmp_path / "a.step"))
    gmsh.finalize()
    path.write_text(path.read_text().replace(".MILLI.", ".NANO."))
    facts = json.loads(cli("mesh", path, "--size", 1, "--json")[1])
    assert (facts["bodies"], facts["file_unit"], facts["regions"]) == (1, "nanometre", pytest.approx({"1": 8, "2": 2}))


def test_vtks_pieces_and_grids(tmp_path):
    def array(kind, name, values, components=1):
        keys = f'type="{kind}" Name="{name}" NumberOfComponents="{components}" format="ascii"'
        return f"<DataArray {keys}>{rows(values)}</DataArray>"

    cell = (
        array("Int32", "connectivity", [range(4)]) + array("Int32", "offsets", [[4]]) + array("UInt8", "types", [[10]])
    )
    pieces = "".join(
        '<Piece NumberOfPoints="4" NumberOfCells="1">'
        f"<Points>{array('Float64', 'Points', POINTS[corners], 3)}</Points><Cells>{cell}</Cells></Piece>"
        for corners in CELLS
    )
    text = f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>'
    mesh = fe_ll.read_mesh(saved(tmp_path, "a.vtu", text))
    assert (mesh.measure, mesh.node_count) == (pytest.approx(6), 5)

    text = (
        "# vtk DataFile Version 3.0\ngrid\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nSPACING 1 2 3\n"
        "ORIGIN 0 0 0\nCELL_DATA 2\nVECTORS H<A/m> float\n5 0 0 0 7 0\nSCALARS grain int\nLOOKUP_TABLE default\n4 5\n"
    )
    grid = saved(tmp_path, "a.vtk", text)
    assert volumes(fe_ll.read_mesh(grid)) == {"4": 6, "5": 6}
    assert fe_ll.read_snapshot(grid, array="H<A/m>").at([[0, 1, 1], [1, 1, 1]]) == pytest.approx(
        np.array([[1, 0, 0], [0.5**0.5, 0.5**0.5, 0]])
    )
    with pytest.raises(fe_ll.InputError, match="Set array"):
        fe_ll.read_snapshot(grid)


def test_cells_that_meshio_drops_are_refused_in_a_narrow_terminal(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    cells = "CELLS 2 10\n4 0 1 2 3\n4 0 2 1 4\nCELL_TYPES 2\n10\n41\n"
    heading = "# vtk DataFile Version 3.0\na\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 5 float\n"
    with pytest.raises(fe_ll.InputError, match="type"):
        fe_ll.read_mesh(saved(tmp_path, "a.vtk", heading + rows(POINTS) + cells))


def test_fill(tmp_path):
    for name, content in SURFACE_FILES.items():
        assert fe_ll.read_mesh(saved(tmp_path, name, content)).measure == pytest.approx(6)
    with pytest.warns(fe_ll.InputWarning, match="fill = true"):
        fe_ll.Simulation(
            fe_ll.read_mesh(tmp_path / "a.off"), fe_ll.Magnet(fe_ll.Material(8e5, 1e-11), unit=NM), (0, 0, 1)
        )
    points, faces = np.vstack([4 * CUBE, 1 + CUBE, 6 + 2 * CUBE]) * NM, np.vstack([SQUARES + 8 * k for k in range(3)])
    hollow = saved(tmp_path, "b.off", f"OFF\n24 18 0\n{rows(points)}{rows(np.insert(faces, 0, 4, axis=1))}")
    for size, least in ((None, 24), (NM, 150)):
        mesh = fe_ll.read_mesh(hollow, fill=True, size=size)
        found = [mesh.cell_measures[cells].sum() / NM**3 for cells in mesh.regions.values()]
        assert (found, mesh.node_count >= least) == (pytest.approx([63, 8]), True)
    with pytest.raises(fe_ll.InputError, match="open near"):
        fe_ll.read_mesh(MESHES / "disk.msh", fill=True)


@pytest.mark.parametrize(("version", "kind"), [(1, "Text"), (1, "Binary 4"), (2, "Binary 4"), (2, "Binary 8")])
def test_ovf_is_read(tmp_path, version, kind):
    state = fe_ll.read_snapshot(saved(tmp_path, "a.omf.gz", gzip.compress(ovf(version, kind, VALUES))))
    assert state.at(np.array([[5, 1.5, 6]]) * NM)[0] == pytest.approx(VALUES[2, 0, 1] / np.linalg.norm(VALUES[2, 0, 1]))


def test_an_ovf_heading_that_says_less(tmp_path):
    content = re.sub(rb"# meshtype.*\n", b"", ovf(2, "Text", VALUES)).replace(b"unit: m", b"unit: unknown")
    state = fe_ll.read_snapshot(saved(tmp_path, "a.ovf", re.sub(rb"base: .*", b"min: 0", content)))
    assert (state.unit, state.points.min(), state.points.max(axis=0) / NM) == (None, 0, pytest.approx([6, 6, 8]))


def test_a_state_from_oommfs_minimiser_has_no_time(tmp_path):
    content = ovf(2, "Text", VALUES).replace(b"# meshunit", b"# Desc:  Total simulation time: -2 s\n# meshunit")
    assert fe_ll.read_snapshot(saved(tmp_path, "a.omf", content)).t == 0


def test_a_small_state_is_placed_in_a_larger_body(tmp_path):
    values = np.zeros((3, 2, 1, 3))
    values[1:, :, :, 1] = 8e5
    start = {"file": saved(tmp_path, "a.ovf", ovf(2, "Text", values)), "centre": [30, 10], "outside": [0, 0, 1]}
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11), unit=NM, demag=False)
    state = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [40, 20], [20, 10]), magnet, start).snapshot()
    is_inside = (np.abs(state.points[:, :2] - [30, 10]) < 3).all(axis=1)
    assert state.m.tolist() == np.where(is_inside[:, None], [0, 1, 0], [0, 0, 1]).tolist()
    assert fe_ll.read_snapshot(saved(tmp_path, "a.tec", MESH_FILES["a.tec"])).m == pytest.approx(samples.M)


def test_a_run_writes_ovf(cli, tmp_path):
    text = (
        MAGNET.partition("[[stage]]")[0]
        .replace("unit =", 'regions = { hole = "x > 20" }\nunit =')
        .replace("Ku =", "regions = { hole = { Ms = 0 } }\nKu =")
    )
    assert cli("run", written(tmp_path, text + '[[stage]]\nkind = "relax"\n[output]\novf = [5, 3, 2]\n'))[0] == 0
    heading, _, data = (tmp_path / "case.out" / "final.ovf").read_bytes().partition(b"# Begin: Data Binary 4\n")
    numbers = np.frombuffer(data, "<f4", 91)
    expected = fe_ll.read_snapshot(tmp_path / "case.out").at([[6, 10, 1]])[0]
    assert (numbers[0], numbers[1:].reshape(2, 3, 5, 3)[0, 2, 1]) == (1234567, pytest.approx(expected, abs=1e-3))
    assert float(heading.partition(b"# xstepsize:")[2].split()[0]) == pytest.approx(4e-9, rel=1e-12, abs=0)
    assert len([*(tmp_path / "case.out" / "snapshots").glob("*.ovf")]) == 2


def test_convert(cli, folder):
    source = saved(folder, "a.exo", MESH_FILES["a.exo"])
    for suffix, names in (("msh", ["up", "down"]), ("vtu", "12"), ("vtk", "12"), ("xdmf", "12")):
        assert cli("convert", source, folder / f"b.{suffix}")[0] == 0
        assert volumes(fe_ll.read_mesh(folder / f"b.{suffix}")) == dict(zip(names, (2, 4), strict=True))
    assert fe_ll.read_mesh(folder / "b.msh").surfaces == {"7": 7}
    assert [cli("convert", source, folder / name)[0] for name in ("b.msh", "b.ovf", "b.doc")] == [2, 2, 2]

    assert cli("convert", saved(folder, "m.tec", MESH_FILES["a.tec"]), folder / "m.vtu")[0] == 0
    assert meshio.read(folder / "m.vtu").point_data["m"] == pytest.approx(samples.M)
    assert cli("convert", folder / "m.vtu", folder / "m.ovf", "--unit", 1e-9, "--cells", 2, 2, 9)[0] == 0
    cells = np.frombuffer((folder / "m.ovf").read_bytes().partition(b"Binary 4\n")[2], "<f4", 108, 4).reshape(
        9, 2, 2, 3
    )
    assert np.linalg.norm(cells[5], axis=-1) == pytest.approx(np.array([[1, 0], [0, 0]]))
    assert cli("convert", saved(folder, "a.ovf", STATE_FILES["a.ovf"]), folder / "c.ovf")[0] == 0
    assert fe_ll.read_snapshot(folder / "c.ovf").m == pytest.approx(fe_ll.read_snapshot(folder / "a.ovf").m, abs=1e-6)
