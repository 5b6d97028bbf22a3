"""The one loop of a run: it runs stages in order, and hands each row to a recorder."""

import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

from fe_ll.adaptation.settings import Adapt
from fe_ll.base.errors import ComputationError, InputError, Stopped, warn, within
from fe_ll.base.log import Log
from fe_ll.base.progress import ProgressBars
from fe_ll.loop.engine import Engine
from fe_ll.loop.observer import Observer
from fe_ll.loop.recorder import MemoryRecorder, Recorder, Start
from fe_ll.loop.remeshing import Remesher
from fe_ll.loop.replay import Replay
from fe_ll.loop.signals import StopSignals
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Model
from fe_ll.physics.seam import check_seam
from fe_ll.problem.initial import StateLike, StateReader
from fe_ll.results.findings import Findings
from fe_ll.stages.stage import Event, Row, Stage

Callback = Callable[[Row], Any]
_FIRST_ROW = Event(is_step=False, is_row=True, is_snapshot=True)


class _Job(NamedTuple):
    """A stage, with all that goes with it in one call of `Runner.run`."""

    stage: Stage
    model: Model  # with the stage's own material
    number: int
    title: str  # for its progress bar
    callback: Callback | None
    simulation: Any  # what a user's own columns are called with


class _Halt(BaseException):
    """The run is to stop, and is in a state that can be stored."""

    def __init__(self, cause: BaseException | signal.Signals) -> None:
        self.cause = cause


class Runner:
    """Runs stages in order, and hands each row to a recorder. Under MPI, all ranks make each call together.

    A script gives its stages one at a time, and a run file gives all at once. With a `replay`, the stages that a
    checkpoint has behind it are passed over, and the one that it was written in is resumed.
    """

    def __init__(
        self,
        engine: Engine,
        observer: Observer,
        recorder: Recorder,
        bars: ProgressBars,
        adapt: Adapt | None = None,
        replay: Replay | None = None,
        is_script: bool = True,
    ) -> None:
        self.engine = engine
        self.observer = observer
        self.recorder = recorder
        self.remesher = Remesher(engine, adapt) if adapt else None
        self.is_running = False
        self.seed: int | None = None  # of the last stage with noise
        self.findings: Findings | None = None  # of the last stage
        self._bars = bars
        self._adapt = adapt
        self._replay = replay
        self._is_script = is_script
        self._ranks = recorder.ranks
        self._start = Start()
        self._signals = StopSignals(listens=recorder.keeps_checkpoints)
        self._is_watching_inputs = True

    def fork(self) -> "Runner":
        """A runner at the same moment, with a table of its own and no folder."""
        engine = self.engine.fork()
        observer = self.observer.of(engine)
        recorder = MemoryRecorder(observer, engine.now.space.ranks)
        return Runner(engine, observer, recorder, ProgressBars(is_shown=False), self._adapt)

    @property
    def mesh(self) -> Mesh:
        """The present mesh. Only an adaptive one may have to be read from the folder first."""
        moment = self.engine.now if self.remesher else self.engine.in_memory
        return moment.mesh.body

    def start_from(self, given: StateLike) -> None:
        """Replace the state by one in any of the forms that users give. An adaptive mesh is fitted to it."""
        engine = self.engine
        has_edges = self._start.has_edges
        if self.remesher:
            self.remesher.start_from(given)
        else:
            last = engine.in_memory
            reader = StateReader("m0", last.problem, last.model, last.space, engine.t)
            m = reader.directions(given, "The initial m")
            engine.start_from(last.problem, m, reader.residual_torque)
            has_edges = reader.has_edges
        check_seam(engine.now.space, engine.now.m)
        self._start = Start(is_new=True, has_edges=has_edges)

    def start_from_checkpoint(self) -> bool:
        """Leave the initial state to the checkpoint, if there is one. Returns whether there is."""
        if self._replay:
            self.engine.defer(self._replay.first_state)
        return self._replay is not None

    def run(self, stages: Sequence[Stage], callback: Callback | None = None, simulation: Any = None) -> None:
        """Run these stages. Those of a run file are all checked before the first one starts."""
        if self.is_running:
            raise InputError("A stage cannot be started from a callback or a column of another stage.")
        self.engine.check_mesh_and_pins()
        self.is_running = True
        try:
            with self.recorder.held():
                if not self._is_script:
                    self.check_ahead(stages)
                with self._signals.noted():
                    self._run_all(stages, callback, simulation)
            if self._is_script:
                self.heed_late_signal()
        finally:
            self.is_running = False
            self._bars.close()

    def check_ahead(self, stages: Sequence[Stage]) -> None:
        """Refuse a stage of a run file now, and not after hours of the stages before it."""
        engine = self.engine
        t = engine.t
        already_run = self._replay.last if self._replay else 0
        for number, stage in enumerate(stages, 1):
            with within(f"[[stage]] {number}:"):
                context = engine.context(engine.in_memory.problem, stage, t, self._checked_model(stage))
                self.observer.condition(stage.until, stage.driver(context).equation)
                if number > already_run:
                    for name, given in stage.states().items():
                        context.state_of(name, given)
            t += stage.longest_time

    def _checked_model(self, stage: Stage) -> Model:
        """The model with a stage's own material, after the checks of that stage which need no mesh."""
        problem = self.engine.in_memory.problem
        model = stage.model_for(problem.model)
        stage.check(model, problem.scheme)
        if self.remesher:
            stage.check_adaptive()
        if stage.followed_axis is not None and len(self.observer.probes):
            raise InputError(
                "follow cannot go with probes. They would need the field of the whole endless body, and only the part "
                "in the window is known."
            )
        return model

    def _run_all(self, stages: Sequence[Stage], callback: Callback | None, simulation: Any) -> None:
        """Run, resume or pass over each stage, and then conclude the results."""
        has_marched = False
        for stage in stages:
            number = self.engine.stage_number + 1
            of_all = "" if self._is_script else f"/{len(stages)}"
            title = f"stage {number}{of_all}, {stage.kind}"
            try:
                model = self._checked_model(stage)
                job = _Job(self._completed(stage, number), model, number, title, callback, simulation)
                if self._replay and number < self._replay.last:
                    self._pass_over(job, self._replay)
                    continue
                if self._replay and number == self._replay.last:
                    self._resume(job, self._replay)
                else:
                    self._run_afresh(job)
                has_marched = True
            except (InputError, ComputationError) as error:
                has_begun = self.engine.stage_number == number
                if self._is_script or has_begun or not has_marched:
                    raise
                # The stage has refused the state that the earlier stages of the run file have left.
                self.recorder.conclude("failed")
                raise type(error)(f"[[stage]] {number}: {error}") from None
        self.recorder.conclude("done")

    def _completed(self, stage: Stage, number: int) -> Stage:
        """The stage with its seed, which is drawn unless the user or an earlier start of the run has given one."""
        stored = self._replay.settings_of(number) if self._replay else {}
        stage = stage.completed(stored, self._ranks)
        if stage.noise_seed is not None:
            self.seed = stage.noise_seed
        return stage

    def _pass_over(self, job: _Job, replay: Replay) -> None:
        """Take a stage that an earlier start of the run has finished as done."""
        replay.compare(job.stage, job.number, self._start)
        replay.skip(job.stage, job.model, job.number)
        self._start = self._start._replace(is_new=False)
        self.findings = replay.findings(job.number)
        replay.repeat_failure(job.number)
        self._report(job.stage)

    def _resume(self, job: _Job, replay: Replay) -> None:
        """Go on with the stage that the checkpoint was written in."""
        replay.compare(job.stage, job.number, self._start)
        context = replay.resume(job.stage, job.model)
        until = self.observer.condition(job.stage.until, self.engine.now.equation)
        self.recorder.prepare_stage(job.stage, context, self._start, is_resumed=True)
        self.findings = replay.findings(job.number)
        self._march(job, until)

    def _run_afresh(self, job: _Job) -> None:
        """Run a stage from the present state."""
        engine = self.engine
        now = engine.now
        context = engine.context(now.problem, job.stage, now.t, job.model)
        driver = job.stage.driver(context)
        until = self.observer.condition(job.stage.until, driver.equation)
        driver.begin(now.m, engine.pace)  # it may refuse the state, and must do so before anything is written
        self.recorder.prepare_stage(job.stage, context, self._start, is_resumed=False)
        engine.begin(job.stage, job.model, driver)
        self.findings = None
        self._march(job, until)

    def _march(self, job: _Job, until: Callback | None) -> None:
        """Advance the stage that the engine is in to its end."""
        engine = self.engine
        recorder = self.recorder
        self._replay = None
        self._start = self._start._replace(is_new=False)
        try:
            if len(recorder.rows):
                recorder.add_start(job.stage)
            else:
                self._record(job, _FIRST_ROW, until=None)
            while engine.fraction < 1:
                with recorder.timed():
                    event = self.remesher.advance(job.stage) if self.remesher else engine.advance()
                    if engine.fraction == 1:
                        self._keep_findings(job)
                    self._record(job, event, until)
                if self._bars.is_shown:
                    self._bars.task(job.title, engine.fraction, f"t = {engine.t:.4g}, energy = {engine.now.energy:.6g}")
        except _Halt as halt:
            self._halt(job, halt.cause)
        except ComputationError as error:
            self._halt(job, error)
        self._report(job.stage)
        recorder.end_stage(job.stage, self.remesher.seconds if self.remesher else None)

    def _keep_findings(self, job: _Job) -> None:
        """Keep the tables and states that a stage has found besides its rows, if it has any."""
        stage = job.stage
        found = stage.found(self.engine.progress.driver)
        if found:
            states = self.observer.with_fields(found.states, found.are_at_points)
            self.findings = Findings(stage.kind, job.number, found.report, found.tables, states, stage.result_class)
            self.recorder.add_findings(self.findings)

    def _record(self, job: _Job, event: Event, until: Callback | None) -> None:
        """Hand a move's row and snapshot to the recorder, and act on whatever asks the stage to end or the run to stop.

        An error in a column or in `until` leaves a step with no row, so it ends the run as a kill would.
        """
        recorder = self.recorder
        failure: OSError | None = None
        is_met = False
        if event.is_row:
            row = self.observer.row(job.simulation, event)
            is_met = until is not None and bool(until(dict(row)))
            try:
                recorder.add_row(row)
            except OSError as error:
                failure = error
        is_due = recorder.is_checkpoint_due
        stop = self._signals.first
        if recorder.keeps_checkpoints or until:  # the ranks may see these differently, and must agree
            has_failed, is_met, is_due, stop = self._ranks.max([failure is not None, is_met, is_due, stop])
            if has_failed:
                raise self._ranks.gather_all(failure)[0] or OSError()

        if is_met:
            if self.engine.fraction < 1:  # else they have been kept already
                self._keep_findings(job)
            self.engine.end_stage()
        if event.is_snapshot or is_met:
            recorder.add_snapshot(job.stage)
        if event.is_row and job.callback:
            self._call_back(job.callback, row)
        if event.is_row and (job.callback or callable(job.stage.until) or self.observer.has_own_columns):
            self._notice_changed_inputs()
        if stop:
            raise _Halt(signal.Signals(int(stop)))
        is_past_the_start = event.is_step or not event.is_row or len(recorder.rows) > 1
        if is_due and is_past_the_start:  # the initial state has a checkpoint already
            recorder.save_checkpoint()

    def _notice_changed_inputs(self) -> None:
        """Warn if a user's code has changed a Constant, as a Firedrake script advances its time in its loop."""
        engine = self.engine
        if self._is_watching_inputs and engine.fraction < 1 and engine.now.has_changed_inputs():
            self._is_watching_inputs = False
            warn(
                "A Constant or a Function was changed in mid-stage, but a stage reads them only as it starts. "
                "For a drive that varies in time, give a Python function of t. Or change them between stages."
            )

    def _call_back(self, callback: Callback, row: Row) -> None:
        """Call the user's function. What it raises on any rank stops all of them, with a checkpoint."""
        failure: BaseException | None = None
        try:
            callback(dict(row))
        except BaseException as error:
            failure = error
        if self._ranks.any(failure is not None):
            raise _Halt(failure or RuntimeError("The callback has failed on another rank."))

    def _halt(self, job: _Job, cause: BaseException | signal.Signals) -> NoReturn:
        """Stop in the middle of a stage: store what there is, and raise what tells the user why."""
        recorder = self.recorder
        self._bars.close()
        if recorder.keeps_checkpoints:
            with suppress(OSError):
                if len(recorder.rows.of_stage(job.number)["t"]):
                    self._report(job.stage)
                status = "failed" if isinstance(cause, Exception) else "interrupted"
                recorder.break_off(job.stage, status, str(cause) if isinstance(cause, ComputationError) else None)
        if isinstance(cause, signal.Signals):
            raise self._stopped_by(cause) from None
        kept = recorder.what_is_kept()
        if kept and isinstance(cause, ComputationError):
            raise ComputationError(f"{cause}\n{kept}") from None
        raise cause from cause.__cause__

    def heed_late_signal(self) -> None:
        """Stop for a signal that came after the last step, or a series of short runs could never be stopped."""
        if not self.recorder.keeps_checkpoints:
            return
        number = int(self._ranks.max(float(self._signals.first)))
        if number:
            self._signals.forget()
            raise self._stopped_by(signal.Signals(number))

    def _stopped_by(self, cause: signal.Signals) -> BaseException:
        message = f"stopped by {cause.name} at t = {self.engine.t:.6g}. {self.recorder.what_is_kept()}"
        if cause is signal.SIGINT:
            return KeyboardInterrupt(message)
        if self._is_script and self._ranks.is_root:  # Python ends in silence on a SystemExit
            Log(sys.stderr).say(f"fe_ll: {message}")
        return Stopped(message, cause)

    def _equation_of(self, stage: Stage) -> DiscreteEquation:
        """The equation with a stage's material, also where a resumed run has passed over that stage."""
        engine = self.engine
        return engine.context(engine.in_memory.problem, stage, engine.t).equation

    def _report(self, stage: Stage) -> None:
        """Hand the summary of the last stage to the recorder, if its kind has one."""
        if not stage.report_key:
            return
        number = self.engine.stage_number
        entry = stage.report(self.recorder.rows.of_stage(number), self._equation_of(stage))
        if self.findings:
            entry = entry | self.findings.report
        if entry:
            self.recorder.add_report(stage.report_key, {"stage": number, **entry})

    def present_row(self, simulation: Any) -> Row:
        """A row for the present state, outside any stage. A user's column may read the table, as within one."""
        self.is_running = True
        try:
            return self.observer.row(simulation)
        finally:
            self.is_running = False

    def result_of(self, stage: Stage) -> Any:
        """What the last stage returns to a script, such as its modes or its branch of a hysteresis loop."""
        if not (stage.report_key or self.findings):
            return None
        rows = self.recorder.rows.of_stage(self.engine.stage_number)
        return stage.result(rows, self._equation_of(stage), self.findings)
