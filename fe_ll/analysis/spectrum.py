"""The spectrum of a run: which rows and snapshots count, and what is made of them."""

import math
import os
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fe_ll.analysis.lines import LAGS, FittedLines, lines_of, shapes
from fe_ll.analysis.waves import Comb, Dispersion
from fe_ll.base.atomic import replacing
from fe_ll.base.errors import InputError, check_choice, check_count, check_list, check_number, warn
from fe_ll.protocols import Table
from fe_ll.results.findings import Drawn, profile_of
from fe_ll.results.folder import ResultFolder, StoredSnapshots
from fe_ll.results.snapshot import Snapshot, is_finished, write_vtu
from fe_ll.results.table import read_table, write_csv

FEWEST = 16  # rows, or snapshots
_STILL = 1e-13  # a column that varies by less, against its size, does not move
_DRIVEN = (0.02, 0.1)  # of the field's largest swing. The second is for a tail that fades slowly, as a sinc's may


class EvenTimes(NamedTuple):
    """Even times for samples that may be uneven."""

    times: np.ndarray
    highest: float  # the frequency up to which the samples can be trusted

    @classmethod
    def for_times(cls, times: np.ndarray, what: str, key: str) -> "EvenTimes":
        """Even times for a spectrum: the given ones if they are even, and else as many over the same span."""
        if len(times) < FEWEST:
            raise InputError(
                f"A spectrum needs {FEWEST} {what} or more, and this part of the run has {len(times)}. Run for longer "
                f"or with a shorter {key}; or give start, a time, to take in earlier stages."
            )
        gaps = np.diff(times)
        if abs(gaps[:-1] - gaps[0]).max() < 1e-6 * gaps[0] and gaps[-1] < (1 + 1e-6) * gaps[0]:  # the last may be short
            return cls(times[: None if gaps[-1] > (1 - 1e-6) * gaps[0] else -1], 0.5 / gaps[0])
        if gaps.max() > np.ptp(times) / (FEWEST - 1) * 2:
            raise InputError(
                f"The {what} are too unevenly spaced for a spectrum: the longest gap is {gaps.max():.3g}, in a span of "
                f"{np.ptp(times):.3g}. Run with {key}."
            )
        return cls(np.linspace(times[0], times[-1], len(times)), min(0.5 / gaps.mean(), 0.35 / np.quantile(gaps, 0.99)))

    @property
    def interval(self) -> float:
        return float(np.ptp(self.times)) / (len(self.times) - 1)

    def values(self, times: np.ndarray, samples: np.ndarray) -> np.ndarray:
        if np.array_equal(times[: len(self.times)], self.times):
            return samples[: len(self.times)]
        return CubicSpline(times, samples)(self.times)


class Spectrum(Drawn):
    """The spectrum of a run, with its peaks.

    `power` is the spectral density at each `frequency`. `peaks` has the columns of peaks.csv.

    `maps` holds the complex profile of each peak that the snapshots resolve, and `dispersion` is None without them.
    """

    def __init__(self, lines: FittedLines, interval: float, is_in_hertz: bool) -> None:
        self.frequency = lines.frequency / interval
        self.power = lines.power * interval
        self._fit = lines.fit * interval
        self._rates = lines.rates / interval
        self._rings_down = lines.rings_down
        self._unit = (1e9, " GHz") if is_in_hertz else (1.0, "")
        self.peaks: Table = {
            "peak": 1 + np.arange(len(self._rates)),
            "frequency": self._rates.imag / (2 * math.pi),
            "width": -self._rates.real / math.pi,
            "decay": -self._rates.real,
            "amplitude": lines.amplitudes,
        }
        self.dispersion: Dispersion | None = None
        self._states: list[Snapshot] = []

    @property
    def maps(self) -> np.ndarray:
        return np.array([profile_of(state) for state in self._states])

    def _read(self, snapshots: Sequence[Snapshot], chosen: range, along: str | None) -> None:
        """Take the maps and the dispersion from the snapshots.

        Each is read once. Only its samples along the guide, and its share in each peak, are kept.
        """
        first = snapshots[chosen[0]]
        rates = self._rates if self._rings_down else 1j * self._rates.imag
        comb = Comb(first, along)
        times = list[float]()
        samples = []
        span = snapshots[chosen[-1]].t - first.t
        sums = np.zeros((2 * len(rates) + 3, first.m.size))
        for state in map(snapshots.__getitem__, chosen):
            if not times or state.t > times[-1]:
                m = state.m if np.array_equal(state.points, first.points) else state.at(first.points)
                sums += np.outer(shapes(rates, np.array([state.t - first.t]), span), m - first.m)
                times.append(state.t)
                samples.append(comb.sample(m))
        grid = EvenTimes.for_times(np.array(times), "snapshots", "snapshot_every")
        self.dispersion = comb.dispersion(grid.values(np.array(times), np.array(samples)), grid.interval)
        count = np.count_nonzero(self.peaks["frequency"] < grid.highest)
        if count < len(rates):
            warn(f"The snapshots show frequencies up to {grid.highest:.4g} only, so the peaks above that have no maps.")
        basis = shapes(rates, np.array(times) - first.t, span)
        parts = np.linalg.lstsq(basis.T @ basis, sums, rcond=1e-10)[0].reshape(-1, *first.m.shape)
        for real, imaginary in zip(parts[:count], parts[len(rates) :], strict=False):
            amplitude = np.linalg.norm(real + 1j * imaginary, axis=1)
            self._states.append(
                replace(first, fields={"mode_real": real, "mode_imag": imaginary, "amplitude": amplitude})
            )

    def __repr__(self) -> str:
        scale, name = self._unit
        peaks = self.peaks
        rows = zip(*(peaks[key] for key in ("peak", "frequency", "width", "amplitude")), strict=True)
        lines = [
            f"peak {k}: {f / scale:.6g}{name}, width {w / scale:.4g}{name}, amplitude {a:.3g}" for k, f, w, a in rows
        ]
        return "\n".join(lines or ["no peaks"])

    def figure(self) -> Any:
        from fe_ll.results.pictures import spectra

        return spectra.figure(self.frequency, self.power, self._fit, self.peaks["frequency"], self._unit)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the tables, the maps and the pictures. Returns their paths."""
        from fe_ll.results.pictures import profiles, spectra

        path = Path(folder)
        path.mkdir(parents=True, exist_ok=True)
        for stale in (
            *path.glob("peak_[0-9][0-9][0-9].vtu"),
            *map(path.joinpath, ("peaks.png", "dispersion.png", "dispersion.npz")),
        ):
            stale.unlink(missing_ok=True)
        write_csv(path / "spectrum.csv", {"frequency": self.frequency, "power": self.power})
        write_csv(path / "peaks.csv", self.peaks)
        written = [path / "spectrum.csv", path / "peaks.csv"]
        figures = {"spectrum.png": self.figure()}
        for k, state in enumerate(self._states, 1):
            write_vtu(state, path / f"peak_{k:03d}.vtu")
        if self._states:
            labels = [f"{each / self._unit[0]:.4g}{self._unit[1]}" for each in self.peaks["frequency"]]
            figures["peaks.png"] = profiles.figure(self._states[0], self.maps, labels)
        if self.dispersion:
            with replacing(path / "dispersion.npz") as partial, open(partial, "wb") as file:
                np.savez(file, **self.dispersion._asdict())
            written.append(path / "dispersion.npz")
            figures["dispersion.png"] = spectra.dispersion_figure(*self.dispersion, self._unit)
        return written + [ResultFolder(path).write_picture(name, figure) for name, figure in figures.items()]


def spectrum(
    run: Any,
    *,
    stage: int | None = None,
    start: float | None = None,
    columns: Sequence[str] | None = None,
    along: str | None = None,
) -> Spectrum:
    """The spectrum of a run, with its peaks. From snapshots it also makes maps of the peaks, and a dispersion.

    Args:
        run: A result folder or a `Simulation`.
        stage: The number of the stage to use. By default it is the last in which time passes.
        start: A time. With it, all rows from then on are used, whatever their stage.
        columns: The table's columns to analyse.
        along: The axis of a dispersion, such as "x".
    """
    table, snapshots = _contents(run)
    names = ["mx", "my", "mz"] if columns is None else check_list("columns", columns)
    samples = np.column_stack([table[check_choice("columns", name, table)] for name in names or [None]])
    if along is not None:
        check_choice("along", along, "xyz")
    rows = _chosen_rows(table, stage, start)
    times = table["t"][rows]
    samples = samples[rows]
    grid = EvenTimes.for_times(times, "rows", "record_every")
    if not np.isfinite(samples).all():
        raise InputError(f"The columns {', '.join(names)} lack values in some of these rows.")
    is_still = np.ptp(samples, axis=0).max() <= _STILL * (1.0 if columns is None else abs(samples).max())
    drive = _tail_of_pulse(table, rows, grid)
    lines = lines_of(grid.values(times, samples) * (not is_still), grid.highest * grid.interval, drive)
    result = Spectrum(lines, grid.interval, is_in_hertz="Bx" in table)
    if len(lines.rates) and result.peaks["frequency"][lines.amplitudes.argmax()] > 0.8 * grid.highest:
        warn("The strongest peak lies near the highest frequency that the rows show. Try a shorter record_every.")
    chosen = _between(snapshots, times[0], times[-1])
    if len(chosen) >= FEWEST:
        result._read(snapshots, chosen, along)
    elif is_still:
        raise InputError(
            f"{', '.join(names)} do not move in this part of the run, so there is no spectrum. "
            f"A wave whose mean is zero shows in a dispersion, which needs {FEWEST} snapshots."
        )
    elif along or len(chosen) > 2:
        warn(f"Maps and a dispersion need {FEWEST} snapshots or more, and there are {len(chosen)}. Set snapshot_every.")
    return result


def _contents(run: Any) -> tuple[Table, Sequence[Snapshot]]:
    if not isinstance(run, str | os.PathLike):
        if not hasattr(run, "snapshots"):
            raise InputError(f"spectrum takes a result folder or a Simulation, not {type(run).__name__}.")
        return run.table, run.snapshots
    folder = ResultFolder(Path(run))
    if not folder.table.is_file():
        raise InputError(f"{run} is not the folder of a run: it has no table.csv.")
    if not is_finished(folder.path):
        warn(f"The run in {run} has not finished. This is the spectrum of what it has so far.")
    files = [file for file in folder.snapshot_files() if file.suffix == ".vtu"]
    return read_table(folder.table), StoredSnapshots(files.__getitem__, len(files))


def _chosen_rows(table: Table, stage: int | None, start: float | None) -> np.ndarray:
    """One for each time. With no `start`, a pulse at the beginning is left out."""
    times = table["t"]
    moves = np.flatnonzero(np.diff(times) > 0) + 1
    if not len(moves):
        raise InputError("No time passes in this run, so it has no spectrum. That needs a stage of kind 'evolve'.")
    if stage is not None or start is None:
        number = table["stage"][moves[-1]] if stage is None else check_count("stage", stage, 10**9)
        stages = np.unique(table["stage"][moves]).tolist()
        moves = moves[table["stage"][moves] == number]
        if not len(moves):
            raise InputError(f"No time passes in stage {number}. It does in: {', '.join(map(str, stages))}.")
    rows = np.append(moves[0] - 1, moves)
    if start is not None:
        return rows[times[rows] >= check_number("start", start) * (1 - 1e-12)]
    if "Bx" in table:
        field = np.column_stack([table[name][moves] for name in ("Bx", "By", "Bz")])
        swing = np.linalg.norm(field - np.median(field, axis=0), axis=1)
        if swing.any():
            for level in _DRIVEN:
                last_driven = np.flatnonzero(swing > level * swing.max())[-1]
                if last_driven < len(moves) / 2:
                    return moves[last_driven + 1 :]
            warn("The applied field varies through most of this stage, so the peaks hold the drive's own frequencies.")
    return rows


def _tail_of_pulse(table: Table, rows: np.ndarray, grid: EvenTimes) -> np.ndarray | None:
    """The mean applied field on the grid and LAGS times before it, if a pulse dies away there without ending."""
    if "Bx" not in table:
        return None
    of_stages = np.flatnonzero(np.isin(table["stage"], table["stage"][rows[1:]]))
    of_stages = of_stages[np.diff(table["t"], prepend=np.inf)[of_stages] > 0]
    field = np.column_stack([table[name][of_stages] for name in ("Bx", "By", "Bz")])
    times = np.append(grid.times[0] - grid.interval * np.arange(LAGS, 0, -1), grid.times)
    known = table["t"][of_stages]
    values = CubicSpline(known, field)(times.clip(known[0], known[-1]))
    first, _, last = (np.ptp(part, axis=0).max() for part in np.array_split(values[LAGS:], 3))
    is_dying = _STILL * abs(field).max() < first and last < 0.8 * first
    return values if is_dying else None


def _between(snapshots: Sequence[Snapshot], first: float, last: float) -> range:
    """By bisection, as each is read from its file."""
    slack = 1e-9 * (last - first)
    time = attrgetter("t")
    start = max(bisect_left(snapshots, first - slack, key=time), bisect_right(snapshots, first + slack, key=time) - 1)
    return range(
        start, min(bisect_left(snapshots, last - slack, key=time) + 1, bisect_right(snapshots, last + slack, key=time))
    )
