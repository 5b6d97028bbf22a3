"""The state at rest that a gradient is taken at."""

from functools import cached_property

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.landscape.eigen import EigenPairs
from fe_ll.landscape.hessian import Hessian
from fe_ll.physics.magnet import Magnet
from fe_ll.physics.travel import Travel
from fe_ll.problem.problem import Problem
from fe_ll.protocols import Field
from fe_ll.stages.modes import flat_directions

_MOST_FLAT = 12  # directions
_INVARIANT = 1e-3  # of an objective's slope. With less along the flat directions, it does not change along them


class Minimum:
    """A state under a magnet's equation, in an applied field. One with a larger `torque` than given is refused."""

    def __init__(
        self, problem: Problem, model: Magnet, B: VectorLike | None, m: Field, t: float, travel: Travel, torque: float
    ) -> None:
        self.problem = problem
        self.model = model
        self.B = B
        self.t = t
        self.equation = problem.equation(model, t, travel).with_field(B, t)
        self.composition = problem.set_up.composition_of(model, t)
        self.space = problem.set_up.weighted_space(model, self.composition)
        self.body = problem.set_up.body(model, self.space, self.composition, travel)
        self.m = m
        self.state = self.equation.evaluate(m, t)
        self.hessian = Hessian(self.equation, self.state)
        self._torque = torque
        self.check_at_rest("The state", self.hessian.torque)

    def check_at_rest(self, name: str, torque: float) -> None:
        if torque > self._torque:
            raise InputError(
                f"{name} is not at rest: its torque is {torque:.3g} T, and a gradient needs one below {self._torque:g} "
                "T. Relax it first, and give the gradient the B and the material that it was relaxed with."
            )

    @cached_property
    def flat(self) -> EigenPairs:
        """The directions in which the energy is flat, as for the shift of a free wall."""
        return flat_directions(self.hessian, self.equation, _MOST_FLAT)

    def adjoint(self, slope: Field) -> Field:
        """The turn of m that a field `slope` would cause. It tells how an objective with that slope feels any force."""
        hessian = self.hessian
        size = self.space.norms(slope)[0]
        if not (size and hessian.total_size):
            return np.zeros_like(slope)
        right = hessian.vector(slope)
        flat = self.flat.vectors
        if len(flat) and np.linalg.norm(hessian.products(flat, right)) > _INVARIANT * size:
            raise InputError(
                "The state has a zero mode, such as the free shift of a wall, and the objective changes along it. So "
                "the least change of a parameter may change it by any amount. Hold the texture by a field or a pin."
            )
        return hessian.field(hessian.solve(right / hessian.unit, flat))
