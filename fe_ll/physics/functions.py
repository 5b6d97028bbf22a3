"""Vector functions of place and time, as users give them."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fe_ll.errors import ComputationError, InputError, check_vector
from fe_ll.protocols import Field, Space

VectorLike = Sequence[float] | Callable[..., Any]


class VectorFunction:
    """Three numbers, or a callable that returns three components.

    Parameters named x, y, z and t receive those; if any has another name, all but t receive the coordinates in order.
    """

    def __init__(self, name: str, given: VectorLike) -> None:
        self.name, self._names = name, []
        if not callable(given):
            constant = check_vector(name, given)
            self._function: Callable[..., Any] = lambda: constant
        else:
            self._function = given
            self._names = _argument_names(name, given)
        self.depends_on_time = "t" in self._names

    def at(self, coordinates: np.ndarray, t: float) -> np.ndarray:
        known = dict(zip("xyz", coordinates.T.copy(), strict=True), t=t)
        arguments = [known[name] for name in self._names]
        with np.errstate(all="ignore"):
            try:
                components = self._function(*arguments)
            except (TypeError, ValueError):  # written for one point at a time, with `math` or `if`
                if not arguments:
                    raise
                components = np.array([self._function(*one) for one in np.broadcast(*arguments)]).reshape(-1, 3).T
        try:
            x, y, z = (np.broadcast_to(np.asarray(c, dtype=float), len(coordinates)) for c in components)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must return three components, each a number or an array like x.") from None
        return np.stack([x, y, z], axis=1)

    def on(self, space: Space, t: float, error: type[Exception] = ComputationError) -> Field:
        """The values at the nodes, which must be finite."""

        def checked() -> np.ndarray:
            values = self.at(space.coordinates, t)
            if not np.isfinite(values).all():
                where = space.coordinates[~np.isfinite(values).all(axis=1)][0].tolist()
                raise error(
                    f"{self.name} is not finite at {where}" + (f", t = {t:g}." if self.depends_on_time else ".")
                )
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


def _argument_names(name: str, function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return ["x", "y", "z"]
    names = [
        p.name
        for p in parameters
        if p.kind is not p.VAR_KEYWORD and (p.default is p.empty or p.name in ("x", "y", "z"))
    ]
    if set(names) <= set("xyzt"):
        return names
    if len([n for n in names if n != "t"]) > 3:
        raise InputError(f"{name} may take x, y, z and t, but it takes {', '.join(names)}.")
    axes = iter("xyz")
    return ["t" if n == "t" else next(axes) for n in names]


def bubble(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cheng and Shen's benchmark state on [−½, ½)²: up at the centre, and down from the radius ½ on."""
    r_squared = x**2 + y**2
    a = np.maximum(1 - 2 * np.sqrt(r_squared), 0) ** 4
    return 2 * x * a / (a**2 + r_squared), 2 * y * a / (a**2 + r_squared), (a**2 - r_squared) / (a**2 + r_squared)
