"""The steady current between two contacts: ∇·σ∇V = 0, with no flow through the rest of the surface."""

import numpy as np
from scipy import sparse

from fe_ll.base.errors import ComputationError
from fe_ll.base.parallel import Ranks
from fe_ll.fem import elliptic, petsc_options
from fe_ll.fem.partition import Partition
from fe_ll.fem.runtime import PETSc
from fe_ll.fem.stiffness import Stiffness
from fe_ll.mesh import geometry
from fe_ll.mesh.mesh import Mesh

_LARGEST_FACTOR = 50_000  # nodes, in 3D


def current_density(
    mesh: Mesh, conductivity: np.ndarray, source: np.ndarray, earthed: np.ndarray, ranks: Ranks
) -> tuple[np.ndarray, float]:
    """−σ∇V in every cell, and the current, for V = 1 at the source's nodes and 0 at the earthed ones. In mesh units."""
    partition = Partition(mesh, ranks, np.empty((0, 2), dtype=int))
    unit = conductivity.max()
    part = partition.part
    size = partition.size
    stiffness = Stiffness(partition, 1.0, conductivity[part.cell_numbers] / unit)
    potential = np.isin(partition.nodes, source).astype(float)
    is_free = ~np.isin(partition.nodes, np.concatenate([source, earthed]))
    inner = stiffness.with_links_and_pins(None, np.flatnonzero(~is_free))
    scale = ranks.max(stiffness.diagonal.max(initial=0.0))
    diagonal = np.where(is_free[:size], inner.diagonal, scale)
    local = sparse.csr_array(sparse.diags_array(diagonal, shape=inner.weights.shape) - inner.weights) / scale
    rows = sparse.csr_array((local.data, partition.positions[local.indices], local.indptr), (size, mesh.node_count))
    matrix = elliptic.petsc_matrix(rows, size, ranks)
    ksp = PETSc.KSP().create(ranks.comm)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    ksp.setOperators(matrix)
    is_direct = mesh.dimension < 3 or mesh.node_count <= _LARGEST_FACTOR
    inverse = elliptic.factorization(ranks) if is_direct else elliptic.MULTIGRID
    petsc_options.configure(ksp, {"ksp_type": "cg", "ksp_rtol": 1e-12, **inverse})
    solution, right = matrix.createVecs()
    right.array_w[:] = is_free[:size] * (stiffness.weights @ potential) / scale
    ksp.solve(right, solution)
    if ksp.getConvergedReason() < 0:
        raise ComputationError("The solve for the current's path did not converge. Check the mesh's quality.")
    potential[:size] += solution.array_r
    partition.update_ghosts(potential)

    is_mine = partition.cells[:, 0] < size
    corners = part.points[part.cells[is_mine]]
    numbers = part.cell_numbers[is_mine]
    slopes = np.einsum("cak,ca->ck", geometry.hat_gradients(corners), potential[partition.cells[is_mine]])
    flow = -conductivity[numbers, None] * slopes
    density = np.empty((mesh.cell_count, 3))
    density[ranks.joined(numbers)] = ranks.joined(flow)
    return density, ranks.sum(-float(geometry.measures(corners) @ geometry.dot(flow, slopes)))  # the heat is V I
