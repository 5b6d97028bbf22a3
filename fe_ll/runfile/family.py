"""A run file with [parameters] and [scan], which stands for a whole family of cases."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fe_ll.base.errors import InputError, check_count, check_number, suggestion, warn, within
from fe_ll.loop.observer import NEEL_COLUMNS
from fe_ll.runfile.document import load, table
from fe_ll.runfile.parameters import Number, Substitution, check_name, number_of

_MOST_STEPS = 10**5
_RANGE = ("from", "to", "steps")


class Family:
    """A run file whose parameters have not yet been put in.

    Attributes:
        scan: The values of each parameter that is scanned.
    """

    def __init__(self, path: Path, assignments: Sequence[str] = ()) -> None:
        """Each of the `assignments` is the text of one `--set`, such as "K=2e5". It takes that name out of the scan."""
        self.path = path
        with within(f"{path}:"):
            self._document = load(path)
            declared = self._table("parameters")
            self.scan = {name: _values_of(name, given) for name, given in self._table("scan").items()}
        fixed = dict(map(_assignment, assignments))
        known = [*declared, *self.scan]
        for name in fixed:
            if name not in known:
                raise InputError(f"--set {name}: {path} has no such name in [parameters]. {suggestion(name, known)}")

        # A name that only the scan has comes first, so that any other may be made from it.
        self._undeclared = [name for name in self.scan if name not in declared]
        self._parameters = {name: self.scan[name][0] for name in self._undeclared} | declared | fixed
        with within(f"{path}:"):
            self._check_are_used([*self.scan, *fixed])
        self.scan = {name: values for name, values in self.scan.items() if name not in fixed}

    def _table(self, name: str) -> dict[str, Any]:
        """Take one of the two tables out of the document."""
        given = self._document.pop(name, {})
        keys = table(f"[{name}]", given, given if isinstance(given, dict) else ())
        with within(f"[{name}]"):
            for key in keys:
                check_name(key)
                if key in NEEL_COLUMNS and _has_sublattice(self._document.get("material")):
                    raise InputError(f"the name '{key}' is taken by a column of the Néel vector. Choose another.")
        return keys

    def _check_are_used(self, names: Sequence[str]) -> None:
        """To change a parameter that nothing uses would give the same result under another name."""
        substitution = Substitution(self._parameters)
        substitution.into(self._document)
        for name in dict.fromkeys(names):
            if name in substitution.used:
                continue
            if name in self._undeclared:
                declared = [each for each in self._parameters if each not in self._undeclared]
                raise InputError(
                    f"[scan] {name} is not in [parameters], and nothing uses it. {suggestion(name, declared)}"
                )
            warn(f'The parameter {name} is changed, but nothing uses it. Write "{name}", in quotes, where it belongs.')

    def describe(self) -> str:
        """The values that the scanned parameters have outside the scan."""
        values = Substitution(self._parameters).values
        return ", ".join(f"{name} = {values[name]:g}" for name in self.scan)

    def document(self, values: Mapping[str, Number] | None = None) -> dict[str, Any]:
        """The tables of the one case in which some parameters have these values, and the others their own."""
        return Substitution(self._parameters | dict(values or {})).into(self._document)


def _has_sublattice(table: Any) -> bool:
    """Whether a material's table has a second sublattice, at any depth."""
    return isinstance(table, dict) and ("sublattice" in table or any(map(_has_sublattice, table.values())))


def _values_of(name: str, given: Any) -> list[Number]:
    """The values of one line of [scan]: a list, or equal steps from one number to another."""
    with within(f"[scan] {name}"):
        if isinstance(given, dict):
            keys = table("as a range", given, _RANGE, _RANGE)
            first, last = (check_number(key, keys[key]) for key in ("from", "to"))
            steps = check_count("steps", keys["steps"], _MOST_STEPS)
            # Each is rounded as a user would write it, so that it names the same folder in a wider range.
            given = [float(f"{(first * (steps - k) + last * k) / steps:.14g}") for k in range(steps + 1)]
        if not isinstance(given, list) or not given:
            raise InputError("needs a list of numbers, or a range such as { from = 0, to = 1, steps = 10 }.")
        return [number_of("has a value that", value) for value in given]


def _assignment(text: str) -> tuple[str, Any]:
    """The name and the value in a `--set`. The value is a number, or an expression."""
    name, equals, value = text.partition("=")
    if not (equals and value.strip()):
        raise InputError(f"--set needs a name and a value, as in --set K=2e5, not {text!r}.")
    try:
        return name.strip(), tomllib.loads(f"value = {' '.join(value.split())}")["value"]
    except (ValueError, RecursionError):
        return name.strip(), value
