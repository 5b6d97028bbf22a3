"""BDF-k predictor-corrector schemes, and the splitting scheme that is their first member."""

from functools import partial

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


def advance(k: int, setting: Setting, levels: Levels, dt: float, t: float) -> Advance:
    """(α_k m̃ − A_k)/δt = γΔm̃ + B_k(explicit terms) + B_{k−1}(γλm), then the length corrector."""
    space, m = setting.equation.space, levels[0].m
    steps = recent_steps(levels, dt, k)
    shift, past = weights.backward_difference(steps)
    b_k = weights.extrapolation(steps)
    # B_0 = 0 leaves equilibria off by O(δt), which an energy law would fight. So BDF1 then carries λⁿmⁿ.
    b_lower = weights.extrapolation(steps if k == 1 and setting.has_energy_step else steps[:-1])
    multiplier = carry_multiplier(setting, shift, levels, b_lower, b_k)

    operator = setting.operator(shift, extrapolated(levels, b_k))
    history = extrapolated(levels, (-sum(past[1:]), *past[1:])) if k > 1 else []
    right = [*history, *right_hand_side(setting, operator, levels, b_k, t), *multiplier.in_predictor]
    increment = space.solve(operator, right, first_guess(levels, dt), setting.solve_tolerance)
    return correct_length(space, shift, m, increment, multiplier)


METHODS = {
    "splitting": Method(1, partial(advance, 1), levels=1, energies=("off",), types=(1, 2)),
    "bdf1": Method(1, partial(advance, 1), levels=1, energies=("field", "uniform", "off")),
    **{
        f"bdf{k}": Method(k, partial(advance, k), levels=k, largest_growth=growth)
        for k, growth in ((2, 2.0), (3, 1.45), (4, 1.2), (5, 1.1), (6, 1.05))
    },
}
