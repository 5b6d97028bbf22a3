"""The runs of a study of convergence over each other, and the errors that they show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_ll.results.pictures.style import COMPONENT_COLOURS, new_figure, with_prefix

Curves = Mapping[str, Sequence[float]]
_STYLES = {
    "as given": {"linestyle": "-", "linewidth": 3, "alpha": 0.35},
    "shorter steps": {"linestyle": "--", "linewidth": 1.2},
    "finer mesh": {"linestyle": ":", "linewidth": 1.6},
}
_MOST_STAGES = 3
_MOST_BARS = 12
_LEAST_SHARE = 1e-8


def figure(stages: Sequence[tuple[str, Mapping[str, Curves]]], shares: Sequence[tuple[str, float, float]]) -> Figure:
    """A row for each stage, from its title and each run's curves, and then the relative errors as bars.

    Relaxations are left out if other stages have curves, as their iterations mean nothing in themselves.
    """
    with_curves = [(title, runs) for title, runs in stages if len(runs["as given"]["t"]) > 1]
    physical = [(title, runs) for title, runs in with_curves if _abscissa(runs["as given"])[0] != "step"]
    shown = (physical or with_curves)[-_MOST_STAGES:]
    result = new_figure(11, 3.4 * (len(shown) + 1))
    for row, (title, runs) in enumerate(shown):
        means = result.add_subplot(len(shown) + 1, 2, 2 * row + 1, title=title, ylabel="mean of m")
        energy = result.add_subplot(len(shown) + 1, 2, 2 * row + 2, title=title, ylabel="energy")
        _draw_stage(means, energy, runs)
    _draw_errors(result.add_subplot(len(shown) + 1, 1, len(shown) + 1), shares)
    result.tight_layout()
    return result


def _abscissa(curves: Curves) -> tuple[str, float, str]:
    """The column that a stage is drawn against, its unit and its label."""
    is_magnet = "Bx" in curves
    if np.ptp(curves["t"]):
        scale, unit = with_prefix(max(curves["t"]), "s") if is_magnet else (1.0, "")
        return "t", scale, f"t ({unit})" if unit else "t"
    swept = max(("Bx", "By", "Bz"), key=lambda name: np.ptp(curves[name])) if is_magnet else None
    if swept and np.ptp(curves[swept]):
        scale, unit = with_prefix(np.abs(curves[swept]).max(), "T")
        return swept, scale, f"{swept} ({unit})"
    return "step", 1.0, "iteration"


def _draw_stage(means: Any, energy: Any, runs: Mapping[str, Curves]) -> None:
    column, scale, label = _abscissa(runs["as given"])
    for name, curves in runs.items():
        x = np.divide(curves[column], scale)
        for axis, colour in COMPONENT_COLOURS.items():
            means.plot(x, curves[f"m{axis}"], color=colour, label=f"m{axis}" * (name == "as given"), **_STYLES[name])
        energy.plot(x, curves["energy"], color="black", label=name, **_STYLES[name])
    for axes in (means, energy):
        axes.set_xlabel(label)
        axes.legend(fontsize=8)


def _draw_errors(axes: Any, shares: Sequence[tuple[str, float, float]]) -> None:
    """The largest errors, in the order of the stages."""
    sizes = np.nan_to_num([share[1:] for share in shares]).reshape(-1, 2)
    chosen = np.sort(np.argsort(-sizes.max(axis=1), kind="stable")[:_MOST_BARS])
    places = np.arange(len(chosen))
    heights = 100 * np.maximum(sizes[chosen], _LEAST_SHARE)
    axes.bar(places - 0.2, heights[:, 0], 0.4, color="tab:purple", label="from the steps")
    axes.bar(places + 0.2, heights[:, 1], 0.4, color="tab:orange", label="from the mesh")
    axes.set_xticks(places, [shares[k][0].replace(" of ", "\n") for k in chosen], fontsize=8)
    top = heights.max(initial=1e-2)
    axes.set(yscale="log", ylabel="relative error (%)", ylim=(1e-5 * top, 10 * top))
    axes.grid(axis="y", alpha=0.3)
    axes.legend(fontsize=8, ncols=2, loc="upper right")
