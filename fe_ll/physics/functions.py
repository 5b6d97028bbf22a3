"""Vector functions of place and time, as users give them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fe_ll.errors import SINC_HINT, ComputationError, InputError, check_vector
from fe_ll.physics.signatures import arguments_of, check_takes_no_point
from fe_ll.protocols import Field, Space

VectorLike = Sequence[float] | Callable[..., Any]


class VectorFunction:
    """Three numbers, or a callable that returns three components. A drive is a field or a force."""

    def __init__(self, name: str, given: VectorLike, is_drive: bool = False) -> None:
        self.name, self._arguments = name, []
        if not callable(given):
            constant = check_vector(name, given)
            self._function: Callable[..., Any] = lambda: constant
        else:
            self._function = given
            self._arguments = arguments_of(name, given, is_drive)
        self.variables = {argument.variable for argument in self._arguments}
        self.depends_on_time = "t" in self.variables
        self.is_pointwise = False  # it has been found to take one point at a time
        self._may_take_a_point = len(self.variables - {"t"}) == 1

    def call(self, place: Any, t: Any) -> Any:
        known = dict(zip("xyz", place, strict=True), t=t)
        plain = [known[variable] for variable, keyword in self._arguments if keyword is None]
        with np.errstate(all="ignore"):
            return self._function(*plain, **{keyword: known[v] for v, keyword in self._arguments if keyword})

    def at(self, coordinates: np.ndarray, t: float) -> np.ndarray:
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
        try:
            components = self.call(coordinates.T.copy(), t)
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

    def on(self, space: Space, t: float, error: type[Exception] = ComputationError) -> Field:
        """The values at the nodes, which must be finite."""

        def checked() -> np.ndarray:
            values = self.at(space.coordinates, t)
            if not np.isfinite(values).all():
                where = space.coordinates[~np.isfinite(values).all(axis=1)][0].tolist()
                when = f", t = {t:g}. {SINC_HINT}" if self.depends_on_time else "."
                raise error(f"{self.name} is not finite at {where}{when}")
            return values

        return space.field(space.ranks.together(checked))

    def sampler(self, space: Space, t: float) -> Callable[[float], Field]:
        """Values at any time from `t` on. A step asks for its two ends again and again, so the last few are kept."""
        recent = {t: self.on(space, t, InputError)}

        def sample(time: float) -> Field:
            time = time if self.depends_on_time else t
            if time not in recent:
                if len(recent) > 2:
                    del recent[next(iter(recent))]
                recent[time] = self.on(space, time)
            return recent[time]

        return sample


def bubble(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cheng and Shen's benchmark state on [−½, ½)²: up at the centre, and down from the radius ½ on."""
    r_squared = x**2 + y**2
    a = np.maximum(1 - 2 * np.sqrt(r_squared), 0) ** 4
    return 2 * x * a / (a**2 + r_squared), 2 * y * a / (a**2 + r_squared), (a**2 - r_squared) / (a**2 + r_squared)
