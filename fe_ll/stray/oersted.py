"""The field of a current that is uniform in each cell."""

import math
from pathlib import Path

import numpy as np

from fe_ll.kernels.compiled import library
from fe_ll.stray import clusters


def biot_savart(corners: np.ndarray, density: np.ndarray, thickness: float | None, points: np.ndarray) -> np.ndarray:
    """H at the points, in the unit of the density times that of the mesh."""
    kernels = library(Path(__file__).with_suffix(".c"))
    has_current = density.any(axis=1)
    corners = corners[has_current]
    density = density[has_current]
    if thickness:
        corners = clusters.drawn_out(corners, thickness)
        density = density.repeat(3, axis=0)

    def of_cells(count: int, cells: np.ndarray, at_corners: np.ndarray, *rest: np.ndarray) -> None:
        kernels.of_cells(count, cells, np.ascontiguousarray(at_corners[:, 0]), *rest)

    tree = clusters.Summation(of_cells, kernels.of_points, np.empty((0, 3)))
    return tree.field(np.ascontiguousarray(corners), density[:, None].repeat(4, axis=1), points) / (4 * math.pi)
