"""A symmetric matrix on this rank's nodes, in the layout of stencil.c."""

from pathlib import Path

import numpy as np
from scipy import sparse

from fe_ll.fem.partition import Partition
from fe_ll.kernels.compiled import library, structure

SLICE = 4


class Stencil:
    """(K u)_i = Σ weights_ij (u_i − u_j) + anchor_i u_i"""

    def __init__(
        self, partition: Partition, mass: np.ndarray, weights: sparse.csr_array, anchor: np.ndarray | None = None
    ) -> None:
        self.partition = partition
        self.mass = mass
        self.weights = weights
        self.c = library(Path(__file__).with_suffix(".c"))
        self.least_bound = 0.0
        weights.sort_indices()
        self.diagonal = weights.sum(axis=1) if anchor is None else weights.sum(axis=1) + anchor
        self._arrays = (*self.sliced(weights.data, 3), mass, anchor)
        self.packed = structure((partition.size, len(partition.positions)), self._arrays, "liddd")

    def with_links_and_pins(self, links: sparse.csr_array | None, pinned: np.ndarray) -> "Stencil":
        """This stencil with the links' matrix added, and without the rows and columns of the pinned nodes."""
        size = self.partition.size
        is_free = np.ones(len(self.partition.nodes))
        is_free[pinned] = 0
        weights = self.weights
        diagonal = self.diagonal
        if links is not None:
            own = sparse.diags_array(links.diagonal(), shape=links.shape)
            weights = weights - (links - own)
            diagonal = diagonal + links.diagonal()
        weights = sparse.csr_array(sparse.diags_array(is_free[:size]) @ weights @ sparse.diags_array(is_free))
        weights.eliminate_zeros()
        result = Stencil(self.partition, self.mass, weights, diagonal * is_free[:size] - weights.sum(axis=1))
        if links is not None:  # two nodes that a stiff link joins move as one, and no scaling of their rows finds that
            result.least_bound = self.partition.ranks.max((abs(links).sum(axis=1) / self.mass).max(initial=0.0))
        return result

    def sliced(self, values: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values for the entries of `weights` in the kernels' layout: slice starts, column offsets and values."""
        counts = np.diff(self.weights.indptr)
        widths = np.pad(counts, (0, -len(counts) % SLICE)).reshape(-1, SLICE).max(axis=1, initial=0)
        start = np.concatenate([[0], np.cumsum(SLICE * widths, dtype=np.int64)])
        rows = np.arange(len(counts))
        places = np.repeat(
            start[rows // SLICE] + rows % SLICE - SLICE * self.weights.indptr[:-1].astype(np.int64), counts
        )
        places += SLICE * np.arange(len(places))
        offsets = np.repeat(
            stride * SLICE * np.arange(len(widths), dtype=np.int32), SLICE * widths
        )  # padding stays near
        padded = np.zeros(start[-1], dtype=values.dtype)
        offsets[places] = stride * self.weights.indices
        padded[places] = values
        return start, offsets, padded
