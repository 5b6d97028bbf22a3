"""Vector P1 with lumped mass, on intervals, triangles and tetrahedra."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_ll.errors import InputError
from fe_ll.fem.nodal import NodalAlgebra
from fe_ll.fem.partition import Partition
from fe_ll.fem.runtime import fd
from fe_ll.fem.solver import PredictorSolver
from fe_ll.fem.stiffness import Stiffness
from fe_ll.mesh.mesh import Mesh
from fe_ll.parallel import Ranks
from fe_ll.protocols import Coefficient, Exchange, Field, Operator, Sum


class P1Space(NodalAlgebra):
    """Δ = −M⁻¹K, where `density` weights the mass and `stiffness` the exchange energy ½∫|∇m|², cell by cell."""

    def __init__(
        self,
        mesh: Mesh,
        density: Coefficient = 1.0,
        stiffness: Coefficient = 1.0,
        petsc: Mapping[str, Any] | None = None,
        comm: Any = None,
        counts: dict[str, int] | None = None,
    ) -> None:
        self.mesh, ranks = mesh, Ranks(fd.COMM_WORLD if comm is None else comm)
        ranks.together(lambda: _check_memory(mesh, ranks.size))
        self.density = density
        self.partition = Partition(mesh, ranks)
        self.stiffness = Stiffness(mesh, self.partition, density, stiffness)
        super().__init__(self.stiffness.mass, self.partition.ranks)
        self.node_numbers = self.partition.owned
        self.coordinates = mesh.points[mesh.point_of_node[self.node_numbers]]
        self.stiffness_trace = float(self.ranks.sum(self.stiffness.diagonal.sum()))
        self.counts = {} if counts is None else counts
        self.solver = PredictorSolver(self.stiffness, self, mesh.dimension, petsc, self.counts)

    def exchange(self, m: Field) -> Exchange:
        return self.stiffness.exchange(m)

    def solve(self, operator: Operator, right: Sum, guess: Sum = (), tolerance: float = 1e-8) -> Field:
        return self.solver.solve(operator, right, guess, tolerance)

    def laplacian(self, u: np.ndarray) -> np.ndarray:
        return self.exchange(_as_first_component(u)).field[:, 0].copy()

    def solve_component(self, operator: Operator, right: np.ndarray) -> np.ndarray:
        return self.solve(operator, [(1.0, _as_first_component(right))])[:, 0]

    def volume_in(self, cells: np.ndarray | None = None) -> np.ndarray:
        return self.stiffness.lumped(self.mesh.indicator(cells))

    def mass_in(self, cells: np.ndarray) -> np.ndarray:
        return self.stiffness.lumped(self.density * self.mesh.indicator(cells))

    def local_numbers(self, nodes: np.ndarray) -> np.ndarray:
        partition, local = self.partition, np.full(self.mesh.node_count, -1)
        local[partition.positions] = np.arange(len(partition.positions))
        return local[partition.position[nodes]]

    def with_ghosts(self, a: Field) -> Field:
        return self.partition.with_ghosts(a)

    def check_solver(self, operator: Operator) -> None:
        self.solver.check_options(operator)

    def largest_angle(self, m: Field) -> float:
        cosine = self.stiffness.c.smallest_cosine(self.stiffness.packed, self.partition.with_ghosts(m))
        return self.ranks.max(math.degrees(math.acos(max(-1.0, cosine))))


def _check_memory(mesh: Mesh, rank_count: int) -> None:
    """Refuse now what the system would kill later. The estimate is on the low side."""
    needed = (600 * mesh.node_count + 100 * len(mesh.cells)) / rank_count
    present = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > present:
        raise InputError(
            f"{mesh.node_count:,} nodes need over {needed / 1e9:.0f} GB on each rank, and this machine has "
            f"{present / 1e9:.0f} GB. Use a coarser mesh, or more machines."
        )


def _as_first_component(u: np.ndarray) -> Field:
    field = np.zeros((len(u), 3))
    field[:, 0] = u
    return field
