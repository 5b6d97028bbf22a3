"""What all predictor-corrector methods share: the levels they look back on, and their explicit terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Operator, Product, Space, State, Sum, Summand
from fe_ll.schemes import weights

GUESS_LEVELS = 4  # past increments that the solver's first guess is extrapolated from


@dataclass(eq=False)
class Level:
    """One past time level."""

    state: State
    dt: float  # the step that led here
    multiplier: np.ndarray  # γλ, which unlike λ is defined at γ = 0
    increment: Field | None = None  # the predictor's m̃ − mⁿ, kept for the next solve's first guess
    _normal: np.ndarray | None = None
    _torque: Field | None = None

    @property
    def m(self) -> Field:
        return self.state.m

    def normal(self, equation: Equation) -> np.ndarray:
        """`normal_coefficient` at this level, which is computed once."""
        if self._normal is None:
            self._normal = normal_coefficient(equation, self.state)
        return self._normal

    def torque(self, space: Space) -> Field:
        if self._torque is None:
            self._torque = space.cross(self.m, self.state.h)
        return self._torque


Levels = Sequence[Level]  # newest first


class Formula(NamedTuple):
    """The weights of one step, newest level first."""

    shift: float  # α_k/δt
    past: Sequence[float]  # A_k/δt
    explicit: Sequence[float]  # B_k
    carried: Sequence[float]  # B_{k−1}
    theta: float = 1.0  # of m̃ in the implicit terms, beside 1 − θ of mⁿ


class Advance(NamedTuple):
    """What a method's step gives: m̂ of unit length, before the energy corrector."""

    m: Field
    multiplier: np.ndarray | None = None  # None: take the equation's own value at m
    increment: Field | None = None


@dataclass(frozen=True)
class StepOptions:
    """An equation, and the choices that a predictor needs."""

    equation: Equation
    type: int
    implicit_precession: bool
    has_precession: bool
    stabilization: float
    has_energy_step: bool
    solve_tolerance: float
    reach: int = 2  # the levels that this step extrapolates through, for a method that varies them

    def at(self, t: float) -> "StepOptions":
        """The same with the β and γ of this time."""
        equation = self.equation.at(t)
        return self if equation is self.equation else replace(self, equation=equation)

    def operator(self, shift: float, axis: Sum) -> Operator:
        """The predictor's operator. With implicit precession, m turns about the direction of `axis`."""
        equation = self.equation
        if self.implicit_precession:
            return Operator(shift, equation.gamma, equation.beta, equation.space.normalize(axis)[0])
        return Operator(shift, equation.gamma)

    def solve(self, operator: Operator, right: Sum) -> Field:
        """A linear solve that is no BDF or Crank-Nicolson predictor, by the method that the user has chosen."""
        if self.equation.form is None:
            return self.equation.space.solve(operator, right, (), self.solve_tolerance)
        return self.equation.form.solve(operator, right, self.solve_tolerance)

    def solve_component(self, operator: Operator, right: np.ndarray) -> np.ndarray:
        """As `solve`, for one component."""
        space = self.equation.space
        if self.equation.form is None:
            return space.solve_component(operator, right)
        in_first_column = space.field(np.outer(right, (1.0, 0.0, 0.0)))
        return self.solve(operator, [(1.0, in_first_column)])[:, 0]


@dataclass(frozen=True)
class Method:
    """A time-stepping method: its step, its order, and the options that it can go with."""

    order: int
    advance: Callable[[StepOptions, Levels, float, float], Advance]  # (setting, levels, dt, new time)
    levels: int  # how many past levels it needs
    energies: tuple[str, ...] = ("field", "off")  # the first is the default
    precessions: tuple[str, ...] = ("implicit", "explicit")
    types: tuple[int, ...] = (2, 1)
    stabilized: bool = False
    heat_flow_only: bool = False
    has_multiplier: bool = True
    takes_own_form: bool = True  # its predictor is one linear solve, which a user's form can replace
    largest_growth: float = 2.0  # of the step, for the variable-step formula to stay stable
    centre: float = 1.0  # the fraction of the step at which its predictor meets the equation
    reaches: tuple[int, ...] = ()  # the choices of `StepOptions.reach` under error control


def normal_coefficient(equation: Equation, state: State) -> np.ndarray:
    """Type II's explicit γ|∇m|², which for a general field is γ(|∇m|² − m·h_other).

    On a mesh of halved cells the nodes' masses alternate, and −m·Δm with them. The cells' own |∇m|² would leave that
    to the multiplier, and take six times the steps.
    """
    gamma = equation.at(state.t).gamma
    if equation.space.mesh.coarse_mesh is not None:
        return -gamma * equation.space.dot(state.m, state.h)
    squared = state.exchange.gradient().squared
    if state.other_field is not None:
        squared = squared - equation.space.dot(state.m, state.other_field)
    return gamma * squared


def recent_steps(levels: Levels, dt: float, count: int) -> weights.Steps:
    """The sizes of the last `count` steps, starting with the one that is being taken."""
    return (dt, *[level.dt for level in levels])[:count]


def midpoint_weights(levels: Levels, dt: float) -> tuple[float, ...]:
    """The weights that extrapolate to the middle of the step. For equal steps they are 3/2 and −1/2."""
    return weights.extrapolation(recent_steps(levels, dt, min(2, len(levels))), 0.5)


def extrapolated(levels: Levels, coefficients: Sequence[float]) -> list[Summand]:
    """The summands of B_k(m), for the weights of B_k."""
    return [(w, level.m) for w, level in zip(coefficients, levels, strict=False)]


def first_guess(levels: Levels, dt: float) -> list[Summand]:
    """Extrapolate the predictors' mean velocities, each of which belongs to the middle of its step."""
    known = [(level.dt, level.increment) for level in levels[:GUESS_LEVELS] if level.increment is not None]
    sizes = [dt, *(size for size, _ in known)]
    between_middles = tuple((a + b) / 2 for a, b in zip(sizes, sizes[1:], strict=False))
    coefficients = weights.extrapolation(between_middles)
    return [(w * dt / size, increment) for w, (size, increment) in zip(coefficients, known, strict=True)]


def right_hand_side(
    setting: StepOptions, operator: Operator, levels: Levels, coefficients: Sequence[float], t: float
) -> list[Summand]:
    """The equation's right-hand side, less the multiplier and the part that acts on m̃ − mⁿ.

    Explicit terms are extrapolated with `coefficients`, and the force is taken at `t`.
    """
    equation = setting.equation
    space = setting.equation.space
    weighted = list(zip(coefficients, levels, strict=False))
    h = levels[0].state.exchange.field
    others = [(w, level.state.other_field) for w, level in weighted if level.state.other_field is not None]
    if others:
        h = space.combine([(1.0, h), *others])
    damping = [Product(1.0, equation.gamma, h)]
    precession: list[Product] = []
    if operator.axis is not None:
        precession = [Product(-1.0, equation.beta, space.cross(operator.axis, h))]
    elif setting.has_precession:
        precession = [Product(-w, equation.beta, level.torque(space)) for w, level in weighted]
    normal = times_m(levels, coefficients, lambda level: level.normal(equation)) if setting.type == 2 else []
    force = equation.force(t)
    return [*damping, *precession, *normal, *([] if force is None else [(1.0, force)])]


def times_m(levels: Levels, coefficients: Sequence[float], factor: Callable[[Level], np.ndarray]) -> list[Product]:
    """B_k(factor · m)."""
    return [Product(w, factor(level), level.m) for w, level in zip(coefficients, levels, strict=False)]


def scaled(factor: float, summands: Sum) -> list[Summand]:
    return [(factor * summand[0], *summand[1:]) for summand in summands]  # type: ignore[misc]
