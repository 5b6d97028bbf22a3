"""A folder of results. Only the root rank touches it."""

import errno
import fcntl
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.atomic import PARTIAL, replacing
from fe_ll.base.errors import InputError, warn
from fe_ll.base.parallel import Ranks
from fe_ll.mesh.deferred import ArrayFile, Deferred, write_rows
from fe_ll.results import ovf
from fe_ll.results.growing import GrowingFile, GrowingList, is_short
from fe_ll.results.journal import Journal
from fe_ll.results.snapshot import Snapshot, read_snapshot, write_vtu
from fe_ll.results.table import GrowingTable, TableWriter

PICTURES = ("summary.png", "state.png", "history.png", "hysteresis.png", "plane.png", "m.gif")
_FILES = ("table.csv", "final.vtu", "latest.vtu", "m.pvd", "run.json", *PICTURES, "checkpoint.log", "checkpoint.h5")
_PLOTTED = ("state.png", "state.html", "history.png", "m.gif")  # by `fe-ll plot`
_FOUND = (
    "final.ovf",
    "state.html",
    f"snapshots/m_{'[0-9]' * 6}.ovf",
    *(f"spectrum/{name}" for name in ("spectrum.csv", "spectrum.png", "peaks.csv", "peaks.png", "peak_[0-9]*.vtu")),
    *(f"spectrum/dispersion.{kind}" for kind in ("npz", "png")),
    *(f"image/{kind}.{suffix}" for kind in ("phase", "lorentz", "xmcd") for suffix in ("png", "npz", "gif")),
)
_SCRATCH = "field" + PARTIAL
_SNAPSHOT = re.compile(rf"m_(\d{{6,}})\.vtu({re.escape(PARTIAL)})?")


@contextmanager
def drawing(name: str) -> Iterator[None]:
    """Turn a failure to draw a picture into a warning. It must not cost a run its results."""
    try:
        yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        warn(f"The picture {name} could not be drawn ({type(error).__name__}: {cause}). The results are whole.")


class StoredSnapshots(Sequence[Snapshot]):
    """A sequence of snapshots in numbered files, each read when it is asked for."""

    def __init__(self, file_of: Callable[[int], Path], count: int) -> None:
        self._file_of = file_of
        self._numbers = range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in self._numbers[index]]
        return read_snapshot(self._file_of(self._numbers[index]))


class ResultFolder:
    """The files of one run. `stage_files` are the patterns of those that its kinds of stage may add."""

    def __init__(self, path: Path, stage_files: Sequence[str] = ()) -> None:
        self._stage_files = stage_files
        self.path = path
        self.table = path / "table.csv"
        self.checkpoint = path / "checkpoint.h5"
        self.final = path / "final.vtu"
        self.latest = path / "latest.vtu"  # while a run is unfinished
        self.snapshot_times: list[float] = []
        self.ovf_cells: tuple[int, ...] | None = None
        self.journal = Journal(path / "checkpoint.log")
        self._collection = GrowingFile(path / "m.pvd")
        self._report = GrowingFile(path / "run.json")
        self._lock: int | None = None

    def snapshot_files(self, start: int = 0) -> list[Path]:
        """The files of the snapshots from a number on, with any that were left half written."""
        found = {file: _SNAPSHOT.fullmatch(file.name) for file in sorted((self.path / "snapshots").glob("m_*"))}
        return [file for file, match in found.items() if match and int(match.group(1)) >= start]

    def snapshot_file(self, number: int) -> Path:
        return self.path / "snapshots" / f"m_{number:06d}.vtu"

    def stamp(self) -> tuple[int, ...] | None:
        """A value that changes whenever a run writes a checkpoint here."""
        try:
            facts = self.checkpoint.stat()
        except OSError:
            return None
        return facts.st_ino, facts.st_mtime_ns, facts.st_size

    def results(self) -> list[Path]:
        """The files of a run that the folder holds."""
        return [*self.snapshot_files(), *(self.path / name for name in _FILES if os.path.lexists(self.path / name))]

    def check_free(self, remedy: str) -> None:
        """Refuse a folder that holds results, with a sentence that says what to do."""
        existing = self.results()
        if existing:
            raise InputError(f"{self.path} holds results already ({existing[-1].name}). {remedy}")

    def make(self) -> None:
        """Create the folder, once the input has passed its checks."""
        was_claimed = self._lock is not None
        try:
            (self.path / "snapshots").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"The folder {self.path} cannot be made: {error.strerror}.") from None
        if not was_claimed:
            self.claim()
            self.check_free("Another run has written them since this one started.")

    def claim(self) -> None:
        """Keep other runs out of the folder, if it exists. Nothing in it may be read before this."""
        try:
            self._lock = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        except FileNotFoundError:
            return
        except NotADirectoryError:
            raise InputError(f"{self.path} is a file, or lies in one, and the results need a folder.") from None
        except OSError as error:
            raise InputError(f"The folder {self.path} cannot be used: {error.strerror}.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another run is writing to {self.path}. If it was told to stop, wait for it.") from None
        except OSError:
            pass  # some network file systems have no locks

    @property
    def is_replaced(self) -> bool:
        """Whether the path no longer leads to the folder that was claimed. The lock stays with that folder."""
        if self._lock is None:
            return False
        try:
            return not os.path.samestat(os.fstat(self._lock), self.path.stat())
        except OSError:
            return True

    def check_not_replaced(self) -> None:
        if self.is_replaced:
            raise OSError(errno.ESTALE, "it was removed or moved during the run", str(self.path))

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def clear(self, had_results: bool, but: Path | None = None) -> None:
        """Remove the product's own files, and no others. In a folder with no run, a modes.csv is the user's."""
        patterns = [*_FOUND, *self._stage_files] if had_results else []
        found = [file for pattern in patterns for file in self.path.glob(pattern)]
        for file in (*self.results(), *found, self.path / _SCRATCH, *(self.path / (name + PARTIAL) for name in _FILES)):
            if file != but:
                file.unlink(missing_ok=True)

    def reopen(self, output: Mapping[str, Any]) -> None:
        """Drop what marks the run as finished. `output` has the settings under which it was written."""
        for key, name in (("ovf", "final.ovf"), ("plane", "plane.png")):
            if output.get(key):
                (self.path / name).unlink(missing_ok=True)
        if self.final.exists():  # the run goes on, so that state is final no more
            self.final.replace(self.latest)

    def rewind(self) -> None:
        """Drop the snapshots that were written after the checkpoint."""
        for file in self.snapshot_files(len(self.snapshot_times)):
            file.unlink()
            file.with_suffix(".ovf").unlink(missing_ok=True)
        self._write_collection()

    def drop_plots(self) -> None:
        """Remove the pictures of `fe-ll plot`, which show a state that the run has left."""
        for name in _PLOTTED:
            (self.path / name).unlink(missing_ok=True)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        # ParaView merges files of one time, and a relaxation takes none. So those get the least possible offset.
        time = snapshot.t
        if self.snapshot_times and time <= self.snapshot_times[-1]:
            time = self.snapshot_times[-1] + max(1e-30, 1e-14 * time)
        write_vtu(snapshot, self.snapshot_file(len(self.snapshot_times)))
        self.write_ovf(snapshot, self.snapshot_file(len(self.snapshot_times)))
        self.snapshot_times.append(time)
        self._write_collection()

    def write_ovf(self, snapshot: Snapshot, beside: Path) -> None:
        if self.ovf_cells:
            ovf.write(snapshot, beside.with_suffix(".ovf"), self.ovf_cells)

    def _write_collection(self) -> None:
        def entry(number: int, t: float) -> str:
            return f'<DataSet timestep="{float(t)!r}" file="snapshots/m_{number:06d}.vtu"/>\n'

        opening = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
        self._collection.write([GrowingList(opening, self.snapshot_times, entry)], "</Collection>\n</VTKFile>\n")

    def collected(self, rows: np.ndarray, ranks: Ranks) -> np.ndarray | Deferred:
        """The rows of all ranks, which all call this. Each writes its own to a file, which the root reads in pieces."""
        path = self.path / _SCRATCH
        lengths = ranks.gather_all(len(rows))
        shape = (sum(lengths), *rows.shape[1:])
        row = rows.dtype.itemsize * math.prod(rows.shape[1:])
        try:
            ranks.on_root(lambda: path.write_bytes(b""))
            write_rows(path, row * sum(lengths[: ranks.rank]), rows, ranks)
            return ranks.together(lambda: ArrayFile(path).array(0, shape, rows.dtype) if ranks.is_root else rows[:0])
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        finally:
            if ranks.is_root:
                path.unlink(missing_ok=True)

    def write_report(self, report: Mapping[str, Any], only_grows: bool) -> None:
        """Write run.json. It `only_grows` if the stages' settings and reports that were written stay as they are."""
        settings = dict(report["settings"])
        stages = settings.pop("stage")
        lists = {key: value for key, value in report.items() if isinstance(value, list)}
        if not only_grows or is_short([stages, *lists.values()]):
            with replacing(self.path / "run.json") as partial:
                partial.write_text(json.dumps(report, indent=2) + "\n")
            return

        def entry(number: int, value: Any) -> str:
            return ("," if number else "") + "\n    " + json.dumps(value)

        # The lists come first, so that they keep their places when the rest changes its length.
        opening = '{"settings": ' + json.dumps(settings).removesuffix("}") + ', "stage": ['
        growing = [GrowingList(opening, stages, entry)]
        end_of_list = "\n  ]},\n"
        for key, entries in lists.items():
            growing.append(GrowingList(f"{end_of_list}  {json.dumps(key)}: [", entries, entry))
            end_of_list = "\n  ],\n"
        rest = {key: value for key, value in report.items() if key != "settings" and key not in lists}
        self._report.write(growing, end_of_list + json.dumps(rest, indent=2).removeprefix("{\n") + "\n")

    def write_picture(self, name: str, figure: Any) -> Path:
        with replacing(self.path / name) as partial:
            figure.savefig(partial, format="png", pil_kwargs={"compress_level": 3})
        return self.path / name

    def write_all(self, rows: GrowingTable, snapshots: Sequence[Snapshot], last: Snapshot, overwrite: bool) -> None:
        """Write the results of a simulation that had no folder, all at once."""
        try:
            self.claim()
            if not overwrite:
                self.check_free("Pass overwrite=True to replace them.")
            self.make()
            self.clear(bool(self.results()))
            TableWriter(self.table, rows).close()
            for snapshot in snapshots or [last]:
                self.add_snapshot(snapshot)
            write_vtu(last, self.final)
            with drawing("summary.png"):
                from fe_ll.results.pictures import summary

                self.write_picture("summary.png", summary.draw(last, rows.columns()))
        finally:
            self.release()
