"""The stray field at any points, against closed forms."""

import itertools

import numpy as np
import pytest
from cases import MAGNET, SPECTRAL, written
from PIL import Image
from support import MU0, NM, TWO_PI, geometry, halves

import fe_ll
from fe_ll import Magnet, Material, Simulation, box_mesh
from fe_ll.loop.probes import field_on_plane

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, SKEW = 8e5, np.array([2, 3, 6]) / 7


def body(mesh, m0=SKEW, thickness=None, unit=1.0, regions=None, **options):
    magnet = Magnet(Material(MS, 0.0, 0.1, regions=regions or {}), unit=unit, demag=False, thickness=thickness)
    return Simulation(mesh, magnet, m0, **options)


def of_cuboid(points, lower, upper, m=SKEW):
    """μ₀H, from the charged faces: an arctangent and two logarithms for each corner."""
    field = np.zeros((len(points), 3))
    for corner in itertools.product((0, 1), repeat=3):
        d = points - np.where(corner, upper, lower)
        r, sign = np.linalg.norm(d, axis=1), -((-1) ** sum(corner))
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            field[:, i] += sign * m[i] * np.arctan(d[:, j] * d[:, k] / (d[:, i] * r))
            field[:, j] -= sign * m[i] * np.log(d[:, k] + r)
            field[:, k] -= sign * m[i] * np.log(d[:, j] + r)
    return MU0 * MS / (4 * np.pi) * field


def worst(found, expected):
    return (np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()


@pytest.mark.parametrize("gap", [1e-5, 0.1, 1, 10, 300, -0.03])
@pytest.mark.parametrize("thickness", [None, 0.1], ids=["body", "film"])
def test_a_cuboid_from_its_surface_to_far_off_and_within(thickness, gap):
    lower, upper = ([0, 0, -0.05], [14, 10, 0.05]) if thickness else ([0, 0, 0], [14, 10, 4])
    mesh = box_mesh(lower[:2], upper[:2], [14, 10]) if thickness else box_mesh(lower, upper, upper)
    points = np.column_stack([np.random.default_rng(0).uniform(-3, 16, (40, 2)), np.full(40, upper[2] + gap)])
    run = body(mesh, thickness=thickness, probes=points[:3])
    assert worst(run.probe(points), of_cuboid(points, lower, upper)) < 2e-4
    in_table = np.reshape([run.table[f"probe{k}_B{axis}"] for k in (1, 2, 3) for axis in "xyz"], (3, 3))
    assert worst(in_table, of_cuboid(points[:3], lower, upper)) < 2e-4


def test_a_point_on_a_node_of_the_surface_is_outside():
    run = body(box_mesh([0, 0, 0], [4, 4, 4], [4, 4, 4]))
    assert worst(run.probe([2, 1, 4]), of_cuboid(np.array([[2, 1, 4 + 1e-7]]), [0] * 3, [4] * 3)) < 2e-4


@pytest.mark.slow
def test_a_sphere_is_a_dipole(tmp_path):
    """Facets show within a cell of the surface, in proportion to their size. So those under the points are small."""
    source = """Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeExtendFromBoundary = 0;
    Field[1] = MathEval; Background Field = 1;
    Field[1].F = "min(0.003 + 0.1 * sqrt(x^2 + y^2 + (z - 1)^2), 0.045) + 2 * abs(1 - sqrt(x^2 + y^2 + z^2))";"""
    direction = np.array([1e-3, 2e-3, 1]) / np.linalg.norm([1e-3, 2e-3, 1])
    r = 1 + 0.003 * np.array([0.1, 0.3, 1, 10, 100, 1e4])[:, None]
    expected = MU0 * MS / 3 * (3 * direction * (direction @ SKEW) - SKEW) / r**3
    assert worst(body(geometry(tmp_path, source)).probe(r * direction), expected) < 2e-3


def test_ms_by_region_and_by_stage():
    run = body(
        halves(box_mesh([0, 0, 0], [4, 2, 2], [4, 2, 2])), regions={"right": {"Ms": MS / 4}}, probes=[1.3, 0.6, 2.5]
    )
    point = np.array([[1.3, 0.6, 2.5]])
    left, right = of_cuboid(point, [0, 0, 0], [2, 2, 2]), of_cuboid(point, [2, 0, 0], [4, 2, 2])
    assert worst(run.probe(point), left + right / 4) < 2e-4
    run.evolve(1e-15, material={"regions": {"right": {"Ms": MS}}})
    assert run.table["probe1_Bz"][-1] == pytest.approx((left + right)[0, 2], rel=2e-4)


@pytest.mark.parametrize("thickness", [None, 0.5], ids=["slab", "film"])
def test_the_field_of_a_periodic_wave_decays_with_the_height(thickness):
    corners = ([0, 0], [TWO_PI, 0.5], [64, 3]) if thickness else ([0, 0, -0.25], [TWO_PI, 0.5, 0.25], [64, 3, 1])
    run = body(box_mesh(*corners, ["x", "y"]), lambda x: (0, np.sin(x), np.cos(x)), thickness)
    x, y, z = *np.random.default_rng(0).uniform(-9, 9, (2, 12)), np.geomspace(0.05, 4, 12)
    size = MU0 * MS / 2 * (1 - np.exp(-0.5)) * np.exp(-z)
    expected = size[:, None] * np.column_stack([np.sin(x), 0 * x, np.cos(x)])
    assert worst(run.probe(np.column_stack([x, y, z + 0.25])), expected) < 2e-3


def test_a_periodic_rod_and_a_periodic_solid():
    points = np.array([[0.4, 1.1, 7.3], [3, -2, 0.1], [0.3, 0.6, -0.2]])
    rod = body(box_mesh([0, 0, 0], [1, 1, 0.5], [4, 4, 2], ["z"]))
    assert worst(rod.probe(points), of_cuboid(points, [0, 0, -500], [1, 1, 500])) < 1e-3
    solid = body(box_mesh([0, 0, 0], [1, 1, 2], [3, 3, 4], ["x", "y", "z"]))
    assert np.abs(solid.probe(points)).max() < 1e-3 * MU0 * MS


def test_the_plane_shows_the_field_and_its_curvature():
    run = body(box_mesh([0, 0], [40, 30], [4, 3]), thickness=2.0, unit=NM)
    plane = field_on_plane(run._engine.now, 11.0, 8)
    x, y = (each.ravel() / NM for each in np.meshgrid(plane.x, plane.y))
    below, at, above = (
        of_cuboid(np.column_stack([x, y, 0 * x + z]), [0, 0, -1], [40, 30, 1]) for z in (10.9, 11, 11.1)
    )
    assert (worst(plane.B.reshape(-1, 3), at) < 2e-4, plane.height / NM) == (True, pytest.approx(10))
    curvature = (below - 2 * at + above)[:, 2] / (0.1 * NM) ** 2
    assert plane.curvature.ravel() == pytest.approx(curvature, abs=0.03 * np.abs(curvature).max())
    assert "10 nm above" in run.plot_plane(11).get_suptitle()


def test_probes_and_the_plane_in_a_run_file(cli, tmp_path):
    case = written(tmp_path, MAGNET + "[output]\nprobes = [[12, 6, 1002], [0, 0, 5]]\nplane = 10\nfields = ['B_demag']")
    assert cli("run", case)[0] == cli("run", case, "--resume")[0] == 0
    table = fe_ll.read_table(tmp_path / "case.out")
    assert table["probe1_Bx"] == pytest.approx(-MU0 * MS * 24 * 12 * 4 / (4 * np.pi * 1000**3) * table["mx"], 2e-3)
    assert "probe2_Bz" in table
    assert Image.open(tmp_path / "case.out" / "plane.png").size[0] >= 800


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (MAGNET, "probes = [[0, 0]]", "3 entries"),
        (MAGNET, "probes = [[0, 0, 1e12]]", "mesh units"),
        (MAGNET, "plane = 2", "z = 0 to 4"),
        (MAGNET.replace("unit =", "periodic = ['z']\nunit ="), "plane = 9", "periodic in z"),
        (
            MAGNET.replace(", 0]\nupper = [24, 12, 4]\ncells = [6, 3, 1]", "]\nupper = [24, 12]\ncells = [6, 3]"),
            "plane = 9",
            "thickness",
        ),
        (SPECTRAL, "probes = [[0, 0, 1]]", "needs a material"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_probed_is_refused(cli, tmp_path, text, keys, message):
    status, _, error = cli("run", written(tmp_path, f"{text}[output]\n{keys}"))
    assert (status, message in error, (tmp_path / "case.out").exists()) == (2, True, False), error
