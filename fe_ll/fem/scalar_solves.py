"""The predictor's preconditioner for large steps: a factorisation, multigrid or the user's own, on a scalar matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fe_ll.fem.elliptic import petsc_matrix
from fe_ll.fem.nodal import NodalAlgebra
from fe_ll.fem.petsc_options import configure
from fe_ll.fem.runtime import PETSc
from fe_ll.fem.stencil import Stencil
from fe_ll.protocols import Field

_PATIENCE = 40  # applications at one shift, after which a factor for exactly that shift has paid for itself
_REACH = 3.0  # the factor by which the shift may move before a new set-up


class ByScalarSolves:
    """A preconditioner that leaves out the precession: (shift·M + γK)⁻¹ on each component."""

    def __init__(
        self,
        stiffness: Stencil,
        algebra: NodalAlgebra,
        options: Mapping[str, Any],
        counts: dict[str, int],
        is_exact: bool,
    ) -> None:
        self._algebra = algebra
        self._solvers = list[ShiftedLaplacian]()
        self._make = lambda: ShiftedLaplacian(stiffness, options, counts, 1.0 if is_exact else _REACH)

    @property
    def prefixes(self) -> list[str]:
        return [solver.prefix for solver in self._solvers]

    def view(self, viewer: Any) -> None:
        for solver, part in zip(self._solvers, ("γ", "|γ + iβ|"), strict=False):
            viewer.printfASCII(f"  On each component, for shift·M + {part}·K:\n")
            viewer.pushASCIITab()
            solver.pc.view(viewer)
            viewer.popASCIITab()

    def aim(self, shift: float, gamma: np.ndarray, beta: np.ndarray, axis: Field | None) -> None:
        diffusions = [gamma] if axis is None else [gamma, np.hypot(gamma, beta)]
        self._solvers += [self._make() for _ in diffusions[len(self._solvers) :]]
        for solver, diffusion in zip(self._solvers, diffusions, strict=False):
            solver.aim(shift, diffusion)
        half = np.broadcast_to(np.arctan2(beta, gamma) / 2, len(self._algebra.mass))
        self._axis = axis
        self._cosine = np.cos(half)
        self._sine = np.sin(half)

    def apply(self, weak: Field) -> Field:
        algebra = self._algebra
        axis = self._axis
        cosine = self._cosine
        if axis is None:
            return self._solvers[0].apply(weak)
        along = algebra.dot(axis, weak)
        turned = [(1.0, cosine, weak), (-1.0, cosine * along, axis), (1.0, self._sine, algebra.cross(axis, weak))]
        normal = self._solvers[0].apply(along[:, None])[:, 0]
        plane = self._solvers[1].apply(algebra.combine(turned))
        return algebra.combine([(1.0, plane), (1.0, normal - algebra.dot(axis, plane), axis)])


class ShiftedLaplacian:
    """Approximates (shift·M + diffusion·K)⁻¹. It is set up anew when their ratio has moved far, or has settled."""

    def __init__(self, stiffness: Stencil, options: Mapping[str, Any], counts: dict[str, int], reach: float) -> None:
        self._stiffness = stiffness
        self._counts = counts
        self._reach = reach
        partition = stiffness.partition
        n = partition.size
        local = sparse.eye_array(n, len(partition.positions), format="csr") - stiffness.weights
        rows = sparse.csr_array(
            (local.data, partition.positions[local.indices], local.indptr), (n, partition.node_count)
        )
        # Entries of order 1 keep PETSc's absolute thresholds, such as that for a zero pivot, out of play.
        self._unit = partition.ranks.max(stiffness.diagonal.max(initial=0.0)) or 1.0
        self._matrix = petsc_matrix(rows / self._unit, n, partition.ranks)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.pc = PETSc.PC().create(partition.ranks.comm)
        self.pc.setOperators(self._matrix)
        # A preconditioner that is derived from Firedrake's asks for the DM, and would crash without one.
        self.pc.setDM(PETSc.DMShell().create(partition.ranks.comm))
        self.prefix = configure(self.pc, options)
        self._blocks: dict[int, tuple[Any, Any]] = {}
        self._built = self._asked = 0.0
        self._uses = 0

    def aim(self, shift: float, diffusion: np.ndarray) -> None:
        """Set the preconditioner up for these coefficients, if they have changed enough.

        Call it only between solves, as most Krylov methods need a preconditioner that stays fixed.
        """
        largest = self._stiffness.partition.ranks.max(diffusion.max(initial=0.0))
        self._is_diagonal = largest == 0
        if self._is_diagonal:
            self._divisor = shift * self._stiffness.mass
            return
        self._divisor = np.maximum(diffusion, 1e-9 * largest)
        ratio = shift / largest
        if ratio != self._asked:
            self._asked = ratio
            self._uses = 0
        is_far = not self._built / self._reach <= ratio <= self._built * self._reach
        if is_far or (self._uses > _PATIENCE and ratio != self._built):
            diagonal = self._matrix.createVecLeft()
            diagonal.array[:] = (shift / self._divisor * self._stiffness.mass + self._stiffness.diagonal) / self._unit
            self._matrix.setDiagonal(diagonal)
            self.pc.setUp()
            self._built = ratio
            self._counts["preconditioner_setups"] += 1

    def apply(self, right: np.ndarray) -> np.ndarray:
        if self._is_diagonal:
            return right / self._divisor[:, None]
        self._uses += 1
        source, target = self._block(right.shape[1])
        source.getDenseArray()[:] = right / self._divisor[:, None]
        self.pc.matApply(source, target)
        return np.divide(target.getDenseArray(), self._unit, order="C")

    def _block(self, columns: int) -> tuple[Any, Any]:
        if columns not in self._blocks:
            sizes = (self._matrix.getSizes()[0], (None, columns))
            block = PETSc.Mat().createDense(sizes, comm=self._matrix.comm).setUp()
            block.assemble()
            self._blocks[columns] = (block, block.duplicate())
        return self._blocks[columns]
