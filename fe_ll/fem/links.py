"""Springs between nodes that share no cell, with the energy ½ Σ stiffness |Σ factor·m|²."""

from typing import Protocol

import numpy as np
from scipy import sparse

from fe_ll.fem.partition import Partition
from fe_ll.fem.sparse import Matrix
from fe_ll.protocols import Field


class Springs(Protocol):
    """The couplings between nodes in the whole mesh, with a row for each."""

    @property
    def nodes(self) -> np.ndarray: ...
    @property
    def factors(self) -> np.ndarray: ...
    @property
    def stiffness(self) -> np.ndarray: ...


class Links:
    """The couplings that have a node of this rank."""

    def __init__(self, springs: Springs, partition: Partition, mass: np.ndarray) -> None:
        local = partition.local_numbers(springs.nodes)
        is_owned = (local >= 0) & (local < partition.size)
        self.numbers = np.flatnonzero(is_owned.any(axis=1))
        local = local[self.numbers]
        factors = springs.factors[self.numbers]
        self.stiffness = springs.stiffness[self.numbers]
        self.is_counted = is_owned[self.numbers, 0]
        self._with_ghosts = partition.with_ghosts
        rows = np.arange(len(local)).repeat(local.shape[1])
        sums = sparse.csr_array((factors.ravel(), (rows, local.ravel())), (len(local), len(partition.nodes)))
        sums.eliminate_zeros()
        back = sums.T.tocsr()[: partition.size]
        self.matrix = sparse.csr_array(back @ sparse.diags_array(self.stiffness) @ sums)
        self._sums = Matrix(sums)
        self._back = Matrix(sparse.diags_array(-1 / mass) @ back)
        self._halves = sparse.csr_array((np.abs(factors).ravel() / 2, (local.ravel(), rows)), sums.shape[::-1])[
            : partition.size
        ]

    def differences(self, m: Field) -> Field:
        return self._sums.times_field(self._with_ghosts(m))

    def field(self, differences: Field, stiffness: np.ndarray) -> Field:
        return self._back.times_field(differences * stiffness[:, None])

    def implicit_field(self, m: Field) -> Field:
        return self.field(self.differences(m), self.stiffness)

    def shared(self, energies: np.ndarray) -> np.ndarray:
        """Each node's part, with half for each side."""
        return self._halves @ energies
