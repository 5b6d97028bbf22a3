"""The Python API: a state on a mesh, and the stages that move it."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fe_ll.engine import Engine, Model
from fe_ll.errors import InputError, check_number
from fe_ll.mesh.mesh import Mesh
from fe_ll.output.folder import ResultFolder
from fe_ll.output.hysteresis import Branch, branch_of
from fe_ll.output.progress import ProgressBars
from fe_ll.output.snapshot import Snapshot, values_on
from fe_ll.output.table import Table, as_columns
from fe_ll.parallel import Ranks, world
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.functions import VectorFunction, VectorLike
from fe_ll.schemes.scheme import Scheme
from fe_ll.spectral.grid import FourierField, FourierGrid
from fe_ll.spectral.reference import runge_kutta
from fe_ll.stages import Evolve, Relax, Stage, Sweep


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
        return self._engine.state.energy * self._engine.equation.energy_unit

    @property
    def table(self) -> Table:
        """The columns of table.csv, as arrays."""
        return as_columns(self._rows or [self._engine.row()])

    @property
    def counts(self) -> dict[str, int]:
        """Steps and solver iterations so far."""
        return self._engine.counts

    @property
    def m(self) -> Any:
        """A copy of the state as a Firedrake Function in vector P1, or a `FourierField`. Assign to it as to m0."""
        values = self._engine.gather(self._engine.m, everywhere=True)()
        if isinstance(self._domain, FourierGrid):
            return FourierField(self._domain, values)
        from fe_ll.fem.bridge import bridge_for

        return bridge_for(self.mesh, self._comm).function(values)

    @m.setter
    def m(self, given: Any) -> None:
        self._engine.set_state(self._nodal_values("m0", given))

    def _nodal_values(self, name: str, given: Any) -> np.ndarray:
        space = self._engine.space
        if hasattr(given, "ufl_shape") or (isinstance(given, Sequence) and any(hasattr(c, "ufl_shape") for c in given)):
            from fe_ll.fem.bridge import values_of

            whole = self._domain if isinstance(self._domain, Mesh) else self.mesh
            return values_of(given, whole, self._comm)[self.mesh.nodes_in(whole)[space.node_numbers]]
        if isinstance(given, np.ndarray) and given.ndim == 2:
            if given.shape == (len(self.mesh.points), 3):
                given = given[self.mesh.point_of_node]
            if given.shape != (self.mesh.node_count, 3):
                raise InputError(f"{name} must have the shape ({self.mesh.node_count}, 3), not {given.shape}.")
            return given[space.node_numbers].astype(float)
        if isinstance(given, Snapshot):
            return values_on(given, self.mesh, space.node_numbers, self._engine.unit, space.ranks)
        return space.ranks.together(lambda: VectorFunction(name, given).at(space.coordinates, self.t))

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
        self, torque: float = Relax.torque, *, B: VectorLike | None = None, max_iterations: int = Relax.max_iterations
    ) -> None:
        """Descend to a minimum of the energy, where max |m × h| < torque (in tesla, for a magnet)."""
        self._run(Relax(torque, B, max_iterations))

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
        return branch_of(as_columns(self._rows[-steps - 1 :]))

    def _run(self, stage: Stage) -> None:
        engine, keeps_snapshots = self._engine, getattr(stage, "snapshot_every", None) is not None
        engine.check(stage, engine.t)
        engine.begin(stage)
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
        return self._engine.snapshot(everywhere=True)

    def distance(self, other: Any) -> Distance:
        """How far the state is from another, given like m0: a closed form, say, or `spectral_reference`."""
        space = self._engine.space
        difference = space.field(self._engine.m - self._nodal_values("the other state", other))
        mean, largest = space.norms(difference)
        by_component = space.ranks.max(np.abs(difference).max(axis=0, initial=0.0))
        return Distance(mean * self.mesh.measure**0.5, largest, float(np.mean(by_component)))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the state and the table. Returns the Matplotlib figure, and saves it if a path is given."""
        from fe_ll.output.pictures import summary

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
    check_number("duration", duration, at_least=0)
    if dt is not None:
        check_number("dt", dt, above=0)
    start = Simulation(grid, model, m0)._engine
    times = (t0, t0 + duration)
    return FourierField(grid, runge_kutta(grid, start.m, model.beta, model.gamma, start.equation.forcing, times, dt))
