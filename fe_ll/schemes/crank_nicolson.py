"""The Crank-Nicolson predictor-corrector scheme."""

from fe_ll.protocols import Field, Sum
from fe_ll.schemes.method import (
    Advance,
    Levels,
    Method,
    Setting,
    carry_multiplier,
    correct_length,
    extrapolated,
    first_guess,
    midpoint_weights,
    right_hand_side,
    scaled,
)


def predict(setting: Setting, levels: Levels, dt: float, t: float, carried: Sum) -> Field:
    """m̃ − mⁿ from (m̃ − mⁿ)/δt = γΔ(m̃ + mⁿ)/2 + (explicit terms at the midpoint) + carried."""
    midpoint = midpoint_weights(levels, dt)
    operator = setting.operator(2 / dt, extrapolated(levels, midpoint))
    right = scaled(2.0, [*right_hand_side(setting, operator, levels, midpoint, t - dt / 2), *carried])
    return setting.equation.space.solve(operator, right, first_guess(levels, dt), setting.solve_tolerance)


def advance(setting: Setting, levels: Levels, dt: float, t: float) -> Advance:
    multiplier = carry_multiplier(setting, 2 / dt, levels, (1.0,), midpoint_weights(levels, dt))
    increment = predict(setting, levels, dt, t, multiplier.in_predictor)
    return correct_length(setting.equation.space, 2 / dt, levels[0].m, increment, multiplier)


METHODS = {"cn": Method(2, advance, levels=2, energies=("field", "uniform", "off"))}
