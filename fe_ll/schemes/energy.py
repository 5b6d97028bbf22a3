"""The energy corrector: one scalar ξ, found by the secant method on the assembled energy."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Equation, Field, Operator, State, StepTooLarge, conservative, held, rounding, tangential

SLACK = 0.01  # both forms of the dissipation are only second-order quadratures
# A scheme damps the modes that its step does not resolve. Giving their energy back would spoil the others.
EXCESS = 10.0
_DOUBT = 20.0  # times the gap between the two forms
_LARGEST_SHIFT = 0.1  # as a fraction of the step's own motion
_LARGEST_TURN = 0.1  # radians, at any node
_SECANT_LIMIT = 12  # iterations. F is nearly linear, so a secant that needs more has no root near


class Corrected(NamedTuple):
    """A state that meets the energy law, and the ξ that it took."""

    state: State
    ledger: float  # the energy that the law has granted: round-off never accumulates against it
    xi: float = 0.0
    iterations: int = 0


class Budget(NamedTuple):
    """The range in which the energy law lets the new energy lie."""

    lowest: float
    highest: float
    by_torque: float  # the paper's value
    rounding: float

    def nearest(self, energy: float) -> float:
        return min(max(energy, self.lowest), self.highest)

    def holds(self, energy: float) -> bool:
        return abs(energy - self.nearest(energy)) <= self.rounding


def budget(
    equation: Equation,
    old: State,
    new: State,
    ledger: float,
    dt: float,
    at_midpoint: bool = True,
    error: float | None = None,
) -> Budget:
    """The range that the law allows for the energy after a step from `old` to `new`.

    The dissipation has a torque form, γ‖m×h‖² δt, and a velocity form, γ/(β² + γ²) ‖m_t‖² δt. The drop, with the work
    added, lies within a factor EXCESS of them. A step whose `error` is under control is held to no more. A fixed step
    must also reach the smaller form, as far as the two agree: where they part, neither is a better guide than the step
    itself.
    """
    equation = equation.at((old.t + new.t) / 2)
    space = equation.space
    gamma = equation.gamma
    friction = gamma / (equation.beta**2 + gamma**2 + sys.float_info.min)
    first = old if at_midpoint else new
    integrals = space.dissipation(first.m, first.h, new.m, new.h, gamma, friction)
    motion = integrals.motion
    works = _works(equation, old, new, dt)
    if not equation.is_static:
        forces = [(state.m, equation.force(state.t)) for state in (old, new)]
        drifts = [(dt / 2, tangential(space, m, force)) for m, force in forces if force is not None]
        if drifts:
            drifted = space.combine([(1.0, old.m), *drifts])
            motion = space.dissipation(drifted, old.h, new.m, new.h, gamma, friction).motion
    low, high = sorted((integrals.torque * dt, motion / dt))
    least = max(low / EXCESS, (1 - SLACK) * low - _DOUBT * (high - low) if error is None else 0.0)
    work_slack = SLACK * max(map(abs, works))
    if error and not equation.is_static:
        work_slack += error * space.norms(space.cross(new.m, new.h))[0] * space.total_mass
    return Budget(
        lowest=ledger - EXCESS * high + min(works) - work_slack,
        highest=ledger - least + max(works) + work_slack,
        by_torque=ledger - integrals.torque * dt + sum(works) / len(works),
        rounding=rounding(equation, new, integrals.magnitude),
    )


def largest_work(equation: Equation, old: State, new: State, dt: float) -> float:
    """The most that the drives can have added to the energy over a step."""
    return max(_works(equation, old, new, dt))


def _works(equation: Equation, old: State, new: State, dt: float) -> list[float]:
    """The work of the drives over a step, as each of its two ends gives it."""
    if equation.is_static:
        return [0.0]
    space = equation.space
    works = [_work(equation, state, old.t, new.t, dt) for state in (old, new)]
    if old.pushed is None or new.pushed is None:
        return works
    moved = space.combine([(1.0, new.m), (-1.0, old.m)])
    return [work + space.inner(pushed, moved) for work, pushed in zip(works, (old.pushed, new.pushed), strict=True)]


def _work(equation: Equation, state: State, t0: float, t1: float, dt: float) -> float:
    """The work of the applied field and the force over the step, if m stayed at this state."""
    work = equation.driven_energy(state.m, t1) - equation.driven_energy(state.m, t0)
    force = equation.force(state.t)
    if force is not None:
        work -= dt * equation.space.inner(tangential(equation.space, state.m, state.h), force)
    return work


def along_field(equation: Equation, old: State, new: State, ledger: float, dt: float, error: float | None) -> Corrected:
    """Meet the law by m = (m̂ + ξd)/|m̂ + ξd|, with d along the tangential field. ξ = 0 if m̂ meets it already."""
    allowed = budget(equation, old, new, ledger, dt, error=error)
    if allowed.holds(new.energy):
        return Corrected(new, allowed.nearest(new.energy))
    space = equation.space
    motion, _ = space.norms(space.combine([(1.0, new.m), (-1.0, old.m)]))
    downhill = tangential(space, new.m, conservative(space, new))
    search = _Search(equation, new)
    for smoothed in (False, True):
        direction = downhill
        if smoothed:  # on a graded mesh the stiffest modes fill the field, and they hold too little energy
            smoother = Operator(1 / dt, np.hypot(equation.beta, equation.gamma))
            direction = tangential(space, new.m, space.solve(smoother, [(1.0, downhill)], (), 1e-6))
        mean, largest = space.norms(direction)
        if largest > 0:
            direction = space.combine([(1 / largest, direction)])  # so that ξ is the largest turn, in radians
            limit = min(_LARGEST_TURN, _LARGEST_SHIFT * motion * largest / mean)
            found = search.meet(allowed, direction, -space.inner(downhill, direction), limit)
            if found:
                return found
    if allowed.holds(new.energy - old.energy + ledger):  # at rest: only old round-off stands against the ledger
        return Corrected(new, new.energy)
    raise StepTooLarge("the energy law cannot be met by a small shift")


def torque_shift(equation: Equation, old: State, new: State, ledger: float, dt: float) -> float:
    """To first order, the ξ along the field that would meet the paper's law exactly."""
    allowed = budget(equation, old, new, ledger, dt)
    mean, largest = equation.space.norms(tangential(equation.space, new.m, conservative(equation.space, new)))
    defect = abs(new.energy - allowed.by_torque)
    return defect * largest / (mean**2 * equation.space.total_mass) if defect > allowed.rounding and mean else 0.0


def uniform(equation: Equation, old: State, new: State, ledger: float, dt: float, at_midpoint: bool) -> Corrected:
    """The paper's step: add ξ to all three components, so that the drop equals the torque form."""
    allowed = budget(equation, old, new, ledger, dt, at_midpoint)
    allowed = allowed._replace(lowest=allowed.by_torque, highest=allowed.by_torque)
    if allowed.holds(new.energy):
        return Corrected(new, allowed.by_torque)
    space = equation.space
    ones = held(space, space.field(np.ones(new.m.shape)))
    search = _Search(equation, new)
    slope = -space.inner(tangential(space, new.m, conservative(space, new)), ones)
    # A root beyond the step's own motion corrects nothing, and from 1/√3 on the shifted vector can vanish.
    _, motion = space.norms(space.combine([(1.0, new.m), (-1.0, old.m)]))
    found = search.meet(allowed, ones, slope, limit=min(0.5, motion), scan=True)
    if found:
        return found
    raise StepTooLarge(
        "the equation for ξ has no root: no uniform shift, up to the size of the step itself, gives the energy "
        "that the paper's law asks for. Use energy = 'field'"
    )


class _Search:
    """The search for a root of F(ξ) = E((m̂ + ξd)/|m̂ + ξd|) − target."""

    def __init__(self, equation: Equation, start: State) -> None:
        self.equation = equation
        self.start = start
        self.iterations = 0

    def meet(
        self, allowed: Budget, direction: Field, slope: float, limit: float, scan: bool = False
    ) -> Corrected | None:
        """The shifted state whose energy is allowed, or None if no |ξ| up to `limit` gives one.

        `slope` is F'(0). With `scan`, a change of sign is looked for where the secant fails.
        """
        equation = self.equation
        start = self.start
        # Aim a little inside, so that the first iterate nearly always lands in the range.
        width = allowed.highest - allowed.lowest
        margin = min(width / 2, 0.1 * abs(start.energy - allowed.nearest(start.energy)))
        target = min(max(start.energy, allowed.lowest + margin), allowed.highest - margin)
        anchor = start
        xi = 0.0
        latest = start

        def excess(shift: float) -> float:
            nonlocal latest
            self.iterations += 1
            m, _ = equation.space.normalize([(1.0, start.m), (shift, direction)])
            latest = equation.evaluate(held(equation.space, m, start.m), start.t, near=anchor)
            return 0.0 if allowed.holds(latest.energy) else latest.energy - target

        for _ in range(4):  # the stray field is frozen within a pass, and checked at its end
            value = anchor.energy - target
            root = _secant(excess, xi, value, slope, limit)
            if root is None and scan:
                root = _nearest_sign_change(excess, start.energy - target, limit)
            if root is None:
                return None
            xi = root
            anchor = equation.evaluate(latest.m, start.t) if equation.has_costly_terms else latest
            if allowed.holds(anchor.energy):
                return Corrected(anchor, allowed.nearest(anchor.energy), xi, self.iterations)
        return None


def _secant(function: Callable[[float], float], x: float, value: float, slope: float, limit: float) -> float | None:
    """A point within `limit` where the function is zero; it was evaluated there last."""
    for _ in range(_SECANT_LIMIT):
        if slope == 0 or not abs(x - value / slope) <= limit:
            return None
        step = -value / slope
        new_value = function(x + step)
        if new_value == 0:
            return x + step
        slope = (new_value - value) / step
        value = new_value
        x = x + step
    return None


def _nearest_sign_change(function: Callable[[float], float], at_zero: float, limit: float) -> float | None:
    """The root that lies nearest to 0, by brackets that grow fourfold up to `limit`."""
    from scipy.optimize import brentq

    for size in limit * 0.25 ** np.arange(14, -1, -1):
        for end in (size, -size):
            if function(end) * at_zero <= 0:
                root = brentq(function, 0.0, end, xtol=1e-300, disp=False)
                return root if function(root) == 0 else None
    return None
