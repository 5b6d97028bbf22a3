"""The eigenmodes about a state at rest."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_count, store_number, warn
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.landscape import curvature, eigen
from fe_ll.landscape.hessian import Hessian
from fe_ll.landscape.modes import Mode, Oscillations, soft_directions
from fe_ll.mesh.mesh import AXES
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.sampling import check_drive, sample
from fe_ll.protocols import Field, Space, State, Table
from fe_ll.results.findings import Findings, Result, profile_of
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.stage import Arrays, Context, Event, Found, Pace, Stage, check_landscape

MAX_MODES = 500
_WEAK = 0.01  # of the terms' fields: no state with a larger torque is at rest, however small those are
_LISTED = 12


class Eigenmodes(Result):
    """The eigenmodes about a state. A mode is the real part of profile · exp((2πi · frequency − decay) t), added to m.

    Attributes:
        frequency: Of each mode, in hertz for a magnet.
        decay: Of each mode's amplitude, in 1/s for a magnet.
        zero: Whether each is a zero mode, such as the free shift of a wall.
        absorption: With `drive`, a table of `frequency` and the absorbed `power`. Otherwise None.
    """

    first_state_number = 1

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        table = findings.tables["modes"]
        self.frequency = table["frequency"]
        self.decay = table["decay"]
        self.zero = table["zero"] == 1
        self.absorption: Table | None = findings.tables.get("absorption")

    @property
    def profiles(self) -> np.ndarray:
        """The complex profiles: by mode, by point as in `Snapshot.m`, and by component."""
        return np.array([profile_of(state) for state in self.states])

    def __repr__(self) -> str:
        return f"<Eigenmodes: {', '.join(f'{frequency:.5g}' for frequency in self.frequency)}>"

    def figure(self) -> Any:
        from fe_ll.results.pictures import profiles

        return profiles.modes_figure(self.states[0], self.profiles, self.frequency, self.zero, self.absorption)


@dataclass(frozen=True)
class Modes(Stage):
    """The stage that finds the eigenmodes about the present state. Its keys are those of `Simulation.modes`."""

    kind = "modes"
    report_key = "modes"
    table_names = ("modes", "absorption")
    result_class = Eigenmodes

    count: int = 8
    B: VectorLike | None = None
    near: float | None = None
    drive: VectorLike | None = None
    torque: float = 1e-4

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", check_count("count", self.count, MAX_MODES))
        store_number(self, "torque", above=0)
        if self.near is not None:
            store_number(self, "near", above=0)
        check_drive("B", self.B)
        check_drive("drive", self.drive)

    @property
    def applied_field(self) -> VectorLike | None:
        return self.B

    def model_for(self, model: Model) -> Model:
        return undamped_if_unset(super().model_for(model))

    def check(self, model: Model, scheme: Scheme) -> None:
        check_landscape(self, model, self.drive if self.B is None else self.B)
        eigen.check_available()
        if isinstance(model, Magnet):
            if self.near is not None and self.near < 1e4:
                raise InputError(f"near = {self.near:g} is in hertz. For {self.near:g} GHz, write {self.near:g}e9.")
        elif not (model.beta or model.gamma) or (self.near and not model.beta):
            raise InputError("With beta = 0 nothing oscillates, so near has no meaning, and modes need gamma.")

    def driver(self, context: Context) -> "Vibration":
        return Vibration(self, context)

    def found(self, driver: "Vibration") -> Found:
        return driver.found

    @staticmethod
    def figures(report: dict[str, Any]) -> dict[str, float | None]:
        return {f"frequency_{number}": each for number, each in enumerate(report.get("frequencies", ()), 1)}

    @staticmethod
    def describe(report: dict[str, Any]) -> str:
        scale, name = (1e9, " GHz") if report["is_in_hertz"] else (1.0, "")
        moving = [f"{each / scale:.5g}" for each in report["frequencies"][report["zero_modes"] :]]
        parts = []
        zero_modes = report["zero_modes"]
        if zero_modes:
            parts.append("1 zero mode" if zero_modes == 1 else f"{zero_modes} zero modes")
        if len(moving) > _LISTED:
            moving = [*moving[:_LISTED], "…"]
        if moving:
            parts.append(f"modes at {', '.join(moving)}{name}")
        return ", and ".join(parts)


class Vibration:
    """The driver of a `modes` stage. It finds all the modes in one move."""

    state: State
    found: Found

    def __init__(self, stage: Modes, context: Context) -> None:
        self._stage = stage
        self._t = context.t0
        self.fraction = 0.0
        self.equation = context.in_field(stage.B)
        self.applied = stage.B
        self._pace: Pace | None = None
        self._flat: eigen.EigenPairs | None = None
        self._drive = None if stage.drive is None else self._sampled(stage.drive)

    def _sampled(self, drive: VectorLike) -> Field:
        space = self.equation.space
        sampled = sample("drive", drive, space, self._t, self.equation.travel)
        if sampled.drive:
            raise InputError("drive is the amplitude of a field that oscillates at each frequency. It takes no t.")
        if not space.ranks.max(float(np.max(self.equation.gamma, initial=0.0))):
            raise InputError("drive needs the damping alpha: with none, the lines of absorption have no width.")
        return sampled.at(self._t)

    def begin(self, m: Field, pace: Pace | None) -> None:
        self.state = self.equation.evaluate(m, self._t)
        self._pace = pace._replace(past=None) if pace else None  # this stage's checkpoint holds no past levels
        self._flat = self._checked(Hessian(self.equation, self.state))

    def _checked(self, hessian: Hessian) -> eigen.EigenPairs:
        """Refuse a state that is not a minimum. Returns the flat directions of one that is."""
        check_at_rest(hessian, self.equation, self._stage.torque)
        return flat_directions(hessian, self.equation, 2 * self._stage.count + 2)

    def advance(self) -> Event:
        """Solve for the modes, and for their absorption if there is a drive."""
        stage = self._stage
        hessian = Hessian(self.equation, self.state)
        oscillations = Oscillations(hessian, self._flat or self._checked(hessian))
        modes = oscillations.modes(stage.count, 2 * math.pi * (stage.near or 0))
        if len(modes) < stage.count:
            warn(f"count = {stage.count}, but this mesh has only {len(modes)} modes.")
        rates = np.array([mode.rate for mode in modes])
        table = table_of(rates, self.equation.mean_applied_field(self._t))
        tables: dict[str, Table] = {"modes": table}
        if self._drive is not None:
            omegas = _omegas(rates, oscillations.rate)
            power = oscillations.absorbed(modes, self._drive, omegas) * self.equation.energy_unit
            tables["absorption"] = {"frequency": omegas / (2 * math.pi), "power": power}
        report = report_of(table, self.equation.is_magnet)
        self.found = Found(report, tables, [_profile(hessian, mode) for mode in modes])
        self.fraction = 1.0
        return Event(is_step=False, is_row=True, is_snapshot=True)

    def pace(self) -> Pace | None:
        return self._pace

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        return {"fraction": self.fraction, "pace": self._pace}, {"m_0": self.state.m}

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        self.state = self.equation.evaluate(arrays["m_0"], self._t)
        self.fraction = values["fraction"]
        self._pace = Pace(*values["pace"]) if values["pace"] else None


def flat_directions(hessian: Hessian, equation: DiscreteEquation, most: int) -> eigen.EigenPairs:
    """The directions in which the energy is flat. A state that is a saddle is refused."""
    soft = soft_directions(hessian, most)
    if len(soft.values) and soft.values[0] < -hessian.flat:
        tesla = " T" if equation.is_magnet else ""
        least = soft.values[0] * hessian.unit
        raise InputError(
            f"The state is at rest but not stable: the energy curves down by {-least:.3g}{tesla} in one direction. "
            f"Relax it first, with a torque below {min(-least / 10, 1e-5):.1g}, so that it leaves this saddle."
        )
    return soft


def check_at_rest(hessian: Hessian, equation: DiscreteEquation, torque: float) -> None:
    """Refuse a state that has a larger torque than this, or no spin that can move."""
    tesla = " T" if equation.is_magnet else ""
    limit = min(torque, _WEAK * sum(term.field_scale for term in equation.terms) or math.inf)
    if hessian.torque > limit:
        field = " Give this stage the B that it was relaxed in: a stage's field is its own." if tesla else ""
        raise InputError(
            f"The state is not at rest: its torque is {hessian.torque:.3g}{tesla}, and it must be below "
            f"{limit:.3g}{tesla}. Relax it to that first.{field}"
        )
    if not hessian.total_size:
        raise InputError("All spins are pinned, so there are no modes.")


def table_of(rates: np.ndarray, field: np.ndarray) -> Table:
    """The rows of modes.csv for the modes with these λ, in a mean applied field."""
    return {
        "mode": 1 + np.arange(len(rates)),
        "frequency": rates.imag / (2 * math.pi),
        "decay": abs(rates.real),
        "zero": (rates == 0).astype(int),
        **{f"B{axis}": np.full(len(rates), component) for axis, component in zip(AXES, field, strict=True)},
    }


def report_of(table: Table, is_magnet: bool) -> dict[str, Any]:
    """What run.json says of the modes about one state."""
    return {
        "frequencies": table["frequency"].tolist(),
        "zero_modes": int(table["zero"].sum()),
        "is_in_hertz": is_magnet,
    }


def undamped_if_unset(model: Model) -> Model:
    """The model, in which a material with no alpha has no damping."""
    if isinstance(model, Magnet) and model.material.alpha is None:
        return replace(model, material=replace(model.material, alpha=0.0))
    return model


def _omegas(rates: np.ndarray, typical: float) -> np.ndarray:
    """The angular frequencies for the absorption: evenly spread round the modes, and closer within each line."""
    widths = -rates.real
    highest = (1.05 * rates.imag + 5 * widths).max() or typical
    lowest = max((0.9 * rates.imag - 5 * widths).min(), 1e-3 * highest)
    lines = (rates.imag[:, None] + widths[:, None] * np.tan(np.linspace(-1.5, 1.5, 41))).ravel()
    return np.unique(np.append(np.linspace(lowest, highest, 400), lines[(lines > lowest) & (lines < highest)]))


def _profile(hessian: Hessian, mode: Mode) -> dict[str, Field]:
    return profile_fields(normalised(hessian.space, hessian.field(mode.vector.astype(complex))))


def normalised(space: Space, u: np.ndarray) -> np.ndarray:
    """A complex field with a largest amplitude of 1, and a phase of 0 about where its largest entry is."""
    scores = abs(u) * (1 + 0.02 * curvature.noise(space))  # symmetry makes ties, which round-off must not break
    best = u[scores == space.ranks.max(float(scores.max(initial=0.0)))].sum()
    u = u / complex(*space.ranks.sum(np.array([best.real, best.imag])))
    return u / space.ranks.max(float(np.linalg.norm(u, axis=1).max(initial=0.0)))


def profile_fields(u: np.ndarray) -> dict[str, np.ndarray]:
    """The fields under which a mode's profile is stored."""
    return {"mode_real": u.real.copy(), "mode_imag": u.imag.copy(), "amplitude": np.linalg.norm(u, axis=1)}
