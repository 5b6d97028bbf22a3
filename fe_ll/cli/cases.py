"""What the two kinds of study share when their cases come from a run file."""

import json
from pathlib import Path

from fe_ll.base.parallel import world
from fe_ll.base.progress import ProgressBars
from fe_ll.loop.claim import Claim
from fe_ll.loop.folder_recorder import FolderRecorder
from fe_ll.problem.domain import Domain
from fe_ll.runfile.case import Case
from fe_ll.runfile.running import final_report, rehearse, runner_of


def mesh_key(case: Case) -> str:
    """Text that is the same for cases which have the same mesh."""
    return json.dumps(case.settings["mesh"], sort_keys=True)


def claim_of(case: Case, folder: Path) -> Claim:
    """A case always goes on from what its folder holds. A study that overwrites has emptied that before."""
    return Claim(folder, world(), resumes=True, overwrites=False, file_settings=case.settings)


def check_case(case: Case, domain: Domain, folder: Path | None) -> bool:
    """Refuse a case that is wrong, or that its folder does not hold. Returns whether it is there to its end."""
    if folder is None:
        rehearse(case, domain, None)
        return False
    claim = claim_of(case, folder)
    with claim.held():
        rehearse(case, domain, claim.stored)
        return world().on_root(lambda: final_report(case, claim)) is not None


def run_case(case: Case, domain: Domain, claim: Claim) -> FolderRecorder:
    """Run a case in silence. The claim on its folder must be held."""
    runner = runner_of(case, domain, claim, ProgressBars(is_shown=False))
    runner.run(case.stages)
    runner.heed_late_signal()
    assert isinstance(runner.recorder, FolderRecorder)
    return runner.recorder
