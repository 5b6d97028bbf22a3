"""Solves with the stiffness matrix of a body's interior: by a transform, a factor or multigrid."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fe_ll.base.errors import ComputationError
from fe_ll.base.parallel import Ranks
from fe_ll.fem import elliptic, petsc_options
from fe_ll.fem.runtime import PETSc
from fe_ll.fem.space import P1Space
from fe_ll.fem.transport import Transport
from fe_ll.stray.iterative import NOT_CONVERGED, ByMultigrid

_MOST_PLANES = 2000  # of a grid along one axis, for a transform
_MOST_ON_EDGES = 0.05  # the share of the cells along the box's edges. Their bubbles hold under 0.1 % of the energy
_FIRST_OVERLAP = 8
_WIDEST_OVERLAP = 100  # layers of unknowns


class Grid(NamedTuple):
    """The inner nodes of a box with even spacings."""

    shape: tuple[int, ...]
    spacings: np.ndarray
    is_periodic: np.ndarray
    places: np.ndarray  # in the grid, of those that this rank owns


def grid_of(space: P1Space, is_inner: np.ndarray) -> Grid | None:
    """The regular grid that the inner nodes lie on, if there is one and a transform on it would pay."""
    mesh = space.mesh
    ranks = space.ranks
    lower, upper = space.mesh.bounds
    gaps = [np.diff(np.unique(column)) for column in space.part.points.T]
    own_spacings = np.array([gap[gap > 1e-9 * mesh.extent].min() for gap in gaps])
    least_spacings = -ranks.max(-own_spacings)
    counts = np.rint((upper - lower) / least_spacings)
    is_periodic = np.array([axis in mesh.periodic for axis in "xyz"])
    shape = tuple(int(n) for n in counts - ~is_periodic)
    if not 2 <= min(shape) <= max(shape) <= _MOST_PLANES or math.prod(shape) != ranks.sum(is_inner.sum()):
        return None
    if 4 * counts.sum() > _MOST_ON_EDGES * counts.prod():
        return None
    spacings = (upper - lower) / counts
    steps = (space.part.points[space.part.point_of_node[: len(is_inner)][is_inner]] - lower) / spacings
    if ranks.max(np.abs(steps - np.rint(steps)).max(initial=0.0)) > 1e-9:
        return None
    index = np.rint(steps).astype(int) - ~is_periodic
    return Grid(shape, spacings, is_periodic, np.ravel_multi_index(tuple(index.T), shape, mode="wrap"))


class _Exact:
    """A solver that is exact but for round-off."""

    noise = 30.0  # charges of opposite signs cancel

    def missing_energy(self, first: np.ndarray, second: np.ndarray) -> None:
        """It leaves no residuals to mend the energy with."""


class ByTransform(_Exact):
    """Solves Poisson's equation by a fast transform.

    On a grid the matrix is the Laplacian of seven points, which sines make diagonal.

    A rank transforms its slab of x along y and z, and then its slab of y along x.
    """

    def __init__(self, grid: Grid, ranks: Ranks) -> None:
        nx, ny, nz = grid.shape
        self._bases, values = zip(*map(_waves, grid.shape, grid.is_periodic), strict=True)
        x, y, z = (
            value / spacing**2 * grid.spacings.prod() for value, spacing in zip(values, grid.spacings, strict=True)
        )
        x_start, x_stop = ranks.share(nx)
        y_start, y_stop = ranks.share(ny)
        self._inverse = 1 / (x[:, None, None] + y[y_start:y_stop, None] + z).reshape(nx, -1)
        self._slab = np.zeros((x_stop - x_start, ny, nz))
        self._to_slab = Transport(ranks, self._slab.size, grid.places)
        lines = (ny * np.arange(nx)[:, None] + np.arange(y_start, y_stop)).ravel()
        self._across = Transport(ranks, len(self._slab) * ny, lines)

    def solve(self, right: np.ndarray, sequence: int) -> np.ndarray:
        (x, y, z) = self._bases
        slab = self._slab
        solution = np.empty_like(right)
        self._to_slab.send_back(right, slab.reshape(-1))
        lines = (y @ slab).reshape(-1, len(z)) @ z
        turned = np.empty_like(self._inverse)
        self._across.fetch(lines, turned.reshape(-1, len(z)))
        turned = x @ (self._inverse * (x @ turned))
        self._across.send_back(turned.reshape(-1, len(z)), lines)
        self._to_slab.fetch((y @ (lines @ z).reshape(slab.shape)).reshape(-1), solution)
        return solution


def _waves(count: int, is_periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of the second difference, as a matrix that is its own inverse, and the eigenvalues."""
    numbers, period = (np.arange(count), count) if is_periodic else (np.arange(1, count + 1), 2 * count + 2)
    angles = 2 * math.pi / period * (np.outer(numbers, numbers) % period)
    waves = np.sin(angles) + np.cos(angles) if is_periodic else 2 * np.sin(angles)
    return waves / math.sqrt(period), 4 * np.sin(math.pi / period * numbers) ** 2


class ByFactor(_Exact):
    """Solves Poisson's equation through PETSc, by a factor."""

    def __init__(self, matrix: Any, unit: float, options: dict[str, Any]) -> None:
        self._unit = unit
        self._solution, self._right = matrix.createVecs()
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOperators(matrix)
        petsc_options.configure(self._ksp, options)
        self._ksp.setUp()

    def solve(self, right: np.ndarray, sequence: int) -> np.ndarray:
        self._right.array_w[:] = right
        self._ksp.solve(self._right, self._solution)
        # A state that is not finite has an error of its own.
        if self._ksp.getConvergedReason() < 0 and np.isfinite(self._right.norm()):
            raise ComputationError(NOT_CONVERGED)
        return self._solution.array_r / self._unit


def solver_for(
    rows: sparse.csr_array, grid: Grid | None, is_direct: bool, is_thin: bool, magnetisation: float, space: P1Space
) -> ByTransform | ByFactor | ByMultigrid:
    """The fastest solver that suits the matrix, of which this rank has these rows. `magnetisation` is √∫Ms²."""
    ranks = space.ranks
    unit = space.mesh.extent
    matrix = elliptic.petsc_matrix(rows / unit, rows.shape[0], ranks)
    matrix.setOption(PETSc.Mat.Option.SPD, True)

    def factored(prefix: str = "", **outer: Any) -> ByFactor:
        """A thin body's factor has no large dense blocks, and PETSc's own then solves twice as fast."""
        options = {"pc_type": "lu"} if is_thin else elliptic.factorization(Ranks())
        return ByFactor(matrix, unit, {"ksp_type": "preonly", **outer, **{prefix + k: v for k, v in options.items()}})

    def error_of(solver: ByTransform | ByFactor) -> float:
        trial, image = matrix.createVecs()
        trial.array_w[:] = 1 + np.sin(np.arange(*trial.getOwnershipRange(), dtype=float) ** 2)
        matrix.mult(trial, image)
        return ranks.max(np.abs(solver.solve(image.array_r * unit, 0) - trial.array_r).max(initial=1e-20))

    # A grid's cells may be cut in some other way.
    if grid is not None:
        transform = ByTransform(grid, ranks)
        if error_of(transform) < 1e-10:
            matrix.destroy()
            return transform
    if not is_direct:
        return ByMultigrid(matrix, unit, magnetisation, ranks)
    if ranks.size == 1:
        return factored()
    # In a thin body a charge is screened within some cells. A rank's own part and a wide margin then give u exactly.
    overlap = _FIRST_OVERLAP if -ranks.max(-rows.shape[0]) > 2000 else math.inf
    while overlap <= _WIDEST_OVERLAP:
        solver = factored("sub_", pc_type="asm", pc_asm_overlap=overlap)
        error = error_of(solver)
        if error < 1e-13:
            return solver
        overlap = math.ceil(overlap * math.log(1e-15) / math.log(min(error, 0.5)))
    return factored("redundant_", pc_type="redundant")
