"""The front door: a state on a mesh, the stages that move it, its table and, if asked, its folder."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.adaptation.settings import adapt_of
from fe_ll.base.errors import InputError, check_number, warn, within
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.base.inputs.signatures import suggests_keys
from fe_ll.base.parallel import Ranks
from fe_ll.base.progress import ProgressBars, is_watched
from fe_ll.loop.engine import MOVED_MESH, Engine
from fe_ll.loop.observer import Columns, Observer
from fe_ll.loop.recording import Recording
from fe_ll.loop.runner import Callback, Runner
from fe_ll.materials.material import Material
from fe_ll.mesh.conditions import Conditions
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.device import device_of
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.observables.hysteresis import Branch
from fe_ll.physics.seam import check_seam
from fe_ll.problem.initial import StateLike, StateReader, initial_state
from fe_ll.problem.problem import domain_of
from fe_ll.protocols import Table
from fe_ll.results.findings import Eigenmodes, Findings, Transition
from fe_ll.results.folder import ResultFolder, StoredSnapshots
from fe_ll.results.ovf import check_cells, check_fills_cells
from fe_ll.results.snapshot import Snapshot, is_page
from fe_ll.results.table import Rows
from fe_ll.schemes.scheme import Scheme
from fe_ll.spectral.grid import FourierField, FourierGrid
from fe_ll.stages import KINDS, Barrier, Evolve, Modes, Relax, Sweep
from fe_ll.stages.stage import Stage

if TYPE_CHECKING:
    from firedrake import Function, MeshGeometry

    from fe_ll.fem.bridge import Bridge
    from fe_ll.simulation.handout import Handout

CHECKPOINT_SECONDS = 300.0
Changes = Material | Mapping[str, Any]
# What a user might take for a setting, in lower case.
_SETTINGS = {
    *(
        item.name.lower()
        for kind in (Material, Magnet, LandauLifshitz, Evolve, Relax, Sweep)
        for item in dataclasses.fields(kind)
    ),
    *(
        "m",
        "m0",
        "model",
        "magnet",
        "scheme",
        "petsc",
        "time",
        "field",
        "h",
        "h_ext",
        "b_ext",
        "temperature",
        "damping",
    ),
    *("out", "resume", "fields", "columns", "probes", "plane", "surfaces", "interfaces", "pinned", "adapt"),
}


class Distance(NamedTuple):
    """Between two states, at the nodes."""

    l2: float  # (∫|difference|²)^½, with the lumped mass
    max: float
    average_max: float  # Cheng and Shen's measure: the mean of the three components' largest differences


class Simulation:
    """A magnetisation on a mesh, under a model. Under MPI, every rank makes every call.

    mesh: from `read_mesh` or `box_mesh`, a Firedrake mesh, or a `FourierGrid`.
    m0: three numbers, a function of x, y and z, UFL, a Function, a `Snapshot`, an array in the order of `Snapshot.m`,
        a file, the name of a preset, or a dict with the keys of a run file's [initial]. Left out, it is the model's
        `exact`.
    scheme: a `Scheme`, or the name of one.
    petsc: options for the predictor's solver, as a Firedrake solver takes them.
    regions: further regions by condition, such as {"hard": "x > 40"}.
    surfaces, interfaces: each a `Surface` or an `Interface`, or a dict of its keys.
    pinned: regions whose spins keep their values, and Firedrake's `DirichletBC`.
    adapt: True, or a dict with any of tolerance, min_size and max_nodes, for a mesh that follows the solution.
    out: a folder that results are written to as they come. With `resume`, the stages that it holds are not run again.
    fields, columns, probes, plane, ovf, checkpoint_seconds: as in a run file's [output]. A column of your own is
        {name: function of this simulation}.
    quiet: whether to hide the progress. By default it shows in a terminal or a notebook.
    """

    def __init__(
        self,
        mesh: "Mesh | FourierGrid | MeshGeometry",
        model: Model,
        m0: StateLike | None = None,
        scheme: Scheme | str | None = None,
        *,
        petsc: Mapping[str, Any] | None = None,
        regions: Conditions | None = None,
        out: str | os.PathLike[str] | Recording | None = None,
        resume: bool = False,
        overwrite: bool = False,
        fields: Sequence[str] = (),
        columns: Columns = (),
        probes: Any = (),
        plane: float | None = None,
        checkpoint_seconds: float = CHECKPOINT_SECONDS,
        quiet: bool | None = None,
        surfaces: Any = (),
        interfaces: Any = (),
        pinned: Any = (),
        adapt: bool | Mapping[str, Any] | None = None,
        ovf: Sequence[int] | None = None,
    ) -> None:
        m0 = initial_state(model, m0)
        device = device_of(surfaces, interfaces, pinned)
        self._adapt = adapt_of(adapt)
        self._domain = domain = domain_of(mesh, regions)._replace(device=device, is_adaptive=self._adapt is not None)
        if self._adapt:
            self._adapt.check(device, domain.grid is not None, domain.mesh)
        self._handout: Handout | None = None
        chosen = scheme if isinstance(scheme, Scheme) else Scheme() if scheme is None else Scheme(scheme)
        interval = check_number("checkpoint_seconds", checkpoint_seconds, at_least=0)
        if out is None and (resume or overwrite or plane is not None or ovf is not None):
            raise InputError("resume, overwrite, plane and ovf need the folder of the run: give out.")
        is_script = not isinstance(out, Recording)
        recording = out if isinstance(out, Recording | None) else Recording(Path(out), self._ranks, resume, overwrite)
        is_shown = self._ranks.is_root and (is_watched() if quiet is None else not quiet)
        bars = ProgressBars(is_shown, delay=0.5 if quiet is None else 0.0)

        with recording.held() if recording else nullcontext():
            self._engine = engine = Engine(
                domain, model, chosen, petsc, bars.task, recording is None or recording.is_sharpened
            )
            self._observer = Observer(engine, columns, fields, probes)
            if plane is not None:
                self._observer.check_plane(plane)
            if ovf is not None:
                check_fills_cells(engine.space.mesh.bounds, engine.space.mesh.dimension)
            if recording:
                output = {
                    "checkpoint_seconds": interval,
                    "fields": self._observer.fields,
                    "columns": self._observer.named,
                    "probes": self._observer.probes,
                    "plane": plane,
                    "ovf": check_cells("ovf", ovf),
                }
                recording.attach(engine, self._observer, output, petsc, self._adapt)
            self._runner = runner = Runner(engine, self._observer, bars, recording, self._adapt)
            if runner.replay and not is_script:  # the file that the state came from may be gone
                runner.pending = runner.replay.first_state
            else:
                with nullcontext() if is_script else within("[initial]"):
                    self.m = m0

    def __repr__(self) -> str:
        """From what is known, as any one rank may print it."""
        engine = self._engine
        last = self._runner.rows.columns(max(0, (self._row_count() or 0) - 1), self._row_count() or 0)
        terms = ", ".join(dict.fromkeys(["exchange", *(term.name for term in engine.equation.terms)]))
        lines = [
            f"Simulation on {engine.space.mesh!r}, with {terms}",
            f"t = {self.t:.6g}, after {engine.stage_number} stages and {self.counts['steps']:,} steps",
        ]
        if len(last.get("t", ())):
            lines.append(
                "last row: energy = {:.6g}, mean m = ({:.4g}, {:.4g}, {:.4g})".format(
                    *(last[key][0] for key in ("energy", "mx", "my", "mz"))
                )
            )
        return "\n".join(lines)

    @property
    def _ranks(self) -> Ranks:
        return self._domain.ranks

    @property
    def mesh(self) -> Mesh:
        """The mesh that is solved on. Cells with Ms = 0 are not part of it, and it is cut where m may jump."""
        if self._adapt and not self._runner.is_running:
            self._runner.catch_up()
        return self._engine.space.mesh

    @property
    def t(self) -> float:
        return self._engine.t

    @property
    def energy(self) -> float:
        self._bring_up_to_date(may_communicate=False)
        if self._engine.has_moved():
            warn(MOVED_MESH)
        return self._engine.energy

    @property
    def table(self) -> Table:
        """The columns of table.csv, as arrays."""
        return self._rows().columns(0, self._row_count())

    def _rows(self) -> Rows:
        if self._runner.is_running or self._row_count():
            return self._runner.rows
        self._bring_up_to_date()
        self._runner.is_running = True
        rows = Rows()  # so that a column can look at the table
        try:
            rows.append(self._observer.row(self))
        finally:
            self._runner.is_running = False
        return rows

    def _row_count(self) -> int | None:
        """A resumed run shows no row of a stage that it has not yet come to."""
        return self._runner.rows.count_up_to(self._engine.stage_number) or None

    @property
    def snapshots(self) -> Sequence[Snapshot]:
        """Those kept by `snapshot_every`. With `out`, all of the folder's, read when they are asked for."""
        recording = self._runner.recording
        if recording is None:
            return self._runner.snapshots
        count = len(recording.folder.snapshot_times)
        if self._runner.replay:
            count = 1 + [{}, *recording.history][self._engine.stage_number].get("snapshot", -1)
        return StoredSnapshots(recording.folder.snapshot_file, count)

    @snapshots.setter
    def snapshots(self, kept: list[Snapshot]) -> None:
        if self._runner.recording:
            raise InputError("With out, the snapshots are those in the folder, and cannot be assigned.")
        self._runner.snapshots = kept

    @property
    def seed(self) -> int | None:
        """That of the last stage with noise, given or drawn."""
        return self._runner.seed

    def fork(self) -> "Simulation":
        """A simulation in this state and at this time, with a table of its own and no folder. It shares the set-up."""
        if self._runner.is_running:
            raise InputError("A simulation cannot be forked in mid-stage.")
        self._bring_up_to_date()
        other = object.__new__(Simulation)
        other._domain = self._domain
        other._handout = None
        other._engine = self._engine.fork()
        other._adapt = self._adapt
        other._observer = self._observer.watching(other._engine)
        other._runner = Runner(other._engine, other._observer, ProgressBars(False, delay=0.0), None, self._adapt)
        return other

    @property
    def counts(self) -> dict[str, int]:
        """Steps and solver iterations so far."""
        return self._engine.counts

    @property
    def m(self) -> "Function | FourierField":
        """A copy of the state as a Firedrake Function in vector P1, or a `FourierField`. Assign to it as to m0."""
        self._bring_up_to_date()
        values = self._engine.gather(self._engine.m)
        if self._domain.grid:
            return FourierField(self._domain.grid, values)
        from fe_ll.simulation.handout import Handout

        self._handout = Handout(self._bridge(), values)
        function = self._handout.function()
        function.residual_torque = self._engine.residual  # as a Snapshot has
        return function

    @m.setter
    def m(self, given: StateLike) -> None:
        if self._runner.is_running:
            raise InputError("The state cannot be changed in mid-stage. End the stage with until, and assign it then.")
        handout = self._handout if self._ranks.size == 1 else None
        if handout and isinstance(given, np.ndarray) and np.array_equal(given, handout.values):
            given = handout.function()
        if self._runner.adapter:
            self._runner.adapter.start_from(given)
        else:
            reader = self._reader("m0")
            self._engine.set_state(reader.values(given), reader.residual)
            self._engine.state_has_edges = reader.has_edges
        check_seam(self._engine.space, self._engine.m)
        self._handout = self._runner.pending = None
        self._runner.is_state_new = True

    def field(self, name: str) -> "Function | FourierField":
        """By name: "B_eff", a term's field such as "B_demag", "torque", "energy_density" or "lambda", as `m` comes."""
        self._bring_up_to_date()
        engine = self._engine
        values = engine.gather(engine.field(name))
        if self._domain.grid:
            return FourierField(self._domain.grid, values)
        return self._bridge().function(values, name)

    def _bridge(self) -> "Bridge":
        """To the Firedrake mesh that Functions are handed out on."""
        from fe_ll.fem.bridge import bridge_for

        bridge = bridge_for(self.mesh, self._domain.comm)
        if not bridge.is_p1:
            warn(
                "fe_ll solves in P1 on straight simplices, and this Firedrake mesh has other cells. A Function on it "
                "has the right values at the vertices, but other ones between, so its assembled energy is not "
                "sim.energy and can rise. Use sim.energy, or a mesh of straight triangles or tetrahedra."
            )
        return bridge

    def probe(self, points: Any) -> np.ndarray:
        """μ₀H of the magnet and its current, without the applied field: a row for each point, in mesh units."""
        self._bring_up_to_date()
        return self._observer.field_at(points)

    def plot_plane(self, z: float, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the stray field on the plane at this z, as an NV or MFM measurement would see it."""
        from fe_ll.results.pictures import plane

        self._bring_up_to_date()
        return self._saved(plane.figure(self._observer.plane(z)), path)

    def __setattr__(self, name: str, value: Any) -> None:
        if type(self) is Simulation and not name.startswith("_"):
            advice = "Give it to a stage, as in evolve(B=..., material={'alpha': 1}), or to a new Simulation."
            if name.lower() in _SETTINGS and name != "m":
                raise InputError(f"A Simulation has no setting '{name}', so assigning it would do nothing. {advice}")
            if not hasattr(Simulation, name):
                warn(f"A Simulation has no setting '{name}', so assigning it has no effect on the run.")
        super().__setattr__(name, value)

    def _reader(self, name: str) -> StateReader:
        return StateReader(name, self._engine.discretization, self._engine.unit, self.t)

    def _bring_up_to_date(self, may_communicate: bool = True) -> None:
        if not self._runner.is_running:
            self._notice_edit(may_communicate)
            self._runner.catch_up()
            self._engine.refresh()

    def _notice_edit(self, may_communicate: bool = True) -> None:
        """Take up an edit in place of the last `m`, or say that it changed only a copy."""
        handout = self._handout
        ranks = self._engine.space.ranks
        if handout is None or not (may_communicate or ranks.size == 1 or handout.was_edited_unnamed()):
            return
        is_changed, is_only_a_copy = ranks.max([handout.is_changed(), not handout.is_meant_for_the_state()])
        if is_changed and is_only_a_copy:
            self._handout = None
            warn("A copy from sim.m was changed, and the state was not. If that was meant, assign it: sim.m = copy.")
        elif is_changed:
            self.m = handout.function()

    @suggests_keys
    def evolve(
        self,
        duration: float,
        dt: float | None = None,
        *,
        tolerance: float | None = None,
        dt_min: float | None = None,
        dt_max: float | None = None,
        control: str | None = None,
        split: bool | None = None,
        B: VectorLike | None = None,
        record_every: float | None = None,
        snapshot_every: float | None = None,
        zhang_li: Any = None,
        slonczewski: Any = None,
        spin_orbit: Any = None,
        torques: Any = None,
        current: Mapping[str, Any] | None = None,
        temperature: Any = None,
        seed: int | None = None,
        material: Changes | None = None,
        until: str | Callback | None = None,
        callback: Callback | None = None,
    ) -> None:
        """Follow the dynamics for `duration`, in fixed steps of `dt`, or else adaptively.

        A fixed step that cannot keep the energy law is split, with a warning. With `split=False` that is an error.

        `zhang_li`, `slonczewski`, `spin_orbit` and `current` are dicts with the keys of a run file, and `torques` holds
        your own. `temperature` is in kelvin.

        Each kind of stage takes `material`, values for that stage alone; `until`, a condition on a row of the table
        that ends it; and `callback`, which is called with each row.
        """
        stage = Evolve(
            duration,
            dt,
            tolerance=tolerance,
            dt_min=dt_min,
            dt_max=dt_max,
            control=control,
            split=split,
            B=B,
            record_every=record_every,
            snapshot_every=snapshot_every,
            zhang_li=zhang_li,
            slonczewski=slonczewski,
            spin_orbit=spin_orbit,
            torques=torques,
            current=current,
            temperature=temperature,
            seed=seed,
            material=material,
            until=until,
        )
        self._run(stage, callback=callback)

    @suggests_keys
    def relax(
        self,
        torque: float = Relax.torque,
        *,
        B: VectorLike | None = None,
        max_iterations: int = Relax.max_iterations,
        saddle: str = Relax.saddle,
        material: Changes | None = None,
        until: str | Callback | None = None,
        callback: Callback | None = None,
    ) -> None:
        """Descend to a minimum of the energy, where max |m × h| < torque (in tesla, for a magnet)."""
        self._run(Relax(torque, B, max_iterations, saddle, material=material, until=until), callback=callback)

    @suggests_keys
    def sweep(
        self,
        B_from: Sequence[float],
        B_to: Sequence[float],
        steps: int,
        *,
        torque: float = Sweep.torque,
        max_iterations: int = Sweep.max_iterations,
        snapshot_every: int | None = None,
        refine: float | None = None,
        material: Changes | None = None,
        until: str | Callback | None = None,
        callback: Callback | None = None,
    ) -> Branch:
        """Relax at steps + 1 fields in a row, and return this branch of the hysteresis loop.

        With `refine`, in tesla, the step is halved at each jump until it is no longer than that.
        """
        stage = Sweep(
            B_from, B_to, steps, torque, max_iterations, snapshot_every, refine, material=material, until=until
        )
        self._run(stage, callback=callback)
        return stage.branch(self._runner.rows.of_stage(self._engine.stage_number), self._runner.equation_of(stage))

    @suggests_keys
    def modes(
        self,
        count: int = Modes.count,
        *,
        B: VectorLike | None = None,
        near: float | None = None,
        drive: VectorLike | None = None,
        torque: float = Modes.torque,
        material: Changes | None = None,
    ) -> Eigenmodes:
        """The lowest eigenmodes about the present state, which must be a minimum in B; or those `near` a frequency.

        With `drive`, the amplitude of a field in tesla, also the power that they absorb from it.
        """
        self._run(Modes(count, B, near, drive, torque, material=material))
        return Eigenmodes(self._findings())

    @suggests_keys
    def barrier(
        self,
        to: StateLike,
        *,
        via: Sequence[StateLike] | None = None,
        B: VectorLike | None = None,
        images: int = Barrier.images,
        torque: float = Barrier.torque,
        max_iterations: int = Barrier.max_iterations,
        material: Changes | None = None,
    ) -> Transition:
        """The path of least energy to the minimum that `to` relaxes into. The first path leads `via` those states.

        The simulation stays in its own minimum.
        """
        self._run(Barrier(to, via, B, images, torque, max_iterations, material=material))
        return Transition(self._findings())

    def _findings(self) -> Findings:
        assert self._runner.findings is not None
        return self._runner.findings

    def __getattr__(self, name: str) -> Callable[..., None]:
        """A kind of stage that has no method above takes its keys as they are."""
        if name not in KINDS:
            return object.__getattribute__(self, name)
        return lambda *plain, callback=None, **keys: self._run(KINDS[name](*plain, **keys), callback=callback)

    def _run(self, *stages: Stage, callback: Callback | None = None) -> None:
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function of a row, not {callback!r}.")
        if not self._runner.is_running:
            self._notice_edit()
        try:
            self._runner.run(self, stages, callback)
        finally:
            if not self._runner.is_running:
                self._drop_edit()

    def _drop_edit(self) -> None:
        """A copy that a callback took is of an earlier state, and must not come back as the present one."""
        handout = self._handout
        self._handout = None
        if handout and handout.is_changed() and handout.is_meant_for_the_state():
            warn("sim.m was changed in mid-stage, which has no effect. End the stage with until, and assign it then.")

    def snapshot(self) -> Snapshot:
        """The whole state as plain arrays, on every rank."""
        self._bring_up_to_date()
        return self._observer.snapshot()

    def distance(self, other: StateLike) -> Distance:
        """How far the state is from another, given and normalised like m0: a closed form, say, or a reference."""
        self._bring_up_to_date()
        space = self._engine.space
        values = self._reader("the other state").values(other)
        directions = self._engine.normalized(values, "The other state")
        # A second normalisation would move a unit vector by round-off, and a state would differ from its own copy.
        is_unit = np.abs(directions - values).max(axis=1, keepdims=True) < 1e-15
        difference = space.field(self._engine.m - np.where(is_unit, values, directions))
        mean, largest = space.norms(difference)
        by_component = space.ranks.max(np.abs(difference).max(axis=0, initial=0.0))
        return Distance(mean * self.mesh.measure**0.5, largest, float(np.mean(by_component)))

    def plot(self, path: str | os.PathLike[str] | None = None, *, mesh: bool = False) -> Any:
        """Draw the state, if asked with its cells, and the table. Returns the Matplotlib figure, or saves it too."""
        from fe_ll.results.pictures import summary

        if is_page(path):
            snapshot = self.snapshot()
            return self._ranks.on_root(lambda: snapshot.plot(path))
        return self._saved(summary.draw(self.snapshot(), self.table, mesh), path)

    def _saved(self, figure: Any, path: str | os.PathLike[str] | None) -> Any:
        if path is not None:
            self._ranks.on_root(lambda: figure.savefig(path))
        return figure

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write table.csv, final.vtu, m.pvd and summary.png, as `out` does while the run goes."""
        if self._runner.recording and Path(folder).resolve() == self._runner.recording.folder.path.resolve():
            raise InputError(f"{folder} is this simulation's own out, which holds its results already.")
        last = self.snapshot()
        rows = Rows(self.table)
        self._ranks.on_root(lambda: ResultFolder(Path(folder)).write_all(rows, self.snapshots, last, overwrite))


def firedrake_mesh(mesh: Mesh) -> "MeshGeometry":
    """The Firedrake mesh that `Simulation.m` lives on, for writing UFL. It is built on first use."""
    from fe_ll.fem.bridge import bridge_for

    return bridge_for(mesh).mesh
