"""The Fourier collocation space. Fields are stored component by component, which suits the transforms."""

import math
from functools import cache

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.mesh.mesh import Mesh
from fe_ll.protocols import Coefficient, Dissipation, ExchangePart, Field, Gradient, Operator, StepTooLarge, Sum
from fe_ll.spectral.grid import FourierGrid, Transform


class FourierSpace:
    """The `Space` of the spectral method: values at the points of a grid, with Δ by Fourier transforms.

    Under MPI every rank holds the whole grid.
    """

    def __init__(self, grid: FourierGrid, mesh: Mesh | None = None) -> None:
        """`mesh` is the grid's own, if that has been given regions."""
        self.grid = grid
        self.mesh = mesh or grid.mesh
        self.ranks = Ranks()
        self.transform = Transform(grid)
        count = self.mesh.node_count
        self.node_numbers = np.arange(count)
        self.coordinates = self.mesh.points[self.mesh.point_of_node]
        self.total_mass = math.prod(b - a for a, b in zip(grid.lower, grid.upper, strict=True))
        self._weight = self.total_mass / count
        self.density: Coefficient = 1.0
        self.mass = np.full(count, self._weight)
        # Transforms spread round-off over all modes, and amplify it.
        self.stiffness_trace = 100 * self.total_mass * float(np.max(self.transform.k_squared))
        self.stiffness_diagonal = self.mass * self.transform.backward(np.asarray(self.transform.k_squared))[0]
        self.pinned = np.empty(0, dtype=int)
        self.counts = {"linear_solves": 0, "linear_iterations": 0}

    @property
    def part(self) -> Mesh:
        return self.mesh

    def field(self, values: np.ndarray) -> Field:
        return np.asfortranarray(values, dtype=float)

    def combine(self, summands: Sum, scale: np.ndarray | None = None) -> Field:
        total = np.zeros((3, len(self.mass)))
        for summand in summands:
            total += (summand[0] if len(summand) == 2 else summand[0] * summand[1]) * summand[-1].T
        return total.T if scale is None else (total * scale).T

    def normalize(self, summands: Sum) -> tuple[Field, np.ndarray]:
        total = self.combine(summands)
        length = np.sqrt(self.dot(total, total))
        total /= length[:, None]
        return total, length

    def cross(self, a: Field, b: Field) -> Field:
        return np.stack([a[:, j] * b[:, k] - a[:, k] * b[:, j] for j, k in ((1, 2), (2, 0), (0, 1))]).T

    def dot(self, a: Field, b: Field) -> np.ndarray:
        return np.einsum("kn,kn->n", a.T, b.T)

    def inner(self, a: Field, b: Field) -> float:
        return self._weight * float(self.dot(a, b).sum())

    def norms(self, a: Field) -> tuple[float, float]:
        squares = self.dot(a, a)
        return math.sqrt(squares.mean()), math.sqrt(squares.max())

    def dissipation(self, m0: Field, h0: Field, m1: Field, h1: Field, a: Coefficient, b: Coefficient) -> Dissipation:
        torque = self.cross(m0 + m1, h0 + h1)
        motion = m1 - m0
        sums = (a / 16 * self.dot(torque, torque), b * self.dot(motion, motion), np.abs(h1 * m1))
        integrals = [self._weight * float(np.sum(values)) for values in sums]
        return Dissipation(*integrals)

    def averages(self, m: Field) -> tuple[np.ndarray, float]:
        return m.mean(axis=0), float(np.abs(np.sqrt(self.dot(m, m)) - 1).max())

    def volume_in(self, cells: np.ndarray | None = None) -> np.ndarray:
        nodes = self.mesh.node_of_point[self.mesh.cells[self.mesh.indicator(cells)]]
        return np.bincount(nodes.ravel(), minlength=len(self.mass)) * (self.total_mass / self.mesh.cells.size)

    def mass_in(self, cells: np.ndarray) -> np.ndarray:
        return self.volume_in(cells)

    def local_numbers(self, nodes: np.ndarray) -> np.ndarray:
        return nodes

    def in_mesh_order(self, values: np.ndarray) -> np.ndarray:
        return np.array(values, order="C")

    def from_mesh_order(self, slab: np.ndarray) -> np.ndarray:
        return slab

    def with_ghosts(self, a: Field) -> Field:
        return a

    def largest_angle(self, m: Field) -> float:
        corners = m[self.mesh.node_of_point[self.mesh.cells]]
        return math.degrees(math.acos(np.einsum("cik,cjk->cij", corners, corners).clip(-1, 1).min()))

    def check_solver(self, operator: Operator) -> None:
        raise InputError("PETSc options have no effect on the spectral method. Leave them out.")

    def exchange(self, m: Field) -> ExchangePart:
        transform = self.transform
        # Taking away a constant keeps the round-off in proportion to the variation, as the energy is.
        variation = m.T - m[0][:, None]
        modes = transform.forward(variation)
        laplacian = transform.backward(-transform.k_squared * modes).T

        @cache
        def gradient() -> Gradient:
            slopes = [transform.backward(derivative * modes).T for derivative in transform.derivatives]
            squared = np.sum([self.dot(slope, slope) for slope in slopes], axis=0)
            return Gradient(squared, math.sqrt(squared.max()))

        return ExchangePart(laplacian, -0.5 * self.inner(variation.T, laplacian), gradient)

    def laplacian(self, u: np.ndarray) -> np.ndarray:
        return self.transform.backward(-self.transform.k_squared * self.transform.forward(u))

    def solve_component(self, operator: Operator, right: np.ndarray) -> np.ndarray:
        self.counts["linear_solves"] += 1
        symbol = 1 / (operator.shift + operator.diffusion * self.transform.k_squared)
        return self.transform.backward(symbol * self.transform.forward(right))

    def solve(self, operator: Operator, right: Sum, guess: Sum = (), tolerance: float = 1e-8) -> Field:
        if operator.axis is None:
            return self.solve_component(operator, self.combine(right).T).T
        self.counts["linear_solves"] += 1
        return self._solve_with_precession(operator, operator.axis, self.combine(right), min(tolerance, 1e-10))

    def _solve_with_precession(self, operator: Operator, axis: Field, right: Field, tolerance: float) -> Field:
        """Solve by GMRES, preconditioned on the right by the inverse that is exact for a constant axis.

        In the tangent plane, axis× acts as the imaginary unit.
        """
        from scipy.sparse.linalg import LinearOperator, gmres

        shift, gamma, beta, _ = operator
        transform = self.transform
        k_squared = self.transform.k_squared
        in_plane = 1 / (shift + (gamma - 1j * beta) * k_squared)
        along_axis = 1 / (shift + gamma * k_squared)
        solution = np.zeros_like(right)

        def preconditioned(flat: np.ndarray) -> np.ndarray:
            nonlocal solution
            self.counts["linear_iterations"] += 1
            v = flat.reshape(3, -1).T
            normal = self.dot(axis, v) * axis.T
            modes = in_plane.real * transform.forward(v.T - normal) + along_axis * transform.forward(normal)
            modes += in_plane.imag * transform.forward(self.cross(axis, v).T)
            solution = transform.backward(modes).T
            laplacian = transform.backward(-k_squared * modes).T
            return (shift * solution - gamma * laplacian + beta * self.cross(axis, laplacian)).T.ravel()

        # SciPy's last product is the check of its answer, so that leaves the solution behind.
        system = LinearOperator((right.size, right.size), preconditioned, dtype=float)
        _, failure = gmres(system, right.T.ravel(), rtol=tolerance, atol=0.0, restart=40, maxiter=5)
        if failure:
            raise StepTooLarge("the predictor's linear solve did not converge")
        return solution
