"""How each kind of stage moves forward, and how its progress is stored."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fe_ll.errors import ComputationError, InputError
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field, State
from fe_ll.schemes.method import Level
from fe_ll.schemes.minimize import Descent, Minimizer, Stalled
from fe_ll.schemes.scheme import Scheme
from fe_ll.schemes.stepper import History, Stepper
from fe_ll.stages import Evolve, Relax, Stage, Sweep, applied_field

Arrays = dict[str, np.ndarray]
_SAME_TIME = 1e-9  # of an interval: output times that only round-off tells apart
_DRIVEN_STEPS = 500  # the fewest adaptive steps in a field that varies, so that no pulse is stepped over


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

    def begin(self, m: Field) -> None: ...

    def advance(self) -> Event: ...

    def pack(self) -> tuple[dict[str, Any], Arrays]: ...

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None: ...


@dataclass(frozen=True)
class Context:
    """What a stage starts from."""

    equation: DiscreteEquation
    scheme: Scheme
    t0: float
    counts: dict[str, int]


def driver_for(stage: Stage, context: Context) -> Driver:
    return EvolveDriver(stage, context) if isinstance(stage, Evolve) else RelaxDriver(stage, context)


class EvolveDriver:
    _history: History

    def __init__(self, stage: Evolve, context: Context) -> None:
        self._stage, self._t0 = stage, context.t0
        self.equation = context.equation.with_field(applied_field(stage.B), context.t0)
        longest = math.inf if self.equation.is_static else stage.duration / _DRIVEN_STEPS
        self._stepper = Stepper(self.equation, context.scheme, stage.rule, context.t0, longest, context.counts)

    @property
    def state(self) -> State:
        return self._history.levels[0].state

    @property
    def fraction(self) -> float:
        return self._history.elapsed / self._stage.duration

    def begin(self, m: Field) -> None:
        self._history = self._stepper.begin(self.equation.evaluate(m, self._t0), self._stage.duration)

    def advance(self) -> Event:
        stage, elapsed = self._stage, self._history.elapsed
        intervals = (stage.dt, stage.record_every, stage.snapshot_every)
        upcoming = [_next_multiple(elapsed, interval) if interval else math.inf for interval in intervals]
        first = min(*upcoming, stage.duration)
        horizon = first + _SAME_TIME * min(filter(None, (*intervals, stage.duration))) + 4e-16 * first
        # Of times that coincide, the row's is the one that the user will look for.
        target = next(time for time in (stage.duration, *upcoming[1:], upcoming[0]) if time <= horizon)

        step = self._stepper.step(self._history, target)
        self._history = step.history
        on_grid, on_record, on_snapshot = (step.history.elapsed == target and time <= horizon for time in upcoming)
        is_last = step.history.elapsed == stage.duration
        is_row = on_record if stage.record_every else on_grid or not stage.dt
        return Event(True, is_row or is_last, on_snapshot or is_last, step.dt, step.xi, step.xi_iterations)

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        history, arrays = self._history, Arrays()
        for k, level in enumerate(history.levels):
            arrays |= {f"m_{k}": level.m, f"multiplier_{k}": level.multiplier}
            if level.increment is not None:
                arrays[f"increment_{k}"] = level.increment
        values = {key: getattr(history, key) for key in ("elapsed", "ledger", "proposal", "last_error")}
        return {**values, "levels": [[level.state.t, level.dt] for level in history.levels]}, arrays

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        if values["elapsed"] > self._stage.duration:
            raise InputError(f"The checkpoint is {values['elapsed']:g} into the stage, past its new duration.")
        levels = tuple(
            Level(
                self.equation.evaluate(arrays[f"m_{k}"], t), dt, arrays[f"multiplier_{k}"], arrays.get(f"increment_{k}")
            )
            for k, (t, dt) in enumerate(values["levels"])
        )
        self._history = History(**{**values, "levels": levels})


def _next_multiple(elapsed: float, interval: float) -> float:
    count = math.floor(elapsed / interval * (1 + 1e-15) + 2 * _SAME_TIME) + 1
    return float(f"{count * interval:.15g}")  # 3 × 0.1 is then 0.3, as the user would write it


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
        field = applied_field(stage.field(index) if isinstance(stage, Sweep) else stage.B)
        self.equation = context.equation.with_field(field, context.t0)
        self._minimizer = Minimizer(self.equation, stage.torque)

    @property
    def state(self) -> State:
        return self._descent.state

    @property
    def fraction(self) -> float:
        return (self._index + self._descent.converged) / (self._last + 1)

    def begin(self, m: Field) -> None:
        state = self.equation.evaluate(m, self._context.t0)
        self._descent = Descent(state, state.energy)

    def advance(self) -> Event:
        stage = self._stage
        if self._descent.converged:
            self._move_to(self._index + 1)
            self.begin(self.state.m)
        try:
            descent = self._minimizer.iterate(self._descent)
        except Stalled:
            raise self._failure("round-off stops it. Ask for a larger torque") from None
        if descent.iterations > stage.max_iterations:
            raise self._failure(f"max_iterations = {stage.max_iterations} is used up. Raise it and resume")
        self._descent, is_done = descent, descent.converged
        is_snapshot = is_done and self._index == self._last
        if isinstance(stage, Relax):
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
