"""The errors of a run, from how it differs from one with shorter steps and one on a finer mesh.

If halving a length divides an error by 2^p, the two results differ by (1 − 2^−p) of that error. That is Richardson's
estimate. It is raised by Roache's factor of safety, as the order p is seldom met exactly.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fe_ll.studies.ends import StageEnd

GIVEN = "as_given"
SHORTER = "shorter_steps"
FINER = "finer_mesh"
# With an exact solution, for the observed orders.
SHORTEST = "shortest_steps"
FINEST = "finer_mesh_shortest_steps"
TRUE_ERRORS = ("error_l2", "error_h1", "error_max")

_SAFETY = 1.25
_MESH_ORDER = 2  # of P1, for energies, means and frequencies. An error of the first order still gets 0.83 of its size
_ORDER_AT_REST = 3  # a tenth of the torque gains about as much
_HIDING = 0.1  # of the finer mesh's error. An error of the steps that is larger would falsify the mesh's order
_ROUND_OFF = 1e-10  # in m. The solves are no more exact


class Run(NamedTuple):
    """One of the runs that are compared."""

    ends: list[StageEnd]
    nodes: int
    ratio: float  # of the given mesh's edges to this one's
    is_subdivided: bool

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Run":
        return cls(**{**values, "ends": [StageEnd(*end) for end in values["ends"]]})

    @property
    def has_exact(self) -> bool:
        return TRUE_ERRORS[0] in self.ends[-1].columns

    @property
    def first_random(self) -> int | None:
        """The index of its first stage under noise."""
        return next((index for index, end in enumerate(self.ends) if end.standard_errors is not None), None)


Runs = Mapping[str, Run]


class Estimate(NamedTuple):
    """One row of converge.csv. What is not known is NaN."""

    stage: int
    quantity: str
    value: float
    step_error: float
    mesh_error: float
    standard_error: float
    step_order: float
    mesh_order: float


def end_in(runs: Runs, name: str, index: int) -> StageEnd | None:
    """A stage's end in one of the runs, if that run has come so far by the same kinds of stage."""
    if name not in runs:
        return None
    kinds = [[end.kind for end in runs[each].ends[: index + 1]] for each in (name, GIVEN)]
    return runs[name].ends[index] if kinds[0] == kinds[1] else None


def _value_in(runs: Runs, name: str, index: int, quantity: str) -> float:
    end = end_in(runs, name, index)
    return math.nan if end is None else end.values.get(quantity, math.nan)


def step_factor(given: Run, index: int) -> float:
    """From a difference to an error. A stage inherits the errors of those before it."""
    order = min((end.order for end in given.ends[: index + 1] if end.order), default=_ORDER_AT_REST)
    return _SAFETY / (1 - 2.0**-order)


def estimates(runs: Runs) -> list[Estimate]:
    """A row for each quantity of each stage."""
    given = runs[GIVEN]
    mesh_factor = _SAFETY / (1 - runs[FINER].ratio ** -_MESH_ORDER) if FINER in runs else math.nan
    rows = []
    for index, end in enumerate(given.ends):
        is_chance = end.standard_errors is None and given.first_random is not None and index > given.first_random
        factor = math.nan if is_chance else step_factor(given, index)
        for quantity, value in end.values.items():
            is_true_error = quantity in TRUE_ERRORS
            estimate = Estimate(
                stage=index + 1,
                quantity=quantity,
                value=value,
                step_error=factor * abs(_value_in(runs, SHORTER, index, quantity) - value),
                mesh_error=mesh_factor * abs(_value_in(runs, FINER, index, quantity) - value),
                standard_error=(end.standard_errors or {}).get(quantity, math.nan),
                step_order=_step_order(runs, index) if is_true_error else math.nan,
                mesh_order=_mesh_order(runs, index, quantity) if is_true_error else math.nan,
            )
            rows.append(estimate)
    return rows


def _step_order(runs: Runs, index: int) -> float:
    """From the states after three lengths of step. They share their mesh, so its error drops out."""
    ends = [end_in(runs, name, index) for name in (GIVEN, SHORTER, SHORTEST)]
    if not all(end and end.order for end in ends):
        return math.nan
    coarse, fine = np.sqrt(np.mean(np.diff([end.samples for end in ends if end], axis=0) ** 2, axis=(1, 2)))
    if fine < _ROUND_OFF:
        return math.nan
    # Adaptive steps are not exactly halved, so the ratio is that of their counts.
    counts = [end.curves["step"][-1] - end.curves["step"][0] for end in ends if end]
    return math.log(coarse / fine) / math.log(math.sqrt(counts[2] / counts[0])) if counts[2] > counts[0] else math.nan


def _mesh_order(runs: Runs, index: int, quantity: str) -> float:
    """From the true errors on the two meshes, unless the error of the steps hides them."""
    names = (SHORTEST, FINEST) if FINEST in runs else (GIVEN, FINER)
    coarse, fine = (_value_in(runs, name, index, quantity) for name in names)
    if not (coarse > 0 and fine > 0) or _is_hidden(runs, index):
        return math.nan
    return math.log(coarse / fine) / math.log(runs[FINER].ratio)


def _is_hidden(runs: Runs, index: int) -> bool:
    """Whether the error of the steps is too large a part of the finer mesh's true error."""
    first, second = (SHORTER, SHORTEST) if FINEST in runs else (GIVEN, SHORTER)
    ends = [end_in(runs, name, index) for name in (first, second)]
    if ends[0] is None or ends[1] is None:
        return False
    # In the norm itself, an error that is at right angles to a larger one would hardly show.
    of_steps = math.sqrt(3 * np.mean(np.subtract(ends[0].samples, ends[1].samples) ** 2))
    if FINEST in runs:
        of_steps /= 2.0 ** max(ends[0].order, 1) - 1
    return of_steps > _HIDING * _value_in(runs, FINEST if FINEST in runs else FINER, index, "error_max")


def is_mesh_order_hidden(runs: Runs) -> bool:
    return any(_is_hidden(runs, index) for index in range(len(runs[GIVEN].ends)))
