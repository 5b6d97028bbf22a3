"""The one loop that owns time. Both the Python API and the command line run their stages through it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import numpy as np

from fe_ll.drivers import Arrays, Context, Driver, Event, Pace, RelaxDriver, driver_for, pace_at_rest, survey_stage
from fe_ll.errors import InputError
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics import dimensionless, magnet, plausibility
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet
from fe_ll.physics.material import values_of
from fe_ll.protocols import Field, Operator, State
from fe_ll.results.snapshot import Snapshot
from fe_ll.schemes.scheme import METHODS, Scheme, setting_for
from fe_ll.schemes.stepper import check_rule
from fe_ll.schemes.survey import Survey
from fe_ll.spectral.grid import FourierGrid
from fe_ll.spectral.space import FourierSpace
from fe_ll.stages import Evolve, Stage, Sweep, applied_field

Model = LandauLifshitz | Magnet
_COUNTS = ("steps", "rejected_steps", "redone_steps", "shifted_steps", "steps_over_tolerance", "xi_iterations")
_ANGLE_CHECK_STEPS = 5
_MOST_RADIANS = 1e8  # of precession in one stage: each takes ten steps or more


def check_combination(model: Model, scheme: Scheme, is_spectral: bool) -> None:
    """Refuse what makes no sense. No mesh is needed to tell."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a fe_ll.LandauLifshitz or a fe_ll.Magnet, not {type(model).__name__}.")
    if is_spectral and isinstance(model, Magnet):
        raise InputError("The spectral method solves the dimensionless equation only. A material needs method = 'p1'.")
    is_heat_flow = isinstance(model, LandauLifshitz) and model.beta == 0 and model.forcing is None
    if METHODS[scheme.name].heat_flow_only and not is_heat_flow:
        raise InputError(f"The scheme '{scheme.name}' is derived for beta = 0 with no forcing and no material.")


def check_stage(model: Model, scheme: Scheme, stage: Stage) -> None:
    if isinstance(model, LandauLifshitz) and (isinstance(stage, Sweep) or stage.B is not None):
        raise InputError("an applied field B needs a material. The dimensionless equation has exchange alone.")
    if isinstance(stage, Evolve):
        check_rule(scheme, stage.rule)
        if isinstance(model, Magnet):
            if None in values_of(model.material, "alpha"):
                raise InputError("evolving in time needs the damping alpha, which the material does not set.")
            plausibility.check_duration(stage.duration)


class Engine:
    m: Field

    def __init__(
        self,
        domain: Mesh | FourierGrid,
        model: Model,
        scheme: Scheme,
        petsc: Mapping[str, Any] | None = None,
        comm: Any = None,
        progress: Callable[[str, float], None] = lambda task, done: None,
    ) -> None:
        check_combination(model, scheme, isinstance(domain, FourierGrid))
        if petsc and isinstance(domain, FourierGrid):
            raise InputError("PETSc options have no effect on the spectral method. Leave them out.")
        self.model, self.scheme = model, scheme
        self.equation = _discretize(domain, model, petsc, comm, progress)
        self.space = cast(Any, self.equation.space)  # a P1 space offers more than the schemes need
        if petsc:
            axis = self.space.field(np.tile([0.0, 0.0, 1.0], (len(self.space.mass), 1)))
            is_implicit = setting_for(scheme, self.equation).implicit_precession
            self.space.solver.check_options(
                Operator(self.equation.field_scale, 1.0, 1.0, axis if is_implicit else None)
            )
        self.unit = model.unit if isinstance(model, Magnet) else None
        self.t, self.stage_number = 0.0, 0
        self.driver: Driver | None = None
        self._first_pace: Pace | None = None
        self._stage_start = 0.0
        self._counts = dict.fromkeys(_COUNTS, 0)
        self._earlier_counts: dict[str, int] = {}
        self._constants = self.equation.constants()
        self._angles = plausibility.AngleWatch()

    def set_state(self, values: np.ndarray, residual: float | None = None) -> None:
        """Start from these values at this rank's nodes, normalised. A relaxed state has a `residual` torque."""
        space = self.space

        def check() -> None:
            size = np.abs(values).max(axis=1, initial=0.0)
            for fault, is_bad in (("is not finite", ~np.isfinite(size)), ("is zero", size <= 1e-14 * largest)):
                if is_bad.any():
                    raise InputError(f"The initial m {fault} at {space.coordinates[is_bad][0].tolist()}.")

        largest = min(1.0, space.ranks.max(float(np.abs(values[np.isfinite(values)]).max(initial=0.0))))
        space.ranks.together(check)
        self.m = space.normalize([(1.0, space.field(values / np.abs(values).max(axis=1, keepdims=True)))])[0]
        self.driver, self._first_pace = None, pace_at_rest(self.equation, residual) if residual else None

    @property
    def state(self) -> State:
        return self.driver.state if self.driver else self.equation.evaluate(self.m, self.t)

    @property
    def energy(self) -> float:
        state = self.state
        if self.driver and self.equation.constants() != self._constants:
            state = self.driver.equation.evaluate(state.m, state.t, near=state)
        return state.energy * self.equation.energy_unit

    @property
    def counts(self) -> dict[str, int]:
        of_space = {key: count + self._earlier_counts.get(key, 0) for key, count in self.space.counts.items()}
        return {**self._counts, **of_space}

    def _context(self, stage: Stage, t0: float, survey: Survey) -> Context:
        equation = self.equation if isinstance(stage, Sweep) else self.equation.with_field(applied_field(stage.B), t0)
        return Context(equation, self.scheme, t0, self._counts, survey)

    def check(self, stage: Stage, t0: float) -> Survey:
        """All that can be told of a stage before it runs."""
        check_stage(self.model, self.scheme, stage)
        equation = self._context(stage, t0, Survey()).equation
        if equation.is_magnet:
            ends = (stage.B_from, stage.B_to) if isinstance(stage, Sweep) else (None,)
            for terms in (equation.with_field(applied_field(field), t0).terms for field in ends):
                plausibility.check_field(sum(term.field_scale for term in terms if term.applied))
        if not isinstance(stage, Evolve):
            return Survey()
        radians = stage.duration * equation.rate_unit * sum(term.field_scale for term in equation.terms)
        if stage.dt is None and radians > _MOST_RADIANS:
            raise InputError(
                f"duration = {stage.duration:g} s holds {radians:.1g} radians of precession, which is "
                "past the limit on the number of steps. Check the units: times are in seconds, and fields in tesla."
            )
        return survey_stage(stage, equation, t0)

    @property
    def pace(self) -> Pace | None:
        return self.driver.pace() if self.driver else self._first_pace

    @property
    def residual(self) -> float | None:
        """The torque that a relaxation has left, if the state comes from one."""
        pace = None if self.driver and not isinstance(self.driver, RelaxDriver) else self.pace
        return pace.torque if pace else None

    def begin(self, stage: Stage, survey: Survey) -> None:
        driver = driver_for(stage, self._context(stage, self.t, survey))
        driver.begin(self.m, self.pace)
        self.driver, self._stage_start = driver, self.t
        self.stage_number += 1
        self._constants = self.equation.constants()
        self._angles.begin_stage()

    def events(self) -> Iterator[Event]:
        """Run the present stage to its end. At each event the engine is in a state that can be stored."""
        driver = self.driver
        while driver and driver.fraction < 1:
            event = driver.advance()
            self.m, self.t = driver.state.m, driver.state.t
            self._counts["steps"] += event.is_step
            is_due = not event.dt or self._counts["steps"] % _ANGLE_CHECK_STEPS == 1 or driver.fraction == 1
            if is_due and self.equation.is_magnet and not self._angles.has_warned:
                is_settled = bool(event.dt) or not event.is_step
                self._angles.see(self.space.largest_angle(self.m), self.t, is_settled)
            yield event

    def row(self, event: Event | None = None) -> dict[str, float]:
        """The table's row for the present state."""
        equation, state = self.driver.equation if self.driver else self.equation, self.state
        dt, xi, xi_iterations = event[3:] if event else (0.0, 0.0, 0)
        mean, length_error = self.space.averages(state.m)
        row = {"stage": max(1, self.stage_number), "step": self._counts["steps"], "t": state.t, "dt": dt}
        row["energy"] = state.energy * equation.energy_unit
        row.update(zip(("mx", "my", "mz"), mean.tolist(), strict=True))
        gradient = self.space.ranks.max(state.exchange.gradient().largest) / equation.length_unit
        row.update(length_error=length_error, max_gradient=gradient, xi=xi, xi_iterations=xi_iterations)
        if equation.is_magnet:
            row.update(zip(("Bx", "By", "Bz"), equation.mean_applied_field(state.t).tolist(), strict=True))
            parts = {"exchange": 0.0, "zeeman": 0.0, **state.parts}
            row.update({f"E_{name}": energy * equation.energy_unit for name, energy in parts.items()})
        return row

    def gather(self, values: np.ndarray, everywhere: bool = False) -> Callable[[], np.ndarray]:
        """Collect nodal values on the root, or on every rank. The result puts them in the mesh's order when called,
        so that a checkpoint holds one such copy at a time."""
        ranks = self.space.ranks
        parts = (ranks.gather_all if everywhere else ranks.gather)((self.space.node_numbers, values))

        def in_order() -> np.ndarray:
            whole = np.empty((self.space.mesh.node_count if parts else 0, *values.shape[1:]))
            for numbers, part in parts:
                whole[numbers] = part
            return whole

        return in_order

    def snapshot(self, everywhere: bool = False) -> Snapshot:
        mesh, values = self.space.mesh, self.gather(self.m, everywhere)()
        at_points = values[mesh.node_of_point] if len(values) else values
        return Snapshot(mesh.points, mesh.cells, at_points, self.t, self.unit, self.residual)

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        """All that a resumed run needs, with this rank's part of the arrays."""
        progress, arrays = self.driver.pack() if self.driver else (None, {"m_0": self.m})
        values = {"stage": self.stage_number, "stage_start": self._stage_start, "counts": self.counts}
        return {**values, "progress": progress, "pace": self._first_pace}, arrays

    def unpack(self, stage: Stage, survey: Survey, values: dict[str, Any], arrays: Arrays) -> None:
        arrays = {name: self.space.field(array) if array.ndim == 2 else array for name, array in arrays.items()}
        self.m, self.stage_number = arrays["m_0"], values["stage"]
        self.t = self._stage_start = values["stage_start"]
        self._earlier_counts = values["counts"]
        self._first_pace = Pace(*values["pace"]) if values.get("pace") else None
        self._counts.update({key: values["counts"].get(key, 0) for key in _COUNTS})
        if values["progress"] is not None:
            self.driver = driver_for(stage, self._context(stage, self.t, survey))
            self.driver.unpack(values["progress"], arrays)
            self.t = self.driver.state.t


def _discretize(
    domain: Mesh | FourierGrid,
    model: Model,
    petsc: Mapping[str, Any] | None,
    comm: Any,
    progress: Callable[[str, float], None],
) -> DiscreteEquation:
    if isinstance(model, Magnet):
        mesh = domain.mesh if isinstance(domain, FourierGrid) else domain
        return magnet.bind(model, magnet.magnetic_part(model, mesh), petsc, comm, progress)
    if isinstance(domain, FourierGrid):
        return dimensionless.bind(model, FourierSpace(domain))
    from fe_ll.fem.space import P1Space

    return dimensionless.bind(model, P1Space(domain, petsc=petsc, comm=comm))
