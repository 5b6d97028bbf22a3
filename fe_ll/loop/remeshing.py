"""When the mesh changes, and how the energy's promise is kept across that.

A finer mesh can hold more energy for the same texture. So a change and the steps that dissipate its excess are one
move, with no row between. If a row is due first, the rest is taken out along the field. If that cannot be done by a
small turn, the change is undone. The table's energy is always that of the state, as assembled.
"""

import itertools
import math
import time
from typing import Any

import numpy as np

from fe_ll.adaptation.recovery import Recovery, Transfer
from fe_ll.adaptation.settings import Adapt
from fe_ll.adaptation.sizes import Curvature, Sizer
from fe_ll.adaptation.turns import lowered, unit, with_torque
from fe_ll.base.errors import warn
from fe_ll.loop.engine import Engine, Watch
from fe_ll.mesh.forest import Forest
from fe_ll.physics.magnet import Model
from fe_ll.problem.initial import is_nodal
from fe_ll.protocols import Field, tangential
from fe_ll.stages.stage import Event, Stage

_TRIAL_CELLS = 20_000  # of the even mesh on which an initial state is first looked at
_MOST_ROUNDS = 20
_SOON = 5
_LATEST = 40  # steps from one look at the error to the next
_STILL = 0.2  # a relaxation whose spins have turned by less needs no look before it arrives
_LEANER = 0.6  # of the cells, from which coarsening is worth a change
_IN_PASSING = 3.0  # times the tolerance, for a relaxation that has not arrived
_RARE = 400  # steps from one change to the next, below which the fine cells reach further
_FURTHEST = 14
_PATIENCE = 200  # steps with no row
Saved = dict[str, Any]  # an engine's attributes


class Adapter:
    def __init__(self, engine: Engine, adapt: Adapt) -> None:
        self._engine = engine
        self._adapt = adapt
        self._sizer: Sizer | None = None
        self._said: set[str] = set()
        self.seconds = 0.0  # spent on looks and changes

    def _sizer_for(self, model: Model) -> Sizer:
        engine = self._engine
        sizer = self._sizer
        layout = engine.discretization.layout
        forest = engine.forest
        assert forest is not None
        if sizer is None or sizer.recovery.mesh is not layout.mesh or sizer.model is not model:
            recovery = sizer.recovery if sizer and sizer.recovery.mesh is layout.mesh else Recovery(forest, layout.mesh)
            self._sizer = sizer = Sizer(self._adapt, recovery, model, layout, engine.space.ranks)
        return sizer

    def _warn_once(self, limit: str, message: str) -> None:
        if limit not in self._said:
            self._said.add(limit)
            warn(f"At t = {self._engine.t:.4g} {message}")

    def _checked_error(self, sizer: Sizer, curvature: Curvature) -> float:
        """The largest that a finer mesh could mend. It warns of the limits."""
        (error, at_smallest) = sizer.errors(curvature)
        allowed = self._engine.watch.tolerance
        if allowed > sizer.tolerance:
            self._warn_of(f"max_nodes = {sizer.max_nodes:,}", error, sizer)
        if at_smallest > max(sizer.tolerance, allowed):
            self._warn_of(f"min_size = {sizer.min_size:.3g}", at_smallest, sizer)
        return error

    def _warn_of(self, limit: str, error: float, sizer: Sizer) -> None:
        self._warn_once(
            limit, f"the mesh has reached {limit}. Its error is {error:.2g}, and the tolerance {sizer.tolerance:g}."
        )

    def start_from(self, given: Any) -> None:
        """Fit the mesh to a state, which is sampled anew on each trial. Values at nodes can only be interpolated."""
        engine = self._engine
        saved = dict(vars(self._engine))
        try:
            m, is_same_mesh = self._fitted_to(given)
        except BaseException:
            vars(engine).update(saved)
            raise
        engine.show(engine.model, None)
        engine.place(m, getattr(given, "residual_torque", None) if is_same_mesh else None)

    def _fitted_to(self, given: Any) -> tuple[Field, bool]:
        engine = self._engine
        model = self._engine.model
        first = None
        assert engine.forest is not None
        if is_nodal(given, engine.space.mesh):
            first = self._sizer_for(model).recovery, engine.gather(engine.read(given))
        else:
            levels = math.log2(min(_TRIAL_CELLS, self._adapt.max_nodes) / engine.forest.base.cell_count)
            engine.remesh(Forest(engine.forest.base, lambda _, depths, __: depths + 1 <= levels))
            engine.watch = Watch(changes=engine.watch.changes)
        for done in range(_MOST_ROUNDS + 1):
            sizer = self._sizer_for(model)
            m = engine.read(Transfer(first[0], sizer.recovery)(first[1], self._pinned) if first else given)
            curvature = sizer.curvature(engine.gather(m))
            is_enough = sizer.errors(curvature)[0] <= max(engine.watch.tolerance, sizer.tolerance)
            if (is_enough and (first or done)) or done == _MOST_ROUNDS:
                break
            self._refit(sizer, curvature, engine.watch.reach)
        self._checked_error(sizer, curvature)
        return m, bool(first) and not done

    @property
    def _pinned(self) -> np.ndarray:
        return self._engine.discretization.layout.pinned

    def _refit(self, sizer: Sizer, curvature: Curvature, reach: int) -> None:
        engine = self._engine
        fit = sizer.fit(curvature, reach)
        engine.watch = engine.watch._replace(tolerance=fit.tolerance, demand=fit.demand, step=engine.counts["steps"])
        engine.remesh(fit.forest)

    def advance(self, stage: Stage) -> Event:
        """One move of the stage, with any change of the mesh that is due, and the steps that pay for it."""
        engine = self._engine
        before = None
        is_moving = stage.adapts == "in motion"
        for waited in itertools.count():
            if self._is_look_due(stage):
                before = self._try_change(stage, before)
            event = self._move(stage)
            is_settled = self._is_settled(stage)
            if is_settled:
                changes = engine.watch.changes
                before = self._try_change(stage, before)
                if engine.watch.changes > changes:
                    continue
            is_bound = before is not None and stage.keeps_promise(engine.equation, engine.scheme)
            if not (before and is_bound and engine.state.energy > engine.watch.ceiling):
                break
            if stage.is_row_due(event) or (is_moving and waited > _PATIENCE):
                if is_moving and self._repay(stage):
                    break
                self._undo(before)
                before = None
        if stage.adapts == "at rest":  # an earlier row might lie below the minimum of a finer mesh
            event = event._replace(is_row=is_settled)
        if event.is_row:
            is_held = (
                engine.watch.is_held
                and not stage.is_row_due(event)
                and engine.counts["steps"] < engine.watch.step + _PATIENCE
            )
            engine.watch = engine.watch._replace(ceiling=engine.state.energy, is_held=is_held)
        return event

    def _is_look_due(self, stage: Stage) -> bool:
        watch = self._engine.watch
        if stage.adapts == "at rest" and (self._is_settled(stage) or (watch.pause and watch.moved < _STILL)):
            return False
        return bool(stage.adapts) and self._engine.counts["steps"] >= watch.next_look

    def _move(self, stage: Stage) -> Event:
        engine = self._engine
        space = self._engine.space
        last = self._engine.m
        event = engine.advance()
        if stage.adapts == "at rest":
            turn = space.norms(space.combine([(1.0, engine.m), (-1.0, last)]))[1]
            engine.watch = engine.watch._replace(moved=engine.watch.moved + turn)
        return event

    def _is_settled(self, stage: Stage) -> bool:
        return stage.adapts == "at rest" and self._engine.pace is not None

    def _undo(self, before: Saved) -> None:
        engine = self._engine
        vars(engine).update(before)
        engine.watch = engine.watch._replace(is_held=True, step=engine.counts["steps"])
        self._warn_once(
            "held",
            "a finer mesh would have raised the energy, so the mesh was kept as it is. "
            "To have it, go on from this state in a new run.",
        )

    def _try_change(self, stage: Stage, before: Saved | None) -> Saved | None:
        """Returns the engine as it was before the first change of this move, if there was one."""
        started = time.perf_counter()
        saved = self._change(stage)
        self.seconds += time.perf_counter() - started
        return before or saved

    def _change(self, stage: Stage) -> Saved | None:
        engine = self._engine
        if engine.watch.is_held or engine.driver is None:
            return None
        (values, arrays) = engine.driver.pack()
        sizer = self._sizer_for(engine.shown)
        states = {name: engine.gather(arrays[name]) for name in ("m_0", "m_before") if name in arrays}
        curvature = sizer.curvature(states["m_0"])
        self._look(stage, sizer, curvature)
        reach = self._reach_if_due(stage, sizer, curvature)
        if reach is not None and "m_before" in states:  # a sweep may go back to it, so it keeps its fine cells
            curvature = sizer.with_another(curvature, states["m_before"])
            reach = self._reach_if_due(stage, sizer, curvature)
        if reach is None:
            return None
        if reach and "m_1" in arrays:
            curvature = sizer.with_wake(curvature, states["m_0"], engine.gather(arrays["m_1"]))
        saved = dict(vars(engine))
        downhill = engine.gather(tangential(engine.space, engine.m, engine.state.h))
        self._refit(sizer, curvature, reach)
        if engine.forest is sizer.recovery.forest:
            return None
        engine.watch = engine.watch._replace(changes=engine.watch.changes + 1)
        transfer = Transfer(sizer.recovery, self._sizer_for(engine.shown).recovery)
        space = engine.space
        arrays = {name: unit(space, transfer(m, self._pinned)[space.node_numbers]) for name, m in states.items()}
        if stage.adapts == "in motion":
            engine.watch = engine.watch._replace(reach=reach)
            equation = stage.driver(engine.context(engine.shown, engine.stage_start, stage)).equation
            arrays["m_0"] = with_torque(equation, arrays["m_0"], engine.t, transfer(downhill)[space.node_numbers])
        engine.carry_on(stage, values, arrays)
        return saved

    def _look(self, stage: Stage, sizer: Sizer, curvature: Curvature) -> None:
        """Note the error, and when to look next: halfway to where it would reach the tolerance."""
        engine = self._engine
        watch = self._engine.watch
        pause = _SOON
        error = self._checked_error(sizer, curvature)
        if stage.adapts == "in motion":
            room = max(sizer.tolerance, watch.tolerance) - error
            rise = max(error - watch.error, 1e-100)
            pause = int(max(_SOON, min(_LATEST, 2 * watch.pause, watch.pause * room / rise / 2)))
        engine.watch = watch._replace(error=error, pause=pause, next_look=engine.counts["steps"] + pause, moved=0.0)

    def _reach_if_due(self, stage: Stage, sizer: Sizer, curvature: Curvature) -> int | None:
        """The layers of fine cells for a new mesh, or None if this one will do."""
        watch = self._engine.watch
        is_settled = self._is_settled(stage)
        age = self._engine.counts["steps"] - watch.step
        allowed = max(sizer.tolerance, watch.tolerance)
        if stage.adapts == "in motion":
            present = watch.reach
            slack = 1.0
            may_coarsen = watch.pause == _LATEST and age >= _RARE // 4
            is_hurried = age < _RARE and not curvature.bubbles
            if is_hurried and self._engine.equation.thickness and self._engine.equation.has_costly_terms:
                slack = _IN_PASSING  # all of a film's stray field is set up anew, which costs some hundred steps
            reach = (
                min(present + 1 + present // 2 + (age < _RARE / 2) * 2, _FURTHEST)
                if is_hurried
                else max(present - 1, 0)
                if age > 3 * _RARE
                else present
            )
        else:
            reach = present = 1 if is_settled else 3
            slack, may_coarsen = (1.0, age > 0) if is_settled else (_IN_PASSING, False)
        if watch.error > slack * allowed:
            return reach
        return (
            present
            if may_coarsen and sizer.demand(sizer.wanted(curvature, allowed, present)) < _LEANER * watch.demand
            else None
        )

    def _repay(self, stage: Stage) -> bool:
        """Bring the energy down to the last row's, if a turn as small as that across one cell will do."""
        engine = self._engine
        largest = math.sqrt(8 * self._sizer_for(engine.shown).tolerance)
        turned = lowered(engine.equation, engine.state, engine.watch.ceiling, largest)
        if turned is not None and engine.driver:
            engine.carry_on(stage, engine.driver.pack()[0], {"m_0": turned})
        return turned is not None
