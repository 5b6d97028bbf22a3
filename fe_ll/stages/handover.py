"""The past levels that one stage in time hands to the next, and the test of whether they still hold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field, Space
from fe_ll.schemes.control import StepRule
from fe_ll.schemes.method import Level
from fe_ll.schemes.stepper import History

_SAME = 1e-11  # of a field's size: one formula may be typed in two ways


class Past(NamedTuple):
    """How a stage in time has ended."""

    history: History
    rule: StepRule
    equation: DiscreteEquation
    force: Field | None  # as it was at the end: the user's function may give another by now


def continued(past: Past, equation: DiscreteEquation, m: Field, t: float) -> History | None:
    """The past's history under this equation, or None if the equation would not have led through its levels."""
    levels = past.history.levels
    if levels[0].m is not m or levels[0].state.t != t or not _has_same_parts(past.equation, equation):
        return None
    kept = _undisturbed(levels[:1], [past.force], equation)
    if not kept:
        return None
    try:
        if not all(_has_same_rates(past.equation, equation, level.state.t) for level in levels):
            return None
        older = _undisturbed(levels[1:], [past.equation.force(level.state.t) for level in levels[1:]], equation)
    except Exception:  # a user's drive need not be defined before its own stage
        return None
    if len(older) < len(levels) - 1:
        return None
    offset = kept[0].state.energy - levels[0].state.energy  # a constant in a density has no field
    return replace(past.history, levels=(*kept, *older), elapsed=0.0, ledger=past.history.ledger + offset)


def _has_same_parts(old: DiscreteEquation, new: DiscreteEquation) -> bool:
    if old.space is not new.space or [term.name for term in old.terms] != [term.name for term in new.terms]:
        return False
    return old.travel.axis == new.travel.axis and (old.temperature is None) == (new.temperature is None)


def _has_same_rates(old: DiscreteEquation, new: DiscreteEquation, t: float) -> bool:
    """Whether the two precess and damp alike at this time."""
    before = old.at(t)
    now = new.at(t)
    is_same = np.array_equal(before.beta, now.beta) and np.array_equal(before.gamma, now.gamma)
    return not new.space.ranks.any(not is_same)


def _undisturbed(levels: Sequence[Level], forces: Sequence[Field | None], equation: DiscreteEquation) -> list[Level]:
    """The levels under this equation, as far back as it gives them the same field and the same force."""
    kept = []
    for level, force in zip(levels, forces, strict=True):
        old = level.state
        new = equation.evaluate(old.m, old.t, near=old)  # the stray field is the same, and is not computed again
        if not _agree(equation.space, old.other_field, new.other_field):
            break
        if not _agree(equation.space, force, equation.force(old.t)):
            break
        kept.append(Level(new, level.dt, level.multiplier, level.increment))
    return kept


def _agree(space: Space, a: Field | None, b: Field | None) -> bool:
    if a is None or b is None:
        return a is b
    difference = space.combine([(1.0, a), (-1.0, b)])
    return space.norms(difference)[1] <= _SAME * space.norms(a)[1]
