"""Brown's thermal field, and the step that it calls for."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ll.base.constants import BOLTZMANN
from fe_ll.base.errors import ComputationError, InputError
from fe_ll.physics.drives import stiffest
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.neighbours import Neighbours
from fe_ll.physics.sublattices import paired
from fe_ll.protocols import Field

_LARGEST_KICK = 0.1  # radians in a step, as a root mean square
_LARGEST_TURN = 0.1  # radians of precession in the fields that are extrapolated
_LARGEST_BIAS = 0.02  # of the damping, from that extrapolation
_LEAST_DAMPING = 1e-3  # the step is chosen as if α were at least this
_ODD_NODE = 2.0  # the stiffest node may exceed those bounds by this factor. Their mean may not
_ROUNDING = 1e-6  # kelvin: a ramp down to 0 may end this far below it
_SAME_TIME = 1e-6  # of an interval


class Noise:
    """Brown's thermal field, which is held over each step. A step is one `interval`, or a part of one.

    Each component has the variance 2αk_BT/(γₑ Ms V δt) in tesla², where γₑ is the gyromagnetic ratio.
    """

    def __init__(self, equation: DiscreteEquation, seed: int, interval: float) -> None:
        from fe_ll.physics.drives.brownian import Brownian

        self.interval = interval
        self._path = Brownian(equation.space.node_numbers, seed, interval)
        self._last: tuple[Any, Any] = (None, None)

    def __call__(self, equation: Any, t: float, dt: float) -> tuple[np.ndarray, Field]:
        """For the step whose middle is t: the size at each node, and the numbers that it multiplies."""
        temperature = equation.temperature_at(t)
        if temperature is not self._last[0] or equation.damping:
            variance = _strength(equation) / self.interval * _kelvin(equation, temperature, t, ComputationError)
            self._last = (temperature, np.sqrt(variance))
        index = math.floor(t / self.interval)
        share = dt / self.interval
        if share > 1 - _SAME_TIME:
            return self._last[1], self._path.increment(index)
        # A step that is cut short, as by an output time, takes its own part of the path. With the mean over the whole
        # interval it would lack the high frequencies, and short waves would be too cold.
        middle = t / self.interval - index
        first = max(middle - share / 2, 0.0)
        last = min(middle + share / 2, 1.0)
        if last <= first:  # it is lost in the round-off of t
            return self._last[1], self._path.increment(index)
        return self._last[1], self._path.part(index, first, last) / (last - first)


def _strength(equation: DiscreteEquation) -> np.ndarray:
    friction = equation.gamma / (equation.beta**2 + equation.gamma**2)
    return 2 * BOLTZMANN * friction / (equation.space.mass * equation.energy_unit)


def _kelvin(equation: DiscreteEquation, values: np.ndarray, t: float, error: type[Exception]) -> np.ndarray:
    lowest = -equation.space.ranks.max(-values[:, 0].min(initial=0.0))
    if lowest < -_ROUNDING:
        raise error(f"temperature is in kelvin, so it cannot be {lowest:g}, as it is at t = {t:g}.")
    return np.maximum(values[:, 0], 0.0)


def natural_step(equation: DiscreteEquation, times: Sequence[float]) -> float:
    """A power of two that suits every node, from the material, the mesh and the drives at these times.

    It does not look at the state or the noise, since a step that did would bias the averages.
    """
    space = equation.space
    if equation.damping:  # the least damping and the most each have their own bound
        by_damping = sorted(times, key=lambda t: space.ranks.sum(float(np.sum(equation.at(t).gamma))))
        extremes = (replace(equation.at(t), damping=None) for t in (by_damping[0], by_damping[-1]))
        return min(natural_step(each, times) for each in extremes)
    hottest = np.zeros(len(space.mass))
    strongest = np.zeros(len(space.mass))
    if not equation.drives:
        times = times[:1]  # nothing changes in time
    for t in times:
        hottest = np.maximum(hottest, _kelvin(equation, equation.temperature_at(t), t, InputError))
        strongest = np.maximum(strongest, stiffest.local_fields(equation, t))

    # What depends on a node's own cells is smoothed, or one sliver would set the step.
    smoothed = Neighbours(space).mean
    rate = np.hypot(equation.beta, equation.gamma) * np.ones(len(space.mass))
    thermal = BOLTZMANN * hottest / (space.mass * equation.energy_unit)  # what the waves add to the exchange field
    explicit = rate * (smoothed(thermal) + strongest)
    pairs = paired(space)
    diagonal = space.stiffness_diagonal + (pairs.coupling.matrix.diagonal() if pairs else 0.0)
    exchange = 1.5 * smoothed(rate * diagonal / space.mass) ** 2
    damping = np.maximum(equation.gamma / rate, _LEAST_DAMPING)
    by_kick = 2 * smoothed(rate**2 * _strength(equation) * hottest) / _LARGEST_KICK**2
    by_turn = explicit / _LARGEST_TURN
    by_bias = explicit * (explicit**2 + exchange) / (4 * _LARGEST_BIAS * damping)

    def over_nodes(values: np.ndarray) -> float:
        mean = space.ranks.sum(float(values.sum())) / space.mesh.node_count
        return max(mean, space.ranks.max(float(values.max(initial=0.0))) / _ODD_NODE)

    steps_per_second = max(over_nodes(by_kick), over_nodes(by_turn), over_nodes(by_bias) ** (1 / 3), 1e9)
    return 2.0 ** math.floor(-math.log2(steps_per_second))
