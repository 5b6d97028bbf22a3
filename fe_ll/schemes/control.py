"""The choice of step sizes."""

import math
from dataclasses import dataclass

from fe_ll.base.errors import InputError, check_choice, store_number

DEFAULT_TOLERANCE = {"error": 1e-5, "xi": 5e-5}
AIM = 0.6  # of the error that is allowed
_RUNGS_PER_OCTAVE = 16  # so neighbouring step sizes differ by 4 %


@dataclass(frozen=True)
class StepRule:
    """How a stage chooses its steps.

    Fixed steps of `dt`, or else adaptive ones. A fixed step that fails is split, unless `split` is False.
    """

    dt: float | None = None
    tolerance: float | None = None
    dt_min: float | None = None
    dt_max: float | None = None
    control: str | None = None
    split: bool | None = None

    def __post_init__(self) -> None:
        for key in ("dt", "tolerance", "dt_min", "dt_max"):
            if getattr(self, key) is not None:
                store_number(self, key, above=0)
        if not isinstance(self.split, bool | None):
            raise InputError(f"split must be true or false, not {self.split!r}.")
        if self.split is not None and self.dt is None:
            raise InputError("split says whether a fixed dt may be split, so it needs dt.")
        if self.dt is not None:
            given = [key for key in ("tolerance", "dt_min", "dt_max", "control") if getattr(self, key) is not None]
            if given:
                raise InputError(f"dt fixes the step, so {given[0]} has no meaning. Leave out dt for adaptive steps.")
            return
        control = check_choice("control", "error" if self.control is None else self.control, DEFAULT_TOLERANCE)
        object.__setattr__(self, "control", control)
        object.__setattr__(self, "tolerance", self.tolerance or DEFAULT_TOLERANCE[control])
        if not 1e-13 <= (self.tolerance or 0) <= 1:
            raise InputError(f"tolerance is an error in m, so it must lie between 1e-13 and 1, not {self.tolerance}.")
        if self.dt_min and self.dt_max and self.dt_min > self.dt_max:
            raise InputError(f"dt_min = {self.dt_min:g} exceeds dt_max = {self.dt_max:g}.")


def smooth_factor(error: float, last_error: float, order: int) -> float:
    """Gustafsson's PI controller, for errors given as fractions of the tolerance."""
    power = 1 / (order + 1)
    error = max(error, 1e-10)
    last_error = max(last_error, 1e-10)
    return (AIM / error) ** (0.5 * power) * (last_error / error) ** (0.2 * power)


def retry_factor(error: float, order: int) -> float:
    """By how much to shorten a step that has missed the tolerance, aiming at half of it."""
    return max(0.1, (0.5 / error) ** (1 / (order + 1)))


def xi_factor(error: float) -> float:
    """The paper's A_dp = ρ (tol/|ξ|)^½ δt, with ρ = 0.95."""
    return 0.95 / math.sqrt(max(error, 1e-10))


def on_ladder(factor: float) -> float:
    """Round to a fine ladder, so that round-off, and with it the number of ranks, does not change the steps."""
    return 2.0 ** (round(_RUNGS_PER_OCTAVE * math.log2(factor)) / _RUNGS_PER_OCTAVE)
