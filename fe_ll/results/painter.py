"""Draws a run's summary picture, without letting the pictures slow a script of many short stages."""

import time
import weakref
from pathlib import Path
from typing import Any

from fe_ll.results.folder import ResultFolder, drawing
from fe_ll.results.snapshot import Snapshot
from fe_ll.results.table import GrowingTable

# A script may spend this many seconds on pictures, and this share of its time beyond that.
_FREE_SECONDS = 3.0
_SHARE = 0.1


class Painter:
    """Draws summary.png.

    If it `may_wait`, it leaves out pictures that would take too much of the time, and draws the last one as the
    script ends.
    """

    def __init__(self, may_wait: bool = False) -> None:
        self._may_wait = may_wait
        self._started = time.perf_counter()
        self._spent = 0.0
        self._waiting: list[tuple[Any, ...]] = []
        weakref.finalize(self, _draw_waiting, self._waiting)

    def draw(self, path: Path, snapshot: Snapshot, rows: GrowingTable) -> None:
        """Draw the summary of a folder, now or later."""
        folder = ResultFolder(path)
        self._waiting.clear()
        before = time.perf_counter()
        if self._may_wait and self._spent > _FREE_SECONDS + _SHARE * (before - self._started):
            self._waiting.append((folder.stamp(), folder, snapshot, rows))
            return
        _draw(folder, snapshot, rows)
        self._spent += time.perf_counter() - before


def _draw(folder: ResultFolder, snapshot: Snapshot, rows: GrowingTable) -> None:
    with drawing("summary.png"):
        from fe_ll.results.drawing import draw_summary

        draw_summary(folder, snapshot, rows.columns())


def _draw_waiting(waiting: list[tuple[Any, ...]]) -> None:
    for stamp, folder, snapshot, rows in waiting:
        if stamp == folder.stamp():  # no other run has taken the folder over
            _draw(folder, snapshot, rows)
