"""`fe-ll run`: it puts a run file's objects together, and runs its stages."""

import sys
from pathlib import Path

from fe_ll.base import log
from fe_ll.base.errors import within
from fe_ll.base.log import Log
from fe_ll.base.parallel import world
from fe_ll.base.progress import ProgressBars
from fe_ll.cli import report
from fe_ll.loop.assembly import assemble_run
from fe_ll.loop.claim import Claim
from fe_ll.loop.folder_recorder import FolderRecorder
from fe_ll.loop.observer import Output
from fe_ll.problem.domain import domain_of
from fe_ll.problem.initial import initial_state
from fe_ll.results.painter import Painter
from fe_ll.runfile.case import read_case


def run(path: Path, out: Path | None, resume: bool, overwrite: bool, quiet: bool) -> None:
    """Run the case in a run file. Its results go to `out`, or else to a folder beside the file."""
    ranks = world()
    case = ranks.together(lambda: read_case(path))
    settings = case.settings
    is_shown = ranks.is_root and not quiet
    claim = Claim(out or path.with_suffix(".out"), ranks, resume, overwrite, settings)
    # A second process saves a short run half a second, and costs a second of processor time.
    with claim.held(), log.quiet(quiet):
        runner = assemble_run(
            domain_of(case.make_mesh(), settings["mesh"].get("regions"), case.device),
            case.model,
            case.scheme,
            output=Output(**settings["output"]),
            bars=ProgressBars(is_shown),
            petsc=settings["petsc"],
            adapt=case.adapt,
            claim=claim,
            painter=Painter(),
        )
        if not runner.start_from_checkpoint():
            with within("[initial]"):
                runner.start_from(initial_state(case.model, case.initial))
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
