"""A mesh is the same in every form that its format allows, and what is not read is refused."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fe_ll
from fe_ll.base import log
from fe_ll.mesh.formats import gmsh_process

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
GRIDS = "".join(f"GRID,{k},,{x}.,{y}.,{z}.\n" for k, (x, y, z) in enumerate(CUBE, 1))


def read(folder, name, text):
    (folder / name).write_text(text)
    return fe_ll.read_mesh(folder / name)


def volumes(mesh):
    return {
        name: pytest.approx(mesh.cell_measures[cells].sum(), abs=0, rel=1e-9) for name, cells in mesh.regions.items()
    }


@st.composite
def nastran_card(draw, name, fields):
    form = draw(st.sampled_from(["small", "large", "tabs", "free", "large free"]))
    is_large = "large" in form
    count = 4 if is_large else 8
    marker = "*" if is_large else draw(st.sampled_from(["", "+", "+A1"]))
    justified = draw(st.sampled_from([str.ljust, str.rjust]))
    lines = []
    for start in range(0, len(fields), count):
        first = marker if start else name + "*" * is_large
        own = fields[start : start + count] + [marker] * (start + count < len(fields))
        if form in ("small", "large"):
            line = first.ljust(8) + "".join(justified(field, 64 // count) for field in own[:count])
            line += "".join(own[count:])
        else:
            line = ("\t" if form == "tabs" else ",").join([first, *own])
        lines.append(line + draw(st.sampled_from(["", " $ hard, top", "\n$ CTETRA", "\n"])))
    return draw(st.sampled_from([str.upper, str.lower]))("\n".join(lines)) + "\n"


@st.composite
def nastran_brick_with_a_roof(draw):
    spellings = {0: ["", "0.", ".0", "0"], 1: [".02", "2.-2", "2.0D-2", "+.2E-1", ".0002+2"], 2: ["4.-2", ".04"]}
    labels = [str(label) for label in draw(st.permutations(range(11, 20)))]
    cards = [
        ("GRID", [label, "", *(draw(st.sampled_from(spellings[value])) for value in point)])
        for label, point in zip(labels, [*CUBE, (0, 0, 2)], strict=True)
    ]
    cards += [("CHEXA", ["1", "3", *labels[:8]]), ("CPYRAM", ["2", "5", *labels[4:]]), ("PSOLID", ["3", "1"])]
    head = draw(st.sampled_from(["", "begin bulk\n", "$ BEGIN BULK follows\nSOL 101\nCEND\nBEGIN BULK\n"]))
    body = "".join(draw(nastran_card(*card)) for card in draw(st.permutations(cards)))
    return head + body + draw(st.sampled_from(["ENDDATA", "enddata\nCTETRA,9,9,1,2,3,4\n"]))


@settings(max_examples=60)
@given(nastran_brick_with_a_roof())
def test_nastran_in_all_its_forms(tmp_path, text):
    assert volumes(read(tmp_path, "a.bdf", text)) == {"3": 0.02**3, "5": 0.02**3 / 3}


def test_the_angle_of_a_nastran_shell_is_no_node(tmp_path):
    assert volumes(read(tmp_path, "a.bdf", GRIDS + "CQUAD4,1,2,1,2,3,4,30.,0.\nENDDATA")) == {"2": 1}


@pytest.mark.parametrize("fields", ["fixed-small", "fixed-large"])
def test_nastran_of_second_order_as_meshio_writes_it(tmp_path, fields):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    middles = [(corners[a] + corners[b]) / 2 for a, b in ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))]
    mesh = meshio.Mesh(np.vstack([corners, middles]), [("tetra10", [range(10)])])
    meshio.write(tmp_path / "a.bdf", mesh, cell_format=fields)
    with pytest.warns(fe_ll.InputWarning, match="higher-order"):
        assert volumes(fe_ll.read_mesh(tmp_path / "a.bdf")) == {"0": 1 / 6}


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("CHEXA1,2,1,1,2,3,4,5,6", "CHEXA1 on line 10 cannot be read"),
        ("CHEXA,2,1,1,2,3,4,5,6", "CHEXA on line 10 has 6 nodes"),
        ("CHEXA,2,1,1,2,3,4,5,6,+A\n+B,7,8", "its own continuation"),
        ("CTETRA 2 1 2 3 4 7", "line 10 has its fields neither"),
        ("PSOLID,1,1\n\tCTETRA\t2\t1\t2\t3\t4\t7", "indented"),
        ("CTETRA,2,1,2,3,4,77", "the node 77"),
        ("GRID,3,,5.,5.,5.", "a second place"),
        ("GRID,9,,1..0,0.,0.", "'1..0' in place of a number"),
    ],
)
def test_a_nastran_card_that_is_not_read_is_named(tmp_path, cards, message):
    with pytest.raises(fe_ll.InputError, match=message):
        read(tmp_path, "a.bdf", f"{GRIDS}CTETRA,1,1,1,2,4,5\n{cards}\nENDDATA\n")


def patran_tetrahedron(zero, side):
    text = ""
    for label, point in enumerate([(zero,) * 3, *(np.where(row, side, zero) for row in np.eye(3))], 1):
        text += f" 1{label:8}       0       2\n{''.join(point)}\n1G\n"
    text += " 2       1       5       2\n       4       0       1\n       1       2       3       4\n"
    return text + "99       0       0       1\n"


@pytest.mark.parametrize(
    ("zero", "side"),
    [
        ("0.000000000E+000", "5.000000000E-002"),
        ("0.000000000E+000", "-5.000000000E-002"),
        ("0.0000000000E+00", "5.0000000000D-02"),
        (" 0.000000000E+00", "-0.500000000E-01"),
    ],
)
def test_the_numbers_of_patran_may_touch(tmp_path, zero, side):
    assert volumes(read(tmp_path, "a.pat", patran_tetrahedron(zero, side))) == {"1": 0.05**3 / 6}


@pytest.mark.parametrize("sets", ["0 2\n3 5\n", "0 0 2\n1 3 5\n"])
def test_the_periodic_sets_of_nmag_need_no_number(tmp_path, sets):
    text = "# PYFEM mesh file version 1.0\n6\n" + "".join(f"{x} {y}\n" for y in (0, 1) for x in (0, 1, 2))
    text += "4\n1 0 1 3\n1 1 4 3\n1 1 2 4\n1 2 5 4\n0\n2\n"
    assert read(tmp_path, "a.nmesh", text + sets).node_count == 4


@pytest.mark.parametrize(("second", "length"), [("7 3 0 0", 1), ("8 2 0 0", 3)], ids=["of nodes", "of cells"])
def test_universal_groups_of_one_name_join(tmp_path, second, length):
    nodes = "".join(f"{k} 1 1 11\n{x} 0 0\n" for k, x in enumerate([0, 1, 3, 7], 1))
    cells = "".join(f"{k} 11 2 1 7 2\n0 1 1\n{k} {k + 1}\n" for k in (1, 2, 3))
    groups = "".join(f"{k} 0 0 0 0 0 0 1\nhard\n{member}\n" for k, member in enumerate(["8 1 0 0", second], 1))
    text = "".join(f"    -1\n{kind}\n{body}    -1\n" for kind, body in ((2411, nodes), (2412, cells), (2467, groups)))
    assert volumes(read(tmp_path, "a.unv", text))["hard"] == length


def test_attributes_that_would_merge_into_one_region_are_refused(tmp_path):
    (tmp_path / "a.node").write_text("4 2 0 0\n1 0 0\n2 1 0\n3 1 1\n4 0 1\n")
    with pytest.raises(fe_ll.InputError, match=r"such as 0\.1"):
        read(tmp_path, "a.ele", "2 3 1\n1 1 2 3 0.1\n2 1 3 4 0.2\n")


def test_a_banner_of_comments_is_passed_over(tmp_path):
    text = ("# " * 30 + "\n") * 20 + "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"
    assert read(tmp_path, "a.obj", text).cell_measures.tolist() == [0.5]


ABAQUS_NODES = "*NODE\n1, 0.\n2, 1.0D0\n3, 3.\n4, 0.7d1\n"
ABAQUS_BARS = "1, 1, 2\n2, 2, 3\n3, 3, 4\n"
ABAQUS_LINE = f"{ABAQUS_NODES}*ELEMENT, TYPE=T3D2\n{ABAQUS_BARS}"
ABAQUS_ASSEMBLY = "*End Part\n*Assembly, name=A\n*Instance, name=I, part=P\n*End Instance\n"


@pytest.mark.parametrize(
    ("text", "length"),
    [
        (f"*ELSET, ELSET=hard, GENERATE\n1, 999999999999, 2\n{ABAQUS_LINE}", 5),
        (f"{ABAQUS_NODES}*ELEMENT, TYPE=T3D2,\n ELSET=hard,\n{ABAQUS_BARS}", 7),
        (f"{ABAQUS_LINE}*Elset, elset=hard,\n generate\n1, 3\n", 7),
        (f"*Part, name=P\n{ABAQUS_LINE}*Elset, elset=end\n3\n{ABAQUS_ASSEMBLY}*Elset, elset=hard\nI.2, i.END\n", 6),
    ],
    ids=["before its elements", "continued", "continued by a flag", "in an assembly"],
)
def test_a_set_of_abaqus(tmp_path, text, length):
    assert volumes(read(tmp_path, "a.inp", text))["hard"] == length


def test_the_warnings_of_gmsh_reach_the_user(tmp_path):
    text = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 1, 1};\nRectangle(2) = {2, 0, 0, 1, 1};\n'
    with pytest.warns(fe_ll.InputWarning) as said:
        read(tmp_path, "a.geo", text + 'Physical Surface("film") = {1, 7};\n')
    unknown, left_out = (str(warning.message) for warning in said)
    assert "unknown surface 7" in unknown
    assert "surfaces [2], so they are left out" in left_out


@pytest.mark.parametrize(("height", "size"), [(100, 0.5), (0.01, 0.1)], ids=["solid", "thin"])
def test_a_geometry_whose_own_size_gives_too_many_nodes_is_refused(tmp_path, height, size):
    text = f'SetFactory("OpenCASCADE");\nBox(1) = {{0, 0, 0, 1000, 1000, {height}}};\nMesh.MeshSizeMax = {size};\n'
    with pytest.raises(fe_ll.InputError, match="more than the limit"):
        read(tmp_path, "a.geo", text)


SQUARE = """Point(1) = {0, 0, 0, h}; Point(2) = {100, 0, 0, h}; Point(3) = {100, 100, 0, h}; Point(4) = {0, 100, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
SMALL_INSIDE = """Field[1] = Box; Field[1].VIn = 0.002; Field[1].VOut = 10; Background Field = 1;
Field[1].XMin = 20; Field[1].XMax = 70; Field[1].YMin = 20; Field[1].YMax = 70; Field[1].Thickness = 20;
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        f"h = 0.003; {SQUARE}",
        f"h = 1e-9; {SQUARE}",
        f"h = 0.003; {SQUARE} Mesh 2;",
        f"h = 10; {SQUARE}{SMALL_INSIDE}",
        'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 100}; Mesh.MeshSizeFromCurvature = 20000;',
    ],
    ids=["points", "points in metres", "meshed as it is read", "a field", "curvature"],
)
def test_whatever_sets_a_size_too_many_nodes_are_refused(tmp_path, text):
    with pytest.raises(fe_ll.InputError, match="more than the limit"):
        read(tmp_path, "a.geo", text)


@pytest.mark.parametrize("is_quiet", [False, True])
def test_meshing_shows_that_it_is_alive(tmp_path, monkeypatch, capsys, is_quiet):
    monkeypatch.setattr(gmsh_process, "_FIRST_SIGN_OF_LIFE", 0.0)
    with log.quiet(is_quiet):
        read(tmp_path, "a.geo", f"h = 50; {SQUARE}")
    assert ("Gmsh has been meshing for" in capsys.readouterr().err) != is_quiet


@st.composite
def abaqus_keyword(draw, name, **options):
    words = [draw(st.sampled_from([name, name[:5], f"{name[:2]} {name[2:]}"]))]
    for key in draw(st.permutations(list(options))):
        value = options[key]
        words.append(draw(st.sampled_from([key, key[:4]])) + ("" if value is None else f" = {value}"))
    text = "*" + draw(st.sampled_from([",", " , ", ",\n"])).join(words)
    return draw(st.sampled_from([str.upper, str.lower]))(text) + draw(st.sampled_from(["\n", "\n** a, note\n", "\n\n"]))


@st.composite
def abaqus_brick_with_a_roof(draw):
    spellings = {0: ["", "0.", "0"], 1: [".02", "2.0D-2", "+.2e-1", "2.-2"], 2: ["4.E-2", " .04"]}
    labels = [str(label) for label in draw(st.permutations(range(11, 20)))]
    text = draw(st.sampled_from(["", "*Heading\n1, 2 and 3\n"])) + draw(abaqus_keyword("NODE"))
    for label, point in zip(labels, [*CUBE, (0, 0, 2)], strict=True):
        text += ",".join([label, *(draw(st.sampled_from(spellings[value])) for value in point)]) + "\n"
    cut = draw(st.integers(1, 8))
    brick = ", ".join(["3", *labels[:cut]]) + ("" if cut == 8 else ",\n" + ",".join(labels[cut:8]))
    sections = [
        draw(abaqus_keyword("ELEMENT", TYPE=draw(st.sampled_from(["C3D8", "DC3D8", "C3D8R"])))) + brick + "\n",
        draw(abaqus_keyword("ELEMENT", TYPE="C3D5", ELSET="2b")) + ", ".join(["7", *labels[4:]]) + ",\n",
        draw(
            st.one_of(
                abaqus_keyword("ELSET", ELSET='"1, a"').map(lambda heading: heading + "3,\n"),
                abaqus_keyword("ELSET", ELSET='"1, a"', GENERATE=None).map(lambda heading: heading + "1, 5, 2\n"),
            )
        ),
        "*Node Output\nU\n*Elastic\n1., 0.3\n*Nset, nset=all\n11, 12\n",
    ]
    return text + "".join(draw(st.permutations(sections)))


@settings(max_examples=60)
@given(abaqus_brick_with_a_roof())
def test_abaqus_in_all_its_forms(tmp_path, text):
    found = {name.lower(): volume for name, volume in volumes(read(tmp_path, "a.inp", text)).items()}
    assert found == {"1, a": 0.02**3, "2b": 0.02**3 / 3}
