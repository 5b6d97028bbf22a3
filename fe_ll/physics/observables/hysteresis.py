"""The figures of a hysteresis loop."""

from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import warn
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Table

_JUMP = 0.2  # of the mean of m
_COARSE = 0.05  # of the coercive field


class _Curve(NamedTuple):
    """The numbers of one branch of a loop."""

    B: np.ndarray  # in tesla
    m: np.ndarray
    coercive_field: float | None  # |B| where m changes sign, in tesla
    remanence: float | None  # |m| where B changes sign


class Branch(_Curve):
    """One sweep, projected on its direction. A figure is None if the sweep does not reach it."""

    energy_product: float | None = None  # (BH)max in J/m³, of the field inside the magnet
    modes: Any = None  # the `Resonance`, if the sweep was asked for modes

    @property
    def coercive_bracket(self) -> tuple[float, float] | None:
        """The least and the largest |B| between the two fields at which m has opposite signs."""
        k = _first_crossing(self.m)
        if k is None:
            return None
        low, high = sorted(np.abs(self.B[k : k + 2]).tolist())
        return (0.0 if self.B[k] * self.B[k + 1] < 0 else low, high)

    def warn_if_coarse(self) -> None:
        """Across a jump, interpolation says nothing."""
        k = _first_crossing(self.m)
        bracket = self.coercive_bracket
        if k is None or bracket is None:
            return
        rises = np.abs(np.diff(self.m))
        is_jump = rises[k] > _JUMP or rises[k] > 2 * np.delete(rises[max(k - 1, 0) : k + 2], min(k, 1)).max(initial=0.0)
        if is_jump and bracket[1] - bracket[0] > _COARSE * bracket[1]:
            warn(
                f"m jumps between two fields of the sweep, so the coercive field is known only to lie between "
                f"{bracket[0]:.5g} and {bracket[1]:.5g} T. Sweep that range in finer steps, or set refine."
            )


def branch_of(rows: Table, along: np.ndarray | None = None, equation: DiscreteEquation | None = None) -> Branch:
    """The branch in these rows of a sweep. B and m are projected on `along`, or else on the sweep's direction."""
    fields = np.column_stack([rows["Bx"], rows["By"], rows["Bz"]])
    along = fields[-1] - fields[0] if along is None else along
    direction = along / np.linalg.norm(along)
    direction *= np.sign(direction[np.abs(direction).argmax()])  # both branches of a loop share one axis
    b = fields @ direction
    m = np.column_stack([rows["mx"], rows["my"], rows["mz"]]) @ direction
    branch = Branch(b, m, _size_at_zero(m, b), _size_at_zero(b, m))
    if equation is not None:
        branch.energy_product = _energy_product(
            b * np.sign(b[0] - b[-1]), m * np.sign(b[0] - b[-1]), direction, equation
        )
    return branch


def _energy_product(b: np.ndarray, m: np.ndarray, direction: np.ndarray, equation: DiscreteEquation) -> float | None:
    """(BH)max of a branch with a falling field.

    The body's own field is taken out by the demagnetising factor of its shape.
    """
    space = equation.space
    polarisation = MU0 * space.total_mass / space.ranks.sum(float(space.volume_in().sum()))
    uniform = space.field(np.tile(direction, (len(space.mass), 1)))
    own = sum(2 * term.evaluate(uniform, 0.0)[0] / space.total_mass for term in equation.terms if term.is_costly)
    # Between two fields m is taken as linear, unless it jumps.
    shares = np.linspace(0, 1, 101) * (np.abs(np.diff(m)) <= _JUMP)[:, None]
    b, m = (np.append(each[:-1, None] + shares * np.diff(each)[:, None], each[-1]) for each in (b, m))
    inside = b - own * m
    products = np.where(inside < 0, -inside * (inside + polarisation * m), 0) / MU0
    best = products.argmax()
    return float(products[best]) if products[best] > (1 + 1e-9) * max(products[0], products[-1], 0) else None


def _first_crossing(x: np.ndarray) -> int | None:
    return next(iter(np.flatnonzero((x[:-1] * x[1:] <= 0) & (x[:-1] != x[1:])).tolist()), None)


def _size_at_zero(x: np.ndarray, y: np.ndarray) -> float | None:
    k = _first_crossing(x)
    if k is None:
        return None
    return abs(float(y[k] + (y[k + 1] - y[k]) * x[k] / (x[k] - x[k + 1])))


def branches(table: Table) -> dict[int, Branch]:
    """The sweeps of a table, by stage: those stages in which the field changes while the time does not."""
    if "Bx" not in table:
        return {}
    found = {}
    for stage in np.unique(table["stage"]).tolist():
        chosen = np.flatnonzero(table["stage"] == stage)
        rows = {name: column[chosen[chosen > 0]] for name, column in table.items()}  # without the initial state
        if len(rows["t"]) > 1 and not rows["dt"].any() and any(rows[b][0] != rows[b][-1] for b in ("Bx", "By", "Bz")):
            found[stage] = branch_of(rows)
    return found
