"""BDF-k predictor-corrector schemes, and the splitting scheme that is their first member."""

from functools import partial

from fe_ll.protocols import Field
from fe_ll.schemes import assembled, weights
from fe_ll.schemes.length import Multiplier, carry_multiplier, correct_length
from fe_ll.schemes.method import (
    Advance,
    Formula,
    Levels,
    Method,
    StepOptions,
    extrapolated,
    first_guess,
    recent_steps,
    right_hand_side,
)


def advance(k: int, setting: StepOptions, levels: Levels, dt: float, t: float) -> Advance:
    """One step of BDF-k, from the past levels to the time t."""
    steps = recent_steps(levels, dt, k)
    # B_0 = 0 leaves equilibria off by O(δt), which an energy law would fight. So BDF1 then carries λⁿmⁿ.
    carried = weights.extrapolation(steps if k == 1 and setting.has_energy_step else steps[:-1])
    formula = Formula(*weights.backward_difference(steps), weights.extrapolation(steps), carried)
    return predict_and_correct(formula, setting, levels, dt, t)


def predict_and_correct(formula: Formula, setting: StepOptions, levels: Levels, dt: float, t: float) -> Advance:
    """(α_k m̃ − A_k)/δt = γΔm̃ + B_k(explicit terms) + B_{k−1}(γλm), then the length corrector."""
    multiplier = carry_multiplier(setting, formula.shift, levels, formula.carried, formula.explicit)
    if setting.equation.form is None:
        increment = _predict(formula, setting, levels, dt, t, multiplier)
    else:
        increment, multiplier = assembled.predict(formula, setting, levels, dt, t, multiplier)
    return correct_length(setting.equation.space, formula.shift, levels[0].m, increment, multiplier)


def _predict(
    formula: Formula, setting: StepOptions, levels: Levels, dt: float, t: float, multiplier: Multiplier
) -> Field:
    """The system of `weak_form.py`, solved for m̃ − mⁿ by the space itself."""
    older = formula.past[1:]
    operator = setting.operator(formula.shift, extrapolated(levels, formula.explicit))
    history = extrapolated(levels, (-sum(older), *older)) if older else []
    right = [*history, *right_hand_side(setting, operator, levels, formula.explicit, t), *multiplier.in_predictor]
    return setting.equation.space.solve(operator, right, first_guess(levels, dt), setting.solve_tolerance)


METHODS = {
    "splitting": Method(1, partial(advance, 1), levels=1, energies=("off",), types=(1, 2)),
    "bdf1": Method(1, partial(advance, 1), levels=1, energies=("field", "uniform", "off")),
    **{
        f"bdf{k}": Method(k, partial(advance, k), levels=k, largest_growth=growth)
        for k, growth in ((2, 2.0), (3, 1.45), (4, 1.2), (5, 1.1), (6, 1.05))
    },
}
