"""How fast the terms and torques that a step extrapolates can turn each spin. This never looks at the run's state."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fe_ll.physics.equation import BoundTerm, DiscreteEquation
from fe_ll.protocols import Field, Space

_DIRECTIONS = np.array([(0.48, 0.6, 0.64), (0.96, -0.28, 0.0), (0.0, 0.8, -0.6)])
_ROUGHNESS = 1e-3  # radians


def local_fields(equation: DiscreteEquation, t: float) -> np.ndarray:
    """The size in tesla of the extrapolated fields at each node, or of their response to a rough state if larger."""
    total = torque_fields(equation, t)
    for term in equation.terms:
        total += term.field_scale if term.is_costly else _size(equation.space, partial(_field_of, term), t)
    return total


def torque_fields(equation: DiscreteEquation, t: float) -> np.ndarray:
    """The same for the torques alone."""
    total = np.zeros(len(equation.space.mass))
    for push in equation.pushes:
        total += _size(equation.space, push, t)
    return total


def _field_of(term: BoundTerm, m: Field, t: float) -> Field:
    return term.evaluate(m, t)[1]


def _size(space: Space, field_of: Callable[[Field, float], Field], t: float) -> np.ndarray:
    """How strong a field is at each node, or how strongly it answers a ripple in m, whichever is more."""
    from fe_ll.physics.drives.brownian import Brownian

    ripples = Brownian(space.node_numbers, seed=0, interval=1.0)
    largest = np.zeros(len(space.mass))
    squared_response = np.zeros(len(space.mass))
    for number, direction in enumerate(_DIRECTIONS):
        uniform = space.field(np.tile(direction, (len(space.mass), 1)))
        field = field_of(uniform, t)
        largest = np.maximum(largest, np.linalg.norm(field, axis=1))
        # Each component of this is ±1, so the response of a term with no gradient does not depend on chance.
        ripple = np.sign(ripples.increment(number))
        rough = space.combine([(1.0, uniform), (_ROUGHNESS, ripple)])
        response = (field_of(rough, t) - field) / _ROUGHNESS
        squared_response += np.square(response).sum(axis=1) / len(_DIRECTIONS)
    largest = np.maximum(largest, np.sqrt(squared_response / 2))
    largest[space.pinned] = 0
    return largest
