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
from fe_ll.problem.presets import PRESETS, Scene
from fe_ll.problem.problem import Discretization
from fe_ll.results.snapshot import Snapshot, read_snapshot, values_on

StateLike = VectorLike | np.ndarray | Snapshot | Mapping[str, Any] | str | os.PathLike[str]
_FORMS = ("m", "preset", "file")


def initial_state(model: object, given: StateLike | None) -> StateLike:
    """The one that is given, or else the model's exact solution."""
    if given is not None:
        return given
    if isinstance(model, LandauLifshitz) and model.solution is not None:
        return model.solution
    raise InputError("m0, the initial state, is missing. Only a model with an exact solution can do without it.")


def check_table(given: Mapping[str, Any], is_region: bool = False) -> None:
    """The keys of [initial], as far as they can be told without a mesh."""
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
    check_keys("it", given, (*_FORMS, *options, *(() if is_region else ("regions",))))
    count = len(given.keys() & _FORMS)
    if count > 1 or not (count or given.get("regions")):
        raise InputError("needs exactly one of m, preset and file.")
    m = given.get("m")
    is_written_out = isinstance(m, list | tuple | str) and not is_ufl(m)
    if is_written_out and expressions.vector("m", m) == (0, 0, 0):
        raise InputError("m is zero, so it has no direction.")
    if not isinstance(given.get("regions", {}), Mapping):
        raise InputError("regions must give a state for each region's name or tag.")
    for region, state in given.get("regions", {}).items():
        with within(f"in region '{region}',"):
            check_table(state if isinstance(state, Mapping) else _as_table(state), is_region=True)


def _as_table(given: Any) -> dict[str, Any]:
    if isinstance(given, str) and given not in PRESETS and not os.path.exists(given) and "." not in given:
        raise InputError(f"m must be a list, a file or one of the presets {', '.join(PRESETS)}, not {given!r}.")
    is_preset = isinstance(given, str) and given in PRESETS
    return {"preset" if is_preset else "file" if isinstance(given, str | os.PathLike) else "m": given}


def is_nodal(given: Any, mesh: Mesh) -> bool:
    """Whether it is just values at the nodes of this mesh."""
    given = given["m"] if isinstance(given, Mapping) and given.keys() == {"m"} else given
    if isinstance(given, Snapshot):
        return np.array_equal(given.points, mesh.points)
    if is_ufl(given) and hasattr(given, "dat"):
        from fe_ll.fem.bridge import lives_on

        return lives_on(given, mesh) and given.ufl_element().embedded_superdegree == 1
    return isinstance(given, np.ndarray) and given.ndim == 2


class StateReader:
    """`residual` is the torque that a relaxation had left in the last state read, if that is known."""

    def __init__(self, name: str, discretization: Discretization, unit: float | None, t: float) -> None:
        self._name = name
        self._discretization = discretization
        self._unit = unit
        self._t = t
        self._space = discretization.space
        self.residual = None
        self.has_edges = False  # a node has taken the value of its cells, for a condition's sake

    def values(self, given: Any, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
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
                self.residual = None
        if space.ranks.max(float(not is_covered.all())):
            raise InputError("The regions' states do not cover the mesh. Give m, preset or file for the rest.")
        return values

    def _plain(self, table: Mapping[str, Any], cells: np.ndarray | slice) -> np.ndarray:
        space = self._space
        if "preset" in table:
            options = {key: value for key, value in table.items() if key not in ("preset", "regions")}
            scene = Scene(space, cells, self._discretization.composition, self._unit or 1.0)
            return PRESETS[table["preset"]](scene, **options)
        given: Any = table.get("m")
        if "file" in table:
            with within("file:"):
                given = space.ranks.on_root(lambda: read_snapshot(table["file"], array=table.get("array")))
            given = replace(given, unit=table.get("unit", given.unit))
        self.residual = getattr(given, "residual_torque", None)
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
        """For a region, it need cover only that."""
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
        (whole, _, comm, *_) = self._discretization.domain
        mesh = self._space.mesh
        source = whole if lives_on(given, whole) else mesh
        return values_of(given, source, comm)[mesh.nodes_in(source)[self._space.node_numbers]]

    def _from_array(self, given: np.ndarray) -> np.ndarray:
        mesh = self._space.mesh
        if mesh.before_cuts is not None and given.shape == (
            mesh.before_cuts[0].max() + 1,
            3,
        ):  # for the mesh before its cuts
            given = given[mesh.before_cuts[0]]
        if given.shape not in ((len(mesh.node_of_point), 3), (mesh.node_count, 3)):
            raise InputError(
                f"{self._name} must have the shape ({len(mesh.points)}, 3), as Snapshot.m has, not {given.shape}. "
                "For the values of a Function, pass the Function itself."
            )
        if self._discretization.domain.comm is not None:
            from fe_ll.fem.bridge import check_order

            check_order(self._name, given, mesh)
        at_nodes = given[mesh.point_of_node] if len(given) > mesh.node_count else given
        return at_nodes[self._space.node_numbers].astype(float)
