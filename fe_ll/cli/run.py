"""`fe-ll run`: a run file's objects, handed to a Simulation."""

import sys
from contextlib import closing
from pathlib import Path

from fe_ll.base import log
from fe_ll.base.log import Log
from fe_ll.base.parallel import world
from fe_ll.cli import report
from fe_ll.loop.recording import Recording
from fe_ll.results.painter import Painter
from fe_ll.runfile.case import read_case
from fe_ll.simulation import Simulation


def run(path: Path, out: Path | None, resume: bool, overwrite: bool, quiet: bool) -> None:
    ranks = world()
    case = ranks.together(lambda: read_case(path))
    settings = case.settings
    is_shown = ranks.is_root and not quiet
    recording = Recording(out or path.with_suffix(".out"), ranks, resume, overwrite, settings)
    # A second process saves a short run half a second, and costs a second of processor time.
    painter = Painter(in_background=ranks.size == 1 and "equation" in settings)
    # The folder is claimed before the mesh is made, so that a run which cannot start says so at once.
    with recording.held(), closing(painter) as recording.painter, log.quiet(quiet):
        options = {"petsc": settings["petsc"], "regions": settings["mesh"].get("regions"), **settings["output"]}
        options["adapt"] = settings.get("adapt")
        options |= {key: getattr(case.device, key) for key in ("surfaces", "interfaces", "pinned")}
        sim = Simulation(
            case.make_domain(), case.model, case.initial, case.scheme, out=recording, quiet=quiet, **options
        )
        if is_shown:
            Log(sys.stdout).say(report.opening(settings, sim.mesh, ranks.size, recording.stored))
        sim._run(*case.stages)
        energy = sim.energy
        if is_shown:
            Log(sys.stdout).say(report.closing(sim.t, energy, recording.report("done"), recording.folder.path))
