"""Between its nodes a P1 wave is shorter than their values, so the stray field would see too little of it.

S = I + ½(I − M_lumped⁻¹ M) gives that back to second order. The energy is taken of Sm. S is symmetric in the lumped
mass, so the field S·H(Sm) is still its exact gradient. S keeps a uniform state, and the total moment of any other.

S leaves out the nodes of a curved surface: there it would enlarge the error that the facets put into the field.
"""

import copy
from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
from scipy import sparse

from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import Matrix
from fe_ll.protocols import Field


class PlainField(Protocol):
    """The stray field of the P1 state as it stands, before any sharpening."""

    saturation: np.ndarray
    curved_nodes: np.ndarray
    noise: float  # the round-off of its energy, against that of a plain sum

    def __call__(self, m: Field) -> Field: ...

    def by_saturation(self, m: Field) -> np.ndarray:
        """The derivative of the energy over μ₀ by the Ms of each cell of the whole mesh."""

    def without_end_charges(self, axis: int) -> "PlainField":
        """The same field with no charge M·n on the body's two ends along an axis. The set-up is shared."""


WaveProduct = Callable[[np.ndarray], np.ndarray]


class StrayOfWaves(Protocol):
    """The stray field of waves, on the whole mesh. Each rank has its own."""

    def at(self, q: np.ndarray) -> WaveProduct:
        """For the wave exp(i q·x), with q in mesh units: from a stack of complex fields u to −mass × H(u).

        That is Hermitian and not negative, as it is the second variation of the energy over μ₀.
        """


def sharpening(space: P1Space, saturation: np.ndarray, curved_nodes: np.ndarray) -> sparse.csr_array:
    """S, from this rank's nodes and their ghosts to its own."""
    is_used = 1.0 - np.isin(space.partition.joined_nodes, curved_nodes)
    rows = sparse.diags_array(is_used[: len(space.mass)] / (2 * space.mass))
    links = rows @ space.consistent_mass(saturation) @ sparse.diags_array(is_used)
    return sparse.csr_array(sparse.diags_array(1 + links.sum(axis=1), shape=links.shape) - links)


def in_mesh_order(space: P1Space, matrix: sparse.csr_array) -> sparse.csr_array:
    """A matrix between the nodes of an undivided space, with the mesh's own numbers."""
    local = np.argsort(space.node_numbers)
    return matrix[local][:, local]


class Stray:
    """H at the nodes, in the units of Ms. It is the plain field of Sm, times S."""

    def __init__(self, space: P1Space, plain: PlainField, make_waves: Callable[[], StrayOfWaves]) -> None:
        self._space = space
        self.of_waves = cache(make_waves)  # all ranks call it together
        self.plain = plain
        self.saturation = plain.saturation
        self.noise = plain.noise
        self._matrix = Matrix(sharpening(space, plain.saturation, plain.curved_nodes))

    def __call__(self, m: Field) -> Field:
        with_ghosts = self._space.with_ghosts
        sharpened = self._matrix.times_field(with_ghosts(m))
        return self._matrix.times_field(with_ghosts(self.plain(sharpened)))

    def by_saturation(self, m: Field) -> np.ndarray:
        """The derivative of the energy over μ₀ by the Ms of each cell of the whole mesh. S depends on Ms too."""
        space = self._space
        partition = space.partition
        sharpened = self._matrix.times_field(space.with_ghosts(m))
        field = self.plain(sharpened)
        is_used = 1.0 - np.isin(partition.joined_nodes, self.plain.curved_nodes)[partition.cells]
        spins = space.with_ghosts(m)[partition.cells] * is_used[:, :, None]
        # In each cell, the sum over the other corners j of m_i − m_j.
        differences = is_used.sum(axis=1)[:, None, None] * spins - is_used[:, :, None] * spins.sum(axis=1)[:, None]
        products = (space.with_ghosts(field)[partition.cells] * differences).sum(axis=(1, 2))
        of_links = space.stiffness.corner_measures * products / (2 * (space.mesh.dimension + 2))
        of_masses = space.integrals_by_cell(space.dot(field, sharpened - m))
        return self.plain.by_saturation(sharpened) - space.added_by_cell(of_links * space.is_counted) + of_masses

    def without_end_charges(self, axis: int) -> "Stray":
        """The field of a body that goes on for ever along an axis. It is still the gradient of its energy."""
        other = copy.copy(self)
        other.plain = self.plain.without_end_charges(axis)
        return other
