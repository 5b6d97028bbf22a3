"""Small oscillations about a minimum.

A deviation u obeys G u_t = −H u, with the Hessian H and G u = (γ u + β m × u)/(β² + γ²). A mode is u e^(λt), with
λ = −decay + iω and ω ≥ 0.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_ll.landscape import curvature, eigen
from fe_ll.landscape.hessian import Hessian
from fe_ll.landscape.minimize import smoothed
from fe_ll.protocols import Field

_SAME = 1e-6  # rates that agree so well are one multiple value
_CONJUGATE = 0.03  # the gyrotropic coupling from which two flat directions make one mode
_ROUGH = 2e-4  # the residual, in the Hessian's unit, where only the rates are wanted
_FORESEEN = 0.5  # the part of a mode that lies in the span of the guesses, if it is one of theirs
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


class Oscillations:
    """Inside, rates are counted in `rate`: that of a free spin in a field of the Hessian's unit."""

    def __init__(self, hessian: Hessian, flat: eigen.EigenPairs) -> None:
        equation = hessian.equation
        space = hessian.space
        self._hessian = hessian
        self._flat = flat
        beta, gamma = (np.broadcast_to(each, len(space.mass)) for each in (equation.beta, equation.gamma))
        typical = space.ranks.sum(float(space.mass @ np.hypot(beta, gamma))) / space.total_mass
        self.rate = typical * hessian.unit
        self._inertia = (typical / (gamma - 1j * beta))[hessian.free]
        self.is_damped = space.ranks.max(float(gamma.max(initial=0.0))) > 0

    def _times_g(self, vector: np.ndarray) -> np.ndarray:
        """The product with the gyrotropic and damping matrix G. In the tangent plane, m × is a factor of i."""
        return (self._inertia * np.ascontiguousarray(vector).view(complex)).view(float)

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
        if near or len(found) < count:
            found += self._moving(count + 2 + count // 4, near / self.rate)
        return _chosen(found, count, near)

    def modes_from(self, guesses: Sequence[Field], count: int) -> list[Mode]:
        """The slowest modes, from fields that about span them. Their rates are right, and their vectors are rough.

        One more mode is sought than there are guesses for, so it comes from a random start. If it turns out to be among
        the slowest, it has come down from above. Then there may be another, and the search is made again.
        """
        hessian = self._hessian
        zero_modes = self._zero_modes()
        if len(zero_modes) >= count:
            return zero_modes[:count]
        start = np.array([*map(hessian.vector, guesses)]).reshape(-1, hessian.size)
        start = np.vstack([self._flat.vectors, start])
        for _ in range(count + 1):
            start = hessian.orthonormal(start) if len(start) else start
            spare = 1 if len(guesses) else 2 + count // 4
            chosen = _chosen(zero_modes + self._moving(count + spare, 0.0, list(start), _ROUGH), count, 0.0)
            vectors = np.array([mode.vector for mode in chosen])
            if not len(guesses) or np.sum(abs(hessian.products(start, vectors)) ** 2, axis=0).min() > _FORESEEN:
                break
            start = np.vstack([vectors.real, vectors.imag])
        return chosen

    def _moving(
        self, count: int, near: float, start: Sequence[np.ndarray] = (), tolerance: float = eigen.TOLERANCE
    ) -> list[Mode]:
        """About so many modes, from the eigenpairs of G⁻¹H. Each is two of those."""

        def operator(vector: np.ndarray) -> np.ndarray:
            return (self._times_h(vector).view(complex) / self._inertia).view(float)

        def precondition(residual: np.ndarray) -> np.ndarray:
            return self._hessian.precondition(self._times_g(residual), max(1.0, near))

        pairs = eigen.nearest(self._hessian, operator, precondition, 2 * count, near, start, tolerance)
        return self._distinct([Mode(-mu * self.rate, x) for mu, x in zip(*pairs, strict=True)])

    def _zero_modes(self) -> list[Mode]:
        """Two flat directions that precession turns into each other, as a skyrmion's shifts, are one mode."""
        basis = self._flat.vectors
        if not len(basis):
            return []
        g = self._hessian.products(basis, np.array([*map(self._times_g, basis)]))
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
        h = hessian.products(basis, np.array([self._times_h(vector) for vector in basis]))
        g = hessian.products(basis, np.array([self._times_g(vector) for vector in basis]))
        force = hessian.products(basis, hessian.vector(drive))
        lags = [(force @ np.linalg.solve(h + 1j * omega / self.rate * g, force)).imag for omega in omegas]
        return -omegas / 2 * np.array(lags) * hessian.space.total_mass / hessian.unit
