"""A run's folder, kept in a state that can be resumed. Every method is collective, and the root rank writes."""

import platform
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.base.version import __version__
from fe_ll.loop import resume
from fe_ll.loop.engine import Engine
from fe_ll.loop.observer import Observer
from fe_ll.physics.magnet import Magnet
from fe_ll.results import checkpoint, findings
from fe_ll.results.findings import Findings
from fe_ll.results.folder import ResultFolder, drawing
from fe_ll.results.painter import Painter
from fe_ll.results.snapshot import Snapshot, write_vtu
from fe_ll.results.table import Rows, TableWriter, load_rows
from fe_ll.stages import KINDS
from fe_ll.stages.stage import Row

_MOST_GATHERED = 20_000  # nodes


class Recording:
    """`stored` is the checkpoint's record until the run has caught up with it."""

    _engine: Engine
    _observer: Observer
    _table: TableWriter

    def __init__(
        self, path: Path, ranks: Ranks, resumes: bool, overwrites: bool, settings: dict[str, Any] | None = None
    ) -> None:
        if resumes and overwrites:
            raise InputError("resume and overwrite exclude each other.")
        self.folder = ResultFolder(path)
        self.ranks = ranks
        self._resumes = resumes
        self._overwrites = overwrites
        self.painter = Painter(in_background=False, may_wait=True)
        self.settings = settings  # a run file's own; else they are made from the objects
        self.stored: dict[str, Any] | None = None
        self.history: list[dict[str, Any]] = []  # of each stage: its fingerprints, and how it ended
        self.reports: dict[str, list[dict[str, Any]]] = {k.report_key: [] for k in KINDS.values() if k.report_key}
        self.rows = Rows()
        self.seconds = {"setup_seconds": -time.perf_counter(), "stepping_seconds": 0.0, "output_seconds": 0.0}
        self._is_held = self._was_held = self.is_open = False
        self._was_open = False
        self._may_have_plots = False  # of the state before the next row
        self._tables_written: set[str] = set()  # of modes and barriers, by this process
        self._size: int | None = 0  # of table.csv as this run left it
        self._stamp: Any = None
        self._status = ""  # as run.json has it
        self._abandoned: tuple[Snapshot, dict[str, Any]] | None = None
        self._checkpoint_t: float | None = None
        self._last_checkpoint = time.perf_counter()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. Between a script's stages the folder is free, so that a notebook can start afresh."""
        if self._is_held:
            yield
            return
        try:
            if self._was_held:
                self.ranks.on_root(self._claim_again)
            else:
                self.stored, self.rows = self.ranks.on_root(self._claim)
            self._is_held = self._was_held = True
            yield
        except (Exception, KeyboardInterrupt) as error:
            self._note_sudden_end("failed" if isinstance(error, Exception) else "interrupted")
            raise
        finally:
            if self._is_held and self.ranks.is_root:
                self._stamp = "of no folder" if self.folder.is_replaced else self.folder.stamp()
                if self.is_open:
                    self._size = self._table.close()
            self._is_held = self.is_open = False
            self.folder.release()

    def _note_sudden_end(self, status: str) -> None:
        """This does not communicate, as the other ranks may not have failed."""
        if self.is_open and self._status == "running" and self.ranks.is_root and not self.folder.is_replaced:
            with suppress(OSError):
                self._write_report(status)

    def _write_report(self, status: str) -> None:
        self.folder.write_report(self.report(status), only_grows=resume.is_from_python(self.settings or {}))
        self._status = status

    def _claim(self) -> tuple[dict[str, Any] | None, Rows]:
        folder = self.folder
        folder.claim()
        go_on, overwrite = ("resume=True", "overwrite=True") if self.settings is None else ("--resume", "--overwrite")
        if self._resumes and folder.checkpoint.exists():
            record = folder.journal.completed(checkpoint.read_record(folder.checkpoint))
            if self.settings is not None:
                _check_same_file(record, self.settings)
            return record, load_rows(folder.table, record.get("table_rows"), record["table_bytes"])
        if self._resumes:  # a run killed before its first checkpoint has written nothing, and simply starts
            folder.check_free(f"It has no checkpoint to resume from. Use {overwrite} to start again.")
        elif not self._overwrites:
            folder.check_free(f"Use {go_on} to go on, {overwrite} to replace them, or another folder.")
        return None, Rows()

    def _claim_again(self) -> None:
        self.folder.claim()
        if self.folder.stamp() != self._stamp:
            raise InputError(f"Another run has changed {self.folder.path} since this simulation last used it.")

    @property
    def is_sharpened(self) -> bool:
        """A run that began without the stray field's correction goes on without it, or its energy would jump.

        A sweep's energy jumps at each field in any case.
        """
        if self.stored is None or "is_sharpened" in self.stored:
            return self.stored is None or self.stored["is_sharpened"]
        number = self.stored["engine"]["stage"]
        return not number or self.stored["settings"]["stage"][number - 1]["kind"] == "sweep"

    def attach(
        self, engine: Engine, observer: Observer, output: dict[str, Any], petsc: Mapping[str, Any] | None, adapt: Any
    ) -> None:
        self._engine = engine
        self._observer = observer
        self._interval = output["checkpoint_seconds"]
        self._plane = output["plane"]
        self.folder.ovf_cells = output["ovf"]
        self.settings = settings = self.settings or _settings(engine, output, petsc)
        settings["mesh"]["periodic"] = engine.space.mesh.periodic
        if adapt:
            settings["adapt"] = resume.plain(adapt)
        if "material" in settings:
            settings["material"]["demag"] = engine.equation.has_costly_terms
        arrays = engine.discretization.layout.arrays
        self._digests = self.ranks.on_root(lambda: resume.digests(engine.space.mesh, engine.model, arrays))
        if self.stored is not None:
            resume.check_same_device(self.stored["settings"], settings)
            resume.check_same_mesh(self.stored, self._digests)
            resume.check_same_model(self.stored["settings"], settings)
            resume.warn_of_new_numerics(self.stored)
            self.folder.snapshot_times = self.stored["snapshot_times"]
            known = self.stored.get("history", [])
            self.history = known + [{} for _ in range(self.stored["engine"]["stage"] - len(known))]
            self.seconds["stepping_seconds"] = self.stored["stepping_seconds"]
        self.seconds["setup_seconds"] += time.perf_counter()

    def open(self) -> None:
        """Get ready to write. A resumed run drops what was written after its checkpoint."""
        if self.is_open:
            return
        folder = self.folder
        self.ranks.on_root(folder.make)
        if not len(self.rows):
            # The checkpoint comes first, so there is never a result that cannot be resumed.
            had_results = self.ranks.on_root(lambda: bool(folder.results()))
            self._write_checkpoint()
            self._write(lambda: folder.clear(had_results, but=folder.checkpoint))
        elif self.stored is not None:
            self._checkpoint_t = self._engine.t

        def start() -> None:
            settings = self.stored["settings"] if self.stored else self.settings or {}
            folder.reopen(settings.get("output", {}))
            if not self._was_open:
                folder.rewind()
            self._table = TableWriter(folder.table, self.rows, self._size if self.stored is None else None)
            self.is_open = True
            self._write_report("running")

        self._write(start)
        self.stored = None
        self.is_open = True
        self._last_checkpoint = time.perf_counter()
        self._was_open = self._may_have_plots = True
        if self._abandoned:
            snapshot, end = self._abandoned
            self.add_snapshot(snapshot)
            self.history[-1] |= {**end, "snapshot": len(folder.snapshot_times) - 1}
            self._abandoned = None

    def _write(self, action: Callable[[], Any]) -> Any:
        """Run an action on the root, which alone gets its result."""

        def checked() -> Any:
            self.folder.check_not_replaced()
            return action()

        with self._timed_output():
            return self.ranks.together(checked if self.ranks.is_root else lambda: None)

    @contextmanager
    def _timed_output(self) -> Iterator[None]:
        before = time.perf_counter()
        yield
        self.seconds["output_seconds"] += time.perf_counter() - before

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Counts the time of a step and its row, but not that of snapshots and checkpoints."""
        mark = time.perf_counter() - self.seconds["output_seconds"]
        yield
        self.seconds["stepping_seconds"] += time.perf_counter() - self.seconds["output_seconds"] - mark

    def add_row(self, row: Row) -> None:
        """This does not communicate, so an OSError comes on the root alone."""
        self.rows.append(row)
        if self.ranks.is_root:
            self.folder.check_not_replaced()
            self._table.catch_up()
            if self._may_have_plots:
                self.folder.drop_plots()
                self._may_have_plots = False

    def snapshot(self) -> Snapshot:
        """The root's, for the folder."""
        space = self._engine.space
        if space.ranks.size > 1 and space.mesh.node_count > _MOST_GATHERED:
            self.ranks.on_root(self.folder.check_not_replaced)
            return self._observer.snapshot(partial(self.folder.collected, ranks=space.ranks))
        return self._observer.snapshot(space.ranks.joined)

    def add_snapshot(self, snapshot: Snapshot | None = None) -> None:
        state = snapshot or self.snapshot()
        self._write(lambda: self.folder.add_snapshot(state))
        if not self.ranks.is_root:
            self.folder.snapshot_times.append(state.t)

    def add_findings(self, found: Findings) -> None:
        self.history[-1]["found"] = found.record()
        is_continued = self._tables_written >= found.tables.keys()
        self._tables_written -= found.tables.keys()  # until they are whole
        self._write(lambda: findings.write(self.folder, found, None if is_continued else self._all_findings()))
        self._tables_written |= found.tables.keys()

    def findings(self, stage: int) -> Findings | None:
        record = self.history[stage - 1].get("found")
        return Findings.stored(self.folder, stage, record) if record else None

    def _all_findings(self) -> list[Findings]:
        return [found for stage in range(len(self.history)) if (found := self.findings(stage + 1))]

    def abandon(self, snapshot: Snapshot, end: dict[str, Any]) -> None:
        """If another stage follows this unfinished one, that one's start gives this one its last snapshot."""
        self._abandoned = (snapshot, end)

    @property
    def is_checkpoint_due(self) -> bool:
        return time.perf_counter() - self._last_checkpoint >= self._interval

    def save_checkpoint(self) -> Snapshot:
        self._write(lambda: self._table.sync())
        self._write_checkpoint()
        snapshot = self.snapshot()
        self._write(lambda: write_vtu(snapshot, self.folder.latest))
        self._last_checkpoint = time.perf_counter()
        return snapshot

    def _write_checkpoint(self) -> None:
        engine = self._engine
        folder = self.folder
        values, arrays = engine.pack()
        rows: checkpoint.Sources = {name: partial(engine.space.in_mesh_order, array) for name, array in arrays.items()}
        record = {
            "settings": self.settings,
            **self._digests,
            "engine": values,
            "history": self.history,
            "numerics": len(resume.CHANGES),
            "is_sharpened": self._engine.discretization.is_sharpened,
            "table_bytes": self._table.size if self.is_open and self.ranks.is_root else 0,
            "table_rows": len(self.rows),
            "snapshot_times": folder.snapshot_times,
            "stepping_seconds": self.seconds["stepping_seconds"],
        }
        record = self._write(partial(folder.journal.shortened, record)) or {}  # only the root's is written
        if engine.space.ranks.size == 1:  # as on a Fourier grid, where each rank has the whole state
            self._write(
                lambda: checkpoint.write(folder.checkpoint, record, rows, not engine.discretization.domain.grid)
            )
        else:
            with self._timed_output():
                checkpoint.write(folder.checkpoint, record, rows, True, self.ranks)
        self._checkpoint_t = engine.t

    def what_is_kept(self) -> str:
        if self.folder.is_replaced:
            return "The run has stopped, so that it cannot mix with another."
        if self._checkpoint_t is None:
            return "No checkpoint could be written."
        flag = "resume=True" if resume.is_from_python(self.settings or {}) else "--resume"
        return (
            f"{self.folder.checkpoint} holds the last good state, at t = {self._checkpoint_t:.6g}. Go on with {flag}."
        )

    def conclude(self, snapshot: Snapshot, status: str) -> None:
        """`snapshot` is that of the checkpoint just saved."""
        folder = self.folder
        if status == "done":
            self._write(lambda: folder.latest.replace(folder.final))
            self._write(lambda: folder.write_ovf(snapshot, folder.final))
        if status == "done" and self._plane is not None:
            self._write(partial(self._draw_plane, self._observer.plane(self._plane)))
        self._write(lambda: self._write_report(status))
        self._write(lambda: self.painter.draw(folder.path, snapshot, self.rows))

    def _draw_plane(self, field: Any) -> None:
        with drawing("plane.png"):
            from fe_ll.results.pictures import plane

            self.folder.write_picture("plane.png", plane.figure(field))

    def report(self, status: str) -> dict[str, Any]:
        mesh = self._engine.space.mesh
        sizes = {"dimension": mesh.dimension, "nodes": mesh.node_count, "cells": mesh.cell_count}
        return {
            "status": status,
            "settings": self.settings,
            "versions": _versions(),
            "ranks": self.ranks.size,
            "mesh": {**sizes, "region_tags": mesh.tags},
            **self._engine.counts,
            **self.seconds,
            **self.reports,
        }


def _settings(engine: Engine, output: dict[str, Any], petsc: Mapping[str, Any] | None) -> dict[str, Any]:
    """A script's objects in the form of a run file. The stages are added as they come."""
    model = engine.model
    mesh = {"method": "spectral" if engine.discretization.domain.grid else "p1"}
    physics: dict[str, Any]
    if isinstance(model, Magnet):
        physics = {"mesh": {**mesh, "unit": model.unit, "thickness": model.thickness}, "material": model.material}
    else:
        physics = {"mesh": mesh, "equation": model}
    device = engine.discretization.domain.device
    physics["mesh"] |= {"pinned": [*device.pinned, *["DirichletBC"] * len(device.conditions)] or None}
    physics |= {key: each for key, each in (("surface", device.surfaces), ("interface", device.interfaces)) if each}
    scheme = resume.scheme_settings(engine.scheme)
    return resume.plain({**physics, "scheme": scheme, "stage": [], "output": output, "petsc": petsc or {}})


def _check_same_file(record: dict[str, Any], settings: dict[str, Any]) -> None:
    """All that a run file's text can tell, before its mesh is made."""
    resume.check_same_device(record["settings"], settings)
    resume.check_same_model(record["settings"], settings)
    if len(settings["stage"]) < (last := record["engine"]["stage"]):
        raise InputError(f"Cannot resume: the checkpoint is in stage {last}, which the run file no longer has.")
    for number, (old, new) in enumerate(zip(record["settings"]["stage"][:last], settings["stage"], strict=False), 1):
        resume.check_same_stage(number, old, new, KINDS[new["kind"]].free_keys(is_resumed=number == last))


def _versions() -> dict[str, str]:
    loaded = [name for name in ("numpy", "scipy", "firedrake", "petsc4py", "mpi4py") if name in sys.modules]
    return {"fe_ll": __version__, "python": platform.python_version(), **{name: _version(name) for name in loaded}}


@cache
def _version(package: str) -> str:
    from importlib.metadata import version

    return version(package)
