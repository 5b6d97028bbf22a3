"""Gauss quadrature on the cells round this rank's nodes, for integrals of a formula that is not piecewise linear."""

from collections.abc import Iterator
from typing import NamedTuple

import FIAT
import numpy as np

from fe_ll.mesh import geometry
from fe_ll.protocols import Space

_DEGREE = 5  # the square of P1's error is of degree 4, to leading order
_CELLS_AT_ONCE = 4096


class Cells(NamedTuple):
    """A batch of cells, with a row for each."""

    nodes: np.ndarray  # the rows of the corners in `Space.with_ghosts`
    points: np.ndarray  # (cells, points, 3)
    weights: np.ndarray  # (cells, points)
    hat_gradients: np.ndarray  # (cells, corners, 3)
    tangent_projections: np.ndarray  # (cells, 3, 3): onto the cell's own line or plane
    own_share: np.ndarray  # the fraction of the corners that this rank owns. Over all ranks it sums to 1


class CellQuadrature:
    """A Gauss rule on this rank's cells.

    `hats` has the value of each corner's hat function at each point of the rule.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        rule = FIAT.create_quadrature(FIAT.ufc_simplex(space.mesh.dimension), _DEGREE)
        reference_points = np.array(rule.get_points())
        self.hats = np.column_stack([1 - reference_points.sum(axis=1), reference_points])
        self._weights = rule.get_weights() / np.sum(rule.get_weights())

    def batches(self) -> Iterator[Cells]:
        """The cells with their quadrature points and weights, a few at a time to save memory."""
        part = self._space.part
        for start in range(0, part.cell_count, _CELLS_AT_ONCE):
            cells = part.cells[start : start + _CELLS_AT_ONCE]
            corners = part.points[cells]
            nodes = part.node_of_point[cells]
            hat_gradients = geometry.hat_gradients(corners)
            edges = corners - corners[:, :1]
            yield Cells(
                nodes=nodes,
                points=self.hats @ corners,
                weights=geometry.measures(corners)[:, None] * self._weights,
                hat_gradients=hat_gradients,
                tangent_projections=edges.transpose(0, 2, 1) @ hat_gradients,
                own_share=(nodes < len(self._space.mass)).mean(axis=1),
            )
