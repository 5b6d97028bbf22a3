"""Energy minimisation on the spheres |m| = 1: preconditioned L-BFGS that checks for saddles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from fe_ll.landscape import curvature
from fe_ll.protocols import Equation, Field, Operator, Space, State, held, tangential
from fe_ll.protocols import rounding as rounding_of

_MEMORY = 8  # pairs that L-BFGS keeps. Each costs two fields
_FAR = 0.02  # radians
_SETTLED = 150  # iterations, after which what still moves is a wall that slides
_SOFTEST = 0.3  # of the field scale. Below it the stiff modes of a film take more iterations than the soft ones save
_ROUGH = 0.03  # the residual of a preconditioner. A smaller one saves no iteration
_LARGEST_TURN = 0.3  # radians at any node in one iteration, so that no barrier is jumped


@dataclass(frozen=True, eq=False)
class Descent:
    """All that the next iteration depends on."""

    state: State
    ledger: float  # the lowest energy so far
    pairs: tuple[tuple[Field, Field], ...] = ()  # changes of m and of the gradient, newest first
    iterations: int = 0
    converged: bool = False
    margin: float = 0.0  # what is left of the curvature at an earlier minimum. While some is, this is no saddle

    def moved(self, equation: Equation, state: State) -> "Descent":
        """This descent at another state, or in another field."""
        margin = self.margin - curvature.change_between(equation, self.state, state) if self.margin > 0 else 0.0
        return replace(self, state=state, margin=margin)


class Stalled(Exception):
    """No step lowers the energy, though the torque is above its tolerance."""


def smoothed(space: Space, shift: float, m: Field, v: Field, tolerance: float = 1e-4) -> Field:
    """Invert the exchange part of the Hessian, which makes the iteration count independent of the mesh."""
    return tangential(space, m, space.solve(Operator(shift, 1.0), [(1.0, v)], (), tolerance))


class Minimizer:
    """Finds a minimum of the energy, one iteration at a time. Its progress is a `Descent`, which the caller keeps."""

    def __init__(
        self, equation: Equation, torque: float, leaves_saddles: bool = True, starts_near: bool = False
    ) -> None:
        """One that `starts_near` a minimum can take its last step's curvature for that of the next."""
        self._starts_near = starts_near
        self.equation = equation
        self.space = equation.space
        self.torque = torque
        self._leaves_saddles = leaves_saddles
        self.saddles_left = 0

    def largest_torque(self, state: State) -> float:
        return self.space.norms(self.space.cross(state.m, state.h))[1]

    def iterate(self, descent: Descent) -> Descent:
        """Take one step downhill. Where the torque is small enough, either finish or step off a saddle."""
        state = descent.state
        if self.largest_torque(state) < self.torque:
            if descent.margin > 0 or not self._leaves_saddles:
                return replace(descent, converged=True)
            precondition = partial(smoothed, self.space, self.equation.field_scale, tolerance=_ROUGH)
            way_down, margin = curvature.examine(self.equation, state, precondition, self.torque)
            lower = None if way_down is None else self._leave_saddle(state, way_down)
            if lower is None:
                return replace(descent, converged=True, margin=margin)
            self.saddles_left += 1
            return Descent(lower, lower.energy, (), descent.iterations + 1)
        downhill = tangential(self.space, state.m, state.h)
        plain = cache(partial(smoothed, self.space, self.equation.field_scale, state.m, downhill))
        attempts = [descent.pairs]
        if descent.pairs:
            attempts.append(())  # if the L-BFGS direction fails, forget the pairs and go straight downhill
        for pairs in attempts:
            direction = self._guarded(self._direction(state.m, downhill, pairs), plain) if pairs else plain()
            new = self._line_search(descent, downhill, direction, plain)
            if new:
                pairs = self._remembered(pairs, state, downhill, new)
                ledger = min(new.energy, descent.ledger)
                moved = descent.moved(self.equation, new)
                return replace(moved, ledger=ledger, pairs=pairs, iterations=descent.iterations + 1)
        raise Stalled

    def _shift(self, pairs: tuple[tuple[Field, Field], ...]) -> float:
        """The curvature of the other terms along the last step. Near a switch it is far below their size."""
        space = self.space
        scale = self.equation.field_scale
        if not self._starts_near:
            return scale
        s, y = pairs[0]
        return min(
            max((space.inner(s, y) + space.inner(s, space.exchange(s).field)) / space.inner(s, s), _SOFTEST * scale),
            scale,
        )

    def _direction(self, m: Field, downhill: Field, pairs: tuple[tuple[Field, Field], ...]) -> Field:
        """The two-loop recursion."""
        space = self.space
        direction = downhill
        factors = []
        bends = [space.inner(s, y) for s, y in pairs]
        for (s, y), bend in zip(pairs, bends, strict=True):
            factors.append(space.inner(s, direction) / bend)
            direction = space.combine([(1.0, direction), (-factors[-1], y)])
        direction = smoothed(space, self._shift(pairs), m, tangential(space, m, direction), _ROUGH)
        for (s, y), bend, factor in reversed(list(zip(pairs, bends, factors, strict=True))):
            direction = space.combine([(1.0, direction), (factor - space.inner(y, direction) / bend, s)])
        return tangential(space, m, direction)

    def _guarded(self, direction: Field, plain: Callable[[], Field]) -> Field:
        """While one grain switches, the energy can fall though another is thrown over a barrier of its own.

        So a step that turns any spin far against its torque gives way to plain descent.
        """
        space = self.space
        if not self._starts_near:
            return direction
        largest = space.norms(direction)[1]
        if largest <= _FAR:
            return direction
        is_far = space.dot(direction, direction) > (_FAR * max(1.0, largest / _LARGEST_TURN)) ** 2
        return plain() if space.ranks.any((is_far & (space.dot(direction, plain()) < 0)).any()) else direction

    def _shortened(self, direction: Field, plain: Callable[[], Field], iterations: int, length: float) -> float:
        """Before a barrier that is about to vanish, the torque falls as the square of the distance to it.

        So no spin that turns by less than the root of its plain step can pass one.
        """
        space = self.space
        largest = self.space.norms(direction)[1]
        length = min(length, _LARGEST_TURN / largest)
        free = _FAR * max(1.0, iterations / _SETTLED) ** 2
        if not self._starts_near or length * largest <= free:
            return length
        safe = np.maximum(free**2, np.sqrt(space.dot(plain(), plain())))
        return min(length, space.ranks.max(float((space.dot(direction, direction) / safe).max(initial=0.0))) ** -0.5)

    def _remembered(
        self, pairs: tuple[tuple[Field, Field], ...], old: State, downhill: Field, new: State
    ) -> tuple[tuple[Field, Field], ...]:
        space = self.space
        s = space.combine([(1.0, new.m), (-1.0, old.m)])
        y = space.combine([(1.0, downhill), (-1.0, tangential(space, new.m, new.h))])
        is_convex = space.inner(s, y) > 1e-10 * math.sqrt(space.inner(s, s) * space.inner(y, y))
        return ((s, y), *pairs[: _MEMORY - 1]) if is_convex else ()

    def _moved(self, state: State, direction: Field, length: float) -> State:
        m, _ = self.space.normalize([(1.0, state.m), (length, direction)])
        return self.equation.evaluate(held(self.space, m, state.m), state.t)

    def _rounding(self, state: State) -> float:
        magnitude = self.space.dissipation(state.m, state.h, state.m, state.h, 0.0, 0.0).magnitude
        return rounding_of(self.equation, state, magnitude)

    def _line_search(
        self, descent: Descent, downhill: Field, direction: Field, plain: Callable[[], Field]
    ) -> State | None:
        """A lower state along `direction`, by the Wolfe conditions, or None if there is none."""
        space = self.space
        state = descent.state
        rate = space.inner(downhill, direction)
        if not rate > 0:
            return None
        shortened = partial(self._shortened, direction, plain, descent.iterations)
        length = shortened(1.0)
        rounding = self._rounding(state)
        best = None
        for _ in range(40):
            trial = self._moved(state, direction, length)
            final_rate = space.inner(tangential(space, trial.m, trial.h), direction)
            drop = (best or state).energy - trial.energy
            # Close to the minimum the energies differ by round-off alone, and the slopes must decide.
            within_rounding = trial.energy <= descent.ledger + rounding and final_rate > -0.8 * rate
            if drop > 1e-4 * length * rate + rounding or (within_rounding and drop <= rounding + length * rate):
                if final_rate < 0.9 * rate:
                    return trial
                longer = shortened(4 * length)
                if longer <= length:
                    return trial
                best = trial
                length = longer  # flat or concave: go further
            elif best:
                return best
            else:
                length *= min(0.5, max(0.1, rate / (rate - final_rate))) if final_rate < 0 else 0.5
        return best

    def _leave_saddle(self, state: State, direction: Field) -> State | None:
        """A lower state along a direction of negative curvature, if there is one."""
        space = self.space
        lean = space.inner(tangential(space, state.m, state.h), direction) / space.total_mass
        mean, largest = space.norms(direction)
        # Follow the slope, unless it is round-off, whose sign would differ between numbers of ranks.
        length = (-1 if lean < -1e-6 * self.torque * mean else 1) / largest
        rounding = self._rounding(state)
        best = state
        for turn in (1e-3, 4e-3, 0.016, 0.06, 0.25):
            trial = self._moved(state, direction, turn * length)
            if trial.energy < best.energy - rounding:
                best = trial
            elif best is not state:
                break
        return None if best is state else best
