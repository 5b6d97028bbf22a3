"""The slowest solutions of λ G u = −H u, by a block Davidson method that needs only products.

H is Hermitian and, about a minimum, positive. So the slowest modes are the largest eigenvalues of H⁻¹G, and a
projection on any subspace approaches them from one side, with no false values among them. The vectors may be complex,
as those of a wave are. SLEPc in real numbers would have to find each of their values four times.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fe_ll.base.errors import ComputationError

_MOST_ROUNDS = 500
REAL = 1e-3  # a rate whose imaginary part is less, relatively, may have it from the error alone
_FLATTEST = 1e-12  # the curvature that a flat direction is given, as none at all would be a defective eigenvalue
ZERO = 1e-5  # and a bound on the rate that it then has
_INDEPENDENT = 1e-12  # of a unit vector's square, which must lie outside the basis for it to join
_FORESEEN = 0.5  # the part of a mode that lies in the span of the guesses, if it is one of theirs
_SPARE_TOLERANCE = 10  # times that of the wanted modes. A spare one need only show that it lies above them


class Pencil(Protocol):
    """The two operators. Vectors are rows, and all are of one type."""

    @property
    def is_real(self) -> bool: ...

    def times_h(self, rows: np.ndarray) -> np.ndarray: ...

    def times_g(self, rows: np.ndarray) -> np.ndarray: ...

    def precondition(self, rows: np.ndarray) -> np.ndarray:
        """Apply a rough inverse of H."""

    def products(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The inner product of each of the first vectors with each of the others."""

    def seed(self, number: int) -> np.ndarray:
        """A smooth random vector."""


class Unstable(Exception):
    """H curves down, by so much, in some direction."""

    def __init__(self, curvature: float) -> None:
        self.curvature = curvature


class Solutions(NamedTuple):
    """Eigenvalues λ with Im λ ≥ 0, the slowest first. Each array has a row for each."""

    rates: np.ndarray
    vectors: np.ndarray
    left: np.ndarray  # yᴴ G u = 1 for its own u, and 0 for the others
    flat: np.ndarray  # an orthonormal basis of the directions in which H has no curvature to speak of


class _Basis:
    """Orthonormal vectors, with their products with H and with G."""

    def __init__(self, pencil: Pencil, size: int) -> None:
        self._pencil = pencil
        self.rows = np.empty((0, size), dtype=float if pencil.is_real else complex)
        self.of_h = self.rows
        self.of_g = self.rows

    def in_own_type(self, rows: np.ndarray) -> np.ndarray:
        """Vectors with the same span. A real basis takes the real and the imaginary parts."""
        return np.vstack([rows.real, rows.imag]) if self._pencil.is_real and np.iscomplexobj(rows) else rows

    def add(self, rows: np.ndarray) -> int:
        """Widen the basis by these vectors. Returns how many of them were new to it."""
        pencil = self._pencil
        for _ in range(2):  # the second pass takes out what round-off has left of the first
            lengths = np.sqrt(pencil.products(rows, rows).diagonal().real)
            rows = rows[lengths > 0] / lengths[lengths > 0, None]
            rows = rows - pencil.products(self.rows, rows).T @ self.rows
            sizes, axes = np.linalg.eigh(pencil.products(rows, rows))
            is_new = sizes > _INDEPENDENT
            rows = (axes[:, is_new] / np.sqrt(sizes[is_new])).T @ rows
        if len(rows):
            self.rows = np.vstack([self.rows, rows])
            self.of_h = np.vstack([self.of_h, pencil.times_h(rows)])
            self.of_g = np.vstack([self.of_g, pencil.times_g(rows)])
        return len(rows)

    def narrow(self, weights: np.ndarray) -> np.ndarray:
        """Keep only the span of these combinations. Returns the matrix from the old weights to the new."""
        _, sizes, axes = np.linalg.svd(self.in_own_type(weights), full_matrices=False)
        axes = axes[sizes > 1e-8 * sizes[0]]
        self.rows, self.of_h, self.of_g = (axes @ each for each in (self.rows, self.of_h, self.of_g))
        return axes.conj().T

    def projected(self, flat: float) -> Solutions:
        """All solutions within the basis, as weights of its vectors. Those with Im λ < 0 are among them."""
        h = self._pencil.products(self.rows, self.of_h)
        curvatures, axes = np.linalg.eigh((h + h.conj().T) / 2)
        if curvatures[0] < -flat:
            raise Unstable(float(curvatures[0]))
        is_flat = curvatures <= flat
        scaled = axes / np.sqrt(np.where(is_flat, _FLATTEST, curvatures))
        g = scaled.conj().T @ self._pencil.products(self.rows, self.of_g) @ scaled
        slowness, right = np.linalg.eig(g)
        slowness = np.where(slowness == 0, 1e-300, slowness)
        weights = scaled @ right
        lengths = np.linalg.norm(weights, axis=0)
        left = (np.linalg.inv(right).conj() @ scaled.T) * (lengths / slowness.conj())[:, None]
        order = np.argsort(-abs(slowness), kind="stable")
        return Solutions(-1 / slowness[order], (weights / lengths).T[order], left[order], axes.T[is_flat])


def slowest(
    pencil: Pencil, count: int, tolerance: float, start: Sequence[np.ndarray] = (), spare: int = 0, flat: float = 0.0
) -> Solutions:
    """The `count` slowest solutions and some `spare` rougher ones, or all if there are fewer.

    The tolerance is that of the residual of a unit vector. A curvature within `flat` of zero counts as none, and one
    below that raises `Unstable`.
    """
    each = 2 if pencil.is_real else 1  # vectors for a mode
    wanted = count + spare
    seeds = np.array([pencil.seed(k) for k in range(max(each * wanted + 2 - len(start), each * spare + 1))])
    basis = _Basis(pencil, seeds.shape[1])
    basis.add(basis.in_own_type(np.vstack([*start, seeds])))
    seeds_used = len(seeds)
    previous = np.empty((0, 0))
    for _ in range(_MOST_ROUNDS):
        found = basis.projected(flat)
        is_forward = found.rates.imag > -(1e-9 if pencil.is_real else REAL) * abs(found.rates)
        forward = np.flatnonzero(is_forward)[:wanted]
        # A wave may be unstable through its partner alone, which runs the other way. So the slowest of those is kept.
        watched = np.append(forward, np.flatnonzero(~is_forward)[: 0 if pencil.is_real else 1])
        weights = found.vectors[watched]
        residuals = weights @ basis.of_h + found.rates[watched, None] * (weights @ basis.of_g)
        residuals -= _flat_part(found.flat, weights, basis, pencil)
        limits = tolerance * np.where(np.arange(len(watched)) < count, 1, _SPARE_TOLERANCE)
        is_rough = np.sqrt(pencil.products(residuals, residuals).diagonal().real) > limits

        solutions = found._replace(
            rates=found.rates[forward], vectors=weights[: len(forward)], left=found.left[forward]
        )
        if not is_rough.any() and len(forward) == wanted:
            return _expanded(solutions, basis)
        lacking = np.array([pencil.seed(seeds_used + k) for k in range(each * (wanted - len(forward)))])
        seeds_used += len(lacking)
        corrections = [pencil.precondition(basis.in_own_type(residuals[is_rough]))] if is_rough.any() else []
        new = np.vstack([*corrections, *lacking])

        if len(basis.rows) + len(new) > each * 5 * len(watched) + 12:
            # With the last round's vectors, the basis holds the direction in which each mode is moving.
            earlier = np.pad(previous, ((0, 0), (0, len(basis.rows) - previous.shape[1])))
            nearby = found.vectors[: 2 * len(watched) + 2]
            change = basis.narrow(np.vstack([weights, earlier, nearby, found.flat]))
            weights = weights @ change
            solutions = Solutions(solutions.rates, *(rows @ change for rows in solutions[1:]))
        previous = weights
        if not basis.add(new):  # the basis is the whole space
            return _expanded(solutions, basis)
    raise ComputationError(f"The eigensolver has not found {count} modes in {_MOST_ROUNDS} rounds.")


def _flat_part(flat: np.ndarray, weights: np.ndarray, basis: _Basis, pencil: Pencil) -> np.ndarray | float:
    """What the curvature of the flat directions, which counts as none, adds to the products with H."""
    if not len(flat):
        return 0.0
    directions = flat @ basis.rows
    return pencil.products(directions, weights @ basis.of_h).T @ directions


def _expanded(weights: Solutions, basis: _Basis) -> Solutions:
    return Solutions(weights.rates, *(each @ basis.rows for each in weights[1:]))


def slowest_from(
    pencil: Pencil, count: int, tolerance: float, guesses: Sequence[np.ndarray], flat: float = 0.0
) -> Solutions:
    """The same, from vectors that about span the solutions, such as those at a nearby field or wave vector.

    One more mode is sought than there are guesses for, so it comes from a random start. If it turns out to be among
    the slowest, it has come down from above. Then there may be another, and the search is made again.
    """
    if not len(guesses):
        return slowest(pencil, count, tolerance, spare=2 + count // 4, flat=flat)
    start = np.array(guesses)
    for _ in range(count + 1):
        found = slowest(pencil, count, tolerance, list(start), spare=1, flat=flat)
        wanted = found.vectors[:count]
        if _parts_within(start, wanted, pencil).min() > _FORESEEN:
            break
        start = wanted
    return found


def _parts_within(spanning: np.ndarray, vectors: np.ndarray, pencil: Pencil) -> np.ndarray:
    """The square of each unit vector's projection on a span."""
    sizes, axes = np.linalg.eigh(pencil.products(spanning, spanning))
    is_kept = sizes > 1e-4 * sizes[-1]
    basis = (axes[:, is_kept] / np.sqrt(sizes[is_kept])).T @ spanning
    return np.sum(abs(pencil.products(basis, vectors)) ** 2, axis=0)
