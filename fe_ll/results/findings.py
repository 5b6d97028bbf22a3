"""What a stage finds besides its rows, such as modes or a barrier: tables, states and a picture.

A kind of stage declares the class of its result. The files follow from the kind's name: KIND/stageN_000.vtu for each
state, KIND/stageN.png for the picture, KIND.png for the last stage's picture, and NAME.csv for each table.
"""

import itertools
import os
import shutil
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.protocols import Table
from fe_ll.results.folder import ResultFolder, StoredSnapshots, drawing
from fe_ll.results.snapshot import Snapshot, write_vtu
from fe_ll.results.table import write_csv


class Drawn:
    """A result that can draw itself."""

    def figure(self) -> Any:
        """Its Matplotlib figure, or None if it has no picture."""
        return None

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the result. Returns the Matplotlib figure, and saves it if a path is given."""
        figure = self.figure()
        if path is not None:
            with replacing(Path(path), is_shared=True) as file:
                figure.savefig(file, format=Path(path).suffix[1:] or "png")
        return figure


class Result(Drawn):
    """What a stage returns to a script. A subclass gives names to the parts of the findings, and draws them."""

    first_state_number: ClassVar[int] = 0  # in the names of the states' files

    def __init__(self, findings: "Findings") -> None:
        self.report = findings.report
        self.tables = findings.tables
        self.states = findings.states


class Findings(NamedTuple):
    """What one stage has found."""

    kind: str
    stage: int
    report: dict[str, Any]  # its entry in run.json
    tables: dict[str, Table]
    states: Sequence[Snapshot]
    result_class: type[Result]

    def record(self) -> dict[str, Any]:
        """What the checkpoint holds of it. The states are in their own files."""
        tables = {name: {key: column.tolist() for key, column in each.items()} for name, each in self.tables.items()}
        return {"kind": self.kind, "report": self.report, "tables": tables, "states": len(self.states)}

    def with_fields_from(self, rows: Table) -> "Findings":
        """The findings with the applied field in their modes. Version 1.1 stored it only in the stage's own `rows`."""
        table = self.tables.get("modes")
        if table is None or "Bx" in table:
            return self
        count = len(table["mode"])
        field = {name: np.full(count, rows[name][-1] if name in rows else 0.0) for name in ("Bx", "By", "Bz")}
        return self._replace(tables=self.tables | {"modes": table | field})

    @classmethod
    def stored(cls, folder: ResultFolder, stage: int, record: dict[str, Any], result_class: type[Result]) -> "Findings":
        """The findings that `record` has stored."""
        kind = record["kind"]
        tables = {name: {key: np.array(c) for key, c in each.items()} for name, each in record["tables"].items()}
        states = StoredSnapshots(partial(_state_file, folder, kind, stage, result_class), record["states"])
        return cls(kind, stage, record["report"], tables, states, result_class)


def profile_of(state: Snapshot) -> np.ndarray:
    """The complex profile of a mode, from the snapshot that holds it."""
    return state.fields["mode_real"] + 1j * state.fields["mode_imag"]


def file_patterns(kind: str, table_names: Iterable[str]) -> list[str]:
    """The patterns of all files that the findings of a kind of stage may leave in a folder."""
    tables = [f"{name}.csv" for name in table_names]
    return [*tables, f"{kind}.png", f"{kind}/stage[0-9]*.vtu", f"{kind}/stage[0-9]*.png"]


def _state_file(folder: ResultFolder, kind: str, stage: int, result_class: type[Result], index: int) -> Path:
    return folder.path / kind / f"stage{stage}_{index + result_class.first_state_number:03d}.vtu"


def write_findings(folder: ResultFolder, found: Findings, so_far: list[Findings] | None) -> None:
    """Write a stage's states, tables and picture.

    The tables hold all stages. They are written anew from `so_far`, or without that they are continued.
    """
    (folder.path / found.kind).mkdir(exist_ok=True)
    file_of = partial(_state_file, folder, found.kind, found.stage, found.result_class)
    for index, state in enumerate(found.states):
        write_vtu(state, file_of(index))
    for index in itertools.count(len(found.states)):  # an earlier start of this stage may have found more
        if not file_of(index).exists():
            break
        file_of(index).unlink()

    for name in found.tables:
        table = _joined(name, so_far or [found])
        write_csv(folder.path / f"{name}.csv", table, is_continued=so_far is None)

    with drawing(f"{found.kind}.png"):
        figure = found.result_class(found).figure()
        if figure is not None:
            picture = folder.write_picture(f"{found.kind}/stage{found.stage}.png", figure)
            with replacing(folder.path / f"{found.kind}.png") as file:
                shutil.copyfile(picture, file)


def _joined(name: str, all_findings: list[Findings]) -> Table:
    """The table of this name from all stages that have one, with the stage's number in its first column."""
    parts = []
    for findings in all_findings:
        if name in findings.tables:
            table = findings.tables[name]
            length = len(next(iter(table.values())))
            parts.append({"stage": np.full(length, findings.stage), **table})
    joined = {}
    for key in parts[-1]:
        joined[key] = np.concatenate([part[key] for part in parts])
    return joined
