"""What every kind of stage has, and what the loop asks of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.base.parallel import Ranks
from fe_ll.materials.material import Material, changed
from fe_ll.physics import plausibility
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.drives.current import Current, CurrentOnSpace
from fe_ll.physics.endless import Endless
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.travel import Travel
from fe_ll.protocols import Field, State, Table
from fe_ll.results.findings import Findings, Result, file_patterns
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.handover import Past

Arrays = dict[str, np.ndarray]
Row = Mapping[str, float]
MAX_STEPS = 10**9


class Event(NamedTuple):
    """What one move of a stage did: whether it was a step, and whether a row or a snapshot is due."""

    is_step: bool
    is_row: bool
    is_snapshot: bool
    dt: float = 0.0
    xi: float = 0.0
    xi_iterations: int = 0


class Pace(NamedTuple):
    """What a stage hands on to the next. It holds only if nothing has disturbed the state."""

    torque: float  # the root mean square
    floor: float  # the noise in m, which is not worth following
    dt: float | None = None
    is_relaxed: bool = False
    past: Past | None = None  # of a stage in time

    @classmethod
    def at_rest(cls, equation: DiscreteEquation, torque: float) -> "Pace":
        """After a relaxation, all the motion is what its last torque leaves."""
        return cls(torque, torque / equation.field_scale, None, True)


def mean_torque(equation: DiscreteEquation, state: State) -> float:
    """The root mean square of m × h."""
    return equation.space.norms(equation.space.cross(state.m, state.h))[0]


@dataclass(frozen=True)
class Context:
    """What a stage starts from: the equation, the scheme and the time. A stage sees its problem through this."""

    equation: DiscreteEquation  # with the stage's material and torques, but not yet its field
    scheme: Scheme
    t0: float
    counts: dict[str, int]
    flow_of: Callable[[Current], CurrentOnSpace]
    state_of: Callable[[str, Any], Field]  # from a key's name, and its value in any form of m0
    moved: Callable[[Travel], "Context"]  # the same, with the mesh elsewhere in the lab
    endless: Callable[[], Endless]  # the body as a window, for a stage that follows

    def in_field(self, field: VectorLike | None) -> DiscreteEquation:
        """The equation with the stage's applied field."""
        equation = self.equation.with_field(field, self.t0)
        plausibility.check_field(sum(term.field_scale for term in equation.terms if term.applied))
        return equation


class Found(NamedTuple):
    """What a stage has found beside its rows. The states are fields by name, at this rank's nodes."""

    report: dict[str, Any]
    tables: dict[str, Table]
    states: list[dict[str, Field]]
    are_at_points: bool = False  # they are whole instead, with a row for each point, as a wave's phases call for


class Driver(Protocol):
    """Moves a stage on. Between any two moves, `pack` gives all that the rest depends on."""

    @property
    def equation(self) -> DiscreteEquation: ...

    @property
    def applied(self) -> VectorLike | None:
        """The stage's field in `equation`."""

    @property
    def state(self) -> State: ...

    @property
    def fraction(self) -> float:
        """How far the stage has come; 1 when it is done."""

    def begin(self, m: Field, pace: Pace | None) -> None:
        """Start from this state. It may refuse the state."""

    def advance(self) -> Event:
        """Make one move, such as a time step or an iteration."""

    def pace(self) -> Pace | None:
        """What the present state would hand on to the next stage."""

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        """Its progress as plain values, and its fields at this rank's nodes. The state's is "m_0"."""

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on from what `pack` has given, in place of `begin`."""


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One stage of a run, such as a relaxation. A subclass is a kind of stage.

    Its fields are its keys in a run file, and its arguments in Python. Its class variables and its methods tell the
    loop all that it needs to know of the kind, and most have a default that suits a simple stage.
    """

    kind: ClassVar[str]
    free: ClassVar[tuple[str, ...]] = ()  # keys that may differ on a resume
    extends: ClassVar[tuple[str, ...]] = ()  # and those that may, in the stage that is resumed
    report_key: ClassVar[str | None] = None  # the list in run.json that its reports go to
    table_names: ClassVar[tuple[str, ...]] = ()  # of the tables that `found` may give
    result_class: ClassVar[type[Result]] = Result  # what a script gets of them
    state_keys: ClassVar[tuple[str, ...]] = ()  # those that hold a state, or a list of them
    adapts: ClassVar[str | None] = None  # "in motion" or "at rest", if its driver unpacks fields that "is_moved"

    material: Material | Mapping[str, Any] | None = None
    until: str | Callable[[Row], Any] | None = None

    @classmethod
    def free_keys(cls, is_resumed: bool) -> tuple[str, ...]:
        """The keys that may differ from those of a stored stage."""
        return cls.free + cls.extends if is_resumed else cls.free

    @classmethod
    def files(cls) -> list[str]:
        """The patterns of the files that a stage of this kind adds to the folder."""
        return file_patterns(cls.kind, cls.table_names) if cls.table_names else []

    @property
    def applied_field(self) -> VectorLike | None:
        """The field that it applies from its start to its end, if it has one."""
        return None

    @property
    def noise_seed(self) -> int | None:
        """The seed of its random numbers, if it draws any."""
        return None

    @property
    def is_random(self) -> bool:
        """Whether it draws random numbers, so that only its averages can be compared with another run's."""
        return False

    @property
    def followed_axis(self) -> int | None:
        """The axis along which its mesh travels with the texture, if it does."""
        return None

    def model_for(self, model: Model) -> Model:
        """The run's model with this stage's own material."""
        if self.material is None:
            return model
        if not isinstance(model, Magnet):
            raise InputError("a stage's material needs a [material]. The dimensionless equation has none.")
        return replace(model, material=changed(model.material, self.material))

    def check(self, model: Model, scheme: Scheme) -> None:
        """Refuse what can be told without a mesh. `model` has the stage's material."""

    def check_adaptive(self) -> None:
        """Refuse what cannot be done on a mesh that adapts."""

    def keeps_promise(self, equation: DiscreteEquation, scheme: Scheme) -> bool:
        """Whether its energy never rises from row to row."""
        return False

    def is_row_due(self, event: Event) -> bool:
        """Whether the user will look for this move's row, so that an adaptive mesh must not skip it."""
        return event.is_snapshot

    def completed(self, stored: Mapping[str, Any], ranks: Ranks) -> "Stage":
        """The stage with what it draws at random, which an earlier start may have `stored` among its settings."""
        return self

    def equation(self, context: Context) -> DiscreteEquation:
        """The context's equation with all that this stage brings, such as torques, but without its field."""
        return context.equation

    def driver(self, context: Context) -> Driver:
        """The driver that moves this stage. To make it checks all that needs the mesh."""
        raise NotImplementedError

    def states(self) -> dict[str, Any]:
        """The states that its keys hold, by a name for messages."""
        return {}

    def found(self, driver: Any) -> Found | None:
        """The tables and states that it has found besides its rows. It is asked once, after the last move."""
        return None

    def fingerprint(self, context: Context) -> list[float]:
        """Numbers that tell whether what it does in time has changed."""
        return []

    @property
    def longest_time(self) -> float:
        """The most time that can pass in it."""
        return 0.0

    @property
    def keeps_snapshots(self) -> bool:
        """Whether a run with no folder holds its snapshots in memory."""
        return False

    def report(self, rows: Table, equation: DiscreteEquation) -> dict[str, Any]:
        """Its entry in run.json, from its own rows."""
        return {}

    def result(self, rows: Table, equation: DiscreteEquation, findings: Findings | None) -> Any:
        """What a script gets from the stage, made from its own rows or from what it has found."""
        return self.result_class(findings) if findings else None

    @staticmethod
    def figures(report: dict[str, Any]) -> dict[str, float | None]:
        """The numbers of a report that a study compares, by name. One that was not reached is None."""
        return {}

    def sharper_keys(self, longest_step: float) -> dict[str, Any]:
        """The values of its keys with which it would take shorter steps, for an estimate of their error.

        With its own keys it has taken time steps up to `longest_step`, which is 0 if no time has passed.
        """
        return {}

    @staticmethod
    def describe(report: dict[str, Any]) -> str:
        """That entry in a few words, for `fe-ll run` to print."""
        return ""


def check_needs_no_field(model: Model, field: Any) -> None:
    if field is not None and isinstance(model, LandauLifshitz):
        raise InputError("an applied field B needs a material. The dimensionless equation has exchange alone.")


def check_landscape(stage: Stage, model: Model, field: Any) -> None:
    """Check a stage that looks at the energy round a state, and leaves the state where it is."""
    check_needs_no_field(model, field)
    if stage.until is not None:
        raise InputError(f"a stage of kind '{stage.kind}' has one row, so it takes no until.")
    if isinstance(model, LandauLifshitz) and model.is_forced:
        raise InputError(
            f"a stage of kind '{stage.kind}' needs an energy, and a forcing has none. Leave out forcing and exact."
        )
