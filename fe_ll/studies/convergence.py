"""How far to trust a run: it is repeated with shorter steps and on a finer mesh, and the results are compared."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fe_ll.adaptation.settings import Adapt
from fe_ll.base.errors import ComputationError, InputError, check_count, warn
from fe_ll.base.log import Log
from fe_ll.base.parallel import world
from fe_ll.base.progress import ProgressBars, bars_for
from fe_ll.mesh.finer import finer
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.magnet import Model
from fe_ll.results.findings import Drawn
from fe_ll.schemes.scheme import Scheme
from fe_ll.simulation import Simulation
from fe_ll.simulation.oversight import overseen_by
from fe_ll.spectral.grid import FourierGrid
from fe_ll.stages.stage import Stage
from fe_ll.studies import advice, estimates
from fe_ll.studies.cases import Trial, Work, folder_keyword
from fe_ll.studies.ends import StageEnd, places_in, stage_end
from fe_ll.studies.estimates import FINER, FINEST, GIVEN, SHORTER, SHORTEST, Run, Runs
from fe_ll.studies.folder import StudyFolder, folder_of
from fe_ll.studies.study import Study
from fe_ll.studies.workers import MAX_JOBS, Workers, with_workers

AnyMesh = Mesh | FourierGrid
# How often each run halves the steps, and whether it is on the finer mesh.
_VARIANTS = {GIVEN: (0, False), SHORTER: (1, False), FINER: (0, True), SHORTEST: (2, False), FINEST: (2, True)}
CASE_FOLDERS = "|".join(_VARIANTS)
_MOST_AT_ONCE = 3  # runs in one round
_ALWAYS_WRITTEN = ("stage", "quantity", "value", "step_error", "mesh_error")


class Variant(NamedTuple):
    """How one run of the study differs from the case as it was given."""

    halvings: int
    is_finer: bool
    longest_steps: list[float]  # that each stage has taken as given

    def keys_for(self, stage: Stage, index: int) -> dict[str, Any]:
        """The keys of a stage that differ in this run."""
        step = self.longest_steps[index] if index < len(self.longest_steps) else 0.0
        keys: dict[str, Any] = {}
        for halving in range(self.halvings):
            keys |= replace(stage, **keys).sharper_keys(step / 2**halving)
        return keys


class Refined(NamedTuple):
    """The mesh of one run of the study."""

    mesh: AnyMesh
    ratio: float = 1.0  # of the given mesh's edges to this one's
    is_subdivided: bool = False

    def result(self, ends: Sequence[StageEnd]) -> dict[str, Any]:
        """What a run on this mesh hands back."""
        return Run(list(ends), cells_of(self.mesh).node_count, self.ratio, self.is_subdivided)._asdict()


def cells_of(mesh: AnyMesh) -> Mesh:
    return mesh.mesh if isinstance(mesh, FourierGrid) else mesh


def refined(mesh: AnyMesh) -> Refined:
    """The mesh with edges of half the length."""
    if isinstance(mesh, FourierGrid):
        return Refined(FourierGrid(mesh.lower, mesh.upper, [2 * count for count in mesh.cells]), 2.0)
    return Refined(*finer(mesh))


class Convergence(Drawn):
    """A run's results with their errors. Printed, it is a table with advice in plain words.

    Attributes:
        table: The columns of converge.csv, as a dict of arrays.
        refine: `"mesh"` or `"step"`, whichever causes the larger error. It is None if that cannot be told.
        differences: A sentence for each run that differs in kind from the given one.
        failures: The reason why each run that has failed did so, by its name.
    """

    def __init__(self, runs: Runs, failures: dict[str, str]) -> None:
        self._runs = runs
        self._rows = estimates.estimates(runs)
        columns = zip(estimates.Estimate._fields, map(np.array, zip(*self._rows, strict=True)), strict=True)
        self.table = {name: each for name, each in columns if name in _ALWAYS_WRITTEN or np.isfinite(each).any()}
        self.refine, self._verdict = advice.verdict(runs, self._rows)
        self.differences = advice.differences_in_kind(runs)
        self.failures = failures

    def result(self, quantity: str, stage: int | None = None) -> tuple[float, float, float]:
        """The value of a quantity, its error from the steps, and its error from the mesh.

        Args:
            quantity: A column of the table, or a reported result such as `"coercive_field"` or `"frequency_1"`.
            stage: The stage's number. By default it is the last that has this quantity.
        """
        for row in reversed(self._rows):
            if row.quantity == quantity and stage in (None, row.stage):
                return row.value, row.step_error, row.mesh_error
        known = dict.fromkeys(row.quantity for row in self._rows if stage in (None, row.stage))
        raise InputError(f"There is no quantity '{quantity}' there. Known: {', '.join(known) or 'none'}.")

    def __repr__(self) -> str:
        failures = [f"The run {name} has failed: {message}" for name, message in self.failures.items()]
        words = [*advice.notes(self._runs), *failures, *self.differences, self._verdict]
        return "\n".join([*advice.listing(self._runs, self._rows), "", *words])

    def figure(self) -> Any:
        """The Matplotlib figure: the runs' curves over each other, and the errors of the chief results."""
        from fe_ll.results.pictures import convergence

        stages = []
        for index, end in enumerate(self._runs[GIVEN].ends):
            ends = {name: estimates.end_in(self._runs, name, index) for name in (GIVEN, SHORTER, FINER)}
            curves = {name.replace("_", " "): each.curves for name, each in ends.items() if each}
            stages.append((f"stage {index + 1}, {end.kind}", curves))
        return convergence.figure(stages, advice.shares(self._runs, self._rows))


def run_convergence(work: Work, jobs: int, folder: StudyFolder | None, bars: ProgressBars) -> Convergence:
    """Run a case as it is, and then as its results call for. Under MPI, all ranks share each run."""

    def lead(workers: Workers) -> Convergence:
        with folder.held() if folder else nullcontext():
            rounds = _Rounds(Study(workers, folder, bars), folder)
            rounds.run("as given", [GIVEN])
            if rounds.failures:
                raise ComputationError(f"The case fails as it is given. {rounds.failures[GIVEN]}")
            given = rounds.runs[GIVEN]
            names = [SHORTER] if given.first_random is not None else [FINER, SHORTER]
            rounds.run("refined", [*names, SHORTEST] if given.has_exact else names)
            if given.has_exact and not rounds.failures and estimates.is_mesh_order_hidden(rounds.runs):
                rounds.run("for the order", [FINEST])

            result = Convergence(rounds.runs, rounds.failures)
            if folder:
                folder.write_table(result.table)
                folder.write_text("txt", f"{result}\n")
                folder.write_picture(result)
            return result

    return with_workers(work, min(check_count("jobs", jobs, MAX_JOBS), _MOST_AT_ONCE), lead, shares_out_ranks=False)


class _Rounds:
    """The runs of a study of convergence. Each round depends on what the earlier ones have shown."""

    def __init__(self, study: Study, folder: StudyFolder | None) -> None:
        self._study = study
        self._folder = folder
        self.runs: dict[str, Run] = {}
        self.failures: dict[str, str] = {}

    def run(self, title: str, names: Sequence[str]) -> None:
        steps = [end.longest_step for end in self.runs[GIVEN].ends] if self.runs else []
        trials = []
        for name in names:
            path = self._folder.path / name if self._folder else None
            trials.append(Trial(name, Variant(*_VARIANTS[name], steps)._asdict(), path))
        self._study.check(trials)
        self._study.run(title, trials)
        for name in names:
            outcome = self._study.outcomes[name]
            if outcome.is_done:
                self.runs[name] = Run.of(outcome.values)
            else:
                self.failures[name] = outcome.message


class _Overseer:
    """Makes a variant of the simulations that a user's function runs, and keeps the ends of their stages."""

    def __init__(self, variant: Variant, places: np.ndarray) -> None:
        self._variant = variant
        self._places = places
        self._cell_counts: set[int] = set()
        self.ends: WeakKeyDictionary[Simulation, list[StageEnd]] = WeakKeyDictionary()

    def adapt_for(self, adapt: Adapt | None, model: Model, mesh: Mesh) -> Adapt | None:
        self._cell_counts.add(mesh.cell_count)
        return adapt.finer(model, mesh.dimension) if adapt and self._variant.is_finer else adapt

    def has_used(self, mesh: Mesh) -> bool:
        """Whether a simulation was made on this mesh. On a mesh of its own, a function would show no error."""
        return mesh.cell_count in self._cell_counts

    def stage_for(self, simulation: Simulation, stage: Stage) -> Stage:
        keys = self._variant.keys_for(stage, len(self.ends.get(simulation, ())))
        return replace(stage, **keys) if keys else stage

    def note_end(self, simulation: Simulation, stage: Stage, scheme: Scheme) -> None:
        end = stage_end(stage, scheme, simulation.table, simulation.reports, simulation.snapshot(), self._places)
        self.ends.setdefault(simulation, []).append(end)


class _VariantsOfFunction:
    """The `Work` of a study over a user's function."""

    def __init__(self, function: Callable[..., Simulation], mesh: AnyMesh) -> None:
        self._function = function
        self._mesh = mesh
        self._finer: Refined | None = None

    def __getstate__(self) -> dict[str, Any]:
        """For other processes. They get both meshes whole, as a mesh's geometry is known only where it was made."""
        fine = self._finer_mesh()
        return vars(self) | {"_mesh": _whole(self._mesh), "_finer": fine._replace(mesh=_whole(fine.mesh))}

    def _finer_mesh(self) -> Refined:
        self._finer = self._finer or refined(self._mesh)
        return self._finer

    def check(self, trial: Trial) -> bool:
        return True

    def run(self, trial: Trial) -> dict[str, Any]:
        variant = Variant(**trial.settings)
        on = self._finer_mesh() if variant.is_finer else Refined(self._mesh)
        overseer = _Overseer(variant, places_in(cells_of(self._mesh)))
        with overseen_by(overseer):
            simulation = self._function(on.mesh, **folder_keyword(self._function, trial))
        if not (isinstance(simulation, Simulation) and simulation in overseer.ends):
            raise InputError(f"The function must run some stages and return its Simulation, not {simulation!r}.")
        if not overseer.has_used(cells_of(on.mesh)):
            raise InputError("The function must make its Simulation on the mesh that it is given.")
        return on.result(overseer.ends[simulation])


def _whole(mesh: AnyMesh) -> AnyMesh:
    """A mesh with no deferred arrays, which can be pickled."""
    if isinstance(mesh, FourierGrid):
        return FourierGrid(mesh.lower, mesh.upper, mesh.cells)
    return mesh.changed(points=mesh.points, cells=mesh.cells, regions=mesh.regions)


def converge(
    function: Callable[..., Simulation],
    mesh: AnyMesh,
    *,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool | None = None,
) -> Convergence:
    """Find how far a simulation's results depend on its steps and on its mesh.

    The function is called as it is, again while all its stages take shorter steps, and again with a finer mesh.
    Under MPI every rank makes this call.

    Args:
        function: It takes a mesh, makes a `Simulation` on it, runs some stages and returns it. If it has a parameter
            `out`, that receives a folder for its run.
        mesh: One from `box_mesh`, from `shape_mesh` or from a geometry's file is made anew with half the sizes. Any
            other is subdivided. It may be a `FourierGrid`.
        jobs: How many processes run side by side. They must be able to import the function.
        out: A folder for converge.csv, converge.txt and converge.png.
        resume: Whether to keep the runs that `out` holds. A change to the function cannot be noticed.
        overwrite: Whether to replace them.
        quiet: Whether to hide the cost and the progress. By default they show in a terminal or a notebook.
    """
    if not callable(function):
        raise InputError(f"converge needs a function of a mesh, not {function!r}.")
    if not isinstance(mesh, Mesh | FourierGrid):
        raise InputError(f"mesh must come from box_mesh, shape_mesh or read_mesh, and not be a {type(mesh).__name__}.")
    folder = folder_of(out, "converge", CASE_FOLDERS, resume, overwrite, is_script=True)
    bars = bars_for(quiet, world().is_root)
    if bars.is_shown:
        cells = cells_of(mesh)
        Log(sys.stdout).say(advice.cost(cells.node_count, cells.dimension, is_random=False, has_exact=False))
    result = run_convergence(_VariantsOfFunction(function, mesh), jobs, folder, bars)
    for message in (
        *result.differences,
        *(f"The run {name} has failed: {why}" for name, why in result.failures.items()),
    ):
        warn(message)
    return result
