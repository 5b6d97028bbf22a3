"""A Chebyshev preconditioner for the predictor. It needs no set-up for a new step size, and no reductions.

With b_i a bound on row i of −Δ, and c = γ − iβ, the operator shift − cΔ is scaled by D = shift + c b. Its spectrum
then lies along the segment from shift/D to 1. In the tangent plane `axis ×` acts as the imaginary unit, so Chebyshev's
recurrence runs there on a complex segment, and along the axis on a real one. The sweeps work in single precision, which
halves the memory traffic; the Krylov method around them restores the rest.
"""

import cmath
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fe_ll.fem.stencil import SLICE, Stencil
from fe_ll.kernels.compiled import structure

_MOST_SWEEPS = 150  # a limit on the polynomial's degree. The Krylov method does the rest


class System(NamedTuple):
    """An Operator as the kernels take it: γ and β hold one number, or one for each node."""

    shift: float
    gamma: np.ndarray
    beta: np.ndarray
    axis: np.ndarray | None


class Chebyshev:
    """An approximate inverse of the predictor's matrix: a Chebyshev polynomial in it, applied in single precision."""

    def __init__(self, stiffness: Stencil) -> None:
        self.partition = stiffness.partition
        self._c = stiffness.c
        weights = stiffness.weights
        mass = stiffness.mass
        n = len(stiffness.mass)
        bounds = (abs(weights).sum(axis=1) + stiffness.diagonal) / mass  # Gershgorin
        logs = np.log(bounds[bounds > 0])
        count, first, second = self.partition.ranks.sum(np.array([len(logs), logs.sum(), (logs**2).sum()]))
        # A high but typical bound. The few rows above it are scaled down one by one.
        mean = first / max(count, 1)
        self.typical_bound = math.exp(mean + math.sqrt(max(second / max(count, 1) - mean**2, 0))) if count else 0.0
        self.typical_bound = max(self.typical_bound, stiffness.least_bound)
        self._bound = np.maximum(bounds, self.typical_bound)
        scale = np.divide(1, mass * self._bound, out=np.zeros(n), where=self._bound > 0)
        scaled = (weights.data * np.repeat(scale, np.diff(weights.indptr))).astype(np.float32)
        row_sums = np.pad(stiffness.diagonal * scale, (0, SLICE)).astype(np.float32)
        self._iterates = [np.zeros((len(self.partition.positions) + SLICE, 4), dtype=np.float32) for _ in range(2)]
        work = [np.zeros((n + SLICE, 4), dtype=np.float32) for _ in range(3)]
        self._arrays = (*stiffness.sliced(scaled, 4), row_sums, self._bound, *work)
        self._packed = structure((n, len(self._iterates[0])), self._arrays, "liffdfff")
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
        system: System,
        stiffness: complex,
        sweeps: int,
        row: np.ndarray,
        size: float,
        residual: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Apply the polynomial.

        out ≈ A⁻¹ (row·residual). `size` is the rough size of the answer, which keeps single precision in range.
        """
        shift, gamma, beta, axis = system
        c = self._c
        packed = self._packed
        update_ghosts = self.partition.update_ghosts
        stride = int(len(gamma) > 1)
        x, older = self._iterates
        spread = stiffness * self.typical_bound
        if axis is None:
            first, *steps = _recurrence(spread.real, sweeps)
            c.real_begin(packed, shift, stride, gamma, row, 1 / size, first[1], residual, x, older)
            for omega, step in steps:
                update_ghosts(x)
                c.real_sweep(packed, omega, step, x, older)
                x, older = older, x
        else:
            triples = _triples(spread, sweeps)
            c.complex_begin(packed, shift, stride, gamma, beta, axis, row, 1 / size, triples[0][3:], residual, x, older)
            for triple in triples[1:]:
                update_ghosts(x)
                c.complex_sweep(packed, triple, x, older)
                x, older = older, x
        c.finish(packed, size, x, out)
        self.sweeps += sweeps


@lru_cache(maxsize=64, typed=True)
def _recurrence(spread: Any, sweeps: int) -> list[tuple[Any, Any]]:
    """ω and ωτ in x ← x_old + ω (x − x_old + τ·defect), for the segment from 1/(1 + spread) to 1."""
    tau = 2 * (1 + spread) / (2 + spread)
    rho = spread / (2 + spread)
    omega = 2.0
    steps = [(1.0, tau)]
    for _ in range(sweeps - 1):
        omega = 1 / (1 - rho**2 * omega / 4)
        steps.append((omega, omega * tau))
    return steps


@lru_cache(maxsize=64)
def _triples(spread: complex, sweeps: int) -> list[np.ndarray]:
    """The same two numbers, each as (real part, imaginary part, value along the axis)."""
    pairs = zip(_recurrence(complex(spread), sweeps), _recurrence(spread.real, sweeps), strict=True)
    return list(np.array([(w.real, w.imag, v.real, s.real, s.imag, r.real) for (w, s), (v, r) in pairs], np.float32))
