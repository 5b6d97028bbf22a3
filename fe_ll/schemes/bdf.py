"""BDF-k predictor-corrector schemes, and the splitting scheme that is their first member."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from fe_ll.schemes import weights
from fe_ll.schemes.method import (
    Advance,
    Levels,
    Method,
    Setting,
    carry_multiplier,
    correct_length,
    extrapolated,
    first_guess,
    recent_steps,
    right_hand_side,
)


class Formula(NamedTuple):
    """The weights of one step, newest level first."""

    shift: float  # α_k/δt
    past: Sequence[float]  # A_k/δt
    explicit: Sequence[float]  # B_k
    carried: Sequence[float]  # B_{k−1}


def advance(k: int, setting: Setting, levels: Levels, dt: float, t: float) -> Advance:
    steps = recent_steps(levels, dt, k)
    # B_0 = 0 leaves equilibria off by O(δt), which an energy law would fight. So BDF1 then carries λⁿmⁿ.
    carried = weights.extrapolation(steps if k == 1 and setting.has_energy_step else steps[:-1])
    formula = Formula(*weights.backward_difference(steps), weights.extrapolation(steps), carried)
    return predict_and_correct(formula, setting, levels, dt, t)


def predict_and_correct(formula: Formula, setting: Setting, levels: Levels, dt: float, t: float) -> Advance:
    """(α_k m̃ − A_k)/δt = γΔm̃ + B_k(explicit terms) + B_{k−1}(γλm), then the length corrector."""
    space, m, older = setting.equation.space, levels[0].m, formula.past[1:]
    multiplier = carry_multiplier(setting, formula.shift, levels, formula.carried, formula.explicit)
    operator = setting.operator(formula.shift, extrapolated(levels, formula.explicit))
    history = extrapolated(levels, (-sum(older), *older)) if older else []
    right = [*history, *right_hand_side(setting, operator, levels, formula.explicit, t), *multiplier.in_predictor]
    increment = space.solve(operator, right, first_guess(levels, dt), setting.solve_tolerance)
    return correct_length(space, formula.shift, m, increment, multiplier)


METHODS = {
    "splitting": Method(1, partial(advance, 1), levels=1, energies=("off",), types=(1, 2)),
    "bdf1": Method(1, partial(advance, 1), levels=1, energies=("field", "uniform", "off")),
    **{
        f"bdf{k}": Method(k, partial(advance, k), levels=k, largest_growth=growth)
        for k, growth in ((2, 2.0), (3, 1.45), (4, 1.2), (5, 1.1), (6, 1.05))
    },
}
