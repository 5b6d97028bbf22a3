"""Runs Gmsh and watches over it. It has a process of its own, as it has global state and can crash on a bad file.

Its warnings are passed on at once, as it may never end. If it takes more than a moment, a second process forecasts
the number of nodes, so that a mesh far past the limit is refused in seconds.
"""

import importlib.util
import json
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from fe_ll.base import log
from fe_ll.base.errors import InputError, warn
from fe_ll.mesh.formats import mesh_cache
from fe_ll.mesh.formats.records import CONVERT
from fe_ll.mesh.mesh import MAX_POINTS

_WORKER = Path(__file__).with_name("gmsh_worker.py")
_GMSH_FROM_APT = Path("/usr/lib/python3/dist-packages/gmsh.py")
_OWN_REFUSAL = 2  # the worker's exit status when it, and not Gmsh, objects to the file
_FORECAST_AFTER = 4.0  # seconds. A forecast takes one or two itself, which a quick mesh is spared
_FIRST_SIGN_OF_LIFE = 10.0  # seconds. Each later one comes after half as long again
_SUMMARY = re.compile(r"-+$|\d+ (warning|error)|Mesh generation error|Check the full")


def mesh_file(
    source: Path,
    folder: Path | None = None,
    patience: float | None = None,
    inputs: list[bytes] | None = None,
    worker: Path = _WORKER,
    **task: Any,
) -> bytes:
    """The file that a worker script has Gmsh make, within `patience` seconds. `task` has the keywords of its `main`.

    `inputs` is the content of all the files that Gmsh will read. With it, the mesh may come from the cache.
    """
    key = _key_of(worker, source, inputs, task)
    meshed = mesh_cache.load(key) if key else None
    if meshed:
        for warning in meshed.warnings:
            warn(warning)
        return meshed.data
    started = time.monotonic()
    meshed = _meshed(worker, source, folder, patience, task)
    if key and time.monotonic() - started > mesh_cache.LEAST_SECONDS:
        mesh_cache.store(key, meshed)
    return meshed.data


def _key_of(worker: Path, source: Path, inputs: list[bytes] | None, task: dict[str, Any]) -> str | None:
    """The mesh's name in the cache. Gmsh's Python module holds its version, and our worker holds its options."""
    installed = importlib.util.find_spec("gmsh")
    gmsh = Path(installed.origin) if installed and installed.origin else _GMSH_FROM_APT
    if inputs is None or not gmsh.is_file():
        return None
    settings = json.dumps([task, source.suffix, MAX_POINTS, platform.machine()], sort_keys=True)
    return mesh_cache.key_of([gmsh.read_bytes(), worker.read_bytes(), settings.encode(), *inputs])


def _meshed(
    script: Path, source: Path, folder: Path | None, patience: float | None, task: dict[str, Any]
) -> mesh_cache.Meshed:
    """Run Gmsh, and watch over it until it ends."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as processes:
        target = Path(name) / "result.msh"
        messages = Path(name) / "messages"
        forecast = Path(name) / "forecast"
        messages.touch()
        forecast.touch()
        worker = processes.enter_context(_started(script, source, target, task, folder, "stderr", messages))
        listener = _Listener(messages, source)
        started = time.monotonic()
        next_sign = _FIRST_SIGN_OF_LIFE
        may_forecast = script == _WORKER and task["task"] != "convert"
        while worker.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                worker.wait(0.1)
            listener.listen()
            elapsed = time.monotonic() - started
            if may_forecast and elapsed > _FORECAST_AFTER:
                may_forecast = False
                trial = task | {"only_forecasts": True}
                processes.enter_context(_started(script, source, target, trial, folder, "stdout", forecast))
            nodes = _checked_forecast(forecast)
            if patience and elapsed > patience:
                raise InputError(f"Gmsh does not come to an end with it. If its own program opens it, {CONVERT}")
            if elapsed > next_sign:
                next_sign = 1.5 * elapsed
                expected = f", and will make about {float(f'{nodes:.1g}'):,.0f} nodes" if nodes else ""
                log.sign_of_life(f"Gmsh has been meshing for {elapsed:.0f} s{expected}.")
        listener.listen()
        if worker.returncode != 0 or not target.exists():
            is_foreign_file = script == _WORKER and worker.returncode != _OWN_REFUSAL
            advice = f" If its own program opens it, {CONVERT}" if is_foreign_file else ""
            raise InputError(f"Gmsh cannot use it: {listener.last_words}.{advice}")
        return mesh_cache.Meshed(target.read_bytes(), listener.warnings)


@contextmanager
def _started(
    script: Path, source: Path, target: Path, task: dict[str, Any], folder: Path | None, stream: str, output: Path
) -> Iterator[subprocess.Popen]:
    """A worker, with one of its streams going to a file. It does not outlive this block."""
    python = sys.executable if importlib.util.find_spec("gmsh") else "/usr/bin/python3"  # on arm64, Gmsh comes from apt
    command = [python, "-P", str(script), str(source), str(target), json.dumps({**task, "max_points": MAX_POINTS})]
    streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with open(output, "ab") as file:
        streams[stream] = file
        worker = subprocess.Popen(command, cwd=folder, **streams)
    try:
        yield worker
    finally:
        worker.kill()
        worker.wait()


def _checked_forecast(file: Path) -> float | None:
    """The number of nodes to come, once it is known."""
    found = re.search(r"(?m)^(\d[\d.e+]*)\n", file.read_text(errors="replace"))
    if found is None:
        return None
    nodes = float(found[1])
    if nodes > MAX_POINTS:
        raise InputError(
            f"its sizes would give about {nodes:.0e} nodes, more than the limit of {MAX_POINTS:,}. "
            "Check that they are in the unit of the geometry."
        )
    return nodes


class _Listener:
    """Reads what the worker says as it comes, and passes on one warning of each kind."""

    def __init__(self, file: Path, source: Path) -> None:
        self._file = file
        self._source = source
        self._heard = 0  # bytes
        self._kinds: set[str] = set()
        self.warnings: list[str] = []  # that were passed on
        self.last_words = "it stopped without a message"

    def listen(self) -> None:
        with open(self._file, "rb") as file:
            file.seek(self._heard)
            whole_lines, end, _ = file.read().rpartition(b"\n")
        self._heard += len(whole_lines + end)
        for line in whole_lines.decode(errors="replace").splitlines():
            said = line.strip().replace(str(self._source), "the file")
            if said.startswith("Warning"):
                self._pass_on(said.partition(":")[2].strip())
            elif said:
                self.last_words = said

    def _pass_on(self, warning: str) -> None:
        """Show a warning of Gmsh, unless it is a repeat.

        Gmsh may give one warning for thousands of entities, and sums them up again at the end.
        """
        kind = re.sub(r"[-+.\d]+", "", warning)
        if kind not in self._kinds and not _SUMMARY.match(warning):
            self.warnings.append(f"Gmsh: {warning}")
            warn(self.warnings[-1])
        self._kinds.add(kind)
