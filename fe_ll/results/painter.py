"""Draws a run's summary in a second process, which loads Matplotlib while the first loads Firedrake."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from fe_ll.results.folder import ResultFolder
from fe_ll.results.snapshot import Snapshot
from fe_ll.results.table import Table


class Painter:
    def __init__(self, in_background: bool) -> None:
        self._process = None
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

    def draw(self, folder: Path, snapshot: Snapshot, table: Table) -> None:
        job = (ResultFolder(folder), snapshot, table)
        if self._process is not None:
            with suppress(BrokenPipeError):
                pickle.dump(job, cast(IO[bytes], self._process.stdin), protocol=5)
            self._process.communicate()
            if self._process.returncode == 0:
                return
        from fe_ll.results.drawing import draw_summary

        draw_summary(*job)  # here a failure has its message

    def close(self) -> None:
        if self._process is not None and self._process.returncode is None:
            self._process.kill()
            self._process.communicate()
