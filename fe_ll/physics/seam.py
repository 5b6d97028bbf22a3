"""A warning of a state that does not fit its periodic mesh."""

import numpy as np

from fe_ll.base.errors import warn
from fe_ll.mesh import geometry
from fe_ll.protocols import Field, Space

# A smooth state turns across the seam about as much as it does beside it.
_STANDS_OUT = 3.0
_LEAST_JUMP = 1.0  # degrees


def check_seam(space: Space, m: Field) -> None:
    """Warn of a state that jumps across a periodic boundary.

    Paired points share one value. So data that are not periodic jump within the last cells before the seam.
    """
    if not space.mesh.periods:
        return
    across, beside = space.ranks.max(_largest_angles(space, m))
    if across > _STANDS_OUT * beside + _LEAST_JUMP:
        warn(
            f"The state jumps by {across:.0f}° across the periodic boundary, and by at most {beside:.2g}° between the "
            "nodes beside it. If it is not periodic, its energy grows as the mesh is refined. Check the period."
        )


def _largest_angles(space: Space, m: Field) -> list[float]:
    """The largest angles in degrees: along the edges that cross the seam, and along the other edges near it."""
    part = space.part
    shifts = part.points - _where_sampled(space)
    tolerance = 1e-6 * part.extent
    is_shifted = geometry.length(shifts) > tolerance
    at_seam = np.zeros(part.node_count, dtype=bool)
    at_seam[part.node_of_point[part.cells[is_shifted[part.cells].any(axis=1)]]] = True
    cells = part.cells[at_seam[part.node_of_point][part.cells].any(axis=1)]

    first, second = geometry.edge_pairs(cells.shape[1])
    starts = cells[:, first].ravel()
    ends = cells[:, second].ravel()
    at_points = space.with_ghosts(m)[part.node_of_point]
    angles = np.degrees(np.arccos(geometry.dot(at_points[starts], at_points[ends]).clip(-1, 1)))
    crosses = geometry.length(shifts[starts] - shifts[ends]) > tolerance
    return [angles[crosses].max(initial=0.0), angles[~crosses].max(initial=0.0)]


def _where_sampled(space: Space) -> np.ndarray:
    """For each point of this rank's part, the place at which its node has taken its value."""
    part = space.part
    return space.with_ghosts(space.field(space.coordinates))[part.node_of_point]
