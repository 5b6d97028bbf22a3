"""Complex profiles, each as a map of its amplitude over one of its phase."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from fe_ll.mesh import geometry
from fe_ll.protocols import Table
from fe_ll.results.pictures import section
from fe_ll.results.pictures.style import Frame, colours, dimension_of, frequency_unit, new_figure, paint, scaled_points

_MOST = 30
_FAINT = 0.08  # of the largest amplitude. Below it the phase fades to white


def modes_figure(
    frame: Frame, profiles: np.ndarray, frequency: np.ndarray, zero: np.ndarray, absorption: Table | None
) -> Figure:
    """The profile of each mode, over the absorption spectrum if there is one."""
    scale, name = frequency_unit(frame)
    labels = []
    for each, is_zero in zip(frequency, zero, strict=True):
        if is_zero:
            labels.append("zero mode")
        elif each:
            labels.append(f"{each / scale:.4g}{name}")
        else:
            labels.append("overdamped")
    result = figure(frame, profiles, labels, room=0.0 if absorption is None else 2.6)
    if absorption is not None:
        height = result.get_figheight()
        axes = result.add_axes((0.1, 0.55 / height, 0.8, 1.8 / height))
        axes.plot(absorption["frequency"] / scale, absorption["power"], color="black")
        for each in frequency:
            axes.axvline(each / scale, color="0.8", linewidth=0.8, zorder=0)
        unit = ("W/m²", "W/m", "W")[dimension_of(frame) - 1]
        axes.set(xlabel=f"frequency ({name.strip()})", ylabel=f"absorbed power ({unit})")
    return result


def figure(frame: Frame, profiles: np.ndarray, labels: Sequence[str], room: float = 0.0) -> Figure:
    """The amplitude and the phase of each profile. `room` is left free below, in inches."""
    points, suffix = scaled_points(frame)
    points = points[:]
    cells = frame.cells[:]
    count = min(len(profiles), _MOST)
    long, wide = np.sort(np.ptp(points, axis=0))[:0:-1]
    is_line = cells.shape[1] == 2
    is_long = long > 2.5 * wide
    if is_long:
        columns = min(count, 3)
        width = 3.6  # inches
        height = 0.95
    else:
        columns = math.ceil(count / math.ceil(count / 6))  # at most six, in rows that are evenly filled
        width = 1.9
        height = 1.75
    rows = math.ceil(count / columns)
    block = 2 * height + 0.55
    sides = max(columns * width, 5.0)
    result = new_figure(sides + 1.2, max(rows * block, 3.0) + room + 0.1)
    size = np.tile(result.get_size_inches(), 2)
    for k in range(count):
        left = 0.3 + (sides - columns * width) / 2 + k % columns * width
        top = size[1] - 0.45 - k // columns * block
        panels = [
            result.add_axes(np.array([left, top - j * height, width - 0.2, height - 0.08]) / size) for j in (1, 2)
        ]
        component, values = _shown(profiles[k], frame.m[:])
        place = (_curves if is_line else _maps)(panels, points, cells, values)
        where = f" at {place}{suffix.replace('(', '').replace(')', '')}" if place else ""
        panels[0].set_title(f"{k + 1}: {labels[k]}\nphase of m{'xyz'[component]}{where}", fontsize=8)
    if not is_line:
        _keys(result, size)
    return result


def _shown(profile: np.ndarray, m: np.ndarray) -> tuple[int, np.ndarray]:
    """The amplitude, and the component that m has least of, if the mode has some. Its phase is 0 at its peak."""
    squares = abs(profile) ** 2
    shares = squares.sum(axis=0) / squares.sum()
    present = (m**2).mean(axis=0).round(2) - [0, 0, 1e-3]
    component = int(np.where(shares > 0.02, present, np.inf).argmin())
    wave = profile[:, component] * np.exp(-1j * np.angle(profile[squares[:, component].argmax(), component]))
    amplitude = np.sqrt(squares.sum(axis=1))
    largest = abs(wave).max()
    return component, np.column_stack([amplitude / amplitude.max(), wave.real / largest, wave.imag / largest])


def _curves(panels: list[Any], points: np.ndarray, cells: np.ndarray, values: np.ndarray) -> str:
    x = points[:, np.ptp(points, axis=0).argmax()]
    panels[0].plot(
        np.column_stack([x[cells], np.full(len(cells), np.nan)]).ravel(), values[cells[:, [0, 1, 1]], 0].ravel()
    )
    # The cut lies away from 0 and from ±π, which standing waves have.
    phase = (np.arctan2(values[:, 2], values[:, 1]) + 0.75 * np.pi) % (2 * np.pi) - 0.75 * np.pi
    panels[1].plot(x, phase, ".", markersize=2, color="tab:red")
    panels[0].set(ylim=(0, 1.05), yticks=[0, 1], xticks=[])
    panels[1].set(ylim=(-2.5, 4.1), yticks=[0, np.pi], yticklabels=["0", "π"], xticks=[])
    return ""


def _maps(panels: list[Any], points: np.ndarray, cells: np.ndarray, values: np.ndarray) -> str:
    """Draw the amplitude and the phase. A body is cut where it moves most, and the cut's place is returned."""
    place = ""
    frame = section.plane_of(points)
    if cells.shape[1] == 4:
        points, cells, values, frame, place = _liveliest_cut(points, cells, values)
    elif frame is None:  # a shell, as seen from its flattest side
        across = section.thinnest(points)
        frame = np.delete(np.eye(3), across, axis=0)
        cells = cells[np.argsort(points[cells, across].mean(axis=1))]
    frame, stretch, _ = section.laid_out(points, frame)
    flat = points @ frame.T
    panels[0].tripcolor(*flat.T, cells, values[:, 0], shading="gouraud", cmap="magma", vmin=0, vmax=1)
    # The phase is the hue. Where the wave is faint it has no phase to speak of, and fades to white.
    wave = values[:, 1:]
    whiteness = _FAINT * np.exp(-np.hypot(*wave.T) / _FAINT)
    paint(panels[1], flat, cells, np.column_stack([wave, whiteness]))
    left, bottom = flat.min(axis=0)
    right, top = flat.max(axis=0)
    for axes in panels:
        axes.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[], facecolor="0.85", aspect=stretch)
    return place


def _liveliest_cut(points: np.ndarray, cells: np.ndarray, values: np.ndarray) -> section.Section:
    """The cut through a body on which a mode moves most. It may vanish on the middle plane."""

    def strength(cut: section.Section) -> float:
        return float(
            np.average(
                cut.values[cut.triangles, 0].mean(axis=1) ** 2, weights=geometry.measures(cut.points[cut.triangles])
            )
        )

    first = section.thinnest(points)
    cut = section.through(points, cells, values, first)
    if strength(cut) < 0.4 * np.mean(values[:, 0] ** 2):
        others = [section.through(points, cells, values, across) for across in range(3) if across != first]
        cut = max([cut, *others, section.through(points, cells, values, first, 0.75)], key=strength)
    return cut


def _keys(result: Figure, size: np.ndarray) -> None:
    turn = np.linspace(-np.pi, np.pi, 128)
    wheel = ListedColormap(colours(np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])))
    for k, (name, ticks, shades) in enumerate(
        (("amplitude", ["0", "1"], colormaps["magma"]), ("phase", ["−π", "0", "π"], wheel))
    ):
        axes = result.add_axes(np.array([size[0] - 0.8, size[1] - 1.55 - 1.35 * k, 0.12, 1.1]) / size)
        bar = result.colorbar(ScalarMappable(Normalize(0, 1), shades), axes, label=name)
        bar.set_ticks(np.linspace(0, 1, len(ticks)).tolist(), labels=ticks, fontsize=8)
