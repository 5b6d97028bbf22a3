"""Python input is taken as it was meant, or refused with the cause."""

import functools
import math
import warnings

import firedrake as fd
import numpy as np
import pytest
import ufl
from support import MESHES, NM, SPIN, halves, ring, spin_wave, twisted

import fe_ll
from fe_ll import InputError, InputWarning, Magnet, Material, Simulation

MODEL = fe_ll.LandauLifshitz(1.0, 0.5)
PERMALLOY = Material(8e5, 1.3e-11, 0.1)


def square(cells=6):
    return fe_ll.box_mesh([0, 0], [1, 1], [cells, cells])


def skew(x, y):
    return np.cos(3 * x), np.sin(3 * x), 2 * y - 0.7


def mean_field(given):
    run = Simulation(fe_ll.box_mesh([0, 0], [2, 4], [2, 2]), Magnet(PERMALLOY, unit=NM, demag=False), (0, 0, 1))
    run.evolve(1e-13, B=given)
    return [run.table[name][-1] for name in ("Bx", "By", "Bz")]


def with_other_defaults(x, scale=0.1, y=0.0, *, t=0.0):
    return scale * x, scale * y, 1e12 * t


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [
        lambda x, y, z, t=0.0: (0.1 * x, 0.1 * y, 1e12 * t),
        lambda x, y, /, time: (0.1 * x, 0.1 * y, 1e12 * time),
        lambda time: (0.1, 0.2, 1e12 * time),
        lambda t, a, b: (0.1 * a, 0.1 * b, 1e12 * t),
        lambda *place, t: (0.1 * place[0], 0.1 * place[1], 1e12 * t),
        lambda X, Y: (0.1 * X, 0.1 * Y, 0.1),
        with_other_defaults,
        functools.partial(lambda x, y, t: (0.1 * x, 0.1 * y, t), t=0.1),
    ],
)
def test_each_parameter_receives_what_it_names(given):
    assert mean_field(given) == pytest.approx([0.1, 0.2, 0.1])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda s: (0, 0, 1e12 * s), "coordinate or the time"),
        (lambda T: (0, 0, 1e12 * T), "coordinate or the time"),
        (lambda x, y, tau: (0, 0, 1e12 * tau), "coordinate or the time"),
        (lambda y, a: (0, 0, y), "names and order disagree"),
        (lambda t, time: (0, 0, t), "may take"),
        (lambda pos, t: (pos[0], 0, t), "as a point"),
    ],
)
def test_a_field_whose_parameters_are_ambiguous_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        mean_field(given)


def test_unknown_names_for_all_coordinates_of_a_field_get_a_warning():
    with pytest.warns(InputWarning, match="not the time"):
        assert mean_field(lambda a, b: (0.1 * a, 0.1 * b, 0)) == pytest.approx([0.1, 0.2, 0])


def unpacking(r):
    x, y, z = r
    return x, y, 1


@pytest.mark.parametrize(
    "m0",
    [
        lambda pos: (pos[0], pos[1], 1),
        lambda x: (x[0], x[1], 1),
        lambda x: (math.sin(x[0]), 0, 1),
        lambda r: (0, 0, 1) if r[0] > 0.5 else (0, 0, -1),
        lambda r: (np.linalg.norm(r), 0, 1),
        lambda r: (0, 0, 1) if np.linalg.norm(r) < 0.5 else (0, 0, -1),
        unpacking,
    ],
)
def test_a_function_of_a_point_is_refused(m0):
    with pytest.raises(InputError, match="as a point"):
        Simulation(square(), MODEL, m0)


@pytest.mark.parametrize(
    "m0",
    [
        lambda s: (s, 0, 1),
        lambda x: (x - x.min(), 0, 1),
        lambda x: (math.fabs(x), 0, 1),
        lambda x: ([x[k] for k in range(len(x))], 0, 1),
    ],
)
def test_a_function_of_one_coordinate_is_not_taken_for_one(m0):
    assert Simulation(square(), MODEL, m0).distance(lambda x: (x / np.hypot(x, 1), 0, 1 / np.hypot(x, 1))).max < 1e-15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("periodic", [[], ["x"]])
def test_an_array_means_the_same_to_firedrake_and_to_a_snapshot(periodic):
    mesh = fe_ll.box_mesh([0, 0], [1, 1], [6, 5], periodic)
    run = Simulation(mesh, MODEL, np.random.default_rng(0).normal(size=(mesh.node_count, 3)))
    start = run.snapshot()
    assert np.array_equal(fe_ll.firedrake_mesh(mesh).coordinates.dat.data_ro, mesh.points[:, :2])
    run.m = -run.m.dat.data
    assert np.abs(run.snapshot().m + start.m).max() < 1e-15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [fd.UnitSquareMesh, fd.PeriodicUnitSquareMesh])
def test_arrays_on_a_firedrake_mesh(make):
    run = Simulation(make(12, 12), MODEL, lambda x, y: twisted(2 * np.pi * (x + y)))
    start = run.snapshot()
    run.m = run.m.dat.data
    run.m = start.m
    assert run.distance(start).max < 1e-15
    with pytest.raises(InputError, match="order of the Firedrake mesh"):
        run.m = -run.m.dat.data
    with pytest.warns(InputWarning, match="which order"):
        run.m = np.random.default_rng(0).normal(size=(run.mesh.node_count, 3))


@pytest.mark.parametrize("name", ["alpha", "B", "Ms", "dt", "scheme", "M", "tolerance"])
def test_a_setting_cannot_be_assigned(name):
    with pytest.raises(InputError, match=f"no setting '{name}'"):
        setattr(Simulation(SPIN, MODEL, (0, 0, 1)), name, 1)


def test_attributes_of_ones_own_still_work():
    class Mine(Simulation):
        pass

    mine, plain = Mine(SPIN, MODEL, (0, 0, 1)), Simulation(SPIN, MODEL, (0, 0, 1))
    mine.alpha = 2
    with pytest.warns(InputWarning, match="no effect"):
        plain.label = "a"
    assert (mine.alpha, plain.label) == (2, "a")


@pytest.mark.filterwarnings("error")
def test_an_edit_of_m_in_place_acts():
    run = Simulation(square(), MODEL, skew)
    run.evolve(1e-3)
    run.m.interpolate(fd.as_vector([0, 3, 4]))
    assert run.energy == 0
    assert run.distance((0, 0.6, 0.8)).max < 1e-15
    run.m.sub(1).assign(0)
    assert run.distance((0, 0, 1)).max < 1e-15
    run.m.dat.data[:] = (1, 0, 0)
    run.evolve(1e-3)
    assert run.table["mx"][-1] == pytest.approx(1)


def test_a_named_m_is_a_copy():
    run = Simulation(square(), MODEL, skew)
    start, copy = run.snapshot(), run.m
    copy.interpolate(fd.as_vector([1, 0, 0]))
    with pytest.warns(InputWarning, match="sim.m = copy"):
        assert run.distance(start).max == 0
    work = run.m.dat.data
    work -= start.m
    with pytest.warns(InputWarning, match="sim.m = copy"):
        assert run.distance(start).max == 0
    with warnings.catch_warnings(action="error"):
        copy = run.m
        copy.assign(-copy)
        run.m = copy
        assert run.distance(-start.m).max < 1e-15


def test_m_carries_the_tags_of_the_file():
    mesh = fe_ll.read_mesh(MESHES / "plate_with_hole.msh")
    m = Simulation(mesh, MODEL, (0, 0, 1)).m
    assert fd.assemble(m[2] * fd.dx(2)) == pytest.approx(np.pi * (0.35**2 - 0.2**2), rel=0.01)
    assert fd.assemble(m[2] * (fd.dx(1) + fd.dx(2))) == pytest.approx(mesh.measure)


def test_overlapping_labels_pass_both_ways():
    plain = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(plain)
    marks = [
        fd.Function(fd.FunctionSpace(plain, "DG", 0)).interpolate(fd.conditional(c, 1, 0)) for c in (x < 0.5, y < 0.75)
    ]
    mesh = Simulation(fd.RelabeledMesh(plain, marks, [3, 5]), MODEL, (0, 0, 1)).mesh
    assert [mesh.cell_measures[mesh.region(tag)].sum() for tag in (3, 5, 0)] == pytest.approx([0.5, 0.75, 0.125])
    m = Simulation(fe_ll.Mesh(mesh.points, mesh.cells, mesh.node_of_point, mesh.regions), MODEL, (0, 0, 1)).m
    assert [fd.assemble(m[2] * fd.dx(tag)) for tag in (3, 5)] == pytest.approx([0.5, 0.75])


@pytest.mark.parametrize("on_firedrake", [False, True])
def test_m_goes_back_in_where_a_region_has_no_ms(on_firedrake):
    mesh = (fd.Mesh if on_firedrake else fe_ll.read_mesh)(str(MESHES / "plate_with_hole.msh"))
    run = Simulation(mesh, Magnet(Material(8e5, 1e-11, regions={1: {"Ms": 0}}), unit=NM, demag=False), skew)
    start = run.snapshot()
    run.m = -run.m
    run.m = [-component for component in run.m]
    run.m = run.m
    run.m = run.m.dat.data
    assert run.distance(start).max < 1e-15


def energy_of(density, dimension=2, size=4.0, unit=NM, m0=lambda x: (np.cos(x), np.sin(x), 0)):
    """The mean density in a box of 4 nm, where x runs from 0 to 0.1."""
    mesh = halves(fe_ll.box_mesh([0] * dimension, [size] * dimension, [2] * dimension))
    magnet = Magnet(Material(8e5, 0.0), [fe_ll.EnergyDensity(density)], unit, demag=False)
    return Simulation(mesh, magnet, lambda x: m0(0.1 * x / size)).energy / (4 * NM) ** dimension


@pytest.mark.parametrize(
    "density",
    [
        lambda m, p: ufl.inner(ufl.div(ufl.grad(m)), ufl.div(ufl.grad(m))),
        lambda m, p: m[0] + m[0].dx(0).dx(0),
        lambda m, p: p.grad(p.grad(m)[0, :])[0, 0] * m[0],
    ],
)
def test_second_derivatives_are_refused(density):
    with pytest.raises(InputError, match="second derivatives"):
        energy_of(density)


@pytest.mark.parametrize(("size", "unit"), [(4.0, NM), (4e-9, 1.0)])
def test_the_gradient_of_a_coefficient_is_in_metres_too(size, unit):
    def density(m, p):
        return p.grad(1e-3 * p.x[0] / size * m)[2, 0] + p.grad(p.x[1] / size * 1e-3)[1] * m[2]

    assert energy_of(density, 2, size, unit, lambda x: (0 * x, 0, 1)) == pytest.approx(2e-3 / (4 * NM))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.slow
def test_div_and_curl_on_any_mesh(dimension):
    assert energy_of(lambda m, p: ufl.div(m), dimension) == pytest.approx((np.cos(0.1) - 1) / (4 * NM))
    assert energy_of(lambda m, p: ufl.curl(m)[2], dimension) == pytest.approx(np.sin(0.1) / (4 * NM))
    assert energy_of(lambda m, p: ufl.nabla_div(m), dimension) == pytest.approx((np.cos(0.1) - 1) / (4 * NM))


@pytest.mark.parametrize("default", [0, np.zeros((3, 3))])
def test_a_tensor_by_region(default):
    def density(m, p):
        return (p.by_region({"left": np.arange(9).reshape(3, 3)}, default) * m)[1] + p.by_region({"right": (0, 0, 4)})[
            2
        ]

    assert energy_of(density, m0=lambda x: (0 * x, 0, 1)) == pytest.approx(5 / 2 + 4 / 2)
    with pytest.raises(InputError, match="other shapes"):
        energy_of(lambda m, p: p.by_region({"left": (1, 2)}, (1, 2, 3))[0] * m[0])


def test_a_constant_in_a_density_takes_effect_at_once():
    strength = fd.Constant(1e5)
    run = Simulation(
        SPIN, Magnet(Material(8e5, 0, 0.1), [fe_ll.EnergyDensity(lambda m, p: -strength * m[2] ** 2)], NM), (0, 0, 1)
    )
    run.evolve(1e-12, B=(0, 0, 0.5))
    strength.assign(3e5)
    assert run.energy / NM == pytest.approx(-3e5 - 0.5 * 8e5)


def test_a_point_far_outside_is_named():
    snapshot = Simulation(fe_ll.read_mesh(MESHES / "disk.msh"), MODEL, skew).snapshot()
    turn = np.linspace(0, 6, 50)
    with warnings.catch_warnings(action="error"):
        snapshot.at(np.column_stack([np.cos(turn), np.sin(turn)]))
        assert snapshot.at(np.empty((0, 2))).shape == (0, 3)
    with pytest.warns(InputWarning, match=r"1 of the 2 points lie outside the body, such as \[1.3"):
        snapshot.at([[0, 0], [1.3, 0]])


@pytest.mark.parametrize("centre", [0, 0.5])
@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1e3, 1e9])
def test_a_state_in_other_units_is_refused(scale, centre):
    def box(size):
        return fe_ll.box_mesh([(centre - 0.5) * size] * 2, [(centre + 0.5) * size] * 2, [6, 6])

    with pytest.raises(InputError, match="units"):
        Simulation(box(scale), MODEL, Simulation(box(1), MODEL, skew).snapshot())


def test_the_spectral_reference_starts_at_t0():
    wave = spin_wave(1.0, 0.5)
    reference = fe_ll.spectral_reference(ring(8), MODEL, wave, 0.1, t0=0.2)
    assert reference(1.0) == pytest.approx(wave(1.0, 0.3), abs=1e-9)
