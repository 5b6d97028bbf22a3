"""A table's columns over time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fe_ll.physics.observables.hysteresis import branches
from fe_ll.protocols import Table
from fe_ll.results.pictures.style import COMPONENT_COLOURS, new_figure, with_prefix

_MOST_IN_LEGEND = 4  # sweeps


class Panels:
    """Draws a table's columns, each kind on axes of its own. They go against time, or else against the iteration."""

    def __init__(self, table: Table, dimension: int) -> None:
        self.table = table
        self._is_magnet = "Bx" in table
        self._energy_unit = (" (J/m²)", " (J/m)", " (J)")[dimension - 1] if self._is_magnet else ""
        self.has_time = bool(table["dt"].any())
        if self.has_time:
            scale, name = with_prefix(table["t"].max(), "s") if self._is_magnet else (1.0, "")
            self._x = table["t"] / scale
            self._label = f"t ({name})" if name else "t"
        else:
            self._x = table["step"]
            self._label = "iteration"
        # Relaxations take no time, so against time only the state that each one ends in is drawn.
        self._shown = np.flatnonzero((table["dt"] > 0) | (np.append(table["dt"][1:], 0) > 0) | (not self.has_time))

    def _line(self, axes: Any, column: np.ndarray, **style: Any) -> None:
        axes.plot(self._x[self._shown], column[self._shown], marker="." if len(self._shown) < 3 else None, **style)
        self._label_time(axes)

    def _label_time(self, axes: Any) -> None:
        """Matplotlib spaces its ticks for labels of three digits. Times such as 0.0175 need more room."""
        axes.set_xlabel(self._label)
        axes.xaxis.set_major_locator(MaxNLocator(nbins=5, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="x", scilimits=(-3, 4))

    def energy(self, axes: Any) -> None:
        energies = {name: column for name, column in self.table.items() if name.startswith("E_") and column.any()}
        total = self.table["energy"]
        label = "energy"
        if "E_sublattice" in energies:  # it is so large that it would hide all the rest
            lowest = energies["E_sublattice"].min()
            energies["E_sublattice"] = energies["E_sublattice"] - lowest
            total = total - lowest
            label = "energy less a constant"
        self._line(axes, total, color="black", label="total")
        for name, column in energies.items():
            self._line(axes, column, label=name[2:], linewidth=1)
        axes.set_ylabel(label + self._energy_unit)
        if self._is_magnet:
            _legend_above(axes)

    def averages(self, axes: Any) -> None:
        for name, colour in COMPONENT_COLOURS.items():
            self._line(axes, self.table[f"m{name}"], color=colour, label=f"m{name}")
        axes.set_ylabel("mean of m")
        if "E_sublattice" in self.table:
            for name, colour in COMPONENT_COLOURS.items():
                self._line(axes, self.table[f"n{name}"], color=colour, label=f"n{name}", linestyle="--")
            axes.set_ylabel("means of m and n")
        _legend_above(axes)

    def steps(self, axes: Any) -> None:
        dt = self.table["dt"]
        stepped = self.table["dt"] > 0
        scale, name = with_prefix(dt.max(), "s") if self._is_magnet else (1.0, "")
        axes.plot(self._x[stepped], dt[stepped] / scale, color="tab:purple", marker="." if stepped.sum() < 3 else None)
        self._label_time(axes)
        axes.set(ylabel=f"step ({name})" if name else "step", ylim=(0, 1.15 * dt.max() / scale))
        if dt.max() > 300 * dt[stepped].min():
            axes.set(ylim=(dt[stepped].min() / scale / 2, 2 * dt.max() / scale), yscale="log")

    def xi(self, axes: Any) -> None:
        self._line(axes, self.table["xi"], color="tab:orange")
        axes.set_ylabel("energy multiplier ξ")

    def gradient(self, axes: Any) -> None:
        self._line(axes, self.table["max_gradient"] * (1e-9 if self._is_magnet else 1), color="tab:brown")
        axes.set_ylabel("max |∇m| (1/nm)" if self._is_magnet else "max |∇m|")

    def errors(self, axes: Any) -> None:
        for name, label in (("error_h1", "H¹"), ("error_max", "maximum"), ("error_l2", "L²")):
            self._line(axes, self.table[name], label=label)
        axes.set_ylabel("error against exact")
        _legend_above(axes)

    def loop(self, axes: Any) -> None:
        """Draw m against B for each sweep."""
        found = branches(self.table)
        strongest = max(np.abs(each.B).max() for each in found.values())
        scale, name = with_prefix(strongest, "T")
        is_crowded = len(found) > _MOST_IN_LEGEND
        for k, (stage, branch) in enumerate(found.items()):
            label = f"stage {stage}"
            bracket = branch.coercive_bracket
            if bracket:
                label += f", Bc = {bracket[0] / scale:.4g} to {bracket[1] / scale:.4g} {name}"
            if branch.remanence is not None:
                label += f", mr = {branch.remanence:.3f}"
            style: dict[str, Any] = {"markersize": 3, "label": label}
            if is_crowded:  # the colour tells the order, and the legend gives its two ends
                style |= {"color": colormaps["viridis"](0.9 * k / (len(found) - 1)), "linewidth": 1, "markersize": 2}
                if 0 < k < len(found) - 1:
                    del style["label"]
            axes.plot(branch.B / scale, branch.m, ".-", **style)
        axes.set(xlabel=f"B along the sweep ({name})", ylabel="m along the sweep")
        axes.grid(alpha=0.3)
        _legend_above(axes, columns=1)

    def headline(self) -> list[Callable[[Any], None]]:
        """The three panels of the summary."""
        if branches(self.table):
            return [self.energy, self.averages, self.loop]
        if self.has_time:
            return [self.energy, self.averages, self.steps]
        return [self.energy, self.averages, self.gradient]


def _legend_above(axes: Any, columns: int = 3) -> None:
    """Put a legend in room that is made for it above the curves."""
    low, high = axes.get_ylim()
    rows = math.ceil(len(axes.get_legend_handles_labels()[0]) / columns)
    axes.set_ylim(low, high + (0.08 + 0.13 * rows) * (high - low))
    axes.legend(fontsize=7, ncols=columns, loc="upper right")


def figure(table: Table, dimension: int) -> Figure:
    """All panels of a table, as in history.png."""
    panels = Panels(table, dimension)
    result = new_figure(11, 8.5)
    chosen = [panels.energy, panels.averages, panels.gradient]
    if panels.has_time:
        chosen += [panels.steps, panels.xi]
    if branches(table):
        chosen.append(panels.loop)
    if {"error_l2", "error_h1", "error_max"} <= table.keys():
        chosen.append(panels.errors)
    for k, panel in enumerate(chosen):
        panel(result.add_subplot((len(chosen) + 1) // 2, 2, k + 1))
    result.tight_layout()
    return result


def loop_figure(table: Table) -> Figure:
    result = new_figure(6.4, 4.8)
    Panels(table, 3).loop(result.add_subplot())
    return result
