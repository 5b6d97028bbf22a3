"""What a user sees of the state: the table's rows, and snapshots."""

import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.errors import InputError, check_choice, check_list, check_number, check_vector
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.expressions import MU0
from fe_ll.loop.engine import Engine
from fe_ll.mesh.deferred import picked
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.observables.columns import COLUMNS
from fe_ll.protocols import Plane, Reader, Space, State
from fe_ll.results.snapshot import Snapshot
from fe_ll.stages.stage import Event, Row

if TYPE_CHECKING:
    from fe_ll.stray.outside import Outside

_PLANE_POINTS = 56  # along each side of a square
Columns = Sequence[Any] | Mapping[str, Callable[[Any], float]]
_ALWAYS = (
    "stage",
    "step",
    "t",
    "dt",
    "energy",
    "mx",
    "my",
    "mz",
    "length_error",
    "max_gradient",
    "xi",
    "xi_iterations",
)
_APPLIED = ("Bx", "By", "Bz")
_AT_REST = Event(False, True, False)


def check_columns(columns: Columns) -> tuple[list[str], dict[str, Callable[[Any], float]]]:
    """The built-in ones that are named, and the user's own."""
    named: list[str] = []
    own: dict[str, Callable[[Any], float]] = {}
    for entry in [columns] if isinstance(columns, Mapping) else check_list("columns", columns):
        if callable(entry):
            entry = {getattr(entry, "__name__", ""): entry}
        if not isinstance(entry, Mapping):
            named.append(check_choice("columns", entry, COLUMNS))
            continue
        for name, function in entry.items():
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) and callable(function)):
                raise InputError(
                    f"A column of your own needs a name of letters, digits and underscores, and a function of the "
                    f"simulation, as in {{'tilt': lambda sim: ...}}. This one is {name!r}."
                )
            if name in (*_ALWAYS, *_APPLIED, *own) or name.startswith("E_"):
                raise InputError(f"The name '{name}' is taken by another column, or kept for energies.")
            own[name] = function
    return list(dict.fromkeys(named)), own


def check_points(name: str, given: Any) -> np.ndarray:
    """One point, or a list of them."""
    rows = check_list(name, given)
    if (
        isinstance(given, np.ndarray)
        and given.shape[1:] == (3,)
        and given.dtype.kind in "fi"
        and np.isfinite(given).all()
    ):
        return given.astype(float)
    rows = [rows] if rows and isinstance(rows[0], numbers.Real) else rows
    return np.reshape([check_vector(f"each point of {name}", row) for row in rows], (-1, 3))


class Observer:
    def __init__(self, engine: Engine, columns: Columns, fields: Sequence[str], probes: Any = ()) -> None:
        self._engine = engine
        self.fields = check_list("fields", fields)
        self.probes = check_points("probes", probes)
        self.named, self._own = check_columns(columns)
        self._readers: tuple[Space, list[Reader]] | None = None
        for name in self.fields:
            engine.check_field(name)
        if self._own and (taken := self._own.keys() & self._read(self._exchange_only()).keys()):
            raise InputError(f"The name '{min(taken)}' is taken by another column.")
        if engine.equation.exact and (taken := self._own.keys() & engine.equation.exact.columns):
            raise InputError(f"The name '{min(taken)}' is taken by another column.")
        if engine.forest and "nodes" in self._own:
            raise InputError("The name 'nodes' is taken by another column.")
        self._prepared()

    @property
    def has_own_columns(self) -> bool:
        return bool(self._own)

    def watching(self, engine: Engine) -> "Observer":
        return Observer(engine, [*self.named, self._own], self.fields, self.probes)

    def _prepared(self) -> list[Reader]:
        space = self._engine.space
        if self._readers is None or self._readers[0] is not space:  # a stage's own Ms changes the weights
            readers = [COLUMNS[name](space) for name in self.named]
            self._readers = (space, [*readers, self._probe_reader()] if len(self.probes) else readers)
        return self._readers[1]

    def _probe_reader(self) -> Reader:
        read = self._outside(self.probes).probe(self.probes)
        names = [f"probe{k + 1}_B{axis}" for k in range(len(self.probes)) for axis in "xyz"]

        def columns(state: State) -> dict[str, float]:
            return dict(zip(names, (MU0 * read(state.m) + self._of_current(self.probes)).ravel().tolist(), strict=True))

        return columns

    def _of_current(self, points: np.ndarray) -> np.ndarray | float:
        flow = self._engine.equation.flow
        return flow.field_at(points, self._engine.t) if flow else 0.0

    def _check_outside(self, points: np.ndarray) -> None:
        space = self._engine.space
        if len(points) and np.abs(points - space.mesh.bounds[0]).max() > 1e6 * space.mesh.extent:
            raise InputError("A point lies over a million times the magnet's size from it. Places are in mesh units.")
        self._engine.discretization.check_outside()

    def _outside(self, points: np.ndarray) -> "Outside":
        self._check_outside(points)
        return self._engine.discretization.outside(self._engine.space)

    def field_at(self, points: Any) -> np.ndarray:
        """μ₀H in tesla."""
        checked = check_points("points", points)
        return MU0 * self._outside(checked).at(checked, self._engine.m) + self._of_current(checked)

    def plane(self, z: float, size: int = _PLANE_POINTS) -> Plane:
        """Over the body and a margin, or over one period."""
        engine = self._engine
        mesh = self._engine.space.mesh
        height = self.check_plane(z)
        lower, upper = mesh.bounds[:, :2]
        margin = (abs(height) + 0.15 * (upper - lower).min()) * np.array([axis not in mesh.periodic for axis in "xy"])
        sides = upper - lower + 2 * margin
        counts = np.clip(np.rint(size * (sides / sides[::-1]) ** 0.5), size // 4, 4 * size).astype(int)
        x, y = (np.linspace(a, b, n) for a, b, n in zip(lower - margin, upper + margin, counts, strict=True))
        rise = abs(height) / 8
        points = np.stack(np.meshgrid(x, y, z + rise * np.array([-1, 0, 1]), indexing="xy"), axis=-1)
        below, field, above = np.moveaxis(self.field_at(points.reshape(-1, 3)).reshape(points.shape), 2, 0)
        unit = engine.unit or 1.0
        return Plane(x * unit, y * unit, height * unit, field, (below - 2 * field + above)[..., 2] / (rise * unit) ** 2)

    def check_plane(self, z: Any) -> float:
        """Its height over the top of the body, or under the bottom."""
        z = check_number("plane", z)
        engine = self._engine
        self._check_outside(np.array([[*engine.space.mesh.bounds[0, :2], z]]))
        levels = engine.space.mesh.bounds[:, 2]
        half = (engine.equation.thickness or 0) / 2
        bottom = levels.min() - half
        top = levels.max() + half
        if any(period[2] for period in engine.space.mesh.periods):
            raise InputError("A mesh that is periodic in z has no plane above it.")
        if bottom <= z <= top:
            raise InputError(f"The plane z = {z:g} must lie outside the magnet, which fills z = {bottom:g} to {top:g}.")
        return z - top if z > top else z - bottom

    def _read(self, state: State) -> dict[str, float]:
        return {name: value for read in self._prepared() for name, value in read(state).items()}

    def _exchange_only(self) -> State:
        """Any state, to learn the columns' names from. The engine may have a new mesh, and not yet a state on it."""
        space = self._engine.space
        uniform = space.field(np.tile([0.0, 0.0, 1.0], (len(space.mass), 1)))
        return replace(self._engine.equation, terms=(), pushes=()).evaluate(uniform, self._engine.t)

    def row(self, simulation: Any, event: Event = _AT_REST) -> dict[str, float]:
        engine = self._engine
        equation = engine.equation
        space = engine.space
        state = engine.state
        mean, length_error = space.averages(state.m)
        row = {"stage": max(1, engine.stage_number), "step": engine.counts["steps"], "t": state.t, "dt": event.dt}
        row["energy"] = engine.energy
        row.update(zip(("mx", "my", "mz"), mean.tolist(), strict=True))
        gradient = space.ranks.max(state.exchange.gradient().largest) / equation.length_unit
        row.update(length_error=length_error, max_gradient=gradient, xi=event.xi, xi_iterations=event.xi_iterations)
        if equation.is_magnet:
            row.update(zip(_APPLIED, equation.mean_applied_field(state.t).tolist(), strict=True))
            parts = {"exchange": 0.0, "zeeman": 0.0, **state.parts}
            row.update({f"E_{name}": energy * equation.energy_unit for name, energy in parts.items()})
        row.update(equation.exact.errors(state) if equation.exact else {})
        row.update(equation.flow.columns(state.t) if equation.flow else {})
        row.update({"nodes": space.mesh.node_count} if engine.forest else {})
        row.update(self._read(state))
        for name, function in self._own.items():
            value = function(simulation)
            if not isinstance(value, numbers.Real | np.bool_) and getattr(value, "shape", None) != ():
                raise InputError(f"The column '{name}' must give one number, not {type(value).__name__}.")
            row[name] = float(value)
        return row

    def condition(self, until: Any, equation: DiscreteEquation) -> Callable[[Row], Any] | None:
        """A stage's `until` as a function of the row."""
        if until is None or callable(until):
            return until
        energies = ["E_exchange", "E_zeeman", *(f"E_{term.name}" for term in equation.terms)]
        extra = [
            *self._read(self._exchange_only()),
            *self._own,
            *(equation.exact.columns if equation.exact else ()),
            *["I"] * bool(equation.flow),
            *["nodes"] * bool(self._engine.forest),
        ]
        names = ["mz", *_ALWAYS, *((*_APPLIED, *energies) if equation.is_magnet else ()), *extra]
        expression = expressions.condition("until", until, list(dict.fromkeys(names)))
        return lambda row: expression(row) == 1

    def with_fields(self, states: list[dict[str, np.ndarray]]) -> list[Snapshot]:
        """The present snapshot with other values at its points, on every rank."""
        present = self.snapshot()
        nodes = self._engine.space.mesh.node_of_point
        found = []
        for state in states:
            fields = {name: self._engine.gather(values)[nodes] for name, values in state.items()}
            found.append(replace(present, m=fields.pop("m", present.m), fields=fields, residual_torque=None))
        return found

    def snapshot(self, collect: Callable[[np.ndarray], Any] | None = None) -> Snapshot:
        """Whole, on every rank. With `collect`, which joins the ranks' rows, it is the root's and may be deferred."""
        engine = self._engine
        space = self._engine.space
        mesh = self._engine.space.mesh

        def at_points(values: np.ndarray) -> Any:
            highest, lowest = space.ranks.max([each.max(axis=0, initial=-np.inf) for each in (values, -values)])
            if np.array_equal(highest, -lowest):  # as most applied fields are
                return np.broadcast_to(highest, (len(mesh.node_of_point), *values.shape[1:]))
            if collect is None:
                return engine.gather(values)[mesh.node_of_point]
            whole = collect(space.in_mesh_order(values))
            return picked(whole, mesh.node_of_point) if len(mesh.node_of_point) > mesh.node_count else whole

        fields = {"B": at_points(engine.equation.applied_field(engine.t))} if engine.equation.is_magnet else {}
        fields |= {name: at_points(engine.field(name)) for name in self.fields}
        m = at_points(engine.m)
        grain_map = engine.discretization.layout.grain_map
        if collect is None:
            points = mesh.points
            cells = mesh.cells
            m = np.array(m, copy=None, order="C")
            tags = mesh.cell_tags
        else:
            points = mesh.stored("points")
            cells = mesh.stored("cells")
            tags = mesh.stored_tags
        return Snapshot(
            points,
            cells,
            m,
            engine.t,
            engine.unit,
            fields,
            tags,
            engine.equation.thickness,
            engine.residual,
            grain_map.of_cell if grain_map else None,
        )
