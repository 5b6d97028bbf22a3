"""The spin waves about a state at rest, at a row of wave vectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.errors import InputError, check_count, store_number, warn
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.landscape import davidson
from fe_ll.landscape.curvature import tangents_of
from fe_ll.landscape.hessian import Hessian
from fe_ll.landscape.modes import inertia_of
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.sampling import check_drive
from fe_ll.protocols import Field, State
from fe_ll.results.findings import Findings, Result, profile_of
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages import modes
from fe_ll.stages.modes import Modes
from fe_ll.stages.stage import Arrays, Context, Event, Found, Pace, Stage, check_landscape

if TYPE_CHECKING:  # these load SciPy, which the check of a run file must not wait for
    from fe_ll.landscape.waves import Rest, WaveModes
    from fe_ll.physics.waves import Linearised

MAX_PROFILES = 20_000
_LEAST_WAVE_NUMBER = 1e3  # rad/m, a wavelength of 6 mm. Less is a slip of units
_NUDGE = 1e-4  # of the path's length: half the span over which the group velocity is taken
_SAME_BRANCH = 0.5  # the least overlap of two profiles at neighbouring wave vectors


class Bands(Result):
    """The spin waves at a row of wave vectors. Each array has a row for each of those, and a column for each mode.

    A wave is the real part of profile · exp((2πi · frequency − decay) t − i k·x), where x runs along the directions
    that the mesh lacks. Along a period, the profile holds that phase itself.

    Attributes:
        k: The wave vectors in rad/m, with a column for each component.
        frequency: In hertz, rising along each row.
        decay: Of the amplitude, in 1/s.
        group_velocity: dω/dk in m/s, along the way from `k_from` to `k_to`.
    """

    first_state_number = 1

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        table = findings.tables["dispersion"]
        count = int(table["mode"].max())
        self.k = np.column_stack([table["kx"], table["ky"], table["kz"]])[::count]
        self.frequency = table["frequency"].reshape(-1, count)
        self.decay = table["decay"].reshape(-1, count)
        self.group_velocity = table["group_velocity"].reshape(-1, count)

    @cached_property
    def profiles(self) -> np.ndarray:
        """The complex profiles: by wave vector, by mode, by point as in `Snapshot.m`, and by component."""
        return np.array([profile_of(state) for state in self.states]).reshape(*self.frequency.shape, -1, 3)

    @cached_property
    def branch(self) -> np.ndarray:
        """A number for each mode, which it shares with its likes at other wave vectors, also through a crossing."""
        from scipy.optimize import linear_sum_assignment

        vectors = self.profiles.reshape(*self.frequency.shape, -1)
        vectors = vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
        numbers = np.full(self.frequency.shape, -1)
        for index, row in enumerate(numbers):
            if index:
                overlaps = abs(vectors[index - 1].conj() @ vectors[index].T)
                before, now = linear_sum_assignment(overlaps**2, maximize=True)
                # The copies of a multiple mode may be mixed in any way, so the overlap with all of them counts.
                is_alike = np.isclose(self.frequency[index - 1, :, None], self.frequency[index - 1], rtol=1e-2)
                is_same = np.sqrt(is_alike @ overlaps**2)[before, now] > _SAME_BRANCH
                row[now[is_same]] = numbers[index - 1, before[is_same]]
            is_new = row < 0
            row[is_new] = numbers.max() + 1 + np.arange(np.count_nonzero(is_new))
        return numbers

    def __repr__(self) -> str:
        return "<Bands: {} wave vectors, {} modes>".format(*self.frequency.shape)

    def figure(self) -> Any:
        from fe_ll.results.pictures import spectra

        return spectra.bands_figure(self.k, self.frequency, self.branch, self.report["is_in_hertz"])


@dataclass(frozen=True)
class Disperse(Stage):
    """The stage that finds the spin waves at a row of wave vectors. Its keys are those of `Simulation.dispersion`."""

    kind = "dispersion"
    report_key = "dispersions"
    table_names = ("dispersion",)
    result_class = Bands

    k_from: Sequence[float]
    k_to: Sequence[float]
    steps: int = 40
    count: int = 5
    B: VectorLike | None = None
    torque: float = Modes.torque

    def __post_init__(self) -> None:
        for key in ("k_from", "k_to"):
            vector = expressions.vector(key, getattr(self, key))
            if callable(vector):
                raise InputError("k_from and k_to must be constant, without x, y, z or t.")
            object.__setattr__(self, key, vector)
        object.__setattr__(self, "steps", check_count("steps", self.steps, MAX_PROFILES))
        object.__setattr__(self, "count", check_count("count", self.count, modes.MAX_MODES))
        if (self.steps + 1) * self.count > MAX_PROFILES:
            raise InputError(f"steps and count give more than the limit of {MAX_PROFILES:,} modes in all.")
        store_number(self, "torque", above=0)
        check_drive("B", self.B)

    @property
    def applied_field(self) -> VectorLike | None:
        return self.B

    @property
    def wave_vectors(self) -> np.ndarray:
        """A row for each. If the two ends are the same, there is just that one."""
        if self.k_from == self.k_to:
            return np.array([self.k_from])
        index = np.arange(self.steps + 1)[:, None]
        between = (np.multiply(self.k_from, self.steps - index) + np.multiply(self.k_to, index)) / self.steps
        return np.where(np.equal(self.k_from, self.k_to), self.k_from, between)

    def model_for(self, model: Model) -> Model:
        return modes.undamped_if_unset(super().model_for(model))

    def check(self, model: Model, scheme: Scheme) -> None:
        check_landscape(self, model, self.B)
        largest = max(math.hypot(*self.k_from), math.hypot(*self.k_to))
        if isinstance(model, Magnet):
            if 0 < largest < _LEAST_WAVE_NUMBER:
                raise InputError(
                    f"k is in rad/m, and is at most {largest:g}. For {largest:g} rad/µm, write {largest:g}e6."
                )
        elif not model.beta:
            raise InputError("With beta = 0 nothing oscillates, so there are no waves.")

    def driver(self, context: Context) -> "Dispersing":
        return Dispersing(self, context)

    def found(self, driver: "Dispersing") -> Found:
        return driver.found()

    figures = staticmethod(Modes.figures)

    @staticmethod
    def describe(report: dict[str, Any]) -> str:
        return f"{report['wave_vectors']} wave vectors; at the last, {Modes.describe(report)}"


class Dispersing:
    """The driver of a `dispersion` stage. In one move, each rank solves for the next wave vector of its own."""

    state: State

    def __init__(self, stage: Disperse, context: Context) -> None:
        from fe_ll.physics.waves import wave_space_of

        self._stage = stage
        self._t = context.t0
        self.equation = context.in_field(stage.B)
        self.applied = stage.B
        self._pace: Pace | None = None
        self._waves = wave_space_of(self.equation)
        self._k = stage.wave_vectors
        for key in ("k_from", "k_to"):
            self._check_direction(key, np.array(getattr(stage, key)))
        self._rates: list[np.ndarray] = []  # for each wave vector so far
        self._velocities: list[np.ndarray] = []
        self._profiles: list[np.ndarray] = []  # at this rank's nodes, for each mode of each wave vector

    def _check_direction(self, key: str, k: np.ndarray) -> None:
        lacking = self._waves.lacking(k)
        if np.linalg.norm(lacking) > 1e-6 * np.linalg.norm(k):
            along = np.round(lacking / np.linalg.norm(lacking), 3) + 0.0
            raise InputError(
                f"{key} has a part along {along.tolist()}, and the body ends in that direction. A wave can run along "
                "a period, along the layers that a straight 1D mesh stands for, or across a flat 2D mesh with no "
                "thickness."
            )
        if not (len(self._waves.across) or len(self._waves.periods)):
            raise InputError("The body ends in every direction, so it has modes but no dispersion. Make it periodic.")

    @property
    def fraction(self) -> float:
        return len(self._rates) / len(self._k)

    def begin(self, m: Field, pace: Pace | None) -> None:
        self.state = self.equation.evaluate(m, self._t)
        self._pace = pace._replace(past=None) if pace else None  # this stage's checkpoint holds no past levels
        modes.check_at_rest(Hessian(self.equation, self.state), self.equation, self._stage.torque)

    @cached_property
    def _linearised(self) -> "tuple[Linearised, Rest]":
        from fe_ll.landscape.waves import Rest
        from fe_ll.physics.waves import Linearised

        equation = self.equation
        space = equation.space
        whole = self._waves.whole
        hessian = Hessian(equation, self.state)
        is_free = np.zeros(len(space.mass))
        is_free[hessian.free] = 1
        free = np.flatnonzero(whole(is_free))
        frames = np.hstack(tangents_of(space, self.state.m)) / np.sqrt(space.mass)[:, None]
        typical, inertia = inertia_of(equation)
        # The exchange across a thin stack is no measure of its slow waves, so the unit goes by the wave vector.
        longest = np.linalg.norm(self._k, axis=1).max() * equation.length_unit
        of_terms = sum(term.field_scale for term in equation.terms)
        unit = min(of_terms + equation.exchange_scale * longest**2, hessian.unit) or hessian.unit
        rest = Rest(
            free=free,
            frames=whole(frames)[free].reshape(-1, 2, 3),
            inertia=whole(inertia)[free],
            node_count=space.mesh.node_count,
            unit=unit,
            rate=typical * unit,
            flat=hessian.flat * hessian.unit / unit,
        )
        return Linearised(equation, self._waves, self.state), rest

    def advance(self) -> Event:
        space = self.equation.space
        ranks = space.ranks
        rest = self._linearised[1]
        index = len(self._rates) + ranks.rank
        guesses = self._guesses()
        own = ranks.together(partial(self._solved, index, guesses) if index < len(self._k) else lambda: None)
        for found in filter(None, ranks.gather_all(own)):
            self._rates.append(found.rates)
            self._velocities.append(found.slopes)
            self._profiles += [modes.normalised(space, u[space.node_numbers]) for u in rest.fields(found.vectors)]
        is_done = self.fraction == 1
        return Event(is_step=False, is_row=is_done, is_snapshot=is_done)

    def _guesses(self) -> list[np.ndarray]:
        """The modes of the last two wave vectors, the latest first. A resumed run has their profiles too."""
        rest = self._linearised[1]
        whole = self._waves.whole
        guesses = []
        end = len(self._profiles)
        for rates in reversed(self._rates[-2:]):
            profiles = self._profiles[end - len(rates) : end]
            guesses += list(rest.vectors(np.array([whole(u) for u in profiles])))
            end -= len(rates)
        return [each / np.linalg.norm(each) for each in guesses]

    def _q_of(self, k: np.ndarray) -> np.ndarray:
        """The wave vector of the profiles, in mesh units. They turn as exp(+iωt), and so they run against k."""
        return -k * self.equation.length_unit

    def _solved(self, index: int, guesses: list[np.ndarray]) -> "WaveModes":
        """The modes of one wave vector, with their group velocities for `slopes`. This does not communicate."""
        from fe_ll.landscape.waves import Wave

        linearised, rest = self._linearised
        k = self._k[index]
        way = np.subtract(self._stage.k_to, self._stage.k_from) if len(self._k) > 1 else k
        nudges = (-_NUDGE, _NUDGE)
        if np.linalg.norm(self._waves.reduced(self._q_of(k))) < 2 * _NUDGE * np.linalg.norm(self._q_of(way)):
            # The stray field has a kink at k = 0, so the slope is taken on the side where the path lies.
            nudges = (_NUDGE, 3 * _NUDGE) if index + 1 < len(self._k) else (-3 * _NUDGE, -_NUDGE)
        here, before, after = (Wave(rest, linearised.at(self._q_of(k + each * way))) for each in (0.0, *nudges))
        try:
            found = here.modes(self._stage.count, guesses, before, after)
        except davidson.Unstable as unstable:
            tesla, radians = (" T", " rad/m") if self.equation.is_magnet else ("", "")
            raise InputError(
                f"The state is not stable at k = [{', '.join(f'{each + 0.0:.6g}' for each in k)}]{radians}: the energy "
                f"of a wave there curves down, by at least {-unstable.curvature * rest.unit:.3g}{tesla}."
            ) from None
        return found._replace(slopes=found.slopes / (2 * _NUDGE * np.linalg.norm(way) or 1.0))

    def found(self) -> Found:
        """The table and the profiles of all wave vectors."""
        rates = np.array(self._rates)
        count = rates.shape[1]
        if count < self._stage.count:
            warn(f"count = {self._stage.count}, but this mesh has only {count} modes.")
        k = self._k.repeat(count, axis=0)
        table = {"kx": k[:, 0], "ky": k[:, 1], "kz": k[:, 2], "mode": np.tile(1 + np.arange(count), len(rates))}
        table["frequency"] = rates.imag.ravel() / (2 * math.pi)
        table["decay"] = abs(rates.real.ravel())
        table["group_velocity"] = np.concatenate(self._velocities)

        states = []
        for each, u in zip(k, self._profiles, strict=True):
            at_points = self._waves.at_points(self._q_of(each), self._waves.whole(u))
            states.append(modes.profile_fields(at_points))
        report = modes.report_of(modes.table_of(rates[-1], np.zeros(3)), self.equation.is_magnet)
        return Found(report | {"wave_vectors": len(rates)}, {"dispersion": table}, states, are_at_points=True)

    def pace(self) -> Pace | None:
        return self._pace

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        arrays = {"m_0": self.state.m}
        for number, u in enumerate(self._profiles):
            arrays |= {f"real_{number}": u.real.copy(), f"imaginary_{number}": u.imag.copy()}
        rows = [
            [rates.real.tolist(), rates.imag.tolist(), velocities.tolist()]
            for rates, velocities in zip(self._rates, self._velocities, strict=True)
        ]
        return {"waves": rows, "pace": self._pace}, arrays

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        self.state = self.equation.evaluate(arrays["m_0"], self._t)
        self._pace = Pace(*values["pace"]) if values["pace"] else None
        self._rates = [np.array(real) + 1j * np.array(imaginary) for real, imaginary, _ in values["waves"]]
        self._velocities = [np.array(velocities) for _, _, velocities in values["waves"]]
        numbers = range(sum(map(len, self._rates)))
        self._profiles = [arrays[f"real_{number}"] + 1j * arrays[f"imaginary_{number}"] for number in numbers]
