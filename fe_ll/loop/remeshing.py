"""When an adaptive mesh changes, and how the energy's promise is kept across that.

A finer mesh can hold more energy for the same texture. So a change and the steps that dissipate its excess are one
move, with no row between. If a row is due first, the rest is taken out along the field. If that cannot be done by a
small rotation, the change is undone. The table's energy is always that of the state, as assembled.
"""

import itertools
import math
import time
from typing import Any

from fe_ll.adaptation.control import MeshControl
from fe_ll.adaptation.recovery import Recovery, Transfer
from fe_ll.adaptation.settings import Adapt
from fe_ll.adaptation.sizes import Curvature, Sizer
from fe_ll.adaptation.turns import lowered, unit, with_torque
from fe_ll.base.errors import warn
from fe_ll.loop.engine import Engine, Saved
from fe_ll.loop.moment import gathered
from fe_ll.mesh.forest import Forest
from fe_ll.physics.magnet import Model
from fe_ll.problem.initial import StateReader, is_nodal
from fe_ll.problem.problem import Problem
from fe_ll.protocols import Field, tangential
from fe_ll.stages.stage import Arrays, Event, Stage

# These were tuned on the cases of benchmarks/adaptive.py. They change the cost of a run, and not its tolerance.
_TRIAL_CELLS = 20_000  # of the even mesh on which an initial state is first sampled
_MOST_ROUNDS = 20  # of fitting the mesh to an initial state
_SOON = 5  # the fewest steps from one estimate of the error to the next
_LATEST = 40  # and the most
_STILL = 0.2  # radians. A relaxation whose spins have turned by less needs no estimate before it arrives
_LEANER = 0.6  # the share of the cells below which coarsening is worth a change
_IN_PASSING = 3.0  # times the tolerance, for a relaxation that has not arrived
_RARE = 400  # steps from one change to the next, below which the fine cells reach further
_FURTHEST = 14  # layers of fine cells ahead of the texture
_PATIENCE = 200  # steps with no row


class Remesher:
    """Advances a stage as the engine does, and changes the mesh between its moves."""

    def __init__(self, engine: Engine, adapt: Adapt) -> None:
        self._engine = engine
        self._adapt = adapt
        self._sizer: Sizer | None = None
        self._said: set[str] = set()
        self.seconds = 0.0  # spent on estimates and changes

    @property
    def _control(self) -> MeshControl:
        return self._engine.progress.mesh_control

    def _sizer_for(self, problem: Problem, model: Model) -> Sizer:
        """What estimates the error on a problem's mesh. It is kept while the mesh and the model stay."""
        assert problem.forest is not None
        last = self._sizer
        if last is not None and last.recovery.mesh is problem.mesh.body:
            if last.model is model:
                return last
            recovery = last.recovery
        else:
            recovery = Recovery(problem.forest, problem.mesh)
        self._sizer = Sizer(self._adapt, recovery, model, problem.layout, problem.ranks)
        return self._sizer

    def _warn_once(self, key: str, message: str) -> None:
        if key not in self._said:
            self._said.add(key)
            warn(f"At t = {self._engine.t:.4g} {message}")

    def _checked_error(self, sizer: Sizer, curvature: Curvature) -> float:
        """The largest error that a finer mesh could mend. It warns if max_nodes or min_size stands in the way."""
        error, at_smallest = sizer.errors(curvature)
        allowed = self._control.tolerance
        if allowed > sizer.tolerance:
            self._warn_of_limit(f"max_nodes = {sizer.max_nodes:,}", error, sizer)
        if at_smallest > max(sizer.tolerance, allowed):
            self._warn_of_limit(f"min_size = {sizer.min_size:.3g}", at_smallest, sizer)
        return error

    def _warn_of_limit(self, limit: str, error: float, sizer: Sizer) -> None:
        message = f"the mesh has reached {limit}. Its error is {error:.2g}, and the tolerance {sizer.tolerance:g}."
        self._warn_once(limit, message)

    def _refitted(self, problem: Problem, sizer: Sizer, curvature: Curvature, reach: int) -> Problem:
        """The problem on the mesh that a state calls for. It is the same problem if its mesh is that already."""
        fit = sizer.fit(curvature, reach)
        self._engine.control_mesh(tolerance=fit.tolerance, demand=fit.demand, step=self._engine.steps)
        return problem.on(fit.forest)

    def start_from(self, given: Any) -> None:
        """Replace the state, on a mesh that is fitted to the new one."""
        engine = self._engine
        control = self._control
        try:
            problem, m, is_same_mesh = self._fitted_to(given)
        except BaseException:
            engine.control_mesh(**control._asdict())
            raise
        engine.start_from(problem, m, getattr(given, "residual_torque", None) if is_same_mesh else None)

    def _fitted_to(self, given: Any) -> tuple[Problem, Field, bool]:
        """The problem on a mesh that fits a state, the state on it, and whether that state needed no other mesh.

        The state is sampled anew on each mesh that is tried. Values at nodes can only be interpolated.
        """
        engine = self._engine
        problem = engine.in_memory.problem
        model = problem.model
        assert problem.forest is not None
        source = None
        if is_nodal(given, problem.mesh.body):
            source = self._sizer_for(problem, model).recovery
            at_nodes = self._sampled(problem, given)[1]
        else:
            base = problem.forest.base
            levels = math.log2(min(_TRIAL_CELLS, self._adapt.max_nodes) / base.cell_count)
            problem = problem.on(Forest(base, lambda _, depths, __: depths + 1 <= levels))
            engine.control_mesh(**MeshControl(changes=self._control.changes)._asdict())

        for rounds in itertools.count():
            sizer = self._sizer_for(problem, model)
            state = given
            if source is not None:
                moved = Transfer(source, sizer.recovery)(at_nodes, problem.layout.pinned)
                state = dict(zip(("m", "m2"), sizer.recovery.sublattices(moved), strict=False))
            m, whole = self._sampled(problem, state)
            curvature = sizer.curvature(whole)
            is_fine_enough = sizer.errors(curvature)[0] <= max(self._control.tolerance, sizer.tolerance)
            is_trial_mesh = source is None and rounds == 0  # it may be far finer than needed
            if (is_fine_enough and not is_trial_mesh) or rounds == _MOST_ROUNDS:
                break
            problem = self._refitted(problem, sizer, curvature, self._control.reach)
        self._checked_error(sizer, curvature)
        return problem, m, source is not None and rounds == 0

    def _sampled(self, problem: Problem, given: Any) -> tuple[Field, Field]:
        """A state on a problem's mesh: at this rank's nodes, and at all."""
        space = problem.space_for(problem.model)
        m = StateReader("m0", problem, problem.model, space, self._engine.t).directions(given, "The initial m")
        return m, gathered(space, m)

    def advance(self, stage: Stage) -> Event:
        """Make one move of the stage, with any change of the mesh that is due and the steps that pay for it."""
        engine = self._engine
        is_moving = stage.adapts == "in motion"
        before: Saved | None = None  # the run as it was before the first change of this move
        for waited in itertools.count():
            if self._is_estimate_due(stage):
                before = self._try_change(stage, before)
            event = self._move(stage)
            is_settled = self._is_settled(stage)
            if is_settled:
                changes = self._control.changes
                before = self._try_change(stage, before)
                if self._control.changes > changes:
                    continue
            if before is None or not self._breaks_promise(stage):
                break
            if stage.is_row_due(event) or (is_moving and waited > _PATIENCE):
                if is_moving and self._repay():
                    break
                self._undo(before)
                before = None

        if stage.adapts == "at rest":  # an earlier row might lie below the minimum of a finer mesh
            event = event._replace(is_row=is_settled)
        if event.is_row:
            control = self._control
            is_held = control.is_held and not stage.is_row_due(event) and engine.steps < control.step + _PATIENCE
            engine.control_mesh(ceiling=engine.now.state.energy, is_held=is_held)
        return event

    def _breaks_promise(self, stage: Stage) -> bool:
        """Whether a row now would show an energy that has risen where it must not."""
        now = self._engine.now
        return stage.keeps_promise(now.equation, now.problem.scheme) and now.state.energy > self._control.ceiling

    def _is_estimate_due(self, stage: Stage) -> bool:
        control = self._control
        if not stage.adapts:
            return False
        if stage.adapts == "at rest" and (self._is_settled(stage) or (control.pause and control.moved < _STILL)):
            return False
        return self._engine.steps >= control.next_estimate

    def _move(self, stage: Stage) -> Event:
        engine = self._engine
        last = engine.now
        event = engine.advance()
        if stage.adapts == "at rest":
            change = last.space.combine([(1.0, engine.now.m), (-1.0, last.m)])
            engine.control_mesh(moved=self._control.moved + last.space.norms(change)[1])
        return event

    def _is_settled(self, stage: Stage) -> bool:
        """Whether a relaxation has arrived at its minimum."""
        return stage.adapts == "at rest" and self._engine.pace is not None

    def _undo(self, before: Saved) -> None:
        engine = self._engine
        engine.restore(before)
        engine.control_mesh(is_held=True, step=engine.steps)
        self._warn_once(
            "held",
            "a finer mesh would have raised the energy, so the mesh was kept as it is. "
            "To have it, go on from this state in a new run.",
        )

    def _try_change(self, stage: Stage, before: Saved | None) -> Saved | None:
        """Change the mesh if the error calls for it. Returns the run as it was before this move's first change."""
        started = time.perf_counter()
        saved = self._change(stage)
        self.seconds += time.perf_counter() - started
        return before or saved

    def _change(self, stage: Stage) -> Saved | None:
        """Estimate the error, and move the stage to a new mesh if one is due. Returns the run before that, if so."""
        engine = self._engine
        now = engine.now
        driver = engine.progress.driver
        if self._control.is_held or driver is None:
            return None
        values, arrays = driver.pack()
        states: Arrays = {name: gathered(now.space, arrays[name]) for name in ("m_0", "m_before") if name in arrays}
        sizer = self._sizer_for(now.problem, now.model)
        curvature = sizer.curvature(states["m_0"])
        self._note_error(stage, sizer, curvature)

        reach = self._reach_if_due(stage, sizer, curvature)
        if reach is not None and "m_before" in states:  # a sweep may go back to it, so it keeps its fine cells
            curvature = sizer.with_another(curvature, states["m_before"])
            reach = self._reach_if_due(stage, sizer, curvature)
        if reach is None:
            return None
        if reach and "m_1" in arrays:
            curvature = sizer.with_wake(curvature, states["m_0"], gathered(now.space, arrays["m_1"]))

        saved = engine.saved()
        problem = self._refitted(now.problem, sizer, curvature, reach)
        if problem is now.problem:
            return None
        engine.control_mesh(changes=self._control.changes + 1)
        if stage.adapts == "in motion":
            engine.control_mesh(reach=reach)
        engine.carry_on(problem, values, self._transferred(stage, states, sizer.recovery, problem))
        return saved

    def _transferred(self, stage: Stage, states: Arrays, source: Recovery, problem: Problem) -> Arrays:
        """Whole states of the present mesh, at this rank's nodes of another problem's."""
        engine = self._engine
        now = engine.now
        transfer = Transfer(source, self._sizer_for(problem, now.model).recovery)
        space = problem.space_for(now.model)
        nodes = space.node_numbers
        arrays = {name: unit(space, transfer(m, problem.layout.pinned)[nodes]) for name, m in states.items()}
        if stage.adapts == "in motion":  # the state keeps its torque, so that the change sets off no waves
            downhill = gathered(now.space, tangential(now.space, now.m, now.state.h))
            equation = stage.driver(engine.context(problem, stage, engine.progress.start, now.model)).equation
            arrays["m_0"] = with_torque(equation, arrays["m_0"], now.t, transfer(downhill)[nodes])
        return arrays

    def _note_error(self, stage: Stage, sizer: Sizer, curvature: Curvature) -> None:
        """Note the error, and when to estimate it next: halfway to where it would reach the tolerance."""
        engine = self._engine
        control = self._control
        error = self._checked_error(sizer, curvature)
        pause = _SOON
        if stage.adapts == "in motion":
            room = max(sizer.tolerance, control.tolerance) - error
            rise = max(error - control.error, 1e-100)
            pause = int(max(_SOON, min(_LATEST, 2 * control.pause, control.pause * room / rise / 2)))
        engine.control_mesh(error=error, pause=pause, next_estimate=engine.steps + pause, moved=0.0)

    def _reach_if_due(self, stage: Stage, sizer: Sizer, curvature: Curvature) -> int | None:
        """The layers of fine cells ahead of the texture for a new mesh, or None if the present mesh will do."""
        control = self._control
        age = self._engine.steps - control.step
        allowed = max(sizer.tolerance, control.tolerance)
        slack = 1.0
        if stage.adapts == "in motion":
            equation = self._engine.now.equation
            is_hurried = age < _RARE and not curvature.bubbles
            if is_hurried and equation.thickness and equation.has_costly_terms:
                slack = _IN_PASSING  # all of a film's stray field is set up anew, which costs some hundred steps
            reach_to_coarsen = control.reach
            reach_to_refine = _next_reach(control.reach, age, is_hurried)
            may_coarsen = control.pause == _LATEST and age >= _RARE // 4
        elif self._is_settled(stage):
            reach_to_coarsen = reach_to_refine = 1
            may_coarsen = age > 0
        else:
            slack = _IN_PASSING
            reach_to_coarsen = reach_to_refine = 3
            may_coarsen = False

        if control.error > slack * allowed:
            return reach_to_refine
        if may_coarsen and sizer.demand(sizer.wanted(curvature, allowed, reach_to_coarsen)) < _LEANER * control.demand:
            return reach_to_coarsen
        return None

    def _repay(self) -> bool:
        """Bring the energy down to the last row's, if a rotation as small as that across one cell will do."""
        engine = self._engine
        now = engine.now
        driver = engine.progress.driver
        largest = math.sqrt(8 * self._sizer_for(now.problem, now.model).tolerance)
        turned = lowered(now.equation, now.state, self._control.ceiling, largest)
        if turned is not None and driver:
            engine.carry_on(now.problem, driver.pack()[0], {"m_0": turned})
        return turned is not None


def _next_reach(reach: int, age: int, is_hurried: bool) -> int:
    """The fine cells reach further if the last mesh has lasted only a few steps, and less far if it lasted long."""
    if is_hurried:
        extra = 2 if age < _RARE / 2 else 0
        return min(reach + 1 + reach // 2 + extra, _FURTHEST)
    if age > 3 * _RARE:
        return max(reach - 1, 0)
    return reach
