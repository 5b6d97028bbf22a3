"""The stages of a run, as checked settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fe_ll.errors import InputError, check_choice, check_count, check_vector, store_number, warn
from fe_ll.physics.functions import VectorFunction, VectorLike
from fe_ll.schemes.control import StepRule

MAX_STEPS = 10**9
MAX_SNAPSHOTS = 10**5
MAX_FIELDS = 10**6


@dataclass(frozen=True)
class Evolve:
    duration: float
    dt: float | None = None
    tolerance: float | None = None
    dt_min: float | None = None
    dt_max: float | None = None
    control: str | None = None
    B: VectorLike | None = None
    record_every: float | None = None
    snapshot_every: float | None = None

    def __post_init__(self) -> None:
        store_number(self, "duration", above=0)
        for key in ("dt", "tolerance", "dt_min", "dt_max", "control"):
            object.__setattr__(self, key, getattr(self.rule, key))
        for key in ("record_every", "snapshot_every"):
            if getattr(self, key) is not None:
                store_number(self, key, above=0)
        limits = {"dt": MAX_STEPS, "dt_max": MAX_STEPS, "record_every": MAX_STEPS, "snapshot_every": MAX_SNAPSHOTS}
        for key, limit in limits.items():
            if (value := getattr(self, key)) is not None and self.duration / value > limit:
                what = "snapshots" if key == "snapshot_every" else "steps"
                raise InputError(
                    f"duration = {self.duration:g} with {key} = {value:g} is past the limit of {limit:,} {what}."
                )
        for key in ("dt", "dt_min", "dt_max", "record_every", "snapshot_every"):
            # An upper bound that never binds is common, and harmless.
            if (getattr(self, key) or 0) > self.duration * (1e3 if key == "dt_max" else 1 + 1e-9):
                warn(
                    f"{key} = {getattr(self, key):g} is longer than the stage's duration = {self.duration:g}. "
                    "Check the units: both are times, in seconds for a magnet."
                )
        applied_field(self.B)

    @cached_property
    def rule(self) -> StepRule:
        return StepRule(self.dt, self.tolerance, self.dt_min, self.dt_max, self.control)


@dataclass(frozen=True)
class Relax:
    torque: float = 1e-5
    B: VectorLike | None = None
    max_iterations: int = 20_000
    saddle: str = "leave"

    def __post_init__(self) -> None:
        store_number(self, "torque", above=0)
        check_count("max_iterations", self.max_iterations, MAX_STEPS)
        check_choice("saddle", self.saddle, ("leave", "stay"))
        applied_field(self.B)


@dataclass(frozen=True)
class Sweep:
    B_from: Sequence[float]
    B_to: Sequence[float]
    steps: int
    torque: float = 1e-5
    max_iterations: int = 20_000
    snapshot_every: int | None = None

    def __post_init__(self) -> None:
        for key in ("B_from", "B_to"):
            object.__setattr__(self, key, check_vector(key, getattr(self, key)))
        if self.B_from == self.B_to:
            raise InputError("B_from and B_to are the same, so there is nothing to sweep.")
        check_count("steps", self.steps, MAX_FIELDS)
        Relax(self.torque, None, self.max_iterations)
        if self.snapshot_every is not None:
            check_count("snapshot_every", self.snapshot_every, MAX_FIELDS)

    def field(self, index: int) -> list[float]:
        pairs = zip(self.B_from, self.B_to, strict=True)
        return [a if a == b else (a * (self.steps - index) + b * index) / self.steps for a, b in pairs]


Stage = Evolve | Relax | Sweep
KINDS: dict[str, type[Stage]] = {"evolve": Evolve, "relax": Relax, "sweep": Sweep}


def applied_field(given: VectorLike | None) -> VectorFunction | None:
    return None if given is None else VectorFunction("B", given, is_drive=True)
