"""The stray field as the exact gradient of a symmetric, non-negative energy.

Split the potential as García-Cervera and Roma do. One part, u, vanishes on the surface and takes up the volume
charges. The rest is the single-layer potential of the charge q that then remains on the surface. The two are
orthogonal, so the energy over μ₀ is ½∫|∇u|² + ½ q·Vq. The charge M·n enters q as it is, face by face, and no
finite-element potential has to bend round the edge of a film. On a periodic mesh u is periodic, and V holds the images.
Where layers touch, the face between them counts as surface too: `sheets.py` says why.
"""

import copy
import hashlib
from collections.abc import Callable

import numpy as np
from scipy import sparse

from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import Matrix
from fe_ll.mesh import geometry, lattice, prism
from fe_ll.protocols import Field
from fe_ll.stray.interior import InteriorPotential
from fe_ll.stray.sheets import Sheets
from fe_ll.stray.single_layer import SingleLayer
from fe_ll.stray.surface import surface_of

_FITTING_ROUNDS = 6


class StrayField:
    """The stray field of a 3D body. Calling it with m gives the field at the nodes."""

    def __init__(
        self,
        space: P1Space,
        saturation: np.ndarray,
        jumps: Sheets | None,
        progress: Callable[[float], None],
        earlier: "StrayField | None" = None,
        is_adaptive: bool = False,
    ) -> None:
        """An `earlier` field with the same surface lends its matrix, which does not depend on Ms or on the inside."""
        self.saturation = saturation
        surface = surface_of(space, saturation, jumps, sorts_corners=is_adaptive)
        self._faces: bytes = hashlib.sha256(np.ascontiguousarray(surface.corners).data).digest()
        is_same = earlier is not None and earlier._faces == self._faces
        self.single_layer: SingleLayer | None = earlier.single_layer if earlier and is_same else None
        self.curved_nodes = surface.curved_nodes()
        if len(surface.nodes):
            periods = lattice.basis_of(space.mesh)
            self.single_layer = self.single_layer or SingleLayer(surface.corners, space.ranks, progress, periods)
            surface = surface.taken(self.single_layer.order)
        self._faces_at_ends = [prism.at_ends(surface.corners, space.mesh, axis) for axis in range(3)]
        self._uncharged = np.empty(0, dtype=int)  # faces
        nodes, triangles = np.unique(surface.joined, return_inverse=True)
        # A body that fills all space has no surface. Earthing one node then fixes the potential's constant.
        earthed = nodes if len(nodes) else np.zeros(1, dtype=int)
        self._interior = InteriorPotential(space, saturation, surface, earthed)
        self.noise = self._interior.noise
        self._node_count = len(nodes)
        if not len(nodes):
            return

        # From the faces' charges to the nodes', and back in proportion to area.
        face = np.arange(len(triangles)).repeat(3)
        area = geometry.measures(surface.corners)
        to_nodes = sparse.csr_array((np.full(len(face), 1 / 3), (triangles.ravel(), face)))
        to_faces = sparse.diags_array(area) @ to_nodes.T @ sparse.diags_array(1 / (to_nodes @ area))
        steps = (-to_nodes, sparse.eye_array(len(nodes)) - to_nodes @ to_faces, to_faces)
        self._forward = [Matrix(step) for step in steps]
        self._backward = [Matrix(step.T) for step in steps]

    def __call__(self, m: Field) -> Field:
        """H at the nodes, in the units of Ms."""
        return self._interior.field(m, *self._potentials(m))

    def by_saturation(self, m: Field) -> np.ndarray:
        """The derivative of the energy over μ₀ by the Ms of each cell of the whole mesh."""
        return self._interior.by_saturation(m, *self._potentials(m))

    def _potentials(self, m: Field) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u, and what the surface's charges add at its nodes and on its faces."""
        u, charges = self._interior.sweep(m)
        if self.single_layer is None:
            return u, np.zeros(1), np.zeros(0)
        at_nodes = charges[: self._node_count]
        on_faces = charges[self._node_count :]
        less_nodes, blur, to_faces = self._forward
        remaining = to_faces.times(_fit(blur, less_nodes.times(on_faces, at_nodes)), on_faces)
        remaining[self._uncharged] -= on_faces[self._uncharged]
        potential = self.single_layer(remaining)

        # The same steps transposed, in the opposite order.
        less_nodes, blur, to_faces = self._backward
        at_nodes = _fit(blur, to_faces.times(potential))
        on_faces = less_nodes.times(at_nodes, potential)
        on_faces[self._uncharged] -= potential[self._uncharged]
        return u, at_nodes, on_faces

    def without_end_charges(self, axis: int) -> "StrayField":
        other = copy.copy(self)
        other._uncharged = self._faces_at_ends[axis]
        return other


def _fit(blur: Matrix, wanted: np.ndarray) -> np.ndarray:
    """A few rounds of Richardson's iteration undo the blur of spreading nodal charges over faces.

    An exact inverse would not exist: on a regular mesh, one pattern of three colours vanishes on every face.
    """
    result = wanted
    for _ in range(_FITTING_ROUNDS - 1):
        result = blur.times(result, wanted)
    return result
