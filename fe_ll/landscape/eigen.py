"""A few eigenpairs by SLEPc's generalised Davidson method, from products alone.

It starts from a block of vectors, and so finds each copy of a multiple value. A Krylov method finds only some.
"""

import importlib.util
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base import interrupts
from fe_ll.base.errors import ComputationError, InputError
from fe_ll.landscape.hessian import Hessian

MatrixProduct = Callable[[np.ndarray], np.ndarray]
TOLERANCE = 3e-6  # of the residual, in the Hessian's unit. A value is off by its square, over the gap to the next
_TIE = 1e-7  # eigenvalues that differ by less, relatively, are copies of one
_MOST_ITERATIONS = 2000


class EigenPairs(NamedTuple):
    """Eigenvalues with their vectors."""

    values: np.ndarray
    vectors: np.ndarray  # a row for each


class _Breakdown(ComputationError):
    """The eigensolver has broken down, so that another start may still succeed."""

    pass


def check_available() -> None:
    if importlib.util.find_spec("slepc4py") is None:
        raise InputError("Modes and barriers need SLEPc, and slepc4py is not installed here. Run `fe-ll setup`.")


@cache
def start_slepc() -> None:
    """Start SLEPc, once. Each start leaves a task for the exit, which all ranks of the job must share."""
    import slepc4py

    slepc4py.init([])  # or it would read the command line


def lowest(
    hessian: Hessian, count: int, guesses: Sequence[np.ndarray] = (), tolerance: float = TOLERANCE
) -> EigenPairs:
    """The least curvatures, rising, and their directions."""
    values, vectors = _solve(hessian, hessian.times, hessian.precondition, count, tolerance, guesses, None)
    return EigenPairs(values.real[:count], np.ascontiguousarray(vectors.real[:count]))


def nearest(
    hessian: Hessian, operator: MatrixProduct, precondition: MatrixProduct, count: int, near: float
) -> EigenPairs:
    """The `count` or more eigenpairs that are nearest by their `distance`. No value may have a negative real part."""
    tolerance = TOLERANCE * max(1.0, near)
    try:
        return _solve(hessian, operator, precondition, count, tolerance, (), near)
    except _Breakdown:  # a matter of chance, among values that are almost equal
        return _solve(hessian, operator, precondition, count + 2, tolerance, (), near)


def distance(value: complex, near: float) -> float:
    return abs(abs(value.imag) - near) if near else abs(value)


class _Shell:
    """An operator as a PETSc shell matrix.

    PETSc would swallow an error, so it is kept. One that is there already, from Ctrl-C, ends the solve.
    """

    def __init__(self, product: MatrixProduct, errors: list[BaseException]) -> None:
        self._product = product
        self._errors = errors

    def mult(self, _: Any, x: Any, y: Any) -> None:
        if self._errors:
            raise RuntimeError("interrupted")
        try:
            y.array_w[:] = self._product(x.array_r)
        except BaseException as error:
            self._errors.append(error)
            raise

    apply = mult


def _solve(
    hessian: Hessian,
    operator: MatrixProduct,
    precondition: MatrixProduct,
    count: int,
    tolerance: float,
    guesses: Sequence[np.ndarray],
    near: float | None,
) -> EigenPairs:
    """Run SLEPc's solver once. With no `near`, the operator is symmetric."""
    width = 4 * count + (120 if near else 24)  # amid the spectrum, it takes more to tell the wanted from the rest
    # Small blocks need the fewest products. But each round also has a dense problem of that width to solve.
    block = max(2, min(count // 3, width**3 // (100 * hessian.total_size)))
    if hessian.total_size <= width + 2 * block:
        return _all_pairs(hessian, operator, is_symmetric=near is None)
    start_slepc()
    from petsc4py import PETSc
    from slepc4py import SLEPc

    comm = hessian.ranks.comm or PETSc.COMM_SELF
    sizes = (hessian.size, hessian.total_size)
    errors: list[BaseException] = []
    matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(operator, errors), comm=comm).setUp()
    solver = SLEPc.EPS().create(comm)
    solver.setOperators(matrix)
    solver.setType("gd")
    _aim(solver, near)
    solver.setDimensions(count, width)
    solver.setGDBlockSize(block)
    solver.setGDRestart(width // 2, 1)
    solver.setTolerances(tolerance, _MOST_ITERATIONS + 20 * count)
    solver.setConvergenceTest(solver.Conv.ABS)
    solver.setGDInitialSize(count + 1)
    start = [*guesses, *map(hessian.seed, range(len(guesses), count + 1))]
    solver.setInitialSpace([PETSc.Vec().createWithArray(each.copy(), sizes, comm=comm) for each in start])
    solver.getST().setPreconditionerMat(matrix)
    pc = solver.getST().getKSP().pc
    pc.setType("python")
    pc.setPythonContext(_Shell(precondition, errors))
    try:
        with interrupts.kept_in(errors):
            solver.solve()
        return _pairs(solver, matrix, count)
    except (PETSc.Error, SystemError) as error:
        raise errors[0] if errors else _Breakdown(f"The eigensolver failed: {error.__cause__ or error}") from None
    finally:
        solver.destroy()
        matrix.destroy()


def _aim(solver: Any, near: float | None) -> None:
    if near is None:
        solver.setProblemType(solver.ProblemType.HEP)
        solver.setWhichEigenpairs(solver.Which.SMALLEST_REAL)
        return
    solver.setProblemType(solver.ProblemType.NHEP)
    solver.setWhichEigenpairs(solver.Which.USER)
    solver.setEigenvalueComparison(lambda a, b, *_: _order(distance(a, near), distance(b, near)))
    # Harmonic values halve the work. About 0 itself, a soft mode would spoil the other modes' digits.
    solver.setExtraction(solver.Extraction.HARMONIC)
    solver.getST().setShift(-0.3)


def _order(a: float, b: float) -> int:
    """Compare two eigenvalues for sorting. LAPACK cannot swap the copies of a multiple one, so they count as equal."""
    if abs(a - b) <= _TIE * (1 + a):
        return 0
    return -1 if a < b else 1


def _all_pairs(hessian: Hessian, operator: MatrixProduct, is_symmetric: bool) -> EigenPairs:
    """All eigenpairs, from the dense matrix. That is for so few unknowns that the search space would hold them all."""
    ranks = hessian.ranks
    first = sum(ranks.gather_all(hessian.size)[: ranks.rank])
    own = slice(first, first + hessian.size)
    units = np.ascontiguousarray(np.eye(hessian.total_size)[:, own])
    matrix = ranks.joined(np.column_stack([*map(operator, units)]))
    values, vectors = ranks.on_root(lambda: (np.linalg.eigh if is_symmetric else np.linalg.eig)(matrix))
    return EigenPairs(values, vectors.T[:, own])


def _pairs(solver: Any, matrix: Any, count: int) -> EigenPairs:
    """The pairs that SLEPc has found. It is an error if they are fewer than `count`."""
    found = solver.getConverged()
    if found < count:
        raise ComputationError(
            f"The eigensolver found {found} of {count} values in {solver.getIterationNumber()} rounds."
        )
    real, imaginary = matrix.createVecs()
    values = np.empty(found, complex)
    vectors = np.empty((found, real.local_size), complex)
    for k in range(found):
        values[k] = solver.getEigenpair(k, real, imaginary)
        vectors[k] = real.array_r + 1j * imaginary.array_r
    return EigenPairs(values, vectors)
