"""Solves Poisson's equation in a large body by conjugate gradients, and only as far as a run needs."""

import math
from typing import Any

import numpy as np

from fe_ll.base.errors import ComputationError
from fe_ll.base.parallel import Ranks
from fe_ll.fem import petsc_options
from fe_ll.fem.runtime import PETSc
from fe_ll.stray.multigrid import Cycle

# The limits on a solve's error, which is measured as the root of its energy.
_LOOSEST = 3e-8  # of the magnetisation. The energy is off by the square, which is round-off
_TIGHTEST = 1e-13  # of the solution
_SHARE_OF_FORESEEN = 1e-5  # of the change that the last solutions foretell. A time step takes high differences of that
_SHARE_OF_UNFORESEEN = 1e-2  # of the rest of the change, which is nearly all of it in a relaxation
_UNRELATED = 0.3  # a right-hand side that differs from the last by this share is no further state of a run
_MOST_ITERATIONS = 1000  # it takes about 20 on a sound mesh
_MEMORY = 5  # changes of the solution, from which the next is guessed

NOT_CONVERGED = "The Poisson solve of the stray field did not converge. Check the mesh's quality."


class ByMultigrid:
    """Solves Poisson's equation through PETSc's conjugate gradients, with a cycle of multigrid.

    There are two sequences of right-hand sides, and each is smooth in time. A solve stops when its error is small
    beside the change since the last one, so that a weak signal is followed as well as a strong one. The caller mends
    the energy with the residuals.
    """

    noise = 600.0  # iterations leave more than round-off

    def __init__(self, matrix: Any, unit: float, magnetisation: float, ranks: Ranks) -> None:
        """The matrix has been divided by `unit`. `magnetisation` is the root of ∫Ms²."""
        self._matrix = matrix
        self._unit = unit
        self._loosest = _LOOSEST * magnetisation * math.sqrt(unit)
        self._ranks = ranks
        self._solution, self._right = matrix.createVecs()
        self._histories = [_History(matrix, ranks), _History(matrix, ranks)]
        self._preconditioner = _Preconditioner(Cycle(matrix, ranks))
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOperators(matrix)
        options = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_initial_guess_nonzero": True}
        petsc_options.configure(self._ksp, options | {"pc_type": "python"})
        self._ksp.pc.setPythonContext(self._preconditioner)

    def solve(self, right: np.ndarray, sequence: int) -> np.ndarray:
        history = self._histories[sequence]
        size, change = self._ranks.sum(np.array([right @ right, np.square(right - history.right).sum()]))
        if not math.isfinite(size):  # such a state has an error of its own
            return np.full_like(right, math.nan)
        # The eigensolver's vectors are unrelated, and it needs an operator that is linear to round-off.
        is_related = change < _UNRELATED**2 * size
        guess, foreseen = history.guess(right) if is_related else (0.0, 0.0)

        self._right.array_w[:] = right
        self._solution.array_w[:] = guess
        goal = _Goal(self._preconditioner, self._solution, self._right, foreseen, self._loosest if is_related else 0.0)
        self._ksp.setConvergenceTest(goal.test)
        self._ksp.solve(self._right, self._solution)
        if self._ksp.getConvergedReason() < 0:
            raise ComputationError(NOT_CONVERGED)
        history.add(right, self._solution)
        return self._solution.array_r / self._unit

    def missing_energy(self, first: np.ndarray, second: np.ndarray) -> float:
        """This rank's part of the last residual of each sequence, times the weights that are given for it."""
        return first @ self._histories[0].residual + second @ self._histories[1].residual


class _Preconditioner:
    """PETSc's callback for the cycle. It notes the error that the last residual stood for."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle = cycle
        self.error = 0.0
        self.residual_norm = 1.0

    def apply(self, _: Any, residual: Any, correction: Any) -> None:
        self.residual_norm = residual.norm() or 1.0
        self._cycle.apply(residual.array_r, self.residual_norm, correction.array_w)
        self.error = math.sqrt(abs(residual.dot(correction)))


class _Goal:
    """The test of convergence for one solve.

    The error itself would cost a further cycle. So it is taken to have fallen as the residual has since the last one.
    """

    def __init__(
        self, preconditioner: _Preconditioner, solution: Any, right: Any, foreseen: float, loosest: float
    ) -> None:
        self._preconditioner = preconditioner
        self._solution = solution
        self._right = right
        self._foreseen = foreseen
        self._loosest = loosest
        self._tolerance = 0.0

    def test(self, _: Any, iterations: int, residual_norm: float) -> int:
        reasons = PETSc.KSP.ConvergedReason
        last = self._preconditioner
        if residual_norm == 0:
            return reasons.CONVERGED_ATOL
        if not math.isfinite(residual_norm):
            return reasons.DIVERGED_NANORINF
        if iterations == 0:
            return reasons.ITERATING
        if iterations == 1:  # the last cycle has seen the error of the guess
            wanted = max(_SHARE_OF_FORESEEN * self._foreseen, _SHARE_OF_UNFORESEEN * last.error)
            tightest = _TIGHTEST * math.sqrt(abs(self._solution.dot(self._right)))
            self._tolerance = max(min(wanted, self._loosest), tightest)
        if last.error * residual_norm / last.residual_norm <= self._tolerance:
            return reasons.CONVERGED_RTOL
        return reasons.ITERATING if iterations < _MOST_ITERATIONS else reasons.DIVERGED_MAX_IT


class _History:
    """The last solve of a sequence, and the changes of the solution that have led to it."""

    def __init__(self, matrix: Any, ranks: Ranks) -> None:
        self._matrix = matrix
        self._ranks = ranks
        self._solution, self._image = matrix.createVecs()  # the image is the matrix times the solution
        self._change, self._image_of_change = matrix.createVecs()
        size = self._solution.local_size
        self.right = np.zeros(size)
        self.residual = np.zeros(size)
        self._changes = np.zeros((_MEMORY, size))  # each has the energy 1, or is zero
        self._products = np.zeros((_MEMORY, _MEMORY))  # of each with the matrix times each
        self._oldest = 0

    def guess(self, right: np.ndarray) -> tuple[np.ndarray, float]:
        """The last solution plus the best mix of its changes, by Galerkin's method; and the size of that mix."""
        loads = self._ranks.sum(self._changes @ (right - self._image.array_r))
        weights = np.linalg.lstsq(self._products, loads, rcond=1e-13)[0]
        return self._solution.array_r + weights @ self._changes, math.sqrt(abs(weights @ loads))

    def add(self, right: np.ndarray, solution: Any) -> None:
        self._change.waxpy(-1.0, self._solution, solution)
        solution.copy(self._solution)
        self._matrix.mult(solution, self._image)
        self.right[:] = right
        np.subtract(right, self._image.array_r, out=self.residual)

        # The difference of two images would lose the digits that tell the changes apart.
        self._matrix.mult(self._change, self._image_of_change)
        size = math.sqrt(abs(self._change.dot(self._image_of_change)))
        if size == 0:
            return
        newest = self._oldest
        self._oldest = (newest + 1) % _MEMORY
        np.divide(self._change.array_r, size, out=self._changes[newest])
        products = self._ranks.sum(self._changes @ self._image_of_change.array_r) / size
        self._products[newest] = products
        self._products[:, newest] = products
