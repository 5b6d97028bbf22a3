"""What a user sees of the state: the table's rows, and snapshots."""

import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ll.engine import Engine
from fe_ll.errors import InputError, check_choice, check_list
from fe_ll.inputs import expressions
from fe_ll.physics.columns import COLUMNS
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.fields import check_field, field_of
from fe_ll.protocols import Reader, Space, State
from fe_ll.results.snapshot import Snapshot
from fe_ll.stages.stage import Event, Row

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


class Observer:
    def __init__(self, engine: Engine, columns: Columns, fields: Sequence[str]) -> None:
        self._engine, self.fields = engine, check_list("fields", fields)
        self.named, self._own = check_columns(columns)
        self._readers: tuple[Space, list[Reader]] | None = None
        for name in self.fields:
            check_field(name, engine.equation)
        if self._own and (taken := self._own.keys() & self._read(self._exchange_only()).keys()):
            raise InputError(f"The name '{min(taken)}' is taken by another column.")
        self._prepared()

    def _prepared(self) -> list[Reader]:
        space = self._engine.space
        if self._readers is None or self._readers[0] is not space:  # a stage's own Ms changes the weights
            self._readers = (space, [COLUMNS[name](space) for name in self.named])
        return self._readers[1]

    def _read(self, state: State) -> dict[str, float]:
        return {name: value for read in self._prepared() for name, value in read(state).items()}

    def _exchange_only(self) -> State:
        return replace(self._engine.equation, terms=()).evaluate(self._engine.m, self._engine.t)

    def row(self, simulation: Any, event: Event = _AT_REST) -> dict[str, float]:
        engine = self._engine
        equation, space, state = engine.equation, engine.space, engine.state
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
        extra = [*self._read(self._exchange_only()), *self._own]
        names = ["mz", *_ALWAYS, *((*_APPLIED, *energies) if equation.is_magnet else ()), *extra]
        expression = expressions.condition("until", until, list(dict.fromkeys(names)))
        return lambda row: expression(row) == 1

    def snapshot(self, everywhere: bool = False) -> Snapshot:
        engine, mesh = self._engine, self._engine.space.mesh

        def at_points(values: np.ndarray) -> np.ndarray:
            whole = engine.gather(values, everywhere)()
            if len(whole) and (whole == whole[0]).all():  # as most applied fields are
                return np.broadcast_to(whole[0].copy(), (len(mesh.points), *whole.shape[1:]))
            return whole[mesh.node_of_point] if len(whole) else whole

        fields = {"B": at_points(engine.equation.applied_field(engine.t))} if engine.equation.is_magnet else {}
        fields |= {name: at_points(field_of(name, engine.equation, engine.state)) for name in self.fields}
        m = np.array(at_points(engine.m), copy=None, order="C")
        return Snapshot(mesh.points, mesh.cells, m, engine.t, engine.unit, fields, mesh.cell_tags, engine.residual)
