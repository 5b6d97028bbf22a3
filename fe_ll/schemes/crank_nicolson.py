"""The Crank-Nicolson predictor-corrector scheme."""

from fe_ll.protocols import Field
from fe_ll.schemes import assembled
from fe_ll.schemes.length import Multiplier, carry_multiplier, correct_length
from fe_ll.schemes.method import (
    Advance,
    Formula,
    Levels,
    Method,
    StepOptions,
    extrapolated,
    first_guess,
    midpoint_weights,
    right_hand_side,
    scaled,
)


def predict(
    setting: StepOptions, levels: Levels, dt: float, t: float, multiplier: Multiplier
) -> tuple[Field, Multiplier]:
    """m̃ − mⁿ from (m̃ − mⁿ)/δt = γΔ(m̃ + mⁿ)/2 + (explicit terms at the midpoint) + γλⁿmⁿ, and the part of λ in it."""
    midpoint = midpoint_weights(levels, dt)
    if setting.equation.form is not None:
        formula = Formula(shift=1 / dt, past=(1 / dt,), explicit=midpoint, carried=(1.0,), theta=0.5)
        return assembled.predict(formula, setting, levels, dt, t - dt / 2, multiplier)
    operator = setting.operator(2 / dt, extrapolated(levels, midpoint))
    right = scaled(2.0, [*right_hand_side(setting, operator, levels, midpoint, t - dt / 2), *multiplier.in_predictor])
    increment = setting.equation.space.solve(operator, right, first_guess(levels, dt), setting.solve_tolerance)
    return increment, multiplier


def advance(setting: StepOptions, levels: Levels, dt: float, t: float) -> Advance:
    """One step: the predictor, and then the length corrector."""
    multiplier = carry_multiplier(setting, 2 / dt, levels, (1.0,), midpoint_weights(levels, dt))
    increment, multiplier = predict(setting, levels, dt, t, multiplier)
    return correct_length(setting.equation.space, 2 / dt, levels[0].m, increment, multiplier)


METHODS = {"cn": Method(2, advance, levels=2, centre=0.5, energies=("field", "uniform", "off"))}
