"""Energies whose parameters change in time, with no assembly in a step.

The vertex rule is linear in each cell's coefficients. So the cells are sorted into groups that share them, and the
rule becomes one sparse matrix from the groups to the nodes, or to the edges. At a new time, only the groups'
coefficients are worked out, and multiplied by that matrix.
"""

import weakref
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from fe_ll.fem import homogeneous
from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import MatrixSum, crossed
from fe_ll.mesh import geometry
from fe_ll.protocols import Coefficient, Field

TIMES_KEPT = 4  # a step asks for its two ends again and again
_CHUNK = 20_000  # cells at once, which keeps the temporary arrays small
_LAST_RULE: "weakref.WeakKeyDictionary[P1Space, GroupedRule]" = weakref.WeakKeyDictionary()


class GroupedRule:
    """The vertex rule on a space, summed over each group of cells."""

    def __init__(self, space: P1Space, group_of_cell: np.ndarray) -> None:
        self._partition = space.partition
        self._measures = space.stiffness.corner_measures
        self.group_of_cell = group_of_cell
        self._count = int(group_of_cell.max()) + 1

    def lumping(self, weights: Coefficient = 1.0) -> sparse.csr_array:
        """∫ weights φ over each group, with a row for each of this rank's nodes."""
        cells = self._partition.cells
        total = MatrixSum((self._partition.size, self._count))
        shares = self._measures * weights
        total.add(cells, self.group_of_cell[:, None], shares[:, None].repeat(cells.shape[1], axis=1))
        return total.result()

    @cached_property
    def edges(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The pairs of nodes a and b that share a cell, and ∫ φ_a ∇φ_b − φ_b ∇φ_a of each pair over each group.

        The second has a row for each entry of the first, and three columns for each group.
        """
        partition = self._partition
        cells = partition.cells
        part = partition.part
        width = len(partition.positions)
        own, other = np.nonzero(1 - np.eye(cells.shape[1]))
        pairs = MatrixSum((partition.size, width))
        pairs.add(cells, cells, np.ones((*cells.shape, cells.shape[1])))
        pattern = pairs.result()
        pattern.sort_indices()
        keys = np.repeat(np.arange(partition.size), np.diff(pattern.indptr)) * width + pattern.indices

        total = MatrixSum((len(keys), self._count), of_vectors=True)
        for some in (slice(start, start + _CHUNK) for start in range(0, len(cells), _CHUNK)):
            slopes = geometry.hat_gradients(part.points[part.cells[some]]) * self._measures[some, None, None]
            # A pair that starts at a ghost lies past all the keys, and is left out.
            entries = np.searchsorted(keys, cells[some][:, own].astype(np.int64) * width + cells[some][:, other])
            total.add(entries, self.group_of_cell[some, None], slopes[:, other] - slopes[:, own])
        values, groups, starts = total.compressed()
        columns = 3 * groups[:, None].astype(np.int64) + np.arange(3)
        shape = (len(keys), 3 * self._count)
        return pattern, sparse.csr_array((values.ravel(), columns.ravel(), 3 * starts.astype(np.int64)), shape)


def rule_for(space: P1Space, group_of_cell: np.ndarray) -> GroupedRule:
    """The rule for these groups. The last is kept, as each stage makes its equation anew."""
    last = _LAST_RULE.get(space)
    if last is None or not np.array_equal(last.group_of_cell, group_of_cell):
        _LAST_RULE[space] = GroupedRule(space, group_of_cell)
    return _LAST_RULE[space]


class NodalForm:
    """A density that is a constant plus a form in m of one degree, with no gradient.

    `density` takes some directions, with the component first and a last axis of one, and a time. It returns a row for
    each direction and a column for each group.
    """

    is_nodal = True

    def __init__(
        self, space: P1Space, rule: GroupedRule, degree: int, density: Callable[[np.ndarray, float], np.ndarray]
    ) -> None:
        self._space = space
        self._degree = degree
        self._density = density
        lumping = rule.lumping()
        self._measures = lumping.sum(axis=0)  # of the groups
        # The values at the points of a triangular lattice determine a form. Its powers serve as those points.
        powers = np.array([(a, b, degree - a - b) for a in range(degree + 1) for b in range(degree + 1 - a)])
        points = powers / degree
        self._fit = np.linalg.inv(np.prod(points[:, None] ** powers, axis=2))
        self._directions = np.vstack([np.zeros(3), points]).T[:, :, None]
        self._to_field = sparse.diags_array(-1 / space.mass) @ lumping
        self._at = lru_cache(TIMES_KEPT)(self._coefficients)

    def _coefficients(self, t: float) -> tuple[float, np.ndarray]:
        """The constant's energy, and the coefficients of each node's field."""
        values = self._density(self._directions, t)
        of_groups = (values[1:] - values[0]).T @ self._fit.T
        if len(of_groups) < len(self._space.mass):
            of_nodes = self._to_field @ homogeneous.without_round_off(of_groups)
        else:
            of_nodes = homogeneous.without_round_off(self._to_field @ of_groups)
        return self._space.ranks.sum(float(self._measures @ values[0])), of_nodes

    def evaluate(self, m: Field, t: float) -> tuple[float, Field]:
        constant, coefficients = self._at(t)
        field = homogeneous.field_of(self._degree, coefficients, m)
        return constant - self._space.inner(m, field) / self._degree, field


class ChiralForm:
    """The density −Σ D_ij (m × ∂_j m)_i. `tensor` gives D for each group at a time, over the mesh's unit of length.

    By the vertex rule that is a sum of d·(m_a × m_b) over the edges, each with its vector d.
    """

    is_nodal = False

    def __init__(self, space: P1Space, rule: GroupedRule, tensor: Callable[[float], np.ndarray]) -> None:
        self._space = space
        self._pattern, of_groups = rule.edges
        per_mass = sparse.diags_array(np.repeat(1 / space.mass, np.diff(self._pattern.indptr))) @ of_groups

        def vectors(t: float) -> np.ndarray:
            return per_mass @ tensor(t).transpose(0, 2, 1).reshape(-1, 3)

        self._vectors = lru_cache(TIMES_KEPT)(vectors)

    def evaluate(self, m: Field, t: float) -> tuple[float, Field]:
        field = crossed(self._pattern, self._vectors(t), self._space.with_ghosts(m))
        return -self._space.inner(m, field) / 2, field
