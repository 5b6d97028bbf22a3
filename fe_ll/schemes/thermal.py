"""Steps under noise: Crank-Nicolson on a fixed grid of times, with the thermal field held over each step.

The trapezoidal rule gives each linear mode its exact thermal energy at any step, where BDF would cool the stiff ones.
The noise is turned into the tangent plane and m is normalised, which on a sphere is Stratonovich's sense.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from fe_ll.base.errors import ComputationError
from fe_ll.protocols import Equation, Field, Operator, State, held
from fe_ll.schemes.control import StepRule
from fe_ll.schemes.method import Level, extrapolated, midpoint_weights
from fe_ll.schemes.stepper import History, Step
from fe_ll.schemes.survey import Survey

_SOLVE_TOLERANCE = 1e-5  # of a step's own motion, far below its sampling error
_SAME_TIME = 1e-6  # of an interval


class ThermalField(Protocol):
    """The thermal field of the step round a time, as a coefficient and a field. No step spans two `interval`s."""

    interval: float

    def __call__(self, equation: Equation, t: float, dt: float) -> tuple[np.ndarray, Field]: ...


class ThermalStepper:
    """Takes the steps under noise, in place of a `Stepper`. It has no error control and no energy law."""

    def __init__(self, equation: Equation, noise: ThermalField, t0: float, survey: Survey) -> None:
        self.equation = equation
        self.noise = noise
        self._t0 = t0
        self._survey = survey
        self._no_multiplier = np.zeros(len(equation.space.mass))

    def use(self, equation: Equation) -> None:
        self.equation = equation

    def begin(self, state: State, elapsed: float = 0.0, floor: float = 0.0, dt: float | None = None) -> History:
        return History((Level(state, math.inf, self._no_multiplier),), elapsed, state.energy, self.noise.interval)

    def carry_on(self, fresh: History, earlier: History, rule: StepRule) -> History:
        return replace(fresh, levels=earlier.levels)

    def step(self, history: History, target: float) -> Step:
        """Take one step, to the end of the noise's interval or to the elapsed time `target`."""
        space = self.equation.space
        levels = history.levels
        interval = self.noise.interval
        end = (math.floor((self._t0 + history.elapsed) / interval + _SAME_TIME) + 1) * interval - self._t0
        end = min(end, history.elapsed + self._survey.longest_step(history.elapsed, interval))
        elapsed = target if end > target - _SAME_TIME * interval else end
        dt = elapsed - history.elapsed
        now = levels[0].state
        middle = self._t0 + elapsed - dt / 2
        equation = self.equation.at(middle)

        weights = midpoint_weights(levels, dt)
        axis, _ = space.normalize(extrapolated(levels, weights))
        others = [(w, level.state.other_field) for w, level in zip(weights, levels, strict=True)]
        known = [(w, field) for w, field in others if field is not None]
        h = space.combine([(1.0, now.exchange.field), *known, (1.0, *self.noise(equation, middle, dt))])
        torque = space.cross(axis, h)
        right = [(-2.0, equation.beta, torque), (-2.0, equation.gamma, space.cross(axis, torque))]
        increment = space.solve(Operator(2 / dt, equation.gamma, equation.beta, axis), right, (), _SOLVE_TOLERANCE)
        m = held(space, space.normalize([(1.0, now.m), (1.0, increment)])[0], now.m)
        new = equation.evaluate(m, self._t0 + elapsed)
        if not math.isfinite(new.energy):
            raise ComputationError(f"The step to t = {new.t:.6g} failed: the solution is no longer finite.")
        # A sliver between two output times is too short to extrapolate from.
        past = levels[1:] if dt < 1e-3 * interval and len(levels) > 1 else levels[:1]
        span = dt if past[0] is levels[0] else dt + levels[0].dt
        return Step(History((Level(new, span, self._no_multiplier), *past), elapsed, new.energy, interval), dt, 0.0, 0)
