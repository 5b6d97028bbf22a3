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
from fe_ll.physics.drives.current import Current, Flow
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.protocols import Field, State, Table
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.handover import Past

Arrays = dict[str, np.ndarray]
Row = Mapping[str, float]
MAX_STEPS = 10**9


class Event(NamedTuple):
    """What one move did."""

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
    return equation.space.norms(equation.space.cross(state.m, state.h))[0]


@dataclass(frozen=True)
class Context:
    """What a stage starts from."""

    equation: DiscreteEquation  # with the stage's material and torques, but not yet its field
    scheme: Scheme
    t0: float
    counts: dict[str, int]
    flow_of: Callable[[Current], Flow]
    state_of: Callable[[str, Any], Field]  # from a key's name, and its value in any form of m0

    def in_field(self, field: VectorLike | None) -> DiscreteEquation:
        equation = self.equation.with_field(field, self.t0)
        plausibility.check_field(sum(term.field_scale for term in equation.terms if term.applied))
        return equation


class Found(NamedTuple):
    """What a stage has found beside its rows. The states are fields of this rank, by name."""

    report: dict[str, Any]
    tables: dict[str, Table]
    states: list[dict[str, Field]]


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
        """It may refuse the state."""

    def advance(self) -> Event: ...

    def pace(self) -> Pace | None: ...

    def pack(self) -> tuple[dict[str, Any], Arrays]: ...

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Stage:
    """A subclass's fields are its keys in a run file, and its arguments in Python."""

    kind: ClassVar[str]
    free: ClassVar[tuple[str, ...]] = ()  # keys that may differ on a resume
    extends: ClassVar[tuple[str, ...]] = ()  # and those that may, in the stage that is resumed
    report_key: ClassVar[str | None] = None  # the list in run.json that its reports go to
    state_keys: ClassVar[tuple[str, ...]] = ()  # those that hold a state, or a list of them
    adapts: ClassVar[str | None] = None  # "in motion" or "at rest", if its driver unpacks fields that "is_moved"

    material: Material | Mapping[str, Any] | None = None
    until: str | Callable[[Row], Any] | None = None

    @classmethod
    def free_keys(cls, is_resumed: bool) -> tuple[str, ...]:
        return cls.free + cls.extends * is_resumed

    def model_for(self, model: Model) -> Model:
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
        """Whether the user will look for this one."""
        return event.is_snapshot

    def completed(self, stored: Mapping[str, Any], ranks: Ranks) -> "Stage":
        """With what it draws at random, which an earlier start may have `stored` among its settings."""
        return self

    def equation(self, context: Context) -> DiscreteEquation:
        """The body's, with whatever else this stage brings but its field."""
        return context.equation

    def driver(self, context: Context) -> Driver:
        """Making it checks all that needs the mesh."""
        raise NotImplementedError

    def states(self) -> dict[str, Any]:
        """Those that its keys hold, by a name for messages."""
        return {}

    def found(self, driver: Any) -> Found | None:
        """Asked once, after the driver's last move."""
        return None

    def fingerprint(self, context: Context) -> list[float]:
        """Numbers that tell whether what it does in time has changed."""
        return []

    @property
    def longest_time(self) -> float:
        return 0.0

    @property
    def keeps_snapshots(self) -> bool:
        """Whether a run with no folder holds its snapshots in memory."""
        return getattr(self, "snapshot_every", None) is not None

    def report(self, rows: Table, equation: DiscreteEquation) -> dict[str, Any]:
        """Its entry in run.json, from its own rows."""
        return {}

    @staticmethod
    def describe(report: dict[str, Any]) -> str:
        """That entry in a few words."""
        return ""


def check_needs_no_field(model: Model, field: Any) -> None:
    if field is not None and isinstance(model, LandauLifshitz):
        raise InputError("an applied field B needs a material. The dimensionless equation has exchange alone.")


def check_landscape(stage: Stage, model: Model, field: Any) -> None:
    """For a stage that looks at the energy round a state, and leaves the state where it is."""
    check_needs_no_field(model, field)
    if stage.until is not None:
        raise InputError(f"a stage of kind '{stage.kind}' has one row, so it takes no until.")
    if isinstance(model, LandauLifshitz) and model.is_forced:
        raise InputError(
            f"a stage of kind '{stage.kind}' needs an energy, and a forcing has none. Leave out forcing and exact."
        )
