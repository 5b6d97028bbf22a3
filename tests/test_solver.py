"""The predictor's linear solve."""

import numpy as np
import pytest
from support import MESHES, twisted

import fe_ll
from fe_ll.fem import solver


def final_state(beta, petsc=None, dt=2e-3):
    mesh = fe_ll.read_mesh(MESHES / "ball.msh")
    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(beta, 0.3), lambda x, y: twisted(x + y), petsc=petsc)
    run.evolve(10 * dt, dt)
    return run.snapshot().m, run.counts


@pytest.mark.parametrize(
    ("beta", "options"),
    [
        (0.0, None),
        (0.0, {"ksp_type": "cg"}),
        (0.0, {"ksp_type": "cg", "pc_type": "gamg"}),
        (0.0, {"ksp_type": "preonly", "pc_type": "lu"}),
        (1.0, None),
        (1.0, {"ksp_type": "bcgs"}),
        (1.0, {"ksp_type": "qmrcgs"}),
        (0.0, {"ksp_type": "qmrcgs", "pc_type": "jacobi"}),
        (0.0, {"ksp_type": "richardson", "ksp_norm_type": "none", "pc_type": "jacobi"}),
        (1.0, {"pc_type": "ilu", "pc_factor_levels": 1}),
        (1.0, {"ksp_type": "gmres", "pc_type": "none"}),
    ],
)
def test_every_solver_agrees_with_a_tight_solve(beta, options):
    tight, _ = final_state(beta, {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-13})
    assert np.abs(final_state(beta, options)[0] - tight).max() < 1e-7


def test_the_options_reach_petsc():
    loose, tight = (final_state(0.0, {"pc_type": "jacobi", "ksp_rtol": rtol})[1] for rtol in (1e-4, 1e-12))
    assert 0 < 2 * loose["linear_iterations"] < tight["linear_iterations"]
    assert tight["polynomial_sweeps"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ksp_type": "gmress"}, "gmress"),
        ({"pc_type": "gamgg"}, "gamgg"),
        ({"ksp_rtoll": 1e-3}, "ksp_rtoll"),
        ({"pc_typ": "lu"}, "pc_typ"),
        ({"ksp_type": "cg"}, "not symmetric"),
        ({"ksp_type": "pipelcg", "pc_type": "jacobi"}, "not symmetric"),
    ],
)
def test_wrong_options_are_refused_before_any_step(options, message):
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.Simulation(fe_ll.box_mesh([0], [1], [8]), fe_ll.LandauLifshitz(1.0, 1.0), twisted, petsc=options)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "richardson", "ksp_norm_type": "none", "pc_type": "jacobi", "ksp_max_it": 1},
        {"ksp_atol": 1e3},
    ],
)
def test_what_petsc_calls_converged_is_not_taken_on_trust(options):
    with pytest.raises(fe_ll.ComputationError, match="true residual"):
        final_state(0.0, options)


@pytest.mark.parametrize("gamma", [0.0, 0.02, 1.0])
def test_iterations_stay_bounded_under_refinement(gamma):
    for n in (16, 64, 1024, 16384):
        mesh = fe_ll.box_mesh([0], [2 * np.pi], [n], ["x"])
        run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1.0, gamma), twisted, fe_ll.Scheme(energy="off"))
        run.evolve(0.03, 0.01)
        assert run.counts["linear_iterations"] < 25 * run.counts["linear_solves"]
    assert run.counts["preconditioner_setups"] > 0


@pytest.mark.parametrize("beta", [0.0, 1.0])
def test_multigrid_gives_the_same_steps(monkeypatch, beta):
    expected, _ = final_state(beta, dt=0.02)
    monkeypatch.setattr(solver, "_LARGEST_3D_FACTOR", 0)
    monkeypatch.setattr(solver.PredictorSolver, "_crossover", lambda self: 0.0)
    state, counts = final_state(beta, dt=0.02)
    assert counts["polynomial_sweeps"] == 0
    assert np.abs(state - expected).max() < 1e-6
