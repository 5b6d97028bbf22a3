"""A Brownian path at each node, fixed by a seed. Halving the interval refines the same path, by Lévy's construction."""

import math
from pathlib import Path

import numpy as np

from fe_ll.fem.compiled import library
from fe_ll.protocols import Field

_LONGEST = -33  # the power of two of the longest intervals, in seconds: about 0.1 ns


class Brownian:
    def __init__(self, nodes: np.ndarray, seed: int, interval: float) -> None:
        self._nodes, self._seed = np.ascontiguousarray(nodes, dtype=np.int32), seed
        self._draw = library(Path(__file__).with_name("normals.c")).normals
        self._depth = max(0, _LONGEST - math.frexp(interval)[1])
        self._halves: dict[int, tuple[int, tuple[Field, Field]]] = {}  # at each level, those of the last interval

    def increment(self, index: int, level: int | None = None) -> Field:
        """Over the interval with this number, counted from t = 0, and scaled to a variance of 1."""
        level = self._depth if level is None else level
        if level == 0:
            return self._normals(0, index)
        if self._halves.get(level, (-1,))[0] != index // 2:
            whole, bend = self.increment(index // 2, level - 1) * 0.5**0.5, self._normals(level, index // 2)
            bend *= 0.5**0.5
            self._halves[level] = (index // 2, (whole + bend, whole - bend))
        return self._halves[level][1][index % 2]

    def _normals(self, level: int, index: int) -> Field:
        self._draw(len(self._nodes), self._nodes, self._seed, level, index, out := np.empty((len(self._nodes), 3)))
        return out
