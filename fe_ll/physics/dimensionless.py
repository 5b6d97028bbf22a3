"""The equation in the paper's form."""

from dataclasses import dataclass

from fe_ll.errors import InputError, store_number
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.functions import VectorFunction, VectorLike
from fe_ll.physics.signals import drive_of
from fe_ll.protocols import Space


@dataclass(frozen=True)
class LandauLifshitz:
    """m_t = −β m×Δm − γ m×(m×Δm) + forcing, with the energy ½∫|∇m|²."""

    beta: float = 0.0
    gamma: float = 1.0
    forcing: VectorLike | None = None

    def __post_init__(self) -> None:
        store_number(self, "beta")
        store_number(self, "gamma", at_least=0)
        if self.forcing is not None:
            VectorFunction("forcing", self.forcing, is_drive=True)
        if max(abs(self.beta), self.gamma) > 1e100:
            raise InputError("beta and gamma must be below the limit of 1e100.")


def bind(model: LandauLifshitz, space: Space, t: float = 0.0) -> DiscreteEquation:
    if model.forcing is None:
        return DiscreteEquation(space, model.beta, model.gamma)
    force = VectorFunction("forcing", model.forcing, is_drive=True)
    return DiscreteEquation(space, model.beta, model.gamma, (), force.sampler(space, t), drive_of(force, space, t))
