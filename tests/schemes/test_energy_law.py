"""The promise: unit length, and an energy that never rises."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import Delaunay
from support import (
    GAMMA,
    MESHES,
    NM,
    SPIN,
    assert_promise,
    geometry,
    rates,
    ring,
    simplices,
    twisted,
    unit_cell,
    winding,
)

import fe_ll

pytestmark = pytest.mark.filterwarnings("ignore:dt = .* cannot be kept")


def largest_eigenvalue(mesh):
    """Of −Δ with lumped mass, from Firedrake's own assembly."""
    import firedrake as fd

    space = fd.FunctionSpace(fe_ll.firedrake_mesh(mesh), "CG", 1)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    stiffness = sparse.csr_array(fd.assemble(fd.inner(fd.grad(u), fd.grad(v)) * fd.dx).petscmat.getValuesCSR()[::-1])
    scale = sparse.diags_array(fd.assemble(v * fd.dx).dat.data_ro ** -0.5)
    return eigsh(scale @ stiffness @ scale, 1)[0][0]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    dimension=st.integers(1, 3),
    beta=st.sampled_from([0.0, 1.0, -3.0]),
    gamma=st.sampled_from([0.0, 0.02, 1.0, 5.0]),
    stiffness=st.integers(-6, 4).map(lambda k: k / 2),
    roughness=st.sampled_from([1e-9, 0.1, 10.0]),
    name=st.sampled_from(["auto", "bdf2", "bdf1", "bdf3", "cn", "gauss-seidel"]),
)
def test_both_invariants_on_random_meshes(seed, dimension, beta, gamma, stiffness, roughness, name):
    random = np.random.default_rng(seed)
    points = np.sort(random.random((random.integers(6, 30), dimension)), axis=0)
    points[:, 1:] = random.random((len(points), dimension - 1))
    chain = np.column_stack([np.arange(len(points) - 1), np.arange(1, len(points))])
    mesh = simplices(points, chain if dimension == 1 else Delaunay(points).simplices)
    m0 = np.array([0, 0, 1]) + roughness * random.normal(size=(len(points), 3))
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(beta, gamma), m0, name)
    matrices = run._engine.now.space.stiffness
    dt = 10**stiffness / (matrices.diagonal / matrices.mass).max()
    run.evolve(4 * dt, dt)
    assert_promise(run, rounding=1e-11 if roughness < 1e-6 else 1e-14)  # rounding m itself shows in so small an energy
    assert run.table["t"] == pytest.approx(dt * np.arange(5), rel=1e-13)


def test_a_step_far_too_large_is_redone_and_keeps_its_rows():
    mesh = fe_ll.read_mesh(MESHES / "ball.msh")
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1.0, 0.1), lambda x, y: twisted(3 * x + y))
    run.evolve(30.0, 10.0)
    assert_promise(run)
    assert run.table["t"].tolist() == [0, 10, 20, 30]
    assert run.counts["redone_steps"] > 0
    assert run.energy < 1e-3


@pytest.mark.parametrize("name", ["bdf2", "cn"])
@pytest.mark.parametrize("case", ["bubble", "winding"])
@pytest.mark.slow
def test_the_law_costs_no_accuracy(case, name):
    model = fe_ll.LandauLifshitz()
    if case == "bubble":
        grid, start, duration, dt = unit_cell(64), fe_ll.bubble, 0.01, 1e-4
        exact = fe_ll.spectral_reference(grid, model, start, duration, 2e-5)
    else:
        grid, start, exact, duration, dt = ring(64), winding, winding, 0.2, 5e-3
    runs = {
        energy: fe_ll.Simulation(grid, model, start, fe_ll.Scheme(name, energy=energy)) for energy in ("field", "off")
    }
    for run in runs.values():
        run.evolve(duration, dt)
    assert runs["field"].distance(exact).max <= 1.2 * runs["off"].distance(exact).max
    assert runs["field"].table["xi_iterations"].mean() < 3


def test_the_law_holds_where_the_plain_scheme_gains_energy():
    runs = {}
    for energy in ("field", "off"):
        runs[energy] = fe_ll.Simulation(
            ring(16), fe_ll.LandauLifshitz(1.0, 1e-5), twisted, fe_ll.Scheme("cn", energy=energy)
        )
        runs[energy].evolve(2.0, 0.05)
    assert np.diff(runs["off"].table["energy"]).max() > 1e-5
    assert_promise(runs["field"])
    assert runs["field"].counts["shifted_steps"] > 0


@pytest.mark.slow
def test_without_damping_the_energy_is_conserved():
    run = fe_ll.Simulation(
        fe_ll.read_mesh(MESHES / "ball.geo", size=0.5), fe_ll.LandauLifshitz(1.0, 0.0), lambda x, y: twisted(x + y)
    )
    start = run.snapshot()
    run.evolve(2.0, 2e-4)
    assert len(run.table["t"]) == 10_001
    assert np.ptp(run.table["energy"]) < 1e-12
    assert run.distance(start).max > 0.5


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("m0", [(0.3, -0.5, 0.8), lambda x: (np.cos(x), np.sin(x), 0)], ids=["uniform", "helix"])
def test_a_state_at_rest_stays(m0, dt):
    run = fe_ll.Simulation(ring(16).mesh, fe_ll.LandauLifshitz(1.0, 0.5), m0)
    start = run.snapshot()
    run.evolve(1.0, dt)
    assert run.distance(start).max < 1e-12
    assert run.counts["steps"] <= 10


@pytest.mark.slow
def test_large_steps_at_real_damping():
    mesh = fe_ll.read_mesh(MESHES / "ball.geo", size=0.11)
    smoothed = fe_ll.Simulation(
        mesh, fe_ll.LandauLifshitz(), lambda x, y, z: (np.cos(x), np.sin(x) + 0.3 * z, 0.8 + y / 2)
    )
    smoothed.evolve(0.15)  # modes that no step resolves have no order to measure
    dt, states = 50 / largest_eigenvalue(mesh), []
    for parts in (1, 2, 4, 8):
        run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1.0, 0.02), smoothed.snapshot())
        run.evolve(16 * dt, dt / parts)
        assert_promise(run)
        assert run.counts["redone_steps"] == 0
        states.append(run.snapshot().m)
    observed = rates(np.linalg.norm(np.diff(states, axis=0), axis=(1, 2)))
    assert observed == pytest.approx(2, abs=0.3)
    assert observed[-1] == pytest.approx(2, abs=0.2)


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    source = """Box(1) = {0, 0, 0, 1, 1, 1};
    Field[1] = MathEval; Field[1].F = "3e-5 + 0.45 * sqrt(x^2 + y^2 + z^2)"; Background Field = 1;
    Mesh.MeshSizeExtendFromBoundary = 0; Mesh.Optimize = 0;"""
    mesh = geometry(tmp_path_factory.mktemp("graded"), source)
    assert mesh.cell_measures.max() > 1e11 * mesh.cell_measures.min()
    return mesh


@pytest.mark.parametrize("beta", [0.0, 1.0])
def test_graded_mesh(graded, beta):
    def final_energy(energy, dt):
        scheme = fe_ll.Scheme(energy=energy)
        run = fe_ll.Simulation(
            graded, fe_ll.LandauLifshitz(beta, 1.0), lambda x, y, z: twisted(3 * x + 2 * y - z), scheme
        )
        run.evolve(0.04, dt)
        if energy == "field":
            assert_promise(run)
        return run.energy

    converged, plain = final_energy("off", 1e-4), final_energy("off", 5e-4)
    assert plain == pytest.approx(converged, rel=1e-3)
    assert final_energy("field", 5e-4) == pytest.approx(plain, rel=1e-2)
    assert final_energy("field", 1e-2) == pytest.approx(converged, rel=0.1)
    assert final_energy("field", None) == pytest.approx(converged, rel=2e-3)


@pytest.mark.parametrize(("beta", "gamma"), [(0.0, 1.0), (1.0, 1.0), (1.0, 0.2)])
@pytest.mark.parametrize("dimension", [1, 3])
def test_the_law_does_no_harm_on_graded_meshes(graded, dimension, beta, gamma):
    line = simplices(np.append(0, np.geomspace(1e-5, 1, 60))[:, None], np.arange(60)[:, None] + [0, 1])

    def final_energy(energy, steps):
        model, scheme = fe_ll.LandauLifshitz(beta, gamma), fe_ll.Scheme(energy=energy)
        run = fe_ll.Simulation(line if dimension == 1 else graded, model, lambda x, y: twisted(3 * x + 2 * y), scheme)
        run.evolve(0.06, 0.06 / steps)
        return run.energy

    converged = final_energy("off", 150)
    for steps in (3, 6, 20):
        on, off = (abs(final_energy(energy, steps) / converged - 1) for energy in ("field", "off"))
        assert on < max(2 * off, 0.005)


def test_the_law_mends_the_damping_of_a_fixed_step_that_resolves_the_motion():
    """Extrapolation feeds a precession: here by a fifth of what the damping takes."""
    errors = {}
    for energy in ("field", "off"):
        magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, 1e-4), unit=NM)
        run = fe_ll.Simulation(SPIN, magnet, (0.01, 0, 1), fe_ll.Scheme(energy=energy))
        run.evolve(30 / GAMMA, 0.03 / GAMMA, B=(0, 0, 1))
        errors[energy] = abs(np.log(np.hypot(*run.snapshot().m[0, :2]) / run.table["mx"][0]) / -30e-4 - 1)
    assert errors["field"] < errors["off"] / 3
