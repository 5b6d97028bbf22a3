"""Whether a state at rest is a minimum: conjugate gradients on the energy's Hessian, from random noise.

If the energy curves down in some direction, conjugate gradients either meet such a direction, or never reduce the
residual's part along it. So once the whole residual is far under what noise gives to any one direction, there is none.
No eigenvector has to converge, and a state with a gap in its spectrum is done with in a few iterations.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Space, State, tangential

_MOST_ITERATIONS = 100  # of one search for negative curvature. A limit on the work
_LEFT_OF_NOISE = 3e-3  # about the chance of missing a direction that only just curves down
_PROBE = 1e-5  # radians, for the finite difference of the field
_TURN_WEIGHT = 3.0  # the stray field's largest response is three times its `field_scale`


class Verdict(NamedTuple):
    """Whether a state at rest is a saddle, and if it is not, how safely it is a minimum."""

    way_down: Field | None = None  # a tangential direction in which the energy curves down
    margin: float = 0.0  # the least curvature that is known for sure


def change_between(equation: Equation, old: State, new: State) -> float:
    """An estimate, on the high side, of what the least curvature can lose from one state to another."""
    space = equation.space
    along = np.abs(space.dot(new.m, new.h) - space.dot(old.m, old.h)).max(initial=0.0)
    turn = space.norms(space.combine([(1.0, new.m), (-1.0, old.m)]))[1]
    return space.ranks.max(float(along)) + _TURN_WEIGHT * equation.field_scale * turn


def tangents_of(space: Space, m: Field) -> tuple[Field, Field]:
    """Two directions that make a right-handed frame with m."""
    farthest_axis = np.eye(3)[np.abs(m).argmin(axis=1)]
    across = space.cross(m, space.field(farthest_axis))
    first = space.normalize([(1.0, across)])[0]
    return first, space.cross(m, first)


def _least_nodal_curvatures(equation: Equation, state: State) -> np.ndarray | None:
    """The Hessian's lowest value at each node, without exchange and the stray field, which can only raise it."""
    space = equation.space
    m = state.m
    tangents = tangents_of(space, m)
    images = []
    for v in tangents:
        ahead, behind = (equation.concave_field(space.combine([(1.0, m), (s, v)]), state.t) for s in (_PROBE, -_PROBE))
        if ahead is None or behind is None:
            return None
        images.append(space.combine([(0.5 / _PROBE, behind), (-0.5 / _PROBE, ahead)]))
    a, b, c = (space.dot(tangents[i], images[j]) for i, j in ((0, 0), (0, 1), (1, 1)))
    least = space.dot(m, state.h) + (a + c) / 2 - np.hypot((a - c) / 2, b)
    least[space.pinned] = equation.field_scale
    return least


def examine(equation: Equation, state: State, precondition: Callable[[Field, Field], Field], torque: float) -> Verdict:
    """Whether the energy curves down by more than a residual `torque` can explain."""
    space = equation.space
    nodal = _least_nodal_curvatures(equation, state)
    if nodal is not None:
        least = -space.ranks.max(-nodal.min(initial=np.inf))
        if least >= -torque:
            return Verdict(margin=least)
    return _search(equation, state, precondition, 2 * torque)


def _search(equation: Equation, state: State, precondition: Callable[[Field, Field], Field], shift: float) -> Verdict:
    """Conjugate gradients on the Hessian plus `shift`. `precondition` inverts exchange plus the field scale."""
    space = equation.space
    m = state.m
    along = space.dot(m, state.h)
    # An iterative stray field is only as exact as the last move called for. Asked again, it is exact, as a
    # difference quotient needs. The quotient lets each of its solves start from the last, which `response` would not.
    h = equation.evaluate(m, state.t).h

    def hessian_times(v: Field) -> Field:
        size = _PROBE / space.norms(v)[1]
        probed = equation.evaluate(space.combine([(1.0, m), (size, v)]), state.t).h
        return tangential(space, m, space.combine([(1 / size, h), (-1 / size, probed), (1.0, along, v), (shift, v)]))

    # White noise gives each direction of unit norm the same mean square, a third of the mean mass.
    mean_mass = space.total_mass / space.mesh.node_count
    residual = tangential(space, m, space.combine([(1.0, np.sqrt(mean_mass / space.mass), noise(space))]))
    # A direction can only curve down if its exchange is under what the field against m takes off.
    stiffest = equation.field_scale + space.ranks.max(float(-along.min(initial=0.0)))
    goal = _LEFT_OF_NOISE**2 * mean_mass / 3 / stiffest

    seed = direction = precondition(m, residual)
    squares = [space.inner(residual, direction)]
    lengths: list[float] = []
    while squares[-1] > goal:
        if len(lengths) == _MOST_ITERATIONS:
            return Verdict()
        image = hessian_times(direction)
        curvature = space.inner(direction, image)
        if not curvature > 0:
            return Verdict(space.combine([(math.copysign(1.0, space.inner(direction, seed)), direction)]))
        lengths.append(squares[-1] / curvature)
        residual = space.combine([(1.0, residual), (-lengths[-1], image)])
        smoothed = precondition(m, residual)
        squares.append(space.inner(residual, smoothed))
        # Polak and Ribière's weight bears with a preconditioner that is not quite linear.
        direction = space.combine([(1.0, smoothed), (-space.inner(smoothed, image) / curvature, direction)])
    if not lengths:
        return Verdict()
    least = _least_ritz_value(np.array(lengths), np.array(squares)) * equation.field_scale
    return Verdict(margin=least / 2 - shift)


def _least_ritz_value(lengths: np.ndarray, squares: np.ndarray) -> float:
    """The least eigenvalue of the preconditioned Hessian, from Lanczos's matrix, which the iteration has built."""
    ratios = squares[1:-1] / squares[:-2]
    diagonal = 1 / lengths
    diagonal[1:] += ratios / lengths[:-1]
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(np.sqrt(ratios) / lengths[:-1], -1))[0])


def noise(space: Space, number: int = 0) -> Field:
    """Noise that depends on the node alone, and so not on the ranks, plus a uniform part."""
    keys: np.ndarray = (3 * space.node_numbers[:, None] + np.arange(1, 4)).astype(np.uint64)
    keys += np.uint64(number << 40)
    keys *= np.uint64(0x9E3779B97F4A7C15)  # the constants of SplitMix64
    keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (keys >> np.uint64(11)) / 2.0**52 - 1
    return space.field(values + np.array([3.0, 2.0, 1.0]) / math.sqrt(space.mesh.node_count))
