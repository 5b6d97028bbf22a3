"""The numbers that stand for a finished run: the last row of its table, and what its stages report."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from fe_ll.protocols import Table
from fe_ll.stages import KINDS


def last_row(table: Table) -> dict[str, float]:
    return {name: column[-1].item() for name, column in table.items()}


def reported(reports: Mapping[str, Any]) -> dict[int, dict[str, float]]:
    """The figures in the reports of run.json, by the number of their stage. One that was not reached is NaN."""
    by_stage = {}
    for kind in KINDS.values():
        for entry in reports.get(kind.report_key or "", ()):
            figures = kind.figures(entry)
            by_stage[entry["stage"]] = {name: math.nan if each is None else each for name, each in figures.items()}
    return dict(sorted(by_stage.items()))


def summary_of(table: Table, reports: Mapping[str, Any]) -> dict[str, float]:
    """A run as one row. A figure that several stages report has the stage's number in its name."""
    by_stage = reported(reports)
    counts = Counter(name for figures in by_stage.values() for name in figures)
    row = last_row(table)
    for stage, figures in by_stage.items():
        for name, value in figures.items():
            row[name if counts[name] == 1 else f"{name}_stage{stage}"] = value
    return row
