"""The table [parameters]: names for numbers, which are put into the rest of a run file before that is read."""

import math
import re
from collections.abc import Mapping
from typing import Any

from fe_ll.base.errors import InputError, check_number, within
from fe_ll.base.inputs import expressions
from fe_ll.loop.observer import may_be_a_column

Number = int | float
# A number is matched too, so that the e of 1e5 is not taken for a name.
_WORDS = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\W\d]\w*")
_CONDITION = re.compile(r"[<>=≤≥]")
# Keys whose text is a name, a choice or a path. A region or a file may well be called what a parameter is.
_TEXT_KEYS = (
    *("file", "array", "region_key", "region", "regions", "name", "metal", "pinned", "periodic", "method", "demag"),
    *("kind", "preset", "axes", "energy", "precession", "predictor", "control", "follow", "saddle"),
    *("fields", "columns", "outside"),
)
_NAME_OR_CONDITION_KEYS = ("source", "drain")


def check_name(name: str) -> None:
    """Refuse a parameter's name that an expression could not hold, or would take for something else."""
    if not (name.isidentifier() and _WORDS.fullmatch(name)):
        raise InputError(f"'{name}' cannot be a name. Use letters, digits and underscores, with a letter first.")
    if expressions.is_reserved(name):
        raise InputError(f"the name '{name}' is taken, as expressions use it already. Choose another.")
    if may_be_a_column(name):
        raise InputError(f"the name '{name}' is taken, as the table has such a column. Choose another.")


def whole_if_it_is(value: float) -> Number:
    """A number that is whole but for round-off, as an integer. It can then be a count or a seed."""
    nearest = round(value)
    return nearest if abs(value) < 2**53 and abs(value - nearest) <= 4 * math.ulp(nearest) else value


def number_of(name: str, given: Any) -> Number:
    """A parameter's value. An integer stays exact, as a seed may have more digits than a float holds."""
    value = check_number(name, given)
    return given if isinstance(given, int) else whole_if_it_is(value)


class Substitution:
    """Puts the values of parameters into a document, and notes which of them it has met."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        """Each parameter is a number, or an expression in those before it."""
        self.values: dict[str, Number] = {}
        self.used: set[str] = set()
        with within("[parameters]"):
            for name, value in given.items():
                self.values[name] = number_of(name, self._worked_out(name, value) if isinstance(value, str) else value)

    def _worked_out(self, name: str, text: str) -> Number:
        expression = expressions.parse(name, text, list(self.values))
        self.used |= expression.variables
        return self.values.get(text.strip(), float(expression(self.values)))

    def into(self, given: Any, key: str = "") -> Any:
        """The value of a key, or a whole table, with the parameters put in."""
        if isinstance(given, dict):
            # The keys of `regions` are the user's own names, and say nothing of their values.
            return {name: self.into(value, "source" if key == "regions" else name) for name, value in given.items()}
        if isinstance(given, list):
            return [self.into(entry, key) for entry in given]
        if not isinstance(given, str) or key in _TEXT_KEYS:
            return given
        if key in _NAME_OR_CONDITION_KEYS and not _CONDITION.search(given):
            return given
        return self._into_text(given)

    def _into_text(self, text: str) -> str | Number:
        """An expression with numbers for its parameters. If nothing else varies in it, it becomes a number."""
        names = self.values.keys() & set(_WORDS.findall(text))
        if not names:
            return text
        self.used |= names
        if text.strip() in names:
            return self.values[text.strip()]
        filled = _WORDS.sub(lambda word: f"({self.values[word[0]]!r})" if word[0] in names else word[0], text)
        try:
            constant = expressions.Expression(filled, ())
        except InputError:  # it has variables, or a fault that its key will name
            return filled
        return filled if constant.is_condition else whole_if_it_is(float(constant({})))
