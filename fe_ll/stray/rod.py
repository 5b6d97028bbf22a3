"""The stray field of an endless rod along z, whose cross-section is a 2D mesh: at rest, and of a wave exp(iqz).

The potential is split as that of a solid is (`field.py`). One part vanishes on the rim, is quadratic in each triangle,
and takes up the charges inside. The rest is the potential of the charge that then remains on the rim, which is linear
along each edge. Its kernel is K₀(qr)/2π, or −ln(r)/2π at rest. Each part's energy is a square, so neither is negative.
Every rank holds all of it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu
from scipy.spatial.distance import pdist, squareform

from fe_ll.base.errors import InputError
from fe_ll.fem.space import P1Space
from fe_ll.mesh import geometry
from fe_ll.mesh.mesh import Mesh
from fe_ll.protocols import Field
from fe_ll.stray.sharpening import in_mesh_order, sharpening

_EDGES = np.array([[1, 2], [2, 0], [0, 1]])  # each opposite a corner
_MOST_RIM_EDGES = 5000  # whose matrix takes 800 MB
_ROWS_AT_ONCE = 200


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points and weights between 0 and 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _triangle_rule() -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and weights that are exact up to the degree 4, from a collapsed square."""
    points, weights = _gauss(3)
    a, b = (each.ravel() for each in np.meshgrid(points, points, indexing="ij"))
    return np.column_stack([a, (1 - a) * b, (1 - a) * (1 - b)]), 2 * (1 - a) * np.outer(weights, weights).ravel()


def _summed(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    """The sum of the cells' matrices."""
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)


class CrossSection:
    """The matrices of a cross-section that do not depend on the wave.

    The potential's unknowns are the nodes' hats, and a bubble on each edge. The twins of a cut share their hat.
    """

    def __init__(self, mesh: Mesh, saturation: np.ndarray) -> None:
        nodes = mesh.node_of_point[mesh.cells]
        joined = mesh.joined_nodes[nodes]
        keys = np.sort(joined[:, _EDGES], axis=2).reshape(-1, 2)
        _, edges, uses = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        edges = edges.reshape(-1, 3)
        cells, opposite = np.nonzero(uses[edges] == 1)
        if len(cells) > _MOST_RIM_EDGES:
            raise InputError(f"The rod's rim has {len(cells):,} edges, which is past the limit of {_MOST_RIM_EDGES:,}.")
        self.node_count = mesh.node_count
        self._rim_hats, hat_of_end = np.unique(joined[cells[:, None], _EDGES[opposite]], return_inverse=True)
        self._inner = np.append(np.setdiff1d(joined, self._rim_hats), mesh.node_count + np.flatnonzero(uses > 1))
        corners = mesh.points[mesh.cells]
        self._fill(corners, nodes, np.hstack([joined, mesh.node_count + edges]), saturation)

        self._ends = corners[cells[:, None], _EDGES[opposite]][:, :, :2]
        self._lengths = geometry.length(self._ends[:, 1] - self._ends[:, 0])
        inward = geometry.hat_gradients(corners[cells])[np.arange(len(cells)), opposite]
        normals = -inward / geometry.length(inward)[:, None]
        self._line(nodes[cells[:, None], _EDGES[opposite]], hat_of_end.ravel(), saturation[cells, None] * normals)
        self.curved_nodes = self._rim_hats[_is_curved(hat_of_end.ravel(), normals.repeat(2, axis=0))]
        self._logarithm = _logarithm(self._ends, self._lengths)

    def _fill(self, corners: np.ndarray, nodes: np.ndarray, unknowns: np.ndarray, saturation: np.ndarray) -> None:
        """∫∇u·∇v and ∫uv; and ∫M·∇v and ∫Mz v, with a column for each component at each node."""
        hats, weights = _triangle_rule()
        values = np.hstack([hats, 4 * hats[:, _EDGES[:, 0]] * hats[:, _EDGES[:, 1]]])
        in_hats = np.zeros((len(hats), 6, 3))  # each gradient, as a sum of the hats' gradients
        in_hats[:, :3] = np.eye(3)
        in_hats[:, 3 + np.arange(3)[:, None], _EDGES] = 4 * hats[:, _EDGES[:, ::-1]]
        slopes = np.einsum("pah,chk->cpak", in_hats, geometry.hat_gradients(corners))
        areas = geometry.measures(corners)[:, None, None]
        size = int(unknowns.max()) + 1
        square = (size, size)
        stiffness = _summed(unknowns, unknowns, areas * np.einsum("p,cpak,cpbk->cab", weights, slopes, slopes), square)
        mass = _summed(unknowns, unknowns, areas * (values.T * weights @ values), square)
        used = np.append(self._inner, self._rim_hats)
        self._stiffness = stiffness[self._inner][:, used]
        self._mass = mass[self._inner][:, used]

        moments = saturation[:, None, None] * areas
        components = (3 * nodes[:, :, None] + np.arange(3)).reshape(-1, 9)
        shape = (size, 3 * self.node_count)
        across = moments * np.einsum("p,cpak,ph->cahk", weights, slopes, hats).reshape(-1, 6, 9)
        self._across = _summed(unknowns, components, across, shape)[used]
        self._along = _summed(unknowns, 3 * nodes + 2, moments * (values.T * weights @ hats), shape)[used]

    def _line(self, nodes: np.ndarray, hats: np.ndarray, charges: np.ndarray) -> None:
        """The matrices of the rim, whose unknowns are the charge's density at both ends of each edge."""
        count = len(hats)
        ends = np.arange(count).reshape(-1, 2)
        components = 3 * nodes.reshape(-1, 1) + np.arange(3)
        self._of_m = _summed(ends.reshape(-1, 1), components, charges.repeat(2, axis=0), (count, 3 * self.node_count))
        self._spread = sparse.csr_array((np.ones(count), (np.arange(count), hats)))
        mass = _summed(ends, ends, self._lengths[:, None, None] * (1 + np.eye(2)) / 6, (count, count))
        self._moments = sparse.csr_array(self._spread.T @ mass)
        self._rim_mass = splu(sparse.csc_array(self._moments @ self._spread))

    def at(self, q: float) -> Callable[[np.ndarray], np.ndarray]:
        """−mass × H for the wave exp(iqz), from a matrix that has a field in each column. At rest both may be real."""
        count = len(self._inner)
        operator = self._stiffness + q * q * self._mass
        coupling = operator[:, count:]
        inside = splu(sparse.csc_array(operator[:, :count]), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0) if count else None
        charges_of = self._across - 1j * q * self._along if q else self._across
        forces_of = charges_of.conj().T.tocsr()
        kernel = self._logarithm + _remainder(self._ends, self._lengths, abs(q)) if q else self._logarithm

        def solved(right: np.ndarray) -> np.ndarray:
            return _by_parts(inside.solve, right) if inside else right

        def product(m: np.ndarray) -> np.ndarray:
            charges = charges_of @ m
            inner = solved(charges[:count])
            of_m = self._of_m @ m
            lacking = charges[count:] - coupling.T @ inner - self._moments @ of_m
            potential = _by_parts(kernel.dot, of_m + self._spread @ _by_parts(self._rim_mass.solve, lacking))

            # The same steps transposed, in the opposite order.
            on_rim = _by_parts(self._rim_mass.solve, self._spread.T @ potential)
            whole = np.vstack([inner - solved(coupling @ on_rim), on_rim])
            return forces_of @ whole + self._of_m.T @ (potential - self._moments.T @ on_rim)

        return product


def _by_parts(real_map: Callable[[np.ndarray], np.ndarray], columns: np.ndarray) -> np.ndarray:
    """A real linear map of columns that may be complex."""
    columns = np.ascontiguousarray(columns)
    return np.ascontiguousarray(real_map(columns.view(float))).view(columns.dtype)


def _is_curved(hats: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """For each node of the rim, whether its edges meet at an angle that a box does not have."""
    order = np.argsort(hats, kind="stable")
    first = np.searchsorted(hats[order], np.arange(hats.max() + 1))
    cosines = np.abs(geometry.dot(normals[order[first]], normals[order[first + 1]]))
    return (cosines > 1e-4) & (cosines < 1 - 1e-8)


def _logarithm(ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """∫∫ −ln(r)/2π between the linear functions on the edges. The inner integral is in closed form."""
    plain, plain_weights = _gauss(10)
    # The points are drawn toward the ends, where the potential of a neighbouring edge is not smooth.
    places = plain * plain * (3 - 2 * plain)
    weights = plain_weights * 6 * plain * (1 - plain)
    hats = np.column_stack([1 - places, places])
    tangents = (ends[:, 1] - ends[:, 0]) / lengths[:, None]
    matrix = np.empty((len(ends), 2, len(ends), 2))
    for first in range(0, len(ends), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        offsets = ends[:, 0] - (hats @ ends[some])[:, :, None]
        start = geometry.dot(offsets, tangents)
        aside = np.abs(geometry.dot(offsets, tangents[:, ::-1] * (1, -1)))
        (plain_start, moment_start), (plain_end, moment_end) = (_primitives(s, aside) for s in (start, start + lengths))
        whole = plain_end - plain_start
        rising = (moment_end - moment_start - start * whole) / lengths
        inner = np.stack([whole - rising, rising], axis=-1)
        matrix[some] = np.einsum("e,p,pa,epfb->eafb", lengths[some], weights, hats, inner, optimize=True)
    square = matrix.reshape(2 * len(ends), -1)
    return (square + square.T) / (-4 * math.pi)


def _primitives(s: np.ndarray, d: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of ln r and of s ln r, along a line at the distance d, where r² = s² + d²."""
    squares = s * s + d * d
    logarithm = np.log(np.maximum(squares, 1e-300)) / 2
    return s * logarithm - s + d * np.arctan2(s, d), squares * logarithm / 2 - s * s / 4


def _remainder(ends: np.ndarray, lengths: np.ndarray, q: float) -> np.ndarray:
    """The same for (K₀(qr) + ln r)/2π, which has no singularity. A short wave needs more points."""
    places, weights = _gauss(min(2 + math.ceil(2 * q * lengths.max()), 12))
    hats = np.column_stack([1 - places, places])
    distances = pdist((hats @ ends).reshape(-1, 2))
    values = squareform(special.k0(q * distances) + np.log(distances))
    np.fill_diagonal(values, -math.log(q / 2) - np.euler_gamma)
    rule = sparse.kron(sparse.diags_array(lengths), hats.T * weights, format="csr")
    return rule @ (rule @ values).T / (2 * math.pi)


class RodField:
    """The stray field of a rod at rest. Calling it with m gives the field at the nodes."""

    noise = 30.0  # charges of opposite signs cancel

    def __init__(self, space: P1Space, saturation: np.ndarray) -> None:
        self._space = space
        self.saturation = saturation
        self.section = CrossSection(space.mesh, space.on_all_cells(saturation))
        self.curved_nodes = self.section.curved_nodes
        self._product = self.section.at(0.0)

    def __call__(self, m: Field) -> Field:
        """H at the nodes, in the units of Ms."""
        space = self._space
        forces = self._product(space.on_all_nodes(m).reshape(-1, 1)).reshape(-1, 3)
        return -forces[space.node_numbers] / space.mass[:, None]

    def by_saturation(self, m: Field) -> np.ndarray:
        raise InputError('A gradient by Ms cannot go with demag = "rod". Use a 3D mesh of one cell, periodic in z.')

    def without_end_charges(self, axis: int) -> "RodField":
        raise InputError('follow cannot go with demag = "rod", whose cross-section must end. Use a film, or a 3D mesh.')


class RodWaves:
    """The `StrayOfWaves` of a rod. It is sharpened as the field at rest is."""

    def __init__(self, section: CrossSection, undivided: P1Space) -> None:
        self._section = section
        matrix = in_mesh_order(undivided, sharpening(undivided, np.asarray(undivided.density), section.curved_nodes))
        self._sharpening = sparse.kron(matrix, np.eye(3), format="csr")

    def at(self, q: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        plain = self._section.at(float(q[2]))

        def product(u: np.ndarray) -> np.ndarray:
            forces = self._sharpening.T @ plain(self._sharpening @ u.reshape(len(u), -1).T)
            return forces.T.reshape(u.shape)

        return product
