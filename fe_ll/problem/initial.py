"""A state in any of the forms that users give it in, as values at this rank's nodes."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_choice, check_keys, check_number, check_vector, within
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.functions import VectorFunction, VectorLike, is_ufl
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics import edges
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.magnet import Model
from fe_ll.physics.sublattices import paired
from fe_ll.problem.presets import PRESETS, PresetBody
from fe_ll.problem.problem import Problem
from fe_ll.protocols import Field, Space
from fe_ll.results.snapshot import Snapshot, read_snapshot, values_on

StateLike = VectorLike | np.ndarray | Snapshot | Mapping[str, Any] | str | os.PathLike[str]
_FORMS = ("m", "preset", "file")
_UNSET = 0.0  # as a snapshot has m2 in a ferromagnetic region


def initial_state(model: object, given: StateLike | None) -> StateLike:
    """The initial state that is given, or else the model's exact solution."""
    if given is not None:
        return given
    if isinstance(model, LandauLifshitz) and model.solution is not None:
        return model.solution
    raise InputError("m0, the initial state, is missing. Only a model with an exact solution can do without it.")


def check_table(given: Mapping[str, Any], is_region: bool = False) -> None:
    """Check the keys of [initial], as far as that can be done without a mesh."""
    options: list[str] = []
    if "preset" in given:
        preset = PRESETS[check_choice("preset", given["preset"], PRESETS)]
        options = [name for name, p in inspect.signature(preset).parameters.items() if p.kind is p.KEYWORD_ONLY]
    if "file" in given:
        options = ["array", "unit", "centre", "outside"]
        if not isinstance(given.get("array", ""), str):
            raise InputError(f"array must be a name in quotes, not {given['array']!r}.")
        check_number("unit", given.get("unit", 1), above=0)
        if not 1 <= len(check_vector("centre", given.get("centre", [0]), None)) <= 3:
            raise InputError("centre must have 1 to 3 entries.")
    check_keys("it", given, (*_FORMS, "m2", *options, *(() if is_region else ("regions",))))
    count = len(given.keys() & _FORMS)
    if count > 1 or not (count or given.get("regions")):
        raise InputError("needs exactly one of m, preset and file.")
    if "m2" in given and not count:
        raise InputError("m2 is the second sublattice. It needs m, preset or file for the first.")
    for name in ("m", "m2"):
        m = given.get(name)
        is_written_out = isinstance(m, list | tuple | str) and not is_ufl(m)
        if is_written_out and expressions.vector(name, m) == (0, 0, 0):
            raise InputError(f"{name} is zero, so it has no direction.")
    if not isinstance(given.get("regions", {}), Mapping):
        raise InputError("regions must give a state for each region's name or tag.")
    for region, state in given.get("regions", {}).items():
        with within(f"in region '{region}',"):
            check_table(state if isinstance(state, Mapping) else _as_table(state), is_region=True)


def _as_table(given: Any) -> dict[str, Any]:
    """A state in any other form, as the table that a run file would have for it."""
    if isinstance(given, str) and given not in PRESETS and not os.path.exists(given) and "." not in given:
        raise InputError(f"m must be a list, a file or one of the presets {', '.join(PRESETS)}, not {given!r}.")
    if isinstance(given, str) and given in PRESETS:
        return {"preset": given}
    if isinstance(given, str | os.PathLike):
        return {"file": given}
    return {"m": given}


def is_nodal(given: Any, mesh: Mesh) -> bool:
    """Whether a state is just values at the nodes of this mesh."""
    given = given["m"] if isinstance(given, Mapping) and given.keys() - {"m2"} == {"m"} else given
    if isinstance(given, Snapshot):
        return np.array_equal(given.points, mesh.points)
    if is_ufl(given) and hasattr(given, "dat"):
        from fe_ll.fem.bridge import lives_on

        return lives_on(given, mesh) and given.ufl_element().embedded_superdegree == 1
    return isinstance(given, np.ndarray) and given.ndim == 2


def unit_vectors(space: Space, values: np.ndarray, name: str) -> Field:
    """Values at this rank's nodes, normalised. One that has no direction is refused."""
    sizes = np.abs(values).max(axis=1, initial=0.0)
    own_largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    largest = min(1.0, space.ranks.max(float(own_largest)))

    def check() -> None:
        for fault, is_bad in (("is not finite", ~np.isfinite(sizes)), ("is zero", sizes <= 1e-14 * largest)):
            if is_bad.any():
                raise InputError(f"{name} {fault} at {space.coordinates[is_bad][0].tolist()}.")

    space.ranks.together(check)
    scaled = values / sizes[:, None]  # so that no square overflows
    return space.normalize([(1.0, space.field(scaled))])[0]


class StateReader:
    """Reads a state in any of its forms onto this rank's rows, at the time t. Messages call the state `name`."""

    def __init__(self, name: str, problem: Problem, model: Model, space: Space, t: float) -> None:
        self._layout = problem.layout
        self._space = space
        pairs = paired(space)
        body = pairs.body if pairs else space
        self._first = _BodyReader(name, problem, model, body, t)
        self._second = _SecondReader(f"m2 of {name}", problem, model, body, t)

    @property
    def residual_torque(self) -> float | None:
        """That which a relaxation had left in the last state read, if it is known."""
        is_whole = not paired(self._space) or self._second.residual_torque == self._first.residual_torque
        return self._first.residual_torque if is_whole else None

    @property
    def has_edges(self) -> bool:
        """Whether a node has taken the value of its cells, for a condition's sake."""
        return self._first.has_edges or self._second.has_edges

    def directions(self, given: Any, name: str) -> Field:
        """The state as unit vectors, in which pinned spins have their own values."""
        return unit_vectors(self._space, self._layout.with_pinned_values(self.values(given), self._space), name)

    def values(self, given: Any) -> np.ndarray:
        """The state's values as they are given. By default a second sublattice lies as J would have it."""
        first = self._first.values(given)
        pairs = paired(self._space)
        if not pairs:
            if _names_m2(given):
                raise InputError("m2 is the state of a second sublattice, and this run has none.")
            return first
        second = pairs.on_both(self._second.values(given))
        is_given = pairs.is_second & (second != _UNSET).any(axis=1)
        return np.where(is_given[:, None], second, pairs.signs[:, None] * pairs.on_both(first))


def _names_m2(given: Any) -> bool:
    return isinstance(given, Mapping) and ("m2" in given or any(map(_names_m2, given.get("regions", {}).values())))


class _BodyReader:
    """Reads m onto a space that has one row for each node."""

    def __init__(self, name: str, problem: Problem, model: Model, space: Space, t: float) -> None:
        self._name = name
        self._problem = problem
        self._model = model
        self._space = space
        self._unit = problem.unit
        self._t = t
        self.residual_torque: float | None = None
        self.has_edges = False

    def values(self, given: Any, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The state's values as they are given. A preset fills these cells of this rank."""
        space = self._space
        table = given if isinstance(given, Mapping) else _as_table(given)
        check_table(table)
        has_default = bool(table.keys() & _FORMS)
        values = np.array(self._plain(table, cells)) if has_default else np.zeros((len(space.mass), 3))
        is_covered = np.full(space.part.cell_count, has_default)
        for region, state in table.get("regions", {}).items():
            members = space.part.region(region)
            if space.ranks.max(len(members)):
                with within(f"in region '{region}',"):
                    values = np.where(space.volume_in(members)[:, None] > 0, self.values(state, members), values)
                is_covered[members] = True
                self.residual_torque = None
        if space.ranks.any(not is_covered.all()):
            raise InputError("The regions' states do not cover the mesh. Give m, preset or file for the rest.")
        return values

    def _plain(self, table: Mapping[str, Any], cells: np.ndarray | slice) -> np.ndarray:
        """The values of a table's m, preset or file, without its regions."""
        space = self._space
        if "preset" in table:
            options = {key: value for key, value in table.items() if key not in ("preset", "m2", "regions")}
            body = PresetBody(space, cells, self._problem.composition_of(self._model), self._unit or 1.0)
            return PRESETS[table["preset"]](body, **options)
        return self._of_one_form(self._m_of(table), cells, table)

    def _m_of(self, table: Mapping[str, Any]) -> Any:
        """A table's m, or the snapshot in its file."""
        if "file" not in table:
            return table.get("m")
        with within("file:"):
            snapshot = self._space.ranks.on_root(lambda: read_snapshot(table["file"], array=table.get("array")))
        return replace(snapshot, unit=table.get("unit", snapshot.unit))

    def _of_one_form(self, given: Any, cells: np.ndarray | slice, table: Mapping[str, Any]) -> np.ndarray:
        space = self._space
        self.residual_torque = getattr(given, "residual_torque", None)
        if isinstance(given, Snapshot):
            return self._from_snapshot(given, cells, table)
        if is_ufl(given):
            return self._from_firedrake(given)
        if isinstance(given, np.ndarray) and given.ndim == 2:
            return space.ranks.together(lambda: self._from_array(given))
        values, has_edges = edges.as_state(VectorFunction(self._name, given), space, self._t)
        self.has_edges |= has_edges
        return values

    def _from_snapshot(self, snapshot: Snapshot, cells: np.ndarray | slice, table: Mapping[str, Any]) -> np.ndarray:
        """A snapshot's m at the nodes of these cells. For a region, it need cover only that."""
        space = self._space
        is_wanted = space.volume_in(None if isinstance(cells, slice) else cells) > 0
        values = np.zeros((len(is_wanted), 3))
        nodes = space.node_numbers[is_wanted]
        places = space.coordinates[is_wanted]
        with within("outside:"):
            outside = self.values(table["outside"], cells)[is_wanted] if "outside" in table else None
        values[is_wanted] = values_on(
            snapshot, space.mesh, nodes, places, self._unit, space.ranks, table.get("centre"), outside
        )
        return values

    def _from_firedrake(self, given: Any) -> np.ndarray:
        from fe_ll.fem.bridge import lives_on, values_of

        # Regions with Ms = 0 are part of the mesh that was given, but not of the one that `m` lives on.
        domain = self._problem.domain
        whole = domain.mesh
        mesh = self._space.mesh
        source = whole if lives_on(given, whole) else mesh
        return values_of(given, source, domain.comm)[mesh.nodes_in(source)[self._space.node_numbers]]

    def _from_array(self, given: np.ndarray) -> np.ndarray:
        """An array with a row for each point or each node of the whole mesh."""
        mesh = self._space.mesh
        if mesh.before_cuts is not None and given.shape == (mesh.before_cuts.points.max() + 1, 3):
            given = given[mesh.before_cuts.points]  # it is for the mesh before its cuts
        if given.shape not in ((len(mesh.node_of_point), 3), (mesh.node_count, 3)):
            raise InputError(
                f"{self._name} must have the shape ({len(mesh.points)}, 3), as Snapshot.m has, not {given.shape}. "
                "For the values of a Function, pass the Function itself."
            )
        if self._problem.domain.comm is not None:
            from fe_ll.fem.bridge import check_order

            check_order(self._name, given, mesh)
        at_nodes = given[mesh.point_of_node] if len(given) > mesh.node_count else given
        return at_nodes[self._space.node_numbers].astype(float)


class _SecondReader(_BodyReader):
    """Reads m2 in the same way. Where a state has none, the values are `_UNSET`."""

    def _plain(self, table: Mapping[str, Any], cells: np.ndarray | slice) -> np.ndarray:
        if "m2" in table:
            return self._of_one_form(table["m2"], cells, {})
        given = self._m_of(table)
        if isinstance(given, Snapshot) and given.m2 is not None:
            return self._of_one_form(replace(given, m=given.m2), cells, table)
        self.residual_torque = None
        return np.full((len(self._space.mass), 3), _UNSET)
