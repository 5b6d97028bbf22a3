"""The stray field of a Bloch wave in a periodic film or solid.

The cell is repeated a few times to each side, and that supercell has the usual static field. With M in its middle cell
alone, the field in each other cell is the coupling over that distance. Bloch's phases sum these couplings up, so one
set-up serves every wave vector, and the near images are as exact as in any other stage.

The images beyond the supercell have then had the phases of their copies within it. The difference is the potential of
distant charges, which is smooth over the cell. It is interpolated on a coarse grid, where it is a convolution.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft, sparse

from fe_ll.fem.space import P1Space
from fe_ll.mesh import endless, geometry, lattice
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.supercell import Supercell
from fe_ll.stray.images import frame_of
from fe_ll.stray.sharpening import Stray, in_mesh_order, sharpening

_LEAST_GAP = 3.0  # longest edges, between any charge and the nearest image that the supercell lacks
_POINTS_IN_GAP = 6  # of the grid, and of each of Lagrange's polynomials on it
_SMOOTHING = 7.0  # the gap over the root of τ. The kernel is 1/4πr from there on, within erfc(3.5)
_DECAY = 14.0  # exp(−Q²τ) is neglected from this exponent on
_LOG_STEP = 0.5  # of τ, for the trapezoidal rule
_CELLS_AT_ONCE = 2000


def _spans(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Along each period: how many periods the sharpened hats of one cell's nodes span, and the cell's height."""
    dual = np.linalg.pinv(lattice.basis_of(mesh))
    widest_cell = np.ptp(mesh.points[mesh.cells] @ dual, axis=1).max(axis=0)
    return np.ptp(endless.places_of_nodes(mesh) @ dual, axis=0) + 4 * widest_cell, 1 / np.linalg.norm(dual, axis=0)


def reaches_for(mesh: Mesh) -> np.ndarray:
    """How many copies the supercell needs to each side, along each period."""
    spans, heights = _spans(mesh)
    gap = _LEAST_GAP * geometry.in_chunks(geometry.longest_edges, mesh.points, mesh.cells).max()
    return np.maximum(np.ceil(spans - 1 + np.maximum(gap / heights, 0.3)), 1).astype(int)


class BlochWaves:
    """The `StrayOfWaves` of a periodic cell."""

    def __init__(
        self, mesh: Mesh, supercell: Supercell, space: P1Space, static: Stray, thickness: float | None
    ) -> None:
        """The space and the static field are those of the supercell."""
        self._supercell = supercell
        self._space = space
        self._static = static
        self._local = np.argsort(space.node_numbers)
        self._thickness = thickness or 1.0

        count = mesh.node_count
        matrix = in_mesh_order(space, sharpening(space, static.saturation, static.plain.curved_nodes))
        of_middle = matrix[:, supercell.middle * count : (supercell.middle + 1) * count]
        spans, heights = _spans(mesh)
        reaches = reaches_for(mesh)
        gap = float(((reaches + 1 - spans) * heights).min())
        self._grid = _Grid(supercell.mesh, space.on_all_cells(static.saturation), of_middle, mesh, gap, thickness)
        self._kernel = _MissingImages(lattice.basis_of(mesh), reaches, self._grid.offsets, gap)

    def _forces(self, u: np.ndarray) -> np.ndarray:
        """−mass × H on the supercell, for a complex field with a block for each copy."""
        space = self._space
        values = u.reshape(-1, 3)[space.node_numbers]
        real, imaginary = (self._static(space.field(part)) for part in (values.real, values.imag))
        return (-space.mass[:, None] * (real + 1j * imaginary))[self._local].reshape(u.shape)

    def at(self, q: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        middle = self._supercell.middle
        phases = np.exp(1j * self._supercell.shifts @ q)[:, None, None]
        convolved = self._grid.convolution(self._kernel.at(q))

        def near(u: np.ndarray) -> np.ndarray:
            """From the middle cell to all, and from all to the middle one. Their mean is Hermitian to round-off."""
            alone = np.zeros((len(phases), *u.shape), dtype=complex)
            alone[middle] = u
            return ((phases.conj() * self._forces(alone)).sum(axis=0) + self._forces(phases * u)[middle]) / 2

        return lambda stack: np.array([near(u) + convolved(u) / self._thickness for u in stack])


class _Grid:
    """An even grid round the middle cell's charges, along its periods and across them.

    A point's charge is ∫ M·∇ℓ, where ℓ is the piecewise polynomial that interpolates from that point.
    """

    def __init__(
        self,
        whole: Mesh,
        saturation: np.ndarray,
        sharpened: sparse.csr_array,
        cell: Mesh,
        gap: float,
        thickness: float | None,
    ) -> None:
        """`sharpened` takes values at the cell's nodes to those on the `whole` supercell."""
        frame = frame_of(lattice.basis_of(cell))
        self._dual = np.linalg.inv(frame)
        is_reached = np.diff(sharpened.indptr) > 0
        cells = np.flatnonzero(is_reached[whole.node_of_point[whole.cells]].any(axis=1))
        hats, heights, weights = _rule(whole.dimension, thickness, gap)
        corners = whole.points[whole.cells[cells]]
        places = (hats @ corners + heights[:, None] * (0, 0, 1)) @ self._dual

        self._lower = places.min(axis=(0, 1))
        extents = np.ptp(places, axis=(0, 1))
        in_gaps = extents * np.linalg.norm(frame, axis=1) / gap
        # Across a thin body a parabola is enough.
        fewest = np.where(in_gaps < 0.05, 3, _POINTS_IN_GAP)
        self._shape = tuple(np.maximum(np.ceil(_POINTS_IN_GAP * in_gaps).astype(int) + 1, fewest).tolist())
        self._steps = extents / (np.array(self._shape) - 1)
        self.offsets = [step * np.arange(1 - n, n) for step, n in zip(self._steps, self._shape, strict=True)]

        moments = saturation[cells] * geometry.measures(corners)
        nodes = whole.node_of_point[whole.cells[cells]]
        parts = [sparse.csr_array((math.prod(self._shape), whole.node_count)) for _ in range(3)]
        for first in range(0, len(cells), _CELLS_AT_ONCE):
            some = slice(first, first + _CELLS_AT_ONCE)
            shares = moments[some, None, None] * weights[:, None] * hats
            columns = np.broadcast_to(nodes[some, None], shares.shape)
            of_nodes = _by_rows(shares.reshape(-1, hats.shape[1]), columns.reshape(-1, hats.shape[1]), whole.node_count)
            for axis, slopes in enumerate(self._slopes(places[some].reshape(-1, 3))):
                parts[axis] += slopes.T @ of_nodes
        self._charges = [sparse.csr_array(part @ sharpened) for part in parts]  # of M's components along the dual frame

    def _slopes(self, places: np.ndarray) -> list[sparse.csr_array]:
        """The derivative of each point's polynomial along each axis, at these places."""
        along = [_lagrange((places[:, a] - self._lower[a]) / self._steps[a], self._shape[a]) for a in range(3)]
        first, second, third = (numbers for numbers, _, _ in along)
        points = (first[:, :, None, None] * self._shape[1] + second[:, None, :, None]) * self._shape[2]
        points = (points + third[:, None, None, :]).reshape(len(places), -1)
        matrices = []
        for axis in range(3):
            factors = [slopes / self._steps[a] if a == axis else values for a, (_, values, slopes) in enumerate(along)]
            products = np.einsum("pi,pj,pk->pijk", *factors).reshape(len(places), -1)
            matrices.append(_by_rows(products, points, math.prod(self._shape)))
        return matrices

    def convolution(self, kernel: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """−mass × H of a field at the cell's nodes, for a kernel of the potential that is given on the `offsets`."""
        padded = [fft.next_fast_len(size) for size in kernel.shape]
        spectrum = fft.fftn(kernel, padded)
        inside = tuple(slice(n - 1, 2 * n - 1) for n in self._shape)

        def product(u: np.ndarray) -> np.ndarray:
            components = u @ self._dual
            charges = sum(matrix @ components[:, axis] for axis, matrix in enumerate(self._charges))
            potential = fft.ifftn(spectrum * fft.fftn(np.reshape(charges, self._shape), padded))[inside].ravel()
            return np.column_stack([matrix.T @ potential for matrix in self._charges]) @ self._dual.T

        return product


def _by_rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A matrix with equally many entries in each row."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))


def _rule(dimension: int, thickness: float | None, gap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Barycentric points of the degree 2, with their heights in a film, and their weights for a unit measure."""
    corners = dimension + 1
    rest = (1 - 1 / math.sqrt(corners + 1)) / corners
    hats = rest + (1 - corners * rest) * np.eye(corners)
    if not thickness:
        return hats, np.zeros(corners), np.full(corners, 1 / corners)
    heights, weights = np.polynomial.legendre.leggauss(2 + math.ceil(3 * thickness / gap))
    each_weight = thickness / 2 * weights.repeat(corners) / corners
    return np.tile(hats, (len(heights), 1)), thickness / 2 * heights.repeat(corners), each_weight


def _lagrange(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For places among so many points, 1 apart: the nearest points, and their polynomials' values and slopes."""
    width = min(count, _POINTS_IN_GAP)
    first = np.clip(np.floor(places + 1 - width / 2).astype(int), 0, count - width)
    coefficients = np.linalg.inv(np.vander(np.arange(width) - width / 2, increasing=True))
    powers = np.vander(places - first - width / 2, width, increasing=True)
    slopes = (powers[:, :-1] * np.arange(1, width)) @ coefficients[1:]
    return first[:, None] + np.arange(width), powers @ coefficients, slopes


class _MissingImages:
    """The potential of a charge's images with Bloch's phases, less that with the phases which the supercell gave them.

    The two agree within the supercell. So 1/4πr may be smoothed there, and both are short Fourier series.
    """

    def __init__(self, basis: np.ndarray, reaches: np.ndarray, offsets: list[np.ndarray], gap: float) -> None:
        self._basis = basis
        self._reaches = reaches
        self._along = offsets[: len(basis)]  # in periods
        self._shape = [len(each) for each in offsets]
        self._reciprocal = 2 * math.pi * np.linalg.pinv(basis).T
        self._measure = math.sqrt(np.linalg.det(basis @ basis.T))
        lengths = np.linalg.norm(basis, axis=1)

        # 1/4πr is the integral over τ of the heat kernel. Across the periods that is a Gaussian.
        squares = functools.reduce(np.add.outer, [each**2 for each in offsets[len(basis) :]], np.zeros(1)).ravel()
        shortest = (gap / _SMOOTHING) ** 2
        longest = (1e7 * max(lengths.max(), math.sqrt(squares.max()))) ** 2
        self._times = np.exp(np.arange(math.log(shortest), math.log(longest), _LOG_STEP))
        free = 3 - len(basis)
        self._weights = _LOG_STEP * self._times * (4 * math.pi * self._times) ** (-free / 2)
        self._falls = np.expm1(-squares / (4 * self._times[:, None]))

        highest = np.ceil(math.sqrt(_DECAY / shortest) * lengths / (2 * math.pi)).astype(int) + 1
        self._orders = [np.arange(-n, n + 1) for n in highest]
        counts = 2 * reaches + 1
        self._fine_orders = [
            np.arange(-n * count, n * count + 1) / count for n, count in zip(highest, counts, strict=True)
        ]
        self._of_supercell = self._coefficients(self._fine_orders)

    def _coefficients(self, orders: list[np.ndarray]) -> np.ndarray:
        """The Fourier coefficient at each offset across the periods. That of Q = 0 lacks an infinite constant."""
        waves = np.array(list(itertools.product(*orders))) @ self._reciprocal
        squares = np.square(waves).sum(axis=1)
        decays = np.exp(-squares[:, None] * self._times) * self._weights
        values = decays @ self._falls + (squares > 0)[:, None] * decays.sum(axis=1, keepdims=True)
        return values.reshape(*map(len, orders), -1) / self._measure

    def _series(self, coefficients: np.ndarray, orders: list[np.ndarray], weights: list[np.ndarray]) -> np.ndarray:
        for axis, (order, weight, offsets) in enumerate(zip(orders, weights, self._along, strict=True)):
            waves = weight * np.exp(2j * math.pi * np.outer(offsets, order))
            coefficients = np.moveaxis(np.tensordot(waves, coefficients, (1, axis)), 0, axis)
        return coefficients.reshape(self._shape)

    def at(self, q: np.ndarray) -> np.ndarray:
        """The kernel on the grid's offsets."""
        turns = self._basis @ lattice.reduced_wave(q, self._basis) / (2 * math.pi)
        orders = [each + turn for each, turn in zip(self._orders, turns, strict=True)]
        exact = self._series(self._coefficients(orders), orders, [np.ones(len(each)) for each in orders])
        # How much of each of the supercell's own waves the phases of its copies hold.
        weights = []
        for order, turn, reach in zip(self._fine_orders, turns, self._reaches, strict=True):
            weights.append(np.cos(2 * math.pi * np.outer(turn - order, np.arange(-reach, reach + 1))).mean(axis=1))
        return exact - self._series(self._of_supercell, self._fine_orders, weights)
