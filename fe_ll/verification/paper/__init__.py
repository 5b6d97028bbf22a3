"""`fe-ll paper`: the experiments of Cheng and Shen's "Length preserving numerical schemes for Landau-Lifshitz
equation based on Lagrange multiplier approaches", with each measured value beside the printed one."""

import time
import warnings
from collections.abc import Sequence
from pathlib import Path

from fe_ll.base.errors import InputError, InputWarning, check_choice
from fe_ll.base.parallel import world
from fe_ll.verification.paper import dynamics, radius, tables
from fe_ll.verification.paper.common import Report, methods

PARTS = {
    "table1": tables.known_solution,
    "table2": tables.unknown_solution,
    "table3": tables.second_order_schemes,
    "types": dynamics.type_one_against_two,
    "snapshots": dynamics.snapshots,
    "adaptive": dynamics.adaptive,
    "blowup": dynamics.blowup,
    "radius": radius.radius,
    "stabilized": dynamics.stabilized,
}
_LABELS = {"table4": "table3"}  # the third table's label in the paper's source


def reproduce(names: Sequence[str], folder: Path) -> None:
    """Run these experiments, or all, and write their tables and figures to a folder."""
    chosen = [check_choice("NAME", _LABELS.get(name, name), PARTS) for name in names] or list(PARTS)
    if world().size > 1:
        raise InputError("`fe-ll paper` runs on one rank. To use more cores, start its parts side by side.")
    folder.mkdir(parents=True, exist_ok=True)
    if "P1" not in methods():
        print("Firedrake is not installed, so only the spectral runs are made. `fe-ll setup` adds P1.")
    for name in chosen:
        started = time.perf_counter()
        report = Report(folder, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # several experiments are there to show an instability
            PARTS[name](report)
        print(f"({name}: {time.perf_counter() - started:.0f} s)\n", flush=True)
