"""The modes of one wave vector: the eigenproblem of `modes.py`, with a complex Hessian that this rank holds whole."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fe_ll.landscape import davidson
from fe_ll.landscape.modes import times_inertia
from fe_ll.protocols import WaveOperator

_TOLERANCE = 3e-5  # of the residual, in the unit. A frequency is off by about its square
_SOFTEST = 0.02  # of the unit: the least curvature that the preconditioner gives a node
_SAME = 1e-5  # rates that agree so well are one multiple value
_CREEP = 0.2  # of a mode that does not oscillate. With more of it in the flat directions, it is a zero mode's own


class Rest(NamedTuple):
    """A state at rest on the whole mesh, as far as waves need it. The arrays have a row for each node that is free."""

    free: np.ndarray  # their numbers
    frames: np.ndarray  # two tangents, over the root of the node's mass
    inertia: np.ndarray  # as `inertia_of` gives it
    node_count: int
    unit: float  # the field that the Hessian is counted in
    rate: float  # of a free spin in that field
    flat: float  # the curvature that the torque which is left could cause, in that unit

    def fields(self, rows: np.ndarray) -> np.ndarray:
        """The tangential fields that these vectors stand for."""
        fields = np.zeros((len(rows), self.node_count, 3), dtype=complex)
        pairs = rows.reshape(len(rows), -1, 2, 1)
        fields[:, self.free] = pairs[:, :, 0] * self.frames[:, 0] + pairs[:, :, 1] * self.frames[:, 1]
        return fields

    def vectors(self, fields: np.ndarray) -> np.ndarray:
        """The inverse of `fields`."""
        return self.rows(fields) / (self.frames**2).sum(axis=2).ravel()

    def rows(self, forces: np.ndarray) -> np.ndarray:
        """The transpose of `fields`."""
        return np.einsum("snk,nik->sni", forces[:, self.free], self.frames).reshape(len(forces), -1)


class WaveModes(NamedTuple):
    """The slowest modes of one wave vector, by rising frequency."""

    rates: np.ndarray  # λ
    vectors: np.ndarray
    slopes: np.ndarray  # the change of ω from one given wave vector to another


class Wave:
    """The `Pencil` of one wave vector."""

    is_real = False

    def __init__(self, rest: Rest, operator: WaveOperator) -> None:
        self._rest = rest
        self._operator = operator

    def times_h(self, rows: np.ndarray) -> np.ndarray:
        operator = self._operator
        u = self._rest.fields(rows)
        forces = np.einsum("nij,snj->sni", operator.nodal, u) + operator.stray(u)
        forces += (operator.coupling @ u.reshape(len(u), -1).T).T.reshape(u.shape)
        return self._rest.rows(forces) / self._rest.unit

    def times_g(self, rows: np.ndarray) -> np.ndarray:
        return times_inertia(self._rest.inertia, rows)

    def products(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        return rows.conj() @ others.T

    def seed(self, number: int) -> np.ndarray:
        noise = np.random.default_rng(number).normal(size=(1, 4 * len(self._rest.free))).view(complex)
        return self.precondition(noise)[0]

    def precondition(self, rows: np.ndarray) -> np.ndarray:
        return self._inverse.solve(np.ascontiguousarray(rows.T, dtype=complex)).T

    @cached_property
    def _inverse(self) -> Any:
        """The factors of exchange plus a positive matrix at each node.

        That matrix has the stray field as a uniform turn would feel it, which in a film is nearly all of it.
        """
        rest = self._rest
        operator = self._operator
        uniform = np.broadcast_to(np.eye(3, dtype=complex)[:, None], (3, rest.node_count, 3))
        nodal = (operator.nodal + np.moveaxis(operator.stray(uniform).real, 0, 2))[rest.free]
        tangential = rest.frames @ (nodal + nodal.mT) @ rest.frames.mT / (2 * rest.unit)
        curvatures, axes = np.linalg.eigh(tangential)
        positive = axes * np.maximum(curvatures, _SOFTEST)[:, None] @ axes.mT

        count = len(rest.free)
        each_once = np.arange(count + 1)
        frames = sparse.bsr_array((rest.frames, rest.free, each_once), shape=(2 * count, 3 * rest.node_count)).tocsr()
        matrix = frames @ operator.stiff @ frames.T / rest.unit + sparse.bsr_array(
            (positive, each_once[:-1], each_once)
        )
        return splu(sparse.csc_array(matrix, dtype=complex), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def modes(self, count: int, guesses: Sequence[np.ndarray], before: "Wave", after: "Wave") -> WaveModes:
        """The slowest modes, with the change of each ω between two wave vectors close by.

        It raises `davidson.Unstable` if the energy curves down.
        """
        rest = self._rest
        found = davidson.slowest_from(self, count, _TOLERANCE, guesses, rest.flat)
        if len(found.flat):  # a zero mode may bring a second solution, which is no mode
            found = davidson.slowest(self, count + len(found.flat), _TOLERANCE, list(found.vectors), 1, rest.flat)
        rates, vectors, left = (each[_without_creep(found, self)][:count] for each in (_rates_of(found), *found[1:3]))

        changes = -left.conj() @ (after.times_h(vectors) - before.times_h(vectors)).T
        slopes = np.zeros(len(rates))
        for same in _multiples(rates):
            # Where branches cross, those combinations of the modes are taken that go on as branches.
            shifts, mixing = np.linalg.eig(changes[np.ix_(same, same)])
            slopes[same] = np.where(rates[same] == 0, 0.0, shifts.imag)
            if np.ptp(shifts.imag) > 1e-2 * abs(shifts).max():
                vectors[same] = mixing.T @ vectors[same]

        damping = np.minimum(rates.real, 0.0) * rest.inertia.real.any()
        order = np.lexsort((-damping, rates.imag))
        return WaveModes(rest.rate * (damping + 1j * rates.imag)[order], vectors[order], rest.rate * slopes[order])


def _rates_of(found: davidson.Solutions) -> np.ndarray:
    """The rates, with 0 for a zero mode, and with no frequency for one that does not oscillate."""
    is_real = found.rates.imag <= davidson.REAL * abs(found.rates)
    rates = np.where(is_real, found.rates.real, found.rates)
    return np.where(abs(rates) < davidson.ZERO, 0, rates) if len(found.flat) else rates


def _without_creep(found: davidson.Solutions, wave: Wave) -> np.ndarray:
    """Which solutions are modes. Damping makes a creep of a zero mode's other half, and that is none."""
    rates = _rates_of(found)
    flat_parts = np.sum(abs(wave.products(found.flat, found.vectors)) ** 2, axis=0)
    return (rates == 0) | (rates.imag > 0) | (flat_parts < _CREEP)


def _multiples(rates: np.ndarray) -> list[np.ndarray]:
    """The numbers of the modes that share each rate."""
    first_alike = (abs(rates[:, None] - rates) <= _SAME * abs(rates)).argmax(axis=1)
    return [np.flatnonzero(first_alike == first) for first in np.unique(first_alike)]
