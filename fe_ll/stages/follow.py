"""A window that follows a wall or a skyrmion along an endless body.

Between two steps, once the texture has left the middle, the state is shifted back along the mesh, and the mesh is
taken to have moved on in the lab. The steps in between are those of any stage, with their energy law. What a shift
takes out of the window's energy is booked, so that the table's energy goes on from where it was.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ll.base.errors import warn
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.physics.endless import Endless
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.observables.texture import CentreFinder
from fe_ll.physics.travel import Travel
from fe_ll.protocols import Field, State, held
from fe_ll.stages.stage import Arrays, Driver, Event, Pace

_STEPS_BETWEEN_CHECKS = 4  # a texture moves less than a cell in so many, and to find it costs about one
_FURTHEST = 0.7  # of a shift, from the middle. At a half, a texture that rocks would be shifted to and fro
_FAINTEST = 0.5  # the change of m from end to end, or within, under which there is nothing to follow
_MOST_SHIFTS = 16  # at once, which bring a texture from an end to the middle


class Following:
    """The driver of an `evolve` stage with `follow`. It has that stage's usual driver, made anew after each shift."""

    def __init__(
        self, driver_at: Callable[[Travel], Driver], travel: Travel, endless: Endless, counts: dict[str, int]
    ) -> None:
        self._driver_at = driver_at
        self._driver = driver_at(travel)
        self.equation: DiscreteEquation = self._driver.equation
        self._endless = endless
        self._counts = counts
        self._finder = CentreFinder(self.equation.space)
        self._has_warned = False

    @property
    def applied(self) -> VectorLike | None:
        return self._driver.applied

    @property
    def state(self) -> State:
        return self._driver.state

    @property
    def fraction(self) -> float:
        return self._driver.fraction

    def begin(self, m: Field, pace: Pace | None) -> None:
        self._driver.begin(m, pace)

    def pace(self) -> Pace | None:
        return self._driver.pace()

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        return self._driver.pack()

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        self._driver.unpack(values, arrays)

    def advance(self) -> Event:
        """Shift the window if that is due, and take a step."""
        if self.fraction == 0 or self._counts["steps"] % _STEPS_BETWEEN_CHECKS == 0:
            m, shifts = self._centred()
            if shifts:
                self._move(m, shifts * self._endless.slider.distance)
        return self._driver.advance()

    def _centred(self) -> tuple[Field, int]:
        """The state with its texture near the middle, and the number of shifts forward that have brought it there."""
        slider = self._endless.slider
        space = self.equation.space
        m = self.state.m
        offset = self._offset_of(m)
        shifts = 0
        while not abs(offset) <= _FURTHEST * slider.distance and abs(shifts) < _MOST_SHIFTS:
            direction = 1 if offset > 0 else -1
            shifted = held(space, self._endless.shifted(m, direction), m) if np.isfinite(offset) else m
            remaining = self._offset_of(shifted)
            if not abs(remaining) < abs(offset):  # what was found is no texture, or is one of the ends' own
                self._warn_of_loss()
                break
            m = shifted
            offset = remaining
            shifts += direction
        return m, shifts

    def _offset_of(self, m: Field) -> float:
        """How far ahead of the middle the texture lies. NaN if there is none."""
        space = self.equation.space
        order = self._finder.order_of(m)
        highest, negated_lowest = space.ranks.max([each.max(axis=0, initial=-1.0) for each in (order, -order)])
        if (highest + negated_lowest).max() < _FAINTEST:
            return np.nan
        slider = self._endless.slider
        return float(self._finder.place(m)[slider.axis] - slider.middle)

    def _move(self, m: Field, distance: float) -> None:
        """Go on from this state, in a window that has moved on by this distance."""
        before = self.state
        travel = self.equation.travel
        values = self._driver.pack()[0] | {"is_moved": True}
        self._driver = self._driver_at(travel.moved(distance))
        self._driver.unpack(values, {"m_0": m})
        booked = travel.moved(distance).booked(before.parts, self.state.parts)
        self.equation = replace(self._driver.equation, travel=booked)

    def _warn_of_loss(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"At t = {self.state.t:.4g} s there is no wall or skyrmion to follow, so the window stands still.")
