"""Surfaces, their energies, and pinned spins."""

import json

import firedrake as fd
import numpy as np
import pytest
from cases import written
from scipy.optimize import brentq
from support import GAMMA, MESHES, NM, assert_promise, geometry, in_plane, rates

import fe_ll
from fe_ll import InputError, LandauLifshitz, Magnet, Material, Simulation, Surface

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, A, KS = 8e5, 1.3e-11, 5e-4
ENDS = Surface(where="x < 1e-9 or x > 1 - 1e-9", pinned=True)


def magnet(thickness=None, **values):
    return Magnet(Material(MS, A, 0.1, **values), unit=NM, demag=False, thickness=thickness)


@pytest.mark.parametrize(
    ("mesh", "thickness", "where", "normal"),
    [
        (fe_ll.box_mesh([0], [1], [4]), None, "x < 0.1 or x > 0.9", 0),
        (fe_ll.box_mesh([0, 0], [9, 1], [3, 2], ["x"]), None, "x > -1", 1),
        (fe_ll.box_mesh([0, 0], [9, 9], [3, 3]), 1, "abs(z) > 0.4 and (z > 0 or x > -1)", 2),
        (fe_ll.box_mesh([0, 0, 0], [9, 9, 1], [3, 3, 2], ["x", "y"]), None, "z > -1", 2),
    ],
    ids=["line", "strip", "film", "slab"],
)
def test_two_faces_add_to_the_anisotropy(mesh, thickness, where, normal):
    """Along the hard axis, m = B Ms/2(Ku + 2 Ks/t)."""
    axis, across = np.eye(3)[normal], np.eye(3)[normal - 1]
    surfaces = [Surface("z > 0.4", Ks=KS), Surface("z < -0.4", Ks=KS)] if thickness else Surface(where, Ks=KS)
    run = Simulation(mesh, magnet(thickness, Ku=2e5, Ku_axis=axis), axis, surfaces=surfaces)
    run.relax(B=across)
    assert run.snapshot().m.mean(axis=0) @ across == pytest.approx(MS / 2 / (2e5 + 2 * KS / NM), rel=0.01)
    assert_promise(run)


def test_a_surface_holds_a_twist_as_rados_condition_says():
    """Pinned along x at one end, with the easy axis y at the other: 2A θ/L = Ks sin 2θ."""
    surfaces = [Surface(name=1, pinned=True), Surface(name=2, Ks=2e-3, axis=(0, 2, 0))]
    run = Simulation(fe_ll.box_mesh([0], [20], [80]), magnet(), (1, 0, 0), surfaces=surfaces)
    run.relax()
    angle = brentq(lambda a: 2 * A * a / (20 * NM) - 2e-3 * np.sin(2 * a), 0.1, 2)
    assert run.snapshot().m[-1, 0] == pytest.approx(np.cos(angle), rel=1e-3)
    assert run.table["E_surface"][-1] == pytest.approx(2e-3 * np.cos(angle) ** 2, rel=1e-3, abs=0)


def test_the_normal_of_a_sphere_and_a_density_of_your_own(tmp_path):
    ball = geometry(tmp_path, "Sphere(1) = {0, 0, 0, 10};", 1.5)
    area = 4 * np.pi * (10 * NM) ** 2
    for surface, expected in (
        (Surface(region="0", Ks=KS), 2 / 3 * KS * area),
        (Surface("z > -99", Ks="5e-4 * (z > 0)", axis=(1, 0, 0)), KS * area / 2),
        (Surface("z > -99", density=lambda m, p: KS * p.x[2] / 10 * fd.dot(m, p.n)), KS * area / 3),
    ):
        run = Simulation(ball, magnet(), (0, 0, 1), surfaces=surface)
        assert run.table["E_surface"][0] == pytest.approx(expected, rel=0.02, abs=0)


def test_a_density_on_the_top_of_a_film_may_hold_gradients():
    def dmi(m, p):
        g = p.grad(m)
        return 2e-12 * sum(m[i] * g[2, i] - m[2] * g[i, i] for i in range(2))

    mesh = fe_ll.box_mesh([0, 0], [40, 40], [12, 12])
    on_top = Simulation(mesh, magnet(2), "skyrmion", surfaces=Surface("z > 0", density=dmi))
    within = Simulation(mesh, magnet(2, D_interface=2e-12 / (2 * NM)), on_top.snapshot())
    assert np.abs(on_top.field("B_surface").dat.data_ro - within.field("B_dmi").dat.data_ro).max() < 1e-12


def test_names_and_tags_survive_reading(cli, tmp_path):
    source = """Box(1) = {0, 0, 0, 4, 3, 1}; Box(2) = {0, 0, 1, 4, 3, 1}; Coherence;
    Physical Volume("low") = {1}; Physical Volume("high") = {2};
    Physical Surface("lid", 7) = Surface In BoundingBox {-1, -1, 1.9, 5, 4, 3};
    Physical Surface(9) = Surface In BoundingBox {-1, -1, 0.9, 5, 4, 1.1};"""
    mesh = geometry(tmp_path, source, 1)
    facts = json.loads(cli("mesh", tmp_path / "shape.geo", "--json")[1])
    assert (facts["surfaces"], facts["surface_tags"]) == (pytest.approx({"lid": 12, "9": 12}), {"7": "lid"})
    assert "surface      lid (tag 7): 12" in cli("mesh", tmp_path / "shape.geo")[1]
    for name, model, interfaces in (
        ("lid", magnet(), ()),
        (7, magnet(), ()),
        (9, magnet(), ()),
        (9, magnet(regions={"high": {"Ms": 0}}), ()),
        (9, magnet(), {"regions": ["low", "high"], "J": 0}),
    ):
        run = Simulation(mesh, model, (1, 0, 0), surfaces={"name": name, "Ks": KS}, interfaces=interfaces)
        assert run.table["E_surface"][0] == pytest.approx(12 * KS * NM**2, rel=1e-9, abs=0)
    with pytest.raises(InputError, match="matches no face"):
        Simulation(mesh, magnet(regions={"high": {"Ms": 0}}), (1, 0, 0), surfaces={"name": "lid", "Ks": KS})


def test_the_surfaces_of_an_abaqus_file(tmp_path):
    corners = [(0, 0, 0), (2, 0, 0), (2, 3, 0), (0, 3, 0), (0, 0, 5), (2, 0, 5), (2, 3, 5), (0, 3, 5)]
    nodes = "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(corners, 1))
    (tmp_path / "a.inp").write_text(
        f"*Node\n{nodes}*Element, type=C3D8, elset=All\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
        "*Surface, type=ELEMENT, name=Lid\nall, S2\n*Surface, name=Walls\n1, S3\n1, S4\n"
    )
    for name, area, m in (("Lid", 6, (1, 0, 0)), ("Walls", 25, (0, 0, 1))):
        run = Simulation(fe_ll.read_mesh(tmp_path / "a.inp"), magnet(), m, surfaces=Surface(name=name, Ks=KS))
        assert run.table["E_surface"][0] / (KS * NM**2) == pytest.approx(area)


@pytest.mark.parametrize(
    ("surface", "message"),
    [
        ({"where": "z > 3", "Ks": KS}, "matches no face"),
        ({"where": "abs(x - 1) < 0.1", "Ks": KS}, "matches no face"),
        ({"name": "top", "Ks": KS}, "has no surface 'top'"),
        ({"where": "z > 1"}, "does nothing"),
        ({"Ks": KS}, "needs where"),
        ({"region": "0", "pinned": True}, "only the boundary"),
        ({"where": "z", "Ks": KS}, "condition"),
        ({"where": "z > 1", "ks": KS}, "Did you mean 'Ks'"),
        ({"where": "z > 1", "Ks": "1 / (x - x)"}, "not finite"),
        ({"where": "z > 1", "pinned": "false"}, "true or false"),
        ({"where": "z > 1", "pinned": True, "m": [0, 0, 0]}, "is zero"),
    ],
)
def test_what_is_refused(surface, message):
    with pytest.raises(InputError, match=message):
        Simulation(fe_ll.box_mesh([0, 0, 0], [2, 2, 2], [2, 2, 2]), magnet(), (1, 0, 0), surfaces=[surface])


def test_the_spectral_method_and_the_plain_equation_refuse_what_they_lack():
    with pytest.raises(InputError, match="spectral"):
        Simulation(fe_ll.FourierGrid([0], [1], [8]), LandauLifshitz(), (1, 0, 0), surfaces=ENDS)
    with pytest.raises(InputError, match="pinned"):
        Simulation(fe_ll.box_mesh([0], [1], [8]), LandauLifshitz(), (1, 0, 0), "e-wang", surfaces=ENDS)
    with pytest.raises(InputError, match="need a material"):
        Simulation(fe_ll.box_mesh([0], [1], [8]), LandauLifshitz(), (1, 0, 0), surfaces=Surface(name=1, Ks=KS))


@pytest.mark.parametrize("model", [LandauLifshitz(0.5, 1.0), magnet()], ids=["equation", "magnet"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_pinned_ends_twist_at_second_order(model, dimension):
    errors, stiffness = [], 2 * A * NM ** (dimension - 2) if isinstance(model, Magnet) else 1
    for n in (8, 16, 32):
        mesh = fe_ll.box_mesh([0] * dimension, [1] * dimension, [n, 2][:dimension])
        run = Simulation(mesh, model, lambda x: (np.cos(2 * x**3), np.sin(2 * x**3), x * (1 - x)), surfaces=ENDS)
        run.relax(1e-8)
        assert_promise(run)
        assert run.distance(lambda x: in_plane(2 * x)).max < 1e-6
        errors.append(2 - run.energy / stiffness)
    assert rates(errors) == pytest.approx(2, abs=0.05)


def heated(x, t=0.0):
    return in_plane(x + 0.5 * np.sin(np.pi * x) * np.exp(-(np.pi**2) * t))


def test_dirichlet_values_in_the_heat_flow():
    errors = []
    for n in (8, 16, 32):
        run = Simulation(fe_ll.box_mesh([0], [1], [n]), LandauLifshitz(), lambda x: heated(x), surfaces=ENDS)
        run.evolve(0.05, tolerance=1e-9)
        errors.append(run.distance(lambda x: heated(x, 0.05)).max)
    assert rates(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("name", ["auto", "bdf1", "bdf3", "bdf5", "cn", "gauss-seidel-midpoint"])
def test_each_scheme_keeps_its_order_and_the_pins(name):
    def end(scheme, steps):
        model = LandauLifshitz(0.3, 1.0)
        run = Simulation(fe_ll.box_mesh([0], [1], [6]), model, lambda x: heated(x), scheme, surfaces=ENDS)
        start = run.snapshot().m
        run.evolve(0.04, 0.04 / steps)
        assert np.array_equal(run.snapshot().m[[0, -1]], start[[0, -1]])
        assert_promise(run)
        return run.snapshot().m

    ends = [end(name, steps) for steps in (40, 80, 160)]
    changes = [np.abs(a - b).max() for a, b in zip(ends, ends[1:], strict=False)]
    assert rates(changes) == pytest.approx(fe_ll.Scheme(name).order, abs=0.35)


def test_a_standing_wave_between_pinned_ends():
    def start(x):
        return 1e-4 * np.sin(np.pi * x / 40), 0, 1

    model = Magnet(Material(MS, A, 0.0), unit=NM)
    run = Simulation(fe_ll.box_mesh([0], [40], [40]), model, start, surfaces=Surface("x > -1", pinned=True))
    run.evolve(1e-10, B=(0, 0, 0.1))
    turned = np.unwrap(np.arctan2(run.table["my"], run.table["mx"]))[-1]
    assert turned == pytest.approx(1e-10 * GAMMA * (0.1 + 2 * A / MS * (np.pi / 40e-9) ** 2), rel=2e-3)


def test_a_pinned_region_holds_an_exchange_spring():
    """A soft layer of thickness d on a fixed one nucleates at B = 2A (π/2d)²/Ms, and the search must find that."""
    mesh = fe_ll.box_mesh([-5], [20], [50], regions={"hard": "x < 0"})
    run = Simulation(mesh, magnet(), (0, 0, 1), pinned=["hard"])
    run.sweep((0, 0, 0), (0, 0, -0.25), 125)
    first = -run.table["Bz"][run.table["mz"] < 1 - 1e-6][0]
    assert first == pytest.approx(2 * A / MS * (np.pi / 40e-9) ** 2 + 0.001, abs=0.0012)
    assert (run.snapshot().m[:11] == (0, 0, 1)).all()


@pytest.mark.parametrize("is_own", [True, False])
def test_a_dirichlet_bc_is_understood(is_own):
    mesh = fd.UnitSquareMesh(8, 3) if is_own else fe_ll.box_mesh([0, 0], [1, 1], [8, 3])
    domain = mesh if is_own else fe_ll.firedrake_mesh(mesh)
    functions, x = fd.VectorFunctionSpace(domain, "CG", 1, dim=3), fd.SpatialCoordinate(domain)[0]
    conditions = [fd.DirichletBC(functions, (2, 0, 0), 1), fd.DirichletBC(functions, fd.as_vector([0, x, 0]), 2)]
    run = Simulation(mesh, LandauLifshitz(), (0, 0, 1), pinned=conditions)
    run.relax(1e-9)
    assert run.distance(lambda x: in_plane(np.pi / 2 * x)).max < 1e-7
    with pytest.raises(InputError, match="all three components"):
        Simulation(mesh, LandauLifshitz(), (0, 0, 1), pinned=fd.DirichletBC(functions.sub(0), 1, 1))


def test_the_rim_of_a_disk_from_a_run_file(cli, tmp_path):
    """The rim lies in the plane, so m is half of Belavin and Polyakov's map, with the energy 2π."""
    text = f"""[mesh]\nfile = "{MESHES / "disk.msh"}"\n[equation]\n[initial]\nm = [0, 0, 1]
    [[surface]]\nwhere = "x > -2"\npinned = true\nm = ["x", "y", 0]\n[[stage]]\nkind = "relax"\n"""
    assert cli("run", written(tmp_path, text))[0] == 0
    assert fe_ll.read_table(tmp_path / "case.out")["energy"][-1] == pytest.approx(2 * np.pi, rel=0.01)
    status, _, said = cli("run", written(tmp_path, text.replace("> -2", "> 0")), "--resume")
    assert (status, "[[surface]] 1: where has changed" in said) == (2, True)
