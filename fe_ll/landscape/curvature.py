"""Whether a state at rest is a minimum: the lowest mode of the energy's Hessian, by LOBPCG."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Space, State, tangential

_MOST_ITERATIONS = 80  # of one search for negative curvature. A limit on the work
_PROBE = 1e-5  # radians, for the finite difference of the field
_TURN_WEIGHT = 3.0  # the stray field's largest response is three times its `field_scale`


class _Mode(NamedTuple):
    """A direction of turning, and the Hessian's product with it."""

    direction: Field
    image: Field  # the Hessian times it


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
    m = state.m
    along = space.dot(m, state.h)
    nodal = _least_nodal_curvatures(equation, state)
    if nodal is not None:
        least = -space.ranks.max(-nodal.min(initial=np.inf))
        if least >= -torque:
            return Verdict(margin=least)

    # An iterative stray field is only as exact as the last move called for. Asked again, it is exact, as a
    # difference quotient needs.
    h = equation.evaluate(m, state.t).h

    def with_hessian(v: Field) -> _Mode:
        size = _PROBE / space.norms(v)[1]
        probed = equation.evaluate(space.combine([(1.0, m), (size, v)]), state.t).h
        image = space.combine([(1 / size, h), (-1 / size, probed), (1.0, along, v)])
        return _Mode(v, tangential(space, m, image))

    seed = precondition(m, tangential(space, m, noise(space)))
    mode = _unit(space, with_hessian(seed))
    previous = None
    for _ in range(_MOST_ITERATIONS):
        value = space.inner(*mode)
        if value < -2 * torque:
            return Verdict(space.combine([(math.copysign(1.0, space.inner(mode.direction, seed)), mode.direction)]))
        residual = space.combine([(1.0, mode.image), (-value, mode.direction)])
        search = precondition(m, residual)
        # The residual bounds what a lower mode, hidden in this one, could still contribute.
        if space.inner(residual, search) * equation.field_scale <= (0.003 * value) ** 2 + (0.1 * torque) ** 2:
            return Verdict(margin=value / 2)
        basis = [mode, _unit(space, with_hessian(search)), *([previous] if previous else [])]
        weights = _lowest_combination(space, basis)
        mode = _unit(space, _combined(space, weights, basis))
        previous = _unit(space, _combined(space, weights[1:], basis[1:])) if weights[1:].any() else None
    return Verdict()


def noise(space: Space, number: int = 0) -> Field:
    """Noise that depends on the node alone, and so not on the ranks, plus a uniform part."""
    keys: np.ndarray = (3 * space.node_numbers[:, None] + np.arange(1, 4)).astype(np.uint64)
    keys += np.uint64(number << 40)
    keys *= np.uint64(0x9E3779B97F4A7C15)  # the constants of SplitMix64
    keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (keys >> np.uint64(11)) / 2.0**52 - 1
    return space.field(values + np.array([3.0, 2.0, 1.0]) / math.sqrt(space.mesh.node_count))


def _unit(space: Space, mode: _Mode) -> _Mode:
    return _combined(space, np.array([space.inner(mode.direction, mode.direction) ** -0.5]), [mode])


def _combined(space: Space, weights: np.ndarray, modes: list[_Mode]) -> _Mode:
    weighted = list(zip(weights, modes, strict=True))
    v = space.combine([(weight, mode[0]) for weight, mode in weighted])
    hv = space.combine([(weight, mode[1]) for weight, mode in weighted])
    return _Mode(v, hv)


def _lowest_combination(space: Space, basis: list[_Mode]) -> np.ndarray:
    """The weights of the combination with the least curvature, by Rayleigh and Ritz."""
    gram = np.empty((len(basis), len(basis)))
    hessian = np.empty_like(gram)
    for i, (left, _) in enumerate(basis):
        for j, (right, hessian_times_right) in enumerate(basis):
            gram[i, j] = space.inner(left, right)
            hessian[i, j] = space.inner(left, hessian_times_right)
    sizes, axes = np.linalg.eigh(gram)
    independent = axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
    return independent @ np.linalg.eigh(independent.T @ (hessian + hessian.T) @ independent)[1][:, 0]
