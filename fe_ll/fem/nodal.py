"""Node-by-node algebra on this rank's part of a field, through compiled kernels."""

import math
import struct
from pathlib import Path

import numpy as np

from fe_ll.fem.compiled import address, library
from fe_ll.parallel import Ranks
from fe_ll.protocols import Coefficient, Dissipation, Field, Sum


class NodalAlgebra:
    def __init__(self, mass: np.ndarray, ranks: Ranks) -> None:
        self.mass, self.ranks = mass, ranks
        self.total_mass = float(ranks.sum(mass.sum()))
        self._c = library(Path(__file__).with_name("nodal.c"))
        self._n, self._mass = len(mass), address(mass)
        self._out = np.zeros(4)

    def field(self, values: np.ndarray) -> Field:
        return np.array(values, dtype=float, order="C").reshape(self._n, 3)

    def combine(self, summands: Sum, scale: np.ndarray | None = None) -> Field:
        return self._combine(summands, scale, None)

    def normalize(self, summands: Sum) -> tuple[Field, np.ndarray]:
        length = np.empty(self._n)
        return self._combine(summands, None, length), length

    def _combine(self, summands: Sum, scale: np.ndarray | None, length: np.ndarray | None) -> Field:
        # Summands that share their arrays are merged, so that those are read once.
        merged: dict[tuple[int, int], float] = {}
        for summand in summands:
            factor, weight = summand[0], 0
            if len(summand) == 3:
                if isinstance(summand[1], np.ndarray):
                    weight = address(summand[1])
                else:
                    factor *= summand[1]
            key = (weight, address(summand[-1]))
            merged[key] = merged.get(key, 0.0) + factor
        packed = b"".join([struct.pack("dPP", factor, *key) for key, factor in merged.items()])
        out = np.empty((self._n, 3))
        self._c.combine(self._n, len(merged), packed, address(scale), address(out), address(length))
        return out

    def cross(self, a: Field, b: Field) -> Field:
        out = np.empty((self._n, 3))
        self._c.cross(self._n, address(a), address(b), address(out))
        return out

    def dot(self, a: Field, b: Field) -> np.ndarray:
        out = np.empty(self._n)
        self._c.dot(self._n, address(a), address(b), address(out))
        return out

    def inner(self, a: Field, b: Field) -> float:
        return self.ranks.sum(self._c.inner(self._n, self._mass, address(a), address(b)))

    def norms(self, a: Field) -> tuple[float, float]:
        self._c.norms(self._n, self._mass, address(a), address(self._out))
        return math.sqrt(self.ranks.sum(self._out[0]) / self.total_mass), math.sqrt(self.ranks.max(self._out[1]))

    def averages(self, m: Field) -> tuple[np.ndarray, float]:
        self._c.averages(self._n, self._mass, address(m), address(self._out))
        return self.ranks.sum(self._out[:3]) / self.total_mass, float(self.ranks.max(self._out[3]))

    def dissipation(self, m0: Field, h0: Field, m1: Field, h1: Field, a: Coefficient, b: Coefficient) -> Dissipation:
        weights = [self.mass * c if isinstance(c, np.ndarray) else self.mass for c in (a, b)]
        self._c.dissipation(self._n, *map(address, (m0, h0, m1, h1, *weights, self.mass, self._out)))
        factors = [1.0 if isinstance(c, np.ndarray) else c for c in (a, b, 1.0)]
        return Dissipation(*self.ranks.sum(self._out[:3] * factors).tolist())
