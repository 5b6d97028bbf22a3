"""One accepted step: predict, correct the length, correct the energy, and retry smaller on failure."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe_ll.errors import ComputationError, InputError, warn
from fe_ll.protocols import Equation, State, StepTooLarge
from fe_ll.schemes import control, energy, start
from fe_ll.schemes.control import StepRule
from fe_ll.schemes.method import GUESS_LEVELS, Level
from fe_ll.schemes.scheme import METHODS, Scheme, setting_for

_MOST_RETRIES = 60
_RETRIES_BEFORE_RESTART = 3
_SMALLEST_FRACTION = 1e-15  # of the time elapsed in the stage: below it, time stands still
_GROWTH_AFTER_REDO = 1.3
_SLIVER = 0.3  # a step this much shorter than its neighbours would spoil the weights


@dataclass(frozen=True, eq=False)
class History:
    """All that the next step depends on. To reject a step is to keep the old value."""

    levels: tuple[Level, ...]  # newest first
    elapsed: float
    ledger: float
    proposal: float
    last_error: float = 0.5


class Step(NamedTuple):
    history: History
    dt: float
    xi: float
    xi_iterations: int


class _Attempt(NamedTuple):
    level: Level
    corrected: energy.Corrected
    error: float  # as a fraction of the tolerance


class _Inaccurate(Exception):
    def __init__(self, factor: float) -> None:
        self.factor = factor


def check_rule(scheme: Scheme, rule: StepRule) -> None:
    if rule.control == "xi" and scheme.energy == "off":
        raise InputError("control = 'xi' steers by the energy multiplier ξ, which energy = 'off' does not compute.")


class Stepper:
    def __init__(
        self, equation: Equation, scheme: Scheme, rule: StepRule, t0: float, longest: float, counts: dict[str, int]
    ) -> None:
        self.equation, self.scheme, self.rule, self.t0, self.counts = equation, scheme, rule, t0, counts
        self.method = METHODS[scheme.name]
        self.setting = setting_for(scheme, equation)
        self.shortest = rule.dt_min or 0.0
        self.longest = rule.dt or rule.dt_max or max(longest, self.shortest)
        self.needed = self.method.order + 1 if rule.control == "error" else self.method.levels
        self.has_warned = False

    def begin(self, state: State, duration: float) -> History:
        dt = self.longest
        if self.rule.tolerance is not None:
            speed = self.equation.space.norms(start.velocity(self.setting, state))[1]
            by_speed = math.sqrt(self.rule.tolerance) / speed if speed else math.inf
            dt = max(self.shortest, min(dt, duration, by_speed))
        return History((self._first_level(state, dt),), 0.0, state.energy, dt)

    def _first_level(self, state: State, dt: float) -> Level:
        return Level(state, math.inf, start.exact_multiplier(self.setting, state, dt))

    def step(self, history: History, target: float) -> Step:
        """Take one step toward the elapsed time `target`, in equal parts so that the last lands on it."""
        proposal, levels = history.proposal, history.levels
        remaining = target - history.elapsed
        cause = "the error estimate stays above the tolerance"
        for retry in range(_MOST_RETRIES):
            parts = math.ceil(remaining / proposal - 1e-6) or 1
            dt = proposal if abs(remaining / parts - proposal) <= 4e-16 * target else remaining / parts
            if dt < _SMALLEST_FRACTION * history.elapsed:
                break
            if retry >= _RETRIES_BEFORE_RESTART or dt > 2.01 * self.method.largest_growth * levels[0].dt:
                levels = (self._first_level(levels[0].state, dt),)
            elapsed = target if parts == 1 else history.elapsed + dt
            try:
                attempt = self._attempt(levels, history.ledger, dt, self.t0 + elapsed, proposal > self.shortest)
            except _Inaccurate as inaccurate:
                self.counts["rejected_steps"] += 1
                proposal = max(self.shortest, dt * control.on_ladder(min(inaccurate.factor, 0.9)))
            except StepTooLarge as failure:
                if self.scheme.energy != "field" and (self.rule.dt or proposal <= self.shortest):
                    raise ComputationError(f"The step to t = {self.t0 + elapsed:.6g} failed: {failure}.") from None
                self.counts["redone_steps"] += 1
                proposal, cause = dt / 2, str(failure)
            else:
                return self._accept(history, levels, attempt, elapsed, proposal, was_retried=retry > 0)
        raise ComputationError(f"No step from t = {levels[0].state.t:.6g} succeeds, down to dt = {dt:.3g}: {cause}.")

    def _attempt(self, levels: tuple[Level, ...], ledger: float, dt: float, t: float, may_reject: bool) -> _Attempt:
        equation, space, order = self.equation, self.equation.space, self.method.order
        old, error = levels[0].state, 0.0
        if len(levels) < self.needed:
            m, difference = start.extrapolated_euler(self.setting, old, dt, max(order, 2))
            multiplier = increment = None
            if self.rule.control == "error":
                error = control.error_size(space, difference)
        else:
            m, multiplier, increment = self.method.advance(self.setting, levels, dt, t)
            if self.rule.control == "error":
                error = control.local_error(equation, m, levels, dt, order)
        error /= self.rule.tolerance or 1.0
        if error > 1 and may_reject:
            raise _Inaccurate(control.retry_factor(error, order))

        new = equation.evaluate(m, t)
        if not math.isfinite(new.energy):
            raise StepTooLarge("the solution is no longer finite. Use smaller steps, or the default scheme")
        corrected = self._correct_energy(old, new, ledger, dt)
        if self.rule.control == "xi":
            xi = (
                corrected.xi if self.scheme.energy == "uniform" else energy.torque_shift(equation, old, new, ledger, dt)
            )
            error = abs(xi) / (self.rule.tolerance or 1.0)
            if error > 1 and may_reject:
                raise _Inaccurate(control.xi_factor(error))
        if multiplier is None:
            multiplier = start.exact_multiplier(self.setting, corrected.state, dt)
        return _Attempt(Level(corrected.state, dt, multiplier, increment), corrected, error)

    def _correct_energy(self, old: State, new: State, ledger: float, dt: float) -> energy.Corrected:
        if self.scheme.energy == "field":
            return energy.along_field(self.equation, old, new, ledger, dt)
        if self.scheme.energy == "uniform":
            return energy.uniform(self.equation, old, new, ledger, dt, at_midpoint=self.scheme.name != "bdf1")
        if self.equation.is_static and new.energy - ledger > 0.1 * old.magnitude + 1e-9 * abs(ledger) > 0:
            self._warn_once(f"The energy has risen at t = {new.t:.6g}: with energy = 'off' these steps are unstable.")
        return energy.Corrected(new, min(ledger, new.energy))

    def _accept(
        self,
        history: History,
        levels: tuple[Level, ...],
        attempt: _Attempt,
        elapsed: float,
        proposal: float,
        was_retried: bool,
    ) -> Step:
        level, corrected, error = attempt
        dt = level.dt
        self.counts["xi_iterations"] += corrected.iterations
        self.counts["shifted_steps"] += corrected.xi != 0
        if error > 1:
            self.counts["steps_over_tolerance"] += 1
            self._warn_once(f"At t = {level.state.t:.6g} the tolerance needs steps below dt_min, so it is not met.")

        if dt < _SLIVER * min(proposal, levels[0].dt) and len(levels) > 1:
            # Two output times lay close together: this level takes the place of the one before.
            level = Level(level.state, dt + levels[0].dt, levels[0].multiplier, None)
            levels, error = levels[1:], history.last_error
        else:
            base = proposal if self.rule.dt else max(dt, proposal / 2)
            proposal = self._next_proposal(base, error, history.last_error, was_retried)
        kept = (level, *levels[: max(self.needed, GUESS_LEVELS) - 1])
        return Step(History(kept, elapsed, corrected.ledger, proposal, error), dt, corrected.xi, corrected.iterations)

    def _next_proposal(self, dt: float, error: float, last_error: float, was_retried: bool) -> float:
        if self.rule.dt:
            return dt if was_retried else min(self.longest, _GROWTH_AFTER_REDO * dt)
        xi_control = self.rule.control == "xi"
        factor = control.xi_factor(error) if xi_control else control.smooth_factor(error, last_error, self.method.order)
        factor = control.on_ladder(float(np.clip(factor, 0.2, 1.0 if was_retried else self.method.largest_growth)))
        return min(self.longest, max(min(self.shortest, 2 * dt), dt * factor))

    def _warn_once(self, message: str) -> None:
        if not self.has_warned:
            self.has_warned = True
            warn(message)
