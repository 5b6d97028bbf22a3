"""Holds the present moment of a run, and moves it through a stage.

Other modules read `now` and `progress`, which are values that never change. Only the methods here replace them.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fe_ll.adaptation.control import MeshControl
from fe_ll.base.errors import InputError, warn, within
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.loop.moment import Moment
from fe_ll.physics import plausibility
from fe_ll.physics.magnet import Model
from fe_ll.physics.travel import AT_HOME, Travel
from fe_ll.problem.initial import StateReader
from fe_ll.problem.problem import Problem
from fe_ll.problem.versions import versions
from fe_ll.protocols import Field, Operator
from fe_ll.schemes.scheme import setting_for
from fe_ll.stages.stage import Arrays, Context, Driver, Event, Pace, Stage

_COUNTS = (
    "steps",
    "starter_steps",
    "rejected_steps",
    "redone_steps",
    "shifted_steps",
    "steps_over_tolerance",
    "xi_iterations",
)
_ANGLE_CHECK_STEPS = 5  # a wall moves less than a cell in so many steps, and the check costs a pass over the mesh
MOVED_MESH = (
    "The coordinates of the Firedrake mesh have changed, and this simulation holds the old ones. "
    "To go on from this state on the moved mesh, make a new one: Simulation(firedrake_mesh, model, sim.m)."
)


class StageProgress(NamedTuple):
    """Where a run is among its stages."""

    number: int = 0  # from 1, or 0 before the first stage
    start: float = 0.0  # the time at which that stage began
    driver: Driver | None = None  # until the state is replaced
    is_ended: bool = False  # the stage has met its `until`
    mesh_control: MeshControl = MeshControl()


class Saved(NamedTuple):
    """All that `Engine.restore` needs to go back."""

    now: Moment
    progress: StageProgress


class _Stored(NamedTuple):
    """A moment that a resumed run has come to, but has not yet had to read from its folder."""

    t: float
    travel: Travel
    load: Callable[[], Saved]


class Engine:
    """The one mutable part of a run: the present moment, the stage that moves it, and the counts of its work."""

    def __init__(self, problem: Problem) -> None:
        self._counts = dict.fromkeys(_COUNTS, 0)
        self._count_offsets: dict[str, int] = {}  # from the space's counts, which other runs may share, to this run's
        self._angles = plausibility.AngleWatch()
        self._pin_versions = problem.pin_versions()
        self._progress = StageProgress()
        self._stored: _Stored | None = None
        self._now = self.moment(problem, problem.model, None, t=0.0, travel=AT_HOME)
        _check_predictor(self._now)
        self._restore_counts({})

    @property
    def now(self) -> Moment:
        """The present moment. In a resumed run, all ranks may have to read it first."""
        if self._stored is not None:
            self.restore(self._stored.load())
        return self._now

    @property
    def in_memory(self) -> Moment:
        """The last moment that was read or computed. Unlike `now`, one rank alone may ask for it."""
        return self._now

    @property
    def t(self) -> float:
        return self._now.t if self._stored is None else self._stored.t

    @property
    def travel(self) -> Travel:
        """Where the mesh is in the lab."""
        return self._now.equation.travel if self._stored is None else self._stored.travel

    @property
    def progress(self) -> StageProgress:
        return self._progress

    @property
    def stage_number(self) -> int:
        """The number of the present stage, from 1. It is 0 before the first."""
        return self._progress.number

    @property
    def fraction(self) -> float:
        """How far the stage has come. It is 1 when the stage is done."""
        driver = self._progress.driver
        return 1.0 if driver is None or self._progress.is_ended else driver.fraction

    @property
    def pace(self) -> Pace | None:
        """What the present state hands on to the next stage."""
        now = self.now
        driver = self._progress.driver
        return driver.pace() if driver else now.pace

    @property
    def residual_torque(self) -> float | None:
        """The torque that a relaxation has left, if the state comes from one."""
        pace = self.pace
        return pace.torque if pace and pace.is_relaxed else None

    @property
    def steps(self) -> int:
        return self._counts["steps"]

    @property
    def counts(self) -> dict[str, int]:
        """The steps, the solver's iterations and the changes of the mesh so far."""
        now = self._now
        counts = dict(self._counts)
        for key, count in now.space.counts.items():
            counts[key] = count + self._count_offsets.get(key, 0)
        if now.problem.forest:
            counts["mesh_changes"] = self._progress.mesh_control.changes
        return counts

    def _restore_counts(self, counts: Mapping[str, int]) -> None:
        of_space = self._now.space.counts
        self._count_offsets = {key: counts.get(key, 0) - count for key, count in of_space.items()}
        self._counts.update({key: counts.get(key, 0) for key in _COUNTS})

    def context(
        self, problem: Problem, stage: Stage | None, t0: float, model: Model | None = None, travel: Travel | None = None
    ) -> Context:
        """What a stage starts from at the time t0.

        The model is the stage's own, and the mesh is where it is now, unless they are given.
        """
        if model is None:
            model = stage.model_for(problem.model) if stage else problem.model
        travel = (travel or self.travel).along(stage.followed_axis if stage else None)
        equation = problem.equation(model, t0, travel)

        def state_of(name: str, given: Any) -> Field:
            with within(f"{name}:"):
                return StateReader("m", problem, model, equation.space, t0).directions(given, "m")

        context = Context(
            equation,
            problem.scheme,
            t0,
            self._counts,
            flow_of=partial(problem.flow, model, equation.space),
            state_of=state_of,
            moved=partial(self.context, problem, stage, t0, model),
            endless=partial(problem.endless, model, equation, t0),
        )
        return replace(context, equation=stage.equation(context)) if stage else context

    def moment(
        self,
        problem: Problem,
        model: Model,
        applied: VectorLike | None,
        t: float,
        stage: Stage | None = None,
        travel: Travel | None = None,
    ) -> Moment:
        """A uniform state under a model and a field, with a user's Functions as they are now. `with_m` fills it."""
        equation = self.context(problem, stage, t, model, travel).equation.with_field(applied, t)
        space = equation.space
        uniform = space.field(np.tile([0.0, 0.0, 1.0], (len(space.mass), 1)))
        return Moment(problem, equation, uniform, t, model, stage, applied, versions(equation.live))

    def saved(self) -> Saved:
        return Saved(self.now, self._progress)

    def restore(self, saved: Saved) -> None:
        """Make a moment the present one, with the progress that belongs to it."""
        self._now = saved.now
        self._progress = saved.progress
        self._stored = None

    def fork(self) -> "Engine":
        """An engine at the same moment, on the same problem, before any stage."""
        now = replace(self.now, known_state=self.now.state, pace=self.pace)
        mesh_control = self._progress.mesh_control._replace(step=0, changes=0, next_estimate=0)
        other = copy.copy(self)
        other._counts = dict(self._counts)
        other._angles = copy.copy(self._angles)
        other._restore_counts({})
        other.restore(Saved(now, StageProgress(mesh_control=mesh_control)))
        return other

    def start_from(self, problem: Problem, m: Field, residual_torque: float | None) -> None:
        """Replace the state by unit vectors on a problem's mesh. It is then under no stage's field or material."""
        t = self.t
        moment = self._now
        if problem.forest or moment.problem is not problem or _is_of_a_stage(moment):
            moment = self.moment(problem, problem.model, None, t)
        self.restore(Saved(moment.with_m(m, t, residual_torque), self._progress._replace(driver=None)))

    def refresh(self) -> None:
        """Take up a change to a user's Constant or Function. Only Functions call for communication."""
        now = self.now
        is_changed = now.has_changed_inputs()
        if any(type(each).__name__ != "Constant" for each in now.equation.live):
            is_changed = now.space.ranks.any(is_changed)
        if is_changed:
            fresh = self.moment(now.problem, now.model, now.applied, now.t, now.stage)
            self._now = replace(fresh, m=now.m, pace=now.pace, stored_lambda=now.stored_lambda)

    def check_mesh_and_pins(self) -> None:
        """Object to a change in a user's Firedrake mesh or DirichletBC. They are read once, so it would be lost."""
        problem = self._now.problem
        ranks = self._now.space.ranks
        if ranks.any(problem.has_moved()):
            raise InputError(MOVED_MESH)
        if ranks.any(self._pin_versions != problem.pin_versions()):
            warn("The value of a DirichletBC has changed, but pinned spins keep their first. Make a new Simulation.")

    def begin(self, stage: Stage, model: Model, driver: Driver) -> None:
        """Start the next stage, whose driver has begun from the present state."""
        control = self._progress.mesh_control
        control = control._replace(ceiling=driver.state.energy, is_held=False, pause=0, next_estimate=0)
        progress = StageProgress(self._progress.number + 1, self.t, driver, mesh_control=control)
        self._enter(self._now.problem, stage, model, driver, progress)
        self._angles.begin_stage()

    def _enter(self, problem: Problem, stage: Stage, model: Model, driver: Driver, progress: StageProgress) -> None:
        """Make the driver's state the present moment, with the problem and the stage that it belongs to."""
        state = driver.state
        now = Moment(
            problem,
            driver.equation,
            state.m,
            state.t,
            model,
            stage,
            driver.applied,
            input_versions=versions(driver.equation.live),
            known_state=state,
            pace=self._now.pace,
        )
        self.restore(Saved(now, progress))

    def advance(self) -> Event:
        """Make one move of the stage. After it, the run is in a state that can be stored."""
        driver = self._progress.driver
        assert driver is not None
        event = driver.advance()
        self._now = self._now.reached_by(driver)
        if event.is_step:
            self._counts["steps"] += 1
        if self._is_angle_check_due(event):
            now = self._now
            is_settled = bool(event.dt) or not event.is_step
            self._angles.see(now.space.largest_angle(now.m), now.t, is_settled)
        return event

    def _is_angle_check_due(self, event: Event) -> bool:
        """Whether to see if neighbouring spins are too far apart for the mesh."""
        equation = self._now.equation
        if not equation.is_magnet or self._angles.has_warned:
            return False
        if equation.temperature or self._now.problem.forest:  # heat sets spins apart, and `adapt` has its own limits
            return False
        return not event.dt or self.steps % _ANGLE_CHECK_STEPS == 1 or self.fraction == 1

    def end_stage(self) -> None:
        """End the stage here, as it has met its `until`."""
        self._progress = self._progress._replace(is_ended=True)

    def control_mesh(self, **changes: Any) -> None:
        """Change some fields of the `MeshControl`."""
        control = self._progress.mesh_control._replace(**changes)
        self._progress = self._progress._replace(mesh_control=control)

    def carry_on(self, problem: Problem, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on with the stage from its driver's packed state, whose fields were changed or moved to another mesh."""
        now = self._now
        assert now.stage is not None
        driver = now.stage.driver(self.context(problem, now.stage, self._progress.start, now.model))
        driver.unpack(values | {"is_moved": True}, arrays)
        self._enter(problem, now.stage, now.model, driver, self._progress._replace(driver=driver))

    def mesh_record(self) -> dict[str, Any]:
        """What a checkpoint holds of a mesh that has travelled, or of an adaptive one."""
        forest = self._now.problem.forest
        if forest is None:
            return self.travel.record()
        return {"adapted": {"depths": forest.code, "watch": self._progress.mesh_control}}

    def stored_mesh(self, record: Mapping[str, Any]) -> tuple[Problem, MeshControl]:
        """The problem on the mesh of a `mesh_record`, and the control of that mesh."""
        problem = self._now.problem
        if problem.forest is None or "adapted" not in record:
            return problem, self._progress.mesh_control
        adapted = record["adapted"]
        return problem.on(problem.forest.decoded(adapted["depths"])), MeshControl(*adapted["watch"])

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        """All that a resumed run needs, with this rank's part of the arrays."""
        now = self.now
        progress = self._progress
        of_driver, arrays = progress.driver.pack() if progress.driver else (None, {"m_0": now.m})
        values = {
            "stage": progress.number,
            "stage_start": progress.start,
            "counts": self.counts,
            "progress": of_driver,
            "pace": now.pace,
            "is_ended": progress.is_ended,
        }
        return values | self.mesh_record(), arrays

    def resume(
        self,
        problem: Problem,
        stage: Stage,
        model: Model,
        driver: Driver,
        values: Mapping[str, Any],
        control: MeshControl,
    ) -> None:
        """Go on in the stage that `pack` has stored, whose driver has unpacked its part."""
        progress = StageProgress(values["stage"], values["stage_start"], driver, values.get("is_ended", False), control)
        self._enter(problem, stage, model, driver, progress)
        self._angles.begin_stage()
        self._restore_counts(values["counts"])

    def pass_over(self, t: float, travel: Travel, counts: Mapping[str, int] | None, load: Callable[[], Saved]) -> None:
        """Count a stage as done, which ended at the time t. `load` reads its last state, if that is ever needed."""
        self._progress = self._progress._replace(number=self._progress.number + 1)
        self._stored = _Stored(t, travel, load)
        if counts is not None:
            self._restore_counts(counts)

    def defer(self, load: Callable[[], Saved]) -> None:
        """Take the present state from `load`, if it is ever needed."""
        self._stored = _Stored(self.t, self.travel, load)


def _is_of_a_stage(moment: Moment) -> bool:
    """Whether the equation has anything that a stage has brought."""
    equation = moment.equation
    has_drives = bool(equation.pushes or equation.flow or equation.temperature)
    is_endless = equation.travel.axis is not None
    return has_drives or is_endless or moment.applied is not None or moment.model is not moment.problem.model


def _check_predictor(moment: Moment) -> None:
    """Try a user's weak form and PETSc options, so that a wrong one stops the run before it starts."""
    equation = moment.equation
    options = moment.problem.options
    if equation.form and equation.forcing:
        equation.form.check_forcing(has_flux=bool(equation.exact and equation.exact.has_flux))
    if not options.petsc:
        return
    if equation.form:
        equation.form.check_options(float(equation.beta), float(equation.gamma))
    else:
        axis = moment.m if setting_for(options.scheme, equation).implicit_precession else None
        equation.space.check_solver(Operator(equation.field_scale, 1.0, 1.0, axis))
