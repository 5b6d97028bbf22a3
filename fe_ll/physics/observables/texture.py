"""How often m wraps the sphere, and where a wall, a vortex or a skyrmion lies."""

import math
from collections.abc import Callable

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.mesh import geometry, sheets, topology
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.neighbours import Neighbours
from fe_ll.physics.sublattices import paired
from fe_ll.protocols import Field, Reader, Space

_CHARGED = 0.25  # a vortex has ½, and a wall next to none
_ROUGH = 0.7  # one pass of smoothing leaves less than this of the exchange energy of a state that noise has roughened
_PASSES = (2, 2, 4, 8, 16, 32, 64)  # of smoothing, one lot after another
_WALL_LEVEL = 0.5  # of the largest density of exchange energy. An edge that DMI tilts has up to 0.4 of a wall's
_CHARGE_LEVEL = 0.35  # of the largest density of charge
_MARGIN_PASSES = 3  # of averaging, each of which widens the window by a cell


class _Triangles:
    """This rank's share of the surface that the charge is counted on."""

    def __init__(self, space: Space) -> None:
        mesh = space.mesh
        triangles, self._weight = sheets.oriented_triangles(mesh)
        nodes = mesh.node_of_point[triangles]
        local = space.local_numbers(nodes)
        is_own = (local >= 0) & (local < len(space.mass))
        is_near = is_own.any(axis=1)
        self._space = space
        self._corners = local[is_near]
        self._is_own = is_own[is_near]
        self.is_mine = self._is_own[:, 0]  # each triangle counts on the rank of its first corner
        self.places = mesh.points[triangles[is_near]]
        self.areas = self.at_nodes(geometry.measures(self.places))
        self.is_rim = np.isin(mesh.joined_nodes[space.node_numbers], _rim_of(mesh.joined_nodes[nodes]))
        self._twins = np.unique(mesh.joined_nodes[space.node_numbers], return_inverse=True)[1]

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """A third of each triangle's value goes to each corner."""
        thirds = np.broadcast_to(values[:, None] / 3, self._corners.shape)
        return np.bincount(self._corners[self._is_own], thirds[self._is_own], len(self._space.mass))

    def charges(self, m: Field) -> np.ndarray:
        return self._weight * _wrapped(*self._space.with_ghosts(self._welded(m))[self._corners.T])

    def total(self, m: Field) -> float:
        return self._space.ranks.sum(float(self.charges(m)[self.is_mine].sum()))

    def _welded(self, m: Field) -> Field:
        """The twins of a cut take their mean direction. The solid angle of the jump then counts too."""
        if self._space.mesh.before_cuts is None:
            return m
        sums = np.zeros(m.shape)
        np.add.at(sums, self._twins, self.areas[:, None] * m)
        means = sums[self._twins]
        lengths = geometry.length(means)[:, None]
        return np.divide(means, lengths, out=m.copy(), where=lengths > 1e-9 * self.areas[:, None] + 1e-300)


def _wrapped(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Berg and Lüscher's solid angles over 4π, which add up to a whole number on a closed surface."""
    cosines = 1 + geometry.dot(a, b) + geometry.dot(b, c) + geometry.dot(c, a)
    return np.arctan2(geometry.dot(a, np.cross(b, c)), cosines) / (2 * math.pi)


def charge_of(mesh: Mesh, m: np.ndarray) -> float:
    """The topological charge of a whole state, which has a row for each point of the mesh."""
    triangles, weight = sheets.oriented_triangles(mesh)
    return float(np.sum(weight * _wrapped(*m[triangles.T])))


def _rim_of(triangles: np.ndarray) -> np.ndarray:
    """The nodes of the edges that only one triangle has."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    order, starts = topology.equal_rows(edges)
    return np.unique(edges[order[starts & np.append(starts[1:], True)]])


def order_on(space: Space) -> tuple[Space, Callable[[Field], Field]]:
    """The space that a texture lies on, and the texture of a state. That of an antiferromagnet is its Néel vector."""
    pairs = paired(space)
    return (pairs.body, pairs.order) if pairs else (space, lambda m: m)


def topological_charge(space: Space) -> Reader:
    if space.mesh.dimension == 1:
        raise InputError("topological_charge needs a 2D or 3D mesh.")
    body, order_of = order_on(space)
    triangles = _Triangles(body)
    return lambda state: {"topological_charge": triangles.total(order_of(state.m))}


def centre(space: Space) -> Reader:
    names = [f"centre_{axis}" for axis in "xyz"[: space.mesh.embedding_dimension]]
    finder = CentreFinder(space)
    return lambda state: dict(zip(names, finder.place(state.m).tolist(), strict=False))


class CentreFinder:
    """The mean place under the squared density of charge or, for a wall, of exchange energy.

    Only the part round the density's peak counts. Tilted edges and noise are weak, but fill so much of a long strip
    that they would draw the mean to its middle. Under noise the density is first smoothed until the texture stands out.
    """

    def __init__(self, space: Space) -> None:
        space, self.order_of = order_on(space)
        self._space = space
        self._volume = space.volume_in()
        self._neighbours = Neighbours(space)
        self._triangles = _Triangles(space) if space.mesh.dimension > 1 else None

    def place(self, m: Field) -> np.ndarray:
        """The centre of the texture: that of its topological charge if it has one, and else of its exchange energy."""
        space = self._space
        m = self.order_of(m)
        smooth = self._neighbours.mean(m)
        is_rough = space.exchange(smooth).energy < _ROUGH * space.exchange(m).energy
        if is_rough:
            m = space.normalize([(1.0, self._neighbours.mean(smooth)), (1e-9, m)])[0]
        density = self._charge_density(m, is_rough)
        level = _CHARGE_LEVEL
        if density is None:
            density = self._clearest(m, self._exchange_density) if is_rough else self._exchange_density(m)
            level = _WALL_LEVEL
        peak = space.ranks.max(float(density.max(initial=0.0)))
        excess = np.maximum(density / (peak or 1.0) - level, 0.0)
        # The window fades out over a few cells, so that the centre does not jump as nodes enter it.
        window = np.tanh(100 * self._neighbours.mean(excess**2, _MARGIN_PASSES))
        return _mean_place(space, space.coordinates, window * np.maximum(density, 0) ** 2 * self._volume)

    def _exchange_density(self, m: Field) -> np.ndarray:
        exchange = self._space.exchange(m)
        return (exchange.plain or exchange).gradient().squared * self._space.mass / self._volume

    def _charge_density(self, m: Field, is_rough: bool) -> np.ndarray | None:
        """Positive at the texture. None for a wall, which has no charge but where it meets an edge."""
        triangles = self._triangles
        ranks = self._space.ranks
        if triangles is None:
            return None
        charges = triangles.at_nodes(triangles.charges(m))
        total = ranks.sum(float(charges.sum()))
        if abs(total) <= _CHARGED:
            return None
        density = math.copysign(1, total) * charges / np.where(triangles.areas > 0, triangles.areas, 1.0)
        if is_rough:
            density = self._clearest(density, lambda values: values)
        at_rim, inside = ranks.max([density[part].max(initial=0.0) for part in (triangles.is_rim, ~triangles.is_rim)])
        return density if inside > 1.1 * at_rim else None

    def _clearest(self, values: np.ndarray, density_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The density after as much smoothing as makes its peak stand highest over its mean."""
        ranks = self._space.ranks
        found = []
        for passes in _PASSES:
            values = self._neighbours.mean(values, passes)
            density = density_of(values)
            mean = ranks.sum(float(np.abs(density) @ self._volume))
            found.append((ranks.max(float(density.max(initial=0.0))) / (mean or 1.0), density))
        return max(found, key=lambda each: each[0])[1]


def _mean_place(space: Space, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along a period, the mean is taken round the circle."""
    total = space.ranks.sum(float(weights.sum()))
    if not total:
        return np.full(3, np.nan)
    mean = space.ranks.sum(weights @ places) / total
    if not space.mesh.periods:
        return mean
    periods = np.array(space.mesh.periods)
    middle = space.mesh.bounds.mean(axis=0)
    dual = np.linalg.pinv(periods)
    phases = 2 * math.pi * (places - middle) @ dual
    turns = np.arctan2(*space.ranks.sum(np.array([weights @ np.sin(phases), weights @ np.cos(phases)]))) / (2 * math.pi)
    return mean + (turns - (mean - middle) @ dual) @ periods
