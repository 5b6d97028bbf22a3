"""A manufactured solution: the forcing that makes a user's formula solve the equation, and a state's errors.

The forcing is f = m_t + β m×h + γ m×(m×h) with h = Δm, and UFL takes the derivatives. The discrete Laplacian assumes
∂m/∂n = 0 on a free boundary. So at a node there, h also loses the formula's own flux ∮ ∂m/∂n φ over the node's mass.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import ufl

from fe_ll.base.errors import ComputationError, InputError
from fe_ll.base.inputs import symbolic
from fe_ll.base.inputs.functions import VectorFunction
from fe_ll.base.inputs.symbolic import Formulas, derivative
from fe_ll.mesh import faces
from fe_ll.physics.quadrature import CellQuadrature
from fe_ll.physics.sampling import Sampled
from fe_ll.protocols import Drive, Field, Space, State
from fe_ll.spectral.collocation import FourierSpace

_PROBES = 16  # points at which the solution is searched for pulses
_SAME = 1e-6  # the periods of a mesh file have few digits


class ExactSolution:
    """The formula, normalised, with its derivatives. They are derived when they are first needed."""

    def __init__(self, given: Any) -> None:
        function = VectorFunction("exact", given, is_drive=True)
        self.depends_on_time = function.depends_on_time
        components = symbolic.as_ufl(function)
        length = ufl.sqrt(sum(component * component for component in components))
        if length == 0:
            raise InputError("exact is zero, so it has no direction.")
        self._m = [component / length for component in components]
        self._values = Formulas("exact", self._m)
        self._velocities_and_laplacians: dict[int, Formulas] = {}

    def __call__(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, t: float) -> np.ndarray:
        """Its values at these places, so that it serves as an initial state."""
        return self.values(np.column_stack([x, y, z]), t).T

    def values(self, points: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        return self._values.at(points, t)

    def with_gradient(self, points: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        """m, and ∂m_i/∂x_j as an array of shape (points, i, j)."""
        columns = self._with_gradient.at(points, t)
        return columns[:, :3], columns[:, 3:].reshape(-1, 3, 3)

    @cached_property
    def _with_gradient(self) -> Formulas:
        slopes = [derivative(component, axis) for component in self._m for axis in symbolic.VARIABLES[:3]]
        return Formulas("exact", [*self._m, *slopes])

    def with_velocity_and_laplacian(self, points: np.ndarray, t: float, dimension: int) -> list[np.ndarray]:
        """m, m_t, and Δm in the first `dimension` coordinates."""
        if dimension not in self._velocities_and_laplacians:
            axes = symbolic.VARIABLES[:dimension]
            velocity = [derivative(component, symbolic.VARIABLES[3]) for component in self._m]
            laplacian = []
            for component in self._m:
                second_derivatives = [derivative(derivative(component, x), x) for x in axes]
                laplacian.append(sum(second_derivatives))
            self._velocities_and_laplacians[dimension] = Formulas("exact", [*self._m, *velocity, *laplacian])
        return np.hsplit(self._velocities_and_laplacians[dimension].at(points, t), 3)


class Manufactured:
    """An exact solution on a space."""

    columns = ("error_l2", "error_h1", "error_max")

    def __init__(self, solution: ExactSolution, space: Space, beta: float, gamma: float) -> None:
        self._solution = solution
        self._space = space
        self._ranks = space.ranks
        self._beta = beta
        self._gamma = gamma
        self._is_curved = space.mesh.embedding_dimension > space.mesh.dimension
        self._boundary, self._normals = _lumped_normals(space)
        self._partners = _periodic_partners(space)

    @property
    def has_flux(self) -> bool:
        return self._is_curved or bool(self._ranks.max(len(self._boundary)))

    def forcing(self, t: float) -> Sampled:
        """The forcing that makes the formula a solution.

        It is checked at `t`, so that a wrong formula stops the run before it starts.
        """
        force = self._force(t, InputError)
        if not self._solution.depends_on_time:
            return Sampled(lambda time: force)
        # A step asks for its two ends again and again.
        at = lru_cache(maxsize=4)(lambda time: self._force(time, ComputationError))
        return Sampled(at, Drive("exact", self._signal, is_cheap=False))

    def _force(self, t: float, error: type[Exception]) -> Field:
        return self._space.field(self._ranks.together(lambda: self._local_force(t, error)))

    def _local_force(self, t: float, error: type[Exception]) -> np.ndarray:
        """The forcing at this rank's nodes: what is left when the formula is put into the equation."""
        space = self._space
        flat_axes = 0 if self._is_curved else space.mesh.dimension
        m, velocity, h = self._solution.with_velocity_and_laplacian(space.coordinates, t, flat_axes)
        if self._is_curved:
            h = self._weak_laplacian(t)
        else:
            _, gradient = self._solution.with_gradient(space.coordinates[self._boundary], t)
            flux = np.einsum("nij,nj->ni", gradient, self._normals)
            h[self._boundary] -= flux / space.mass[self._boundary, None]
        torque = np.cross(m, h)
        force = velocity + self._beta * torque + self._gamma * np.cross(m, torque)

        is_bad = ~np.isfinite(force).all(axis=1)
        if is_bad.any():
            place = space.coordinates[is_bad][0].tolist()
            raise error(f"exact is zero or not smooth at {place}, t = {t:g}: it has no finite derivatives there.")
        if np.abs(velocity[space.pinned]).max(initial=0.0) > _SAME:
            raise error(f"exact moves at a pinned node at t = {t:g}, where m cannot. Leave out the pins.")
        self._check_periodic(t, error)
        return force

    def _weak_laplacian(self, t: float) -> np.ndarray:
        """−∫ ∇m·∇φ over each node's mass. This holds the flux too, and needs no curvature of a shell or a wire."""
        space = self._space
        load = np.zeros((space.part.node_count, 3))
        for cells in self._quadrature.batches():
            _, gradient = self._solution.with_gradient(cells.points.reshape(-1, 3), t)
            integral = np.einsum("cq,cqij->cij", cells.weights, gradient.reshape(*cells.weights.shape, 3, 3))
            np.add.at(load, cells.nodes, np.einsum("cij,ckj->cki", integral, cells.hat_gradients))
        return -load[: len(space.mass)] / space.mass[:, None]

    def _check_periodic(self, t: float, error: type[Exception]) -> None:
        """Refuse a formula whose value or gradient differs between periodic partners."""
        if not len(self._partners[0]):
            return
        mesh = self._space.mesh
        here, slope_here = self._solution.with_gradient(self._partners[0], t)
        there, slope_there = self._solution.with_gradient(self._partners[1], t)
        steepest = 1 / mesh.extent + np.abs(slope_here).max()
        jump = np.abs(here - there).max(axis=1) / (steepest * mesh.extent)
        kink = 0 if self._is_curved else np.abs(slope_here - slope_there).max(axis=(1, 2)) / (100 * steepest)
        is_broken = np.maximum(jump, kink) > _SAME
        if is_broken.any():
            first, second = (points[is_broken][0].tolist() for points in self._partners)
            raise error(f"exact is not periodic as the mesh is: it or its gradient differs at {first} and {second}.")

    def _signal(self, times: np.ndarray) -> np.ndarray:
        """A weighted mean of the solution, the same on every rank. The forcing itself may be mere round-off."""
        points = self._space.mesh.stored("points")
        probes = points[np.linspace(0, len(points) - 1, _PROBES).astype(int)]
        values = self._solution.values(np.tile(probes, (len(times), 1)), np.repeat(times, _PROBES))
        uneven_weights = np.sqrt(np.arange(1, _PROBES + 1)) / _PROBES
        return uneven_weights @ values.reshape(len(times), _PROBES, 3)

    @cached_property
    def _quadrature(self) -> CellQuadrature:
        return CellQuadrature(self._space)

    def errors(self, state: State) -> dict[str, float]:
        """The norms of m − exact: in L² and H¹ by quadrature, and the largest length at a node."""
        space = self._space
        at_nodes = space.field(state.m - self._solution.values(space.coordinates, state.t))
        if isinstance(space, FourierSpace):
            of_values, of_gradient = self._squared_errors_on_grid(space, state)
        else:
            of_values, of_gradient = space.ranks.sum(self._squared_errors_on_cells(state))
        norms = (math.sqrt(of_values), math.sqrt(of_values + of_gradient), space.norms(at_nodes)[1])
        return dict(zip(self.columns, norms, strict=True))

    def _squared_errors_on_cells(self, state: State) -> np.ndarray:
        """This rank's share of the squared L² errors of m and of its gradient."""
        m = self._space.with_ghosts(state.m)
        sums = np.zeros(2)
        for cells in self._quadrature.batches():
            exact, exact_gradient = self._solution.with_gradient(cells.points.reshape(-1, 3), state.t)
            exact = exact.reshape(cells.points.shape)
            exact_gradient = exact_gradient.reshape(*cells.points.shape, 3) @ cells.tangent_projections[:, None]
            corners = m[cells.nodes]
            difference = self._quadrature.hats @ corners - exact
            gradient_difference = (corners.transpose(0, 2, 1) @ cells.hat_gradients)[:, None] - exact_gradient
            weights = cells.weights * cells.own_share[:, None]
            sums[0] += np.sum(weights * np.square(difference).sum(axis=2))
            sums[1] += np.sum(weights * np.square(gradient_difference).sum(axis=(2, 3)))
        return sums

    def _squared_errors_on_grid(self, space: FourierSpace, state: State) -> tuple[float, float]:
        """The trapezoidal rule, which on a periodic grid is as accurate as the method."""
        exact, exact_gradient = self._solution.with_gradient(space.coordinates, state.t)
        modes = space.transform.forward(state.m.T)
        of_gradient = 0.0
        for axis, wavenumber in enumerate(space.transform.derivatives):
            difference = space.transform.backward(wavenumber * modes).T - exact_gradient[:, :, axis]
            of_gradient += space.inner(difference, difference)
        return space.inner(state.m - exact, state.m - exact), of_gradient


def _lumped_normals(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """This rank's nodes on the free boundary, and ∮ n φ for each."""
    mesh = space.mesh
    sums = np.zeros((len(space.mass), 3))
    boundary = faces.boundary(mesh)
    if len(boundary.cells):
        areas, normals = boundary.areas_and_normals(mesh)
        shares = areas[:, None] * normals / mesh.dimension
        for corner in boundary.points(mesh).T:
            nodes = space.local_numbers(mesh.node_of_point[corner])
            is_own = (nodes >= 0) & (nodes < len(sums))
            np.add.at(sums, nodes[is_own], shares[is_own])
    on_boundary = np.flatnonzero(sums.any(axis=1))
    return on_boundary, sums[on_boundary]


def _periodic_partners(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of places that a period makes one node."""
    mesh = space.mesh
    first = mesh.point_of_node[mesh.node_of_point]
    repeated = np.flatnonzero(first != np.arange(len(first)))
    points = mesh.stored("points")
    return points[first[repeated]], points[repeated]
