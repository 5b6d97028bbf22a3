"""A field or a force on the nodes of a space, at any time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import SINC_HINT, ComputationError, InputError, check_number, warn
from fe_ll.base.inputs.functions import VectorFunction, VectorLike, as_first_of_three, is_ufl
from fe_ll.physics import edges
from fe_ll.physics.signals import Places, drive_of
from fe_ll.physics.travel import AT_HOME, Travel
from fe_ll.protocols import Coefficient, Drive, Field, Space

_MISSED = 0.1  # the ratio of a drive's largest sizes at the nodes and at the cells' centres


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
    name: str,
    given: VectorLike,
    space: Space,
    t: float,
    travel: Travel = AT_HOME,
    weights: Coefficient | None = None,
    is_direction: bool = False,
) -> Sampled:
    """Values in the lab's frame at any time from `t` on. Where they jump at a node, it takes the mean over its cells.

    The cells count by their measure times `weights`, which by default are those of the mass. A direction is normalised
    before that mean is taken.
    """
    prepared = _directions if is_direction else np.asarray
    if is_ufl(given):
        from fe_ll.fem import transfer

        expression = transfer.as_expression(name, given, [(3,)])
        if (travel.has_moved or travel.axis is not None) and transfer.domain_of(name, expression) is not None:
            raise InputError(
                f"{name} is UFL on the mesh, so it would travel with the window that follows. "
                "Give it as a function of x, y and z, which are then in the lab's frame."
            )
        values = transfer.on_nodes(name, expression, space.mesh, reads_edges=edges.are_read())[space.node_numbers]
        field = _finite(name, lambda: prepared(values), space, ".", InputError)
        return Sampled(lambda time: field, live=(expression,))
    function = VectorFunction(name, given, is_drive=True, offset=travel.offset)
    is_in_window = travel.axis is not None  # an antenna may then lie far off, or only just reach in
    space.ranks.together(lambda: function.at(space.coordinates, t))  # this also finds whether it takes arrays
    jumps = edges.edges_of(function, space, t)
    if jumps is not None:
        shares = jumps.shares(space, space.density if weights is None else weights)
        if jumps.oddity and not is_in_window:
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
        if jumps is None and not is_direction and not is_in_window:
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

    # A drive may act in cells none of whose nodes it reaches.
    inside = np.empty((0, 3)) if jumps is None else jumps.inside[jumps.is_first_of_its_side]
    nodes = Places(space.coordinates, space.node_numbers, space.mesh.node_count, space.ranks, inside)
    return Sampled(remembered, drive_of(function, nodes, t))


def at_corners(name: str, given: VectorLike, space: Space, t: float, travel: Travel) -> np.ndarray:
    """The values of which `sample` takes the means: those that each cell sees at its corners. A ghost has zeros."""
    nodes = space.part.node_of_point[space.part.cells]
    function = None if is_ufl(given) else VectorFunction(name, given, is_drive=True, offset=travel.offset)
    own = function.at(space.coordinates, t) if function else sample(name, given, space, t, travel).at(t)
    seen = np.vstack([own, np.zeros(3)])[np.minimum(nodes, len(own))]
    jumps = edges.edges_of(function, space, t) if function else None
    if function and jumps is not None:
        corners = (nodes[jumps.cells] == jumps.nodes[:, None]).argmax(axis=1)
        np.add.at(seen, (jumps.cells, corners), jumps.seen_by_cells(function, own, t) - own[jumps.nodes])
    return seen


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
