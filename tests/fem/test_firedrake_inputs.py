"""A Function, a Constant or UFL serves wherever a function of place does."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from support import GAMMA, NM, assert_promise, geometry, rates

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")


def own_mesh():
    mesh = fe_ll.box_mesh([0, 0], [8, 4], [8, 4])
    return mesh, fe_ll.firedrake_mesh(mesh)


def users_mesh(**options):
    return (mesh := fd.RectangleMesh(8, 4, 8, 4, **options)), mesh


def ramp(domain, family="CG", degree=1):
    """From 1 to 2 along x."""
    return fd.Function(fd.FunctionSpace(domain, family, degree)).interpolate(1 + fd.SpatialCoordinate(domain)[0] / 8)


def skew(x, y):
    return np.cos(x / 3), np.sin(x / 3 + y / 4), 0.5


def evolved(mesh, **values):
    run = Simulation(
        mesh, Magnet(Material(**{"Ms": 8e5, "A": 1e-11, "alpha": 0.1, "Ku": 1e5, "Kc": 1e4, **values}), unit=NM), skew
    )
    run.evolve(1e-13, 2e-14)
    assert_promise(run)
    return run


SIZES = {"Ms": 8e5, "A": 1e-11, "alpha": 0.3, "gamma0": 2e5, "Ku": 1e6, "Kc": 1e6, "D_bulk": 1e-2, "D_interface": 1e-2}


@pytest.mark.parametrize("name", [*SIZES, "Ku_axis", "Kc_axes"])
@pytest.mark.slow
def test_each_parameter_in_each_form_equals_a_region_for_each_value(name):
    mesh, domain = own_mesh()
    x = fd.SpatialCoordinate(domain)[0]

    def value(step):
        forms = {"Ku_axis": lambda: [step, 1, 1], "Kc_axes": lambda: [[0, 0, 1], [1, step, 0]]}
        if name in forms:
            return forms[name]()
        if isinstance(step, ufl.core.expr.Expr):
            return fd.Constant(SIZES[name]) * step  # so all the parameters share their kernels
        return f"{SIZES[name]} * {step}" if isinstance(step, str) else SIZES[name] * step

    marked = fe_ll.box_mesh([0, 0], [8, 4], [8, 4], regions={"right": "x > 5"})
    expected = evolved(marked, **{name: value(1)}, regions={"right": {name: value(2)}})
    assert expected.distance(evolved(mesh, **{name: value(1)}).snapshot()).max > 1e-6
    jump = fd.conditional(x > 5, 2, 1)
    forms = [
        value("where(x > 5, 2, 1)"),
        value(jump),
        value(fd.Function(fd.FunctionSpace(domain, "DG", 0)).interpolate(jump)),
    ]
    forms += [lambda x: value(1.0 + (x > 5))] * (name != "Kc_axes")
    for form in forms:
        run = evolved(mesh, **{name: form})
        assert (run.distance(expected.snapshot()).max, run.energy / expected.energy) == pytest.approx((0, 1), abs=1e-9)
    in_region = evolved(marked, **{name: value(fd.Constant(1))}, regions={"right": {name: value(jump)}})
    assert in_region.distance(expected.snapshot()).max < 1e-9


def test_a_smooth_parameter_keeps_the_order():
    errors = []
    for cells in (20, 40):
        material = Material(8e5, "1e-11 * exp(x / 10)", Ku="1e5 * x^2")
        run = Simulation(
            fe_ll.box_mesh([0], [10], [cells]), Magnet(material, unit=NM), lambda x: (np.cos(x / 5), np.sin(x / 5), 0)
        )
        errors.append(abs(run.energy / (1e-11 / 25 / NM * 10 * (np.e - 1) + 1e5 * 1000 / 3 * NM) - 1))
    assert rates(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "make",
    [
        own_mesh,
        users_mesh,
        lambda: users_mesh(quadrilateral=True),
        lambda: (own_mesh()[0], fd.RectangleMesh(5, 3, 8, 4)),
    ],
    ids=["own", "user's", "quadrilaterals", "another"],
)
@pytest.mark.slow
def test_on_any_mesh_that_covers_the_body(make):
    mesh, domain = make()
    f, x = ramp(domain), fd.SpatialCoordinate(domain)[0]
    terms = [
        fe_ll.UniaxialAnisotropy(),
        fe_ll.Zeeman((f, 0, 0)),
        fe_ll.EnergyDensity(lambda m, p: f * m[0] ** 2 + x * m[0], "value"),
        fe_ll.EnergyDensity(lambda m, p: ufl.grad(f)[0] * m[0] + p.grad(f)[0] * m[0], "slope"),
    ]
    row, area = Simulation(mesh, Magnet(Material(8e5, 0, Ku=1e5 * f), terms, NM), (1, 0, 0)).table, 32 * NM**2
    found = [row[name][0] / area for name in ("E_anisotropy", "E_zeeman", "E_value", "E_slope")]
    assert found == pytest.approx([1.5e5, -1.5 * 8e5, 1.5 + 4, 2 / (8 * NM)])


@pytest.mark.slow
def test_the_strain_of_a_quadratic_displacement_and_a_product_rule():
    mesh, domain = own_mesh()
    x, y = fd.SpatialCoordinate(domain)
    u = fd.Function(fd.VectorFunctionSpace(domain, "CG", 2)).interpolate(fd.as_vector([x * x, x * y]) * NM)
    f = ramp(domain)
    terms = [
        fe_ll.EnergyDensity(lambda m, p: ufl.sym(ufl.grad(u))[0, 0] * m[0] ** 2, "strain"),
        fe_ll.EnergyDensity(lambda m, p: p.grad(f * m)[0, 0], "product"),
    ]
    row = Simulation(mesh, Magnet(Material(8e5, 0), terms, NM), (1, 0, 0)).table
    assert (row["E_strain"] / (32 * NM**2), row["E_product"] / (32 * NM**2)) == pytest.approx((8, 1 / (8 * NM)))


def test_a_field_and_a_force():
    mesh, domain = own_mesh()
    field = fd.Function(fd.VectorFunctionSpace(domain, "CG", 1, dim=3)).interpolate(fd.as_vector([0, 0, ramp(domain)]))
    size = 1 + mesh.points[:, 0] / 8
    run = Simulation(mesh, Magnet(Material(8e5, 0, 0.0), unit=NM), (1, 0, 0))
    run.evolve(1e-12, B=field, tolerance=1e-8)
    assert run.snapshot().m[:, 1] == pytest.approx(np.sin(GAMMA * 1e-12 * size), abs=1e-5)
    run = Simulation(mesh, fe_ll.LandauLifshitz(0, 0, field), (1, 0, 0))
    run.evolve(0.1)
    field.assign(2 * field)
    run.evolve(0.1)
    assert run.snapshot().m[:, 2] == pytest.approx(np.tanh(0.3 * size), abs=1e-4)


def test_a_field_that_jumps_between_cells_has_its_exact_energy():
    mesh, domain = own_mesh()
    jump = fd.conditional(fd.SpatialCoordinate(domain)[0] > 5, 1, 0)
    field = fd.Function(fd.VectorFunctionSpace(domain, "DG", 0, dim=3)).interpolate(fd.as_vector([jump, 0, 0]))
    assert Simulation(
        mesh, Magnet(Material(8e5, 0), [fe_ll.Zeeman(field)], NM), (1, 0, 0)
    ).energy / NM**2 == pytest.approx(-8e5 * 12)


@pytest.mark.parametrize("kind", ["function", "constant"])
@pytest.mark.parametrize("role", ["B", "zeeman", "Ku", "Ms", "density"])
@pytest.mark.slow
def test_an_update_between_stages_takes_effect(role, kind):
    mesh, domain = own_mesh()
    size = fd.Constant(1.0) if kind == "constant" else fd.Function(fd.FunctionSpace(domain, "CG", 1)).assign(1)
    own = {
        "zeeman": fe_ll.Zeeman(size * fd.as_vector([0, 0, 1])),
        "density": fe_ll.EnergyDensity(lambda m, p: -8e5 * size * m[2]),
    }
    values = {"Ku": {"Ku": 4e5 / 0.8 * size}, "Ms": {"Ku": 4e5 / 0.8, "Ms": 8e5 / size}}.get(role, {})
    magnet = Magnet(Material(**{"Ms": 8e5, "A": 0, "alpha": 0.0, **values}), [own[role]] if role in own else None, NM)
    run, field = Simulation(mesh, magnet, (0.6, 0, 0.8)), (0, 0, size) if role == "B" else None
    run.evolve(1e-12, B=field)
    before = run.energy
    size.assign(3)
    assert run.energy / before == pytest.approx(1 if role == "Ms" else 3)
    run.evolve(1e-12, B=field)
    assert np.arctan2(run.table["my"][-1], run.table["mx"][-1]) == pytest.approx(4 * GAMMA * 1e-12, rel=1e-3)


def test_functions_on_the_whole_mesh_serve_where_a_part_has_no_ms():
    mesh, domain = own_mesh()
    f = ramp(domain)
    material = Material(fd.conditional(f > 1.5, 8e5, 0), 0, Ku=1e5 * f)
    run = Simulation(mesh, Magnet(material, unit=NM), (1, 0, 0))
    assert (run.mesh.measure, run.energy / NM**2) == pytest.approx((16, 16 * 1.75e5))
    f.assign(2)
    with pytest.raises(InputError, match="must stay the same"):
        run.relax()


def test_what_cannot_serve_is_refused():
    mesh, domain = own_mesh()
    f = ramp(domain)
    for values, terms, message in (
        ({"Ku": fd.as_vector([f, f])}, None, "shape"),
        ({"Ku_axis": (f, "x", 0)}, None, "number or UFL"),
        ({"alpha": 1.5 - f}, None, "at least 0"),
        ({"Ku": ramp(fd.UnitSquareMesh(2, 2))}, None, "does not cover"),
        ({"Ku": f * ramp(users_mesh()[0])}, None, "several meshes"),
        ({}, [fe_ll.Zeeman(f)], "shape"),
        ({}, [fe_ll.Zeeman((0, 0, 1 / (f - 1)))], "not finite"),
        ({"Ku": f}, [fe_ll.EnergyDensity(lambda m, p: p.grad(p.Ku * m)[0, 0])], "derivative"),
    ):
        with pytest.raises(InputError, match=message):
            Simulation(mesh, Magnet(Material(8e5, 1e-11, **values), terms, NM), (1, 0, 0))


def test_m_carries_the_facet_tags_of_the_file(tmp_path):
    source = """Box(1) = {0, 0, 0, 1, 2, 3}; Box(2) = {1, 0, 0, 2, 2, 3}; Coherence;
    Physical Volume("near", 4) = {1}; Physical Volume("far", 5) = {2};
    Physical Surface("end", 7) = Surface In BoundingBox {-0.1, -1, -1, 0.1, 4, 4};
    Physical Surface(8) = Surface In BoundingBox {0.9, -1, -1, 1.1, 4, 4};
    Physical Surface(9) = Surface In BoundingBox {-1, -1, 2.9, 4, 4, 4};"""
    mesh = geometry(tmp_path, source, 0.8)
    m = Simulation(mesh, fe_ll.LandauLifshitz(), (0, 0, 1)).m
    measures = (m[2] * fd.ds(7), m[2]("+") * fd.dS(8), m[2] * fd.ds(9), m[2] * fd.dx(mesh.tags["far"]))
    assert [fd.assemble(form) for form in measures] == pytest.approx([6, 6, 6, 12])
    m = Simulation(mesh, Magnet(Material(8e5, 0, regions={"far": {"Ms": 0}}), demag=False), (0, 0, 1)).m
    assert [fd.assemble(m[2] * fd.ds(tag)) for tag in (7, 8, 9)] == pytest.approx([6, 6, 2])


def test_the_tags_of_hexahedra_and_of_a_firedrake_mesh(tmp_path):
    source = """Box(1) = {0, 0, 0, 1, 2, 3}; Transfinite Curve {:} = 3; Transfinite Surface {:}; Recombine Surface {:};
    Transfinite Volume {1}; Physical Volume(1) = {1}; Physical Surface(2) = {1, 3};"""
    assert fd.assemble(1 * fd.ds(2, domain=fe_ll.firedrake_mesh(geometry(tmp_path, source)))) == pytest.approx(9)
    run = Simulation(users_mesh()[0], Magnet(Material("where(x < 3, 8e5, 0)", 0), unit=NM), (0, 0, 1))
    assert [fd.assemble(run.m[2] * fd.ds(tag)) for tag in (1, 3)] == pytest.approx([4, 3])


@pytest.mark.parametrize("sides", [(2,), (2, 3), (2, 3, 5)])
@pytest.mark.slow
def test_a_box_has_the_tags_of_firedrakes_boxes(sides):
    mesh = fe_ll.box_mesh([0] * len(sides), sides, [2] * len(sides), regions={"half": "x < 1"})
    x = fd.SpatialCoordinate(domain := fe_ll.firedrake_mesh(mesh))
    for axis in range(len(sides)):
        assert [fd.assemble(x[axis] * fd.ds(2 * axis + k)) for k in (1, 2)] == pytest.approx([0, np.prod(sides)])
    assert fd.assemble(1 * fd.dx(mesh.tags["half"], domain=domain)) == pytest.approx(np.prod(sides) / 2)
