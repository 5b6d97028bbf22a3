"""The energy's second variation about a state, on plain vectors: two numbers for each node that is free to turn."""

import numpy as np

from fe_ll.base.errors import ComputationError
from fe_ll.landscape.curvature import noise, tangents_of
from fe_ll.protocols import Equation, Field, Operator, State

_TORQUE_WEIGHT = 5.0  # a flat direction shows a curvature of up to a few times the torque that is left
_ROUNDING = 1e-8  # of the field scale
_SOLVE_TOLERANCE = 1e-6
_MOST_ITERATIONS = 5000


class Hessian:
    """The Hessian of the energy at a state, known by its products.

    The vectors are scaled by the root of the mass, so that it is symmetric. Its unit is the field scale.
    """

    def __init__(self, equation: Equation, state: State) -> None:
        self.equation = equation
        self.state = state
        self.space = space = equation.space
        self.unit = equation.field_scale
        self.ranks = space.ranks
        self.free = np.delete(np.arange(len(space.mass)), space.pinned)
        self.size = 2 * len(self.free)
        self.total_size = int(space.ranks.sum(2 * len(self.free)))
        self._tangents = np.stack(tangents_of(space, state.m), axis=1)[self.free]
        self._roots = np.sqrt(space.mass[self.free] / space.total_mass)[:, None]
        self._along = space.dot(state.m, state.h)
        self.torque = space.norms(space.cross(state.m, state.h))[1]
        self.flat = _TORQUE_WEIGHT * self.torque / self.unit + _ROUNDING  # what cannot be told from no curvature

    def field(self, vector: np.ndarray) -> Field:
        """The tangential field that a vector stands for. A unit vector gives a field whose root mean square is 1."""
        field = np.zeros((len(self.space.mass), 3), dtype=vector.dtype)
        field[self.free] = np.einsum("ni,nik->nk", vector.reshape(-1, 2) / self._roots, self._tangents)
        return field

    def vector(self, field: Field) -> np.ndarray:
        """The vector of a field's tangential part."""
        return (np.einsum("nk,nik->ni", field[self.free], self._tangents) * self._roots).ravel()

    def times(self, vector: np.ndarray) -> np.ndarray:
        u = self.field(vector)
        response = self.equation.response(self.state, u)
        return self.vector(self.space.combine([(1 / self.unit, self._along, u), (-1 / self.unit, response)]))

    def precondition(self, vector: np.ndarray, shift: float = 1.0) -> np.ndarray:
        """Apply a rough inverse, which inverts the exchange part and takes the rest for a constant."""
        right = [(self.unit, self.field(vector))]
        return self.vector(self.space.solve(Operator(shift * self.unit, 1.0), right, (), 1e-2))

    def solve(self, right: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """The vector that it takes to `right`, by conjugate gradients, away from some `flat` directions."""

        def projected(vector: np.ndarray) -> np.ndarray:
            return vector - self.products(flat, vector) @ flat if len(flat) else vector

        def inner(a: np.ndarray, b: np.ndarray) -> float:
            return self.ranks.sum(float(a @ b))

        solution = np.zeros_like(right)
        residual = projected(right)
        direction = projected(self.precondition(residual))
        square = inner(residual, direction)
        goal = _SOLVE_TOLERANCE**2 * square
        for _ in range(_MOST_ITERATIONS):
            if square <= goal:
                return solution
            image = projected(self.times(direction))
            curvature = inner(direction, image)
            solution = solution + square / curvature * direction
            residual = residual - square / curvature * image
            smoothed = projected(self.precondition(residual))
            square = inner(residual, smoothed)
            # Polak and Ribière's weight bears with a preconditioner that is not quite linear.
            direction = smoothed - inner(smoothed, image) / curvature * direction
        raise ComputationError(f"The state's response did not converge in {_MOST_ITERATIONS:,} iterations.")

    def seed(self, number: int) -> np.ndarray:
        """A smooth random vector, the same on any number of ranks."""
        return self.precondition(self.vector(noise(self.space, number)))

    def products(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The inner product of each of the first vectors with each of the others."""
        products = rows.conj() @ others.T
        if np.iscomplexobj(products):
            return self.ranks.sum(products.real) + 1j * self.ranks.sum(products.imag)
        return self.ranks.sum(products)

    def orthonormal(self, rows: np.ndarray) -> np.ndarray:
        """A basis of their span."""
        sizes, axes = np.linalg.eigh(self.products(rows, rows))
        is_kept = sizes > 1e-12 * sizes[-1]
        return (axes[:, is_kept] / np.sqrt(sizes[is_kept])).T @ rows
