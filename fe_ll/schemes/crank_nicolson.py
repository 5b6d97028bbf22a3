"""The Crank-Nicolson predictor-corrector scheme."""

from fe_ll.protocols import Field, Sum
from fe_ll.schemes import weights
from fe_ll.schemes.method import (
    Advance,
    Levels,
    Method,
    Setting,
    correct_length,
    extrapolated,
    first_guess,
    recent_steps,
    right_hand_side,
    scaled,
)


def predict(setting: Setting, levels: Levels, dt: float, t: float, carried: Sum) -> Field:
    """m̃ − mⁿ from (m̃ − mⁿ)/δt = γΔ(m̃ + mⁿ)/2 + (explicit terms at the midpoint) + carried."""
    midpoint = weights.extrapolation(recent_steps(levels, dt, 2), 0.5)
    operator = setting.operator(2 / dt, extrapolated(levels, midpoint))
    right = scaled(2.0, [*right_hand_side(setting, operator, levels, midpoint, t - dt / 2), *carried])
    return setting.equation.space.solve(operator, right, first_guess(levels, dt), setting.solve_tolerance)


def advance(setting: Setting, levels: Levels, dt: float, t: float) -> Advance:
    carried = [(1.0, levels[0].multiplier, levels[0].m)]
    increment = predict(setting, levels, dt, t, carried)
    return correct_length(setting.equation.space, 2 / dt, levels[0].m, increment, carried)


METHODS = {"cn": Method(2, advance, levels=2, energies=("field", "uniform", "off"))}
