"""The user's choice of scheme."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_choice, store_number
from fe_ll.protocols import Equation
from fe_ll.schemes import auto, bdf, comparison, crank_nicolson, gauss_seidel
from fe_ll.schemes.method import Method, StepOptions

METHODS: dict[str, Method] = {
    name: method
    for family in (auto, bdf, crank_nicolson, gauss_seidel, comparison)
    for name, method in family.METHODS.items()
}
_DEFAULT_STABILIZATION = 0.5  # S in the paper's stabilised experiment


@dataclass(frozen=True)
class Scheme:
    """A time-stepping scheme. Whatever is left out takes the scheme's best default.

    Args:
        name: `"auto"`, `"bdf1"` to `"bdf6"`, `"cn"`, `"gauss-seidel"`, `"gauss-seidel-midpoint"`, `"splitting"`,
            `"semi-implicit"` or `"e-wang"`.
        type: 1 or 2, for Cheng and Shen's Type I or Type II.
        energy: How the energy law is kept: `"field"`, `"uniform"` (the paper's shift) or `"off"`.
        precession: `"implicit"`, or `"explicit"` as in the paper.
        stabilization: The constant S of the Gauss-Seidel schemes.
        predictor: `"fast"`; `"ufl"`, for Firedrake to assemble the weak form; or a function that is given a step
            and returns a form of your own.
    """

    name: str = "auto"
    type: int | None = None
    energy: str | None = None
    precession: str | None = None
    stabilization: float | None = None
    predictor: str | Callable[[Any], Any] = "fast"

    def __post_init__(self) -> None:
        method = METHODS[check_choice("name", self.name, METHODS)]
        defaults = {"type": method.types[0], "energy": method.energies[0], "precession": method.precessions[0]}
        if method.stabilized:
            defaults["stabilization"] = _DEFAULT_STABILIZATION
        for key, value in defaults.items():
            if getattr(self, key) is None:
                object.__setattr__(self, key, value)
        self._check(method)

    def _check(self, method: Method) -> None:
        """Refuse options that do not go with the method."""
        if isinstance(self.type, bool) or self.type not in (1, 2):
            raise InputError(f"type must be 1 or 2, not {self.type!r}.")
        if self.type not in method.types:
            raise InputError(f"type = {self.type} makes no sense for '{self.name}', which has no multiplier.")
        if check_choice("energy", self.energy, ("field", "uniform", "off")) not in method.energies:
            reason = (
                "the paper's shift has a dissipation formula only for bdf1, cn and the Gauss-Seidel schemes. "
                "Use energy = 'field'."
                if "field" in method.energies
                else "an energy step needs a scheme that carries the multiplier λ. Use bdf1 or cn, or energy = 'off'."
            )
            raise InputError(f"energy = '{self.energy}' does not go with '{self.name}': {reason}")
        if check_choice("precession", self.precession, ("implicit", "explicit")) not in method.precessions:
            raise InputError(
                f"precession = 'implicit' does not go with '{self.name}', which is defined by its explicit "
                "precession. Use a BDF scheme or cn."
            )
        if self.stabilization is not None:
            store_number(self, "stabilization", at_least=0)
            if not method.stabilized:
                raise InputError(f"stabilization belongs to the Gauss-Seidel schemes, not to '{self.name}'.")
        if not callable(self.predictor):
            check_choice("predictor", self.predictor, ("fast", "ufl"))
        elif not method.takes_own_form:
            raise InputError(
                f"A predictor of your own cannot go with '{self.name}', which is defined by its own predictor. "
                "Use a BDF scheme or cn."
            )

    @property
    def order(self) -> int:
        """The order of accuracy in time."""
        return METHODS[self.name].order


def setting_for(scheme: Scheme, equation: Equation) -> StepOptions:
    """The options of a step, for a user's scheme on an equation."""
    has_precession = equation.space.ranks.any(np.any(equation.beta))
    return StepOptions(
        equation,
        type=scheme.type or 2,
        implicit_precession=has_precession and scheme.precession == "implicit",
        has_precession=has_precession,
        stabilization=(scheme.stabilization or 0.0) * equation.rate_unit,
        has_energy_step=scheme.energy != "off",
        # Relative to the step's own increment, so the errors of all solves add up to this fraction of the motion.
        solve_tolerance=1e-7 if scheme.order <= 2 else 1e-11,
    )
