"""`fe-ll run` for a run file with a [scan]."""

import sys
import warnings
from pathlib import Path
from typing import Any

from fe_ll.base.errors import ComputationError, InputWarning, within
from fe_ll.base.log import Log
from fe_ll.base.parallel import world
from fe_ll.base.progress import ProgressBars
from fe_ll.cli.cases import check_case, claim_of, mesh_key, run_case
from fe_ll.problem.domain import Domain, domain_of
from fe_ll.results.folder import drawing
from fe_ll.runfile.case import Case, case_of
from fe_ll.runfile.family import Family
from fe_ll.runfile.running import final_report
from fe_ll.studies import figures
from fe_ll.studies.cases import Trial
from fe_ll.studies.folder import StudyFolder
from fe_ll.studies.scanning import CASE_FOLDERS, describe_failures, run_scan, trials_of


class _ScanOfFile:
    """The `Work` of a scan over a run file. It keeps the last mesh, so that the next case can share its set-up."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._last: tuple[str, Domain] | None = None

    def _domain_of(self, case: Case) -> Domain:
        key = mesh_key(case)
        if self._last is None or self._last[0] != key:
            self._last = key, domain_of(case.make_mesh(), case.settings["mesh"].get("regions"), case.device)
        return self._last[1]._replace(device=case.device)

    def check(self, trial: Trial) -> bool:
        case = case_of(self._family, trial.settings)
        return check_case(case, self._domain_of(case), trial.folder)

    def run(self, trial: Trial) -> dict[str, Any]:
        assert trial.folder is not None
        case = case_of(self._family, trial.settings)
        claim = claim_of(case, trial.folder)
        with claim.held():
            report = final_report(case, claim)  # a kill may have come between a run's end and its outcome
            if report is None:
                report = run_case(case, self._domain_of(case), claim).reports
            elif not (trial.folder / "summary.png").exists():
                _draw_summary(claim.folder.path)
            return figures.summary_of(claim.rows.columns(), report)


def _draw_summary(path: Path) -> None:
    with drawing("summary.png"):
        from fe_ll.results.drawing import draw_summary
        from fe_ll.results.folder import ResultFolder
        from fe_ll.results.snapshot import latest_state
        from fe_ll.results.table import read_table

        draw_summary(ResultFolder(path), latest_state(path), read_table(path))


def scan_file(family: Family, out: Path, jobs: int, resume: bool, overwrite: bool, quiet: bool) -> None:
    """Run every case of a run file's scan, each in a folder of its own within `out`."""
    ranks = world()
    folder = StudyFolder(out, "scan", CASE_FOLDERS, resume, overwrite, is_script=False)
    trials = trials_of(family.scan, folder)
    in_order = ranks.on_root(lambda: _by_mesh(family, trials))
    is_shown = ranks.is_root and not quiet
    if is_shown:
        workers = f" on {ranks.size} ranks" if ranks.size > 1 else f" in {jobs} jobs" if jobs > 1 else ""
        Log(sys.stdout).say(f"scan: {len(trials):,} cases over {', '.join(family.scan)}{workers}")

    result = run_scan(_ScanOfFile(family), trials, in_order, jobs, folder, ProgressBars(is_shown))

    if result.failures:
        raise ComputationError(f"{describe_failures(result)}\nThe others are in {out / 'scan.csv'}.")
    if is_shown:
        Log(sys.stdout).say(f"done: {len(trials):,} cases\nresults: {out / 'scan.csv'}")


def _by_mesh(family: Family, trials: list[Trial]) -> list[Trial]:
    """Read every case, which shows most faults at once. Returns them with those of one mesh following one another."""
    groups: dict[str, list[Trial]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # each run will give its own
        for trial in trials:
            with within(f"{trial.name}:"):
                groups.setdefault(mesh_key(case_of(family, trial.settings)), []).append(trial)
    return [trial for group in groups.values() for trial in group]
