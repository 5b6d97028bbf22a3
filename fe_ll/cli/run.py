"""`fe-ll run`: it puts a run file's objects together, and runs its stages."""

import os
import sys
from pathlib import Path

from fe_ll.base import log
from fe_ll.base.errors import InputError, warn
from fe_ll.base.log import Log
from fe_ll.base.parallel import world
from fe_ll.base.progress import ProgressBars
from fe_ll.cli import report
from fe_ll.loop.claim import Claim
from fe_ll.loop.folder_recorder import FolderRecorder
from fe_ll.problem.domain import domain_of
from fe_ll.runfile.case import case_of
from fe_ll.runfile.family import Family
from fe_ll.runfile.running import runner_of


def run(
    path: Path, out: Path | None, resume: bool, overwrite: bool, quiet: bool, jobs: int, assignments: list[str]
) -> None:
    """Run the case in a run file, or its scan. The results go to `out`, or else to a folder beside the file."""
    ranks = world()
    family = ranks.together(lambda: Family(path, assignments))
    out = out or path.with_suffix(".out")
    if family.scan:
        from fe_ll.cli.scan import scan_file

        return scan_file(family, out, jobs, resume, overwrite, quiet)

    case = ranks.together(lambda: case_of(family))
    if jobs != 1:
        warn("--jobs runs the cases of a scan side by side, and this is one case. To share it out, use mpiexec.")
    if os.path.exists(out / "scan.csv") and any(out.glob("*=*/case.json")):
        raise InputError(f"{out} holds a scan, and this is one case. Give it another folder with --out.")
    settings = case.settings
    is_shown = ranks.is_root and not quiet
    claim = Claim(out, ranks, resume, overwrite, settings)
    with claim.held(), log.quiet(quiet):
        domain = domain_of(case.make_mesh(), settings["mesh"].get("regions"), case.device)
        runner = runner_of(case, domain, claim, ProgressBars(is_shown))
        mesh = runner.mesh
        if is_shown:
            Log(sys.stdout).say(report.opening(settings, mesh, ranks.size, claim.stored))

        runner.run(case.stages)

        now = runner.engine.now
        energy = now.energy
        assert isinstance(runner.recorder, FolderRecorder)
        if is_shown:
            summary = runner.recorder.record.for_user(runner.engine, "done")
            Log(sys.stdout).say(report.closing(now.t, energy, summary, claim.folder.path))
