"""A field or a force on the nodes of a space: at one time, or boiled down to a weighted mean at thousands."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import SINC_HINT, ComputationError, InputError, check_number, warn
from fe_ll.base.inputs.functions import VectorFunction, VectorLike, as_first_of_three, is_ufl
from fe_ll.base.parallel import Ranks
from fe_ll.physics import edges
from fe_ll.physics.edges import Edges
from fe_ll.protocols import Coefficient, Drive, Field, Space

_VALUES_AT_ONCE = 2**16
_POINTWISE_NODES = 200  # at which a function is sampled if it takes one point at a time
_MISSED = 0.1  # the ratio of a drive's largest sizes at the nodes and at the cells' centres
_GOLDEN = 0.6180339887498949  # its multiples spread evenly over [0, 1), with no period


class Sampled(NamedTuple):
    """A user's field or force as a function of time, with a row for each node."""

    at: Callable[[float], Field]
    drive: Drive | None = None  # if it depends on time
    live: tuple[Any, ...] = ()  # the UFL that it was read from


def check_drive(name: str, given: VectorLike | None) -> None:
    """Refuse the faults of a field or a force that can be told without a mesh."""
    if given is not None and not is_ufl(given):
        VectorFunction(name, given, is_drive=True)


def padded(name: str, given: Any) -> Any:
    """One number, expression or function, as the first of three."""
    if is_ufl(given):
        return [given, 0, 0]
    if callable(given):
        return as_first_of_three(name, given)
    return [given if isinstance(given, str) else check_number(name, given), 0, 0]


def sample(
    name: str, given: VectorLike, space: Space, t: float, weights: Coefficient | None = None, is_direction: bool = False
) -> Sampled:
    """Values at any time from `t` on. Where they jump at a node, it takes the mean over its cells.

    The cells count by their measure times `weights`, which by default are those of the mass. A direction is normalised
    before that mean is taken.
    """
    prepared = _directions if is_direction else np.asarray
    if is_ufl(given):
        from fe_ll.fem import transfer

        expression = transfer.as_expression(name, given, [(3,)])
        values = transfer.on_nodes(name, expression, space.mesh, reads_edges=edges.are_read())[space.node_numbers]
        field = _finite(name, lambda: prepared(values), space, ".", InputError)
        return Sampled(lambda time: field, live=(expression,))
    function = VectorFunction(name, given, is_drive=True)
    space.ranks.together(lambda: function.at(space.coordinates, t))  # this also finds whether it takes arrays
    jumps = edges.edges_of(function, space, t)
    if jumps is not None:
        shares = jumps.shares(space, space.density if weights is None else weights)
        if jumps.oddity:
            warn(f"A condition in {name} {jumps.oddity}. Like a region's, it means the cells whose centres meet it.")

    watch = _WidthWatch(function, space)

    def values_at(time: float) -> np.ndarray:
        own = function.at(space.coordinates, time)
        if jumps is None:
            return prepared(own)
        seen = prepared(jumps.seen_by_cells(function, own, time))
        own = prepared(own)
        return own + shares @ (seen - own[jumps.nodes])

    def at(time: float, error: type[Exception]) -> Field:
        when = f", t = {time:g}. {SINC_HINT}" if function.depends_on_time else "."
        field = _finite(name, lambda: values_at(time), space, when, error)
        if jumps is None and not is_direction:
            watch.see(field, time)
        return field

    recent = {t: at(t, InputError)}

    def remembered(time: float) -> Field:
        """A step asks for its two ends again and again, so the last few are kept."""
        time = time if function.depends_on_time else t
        if time not in recent:
            if len(recent) > 2:
                del recent[next(iter(recent))]
            recent[time] = at(time, ComputationError)
        return recent[time]

    return Sampled(remembered, _drive_of(function, space, t, jumps))


class _WidthWatch:
    """Warns of a drive that is narrower than the cells, so that the nodes miss it or make too much of it.

    It compares the nodes with the cells' centres at the 1st, 2nd, 4th and so on of the drive's readings.
    """

    def __init__(self, function: VectorFunction, space: Space) -> None:
        self._function = function
        self._space = space
        self._ranks = space.ranks
        self._count = 0
        self._is_done = not (function.variables - {"t"} and edges.are_read())

    def see(self, field: Field, t: float) -> None:
        """Compare the field at the nodes with that at the cells' centres, on the 1st, 2nd, 4th, ... call."""
        self._count += 1
        if self._is_done or self._count.bit_count() > 1:
            return
        try:
            in_cells = np.abs(self._function.at(self._space.part.centres(), t)).max(axis=0)
        except Exception:  # such as a function that holds an array of its own, with an entry for each node
            in_cells = np.full(3, np.inf)
        in_cells, at_nodes = self._ranks.max(np.array([in_cells, np.abs(field).max(axis=0, initial=0.0)]))
        larger = np.maximum(in_cells, at_nodes)
        is_missed = (np.minimum(in_cells, at_nodes) < _MISSED * larger) & (larger > 1e-12 * larger.max())
        if np.isfinite(larger).all() and is_missed.any():
            self._is_done = True
            warn(f"{self._function.name} is narrower than the cells, so the nodes cannot carry it. Refine the mesh.")


def _directions(values: np.ndarray) -> np.ndarray:
    """Zero stays zero."""
    return values / np.sqrt(np.square(values).sum(axis=1, keepdims=True) + 1e-300)


def _finite(name: str, source: Callable[[], np.ndarray], space: Space, when: str, error: type[Exception]) -> Field:
    def checked() -> np.ndarray:
        values = source()
        if not np.isfinite(values).all():
            where = space.coordinates[~np.isfinite(values).all(axis=1)][0].tolist()
            raise error(f"{name} is not finite at {where}{when}")
        return values

    return space.field(space.ranks.together(checked))


def _drive_of(function: VectorFunction, space: Space, t: float, jumps: Edges | None) -> Drive | None:
    """The function as a drive, or None if it does not depend on time.

    `t` is a time at which the function is known to be sound.
    """
    if not function.depends_on_time:
        return None
    first, second = (function.at(space.coordinates, t) for _ in range(2))
    if space.ranks.any((first != second).any()):  # noise has no features to find
        return Drive(function.name, lambda times: np.zeros((len(times), 1)), False)
    signal = _Signal(function, space, t, first, jumps)
    return Drive(function.name, signal, signal.is_cheap)


class _Signal:
    """A field boiled down to a few weighted means, which are cheap enough to evaluate at thousands of times."""

    def __init__(
        self, function: VectorFunction, space: Space, t: float, known: np.ndarray, jumps: Edges | None
    ) -> None:
        self._function = function
        self._ranks = space.ranks
        # Uneven weights, so that a pattern of opposite signs does not cancel.
        points = space.coordinates
        weights = (1 + space.node_numbers * _GOLDEN % 1) / (1.5 * space.mesh.node_count)
        if function.variables == {"t"} and self._agrees_on(np.zeros((1, 3)), t, known[:1]):
            points = np.zeros((1, 3))
            weights = np.ones(1)
            self._ranks = Ranks()
        else:
            distinct, first, same = np.unique(
                points * [axis in function.variables for axis in "xyz"], True, True, axis=0
            )
            if space.ranks.any(function.is_pointwise):
                is_probe = space.node_numbers * _GOLDEN % 1 <= _POINTWISE_NODES / space.mesh.node_count
                points = points[is_probe]
                weights = weights[is_probe]
            elif self._agrees_on(distinct, t, known[first]):
                points = distinct
                weights = np.bincount(same.ravel(), weights, len(distinct))
        if jumps is not None:  # a drive may act in cells none of whose nodes it reaches
            rows = np.flatnonzero(jumps.is_first_of_its_side)
            points = np.concatenate([points, jumps.inside[rows]])
            weights = np.concatenate([weights, np.full(len(rows), 1 / space.mesh.node_count)])
        self._points = points
        self._weights = weights
        self.is_cheap = function.variables == {"t"} and self._all_at_once(np.array([t, t])) is not None

    def _agrees_on(self, points: np.ndarray, t: float, expected: np.ndarray) -> bool:
        """A function that holds an array of its own works on all the nodes, and on no other set."""
        try:
            is_same = np.allclose(self._function.at(points, t)[: len(expected)], expected, rtol=1e-12, atol=0)
        except (InputError, ValueError, IndexError):
            is_same = False
        return not self._ranks.any(not is_same)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self._ranks.sum(self._ranks.together(lambda: self._sample(times)))

    def _sample(self, times: np.ndarray) -> np.ndarray:
        stride = _VALUES_AT_ONCE // max(1, len(self._points))
        if stride > 8 and len(self._points):
            parts = [self._all_at_once(times[k : k + stride]) for k in range(0, len(times), stride)]
            if not any(part is None for part in parts):
                values = np.concatenate([part for part in parts if part is not None])
                # Code that was written for one time may take an array, and mean something else by it.
                checked = [*values.argmax(axis=0), *values.argmin(axis=0), len(times) // 2]
                slack = 1e-9 * np.abs(values).max()
                if (np.abs(self._one_by_one(times[checked]) - values[checked]) <= slack).all():
                    return values
        return self._one_by_one(times)

    def _one_by_one(self, times: np.ndarray) -> np.ndarray:
        return np.array([self._weights @ self._function.at(self._points, t) for t in times.tolist()])

    def _all_at_once(self, times: np.ndarray) -> np.ndarray | None:
        try:
            given = self._function.call(self._points.T[:, None, :].copy(), times[:, None].copy())
            x, y, z = components = [np.asarray(component, dtype=float) for component in given]
            if not any(c.ndim == 2 and len(c) == len(times) for c in components):
                return None
            shape = (len(times), len(self._weights))
            return np.stack([np.broadcast_to(c, shape) @ self._weights for c in (x, y, z)], axis=1)
        except Exception:  # whatever the cause, the plain call is the one that counts
            return None
