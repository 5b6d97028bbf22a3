"""One accepted step: predict, correct the length, correct the energy, and retry smaller on failure."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from fe_ll.base.errors import ComputationError, InputError, warn
from fe_ll.protocols import Equation, State, StepTooLarge
from fe_ll.schemes import accuracy, control, energy, start
from fe_ll.schemes.accuracy import Accuracy, Motion
from fe_ll.schemes.control import StepRule
from fe_ll.schemes.method import GUESS_LEVELS, Level
from fe_ll.schemes.scheme import METHODS, Scheme, setting_for
from fe_ll.schemes.survey import Survey

_MOST_RETRIES = 60  # enough halvings to bring any step down to round-off
_RETRIES_BEFORE_RESTART = 3  # after so many, the past levels lie too far apart for the short step
_SMALLEST_FRACTION = 1e-15  # of the time elapsed in the stage: below it, time stands still
_GROWTH_AFTER_REDO = 1.3  # slow enough that the step does not fail again at once
_SLIVER = 0.3  # a step this much shorter than its neighbours would spoil the weights


@dataclass(frozen=True, eq=False)
class History:
    """All that the next step depends on. To reject a step is to keep the old value."""

    levels: tuple[Level, ...]  # newest first
    elapsed: float
    ledger: float
    proposal: float
    last_error: float = 0.5
    reach: int = 2
    motion: Motion = Motion()


class Step(NamedTuple):
    """An accepted step: the new history, and what the table shows of it."""

    history: History
    dt: float
    xi: float
    xi_iterations: int
    is_start: bool = False  # the starter took it, for want of past levels


class _Attempt(NamedTuple):
    """A step that has been computed, before it is accepted."""

    level: Level
    corrected: energy.Corrected
    error: float  # as a fraction of what is allowed
    motion: Motion
    is_start: bool


class _Inaccurate(Exception):
    """The step has missed the tolerance, and should be shortened by this factor."""

    def __init__(self, factor: float) -> None:
        self.factor = factor


def check_rule(scheme: Scheme, rule: StepRule) -> None:
    if rule.control == "xi" and scheme.energy == "off":
        raise InputError("control = 'xi' steers by the energy multiplier ξ, which energy = 'off' does not compute.")


class Stepper:
    """Takes the steps of one stage: it chooses each size, runs the predictor and both correctors, and retries."""

    def __init__(
        self,
        equation: Equation,
        scheme: Scheme,
        rule: StepRule,
        t0: float,
        duration: float,
        counts: dict[str, int],
        survey: Survey = Survey(),  # noqa: B008
    ) -> None:
        self.scheme = scheme
        self.rule = rule
        self.t0 = t0
        self.counts = counts
        self.survey = survey
        self.method = METHODS[scheme.name]
        self.setting = setting_for(scheme, equation)
        self.shortest = rule.dt_min or 0.0
        self.longest = rule.dt or rule.dt_max or duration
        self.needed = self.method.levels
        self.start_order = max(self.method.order, 2)
        self.accuracy: Accuracy | None = None
        if rule.control == "error":  # one more order gives the estimate
            self.needed = self.start_order = self.method.order + 1
            # A scheme that carries no multiplier moves a state at rest, so its motion is no measure.
            keeps_rest = "field" in self.method.energies and (self.method.order > 1 or scheme.energy != "off")
            self.accuracy = Accuracy(equation, rule.tolerance or 1.0, self.method.order, duration, keeps_rest)
            solve_tolerance = min(self.setting.solve_tolerance, max(self.accuracy.fraction / 100, 1e-12))
            self.setting = replace(self.setting, solve_tolerance=solve_tolerance)
        self._warned_of: set[str] = set()

    @property
    def equation(self) -> Equation:
        return self.setting.equation

    def use(self, equation: Equation) -> None:
        """Go on with the same equation, on another side of a jump."""
        self.setting = replace(self.setting, equation=equation)

    def begin(self, state: State, elapsed: float = 0.0, floor: float = 0.0, dt: float | None = None) -> History:
        """Start with no history. `floor` and `dt` are those of an earlier stage, if this one only carries it on."""
        if self.accuracy is not None:
            dt = dt or self.accuracy.first_step(start.velocity(self.setting, state), floor)
        elif self.rule.tolerance is not None:
            speed = self.equation.space.norms(start.velocity(self.setting, state))[1]
            dt = math.sqrt(self.rule.tolerance) / speed if speed else math.inf
        dt = self.rule.dt or max(self.shortest, min(self.longest, dt or math.inf))
        return History((self._first_level(state, dt),), elapsed, state.energy, dt, motion=Motion(0.0, floor))

    def carry_on(self, fresh: History, earlier: History, rule: StepRule) -> History:
        """Go on from the levels of an earlier stage, which chose its steps by `rule`. `fresh` is from `begin`."""
        if rule != self.rule:
            return replace(fresh, levels=earlier.levels, ledger=earlier.ledger)
        return replace(earlier, proposal=min(self.longest, earlier.proposal))

    def _first_level(self, state: State, dt: float) -> Level:
        return Level(state, math.inf, start.exact_multiplier(self.setting, state, dt))

    def step(self, history: History, target: float) -> Step:
        """Take one step toward the elapsed time `target`, in equal parts so that the last lands on it."""
        proposal = history.proposal
        levels = history.levels
        if not self.rule.dt and len(self.survey.centres):
            target = self.survey.next_stop(history.elapsed, proposal, target)
        remaining = target - history.elapsed
        rounding = 1e-15 * target
        cause = "the error estimate stays above the tolerance"
        for retry in range(_MOST_RETRIES):
            parts = math.ceil((remaining - rounding) / proposal - 1e-6) or 1
            dt = proposal if abs(remaining / parts - proposal) <= rounding else remaining / parts
            if dt < _SMALLEST_FRACTION * history.elapsed:
                break
            if retry >= _RETRIES_BEFORE_RESTART or dt > 2.01 * self.method.largest_growth * levels[0].dt:
                levels = (self._first_level(levels[0].state, dt),)
            elapsed = target if parts == 1 else history.elapsed + dt
            try:
                attempt = self._attempt(history, levels, dt, elapsed, proposal > self.shortest)
            except _Inaccurate as inaccurate:
                self.counts["rejected_steps"] += 1
                proposal = max(self.shortest, dt * control.on_ladder(min(inaccurate.factor, 0.9)))
            except StepTooLarge as failure:
                self._check_may_redo(failure, proposal, self.t0 + elapsed)
                self.counts["redone_steps"] += 1
                proposal = dt / 2
                cause = str(failure)
            else:
                return self._accept(history, levels, attempt, elapsed, proposal, was_retried=retry > 0)
        raise ComputationError(f"No step from t = {levels[0].state.t:.6g} succeeds, down to dt = {dt:.3g}: {cause}.")

    def _check_may_redo(self, failure: StepTooLarge, proposal: float, t: float) -> None:
        """A step that has failed is redone at half its size, where the scheme and the user allow that."""
        failed = f"The step to t = {t:.6g} failed: {failure}."
        if self.scheme.energy != "field" and (self.rule.dt or proposal <= self.shortest):
            raise ComputationError(failed) from None
        if self.rule.split is False:
            raise ComputationError(f"{failed} Use a smaller dt, or leave out split.") from None
        if self.rule.dt:
            # It names no time, so that Python shows it once for a whole loop of stages.
            self._warn_once(
                "split",
                f"dt = {self.rule.dt:g} cannot be kept: {failure}. Such steps are split, and counted in redone_steps. "
                "Use a smaller dt, or forbid this with split = false.",
            )

    def _attempt(
        self, history: History, levels: tuple[Level, ...], dt: float, elapsed: float, may_reject: bool
    ) -> _Attempt:
        """Compute one step of this size: the predictor and λ, the error estimate, and then ξ.

        It raises `_Inaccurate` if the step is to be rejected, and `StepTooLarge` if it has failed.
        """
        equation = self.equation
        space = self.equation.space
        order = self.method.order
        old = levels[0].state
        ledger = history.ledger
        t = self.t0 + elapsed
        is_start = len(levels) < self.needed
        reach = history.reach if self.method.reaches else order
        if is_start:
            m, difference = start.extrapolated_euler(self.setting, old, dt, self.start_order)
            multiplier = increment = None
        else:
            if reach != self.setting.reach:
                self.setting = replace(self.setting, reach=reach)
            setting = self.setting.at(t - (1 - self.method.centre) * dt)
            m, multiplier, increment = self.method.advance(setting, levels, dt, t)
        new = equation.evaluate(m, t)
        if not math.isfinite(new.energy):
            raise StepTooLarge("the solution is no longer finite. Use smaller steps, or the default scheme")

        estimate = None
        error = 0.0
        motion = history.motion
        if self.accuracy is not None:
            if not is_start:
                estimate = accuracy.local_error(equation, new, levels, dt, order, reach)
            else:
                is_steady = equation.is_static and not len(self.survey.changes)
                unseen = [] if is_steady else [start.unseen_drive(self.setting, old, dt)]
                estimate = math.hypot(*(accuracy.size(space, part) for part in (difference, *unseen)))
            moved = accuracy.miss(space, m, levels, dt, 1)
            motion = self.accuracy.after(motion, moved, self.survey.is_quiet(history.elapsed, elapsed))
            error = self.accuracy.share(estimate, motion, dt, is_start)
            if error > 1 and may_reject:
                raise _Inaccurate(control.retry_factor(error, order))

        corrected = self._correct_energy(old, new, ledger, dt, estimate)
        if self.rule.control == "xi":
            xi = corrected.xi
            if self.scheme.energy != "uniform":
                xi = energy.torque_shift(equation, old, new, ledger, dt)
            error = abs(xi) / (self.rule.tolerance or 1.0)
            if error > 1 and may_reject:
                raise _Inaccurate(control.xi_factor(error))
        if multiplier is None:
            multiplier = start.exact_multiplier(self.setting, corrected.state, dt)
        return _Attempt(Level(corrected.state, dt, multiplier, increment), corrected, error, motion, is_start)

    def _correct_energy(
        self, old: State, new: State, ledger: float, dt: float, error: float | None
    ) -> energy.Corrected:
        """The corrector for ξ that the scheme asks for. With none, a rise of the energy gets a warning."""
        if self.scheme.energy == "field":
            return energy.along_field(self.equation, old, new, ledger, dt, error)
        if self.scheme.energy == "uniform":
            return energy.uniform(self.equation, old, new, ledger, dt, at_midpoint=self.scheme.name != "bdf1")
        granted = ledger + energy.largest_work(self.equation, old, new, dt)
        if new.energy - granted > 0.1 * old.magnitude + 1e-9 * abs(ledger) > 0:
            self._warn_once(
                "rise", f"The energy has risen at t = {new.t:.6g}: with energy = 'off' these steps are unstable."
            )
        return energy.Corrected(new, min(granted, new.energy))

    def _accept(
        self,
        history: History,
        levels: tuple[Level, ...],
        attempt: _Attempt,
        elapsed: float,
        proposal: float,
        was_retried: bool,
    ) -> Step:
        """Add an attempt to the history, count it, and propose the next step's size."""
        level, corrected, error, motion, is_start = attempt
        dt = level.dt
        reach = self._next_reach(level, levels)
        self.counts["starter_steps"] += is_start
        self.counts["xi_iterations"] += corrected.iterations
        self.counts["shifted_steps"] += corrected.xi != 0
        if error > 1:
            self.counts["steps_over_tolerance"] += 1
            self._warn_once(
                "dt_min", f"At t = {level.state.t:.6g} the tolerance needs steps below dt_min, so it is not met."
            )

        if dt < _SLIVER * min(proposal, levels[0].dt) and levels[0].increment is not None:
            # Two output times lay close together: this level takes the place of the one before. It has no increment,
            # so a second short step is a level of its own, and a stage of short steps is not merged into one.
            level = Level(level.state, dt + levels[0].dt, levels[0].multiplier, None)
            levels = levels[1:]
            error = history.last_error
            reach = history.reach
        elif self.accuracy is not None:
            # A step that was cut to land on an output time is judged as if it had had its proposed size. Else the
            # controller, which moves only part of the way, would never reach the next smaller number of steps.
            stretch = min(max(proposal / dt, 1.0), 2.0)
            error = error * stretch ** (self.method.order + 1)
            largest = self.method.largest_growth * max(dt, proposal / 2)
            proposal = min(largest, self._next_proposal(dt * stretch, error, history.last_error, was_retried))
        else:
            base = proposal if self.rule.dt else max(dt, proposal / 2)
            proposal = self._next_proposal(base, error, history.last_error, was_retried)
        kept = (level, *levels[: max(self.needed, GUESS_LEVELS) - 1])
        history = History(kept, elapsed, corrected.ledger, proposal, error, min(reach, len(kept)), motion)
        return Step(history, dt, corrected.xi, corrected.iterations, is_start)

    def _next_reach(self, level: Level, levels: tuple[Level, ...]) -> int:
        """The number of levels to extrapolate through: as many as would have foretold this step best."""
        if self.accuracy is None or not self.method.reaches or self.scheme.precession == "explicit":
            return 2
        if len(levels) < self.needed:
            return self.needed
        choices = [reach for reach in self.method.reaches if reach <= len(levels)]
        return min(choices, key=lambda reach: accuracy.miss(self.equation.space, level.m, levels, level.dt, reach))

    def _next_proposal(self, dt: float, error: float, last_error: float, was_retried: bool) -> float:
        """The size to try next. A fixed step that was split grows back to dt."""
        if self.rule.dt:
            return dt if was_retried else min(self.longest, _GROWTH_AFTER_REDO * dt)
        xi_control = self.rule.control == "xi"
        factor = control.xi_factor(error) if xi_control else control.smooth_factor(error, last_error, self.method.order)
        factor = control.on_ladder(min(max(factor, 0.2), 1.0 if was_retried else self.method.largest_growth))
        return min(self.longest, max(min(self.shortest, 2 * dt), dt * factor))

    def _warn_once(self, subject: str, message: str) -> None:
        if subject not in self._warned_of:
            self._warned_of.add(subject)
            warn(message)
