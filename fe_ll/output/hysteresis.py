"""The figures of a hysteresis loop."""

from typing import NamedTuple

import numpy as np

from fe_ll.output.table import Table


class Branch(NamedTuple):
    """One sweep, projected on its direction. A figure is None if the sweep does not reach it."""

    B: np.ndarray  # in tesla
    m: np.ndarray
    coercive_field: float | None  # |B| where m changes sign, in tesla
    remanence: float | None  # |m| where B changes sign


def branch_of(rows: Table) -> Branch:
    fields = np.column_stack([rows["Bx"], rows["By"], rows["Bz"]])
    direction = (fields[-1] - fields[0]) / np.linalg.norm(fields[-1] - fields[0])
    direction *= np.sign(direction[np.abs(direction).argmax()])  # both branches of a loop share one axis
    b, m = fields @ direction, np.column_stack([rows["mx"], rows["my"], rows["mz"]]) @ direction
    return Branch(b, m, _size_at_zero(m, b), _size_at_zero(b, m))


def _size_at_zero(x: np.ndarray, y: np.ndarray) -> float | None:
    crossings = np.flatnonzero((x[:-1] * x[1:] <= 0) & (x[:-1] != x[1:]))
    if not len(crossings):
        return None
    k = crossings[0]
    return abs(float(y[k] + (y[k + 1] - y[k]) * x[k] / (x[k] - x[k + 1])))


def branches(table: Table) -> dict[int, Branch]:
    """The sweeps of a table, by stage: those stages in which the field changes while the time does not."""
    found = {}
    for stage in np.unique(table["stage"]).tolist() if "Bx" in table else []:
        chosen = np.flatnonzero(table["stage"] == stage)
        rows = {name: column[chosen[chosen > 0]] for name, column in table.items()}  # without the initial state
        if len(rows["t"]) > 1 and not rows["dt"].any() and any(rows[b][0] != rows[b][-1] for b in ("Bx", "By", "Bz")):
            found[stage] = branch_of(rows)
    return found
