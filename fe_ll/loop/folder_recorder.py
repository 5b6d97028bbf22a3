"""Writes a run's results to its folder as they come, and keeps that folder in a state that can be resumed."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from fe_ll.base.errors import ComputationError
from fe_ll.loop import fingerprint, probes
from fe_ll.loop.claim import Claim
from fe_ll.loop.engine import Engine
from fe_ll.loop.observer import Observer, Output
from fe_ll.loop.record import RunRecord
from fe_ll.loop.recorder import Reports, Start
from fe_ll.results import checkpoint
from fe_ll.results.findings import Findings, write_findings
from fe_ll.results.folder import StoredSnapshots, drawing
from fe_ll.results.painter import Painter
from fe_ll.results.snapshot import Snapshot, write_vtu
from fe_ll.results.table import TableWriter
from fe_ll.stages import KINDS
from fe_ll.stages.stage import Context, Row, Stage

_MOST_GATHERED = 20_000  # nodes. The ranks pass a larger snapshot to the root through a file


class FolderRecorder:
    """The `Recorder` of a run with a folder. All ranks call it, and the root writes."""

    keeps_checkpoints = True

    def __init__(
        self, claim: Claim, engine: Engine, observer: Observer, output: Output, record: RunRecord, painter: Painter
    ) -> None:
        self.rows = claim.rows
        self.ranks = claim.ranks
        self.folder = claim.folder
        self.record = record
        self.reports: Reports = record.reports
        self._claim = claim
        self._engine = engine
        self._observer = observer
        self._output = output
        self._painter = painter

        self._table: TableWriter | None = None  # on the root, while the folder is open
        self._table_size: int | None = 0 if claim.stored is None else None  # as this process left it, if it is known
        self._is_open = False
        self._was_open = False
        self._status = ""  # as run.json has it
        self._may_have_plots = False  # of the state before the next row
        self._tables_written: set[str] = set()  # of findings, by this process
        self._last_checkpoint = time.perf_counter()
        self._checkpoint_t: float | None = None
        self._last_end: Snapshot | None = None  # the state in which the last stage of this call ended
        self._broken_off: tuple[Snapshot, dict[str, Any]] | None = None  # the last state of such a stage, and its end

    @property
    def snapshots(self) -> Sequence[Snapshot]:
        """The folder's snapshots. A resumed run shows none of a stage that it has not yet come to."""
        count = len(self.folder.snapshot_times)
        if self._claim.stored is not None and not self._was_open:
            number = self._engine.stage_number
            last_end = self.record.history[number - 1] if number else {}
            count = 1 + last_end.get("snapshot", -1)
        return StoredSnapshots(self.folder.snapshot_file, count)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold the folder. However the block ends, run.json does not go on saying "running"."""
        with self._claim.held():
            self._last_end = None
            try:
                with self._naming_write_errors():
                    yield
            except Exception:
                self._note_sudden_end("failed")
                raise
            except KeyboardInterrupt:
                self._note_sudden_end("interrupted")
                raise
            finally:
                if self._table is not None:
                    self._table_size = self._table.close()
                self._table = None
                self._is_open = False

    @contextmanager
    def _naming_write_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not str(error.filename).startswith(str(self.folder.path)):
                raise
            message = f"{error.filename} cannot be written: {error.strerror}. {self.what_is_kept()}"
            raise ComputationError(message) from None

    def _note_sudden_end(self, status: str) -> None:
        """Set the status in run.json. This does not communicate, as the other ranks may not have failed."""
        if self._table is not None and self._status == "running" and not self.folder.is_replaced:
            with suppress(OSError):
                self._write_report(status)

    def _write_report(self, status: str) -> None:
        report = self.record.for_user(self._engine, status)
        self.folder.write_report(report, only_grows=self.record.is_of_a_script)
        self._status = status

    def _write(self, action: Callable[[], Any]) -> Any:
        """Run an action on the root, which alone gets its result. If it fails, it fails on all ranks."""

        def on_this_rank() -> Any:
            if not self.ranks.is_root:
                return None
            self.folder.check_not_replaced()
            return action()

        with self._timed_output():
            return self.ranks.together(on_this_rank)

    @contextmanager
    def _timed_output(self) -> Iterator[None]:
        before = time.perf_counter()
        yield
        self.record.seconds["output_seconds"] += time.perf_counter() - before

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Count the time of a step and its row, but not that of snapshots and checkpoints."""
        seconds = self.record.seconds
        mark = time.perf_counter() - seconds["output_seconds"]
        yield
        seconds["stepping_seconds"] += time.perf_counter() - seconds["output_seconds"] - mark

    def prepare_stage(self, stage: Stage, context: Context, start: Start, is_resumed: bool) -> None:
        """Open the folder, and add the stage's settings and fingerprints to the record."""
        engine = self._engine
        history = self.record.history
        number = engine.stage_number if is_resumed else engine.stage_number + 1
        self.record.note_settings(stage, number)
        self._open()
        entry: dict[str, Any] = {"reads_edges": True}
        if is_resumed:  # it may have been made longer, and the state that it began in is gone
            earlier = history[-1].get("fingerprints", {})
            if start.has_edges and not history[-1].get("reads_edges"):
                earlier.pop(fingerprint.START, None)  # that state was read in another way
            entry["fingerprints"] = earlier | fingerprint.of_stage(engine, stage, context, reads_states=False)
            if "found" in history[-1]:
                entry["found"] = history[-1]["found"]
        else:
            entry["fingerprints"] = fingerprint.of_stage(engine, stage, context) | fingerprint.of_start(
                engine, start.is_new
            )
        history[number - 1 :] = [entry]

    def _open(self) -> None:
        """Get ready to write. A resumed run drops what was written after its checkpoint."""
        if self._is_open:
            return
        folder = self.folder
        self.ranks.on_root(folder.make)
        if not len(self.rows):
            # The checkpoint comes first, so there is never a result that cannot be resumed.
            had_results = self.ranks.on_root(lambda: bool(folder.results()))
            self._write_checkpoint()
            self._write(lambda: folder.clear(had_results, but=folder.checkpoint))
        elif not self._was_open:
            self._checkpoint_t = self._engine.t
        self._write(self._open_files)
        self._is_open = True
        self._was_open = True
        self._may_have_plots = True
        self._last_checkpoint = time.perf_counter()

        if self._broken_off:  # a script has caught the failure of its last stage, and goes on
            snapshot, end = self._broken_off
            self._add_snapshot(snapshot)
            self.record.history[-1] |= {**end, "snapshot": len(folder.snapshot_times) - 1}
            self._broken_off = None

    def _open_files(self) -> None:
        """On the root: take back the marks of a finished run, and open the table."""
        stored = self._claim.stored
        settings = stored["settings"] if stored and not self._was_open else self.record.settings
        self.folder.reopen(settings.get("output", {}))
        if not self._was_open:
            self.folder.rewind()
        self._table = TableWriter(self.folder.table, self.rows, self._table_size)
        self._write_report("running")

    def add_start(self, stage: Stage) -> None:
        """Do nothing. The folder has that state already, as the last snapshot of the stage before."""

    def add_row(self, row: Row) -> None:
        self.rows.append(row)
        if self._table is None:
            return
        self.folder.check_not_replaced()
        self._table.catch_up()
        if self._may_have_plots:
            self.folder.drop_plots()
            self._may_have_plots = False

    def _snapshot(self) -> Snapshot:
        """The present state, whole on the root."""
        space = self._engine.now.space
        ranks = space.ranks
        if ranks.size > 1 and space.mesh.node_count > _MOST_GATHERED:
            self.ranks.on_root(self.folder.check_not_replaced)
            return self._observer.snapshot(partial(self.folder.collected, ranks=ranks))
        return self._observer.snapshot(ranks.joined)

    def add_snapshot(self, stage: Stage) -> None:
        self._add_snapshot(self._snapshot())

    def _add_snapshot(self, snapshot: Snapshot) -> None:
        self._write(lambda: self.folder.add_snapshot(snapshot))
        if not self.ranks.is_root:  # so that every rank knows their number
            self.folder.snapshot_times.append(snapshot.t)

    def add_findings(self, findings: Findings) -> None:
        self.record.history[-1]["found"] = findings.record()
        names = findings.tables.keys()
        is_continued = self._tables_written >= names
        self._tables_written -= names  # until they are whole
        self._write(lambda: write_findings(self.folder, findings, None if is_continued else self._all_findings()))
        self._tables_written |= names

    def findings(self, number: int) -> Findings | None:
        """What the stage of this number has found, from the record and the folder."""
        found = self.record.history[number - 1].get("found")
        if not found:
            return None
        return Findings.stored(self.folder, number, found, KINDS[found["kind"]].result_class)

    def _all_findings(self) -> list[Findings]:
        by_stage = [self.findings(number + 1) for number in range(len(self.record.history))]
        return [findings.with_fields_from(self.rows.of_stage(findings.stage)) for findings in by_stage if findings]

    def add_report(self, key: str, entry: dict[str, Any]) -> None:
        self.reports[key].append(entry)

    @property
    def is_checkpoint_due(self) -> bool:
        return time.perf_counter() - self._last_checkpoint >= self._output.checkpoint_seconds

    def save_checkpoint(self) -> None:
        self._save()

    def _save(self) -> Snapshot:
        """Write the checkpoint and latest.vtu. Returns the state that they hold."""
        self._write(self._sync_table)
        self._write_checkpoint()
        snapshot = self._snapshot()
        self._write(lambda: write_vtu(snapshot, self.folder.latest))
        self._last_checkpoint = time.perf_counter()
        return snapshot

    def _sync_table(self) -> None:
        assert self._table is not None
        self._table.sync()

    def _write_checkpoint(self) -> None:
        """Write the state, the driver's history and the record, which together let the run resume."""
        now = self._engine.now
        folder = self.folder
        packed, arrays = self._engine.pack()
        sources: checkpoint.Sources = {name: partial(now.space.in_mesh_order, array) for name, array in arrays.items()}
        record = self.record.for_checkpoint(packed)
        record["table_bytes"] = self._table.size if self._table else 0
        record["table_rows"] = len(self.rows)
        record["snapshot_times"] = folder.snapshot_times
        record = self._write(partial(folder.journal.shortened, record)) or {}  # only the root's is written
        if now.space.ranks.size == 1:  # as on a Fourier grid, where each rank has the whole state
            with_firedrake = not now.problem.is_spectral
            self._write(lambda: checkpoint.write(folder.checkpoint, record, sources, with_firedrake))
        else:
            with self._timed_output():
                checkpoint.write(folder.checkpoint, record, sources, True, self.ranks)
        self._checkpoint_t = now.t

    def end_stage(self, stage: Stage, adapting_seconds: float | None) -> None:
        if adapting_seconds is not None:
            self.record.seconds["adapting_seconds"] = adapting_seconds
        self.record.history[-1] |= self._end_of(stage)
        self._last_end = self._save()

    def _end_of(self, stage: Stage) -> dict[str, Any]:
        """What a resumed run needs to pass over a stage that ends now."""
        engine = self._engine
        now = engine.now
        end = {"t": now.t, "snapshot": len(self.folder.snapshot_times) - 1, "counts": engine.counts}
        if now.applied is not stage.applied_field:  # as in a sweep
            end["B"] = now.applied
        return end | engine.mesh_record()

    def conclude(self, status: str) -> None:
        if self._last_end is not None:
            self._conclude(self._last_end, status)

    def break_off(self, stage: Stage, status: str, failure: str | None) -> None:
        self._conclude(self._save(), status)
        # A script may catch the error and go on. The stage then ends here, and a resumed run must know how.
        end = self._end_of(stage)
        if failure is not None:
            end["failure"] = failure
        self._broken_off = (self._snapshot(), end)

    def _conclude(self, snapshot: Snapshot, status: str) -> None:
        """Write the final files and the picture, for the state of the checkpoint that was just saved."""
        folder = self.folder
        if status == "done":
            self._write(lambda: folder.latest.replace(folder.final))
            self._write(lambda: folder.write_ovf(snapshot, folder.final))
            if self._output.plane is not None:
                self._write(partial(self._draw_plane, probes.field_on_plane(self._engine.now, self._output.plane)))
        self._write(lambda: self._write_report(status))
        self._write(lambda: self._painter.draw(folder.path, snapshot, self.rows))

    def _draw_plane(self, field: Any) -> None:
        with drawing("plane.png"):
            from fe_ll.results.pictures import plane

            self.folder.write_picture("plane.png", plane.figure(field))

    def what_is_kept(self) -> str:
        if self.folder.is_replaced:
            return "The run has stopped, so that it cannot mix with another."
        if self._checkpoint_t is None:
            return "No checkpoint could be written."
        return (
            f"{self.folder.checkpoint} holds the last good state, at t = {self._checkpoint_t:.6g}. "
            f"Go on with {self._claim.resume_option}."
        )
