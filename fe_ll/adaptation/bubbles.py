"""Bubbles in a 2D mesh: whole turns of m that are far smaller than any length of the material.

Their energy hardly depends on their size. So a mesh with a length of its own, however fine, squeezes them, and only one
whose cells grow in proportion to the distance from the centre leaves them alone.
"""

from typing import NamedTuple

import numpy as np

from fe_ll.mesh import geometry, lattice
from fe_ll.mesh.mesh import Mesh

_MOST = 24  # bubbles in one state. A limit on the work, as noise has thousands
_WHOLE = 7.0  # of the solid angle within twice the radius, where Belavin and Polyakov's bubble has 10


class Bubble(NamedTuple):
    """One bubble: its radius, and how far each cell lies from its centre."""

    distances: np.ndarray  # of each cell from its centre
    radius: float


def find(mesh: Mesh, centres: np.ndarray, solid_angles: np.ndarray, largest: float) -> list[Bubble]:
    """The bubbles in a state.

    `solid_angles` is what m covers in each cell. At a bubble's centre that is 4/radius² for each unit of area.
    """
    density = solid_angles / mesh.cell_measures
    found = []
    periods = lattice.basis_of(mesh)
    for _ in range(_MOST):
        if density.max() * largest**2 < 4:
            break
        radius = 2 / density.max() ** 0.5
        centre = centres[density.argmax()]
        for _ in range(5):
            offsets = lattice.into_cell(centres - centre, periods) if mesh.periods else centres - centre
            distances = geometry.length(offsets)
            weights = solid_angles * density * np.maximum(1 - (distances / (3 * radius)) ** 2, 0)
            centre = centre + weights @ offsets / weights.sum()
        if solid_angles[distances < 2 * radius].sum() > _WHOLE:
            found.append(Bubble(distances, radius))
        density = density * (distances > 3 * radius)
    return found
