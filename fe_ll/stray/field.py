"""The stray field as the exact gradient of a symmetric, non-negative energy.

Split the potential as García-Cervera and Roma do. One part, u, vanishes on the surface and takes up the volume
charges. The rest is the single-layer potential of the charge q that then remains on the surface. The two are
orthogonal, so the energy over μ₀ is ½∫|∇u|² + ½ q·Vq. The charge M·n enters q as it is, face by face, and no
finite-element potential has to bend round the edge of a film. On a periodic mesh u is periodic, and V holds the images.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fe_ll.fem.space import P1Space
from fe_ll.mesh import geometry, lattice
from fe_ll.mesh.mesh import compact
from fe_ll.protocols import Field
from fe_ll.stray.interior import InteriorPotential
from fe_ll.stray.single_layer import SingleLayer

_FITTING_ROUNDS = 6


class StrayField:
    def __init__(
        self,
        space: P1Space,
        saturation: np.ndarray,
        progress: Callable[[float], None],
        earlier: "StrayField | None" = None,
    ) -> None:
        """An `earlier` field on the same mesh lends its matrix, which does not depend on Ms."""
        self.saturation = saturation
        self._space = space
        mesh, partition = space.mesh, space.partition
        points, owners, opposite = lattice.free_facets(mesh)
        facets, corners = mesh.node_of_point[points], mesh.points[points]
        is_surface, triangles = compact(facets, mesh.node_count)
        # A body that fills all space has no surface. Earthing one node then fixes the potential's constant.
        earthed = np.flatnonzero(is_surface) if len(facets) else np.zeros(1, dtype=int)
        self._interior = InteriorPotential(space, saturation, facets, earthed)
        # Charges of opposite signs cancel, and an iterative solve leaves more than round-off.
        self.noise = 30.0 if self._interior.is_direct else 600.0
        self.single_layer: SingleLayer | None = earlier.single_layer if earlier else None
        self.curved_nodes = _curved_nodes(facets, corners)
        if not len(facets):
            return
        self.single_layer = self.single_layer or SingleLayer(corners, space.ranks, progress, lattice.basis_of(mesh))

        areas = geometry.normals(corners) / 2
        outward = areas * np.sign(geometry.dot(areas, corners[:, 0] - mesh.points[opposite]))[:, None]
        face = np.arange(len(facets)).repeat(3)
        local = partition.position[facets].ravel() - partition.first
        owned = (local >= 0) & (local < partition.size)
        shares = (outward * saturation[owners, None] / 3)[face[owned]]
        places = (face[owned].repeat(3), (3 * local[owned, None] + np.arange(3)).ravel())
        self._normal_charge = sparse.csr_array((shares.ravel(), places), (len(facets), 3 * partition.size))

        # From the faces' charges to the nodes', and back in proportion to area.
        self._to_nodes = sparse.csr_array((np.full(len(face), 1 / 3), (triangles.ravel(), face)))
        area = geometry.length(areas)
        self._to_faces = (
            sparse.diags_array(area) @ self._to_nodes.T @ sparse.diags_array(1 / (self._to_nodes @ area))
        ).tocsr()
        self._round_trip = (self._to_nodes @ self._to_faces).tocsr()
        self._transposed = [
            matrix.T.tocsr() for matrix in (self._normal_charge, self._to_nodes, self._to_faces, self._round_trip)
        ]

    def __call__(self, m: Field) -> Field:
        """H at the nodes, in the units of Ms."""
        ranks = self._space.ranks
        u, at_nodes = self._interior.sweep(m)
        if self.single_layer is None:
            return self._interior.gradient(u, np.zeros(1)) / -self._space.mass[:, None]
        normal = ranks.sum(self._normal_charge @ m.ravel())
        missing = ranks.sum(at_nodes) - self._to_nodes @ normal
        potential = self.single_layer(normal + self._to_faces @ _fit(self._round_trip, missing))

        # The same steps transposed, in the opposite order.
        normal_charge, to_nodes, to_faces, round_trip = self._transposed
        on_surface = _fit(round_trip, to_faces @ potential)
        gradient = self._interior.gradient(u, on_surface)
        gradient += (normal_charge @ (potential - to_nodes @ on_surface)).reshape(-1, 3)
        return gradient / -self._space.mass[:, None]


def _curved_nodes(facets: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Those where facets of more than three directions meet. The corner of a box has three."""
    normals = geometry.normals(corners)
    # One number for each direction, the same for its opposite.
    slants = np.repeat(np.abs(normals @ np.sqrt([2, 3, 7])) / geometry.length(normals), 3)
    order = np.lexsort((slants, facets.ravel()))
    nodes, slants = facets.ravel()[order], slants[order]
    return np.flatnonzero(np.bincount(nodes[1:][(np.diff(nodes) == 0) & (np.diff(slants) > 1e-4)]) >= 3)


def _fit(round_trip: sparse.csr_array, wanted: np.ndarray) -> np.ndarray:
    """A few rounds of Richardson's iteration undo the blur of spreading nodal charges over faces.

    An exact inverse would not exist: on a regular mesh, one pattern of three colours vanishes on every face.
    """
    result = wanted
    for _ in range(_FITTING_ROUNDS - 1):
        result = result + wanted - round_trip @ result
    return result
