"""The folder of a study: its own table and picture, and a folder for each case."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.base.errors import ComputationError, InputError
from fe_ll.base.parallel import world
from fe_ll.results.folder import ResultFolder, drawing
from fe_ll.stages import stage_files
from fe_ll.studies.cases import OUTCOME_FILE


class StudyFolder:
    """The files of a study are NAME.csv, NAME.png and NAME.txt. Its cases' folders have names that match `cases`."""

    def __init__(self, path: Path, name: str, cases: str, resumes: bool, overwrites: bool, is_script: bool) -> None:
        if resumes and overwrites:
            raise InputError("resume and overwrite exclude each other.")
        self.path = path
        self.resume_option = "resume=True" if is_script else "--resume"
        self.overwrites = overwrites
        self._overwrite_option = "overwrite=True" if is_script else "--overwrite"
        self._resumes = resumes
        self._name = name
        self._cases = re.compile(cases)
        self._folder = ResultFolder(path, stage_files())
        self._was_there = False

    def _file(self, suffix: str) -> Path:
        return self.path / f"{self._name}.{suffix}"

    def _case_folders(self) -> list[Path]:
        return [each for each in sorted(self.path.glob("*/")) if self._cases.fullmatch(each.name) and each.is_dir()]

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out, and refuse results that are in the way. Nothing is written until `begin`."""
        try:
            world().on_root(self._take)
            yield
        finally:
            self._folder.release()

    def _take(self) -> None:
        self._was_there = self.path.exists()
        self._folder.claim()
        own = [*self._case_folders(), *filter(Path.exists, [self._file("csv")])]
        if self.overwrites or (own and self._resumes):
            return
        if own:
            raise InputError(
                f"{self.path} holds results already ({own[-1].name}). Use {self.resume_option} to go on, "
                f"{self._overwrite_option} to replace them, or another folder."
            )
        self._folder.check_free(f"They are those of a single run. Use {self._overwrite_option}, or another folder.")

    def begin(self) -> None:
        """Make the folder, or empty it of what is to be replaced. That comes after all checks of the input."""
        world().on_root(self._begin)

    def _begin(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"The folder {self.path} cannot be made: {error.strerror}.") from None
        if not self._was_there:
            self._folder.claim()
        for suffix in ("csv", "png", "txt") if self.overwrites else ("png",):
            self._file(suffix).unlink(missing_ok=True)
        if self.overwrites:
            self._folder.clear(bool(self._folder.results()))
            for path in self._case_folders():
                _remove_case(path)

    def write_table(self, table: Mapping[str, np.ndarray]) -> None:
        """Write NAME.csv. Its only text is the product's own words and checked names, so none can be a formula."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*(column.tolist() for column in table.values()), strict=True))
        self.write_text("csv", text.getvalue())

    def write_text(self, suffix: str, text: str) -> None:
        def write() -> None:
            try:
                with replacing(self._file(suffix)) as partial:
                    partial.write_text(text, encoding="utf-8")
            except OSError as error:
                raise ComputationError(f"{self._file(suffix)} cannot be written: {error.strerror}.") from None

        world().on_root(write)

    def write_picture(self, result: Any) -> None:
        """Write NAME.png, from a result that has a `figure`."""
        if world().is_root:
            with drawing(self._file("png").name):
                self._folder.write_picture(self._file("png").name, result.figure())


def _remove_case(path: Path) -> None:
    """Remove the product's own files of a case, and its folder unless the user has other files there."""
    (path / OUTCOME_FILE).unlink(missing_ok=True)
    folder = ResultFolder(path, stage_files())
    try:
        folder.claim()
        folder.clear(had_results=bool(folder.results()))
    finally:
        folder.release()
    for each in (*path.glob("*/"), path):
        with suppress(OSError):
            each.rmdir()


def folder_of(out: Any, name: str, cases: str, resume: bool, overwrite: bool, is_script: bool) -> StudyFolder | None:
    """The folder of a study, if it is to have one."""
    if out is None and (resume or overwrite):
        raise InputError("resume and overwrite need the folder of the study: give out.")
    return None if out is None else StudyFolder(Path(out), name, cases, resume, overwrite, is_script)
