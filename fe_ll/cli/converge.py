"""`fe-ll converge`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from fe_ll.base import log
from fe_ll.base.errors import ComputationError, warn
from fe_ll.base.log import Log
from fe_ll.base.parallel import world
from fe_ll.base.progress import ProgressBars
from fe_ll.cli.cases import check_case, claim_of, run_case
from fe_ll.loop.folder_recorder import FolderRecorder
from fe_ll.loop.settings import plain
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.problem.domain import Domain, domain_of
from fe_ll.runfile.case import Case, case_of
from fe_ll.runfile.family import Family
from fe_ll.studies import advice
from fe_ll.studies.cases import Trial
from fe_ll.studies.convergence import CASE_FOLDERS, AnyMesh, Refined, Variant, cells_of, refined, run_convergence
from fe_ll.studies.ends import StageEnd, places_in, stage_end
from fe_ll.studies.folder import StudyFolder


class _VariantsOfFile:
    """The `Work` of a study of convergence over a run file."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._given: AnyMesh | None = None
        self._finer: Refined | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Each process makes its own meshes."""
        return _VariantsOfFile, (self._family,)

    def given_mesh(self) -> AnyMesh:
        if self._given is None:
            self._given = case_of(self._family).make_mesh()
        return self._given

    def _mesh_of(self, variant: Variant) -> Refined:
        if not variant.is_finer:
            return Refined(self.given_mesh())
        self._finer = self._finer or refined(self.given_mesh())
        return self._finer

    def _case_of(self, variant: Variant) -> tuple[Case, Domain]:
        """The case with this run's steps and mesh. Its settings say how it differs, for run.json and a resume."""
        case = case_of(self._family)
        settings = case.settings
        mesh = self._mesh_of(variant).mesh
        stages = []
        for index, stage in enumerate(case.stages):
            keys = variant.keys_for(stage, index)
            stages.append(replace(stage, **keys))
            settings["stage"][index] |= keys
        adapt = case.adapt
        if variant.is_finer:
            settings["mesh"]["refinement"] = 2
            if adapt:
                adapt = adapt.finer(case.model, cells_of(mesh).dimension)
                settings["adapt"] = plain(adapt)
        return replace(case, stages=stages, adapt=adapt), domain_of(mesh, settings["mesh"].get("regions"), case.device)

    def check(self, trial: Trial) -> bool:
        return check_case(*self._case_of(Variant(**trial.settings)), trial.folder)

    def run(self, trial: Trial) -> dict[str, Any]:
        assert trial.folder is not None
        variant = Variant(**trial.settings)
        case, domain = self._case_of(variant)
        claim = claim_of(case, trial.folder)
        with claim.held():
            recorder = run_case(case, domain, claim)
            ends = world().on_root(lambda: self._ends(case, recorder))
        return self._mesh_of(variant).result(ends)

    def _ends(self, case: Case, recorder: FolderRecorder) -> list[StageEnd]:
        places = places_in(cells_of(self.given_mesh()))
        rows = recorder.rows
        ends = []
        for number, (stage, entry) in enumerate(zip(case.stages, recorder.record.history, strict=True), 1):
            table = rows.columns(0, rows.count_up_to(number))
            state = recorder.snapshots[entry["snapshot"]]
            ends.append(stage_end(stage, case.scheme, table, recorder.reports, state, places))
        return ends


def converge_file(
    path: Path, out: Path | None, resume: bool, overwrite: bool, quiet: bool, jobs: int, assignments: list[str]
) -> None:
    """Say how far the results of a run file depend on its steps and on its mesh."""
    ranks = world()
    family = ranks.together(lambda: Family(path, assignments))
    case = ranks.together(lambda: case_of(family))
    if family.scan:
        warn(f"converge studies one case, so it leaves [scan] aside: {family.describe()}. Choose another with --set.")
    folder = StudyFolder(out or path.with_suffix(".converge"), "converge", CASE_FOLDERS, resume, overwrite, False)
    work = _VariantsOfFile(family)
    is_shown = ranks.is_root and not quiet
    with log.quiet(quiet):
        mesh = cells_of(work.given_mesh())
    if is_shown:
        is_random = any(stage.is_random for stage in case.stages)
        has_exact = isinstance(case.model, LandauLifshitz) and case.model.solution is not None
        Log(sys.stdout).say(advice.cost(mesh.node_count, mesh.dimension, is_random, has_exact))

    result = run_convergence(work, jobs, folder, ProgressBars(is_shown))

    if is_shown:
        Log(sys.stdout).say(f"{result}\nresults: {folder.path}")
    for difference in result.differences if quiet else ():
        warn(difference)
    if result.failures:
        reasons = "".join(f"\n  {name}: {message}" for name, message in result.failures.items())
        raise ComputationError(f"Some errors are missing from {folder.path}, as a run has failed.{reasons}")
