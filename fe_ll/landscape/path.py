"""The path of least energy between two minima, as a chain of images whose highest climbs to a saddle.

Each image descends across the path, toward which its higher neighbour points, as in Henkelman and Jónsson's band.
Images are added where the path is long, turns a spin far, or may hide a higher point. The top follows its lowest mode.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import ComputationError
from fe_ll.landscape import eigen
from fe_ll.landscape.first_path import Turn
from fe_ll.landscape.hessian import Hessian
from fe_ll.landscape.minimize import Descent, Minimizer, Stalled, smoothed
from fe_ll.protocols import Equation, Field, State, held, tangential

MAX_IMAGES = 1000
_LONGEST = 1.6  # of the mean spacing that was asked for
_FARTHEST = 1.0  # the change of m at any one node from image to image
_SETTLED = 3e-5  # what an image could still lose, against the path's height
_HIDDEN = 1e-3  # what may lie over the top between two images, against the height
_SHORTEST = 1e-4  # radians
_DESCENT_ITERATIONS = 6  # for each image in a round: few, as its neighbours move too
_CLIMB_ITERATIONS = 40  # for the highest image in a round


class Image(NamedTuple):
    """One state on the path, with its energy and the tangential part of its field."""

    m: Field
    downhill: Field
    energy: float


class _Tied:
    """The equation with a stiff spring that holds m at a `shift` along a unit direction, and a `soft` one all round."""

    def __init__(
        self, equation: Equation, image: Image, along: Field, soft: float, shift: float = 0.0, bend: float = 0.0
    ) -> None:
        """`bend` is the energy's own curvature along that direction."""
        space = equation.space
        self._equation = equation
        self._origin = image.m
        self._along = along
        self._soft = soft
        self._force = space.inner(image.downhill, along)
        self._stiff = 4 * equation.field_scale - space.inner(along, space.exchange(along).field) + 2 * abs(bend)
        self._shift = shift * (1 + bend / self._stiff)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._equation, name)

    def concave_field(self, m: Field, t: float) -> None:
        return None

    def evaluate(self, m: Field, t: float, near: State | None = None) -> State:
        state = self._equation.evaluate(m, t)
        space = self._equation.space
        moved = space.combine([(1.0, m), (-1.0, self._origin)])
        x = space.inner(self._along, moved) - self._shift
        springs = self._force * x + self._stiff * x**2 / 2 + self._soft * space.inner(moved, moved) / 2
        h = space.combine([(1.0, state.h), (-self._force - self._stiff * x, self._along), (-self._soft, moved)])
        return replace(state, h=h, energy=state.energy + springs)


class Chain:
    """All that a round depends on is the images' m."""

    def __init__(self, equation: Equation, t: float, count: int, torque: float) -> None:
        self._equation = equation
        self._space = equation.space
        self._t = t
        self._count = count
        self._torque = torque
        self._radian = math.sqrt(self._space.total_mass)  # the length of a turn of all spins by 1
        self.images: list[Image] = []
        self.curvatures: list[float] = []  # the lowest two at the top, once that is a saddle

    def image(self, m: Field) -> Image:
        state = self._equation.evaluate(m, self._t)
        return Image(m, tangential(self._space, m, state.h), state.energy)

    def lay(self, stops: Sequence[Field]) -> None:
        """The first path, through these states."""
        turns = [Turn(self._equation, a, b, self._t) for a, b in itertools.pairwise(stops) if self._apart(a, b)[0]]
        lengths = []
        for each in turns:
            on_the_way = map(each.at, np.linspace(0, 1, 33))
            lengths.append(sum(self._apart(a, b)[0] for a, b in itertools.pairwise(on_the_way)))
        states = [stops[0]]
        for turn, length in zip(turns, lengths, strict=True):
            pending = [*np.linspace(1, 0, 1 + math.ceil((self._count - 1) * length / sum(lengths) - 1e-9))]
            share = pending.pop()
            while pending:
                m = turn.at(pending[-1])
                if self._apart(states[-1], m)[1] > _FARTHEST and pending[-1] - share > 0.5 / MAX_IMAGES:
                    pending.append((share + pending[-1]) / 2)
                else:
                    share = pending.pop()
                    states.append(m)
        self.images = [*map(self.image, [*states[:-1], stops[-1]])]

    @property
    def top(self) -> int:
        return int(np.argmax([image.energy for image in self.images]))

    @property
    def _height(self) -> float:
        """The lower barrier; or where there is none yet, a little."""
        ends = (self.images[0].energy, self.images[-1].energy)
        highest = self.images[self.top].energy
        return max(highest - max(ends), 1e-6 * (highest - min(ends)), 1e-3 * self._torque * self._space.total_mass)

    def largest_torque(self) -> float:
        return self._space.norms(self.images[self.top].downhill)[1]

    def improve(self) -> None:
        """One round. `curvatures` tells whether it was the last."""
        self._respace()
        if not (self._descend() or self._fill_in(self._may_hide_a_peak)):
            self._climb()

    def _apart(self, a: Field, b: Field) -> tuple[float, float]:
        """The length of the chord, and the largest change at a node."""
        mean, largest = self._space.norms(self._space.combine([(1.0, b), (-1.0, a)]))
        return mean * self._radian, largest

    def _toward(self, k: int, other: int) -> Field:
        return tangential(self._space, self.images[k].m, self.images[other].m)

    def _unit(self, v: Field) -> Field:
        return self._space.combine([(1 / math.sqrt(self._space.inner(v, v) or 1.0), v)])

    def _respace(self) -> None:
        """Add images where the path is coarse, and take out those that it no longer needs."""
        images = self.images
        spacing = sum(self._apart(a.m, b.m)[0] for a, b in itertools.pairwise(images)) / (self._count - 1)

        def is_coarse(a: Image, b: Image, slack: float = 1.0) -> bool:
            length, largest = self._apart(a.m, b.m)
            return length > slack * _LONGEST * spacing or largest > slack * _FARTHEST

        self._fill_in(is_coarse)
        k = 1
        while k < len(images) - 1 and len(images) > self._count:
            before = images[k - 1]
            after = images[k + 1]
            is_needed = (
                abs(k - self.top) <= 1 or is_coarse(before, after, 0.6) or self._may_hide_a_peak(before, after, 0)
            )
            if not is_needed and images[k].energy < images[self.top].energy - 0.02 * self._height:
                del images[k]
            k += 1

    def _fill_in(self, is_wanting: Callable[[Image, Image], bool]) -> bool:
        images = self.images
        space = self._space
        places = [k for k in range(1, len(images)) if is_wanting(images[k - 1], images[k])]
        if places and len(images) + len(places) > 2 * MAX_IMAGES:
            raise ComputationError(
                f"The path needs over {2 * MAX_IMAGES:,} images. Give states along the way, with via."
            )
        for k in reversed(places):
            middle = space.normalize([(1.0, images[k - 1].m), (1.0, images[k].m)])[0]
            images.insert(k, self.image(held(space, middle, images[k].m)))
        return bool(places)

    def _may_hide_a_peak(self, a: Image, b: Image, allowed: float = _HIDDEN) -> bool:
        """By the cubic through their energies and slopes. Beside an end that is the highest, a peak must lie."""
        space = self._space
        highest = self.images[self.top]
        if self._apart(a.m, b.m)[1] < _SHORTEST:
            return False
        if self.top in (0, len(self.images) - 1):
            return highest is a or highest is b
        first = -space.inner(a.downhill, b.m)
        last = space.inner(b.downhill, a.m)
        rise = b.energy - a.energy
        s = np.linspace(0, 1, 33)[1:-1]
        crest = (rise * s**2 * (3 - 2 * s) + s * (1 - s) * (first * (1 - s) - last * s)).max()
        return bool(a.energy + crest > highest.energy + allowed * self._height)

    def _tangent(self, k: int) -> Field:
        """Toward the higher neighbour. At a peak or in a dip it blends the two, so that it never jumps."""
        behind, ahead = (self.images[j].energy - self.images[k].energy for j in (k - 1, k + 1))
        forth = self._unit(self._toward(k, k + 1))
        back = self._unit(self._toward(k, k - 1))
        if behind * ahead < 0:
            return forth if ahead > 0 else self._space.combine([(-1.0, back)])
        small, large = sorted(abs(each) + _SETTLED * self._height for each in (behind, ahead))
        weights = (large, small) if ahead > behind else (small, large)
        return self._unit(self._space.combine([(weights[0], forth), (-weights[1], back)]))

    def _descend(self) -> bool:
        """From the top down, as each image follows the one above. Returns whether any has moved."""
        space = self._space
        images = self.images
        has_moved = False
        height = self._height
        highest = images[self.top].energy
        for k in sorted(range(1, len(images) - 1), key=lambda k: -images[k].energy):
            image = images[k]
            along = self._tangent(k)
            force = space.inner(image.downhill, along)
            behind = self._apart(image.m, images[k - 1].m)[0]
            ahead = self._apart(image.m, images[k + 1].m)[0]
            nearest = min(behind, ahead)
            # A move across the path tilts the tangent, which pushes back. Without this spring the chain would zigzag.
            soft = abs(force) / max(nearest, _SHORTEST * self._radian)
            across = space.combine([(1.0, image.downhill), (-force, along)])
            gain = space.inner(across, smoothed(space, self._equation.field_scale + soft, image.m, across)) / 2
            if gain > _SETTLED * (height + highest - image.energy):
                images[k] = self._relaxed(image, _Tied(self._equation, image, along, soft), _DESCENT_ITERATIONS)
                has_moved |= images[k].energy < image.energy - _SETTLED * height / 10
        return has_moved

    def _relaxed(self, image: Image, tied: Any, iterations: int, leaves_saddles: bool = False) -> Image:
        """An image after some descent across the path. It stops before it loses touch with its neighbours."""
        minimizer = Minimizer(tied, self._torque / 4, leaves_saddles)
        state = tied.evaluate(image.m, self._t)
        descent = Descent(state, state.energy)
        for _ in range(iterations):
            try:
                descent = minimizer.iterate(descent)
            except Stalled:
                break
            if descent.converged or self._apart(image.m, descent.state.m)[1] > _FARTHEST / 3:
                break
        return self.image(descent.state.m)

    def _climb(self) -> None:
        """Newton's step up the lowest mode, and down in all other directions."""
        space = self._space
        k = self.top
        if k in (0, len(self.images) - 1):
            raise ComputationError(
                f"There is no barrier: the energy nowhere rises above that of the {'end' if k else 'start'}, which is "
                "no strict minimum. If the forces are weak, ask for a smaller torque."
            )
        image = self.images[k]
        tangent = self._tangent(k)
        hessian = Hessian(self._equation, self._equation.evaluate(image.m, self._t))
        guide = hessian.vector(tangent) * self._radian
        is_at_rest = hessian.torque < self._torque
        typical = min(self._height / space.total_mass / hessian.unit, 0.3)  # of the curvatures that matter here
        values, vectors = eigen.lowest(hessian, 2, [guide], max(typical * (1e-3 if is_at_rest else 2e-2), 1e-7))
        if is_at_rest and values[0] <= hessian.flat and values[1] >= -hessian.flat:
            self.curvatures = [0.0 if abs(each) <= hessian.flat else each * hessian.unit for each in values]
            return
        # Of two ways down, it climbs the one that the path takes.
        weights = hessian.products(vectors, guide) if values[1] < hessian.flat else np.array([1.0, 0.0])
        weights /= np.linalg.norm(weights)
        along = self._unit(hessian.field(weights @ vectors))
        force = space.inner(image.downhill, along)
        bend = weights**2 @ values * hessian.unit
        behind = self._apart(image.m, self.images[k - 1].m)[0]
        ahead = self._apart(image.m, self.images[k + 1].m)[0]
        # It stays between its neighbours, and no spin rotates by more than 0.2 rad.
        reach = min(max(behind, ahead) / 2, 0.2 / space.norms(along)[1])
        is_level = abs(force) * space.norms(along)[1] < self._torque / 4
        shift = 0.0 if is_level else -math.copysign(min(reach, abs(force) / (abs(bend) or 1e-300)), force)
        tied = _Tied(self._equation, image, along, 0.0, shift, bend)
        self.images[k] = self._relaxed(image, tied, _CLIMB_ITERATIONS, leaves_saddles=is_at_rest)
