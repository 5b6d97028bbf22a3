"""Relax at a row of fields: one branch of a hysteresis loop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_count, store_number, warn
from fe_ll.base.inputs import expressions
from fe_ll.landscape import eigen
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Model
from fe_ll.physics.observables.hysteresis import Branch, branch_of
from fe_ll.protocols import Field, State, Table
from fe_ll.results.findings import Findings
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.modes import MAX_MODES, Modes, undamped_if_unset
from fe_ll.stages.relax import Relax, Relaxation
from fe_ll.stages.resonance import ModeTracker, Resonance
from fe_ll.stages.stage import Arrays, Context, Event, Found, Pace, Stage, check_needs_no_field

MAX_FIELDS = 10**6
_JUMP = 0.5  # the change of m at any one node from field to field
_SHARPER_JUMP = 64  # times more closely, for an estimate of the error


@dataclass(frozen=True)
class Sweep(Stage):
    """The stage that relaxes at a row of fields. Its keys are those of `Simulation.sweep`."""

    kind = "sweep"
    free = Relax.free
    report_key = "sweeps"
    table_names = ("modes",)
    result_class = Resonance
    adapts = Relax.adapts

    B_from: Sequence[float]
    B_to: Sequence[float]
    steps: int
    torque: float = Relax.torque
    max_iterations: int = Relax.max_iterations
    snapshot_every: int | None = None
    refine: float | None = None
    modes: int | None = None

    def __post_init__(self) -> None:
        for key in ("B_from", "B_to"):
            field = expressions.vector(key, getattr(self, key))
            if callable(field):
                raise InputError("B_from and B_to must be uniform and constant, without x, y, z or t.")
            object.__setattr__(self, key, field)
        if self.B_from == self.B_to:
            raise InputError("B_from and B_to are the same, so there is nothing to sweep.")
        check_count("steps", self.steps, MAX_FIELDS)
        store_number(self, "torque", above=0)
        self.relaxation(0)
        if self.snapshot_every is not None:
            check_count("snapshot_every", self.snapshot_every, MAX_FIELDS)
        if self.modes is not None:
            object.__setattr__(self, "modes", check_count("modes", self.modes, MAX_MODES))
        if self.refine is not None:
            store_number(self, "refine", at_least=1e-9 * self.step)
            if self.refine >= self.step:
                warn(f"refine = {self.refine:g} does nothing, as a step is {self.step:.3g} T. It is in tesla too.")

    @property
    def step(self) -> float:
        return math.dist(self.B_from, self.B_to) / self.steps

    def relaxation(self, index: float) -> Relax:
        """The relaxation at the field so many steps from the first."""
        pairs = zip(self.B_from, self.B_to, strict=True)
        field = [a if a == b else (a * (self.steps - index) + b * index) / self.steps for a, b in pairs]
        return Relax(self.torque, field, self.max_iterations)

    @property
    def keeps_snapshots(self) -> bool:
        return self.snapshot_every is not None

    def model_for(self, model: Model) -> Model:
        model = super().model_for(model)
        return undamped_if_unset(model) if self.modes else model

    def check(self, model: Model, scheme: Scheme) -> None:
        check_needs_no_field(model, self.B_from)
        if self.modes:
            eigen.check_available()

    def sharper_keys(self, longest_step: float) -> dict[str, Any]:
        """Twice the fields. Each jump is found far more closely, as between two fields it could lie anywhere."""
        keys = self.relaxation(0).sharper_keys(longest_step)
        keys["steps"] = min(2 * self.steps, MAX_FIELDS)
        bracket = min(self.refine or self.step, self.step)
        keys["refine"] = max(bracket / _SHARPER_JUMP, 1e-9 * self.step)
        return keys | ({"snapshot_every": min(2 * self.snapshot_every, MAX_FIELDS)} if self.snapshot_every else {})

    def driver(self, context: Context) -> "Sweeping":
        for field in (self.B_from, self.B_to):
            context.in_field(field)
        return Sweeping(self, context)

    def found(self, driver: "Sweeping") -> Found | None:
        return driver.tracker.found() if driver.tracker else None

    def result(self, rows: Table, equation: DiscreteEquation, findings: Findings | None) -> Branch:
        branch = branch_of(rows, np.subtract(self.B_to, self.B_from), equation)
        branch.modes = Resonance(findings) if findings else None
        return branch

    def report(self, rows: Table, equation: DiscreteEquation) -> dict[str, Any]:
        branch = self.result(rows, equation, None)
        branch.warn_if_coarse()
        return {
            name: getattr(branch, name)
            for name in ("coercive_field", "coercive_bracket", "remanence", "energy_product")
        }

    @staticmethod
    def figures(report: dict[str, Any]) -> dict[str, float | None]:
        of_loop = {name: report[name] for name in ("coercive_field", "remanence", "energy_product")}
        return of_loop | Modes.figures(report)

    @staticmethod
    def describe(report: dict[str, Any]) -> str:
        field = remanence = "not reached"
        if report["coercive_field"] is not None:
            low, high = report["coercive_bracket"]
            field = f"{report['coercive_field']:.5g} T (between {low:.5g} and {high:.5g} T)"
        if report["remanence"] is not None:
            remanence = f"{report['remanence']:.5g}"
        product = f"energy product {report['energy_product'] / 1e3:.5g} kJ/m³, " if report["energy_product"] else ""
        resonance = f"; at the last field, {Modes.describe(report)}" if "frequencies" in report else ""
        return f"{product}coercive field {field}, remanence {remanence}{resonance}"


class Sweeping:
    """The driver of a `sweep` stage.

    `_index` is the present field, counted in the stage's steps. To refine a jump, the step that has jumped is given up,
    and half of it is tried.
    """

    def __init__(self, stage: Sweep, context: Context) -> None:
        self._stage = stage
        self._context = context
        self._stride = 1.0
        self._before: Field | None = None  # the minimum one stride back
        self.tracker = ModeTracker(stage.modes) if stage.modes else None
        self._move_to(0)

    def _move_to(self, index: float) -> None:
        relax = self._stage.relaxation(index)
        context = self._context
        self._index = index
        self.applied = relax.B
        self._relaxation = Relaxation(relax, context.equation.with_field(relax.B, context.t0), context.t0, index > 0)

    @property
    def equation(self) -> DiscreteEquation:
        return self._relaxation.equation

    @property
    def state(self) -> State:
        return self._relaxation.state

    @property
    def fraction(self) -> float:
        return (self._index + self._relaxation.fraction) / (self._stage.steps + 1)

    def begin(self, m: Field, pace: Pace | None = None) -> None:
        self._relaxation.begin(m)

    def advance(self) -> Event:
        """Make one iteration at the present field, or at the next if this one is done."""
        if self._relaxation.fraction == 1:
            last = self._relaxation.descent
            while self._stride < 1 and self._index % (2 * self._stride) == 0:
                self._stride *= 2
            self._before = last.state.m if self._stage.refine else None
            self._move_to(self._index + self._stride)
            self._relaxation.follow(last)
        self._relaxation.iterate(f" at B = {self.applied}")
        if self._before is not None and self._is_too_coarse(self._before):
            self._stride /= 2
            self._move_to(self._index - self._stride)
            self.begin(self._before)
        is_done = self._relaxation.fraction == 1
        if is_done and self.tracker:
            self.tracker.add(self._index, self.equation, self._relaxation.descent)
        every = self._stage.snapshot_every
        is_due = self._index == self._stage.steps or (every is not None and self._index % every == 0)
        return Event(is_step=not is_done, is_row=is_done, is_snapshot=is_done and is_due)

    def _is_too_coarse(self, before: Field) -> bool:
        space = self.equation.space
        may_halve = self._stride * self._stage.step > (self._stage.refine or 0)
        return may_halve and space.norms(space.combine([(1.0, self.state.m), (-1.0, before)]))[1] > _JUMP

    def pace(self) -> Pace | None:
        return self._relaxation.pace()

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = self._relaxation.pack()
        before = {} if self._before is None else {"m_before": self._before}
        values |= {"index": self._index, "stride": self._stride}
        if self.tracker:
            values["modes"], guesses = self.tracker.pack()
            arrays |= guesses
        return values, arrays | before

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        self._stride = values.get("stride", 1.0)
        self._before = arrays.get("m_before")
        if self.tracker:
            self.tracker.unpack(values["modes"], arrays)
        self._move_to(values["index"])
        self._relaxation.unpack(values, arrays)
