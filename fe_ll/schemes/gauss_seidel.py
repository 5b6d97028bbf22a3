"""The stabilised Gauss-Seidel predictor: three scalar solves, each using the components before it."""

from dataclasses import replace
from functools import partial

import numpy as np

from fe_ll.protocols import Operator
from fe_ll.schemes.length import Multiplier, correct_length
from fe_ll.schemes.method import (
    Advance,
    Levels,
    Method,
    StepOptions,
    extrapolated,
    midpoint_weights,
    right_hand_side,
    times_m,
)


def advance(theta: float, setting: StepOptions, levels: Levels, dt: float, t: float) -> Advance:
    """(m̃ − mⁿ)/δt − (S + γ)Δ(θm̃ + (1 − θ)mⁿ) = γλⁿmⁿ − β m†×Δm† − SΔm†, with m† updated as it goes."""
    equation = setting.equation
    space = setting.equation.space
    now = levels[0]
    s = setting.stabilization
    midpoint = midpoint_weights(levels, dt)
    weighted = list(zip(midpoint, levels, strict=False))
    m = space.combine(extrapolated(levels, midpoint))
    h = space.combine([(w, level.state.h) for w, level in weighted])
    laplacian = space.combine([(w, level.state.exchange.field) for w, level in weighted])

    operator = Operator(1 / (theta * dt), s + equation.gamma)
    multiplier = Multiplier(carried=times_m(levels, (1.0,), lambda level: level.multiplier))
    damping = right_hand_side(replace(setting, has_precession=False), operator, levels, midpoint, t - dt / 2)
    right = space.combine([*damping, *multiplier.carried, (s, now.state.exchange.field), (-s, laplacian)])

    increment = np.empty_like(m)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        precession = equation.beta * (m[:, j] * h[:, k] - m[:, k] * h[:, j])
        source = (right[:, i] - precession) / theta
        increment[:, i] = setting.solve_component(operator, source)
        if i < 2:
            m[:, i] = now.m[:, i] + increment[:, i] / 2
            h[:, i] += now.state.exchange.field[:, i] + space.laplacian(increment[:, i]) / 2 - laplacian[:, i]
    return correct_length(space, 2 / dt, now.m, increment, multiplier)


def _method(order: int, theta: float) -> Method:
    return Method(
        order,
        partial(advance, theta),
        levels=order,
        energies=("field", "uniform", "off"),
        precessions=("explicit",),
        centre=0.5,
        stabilized=True,
        takes_own_form=False,
    )


METHODS = {"gauss-seidel": _method(1, 1.0), "gauss-seidel-midpoint": _method(2, 0.5)}
