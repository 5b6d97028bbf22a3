"""Small turns of m that go with a change of the mesh."""

import numpy as np

from fe_ll.landscape.minimize import smoothed
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field, Operator, Space, State, tangential

_MATCHING_ROUNDS = 3
_MOST_ROUNDS = 20  # a limit on the work of settling the energy


def unit(space: Space, field: Field) -> Field:
    """The field, normalised. What has unit length already stays as it is, to the last digit."""
    field = space.field(field)
    directions, lengths = space.normalize([(1.0, field)])
    return np.where(abs(lengths[:, None] - 1) < 1e-15, field, directions)


def with_torque(equation: DiscreteEquation, m: Field, t: float, downhill: Field) -> Field:
    """m after the small turn that gives it the torque that it had on the last mesh.

    Interpolation alone leaves kinks at the scale of the cells, which the next steps would have to follow.
    """
    space = equation.space
    turned = m
    squares = space.volume_in() ** (2 / space.mesh.dimension)  # longer waves than the cells' own are left alone
    softness = 1 / (3 * equation.field_scale + equation.exchange_scale / squares)
    for _ in range(_MATCHING_ROUNDS):
        defect = tangential(space, turned, equation.evaluate(turned, t).h - downhill)
        turn = space.solve(Operator(1.0, softness), [(1.0, softness, defect)], (), 1e-4)
        turned = unit(space, turned + tangential(space, turned, turn))
    return turned


def lowered(equation: DiscreteEquation, state: State, ceiling: float, largest: float) -> Field | None:
    """By implicit steps of pure damping, each as short as should do. None if a spin would turn past `largest`."""
    space = equation.space
    start = state.m
    boldness = 1.5
    for _ in range(_MOST_ROUNDS):
        downhill = tangential(space, state.m, state.h)
        shift = 3 * equation.field_scale + space.inner(downhill, downhill) / (boldness * (state.energy - ceiling))
        trial = equation.evaluate(unit(space, state.m + smoothed(space, shift, state.m, downhill)), state.t)
        if space.norms(space.combine([(1.0, trial.m), (-1.0, start)]))[1] > largest or trial.energy >= state.energy:
            return None
        if trial.energy <= ceiling:
            return trial.m
        state = trial
        boldness = 1.5 * boldness
    return None
