"""What a user sees of the present state: the table's rows, fields by name, snapshots, and the field outside."""

import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, check_choice, check_list
from fe_ll.base.inputs import expressions
from fe_ll.loop import probes
from fe_ll.loop.engine import Engine
from fe_ll.loop.moment import gathered
from fe_ll.mesh.deferred import picked
from fe_ll.mesh.doubling import apart, named_apart
from fe_ll.mesh.mesh import AXES
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.observables import fields
from fe_ll.physics.observables.columns import COLUMNS
from fe_ll.physics.sublattices import paired
from fe_ll.protocols import Field, Reader, Space, State
from fe_ll.results.snapshot import Snapshot
from fe_ll.schemes.length import constraint_multiplier
from fe_ll.schemes.scheme import METHODS
from fe_ll.stages.stage import Event, Row

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space

CHECKPOINT_SECONDS = 300.0
Columns = Sequence[Any] | Mapping[str, Callable[[Any], float]]
_ALWAYS = (
    *("stage", "step", "t", "dt", "energy", "mx", "my", "mz"),
    *("length_error", "max_gradient", "xi", "xi_iterations"),
)
_APPLIED = ("Bx", "By", "Bz")
NEEL_COLUMNS = ("nx", "ny", "nz")
_SAME_ON_BOTH = ("B2", "energy_density2", "current_density2")  # a snapshot has them once
_OPTIONAL = re.compile(
    r"E_\w+|m[xyz]_\w+|(centre|window)_[xyz]|probe\d+_B[xyz]|error_(l2|h1|max)|topological_charge|nodes|I|resistance"
)
_AT_REST = Event(is_step=False, is_row=True, is_snapshot=False)


class Output(NamedTuple):
    """What a user asks to see of a run. These are the keys of a run file's [output]."""

    fields: Sequence[str] = ()
    columns: Columns = ()
    probes: Any = ()
    plane: float | None = None
    ovf: Sequence[int] | None = None
    checkpoint_seconds: float = CHECKPOINT_SECONDS


def may_be_a_column(name: str) -> bool:
    """Whether the table of some run has a built-in column of this name."""
    return name in (*_ALWAYS, *_APPLIED) or _OPTIONAL.fullmatch(name) is not None


def check_columns(columns: Columns) -> tuple[list[str], dict[str, Callable[[Any], float]]]:
    """Sort the columns that a user asks for into the names of built-in ones, and the user's own functions."""
    named: list[str] = []
    own: dict[str, Callable[[Any], float]] = {}
    entries = [columns] if isinstance(columns, Mapping) else check_list("columns", columns)
    for entry in entries:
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


class _Prepared(NamedTuple):
    """The optional columns and the probes, made ready for one space."""

    space: Space
    readers: dict[str, Reader]
    at_probes: Callable[[Field], np.ndarray] | None  # the stray field there, in A/m
    saturations: list[np.ndarray]  # of a magnet: each sublattice's Ms in each cell of the body


class Observer:
    """Looks at an engine's present moment, and never changes it. All ranks make each call together."""

    def __init__(self, engine: Engine, output: Output) -> None:
        self._engine = engine
        self._output = output
        self.fields = check_list("fields", output.fields)
        self.probes = probes.check_points("probes", output.probes)
        self.named_columns, self._own = check_columns(output.columns)
        self._probe_columns = [f"probe{k + 1}_B{axis}" for k in range(len(self.probes)) for axis in "xyz"]
        self._prepared: _Prepared | None = None

        equation = engine.now.equation
        for name in self.fields:
            self._check_field(name)
        self._prepared_for(equation.space)
        if self._own:
            taken = self._own.keys() & self._optional_columns(equation)
            if taken:
                raise InputError(f"The name '{min(taken)}' is taken by another column.")

    @property
    def has_own_columns(self) -> bool:
        return bool(self._own)

    def of(self, engine: Engine) -> "Observer":
        """An observer of another engine, with the same columns and fields."""
        return Observer(engine, self._output)

    def _prepared_for(self, space: Space) -> _Prepared:
        """The readers for a space. A new mesh or a stage's own Ms changes their weights."""
        if self._prepared is None or self._prepared.space is not space:
            readers = {name: COLUMNS[name](space) for name in self.named_columns}
            at_probes = None
            if len(self.probes):
                problem = self._engine.in_memory.problem
                at_probes = probes.outside_of(problem, space, self.probes).probe(self.probes)
            self._prepared = _Prepared(space, readers, at_probes, _saturations_of(space))
        return self._prepared

    def _named_values(self, equation: DiscreteEquation, state: State) -> dict[str, float]:
        """The built-in columns that the user has named, and those of a window that follows."""
        readers = self._prepared_for(equation.space).readers
        travel = equation.travel
        names = self.named_columns
        if travel.axis is not None and "centre" not in names:
            names = [*names, "centre"]
            if "centre" not in readers:
                readers["centre"] = COLUMNS["centre"](equation.space)
        values: dict[str, float] = {}
        for name in names:
            values |= readers[name](state)

        for axis, (name, offset) in enumerate(zip(AXES, travel.offset, strict=True)):
            if offset or axis == travel.axis:
                values[f"window_{name}"] = offset
                if "centre" in names:
                    values[f"centre_{name}"] += offset
        return values

    def _optional_columns(self, equation: DiscreteEquation) -> list[str]:
        """The names of the columns that not every table has, but for the energies, the current and the user's own."""
        space = equation.space
        uniform = space.field(np.tile([0.0, 0.0, 1.0], (len(space.mass), 1)))
        any_state = replace(equation, terms=(), pushes=()).evaluate(uniform, self._engine.t)
        names = [*self._named_values(equation, any_state), *self._probe_columns]
        if paired(space):
            names += NEEL_COLUMNS
        if equation.exact:
            names += equation.exact.columns
        if self._engine.in_memory.problem.forest:
            names.append("nodes")
        return names

    def row(self, simulation: Any, event: Event = _AT_REST) -> dict[str, float]:
        """The table's row for the present moment, which this event has led to. A user's columns get `simulation`."""
        engine = self._engine
        now = engine.now
        equation = now.equation
        space = equation.space
        state = now.state
        mean, length_error = space.averages(state.m)
        mx, my, mz = mean.tolist()
        row = {
            "stage": max(1, engine.stage_number),
            "step": engine.steps,
            "t": state.t,
            "dt": event.dt,
            "energy": now.energy,
            "mx": mx,
            "my": my,
            "mz": mz,
            "length_error": length_error,
            "max_gradient": space.ranks.max(state.exchange.gradient().largest) / equation.length_unit,
            "xi": event.xi,
            "xi_iterations": event.xi_iterations,
        }
        if equation.is_magnet:
            row.update(zip(_APPLIED, equation.mean_applied_field(state.t).tolist(), strict=True))
            left_behind = equation.travel.left_behind
            for name, energy in {
                "exchange": 0.0,
                "zeeman": 0.0,
                **dict.fromkeys(left_behind, 0.0),
                **state.parts,
            }.items():
                row[f"E_{name}"] = (energy + left_behind.get(name, 0.0)) * equation.energy_unit
        pairs = paired(space)
        if pairs:
            row.update(zip(NEEL_COLUMNS, pairs.mean_neel_vector(state.m).tolist(), strict=True))
        if equation.exact:
            row |= equation.exact.errors(state)
        if equation.flow:
            row |= equation.flow.columns(state.t)
        if now.problem.forest:
            row["nodes"] = now.mesh.body.node_count
        row |= self._named_values(equation, state)
        at_probes = self._prepared_for(space).at_probes
        if at_probes:
            field = MU0 * at_probes(state.m) + probes.field_of_current(now, self.probes)
            row.update(zip(self._probe_columns, field.ravel().tolist(), strict=True))
        for name, function in self._own.items():
            value = function(simulation)
            if not isinstance(value, numbers.Real | np.bool_) and getattr(value, "shape", None) != ():
                raise InputError(f"The column '{name}' must give one number, not {type(value).__name__}.")
            row[name] = float(value)
        return row

    def condition(self, until: Any, equation: DiscreteEquation) -> Callable[[Row], Any] | None:
        """A stage's `until` as a function of the row. The equation tells which columns the rows will have."""
        if until is None or callable(until):
            return until
        names = ["mz", *_ALWAYS]  # a message takes the first name for its example
        if equation.is_magnet:
            names += [*_APPLIED, "E_exchange", "E_zeeman", *(f"E_{term.name}" for term in equation.terms)]
        names += [*self._optional_columns(equation), *self._own]
        if equation.flow:
            names.append("I")
        expression = expressions.condition("until", until, list(dict.fromkeys(names)))
        return lambda row: expression(row) == 1

    def _check_field(self, name: str) -> None:
        now = self._engine.now
        fields.check_field(name, now.equation)
        if name != "lambda":
            return
        problem = now.problem
        if not METHODS[problem.scheme.name].has_multiplier:
            raise InputError(f"There is no field 'lambda', as the scheme '{problem.scheme.name}' has no multiplier.")
        if isinstance(problem.model, LandauLifshitz) and problem.model.gamma == 0:
            raise InputError("There is no field 'lambda' at gamma = 0, as it enters the equation only as γλ.")

    def field(self, name: str) -> np.ndarray:
        """A field by its name, at this rank's nodes."""
        self._check_field(name)
        if name == "lambda":
            return self._lambda()
        now = self._engine.now
        return fields.field_of(name, now.equation, now.state)

    def whole_field(self, name: str) -> np.ndarray:
        """A field or "m" at all nodes of the body, on every rank. A name that ends in 2 is the second sublattice's."""
        now = self._engine.now
        doubling = now.mesh.doubling
        is_second = doubling is not None and str(name).endswith("2")
        is_second &= name not in (f"B_{term.name}" for term in now.equation.terms)
        name = name[:-1] if is_second else name
        values = gathered(now.space, now.m if name == "m" else self.field(name))
        return values if doubling is None else apart(doubling.nodes, values)[is_second]

    def _lambda(self) -> np.ndarray:
        """The paper's λ of the last step. Where no corrector has given one, it is what |m| = 1 asks of the state."""
        now = self._engine.now
        if now.stored_lambda is not None:
            return now.stored_lambda
        equation = now.equation
        scheme = now.problem.scheme
        type = scheme.type or 2
        if equation.is_magnet:  # it may have no damping in places, and has no forcing, so γ drops out
            of_state = constraint_multiplier(replace(equation, gamma=1.0, damping=None), type, now.state)
        else:
            of_state = constraint_multiplier(equation, type, now.state) / equation.gamma
        pace = self._engine.pace
        if pace is None or pace.past is None:
            return of_state
        history = pace.past.history
        level = history.levels[0]
        if level.increment is None:
            return of_state
        gamma = equation.at(now.t).gamma
        return np.divide(level.multiplier, gamma, out=of_state, where=np.greater(gamma, 0))

    def with_fields(self, states: list[dict[str, np.ndarray]], are_at_points: bool) -> list[Snapshot]:
        """A snapshot for each of these states, such as modes. A state has m, or other fields."""
        now = self._engine.now
        present = self.snapshot()
        snapshots = []
        for state in states:
            at_points = dict(state)
            if not are_at_points:
                at_points = {name: gathered(now.space, each)[now.mesh.node_of_point] for name, each in state.items()}
            at_points = named_apart(now.mesh, at_points)
            if present.m2 is not None:
                at_points.setdefault("m2", present.m2)
            m = at_points.pop("m", present.m)
            snapshots.append(replace(present, m=m, fields=at_points, residual_torque=None))
        return snapshots

    def snapshot(self, collect: Callable[[np.ndarray], Any] | None = None) -> Snapshot:
        """The whole state, on every rank. With `collect`, which joins the ranks' rows, it is the root's alone.

        Its arrays may then be deferred, so that no rank need hold a large mesh whole.
        """
        now = self._engine.now
        mesh = now.mesh.body
        equation = now.equation
        if now.mesh.doubling:
            collect = None
        named = {"B": equation.applied_field(now.t)} if equation.is_magnet else {}
        at_points = {name: _at_points(now.space, values, collect) for name, values in named.items()}
        for name in self.fields:
            at_points[name] = _at_points(now.space, self.field(name), collect)
        at_points["m"] = _at_points(now.space, now.m, collect)
        at_points = {name: each for name, each in named_apart(now.mesh, at_points).items() if name not in _SAME_ON_BOTH}
        m = at_points.pop("m")
        is_whole = collect is None
        layout = now.problem.layout
        saturations = self._prepared_for(now.space).saturations
        return Snapshot(
            points=mesh.points if is_whole else mesh.stored("points"),
            cells=mesh.cells if is_whole else mesh.stored("cells"),
            m=np.array(m, copy=None, order="C") if is_whole else m,
            t=now.t,
            unit=now.problem.unit,
            fields=at_points,
            regions=mesh.cell_tags if is_whole else mesh.stored_tags,
            thickness=equation.thickness,
            residual_torque=self._engine.residual_torque,
            grains=layout.grain_map.of_cell if layout.grain_map else None,
            Ms=saturations[0] if equation.is_magnet else None,
            Ms2=saturations[1] if now.mesh.doubling else None,
            periods=mesh.periods if equation.is_magnet else (),
        )


def _saturations_of(space: Space) -> list[np.ndarray]:
    """A uniform Ms takes no room."""
    mesh = space.mesh
    highest, negated_lowest = space.ranks.max([np.max(space.density), -np.min(space.density)])
    if highest == -negated_lowest:
        whole = np.broadcast_to(highest, mesh.cell_count)
    else:
        whole = cast("P1Space", space).on_all_cells(np.asarray(space.density))
    return list(apart(mesh.doubling.cells, whole)) if mesh.doubling else [whole]


def _at_points(space: Space, values: np.ndarray, collect: Callable[[np.ndarray], Any] | None) -> Any:
    """Values at this rank's nodes, as a row for each point of the whole mesh."""
    mesh = space.mesh
    point_count = len(mesh.node_of_point)
    highest, negated_lowest = space.ranks.max([each.max(axis=0, initial=-np.inf) for each in (values, -values)])
    if np.array_equal(highest, -negated_lowest):  # it is uniform, as most applied fields are
        return np.broadcast_to(highest, (point_count, *values.shape[1:]))
    if collect is None:
        return gathered(space, values)[mesh.node_of_point]
    whole = collect(space.in_mesh_order(values))
    return picked(whole, mesh.node_of_point) if point_count > mesh.node_count else whole
