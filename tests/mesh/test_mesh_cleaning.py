"""Untidy meshes, cells that are not simplices, and periodic pairs."""

import itertools

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import MESHES, twisted

import fe_ll
from fe_ll.mesh import geometry, topology

SQUARE = fe_ll.box_mesh([0, 0], [1, 1], [4, 4])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("meshes") / "mesh.vtu"

    def through_a_file(points, blocks, periodic=None):
        meshio.write(path, meshio.Mesh(points, blocks))
        return fe_ll.read_mesh(path, periodic)

    return through_a_file


def final_energy(mesh, to_square=lambda r: r, scale=1.0):
    run = fe_ll.Simulation(
        mesh, fe_ll.LandauLifshitz(1.0, 1.0), np.transpose(twisted(to_square(mesh.points) @ [3, 2, 0]))
    )
    run.evolve(0.01 * scale**2, 0.002 * scale**2)
    return run.energy


def test_untidy_cells_and_points(read):
    points = np.concatenate([[[9, 9, np.nan]], SQUARE.points]).astype(np.float32)
    cells = SQUARE.cells + 1
    blocks = [("line", cells[:5, :2]), ("triangle", cells[:20, ::-1]), ("vertex", [[0]]), ("triangle", cells[10:])]
    mesh = read(points, blocks)
    assert (mesh.node_count, len(mesh.cells)) == (25, 32)
    assert final_energy(mesh) == pytest.approx(final_energy(SQUARE), rel=1e-7)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0.0), (1e6, 0.0), (1.0, 1e6)])
def test_any_plane_and_any_size(read, scale, shift):
    turn = Rotation.from_rotvec([0.3, -1.1, 0.7])
    mesh = read(turn.apply(SQUARE.points) * scale + shift, [("triangle", SQUARE.cells)])
    energy = final_energy(mesh, lambda r: turn.inv().apply((r - shift) / scale), scale)
    assert energy == pytest.approx(final_energy(SQUARE), rel=1e-7)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_mixed_solids_split_conformingly(read, seed):
    """Three cubes in a row, numbered at random: a hexahedron, two wedges, and three pyramids."""
    number = np.random.default_rng(seed).permutation(16)
    points = np.empty((16, 3))
    points[number] = list(itertools.product(range(4), range(2), range(2)))
    a, b, c = (number[4 * k + np.array([0, 4, 6, 2, 1, 5, 7, 3])] for k in range(3))
    blocks = [
        ("hexahedron", [a]),
        ("wedge", [b[[0, 1, 2, 4, 5, 6]], b[[0, 2, 3, 4, 6, 7]]]),
        ("pyramid", [c[[0, 3, 7, 4, 6]], c[[0, 1, 2, 3, 6]], c[[0, 1, 5, 4, 6]]]),
    ]
    mesh = read(points, blocks)
    surface = geometry.measures(mesh.points[topology.boundary_facets(mesh.cells)[0]]).sum()
    assert (mesh.measure, surface) == pytest.approx((3, 14))


@pytest.mark.parametrize("first", range(4))
def test_a_dart_is_cut_along_its_inner_diagonal(read, first):
    dart = np.array([[0, 0, 0], [2, 0, 0], [0.5, 0.5, 0], [0, 2, 0]])
    assert read(dart, [("quad", [np.roll(range(4), first)])]).measure == pytest.approx(1)


def test_higher_order_cells_keep_their_corners_and_say_so(read):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.2, 0], [0.6, 0.6, 0], [0, 0.5, 0]])
    with pytest.warns(fe_ll.InputWarning, match="corners"):
        mesh = read(points, [("triangle6", [range(6)])])
    assert (mesh.node_count, mesh.measure) == (3, 0.5)


@pytest.mark.parametrize(("point", "fault"), [([0.25, 0.0, 0], "flat"), ([np.nan, 0, 0], "NaN")])
def test_faults_are_named(read, point, fault):
    points = SQUARE.points.copy()
    points[6] = point
    with pytest.raises(fe_ll.InputError, match=f"mesh.vtu: .*{fault}"):
        read(points, [("triangle", SQUARE.cells)])


@pytest.mark.parametrize("offset", [[1, 0, 0], [1, 0.1, 0]], ids=["matching", "staggered"])
def test_bodies_that_touch_without_sharing_nodes(read, offset):
    with pytest.warns(fe_ll.InputWarning, match="touch"):
        read(
            np.concatenate([SQUARE.points, SQUARE.points + offset]),
            [("triangle", np.concatenate([SQUARE.cells, SQUARE.cells + 25]))],
        )


@pytest.mark.filterwarnings("error")
def test_separate_bodies_run_apart(read):
    points = np.concatenate([SQUARE.points, SQUARE.points + [2 * np.pi / 3, 0, 0]])
    mesh = read(points, [("triangle", np.concatenate([SQUARE.cells, SQUARE.cells + 25]))])
    assert final_energy(mesh) == pytest.approx(2 * final_energy(SQUARE), rel=1e-7)


def test_periodic_pairs_include_edges_and_corners(read):
    cube = fe_ll.box_mesh([0, 0, 0], [1, 2, 3], [3, 4, 5])
    noisy = cube.points + np.random.default_rng(0).uniform(-1e-7, 1e-7, cube.points.shape)
    for axes, nodes in ((["x", "y", "z"], 60), (["z", "x"], 75), ([], 120)):
        assert read(noisy, [("tetra", cube.cells)], axes).node_count == nodes


def test_faces_that_do_not_match_are_refused(read):
    points = SQUARE.points.copy()
    points[-2, 1] += 0.05
    with pytest.raises(fe_ll.InputError, match="faces in x do not match"):
        read(points, [("triangle", SQUARE.cells)], ["x"])
    assert read(points, [("triangle", SQUARE.cells)], ["y"]).node_count == 20
    for axis, message in (("x", "faces.*match"), ("y", "faces.*match"), ("z", "no extent")):
        with pytest.raises(fe_ll.InputError, match=message):
            fe_ll.read_mesh(MESHES / "disk.msh", [axis])


def test_pairs_are_found_after_firedrake_has_switched_subnormal_numbers_off(read):
    final_energy(SQUARE)
    strip = fe_ll.box_mesh([0, 0], [1, 1], [2, 90])
    assert read(strip.points, [("triangle", strip.cells)], ["x", "y"]).node_count == 180
