"""What a scheme may ask of a space and of an equation.

A field is an array with one row for each node of this rank. Fields are never changed once made.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from fe_ll.base.errors import ComputationError
from fe_ll.base.parallel import Ranks
from fe_ll.mesh.mesh import Mesh

_EPS = sys.float_info.epsilon

Table = dict[str, np.ndarray]
Field = np.ndarray
Coefficient = float | np.ndarray  # one number, or one for each node


class Product(NamedTuple):
    """A summand number · coefficient · field, in which the coefficient may differ from node to node."""

    number: float
    coefficient: Coefficient
    field: Field


Summand = tuple[float, Field] | tuple[float, Coefficient, Field]  # number · field, or a Product
Sum = Sequence[Summand]


class StepTooLarge(ComputationError):
    """The step failed in a way that a smaller one may not."""


class Gradient(NamedTuple):
    """The size of ∇m."""

    squared: np.ndarray  # |∇m|² at the nodes, weighted like the exchange field
    largest: float  # max |∇m| on this rank


class ExchangePart(NamedTuple):
    """The exchange field and energy of a state."""

    field: Field  # Δm, with all else that the schemes take implicitly
    energy: float
    gradient: Callable[[], Gradient]  # computed on first use
    plain: "ExchangePart | None" = None  # exchange alone and at every node, where that differs


class Operator(NamedTuple):
    """The linear operator of a predictor.

    u ↦ shift·u − diffusion·Δu + precession·axis × Δu, with a unit `axis`, or none for no precession.
    """

    shift: float
    diffusion: Coefficient
    precession: Coefficient = 0.0
    axis: Field | None = None


class Dissipation(NamedTuple):
    """The integrals that the energy law needs of a step."""

    torque: float  # ∫ a |m × h|² at the midpoint
    motion: float  # ∫ b |m₁ − m₀|²
    magnitude: float  # ∫ Σ |h_k m_k|: times ε, what rounding m₁ can do to the energy


class Space(Protocol):
    """A discrete space of vector fields with its inner product and its Laplacian: P1, or Fourier collocation.

    Methods that return a number for the whole body communicate, so all ranks must call them.
    """

    mesh: Mesh
    ranks: Ranks
    node_numbers: np.ndarray  # the mesh's number of each of this rank's nodes
    coordinates: np.ndarray
    mass: np.ndarray  # the weights of the inner product
    density: Coefficient  # their factor in each cell of `part`
    total_mass: float
    pinned: np.ndarray  # the nodes of this rank that never move. Fields and solutions are zero there
    stiffness_diagonal: np.ndarray  # of the matrix K of the exchange energy, at this rank's nodes
    stiffness_trace: float
    counts: dict[str, int]

    @property
    def part(self) -> Mesh:
        """The cells that touch this rank's nodes. The methods below count cells by their numbers here."""

    def field(self, values: np.ndarray) -> Field:
        """Values at this rank's nodes, in the layout that the space works in."""

    def combine(self, summands: Sum, scale: np.ndarray | None = None) -> Field:
        """The sum, times a number for each node if those are given."""

    def normalize(self, summands: Sum) -> tuple[Field, np.ndarray]:
        """The direction and the length of the sum at each node."""

    def cross(self, a: Field, b: Field) -> Field:
        """The cross product at each node."""

    def dot(self, a: Field, b: Field) -> np.ndarray:
        """The dot product at each node."""

    def inner(self, a: Field, b: Field) -> float:
        """The integral of a·b, weighted by `mass`."""

    def norms(self, a: Field) -> tuple[float, float]:
        """The root mean square and the maximum of |a|."""

    def dissipation(self, m0: Field, h0: Field, m1: Field, h1: Field, a: Coefficient, b: Coefficient) -> Dissipation:
        """The integrals behind the two forms of the dissipation, between two states."""

    def averages(self, m: Field) -> tuple[np.ndarray, float]:
        """The mean of m, and max | |m| − 1 |."""

    def volume_in(self, cells: np.ndarray | None = None) -> np.ndarray:
        """Each node's share of the measure of these cells, or of all."""

    def mass_in(self, cells: np.ndarray) -> np.ndarray:
        """The part of `mass` that comes from these cells."""

    def local_numbers(self, nodes: np.ndarray) -> np.ndarray:
        """The rows of the mesh's nodes in `with_ghosts`, or −1. This rank's own nodes come first."""

    def with_ghosts(self, a: Field) -> Field:
        """The field at all corners of the cells that touch this rank's nodes. The next call overwrites it."""

    def in_mesh_order(self, values: np.ndarray) -> np.ndarray:
        """Move values from this rank's nodes to its `ranks.share` of the nodes in the mesh's own order."""

    def from_mesh_order(self, slab: np.ndarray) -> np.ndarray:
        """The inverse of `in_mesh_order`."""

    def largest_angle(self, m: Field) -> float:
        """The largest angle between spins that exchange couples, in degrees."""

    def check_solver(self, operator: Operator) -> None:
        """Try the user's options for the solver, so that a wrong one stops the run before it starts."""

    def exchange(self, m: Field) -> ExchangePart:
        """The exchange field Δm and the energy ½∫|∇m|²."""

    def laplacian(self, u: np.ndarray) -> np.ndarray:
        """Δu for one component."""

    def solve(self, operator: Operator, right: Sum, guess: Sum = (), tolerance: float = 1e-8) -> Field:
        """The field u with operator(u) = right, to a relative tolerance."""

    def solve_component(self, operator: Operator, right: np.ndarray) -> np.ndarray:
        """As `solve`, for one component and an operator with no precession."""


@dataclass(frozen=True, eq=False)
class State:
    """A magnetisation at a time, with its effective field and energy."""

    m: Field
    t: float
    exchange: ExchangePart
    other_field: Field | None  # the terms of lower order than exchange
    h: Field
    energy: float
    parts: dict[str, float]
    magnitude: float  # the size of what was summed, and may have cancelled, in `energy`
    costly: dict[int, tuple[float, Field]] = field(default_factory=dict)  # energy and field of costly terms
    pushed: Field | None = None  # the part of `other_field` and `h` that stands for torques, and has no energy


Reader = Callable[[State], dict[str, float]]  # some columns of a row of the table


class WaveOperator(NamedTuple):
    """The second variation of the energy for one wave vector, on the whole mesh. Its parts are Hermitian.

    It acts on complex fields, which have a row for each node and a column for each component. They come in stacks.
    """

    nodal: np.ndarray  # a 3 × 3 matrix for each node
    stiff: Any  # a sparse matrix of exchange and the couplings across cuts
    coupling: Any  # the same, with all other terms that join neighbours
    stray: Callable[[np.ndarray], np.ndarray]


class Plane(NamedTuple):
    """The stray field on a grid at one height, in SI units. Rows run along x."""

    x: np.ndarray
    y: np.ndarray
    height: float  # over the magnet's top, or under its bottom
    B: np.ndarray
    curvature: np.ndarray  # ∂²Bz/∂z²


class Drive(NamedTuple):
    """A field, force or energy that changes with time, boiled down to a few numbers that change when it does."""

    name: str
    signal: Callable[[np.ndarray], np.ndarray]  # a row for each time, the same on every rank
    is_cheap: bool  # whether a hundred thousand times cost next to nothing


class StepData(NamedTuple):
    """The numbers and fields of one step, for a predictor that is a weak form. `fem/step_terms.py` explains them."""

    dt: float
    t: float
    beta: float
    gamma: float
    shift: float
    theta: float
    levels: Sequence[Field]
    weights: Sequence[float]
    history: Field
    axis: Field
    carried: Field
    forcing: Field


class FormPredictor(Protocol):
    """A predictor that is assembled from a weak form."""

    uses_carried: bool  # whether the form holds the carried multiplier

    def predict(self, data: StepData) -> Field:
        """The predictor's increment m̃ − mⁿ."""

    def solve(self, operator: Operator, right: Sum, tolerance: float) -> Field:
        """As `Space.solve`, for the starter and for the schemes that are made of such solves."""

    def check_forcing(self, has_flux: bool) -> None:
        """For an equation with a forcing: object to a form that would drop it, or spread its flux."""

    def check_options(self, beta: float, gamma: float) -> None:
        """Try the user's options for the solver."""

    def residual(self, m: Field) -> Field:
        """A field that tells this form from another."""


class Equation(Protocol):
    """An equation on a space, as the schemes see it.

    m_t = −β m×h − γ m×(m×h) + (the tangential part of f) on a space.
    """

    @property
    def space(self) -> Space: ...

    @property
    def beta(self) -> Coefficient: ...

    @property
    def gamma(self) -> Coefficient: ...

    @property
    def form(self) -> FormPredictor | None:
        """The predictor, if it is not the space's own solve."""

    @property
    def rate_unit(self) -> float:
        """The rate that stands for 1 in the paper's form."""

    @property
    def field_scale(self) -> float:
        """The rough size of the field's response to a smooth turn of m."""

    @property
    def is_static(self) -> bool:
        """Whether nothing drives it, so that its energy cannot rise."""

    @property
    def has_costly_terms(self) -> bool:
        """Whether it has a stray field."""

    def at(self, t: float) -> "Equation":
        """The equation with the β and γ of this time. It is this very one, unless the damping varies in time."""

    def evaluate(self, m: Field, t: float, near: State | None = None) -> State:
        """The effective field and the energy of m.

        With `near`, costly terms are linearised about that state instead of being evaluated.
        """

    def response(self, state: State, u: Field) -> Field:
        """The derivative of h along u."""

    def concave_field(self, m: Field, t: float) -> Field | None:
        """The field of the terms that are not known to be convex; or None, if one of those couples nodes."""

    def force(self, t: float) -> Field | None:
        """The forcing f at a time, if there is one."""

    def driven_energy(self, m: Field, t: float) -> float:
        """The part of the energy that depends on time by itself."""


def tangential(space: Space, m: Field, v: Field) -> Field:
    """The part of v that is normal to m at each node."""
    return space.combine([(1.0, v), (-1.0, space.dot(m, v), m)])


def conservative(space: Space, state: State) -> Field:
    """The effective field −δE/δm, without the torques that have no energy."""
    return state.h if state.pushed is None else space.combine([(1.0, state.h), (-1.0, state.pushed)])


def held(space: Space, new: np.ndarray, value: Field | None = None) -> np.ndarray:
    """A new array, after giving it those rows of a state, or zeros, at the pinned nodes."""
    if len(space.pinned):
        new[space.pinned] = 0 if value is None else value[space.pinned]
    return new


def rounding(equation: Equation, state: State, field_integral: float) -> float:
    """What the energy may be off by, from summing it and from rounding m itself."""
    return 2 * _EPS * (state.magnitude + field_integral) + 8 * _EPS**2 * equation.space.stiffness_trace
