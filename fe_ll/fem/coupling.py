"""The energy ∫ −J m₁·m₂ + A12 ∇m₁:∇m₂ between two sublattices, on a doubled mesh.

J is lumped, and so joins only the two spins of a node. With s its sign, it is taken as the spring
|J| (|m₁ − s m₂|²/2 − 1). That is the same for unit vectors, and it is convex, as an implicit step needs.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fe_ll.fem.partition import Partition
from fe_ll.fem.stiffness import Stiffness
from fe_ll.kernels.compiled import library
from fe_ll.mesh.doubling import copies_of
from fe_ll.protocols import Field


class Pull(NamedTuple):
    """The coupling in one state. Its energy counts from the lowest that the springs can have."""

    m: Field
    field: Field
    shares: np.ndarray  # of the energy, by row
    energy: float  # of this rank's rows


class Coupling:
    """The coupling at this rank's nodes.

    `J` and `cross_stiffness` have a value for each cell, which is the same in a cell and its copy, and is zero in a
    cell that has none.
    """

    def __init__(self, partition: Partition, density: np.ndarray, J: np.ndarray, cross_stiffness: np.ndarray) -> None:
        self.J = J
        self.cross_stiffness = cross_stiffness
        self._cross = Stiffness(partition, density, cross_stiffness)
        self._has_gradients = partition.ranks.any(cross_stiffness.any())
        self._ranks = partition.ranks
        self._c = library(Path(__file__).with_suffix(".c"))
        lumped = self._cross.lumped(J)
        self.signs = np.where(lumped < 0, -1.0, 1.0)
        self._springs = np.abs(lumped)
        self._lowest_energy = -partition.ranks.sum(float(self._springs.sum())) / 2
        self._last: Pull | None = None

        size = partition.size
        partners = _partners(partition)
        self.partners = partners[:size].astype(np.int64)
        shape = (size, len(partners))
        swap = sparse.csr_array((np.ones(len(partners)), (np.arange(len(partners)), partners)))
        to_partner = sparse.diags_array(self._cross.diagonal - lumped, shape=shape) - self._cross.weights
        self.matrix = sparse.csr_array(sparse.diags_array(self._springs, shape=shape) + to_partner @ swap)

    def _pull(self, m: Field) -> Pull:
        """The space and the energy's term ask for it in turn, so the last one is kept."""
        if self._last is None or self._last.m is not m:
            # A cell and its copy have the same A12, so the product with the partners is the partners' product.
            of_gradients = self._cross.exchange(m).field if self._has_gradients else None
            field = np.empty_like(m)
            shares = np.empty(len(m))
            rows = (len(m), self.partners, self.signs, self._springs, self._cross.mass)
            energy = self._c.pull(*rows, m, of_gradients, field, shares)
            self._last = Pull(m, field, shares, energy)
        return self._last

    def implicit_field(self, m: Field) -> Field:
        return self._pull(m).field

    def energy(self, m: Field) -> float:
        """The large constant comes last, so that the round-off of the sum is only that of the small rest."""
        return self._ranks.sum(self._pull(m).energy) + self._lowest_energy

    def shares(self, m: Field) -> np.ndarray:
        """Each row's part of the energy."""
        return self._pull(m).shares - self._springs / 2


def _partners(partition: Partition) -> np.ndarray:
    """For each local node, the row of the other sublattice there. A node that has none here is its own partner."""
    doubling = partition.part.whole.doubling
    assert doubling is not None
    originals = doubling.nodes[partition.nodes]
    others = np.where(originals == partition.nodes, copies_of(doubling.nodes, originals), originals)
    rows = np.where(others < 0, -1, partition.local_numbers(others))
    return np.where(rows < 0, np.arange(len(rows)), rows)
