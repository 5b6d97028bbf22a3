"""The present state, and the stage that moves it. `Simulation` turns the crank."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, warn, within
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.mesh.forest import Forest
from fe_ll.physics import plausibility
from fe_ll.physics.device import Device
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.observables import fields
from fe_ll.problem.initial import StateReader
from fe_ll.problem.problem import Discretization, Domain, versions
from fe_ll.protocols import Field, Operator, Space, State
from fe_ll.schemes.length import constraint_multiplier
from fe_ll.schemes.scheme import METHODS, Scheme, setting_for
from fe_ll.stages.stage import Arrays, Context, Driver, Event, Pace, Stage

_COUNTS = (
    "steps",
    "starter_steps",
    "rejected_steps",
    "redone_steps",
    "shifted_steps",
    "steps_over_tolerance",
    "xi_iterations",
)
_ANGLE_CHECK_STEPS = 5
MOVED_MESH = (
    "The coordinates of the Firedrake mesh have changed, and this simulation holds the old ones. "
    "To go on from this state on the moved mesh, make a new one: Simulation(firedrake_mesh, model, sim.m)."
)


def check_combination(model: Model, scheme: Scheme, device: Device, is_spectral: bool) -> None:
    """Refuse what makes no sense. No mesh is needed to tell."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a fe_ll.LandauLifshitz or a fe_ll.Magnet, not {type(model).__name__}.")
    if is_spectral and isinstance(model, Magnet):
        raise InputError("The spectral method solves the dimensionless equation only. A material needs method = 'p1'.")
    if scheme.predictor != "fast" and isinstance(model, Magnet):
        raise InputError(
            "A predictor in UFL serves the dimensionless equation only. A material needs predictor = 'fast'."
        )
    if scheme.predictor != "fast" and is_spectral:
        raise InputError("A predictor in UFL is assembled on P1. The spectral method needs predictor = 'fast'.")
    is_heat_flow = isinstance(model, LandauLifshitz) and model.beta == 0 and not model.is_forced
    if METHODS[scheme.name].heat_flow_only and not is_heat_flow:
        raise InputError(f"The scheme '{scheme.name}' is derived for beta = 0 with no forcing and no material.")
    device.check(model, is_spectral)
    if METHODS[scheme.name].heat_flow_only and device != Device():
        raise InputError(f"The scheme '{scheme.name}' would lose its order beside pinned spins. Use another.")


class Watch(NamedTuple):
    """What the next change of an adaptive mesh depends on."""

    tolerance: float = 0.0  # that of the last change, which max_nodes may have raised
    demand: float = 0.0  # the cells that it called for
    step: int = 0  # when it was
    reach: int = 0  # the layers of fine cells ahead of the texture
    ceiling: float = math.inf  # the energy of the last row
    is_held: bool = False  # a change was undone, and none is tried before the next row
    changes: int = 0
    error: float = 0.0  # at the last look
    pause: int = 0  # the steps from there to the next
    next_look: int = 0
    moved: float = 0.0  # the most that a spin can have turned since the last look, in a relaxation


class Engine:
    m: Field
    equation: DiscreteEquation  # that of the last stage, with its material and field

    def __init__(
        self,
        domain: Domain,
        model: Model,
        scheme: Scheme,
        petsc: Mapping[str, Any] | None,
        progress: Callable[[str, float], None],
        is_sharpened: bool,
    ) -> None:
        check_combination(model, scheme, domain.device, domain.grid is not None)
        self.model = model
        self.scheme = scheme
        self.discretization = Discretization(domain, model, scheme, petsc, progress, is_sharpened)
        self._base = self.discretization
        self.watch = Watch()
        self.forest = Forest(domain.mesh) if domain.is_adaptive else None
        self.unit = model.unit if isinstance(model, Magnet) else None
        self.t = 0.0
        self.stage_number = 0
        self.stage_start = 0.0
        self.driver: Driver | None = None
        self.is_ended = False  # the stage has met its `until`
        self._state: State | None = None
        self._pace: Pace | None = None
        self.state_has_edges = False  # as `StateReader.has_edges`, for the last state that was assigned
        self.stored_lambda: np.ndarray | None = None  # from the last snapshot of a stage that a resume passes over
        self._counts = dict.fromkeys(_COUNTS, 0)
        self._earlier_counts: dict[str, int] = {}
        self._angles = plausibility.AngleWatch()
        self._pin_versions = self._versions_of_pins()
        self.show(model, None)
        self.m = self.space.field(np.tile([0.0, 0.0, 1.0], (len(self.space.mass), 1)))
        if self.equation.form and self.equation.forcing:
            self.equation.form.check_forcing(has_flux=bool(self.equation.exact and self.equation.exact.has_flux))
        if petsc and self.equation.form:
            self.equation.form.check_options(float(self.equation.beta), float(self.equation.gamma))
        elif petsc:
            axis = self.m if setting_for(scheme, self.equation).implicit_precession else None
            self.space.check_solver(Operator(self.equation.field_scale, 1.0, 1.0, axis))

    @property
    def space(self) -> Space:
        return self.equation.space

    @property
    def state(self) -> State:
        if self._state is None:
            self._state = self.equation.evaluate(self.m, self.t)
        return self._state

    @property
    def energy(self) -> float:
        return self.state.energy * self.equation.energy_unit

    @property
    def counts(self) -> dict[str, int]:
        of_space = {key: count + self._earlier_counts.get(key, 0) for key, count in self.space.counts.items()}
        return {**self._counts, **of_space, **({"mesh_changes": self.watch.changes} if self.forest else {})}

    def restore_counts(self, counts: dict[str, int]) -> None:
        self._earlier_counts = {key: counts.get(key, 0) - count for key, count in self.space.counts.items()}
        self._counts.update({key: counts.get(key, 0) for key in _COUNTS})

    @property
    def pace(self) -> Pace | None:
        return self.driver.pace() if self.driver else self._pace

    @property
    def residual(self) -> float | None:
        """The torque that a relaxation has left, if the state comes from one."""
        return pace.torque if (pace := self.pace) and pace.is_relaxed else None

    def show(self, model: Model, field: VectorLike | None, stage: Stage | None = None) -> None:
        """Report the state under this model and field, with the user's Functions as they are now."""
        self.shown = model
        self.applied = field
        self.stage = stage
        self.equation = self.context(model, self.t, stage).equation.with_field(field, self.t)
        self._state = None
        self._versions = versions(self.equation.live)

    def refresh(self) -> None:
        """Take up a change to a user's Constant or Function. Only Functions call for communication."""
        is_changed = self.has_changed_inputs()
        if any(type(each).__name__ != "Constant" for each in self.equation.live):
            is_changed = self.space.ranks.max(float(is_changed)) > 0
        if is_changed:
            self.show(self.shown, self.applied, self.stage)

    def has_changed_inputs(self) -> bool:
        """Whether a user's Constant, or this rank's part of a Function, differs from what the equation has read."""
        return versions(self.equation.live) != self._versions

    def has_moved(self) -> bool:
        """Whether this rank's part of the user's Firedrake mesh has been moved."""
        if self.discretization.domain.grid:
            return False
        from fe_ll.fem.bridge import has_moved

        return has_moved(self.discretization.domain.mesh) or has_moved(self.space.mesh)

    def check_mesh_and_pins(self) -> None:
        """These are read once, so a change to them between two stages would be lost."""
        if self.space.ranks.max(float(self.has_moved())):
            raise InputError(MOVED_MESH)
        if self.space.ranks.max(float(self._pin_versions != self._versions_of_pins())):
            warn("The value of a DirichletBC has changed, but pinned spins keep their first. Make a new Simulation.")

    def _versions_of_pins(self) -> list[int]:
        given = [getattr(each, "_original_arg", None) for each in self.discretization.domain.device.conditions]
        return versions([value for value in given if hasattr(value, "ufl_shape")])

    def set_state(self, values: np.ndarray, residual: float | None = None) -> None:
        """Start from these values at this rank's nodes, normalised. A relaxed state has a `residual` torque."""
        m = self._directions(values, "The initial m")
        has_extras = self.equation.pushes or self.equation.flow or self.equation.temperature
        if self.applied is not None or self.shown is not self.model or has_extras:
            self.show(self.model, None)
        self.place(m, residual)

    def read(self, given: Any) -> Field:
        """An initial state on the present mesh."""
        return self._directions(
            StateReader("m0", self.discretization, self.unit, self.t).values(given), "The initial m"
        )

    def remesh(self, forest: Forest) -> None:
        """Until `show` and `place`, or `carry_on`, there is a space but no equation and no state."""
        if self.forest and forest.code != self.forest.code:
            is_base = forest.mesh is forest.base
            self.discretization = self._base if is_base else self.discretization.on(forest.mesh, self.model)
            self.forest = forest
            self.equation = DiscreteEquation(self.discretization.space, 0.0, 0.0)

    def carry_on(self, stage: Stage, values: dict[str, Any], arrays: Arrays) -> None:
        """Go on with the stage from a driver's packed state, whose fields were changed."""
        self.driver = driver = stage.driver(self.context(self.shown, self.stage_start, stage))
        driver.unpack(values | {"is_moved": True}, arrays)
        self._follow(driver)

    def on_base(self) -> "Engine":
        """For what must not depend on how the mesh has adapted."""
        other = copy.copy(self)
        other.discretization = self._base
        return other

    def mesh_record(self) -> dict[str, Any]:
        return {"adapted": {"depths": self.forest.code, "watch": self.watch}} if self.forest else {}

    def restore_mesh(self, record: Mapping[str, Any]) -> None:
        if self.forest and "adapted" in record:
            self.remesh(self.forest.decoded(record["adapted"]["depths"]))
            self.watch = Watch(*record["adapted"]["watch"])

    def _state_of(self, name: str, given: Any) -> Field:
        with within(f"{name}:"):
            return self._directions(StateReader("m", self.discretization, self.unit, self.t).values(given), "m")

    def _directions(self, values: np.ndarray, name: str) -> Field:
        space = self.space
        values = self.discretization.layout.with_pinned_values(values, space.node_numbers, space.coordinates)
        return self.normalized(values, name)

    def normalized(self, values: np.ndarray, name: str) -> Field:
        """Values at this rank's nodes as unit vectors. Any that has no direction is refused."""
        space = self.space

        def check() -> None:
            size = np.abs(values).max(axis=1, initial=0.0)
            for fault, is_bad in (("is not finite", ~np.isfinite(size)), ("is zero", size <= 1e-14 * largest)):
                if is_bad.any():
                    raise InputError(f"{name} {fault} at {space.coordinates[is_bad][0].tolist()}.")

        largest = min(1.0, space.ranks.max(float(np.abs(values[np.isfinite(values)]).max(initial=0.0))))
        space.ranks.together(check)
        return space.normalize([(1.0, space.field(values / np.abs(values).max(axis=1, keepdims=True)))])[0]

    def place(self, m: np.ndarray, residual: float | None = None) -> None:
        """Take these values as they are."""
        self.m = self.space.field(m)
        self._state = None
        self.driver = None
        self._pace = Pace.at_rest(self.equation, residual) if residual else None
        self.stored_lambda = None

    def context(self, model: Model, t0: float, stage: Stage | None = None) -> Context:
        flow_of = partial(self.discretization.flow, model)
        equation = self.discretization.equation(model, t0)
        context = Context(equation, self.scheme, t0, self._counts, flow_of, self._state_of)
        return replace(context, equation=stage.equation(context)) if stage else context

    def fork(self) -> "Engine":
        """At the same state and time, on the same set-up, before any stage."""
        other = copy.copy(self)
        other._pace = self.pace
        other.driver = None
        other.stage_number = 0
        other.is_ended = False
        other._counts = dict(self._counts)
        other._angles = copy.copy(self._angles)
        other.restore_counts({})
        other.watch = self.watch._replace(step=0, changes=0, next_look=0)
        return other

    def begin(self, model: Model, driver: Driver, has_begun: bool = False) -> None:
        if not has_begun:
            driver.begin(self.m, self.pace)
        self._take_over(model, driver, self.stage_number + 1)
        self.watch = self.watch._replace(ceiling=driver.state.energy, is_held=False, pause=0, next_look=0)

    def _take_over(self, model: Model, driver: Driver, number: int) -> None:
        self.driver = driver
        self.shown = model
        self.stage_number = number
        self.stage_start = self.t
        self.is_ended = False
        self.stored_lambda = None
        self._angles.begin_stage()
        self._follow(driver)
        self._versions = versions(self.equation.live)

    def _follow(self, driver: Driver) -> None:
        self.equation = driver.equation
        self.applied = driver.applied
        self._state = driver.state
        self.m = driver.state.m
        self.t = driver.state.t

    @property
    def fraction(self) -> float:
        return 1.0 if self.driver is None or self.is_ended else self.driver.fraction

    def advance(self) -> Event:
        """One move of the stage. After it, the engine is in a state that can be stored."""
        assert self.driver is not None
        event = self.driver.advance()
        self._follow(self.driver)
        self._counts["steps"] += event.is_step
        is_due = not event.dt or self._counts["steps"] % _ANGLE_CHECK_STEPS == 1 or self.fraction == 1
        is_smooth = self.equation.is_magnet and not self.equation.temperature  # heat sets spins apart by right
        if (
            is_due and is_smooth and not (self._angles.has_warned or self.forest)
        ):  # a mesh that adapts has its own limits
            self._angles.see(self.space.largest_angle(self.m), self.t, is_settled=bool(event.dt) or not event.is_step)
        return event

    def check_field(self, name: str) -> None:
        fields.check_field(name, self.equation)
        if name == "lambda" and not METHODS[self.scheme.name].has_multiplier:
            raise InputError(f"There is no field 'lambda', as the scheme '{self.scheme.name}' has no multiplier.")
        if name == "lambda" and isinstance(self.model, LandauLifshitz) and self.model.gamma == 0:
            raise InputError("There is no field 'lambda' at gamma = 0, as it enters the equation only as γλ.")

    def field(self, name: str) -> np.ndarray:
        """By its name, at this rank's nodes."""
        self.check_field(name)
        if name == "lambda":
            return self._lambda()
        return fields.field_of(name, self.equation, self.state)

    def _lambda(self) -> np.ndarray:
        """That of the last step. Where no corrector has given one, it is what the constraint asks of the state."""
        if self.stored_lambda is not None:
            return self.stored_lambda
        equation = self.equation
        type = self.scheme.type or 2
        if equation.is_magnet:  # it may have no damping in places, and has no forcing, so γ drops out
            of_state = constraint_multiplier(replace(equation, gamma=1.0), type, self.state)
        else:
            of_state = constraint_multiplier(equation, type, self.state) / equation.gamma
        pace = self.pace
        level = pace.past.history.levels[0] if pace and pace.past else None
        if level is None or level.increment is None:
            return of_state
        return np.divide(level.multiplier, equation.gamma, out=of_state, where=np.greater(equation.gamma, 0))

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Nodal values in the mesh's order, on every rank."""
        return self.space.ranks.joined(self.space.in_mesh_order(values))

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        """All that a resumed run needs, with this rank's part of the arrays."""
        progress, arrays = self.driver.pack() if self.driver else (None, {"m_0": self.m})
        values = {"stage": self.stage_number, "stage_start": self.stage_start, "counts": self.counts}
        return {
            **values,
            "progress": progress,
            "pace": self._pace,
            "is_ended": self.is_ended,
            **self.mesh_record(),
        }, arrays

    def unpack(self, model: Model, driver: Driver, values: dict[str, Any], arrays: Arrays) -> None:
        arrays = {name: self.space.field(array) if array.ndim == 2 else array for name, array in arrays.items()}
        driver.unpack(values["progress"], arrays)
        self.t = values["stage_start"]
        self._take_over(model, driver, values["stage"])
        self.is_ended = values.get("is_ended", False)
        self.restore_counts(values["counts"])

    def checked_model(self, stage: Stage) -> Model:
        model = stage.model_for(self.model)
        stage.check(model, self.scheme)
        if self.forest:
            stage.check_adaptive()
        return model
