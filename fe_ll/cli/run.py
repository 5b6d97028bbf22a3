"""`fe-ll run`: check everything, then step, and keep the folder in a state that can be resumed."""

import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from fe_ll.cli import report
from fe_ll.cli.failure import Stopped
from fe_ll.cli.recorder import Recorder
from fe_ll.engine import Engine
from fe_ll.errors import ComputationError, InputError
from fe_ll.parallel import world
from fe_ll.physics.functions import VectorFunction
from fe_ll.progress import ProgressBars
from fe_ll.results import checkpoint
from fe_ll.results.folder import ResultFolder
from fe_ll.results.painter import Painter
from fe_ll.results.resume import check_same_energy, check_same_mesh, check_same_run
from fe_ll.results.snapshot import read_snapshot, values_on
from fe_ll.runfile.case import Case, read_case
from fe_ll.runfile.document import within
from fe_ll.schemes.survey import Survey

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)  # mpiexec passes the last on without killing


def run(path: Path, out: Path | None, resume: bool, overwrite: bool, quiet: bool) -> None:
    started, ranks = time.perf_counter(), world()
    case = ranks.together(lambda: read_case(path))
    folder = ResultFolder(out or path.with_suffix(".out"))
    is_shown = ranks.is_root and not quiet
    bars = ProgressBars(is_shown)
    with ExitStack() as cleanup:
        cleanup.callback(folder.release)
        stored = ranks.on_root(lambda: _claim(folder, resume, overwrite))
        if stored is not None:
            check_same_run(stored["settings"], case.settings, stored["engine"]["stage"])
        painter = cleanup.enter_context(closing(Painter(in_background=ranks.size == 1)))
        cleanup.callback(bars.close)
        engine, surveys = _prepare(case, folder, stored, bars)
        if is_shown:
            print(report.opening(case, engine, ranks.size, stored is not None), flush=True)
        recorder = Recorder(folder, engine, case, ranks, painter, started)
        with _stop_requests() as signals:
            _march(case, engine, surveys, recorder, bars, signals, stored)
        if is_shown:
            print(report.closing(engine, recorder.report("done"), folder.path))


def _claim(folder: ResultFolder, resume: bool, overwrite: bool) -> dict[str, Any] | None:
    """Returns the checkpoint's record, if the run goes on from one."""
    folder.claim()
    if resume and folder.checkpoint.exists():
        record = checkpoint.read_record(folder.checkpoint)
        if (folder.table.stat().st_size if folder.table.exists() else 0) < record["table_bytes"]:
            raise InputError(f"Cannot resume: {folder.table} is missing or shorter than the run left it.")
        return record
    if resume:  # a run killed before its first checkpoint has written nothing, and simply starts
        folder.check_free("It has no checkpoint to resume from. Use --overwrite to start again.")
    elif not overwrite:
        folder.check_free("Use --resume to go on, --overwrite to replace them, or another --out.")
    return None


def _prepare(
    case: Case, folder: ResultFolder, stored: dict[str, Any] | None, bars: ProgressBars
) -> tuple[Engine, list[Survey]]:
    earlier = None
    if isinstance(case.initial, Path) and stored is None:
        with within("[initial] file:"):
            earlier = world().on_root(partial(read_snapshot, case.initial))
    engine = Engine(case.make_domain(), case.model, case.scheme, case.petsc, progress=bars.task)
    space, t, surveys = engine.space, 0.0, []
    case.settings["mesh"]["periodic"] = space.mesh.periodic
    if "material" in case.settings:
        case.settings["material"]["demag"] = engine.equation.has_costly_terms
    for number, stage in enumerate(case.stages, 1):
        with within(f"[[stage]] {number}:"):
            surveys.append(engine.check(stage, t))
        t += getattr(stage, "duration", 0.0)

    if stored is not None:
        number = stored["engine"]["stage"]
        check_same_mesh(stored, space.mesh, case.model)
        check_same_run(stored["settings"], case.settings, number)
        arrays = world().together(lambda: checkpoint.read_arrays(folder.checkpoint, space.node_numbers))
        engine.unpack(case.stages[max(number, 1) - 1], surveys[max(number, 1) - 1], stored["engine"], arrays)
        check_same_energy(stored, engine.state)
        return engine, surveys
    with within("[initial]"):
        if earlier is not None:
            engine.set_state(
                values_on(earlier, space.mesh, space.node_numbers, engine.unit, space.ranks), earlier._residual
            )
        elif not isinstance(case.initial, Path):
            engine.set_state(VectorFunction("m", case.initial).at(space.coordinates, 0.0))
    return engine, surveys


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """Signals are noted here, and acted on between steps. A second Ctrl-C stops at once."""
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    previous = {number: signal.signal(number, note) for number in _STOP_SIGNALS}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _march(
    case: Case,
    engine: Engine,
    surveys: list[Survey],
    recorder: Recorder,
    bars: ProgressBars,
    signals: list[int],
    stored: dict[str, Any] | None,
) -> None:
    try:
        recorder.open(stored)
        if engine.stage_number:
            _finish_stage(case, engine, recorder, bars, signals)
        for stage, survey in list(zip(case.stages, surveys, strict=True))[engine.stage_number :]:
            engine.begin(stage, survey)
            if engine.stage_number == 1:
                recorder.record_start()
            _finish_stage(case, engine, recorder, bars, signals)
        recorder.finish()
    except OSError as error:
        raise ComputationError(
            f"{error.filename or 'A file'} cannot be written: {error.strerror}. {recorder.what_is_kept()}"
        ) from None
    except ComputationError as error:
        with suppress(OSError):
            recorder.stop("failed")
        raise ComputationError(f"{error}\n{recorder.what_is_kept()}") from None


def _finish_stage(case: Case, engine: Engine, recorder: Recorder, bars: ProgressBars, signals: list[int]) -> None:
    number = engine.stage_number
    name = f"stage {number}/{len(case.stages)}, {case.settings['stage'][number - 1]['kind']}"
    for event in recorder.timed(engine.events()):
        stop = recorder.record(event, signals[0] if signals else 0)
        if engine.driver:
            bars.task(name, engine.driver.fraction, f"t = {engine.t:.4g}, energy = {engine.energy:.6g}")
        if stop:
            bars.close()
            recorder.stop("interrupted")
            raise Stopped(
                f"stopped by {signal.Signals(stop).name} at t = {engine.t:.6g}. {recorder.what_is_kept()}", stop
            )
    recorder.save_checkpoint(is_last=number == len(case.stages))
