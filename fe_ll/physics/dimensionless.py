"""The equation in the paper's form."""

from dataclasses import dataclass

from fe_ll.errors import InputError, store_number
from fe_ll.inputs.functions import VectorLike
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.sampling import check_drive, sample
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
        check_drive("forcing", self.forcing)
        if max(abs(self.beta), self.gamma) > 1e100:
            raise InputError("beta and gamma must be below the limit of 1e100.")


def bind(model: LandauLifshitz, space: Space, t: float = 0.0) -> DiscreteEquation:
    forcing = None if model.forcing is None else sample("forcing", model.forcing, space, t)
    return DiscreteEquation(space, model.beta, model.gamma, forcing=forcing)
