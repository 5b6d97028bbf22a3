"""The predictor's linear solve: one PETSc KSP on a shell matrix, set up once."""

import math
import weakref
from typing import Any

import numpy as np

from fe_ll.base.errors import ComputationError, InputError
from fe_ll.fem import elliptic, petsc_options
from fe_ll.fem.nodal import NodalAlgebra
from fe_ll.fem.petsc_options import PetscOptions
from fe_ll.fem.polynomial import Chebyshev, System
from fe_ll.fem.runtime import PETSc
from fe_ll.fem.scalar_solves import ByScalarSolves
from fe_ll.fem.stencil import Stencil
from fe_ll.protocols import Field, Operator, StepTooLarge, Sum

_SYMMETRIC_ONLY = ("cg", "fcg", "pipecg", "groppcg", "pipefcg", "cr", "minres", "symmlq", "chebyshev", "pipelcg")
_FLEXIBLE = ("fgmres", "fcg", "gcr", "richardson")
_SINGLE_PRECISION_GAIN = 3e-6  # what one polynomial can be trusted to reduce a residual by
_LARGEST_3D_FACTOR = 15_000  # nodes
_POLYNOMIAL_ITERATIONS = 30  # past these, the polynomial counts as too slow
_MOST_ITERATIONS = 500  # past these, the solve has failed
_MOST_REFINEMENTS = 5  # further solves for the true residual, under a user's options
_LARGEST_ATOL = 1e-4  # the residual is in units of m


class PredictorSolver:
    """Solves shift·u − γΔu + β axis×Δu = right, in the weak form scaled row by row.

    Options that start with ksp_ go to the Krylov method. Any others choose a preconditioner for the scalar
    matrix shift·M + |γ + iβ| K, which then acts on each component.
    """

    def __init__(
        self,
        stiffness: Stencil,
        algebra: NodalAlgebra,
        dimension: int,
        options: PetscOptions,
        counts: dict[str, int],
    ) -> None:
        self._stiffness = stiffness
        self._algebra = algebra
        self._dimension = dimension
        self._options = options.tuning
        self._watching = options.watching
        _check_needs_no_form(options.tuning | options.watching)
        self._pc_options = {key: value for key, value in self._options.items() if not key.startswith("ksp_")}
        self._polynomial = Chebyshev(stiffness)
        self._polynomial_limit = math.inf
        self._uses_polynomial = not self._pc_options
        self._scaled_for: tuple[float, complex] | None = None
        self.counts = counts
        for name in ("linear_solves", "linear_iterations", "polynomial_sweeps", "preconditioner_setups"):
            counts.setdefault(name, 0)
        try:
            self.ksp = self._make_ksp()
        except PETSc.Error as error:
            raise petsc_options.refusal(self._options | self._watching, error) from None
        is_small = dimension < 3 or stiffness.partition.node_count <= _LARGEST_3D_FACTOR
        scalar_options = self._pc_options or (elliptic.factorization(algebra.ranks) if is_small else elliptic.MULTIGRID)
        scalar_options = scalar_options | {key: value for key, value in self._watching.items() if key[:4] != "ksp_"}
        self._scalar = ByScalarSolves(stiffness, algebra, scalar_options, self.counts, is_exact=self._type == "preonly")

    def _make_ksp(self) -> Any:
        """The Krylov solver: flexible GMRES, unless the user's options say otherwise."""
        comm = self._algebra.ranks.comm
        size = 3 * len(self._algebra.mass)
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), _Operator(self), comm=comm).setUp()
        self._vectors = matrix.createVecs()
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(matrix)
        ksp.setType("fgmres")
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(_Preconditioner(self))
        of_ksp = {key: value for key, value in (self._options | self._watching).items() if key.startswith("ksp_")}
        self._prefix = petsc_options.configure(ksp, of_ksp)
        petsc_options.check_all_used(of_ksp.keys() & self._watching, [self._prefix])
        self._type = "preonly" if ksp.getType() == "none" else ksp.getType()
        return ksp

    def check_options(self, operator: Operator) -> None:
        """Try the user's options on a small problem, so that a wrong one stops the run before it starts."""
        if not self._options:
            return
        if operator.axis is not None and self._type in (*_SYMMETRIC_ONLY, "preonly"):
            raise InputError(
                f"ksp_type = '{self._type}' cannot solve the predictor with implicit precession, which is not "
                "symmetric and is never assembled. Use fgmres, gmres or bcgs."
            )
        if self._type == "pipelcg" and not self._pc_options:
            raise InputError("ksp_type = 'pipelcg' restarts for ever with the default preconditioner. Use cg.")
        try:
            ones = np.ones((len(self._algebra.mass), 3))
            for guess in ([], [(1.0, ones)]):
                self.solve(operator, [(1.0, ones)], guess, 0.5)
        except PETSc.Error as error:
            raise petsc_options.refusal(self._options, error) from None
        except ComputationError:
            pass  # whether it converges is for the real steps to show
        petsc_options.check_all_used(self._options, [self._prefix, *self._scalar.prefixes])

    def solve(self, operator: Operator, right: Sum, guess: Sum, tolerance: float) -> Field:
        """Solve the predictor's system to a relative residual of `tolerance`, starting from `guess`."""
        self._prepare(operator)
        b = self._algebra.combine(right, self._right_scale)
        x = self._algebra.combine(guess)
        pinned = self._algebra.pinned
        has_pins = len(pinned)
        if has_pins:
            b[pinned] = 0
        x_vec, b_vec = self._vectors
        b_vec.placeArray(b.reshape(-1))
        x_vec.placeArray(x.reshape(-1))
        try:
            self._iterate(b_vec, x_vec, tolerance, has_guess=bool(guess))
            if self._options:
                self._refine(b_vec, x_vec, tolerance)
        finally:
            b_vec.resetArray()
            x_vec.resetArray()
        if has_pins:  # multigrid can leave a trace there
            x[pinned] = 0
        self.counts["linear_solves"] += 1
        self.counts["polynomial_sweeps"] += self._polynomial.sweeps
        self._polynomial.sweeps = 0
        return x

    def _prepare(self, operator: Operator) -> None:
        """Take the coefficients of this step, and choose the scaling and the preconditioner that suit them."""
        shift, gamma, beta, axis = operator
        algebra = self._algebra
        stiffness = self._stiffness
        if isinstance(gamma, np.ndarray) or isinstance(beta, np.ndarray):
            gammas, betas = (np.full(len(algebra.mass), c, dtype=float) for c in (gamma, beta))
            sums = algebra.ranks.sum(np.array([gammas @ algebra.mass, betas @ algebra.mass])) / algebra.total_mass
            self._mean = complex(sums[0], -sums[1])
        else:
            gammas = np.array([gamma], float)
            betas = np.array([beta], float)
            self._mean = complex(gamma, -beta)
        self._system = System(shift, gammas, betas, axis)
        # Any scale near this will do. Equal steps differ by round-off, and then still share theirs.
        self._rounded_shift = shift = float(f"{shift:.6e}")
        if self._scaled_for != (shift, self._mean):
            self._scaled_for = (shift, self._mean)
            if self._type in _SYMMETRIC_ONLY:
                self._scale = np.full(len(algebra.mass), stiffness.partition.node_count / (shift * algebra.total_mass))
            else:  # the residual then measures the error in m, in the smallest cells as in the largest
                self._scale = 1 / (shift * algebra.mass + abs(self._mean) * stiffness.diagonal)
            self._right_scale = self._scale * algebra.mass
            self._row = 1 / self._right_scale
        self._spread = abs(self._mean) / shift * self._polynomial.typical_bound
        self._uses_polynomial = not self._pc_options and self._spread <= min(self._polynomial_limit, self._crossover())

    def _crossover(self) -> float:
        """The condition number above which a factorisation or multigrid beats the polynomial."""
        if self._system.axis is not None:
            return 4000.0
        return 100.0 if self._dimension < 3 else 1500.0

    def _iterate(self, b: Any, x: Any, tolerance: float, has_guess: bool) -> None:
        """Run the Krylov solver, which leaves the solution in `x`."""
        ksp = self.ksp
        options = self._options
        size = b.norm()
        if not math.isfinite(size):
            raise StepTooLarge("the solution is no longer finite")
        if size == 0:
            self._goal = 0.0
            x.set(0.0)
            return
        if options:  # a weaker preconditioner leaves smooth errors, which the residual understates
            tolerance = float(options.get("ksp_rtol", max(tolerance / 100, 1e-12)))
        self._goal = tolerance * size
        limit = _POLYNOMIAL_ITERATIONS if self._uses_polynomial and not options else _MOST_ITERATIONS
        atol = float(options.get("ksp_atol", 0.0))
        limit = int(options.get("ksp_max_it", limit))
        ksp.setTolerances(rtol=tolerance, atol=atol, divtol=1e300, max_it=limit)
        ksp.setInitialGuessNonzero(has_guess and self._type != "preonly")
        if not self._uses_polynomial:
            self._scalar.aim(*self._system)
        ksp.solve(b, x)
        self.counts["linear_iterations"] += ksp.getIterationNumber()
        reason = ksp.getConvergedReason()
        if reason > 0:
            return
        if self._uses_polynomial and not options:  # a badly graded mesh: from here on, use the stronger method
            self._polynomial_limit = self._spread / 2
            self._uses_polynomial = False
            x.set(0.0)
            return self._iterate(b, x, tolerance, has_guess=False)
        name = petsc_options.reason_name(reason)
        if options:
            raise ComputationError(f"The predictor's linear solve failed ({name}) with the PETSc options {options}.")
        raise StepTooLarge(f"the predictor's linear solve did not converge ({name})")

    def _refine(self, b: Any, x: Any, tolerance: float) -> None:
        """Some methods stop on an estimate of the residual, or on none. So the true one is checked, and solved for."""
        relative = min(100 * max(self._goal, 1e-14 * b.norm()), 0.1 * b.norm())
        allowed = max(relative, min(float(self._options.get("ksp_atol", 0.0)), _LARGEST_ATOL))
        last = math.inf
        residual = b.duplicate()
        correction = b.duplicate()
        for _ in range(_MOST_REFINEMENTS):
            self.ksp.getOperators()[0].mult(x, residual)
            residual.aypx(-1.0, b)
            size = residual.norm()
            if size <= allowed:
                return
            if self._type == "preonly" or not size < last / 2:
                break
            self._iterate(residual, correction, tolerance, has_guess=False)
            x.axpy(1.0, correction)
            last = size
        hint = " ksp_type = 'preonly' needs pc_type = 'lu' or 'cholesky'." if self._type == "preonly" else ""
        raise ComputationError(
            f"The PETSc options {self._options} left the predictor unsolved: its true residual is "
            f"{size / b.norm():.1e} of the right-hand side.{hint}"
        )

    def multiply(self, u: np.ndarray, out: np.ndarray) -> None:
        stiffness = self._stiffness
        (shift, gamma, beta, axis) = self._system
        arrays = (axis, self._scale, stiffness.partition.with_ghosts(u), out)
        stride = int(len(gamma) > 1)
        stiffness.c.predictor(stiffness.packed, shift, stride, gamma, beta, *arrays)

    def precondition(self, residual: Any, out: np.ndarray) -> None:
        """Apply the preconditioner to a residual, into `out`. PETSc calls this in each iteration."""
        values = residual.array_r.reshape(-1, 3)
        if not self._uses_polynomial:
            out[:] = self._scalar.apply(values / self._scale[:, None])
            return
        reduction = 1e-2
        if self._type in _FLEXIBLE:  # just enough sweeps to end the solve
            needed = 0.7 * self._goal / (self.ksp.getResidualNorm() or math.inf)
            applications = math.ceil(math.log(min(needed, 0.1) or 0.1) / math.log(_SINGLE_PRECISION_GAIN))
            reduction = (min(needed, 0.1) or 0.1) ** (1 / applications)
        stiffness = self._mean / self._rounded_shift
        size = 1.0 if self._type == "fgmres" else residual.norm() or 1.0  # FGMRES hands over unit vectors
        sweeps = self._polynomial.sweeps_for(stiffness, reduction)
        self._polynomial.apply(self._system, stiffness, sweeps, self._row, size, values, out)

    def view_preconditioner(self, viewer: Any) -> None:
        """Describe the preconditioner of the last solve, for ksp_view."""
        if self._uses_polynomial:
            viewer.printfASCII(
                "  A Chebyshev polynomial in the Jacobi-scaled operator. Give pc_type for one of PETSc's.\n"
            )
        else:
            self._scalar.view(viewer)


class _Operator:
    """The callbacks of PETSc's Python matrix."""

    def __init__(self, solver: PredictorSolver) -> None:
        self._solver = weakref.proxy(solver)  # a cycle through PETSc would never be collected

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._solver.multiply(x.array_r.reshape(-1, 3), y.array_w)


class _Preconditioner:
    """The callbacks of PETSc's Python preconditioner."""

    def __init__(self, solver: PredictorSolver) -> None:
        self._solver = weakref.proxy(solver)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._solver.precondition(x, y.array_w.reshape(-1, 3))

    def view(self, _: Any, viewer: Any) -> None:
        if viewer.getType() == "ascii":
            self._solver.view_preconditioner(viewer)


def _check_needs_no_form(options: dict[str, Any]) -> None:
    """This solver is a bare KSP on a shell matrix. Firedrake's options and preconditioners would find no form in it."""
    for key, value in options.items():
        is_firedrakes = key.endswith("python_type") and "firedrake" in str(value)
        if is_firedrakes or key.startswith("snes_") or key in ("mat_type", "pmat_type", "sub_mat_type"):
            raise InputError(
                f"The PETSc option {key} = {value!r} needs a solver that Firedrake has assembled. For the "
                "dimensionless equation, predictor = 'ufl' gives one. Otherwise leave the option out."
            )
