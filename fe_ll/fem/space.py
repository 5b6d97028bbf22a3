"""Vector P1 with lumped mass, on intervals, triangles and tetrahedra."""

import math
from functools import cache

import numpy as np
from scipy import sparse

from fe_ll.base.parallel import Ranks
from fe_ll.fem.coupling import Coupling
from fe_ll.fem.links import Links, Springs
from fe_ll.fem.nodal import NodalAlgebra
from fe_ll.fem.partition import Partition
from fe_ll.fem.petsc_options import PetscOptions
from fe_ll.fem.runtime import MPI, PETSc
from fe_ll.fem.solver import PredictorSolver
from fe_ll.fem.sparse import MatrixSum
from fe_ll.fem.stencil import Stencil
from fe_ll.fem.stiffness import Stiffness
from fe_ll.mesh.mesh import Mesh
from fe_ll.protocols import Coefficient, ExchangePart, Field, Gradient, Operator, Sum

_NONE = np.empty(0, dtype=int)


class P1Space(NodalAlgebra):
    """Δ = −M⁻¹K, where `density` weights the mass and `stiffness` the exchange energy ½∫|∇m|², cell by cell.

    `springs` and the `coupling` of two sublattices add to Δ.
    At the `pinned` nodes of the mesh, Δ and the solution of every solve are zero.
    """

    def __init__(
        self,
        partition: Partition,
        density: Coefficient = 1.0,
        stiffness: Coefficient = 1.0,
        petsc: PetscOptions | None = None,
        counts: dict[str, int] | None = None,
        springs: Springs | None = None,
        pinned: np.ndarray = _NONE,
        *,
        coupling: Coupling | None = None,
    ) -> None:
        if partition.ranks.size > 1:
            # On several ranks, PETSc keeps the objects of a dropped space until all ranks free them together.
            PETSc.garbage_cleanup(partition.ranks.comm)
        self.partition = partition
        self.part = partition.part
        self.density = density
        self.exchange_weight = stiffness
        self.mesh = mesh = partition.part.whole
        self.stiffness = Stiffness(partition, density, stiffness)
        super().__init__(self.stiffness.mass, self.partition.ranks)
        self.node_numbers = self.partition.owned
        self.coordinates = self.part.sampling_points(partition.size)
        self.links = Links(springs, partition, self.mass) if springs else None
        local = np.unique(partition.local_numbers(pinned))
        self.pinned = local[(local >= 0) & (local < partition.size)]
        self._pulls = [each for each in (self.links, coupling) if each]
        self._is_plain = not (self._pulls or len(pinned))
        implicit: Stencil = self.stiffness
        if not self._is_plain:
            matrix = sum(each.matrix for each in self._pulls) if self._pulls else None
            implicit = self.stiffness.with_links_and_pins(matrix, local[local >= 0])
        self.stiffness_diagonal = self.stiffness.diagonal
        self.stiffness_trace = float(self.ranks.sum(np.maximum(implicit.diagonal, self.stiffness.diagonal).sum()))
        self.counts = {} if counts is None else counts
        self._implicit = implicit
        self._petsc = petsc or PetscOptions({}, {})
        self.solver = PredictorSolver(implicit, self, mesh.dimension, self._petsc, self.counts)

    def exchange(self, m: Field) -> ExchangePart:
        """The exchange field and energy of m. The field includes the stiff part of any coupling between nodes."""
        plain = self.stiffness.exchange(m)
        if self._is_plain:
            return plain
        pulls = [each.implicit_field(m) for each in self._pulls]
        field = self.combine([(1.0, each) for each in (plain.field, *pulls)])
        field[self.pinned] = 0

        @cache
        def gradient() -> Gradient:
            squared, largest = plain.gradient()
            for pull in pulls:
                squared = squared - self.dot(m, pull)
            return Gradient(squared, largest)

        return ExchangePart(field, plain.energy, gradient, plain)

    def solve(self, operator: Operator, right: Sum, guess: Sum = (), tolerance: float = 1e-8) -> Field:
        return self.solver.solve(operator, right, guess, tolerance)

    def laplacian(self, u: np.ndarray) -> np.ndarray:
        return self.exchange(_as_first_component(u)).field[:, 0].copy()

    def solve_component(self, operator: Operator, right: np.ndarray) -> np.ndarray:
        return self.solve(operator, [(1.0, _as_first_component(right))])[:, 0]

    def volume_in(self, cells: np.ndarray | None = None) -> np.ndarray:
        return self.stiffness.lumped(self.part.indicator(cells))

    def mass_in(self, cells: np.ndarray) -> np.ndarray:
        return self.stiffness.lumped(self.density * self.part.indicator(cells))

    def consistent_mass(self, weight: np.ndarray) -> sparse.csr_array:
        """∫ weight u v, from this rank's nodes and their ghosts to its own."""
        partition = self.partition
        corners = self.mesh.dimension + 1
        total = MatrixSum((partition.size, len(partition.positions)))
        pattern = (1 + np.eye(corners)) / (corners + 1)
        shares = self.stiffness.corner_measures * weight
        for start in range(0, len(shares), 50_000):
            nodes = partition.cells[start : start + 50_000]
            total.add(nodes, nodes, shares[start : start + 50_000, None, None] * pattern)
        return total.result()

    def local_numbers(self, nodes: np.ndarray) -> np.ndarray:
        return self.partition.local_numbers(nodes)

    def in_mesh_order(self, values: np.ndarray) -> np.ndarray:
        return self.partition.in_mesh_order(values)

    def from_mesh_order(self, slab: np.ndarray) -> np.ndarray:
        return self.partition.from_mesh_order(slab)

    def on_all_nodes(self, values: np.ndarray) -> np.ndarray:
        """Values at this rank's nodes, as an array in the mesh's order on every rank."""
        return self.ranks.joined(self.in_mesh_order(values))

    def on_all_cells(self, values: np.ndarray) -> np.ndarray:
        """Values on this rank's cells that are not negative, as an array in the mesh's order on every rank."""
        whole = np.zeros(self.mesh.cell_count)
        whole[self.part.cell_numbers] = values
        return self.ranks.max(whole)

    @property
    def is_counted(self) -> np.ndarray:
        """True on those of this rank's cells that no other rank counts: the ones whose first corner it owns."""
        return self.partition.cells[:, 0] < self.partition.size

    def added_by_cell(self, values: np.ndarray) -> np.ndarray:
        """The sum of all ranks' values on their cells, as an array in the mesh's order on every rank."""
        whole = np.zeros((self.mesh.cell_count, *values.shape[1:]))
        whole[self.part.cell_numbers] = values
        return self.ranks.sum(whole)

    def integrals_by_cell(self, at_nodes: np.ndarray) -> np.ndarray:
        """The vertex rule in each cell of the whole mesh, for a number at each of this rank's nodes."""
        partition = self.partition
        padded = np.pad(at_nodes, (0, len(partition.nodes) - partition.size))  # a ghost counts on its own rank
        return self.added_by_cell(self.stiffness.corner_measures * padded[partition.cells].sum(axis=1))

    def with_ghosts(self, a: Field) -> Field:
        return self.partition.with_ghosts(a)

    def check_solver(self, operator: Operator) -> None:
        """Try the user's PETSc options, in a solver that prints nothing and leaves no trace in the counts."""
        silent = self._petsc._replace(watching={})
        PredictorSolver(self._implicit, self, self.mesh.dimension, silent, {}).check_options(operator)

    def largest_angle(self, m: Field) -> float:
        cosine = self.stiffness.c.smallest_cosine(self.stiffness.packed, self.partition.with_ghosts(m))
        return self.ranks.max(math.degrees(math.acos(max(-1.0, cosine))))


def undivided_space(mesh: Mesh, density: np.ndarray) -> P1Space:
    """A space that this rank holds whole, with a density for each cell in the mesh's order."""
    partition = Partition(mesh, Ranks(MPI.COMM_SELF), np.empty((0, 2), dtype=int))
    return P1Space(partition, density[partition.part.cell_numbers])


def _as_first_component(u: np.ndarray) -> Field:
    field = np.zeros((len(u), 3))
    field[:, 0] = u
    return field
