"""Draws a run's summary in a second process, which loads Matplotlib while the first loads Firedrake."""

import os
import pickle
import subprocess
import sys
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from fe_ll.results.folder import ResultFolder, drawing
from fe_ll.results.snapshot import Snapshot
from fe_ll.results.table import GrowingTable, Table


class Painter:
    """Draws a run's summary.

    If it `may_wait`, it spends little of a script's time on pictures, and draws the last one as the script ends.
    """

    def __init__(self, in_background: bool = False, may_wait: bool = False) -> None:
        self._process = None
        self._may_wait = may_wait
        self._started = time.perf_counter()
        self._spent = 0.0
        self._waiting: list[tuple[Any, ...]] = []
        weakref.finalize(self, _draw_waiting, self._waiting)
        if in_background and "matplotlib" not in sys.modules:
            package_root = str(Path(__file__).parents[2])
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "fe_ll.results.painter_worker"],
                env={**os.environ, "PYTHONPATH": os.pathsep.join([package_root, *filter(None, sys.path)])},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the run. The painter ends when its input closes.
            )

    def draw(self, path: Path, snapshot: Snapshot, rows: GrowingTable) -> None:
        """Draw the summary of a folder, now or later."""
        folder = ResultFolder(path)
        self._waiting.clear()
        if self._may_wait and self._spent > 3 + 0.1 * (time.perf_counter() - self._started):
            self._waiting.append((folder.stamp(), folder, snapshot, rows))
            return
        job = (folder, snapshot, rows.columns())
        if self._process is not None:
            with suppress(BrokenPipeError):
                pickle.dump(job, cast(IO[bytes], self._process.stdin), protocol=5)
            self._process.communicate()
            if self._process.returncode == 0:
                return
        before = time.perf_counter()
        _draw_here(*job)  # here a failure has its message
        self._spent += time.perf_counter() - before

    def close(self) -> None:
        if self._process is not None and self._process.returncode is None:
            self._process.kill()
            self._process.communicate()


def _draw_here(folder: ResultFolder, snapshot: Snapshot, table: Table) -> None:
    with drawing("summary.png"):
        from fe_ll.results.drawing import draw_summary

        draw_summary(folder, snapshot, table)


def _draw_waiting(waiting: list[tuple[Any, ...]]) -> None:
    for stamp, folder, snapshot, rows in waiting:
        if stamp == folder.stamp():  # no other run has taken the folder over
            _draw_here(folder, snapshot, rows.columns())
