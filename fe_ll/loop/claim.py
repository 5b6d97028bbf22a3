"""A run's hold on its folder. It is taken before the mesh is made, so that a run that cannot start says so at once."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.loop import resume
from fe_ll.results import checkpoint
from fe_ll.results.folder import ResultFolder
from fe_ll.results.table import GrowingTable, load_rows
from fe_ll.stages import stage_files


class Claim:
    """A folder that one run may write to, and what an earlier start of that run has left there.

    `file_settings` are those of a run file. A script has none, as its settings are made from its objects.
    """

    def __init__(
        self, path: Path, ranks: Ranks, resumes: bool, overwrites: bool, file_settings: dict[str, Any] | None = None
    ) -> None:
        if resumes and overwrites:
            raise InputError("resume and overwrite exclude each other.")
        self.folder = ResultFolder(path, stage_files())
        self.ranks = ranks
        self.file_settings = file_settings
        self.started = time.perf_counter()
        self.stored: dict[str, Any] | None = None  # the record of the checkpoint to resume from
        self.rows = GrowingTable()  # of the table, up to that checkpoint
        self._resumes = resumes
        self._overwrites = overwrites
        self._is_held = False
        self._was_held = False
        self._stamp: Any = None  # of the checkpoint, as this run last left it

    @property
    def resume_option(self) -> str:
        """What the user types to resume."""
        return "resume=True" if self.file_settings is None else "--resume"

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. Between a script's stages the folder is free, so that a notebook can start afresh."""
        if self._is_held:
            yield
            return
        try:
            if self._was_held:
                self.ranks.on_root(self._take_again)
            else:
                self.stored, self.rows = self.ranks.on_root(self._take)
            self._is_held = True
            self._was_held = True
            yield
        finally:
            if self._is_held and self.ranks.is_root:
                self._stamp = "of no folder" if self.folder.is_replaced else self.folder.stamp()
            self._is_held = False
            self.folder.release()

    def _take(self) -> tuple[dict[str, Any] | None, GrowingTable]:
        """Lock the folder, and read its checkpoint's record and its table if the run is to resume."""
        folder = self.folder
        folder.claim()
        overwrite = "overwrite=True" if self.file_settings is None else "--overwrite"
        if self._resumes and folder.checkpoint.exists():
            record = folder.journal.completed(checkpoint.read_record(folder.checkpoint))
            if self.file_settings is not None:
                resume.check_same_file(record, self.file_settings)
            return record, load_rows(folder.table, record.get("table_rows"), record["table_bytes"])
        if self._resumes:  # a run that was killed before its first checkpoint has written nothing, and simply starts
            folder.check_free(f"It has no checkpoint to resume from. Use {overwrite} to start again.")
        elif not self._overwrites:
            folder.check_free(f"Use {self.resume_option} to go on, {overwrite} to replace them, or another folder.")
        return None, GrowingTable()

    def _take_again(self) -> None:
        self.folder.claim()
        if self.folder.stamp() != self._stamp:
            raise InputError(f"Another run has changed {self.folder.path} since this simulation last used it.")
