"""The second variation of the energy about a state, for a wave of any wave vector."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from fe_ll.base.errors import InputError
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import State, WaveOperator

if TYPE_CHECKING:
    from fe_ll.fem.waves import WaveSpace


def wave_space_of(equation: DiscreteEquation) -> "WaveSpace":
    """The equation's space as one of waves. Only P1 has them."""
    if not hasattr(equation.space, "partition"):
        raise InputError("A dispersion is solved for on P1. The spectral method has none, so use method = 'p1'.")
    from fe_ll.fem.space import P1Space
    from fe_ll.fem.waves import WaveSpace

    assert isinstance(equation.space, P1Space)
    return WaveSpace(equation.space, is_film=equation.thickness is not None)


class Linearised:
    """An equation's energy to second order about a state, on the spheres |m| = 1. All ranks make it together."""

    def __init__(self, equation: DiscreteEquation, waves: "WaveSpace", state: State) -> None:
        self._stiff = [waves.exchange()]
        self._coupling: list[Callable[[np.ndarray], sparse.csr_array]] = []
        self._stray: list[Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]] = []
        for term in equation.terms:
            if term.on_waves:
                at = term.on_waves(waves, state.m, state.t)
                (self._stray if term.is_costly else self._stiff if term.implicit else self._coupling).append(at)

        # To keep its length, m also gives way along itself, where its field holds it.
        space = equation.space
        nodal = space.dot(state.m, state.h)[:, None, None] * np.eye(3)
        nodal_terms = [term for term in equation.terms if term.is_nodal]
        for axis, direction in enumerate(np.eye(3)):
            everywhere = space.field(np.tile(direction, (len(space.mass), 1)))
            nodal[:, :, axis] -= equation.response_of(nodal_terms, state, everywhere)
        nodal = space.mass[:, None, None] * (nodal + nodal.mT) / 2
        self._nodal = waves.whole(nodal.reshape(-1, 9)).reshape(-1, 3, 3)

    def at(self, q: np.ndarray) -> WaveOperator:
        """For the wave exp(i q·x). This does not communicate."""
        stiff = sparse.csr_array(sum(each(q) for each in self._stiff))
        coupling = sum((each(q) for each in self._coupling), stiff)
        strays = [each(q) for each in self._stray]

        def stray(u: np.ndarray) -> np.ndarray:
            return sum((each(u) for each in strays), np.zeros_like(u))

        return WaveOperator(self._nodal, stiff, coupling, stray)
