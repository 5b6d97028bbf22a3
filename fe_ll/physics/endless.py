"""A magnet as a window on an endless one. That holds only if nothing in it varies along the axis."""

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.materials.composition import Composition
from fe_ll.materials.material import PARAMETERS
from fe_ll.materials.sublattice import COUPLINGS, SECOND
from fe_ll.mesh.mesh import AXES
from fe_ll.mesh.sliding import Slider
from fe_ll.physics import surfaces
from fe_ll.physics.device import Layout
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field

_FAR_SHIFTS = (0.382, 0.127)  # of the length. No pattern repeats after both
_SKEW = (0.48, 0.6, 0.64)
_CHECKED_ELSEWHERE = ("zeeman", "oersted", "demag", "surface", "interface", "sublattice", "anisotropy", "strain", "dmi")
_UNEVEN_CURRENT = 0.05  # of its largest density


class Endless:
    """Shifts a state along the axis of an equation's travel, and refuses what varies along it.

    Each node is compared with two places far from it along the axis. All ranks make each call together.
    """

    def __init__(self, slider: Slider, equation: DiscreteEquation) -> None:
        self.slider = slider
        self._equation = equation
        self._space = equation.space
        self._mesh = slider.mesh
        self._name = AXES[slider.axis]
        self._nodes = self._mesh.node_of_point[self._mesh.cells]
        # An end has half the cells round each node, so it is left out.
        is_inner = np.abs(slider.fractions - 0.5) < 0.5 - 1e-6
        self._partners = []
        for shift in map(slider.rounded, _FAR_SHIFTS):
            fractions = (slider.fractions + shift) % 1
            points, weights = slider.sources(fractions)
            if slider.layers:  # a node's partner is then one node
                points = np.take_along_axis(points, weights.argmax(axis=1)[:, None], axis=1)
            is_compared = is_inner & (np.abs(fractions - 0.5) < 0.5 - 1e-6)
            self._partners.append((np.flatnonzero(is_compared), self._mesh.node_of_point[points[is_compared]]))

    def shifted(self, m: Field, direction: int) -> Field:
        """The state in a window that has moved on by one shift."""
        space = self._space
        whole = self.slider.shifted(self._at_all_nodes(m), direction)
        return space.normalize([(1.0, space.field(whole[space.node_numbers]))])[0]

    def check_material(self, composition: Composition) -> None:
        """Refuse a parameter that varies along the axis, or a user's own term that does."""
        grains = composition.material.grains
        if grains and grains.size:
            self._refuse("grains make the material vary")
        if self._mesh.doubling:
            self._check_runs_through("the second sublattice", self._mesh.doubling.nodes[self._mesh.body.node_count :])
        for name in (*PARAMETERS, *(SECOND + each for each in COUPLINGS)):
            parameters = [parameter for parameter, _ in composition.given(name)]
            if any(self._name in entry.variables for parameter in parameters for entry in parameter.entries):
                self._refuse(f"{name} takes {self._name}, and so may vary")
            if len(parameters) > 1 or parameters[0].constant is None:
                rows = np.nan_to_num(composition.per_cell(name)).reshape(composition.part.cell_count, -1)
                mixed = rows @ np.sqrt(np.arange(1, 1 + rows.shape[1]))  # so that no two components cancel
                self._check_cells(name, self._in_all_cells(mixed), is_smooth=composition.values(name).is_by_cell)
            if any(parameter.depends_on_time for parameter in parameters):  # its regions may differ only later
                for region, values in composition.material.regions.items():
                    if name in values or name in (values.get("sublattice") or ()):
                        self.check_region(f"{name} in", region)

        space = self._space
        uniform = space.field(np.tile(_SKEW, (len(space.mass), 1)))
        for term in self._equation.terms:
            if term.name not in _CHECKED_ELSEWHERE:
                shares = term.shares(uniform, composition.t, term.evaluate(uniform, composition.t)[1])
                self._check_nodes(f"the term '{term.name}'", shares / space.volume_in())

    def check_layout(self, layout: Layout) -> None:
        """Refuse surfaces, pins and interfaces that do not run along the whole body."""
        for number, (surface, patch) in enumerate(layout.patches, 1):
            self._check_runs_through(f"[[surface]] {number}", layout.nodes_of(patch.cells)[patch.areas > 0])
            in_the_middle = patch.centres.copy()
            in_the_middle[:, self.slider.axis] = self.slider.middle
            here, there = (surfaces.strengths_of(surface, places) for places in (patch.centres, in_the_middle))
            if not np.allclose(here, there, rtol=1e-9, atol=0):
                self._refuse(f"Ks of [[surface]] {number} varies")
        self._check_runs_through("what is pinned", layout.pinned)
        if layout.bonds:
            self._check_runs_through("an interface", layout.bonds.nodes[layout.bonds.factors != 0])

    def check_region(self, owner: str, region: str | int) -> None:
        is_inside = self._mesh.is_in(self._mesh.region_name(region))
        self._check_cells(f"{owner} the region '{region}'", 1.0 * is_inside, is_smooth=False)

    def check_current(self, density: Field) -> None:
        """A current travels with the window, so its contacts must be the two ends, or two sides."""
        self._check_nodes("the current's density", density @ _SKEW, _UNEVEN_CURRENT * self._space.norms(density)[1])

    def _refuse(self, what: str) -> None:
        raise InputError(
            f"{what} along {self._name}. A window needs a body that is the same from end to end. Only fields, torques "
            "and the temperature may depend on the place along it."
        )

    def _at_all_nodes(self, values: np.ndarray) -> np.ndarray:
        return self._space.ranks.joined(self._space.in_mesh_order(values))

    def _in_all_cells(self, values: np.ndarray) -> np.ndarray:
        ranks = self._space.ranks
        whole = np.empty(self._mesh.cell_count)
        whole[ranks.joined(self._space.part.cell_numbers)] = ranks.joined(values)  # type: ignore[attr-defined]
        return whole

    def _check_nodes(self, what: str, values: np.ndarray, tolerance: float = 0.0) -> None:
        self._check_cells(what, self._at_all_nodes(values)[self._nodes].mean(axis=1), True, tolerance)

    def _check_cells(self, what: str, values: np.ndarray, is_smooth: bool, tolerance: float = 0.0) -> None:
        """Refuse values by cell unless those round each node lie among those round its partners."""
        lowest = np.full(self._mesh.node_count, np.inf)
        highest = -lowest
        np.minimum.at(lowest, self._nodes, values[:, None])
        np.maximum.at(highest, self._nodes, values[:, None])
        tolerance += 1e-9 * np.abs(values).max()
        for nodes, partners in self._partners:
            # On an irregular mesh, a smooth function is sampled at other places round each node.
            slack = 2 * (highest - lowest)[partners].max(axis=1) if is_smooth and not self.slider.layers else 0.0
            is_below = lowest[nodes] < lowest[partners].min(axis=1) - slack - tolerance
            is_above = highest[nodes] > highest[partners].max(axis=1) + slack + tolerance
            if (is_below | is_above).any():
                self._refuse(f"{what} varies")

    def _check_runs_through(self, what: str, marked: np.ndarray) -> None:
        """Refuse a set of nodes unless each has a partner among them."""
        is_marked = np.zeros(self._mesh.node_count, dtype=bool)
        is_marked[marked] = True
        is_at_ends_alone = is_marked.any() and not is_marked[self._partners[0][0]].any()
        has_gaps = any(
            (is_marked[nodes] & ~is_marked[partners].any(axis=1)).any() for nodes, partners in self._partners
        )
        if is_at_ends_alone or has_gaps:
            self._refuse(f"{what} does not run all the way")
