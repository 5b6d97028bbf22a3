"""Type-II BDF2 in plain Firedrake: a variational solver on the vector space, and interpolation for the corrector.

    python baseline.py MESH DT BETA GAMMA      MESH is square, cube48, cube32 or a Gmsh file

Prints the seconds of a step with the best of the usual solver settings. Set-up and compilation are not timed.
"""

import sys
import time

NAME, (DT, BETA, GAMMA) = sys.argv[1], map(float, sys.argv[2:5])
del sys.argv[1:]

import firedrake as fd  # noqa: E402


def solver_settings():
    def krylov(method, preconditioner):
        return {"ksp_type": method, "pc_type": preconditioner, "ksp_rtol": 1e-10, "ksp_initial_guess_nonzero": True}

    if BETA:
        return [krylov("gmres", "ilu"), krylov("gmres", "jacobi")]
    factor = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    return [krylov("cg", "icc"), factor if NAME == "square" else krylov("cg", "jacobi")]


def unit(v):
    return v / fd.sqrt(fd.dot(v, v))


def steps(mesh, settings):
    vectors, x = fd.VectorFunctionSpace(mesh, "CG", 1, dim=3), fd.SpatialCoordinate(mesh)
    start = unit(fd.as_vector([fd.cos(2 * fd.pi * x[0]), fd.cos(2 * fd.pi * x[1]), 0.5]))
    now, before, predicted, corrected = (fd.Function(vectors).interpolate(start) for _ in range(4))
    multiplier = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    trial, test, ahead = fd.TrialFunction(vectors), fd.TestFunction(vectors), 2 * now - before

    left = 3 / (2 * DT) * fd.dot(trial, test) + GAMMA * fd.inner(fd.grad(trial), fd.grad(test))
    for k in range(mesh.geometric_dimension if BETA else 0):
        left -= BETA * fd.dot(fd.cross(ahead, trial.dx(k)), test.dx(k))
    explicit = GAMMA * fd.inner(fd.grad(ahead), fd.grad(ahead)) * ahead + multiplier * now
    right = fd.dot((4 * now - before) / (2 * DT) + explicit, test)
    problem = fd.LinearVariationalProblem(left * fd.dx, right * fd.dx, predicted, constant_jacobian=BETA == 0)
    solver = fd.LinearVariationalSolver(problem, solver_parameters=settings)
    while True:
        predicted.assign(ahead)
        solver.solve()
        corrected.interpolate(3 / (2 * DT) * predicted - multiplier * now)
        multiplier.interpolate(3 / (2 * DT) - fd.sqrt(fd.dot(corrected, corrected)))
        before.assign(now)
        now.interpolate(unit(corrected))
        yield fd.assemble(fd.inner(fd.grad(now), fd.grad(now)) / 2 * fd.dx)


def seconds_a_step(mesh, settings):
    energies = steps(mesh, settings)
    next(energies), next(energies)
    started, count = time.perf_counter(), 0
    while time.perf_counter() - started < 3:
        next(energies)
        count += 1
    return (time.perf_counter() - started) / count


if NAME == "square":
    domain = fd.PeriodicUnitSquareMesh(256, 256)
else:
    domain = fd.UnitCubeMesh(*[int(NAME[4:])] * 3) if NAME in ("cube32", "cube48") else fd.Mesh(NAME)
print(min(seconds_a_step(domain, settings) for settings in solver_settings()))
