"""Functions of place and time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.signatures import arguments_of, check_takes_no_point

VectorLike = Sequence[Any] | Callable[..., Any]  # UFL is callable too


def is_ufl(given: Any) -> bool:
    """A Function, a Constant or UFL, or a list that holds one. Telling needs no import of Firedrake."""
    return hasattr(given, "ufl_shape") or (isinstance(given, list | tuple) and any(map(is_ufl, given)))


class VectorFunction:
    """Three numbers or expressions, or a callable that returns three components. A drive is a field or a force.

    An `offset` is added to each place before the function sees it.
    """

    def __init__(self, name: str, given: VectorLike, is_drive: bool = False, offset: Sequence[float] = ()) -> None:
        self._offset = offset if any(offset) else None
        source = given if callable(given) else expressions.vector(name, given)
        self.name = name
        self._function: Callable[..., Any] = source if callable(source) else lambda: source
        self._arguments = arguments_of(name, self._function, is_drive)
        self.variables = {argument.variable for argument in self._arguments}
        self.depends_on_time = "t" in self.variables
        self.is_pointwise = False  # it has been found to take one point at a time
        self._may_take_a_point = len(self.variables - {"t"}) == 1

    def call(self, place: Any, t: Any) -> Any:
        if self._offset is not None:
            place = [coordinate + shift for coordinate, shift in zip(place, self._offset, strict=True)]
        known = dict(zip("xyz", place, strict=True), t=t)
        plain = [known[variable] for variable, keyword in self._arguments if keyword is None]
        with np.errstate(all="ignore"):
            return self._function(*plain, **{keyword: known[v] for v, keyword in self._arguments if keyword})

    def at(self, coordinates: np.ndarray, t: float) -> np.ndarray:
        """The function's values at these places, with a row for each."""
        values = np.empty((len(coordinates), 3))
        if not len(coordinates):
            return values
        try:
            components = self._components(coordinates, t)
        except ArithmeticError:  # Python's own floats raise this where NumPy's give NaN
            return np.full_like(values, np.nan)
        try:
            values[:, 0], values[:, 1], values[:, 2] = (np.asarray(c, dtype=float) for c in components)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must return three components, each a number or an array like x.") from None
        return values

    def _components(self, coordinates: np.ndarray, t: float) -> Any:
        """Call the function on whole arrays, or point by point if it cannot take arrays."""
        try:
            components = self.call(coordinates.T.copy(), t)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            self._refuse_a_point_argument(t)
            if isinstance(error, IndexError) or not self.variables - {"t"}:
                raise
            self.is_pointwise = True  # written with `math` or `if`
            return np.array([self.call(point, t) for point in coordinates]).reshape(-1, 3).T
        if self._may_take_a_point and hasattr(components, "__len__") and not any(map(np.ndim, components)):
            self._refuse_a_point_argument(t)
        return components

    def _refuse_a_point_argument(self, t: float) -> None:
        if self._may_take_a_point:
            check_takes_no_point(self.name, lambda point: self.call([point] * 3, t))
            self._may_take_a_point = False


def as_first_of_three(name: str, given: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(given, assigned=(), updated=())
    def padded(*plain: Any, **named: Any) -> tuple[Any, float, float]:
        value = given(*plain, **named)
        if isinstance(value, tuple) or np.ndim(value) > max([1, *map(np.ndim, (*plain, *named.values()))]):
            raise InputError(f"{name} must return one number, or an array like x.")
        return value, 0.0, 0.0

    return padded


class ScalarFunction:
    """One number for each place."""

    def __init__(self, name: str, given: Callable[..., Any]) -> None:
        self.name = name
        self._vector = VectorFunction(name, as_first_of_three(name, given))
        if self._vector.depends_on_time:
            raise InputError(f"{name} may depend on x, y and z, but not on the time.")

    def at(self, coordinates: np.ndarray) -> np.ndarray:
        return self._vector.at(coordinates, 0.0)[:, 0]
