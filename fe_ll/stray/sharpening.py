"""Between its nodes a P1 wave is shorter than their values, so the stray field would see too little of it.

S = I + ½(I − M_lumped⁻¹ M) gives that back to second order. The energy is taken of Sm. S is symmetric in the lumped
mass, so the field S·H(Sm) is still its exact gradient. S keeps a uniform state, and the total moment of any other.

S leaves out the nodes of a curved surface: there it would enlarge the error that the facets put into the field.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import Matrix, MatrixSum
from fe_ll.protocols import Field


class PlainField(Protocol):
    saturation: np.ndarray
    curved_nodes: np.ndarray
    noise: float  # the round-off of its energy, against that of a plain sum

    def __call__(self, m: Field) -> Field: ...


def consistent_mass(space: P1Space, weight: np.ndarray) -> sparse.csr_array:
    """∫ weight u v, from this rank's nodes and their ghosts to its own."""
    partition, corners = space.partition, space.mesh.dimension + 1
    total, pattern = MatrixSum((partition.size, len(partition.positions))), (1 + np.eye(corners)) / (corners + 1)
    shares = space.stiffness.corner_measures * weight
    for start in range(0, len(shares), 50_000):
        nodes = partition.cells[start : start + 50_000]
        total.add(nodes, nodes, shares[start : start + 50_000, None, None] * pattern)
    return total.result()


def _sharpening(space: P1Space, plain: PlainField) -> Matrix:
    is_used = 1.0 - np.isin(space.partition.joined_nodes, plain.curved_nodes)
    rows = sparse.diags_array(is_used[: len(space.mass)] / (2 * space.mass))
    links = rows @ consistent_mass(space, plain.saturation) @ sparse.diags_array(is_used)
    return Matrix(sparse.diags_array(1 + links.sum(axis=1), shape=links.shape) - links)


class Stray:
    """H at the nodes, in the units of Ms. Runs that began without S go on without it."""

    def __init__(self, space: P1Space, plain: PlainField, is_sharpened: bool) -> None:
        self._space, self.plain, self.saturation, self.noise = space, plain, plain.saturation, plain.noise
        self._matrix = _sharpening(space, plain) if is_sharpened else None

    def __call__(self, m: Field) -> Field:
        if self._matrix is None:
            return self.plain(m)
        with_ghosts = self._space.with_ghosts
        return self._matrix.times_field(with_ghosts(self.plain(self._matrix.times_field(with_ghosts(m)))))
