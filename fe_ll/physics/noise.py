"""Brown's thermal field, and the step that it calls for."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_ll.errors import ComputationError, InputError
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field

BOLTZMANN = 1.380649e-23
_LARGEST_KICK = 0.1  # radians in a step, as a root mean square
_LARGEST_TURN = 0.1  # radians of precession in the fields that are extrapolated
_LARGEST_BIAS = 0.02  # of the damping, from that extrapolation
_LEAST_DAMPING = 1e-3


class Noise:
    """It is held for each `interval`, and each component has the variance 2αk_BT/(γ Ms V δt) in tesla²."""

    def __init__(self, equation: DiscreteEquation, seed: int, interval: float) -> None:
        from fe_ll.fem.brownian import Brownian

        self._path, self.interval = Brownian(equation.space.node_numbers, seed, interval), interval
        self._variance, self._space = _strength(equation) / interval, equation.space
        self._last: tuple[Any, Any] = (None, None)

    def __call__(self, equation: Any, t: float) -> tuple[np.ndarray, Field]:
        """The size at each node, and the numbers that it multiplies."""
        if (temperature := equation.temperature_at(t)) is not self._last[0]:
            _check_temperature(equation, temperature, t, ComputationError)
            self._last = (temperature, np.sqrt(self._variance * temperature[:, 0]))
        return self._last[1], self._path.increment(math.floor(t / self.interval))


def _strength(equation: DiscreteEquation) -> np.ndarray:
    friction = equation.gamma / (equation.beta**2 + equation.gamma**2)
    return 2 * BOLTZMANN * friction / (equation.space.mass * equation.energy_unit)


def _check_temperature(equation: DiscreteEquation, values: np.ndarray, t: float, error: type[Exception]) -> None:
    if (lowest := -equation.space.ranks.max(-values[:, 0].min(initial=0.0))) < 0:
        raise error(f"temperature is in kelvin, so it cannot be {lowest:g}, as it is at t = {t:g}.")


def natural_step(equation: DiscreteEquation, times: Sequence[float]) -> float:
    """A power of two, from the material, the mesh and the drives at these times.

    It does not look at the state or the noise, since a step that did would bias the averages.
    """
    space: Any = equation.space
    rate, probe = np.hypot(equation.beta, equation.gamma), space.field(np.tile((0.48, 0.6, 0.64), (len(space.mass), 1)))
    state, hottest, strongest = equation.evaluate(probe, times[0]), np.zeros(len(probe)), 0.0
    for t in times if equation.drives else times[:1]:
        _check_temperature(equation, temperature := equation.temperature_at(t), t, InputError)
        hottest, other = np.maximum(hottest, temperature[:, 0]), equation.evaluate(probe, t, near=state).other_field
        strongest = max(strongest, 0.0 if other is None else space.norms(other)[0])

    def mean(values: Any) -> float:
        return space.ranks.sum(float(np.sum(values * np.ones(len(probe))))) / space.mesh.node_count

    thermal = BOLTZMANN * hottest / (space.mass * equation.energy_unit)  # what the waves add to the exchange field
    explicit = mean(rate * (thermal + max(strongest, sum(term.field_scale for term in equation.terms))))
    exchange = 1.5 * mean((rate * space.stiffness.diagonal / space.mass) ** 2)
    damping = max(-space.ranks.max(-float(np.min(equation.gamma / rate, initial=1.0))), _LEAST_DAMPING)
    rates = (
        2 * mean(rate**2 * _strength(equation) * hottest) / _LARGEST_KICK**2,
        explicit / _LARGEST_TURN,
        (explicit * (explicit**2 + exchange) / (4 * _LARGEST_BIAS * damping)) ** (1 / 3),
    )
    return 2.0 ** math.floor(-math.log2(max(*rates, 1e9)))
