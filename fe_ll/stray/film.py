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
    ) -> None:
        """An `earlier` field on the same mesh lends its matrix, if Ms jumps at the same edges."""
        part = space.part
        partition = space.partition
        ranks = space.ranks
        self._space = space
        self.saturation = saturation
        corners = part.points[part.cells]
        areas = geometry.measures(corners)
        slopes = geometry.hat_gradients(corners)[..., :2] * (areas * saturation)[:, None, None]
        ends, jumps = _ramps(part, slopes)
        is_mine = part.node_of_point[ends[:, 0]] < partition.size
        ends = ends[is_mine]
        jumps = jumps[is_mine]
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
        charges = np.zeros((len(self.single_layer.order), 4))
        self._c.add_charges(*self._slopes, m, charges)
        charges[self._uncharged] = 0
        potentials = self.single_layer(charges)
        potentials[self._uncharged] = 0
        field = np.empty_like(m)
        self._c.field_of(*self._slopes, potentials, self._scale, field)
        field[:, 2] -= self._local.times(self._space.with_ghosts(m)[:, 2].copy())
        return field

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


def _ramps(mesh: Mesh, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both ends' points, for each end of each edge where Ms jumps; and the jump times half the edge's normal length."""
    ends = mesh.cells[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2)
    ends = np.concatenate([ends, ends[:, ::-1]])
    # A triangle's area times the slope of a corner's hat is half the opposite edge, turned inward.
    halves = np.tile(slopes.reshape(-1, 2), (2, 1))
    wraps = lattice.wraps(mesh)
    keys = (wraps[ends[:, 1]] - wraps[ends[:, 0]], *mesh.node_of_point[ends].T)
    order = np.lexsort(keys)
    differs_from_last = np.any([np.diff(key[order]) for key in keys], axis=0)
    starts = np.flatnonzero(np.append(True, differs_from_last))
    jumps = np.add.reduceat(halves[order], starts)
    is_jump = geometry.length(jumps) > 1e-7 * geometry.length(halves[order[starts]])
    return ends[order[starts[is_jump]]], jumps[is_jump]
