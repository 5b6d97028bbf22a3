"""Small oscillations about a minimum.

A deviation u obeys G u_t = −H u, with the Hessian H and G u = (γ u + β m × u)/(β² + γ²). A mode is u e^(λt), with
λ = −decay + iω and ω ≥ 0.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_ll.landscape import curvature, davidson, eigen
from fe_ll.landscape.hessian import Hessian
from fe_ll.landscape.minimize import smoothed
from fe_ll.protocols import Equation, Field

_SAME = 1e-6  # rates that agree so well are one multiple value
_CONJUGATE = 0.03  # the gyrotropic coupling from which two flat directions make one mode
_ROUGH = 2e-4  # the residual, in the Hessian's unit, where only the rates are wanted
_LIFT = 3e-5  # of the Hessian's unit


class Mode(NamedTuple):
    """One eigenmode. The oscillation is the real part of `vector` times exp(λt)."""

    rate: complex  # λ
    vector: np.ndarray


def soft_directions(hessian: Hessian, most: int) -> eigen.EigenPairs:
    """The directions in which the energy is flat or curves down."""
    space = hessian.space
    flat = hessian.flat
    count = 3

    precondition = partial(smoothed, space, hessian.unit)
    margin = curvature.examine(hessian.equation, hessian.state, precondition, flat * hessian.unit).margin
    found = eigen.EigenPairs(np.empty(0), np.empty((0, hessian.size)))
    while margin <= 2 * flat * hessian.unit:
        found = eigen.lowest(hessian, count, list(found.vectors))
        if found.values[0] < -flat or found.values[-1] > flat or count >= min(most, hessian.total_size):
            break
        count *= 2
    return eigen.EigenPairs(*(each[found.values <= flat] for each in found))


def _chosen(found: list[Mode], count: int, near: float) -> list[Mode]:
    nearest = sorted(found, key=lambda mode: eigen.distance(mode.rate, near))[:count]
    return sorted(nearest, key=lambda mode: (mode.rate.imag, -mode.rate.real))


def inertia_of(equation: Equation) -> tuple[float, np.ndarray]:
    """The mean rate of a free spin in a unit field; and G at each node, in units of one over that.

    G is a complex number, as m × is a factor of i in the tangent plane.
    """
    space = equation.space
    beta, gamma = (np.broadcast_to(each, len(space.mass)) for each in (equation.beta, equation.gamma))
    typical = space.ranks.sum(float(space.mass @ np.hypot(beta, gamma))) / space.total_mass
    return typical, typical / (gamma - 1j * beta)


def times_inertia(inertia: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The product of G with vectors that have two numbers for each node."""
    first = rows[..., 0::2]
    second = rows[..., 1::2]
    turned = (inertia.real * first - inertia.imag * second, inertia.imag * first + inertia.real * second)
    return np.stack(turned, axis=-1).reshape(rows.shape)


class Oscillations:
    """The modes about a state. It is the `Pencil` of their eigenproblem.

    Inside, rates are counted in `rate`: that of a free spin in a field of the Hessian's unit.
    """

    is_real = True

    def __init__(self, hessian: Hessian, flat: eigen.EigenPairs) -> None:
        self._hessian = hessian
        self._flat = flat
        typical, inertia = inertia_of(hessian.equation)
        self.rate = typical * hessian.unit
        self._inertia = inertia[hessian.free]
        self.is_damped = hessian.ranks.any(inertia.real.any())

    def times_g(self, rows: np.ndarray) -> np.ndarray:
        return times_inertia(self._inertia, rows)

    def times_h(self, rows: np.ndarray) -> np.ndarray:
        return np.array([*map(self._times_h, rows)])

    def precondition(self, rows: np.ndarray) -> np.ndarray:
        return np.array([*map(self._hessian.precondition, rows)])

    def products(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self._hessian.products(rows, others)

    def seed(self, number: int) -> np.ndarray:
        return self._hessian.seed(number)

    def _times_h(self, vector: np.ndarray) -> np.ndarray:
        """The product with the Hessian.

        A flat direction is given a slight curvature. With none, it would be a defective eigenvalue.
        """
        values, directions = self._flat
        hessian = self._hessian
        lifted = (_LIFT - values) * hessian.products(directions, vector) @ directions if len(values) else 0.0
        return hessian.times(vector) + lifted

    def modes(self, count: int, near: float = 0.0) -> list[Mode]:
        """The slowest, or those nearest to this ω, in the order of their frequencies."""
        found = self._zero_modes()
        wanted = count + 2 + count // 4  # so that a multiple mode is whole
        if near:
            found += self._amid_the_spectrum(wanted, near / self.rate)
        elif len(found) < count:
            found += self._moving(davidson.slowest(self, wanted + len(self._flat.values), eigen.TOLERANCE))
        return _chosen(found, count, near)

    def modes_from(self, guesses: Sequence[Field], count: int) -> list[Mode]:
        """The slowest modes, from fields that about span them. Their rates are right, and their vectors are rough."""
        found = self._zero_modes()
        if len(found) < count:
            start = [*self._flat.vectors, *map(self._hessian.vector, guesses)] if guesses else []
            found += self._moving(davidson.slowest_from(self, count + len(self._flat.values), _ROUGH, start))
        return _chosen(found, count, 0.0)

    def _moving(self, found: davidson.Solutions) -> list[Mode]:
        return self._distinct([Mode(rate * self.rate, x) for rate, x in zip(found.rates, found.vectors, strict=True)])

    def _amid_the_spectrum(self, count: int, near: float) -> list[Mode]:
        """About so many modes near a frequency, from the eigenpairs of G⁻¹H. Each is two of those."""

        def operator(vector: np.ndarray) -> np.ndarray:
            return (self._times_h(vector).view(complex) / self._inertia).view(float)

        def precondition(residual: np.ndarray) -> np.ndarray:
            return self._hessian.precondition(self.times_g(residual), max(1.0, near))

        pairs = eigen.nearest(self._hessian, operator, precondition, 2 * count, near)
        return self._distinct([Mode(-mu * self.rate, x) for mu, x in zip(*pairs, strict=True)])

    def _zero_modes(self) -> list[Mode]:
        """Two flat directions that precession turns into each other, as a skyrmion's shifts, are one mode."""
        basis = self._flat.vectors
        if not len(basis):
            return []
        g = self._hessian.products(basis, self.times_g(basis))
        couplings, weights = np.linalg.eigh(0.5j * (g.T - g))
        single, paired = (weights[:, each].T @ basis for each in (abs(couplings) <= _CONJUGATE, couplings > _CONJUGATE))
        return [Mode(0j, vector) for vector in (*self._canonical(single, is_real=True), *self._canonical(paired))]

    def _distinct(self, found: list[Mode]) -> list[Mode]:
        """The modes without their conjugates and the zero modes. Each multiple value has an orthogonal basis."""
        left = [each for each in found if each.rate.imag > -_SAME * abs(each.rate)]
        kept = []
        while left:
            first = left[0].rate
            same = [each for each in left if abs(each.rate - first) <= 2 * _SAME * abs(first)]
            left = [each for each in left if abs(each.rate - first) > 2 * _SAME * abs(first)]
            rate = complex(np.mean([each.rate for each in same]))
            is_real = abs(rate.imag) <= _SAME * abs(rate)
            rate = complex(min(rate.real, 0.0) * self.is_damped, 0.0 if is_real else rate.imag)
            vectors = self._canonical(np.array([each.vector for each in same]), is_real)
            kept += [Mode(rate, vector) for vector in vectors if not self._is_flat(vector, is_real)]
        return kept

    def _is_flat(self, vector: np.ndarray, is_real: bool) -> bool:
        """Whether it is a lifted zero mode, or the creep that damping makes of such a mode's other half."""
        hessian = self._hessian
        if not len(self._flat.values) or np.sum(abs(hessian.products(self._flat.vectors, vector)) ** 2) < 0.2:
            return False
        parts = (np.ascontiguousarray(vector.real), np.ascontiguousarray(vector.imag))
        if is_real:
            return True
        curvature = sum(hessian.products(part, self._times_h(part)) for part in parts)
        return bool(curvature <= 5 * _LIFT)

    def _canonical(self, vectors: np.ndarray, is_real: bool = False) -> np.ndarray:
        """An orthonormal basis of their span, which does not depend on the solver's path or on the ranks."""
        if not len(vectors):
            return vectors
        hessian = self._hessian
        basis = hessian.orthonormal(np.vstack([vectors.real, vectors.imag]) if is_real else vectors)[-len(vectors) :]
        marks = np.array([hessian.vector(curvature.noise(hessian.space, k)) for k in range(len(basis))])
        turn, triangle = np.linalg.qr(hessian.products(basis, marks))
        return (turn * np.sign(triangle.diagonal())).T @ basis

    def absorbed(self, modes: list[Mode], drive: Field, omegas: np.ndarray) -> np.ndarray:
        """The mean power that these modes take from the field drive · cos ωt."""
        hessian = self._hessian
        vectors = np.array([mode.vector for mode in modes])
        basis = hessian.orthonormal(np.vstack([vectors.real, vectors.imag]))
        h = hessian.products(basis, self.times_h(basis))
        g = hessian.products(basis, self.times_g(basis))
        force = hessian.products(basis, hessian.vector(drive))
        lags = [(force @ np.linalg.solve(h + 1j * omega / self.rate * g, force)).imag for omega in omegas]
        return -omegas / 2 * np.array(lags) * hessian.space.total_mass / hessian.unit
