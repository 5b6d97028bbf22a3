"""The space of two sublattices, and the way from its rows to the body that they share."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fe_ll.fem.coupling import Coupling
from fe_ll.fem.partition import Partition
from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import Matrix
from fe_ll.protocols import Field


class PairedSpace(P1Space):
    """P1 on a doubled mesh: a row for each sublattice of each node.

    The stray field, the topological charge and a user's states belong to the `body`, which has one row for each node.
    """

    def __init__(self, partition: Partition, of_body: Partition, coupling: Coupling, *of_p1: Any) -> None:
        super().__init__(partition, *of_p1, coupling=coupling)
        assert self.mesh.doubling is not None
        self.coupling = coupling
        self._body_partition = of_body
        self._body_rows = of_body.local_numbers(self.mesh.doubling.nodes[self.node_numbers])
        self._body_cells = of_body.part.local_cells(self.part.cells_in_body)
        self.is_second = self.node_numbers >= self.mesh.body.node_count
        # It is −1 in the rows of the second sublattice that J sets against the first.
        self.signs = np.where(self.is_second, coupling.signs, 1.0)

    @cached_property
    def body(self) -> P1Space:
        """The space of one spin at each node, with Ms₁ + Ms₂ and A₁ + A₂."""
        density, stiffness = (np.bincount(self._body_cells, each) for each in (self.density, self.exchange_weight))
        return P1Space(self._body_partition, density, stiffness, counts=self.counts)

    def _summing(self, weights: np.ndarray) -> Matrix:
        """The weighted sum of each node's rows."""
        places = (self._body_rows, np.arange(len(weights)))
        return Matrix(sparse.csr_array((weights, places), (self._body_partition.size, len(weights))))

    @cached_property
    def moment_shares(self) -> np.ndarray:
        """Each row's share of its node's Ms₁ + Ms₂."""
        return self.mass / self.summed(self.mass)[self._body_rows]

    @cached_property
    def _to_net(self) -> Matrix:
        return self._summing(self.moment_shares)

    def net(self, m: Field) -> Field:
        """The net moment over Ms₁ + Ms₂, on the body."""
        return self._to_net.times_field(m)

    @cached_property
    def _to_order(self) -> Matrix:
        """The first sublattice counts a little more, so that it decides where the two cancel."""
        return self._summing(np.where(self.is_second, self.signs, 1 + 1e-9))

    def order(self, m: Field) -> Field:
        """The direction of the order on the body: that of the Néel vector where J < 0, and else that of m₁ + m₂."""
        return self.body.normalize([(1.0, self._to_order.times_field(m))])[0]

    @cached_property
    def neel_weights(self) -> np.ndarray:
        """Those of the rows in the mean Néel vector."""
        volume = self.volume_in(np.flatnonzero(self.part.is_second))
        signed = np.where(self.is_second, -volume, volume[self.coupling.partners])
        return signed / (2 * self.ranks.sum(float(volume.sum())))

    def mean_neel_vector(self, m: Field) -> np.ndarray:
        """The mean of (m₁ − m₂)/2 over the cells that have two sublattices."""
        return self.ranks.sum(self.neel_weights @ m)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """A number for each row, added up over each node's sublattices."""
        return np.bincount(self._body_rows, values, self._body_partition.size)

    def on_both(self, values: np.ndarray) -> np.ndarray:
        """Values on the body, repeated for each sublattice."""
        return values.take(self._body_rows, axis=0)
