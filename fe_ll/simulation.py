"""The Python API: a state on a mesh, and the stages that move it."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.engine import Engine, Model
from fe_ll.errors import InputError, check_number, warn
from fe_ll.mesh.mesh import Mesh
from fe_ll.parallel import Ranks, world
from fe_ll.physics import dimensionless
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.functions import VectorFunction, VectorLike
from fe_ll.physics.hysteresis import Branch, branch_of
from fe_ll.physics.magnet import Magnet
from fe_ll.physics.material import Material
from fe_ll.progress import ProgressBars
from fe_ll.results.folder import ResultFolder
from fe_ll.results.snapshot import Snapshot, values_on
from fe_ll.results.table import Table, as_columns
from fe_ll.schemes.scheme import Scheme
from fe_ll.spectral.grid import FourierField, FourierGrid
from fe_ll.spectral.reference import runge_kutta
from fe_ll.stages import Evolve, Relax, Stage, Sweep

if TYPE_CHECKING:
    from fe_ll.fem.handout import Handout

# What a user might take for a setting, in lower case.
_SETTINGS = {
    *(item.name.lower() for kind in (Material, Magnet, LandauLifshitz, Evolve, Relax, Sweep) for item in fields(kind)),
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
}


class Distance(NamedTuple):
    """Between two states, at the nodes."""

    l2: float  # (∫|difference|²)^½, with the lumped mass
    max: float
    average_max: float  # Cheng and Shen's measure: the mean of the three components' largest differences


class Simulation:
    """A magnetisation on a mesh, under a model. Under MPI, every rank makes every call.

    mesh: from `read_mesh` or `box_mesh`, a Firedrake mesh, or a `FourierGrid`.
    m0: three numbers, a function of x, y and z, UFL, a Function, a `Snapshot`, or an array with a row for each node.
    scheme: a `Scheme`, or the name of one.
    petsc: options for the predictor's KSP.
    """

    def __init__(
        self,
        mesh: Any,
        model: Model,
        m0: Any,
        scheme: Scheme | str | None = None,
        *,
        petsc: Mapping[str, Any] | None = None,
    ) -> None:
        self._comm = None
        self._handout: Handout | None = None
        if not isinstance(mesh, Mesh | FourierGrid):
            if not hasattr(mesh, "topology_dm"):
                raise InputError(f"mesh must be a mesh, not {type(mesh).__name__}. For a file, use fe_ll.read_mesh.")
            from fe_ll.fem.bridge import from_firedrake

            mesh, self._comm = from_firedrake(mesh), mesh.comm
        self._domain = mesh
        chosen = scheme if isinstance(scheme, Scheme) else Scheme() if scheme is None else Scheme(scheme)
        self._engine = Engine(
            mesh, model, chosen, petsc, self._comm, ProgressBars(is_shown=sys.stderr.isatty(), delay=2.0).task
        )
        self._rows: list[dict[str, float]] = []
        self.snapshots: list[Snapshot] = []
        self.m = m0

    @property
    def mesh(self) -> Mesh:
        """The mesh that is solved on. Regions with Ms = 0 are not part of it."""
        return self._engine.space.mesh

    @property
    def t(self) -> float:
        return self._engine.t

    @property
    def energy(self) -> float:
        self._notice_edit(may_communicate=False)
        return self._engine.energy

    @property
    def table(self) -> Table:
        """The columns of table.csv, as arrays."""
        self._notice_edit(may_communicate=not self._rows)
        return as_columns(self._rows or [self._engine.row()])

    @property
    def counts(self) -> dict[str, int]:
        """Steps and solver iterations so far."""
        return self._engine.counts

    @property
    def m(self) -> Any:
        """A copy of the state as a Firedrake Function in vector P1, or a `FourierField`. Assign to it as to m0."""
        self._notice_edit()
        values = self._engine.gather(self._engine.m, everywhere=True)()
        if isinstance(self._domain, FourierGrid):
            return FourierField(self._domain, values)
        from fe_ll.fem.bridge import bridge_for
        from fe_ll.fem.handout import Handout

        self._handout = handout = Handout(bridge_for(self.mesh, self._comm), values)
        function = handout.function()
        function._residual = self._engine.residual  # as a Snapshot has
        return function

    @m.setter
    def m(self, given: Any) -> None:
        self._engine.set_state(self._nodal_values("m0", given), getattr(given, "_residual", None))
        self._handout = None

    def __setattr__(self, name: str, value: Any) -> None:
        if type(self) is Simulation and not name.startswith("_") and name not in ("snapshots", *dir(Simulation)):
            advice = (
                "Give a field or a step size to the stage, as in evolve(B=...). Other physics needs a new Simulation."
            )
            if name.lower() in _SETTINGS:
                raise InputError(f"A Simulation has no setting '{name}', so assigning it would do nothing. {advice}")
            warn(f"A Simulation has no setting '{name}', so assigning it has no effect on the run.")
        super().__setattr__(name, value)

    def _notice_edit(self, may_communicate: bool = True) -> None:
        """Take up an edit in place of the last `m`, or say that it changed only a copy."""
        handout, ranks = self._handout, self._engine.space.ranks
        if handout is None or not (may_communicate or ranks.size == 1 or handout.was_edited_unnamed()):
            return
        is_changed, is_only_a_copy = ranks.max([handout.is_changed(), not handout.is_meant_for_the_state()])
        if is_changed and is_only_a_copy:
            self._handout = None
            warn("A copy from sim.m was changed, and the state was not. If that was meant, assign it: sim.m = copy.")
        elif is_changed:
            self.m = handout.function()

    def _nodal_values(self, name: str, given: Any) -> np.ndarray:
        space = self._engine.space
        if hasattr(given, "ufl_shape") or (isinstance(given, Sequence) and any(hasattr(c, "ufl_shape") for c in given)):
            from fe_ll.fem.bridge import lives_on, values_of

            # Regions with Ms = 0 are part of the mesh that was given, but not of the one that `m` lives on.
            is_whole = isinstance(self._domain, Mesh) and lives_on(given, self._domain)
            source = self._domain if is_whole else self.mesh
            return values_of(given, source, self._comm)[self.mesh.nodes_in(source)[space.node_numbers]]
        if isinstance(given, np.ndarray) and given.ndim == 2:
            return space.ranks.together(lambda: self._from_array(name, given))
        if isinstance(given, Snapshot):
            return values_on(given, self.mesh, space.node_numbers, self._engine.unit, space.ranks)
        return space.ranks.together(lambda: VectorFunction(name, given).at(space.coordinates, self.t))

    def _from_array(self, name: str, given: np.ndarray) -> np.ndarray:
        mesh = self.mesh
        if given.shape not in ((len(mesh.points), 3), (mesh.node_count, 3)):
            raise InputError(
                f"{name} must have the shape ({len(mesh.points)}, 3), as Snapshot.m has, not {given.shape}. "
                "For the values of a Function, pass the Function itself."
            )
        if self._comm is not None:
            from fe_ll.fem.bridge import check_order

            if self._comm.size == 1 and self._handout and np.array_equal(given, self._handout.values):
                return self._nodal_values(name, self._handout.function())
            check_order(name, given, mesh)
        at_nodes = given[mesh.point_of_node] if len(given) == len(mesh.points) else given
        return at_nodes[self._engine.space.node_numbers].astype(float)

    def evolve(
        self,
        duration: float,
        dt: float | None = None,
        *,
        tolerance: float | None = None,
        dt_min: float | None = None,
        dt_max: float | None = None,
        control: str | None = None,
        B: VectorLike | None = None,
        record_every: float | None = None,
        snapshot_every: float | None = None,
    ) -> None:
        """Follow the dynamics for `duration`, in fixed steps of `dt`, or else adaptively."""
        self._run(Evolve(duration, dt, tolerance, dt_min, dt_max, control, B, record_every, snapshot_every))

    def relax(
        self,
        torque: float = Relax.torque,
        *,
        B: VectorLike | None = None,
        max_iterations: int = Relax.max_iterations,
        saddle: str = Relax.saddle,
    ) -> None:
        """Descend to a minimum of the energy, where max |m × h| < torque (in tesla, for a magnet)."""
        self._run(Relax(torque, B, max_iterations, saddle))

    def sweep(
        self,
        B_from: Sequence[float],
        B_to: Sequence[float],
        steps: int,
        *,
        torque: float = Sweep.torque,
        max_iterations: int = Sweep.max_iterations,
        snapshot_every: int | None = None,
    ) -> Branch:
        """Relax at steps + 1 fields in a row, and return this branch of the hysteresis loop."""
        self._run(Sweep(B_from, B_to, steps, torque, max_iterations, snapshot_every))
        branch = branch_of(as_columns(self._rows[-steps - 1 :]))
        branch.warn_if_coarse()
        return branch

    def _run(self, stage: Stage) -> None:
        engine, keeps_snapshots = self._engine, getattr(stage, "snapshot_every", None) is not None
        self._notice_edit()
        engine.begin(stage, engine.check(stage, engine.t))
        if not self._rows:
            self._rows.append(engine.row())
        if keeps_snapshots and not self.snapshots:
            self.snapshots.append(self.snapshot())
        for event in engine.events():
            if event.is_row:
                self._rows.append(engine.row(event))
            if event.is_snapshot and keeps_snapshots:
                self.snapshots.append(self.snapshot())

    def snapshot(self) -> Snapshot:
        """The whole state as plain arrays, on every rank."""
        self._notice_edit()
        return self._engine.snapshot(everywhere=True)

    def distance(self, other: Any) -> Distance:
        """How far the state is from another, given like m0: a closed form, say, or `spectral_reference`."""
        self._notice_edit()
        space = self._engine.space
        difference = space.field(self._engine.m - self._nodal_values("the other state", other))
        mean, largest = space.norms(difference)
        by_component = space.ranks.max(np.abs(difference).max(axis=0, initial=0.0))
        return Distance(mean * self.mesh.measure**0.5, largest, float(np.mean(by_component)))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the state and the table. Returns the Matplotlib figure, and saves it if a path is given."""
        from fe_ll.pictures import summary

        figure = summary.draw(self.snapshot(), self.table)
        if path is not None:
            self._writers().on_root(lambda: figure.savefig(path))
        return figure

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write table.csv, final.vtu, m.pvd and summary.png, as `fe-ll run` does."""
        last, rows = self.snapshot(), self._rows or [self._engine.row()]
        self._writers().on_root(lambda: ResultFolder(Path(folder)).write_all(rows, self.snapshots, last, overwrite))

    def _writers(self) -> Ranks:
        return world() if self._comm is None else Ranks(self._comm)


def firedrake_mesh(mesh: Mesh) -> Any:
    """The Firedrake mesh that `Simulation.m` lives on, for writing UFL. It is built on first use."""
    from fe_ll.fem.bridge import bridge_for

    return bridge_for(mesh).mesh


def spectral_reference(
    grid: FourierGrid,
    model: LandauLifshitz,
    m0: Any,
    duration: float,
    dt: float | None = None,
    *,
    t0: float = 0.0,
) -> FourierField:
    """The state after `duration`, by Fourier collocation and RK4. Without `dt`, it takes a step that is stable."""
    if not isinstance(grid, FourierGrid) or not isinstance(model, LandauLifshitz):
        raise InputError("spectral_reference takes a fe_ll.FourierGrid and a fe_ll.LandauLifshitz.")
    t0, duration = check_number("t0", t0), check_number("duration", duration, at_least=0)
    if dt is not None:
        dt = check_number("dt", dt, above=0)
    start = Simulation(grid, LandauLifshitz(), (0, 0, 1))
    start._engine.t = t0
    start.m = m0
    force, times = dimensionless.bind(model, start._engine.space, t0).forcing, (t0, t0 + duration)
    return FourierField(grid, runge_kutta(grid, start._engine.m, model.beta, model.gamma, force, times, dt))
