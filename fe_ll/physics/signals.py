"""A function of place and time boiled down to a few numbers, so that its pulses can be found at little cost."""

from typing import NamedTuple

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.inputs.comparisons import outcomes
from fe_ll.base.inputs.functions import VectorFunction
from fe_ll.base.parallel import Ranks
from fe_ll.mesh import geometry, topology
from fe_ll.mesh.part import Part
from fe_ll.protocols import Drive

_VALUES_AT_ONCE = 2**16
_POINTWISE_NODES = 200  # at which a function is sampled if it takes one point at a time
_MOST_CENTRES = 2000  # at which a parameter is sampled
_GOLDEN = 0.6180339887498949  # its multiples spread evenly over [0, 1), with no period


class Places(NamedTuple):
    """This rank's share of the places at which a function is sampled."""

    coordinates: np.ndarray
    numbers: np.ndarray  # which do not depend on the ranks
    total: int  # on all ranks
    ranks: Ranks
    further: np.ndarray  # places that are always among the samples


def centres_for(function: VectorFunction, part: Part, cells: np.ndarray, ranks: Ranks, t: float) -> Places:
    """The centres of some of these cells, which no other rank has too. Each side of a condition has one."""
    cells = cells[np.argsort(part.cell_numbers[cells])]
    numbers = part.cell_numbers[cells]
    centres = geometry.in_chunks(geometry.centroids, part.points, part.cells[cells])
    total = int(ranks.sum(len(cells)))
    if total <= _MOST_CENTRES:
        return Places(centres, numbers, max(total, 1), ranks, np.empty((0, 3)))

    sides = outcomes(function, centres, t)
    examples = topology.distinct_rows(sides.T)[0] if sides.size else np.empty(0, dtype=int)
    own = [(tuple(sides[k]), int(numbers[k])) for k in examples]
    first_of_side = dict(sorted((pair for pairs in ranks.gather_all(own) for pair in pairs), reverse=True))
    further = centres[np.isin(numbers, list(first_of_side.values()))]
    is_chosen = numbers * _GOLDEN % 1 <= _MOST_CENTRES / total
    return Places(centres[is_chosen], numbers[is_chosen], total, ranks, further)


def drive_of(function: VectorFunction, places: Places, t: float) -> Drive | None:
    """The function as a drive, or None if it does not depend on time.

    `t` is a time at which the function is known to be sound.
    """
    if not function.depends_on_time:
        return None
    first, second = (function.at(places.coordinates, t) for _ in range(2))
    if places.ranks.any((first != second).any()):  # noise has no features to find
        return Drive(function.name, lambda times: np.zeros((len(times), 1)), False)
    signal = _Signal(function, places, t, first)
    return Drive(function.name, signal, signal.is_cheap)


class _Signal:
    """A field boiled down to a few weighted means, which are cheap enough to evaluate at thousands of times."""

    def __init__(self, function: VectorFunction, places: Places, t: float, known: np.ndarray) -> None:
        self._function = function
        self._ranks = places.ranks
        # Uneven weights, so that a pattern of opposite signs does not cancel.
        points = places.coordinates
        weights = (1 + places.numbers * _GOLDEN % 1) / (1.5 * places.total)
        if function.variables == {"t"} and self._agrees_on(np.zeros((1, 3)), t, known[:1]):
            points = np.zeros((1, 3))
            weights = np.ones(1)
            self._ranks = Ranks()
        else:
            distinct, first, same = np.unique(
                points * [axis in function.variables for axis in "xyz"], True, True, axis=0
            )
            if places.ranks.any(function.is_pointwise):
                is_probe = places.numbers * _GOLDEN % 1 <= _POINTWISE_NODES / places.total
                points = points[is_probe]
                weights = weights[is_probe]
            elif self._agrees_on(distinct, t, known[first]):
                points = distinct
                weights = np.bincount(same.ravel(), weights, len(distinct))
        self._points = np.concatenate([points, places.further])
        self._weights = np.concatenate([weights, np.full(len(places.further), 1 / places.total)])
        self.is_cheap = function.variables == {"t"} and self._all_at_once(np.array([t, t])) is not None

    def _agrees_on(self, points: np.ndarray, t: float, expected: np.ndarray) -> bool:
        """A function that holds an array of its own works on all the nodes, and on no other set."""
        try:
            is_same = np.allclose(self._function.at(points, t)[: len(expected)], expected, rtol=1e-12, atol=0)
        except (InputError, ValueError, IndexError):
            is_same = False
        return not self._ranks.any(not is_same)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self._ranks.sum(self._ranks.together(lambda: self._sample(times)))

    def _sample(self, times: np.ndarray) -> np.ndarray:
        stride = _VALUES_AT_ONCE // max(1, len(self._points))
        if stride > 8 and len(self._points):
            parts = [self._all_at_once(times[k : k + stride]) for k in range(0, len(times), stride)]
            if not any(part is None for part in parts):
                values = np.concatenate([part for part in parts if part is not None])
                # Code that was written for one time may take an array, and mean something else by it.
                checked = [*values.argmax(axis=0), *values.argmin(axis=0), len(times) // 2]
                slack = 1e-9 * np.abs(values).max()
                if (np.abs(self._one_by_one(times[checked]) - values[checked]) <= slack).all():
                    return values
        return self._one_by_one(times)

    def _one_by_one(self, times: np.ndarray) -> np.ndarray:
        return np.array([self._weights @ self._function.at(self._points, t) for t in times.tolist()])

    def _all_at_once(self, times: np.ndarray) -> np.ndarray | None:
        try:
            given = self._function.call(self._points.T[:, None, :].copy(), times[:, None].copy())
            x, y, z = components = [np.asarray(component, dtype=float) for component in given]
            if not any(c.ndim == 2 and len(c) == len(times) for c in components):
                return None
            shape = (len(times), len(self._weights))
            return np.stack([np.broadcast_to(c, shape) @ self._weights for c in (x, y, z)], axis=1)
        except Exception:  # whatever the cause, the plain call is the one that counts
            return None
