"""The stray field of a 1D mesh, which stands for endless layers across it.

The field is then local: H = −(M·n) n, with n along the mesh. On a periodic mesh its mean over a period is zero, as it
is in a cell with three periods.

A wave along the layers has a field that reaches across them. With the unit vector e along its wave vector q, and
a = e + i n, a sheet of M at the distance s behind a place adds −(q/2) exp(−qs) a (a·M) there. One ahead adds the same
with the conjugate of a. Each node stands for the halves of its two cells, so a long wave has the static field.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from fe_ll.mesh import endless
from fe_ll.mesh.mesh import Mesh
from fe_ll.protocols import Field

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space


class LayersField:
    """The stray field of endless layers. Calling it with m gives the field at the nodes."""

    noise = 30.0  # a periodic mesh takes the mean off

    def __init__(self, space: "P1Space", saturation: np.ndarray) -> None:
        normal = endless.line_of(space.mesh)
        assert normal is not None
        self._space = space
        self._normal = normal
        self._mean_saturation = space.stiffness.lumped(saturation**2) / space.mass
        self._period = float(np.linalg.norm(space.mesh.periods[0])) if space.mesh.periods else None
        self.saturation = saturation
        # The energy is summed at the nodes, where m has its whole length. So no node needs sharpening.
        self.curved_nodes = np.arange(space.mesh.node_count)

    def __call__(self, m: Field) -> Field:
        """H at the nodes, in the units of Ms."""
        across = m @ self._normal
        field = -self._mean_saturation * across
        if self._period:
            field += self._space.ranks.sum(float(self._space.mass @ across)) / self._period
        return np.outer(field, self._normal)

    def by_saturation(self, m: Field) -> np.ndarray:
        """The derivative of the energy over μ₀ by the Ms of each cell of the whole mesh."""
        space = self._space
        across = m @ self._normal
        mean = space.ranks.sum(float(space.mass @ across)) / self._period if self._period else 0.0
        squares = space.on_all_cells(self.saturation) * space.integrals_by_cell(across**2)
        return squares - mean * space.integrals_by_cell(across)

    def without_end_charges(self, axis: int) -> "LayersField":
        """The field of layers is the same however far off their ends lie."""
        return self


class LayerWaves:
    """The `StrayOfWaves` of endless layers. It is the exact field of an M that is uniform in each half of a cell."""

    def __init__(self, mesh: Mesh, saturation: np.ndarray) -> None:
        normal = endless.line_of(mesh)
        assert normal is not None
        self._normal = normal
        self._period = float(np.linalg.norm(mesh.periods[0])) if mesh.periods else None
        ends = mesh.points[mesh.cells] @ normal
        middles = ends.mean(axis=1, keepdims=True)
        starts = np.minimum(ends, middles).ravel()
        order = np.argsort(starts)
        points = mesh.cells.ravel()[order]
        self._starts = starts[order]
        self._widths = np.abs(ends - middles).ravel()[order]
        self._nodes = mesh.node_of_point[points]
        self._shifts = (mesh.points - endless.places_of_nodes(mesh)[mesh.node_of_point])[points] @ normal
        self._saturation = saturation.repeat(2)[order]
        halves = np.arange(len(order))
        self._to_nodes = sparse.csr_array((np.ones(len(order)), (self._nodes, halves)), (mesh.node_count, len(order)))

    def at(self, q: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        normal = self._normal
        bloch = float(q @ normal)
        along = q - bloch * normal
        size = float(np.linalg.norm(along))
        is_along = size > 1e-9 * abs(bloch)
        weights = self._saturation * np.exp(1j * bloch * self._shifts)
        turn = np.exp(1j * bloch * (self._period or 0.0))
        has_no_mean = self._period is not None and not is_along and abs(turn - 1) < 1e-9

        def product(u: np.ndarray) -> np.ndarray:
            magnetisation = weights[:, None] * u[:, self._nodes]
            across = magnetisation @ normal
            if has_no_mean:
                across -= (across @ self._widths)[:, None] / self._period
            integrals = (self._widths * across)[:, :, None] * normal
            if is_along:
                integrals += self._reaching(magnetisation, size, along / size + 1j * normal, turn)
            forces = weights.conj()[:, None] * integrals
            return np.stack([self._to_nodes @ each for each in forces])

        return product

    def _reaching(self, magnetisation: np.ndarray, q: float, a: np.ndarray, turn: complex) -> np.ndarray:
        """The integral over each half cell of the part of −H that is not local. `turn` is Bloch's phase of a period."""
        widths = self._widths
        spans = -np.expm1(-q * widths) / q  # ∫ exp(−qs) over each
        # The series keeps the digits that the difference would lose.
        own = np.where(q * widths < 1e-4, q * widths**2 / 2 * (1 - q * widths / 3), widths - spans)
        from_behind = self._carried(spans * (magnetisation @ a), self._starts, widths, q, 1 / turn)
        mirrored = -(self._starts + widths)[::-1]
        from_ahead = self._carried((spans * (magnetisation @ a.conj()))[:, ::-1], mirrored, widths[::-1], q, turn)
        others = from_behind[:, :, None] * a + from_ahead[:, ::-1, None] * a.conj()
        return own[:, None] * (magnetisation @ np.outer(a, a).real) + (q / 2 * spans)[:, None] * others

    def _carried(
        self, sources: np.ndarray, starts: np.ndarray, widths: np.ndarray, q: float, turn: complex
    ) -> np.ndarray:
        """At the start of each half cell, the sum of the sources before it, each damped on its way from its own end."""
        ends = starts + widths
        recurrence = np.array([np.ones(len(starts)), np.append(-np.exp(-q * np.diff(ends)), 0)])
        at_ends = solve_banded((1, 0), recurrence, sources.T, check_finite=False).T
        carried = np.zeros_like(at_ends)
        carried[:, 1:] = at_ends[:, :-1] * np.exp(-q * (starts[1:] - ends[:-1]))
        if self._period:  # the periods before this one make a geometric series
            series = turn / ((1 - turn) - turn * np.expm1(-q * self._period))
            carried += series * at_ends[:, -1:] * np.exp(-q * (starts + self._period - ends[-1]))
        return carried
