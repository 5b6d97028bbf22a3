"""The directions in which a body goes on for ever, and so can carry a wave."""

import numpy as np

from fe_ll.mesh import lattice
from fe_ll.mesh.mesh import Mesh


def line_of(mesh: Mesh) -> np.ndarray | None:
    """The direction of a 1D mesh, or None if it is bent."""
    offsets = mesh.points - mesh.points[0]
    direction = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    direction = direction / np.linalg.norm(direction)
    return direction if np.abs(np.cross(offsets, direction)).max() <= 1e-6 * mesh.extent else None


def missing_directions(mesh: Mesh) -> np.ndarray:
    """Unit vectors across a straight 1D mesh or a flat 2D one, a row each. A bent mesh and a solid have none."""
    offsets = mesh.points - mesh.points[0]
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T  # that with the least extent comes first
    across = axes[: 3 - mesh.dimension]
    is_flat = np.abs(offsets @ across.T).max(initial=0.0) <= 1e-6 * mesh.extent
    return across if is_flat else across[:0]


def whole_periods(mesh: Mesh) -> np.ndarray:
    """For each point, how many of each period of `lattice.basis_of` it lies from its node. Twins count alike."""
    basis = lattice.basis_of(mesh)
    if not len(basis):
        return np.zeros((len(mesh.points), 0), dtype=int)
    return np.rint((mesh.points - places_of_nodes(mesh)[mesh.node_of_point]) @ np.linalg.pinv(basis)).astype(int)


def places_of_nodes(mesh: Mesh) -> np.ndarray:
    """One of the places of each node of a periodic mesh, which is the same for the twins of a cut."""
    return mesh.points[mesh.point_of_node[mesh.joined_nodes]]
