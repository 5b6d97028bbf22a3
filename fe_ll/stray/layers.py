"""The stray field of a 1D mesh, which stands for endless layers across it.

The field is then local: H = −(M·n) n, with n along the mesh. On a periodic mesh its mean over a period is zero, as it
is in a cell with three periods.
"""

from typing import TYPE_CHECKING

import numpy as np

from fe_ll.mesh.mesh import Mesh
from fe_ll.protocols import Field

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space


def line_of(mesh: Mesh) -> np.ndarray | None:
    """The direction of a 1D mesh, or None if it is bent."""
    offsets = mesh.points - mesh.points[0]
    direction = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    direction = direction / np.linalg.norm(direction)
    return direction if np.abs(np.cross(offsets, direction)).max() <= 1e-6 * mesh.extent else None


class LayersField:
    """The stray field of endless layers. Calling it with m gives the field at the nodes."""

    noise = 30.0  # a periodic mesh takes the mean off

    def __init__(self, space: "P1Space", saturation: np.ndarray) -> None:
        normal = line_of(space.mesh)
        assert normal is not None
        self._space = space
        self._normal = normal
        self._mean_saturation = space.stiffness.lumped(saturation**2) / space.mass
        self._period = float(np.linalg.norm(space.mesh.periods[0])) if space.mesh.periods else None
        self.saturation = saturation
        # The energy is summed at the nodes, where m has its whole length. So no node needs sharpening.
        self.curved_nodes = np.arange(space.mesh.node_count)

    def __call__(self, m: Field) -> Field:
        """H at the nodes, in the units of Ms."""
        across = m @ self._normal
        field = -self._mean_saturation * across
        if self._period:
            field += self._space.ranks.sum(float(self._space.mass @ across)) / self._period
        return np.outer(field, self._normal)

    def without_end_charges(self, axis: int) -> "LayersField":
        """The field of layers is the same however far off their ends lie."""
        return self
