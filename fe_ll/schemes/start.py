"""Steps that need no history: the linearly implicit Euler step, extrapolated to any order."""

import math

import numpy as np

from fe_ll.protocols import Field, State, Summand, held
from fe_ll.schemes.length import constraint_multiplier
from fe_ll.schemes.method import StepOptions

# The corrector divides by α_k − δt γλ. On a rough state the exact λ can make that vanish.
_LARGEST_MULTIPLIER = 0.5


def velocity(setting: StepOptions, state: State) -> Field:
    """m_t = −β m×h − γ m×(m×h) + (the tangential part of f)."""
    equation = setting.equation.at(state.t)
    space = setting.equation.space
    m = state.m
    torque = space.cross(m, state.h)
    summands: list[Summand] = [(-1.0, equation.beta, torque), (-1.0, equation.gamma, space.cross(m, torque))]
    force = equation.force(state.t)
    if force is not None:
        summands += [(1.0, force), (-1.0, space.dot(m, force), m)]
    return space.combine(summands)


def exact_multiplier(setting: StepOptions, state: State, dt: float) -> np.ndarray:
    """The equation's own γλ, for a level that no corrector has given one."""
    multiplier = constraint_multiplier(setting.equation, setting.type, state)
    return multiplier.clip(-_LARGEST_MULTIPLIER / dt, _LARGEST_MULTIPLIER / dt)


def extrapolated_euler(setting: StepOptions, state: State, dt: float, order: int) -> tuple[Field, Field]:
    """One step of the given order, and its difference from the step of one order less."""
    space = setting.equation.space
    results = [_euler_steps(setting, state, dt, count) for count in range(1, order + 1)]
    best = _richardson_weights(order)
    lower = (*_richardson_weights(order - 1), 0.0)
    m, _ = space.normalize(list(zip(best, results, strict=True)))
    return held(space, m, state.m), space.combine(
        [(a - b, result) for a, b, result in zip(best, lower, results, strict=True)]
    )


def unseen_drive(setting: StepOptions, state: State, dt: float) -> Field:
    """Simpson's correction for the drive's change over a step, whose end the Euler steps do not see."""
    at_times = (setting.equation.evaluate(state.m, state.t + part * dt, near=state) for part in (0.0, 0.5, 1.0))
    rates = (velocity(setting, held) for held in at_times)
    return setting.equation.space.combine(list(zip((dt / 6, -dt / 3, dt / 6), rates, strict=True)))


def _richardson_weights(order: int) -> list[float]:
    """The weights that cancel the errors of 1, 2, ..., `order` Euler steps up to that order."""
    counts = range(1, order + 1)
    return [math.prod(n / (n - other) for other in counts if other != n) for n in counts]


def _euler_steps(setting: StepOptions, state: State, dt: float, count: int) -> Field:
    """m after `count` linearly implicit Euler steps that together span dt."""
    equation = setting.equation
    space = setting.equation.space
    m = state.m
    for taken in range(count):
        if taken:
            state = equation.evaluate(m, state.t + dt / count)
        operator = setting.at(state.t).operator(count / dt, [(1.0, m)])
        operator = operator._replace(diffusion=operator.diffusion + setting.stabilization)
        increment = setting.solve(operator, [(1.0, velocity(setting, state))])
        m = held(space, space.normalize([(1.0, m), (1.0, increment)])[0], m)
    return m
