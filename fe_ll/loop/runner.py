"""The one loop: it runs stages, keeps the table, and writes to the run's folder if there is one."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NoReturn

from fe_ll.adaptation.settings import Adapt
from fe_ll.base.errors import ComputationError, InputError, Stopped, warn, within
from fe_ll.base.log import Log
from fe_ll.base.progress import ProgressBars
from fe_ll.loop import replay, resume
from fe_ll.loop.engine import Engine
from fe_ll.loop.observer import Observer
from fe_ll.loop.recording import Recording
from fe_ll.loop.remeshing import Adapter
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.results.findings import Findings
from fe_ll.results.snapshot import Snapshot
from fe_ll.results.table import Rows
from fe_ll.stages.stage import Context, Event, Found, Row, Stage

Callback = Callable[[Row], Any]
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)  # mpiexec passes the last on without killing
_STOP_UNLESS_HANDLED = (signal.SIGHUP, signal.SIGXCPU)  # nohup ignores the first, and a script may have its own use


class Runner:
    """`pending` puts the state in place, where a resumed run has not yet needed it."""

    def __init__(
        self,
        engine: Engine,
        observer: Observer,
        bars: ProgressBars,
        recording: Recording | None,
        adapt: Adapt | None = None,
    ) -> None:
        self.adapter = Adapter(engine, adapt) if adapt else None
        self._engine = engine
        self._observer = observer
        self._bars = bars
        self.recording = recording
        self.rows = recording.rows if recording else Rows()
        self.snapshots: list[Snapshot] = []
        self.pending: Callable[[], None] | None = None
        self.is_running = False
        self.is_state_new = True
        self.replay = replay.Replay(engine, recording, recording.stored) if recording and recording.stored else None
        self._ranks = recording.ranks if recording else engine.space.ranks
        self._is_script = recording is None or resume.is_from_python(recording.settings or {})
        self.seed: int | None = None
        self.findings: Findings | None = None  # of the last stage
        self._signals: list[int] = []
        self._is_watching_inputs = True
        self._saved: Snapshot | None = None

    def catch_up(self) -> None:
        if self.pending:
            self.pending()
            self.pending = None

    def run(self, simulation: Any, stages: Sequence[Stage], callback: Callback | None = None) -> None:
        """The stages of a run file are all checked before the first one starts."""
        if self.is_running:
            raise InputError("A stage cannot be started from a callback or a column of another stage.")
        self._engine.check_mesh_and_pins()
        recording = self.recording
        self.is_running = True
        self._saved = None
        try:
            with recording.held() if recording else nullcontext():
                self._check_ahead(stages)
                with self._stop_requests(), self._write_errors():
                    for stage in stages:
                        name = f"stage {self._engine.stage_number + 1}{f'/{len(stages)}' * (not self._is_script)}"
                        with self._refusals():
                            self._run_stage(simulation, stage, f"{name}, {stage.kind}", callback)
                    if recording and self._saved:
                        recording.conclude(self._saved, "done")
            # A signal that came after the last step must not be lost, or a script of short stages could not be stopped.
            if recording and (late := int(self._ranks.max(float(next(iter(self._signals), 0))))) and self._is_script:
                self._signals.clear()
                raise self._stop(signal.Signals(late))
        finally:
            self.is_running = False
            self._bars.close()

    def _check_ahead(self, stages: Sequence[Stage]) -> None:
        engine = self._engine
        t = self._engine.t
        for number, stage in () if self._is_script else enumerate(stages, 1):
            with within(f"[[stage]] {number}:"):
                context = engine.context(engine.checked_model(stage), t, stage)
                self._observer.condition(stage.until, stage.driver(context).equation)
                for name, given in stage.states().items() if number > (self.replay.last if self.replay else 0) else ():
                    context.state_of(name, given)
            t += stage.longest_time

    def _run_stage(self, simulation: Any, stage: Stage, name: str, callback: Callback | None) -> None:
        engine = self._engine
        recording = self.recording
        past = self.replay
        model = engine.checked_model(stage)
        number = engine.stage_number + 1
        stage = stage.completed(past.settings_of(number) if past else {}, self._ranks)
        settings = self._settings_of(stage, number)
        seed = getattr(stage, "seed", None)
        if seed is not None:
            settings = settings | {"seed": int(seed)}
            self.seed = int(seed)
        if past and number <= past.last:
            past.compare(stage, model, settings, self.is_state_new)
        if past and number < past.last:
            self.pending = past.skip(stage, model)
            self.is_state_new = False
            self._note_settings(settings, number)
            self.findings = recording.findings(number) if recording else None
            past.repeat_failure()
            return self._report(stage)

        is_resumed = past is not None and number == past.last
        if engine.forest:  # the mesh comes with the state
            (past.restore_mesh if past and is_resumed else self.catch_up)()
        context = engine.context(model, engine.t, stage)
        driver = stage.driver(context)
        until = self._observer.condition(stage.until, driver.equation)
        if past and is_resumed:
            past.resume(model, driver)
            self.pending = None
        self.catch_up()
        if not is_resumed:  # it may refuse the state, and must do so before anything is written
            driver.begin(engine.m, engine.pace)
        self._note_settings(settings, number)
        if recording:
            self._enter(recording, stage, context, is_resumed)
        if not is_resumed:
            engine.begin(model, driver, has_begun=True)
        self.replay = None
        self.is_state_new = False
        engine.stage = stage
        self.findings = recording.findings(number) if recording else None
        self._march(simulation, stage, name, until, callback)

    def _settings_of(self, stage: Stage, number: int) -> dict[str, Any]:
        settings = self.recording.settings if self.recording else None
        if settings is None:
            return {}
        return (
            resume.stage_settings(stage.kind, stage)
            if resume.is_from_python(settings)
            else settings["stage"][number - 1]
        )

    def _note_settings(self, settings: dict[str, Any], number: int) -> None:
        if self.recording and self.recording.settings:
            self.recording.settings["stage"][number - 1 : number] = [settings]

    def _enter(self, recording: Recording, stage: Stage, context: Context, is_resumed: bool) -> None:
        recording.open()
        prints = replay.fingerprints(self._engine, stage, context, self.is_state_new and not is_resumed, not is_resumed)
        kept = {}
        if is_resumed:  # it may have been made longer, and the state that it began in is gone
            prints.pop(replay.START)
            earlier = recording.history[-1].get("fingerprints", {})
            if self._engine.state_has_edges and not recording.history[-1].get("reads_edges"):
                earlier.pop(replay.START, None)  # it was read in another way
            prints = earlier | prints
            kept = {key: value for key, value in recording.history[-1].items() if key == "found"}
        entry = {"fingerprints": prints, "reads_edges": True, **kept}
        recording.history[self._engine.stage_number - is_resumed :] = [entry]

    def _march(
        self, simulation: Any, stage: Stage, name: str, until: Callback | None, callback: Callback | None
    ) -> None:
        engine = self._engine
        recording = self.recording
        try:
            if not len(self.rows):
                self._record(simulation, stage, Event(is_step=False, is_row=True, is_snapshot=True), None, callback)
            elif stage.keeps_snapshots and not recording and not self.snapshots:
                self.snapshots.append(self._observer.snapshot())
            while engine.fraction < 1:
                with recording.timed() if recording else nullcontext():
                    event = self.adapter.advance(stage) if self.adapter else engine.advance()
                    if engine.fraction == 1 and (found := stage.found(engine.driver)):
                        self._keep(stage, found)
                    self._record(simulation, stage, event, until, callback)
                if self._bars.is_shown:
                    self._bars.task(name, engine.fraction, f"t = {engine.t:.4g}, energy = {engine.energy:.6g}")
        except _Halt as halt:
            self._halt(stage, halt.cause)
        except ComputationError as error:
            self._halt(stage, error)
        self._report(stage)
        if recording:
            recording.seconds |= {"adapting_seconds": self.adapter.seconds} if self.adapter else {}
            recording.history[-1] |= replay.end_of_stage(engine, recording, stage)
            self._saved = recording.save_checkpoint()

    def _keep(self, stage: Stage, found: Found) -> None:
        states = self._observer.with_fields(found.states)
        self.findings = Findings(stage.kind, self._engine.stage_number, found.report, found.tables, states)
        if self.recording:
            self.recording.add_findings(self.findings)

    def _record(
        self, simulation: Any, stage: Stage, event: Event, until: Callback | None, callback: Callback | None
    ) -> None:
        """An error in a column or in `until` leaves a step with no row, so it ends the run as a kill would."""
        engine = self._engine
        recording = self.recording
        failure: BaseException | None = None
        is_met = False
        if event.is_row:
            row = self._observer.row(simulation, event)
            is_met = until is not None and bool(until(dict(row)))
            try:
                recording.add_row(row) if recording else self.rows.append(row)
            except OSError as error:
                failure = error
        is_due = bool(recording and recording.is_checkpoint_due)
        stop = next(iter(self._signals), 0)
        if recording or until:
            has_failed, is_met, is_due, stop = self._ranks.max([failure is not None, is_met, is_due, stop])
            if has_failed:
                raise self._ranks.gather_all(failure)[0] or OSError()
        engine.is_ended = bool(is_met)
        if recording and (event.is_snapshot or is_met):
            recording.add_snapshot()
        elif stage.keeps_snapshots and (event.is_snapshot or is_met):
            self.snapshots.append(self._observer.snapshot())
        if event.is_row and callback:
            self._call_back(callback, row)
        if event.is_row and (callback or callable(stage.until) or self._observer.has_own_columns):
            self._notice_changed_inputs()
        if stop:
            raise _Halt(signal.Signals(int(stop)))
        if recording and is_due and (event.is_step or len(self.rows) > 1):  # the initial state has one already
            recording.save_checkpoint()

    def _notice_changed_inputs(self) -> None:
        """A Firedrake script advances a time Constant in its loop. Here that would do nothing until the next stage."""
        engine = self._engine
        if self._is_watching_inputs and engine.fraction < 1 and engine.has_changed_inputs():
            self._is_watching_inputs = False
            warn(
                "A Constant or a Function was changed in mid-stage, but a stage reads them only as it starts. "
                "For a drive that varies in time, give a Python function of t. Or change them between stages."
            )

    def _call_back(self, callback: Callback, row: Row) -> None:
        """What it raises on any rank stops all of them, with a checkpoint."""
        failure: BaseException | None = None
        try:
            callback(dict(row))
        except BaseException as error:
            failure = error
        if self._ranks.max(float(failure is not None)):
            raise _Halt(failure or RuntimeError("The callback has failed on another rank."))

    def _halt(self, stage: Stage, cause: BaseException | signal.Signals) -> NoReturn:
        engine = self._engine
        recording = self.recording
        self._bars.close()
        kept = ""
        if recording:
            with suppress(OSError):
                if len(self.rows.of_stage(engine.stage_number)["t"]):
                    self._report(stage)
                status = "failed" if isinstance(cause, Exception) else "interrupted"
                recording.conclude(recording.save_checkpoint(), status)
                # A script may catch this and go on. The stage then ends here, and a replay must know how.
                failure = {"failure": str(cause)} if isinstance(cause, ComputationError) else {}
                recording.abandon(recording.snapshot(), replay.end_of_stage(engine, recording, stage) | failure)
            kept = recording.what_is_kept()
        if isinstance(cause, signal.Signals):
            raise self._stop(cause) from None
        if kept and isinstance(cause, ComputationError):
            raise ComputationError(f"{cause}\n{kept}") from None
        raise cause from cause.__cause__

    def _stop(self, cause: signal.Signals) -> BaseException:
        kept = self.recording.what_is_kept() if self.recording else ""
        message = f"stopped by {cause.name} at t = {self._engine.t:.6g}. {kept}"
        if cause is signal.SIGINT:
            return KeyboardInterrupt(message)
        if self._is_script and self._ranks.is_root:  # Python ends in silence on a SystemExit
            Log(sys.stderr).say(f"fe_ll: {message}")
        return Stopped(message, cause)

    def equation_of(self, stage: Stage) -> DiscreteEquation:
        """With its material, also where a resumed run has passed over it."""
        return self._engine.context(stage.model_for(self._engine.model), self._engine.t, stage).equation

    def _report(self, stage: Stage) -> None:
        number = self._engine.stage_number
        if stage.report_key:
            rows = self.rows.of_stage(number)
            entry = self.findings.report if self.findings else stage.report(rows, self.equation_of(stage))
            if self.recording and entry:
                self.recording.reports[stage.report_key].append({"stage": number, **entry})

    @contextmanager
    def _refusals(self) -> Iterator[None]:
        """A stage may refuse the state that the earlier stages of a run file have left."""
        saved = self._saved
        number = self._engine.stage_number
        try:
            yield
        except (InputError, ComputationError) as error:
            if self._is_script or self._engine.stage_number > number:
                raise
            if self.recording and saved:
                self.recording.conclude(saved, "failed")
            raise (type(error)(f"[[stage]] {number + 1}: {error}") if saved else error) from None

    @contextmanager
    def _write_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self.recording is None or not str(error.filename).startswith(str(self.recording.folder.path)):
                raise
            kept = self.recording.what_is_kept()
            raise ComputationError(f"{error.filename} cannot be written: {error.strerror}. {kept}") from None

    @contextmanager
    def _stop_requests(self) -> Iterator[None]:
        """Signals are noted here, and acted on between steps. A second Ctrl-C stops at once."""

        def note(number: int, _: Any) -> None:
            if number == signal.SIGINT and number in self._signals:
                raise KeyboardInterrupt
            self._signals.append(number)

        can_listen = self.recording is not None and threading.current_thread() is threading.main_thread()
        fatal = [number for number in _STOP_UNLESS_HANDLED if signal.getsignal(number) is signal.SIG_DFL]
        previous = {number: signal.signal(number, note) for number in (*_STOP_SIGNALS, *fatal) if can_listen}
        try:
            yield
        except BaseException:
            self._signals.clear()
            raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)


class _Halt(BaseException):
    """The run is to stop, and is in a state that can be stored."""

    def __init__(self, cause: BaseException | signal.Signals) -> None:
        self.cause = cause
