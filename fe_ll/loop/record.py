"""What a run with a folder says of itself: in run.json for its user, and in the checkpoint for its resume."""

import platform
import sys
from functools import cache
from typing import Any

from fe_ll.base.version import __version__
from fe_ll.loop import resume
from fe_ll.loop.engine import Engine
from fe_ll.loop.settings import is_from_python, stage_settings
from fe_ll.stages import KINDS
from fe_ll.stages.stage import Stage

_PACKAGES = ("numpy", "scipy", "firedrake", "petsc4py", "mpi4py")


class RunRecord:
    """The settings of a run, the history of its stages, their reports, and the time that it has taken."""

    def __init__(self, settings: dict[str, Any], digests: dict[str, Any], stored: dict[str, Any] | None) -> None:
        self.settings = settings
        self._digests = digests
        # For each stage so far: the fingerprints of its functions, and how it ended.
        self.history: list[dict[str, Any]] = []
        self.reports: dict[str, list[dict[str, Any]]] = {
            kind.report_key: [] for kind in KINDS.values() if kind.report_key
        }
        self.seconds = {"setup_seconds": 0.0, "stepping_seconds": 0.0, "output_seconds": 0.0}
        if stored is not None:
            known = stored.get("history", [])  # the first checkpoints had none
            self.history = known + [{} for _ in range(stored["engine"]["stage"] - len(known))]
            self.seconds["stepping_seconds"] = stored["stepping_seconds"]

    @property
    def is_of_a_script(self) -> bool:
        return is_from_python(self.settings)

    def settings_of(self, stage: Stage, number: int) -> dict[str, Any]:
        """The table of a stage, with the seed that it has drawn."""
        settings = stage_settings(stage) if self.is_of_a_script else self.settings["stage"][number - 1]
        if stage.noise_seed is None:
            return settings
        return settings | {"seed": stage.noise_seed}

    def note_settings(self, stage: Stage, number: int) -> None:
        self.settings["stage"][number - 1 : number] = [self.settings_of(stage, number)]

    def for_checkpoint(self, packed: dict[str, Any]) -> dict[str, Any]:
        """The checkpoint's record, but for what it says of the folder's other files."""
        return {
            "settings": self.settings,
            **self._digests,
            "engine": packed,
            "history": self.history,
            "numerics": len(resume.CHANGES),
            "stepping_seconds": self.seconds["stepping_seconds"],
        }

    def for_user(self, engine: Engine, status: str) -> dict[str, Any]:
        """The content of run.json."""
        problem = engine.in_memory.problem
        mesh = problem.mesh.body
        sizes = {"dimension": mesh.dimension, "nodes": mesh.node_count, "cells": mesh.cell_count}
        loaded = {name: _version(name) for name in _PACKAGES if name in sys.modules}
        return {
            "status": status,
            "settings": self.settings,
            "versions": {"fe_ll": __version__, "python": platform.python_version(), **loaded},
            "ranks": problem.ranks.size,
            "mesh": {**sizes, "region_tags": mesh.tags},
            **engine.counts,
            **self.seconds,
            **self.reports,
        }


@cache
def _version(package: str) -> str:
    from importlib.metadata import version

    return version(package)
