"""What a study of convergence keeps of a stage, so that runs on different meshes can be compared."""

import math
from typing import Any, NamedTuple

import numpy as np

from fe_ll.mesh import geometry
from fe_ll.mesh.locate import PointSearch
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.observables import texture
from fe_ll.protocols import Table
from fe_ll.results.snapshot import Snapshot
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.stage import Stage
from fe_ll.studies import figures

_BOOKKEEPING = ("stage", "step", "dt", "xi", "xi_iterations", "length_error", "nodes")
_DRAWN = ("t", "step", "energy", "mx", "my", "mz", "Bx", "By", "Bz")
_MOST_PLACES = 1000
_MOST_DRAWN = 1000  # rows


class StageEnd(NamedTuple):
    """A stage that has ended, in plain values."""

    kind: str
    columns: dict[str, float]  # of its last row. Under noise, their averages
    reported: dict[str, float]
    standard_errors: dict[str, float] | None  # of those averages
    independent_rows: float  # about how many the mean m was averaged over
    samples: list[list[float]]  # m at the study's places
    charge: float
    order: int  # of the scheme, or 0 if no time has passed
    longest_step: float
    has_ended_early: bool
    curves: dict[str, list[float]]

    @property
    def values(self) -> dict[str, float]:
        return self.columns | self.reported


def places_in(mesh: Mesh) -> np.ndarray:
    """The centres of some cells of the given mesh, at which the states of all runs are compared."""
    chosen = np.random.default_rng(0).permutation(mesh.cell_count)[:_MOST_PLACES]
    return geometry.centroids(mesh.points[mesh.cells[chosen]])


def stage_end(
    stage: Stage, scheme: Scheme, table: Table, reports: dict[str, Any], state: Snapshot, places: np.ndarray
) -> StageEnd:
    """The end of a stage. The table ends with that stage, and `state` is its last."""
    number = int(table["stage"][-1])
    first = max(0, int(np.searchsorted(table["stage"], number)) - 1)  # the row that it started from
    rows = {name: column[first:] for name, column in table.items()}
    elapsed = float(rows["t"][-1] - rows["t"][0])
    steps = int(rows["step"][-1] - rows["step"][0])

    columns = {name: value for name, value in figures.last_row(rows).items() if name not in _BOOKKEEPING}
    standard_errors = None
    independent_rows = 1.0
    if stage.is_random:
        is_late = rows["t"] >= rows["t"][0] + elapsed / 2
        averages = {name: _average(rows[name][is_late]) for name in columns if name != "t"}
        columns |= {name: average.mean for name, average in averages.items()}
        standard_errors = {name: average.standard_error for name, average in averages.items()}
        independent_rows = min(averages[name].independent_count for name in ("mx", "my", "mz"))

    has_time = stage.longest_time > 0
    drawn = np.unique(np.linspace(0 if has_time else 1, len(rows["t"]) - 1, _MOST_DRAWN).round().astype(int))
    return StageEnd(
        kind=stage.kind,
        columns=columns,
        reported=figures.reported(reports).get(number, {}),
        standard_errors=standard_errors,
        independent_rows=independent_rows,
        samples=_samples(state, places).tolist(),
        charge=_charge(state),
        order=scheme.order if has_time else 0,
        # The table may not show the longest step, but that is no shorter than the mean.
        longest_step=max(float(rows["dt"][1:].max(initial=0.0)), elapsed / max(steps, 1)),
        has_ended_early=elapsed < (1 - 1e-6) * stage.longest_time,
        curves={name: rows[name][drawn].tolist() for name in _DRAWN if name in rows},
    )


def _samples(state: Snapshot, places: np.ndarray) -> np.ndarray:
    """m in the cell that is nearest to each place. A place may lie outside the finer mesh, or where Ms is 0."""
    centres = geometry.in_chunks(geometry.centroids, state.points, state.cells)
    nearest = PointSearch(centres).query(places)[1]
    return state.m[state.cells[nearest]].mean(axis=1)


def _charge(state: Snapshot) -> float:
    mesh = Mesh(state.points, state.cells, np.arange(len(state.points), dtype=np.int32))
    return texture.charge_of(mesh, state.m) if mesh.dimension > 1 else 0.0


class _Average(NamedTuple):
    """The mean of a series whose neighbouring values are correlated."""

    mean: float
    standard_error: float
    independent_count: float


def _average(series: np.ndarray) -> _Average:
    """The variance of the mean is Geyer's sum of the autocovariances, in pairs, for as long as those are positive."""
    count = len(series)
    mean = float(series.mean())
    if count < 4 or not math.isfinite(mean):
        return _Average(mean, math.nan, 1.0)
    if not np.ptp(series):
        return _Average(float(series[0]), 0.0, count)
    power = np.abs(np.fft.rfft(series - mean, 2 * count)) ** 2
    covariances = np.fft.irfft(power)[: count - count % 2] / count
    pairs = covariances.reshape(-1, 2).sum(axis=1)
    is_kept = np.logical_and.accumulate(pairs > 0)
    variance = max(2 * pairs[is_kept].sum() - covariances[0], covariances[0]) / count
    return _Average(mean, math.sqrt(variance), float(covariances[0] / variance))
