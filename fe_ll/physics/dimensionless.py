"""The equation in the paper's form."""

from dataclasses import dataclass

from fe_ll.errors import InputError, check_number
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.functions import VectorFunction, VectorLike
from fe_ll.protocols import Space


@dataclass(frozen=True)
class LandauLifshitz:
    """m_t = −β m×Δm − γ m×(m×Δm) + forcing, with the energy ½∫|∇m|²."""

    beta: float = 0.0
    gamma: float = 1.0
    forcing: VectorLike | None = None

    def __post_init__(self) -> None:
        check_number("beta", self.beta)
        check_number("gamma", self.gamma, at_least=0)
        if self.forcing is not None:
            VectorFunction("forcing", self.forcing)
        if max(abs(self.beta), self.gamma) > 1e100:
            raise InputError("beta and gamma must be below the limit of 1e100.")


def bind(model: LandauLifshitz, space: Space) -> DiscreteEquation:
    forcing = None if model.forcing is None else VectorFunction("forcing", model.forcing).sampler(space, 0.0)
    return DiscreteEquation(space, float(model.beta), float(model.gamma), forcing=forcing)
