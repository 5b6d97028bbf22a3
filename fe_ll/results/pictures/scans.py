"""The results of a scan: curves over one parameter, or maps over two."""

import itertools
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fe_ll.results.pictures.style import new_figure

_MOST_PANELS = 6
_MOST_IN_LEGEND = 10
_MOST_TICKS = 10
_BOOKKEEPING = re.compile(r"stage|step|dt|xi|xi_iterations|length_error|B[xyz]|nodes")
_MINOR = re.compile(r"E_\w+|max_gradient|energy_product\w*|remanence\w*|frequency_([4-9]|\d\d+)\w*|window_.")
_COMMON = ("mz", "mx", "my", "energy", "t")
_DIRECTION = re.compile(r"m[xyz](_\w+)?")
Axes = Mapping[str, np.ndarray]  # the values of each parameter


def figure(axes: Axes, grids: Mapping[str, np.ndarray], chooses: bool) -> Figure:
    """A panel for each result, whose grid has an axis for each parameter. It may choose the results worth showing.

    A parameter called seed is averaged over, unless it is the only one that varies.
    """
    varying = [name for name, values in axes.items() if len(values) > 1] or list(axes)[:1]
    averages = "seed" in varying and len(varying) > 1
    kept = [name for name in varying if not (averages and name == "seed")]
    names = _worth_showing(grids) if chooses else list(grids)
    columns = min(3, max(1, len(names)))
    rows = max(1, math.ceil(len(names) / columns))
    result = new_figure(4.6 * columns, 3.7 * rows)
    for number, name in enumerate(names, 1):
        mean, error = _over_seeds(_in_rising_order(grids[name], axes, kept))
        panel = result.add_subplot(rows, columns, number)
        label = f"mean of {name} over the seeds" if averages else name
        rising = {parameter: np.sort(axes[parameter]) for parameter in kept}
        if len(kept) == 2:
            _draw_map(panel, rising, mean, label, is_direction=_DIRECTION.fullmatch(name) is not None)
        else:
            _draw_curves(panel, rising, mean, error if averages else None, label)
    if not names:
        result.text(0.5, 0.5, "No case has results.", ha="center")
    result.tight_layout()
    return result


def _worth_showing(grids: Mapping[str, np.ndarray]) -> list[str]:
    """The results that differ from case to case. What a user or a stage has reported comes first."""

    def varies(name: str) -> bool:
        values = grids[name][np.isfinite(grids[name])]
        floor = 1e-3 if _DIRECTION.fullmatch(name) else 1e-9 * np.abs(values).max(initial=0.0)
        return len(values) > 0 and np.ptp(values) > floor

    def rank(name: str) -> int:
        if name in _COMMON:
            return 1 + _COMMON.index(name)
        return 1 + len(_COMMON) if _MINOR.fullmatch(name) else 0

    candidates = [name for name in grids if not _BOOKKEEPING.fullmatch(name) and np.isfinite(grids[name]).any()]
    return sorted(list(filter(varies, candidates)) or candidates, key=rank)[:_MOST_PANELS]


def _in_rising_order(grid: np.ndarray, axes: Axes, kept: list[str]) -> np.ndarray:
    """A grid with the kept parameters first, each rising, and with one last axis for all the rest."""
    grid = grid[np.ix_(*(np.argsort(values) for values in axes.values()))].astype(float)
    grid = np.moveaxis(grid, [list(axes).index(name) for name in kept], range(len(kept)))
    return grid.reshape(*grid.shape[: len(kept)], -1)


def _over_seeds(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean along the last axis, and its standard error. Cases that have failed are left out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of too few values, which rightly give NaN
        return np.nanmean(grid, axis=-1), np.nanstd(grid, axis=-1, ddof=1) / np.sqrt(np.isfinite(grid).sum(axis=-1))


def _is_logarithmic(values: np.ndarray) -> bool:
    """Whether rising values are spaced by factors rather than by steps."""
    return len(values) > 2 and values[0] > 0 and values[-1] >= 8 * values[0] and np.median(values) < values[-1] / 3


def _draw_curves(panel: Any, axes: Axes, mean: np.ndarray, error: np.ndarray | None, label: str) -> None:
    """Curves over the parameter that has the most values, one for each combination of the others."""
    along = max(axes, key=lambda name: len(axes[name]))
    others = {name: values for name, values in axes.items() if name != along}
    position = list(axes).index(along)
    combinations = list(itertools.product(*(range(len(values)) for values in others.values())))
    for number, indices in enumerate(combinations):
        chosen: Any = (*indices[:position], slice(None), *indices[position:])
        name = ", ".join(f"{key} = {values[k]:g}" for (key, values), k in zip(others.items(), indices, strict=True))
        colour = colormaps["viridis"](0.9 * number / len(combinations)) if others else "tab:blue"
        bars = None if error is None else error[chosen]
        marks = "o" if along == "seed" else "o-"
        panel.errorbar(axes[along], mean[chosen], bars, fmt=marks, markersize=4, color=colour, label=name)
    panel.set(xlabel=along, ylabel=label, xscale="log" if _is_logarithmic(axes[along]) else "linear")
    panel.locator_params(axis="y", nbins=6)
    if not _is_logarithmic(axes[along]):
        panel.ticklabel_format(axis="x", scilimits=(-3, 4))
    panel.grid(alpha=0.3)
    if others and len(combinations) <= _MOST_IN_LEGEND:
        panel.legend(fontsize=7)


def _draw_map(panel: Any, axes: Axes, mean: np.ndarray, label: str, is_direction: bool) -> None:
    """A tile for each case. The tiles are all alike, however the values are spaced."""
    colours = colormaps["RdBu_r" if is_direction else "viridis"].with_extremes(bad="0.6")
    largest = np.nanmax(np.abs(mean), initial=1e-3)
    limits = {"vmin": -largest, "vmax": largest} if is_direction else {}
    image = panel.imshow(mean.T, origin="lower", aspect="auto", cmap=colours, **limits)
    for axis, (name, values) in zip((panel.xaxis, panel.yaxis), axes.items(), strict=True):
        ticks = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
        axis.set_ticks(ticks, [f"{values[k]:.4g}" for k in ticks])
        axis.set_label_text(name)
    if sum(len(tick.get_text()) for tick in panel.get_xticklabels()) > 30:
        panel.tick_params(axis="x", labelrotation=45)
    panel.figure.colorbar(image, ax=panel, label=label)
