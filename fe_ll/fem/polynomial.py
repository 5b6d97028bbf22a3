"""A Chebyshev preconditioner for the predictor. It needs no set-up for a new step size, and no reductions.

With b_i a bound on row i of −Δ, and c = γ − iβ, the operator shift − cΔ is scaled by D = shift + c b. Its spectrum
then lies along the segment from shift/D to 1. In the tangent plane `axis ×` acts as the imaginary unit, so Chebyshev's
recurrence runs there on a complex segment, and along the axis on a real one. The sweeps work in single precision, which
halves the memory traffic; the Krylov method around them restores the rest.
"""

import cmath
import math
import struct

import numpy as np

from fe_ll.fem.compiled import address
from fe_ll.fem.stiffness import Stiffness

_MOST_SWEEPS = 150


class Chebyshev:
    def __init__(self, stiffness: Stiffness) -> None:
        self.partition, self._c = stiffness.partition, stiffness.c
        weights, mass, n = stiffness.weights, stiffness.mass, len(stiffness.mass)
        bounds = (abs(weights).sum(axis=1) + stiffness.diagonal) / mass  # Gershgorin
        logs = np.log(bounds[bounds > 0])
        count, first, second = self.partition.ranks.sum(np.array([len(logs), logs.sum(), (logs**2).sum()]))
        # A high but typical bound. The few rows above it are scaled down one by one.
        mean = first / max(count, 1)
        self.typical_bound = math.exp(mean + math.sqrt(max(second / max(count, 1) - mean**2, 0))) if count else 0.0
        self._bound = np.maximum(bounds, self.typical_bound)
        scale = np.divide(1, mass * self._bound, out=np.zeros(n), where=self._bound > 0)
        self._weight = (weights.data * np.repeat(scale, np.diff(weights.indptr))).astype(np.float32)
        self._row_sum = (stiffness.diagonal * scale).astype(np.float32)
        self._iterates = [np.zeros((len(self.partition.positions), 4), dtype=np.float32) for _ in range(2)]
        self._work = [np.zeros((n, 4), dtype=np.float32) for _ in range(3)]
        arrays = (stiffness.start, stiffness.column, self._weight, self._bound, *self._work)
        self._packed = struct.pack("l7P", n, *map(address, arrays))
        self.sweeps = 0

    def sweeps_for(self, stiffness: complex, reduction: float) -> int:
        """How many sweeps reduce the error so far, where `stiffness` is c/shift."""
        spread = stiffness * self.typical_bound
        if abs(spread) < 1e-7:
            return 1
        rate = abs(cmath.acosh(1 + 2 / spread).real)
        return min(_MOST_SWEEPS, math.ceil(math.log(2 / reduction) / max(rate, 1e-3)))

    def apply(
        self,
        system: tuple[float, np.ndarray, np.ndarray, np.ndarray | None],
        stiffness: complex,
        sweeps: int,
        row: np.ndarray,
        size: float,
        residual: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """out ≈ A⁻¹ (row·residual). `size` is the rough size of the answer, which keeps single precision in range."""
        shift, gamma, beta, axis = system
        c, packed, row_sum = self._c, self._packed, address(self._row_sum)
        stride, factor = int(len(gamma) > 1), 1 / size
        x, older = self._iterates
        at_x, at_older = address(x), address(older)
        real = _Recurrence(stiffness.real * self.typical_bound)
        plane = _Recurrence(stiffness * self.typical_bound)
        if axis is None:
            arguments = (address(gamma), stride, address(row), factor, real.tau.real, address(residual))
            c.real_begin(packed, shift, *arguments, at_x, at_older)
        else:
            first = struct.pack("3f", plane.tau.real, plane.tau.imag, real.tau.real)
            coefficients = (address(gamma), address(beta), stride, address(axis))
            c.complex_begin(packed, shift, *coefficients, address(row), factor, first, address(residual), at_x, at_older)
        for _ in range(sweeps - 1):
            self.partition.update_ghosts(x)
            omega, step = real.next()
            if axis is None:
                c.real_sweep(packed, row_sum, omega.real, step.real, at_x, at_older)
            else:
                w, s = plane.next()
                triples = struct.pack("6f", w.real, w.imag, omega.real, s.real, s.imag, step.real)
                c.complex_sweep(packed, row_sum, triples, at_x, at_older)
            x, older, at_x, at_older = older, x, at_older, at_x
        c.finish(self.partition.size, size, at_x, address(out))
        self.sweeps += sweeps


class _Recurrence:
    """x ← x_old + ω (x − x_old + τ·defect), for the segment from 1/(1 + spread) to 1."""

    def __init__(self, spread: complex) -> None:
        self.tau = 2 * (1 + spread) / (2 + spread)
        self._rho_squared = (spread / (2 + spread)) ** 2
        self._omega: complex = 2.0

    def next(self) -> tuple[complex, complex]:
        self._omega = 1 / (1 - self._rho_squared * self._omega / 4)
        return self._omega, self._omega * self.tau
