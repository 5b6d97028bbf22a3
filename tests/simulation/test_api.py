"""The Python API, and its ties to Firedrake."""

import math

import firedrake as fd
import numpy as np
import pytest
from support import MESHES, TWO_PI, rates, spin_wave, twisted

import fe_ll

MODEL = fe_ll.LandauLifshitz(1.0, 0.5)


def test_m_is_a_function_in_vector_p1():
    run = fe_ll.Simulation(fe_ll.read_mesh(MESHES / "disk.msh"), MODEL, lambda x, y: (x, y, 0.3))
    m = run.m
    assert isinstance(m, fd.Function)
    assert (m.ufl_shape, m.ufl_element().degree()) == ((3,), 1)
    raw = np.column_stack([m.function_space().mesh().coordinates.dat.data_ro, np.full(len(m.dat.data_ro), 0.3)])
    assert m.dat.data_ro == pytest.approx(raw / np.linalg.norm(raw, axis=1, keepdims=True))


def test_every_form_of_the_initial_state_gives_the_same():
    mesh = fe_ll.read_mesh(MESHES / "disk.msh")
    x, y = fd.SpatialCoordinate(fe_ll.firedrake_mesh(mesh))
    first = fe_ll.Simulation(mesh, MODEL, lambda x, y: (np.sin(x), y, 2))
    forms = [
        fd.as_vector([fd.sin(x), y, 2]),
        (fd.sin(x), y, 2),
        first.m,
        first.snapshot(),
        first.snapshot().m,
        lambda a, b: (math.sin(a), b, 2),
        lambda y, x: (np.sin(x), y, 2),
    ]
    for form in forms:
        assert fe_ll.Simulation(mesh, MODEL, form).distance(first.snapshot()).max < 1e-14


@pytest.mark.parametrize(
    "make",
    [
        lambda n: fd.PeriodicIntervalMesh(n, TWO_PI),
        lambda n: fd.PeriodicRectangleMesh(n, 3, TWO_PI, 1),
        lambda n: fd.PeriodicRectangleMesh(n, 3, TWO_PI, 1, quadrilateral=True),
    ],
    ids=["interval", "triangles", "quadrilaterals"],
)
def test_periodic_firedrake_meshes(make):
    wave, errors = spin_wave(1.0, 0.5), []
    for n in (16, 32):
        mesh = make(n)
        run = fe_ll.Simulation(mesh, MODEL, wave)
        run.evolve(0.3, 2e-3)
        errors.append(run.distance(wave).l2)
        assert run.m.function_space().mesh() is mesh
        assert run.mesh.periodic == ["x", "y"][: run.mesh.dimension]
        assert fd.assemble(fd.inner(fd.grad(run.m), fd.grad(run.m)) / 2 * fd.dx) == pytest.approx(run.energy)
    assert rates(errors) == pytest.approx(2, abs=0.1)


def test_a_firedrake_mesh_keeps_its_regions():
    mesh = fd.Mesh(str(MESHES / "plate_with_hole.msh"))
    x, y = fd.SpatialCoordinate(mesh)
    material = fe_ll.Material(8e5, 1e-11, regions={1: {"Ms": 0}})
    run = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-8), fd.as_vector([-y, x, 0]))
    assert run.mesh.measure == pytest.approx(np.pi * (0.35**2 - 0.2**2), rel=0.01)
    assert run.energy == pytest.approx(1e-11 * TWO_PI * np.log(0.35 / 0.2), rel=0.03, abs=0)


@pytest.mark.parametrize(
    ("m0", "message"),
    [
        (lambda x: (x - 0.5, 0, 0), r"zero at \[0.5"),
        (lambda x: (np.sin(2 * np.pi * (x + 1) / 3), 0, 0), r"zero at \[0.5"),
        (lambda x: (1 / x, 0, 0), "not finite"),
        (lambda x: (x, 1), "three components"),
        ((1, 0), "3 entries"),
        ("up", "must be a list"),
        (np.ones((4, 3)), "shape"),
    ],
)
def test_bad_initial_states(m0, message):
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.Simulation(fe_ll.box_mesh([0], [1], [4]), MODEL, m0)


def test_save_writes_a_result_folder_once(tmp_path):
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [1], [8]), MODEL, twisted)
    run.evolve(0.02, 0.01, snapshot_every=0.01)
    run.save(tmp_path)
    assert fe_ll.read_table(tmp_path)["energy"].tolist() == run.table["energy"].tolist()
    assert np.array_equal(fe_ll.read_snapshot(tmp_path).m, run.snapshot().m)
    with pytest.raises(fe_ll.InputError, match="overwrite=True"):
        run.save(tmp_path)
