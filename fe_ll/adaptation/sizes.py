"""How large each cell may be. Its error is that of a straight line through m: L² |∇∇m| / 8, for its longest edge L."""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fe_ll.adaptation import bubbles
from fe_ll.adaptation.recovery import Recovery
from fe_ll.adaptation.settings import Adapt
from fe_ll.base.constants import MU0
from fe_ll.base.parallel import Ranks
from fe_ll.materials.composition import Composition
from fe_ll.mesh.forest import Forest
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.part import slab_of
from fe_ll.physics.device import Layout
from fe_ll.physics.magnet import Magnet, Model

AIM = 0.5  # of the tolerance, for a new mesh
_CONE = 3.0  # well over the most that a bubble's own curvature times the squared distance comes to
_SHARPEST = 0.04  # the radius, as a share of the bubble's, at which a new cone of cell sizes ends
_BLUNTEST = 0.12  # once a bubble has shrunk so that its cone ends at this share of its radius, it needs a new one
_FAINTEST = 0.05  # a texture that varies by less is resolved as if it varied by this
_WAKE = 0.02  # of the largest curvature. Below it, ripples decide whether it falls
_CONTRAST = 0.2  # of the anisotropy field, from which a border between materials is where a reversal may start


class Curvature(NamedTuple):
    """How sharply m bends in each cell, |∇∇m|, with the bubbles that need cells of their own."""

    of_cells: np.ndarray
    bubbles: list[bubbles.Bubble]
    is_behind: np.ndarray | bool = False  # the cells that a texture is leaving


class Fit(NamedTuple):
    """A mesh that has been fitted to a state."""

    forest: Forest
    tolerance: float  # the one that max_nodes allows
    demand: float  # see `Sizer.demand`


class Sizer:
    """Finds the size that each cell should have, for one mesh and model.

    Cells that are `is_pinned` never grow, or the values of their spins would be lost.
    """

    def __init__(self, adapt: Adapt, recovery: Recovery, model: Model, layout: Layout, ranks: Ranks) -> None:
        self.recovery = recovery
        self._mesh = recovery.mesh
        self.model = model
        self.max_nodes = adapt.max_nodes
        mesh = recovery.mesh
        self.tolerance = adapt.tolerance_for(model, mesh.dimension)
        self.sizes = recovery.forest.sizes[recovery.leaves]
        self._floor = np.zeros(mesh.cell_count)
        feature = math.inf
        if isinstance(model, Magnet):
            feature, self._floor = _of_material(model, recovery, layout.surface_nodes, ranks)
        self._feature = feature
        finest = math.sqrt(8 * self.tolerance) * feature / 8 if feature < 1e3 * mesh.extent else 1e-6 * mesh.extent
        self.min_size = adapt.min_size or finest
        is_pinned = np.zeros(layout.mesh.node_count, dtype=bool)
        is_pinned[layout.pinned] = True
        self._largest = np.where(recovery.at_corners(is_pinned, np.logical_or), self.sizes * (1 + 1e-9), np.inf)

    def curvature(self, m: np.ndarray) -> Curvature:
        return self.with_another(Curvature(self._floor, self._bubbles(m) if self._mesh.dimension == 2 else []), m)

    def with_another(self, curvature: Curvature, m: np.ndarray) -> Curvature:
        """Against the size of the texture, so that a weak one is resolved too."""
        spread = np.clip(np.linalg.norm(np.ptp(m[: self._mesh.node_count], axis=0)), _FAINTEST, 1.0)
        return curvature._replace(of_cells=np.maximum(curvature.of_cells, self.recovery.curvature(m) / spread))

    def with_wake(self, curvature: Curvature, m: np.ndarray, earlier: np.ndarray) -> Curvature:
        now, then = map(self.recovery.curvature, (m, earlier))
        return curvature._replace(is_behind=(now < then) & (now > _WAKE * now.max()))

    def _bubbles(self, m: np.ndarray) -> list[bubbles.Bubble]:
        largest = min(self._feature / 2, self._mesh.extent / 10)
        return bubbles.find(self._mesh, self._centres, self.recovery.solid_angles(m), largest)

    @cached_property
    def _centres(self) -> np.ndarray:
        return self._mesh.centres()

    def _cones(self, curvature: Curvature, tip: float) -> np.ndarray | float:
        """A curvature that asks for cells in proportion to the distance, down to that share of each bubble's radius."""
        cones = (_CONE * (d < 3 * self._feature) / (d**2 + (tip * radius) ** 2) for d, radius in curvature.bubbles)
        return reduce(np.maximum, cones, 0.0)

    def errors(self, curvature: Curvature) -> tuple[float, float]:
        """The largest in cells that may be halved, and in those that may not."""
        forest = self.recovery.forest
        squares = self.sizes**2 / 8
        may_halve = (self.sizes > 2 * self.min_size) & (forest.depths[self.recovery.leaves] < forest.finest)
        halvable = (np.maximum(curvature.of_cells, self._cones(curvature, _BLUNTEST)) * squares)[may_halve]
        return float(halvable.max(initial=0.0)), float((curvature.of_cells * squares)[~may_halve].max(initial=0.0))

    def wanted(self, curvature: Curvature, tolerance: float, reach: int) -> np.ndarray:
        """Fine cells `reach` so many layers further, where the texture may go next."""
        values = curvature.of_cells
        for _ in range(reach):
            spread = self.recovery.at_corners(self.recovery.at_nodes(values, np.maximum), np.maximum)
            values = np.where(curvature.is_behind, values, spread)
        sizes = np.sqrt(8 * AIM * tolerance / np.maximum(np.maximum(values, self._cones(curvature, _SHARPEST)), 1e-200))
        # A cell far too large says little of what lies in it.
        return np.minimum(np.maximum(sizes, np.maximum(2 * self.min_size, self.sizes / 4)), self._largest)

    def demand(self, sizes: np.ndarray) -> float:
        """About how many cells these sizes would make."""
        forest = self.recovery.forest
        dimension = self._mesh.dimension
        return float(np.maximum((self.sizes / sizes) ** dimension, 0.5 ** forest.depths[self.recovery.leaves]).sum())

    def fit(self, curvature: Curvature, reach: int) -> Fit:
        """The mesh that meets the tolerance.

        If it would exceed `max_nodes`, the tolerance is raised until it does not.
        """
        recovery = self.recovery
        tolerance = self.tolerance
        mesh = recovery.mesh
        sizes = np.full(recovery.forest.mesh.cell_count, np.inf)
        nodes_per_cell = mesh.node_count / mesh.cell_count
        for _ in range(60):
            sizes[recovery.leaves] = wanted = self.wanted(curvature, tolerance, reach)
            demand = self.demand(wanted)
            count = nodes_per_cell * demand / 2  # too few, but it spares a trial far too large
            if count <= self.max_nodes:
                forest = recovery.forest.refitted(sizes)
                count = self._node_count(forest)
                if count <= self.max_nodes:
                    return Fit(forest, tolerance, demand)
            tolerance *= 1.03 * (count / self.max_nodes) ** (2 / mesh.dimension)
        return Fit(recovery.forest, tolerance, demand)

    def _node_count(self, forest: Forest) -> int:
        """Of the magnet. Twins are taken to keep their share."""
        old = self.recovery
        is_magnetic = old.forest.base.indicator(old.forest.roots[old.leaves])[forest.roots]
        nodes = np.count_nonzero(np.bincount(forest.mesh.node_of_point[forest.mesh.cells[is_magnetic]].ravel()))
        return math.ceil(nodes * old.mesh.node_count / (old.mesh.joined_nodes.max() + 1))


def _of_material(
    magnet: Magnet, recovery: Recovery, surface_nodes: np.ndarray, ranks: Ranks
) -> tuple[float, np.ndarray]:
    """The shortest of its lengths, in mesh units; and the curvature to be ready for, where a reversal may start.

    That is at borders between materials, across a cut too, and on surfaces that have an energy.
    """
    mesh: Mesh = recovery.mesh
    names = ("Ms", "A", "Ku", "Kc", "D_bulk", "D_interface")

    slab = Composition(slab_of(mesh, ranks), magnet.material, ranks)
    start, stop = ranks.share(mesh.cell_count)

    def on_all_cells(own: np.ndarray) -> np.ndarray:
        return abs(ranks.joined(np.array(own[: stop - start])))

    ms, a, ku, kc, *d = (on_all_cells(slab.as_one(name)) for name in names)
    k = np.maximum(ku, kc)
    stiffness = np.maximum(a, 1e-300) / magnet.unit**2
    squares = np.maximum.reduce([k, MU0 * ms**2 / 2, np.maximum(*d) ** 2 / np.maximum(4 * a, 1e-300)]) / stiffness
    anisotropy_field = k / on_all_cells(slab.per_cell("Ms"))
    high, low = (recovery.at_nodes(anisotropy_field, each) for each in (np.maximum, np.minimum))
    if mesh.before_cuts is not None:
        high = _over_twins(high, mesh.joined_nodes, np.maximum)
        low = _over_twins(low, mesh.joined_nodes, np.minimum)
    is_border = high - low > _CONTRAST * high
    is_border[surface_nodes[surface_nodes < mesh.node_count]] = True
    border = np.where(is_border, recovery.at_nodes(k / stiffness * (a > 0), np.maximum), 0.0)
    return float(squares[a > 0].max(initial=1e-300) ** -0.5), recovery.at_corners(border, np.maximum) / 8


def _over_twins(values: np.ndarray, first_twins: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    found = values.copy()
    extreme.at(found, first_twins, values)
    return found[first_twins]
