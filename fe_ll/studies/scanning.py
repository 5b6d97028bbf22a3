"""Scans: one case for every combination of some parameters' values."""

import csv
import inspect
import itertools
import math
import numbers
import os
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.errors import ComputationError, InputError, check_choice, check_count, check_list, check_number, warn
from fe_ll.base.parallel import world
from fe_ll.base.progress import ProgressBars, bars_for
from fe_ll.results.findings import Drawn
from fe_ll.simulation import Simulation
from fe_ll.studies import figures
from fe_ll.studies.cases import Outcome, Trial, Work, folder_keyword
from fe_ll.studies.folder import StudyFolder, folder_of
from fe_ll.studies.study import Study
from fe_ll.studies.workers import MAX_JOBS, Workers, with_workers

MAX_CASES = 100_000
CASE_FOLDERS = r"\w+=[-+.e\d]+(,\w+=[-+.e\d]+)*"
_OWN_COLUMNS = re.compile(r"status|(coercive_field|remanence|energy_product|frequency_\d+|barrier_\w+)(_stage\d+)?")
_SHARE_FOR_THE_TABLE = 0.05  # of the time, at most, as each row rewrites scan.csv
Values = Mapping[str, Sequence[float]]


class Scan(Drawn):
    """The results of a scan.

    Attributes:
        table: The columns of scan.csv, as a dict of arrays with an entry for each case.
        failures: The reason why each case that has failed did so, by its name.
    """

    def __init__(self, table: dict[str, np.ndarray], failures: dict[str, str]) -> None:
        self.table = table
        self.failures = failures

    @property
    def parameters(self) -> list[str]:
        """The names that were scanned."""
        names = list(self.table)
        return names[: names.index("status")]

    def __repr__(self) -> str:
        done = np.count_nonzero(self.table["status"] == "done")
        return f"<Scan over {', '.join(self.parameters)}: {done} of {len(self.table['status'])} cases done>"

    def grid(self, column: str) -> np.ndarray:
        """A column as an array with an axis for each parameter."""
        shape = [len(np.unique(self.table[name])) for name in self.parameters]
        return self.table[check_choice("column", column, self.table)].reshape(shape)

    def figure(self, columns: Sequence[str] | None = None) -> Any:
        """The Matplotlib figure, with a panel for each of these columns. By default they are chosen."""
        from fe_ll.results.pictures import scans

        results = [name for name in self.table if name not in (*self.parameters, "status")]
        for name in check_list("columns", columns or ()):
            check_choice("columns", name, results)
        axes = {name: np.array(list(dict.fromkeys(self.table[name].tolist()))) for name in self.parameters}
        return scans.figure(axes, {name: self.grid(name) for name in columns or results}, chooses=not columns)


def read_scan(folder: Path) -> Scan:
    """The scan whose table lies in a folder."""
    path = folder / "scan.csv"
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            names, *rows = filter(None, csv.reader(file))
        columns = dict(zip(names, zip(*rows, strict=True), strict=True))
        table = {name: np.array(cells, dtype=None if name == "status" else float) for name, cells in columns.items()}
        result = Scan(table, {})
        combinations = itertools.product(*(dict.fromkeys(table[name].tolist()) for name in result.parameters))
        if list(combinations) != list(zip(*(table[name].tolist() for name in result.parameters), strict=True)):
            raise ValueError("its rows are not every combination in order")
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is not a table as fe-ll writes it: {error}.") from None
    return result


def _written(value: float) -> str:
    """A number in a folder's name. 1e5 and 100000 are one case."""
    return str(int(value)) if isinstance(value, int) or (value.is_integer() and abs(value) < 1e15) else repr(value)


def trials_of(values: Values, folder: StudyFolder | None) -> list[Trial]:
    """A case for every combination. The last parameter varies fastest."""
    for name, each in values.items():
        if _OWN_COLUMNS.fullmatch(name):
            raise InputError(f"The name '{name}' is taken, as scan.csv has such a column. Choose another.")
        repeated = [value for value, same in itertools.groupby(sorted(each)) if len(list(same)) > 1]
        if repeated:
            raise InputError(f"The scan has {name} = {_written(repeated[0])} twice.")
    count = math.prod(map(len, values.values()))
    if count > MAX_CASES:
        raise InputError(f"The scan has {count:,} cases, which is past the limit of {MAX_CASES:,}.")
    trials = []
    for combination in itertools.product(*values.values()):
        settings = dict(zip(values, combination, strict=True))
        name = ",".join(f"{key}={_written(settings[key])}" for key in sorted(settings))
        trials.append(Trial(name, settings, folder.path / name if folder else None))
    return trials


def _scan_of(trials: Sequence[Trial], outcomes: Mapping[str, Outcome]) -> Scan:
    """The table of all cases. One that has no results has NaN."""
    waiting = Outcome("waiting", {})
    each = [outcomes.get(trial.name, waiting) for trial in trials]
    table = {name: np.array([trial.settings[name] for trial in trials]) for name in trials[0].settings}
    table["status"] = np.array([outcome.status for outcome in each])
    names = dict.fromkeys(name for outcome in each for name in outcome.values)
    for name in sorted(names, key=lambda name: bool(_OWN_COLUMNS.fullmatch(name))):  # the reports come last
        table[name] = np.array([outcome.values.get(name, math.nan) for outcome in each])
    failures = {trial.name: one.message for trial, one in zip(trials, each, strict=True) if one.status == "failed"}
    return Scan(table, failures)


def run_scan(
    work: Work,
    trials: Sequence[Trial],
    in_order: Sequence[Trial],
    jobs: int,
    folder: StudyFolder | None,
    bars: ProgressBars,
) -> Scan:
    """Check all cases, and then run them. The table lists the `trials`, which are run `in_order`."""

    def lead(workers: Workers) -> Scan:
        with folder.held() if folder else nullcontext():
            study = Study(workers, folder, bars)
            study.check(in_order)
            table = _TableKeeper(folder, lambda: _scan_of(trials, study.outcomes))
            try:
                study.run("scan", in_order, table.refresh)
            except BaseException:
                table.catch_up()
                raise
            study.warn_of_repeats()
            result = _scan_of(trials, study.outcomes)
            if folder:
                folder.write_table(result.table)
                folder.write_picture(result)
            return result

    return with_workers(work, min(check_count("jobs", jobs, MAX_JOBS), len(trials)), lead, shares_out_ranks=True)


class _TableKeeper:
    """Keeps scan.csv up to date while a scan runs."""

    def __init__(self, folder: StudyFolder | None, scan_so_far: Callable[[], Scan]) -> None:
        self._folder = folder
        self._scan_so_far = scan_so_far
        self._is_behind = False
        self._not_before = 0.0

    def refresh(self) -> None:
        self._is_behind = True
        if time.perf_counter() >= self._not_before:
            self.catch_up()

    def catch_up(self) -> None:
        if self._folder and self._is_behind:
            started = time.perf_counter()
            self._folder.write_table(self._scan_so_far().table)
            self._is_behind = False
            self._not_before = started + (time.perf_counter() - started) / _SHARE_FOR_THE_TABLE


class _ScanOfFunction:
    """The `Work` of a scan over a user's function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def check(self, trial: Trial) -> bool:
        try:
            inspect.signature(self._function).bind(**trial.settings, **folder_keyword(self._function, trial))
        except TypeError as error:
            raise InputError(f"the function cannot be called with these parameters: {error}.") from None
        return True

    def run(self, trial: Trial) -> dict[str, Any]:
        row = _row_of(self._function(**trial.settings, **folder_keyword(self._function, trial)))
        taken = row.keys() & {*trial.settings, "status"}
        if taken:
            raise InputError(f"The result '{min(taken)}' has the name of a parameter, or of the status.")
        return row


def _row_of(returned: Any) -> dict[str, float]:
    """What a user's function has returned, as numbers by name."""
    if isinstance(returned, Simulation):
        return figures.summary_of(returned.table, returned.reports)
    row = {}
    for name, value in (returned if isinstance(returned, Mapping) else {"value": returned}).items():
        is_number = isinstance(value, numbers.Real | np.bool_) or (value is None and value is not returned)
        if not (is_number and isinstance(name, str) and name.isidentifier()):
            raise InputError(
                "The function must return its Simulation, a number, or a dict of numbers whose names have only "
                f"letters, digits and underscores. It has returned {str(returned)[:80]}."
            )
        row[name] = math.nan if value is None else float(value)
    return row


def _numbers_of(name: str, given: Iterable[float]) -> list[float]:
    """A parameter's values as plain numbers. Integers stay so, as they may be counts or seeds."""
    if not (isinstance(name, str) and name.isidentifier() and name != "out"):
        raise InputError(f"{name!r} cannot be the name of a parameter.")
    values = check_list(name, given)
    if not values:
        raise InputError(f"{name} has no values.")
    checked = [check_number(f"each value of {name}", value) for value in values]
    return [
        int(one) if isinstance(one, numbers.Integral) else plain for one, plain in zip(values, checked, strict=True)
    ]


def scan(
    function: Callable[..., Any],
    values: Mapping[str, Iterable[float]],
    *,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool | None = None,
) -> Scan:
    """Call a function for every combination of some parameters' values.

    A case that fails gets a warning, and the others go on. Under MPI every rank makes this call, and each case runs
    on one of them. Simulations on the same mesh share their set-up.

    Args:
        function: It takes the parameters by name. It returns its `Simulation`, a number, or a dict of numbers. If it
            has a parameter `out`, that receives the folder of its case.
        values: The values of each parameter, such as `{"K": [1e5, 2e5], "seed": range(20)}`.
        jobs: How many processes run cases side by side. They must be able to import the function.
        out: A folder for scan.csv, scan.png and each case's result.
        resume: Whether to keep the cases that `out` holds. A change to the function cannot be noticed.
        overwrite: Whether to replace them.
        quiet: Whether to hide the progress. By default it shows in a terminal or a notebook.
    """
    if not callable(function):
        raise InputError(f"scan needs a function of the parameters, not {function!r}.")
    if not (isinstance(values, Mapping) and values):
        raise InputError('values must give a list for each parameter, such as {"K": [1e5, 2e5]}.')
    folder = folder_of(out, "scan", CASE_FOLDERS, resume, overwrite, is_script=True)
    trials = trials_of({name: _numbers_of(name, each) for name, each in values.items()}, folder)
    result = run_scan(_ScanOfFunction(function), trials, trials, jobs, folder, bars_for(quiet, world().is_root))
    if len(result.failures) == len(trials):
        raise ComputationError(describe_failures(result))
    if result.failures:
        warn(describe_failures(result))
    return result


def describe_failures(result: Scan, most: int = 5) -> str:
    """Which cases have failed, and why."""
    lines = [f"{len(result.failures)} of {len(result.table['status'])} cases failed."]
    for name, message in list(result.failures.items())[:most]:
        lines.append(f"  {name}: {message.splitlines()[0] if message else 'no reason was given'}")
    if len(result.failures) > most:
        lines.append(f"  And {len(result.failures) - most} more.")
    return "\n".join(lines)
