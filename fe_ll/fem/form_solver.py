"""A predictor that is given as a weak form: Firedrake assembles it, and PETSc solves it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from fe_ll.base.errors import ComputationError, InputError, warn
from fe_ll.fem import petsc_options
from fe_ll.fem.folded import folded_bridge
from fe_ll.fem.petsc_options import PetscOptions
from fe_ll.fem.runtime import PETSc, fd
from fe_ll.fem.space import P1Space
from fe_ll.fem.step_terms import StepTerms
from fe_ll.fem.transport import Transport
from fe_ll.protocols import Field, Operator, StepData, StepTooLarge, Sum


class Recipe(NamedTuple):
    """A function that returns the form, and the scheme's choices that it may ask for."""

    form: Callable[[StepTerms], Any]
    level_count: int
    type: int
    precession: str
    is_built_in: bool


class FormSolver:
    """A scheme's predictor on one space, by a Firedrake `LinearVariationalSolver` with the user's options."""

    def __init__(self, space: P1Space, recipe: Recipe, options: PetscOptions, comm: Any) -> None:
        self._space = space
        self._recipe = recipe
        self._options = options
        self._fields = _FieldTransfer(space, comm)
        self._system = _System(recipe, self._fields, options, space.counts)
        self.uses_carried = self._system.uses_carried

    def predict(self, data: StepData) -> Field:
        predicted = self._system.solve(data)
        return self._space.combine([(1.0, predicted), (-1.0, data.levels[0])])

    def solve(self, operator: Operator, right: Sum, tolerance: float) -> Field:
        """The built-in form is this operator too, if it has no past. A user's form may be of any other kind."""
        space = self._space
        if not self._recipe.is_built_in:
            return space.solve(operator, right, (), tolerance)
        zero = space.field(np.zeros((len(space.mass), 3)))
        data = StepData(
            dt=1 / operator.shift,
            t=0.0,
            beta=0.0 if operator.axis is None else float(operator.precession),
            gamma=float(operator.diffusion),
            shift=operator.shift,
            theta=1.0,
            levels=[zero],
            weights=[0.0],
            history=zero,
            axis=zero if operator.axis is None else operator.axis,
            carried=zero,
            forcing=space.combine(right),
        )
        return self._without_past.solve(data)

    @cached_property
    def _without_past(self) -> "_System":
        recipe = self._recipe._replace(level_count=1, type=1, precession="implicit")
        return _System(recipe, self._fields, self._options, self._space.counts)

    def check_forcing(self, has_flux: bool) -> None:
        terms = self._system.terms
        integrals = [each for each in self._system.form.integrals() if terms.forcing in extract_coefficients(each)]
        if not integrals:
            raise InputError("The equation has a forcing, but the predictor's form does not hold step.forcing.")
        if has_flux and any(each.metadata() != terms.lumped_dx.metadata() for each in integrals):
            warn(
                "step.forcing holds the flux of exact as a load at the boundary's nodes, and another rule than "
                "step.lumped_dx spreads that load. The error is then of first order. Integrate it with step.lumped_dx."
            )

    def check_options(self, beta: float, gamma: float) -> None:
        """Try the user's options in a solver of its own, so that a wrong one stops the run before it starts."""
        if self._options.tuning:
            self._system.try_options(self._sample(self._pattern, beta, gamma))

    def residual(self, m: Field) -> Field:
        """The form's residual on made-up data, which tells this form from another."""
        return self._system.residual(self._sample(m, 0.7, 0.4))

    @property
    def _pattern(self) -> Field:
        phases = np.outer(self._space.node_numbers, (1.0, 2.0, 3.0))
        return self._space.normalize([(1.0, self._space.field(2 + np.sin(phases)))])[0]

    def _sample(self, m: Field, beta: float, gamma: float) -> StepData:
        """The data of a step whose size suits the mesh, with a different field in each place."""
        space = self._space
        shift = space.stiffness_trace / space.total_mass or 1.0
        turned = space.field(np.roll(m, 1, axis=1))
        count = self._recipe.level_count
        return StepData(
            dt=1 / shift,
            t=0.0,
            beta=beta,
            gamma=gamma,
            shift=shift,
            theta=0.9,
            levels=[m, *[turned] * (count - 1)],
            weights=[1 / (k + 1) for k in range(count)],
            history=space.combine([(shift, turned)]),
            axis=m,
            carried=space.combine([(0.3 * shift, m)]),
            forcing=space.combine([(shift, space.cross(m, turned))]),
        )


class _FieldTransfer:
    """Between fields at this rank's nodes and Functions, which Firedrake shares out among the ranks in its own way."""

    def __init__(self, space: P1Space, comm: Any) -> None:
        bridge = folded_bridge(space.mesh, comm)
        start, stop = space.ranks.share(space.mesh.node_count)
        self.space = space
        self.functions = bridge.functions
        self._slab_size = stop - start
        self._transport = Transport(space.ranks, self._slab_size, bridge.nodes)

    def fill(self, function: Any, field: Field) -> None:
        values = np.empty(function.dat.data_ro.shape)
        self._transport.fetch(self.space.in_mesh_order(field), values)
        function.dat.data_wo[:] = values

    def read(self, function: Any) -> Field:
        slab = np.empty((self._slab_size, 3))
        self._transport.send_back(np.array(function.dat.data_ro), slab)
        return self.space.from_mesh_order(slab)

    def pinned_nodes(self) -> np.ndarray | None:
        """The pinned nodes in Firedrake's numbers, with those of the halo. None if no rank has any."""
        if not self.space.ranks.max(len(self.space.pinned)):
            return None
        marks = np.zeros((len(self.space.mass), 3))
        marks[self.space.pinned] = 1
        function = fd.Function(self.functions)
        self.fill(function, marks)
        return np.flatnonzero(function.dat.data_ro_with_halos[:, 0]).astype(PETSc.IntType)


class _Pins(fd.DirichletBC):
    """A Dirichlet condition on any nodes, inside the body too."""

    def __init__(self, functions: Any, values: Any, nodes: np.ndarray) -> None:
        super().__init__(functions, values, "on_boundary")
        self.nodes = nodes


class _System:
    """One form, and its solver. The unknown is m̃, or lies in a mixed space whose first part is m̃."""

    def __init__(self, recipe: Recipe, fields: _FieldTransfer, options: PetscOptions, counts: dict[str, int]) -> None:
        self._fields = fields
        self._options = options
        self._counts = counts
        self.terms = StepTerms(fields.functions, recipe.level_count, recipe.type, recipe.precession)
        self.form = _checked(recipe.form(self.terms), self.terms)
        self.uses_carried = self.terms.carried in self.form.coefficients()

        unknowns = self.form.arguments()[0].function_space()
        self._solution = fd.Function(unknowns)
        self._predicted = self._solution.subfunctions[0]
        pins = []
        pinned = fields.pinned_nodes()
        if pinned is not None:
            pins = [_Pins(unknowns.sub(0) if len(unknowns) > 1 else unknowns, self.terms.levels[0], pinned)]
        self._residual = ufl.replace(self.form, {self.form.arguments()[1]: self._solution})
        matrix = expand_derivatives(fd.derivative(self._residual, self._solution))
        if self._solution in matrix.coefficients():
            raise InputError("The predictor's form must be linear in step.trial.")
        # The linear solver takes one Newton step, which for a linear residual is the solution.
        self._problem = fd.NonlinearVariationalProblem(self._residual, self._solution, pins, J=matrix)

    @cached_property
    def _solver(self) -> Any:
        return fd.LinearVariationalSolver(
            self._problem,
            solver_parameters=self._options.tuning | self._options.watching,
            options_prefix=petsc_options.new_prefix(),
        )

    def solve(self, data: StepData) -> Field:
        """Solve the form with this step's data, and return the predicted field."""
        self._load(data)
        try:
            self._solver.solve()
        except fd.ConvergenceError:
            reason = petsc_options.reason_name(self._solver.snes.ksp.getConvergedReason())
            if self._options.tuning:
                raise ComputationError(
                    f"The predictor's linear solve failed ({reason}) with the PETSc options {self._options.tuning}."
                ) from None
            raise StepTooLarge(f"the predictor's linear solve failed ({reason})") from None
        self._counts["linear_solves"] += 1
        self._counts["linear_iterations"] += self._solver.snes.getLinearSolveIterations()
        return self._fields.read(self._predicted)

    def try_options(self, data: StepData) -> None:
        """Solve once with the user's PETSc options, so that a wrong or unused one is refused before the run."""
        options = self._options.tuning
        self._load(data)
        # Firedrake takes its options out of PETSc's database after a solve, unless it has found them there.
        prefix = petsc_options.new_prefix()
        petsc_options.insert(prefix, options)
        try:
            fd.LinearVariationalSolver(self._problem, solver_parameters=dict(options), options_prefix=prefix).solve()
        except fd.ConvergenceError:
            pass  # whether it converges is for the real steps to show
        except (PETSc.Error, ValueError) as error:
            raise petsc_options.refusal(options, error) from None
        of_petsc = [key for key in options if not key.endswith("mat_type")]  # Firedrake reads those itself
        petsc_options.check_all_used(of_petsc, [prefix])

    def residual(self, data: StepData) -> Field:
        self._load(data)
        return self._fields.read(fd.assemble(self._residual).subfunctions[0])

    def _load(self, data: StepData) -> None:
        terms = self.terms
        for name in ("dt", "t", "beta", "gamma", "shift", "theta"):
            getattr(terms, name).assign(getattr(data, name))
        for name in ("history", "axis", "carried", "forcing"):
            self._fields.fill(getattr(terms, name), getattr(data, name))
        for k, (function, weight) in enumerate(zip(terms.levels, terms.weights, strict=True)):
            self._fields.fill(function, data.levels[min(k, len(data.levels) - 1)])
            weight.assign(data.weights[k] if k < len(data.weights) else 0.0)
        # Firedrake solves for the change from this, so a relative tolerance refers to the step's own motion.
        self._solution.zero()
        self._predicted.assign(terms.levels[0])


def _checked(given: Any, terms: StepTerms) -> Any:
    """As a form F with F = 0."""
    if isinstance(given, ufl.equation.Equation):
        given = given.lhs - given.rhs
    if not isinstance(given, ufl.Form):
        raise InputError(f"predictor must return a UFL form, or an equation a == L, not {type(given).__name__}.")
    if any(domain is not terms.mesh for domain in ufl.domain.extract_domains(given)):
        raise InputError("The predictor's form holds something that lives on another mesh. Build it on step.mesh.")
    arguments = given.arguments()
    if len(arguments) != 2 or arguments[0].function_space() != arguments[1].function_space():
        raise InputError("The predictor's form must hold the unknown step.trial and the test function step.test.")
    if arguments[0].function_space().subspaces[0].ufl_element() != terms.space.ufl_element():
        raise InputError("The predictor's unknown must lie in step.space, or in a mixed space that begins with it.")
    for integral in given.integrals():
        has_laplacian = ufl.algorithms.analysis.has_type(integral, ufl.classes.CellCoordinate)
        if has_laplacian and integral.metadata() != terms.lumped_dx.metadata():
            raise InputError("step.laplacian is defined at the nodes, so it must be integrated with step.lumped_dx.")
    return given
