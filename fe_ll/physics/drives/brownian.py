"""A Brownian path at each node, fixed by a seed. Halving the interval refines the same path, by Lévy's construction."""

import math
from pathlib import Path

import numpy as np

from fe_ll.kernels.compiled import library
from fe_ll.protocols import Field

_LONGEST = -33  # the power of two of the longest intervals, in seconds: about 0.1 ns
_MIXER = 0x9E3779B97F4A7C15  # odd, so that no two families share a key
_FINER = 8  # halvings, beyond those that make an interval as short as its part


class Brownian:
    """The Brownian paths of this rank's nodes. They depend on the seed and the node's number, and not on the ranks."""

    def __init__(self, nodes: np.ndarray, seed: int, interval: float) -> None:
        mantissa, exponent = math.frexp(interval)
        self._nodes = np.ascontiguousarray(nodes, dtype=np.int32)
        self._draw = library(Path(__file__).with_name("normals.c")).normals
        self._depth = max(0, _LONGEST - exponent)
        # Intervals that are not a power of two apart number their times differently. Under one key, a later stage
        # would draw the numbers of an earlier one again.
        family = round((mantissa - 0.5) * 2**40) + max(0, exponent - _LONGEST) * 2**40
        self._seed = (seed ^ family * _MIXER) % 2**63
        self._halves: dict[int, tuple[int, tuple[Field, Field]]] = {}  # at each level, those of the last interval

    def increment(self, index: int, level: int | None = None) -> Field:
        """Over the interval with this number, counted from t = 0, and scaled to a variance of 1."""
        level = self._depth if level is None else level
        if level == 0:
            return self._normals(0, index)
        if self._halves.get(level, (-1,))[0] != index // 2:
            whole = self.increment(index // 2, level - 1) * 0.5**0.5
            bend = self._normals(level, index // 2)
            bend *= 0.5**0.5
            self._halves[level] = (index // 2, (whole + bend, whole - bend))
        return self._halves[level][1][index % 2]

    def part(self, index: int, first: float, last: float) -> Field:
        """The same over the part of that interval between two fractions. Its variance is last − first."""
        halvings = min(math.ceil(-math.log2(last - first)), 20) + _FINER
        return self._up_to(index, last, halvings) - self._up_to(index, first, halvings)

    def _up_to(self, index: int, fraction: float, halvings: int) -> Field:
        """From the start of an interval. Within the last half that is reached, the path is a straight line."""
        level = self._depth
        size = 1.0
        total = np.zeros((len(self._nodes), 3))
        while 0 < fraction < 1 and level < self._depth + halvings:
            level += 1
            size *= 0.5**0.5
            index = 2 * index
            fraction = 2 * fraction
            if fraction >= 1:
                total += size * self.increment(index, level)
                index = index + 1
                fraction = fraction - 1
        return total + fraction * size * self.increment(index, level)

    def _normals(self, level: int, index: int) -> Field:
        out = np.empty((len(self._nodes), 3))
        self._draw(len(self._nodes), self._nodes, self._seed, level, index, out)
        return out
