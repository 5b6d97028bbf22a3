"""Node-by-node algebra on this rank's part of a field, through compiled kernels."""

import math
from pathlib import Path

import numpy as np

from fe_ll.base.parallel import Ranks
from fe_ll.kernels.compiled import library
from fe_ll.protocols import Coefficient, Dissipation, Field, Sum


class NodalAlgebra:
    """Sums, products and norms of fields. A field has a row of three numbers for each node that this rank owns."""

    def __init__(self, mass: np.ndarray, ranks: Ranks) -> None:
        self.mass = mass
        self.ranks = ranks
        self.total_mass = float(ranks.sum(mass.sum()))
        self._c = library(Path(__file__).with_name("nodal.c"))
        self._n = len(mass)
        self.pinned = np.empty(0, dtype=int)
        self._out = np.zeros(4)

    def field(self, values: np.ndarray) -> Field:
        return np.array(values, dtype=float, order="C").reshape(self._n, 3)

    def combine(self, summands: Sum, scale: np.ndarray | None = None) -> Field:
        out = np.empty((self._n, 3))
        self._c.combine(self._n, summands, scale, out, None)
        return out

    def normalize(self, summands: Sum) -> tuple[Field, np.ndarray]:
        out = np.empty((self._n, 3))
        length = np.empty(self._n)
        self._c.combine(self._n, summands, None, out, length)
        return out, length

    def cross(self, a: Field, b: Field) -> Field:
        out = np.empty((self._n, 3))
        self._c.cross(self._n, a, b, out)
        return out

    def dot(self, a: Field, b: Field) -> np.ndarray:
        out = np.empty(self._n)
        self._c.dot(self._n, a, b, out)
        return out

    def inner(self, a: Field, b: Field) -> float:
        return self.ranks.sum(self._c.inner(self._n, self.mass, a, b))

    def norms(self, a: Field) -> tuple[float, float]:
        self._c.norms(self._n, self.mass, a, self._out)
        return math.sqrt(self.ranks.sum(self._out[0]) / self.total_mass), math.sqrt(self.ranks.max(self._out[1]))

    def averages(self, m: Field) -> tuple[np.ndarray, float]:
        self._c.averages(self._n, self.mass, m, self._out)
        return self.ranks.sum(self._out[:3]) / self.total_mass, float(self.ranks.max(self._out[3]))

    def dissipation(self, m0: Field, h0: Field, m1: Field, h1: Field, a: Coefficient, b: Coefficient) -> Dissipation:
        weights = [self.mass * c if isinstance(c, np.ndarray) else self.mass for c in (a, b)]
        self._c.dissipation(self._n, m0, h0, m1, h1, *weights, self.mass, self._out)
        factors = [1.0 if isinstance(c, np.ndarray) else c for c in (a, b, 1.0)]
        return Dissipation(*self.ranks.sum(self._out[:3] * factors).tolist())
