"""Writes a run's results as it goes. Every method is collective, and the root rank does the writing."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from fe_ll.cli import report
from fe_ll.drivers import Event
from fe_ll.engine import Engine
from fe_ll.parallel import Ranks
from fe_ll.physics.hysteresis import branches
from fe_ll.results import checkpoint
from fe_ll.results.folder import ResultFolder
from fe_ll.results.painter import Painter
from fe_ll.results.resume import digests
from fe_ll.results.snapshot import Snapshot, write_vtu
from fe_ll.results.table import TableWriter, read_table
from fe_ll.runfile.case import Case


class Recorder:
    _table: TableWriter

    def __init__(
        self, folder: ResultFolder, engine: Engine, case: Case, ranks: Ranks, painter: Painter, started: float
    ) -> None:
        self._painter = painter
        self._folder, self._engine, self._case, self._ranks = folder, engine, case, ranks
        self._digests = digests(engine.space.mesh, engine.model) if ranks.is_root else {}
        self._last_checkpoint = time.perf_counter()
        self._seconds = {
            "setup_seconds": self._last_checkpoint - started,
            "stepping_seconds": 0.0,
            "output_seconds": 0.0,
        }
        self._checkpoint_t: float | None = None
        self._sweeps: list[dict[str, Any]] = []

    def open(self, stored: dict[str, Any] | None) -> None:
        folder = self._folder
        self._ranks.on_root(folder.make)
        if stored is None:
            # The checkpoint comes first, so there is never a result that cannot be resumed.
            self._write_checkpoint(0)
            self._write(lambda: folder.clear(but=folder.checkpoint))
        else:
            self._checkpoint_t = self._engine.t
            self._seconds["stepping_seconds"] = stored["stepping_seconds"]
            if not stored["table_bytes"]:
                self._write(lambda: folder.clear(but=folder.checkpoint))
            self._write(lambda: folder.rewind(stored["snapshot_times"]))

        def open_table() -> None:
            self._table = TableWriter(folder.table, stored["table_bytes"] if stored else 0)
            folder.write_report(self.report("running"))

        self._write(open_table)

    def _write(self, action: Callable[[], Any]) -> None:
        before = time.perf_counter()
        self._ranks.together(action if self._ranks.is_root else lambda: None)
        self._seconds["output_seconds"] += time.perf_counter() - before

    def timed(self, events: Iterator[Event]) -> Iterator[Event]:
        """Counts the time of the steps and their table rows, but not that of snapshots and checkpoints."""
        seconds = self._seconds
        mark = time.perf_counter() - seconds["output_seconds"]
        for event in events:
            yield event
            now = time.perf_counter() - seconds["output_seconds"]
            seconds["stepping_seconds"] += now - mark
            mark = now

    def record_start(self) -> None:
        row = self._engine.row()
        self._write(lambda: self._table.write(row))
        self._snapshot()

    def record(self, event: Event, stop: int) -> int:
        """Returns the signal that any rank has received, or 0."""
        failure = None
        if event.is_row:
            row = self._engine.row(event)
            try:
                if self._ranks.is_root:
                    self._table.write(row)
            except OSError as error:
                failure = error
        is_due = time.perf_counter() - self._last_checkpoint >= self._case.checkpoint_seconds
        has_failed, is_due, stop = self._ranks.max([failure is not None, is_due, stop])
        if has_failed:
            raise self._ranks.gather_all(failure)[0] or OSError()
        if event.is_snapshot:
            self._snapshot()
        if is_due and not stop:
            self.save_checkpoint()
        return int(stop)

    def _snapshot(self) -> None:
        snapshot = self._engine.snapshot()
        self._write(lambda: self._folder.add_snapshot(snapshot))

    def save_checkpoint(self, is_last: bool = False) -> None:
        self._write(lambda: self._table.sync())
        self._write_checkpoint(self._table.size if self._ranks.is_root else 0)
        if not is_last:
            snapshot = self._engine.snapshot()
            self._write(lambda: write_vtu(snapshot, self._folder.latest))
        self._last_checkpoint = time.perf_counter()

    def _write_checkpoint(self, table_bytes: int) -> None:
        engine, folder, settings = self._engine, self._folder, self._case.settings
        values, arrays = engine.pack()
        whole = {name: engine.gather(array) for name, array in arrays.items()}
        record = {
            "settings": settings,
            **self._digests,
            "engine": values,
            "table_bytes": table_bytes,
            "snapshot_times": folder.snapshot_times,
            "stepping_seconds": self._seconds["stepping_seconds"],
        }
        self._write(lambda: checkpoint.write(folder.checkpoint, record, whole, settings["mesh"]["method"] == "p1"))
        self._checkpoint_t = engine.t

    def what_is_kept(self) -> str:
        if self._checkpoint_t is None:
            return "No checkpoint could be written."
        path = self._folder.checkpoint
        return f"{path} holds the last good state, at t = {self._checkpoint_t:.6g}. Go on with --resume."

    def stop(self, status: str) -> None:
        self.save_checkpoint()
        snapshot = self._engine.snapshot()
        self._write(lambda: self._conclude(snapshot, status))

    def finish(self) -> None:
        snapshot = self._engine.snapshot()
        self._write(lambda: write_vtu(snapshot, self._folder.latest))
        self._write(lambda: self._folder.latest.replace(self._folder.final))
        self._write(lambda: self._conclude(snapshot, "done"))

    def _conclude(self, snapshot: Snapshot, status: str) -> None:
        self._table.close()
        table = read_table(self._folder.table)
        figures = ("coercive_field", "coercive_bracket", "remanence")
        self._sweeps = []
        for stage, branch in branches(table).items():
            branch.warn_if_coarse()
            self._sweeps.append({"stage": stage, **{name: getattr(branch, name) for name in figures}})
        self._folder.write_report(self.report(status))
        self._painter.draw(self._folder.path, snapshot, table)

    def report(self, status: str) -> dict[str, Any]:
        mesh = self._engine.space.mesh
        return {
            "status": status,
            "settings": self._case.settings,
            "versions": report.versions(),
            "ranks": self._ranks.size,
            "mesh": {"dimension": mesh.dimension, "nodes": mesh.node_count, "cells": len(mesh.cells)},
            **self._engine.counts,
            **self._seconds,
            "sweeps": self._sweeps,
        }
