"""The predictor's linear solve."""

import re

import firedrake as fd
import numpy as np
import pytest
from cases import WAVE, written
from support import FE_LL, MESHES, execute, twisted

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


def small_run(petsc, predictor="fast", cells=8, beta=1.0):
    scheme = fe_ll.Scheme("bdf1", predictor=predictor)
    run = fe_ll.Simulation(
        fe_ll.box_mesh([0], [3], [cells]), fe_ll.LandauLifshitz(beta, 1.0), twisted, scheme, petsc=petsc
    )
    run.evolve(0.03, 0.01)
    return run


@pytest.mark.parametrize("predictor", ["fast", "ufl"])
@pytest.mark.parametrize("tuning", [{}, {"ksp_type": "gmres", "pc_type": "jacobi"}])
def test_an_option_that_only_watches_changes_nothing(capfd, predictor, tuning):
    plain = small_run(tuning, predictor)
    watched = small_run(tuning | {"ksp_converged_reason": None, "ksp_monitor": False}, predictor)
    assert np.array_equal(plain.snapshot().m, watched.snapshot().m)
    assert plain.counts == watched.counts
    printed = capfd.readouterr().out
    assert printed.count("solve converged") == 3
    assert "Residual norm" not in printed


@pytest.mark.parametrize(
    ("predictor", "options", "cells", "shown"),
    [
        ("fast", {}, 8, "Chebyshev"),
        ("fast", {}, 4000, "type: cholesky"),
        ("fast", {"pc_type": "ilu"}, 8, "type: ilu"),
        ("ufl", {"pc_type": "sor"}, 8, "type: sor"),
        ("ufl", {}, 8, "type: lu"),
    ],
)
def test_ksp_view_shows_the_preconditioner(capfd, predictor, options, cells, shown):
    small_run(options | {"ksp_view": True}, predictor, cells)
    assert shown in capfd.readouterr().out


@pytest.mark.parametrize("predictor", ["fast", "ufl"])
def test_nested_options_are_flattened(predictor):
    nested = small_run({"ksp": {"type": "bcgs", "rtol": 1e-4}, "pc_": {"type": "jacobi"}}, predictor)
    flat = small_run({"ksp_type": "bcgs", "ksp_rtol": 1e-4, "pc_type": "jacobi"}, predictor)
    assert nested.counts == flat.counts != small_run(None, predictor).counts


@pytest.mark.slow
def test_a_run_file_takes_nested_options_and_log_view(tmp_path):
    case = written(tmp_path, WAVE + '[petsc]\nlog_view = true\n[petsc.ksp]\ntype = "gmres"\n')
    done = execute(*FE_LL, "run", case)
    assert done.returncode == 0, done.stderr
    assert re.search(r"\nKSPSolve +\d+", done.stdout)


MATRIX_FREE = {"mat_type": "matfree", "ksp_type": "gmres", "ksp_rtol": 1e-12, "pc_type": "python"}


class OwnAssembledPC(fd.AssembledPC):
    pass


@pytest.mark.parametrize("name", ["firedrake.AssembledPC", "test_solver.OwnAssembledPC"])
def test_firedrakes_preconditioners_serve_the_form_and_are_refused_by_the_fast_path(name):
    run = small_run(MATRIX_FREE | {"pc_python_type": name, "assembled": {"pc_type": "lu"}}, "ufl")
    assert run.distance(small_run(None).snapshot()).max < 1e-8
    with pytest.raises(fe_ll.InputError, match="predictor = 'ufl'|PETSc refuses"):
        small_run({"pc_type": "python", "pc_python_type": name})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ksp_type": "gmress"}, "gmress"),
        ({"pc_typ": "lu"}, "pc_typ"),
        ({"ksp_type": "cg", "ksp": {"type": "cg"}}, "twice"),
    ],
)
def test_wrong_options_for_the_form_are_refused_before_any_step(options, message):
    scheme = fe_ll.Scheme("bdf1", predictor="ufl")
    with pytest.raises(fe_ll.InputError, match=message):
        fe_ll.Simulation(fe_ll.box_mesh([0], [3], [8]), fe_ll.LandauLifshitz(1.0, 1.0), twisted, scheme, petsc=options)


def test_a_form_that_is_left_unsolved_stops_the_run():
    with pytest.raises(fe_ll.ComputationError, match="DIVERGED_MAX_IT"):
        small_run({"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 1}, "ufl")
