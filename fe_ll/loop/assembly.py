"""Puts a run together: its problem, its engine, its observer, its recorder and the runner over them."""

import time
from collections.abc import Mapping
from typing import Any

from fe_ll.adaptation.settings import Adapt
from fe_ll.base.progress import ProgressBars
from fe_ll.loop import probes, resume
from fe_ll.loop.claim import Claim
from fe_ll.loop.engine import Engine
from fe_ll.loop.folder_recorder import FolderRecorder
from fe_ll.loop.observer import Observer, Output
from fe_ll.loop.record import RunRecord
from fe_ll.loop.recorder import MemoryRecorder
from fe_ll.loop.replay import Replay
from fe_ll.loop.runner import Runner
from fe_ll.loop.settings import plain, script_settings
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.problem.domain import Domain
from fe_ll.problem.problem import problem_of
from fe_ll.results.ovf import check_cells, check_fills_cells
from fe_ll.results.painter import Painter
from fe_ll.schemes.scheme import Scheme


def assemble_run(
    domain: Domain,
    model: Model,
    scheme: Scheme,
    *,
    output: Output,
    bars: ProgressBars,
    petsc: Mapping[str, Any] | None = None,
    adapt: Adapt | None = None,
    claim: Claim | None = None,
    painter: Painter | None = None,
    is_rehearsal: bool = False,
) -> Runner:
    """A runner that waits for its initial state. With a `claim`, which must be held, it writes to that folder.

    That of a rehearsal serves only to check the input. It has no stray field.
    """
    if adapt:
        adapt.check(domain.device, domain.grid is not None, domain.mesh)
    stored = claim.stored if claim else None
    problem = problem_of(
        domain, model, scheme, petsc=petsc, progress=bars.task, is_adaptive=adapt is not None, is_rehearsal=is_rehearsal
    )
    engine = Engine(problem)
    observer = Observer(engine, output)
    if output.plane is not None:
        probes.check_plane(problem, output.plane)
    if output.ovf is not None:
        check_fills_cells(problem.mesh.bounds, problem.mesh.dimension)
    if claim is None:
        return Runner(engine, observer, MemoryRecorder(observer, engine.now.space.ranks), bars, adapt)

    claim.folder.ovf_cells = check_cells("ovf", output.ovf)
    record = _checked_record(claim, engine, observer, output, adapt)
    recorder = FolderRecorder(claim, engine, observer, output, record, painter or Painter(may_wait=True))
    replay = Replay(engine, recorder, stored) if stored else None
    return Runner(engine, observer, recorder, bars, adapt, replay, is_script=record.is_of_a_script)


def _checked_record(claim: Claim, engine: Engine, observer: Observer, output: Output, adapt: Adapt | None) -> RunRecord:
    """The record of a run with a folder. A run that resumes is refused if it differs from the one that was stored."""
    now = engine.now
    problem = now.problem
    settings = claim.file_settings
    if settings is None:
        tables = {
            "checkpoint_seconds": output.checkpoint_seconds,
            "fields": observer.fields,
            "columns": observer.named_columns,
            "probes": observer.probes,
            "plane": output.plane,
            "ovf": claim.folder.ovf_cells,
        }
        settings = script_settings(problem, tables)
    settings["mesh"]["periodic"] = problem.mesh.periodic
    if adapt:
        settings["adapt"] = plain(adapt)
    if "material" in settings:
        is_rod = isinstance(problem.model, Magnet) and problem.model.is_rod
        settings["material"]["demag"] = "rod" if is_rod else now.equation.has_costly_terms
    digests = claim.ranks.on_root(lambda: resume.digests(problem.mesh, problem.model, problem.layout.arrays))

    stored = claim.stored
    if stored is not None:
        resume.check_same_device(stored["settings"], settings)
        resume.check_same_mesh(stored, digests)
        resume.check_same_model(stored["settings"], settings)
        resume.warn_of_new_numerics(stored)
        claim.folder.snapshot_times = stored["snapshot_times"]
    record = RunRecord(settings, digests, stored)
    record.seconds["setup_seconds"] = time.perf_counter() - claim.started
    return record
