"""Whether a state at rest is a minimum: the lowest mode of the energy's Hessian, by LOBPCG."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Space, State, tangential

_MOST_ITERATIONS = 80
_PROBE = 1e-5  # radians, for the finite difference of the field


class _Mode(NamedTuple):
    direction: Field
    image: Field  # the Hessian times it


def negative_direction(
    equation: Equation, state: State, precondition: Callable[[Field, Field], Field], torque: float
) -> Field | None:
    """A tangential direction in which the energy curves down by more than a residual `torque` can explain."""
    space, m = equation.space, state.m
    along = space.dot(m, state.h)

    def with_hessian(v: Field) -> _Mode:
        size = _PROBE / space.norms(v)[1]
        probed = equation.evaluate(space.combine([(1.0, m), (size, v)]), state.t).h
        image = space.combine([(1 / size, state.h), (-1 / size, probed), (1.0, along, v)])
        return _Mode(v, tangential(space, m, image))

    seed = precondition(m, tangential(space, m, _seed(space)))
    mode, previous = _unit(space, with_hessian(seed)), None
    for _ in range(_MOST_ITERATIONS):
        value = space.inner(*mode)
        if value < -2 * torque:
            return mode.direction if space.inner(mode.direction, seed) >= 0 else space.combine([(-1.0, mode.direction)])
        residual = space.combine([(1.0, mode.image), (-value, mode.direction)])
        search = precondition(m, residual)
        # The residual bounds what a lower mode, hidden in this one, could still contribute.
        if space.inner(residual, search) * equation.field_scale <= (0.003 * value) ** 2 + (0.1 * torque) ** 2:
            return None
        basis = [mode, _unit(space, with_hessian(search)), *([previous] if previous else [])]
        weights = _lowest_combination(space, basis)
        mode = _unit(space, _combined(space, weights, basis))
        previous = _unit(space, _combined(space, weights[1:], basis[1:])) if weights[1:].any() else None
    return None


def _seed(space: Space) -> Field:
    """Noise that depends on the node alone, and so not on the ranks, plus a uniform part."""
    keys: np.ndarray = (3 * space.node_numbers[:, None] + np.arange(1, 4)).astype(np.uint64)
    keys *= np.uint64(0x9E3779B97F4A7C15)  # the constants of SplitMix64
    keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    noise = (keys >> np.uint64(11)) / 2.0**52 - 1
    return space.field(noise + np.array([3.0, 2.0, 1.0]) / math.sqrt(space.mesh.node_count))


def _unit(space: Space, mode: _Mode) -> _Mode:
    return _combined(space, np.array([space.inner(mode.direction, mode.direction) ** -0.5]), [mode])


def _combined(space: Space, weights: np.ndarray, modes: list[_Mode]) -> _Mode:
    v, hv = (space.combine([(w, mode[k]) for w, mode in zip(weights, modes, strict=True)]) for k in (0, 1))
    return _Mode(v, hv)


def _lowest_combination(space: Space, basis: list[_Mode]) -> np.ndarray:
    gram, hessian = (np.array([[space.inner(a[0], b[k]) for b in basis] for a in basis]) for k in (0, 1))
    sizes, axes = np.linalg.eigh(gram)
    independent = axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
    return independent @ np.linalg.eigh(independent.T @ (hessian + hessian.T) @ independent)[1][:, 0]
