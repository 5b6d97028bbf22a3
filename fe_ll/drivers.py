"""How each kind of stage moves forward, and how its progress is stored."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fe_ll.errors import ComputationError, InputError, warn
from fe_ll.landscape.minimize import Descent, Minimizer, Stalled
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field, State
from fe_ll.schemes.accuracy import Motion
from fe_ll.schemes.method import Level
from fe_ll.schemes.scheme import Scheme
from fe_ll.schemes.stepper import History, Stepper
from fe_ll.schemes.survey import Survey, check_finite, survey
from fe_ll.stages import Evolve, Relax, Stage, Sweep, applied_field

Arrays = dict[str, np.ndarray]
_SAME_TIME = 1e-9  # of an interval: output times that only round-off tells apart
_ROUNDING = 6e-15  # of a time that is written with 15 digits
_UNDISTURBED = 0.02  # of the torque that the last stage ended with
_MOST_CHECKED = 200_000  # output times


class Event(NamedTuple):
    """What one move did."""

    is_step: bool
    is_row: bool
    is_snapshot: bool
    dt: float = 0.0
    xi: float = 0.0
    xi_iterations: int = 0


class Driver(Protocol):
    equation: DiscreteEquation

    @property
    def state(self) -> State: ...

    @property
    def fraction(self) -> float:
        """How far the stage has come; 1 when it is done."""

    def begin(self, m: Field, pace: "Pace | None" = None) -> None: ...

    def pace(self) -> "Pace | None": ...

    def advance(self) -> Event: ...

    def pack(self) -> tuple[dict[str, Any], Arrays]: ...

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None: ...


class Pace(NamedTuple):
    """What a stage hands on to the next. It holds only if the torque shows that nothing has disturbed the state."""

    torque: float  # the root mean square
    floor: float  # the noise in m, which is not worth following
    dt: float | None = None


@dataclass(frozen=True)
class Context:
    """What a stage starts from."""

    equation: DiscreteEquation  # with the stage's own field, if it has just one
    scheme: Scheme
    t0: float
    counts: dict[str, int]
    survey: Survey


def driver_for(stage: Stage, context: Context) -> Driver:
    return EvolveDriver(stage, context) if isinstance(stage, Evolve) else RelaxDriver(stage, context)


def _mean_torque(equation: DiscreteEquation, state: State) -> float:
    return equation.space.norms(equation.space.cross(state.m, state.h))[0]


def pace_at_rest(equation: DiscreteEquation, torque: float) -> Pace:
    """After a relaxation, all the motion is what its last torque leaves."""
    return Pace(torque, torque / equation.field_scale)


def survey_stage(stage: Evolve, equation: DiscreteEquation, t0: float) -> Survey:
    """Also refuses a drive that is not finite at an output time, or at a round one."""
    for interval in filter(None, (stage.duration / 1000, stage.dt, stage.record_every, stage.snapshot_every)):
        count = math.floor(stage.duration / interval + _SAME_TIME)
        for drive in equation.drives:
            if 0 < count <= (_MOST_CHECKED if drive.is_cheap else _MOST_CHECKED // 20):
                check_finite(drive, t0 + np.array([_multiple(k, interval) for k in range(1, count + 1)]))
    return survey(equation.drives, t0, stage.duration, stage.dt)


class EvolveDriver:
    _history: History
    state: State

    def __init__(self, stage: Evolve, context: Context) -> None:
        self._stage, self._t0, self._survey = stage, context.t0, context.survey
        self.equation = context.equation
        self._stepper = Stepper(
            self.equation, context.scheme, stage.rule, context.t0, stage.duration, context.counts, context.survey
        )
        self._intervals = (stage.record_every, stage.snapshot_every, stage.dt)
        self._same_time = _SAME_TIME * min(filter(None, (*self._intervals, stage.duration))) + self._survey.margin

    @property
    def fraction(self) -> float:
        return self._history.elapsed / self._stage.duration

    def begin(self, m: Field, pace: Pace | None = None) -> None:
        self.state = self.equation.evaluate(m, self._t0)
        state = self._enter_piece(0.0, self.state)
        if pace is not None and abs(_mean_torque(self.equation, state) - pace.torque) <= _UNDISTURBED * pace.torque:
            self._history = self._stepper.begin(state, 0.0, pace.floor, pace.dt)
        else:
            self._history = self._stepper.begin(state)

    def pace(self) -> Pace:
        history = self._history
        dt = history.proposal if self._stage.control == "error" else None
        return Pace(_mean_torque(self.equation, self.state), history.motion.floor, dt)

    def _choose_piece(self, elapsed: float) -> None:
        """Hold the drives to the span between two jumps. A jump at the stage's end is never passed."""
        survey, reached = self._survey, min(elapsed + self._same_time, self._stage.duration - 2 * self._same_time)
        self._piece = start, end = survey.piece(bisect_right(survey.jumps, reached))
        self._stepper.use(self.equation.between(self._t0 + start + survey.margin, self._t0 + end - survey.margin))

    def _enter_piece(self, elapsed: float, state: State) -> State:
        self._choose_piece(elapsed)
        return self._stepper.equation.evaluate(state.m, state.t, near=state) if self._survey.jumps else state

    def _settle(self, history: History) -> None:
        """On a jump, the table shows the drive as it is defined there, whichever side the steps took it from."""
        self._history, self.state = history, history.levels[0].state
        if min(abs(history.elapsed - jump) for jump in self._piece) <= 2 * self._same_time:
            self.state = self.equation.evaluate(self.state.m, self.state.t, near=self.state)

    def advance(self) -> Event:
        stage, elapsed, jump = self._stage, self._history.elapsed, self._piece[1]
        upcoming = [_next_multiple(elapsed, each, self._same_time) if each else math.inf for each in self._intervals]
        horizon = min(*upcoming, jump, stage.duration) * (1 + _ROUNDING) + self._same_time
        # Of times that coincide, the row's is the one that the user will look for.
        target = next(time for time in (stage.duration, *upcoming, jump) if time <= horizon)

        step = self._stepper.step(self._history, target)
        history = step.history
        on_record, on_snapshot, on_grid, on_jump = (
            history.elapsed == target and time <= horizon for time in (*upcoming, jump)
        )
        is_last = history.elapsed == stage.duration
        if on_jump and not is_last:  # the past levels say nothing of what follows
            history = self._stepper.begin(self._enter_piece(max(target, jump), history.levels[0].state), target)
        self._settle(history)
        is_row = on_record if stage.record_every else on_grid or not stage.dt
        return Event(True, is_row or is_last, on_snapshot or is_last, step.dt, step.xi, step.xi_iterations)

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        history, arrays = self._history, Arrays()
        for k, level in enumerate(history.levels):
            arrays |= {f"m_{k}": level.m, f"multiplier_{k}": level.multiplier}
            if level.increment is not None:
                arrays[f"increment_{k}"] = level.increment
        keys = ("elapsed", "ledger", "proposal", "last_error", "reach", "motion")
        values = {key: getattr(history, key) for key in keys}
        return {**values, "levels": [[level.state.t, level.dt] for level in history.levels]}, arrays

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        if values["elapsed"] > self._stage.duration:
            raise InputError(f"The checkpoint is {values['elapsed']:g} into the stage, past its new duration.")
        self._choose_piece(values["elapsed"])
        evaluate = self._stepper.equation.evaluate
        levels = tuple(
            Level(evaluate(arrays[f"m_{k}"], t), dt, arrays[f"multiplier_{k}"], arrays.get(f"increment_{k}"))
            for k, (t, dt) in enumerate(values["levels"])
        )
        history = History(**{**values, "levels": levels, "motion": Motion(*values.get("motion", ()))})
        if len(levels) > 1 and levels[-1].state.t < self._t0 + self._piece[0] - 2 * self._same_time:
            # The levels span a jump, as when a stage that ended on one is made longer.
            history = self._stepper.begin(levels[0].state, history.elapsed)
        self._settle(history)


def _multiple(count: int, interval: float) -> float:
    product = count * interval
    written = float(f"{product:.15g}")  # 3 × 0.1 is then 0.3, as the user would write it
    return written if abs(written - product) <= 2 * math.ulp(product) else product


def _next_multiple(elapsed: float, interval: float, same_time: float) -> float:
    return _multiple(math.floor((elapsed * (1 + _ROUNDING) + same_time) / interval) + 1, interval)


class RelaxDriver:
    """Relaxes once, or at each field of a sweep."""

    _descent: Descent

    def __init__(self, stage: Relax | Sweep, context: Context) -> None:
        self._stage, self._context = stage, context
        self._last = stage.steps if isinstance(stage, Sweep) else 0
        self._move_to(0)

    def _move_to(self, index: int) -> None:
        stage, context = self._stage, self._context
        self._index = index
        field = applied_field(stage.field(index) if isinstance(stage, Sweep) else None)
        self.equation = context.equation.with_field(field, context.t0)
        self._minimizer = Minimizer(self.equation, stage.torque, isinstance(stage, Sweep) or stage.saddle == "leave")

    @property
    def state(self) -> State:
        return self._descent.state

    @property
    def fraction(self) -> float:
        return (self._index + self._descent.converged) / (self._last + 1)

    def begin(self, m: Field, pace: Pace | None = None) -> None:
        state = self.equation.evaluate(m, self._context.t0)
        self._descent = Descent(state, state.energy)

    def pace(self) -> Pace | None:
        return pace_at_rest(self.equation, _mean_torque(self.equation, self.state)) if self._descent.converged else None

    def advance(self) -> Event:
        stage = self._stage
        if self._descent.converged:
            self._move_to(self._index + 1)
            self.begin(self.state.m)
        had_left_a_saddle = self._minimizer.saddles_left > 0
        try:
            descent = self._minimizer.iterate(self._descent)
        except Stalled:
            raise self._failure("round-off stops it. Ask for a larger torque") from None
        if descent.iterations > stage.max_iterations:
            raise self._failure(f"max_iterations = {stage.max_iterations} is used up. Raise it and resume")
        self._descent, is_done = descent, descent.converged
        is_snapshot = is_done and self._index == self._last
        if isinstance(stage, Relax):
            if self._minimizer.saddles_left and not had_left_a_saddle:
                warn(
                    "The relaxation came to rest on a saddle of the energy, and has left it for a lower state. "
                    'A wall in a strip is pushed out in this way. To keep such a state, set saddle = "stay".'
                )
            return Event(not is_done, not is_done or descent.iterations == 0, is_snapshot)
        is_due = is_done and stage.snapshot_every is not None and self._index % stage.snapshot_every == 0
        return Event(not is_done, is_done, is_snapshot or is_due)

    def _failure(self, cause: str) -> ComputationError:
        at = f" at B = {self._stage.field(self._index)}" if isinstance(self._stage, Sweep) else ""
        torque = self._minimizer.largest_torque(self.state)
        return ComputationError(
            f"The relaxation did not converge{at}. "
            f"The torque is {torque:.3g} against {self._stage.torque:g}, and {cause}."
        )

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        descent = self._descent
        arrays = {"m_0": descent.state.m}
        for k, (s, y) in enumerate(descent.pairs):
            arrays |= {f"s_{k}": s, f"y_{k}": y}
        values = {key: getattr(descent, key) for key in ("ledger", "iterations", "converged")}
        return {**values, "index": self._index, "pairs": len(descent.pairs)}, arrays

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        self._move_to(values["index"])
        pairs = tuple((arrays[f"s_{k}"], arrays[f"y_{k}"]) for k in range(values["pairs"]))
        state = self.equation.evaluate(arrays["m_0"], self._context.t0)
        self._descent = Descent(state, values["ledger"], pairs, values["iterations"], values["converged"])
