"""The stray field of a film whose m is uniform through its thickness t.

In the plane, the charge −div M lies on the triangles, and on the edges where M ends or Ms jumps. Let V be the mean of
1/4πr through the film. The charges ±Mz of the two faces reduce to the same V, so the energy over μ₀t is

    ½ t (div M)·V(div M) + ½ ∫Mz² − ½ t ∇Mz·V∇Mz.

Each integral is that of the P1 field itself, so the energy is a true magnetostatic one, and cannot be negative.
"""

import copy
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse

from fe_ll.base.parallel import Ranks
from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import Matrix, MatrixSum
from fe_ll.kernels.compiled import library
from fe_ll.mesh import geometry, lattice, prism
from fe_ll.mesh.mesh import Mesh
from fe_ll.protocols import Field
from fe_ll.stray.film_grid import GridLayer, spacing_for
from fe_ll.stray.single_layer import SingleLayer

# In a film far thicker than its cells, the energy of Mz is a small difference. Lumping this much of ∫Mz² outweighs
# the errors of V, which are about 2e-4 at the scale of the cells, and leaves smooth states as they are.
_LUMPED = 2e-3
_EDGES = np.array([[1, 2], [2, 0], [0, 1]])  # of a triangle, opposite each corner


class FilmField:
    """The stray field of a film, averaged through its thickness. Calling it with m gives the field at the nodes."""

    noise = 30.0  # charges of opposite signs cancel
    curved_nodes = np.zeros(0, dtype=int)

    def __init__(
        self,
        space: P1Space,
        saturation: np.ndarray,
        thickness: float,
        progress: Callable[[float], None],
        earlier: "FilmField | None" = None,
        has_every_edge: bool = False,
    ) -> None:
        """An `earlier` field on the same mesh lends its matrix, if Ms jumps at the same edges.

        A gradient by Ms needs a charge on every edge. Once a field has had them, those that follow it keep them, so
        that an optimisation sets the matrix up only once.
        """
        earlier = (earlier._with_every_edge or earlier) if earlier else None
        self._has_every_edge: bool = has_every_edge or bool(earlier and earlier._has_every_edge)
        self._with_every_edge: FilmField | None = None
        self._thickness = thickness
        part = space.part
        partition = space.partition
        ranks = space.ranks
        self._space = space
        self.saturation = saturation
        slopes = _slopes(part) * saturation[:, None, None]
        ends, jumps, _ = _ramps(part, slopes)
        self._is_kept = part.node_of_point[ends[:, 0]] < partition.size
        if not self._has_every_edge:
            self._is_kept &= jumps.any(axis=1)
        ends = ends[self._is_kept]
        jumps = jumps[self._is_kept]
        keys = ranks.joined(part.point_numbers[ends].astype(np.int64) @ (2**32, 1))
        by_key = np.argsort(keys)
        self._ramps = keys[by_key]
        cell_count = space.mesh.cell_count
        first = sum(ranks.gather_all(len(ends))[: ranks.rank])
        ramps = cell_count + np.argsort(by_key)[first : first + len(ends)]
        if earlier and np.array_equal(earlier._ramps, self._ramps):
            self.single_layer: _MatrixLayer | GridLayer = earlier.single_layer
        else:
            elements = _elements(space.mesh, self._ramps)
            used = np.concatenate([part.cell_numbers, ramps])
            self.single_layer = _layer_for(elements, used, space, progress, thickness)
        place = np.argsort(self.single_layer.order)
        self._places = (place[part.cell_numbers], place[ramps])  # of this rank's triangles and ramps
        edges = space.mesh.stored("points")[:][np.column_stack(np.divmod(self._ramps, 2**32))]
        self._ramps_at_ends = [place[cell_count + prism.at_ends(edges, space.mesh, axis)] for axis in range(2)]
        self._uncharged = np.empty(0, dtype=int)  # elements

        # The slope of Ms times each node's hat function, integrated on each element.
        total = MatrixSum((partition.size, len(place)), of_vectors=True)
        for nodes, numbers, shares in (
            (partition.cells, part.cell_numbers, slopes),
            (part.node_of_point[ends[:, :1]], ramps, jumps[:, None]),
        ):
            for some in (slice(start, start + 20_000) for start in range(0, len(nodes), 20_000)):
                total.add(nodes[some], place[numbers[some], None], shares[some] @ np.eye(2, 3))
        values, columns, starts = total.compressed()
        self._slopes = (partition.size, len(columns), len(place), starts, columns, values[:, :2].copy())
        self._c = library(Path(__file__).with_suffix(".c"))
        self._scale = -thickness / space.mass
        local = sparse.diags_array(1 / space.mass) @ space.consistent_mass(saturation**2)
        self._local = Matrix((1 - _LUMPED) * local + _LUMPED * sparse.diags_array(local.sum(axis=1), shape=local.shape))

    def __call__(self, m: Field) -> Field:
        """H at the nodes, in the units of Ms."""
        potentials = self._potentials(m)
        field = np.empty_like(m)
        self._c.field_of(*self._slopes, potentials, self._scale, field)
        field[:, 2] -= self._local.times(self._space.with_ghosts(m)[:, 2].copy())
        return field

    def _potentials(self, m: Field) -> np.ndarray:
        charges = np.zeros((len(self.single_layer.order), 4))
        self._c.add_charges(*self._slopes, m, charges)
        charges[self._uncharged] = 0
        potentials = self.single_layer(charges)
        potentials[self._uncharged] = 0
        return potentials

    def by_saturation(self, m: Field) -> np.ndarray:
        """The derivative of the energy over μ₀ by the Ms of each cell of the whole mesh."""
        space = self._space
        if not self._has_every_edge:
            if self._with_every_edge is None:
                self._with_every_edge = FilmField(
                    space, self.saturation, self._thickness, lambda done: None, self, True
                )
            return self._with_every_edge.by_saturation(m)

        def products(slopes: np.ndarray, spins: np.ndarray, potentials: np.ndarray) -> np.ndarray:
            """The charges that these slopes give, times their potentials."""
            in_plane = geometry.dot(slopes, spins[..., :2]) * potentials[..., 0]
            return self._thickness * (in_plane - spins[..., 2] * geometry.dot(slopes, potentials[..., 1:3]))

        potentials = self._potentials(m)
        of_triangles, of_ramps = (potentials[places] for places in self._places)
        slopes = _slopes(space.part)
        spins = space.with_ghosts(m)[space.partition.cells]
        within = products(slopes, spins, of_triangles[:, None]).sum(axis=1)
        mz = spins[..., 2]
        squares = np.square(mz).sum(axis=1)
        mean_square = (1 - _LUMPED) * (squares + mz.sum(axis=1) ** 2) / 4 + _LUMPED * squares
        within += self.saturation * space.stiffness.corner_measures * mean_square

        # Each end of each edge counts on the rank of its node, which alone has its potential.
        at_ramps = np.zeros((len(self._is_kept), 4))
        at_ramps[self._is_kept] = of_ramps
        ramp_of_end = _ramps(space.part, slopes)[2]
        on_edges = sum(
            products(slopes, spins[:, _EDGES[:, end]], at_ramps[ramp_of_end[end]]).sum(axis=1) for end in range(2)
        )
        return space.added_by_cell(within * space.is_counted + on_edges)

    def without_end_charges(self, axis: int) -> "FilmField":
        other = copy.copy(self)
        other._uncharged = self._ramps_at_ends[axis]
        return other


class _MatrixLayer:
    """V as a hierarchical matrix. It is called as a `GridLayer` is."""

    def __init__(self, matrix: SingleLayer, ranks: Ranks) -> None:
        self._matrix = matrix
        self._ranks = ranks
        self.order = matrix.order

    def __call__(self, charges: np.ndarray) -> np.ndarray:
        potentials = np.zeros_like(charges)
        potentials[:, :3] = self._matrix(self._ranks.sum(charges.T[:3].copy())).T
        return potentials


def _layer_for(
    elements: np.ndarray, used: np.ndarray, space: P1Space, progress: Callable[[float], None], thickness: float
) -> _MatrixLayer | GridLayer:
    """V, by whichever method is the faster on this mesh."""
    ranks = space.ranks
    spacing = None if space.mesh.periods else spacing_for(elements, thickness)
    if spacing:
        return GridLayer(elements, used, ranks, progress, thickness, spacing)
    return _MatrixLayer(SingleLayer(elements, ranks, progress, lattice.basis_of(space.mesh), thickness), ranks)


def _elements(mesh: Mesh, ramps: np.ndarray) -> np.ndarray:
    """The corners of all triangles, and then of the ramps."""
    ends = np.column_stack(np.divmod(ramps, 2**32))[:, [0, 1, 1]]
    return (mesh.stored("points")[:] * (1, 1, 0))[np.concatenate([mesh.stored("cells")[:], ends])]


def _slopes(mesh: Mesh) -> np.ndarray:
    """The integral over each triangle of the slope of each corner's hat function."""
    corners = mesh.points[mesh.cells]
    return geometry.hat_gradients(corners)[..., :2] * geometry.measures(corners)[:, None, None]


def _ramps(mesh: Mesh, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ramp is the charge on an edge that falls from one end to zero at the other.

    Returns both ends' points for each ramp; the jump of Ms there times half the edge's normal length; and the ramp of
    each end of each triangle's edges, by end, triangle and opposite corner.
    """
    ends = mesh.cells[:, _EDGES].reshape(-1, 2)
    ends = np.concatenate([ends, ends[:, ::-1]])
    # A triangle's area times the slope of a corner's hat is half the opposite edge, turned inward.
    halves = np.tile(slopes.reshape(-1, 2), (2, 1))
    wraps = lattice.wraps(mesh)
    keys = (wraps[ends[:, 1]] - wraps[ends[:, 0]], *mesh.node_of_point[ends].T)
    order = np.lexsort(keys)
    is_first = np.append(True, np.any([np.diff(key[order]) for key in keys], axis=0))
    starts = np.flatnonzero(is_first)
    jumps = np.add.reduceat(halves[order], starts)
    jumps[geometry.length(jumps) <= 1e-7 * geometry.length(halves[order[starts]])] = 0
    ramp_of_end = np.empty(len(order), dtype=np.int32)
    ramp_of_end[order] = np.cumsum(is_first) - 1
    return ends[order[starts]], jumps, ramp_of_end.reshape(2, -1, 3)
