"""What modes and barriers find: tables, states and a picture, in a result folder and as Python objects."""

import itertools
import os
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fe_ll.protocols import Table
from fe_ll.results.atomic import replacing
from fe_ll.results.folder import ResultFolder, StoredSnapshots, drawing
from fe_ll.results.snapshot import Snapshot, write_vtu
from fe_ll.results.table import write_csv


class Findings(NamedTuple):
    kind: str
    stage: int
    report: dict[str, Any]
    tables: dict[str, Table]
    states: Sequence[Snapshot]

    def record(self) -> dict[str, Any]:
        """For the checkpoint. The states are in their files."""
        tables = {name: {key: column.tolist() for key, column in each.items()} for name, each in self.tables.items()}
        return {"kind": self.kind, "report": self.report, "tables": tables, "states": len(self.states)}

    @classmethod
    def stored(cls, folder: ResultFolder, stage: int, record: dict[str, Any]) -> "Findings":
        tables = {name: {key: np.array(c) for key, c in each.items()} for name, each in record["tables"].items()}
        states = StoredSnapshots(partial(_state_file, folder, record["kind"], stage), record["states"])
        return cls(record["kind"], stage, record["report"], tables, states)


class Drawn:
    def _figure(self) -> Any:
        raise NotImplementedError

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Returns the Matplotlib figure, and saves it if a path is given."""
        figure = self._figure()
        if path is not None:
            with replacing(Path(path), is_shared=True) as file:
                figure.savefig(file, format=Path(path).suffix[1:] or "png")
        return figure


class Eigenmodes(Drawn):
    """A mode is the real part of profile · exp((2πi · frequency − decay) t), added to m."""

    def __init__(self, found: Findings) -> None:
        self._states = found.states
        table = found.tables["modes"]
        self.frequency = table["frequency"]
        self.decay = table["decay"]
        self.zero = table["zero"] == 1
        self.absorption: Table | None = found.tables.get("absorption")

    @property
    def profiles(self) -> np.ndarray:
        """Complex, by mode, by point as in `Snapshot.m`, and by component."""
        return np.array([profile_of(state) for state in self._states])

    def __repr__(self) -> str:
        return f"<Eigenmodes: {', '.join(f'{frequency:.5g}' for frequency in self.frequency)}>"

    def _figure(self) -> Any:
        from fe_ll.results.pictures import profiles

        return profiles.modes_figure(self._states[0], self.profiles, self.frequency, self.zero, self.absorption)


class Transition(Drawn):
    """The barriers are in the table's unit of energy. `distance` is the path's length in radians, as a mean."""

    def __init__(self, found: Findings) -> None:
        self.states = found.states
        table = found.tables["barrier"]
        report = found.report
        self.distance = table["distance"]
        self.energy = table["energy"]
        self.forward = report["forward"]
        self.backward = report["backward"]
        self.forward_kT = report["forward_kT"]
        self.backward_kT = report["backward_kT"]

    @property
    def saddle(self) -> Snapshot:
        return self.states[int(self.energy.argmax())]

    def __repr__(self) -> str:
        return f"<Transition: forward {self.forward:.6g}, backward {self.backward:.6g}, {len(self.energy)} images>"

    def _figure(self) -> Any:
        from fe_ll.results.pictures import path

        return path.figure(self.distance, self.energy, self.states, self.forward_kT and self.forward / self.forward_kT)


def profile_of(state: Snapshot) -> np.ndarray:
    return state.fields["mode_real"] + 1j * state.fields["mode_imag"]


_KINDS = {"modes": (Eigenmodes, 1), "barrier": (Transition, 0)}  # with the number of the first state


def _state_file(folder: ResultFolder, kind: str, stage: int, index: int) -> Path:
    return folder.path / kind / f"stage{stage}_{index + _KINDS[kind][1]:03d}.vtu"


def write(folder: ResultFolder, found: Findings, so_far: list[Findings] | None) -> None:
    """Write a stage's states, tables and picture. The picture at the top of the folder is the last stage's.

    The tables hold all stages. They are written anew from `so_far`, or without that they are continued.
    """
    (folder.path / found.kind).mkdir(exist_ok=True)
    for index in itertools.count(len(found.states)):  # an earlier start of this stage may have found more
        stale = _state_file(folder, found.kind, found.stage, index)
        if not stale.exists():
            break
        stale.unlink()
    for index, state in enumerate(found.states):
        write_vtu(state, _state_file(folder, found.kind, found.stage, index))
    for name, own in found.tables.items():
        tables = [(each.stage, each.tables[name]) for each in so_far or [found] if name in each.tables]
        stages = np.concatenate([np.full(len(table[next(iter(own))]), stage) for stage, table in tables])
        columns = {key: np.concatenate([table[key] for _, table in tables]) for key in own}
        write_csv(folder.path / f"{name}.csv", {"stage": stages, **columns}, is_continued=so_far is None)
    with drawing(f"{found.kind}.png"):
        picture = folder.write_picture(f"{found.kind}/stage{found.stage}.png", _KINDS[found.kind][0](found).plot())
        with replacing(folder.path / f"{found.kind}.png") as file:
            shutil.copyfile(picture, file)
