"""The stray field of a film whose m is uniform through its thickness t.

In the plane, the charge −div M lies on the triangles, and on the edges where M ends or Ms jumps. Let V be the mean of
1/4πr through the film. The charges ±Mz of the two faces reduce to the same V, so the energy over μ₀t is

    ½ t (div M)·V(div M) + ½ ∫Mz² − ½ t ∇Mz·V∇Mz.

Each integral is that of the P1 field itself, so the energy is a true magnetostatic one, and cannot be negative.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fe_ll.fem.space import P1Space
from fe_ll.mesh import geometry, lattice
from fe_ll.mesh.mesh import Mesh
from fe_ll.protocols import Field
from fe_ll.stray.sharpening import consistent_mass
from fe_ll.stray.single_layer import SingleLayer

# In a film far thicker than its cells, the energy of Mz is a small difference. Lumping this much of ∫Mz² outweighs
# the errors of V, which are about 2e-4 at the scale of the cells, and leaves smooth states as they are.
_LUMPED = 2e-3


class FilmField:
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
        mesh, self._space, self._thickness, self.saturation = space.mesh, space, thickness, saturation
        corners = mesh.points[mesh.cells]
        slopes = geometry.hat_gradients(corners)[..., :2] * (mesh.cell_measures * saturation)[:, None, None]
        self._ramps, jumps = _ramps(mesh, slopes)
        if earlier and np.array_equal(earlier._ramps, self._ramps):
            self.single_layer: SingleLayer = earlier.single_layer
        else:
            elements = np.concatenate([corners, mesh.points[self._ramps[:, [0, 1, 1]]]]) * (1, 1, 0)
            self.single_layer = SingleLayer(elements, space.ranks, progress, lattice.basis_of(mesh), thickness)

        # ∂(Ms f)/∂x and ∂(Ms f)/∂y on each element, for a nodal f.
        element = np.concatenate([np.arange(len(corners)).repeat(3), len(corners) + np.arange(len(jumps))])
        node = space.local_numbers(mesh.node_of_point[np.concatenate([mesh.cells.ravel(), self._ramps[:, 0]])])
        shares, is_mine = np.concatenate([slopes.reshape(-1, 2), jumps]), (node >= 0) & (node < len(space.mass))
        shape = (len(corners) + len(jumps), len(space.mass))
        dx, dy = (sparse.csr_array((part[is_mine], (element[is_mine], node[is_mine])), shape) for part in shares.T)
        x, y, z = (sparse.csr_array(row[None]) for row in np.eye(3))
        parts = [sparse.kron(dx, x) + sparse.kron(dy, y), sparse.kron(dx, z), sparse.kron(dy, z)]
        self._charges = sparse.vstack(parts, format="csr")
        self._gradient = sparse.vstack([parts[0], -parts[1], -parts[2]]).T.tocsr() * thickness
        local = consistent_mass(space, saturation**2)
        self._local = (1 - _LUMPED) * local + _LUMPED * sparse.diags_array(local.sum(axis=1), shape=local.shape).tocsr()

    def __call__(self, m: Field) -> Field:
        """H at the nodes, in the units of Ms."""
        space = self._space
        potentials = self.single_layer(space.ranks.sum(self._charges @ m.ravel()).reshape(3, -1))
        gradient = (self._gradient @ potentials.ravel()).reshape(-1, 3)
        gradient[:, 2] += self._local @ space.with_ghosts(m)[:, 2]
        return gradient / -space.mass[:, None]


def _ramps(mesh: Mesh, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both ends' points, for each end of each edge where Ms jumps; and the jump times half the edge's normal length."""
    ends = mesh.cells[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2)
    ends = np.concatenate([ends, ends[:, ::-1]])
    # A triangle's area times the slope of a corner's hat is half the opposite edge, turned inward.
    halves, wraps = np.tile(slopes.reshape(-1, 2), (2, 1)), lattice.wraps(mesh)
    keys = (wraps[ends[:, 1]] - wraps[ends[:, 0]], *mesh.node_of_point[ends].T)
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.append(True, np.any([np.diff(key[order]) for key in keys], axis=0)))
    jumps = np.add.reduceat(halves[order], starts)
    is_jump = geometry.length(jumps) > 1e-7 * geometry.length(halves[order[starts]])
    return ends[order[starts[is_jump]]], jumps[is_jump]
