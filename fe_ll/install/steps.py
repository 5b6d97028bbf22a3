"""Long commands, with progress and a log."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from fe_ll.base.errors import ComputationError

_REPORT_SECONDS = 30
_FOREIGN = ("PETSC_", "SLEPC_", "PYTHONPATH", "PYTHONHOME")


def say(message: str) -> None:
    print(f"fe-ll setup: {message}", file=sys.stderr, flush=True)


class BuildLog:
    """Runs the commands of the build, each with a log file, and says now and then how they are going."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.started = time.monotonic()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._is_stopped = False
        folder.mkdir(parents=True, exist_ok=True)

    def run(
        self, name: str, command: Sequence[str | Path], cwd: Path | None = None, env: Mapping[str, str] | None = None
    ) -> None:
        """Run one command. If it fails, the error has the end of its log."""
        if self._is_stopped:
            raise ComputationError(f"The step '{name}' was not started.")
        path = self.folder / f"{name}.log"
        # Settings meant for another PETSc or another Python must not reach these builds.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_FOREIGN)}
        self._report(f"{name} (log: {path})")
        with open(path, "w") as output:
            process = subprocess.Popen(
                command,
                cwd=cwd or self.folder,
                env={**inherited, "OMP_NUM_THREADS": "1", **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
            self._running.add(process)
            while process.returncode is None:
                try:
                    process.wait(_REPORT_SECONDS)
                except subprocess.TimeoutExpired:
                    self._report(f"{name}: {''.join(_last_lines(path, 1))[:70]}")
            self._running.discard(process)
        if process.returncode != 0:
            ending = "\n".join(f"    {line}" for line in _last_lines(path, 15))
            raise ComputationError(
                f"The step '{name}' failed. Its log, {path}, ends:\n{ending}\n"
                "Mend the cause and run the same command again: finished steps are kept."
            )

    def stop(self) -> None:
        self._is_stopped = True
        for process in list(self._running):
            process.terminate()

    def _report(self, message: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self.started), 60)
        say(f"[{minutes:2d}:{seconds:02d}] {message}")


def _last_lines(path: Path, count: int) -> list[str]:
    lines = [line.strip() for line in path.read_text(errors="replace").splitlines()]
    return [line for line in lines if line.strip("=*- ")][-count:]
