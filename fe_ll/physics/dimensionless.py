"""The equation in the paper's form."""

import importlib.util
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from fe_ll.base.errors import InputError, store_number
from fe_ll.base.inputs.functions import VectorLike, is_ufl
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.sampling import check_drive, sample
from fe_ll.protocols import Space

if TYPE_CHECKING:
    from fe_ll.physics.exact import ExactSolution


@dataclass(frozen=True)
class LandauLifshitz:
    """The dimensionless equation m_t = −β m×Δm − γ m×(m×Δm) + f, with the energy ½∫|∇m|².

    Args:
        beta: The rate of precession, β.
        gamma: The rate of damping, γ.
        forcing: f, as three numbers or expressions, or a function of x, y, z and t. Its part normal to m acts.
        exact: A solution to measure the errors against, in the same forms. It is normalised, and the forcing and the
            flux through the boundary are then those that make it the solution. The table gains its errors.
    """

    beta: float = 0.0
    gamma: float = 1.0
    forcing: VectorLike | None = None
    exact: VectorLike | None = None

    def __post_init__(self) -> None:
        store_number(self, "beta")
        store_number(self, "gamma", at_least=0)
        check_drive("forcing", self.forcing)
        if max(abs(self.beta), self.gamma) > 1e100:
            raise InputError("beta and gamma must be below the limit of 1e100.")
        if self.exact is not None and self.forcing is not None:
            raise InputError("exact gives the forcing, so it cannot go with a forcing of your own.")
        _ = self.solution  # a wrong formula is refused at once

    @property
    def is_forced(self) -> bool:
        return self.forcing is not None or self.exact is not None

    @cached_property
    def solution(self) -> "ExactSolution | None":
        """The checked form of `exact`, if that is given."""
        if self.exact is None:
            return None
        if is_ufl(self.exact):
            raise InputError(
                "exact must be three expressions or a function of x, y, z and t, not UFL on a mesh, which has no time "
                "to differentiate by. The function may use UFL's sin, exp and the rest."
            )
        if importlib.util.find_spec("ufl") is None:
            raise InputError(
                "exact needs UFL, which comes with Firedrake and is not installed here. Run `fe-ll setup`."
            )
        from fe_ll.physics.exact import ExactSolution

        return ExactSolution(self.exact)


def bind(model: LandauLifshitz, space: Space, t: float = 0.0) -> DiscreteEquation:
    """The discrete equation of the model on a space."""
    if model.solution is None:
        forcing = None if model.forcing is None else sample("forcing", model.forcing, space, t)
        return DiscreteEquation(space, model.beta, model.gamma, forcing=forcing)
    from fe_ll.physics.exact import Manufactured

    exact = Manufactured(model.solution, space, model.beta, model.gamma)
    return DiscreteEquation(space, model.beta, model.gamma, forcing=exact.forcing(t), exact=exact)
