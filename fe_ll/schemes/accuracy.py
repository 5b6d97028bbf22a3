"""The error of a step, and how much of it is allowed."""

import math
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Space, State
from fe_ll.schemes import control, weights
from fe_ll.schemes.method import Levels, recent_steps

_PEAK_WEIGHT = 0.05  # a small feature in a large body counts, though it vanishes from the mean
_MARGIN = 0.5  # the estimate is sharp, and a tolerance should hold where it is a little low
_ROUND_OFF = 1e-14  # of an error estimate: some tens of ε, from the sum over the past levels
_MEMORY = 0.9  # for each step, so that an oscillation's turning point is not taken for a weak motion
_DIED_DOWN = 1e-5  # of the largest motion since the drive last changed


def size(space: Space, field: Field) -> float:
    """The norm in which errors are measured: the root mean square, or a share of the maximum if that is larger."""
    mean, largest = space.norms(field)
    return max(mean, _PEAK_WEIGHT * largest)


def miss(space: Space, m: Field, levels: Levels, dt: float, count: int, weight: np.ndarray | None = None) -> float:
    """How far m lies from its extrapolation through `count` past levels: the size of m − B_k(m)."""
    past = zip(weights.extrapolation(recent_steps(levels, dt, count)), levels, strict=False)
    return size(space, space.combine([(1.0, m), *[(-w, level.state.m) for w, level in past]], weight))


def local_error(equation: Equation, new: State, levels: Levels, dt: float, order: int, reach: int) -> float:
    """The error of one step, in the direction of m, and so in its phase as well as its energy.

    Milne's estimate compares m with the polynomial through order + 1 past levels. It misses the error of what is
    extrapolated through `reach` levels: m itself, where it multiplies m·h, and the field of the lower-order terms,
    which holds the applied field.
    """
    space = equation.space
    rate = (equation.beta**2 + equation.gamma**2) ** 0.5
    milne = miss(space, new.m, levels, dt, order + 1) * dt / sum(recent_steps(levels, dt, order + 1))
    if reach > order:  # the sharper formula of "auto"
        milne /= 2
    explicit = miss(space, new.m, levels, dt, reach, rate * space.dot(levels[0].m, levels[0].state.h))
    if new.other_field is not None:
        past = zip(weights.extrapolation(recent_steps(levels, dt, reach)), levels, strict=False)
        states = [(1.0, new), *((-w, level.state) for w, level in past)]
        defect = space.combine([(w, rate, state.other_field) for w, state in states if state.other_field is not None])
        explicit = math.hypot(explicit, size(space, space.cross(new.m, defect)))
    shift, _ = weights.backward_difference(recent_steps(levels, dt, order))
    return math.hypot(milne, explicit / shift)


class Motion(NamedTuple):
    """What the steps so far have shown of the motion."""

    distance: float = 0.0  # how far a recent step has moved m
    floor: float = 0.0  # an error in m that is lost in the noise which earlier motion has left


class Accuracy:
    """The error that a step is allowed.

    A step's error must be below the tolerance, and below a fraction of the step's own motion.

    That fraction is about the relative error in the frequency of an oscillation, whatever its amplitude.
    """

    def __init__(self, equation: Equation, tolerance: float, order: int, duration: float, is_relative: bool) -> None:
        self._equation = equation
        self._order = order
        self.tolerance = tolerance
        self._is_relative = is_relative
        self.fraction = 3 * tolerance ** (order / (order + 1))
        space = equation.space
        self._rate = space.ranks.max(float(np.max(np.hypot(equation.beta, equation.gamma), initial=0.0)))
        fastest = self._rate * (equation.field_scale + 2 * space.stiffness_trace / space.total_mass)
        self._finest_step = min(self.fraction ** (1 / order) / fastest / 4 if fastest else math.inf, 1e-5 * duration)

    def first_step(self, velocity: Field, floor: float) -> float:
        """The size of a stage's first step.

        It must resolve the motion: a step thousands of times too long would damp it, and seem accurate.
        """
        space = self._equation.space
        speed = size(space, velocity)
        if not speed:
            return math.inf
        frequency = self._rate * (self._equation.field_scale + size(space, space.exchange(velocity).field) / speed)
        by_tolerance = self.tolerance ** (1 / (self._order + 1)) / speed
        if speed >= max(floor, _ROUND_OFF) * frequency > 0:
            return min(by_tolerance, self.fraction ** (1 / self._order) / frequency)
        return by_tolerance

    def share(self, error: float, motion: Motion, dt: float, is_start: bool) -> float:
        """The error as a fraction of what is allowed."""
        # The weights of an estimate, and with them its round-off, grow with the order. The start's grow faster.
        rounding = _ROUND_OFF * (3.0 if is_start else 2.0) ** (self._order - 2)
        relative = error / max(self.fraction * motion.distance, motion.floor, rounding)
        if dt <= self._finest_step:  # at a kink the error is as large as the motion, however short the step
            relative = min(relative, control.AIM)
        allowed = _MARGIN * self.tolerance
        if is_start:
            allowed = max(allowed, rounding)
        if not self._is_relative:
            return error / allowed
        return max(relative, error / allowed)

    def after(self, motion: Motion, moved: float, is_quiet: bool) -> Motion:
        """The motion after a step. A drive that changes may bring a signal of any size, so it leaves no floor."""
        floor = max(motion.floor, _DIED_DOWN * self.fraction * moved) if is_quiet else 0.0
        return Motion(max(moved, _MEMORY * motion.distance), floor)
