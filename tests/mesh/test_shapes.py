"""Bodies that are built from shapes."""

import json
import warnings

import numpy as np
import pytest
from cases import written
from hypothesis import given, settings
from hypothesis import strategies as st
from support import NM, assert_promise

import fe_ll
from fe_ll import Shape, shape_mesh
from fe_ll.mesh import faces, geometry
from fe_ll.mesh.mesh import describe

CELL = {"lower": [0, 0], "upper": [40, 40], "periodic": ["x", "y"]}


def rectangle(*sides, **keys):
    return Shape("rectangle", sides, **keys)


def ellipse(*sides, **keys):
    return Shape("ellipse", sides, **keys)


def ellipsoid(*sides, **keys):
    return Shape("ellipsoid", sides, **keys)


def polygon(*points, **keys):
    return Shape("polygon", points=points, **keys)


def free_area(mesh):
    return faces.boundary(mesh).areas_and_normals(mesh)[0].sum()


def mean_edge(mesh, cells):
    return geometry.edge_lengths(mesh.points[mesh.cells[cells]]).mean()


L_SHAPE = [(0, 0), (30, 0), (30, 10), (10, 10), (10, 20), (0, 20), (0, 0)]
FLAT_SIDED = {
    "a turned rectangle": ([rectangle(30, 10, angle=25, centre=(5, 7))], 300, 80),
    "a polygon that is closed by its first point": ([polygon(*L_SHAPE)], 400, 100),
    "a cross": ([rectangle(30, 10), rectangle(30, 10, angle=90)], 500, 120),
    "a hole that is filled again": ([rectangle(30, 30), rectangle(20, 20, cut=True), rectangle(10, 10)], 600, 240),
    "a step": ([rectangle(20, 10, z=(0, 4)), rectangle(10, 10, z=(4, 5))], 900, 680),
    "a pocket": ([rectangle(20, 20, z=(0, 8)), rectangle(10, 10, z=(5, 20), cut=True)], 2900, 1560),
    "a hole right through": ([rectangle(20, 20, z=(0, 8)), rectangle(10, 10, cut=True)], 2400, 1560),
}


@pytest.mark.parametrize("case", FLAT_SIDED)
def test_flat_sides_give_the_exact_measure_and_no_inner_faces(case):
    shapes, measure, surface = FLAT_SIDED[case]
    mesh = shape_mesh(shapes, 3)
    assert (mesh.measure, free_area(mesh)) == pytest.approx((measure, surface), rel=1e-9)


@pytest.mark.parametrize(
    ("shapes", "measure", "sizes"),
    [
        (
            [ellipse(60, 60), ellipse(30, 30, cut=True, centre=(5, 0)), ellipse(20, 30, centre=(60, 0))],
            825 * np.pi,
            (3, 1.5),
        ),
        ([ellipsoid(24, 30, 20, centre=(1, 2, 3), angle=40)], 2400 * np.pi, (3, 1.5)),
    ],
)
def test_the_error_of_the_facets_falls_at_second_order(shapes, measure, sizes):
    coarse, fine = (1 - shape_mesh(shapes, size).measure / measure for size in sizes)
    assert 0 < coarse < 0.03
    assert coarse / fine == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("kind", ["ellipse", "ellipsoid"])
def test_a_shape_is_turned_anticlockwise_about_its_centre(kind):
    sides = (8, 24, 6) if kind == "ellipsoid" else (8, 24)
    mesh = shape_mesh(Shape(kind, sides, centre=(100, 50), angle=30), 1.5)
    weights = mesh.cell_measures / mesh.measure
    offsets = mesh.centres()[:, :2] - (100, 50)
    x, y = np.linalg.eigh(offsets.T * weights @ offsets)[1][:, 1]
    assert weights @ offsets == pytest.approx(0, abs=0.05)
    assert np.degrees(np.arctan(y / x)) == pytest.approx(-60, abs=0.5)


def test_regions_go_to_the_later_shape_and_share_their_nodes():
    shapes = [
        rectangle(20, 10, region="left"),
        rectangle(20, 10, centre=(15, 0), region="right"),
        rectangle(4, 4, centre=(-4, 0), size=1),  # it names no region, and so leaves them as they are
        rectangle(10, 10, centre=(30, 0)),
    ]
    facts = describe(shape_mesh(shapes, 3))
    assert facts["regions"] == pytest.approx({"left": 150, "right": 200, "0": 100})
    assert facts["bodies"] == 1


@pytest.mark.parametrize("own", [1.0, 8.0])
def test_a_shape_has_its_own_size(own):
    mesh = shape_mesh([rectangle(160, 100), ellipse(70, 70, centre=(-40, 0), region="core", size=own)], 3)
    centres = mesh.centres()
    assert mean_edge(mesh, np.hypot(centres[:, 0] + 40, centres[:, 1]) < 12) == pytest.approx(own, rel=0.15)
    assert mean_edge(mesh, centres[:, 0] > 30) == pytest.approx(3, rel=0.1)
    assert describe(mesh)["quality"]["min"] > 0.5


def test_a_disc_on_the_end_of_a_bar_leaves_no_needles():
    mesh = shape_mesh([rectangle(100, 40), ellipse(40, 40, centre=(50, 0)), ellipse(2, 2, cut=True)], 5)
    assert describe(mesh)["quality"]["min"] > 0.6
    assert mesh.measure == pytest.approx(4000 + 199 * np.pi, rel=2e-3)


def test_thin_layers_have_flat_cells_and_faces_that_match_across_a_spacer():
    shapes = [ellipse(100, 60, z=(0, 0.1 + 0.2), region="lower"), ellipse(80, 50, z=(0.8, 1.2), region="upper")]
    mesh = shape_mesh([*shapes, ellipse(100, 60, z=(0.3, 0.5), region="cap")], 10)
    assert np.unique(mesh.points[:, 2]) == pytest.approx([0, 0.3, 0.5, 0.8, 1.2])
    assert mesh.node_count < 600
    below, above = ({tuple(point) for point in mesh.points[mesh.points[:, 2] == z, :2]} for z in (0.5, 0.8))
    assert above < below


def test_a_body_drawn_in_metres_has_the_same_mesh():
    tiny = 2.0**-30
    first, second = (shape_mesh(ellipse(20 * k, 10 * k, z=(0, 3 * k)), 2 * k) for k in (1, tiny))
    assert np.array_equal(first.cells, second.cells)
    assert np.array_equal(first.points * tiny, second.points)


@settings(max_examples=6)
@given(st.tuples(st.integers(-8, 8), st.integers(-8, 8)), st.sampled_from([0, 30, 90]), st.booleans())
def test_a_hole_wraps_round_a_periodic_cell(place, angle, is_solid):
    z = (0, 3) if is_solid else None
    hole = rectangle(16, 10, centre=5.0 * np.array(place), angle=angle, cut=True)
    mesh = shape_mesh([rectangle(40, 40, z=z), hole], 4, **CELL)
    expected = (3 * 1440, 2 * 1440 + 3 * 52) if is_solid else (1440, 52)
    assert (mesh.measure, free_area(mesh)) == pytest.approx(expected)
    assert mesh.periodic == ["x", "y"]


def test_opposite_faces_of_a_stack_are_cut_into_the_same_triangles():
    mesh = shape_mesh(
        [rectangle(40, 40), ellipse(14, 14, z=(4, 9), cut=True)],
        4,
        lower=[0] * 3,
        upper=[40, 40, 8],
        periodic=["x", "y", "z"],
    )
    triangles = np.sort(mesh.node_of_point[mesh.cells][:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]], axis=2)
    counts = np.unique(triangles.reshape(-1, 3), axis=0, return_counts=True)[1]
    assert (counts == 1).sum() == len(faces.boundary(mesh).cells)
    assert mesh.measure == pytest.approx(12800 - 5 * 49 * np.pi, rel=2e-3)


def test_a_ball_wraps_round_three_periods():
    shapes = [rectangle(20, 20), ellipsoid(12, 12, 12, centre=(1, 2, 19), cut=True)]
    mesh = shape_mesh(shapes, 3, lower=[0] * 3, upper=[20] * 3, periodic=["x", "y", "z"])
    assert (8000 - mesh.measure, free_area(mesh)) == pytest.approx((288 * np.pi, 144 * np.pi), rel=0.06)


def test_a_lattice_of_dots_is_the_same_wherever_its_cell_lies():
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11), unit=NM, thickness=4)
    meshes = [shape_mesh(rectangle(30, 30, centre=centre), 3, **CELL) for centre in ((20, 20), (0, 5))]
    within, wrapped = (fe_ll.Simulation(mesh, magnet, (1, 0, 0)).energy for mesh in meshes)
    alone = fe_ll.Simulation(shape_mesh(rectangle(30, 30), 3), magnet, (1, 0, 0)).energy
    assert wrapped == pytest.approx(within, rel=1e-3, abs=0)
    assert within < 0.9 * alone


def test_a_cell_clips_along_an_axis_that_is_not_periodic():
    mesh = shape_mesh(ellipse(40, 40), 2, lower=[0, 0], upper=[50, 50])
    assert (mesh.measure, mesh.periodic) == (pytest.approx(100 * np.pi, rel=3e-3), [])


BODY = {"kind": "rectangle", "sides": [20, 10]}
SOLID = BODY | {"z": [0, 3]}
REFUSED = [
    ([BODY, {"kind": "polygon", "points": [[0, 0], [9, 9], [9, 0], [0, 9]]}], "2: the polygon crosses itself"),
    ([{"kind": "polygon", "points": [[0, 0], [4, 0], [9, 0]]}], "1: the polygon crosses itself"),
    ([{"kind": "polygon", "points": [[0, 0], [4, 4], [8, 0], [8, 8], [4, 4], [0, 8]]}], "1: the polygon crosses"),
    ([BODY, BODY | {"sides": [5, 5], "cut": True}, BODY | {"sides": [30, 30], "cut": True}], "3: it cuts away all"),
    ([BODY | {"cut": True}], "1: it is a cut, and the body is still empty"),
    ([BODY, {"kind": "ellipse", "sides": [20, 1e-5]}], "2: there is a sliver"),
    ([BODY, BODY | {"sides": [20, 9.999], "cut": True}], "1 and 2: there is a sliver"),
    ([BODY, BODY | {"sides": [10, 5], "centre": [0, 2.4999], "cut": True}], "1 and 2: there is a sliver"),
    ([BODY, BODY | {"centre": [20.0001, 0]}], "1 and 2: there is a sliver"),
    ([SOLID, BODY | {"z": [3.0001, 5]}], "1 and 2: there is a sliver between z = 3 and 3.0001"),
    (
        [{"kind": "ellipse", "sides": [30, 30], "z": [0, 3]}, {"kind": "ellipse", "sides": [29.999] * 2, "z": [3, 4]}],
        "1 and 2: there is a sliver",
    ),
    ([SOLID, BODY], "2: it is flat, and other shapes are solids"),
    ([BODY | {"sides": [20, 10, 3]}], "1: sides has the lengths along x and y. For a solid, add z"),
    ([BODY | {"centre": [0, 0, 3]}], "1: centre has x and y"),
    ([BODY | {"z": [3, 0]}], "1: z = .bottom, top. must rise"),
    ([BODY | {"center": [0, 0]}], "1: it has the unknown key 'center'. Did you mean 'centre'"),
    ([BODY | {"kind": "circle"}], "1: kind = 'circle' is not known"),
    ([BODY, BODY | {"cut": True, "region": "hole"}], "2: a cut has no cells"),
    ([BODY | {"size": 1e-5}], "more than the limit"),
    ([SOLID | {"z": [0, 1e9]}], "more than the limit"),
]


@pytest.mark.parametrize(("shapes", "message"), REFUSED)
def test_what_is_refused(shapes, message):
    with pytest.raises(fe_ll.InputError, match=message):
        shape_mesh(shapes, 2)


def test_a_shape_outside_its_cell_and_one_that_changes_nothing():
    with pytest.raises(fe_ll.InputError, match="1: it lies outside"):
        shape_mesh(BODY, 2, lower=[50, 50], upper=[60, 60])
    with pytest.warns(fe_ll.InputWarning, match="2 changes nothing"):
        shape_mesh([BODY, BODY | {"cut": True, "centre": [50, 0]}], 2)


PILLAR = """\
[mesh]
size = 5
unit = 1e-9
shape = [
    { kind = "ellipse", sides = [40, 30], z = [0, 2], region = "fixed" },
    { kind = "ellipse", sides = [40, 30], z = [2, 2.8], region = "spacer" },
    { kind = "ellipse", sides = [40, 30], z = [2.8, 4], region = "free" },
]
[material]
Ms = 8e5
A = 1.3e-11
regions.spacer.Ms = 0
[[interface]]
regions = ["fixed", "free"]
J = -1e-3
[initial]
m = [1, 0, 0]
regions.free.m = [-1, 0.1, 0]
[[stage]]
kind = "relax"
"""


def test_a_pillar_from_a_run_file_and_its_resume(cli, tmp_path):
    case = written(tmp_path, PILLAR)
    assert cli("run", case)[0] == 0
    table = fe_ll.read_table(tmp_path / "case.out")
    assert_promise(table)
    assert table["E_interface"][-1] / NM**2 == pytest.approx(-1e-3 * 300 * np.pi, rel=0.02)
    assert cli("run", written(tmp_path, PILLAR + '[[stage]]\nkind = "relax"\nB = [0.01, 0, 0]'), "--resume")[0] == 0
    status, _, said = cli("run", written(tmp_path, PILLAR.replace("2.8", "2.9")), "--resume")
    assert (status, "shape has changed" in said) == (2, True)


def test_the_mesh_of_a_run_file_is_described_and_drawn(cli, tmp_path):
    case = written(tmp_path, PILLAR[: PILLAR.index("[material]")].replace('"free"', '"$_free"'))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        status, output, said = cli("mesh", case, "--json", "--size", 2)
    assert (status, said) == (0, "")
    assert json.loads(output)["regions"]["spacer"] == pytest.approx(0.8 * 300 * np.pi, rel=5e-3)
    assert (tmp_path / "case.mesh.png").stat().st_size > 10_000
    assert not (tmp_path / "case.out").exists()


@pytest.mark.parametrize(
    "box", ["lower = [0]\nupper = [4]\ncells = [4]", "lower = [0, 0]\nupper = [4, 90]\ncells = [2, 9]"]
)
def test_a_box_is_drawn_too(cli, tmp_path, box):
    status, output, said = cli("mesh", written(tmp_path, f'[mesh]\n{box}\nregions.end = "x > 2"'))
    assert (status, said, "case.mesh.png" in output, "end" in output) == (0, "", True, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("size = 5", "", "needs size with shapes"),
        ("size = 5", "size = 5\nthickness = 2", "thickness makes a film of flat shapes"),
        ("size = 5", 'size = 5\nperiodic = ["x"]', "periodic needs lower and upper"),
        ("size = 5", "size = 5\ncells = [2, 2]", "cells belongs to a box"),
        ("size = 5", 'size = 5\nfile = "a.msh"', "has both file and shape"),
        ("[2, 2.8]", '[2, "2.8 nm"]', "[[mesh.shape]] 2: each entry of z must be a number"),
    ],
)
def test_slips_in_a_run_file(cli, tmp_path, old, new, message):
    status, _, said = cli("run", written(tmp_path, PILLAR.replace(old, new)))
    assert (status, message in said) == (2, True), said


@pytest.mark.parametrize(("size", "on_a_side"), [(2, 10), (5, 4), (10, 2), (100, 1)])
def test_a_size_holds_however_small_the_body_is(size, on_a_side):
    mesh = fe_ll.shape_mesh(fe_ll.Shape("rectangle", sides=(20, 20)), size)
    assert np.count_nonzero(mesh.points[:, 1] == -10) == on_a_side + 1
