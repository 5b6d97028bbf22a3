"""The front door: a state on a mesh, the stages that move it, its table and, if asked, its folder."""

import copy
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.adaptation.settings import adapt_of
from fe_ll.base.errors import InputError, check_number, warn
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.base.inputs.signatures import suggests_keys
from fe_ll.base.parallel import Ranks
from fe_ll.base.progress import bars_for
from fe_ll.loop import probes as outside
from fe_ll.loop.assembly import assemble_run
from fe_ll.loop.claim import Claim
from fe_ll.loop.engine import MOVED_MESH, Engine
from fe_ll.loop.moment import Moment
from fe_ll.loop.observer import CHECKPOINT_SECONDS, Columns, Output
from fe_ll.loop.recorder import MemoryRecorder, Reports
from fe_ll.loop.runner import Callback, Runner
from fe_ll.materials.material import Material
from fe_ll.mesh.conditions import Conditions
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.device import device_of
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.observables.hysteresis import Branch
from fe_ll.problem.domain import Domain, domain_of
from fe_ll.problem.initial import StateLike, StateReader, initial_state, unit_vectors
from fe_ll.protocols import Table
from fe_ll.results.folder import ResultFolder
from fe_ll.results.snapshot import Snapshot, is_page
from fe_ll.results.table import GrowingTable
from fe_ll.schemes.scheme import Scheme
from fe_ll.simulation.assignment import check_is_no_setting
from fe_ll.simulation.handout import Handout, attribute_taken
from fe_ll.simulation.oversight import present_overseer
from fe_ll.spectral.grid import FourierField, FourierGrid
from fe_ll.stages import KINDS, Barrier, Disperse, Evolve, Modes, Relax, Sweep, stage_files
from fe_ll.stages.barrier import Transition
from fe_ll.stages.dispersion import Bands
from fe_ll.stages.modes import Eigenmodes
from fe_ll.stages.stage import Stage

if TYPE_CHECKING:
    from firedrake import Function, MeshGeometry

    from fe_ll.fem.bridge import Bridge
    from fe_ll.gradients.objectives import Objective
    from fe_ll.results.microscope.image import Image

Changes = Material | Mapping[str, Any]


class Distance(NamedTuple):
    """How far two states are apart, at the nodes.

    Attributes:
        l2: The root of the integral of the squared difference, with the lumped mass.
        max: The largest difference at any node.
        average_max: Cheng and Shen's measure: the mean of the three components' largest differences.
    """

    l2: float
    max: float
    average_max: float


class Simulation:
    """A magnetisation on a mesh, under a model. Each call of a stage, such as `relax` or `evolve`, moves it on.

    Under MPI, every rank makes every call. Settings such as `sim.alpha` do not exist, and assigning one is an error.
    To change the material for one stage, give that stage `material`.

    Args:
        mesh: A mesh from `read_mesh` or `box_mesh`, a Firedrake mesh, or a `FourierGrid` for the spectral method.
        model: A `Magnet` in SI units, or the dimensionless `LandauLifshitz`.
        m0: The initial state, which is normalised at the nodes. It may be three numbers or expressions, a function
            of x, y and z, UFL, a Function, a `Snapshot`, an array in the order of `Snapshot.m`, a file, the name of
            a preset, or a dict with the keys of a run file's `[initial]`. Left out, it is the model's `exact`.
        scheme: A `Scheme`, or the name of one.
        petsc: Options for the predictor's solver, as a Firedrake solver takes them.
        regions: Further regions by condition, such as `{"hard": "x > 40"}`.
        out: A folder that the results are written to as they come.
        resume: Whether to go on from the checkpoint in `out`. The stages that it holds are not run again.
        overwrite: Whether to replace the results in `out`.
        fields: The names of further fields for the snapshots, such as `"B_eff"`.
        columns: Further columns of the table. Each is a built-in name, or `{name: function of this simulation}`.
        probes: Points whose stray field goes into the table.
        plane: The z of a plane outside the magnet, for a picture of the stray field in `out`.
        checkpoint_seconds: The wall time between two checkpoints. The end of a stage always has one.
        quiet: Whether to hide the progress. By default it shows in a terminal or a notebook.
        surfaces: Each a `Surface`, or a dict of its keys.
        interfaces: Each an `Interface`, or a dict of its keys.
        pinned: Regions whose spins keep their values, and Firedrake's `DirichletBC`.
        adapt: True for a mesh that follows the solution, or a dict with any of `tolerance`, `min_size` and `max_nodes`.
        ovf: The cells of a grid on which the snapshots in `out` are also written as OVF files.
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
        out: str | os.PathLike[str] | None = None,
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
        adapt_settings = adapt_of(adapt)
        domain = domain_of(mesh, regions, device)
        overseer = present_overseer()
        if overseer:
            adapt_settings = overseer.adapt_for(adapt_settings, model, domain.mesh)
        if not isinstance(scheme, Scheme):
            scheme = Scheme() if scheme is None else Scheme(scheme)
        checkpoint_seconds = check_number("checkpoint_seconds", checkpoint_seconds, at_least=0)
        if out is None and (resume or overwrite or plane is not None or ovf is not None):
            raise InputError("resume, overwrite, plane and ovf need the folder of the run: give out.")
        claim = None if out is None else Claim(Path(out), domain.ranks, resume, overwrite)

        self._domain: Domain = domain
        self._out = None if out is None else Path(out)
        self._handout: Handout | None = None  # the last copy that `m` has given
        with claim.held() if claim else nullcontext():
            self._runner: Runner = assemble_run(
                domain,
                model,
                scheme,
                output=Output(fields, columns, probes, plane, ovf, checkpoint_seconds),
                bars=bars_for(quiet, domain.ranks.is_root),
                petsc=petsc,
                adapt=adapt_settings,
                claim=claim,
            )
            self.m = m0

    def __repr__(self) -> str:
        """A summary from what is known already, as any one rank may print it."""
        engine = self._engine
        moment = engine.in_memory
        names = ["exchange", *(term.name for term in moment.equation.terms)]
        lines = [
            f"Simulation on {moment.mesh.body!r}, with {', '.join(dict.fromkeys(names))}",
            f"t = {self.t:.6g}, after {engine.stage_number} stages and {engine.steps:,} steps",
        ]
        count = self._row_count()
        if count:
            last = self._recorded_rows.columns(count - 1, count)
            energy, mx, my, mz = (last[key][0] for key in ("energy", "mx", "my", "mz"))
            lines.append(f"last row: energy = {energy:.6g}, mean m = ({mx:.4g}, {my:.4g}, {mz:.4g})")
        return "\n".join(lines)

    def __setattr__(self, name: str, value: Any) -> None:
        if type(self) is Simulation and not name.startswith("_"):
            check_is_no_setting(name)
            if not hasattr(Simulation, name):
                warn(f"A Simulation has no setting '{name}', so assigning it has no effect on the run.")
        super().__setattr__(name, value)

    @property
    def _engine(self) -> Engine:
        return self._runner.engine

    @property
    def _ranks(self) -> Ranks:
        return self._domain.ranks

    @property
    def _recorded_rows(self) -> GrowingTable:
        recorder = self._runner.recorder
        return recorder.rows

    # The stages.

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
        follow: str | None = None,
        material: Changes | None = None,
        until: str | Callback | None = None,
        callback: Callback | None = None,
    ) -> None:
        """Follow the dynamics in time. For a magnet, times are in seconds and fields in tesla.

        Args:
            duration: How long the stage lasts.
            dt: A fixed time step. Without it, the steps are chosen to meet `tolerance`.
            tolerance: The error in m that one step may make. The default is 1e-5.
            dt_min: The shortest adaptive step. One of this length is accepted whatever its error, with a warning.
            dt_max: The longest adaptive step.
            control: What adaptive steps go by: `"error"`, the default, or `"xi"`, as in Cheng and Shen's paper.
            split: Whether a fixed step that cannot keep the energy law is split, with a warning. That is the
                default. If False, such a step is an error.
            B: The applied field μ₀H during this stage: three numbers or expressions, or a function of x, y, z and t.
            record_every: The time between two rows of the table. By default each step has a row.
            snapshot_every: The time between two snapshots.
            zhang_li: The torque of a current in the magnet, as a dict with the keys of a run file.
            slonczewski: The torque of a current from a fixed layer, likewise.
            spin_orbit: The torque of a current in a heavy metal, likewise.
            torques: Torques of your own, each a `Torque`.
            current: A current between two contacts, as a dict with the keys of a run file.
            temperature: In kelvin. It adds thermal noise.
            seed: The seed of that noise. Without it, one is drawn, and `seed` tells which.
            follow: `"x"`, `"y"` or `"z"`. The mesh then travels along that axis with a wall or a skyrmion, as a
                window on an endless body.
            material: Values of the material for this stage alone, such as `{"alpha": 1}`.
            until: Ends the stage at the first row that meets it. It is a condition on the table's columns, such as
                `"mz < 0"`, or a function of the row.
            callback: A function that is called with each row of the table, as a dict.
        """
        stage = Evolve(
            duration=duration,
            dt=dt,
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
            follow=follow,
            material=material,
            until=until,
        )
        self._run(stage, callback)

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
        """Descend to a minimum of the energy. No time passes.

        Args:
            torque: It stops where max |m × B_eff| is below this, in tesla for a magnet.
            B: The applied field during this stage.
            max_iterations: Past so many iterations, it raises `ComputationError`.
            saddle: What to do on a saddle of the energy: `"leave"` it for a lower state, or `"stay"`.
            material: As for `evolve`.
            until: As for `evolve`.
            callback: As for `evolve`.
        """
        stage = Relax(torque=torque, B=B, max_iterations=max_iterations, saddle=saddle, material=material, until=until)
        self._run(stage, callback)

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
        modes: int | None = None,
        material: Changes | None = None,
        until: str | Callback | None = None,
        callback: Callback | None = None,
    ) -> Branch:
        """Relax at a row of fields, and return this branch of the hysteresis loop. A whole loop is two sweeps.

        Args:
            B_from: The first field, in tesla.
            B_to: The last field.
            steps: The number of steps between them, so there are `steps` + 1 fields.
            torque: As for `relax`, at each field.
            max_iterations: As for `relax`, at each field.
            snapshot_every: The number of fields between two snapshots.
            refine: In tesla. Where m jumps, the step is halved until it is no longer than this.
            modes: How many of the lowest modes to find at each field. The branch then has them as its `modes`.
            material: As for `evolve`.
            until: As for `evolve`.
            callback: As for `evolve`.
        """
        stage = Sweep(
            B_from=B_from,
            B_to=B_to,
            steps=steps,
            torque=torque,
            max_iterations=max_iterations,
            snapshot_every=snapshot_every,
            refine=refine,
            modes=modes,
            material=material,
            until=until,
        )
        return self._run(stage, callback)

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
        """Find the lowest eigenmodes about the present state, which must be a minimum of the energy.

        Args:
            count: How many modes to find.
            B: The field that the state is at rest in.
            near: A frequency in hertz. The modes nearest to it are found, in place of the lowest.
            drive: The amplitude in tesla of an oscillating field. It adds the power that the modes absorb.
            torque: The largest max |m × B_eff| that counts as rest.
            material: As for `evolve`.
        """
        return self._run(Modes(count=count, B=B, near=near, drive=drive, torque=torque, material=material))

    @suggests_keys
    def dispersion(
        self,
        k_from: Sequence[float],
        k_to: Sequence[float],
        steps: int = Disperse.steps,
        count: int = Disperse.count,
        *,
        B: VectorLike | None = None,
        torque: float = Disperse.torque,
        material: Changes | None = None,
    ) -> Bands:
        """Find the spin waves exp(i(k·x − ωt)) about the present state, which must be at rest, at a row of k.

        k lies along the mesh's periods, or along the directions that it lacks: in the plane of the layers that a 1D
        mesh stands for, or along the rod whose cross-section a 2D mesh is.

        Args:
            k_from: The first wave vector, in rad/m.
            k_to: The last one.
            steps: The number of steps between them, so there are `steps` + 1 wave vectors.
            count: How many of the lowest modes to find at each.
            B: The field that the state is at rest in.
            torque: As for `modes`.
            material: As for `evolve`.
        """
        stage = Disperse(k_from=k_from, k_to=k_to, steps=steps, count=count, B=B, torque=torque, material=material)
        return self._run(stage)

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
        """Find the path of least energy to another minimum, as a nudged elastic band (NEB) would.

        The simulation stays in its own minimum.

        Args:
            to: A state in any form of `m0`. The path ends in the minimum that it relaxes into.
            via: States for the first path to pass through.
            B: The applied field.
            images: The least number of states on the path.
            torque: As for `relax`, for the two ends and the saddle.
            max_iterations: Past so many rounds over the path, it raises `ComputationError`.
            material: As for `evolve`.
        """
        stage = Barrier(
            to=to, via=via, B=B, images=images, torque=torque, max_iterations=max_iterations, material=material
        )
        return self._run(stage)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """A kind of stage that has no method above takes its keys as they are."""
        if name not in KINDS:
            return object.__getattribute__(self, name)

        def run_stage(*arguments: Any, callback: Callback | None = None, **keys: Any) -> Any:
            return self._run(KINDS[name](*arguments, **keys), callback)

        return run_stage

    def _run(self, stage: Stage, callback: Callback | None = None) -> Any:
        """Run one stage, and return its result."""
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function of a row, not {callback!r}.")
        runner = self._runner
        if not runner.is_running:
            self._notice_edit()
        overseer = present_overseer()
        if overseer:
            stage = overseer.stage_for(self, stage)
        try:
            runner.run([stage], callback, simulation=self)
        finally:
            if not runner.is_running:
                self._drop_edit()
        if overseer:
            problem = self._engine.in_memory.problem
            overseer.note_end(self, stage, problem.scheme)
        return runner.result_of(stage)

    def fork(self) -> "Simulation":
        """A second simulation in this state and at this time, with a table of its own and no folder.

        It shares the set-up, such as the stray field's, so it costs next to nothing.
        """
        if self._runner.is_running:
            raise InputError("A simulation cannot be forked in mid-stage.")
        self._up_to_date()
        other = object.__new__(Simulation)
        other._domain = self._domain
        other._out = None
        other._handout = None
        other._runner = self._runner.fork()
        return other

    # The state.

    @property
    def mesh(self) -> Mesh:
        """The mesh that is solved on. Cells with Ms = 0 are not part of it, and it is cut where m may jump."""
        return self._runner.mesh

    @property
    def t(self) -> float:
        """The time since the start of the run."""
        return self._engine.t

    @property
    def energy(self) -> float:
        """The total energy. For a magnet it is in J on a 3D mesh or a film, in J/m in 2D, and in J/m² in 1D."""
        now = self._up_to_date(may_communicate=False)
        if now.problem.has_moved():
            warn(MOVED_MESH)
        return now.energy

    @property
    def seed(self) -> int | None:
        """The seed of the last stage with noise, whether it was given or drawn."""
        return self._runner.seed

    @property
    def counts(self) -> dict[str, int]:
        """The steps and the solver's iterations so far, as in run.json."""
        return self._engine.counts

    @property
    def m(self) -> "Function | FourierField":
        """A copy of the state, as a Firedrake Function in vector P1. On a `FourierGrid` it is a Fourier field.

        Assign to it any form of `m0` to replace the state. `sim.m.interpolate(...)` and the like change the state too.
        After `m = sim.m`, a change to `m` is a change to the copy, and gets a warning unless it is assigned back.

        With two sublattices it is the first, and `field("m2")` is the second.

        Its first use builds the Firedrake mesh, which is slow for a large one.
        """
        self._up_to_date()
        observer = self._runner.observer
        values = observer.whole_field("m")
        if self._domain.grid:
            return FourierField(self._domain.grid, values)
        self._handout = Handout(self._bridge(), values, attribute_taken(sys._getframe(1)))
        function = self._handout.function
        function.residual_torque = self._engine.residual_torque  # as a Snapshot has
        return function

    @m.setter
    def m(self, given: StateLike) -> None:
        if self._runner.is_running:
            raise InputError("The state cannot be changed in mid-stage. End the stage with until, and assign it then.")
        handout = self._handout if self._ranks.size == 1 else None
        if handout and isinstance(given, np.ndarray) and np.array_equal(given, handout.values):
            given = handout.edited()  # the array is in Firedrake's order
        self._runner.start_from(given)
        self._handout = None

    def field(self, name: str) -> "Function | FourierField":
        """A field of the present state, in the same form as `m`.

        Args:
            name: `"B_eff"`, a term's field such as `"B_demag"`, `"torque"`, `"energy_density"`, `"current_density"`
                or `"lambda"`. For a second sublattice the name ends in 2, and `"m2"` is its state.
        """
        self._up_to_date()
        observer = self._runner.observer
        values = observer.whole_field(name)
        if self._domain.grid:
            return FourierField(self._domain.grid, values)
        return self._bridge().function(values, name)

    def snapshot(self) -> Snapshot:
        """The whole state as plain arrays, on every rank."""
        self._up_to_date()
        observer = self._runner.observer
        return observer.snapshot()

    def image(self, kind: str, **keys: Any) -> "Image":
        """What a microscope would see of the present state. It takes the keys of `Snapshot.image`."""
        return self.snapshot().image(kind, **keys)

    def probe(self, points: Any) -> np.ndarray:
        """The stray field μ₀H of the magnet and its current, in tesla, without the applied field.

        Args:
            points: One point or a list of them, in mesh units. The result has a row for each.
        """
        return outside.field_at(self._up_to_date(), points)

    def gradient(
        self,
        of: "Objective",
        by: Any,
        *,
        B: VectorLike | None = None,
        material: Changes | None = None,
        torque: float = Modes.torque,
    ) -> Any:
        """The derivative of a result by parameters, at the present minimum. It counts the response of the state.

        A parameter of the material gives an array with an entry for each of `mesh.cells`. Their sum is the derivative
        by a uniform change. A list in `by` gives a list, and costs one solve in all.

        Args:
            of: A column of the table, such as `"energy"`, `"my"` or `"probe1_Bz"`; `"frequency_1"` for a mode;
                `"barrier_forward"` after a barrier; or a function of m that returns an integral in UFL. A dict of
                these with weights stands for their weighted sum.
            by: A parameter of the material, such as `"Ku"`; `"B"`; the interfaces' `"J"` or `"J2"`; the surfaces'
                `"Ks"`; or a Constant or a Function within an `EnergyDensity`.
            B: The field that the state is at rest in.
            material: The values that it was relaxed with, if that stage had its own.
            torque: A state with a larger one is refused, in tesla.
        """
        from fe_ll.gradients.adjoint import gradients
        from fe_ll.gradients.minimum import Minimum
        from fe_ll.gradients.objectives import Expansion

        now = self._up_to_date()
        model = Modes(B=B, torque=torque, material=material).model_for(now.problem.model)
        if not isinstance(model, Magnet):
            raise InputError("A gradient needs a material. The dimensionless equation has no parameter in its energy.")
        minimum = Minimum(now.problem, model, B, now.m, now.t, now.equation.travel.along(None), torque)
        runner = self._runner
        objective = Expansion(minimum, runner.observer.probes, runner.findings)
        objective.add(of)
        is_list = isinstance(by, list | tuple)
        found = gradients(minimum, objective, by if is_list else [by])
        return found if is_list else found[0]

    def distance(self, other: StateLike) -> Distance:
        """How far the state is from another, such as a closed form or a reference.

        Args:
            other: A state in any form of `m0`. It is normalised in the same way.
        """
        now = self._up_to_date()
        space = now.space
        values = StateReader("the other state", now.problem, now.model, space, now.t).values(other)
        directions = unit_vectors(space, values, "The other state")
        # A second normalisation would move a unit vector by round-off, and a state would differ from its own copy.
        is_unit = np.abs(directions - values).max(axis=1, keepdims=True) < 1e-15
        difference = space.field(now.m - np.where(is_unit, values, directions))
        mean, largest = space.norms(difference)
        by_component = space.ranks.max(np.abs(difference).max(axis=0, initial=0.0))
        return Distance(mean * now.mesh.measure**0.5, largest, float(np.mean(by_component)))

    def _bridge(self) -> "Bridge":
        """The link to the Firedrake mesh that Functions are handed out on."""
        from fe_ll.fem.bridge import bridge_for

        bridge = bridge_for(self.mesh, self._domain.comm)
        if not bridge.is_p1:
            warn(
                "fe_ll solves in P1 on straight simplices, and this Firedrake mesh has other cells. A Function on it "
                "has the right values at the vertices, but other ones between, so its assembled energy is not "
                "sim.energy and can rise. Use sim.energy, or a mesh of straight triangles or tetrahedra."
            )
        return bridge

    def _up_to_date(self, may_communicate: bool = True) -> Moment:
        """The present moment, after any edit of `m` and any change to a user's Constants or Functions."""
        if not self._runner.is_running:
            self._notice_edit(may_communicate)
            self._engine.refresh()
        return self._engine.now

    def _notice_edit(self, may_communicate: bool = True) -> None:
        """Take up an edit in place of the last `m`, or say that it changed only a copy."""
        handout = self._handout
        if handout is None:
            return
        ranks = self._ranks
        if not (may_communicate or ranks.size == 1 or handout.was_edited_unnamed()):
            return
        is_changed, is_only_a_copy = ranks.max([handout.is_changed(), not handout.is_meant_for_the_state()])
        if is_changed and is_only_a_copy:
            self._handout = None
            warn("A copy from sim.m was changed, and the state was not. If that was meant, assign it: sim.m = copy.")
        elif is_changed:
            self.m = handout.edited()

    def _drop_edit(self) -> None:
        """Forget a copy that a callback took. It is of an earlier state, and must not come back as the present one."""
        handout = self._handout
        self._handout = None
        if handout and handout.is_changed() and handout.is_meant_for_the_state():
            warn("sim.m was changed in mid-stage, which has no effect. End the stage with until, and assign it then.")

    # The results.

    @property
    def table(self) -> Table:
        """The columns of table.csv, as a dict of arrays. Before the first stage it has a row for the present state."""
        count = self._row_count()
        if count or self._runner.is_running:
            return self._recorded_rows.columns(0, count or None)
        self._up_to_date()
        rows = GrowingTable()
        rows.append(self._runner.present_row(self))
        return rows.columns()

    def _row_count(self) -> int:
        """The rows so far. A resumed run shows none of a stage that it has not yet come to."""
        progress = self._engine.progress
        return self._recorded_rows.count_up_to(progress.number)

    @property
    def reports(self) -> Reports:
        """What the stages have reported, as in run.json: a list for each kind, such as `"sweeps"` or `"modes"`."""
        recorder = self._runner.recorder
        return {key: copy.deepcopy(entries) for key, entries in recorder.reports.items() if entries}

    @property
    def snapshots(self) -> Sequence[Snapshot]:
        """The snapshots that `snapshot_every` has kept. With `out`, all of the folder's, each read when it is used."""
        recorder = self._runner.recorder
        return recorder.snapshots

    @snapshots.setter
    def snapshots(self, kept: list[Snapshot]) -> None:
        recorder = self._runner.recorder
        if not isinstance(recorder, MemoryRecorder):
            raise InputError("With out, the snapshots are those in the folder, and cannot be assigned.")
        recorder.keep_only(kept)

    def plot(self, path: str | os.PathLike[str] | None = None, *, mesh: bool = False) -> Any:
        """Draw the state and its history. Returns the Matplotlib figure, which a notebook shows.

        Args:
            path: A file to save the picture to. One that ends in `.html` gets a 3D view that can be turned.
            mesh: Whether to draw the cells too.
        """
        from fe_ll.results.pictures import summary

        if is_page(path):
            snapshot = self.snapshot()
            return self._ranks.on_root(lambda: snapshot.plot(path))
        return self._saved(summary.draw(self.snapshot(), self.table, mesh), path)

    def plot_plane(self, z: float, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the stray field on a plane, as an NV or MFM measurement would see it. Returns the figure.

        Args:
            z: The height of the plane in mesh units. It must lie above or below the magnet.
            path: A file to save the picture to.
        """
        from fe_ll.results.pictures import plane

        return self._saved(plane.figure(outside.field_on_plane(self._up_to_date(), z)), path)

    def _saved(self, figure: Any, path: str | os.PathLike[str] | None) -> Any:
        if path is not None:
            self._ranks.on_root(lambda: figure.savefig(path))
        return figure

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write table.csv, final.vtu, m.pvd and summary.png to a folder. A checkpoint needs `out` instead.

        Args:
            folder: The folder, which is made if it does not exist.
            overwrite: Whether to replace results that it holds already.
        """
        if self._out is not None and Path(folder).resolve() == self._out.resolve():
            raise InputError(f"{folder} is this simulation's own out, which holds its results already.")
        last = self.snapshot()
        rows = GrowingTable(self.table)
        target = ResultFolder(Path(folder), stage_files())
        self._ranks.on_root(lambda: target.write_all(rows, self.snapshots, last, overwrite))


def firedrake_mesh(mesh: Mesh) -> "MeshGeometry":
    """The Firedrake mesh that `Simulation.m` lives on, for writing UFL. It is built on first use.

    It has the file's cell and facet tags, for `dx`, `ds`, `dS` and `DirichletBC`. A periodic mesh is unfolded there.
    """
    from fe_ll.fem.bridge import bridge_for

    return bridge_for(mesh).mesh
