"""PETSc's matrices and preconditioners for assembled scalar problems."""

from typing import Any

from scipy import sparse

from fe_ll.base.parallel import Ranks
from fe_ll.fem.runtime import PETSc

MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
}


def factorization(ranks: Ranks) -> dict[str, Any]:
    package = "mumps" if ranks.size > 1 else "cholmod"
    if PETSc.Sys.hasExternalPackage(package):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": package}
    return {"pc_type": "redundant" if ranks.size > 1 else "lu"}


def petsc_matrix(rows: sparse.csr_array, local_columns: int, ranks: Ranks) -> Any:
    """This rank's rows, with global column numbers, as a PETSc matrix."""
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (local_columns, rows.shape[1])), csr=csr, comm=ranks.comm)
