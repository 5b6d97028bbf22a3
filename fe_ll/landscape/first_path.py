"""A first path between two states: the lowest of a few ways to turn one into the other.

The spins may turn together, or one after the other as a wall passes. Where the two states are opposite there is no
shortest turn, and a guide tells which way round they go.
"""

import math
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Space, held

_AZIMUTHS = 8  # sides round which the spins may rotate
_SAMPLES = 7  # states along a route, at which its height is estimated
_NARROWING = 2.5  # the ratio of one wall width that is tried to the next


class Wall(NamedTuple):
    """A domain wall that sweeps through the body, and turns each spin as it passes."""

    places: np.ndarray  # of the nodes along its way, from 0 to 1
    width: float


class Route(NamedTuple):
    """One way from the first state to the second. The spins turn through the side of `guide`, at once or in a wall."""

    guide: np.ndarray
    wall: Wall | None = None
    is_rigid: bool = False  # spins that start opposite go round opposite ways, and so stay opposite


def angles(space: Space, a: Field, b: Field) -> np.ndarray:
    normal = space.cross(a, b)
    return np.arctan2(np.sqrt(space.dot(normal, normal)), space.dot(a, b))


class Turn:
    """The rotations that take each spin from one state to another, along any route."""

    def __init__(self, equation: Equation, start: Field, end: Field, t: float) -> None:
        self._equation = equation
        self._space = equation.space
        self._ranks = equation.space.ranks
        self._start = start
        self._end = end
        self._t = t
        self._chord = end - start
        self._apart = self._space.dot(self._chord, self._chord) / 4  # 1 where they are opposite
        axis = _principal_axes(self._ranks.sum((self._chord.T * self._space.mass) @ self._chord))[0]
        self._sense = np.tanh(4 * self._chord @ axis)
        routes = [Route(guide) for guide in _guides(axis)]
        both_ways = self._ranks.max([self._sense.max(initial=0.0), -self._sense.min(initial=0.0)])
        if min(both_ways) > 0.9:  # as the layers of a synthetic antiferromagnet do
            routes += [route._replace(is_rigid=True) for route in routes]
        together = self._lowest(routes)
        wall = self._lowest([together._replace(wall=each) for each in self._walls()] or [together]).wall
        self._route = self._lowest([together, *(route._replace(wall=wall) for route in routes)])

    def at(self, share: float) -> Field:
        return self._state(self._route, share)

    def _state(self, route: Route, share: float) -> Field:
        """The state at this share of the way along a route."""
        space = self._space
        start = self._start
        end = self._end
        if route.wall is None:
            progress = np.full(len(start), share)
        else:
            places, width = route.wall
            first, now, last = (
                np.arctan(np.exp(np.clip((s * (1 + 4 * width) - 2 * width - places) / width, -50, 50)))
                for s in (0, share, 1)
            )
            progress = (now - first) / (last - first)
        across = route.guide * self._apart[:, None] - (self._chord @ route.guide / 4)[:, None] * self._chord
        if route.is_rigid:
            across *= np.where(self._sense < 0, -1.0, 1.0)[:, None]
        middle = space.normalize([(1.0, start), (1.0, end), (1.0, self._apart**3, space.field(across))])[0]
        is_late = (progress > 0.5)[:, None]
        a = space.field(np.where(is_late, middle, start))
        b = space.field(np.where(is_late, end, middle))
        angle = angles(space, a, b) / np.pi
        part = 2 * progress - is_late[:, 0]
        weights = (1 - part) * np.sinc((1 - part) * angle), part * np.sinc(part * angle)
        return held(space, space.normalize([(1.0, weights[0], a), (1.0, weights[1], b)])[0], start)

    def _lowest(self, routes: list[Route]) -> Route:
        """Symmetry makes ties. The first wins them, so that round-off does not."""
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        highest = []
        for route in routes:
            states = [self._equation.evaluate(self._state(route, share), self._t) for share in shares]
            highest.append(max((state.energy, state.magnitude) for state in states))
        peaks = np.array(highest)
        energies = np.nan_to_num(peaks[:, 0], nan=math.inf)
        return routes[int((energies <= energies.min() + 1e-9 * peaks[energies.argmin(), 1]).argmax())]

    def _walls(self) -> list[Wall]:
        """Along the axes of the part that changes. Where the mesh is periodic, a wall comes with a second one."""
        space = self._space
        mesh = self._space.mesh
        weights = space.mass * self._apart
        total = space.ranks.sum(float(weights.sum()))
        points = space.coordinates - space.ranks.sum(weights @ space.coordinates) / total
        is_changed = self._apart > 0.25 * space.ranks.max(float(self._apart.max(initial=0.0)))
        spacing = (space.ranks.sum(float(space.volume_in().sum())) / mesh.node_count) ** (1 / mesh.dimension)
        walls = []
        for axis in _principal_axes(space.ranks.sum((points.T * weights) @ points)):
            is_periodic = any(abs(axis @ period) > 0.1 * np.linalg.norm(period) for period in mesh.periods)
            x = abs(points @ axis) if is_periodic else points @ axis
            high, low = space.ranks.max([(sign * x[is_changed]).max(initial=-np.inf) for sign in (1, -1)])
            length = high + low
            width = 0.3
            while width * length > 0.7 * spacing:
                places = np.clip((x + low) / length, 0, 1)
                walls += [Wall(places, width), Wall(1 - places, width)]
                width /= _NARROWING
        return walls


def _guides(axis: np.ndarray) -> list[np.ndarray]:
    """Round the main axis of the change. They are slightly askew, so that no spin lies along one."""
    first = np.cross(axis, np.eye(3)[(abs(axis) + [0, 1e-3, 2e-3]).argmin()])
    frame = np.array([first, np.cross(axis, first)]) / np.linalg.norm(first)
    turns = 2 * math.pi * np.arange(_AZIMUTHS) / _AZIMUTHS + 0.013
    return [*(np.column_stack([np.cos(turns), np.sin(turns)]) @ frame + 0.007 * axis)]


def _principal_axes(moments: np.ndarray) -> np.ndarray:
    """As rows, the longest first. A slight bias picks the coordinate axes where any would do."""
    axes = np.linalg.eigh(moments + np.diag([3e-3, 2e-3, 1e-3]) * np.trace(moments))[1].T[::-1]
    return axes * np.sign(axes @ [0.81, 0.47, 0.35])[:, None]
