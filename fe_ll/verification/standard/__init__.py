"""`fe-ll verify`: the standard problems at the default settings, as a table."""

import warnings
from collections.abc import Sequence

from fe_ll.base.errors import ComputationError, InputWarning, check_choice
from fe_ll.base.parallel import world
from fe_ll.verification.standard.problems import PROBLEMS, Comparison

_WIDTHS = {"problem": 11, "quantity": 42, "source": 21, "published": 9, "fe_ll": 9, "allowed": 8, "agrees": 6}


def verify(names: Sequence[str]) -> None:
    """Run these standard problems, or all, and print their table. It is an error if a result disagrees."""
    chosen = [check_choice("NAME", name, PROBLEMS) for name in names] or list(PROBLEMS)
    missed = []
    _print_row(list(_WIDTHS))
    _print_row(["-" * width for width in _WIDTHS.values()])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the problems themselves hold coarse cores and sharp walls
        for name in chosen:
            for result in PROBLEMS[name]():
                _print_row([name, *_entries(result)])
                if not result.agrees:
                    missed.append(f"{name}, {result.quantity}")
    if missed:
        raise ComputationError(f"These results differ by more than is allowed: {'; '.join(missed)}.")


def _entries(result: Comparison) -> list[str]:
    numbers = f"{result.published:.5g}", f"{result.measured:.5g}", f"±{result.bound:.2g}"
    return [result.quantity, result.source, *numbers, "yes" if result.agrees else "NO"]


def _print_row(entries: Sequence[str]) -> None:
    if world().is_root:
        print("| " + " | ".join(map(str.ljust, entries, _WIDTHS.values())) + " |", flush=True)
