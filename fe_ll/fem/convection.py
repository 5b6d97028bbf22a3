"""(u·∇)m at the nodes, for any u."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import FieldMatrix, Matrix, MatrixSum
from fe_ll.mesh import geometry
from fe_ll.protocols import Field


class Convection:
    """Over Ms, and in some cells only.

    With the lumped mass alone a texture would lag by (kh)²/6. One step toward the consistent mass takes that out.
    """

    def __init__(self, space: P1Space, cells: np.ndarray | None, unit: float) -> None:
        part = space.part
        partition = space.partition
        self._with_ghosts = space.with_ghosts
        chosen = np.flatnonzero(part.indicator(cells))
        corners = part.dimension + 1
        total = MatrixSum((partition.size, len(partition.nodes)), of_vectors=True)
        for some in np.array_split(chosen, 1 + len(chosen) // 20_000):
            slopes = geometry.hat_gradients(part.points[part.cells[some]]) / unit
            shares = space.stiffness.corner_measures[some, None, None] * slopes
            total.add(partition.cells[some], partition.cells[some], shares[:, None].repeat(corners, axis=1))
        self._slopes = FieldMatrix(total)
        self._scale = 1 / space.mass
        links = sparse.diags_array(self._scale) @ space.consistent_mass(space.density * part.indicator(cells))
        self._sharpening = Matrix(sparse.diags_array(1 + links.sum(axis=1), shape=links.shape) - links)

    def __call__(self, u: Field, m: Field) -> Field:
        return self._sharpened(self._slopes.along(u, self._with_ghosts(m), self._scale))

    def steady(self, u: Field) -> Callable[[Field], Field]:
        """The same at less cost, for a u that stays as it is."""
        matrix = Matrix(self._slopes.projected(u * self._scale[:, None]))
        return lambda m: self._sharpened(matrix.times_field(self._with_ghosts(m)))

    def _sharpened(self, lumped: Field) -> Field:
        return self._sharpening.times_field(self._with_ghosts(lumped))
