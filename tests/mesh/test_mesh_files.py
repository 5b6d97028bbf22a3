"""Mesh files of every kind, made here."""

import gzip
import json

import gmsh
import meshio
import numpy as np
import pytest
from support import MESHES

import fe_ll

CUBE = fe_ll.box_mesh([0, 0, 0], [2, 1, 1], [4, 2, 2])
TAGS = np.where(CUBE.points[CUBE.cells, 0].mean(axis=1) < 0.5, 3, 7).astype(np.int32)
BOXES = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 0.5, 1, 1}; Box(2) = {0.5, 0, 0, 1.5, 1, 1}; Coherence;\n'
NAMED = 'Physical Volume("soft", 3) = {1}; Physical Volume("hard é", 7) = {2}; Physical Surface("soft", 9) = {1};\n'
# name: (meshio's format, the key that the format keeps regions under, options)
MESHIO_FILES = {
    "a.vtk": ("vtk", "Body_number", {"binary": False}),
    "b.vtk": ("vtk42", "grain", {}),
    "a.vtu": ("vtu", "MaterialID", {}),
    "a.xdmf": ("xdmf", "subdomains", {}),
    "a.mesh": ("medit", "medit:ref", {}),
    "a.meshb": ("medit", "medit:ref", {}),
    "a.vol": ("netgen", "netgen:index", {}),
    "a.med": ("med", "cell_tags", {}),
    "a.bdf": ("nastran", "nastran:ref", {}),
    "avs.inp": ("avsucd", "avsucd:material", {}),
    "a.msh": ("gmsh22", "gmsh:physical", {"binary": False}),
}


def regions(mesh):
    return {name: round(float(mesh.cell_measures[cells].sum()), 9) for name, cells in mesh.regions.items()}


def by_meshio(folder, name):
    kind, key, options = MESHIO_FILES[name]
    meshio.write(
        folder / name, meshio.Mesh(CUBE.points, [("tetra", CUBE.cells)], cell_data={key: [TAGS]}), kind, **options
    )
    return folder / name


def by_gmsh(folder, source, name="mesh.msh", **options):
    (folder / "source.geo").write_text(source + "Mesh.MeshSizeMin = 0.4; Mesh.MeshSizeMax = 0.5;\n")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(folder / "source.geo"))
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(3)
        if "NbPartitions" in options:
            gmsh.model.mesh.partition(options["NbPartitions"])
        gmsh.write(str(folder / name))
    finally:
        gmsh.finalize()
    return folder / name


@pytest.mark.parametrize("name", MESHIO_FILES)
def test_formats_keep_their_regions(tmp_path, name):
    mesh = fe_ll.read_mesh(by_meshio(tmp_path, name))
    assert len(mesh.regions) == 2
    assert [mesh.cell_measures[mesh.region(tag)].sum() for tag in (3, 7)] == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_groups(tmp_path, version, binary):
    def read(groups, **options):
        return fe_ll.read_mesh(by_gmsh(tmp_path, BOXES + groups, MshFileVersion=version, Binary=binary, **options))

    named = read(NAMED)
    assert regions(named) == {"soft": 0.5, "hard é": 1.5}
    assert np.array_equal(named.region(7), named.region("hard é"))
    assert regions(read("")) == {"0": 2.0}
    assert regions(read("Physical Volume(1) = {1, 2}; Physical Volume(2) = {2};")) == {"1": 2.0, "2": 1.5}
    if version > 4:
        assert regions(read("Physical Volume(5) = {1};", SaveAll=1)) == {"5": 0.5, "0": 1.5}


@pytest.mark.parametrize("options", [{"SaveParametric": 1}, {"MshFileVersion": 4.0}, {"NbPartitions": 2}])
def test_rarer_gmsh_files(tmp_path, options):
    assert regions(fe_ll.read_mesh(by_gmsh(tmp_path, BOXES + NAMED, **options))) == {"soft": 0.5, "hard é": 1.5}


@pytest.mark.parametrize("suffix", ["inp", "mesh", "vtk", "bdf", "med"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
def test_other_formats_as_gmsh_writes_them(tmp_path, suffix, order):
    mesh = fe_ll.read_mesh(by_gmsh(tmp_path, BOXES + NAMED.replace(" é", ""), f"mesh.{suffix}", ElementOrder=order))
    assert (mesh.dimension, mesh.measure) == (3, pytest.approx(2))
    assert set(regions(mesh).values()) == {0.5, 1.5}


SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", ["mesh.msh", "a.vtk", "a.vtu", "a.mesh", "a.vol", "a.bdf", "avs.inp"])
def test_files_as_windows_saves_them(tmp_path, name, form):
    original = by_meshio(tmp_path, name) if name in MESHIO_FILES else by_gmsh(tmp_path, BOXES + NAMED)
    saved = tmp_path / ("SAVED" + original.suffix.upper() + ".GZ" * (form == "gzip"))
    saved.write_bytes(SAVED_AS[form](original.read_text()))
    assert regions(fe_ll.read_mesh(saved)) == regions(fe_ll.read_mesh(original))


@pytest.mark.parametrize("name", MESHIO_FILES)
def test_a_truncated_or_empty_file_is_named(tmp_path, name):
    path = by_meshio(tmp_path, name)
    data = path.read_bytes()
    for fraction in (0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.97):
        path.write_bytes(data[: int(fraction * len(data))])
        with pytest.raises(fe_ll.InputError, match=f"{name}: .*(truncated|empty|damaged)"):
            fe_ll.read_mesh(path)


def test_netgen_neutral_under_the_suffix_of_medit(tmp_path):
    lines = [len(CUBE.points), *(" ".join(map(str, p)) for p in CUBE.points), len(CUBE.cells)]
    lines += [" ".join(map(str, [tag, *cell + 1])) for tag, cell in zip(TAGS, CUBE.cells, strict=True)]
    (tmp_path / "a.mesh").write_text("\n".join(map(str, [*lines, 0])))
    assert regions(fe_ll.read_mesh(tmp_path / "a.mesh")) == {"3": 0.5, "7": 1.5}


def test_dolfin_xml_with_domains(tmp_path):
    vertices = "".join(f'<vertex index="{k}" x="{k % 2}" y="{k // 2}"/>' for k in range(4))
    (tmp_path / "a.xml").write_text(
        f'<?xml version="1.0"?><dolfin><mesh celltype="triangle" dim="2"><vertices size="4">{vertices}</vertices>'
        '<cells size="2"><triangle index="0" v0="0" v1="1" v2="2"/><triangle index="1" v0="1" v1="2" v2="3"/></cells>'
        '<domains><mesh_value_collection dim="2" size="1"><value cell_index="1" local_entity="0" value="4"/>'
        "</mesh_value_collection></domains></mesh></dolfin>"
    )
    assert regions(fe_ll.read_mesh(tmp_path / "a.xml")) == {"0": 0.5, "4": 0.5}


def test_abaqus_sets_across_several_blocks(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*Heading\n** a comment\n*Part, name=P\n*Node\n10, 0, 0\n11, 1, 0\n12, 1, 1\n13, 0, 1\n14, 3, 0\n"
        "*Element, type=CPS4R\n1, 10, 11, 12, 13\n*Element, type=CPE3, elset=tip\n2, 11, 14, 12\n"
        "*Elset, elset=all, generate\n1, 2, 1\n*End Part\n*Assembly, name=A\n*Instance, name=I, part=P\n*End Instance\n"
        "*Elset, elset=square, instance=I\n1,\n*End Assembly\n"
    )
    assert regions(fe_ll.read_mesh(tmp_path / "a.inp")) == {"tip": 1.0, "all": 2.0, "square": 1.0}


@pytest.mark.parametrize("binary", [0, 1])
def test_stl(tmp_path, binary):
    path = by_gmsh(tmp_path, 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3};', "a.stl", Binary=binary)
    mesh = fe_ll.read_mesh(path)
    assert (mesh.dimension, mesh.measure) == (2, pytest.approx(22))
    assert len(mesh.cells) == 2 * mesh.node_count - 4  # a closed surface
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(fe_ll.InputError, match="truncated"):
        fe_ll.read_mesh(path)


def test_a_step_file_is_meshed_at_the_size_given(tmp_path):
    path = by_gmsh(tmp_path, BOXES, "part.step").rename(tmp_path / "PART.STEP")
    coarse, fine = (fe_ll.read_mesh(path, size=size) for size in (0.2, 0.1))
    assert fine.measure == pytest.approx(2)
    assert 4 < len(fine.cells) / len(coarse.cells) < 12
    for size, message in ((None, "needs the size"), (1e-6, "limit")):
        with pytest.raises(fe_ll.InputError, match=message):
            fe_ll.read_mesh(path, size=size)


@pytest.mark.parametrize(
    ("source", "message"), [('SystemCall "touch ran";', "runs a program"), ("Point(1) = {0, 0;", "Gmsh cannot use it")]
)
def test_bad_geo_files(tmp_path, source, message):
    (tmp_path / "a.geo").write_text(source)
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.read_mesh(tmp_path / "a.geo")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("source", sorted(MESHES.glob("*.geo")), ids=lambda path: path.stem)
def test_each_example_mesh_is_what_its_source_makes(source):
    made, kept = fe_ll.read_mesh(source), fe_ll.read_mesh(source.with_suffix(".msh"))
    assert made.measure == pytest.approx(kept.measure, rel=5e-3)
    assert (list(made.regions), made.periodic) == (list(kept.regions), kept.periodic)


def test_the_mesh_command(cli, tmp_path):
    path = by_gmsh(tmp_path, BOXES + NAMED)
    facts = json.loads(cli("mesh", path, "--json")[1])
    assert (facts["dimension"], facts["periodic"], facts["measure"]) == (3, [], pytest.approx(2))
    assert facts["regions"] == pytest.approx({"soft": 0.5, "hard é": 1.5})
    assert "soft (tag 3)" in cli("mesh", path)[1]
    assert cli("mesh", tmp_path / "missing.msh")[::2] == (
        2,
        f"fe-ll: error: {tmp_path}/missing.msh: the file does not exist.\n",
    )


def test_a_rotational_periodicity_is_refused(cli, tmp_path):
    source = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};'
    source += "Periodic Curve{4} = {1} Rotate{{0, 0, 1}, {0, 0, 0}, Pi/2};"
    path = by_gmsh(tmp_path, source)
    with pytest.raises(fe_ll.InputError, match="rotational"):
        fe_ll.read_mesh(path)
    assert fe_ll.read_mesh(path, []).periodic == []
    status, _, warning = cli("mesh", path)
    assert status == 0
    assert "rotational" in warning


def test_incomplete_pairs_in_the_file_are_completed(tmp_path):
    square = fe_ll.box_mesh([0, 0], [1, 1], [3, 3])
    meshio.write(tmp_path / "a.msh", meshio.Mesh(square.points, [("triangle", square.cells)]), "gmsh22", binary=False)
    with open(tmp_path / "a.msh", "a") as file:
        file.write("$Periodic\n1\n1 2 4\n1\n14 2\n$EndPeriodic\n")
    mesh = fe_ll.read_mesh(tmp_path / "a.msh")
    assert (mesh.periodic, mesh.node_count) == (["x"], 12)


def test_an_oblique_period(tmp_path):
    source = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1.5, 0.8, 0}; Point(4) = {0.5, 0.8, 0};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4}; Transfinite Curve{1:4} = 6;
    Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
    Periodic Curve{2} = {4} Translate{1, 0, 0}; Periodic Curve{3} = {1} Translate{0.5, 0.8, 0};"""
    mesh = fe_ll.read_mesh(by_gmsh(tmp_path, source))
    assert mesh.periodic == ["x", "(0.5, 0.8, 0)"]
    assert len(mesh.cells) == 2 * mesh.node_count  # a torus
