"""Signatures: which parameter of a user's function receives x, y, z or t, and which keyword a user meant."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from fe_ll.base.errors import InputError, check_keywords, warn

_Method = TypeVar("_Method", bound=Callable[..., Any])
_TIME_NAMES = ("t", "time")
_ADVICE = "Name its parameters x, y, z and t: each coordinate comes by itself, as an array over the nodes."


class Argument(NamedTuple):
    """One parameter of a user's function, and the variable that it receives."""

    variable: str
    keyword: str | None  # None: passed by position


def arguments_of(name: str, function: Callable[..., Any], is_drive: bool) -> list[Argument]:
    """Which variable each parameter of a user's function receives.

    A drive may well depend on time, so there an unknown name cannot simply be taken for a coordinate.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        raise InputError(f"{name} has no named parameters. Wrap it in a function. {_ADVICE}") from None
    bound = function.keywords if isinstance(function, functools.partial) else {}
    wanted = [
        p
        for p in parameters
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        and p.name not in bound
        and (p.default is p.empty or p.name in ("x", "y", "z", *_TIME_NAMES))
    ]
    variables = _variables(name, [p.name for p in wanted], is_drive)
    has_rest = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    by_position = [p.kind is p.POSITIONAL_ONLY or (has_rest and p.kind is not p.KEYWORD_ONLY) for p in wanted]
    found = [
        Argument(v, None if is_plain else p.name) for v, p, is_plain in zip(variables, wanted, by_position, strict=True)
    ]
    return found + [Argument(axis, None) for axis in "xyz" if has_rest and axis not in variables]


def _variables(name: str, names: list[str], is_drive: bool) -> list[str]:
    """Which of x, y, z and t each of these parameters receives. Names that could be misread are refused."""
    takes = f"{name} takes {', '.join(names)}"
    places = [n for n in names if n not in _TIME_NAMES]
    if len(places) > 3 or len(names) > len(places) + 1:
        raise InputError(f"{name} may take x, y, z and t, but it takes {', '.join(names)}.")
    axes = dict(zip(places, "xyz", strict=False))
    if set(places) <= set("xyz"):
        axes = {n: n for n in places}
    elif any(n.lower() in ("x", "y", "z") and n.lower() != axis for n, axis in axes.items()):
        raise InputError(f"{takes}, whose names and order disagree. {_ADVICE}")
    elif is_drive and places == names and not _is_plainly_a_place(names[-1]):
        if len(names) == 1 or _is_plainly_a_place(names[-2]):
            raise InputError(f"{takes}, and '{names[-1]}' could be a coordinate or the time. {_ADVICE}")
        warn(f"{takes}, which receive {', '.join(axes.values())} and not the time. {_ADVICE}")
    return [axes.get(n, "t") for n in names]


def _is_plainly_a_place(name: str) -> bool:
    """Such as X, x1, yy and _z; and _, which is not used."""
    return set(name.lower()) - set("_0123456789") in (set(), {"x"}, {"y"}, {"z"})


def check_takes_no_point(name: str, call: Callable[[np.ndarray], Any]) -> None:
    """A function of a point turns three numbers into single ones, by picking from them or by summing over them."""
    picked = []

    class Point(np.ndarray):
        """An array that notes whether a function indexes it, as it would a point."""

        def __getitem__(self, index: Any) -> Any:
            picked.append(index)
            return np.asarray(self)[index]

    try:
        first, again, other = (
            np.array([*call(scale * np.array([0.3, -0.5, 0.8]).view(Point))], dtype=float)
            for scale in (1e-9, 1e-9, 1e3)
        )
    except Exception:  # then it is no function of a point, and the real call will tell what is wrong
        return
    if first.shape == (3,) and (picked or ((first == again).all() and (first != other).any())):
        raise InputError(f"{name} seems to treat its argument as a point, as in pos[0]. {_ADVICE}")


def suggests_keys(method: _Method) -> _Method:
    _, *known = inspect.signature(method).parameters

    @functools.wraps(method)
    def checked(*values: Any, **keys: Any) -> Any:
        check_keywords(method.__qualname__, keys, known)
        return method(*values, **keys)

    return cast(_Method, checked)
