"""Follow the dynamics in time."""

import math
import secrets
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_choice, store_number, warn, within
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.base.parallel import Ranks
from fe_ll.materials.material import values_of
from fe_ll.mesh.mesh import AXES
from fe_ll.physics import plausibility
from fe_ll.physics.drives import stiffest, torques
from fe_ll.physics.drives.noise import Noise
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.sampling import check_drive
from fe_ll.protocols import Field, State
from fe_ll.schemes.accuracy import Motion
from fe_ll.schemes.control import StepRule
from fe_ll.schemes.method import Level
from fe_ll.schemes.scheme import Scheme
from fe_ll.schemes.stepper import History, Stepper, check_rule
from fe_ll.schemes.survey import Survey, check_finite, survey
from fe_ll.schemes.thermal import ThermalStepper
from fe_ll.stages import excitation, handover
from fe_ll.stages.follow import Following
from fe_ll.stages.stage import MAX_STEPS, Arrays, Context, Driver, Event, Pace, Stage, check_needs_no_field, mean_torque

MAX_SNAPSHOTS = 10**5
_MOST_RADIANS = 1e8  # of precession in one stage: each takes ten steps or more
_SAME_TIME = 1e-9  # of an interval: output times that only round-off tells apart
_ROUNDING = 6e-15  # of a time that is written with 15 digits
_UNDISTURBED = 0.02  # of the torque that the last stage ended with
_MANY_STARTS = 20  # starter steps in a run: more than a few restarts of any scheme take
_SHARPER_TOLERANCE = 16  # times less, which halves the steps of a scheme of the third order
_MOST_CHECKED = 200_000  # output times


@dataclass(frozen=True)
class Evolve(Stage):
    """The stage that follows the dynamics in time. Its keys are those of `Simulation.evolve`."""

    kind = "evolve"
    free = ("split",)
    extends = ("duration",)
    adapts = "in motion"

    duration: float
    dt: float | None = None
    tolerance: float | None = None
    dt_min: float | None = None
    dt_max: float | None = None
    control: str | None = None
    B: VectorLike | None = None
    record_every: float | None = None
    snapshot_every: float | None = None
    zhang_li: Any = None
    slonczewski: Any = None
    spin_orbit: Any = None
    torques: Any = None
    current: Any = None
    temperature: Any = None
    seed: int | None = None
    split: bool | None = None
    follow: str | None = None

    def __post_init__(self) -> None:
        store_number(self, "duration", above=0)
        excitation.check_keys(self)
        for key in ("dt", "tolerance", "dt_min", "dt_max", "control"):
            object.__setattr__(self, key, getattr(self.rule, key))
        for key in ("record_every", "snapshot_every"):
            if getattr(self, key) is not None:
                store_number(self, key, above=0)
        limits = {"dt": MAX_STEPS, "dt_max": MAX_STEPS, "record_every": MAX_STEPS, "snapshot_every": MAX_SNAPSHOTS}
        for key, limit in limits.items():
            value = getattr(self, key)
            if value is not None and self.duration / value > limit:
                what = "snapshots" if key == "snapshot_every" else "steps"
                raise InputError(
                    f"duration = {self.duration:g} with {key} = {value:g} is past the limit of {limit:,} {what}."
                )
        for key in ("dt", "dt_min", "dt_max", "record_every", "snapshot_every"):
            # An upper bound that never binds is common, and harmless.
            if (getattr(self, key) or 0) > self.duration * (1e3 if key == "dt_max" else 1 + 1e-9):
                warn(
                    f"{key} = {getattr(self, key):g} is longer than the stage's duration = {self.duration:g}. "
                    "Check the units: both are times, in seconds for a magnet."
                )
        check_drive("B", self.B)
        if self.follow is not None:
            check_choice("follow", self.follow, AXES)

    @cached_property
    def rule(self) -> StepRule:
        return StepRule(self.dt, self.tolerance, self.dt_min, self.dt_max, self.control, self.split)

    @property
    def applied_field(self) -> VectorLike | None:
        return self.B

    @property
    def keeps_snapshots(self) -> bool:
        return self.snapshot_every is not None

    @property
    def noise_seed(self) -> int | None:
        return None if self.seed is None else int(self.seed)

    @property
    def followed_axis(self) -> int | None:
        return None if self.follow is None else AXES.index(self.follow)

    def check(self, model: Model, scheme: Scheme) -> None:
        check_needs_no_field(model, self.B)
        check_rule(scheme, self.rule)
        excitation.check_combination(self, model, scheme)
        if self.follow and not isinstance(model, Magnet):
            raise InputError("follow needs a material. The dimensionless equation has no walls that last.")
        if isinstance(model, Magnet):
            if any(value is None for value in values_of(model.material, "alpha")):
                raise InputError("evolving in time needs the damping alpha, which the material does not set.")
            plausibility.check_duration(self.duration)

    def check_adaptive(self) -> None:
        if excitation.is_warm(self):
            raise InputError(
                "Noise is rough on every mesh, and its effect depends on the mesh. So it cannot go with adapt."
            )
        if self.follow:
            raise InputError(
                "follow keeps the texture in the middle of a mesh that stays the same, so it cannot go with adapt."
            )

    def keeps_promise(self, equation: DiscreteEquation, scheme: Scheme) -> bool:
        return equation.is_static and scheme.energy != "off"

    def is_row_due(self, event: Event) -> bool:
        return event.is_snapshot or (event.is_row and self.record_every is not None)

    def completed(self, stored: Mapping[str, Any], ranks: Ranks) -> Stage:
        if not excitation.is_warm(self) or self.seed is not None:
            return self
        return replace(self, seed=stored.get("seed", ranks.on_root(lambda: secrets.randbits(31))))

    def sharper_keys(self, longest_step: float) -> dict[str, Any]:
        """Steps of half the length or less, whether the tolerance sets them or something else does."""
        if self.dt is not None:
            # The rows stay where they are, as `until` sees only those.
            taken = min(self.dt, self.record_every or self.dt, self.duration)
            return {"dt": taken / 2, "record_every": self.record_every or taken}
        dt_max = (longest_step or self.duration) / 2
        if self.is_random:
            return {"dt_max": dt_max}
        assert self.tolerance is not None
        keys = {"tolerance": max(self.tolerance / _SHARPER_TOLERANCE, 1e-13), "dt_max": dt_max}
        return keys | ({"dt_min": min(self.dt_min / 2, dt_max)} if self.dt_min else {})

    @property
    def is_random(self) -> bool:
        return excitation.is_warm(self)

    def equation(self, context: Context) -> DiscreteEquation:
        return excitation.equation_of(self, context)

    def driver(self, context: Context) -> Driver:
        if self.follow is None:
            return self._evolution(context)
        with within(f'follow = "{self.follow}":'):
            endless = context.endless()
            for name, torque in torques.torques_of(self):
                if getattr(torque, "region", None) is not None:
                    endless.check_region(f"{name} in", torque.region)  # type: ignore[attr-defined]
            if context.equation.flow:
                endless.check_current(context.equation.flow.density_of_one_ampere())
        return Following(
            lambda travel: self._evolution(context.moved(travel)), context.equation.travel, endless, context.counts
        )

    def _evolution(self, context: Context) -> "Evolution":
        """The driver, unless the stage would take an absurd number of steps, as after a slip of units."""
        equation = context.in_field(self.B)
        found = self._survey(equation, context.t0)
        radians = self.duration * equation.rate_unit * _largest_field(equation, context.t0, self.duration)
        if self.dt is None and radians > _MOST_RADIANS:
            raise InputError(
                f"duration = {self.duration:g} s holds {radians:.1g} radians of precession, which is "
                "past the limit on the number of steps. Check the units: times are in seconds, fields in tesla, "
                "and current densities in A/m²."
            )
        return Evolution(self, equation, context, found)

    def fingerprint(self, context: Context) -> list[float]:
        """The fingerprint of the drives in time, on the context's own mesh.

        A survey that is kept may have been made on a mesh that has adapted.
        """
        equation = context.equation.with_field(self.B, context.t0)
        mesh, kept = self._surveys.get(_key_of_survey(equation, context.t0), (None, None))
        if kept is not None and mesh is equation.space.mesh:
            return kept.fingerprint
        return _survey(self, equation, context.t0).fingerprint

    @cached_property
    def _surveys(self) -> dict[object, tuple[object, Survey]]:
        """The surveys so far, each with the mesh that it was made on."""
        return {}

    def _survey(self, equation: DiscreteEquation, t0: float) -> Survey:
        """The jumps and pulses of the drives.

        A run file's stages are checked before the first one runs, and what that has found is kept.
        """
        key = _key_of_survey(equation, t0)
        if key not in self._surveys:
            self._surveys[key] = (equation.space.mesh, _survey(self, equation, t0))
        return self._surveys[key][1]

    @property
    def longest_time(self) -> float:
        return self.duration


def _key_of_survey(equation: DiscreteEquation, t0: float) -> object:
    """The stage's start, and the place of the window if a drive in time may depend on it."""
    return t0 if all(drive.is_cheap for drive in equation.drives) else (t0, equation.travel.offset)


def _largest_field(equation: DiscreteEquation, t0: float, duration: float) -> float:
    """The rough size of the strongest field, from the terms and the torques.

    A drive counts with its mean over a few times, as a short pulse costs few steps.
    """
    space = equation.space
    if not equation.is_magnet:
        return 0.0
    times = t0 + duration * np.array([0.0, 0.37, 0.71, 1.0]) if equation.drives else np.array([t0])
    sizes = []
    for t in times.tolist():
        torques = space.ranks.max(float(stiffest.torque_fields(equation, t).max(initial=0.0)))
        fields = (term.applied(t) for term in equation.terms if term.applied and term.drive)
        driven = sum(space.norms(field)[1] for field in fields)
        sizes.append(torques + driven)
    return sum(term.field_scale for term in equation.terms) + float(np.mean(sizes))


def _survey(stage: Evolve, equation: DiscreteEquation, t0: float) -> Survey:
    """Scan the drives. One that is not finite at an output time, or at a round one, is refused."""
    for interval in filter(None, (stage.duration / 1000, stage.dt, stage.record_every, stage.snapshot_every)):
        count = math.floor(stage.duration / interval + _SAME_TIME)
        for drive in equation.drives:
            if 0 < count <= (_MOST_CHECKED if drive.is_cheap else _MOST_CHECKED // 20):
                check_finite(drive, t0 + np.array([_multiple(k, interval) for k in range(1, count + 1)]))
    return survey(equation.drives, t0, stage.duration, stage.dt)


class Evolution:
    """The driver of an `evolve` stage. It steps from one output time or jump of a drive to the next."""

    _history: History
    state: State

    def __init__(self, stage: Evolve, equation: DiscreteEquation, context: Context, found: Survey) -> None:
        self._stage = stage
        self.equation = equation
        self.applied = stage.B
        self._t0 = context.t0
        self._survey = found
        self._scheme = context.scheme
        self._counts = context.counts
        self._has_only_started = False  # every step of the stage so far was the starter's
        self._force: Field | None = None
        self._stepper: Stepper | ThermalStepper
        if equation.temperature:
            self._stepper = self._thermal(excitation.noise_interval(stage, equation, context.t0, found))
        else:
            self._stepper = Stepper(
                equation, context.scheme, stage.rule, self._t0, stage.duration, context.counts, found
            )
        self._intervals = (stage.record_every, stage.snapshot_every, stage.dt)
        self._same_time = _SAME_TIME * min(filter(None, (*self._intervals, stage.duration))) + self._survey.margin

    def _thermal(self, interval: float) -> ThermalStepper:
        noise = Noise(self.equation, self._stage.seed or 0, interval)
        return ThermalStepper(self.equation, noise, self._t0, self._survey)

    @property
    def fraction(self) -> float:
        return self._history.elapsed / self._stage.duration

    def begin(self, m: Field, pace: Pace | None = None) -> None:
        """Start from m. If nothing has disturbed the last stage's state, its step size and its levels go on."""
        self.state = self.equation.evaluate(m, self._t0)
        state = self._enter_piece(0.0, self.state)
        if pace is not None and abs(mean_torque(self.equation, state) - pace.torque) <= _UNDISTURBED * pace.torque:
            self._history = self._stepper.begin(state, 0.0, pace.floor, pace.dt)
        else:
            self._history = self._stepper.begin(state)
        self._has_only_started = True
        self._force = self._one_sided.force(self._t0)
        begins_on_a_jump = self._piece[0] > -math.inf
        if pace is None or pace.past is None or begins_on_a_jump:
            return
        earlier = handover.continued(pace.past, self._one_sided, m, self._t0)
        if earlier:
            self._history = self._stepper.carry_on(self._history, earlier, pace.past.rule)

    def pace(self) -> Pace:
        history = self._history
        dt = history.proposal if self._stage.control == "error" and not self.equation.temperature else None
        past = handover.Past(history, self._stage.rule, self._one_sided, self._force)
        return Pace(mean_torque(self.equation, self.state), history.motion.floor, dt, past=past)

    def _choose_piece(self, elapsed: float) -> None:
        """Hold the drives to the interval between two jumps. A jump at the stage's end is never passed."""
        survey = self._survey
        reached = min(elapsed + self._same_time, self._stage.duration - 2 * self._same_time)
        self._piece = start, end = survey.piece(bisect_right(survey.jumps, reached))
        self._one_sided = self.equation.between(self._t0 + start + survey.margin, self._t0 + end - survey.margin)
        self._stepper.use(self._one_sided)

    def _enter_piece(self, elapsed: float, state: State) -> State:
        self._choose_piece(elapsed)
        return self._one_sided.evaluate(state.m, state.t, near=state) if self._survey.jumps else state

    def _settle(self, history: History) -> None:
        """Take a history as the present one.

        On a jump, the table shows the drive as it is defined there, whichever side the steps took it from.
        """
        self._history = history
        self.state = history.levels[0].state
        self._force = self._one_sided.force(self.state.t)
        if min(abs(history.elapsed - jump) for jump in self._piece) <= 2 * self._same_time:
            self.state = self.equation.evaluate(self.state.m, self.state.t, near=self.state)

    def advance(self) -> Event:
        """Take one step toward the next output time or jump, and say which of them it has reached."""
        stage = self._stage
        elapsed = self._history.elapsed
        jump = self._piece[1]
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
        self._has_only_started &= step.is_start
        if is_last and self._has_only_started:
            self._warn_of_restarts()
        is_row = on_record if stage.record_every else on_grid or not stage.dt
        return Event(True, is_row or is_last, on_snapshot or is_last, step.dt, step.xi, step.xi_iterations)

    def _warn_of_restarts(self) -> None:
        if self._scheme.name != "auto" and self._counts["starter_steps"] >= _MANY_STARTS:
            warn(
                f"The scheme '{self._scheme.name}' has not run in this stage, whose steps were all the starter's. "
                "A stage starts anew when the state, a field or a force has been changed. "
                "Give such a drive as a function of t, or use longer stages."
            )

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        history = self._history
        arrays = Arrays()
        for k, level in enumerate(history.levels):
            arrays |= {f"m_{k}": level.m, f"multiplier_{k}": level.multiplier}
            if level.increment is not None:
                arrays[f"increment_{k}"] = level.increment
        keys = ("elapsed", "ledger", "proposal", "last_error", "reach", "motion")
        values = {key: getattr(history, key) for key in keys}
        return {**values, "levels": [[level.state.t, level.dt] for level in history.levels]}, arrays

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from a stored history. The past levels are dropped where they no longer hold."""
        if values["elapsed"] > self._stage.duration:
            raise InputError(f"The checkpoint is {values['elapsed']:g} into the stage, past its new duration.")
        if self.equation.temperature:  # a longer stage might choose another
            self._stepper = self._thermal(values["proposal"])
        self._choose_piece(values["elapsed"])
        evaluate = self._one_sided.evaluate
        if values.get("is_moved"):  # the past levels moved by another mesh's equation, and would cost the order
            state = evaluate(arrays["m_0"], values["levels"][0][0])
            floor = Motion(*values["motion"]).floor
            return self._settle(self._stepper.begin(state, values["elapsed"], floor, values["proposal"]))
        stored = []
        for k, (time, size) in enumerate(values["levels"]):
            past = evaluate(arrays[f"m_{k}"], time)
            stored.append(Level(past, size, arrays[f"multiplier_{k}"], arrays.get(f"increment_{k}")))
        levels = tuple(stored)
        history = History(**{**values, "levels": levels, "motion": Motion(*values.get("motion", ()))})
        if len(levels) > 1 and levels[-1].state.t < self._t0 + self._piece[0] - 2 * self._same_time:
            # The levels span a jump, as when a stage that ended on one is made longer.
            history = self._stepper.begin(levels[0].state, history.elapsed)
        self._settle(history)


@lru_cache(maxsize=8)
def _multiple(count: int, interval: float) -> float:
    """count × interval, rounded as a user would write it."""
    product = count * interval
    written = float(f"{product:.15g}")  # 3 × 0.1 is then 0.3, as the user would write it
    return written if abs(written - product) <= 2 * math.ulp(product) else product


def _next_multiple(elapsed: float, interval: float, same_time: float) -> float:
    return _multiple(math.floor((elapsed * (1 + _ROUNDING) + same_time) / interval) + 1, interval)
