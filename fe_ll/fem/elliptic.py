"""Preconditioners on assembled scalar matrices: a factorisation, multigrid, or the user's own."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fe_ll.fem.runtime import PETSc
from fe_ll.fem.stiffness import Stiffness
from fe_ll.parallel import Ranks

_prefixes = itertools.count()
_PATIENCE = 40  # applications at one shift, after which a factor for exactly that shift has paid for itself
MULTIGRID = {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "mg_levels_pc_type": "sor", "mg_levels_ksp_type": "richardson",
             "mg_levels_ksp_max_it": 1}


def factorization(ranks: Ranks) -> dict[str, Any]:
    package = "mumps" if ranks.size > 1 else "cholmod"
    if PETSc.Sys.hasExternalPackage("suitesparse" if package == "cholmod" else package):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": package}
    return {"pc_type": "redundant" if ranks.size > 1 else "lu"}


def configure(solver: Any, options: Mapping[str, Any]) -> str:
    """Give a KSP or PC its own options. They stay in PETSc's database, as nested solvers read them later."""
    prefix = f"fe_ll_{next(_prefixes)}_"
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = None if value is True else value
    PETSc.Options()["options_left"] = False
    solver.setOptionsPrefix(prefix)
    solver.setFromOptions()
    return prefix


def petsc_matrix(rows: sparse.csr_array, local_columns: int, ranks: Ranks) -> Any:
    """This rank's rows, with global column numbers, as a PETSc matrix."""
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (local_columns, rows.shape[1])), csr=csr, comm=ranks.comm)


class ShiftedLaplacian:
    """Approximates (ratio·M + K)⁻¹, and is rebuilt only when the ratio has moved far, or has stayed put for long."""

    def __init__(self, stiffness: Stiffness, options: Mapping[str, Any], counts: dict[str, int], reach: float) -> None:
        self._stiffness, self._counts, self._reach = stiffness, counts, reach
        partition = stiffness.partition
        n = partition.size
        local = sparse.eye_array(n, len(partition.positions), format="csr") - stiffness.weights
        rows = sparse.csr_array((local.data, partition.positions[local.indices], local.indptr), (n, partition.node_count))
        # Entries of order 1 keep PETSc's absolute thresholds, such as that for a zero pivot, out of play.
        self._unit = partition.ranks.max(stiffness.diagonal.max(initial=0.0)) or 1.0
        self._matrix = petsc_matrix(rows / self._unit, n, partition.ranks)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.pc = PETSc.PC().create(partition.ranks.comm)
        self.pc.setOperators(self._matrix)
        self.prefix = configure(self.pc, options)
        self._blocks: dict[int, tuple[Any, Any]] = {}
        self._built = self._asked = 0.0
        self._uses = 0

    def apply(self, ratio: float, profile: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve (ratio·profile·M + K) u = right for each column."""
        self._uses = self._uses + 1 if ratio == self._asked else 1
        self._asked = ratio
        is_far = not self._built / self._reach <= ratio <= self._built * self._reach
        if is_far or (self._uses > _PATIENCE and ratio != self._built):
            diagonal = self._matrix.createVecLeft()
            diagonal.array[:] = (ratio * profile * self._stiffness.mass + self._stiffness.diagonal) / self._unit
            self._matrix.setDiagonal(diagonal)
            self.pc.setUp()
            self._built = ratio
            self._counts["preconditioner_setups"] += 1
        source, target = self._block(right.shape[1])
        source.getDenseArray()[:] = right
        self.pc.matApply(source, target)
        return np.divide(target.getDenseArray(), self._unit, order="C")

    def _block(self, columns: int) -> tuple[Any, Any]:
        if columns not in self._blocks:
            sizes = (self._matrix.getSizes()[0], (None, columns))
            block = PETSc.Mat().createDense(sizes, comm=self._matrix.comm).setUp()
            block.assemble()
            self._blocks[columns] = (block, block.duplicate())
        return self._blocks[columns]
