"""Which way the conditions in a user's function go at each place.

The function is called with arrays that note each comparison of places, such as x > 40. A typed expression is such a
function too. What is compared with the time is left out, so the answer does not depend on when a pulse is on.
"""

from typing import Any

import numpy as np

from fe_ll.base.inputs.functions import VectorFunction

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_STAIRCASES = (np.sign, np.floor, np.ceil, np.rint, np.floor_divide)


def outcomes(function: VectorFunction, places: np.ndarray, t: float) -> np.ndarray:
    """A row for each place, and a column for each condition: 1 if it holds, and 0 if not. sign and floor count too.

    A function that cannot be watched in this way has no columns.
    """
    try:
        if function.is_pointwise:
            return _point_by_point(function, places, t)
        found = [np.broadcast_to(each, len(places)) for each in _watched(function, places.T.copy(), t)]
    except Exception:  # such as one that holds an array of its own, with an entry for each node
        found = []
    return np.array(found, dtype=float).reshape(len(found), len(places)).T


def _point_by_point(function: VectorFunction, places: np.ndarray, t: float) -> np.ndarray:
    """The outcomes of the comparisons in a function that takes one point at a time.

    `if` takes a different path at each place, so one column stands for the whole path.
    """
    paths = [tuple(map(float, _watched(function, place, t))) for place in places]
    if not any(paths):
        return np.empty((len(places), 0))
    return np.array([[hash(path) % 2**50 + 2] for path in paths], dtype=float)


def _watched(function: VectorFunction, place: np.ndarray, t: float) -> list[np.ndarray]:
    found: list[np.ndarray] = []
    coordinates = [_Watched.of(coordinate, found, has_time=False) for coordinate in place]
    function.call(coordinates, _Watched.of(t, found, has_time=True))
    return found


class _Watched(np.ndarray):
    """An array that was computed from the place or the time."""

    found: list[np.ndarray]
    has_time: bool

    @classmethod
    def of(cls, values: Any, found: list[np.ndarray], has_time: bool) -> "_Watched":
        array = np.asarray(values).view(cls)
        array.found = found
        array.has_time = has_time
        return array

    def __array_finalize__(self, source: Any) -> None:
        self.found = getattr(source, "found", [])
        self.has_time = getattr(source, "has_time", False)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(each) if isinstance(each, _Watched) else each for each in inputs]
        if "out" in options:
            options["out"] = tuple(np.asarray(each) for each in options["out"])
        result = getattr(ufunc, method)(*plain, **options)
        if method != "__call__" or isinstance(result, tuple):
            return result
        has_time = any(each.has_time for each in inputs if isinstance(each, _Watched))
        if not has_time and ufunc in _COMPARISONS + _STAIRCASES:
            self.found.append(np.nan_to_num(result, copy=True))
        if not has_time and ufunc in (np.mod, np.fmod):
            self.found.append(np.nan_to_num(np.floor_divide(*plain)))
        return _Watched.of(result, self.found, has_time)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        """Such as where and stack, whose results would else be plain arrays."""
        result = super().__array_function__(function, types, arguments, options)
        if not isinstance(result, np.ndarray):
            return result
        return _Watched.of(result, self.found, any(getattr(each, "has_time", False) for each in (self, *arguments)))
