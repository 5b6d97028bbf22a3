"""A magnet as a beam sees it, and the integral of M along the beam."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.kernels.compiled import library
from fe_ll.mesh import lattice
from fe_ll.mesh.mesh import Mesh
from fe_ll.stray.clusters import PRISM

# Of a grid's step. Each ray is moved by this, so that none runs within a face between two cells.
_HAIR = np.array([1.1e-6, 0.7e-6 * math.sqrt(3)])
_MOST_COPIES = 2000  # of a periodic cell, in one image


class Sublattice(NamedTuple):
    """A part of M: m at each point, times the Ms of each cell."""

    m: np.ndarray
    saturation: np.ndarray


class Grid(NamedTuple):
    """Places on the screen, in mesh units."""

    origin: np.ndarray
    steps: np.ndarray  # from one column to the next, and from one row to the next
    shape: tuple[int, int]  # rows and columns

    def places(self) -> np.ndarray:
        """By row, by column and by coordinate."""
        rows, columns = np.indices(self.shape)
        return self.origin + np.stack([columns, rows], axis=-1) @ self.steps

    def indices_of(self, places: np.ndarray) -> np.ndarray:
        """The column and the row of each place, as fractions."""
        return (places - self.origin) @ np.linalg.inv(self.steps)


def frame_of(beam: np.ndarray) -> np.ndarray:
    """The screen's u and v and then the beam, as rows: the lab's axes, turned the shortest way from z to the beam."""
    x, y, z = beam
    if z < -1 + 1e-12:
        return np.diag([1.0, -1.0, -1.0])
    return np.array([[1 - x * x / (1 + z), -x * y / (1 + z), -x], [-x * y / (1 + z), 1 - y * y / (1 + z), -y], beam])


class Specimen:
    """A solid or a film as tetrahedra, in the frame of a beam. Its periods are in that frame too."""

    def __init__(
        self, mesh: Mesh, thickness: float | None, sublattices: Sequence[Sublattice], frame: np.ndarray
    ) -> None:
        points = mesh.points
        cells = mesh.cells
        if mesh.dimension == 2 and thickness:
            lift = np.array([0, 0, thickness / 2])
            cells = np.hstack([cells, cells + len(points)])[:, PRISM].reshape(-1, 4)
            points = np.concatenate([points - lift, points + lift])
            sublattices = [Sublattice(np.tile(m, (2, 1)), saturation.repeat(3)) for m, saturation in sublattices]
        elif mesh.dimension != 3:
            raise InputError("An image needs a body with a volume: a 3D mesh, or a film with a thickness.")
        self._points = points @ frame.T
        self._cells = np.ascontiguousarray(cells, dtype=np.int32)
        self._sublattices = [Sublattice(m @ frame.T, np.array(saturation, float)) for m, saturation in sublattices]
        self.periods = lattice.basis_of(mesh) @ frame.T
        if len(self.periods) and np.linalg.matrix_rank(self.periods[:, :2], 1e-6 * mesh.extent) < len(self.periods):
            raise InputError("The beam runs along the periods of the mesh, so the magnet is endless along it.")

    @property
    def places(self) -> np.ndarray:
        """Where its points fall on the screen."""
        return self._points[:, :2]

    def integrals(self, grid: Grid) -> np.ndarray:
        """∫ M dl along the ray through each place, in the beam's frame. The length is in mesh units."""
        kernels = library(Path(__file__).with_suffix(".c"))
        total = np.zeros((*grid.shape, 3))
        for shift in self._shifts_into(grid):
            points = np.column_stack([grid.indices_of(self.places + shift) - _HAIR, self._points[:, 2]])
            for m, saturation in self._sublattices:
                body = (len(points), points, m, len(self._cells), self._cells, saturation)
                kernels.add_integrals(*body, *grid.shape, total)
        return total

    def _shifts_into(self, grid: Grid) -> list[np.ndarray]:
        """The shifts by whole periods at which a copy of the cell may fall on a grid."""
        periods = self.periods[:, :2]
        if not len(periods):
            return [np.zeros(2)]
        dual = np.linalg.pinv(periods)
        ends = np.array(list(itertools.product((0, grid.shape[1]), (0, grid.shape[0])))) - 0.5
        corners = (grid.origin + ends @ grid.steps) @ dual
        own = self.places @ dual
        firsts = np.ceil(corners.min(axis=0) - own.max(axis=0)).astype(int)
        lasts = np.floor(corners.max(axis=0) - own.min(axis=0)).astype(int)
        if np.prod(lasts - firsts + 1.0) > _MOST_COPIES:
            raise InputError(f"The image would hold over {_MOST_COPIES:,} periodic cells. Tilt the beam less.")
        counts = itertools.product(*(range(first, last + 1) for first, last in zip(firsts, lasts, strict=True)))
        return [np.array(count) @ periods for count in counts]
