"""From the objects of a run file to a runner that is ready for its stages."""

import json
from typing import Any

from fe_ll.base.errors import within
from fe_ll.base.progress import ProgressBars
from fe_ll.loop import resume
from fe_ll.loop.assembly import assemble_run
from fe_ll.loop.claim import Claim
from fe_ll.loop.observer import Output
from fe_ll.loop.runner import Runner
from fe_ll.problem.domain import Domain
from fe_ll.problem.initial import initial_state
from fe_ll.results.painter import Painter
from fe_ll.runfile.case import Case


def runner_of(case: Case, domain: Domain, claim: Claim, bars: ProgressBars) -> Runner:
    """A runner in the case's initial state, or at its checkpoint. The claim on its folder must be held."""
    runner = _assembled(case, domain, bars=bars, claim=claim, painter=Painter())
    if not runner.start_from_checkpoint():
        _start(runner, case)
    return runner


def rehearse(case: Case, domain: Domain, stored: dict[str, Any] | None) -> None:
    """Refuse all that a run would refuse before its first step, without setting its stray field up.

    `stored` is the record of the checkpoint that it is to go on from. Its initial state is then not needed.
    """
    runner = _assembled(case, domain, bars=ProgressBars(is_shown=False), is_rehearsal=True)
    if stored is None:
        _start(runner, case)
        runner.check_ahead(case.stages)
        return
    problem = runner.engine.now.problem
    resume.check_same_mesh(stored, resume.digests(problem.mesh, problem.model, problem.layout.arrays))


def _assembled(case: Case, domain: Domain, **keys: Any) -> Runner:
    output = Output(**case.settings["output"])
    petsc = case.settings["petsc"]
    return assemble_run(domain, case.model, case.scheme, output=output, petsc=petsc, adapt=case.adapt, **keys)


def _start(runner: Runner, case: Case) -> None:
    with within("[initial]"):
        runner.start_from(initial_state(case.model, case.initial))


def final_report(case: Case, claim: Claim) -> dict[str, Any] | None:
    """The content of run.json, if the claimed folder holds this very case to its end."""
    stored = claim.stored
    if stored is None or stored["engine"]["stage"] != len(case.stages):
        return None
    old = stored["settings"]
    new = json.loads(json.dumps(case.settings))
    is_extended = any(old["stage"][-1].get(key) != new["stage"][-1].get(key) for key in case.stages[-1].extends)
    if is_extended or old["output"] != new["output"]:
        return None
    try:
        report = json.loads((claim.folder.path / "run.json").read_bytes())
    except (OSError, ValueError):
        return None
    return report if report.get("status") == "done" else None
