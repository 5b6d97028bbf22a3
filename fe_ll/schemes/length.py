"""The length corrector: the multiplier λ, found node by node so that |m| = 1.

The predictor has added a guess of γλm, `carried`, and found m̃. The corrector takes the guess out, and solves

    shift·(m̂ − m̃) = γλ m̂ − carried,   |m̂| = 1

for m̂ and λ. With w = shift·m̃ − carried, that is m̂ = w/|w| and γλ = shift − |w|.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Space, State, Sum, Summand, held
from fe_ll.schemes.method import Advance, Levels, StepOptions, normal_coefficient, scaled, times_m

_LARGEST_CARRIED = 0.02  # γλ δt/α_k


class Multiplier(NamedTuple):
    """The multiplier's part in one step."""

    carried: Sum  # B_{k−1}(γλm): the predictor adds it, and the corrector takes it out again
    explicit: Sum = ()  # the predictor adds it for good
    held: np.ndarray | None = None  # the part of γλ that `explicit` stands for

    @property
    def in_predictor(self) -> list[Summand]:
        return [*self.carried, *self.explicit]


def correct_length(space: Space, shift: float, m: Field, increment: Field, multiplier: Multiplier) -> Advance:
    """The corrector for λ. It gives m̂ and γλ from the predictor's m̃ = m + increment."""
    w = [(shift, m), (shift, increment), *scaled(-1.0, multiplier.carried)]
    direction, length = space.normalize(w)
    gamma_lambda = shift - length
    if multiplier.held is not None:
        gamma_lambda = gamma_lambda + multiplier.held
    return Advance(held(space, direction, m), held(space, gamma_lambda), increment)


def carry_multiplier(
    setting: StepOptions, shift: float, levels: Levels, lower: Sequence[float], full: Sequence[float]
) -> Multiplier:
    """γλm, extrapolated with the weights `lower`.

    Type II's λ is zero in the continuum, but beside obtuse or thin cells δt γλ can reach ±1 and more, and the
    corrector would then turn those nodes far out of line. So the excess over a bound is held for the step, and
    joins the explicit |∇m|² with the weights `full`. That keeps the order and the equilibria.
    """
    now = levels[0].multiplier
    bound = _LARGEST_CARRIED * shift
    if setting.type == 1 or not lower or np.abs(now).max(initial=0.0) <= bound:
        return Multiplier(carried=times_m(levels, lower, lambda level: level.multiplier))
    excess = now - now.clip(-bound, bound)
    carried = times_m(levels, lower, lambda level: level.multiplier - excess)
    return Multiplier(carried, explicit=times_m(levels, full, lambda level: excess), held=excess)


def constraint_multiplier(equation: Equation, type: int, state: State) -> np.ndarray:
    """The γλ that keeps m_t tangential in the equation that is discrete in space only."""
    space = equation.space
    multiplier = -equation.at(state.t).gamma * space.dot(state.m, state.h)
    if type == 2:
        multiplier -= normal_coefficient(equation, state)
    force = equation.force(state.t)
    if force is not None:
        multiplier -= space.dot(state.m, force)
    return held(space, multiplier)
