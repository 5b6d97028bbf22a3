"""Coupled layers."""

import firedrake as fd
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import GAMMA, MU0, NM, assert_promise, geometry, prism_factor, rates, simplices

import fe_ll
from fe_ll import InputError, Interface, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, A = 8e5, 1.3e-11
APART = {"regions": {"a": (1, 0.1, 0), "b": (-1, 0.1, 0)}}


def magnet(alpha=0.1, demag=False, **values):
    return Magnet(Material(MS, values.pop("A", A), alpha, **values), unit=NM, demag=demag)


def together(**meshes):
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes.values())])
    cells = [mesh.cells + start for mesh, start in zip(meshes.values(), starts, strict=False)]
    numbers = np.split(np.arange(sum(map(len, cells))), np.cumsum([len(each) for each in cells])[:-1])
    points = np.concatenate([mesh.points for mesh in meshes.values()])
    return simplices(points, np.concatenate(cells), dict(zip(meshes, numbers, strict=True)))


def stack(kind, dimension=3):
    """Two layers of 1 nm along the last axis, and 12 nm wide."""

    def slab(low, high, cells, layers, **options):
        d = dimension - 1
        return fe_ll.box_mesh([*[0] * d, low], [*[12] * d, high], [*[cells] * d, layers], **options)

    z = "xyz"[dimension - 1]
    if kind == "touching":
        return slab(0, 2, 3, 4, regions={"a": f"{z} < 1", "b": f"{z} > 1"})
    if kind == "periodic":
        return slab(0, 3, 2, 3, regions={"a": f"{z} < 1", "b": f"{z} > 2"}, periodic=list("xy"[: dimension - 1]))
    gap = 0.8 if kind == "spacer" else 0.0
    return together(a=slab(0, 1, 3, 2), b=slab(1 + gap, 2 + gap, 5, 1))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("kind", ["touching", "spacer", "abutting", "periodic"])
def test_two_thin_layers_close_like_scissors(kind, dimension):
    model = magnet(regions={"0": {"Ms": 0}}) if kind == "periodic" else magnet()
    run = Simulation(stack(kind, dimension), model, APART, interfaces=Interface(["a", "b"], -2e-4))
    run.relax(B=(0, 0.2, 0))
    assert run.table["my"][-1] == pytest.approx(0.2 * MS * NM / 4e-4, rel=0.01)
    assert_promise(run)
    run.relax(B=(0, 0.505, 0))
    assert run.table["my"][-1] == pytest.approx(1, abs=1e-4)
    assert run.table["E_interface"][-1] == pytest.approx(2e-4 * (12 * NM) ** (dimension - 1), rel=1e-3, abs=0)


def test_two_thick_layers_saturate_where_suess_says():
    mesh = fe_ll.box_mesh([-60], [60], [480], regions={"a": "x < 0", "b": "x > 0"})
    run = Simulation(mesh, magnet(A=1e-11, Ku=1e5), (1, 0, 0), interfaces=Interface(["a", "b"], -2e-3))
    anisotropy_field = 2e5 / MS
    run.sweep((5.1 * anisotropy_field, 0, 0), (4.9 * anisotropy_field, 0, 0), 20)
    assert run.table["Bx"][run.table["mx"] < 1 - 1e-7][0] / anisotropy_field == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(("J", "J2"), [(0, -1e-4), (-1e-4, -1e-4), (1e-4, -2e-4), (-1e-4, 1e-4)])
@pytest.mark.parametrize("kind", ["touching", "spacer"])
def test_biquadratic_coupling_cants_the_layers(kind, J, J2):
    run = Simulation(stack(kind), magnet(), APART, interfaces=Interface(["a", "b"], J, J2), columns=["regions"])
    run.relax(1e-7)
    cosine = sum(run.table[f"m{axis}_a"][-1] * run.table[f"m{axis}_b"][-1] for axis in "xyz")
    assert cosine == pytest.approx(-J / (2 * J2) if J2 < 0 else -1, abs=1e-4)


def test_only_the_overlap_couples(tmp_path):
    source = """Cylinder(1) = {0, 0, 0, 0, 0, 2, 10}; Box(2) = {0, -20, 3, 20, 40, 2};
    Physical Volume("a") = {1}; Physical Volume("b") = {2};"""
    run = Simulation(geometry(tmp_path, source, 1.6), magnet(), (1, 0, 0), interfaces=Interface(["a", "b"], 1e-3))
    assert run.table["E_interface"][0] == pytest.approx(-1e-3 * np.pi * 50 * NM**2, rel=0.01, abs=0)


def test_a_shell_faces_its_core(tmp_path):
    source = """Disk(1) = {0, 0, 0, 12}; Disk(2) = {0, 0, 0, 10.5}; Disk(3) = {0, 0, 0, 10};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
    Physical Surface("a") = {3}; Physical Surface("b") = {4};"""
    run = Simulation(
        geometry(tmp_path, source, 0.9), magnet(), lambda x, y: (x, y, 1), interfaces=Interface(["a", "b"], 1e-3)
    )
    assert 10 * 0.99 < -run.table["E_interface"][0] / (2e-3 * np.pi * NM) < 10.5 * 1.01


def test_a_repeated_stack_couples_neighbours_alone():
    mesh = fe_ll.box_mesh([0], [8], [8], regions={"a": "x < 1 or 2 < x < 3 or 6 < x < 7", "b": "4 < x < 5"})
    run = Simulation(mesh, magnet(regions={"0": {"Ms": 0}}), (1, 0, 0), interfaces=Interface(["a", "b"], 1e-3))
    assert run.table["E_interface"][0] == pytest.approx(-2e-3)


def wall(x):
    return np.sin(x / 3), np.cos(x / 3), 0.3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_strong_interface_is_plain_exchange_at_the_same_steps(sign):
    """With J < 0 the far side is the mirror image, which moves alike where nothing precesses."""
    mesh = fe_ll.box_mesh([0, 0], [12, 4], [12, 4], regions={"a": "x < 5", "b": "x > 5"})
    model = Magnet(
        Material(MS, A, 0.1 if sign > 0 else 1e4, 2.211e5 * (1 if sign > 0 else 1e4), Ku=3e5), unit=NM, demag=False
    )
    plain, misses = Simulation(mesh, model, wall), []
    plain.evolve(1e-11)
    for J in (0.1, 1, 10, 100):
        start = {"regions": {"a": wall, "b": lambda x: np.multiply(sign, np.broadcast_arrays(*wall(x)))}}
        run = Simulation(mesh, model, start, interfaces=Interface(["a", "b"], sign * J))
        run.evolve(1e-11)
        assert_promise(run)
        assert run.counts["steps"] < 1.5 * plain.counts["steps"]
        misses.append(
            np.abs(run.snapshot().at([[1, 2], [11, 2]]) * [[1], [sign]] - plain.snapshot().at([[1, 2], [11, 2]])).max()
        )
    assert rates(misses[:2], 10) == pytest.approx(1, abs=0.15)
    assert misses[-1] < 1e-3


@pytest.mark.parametrize(("J", "J2"), [(1.0, 0), (-1.0, 0), (-1.0, 0.2), (0.0, 0.5), (1.0, -0.1)])
@pytest.mark.parametrize("kind", ["touching", "spacer"])
def test_a_strong_coupling_needs_no_small_steps(kind, J, J2):
    """Its own frequency is over 10 THz. Locked, the two layers are one spin, with the moment that is left."""
    sign = -1 if J < 0 else 1
    model = magnet(0.02, regions={"b": {"Ms": MS / 2}})
    start = {"regions": {"a": (1, 0, 0), "b": (sign, 0, 0)}}
    run = Simulation(stack(kind), model, start, interfaces=Interface(["a", "b"], J, J2), columns=["regions"])
    run.evolve(2e-10, B=(0, 0, 0.1))
    alpha = 0.02 * 1.5 / (1 + sign / 2)
    turned = np.unwrap(np.arctan2(run.table["my_a"], run.table["mx_a"]))[-1]
    assert turned == pytest.approx(GAMMA * 0.1 * 2e-10 / (1 + alpha**2), rel=0.01)
    assert run.counts["steps"] < 1500
    assert_promise(run)


@pytest.mark.parametrize("name", ["auto", "bdf3", "cn", "gauss-seidel-midpoint"])
def test_two_coupled_spins_keep_each_schemes_order(name):
    J, J2, alpha, start = -3e-4, -1e-4, 0.1, np.array([[1.0, 0, 0], [0, 0.6, 0.8]])

    def rate(t, flat):
        m = flat.reshape(2, 3)
        torque = np.cross(m, (J + 2 * J2 * m[0] @ m[1]) * m[::-1] / (MS * NM) + (0, 0, 0.2))
        return (-GAMMA / (1 + alpha**2) * (torque + alpha * np.cross(m, torque))).ravel()

    def end(steps):
        # Each layer is one cell between two interfaces, on a ring, and so stays uniform.
        mesh = fe_ll.box_mesh([0], [4], [2], ["x"], regions={"a": "x < 2", "b": "x > 2"})
        state = {"regions": dict(zip("ab", start, strict=True))}
        run = Simulation(mesh, magnet(alpha, A=1e-13), state, name, interfaces=Interface(["a", "b"], J, J2))
        run.evolve(2e-11, 2e-11 / steps, B=(0, 0, 0.2))
        assert_promise(run)
        return run.snapshot().at([[1], [3]]).ravel()

    exact = solve_ivp(rate, (0, 2e-11), start.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    errors = [np.abs(end(steps) - exact).max() for steps in (100, 200, 400)]
    assert rates(errors) == pytest.approx(fe_ll.Scheme(name).order, abs=0.25)


def test_no_coupling_gives_separate_bodies():
    mesh = fe_ll.box_mesh([0, 0], [12, 4], [12, 4], regions={"a": "x < 5", "b": "x > 5"})
    run = Simulation(mesh, magnet(Ku=3e5), wall, interfaces=Interface(["a", "b"], 0))
    alone = Simulation(fe_ll.box_mesh([0, 0], [5, 4], [5, 4]), magnet(Ku=3e5), wall)
    for each in (run, alone):
        each.evolve(2e-12, 2e-14)
    inside = [[0, 0], [4.99, 2]]
    assert np.abs(run.snapshot().at(inside) - alone.snapshot().at(inside)).max() < 1e-5


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.slow
def test_the_stray_field_of_opposed_layers_that_touch(axis):
    """With E for a uniform prism, the two halves have 4 E(half) − E(whole). The last mesh takes the transform."""
    half, whole = (prism_factor(*((9, z, 12) if axis == 0 else (12, 9, z))) for z in (2, 4))
    expected, errors = MU0 * MS**2 / 2 * 432 * NM**3 * (2 * half - whole), []
    for n in (1, 2, 4):
        mesh = fe_ll.box_mesh([0, 0, 0], [12, 9, 4], [8 * n, 6 * n, 4 * n], regions={"a": "z < 2", "b": "z > 2"})
        start = ["where(z > 2, 1, -1)" if k == axis else 0 for k in range(3)]
        run = Simulation(mesh, magnet(demag=True), start, interfaces=Interface(["a", "b"], 0))
        errors.append(abs(run.table["E_demag"][0] / expected - 1))
    assert max(errors) < 0.005


@pytest.mark.parametrize("m", [(1, 0, 0), (0, 0, 1)])
def test_cuts_and_abutting_faces_leave_a_uniform_state_its_stray_field(m):
    expected = MU0 * MS**2 / 2 * 7200 * NM**3 * prism_factor(*((40, 3, 60) if m[0] else (60, 40, 3)))
    grains = {"size": 8, "J": 1e-3}
    halves = {name: fe_ll.box_mesh([0, 0, z], [60, 40, z + 1.5], [21, 14, 1]) for name, z in (("a", 0), ("b", 1.5))}
    for mesh, model in (
        (fe_ll.box_mesh([0, 0], [60, 40], [30, 20]), Magnet(Material(MS, A, grains=grains), unit=NM, thickness=3)),
        (fe_ll.box_mesh([0, 0, 0], [60, 40, 3], [21, 14, 1]), magnet(demag=True, grains=grains)),
        (together(**halves), magnet(demag=True)),
    ):
        assert Simulation(mesh, model, m).table["E_demag"][0] == pytest.approx(expected, rel=2e-3, abs=0)


def test_a_state_keeps_its_jump_on_another_mesh(tmp_path):
    def run(cells, state):
        mesh = fe_ll.box_mesh([0, 0], [4, 2], [cells, 2], regions={"a": "x < 2", "b": "x > 2"})
        return Simulation(mesh, magnet(), state, interfaces=Interface(["a", "b"], -1e-3))

    first = run(4, APART)
    first.snapshot().save(tmp_path / "m.vtu")
    for cells in (4, 6):
        assert run(cells, tmp_path / "m.vtu").energy == pytest.approx(first.energy, rel=1e-9, abs=0)
    assert run(4, np.tile([0.0, 1, 0], (15, 1))).table["my"][0] == pytest.approx(1)


def test_the_fields_and_the_density_add_up():
    surface = fe_ll.Surface("z < 0.1", Ks=1e-3, pinned=True)
    run = Simulation(
        stack("spacer"), magnet(), "random", interfaces=Interface(["a", "b"], -1e-3, 4e-4), surfaces=surface
    )
    parts = sum(run.field(f"B_{name}").dat.data_ro for name in ("exchange", "interface", "surface"))
    assert np.abs(parts - run.field("B_eff").dat.data_ro).max() < 1e-10
    assert fd.assemble(run.field("energy_density") * fd.dx) * NM**3 == pytest.approx(run.energy, rel=1e-12, abs=0)


@pytest.mark.slow
def test_the_field_is_the_variation_of_the_energy():
    surface = fe_ll.Surface("z > -1", Ks=1e-3)
    model = magnet(demag=True, Ku2=2e5, Kc2=-3e5, grains={"size": 5, "axes": "random", "J": 1e-3, "J2": 3e-4})
    run = Simulation(stack("spacer"), model, "random", interfaces=Interface(["a", "b"], -1e-3, -4e-4), surfaces=surface)
    equation, m = run._engine.now.equation, run._engine.now.m
    v = np.random.default_rng(0).normal(size=m.shape)
    slope = (equation.evaluate(m + 1e-5 * v, 0).energy - equation.evaluate(m - 1e-5 * v, 0).energy) / 2e-5
    assert slope == pytest.approx(-equation.space.inner(v, equation.evaluate(m, 0).h), rel=1e-7)


@pytest.mark.parametrize(
    ("interfaces", "message"),
    [
        ({"regions": ["a", "c"], "J": 1e-3}, "no region 'c'"),
        ({"regions": ["a", "a"], "J": 1e-3}, "two different"),
        ({"regions": ["a", "b"]}, "needs regions, and J"),
        ({"regions": ["a", "wide"], "J": 1e-3}, "overlap"),
        ({"regions": ["a", "far"], "J": 1e-3}, "neither touch nor face"),
        ([Interface(["a", "b"], 1e-3), Interface(["b", "a"], 1e-3)], "Two interfaces"),
    ],
)
def test_what_is_refused(interfaces, message):
    mesh = fe_ll.box_mesh([0], [4], [4], regions={"a": "x < 1", "b": "1 < x < 2", "wide": "x < 2", "far": "x > 3"})
    with pytest.raises(InputError, match=message):
        Simulation(mesh, magnet(), (1, 0, 0), interfaces=interfaces)


@pytest.mark.parametrize(("soft_polarisation", "expected"), [(0.25, 1.568), (1.0, 1.089)])
def test_standard_problem_6(soft_polarisation, expected):
    """Heistracher and others, J. Magn. Magn. Mater. 548, 168875 (2022)."""
    mesh = fe_ll.box_mesh([-40], [40], [320], regions={"soft": "x < 0"})
    soft = {"Ms": soft_polarisation / MU0, "A": 0.25e-11, "Ku": 1e5}
    material = Material(1 / MU0, 1e-11, Ku=1e6, Ku_axis=(1, 0, 0), regions={"soft": soft})
    run = Simulation(mesh, Magnet(material, unit=NM), lambda x: (-np.tanh((x + 5) / 3), 1 / np.cosh((x + 5) / 3), 0))
    run.sweep((0.2, 0, 0), (2, 0, 0), 9, refine=2e-3)
    assert run.table["Bx"][run.table["mx"] > 0.99][0] == pytest.approx(expected, rel=0.01)
    assert len(run.table["t"]) < 30
