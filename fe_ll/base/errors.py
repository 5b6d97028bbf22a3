"""The errors and warnings that fe_ll raises, and the small checks that raise them."""

import difflib
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

from fe_ll.base.units import name_hint, value_hint

SINC_HINT = "If that is sin(u)/u at u = 0, write sinc(u) in a run file, or numpy.sinc(u / pi) in Python."


class InputError(ValueError):
    """The input is wrong. It is a `ValueError`, and the command line exits with status 2.

    Most come before a stage's first step. One can also come when an adaptive mesh changes, and from `modes` or
    `barrier` if the state that earlier stages have left does not suit them.
    """


class ComputationError(RuntimeError):
    """The computation has failed. It is a `RuntimeError`, and the command line exits with status 3.

    The simulation then holds its last good state.
    """


class InputWarning(UserWarning):
    """The input is usable, but probably not what was meant."""


class Stopped(SystemExit):
    """A signal has ended the run in good order. The exit status is 128 plus its number."""

    def __init__(self, message: str, number: int) -> None:
        super().__init__(128 + number)
        self.message = message
        self.number = number

    def __reduce__(self) -> tuple[Any, ...]:
        return Stopped, (self.message, self.number)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the input an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None


def warn(message: str) -> None:
    """Warn, in the name of the nearest caller outside this package."""
    inside = takewhile(
        lambda entry: entry[0].f_globals.get("__name__", "").startswith("fe_ll."), traceback.walk_stack(sys._getframe())
    )
    warnings.warn(message, InputWarning, stacklevel=1 + len(list(inside)))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that gives the nearest right spelling, or else all of them."""
    known = list(known)
    by_lower_case = {name.lower(): name for name in known}
    if word.lower() not in by_lower_case:
        foreign = name_hint(word, known)
        if foreign:
            return foreign
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.5)
    listing = f"Known: {', '.join(by_lower_case.values()) or 'none'}."
    return f"Did you mean '{by_lower_case[nearest[0]]}'? {listing}" if nearest else listing


def check_keywords(owner: str, given: Iterable[str], known: list[str]) -> None:
    """Refuse a keyword that is not known. Python's own message would not name the keyword that was meant."""
    for key in given:
        if key not in known:
            raise TypeError(f"{owner} has no parameter '{key}'. {suggestion(key, known)}")


def check_seed(seed: Any, below: float = math.inf) -> None:
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < below:
        raise InputError(f"seed must be a whole number from 0 on, not {seed!r}.")


def check_keys(owner: str, given: Iterable[Any], known: Iterable[str]) -> None:
    keys = list(known)
    for key in given:
        if key not in keys:
            raise InputError(f"{owner} has the unknown key '{key}'. {suggestion(str(key), keys)}")


def check_choice(name: str, value: Any, known: Iterable[str]) -> str:
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r} is not known. {suggestion(str(value), choices)}")
    return value


def check_number(name: str, value: Any, *, above: float | None = None, at_least: float | None = None) -> float:
    """A finite real number within the bounds, as a float. Anything else is refused by its name."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.{value_hint(name, value)}")
    # A single-precision 0.01 stands for 0.01, and not for 0.0099999998.
    number = float(str(value)) if getattr(value, "itemsize", 8) < 8 else value
    if abs(number) > 1e300 or not math.isfinite(number):  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {str(value)[:30]}.")
    number = float(number)
    if above is not None and number <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {number:g}.")
    if at_least is not None and number < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {number:g}.")
    return number


def store_number(settings: Any, name: str, **bounds: float) -> None:
    """Check a field of a frozen dataclass, and keep it as a float: NumPy's short types would spread their rounding."""
    object.__setattr__(settings, name, check_number(name, getattr(settings, name), **bounds))


def check_count(name: str, value: Any, at_most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not 1 <= int(value) <= at_most:
        raise InputError(f"{name} must lie between 1 and the limit of {at_most:,}, not {value}.")
    return int(value)


def check_list(name: str, value: Any, length: int | None = None) -> list[Any]:
    if isinstance(value, str | bytes | dict) or not hasattr(value, "__len__"):
        raise InputError(f"{name} must be a list, not {value!r}.{value_hint(name, value)}")
    if length is not None and len(value) != length:
        raise InputError(f"{name} must have {length} entries, not {len(value)}.")
    return list(value)


def check_vector(name: str, value: Any, length: int | None = 3) -> tuple[float, ...]:
    return tuple(check_number(f"each entry of {name}", entry) for entry in check_list(name, value, length))
