"""The predictor as a weak form: the built-in one against the fast path, and forms of a user's own."""

import json

import firedrake as fd
import numpy as np
import pytest
from cases import WAVE, written
from support import MESHES, TWO_PI, assert_promise, rates, spin_wave, twisted

import fe_ll

TIGHT = {"ksp_rtol": 1e-12}
MESHES_BY_DIMENSION = {
    1: lambda: fe_ll.box_mesh([0], [TWO_PI], [9], ["x"]),
    2: lambda: fe_ll.read_mesh(MESHES / "plate_with_hole.msh"),
    3: lambda: fe_ll.box_mesh([0, 0, 0], [TWO_PI, 2, 1], [5, 2, 2], ["x"]),
}
PAPERS = ["splitting", "bdf1", "bdf2", "bdf3", "bdf4", "bdf5", "bdf6", "cn", "gauss-seidel", "gauss-seidel-midpoint"]


def start(x, y, z):
    return twisted(x + np.sin(y) + z * np.cos(y))


def force(x, t):
    return np.sin(x + 9 * t), 0.5, np.cos(x)


def assert_predictors_agree(mesh, model, scheme, dt=2e-5, steps=8, tolerance=1e-9, **options):
    """The tolerance is relative to the motion."""
    runs = []
    for predictor, petsc in (("fast", TIGHT), ("ufl", None)):
        chosen = fe_ll.Scheme(**scheme, predictor=predictor)
        runs.append(fe_ll.Simulation(mesh, model, start, chosen, petsc=petsc, **options))
        runs[-1].evolve(steps * (dt or 1e-3), dt)
    fast, assembled = runs
    motion = fast.distance(start).max
    assert np.abs(fast.snapshot().m - assembled.snapshot().m).max() < tolerance * motion
    assert assembled.counts["polynomial_sweeps"] == 0 < assembled.counts["linear_solves"]
    assert assembled.counts["starter_steps"] < assembled.counts["steps"]


def scheme_and_dimension(name, dimension):
    """Each form is compiled anew for each dimension and number of levels, which takes seconds."""
    is_quick = dimension == 1 and name in ("bdf2", "cn")
    return pytest.param(name, dimension, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("name", "dimension"), [scheme_and_dimension(n, d) for n in PAPERS for d in (1, 2, 3)])
def test_the_two_predictors_agree(name, dimension):
    mesh = MESHES_BY_DIMENSION[dimension]()
    precessions = [(0.0, None), (1.0, "explicit")] + [(1.0, "implicit")] * ("gauss" not in name)
    for kind in (1, 2):
        for beta, precession in precessions:
            scheme = {"name": name, "type": kind, "precession": precession, "energy": "off"}
            dt = 2e-5 if dimension == 2 else 2e-3
            assert_predictors_agree(mesh, fe_ll.LandauLifshitz(beta, 0.6, force), scheme, dt)


@pytest.mark.parametrize(("name", "beta"), [("semi-implicit", 1.0), ("e-wang", 0.0)])
def test_they_agree_for_the_schemes_that_the_paper_compares_with(name, beta):
    assert_predictors_agree(MESHES_BY_DIMENSION[1](), fe_ll.LandauLifshitz(beta, 0.6), {"name": name}, 2e-3)


ODD_MESHES = {
    "one cell across a period": lambda: fe_ll.box_mesh([0, 0], [TWO_PI, 0.1], [7, 1], ["x", "y"]),
    "two cells across each": lambda: fe_ll.box_mesh([0, 0, 0], [TWO_PI, 1, 3], [2, 2, 2], ["x", "y", "z"]),
    "periodic, from a file": lambda: fe_ll.read_mesh(MESHES / "periodic_cell.msh"),
    "a shell": lambda: fe_ll.read_mesh(MESHES / "shell.msh"),
    "Firedrake's periodic": lambda: fd.PeriodicSquareMesh(5, 4, TWO_PI),
    "Firedrake's quadrilaterals": lambda: fd.UnitSquareMesh(4, 3, quadrilateral=True),
    "stretched": lambda: fe_ll.box_mesh([0, 0], [4, 0.02], [6, 3]),
}


@pytest.mark.filterwarnings("ignore:The state jumps")
@pytest.mark.parametrize("name", ODD_MESHES)
@pytest.mark.slow
def test_they_agree_on_any_mesh(name):
    assert_predictors_agree(ODD_MESHES[name](), fe_ll.LandauLifshitz(1.0, 0.6), {"name": "bdf2"}, 1e-4)


@pytest.mark.parametrize("pinned", [[], ["spot"]])
@pytest.mark.slow
def test_they_agree_at_the_defaults_and_beside_pins(pinned):
    mesh = fe_ll.box_mesh([0, 0], [3, 2], [6, 4], regions={"spot": "x > 1 and x < 1.5 and y > 1 and y < 1.5"})
    assert_predictors_agree(mesh, fe_ll.LandauLifshitz(1.0, 0.6), {}, dt=None, steps=30, pinned=pinned)


@pytest.mark.slow
def test_they_agree_on_a_mesh_that_adapts():
    """A change of the mesh has loose solves of its own, which the options of the fast path tighten."""
    mesh, model = fe_ll.box_mesh([0, 0], [3, 2], [6, 4]), fe_ll.LandauLifshitz(1.0, 0.6)
    assert_predictors_agree(mesh, model, {"name": "bdf2"}, 2e-3, tolerance=1e-6, adapt={"tolerance": 0.03})


def consistent_heat_flow(step):
    m, v = step.trial, step.test
    left = step.shift * fd.inner(m, v) * fd.dx + step.gamma * fd.inner(fd.grad(m), fd.grad(v)) * fd.dx
    return left == fd.inner(step.history + step.carried, v) * fd.dx


@pytest.mark.parametrize("form", ["ufl", consistent_heat_flow])
def test_a_users_form_is_the_one_that_is_solved(form):
    """On n nodes a weak wave decays at the eigenvalue of M⁻¹K, which has a closed form for either mass."""
    n, h = 8, TWO_PI / 8
    scheme = fe_ll.Scheme("bdf3", type=1, energy="off", predictor=form)
    mesh = fe_ll.box_mesh([0], [TWO_PI], [n], ["x"])
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(), spin_wave(0.0, 1.0, theta0=1e-4), scheme)
    amplitudes = []
    for _ in range(2):
        run.evolve(0.1, 0.005)
        amplitudes.append(run.snapshot().m[0, 0])
    mass = 1 if form == "ufl" else (2 + np.cos(h)) / 3
    assert np.log(amplitudes[0] / amplitudes[1]) / 0.1 == pytest.approx((2 - 2 * np.cos(h)) / h**2 / mass, rel=1e-5)


def tangent_plane(step):
    """Alouges's scheme for β = 0, with its constraint as a saddle point. It carries no λ."""
    unknowns = step.space * fd.FunctionSpace(step.mesh, "CG", 1)
    (m, p), (v, q) = fd.TrialFunctions(unknowns), fd.TestFunctions(unknowns)
    old = step.levels[0]
    nodal = fd.inner((m - old) / step.dt + p * old, v) + fd.inner(m - old, old) * q
    return nodal * step.lumped_dx + step.gamma * fd.inner(fd.grad(m), fd.grad(v)) * fd.dx


@pytest.mark.slow
def test_both_correctors_follow_a_form_on_a_mixed_space():
    mesh, model, errors = fe_ll.box_mesh([0], [TWO_PI], [16], ["x"]), fe_ll.LandauLifshitz(), []
    limit = fe_ll.Simulation(mesh, model, twisted, "bdf4")
    limit.evolve(0.4, 2e-3)
    for dt in (0.02, 0.01):
        run = fe_ll.Simulation(mesh, model, twisted, fe_ll.Scheme("bdf1", predictor=tangent_plane))
        run.evolve(0.4, dt)
        assert_promise(run)
        errors.append(run.distance(limit.snapshot()).max)
    assert rates(errors) == pytest.approx(1, abs=0.15)


def test_the_energy_corrector_holds_a_form_to_the_law():
    def forward_euler_without_damping(step):
        old = step.levels[0]
        rate = -step.beta * fd.cross(old, step.laplacian(old))
        return fd.inner(step.trial - old - step.dt * rate, step.test) * step.lumped_dx

    mesh, energies = fe_ll.box_mesh([0], [TWO_PI], [12], ["x"]), {}
    for energy in ("off", "field"):
        scheme = fe_ll.Scheme("bdf1", energy=energy, predictor=forward_euler_without_damping)
        run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1.0, 0.0), twisted, scheme)
        run.evolve(0.2, 0.002)
        energies[energy] = run.table["energy"]
    assert energies["off"][-1] > energies["off"][0] + 1e-4
    assert np.ptp(energies["field"]) < 1e-12


def test_a_form_may_hold_the_users_own_functions():
    mesh = fe_ll.box_mesh([0], [1], [4])
    push = fd.Function(fd.VectorFunctionSpace(fe_ll.firedrake_mesh(mesh), "CG", 1, dim=3)).assign(
        fd.Constant((0, 1, 0))
    )
    scheme = fe_ll.Scheme(
        "splitting", predictor=lambda step: fd.inner(step.shift * step.trial - step.history - push, step.test) * fd.dx
    )
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(), (1, 0, 0), scheme)
    run.evolve(0.5, 0.5)
    assert run.distance((1, 0.5, 0)).max < 1e-14


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda step: None, "must return a UFL form"),
        (lambda step: fd.inner(step.history, step.test) * fd.dx, "step.trial"),
        (lambda step: fd.inner(step.trial, step.trial) * step.test[0] * fd.dx, "linear"),
        (lambda step: fd.inner(step.laplacian(step.trial), step.test) * fd.dx, "lumped_dx"),
        (
            lambda step: (
                fd.inner(step.trial, step.test) * fd.SpatialCoordinate(fd.UnitIntervalMesh(2))[0] * step.lumped_dx
            ),
            "another mesh",
        ),
        ("UFL", "Did you mean 'ufl'"),
    ],
)
def test_a_wrong_form_is_refused_before_any_step(form, message):
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.Simulation(fe_ll.box_mesh([0], [1], [4]), fe_ll.LandauLifshitz(), twisted, fe_ll.Scheme(predictor=form))


def test_what_a_form_cannot_serve_is_refused():
    scheme = fe_ll.Scheme(predictor="ufl")
    with pytest.raises(fe_ll.InputError, match="dimensionless"):
        fe_ll.Simulation(
            fe_ll.box_mesh([0], [4], [4]), fe_ll.Magnet(fe_ll.Material(8e5, 1e-11), unit=1e-9), twisted, scheme
        )
    with pytest.raises(fe_ll.InputError, match="spectral"):
        fe_ll.Simulation(fe_ll.FourierGrid([0], [TWO_PI], [8]), fe_ll.LandauLifshitz(), twisted, scheme)
    with pytest.raises(fe_ll.InputError, match="defined by its own predictor"):
        fe_ll.Scheme("gauss-seidel", predictor=consistent_heat_flow)


def test_a_run_file_runs_it_and_resumes_to_the_same_bytes(cli, tmp_path):
    text = WAVE + 'dt = 1e-3\n[scheme]\npredictor = "ufl"\n[output]\nfields = ["lambda"]\n'
    status, said, _ = cli("run", written(tmp_path, text), "--out", tmp_path / "whole")
    assert (status, "predictor = ufl" in said) == (0, True)
    assert json.loads((tmp_path / "whole" / "run.json").read_text())["polynomial_sweeps"] == 0
    assert cli("run", written(tmp_path, text.replace("0.01", "0.004")))[0] == 0
    status, _, said = cli("run", written(tmp_path, text.replace('"ufl"', '"fast"')), "--resume")
    assert (status, "predictor has changed" in said) == (2, True)
    assert cli("run", written(tmp_path, text), "--resume")[0] == 0
    for name in ("table.csv", "final.vtu"):
        assert (tmp_path / "case.out" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.slow
def test_a_script_resumes_with_its_own_form_and_no_other(tmp_path):
    def script(form, duration, out):
        scheme = fe_ll.Scheme("bdf2", type=1, predictor=form)
        mesh = fe_ll.box_mesh([0], [3], [6])
        run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(), twisted, scheme, out=tmp_path / out, resume=True)
        run.evolve(duration, 0.01)
        return run.snapshot().m

    script(consistent_heat_flow, 0.04, "parts")
    for other in (tangent_plane, "ufl", "fast"):
        with pytest.raises(fe_ll.InputError, match="predictor's form has changed"):
            script(other, 0.08, "parts")
    assert np.array_equal(script(consistent_heat_flow, 0.08, "parts"), script(consistent_heat_flow, 0.08, "whole"))


def test_a_form_that_drops_the_forcing_or_spreads_its_flux_is_told_so():
    mesh, model = fe_ll.box_mesh([0], [1], [4]), fe_ll.LandauLifshitz(exact=["x + t", 1, 0])
    with pytest.raises(fe_ll.InputError, match="does not hold step.forcing"):
        fe_ll.Simulation(mesh, model, scheme=fe_ll.Scheme(predictor=consistent_heat_flow))

    def spread(step):
        return fd.inner(step.shift * step.trial - step.forcing, step.test) * fd.dx

    with pytest.warns(fe_ll.InputWarning, match="first order"):
        fe_ll.Simulation(mesh, model, scheme=fe_ll.Scheme(predictor=spread))
