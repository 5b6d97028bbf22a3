"""The energy along a path, over some of its states."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fe_ll.results.pictures import state
from fe_ll.results.pictures.style import Frame, colour_key, dimension_of, new_figure

_SHOWN = 6


def figure(distance: np.ndarray, energy: np.ndarray, states: Sequence[Frame], thermal: float | None) -> Figure:
    """The energy along a path, with some of its states. `thermal` is k_BT, where the energy is in joules."""
    result = new_figure(11, 7.4)
    rise = energy - energy[0]
    top = int(energy.argmax())
    first = states[0]
    axes = result.add_axes((0.08, 0.6, 0.78, 0.35))
    axes.plot(distance, rise, ".-", color="black")
    unit = (" (J/m²)", " (J/m)", " (J)")[dimension_of(first) - 1] if first.unit else ""
    axes.set(xlabel="distance along the path (rad)", ylabel="energy over the start" + unit)
    axes.set_title(
        f"forward {rise[top]:.5g}, backward {rise[top] - rise[-1]:.5g}{unit.replace('(', '').replace(')', '')}"
    )
    axes.margins(y=0.12)
    if thermal:
        twin = axes.twinx()
        twin.set(ylim=np.divide(axes.get_ylim(), thermal), ylabel="in $k_BT$ at 300 K")

    shown = [int(abs(distance - each).argmin()) for each in np.linspace(0, distance[-1], _SHOWN)]
    shown[1 + int(abs(distance[shown[1:-1]] - distance[top]).argmin())] = top
    long, wide = np.sort(np.ptp(first.points[:], axis=0))[:0:-1]
    columns = 2 if long > 2.5 * wide else 3
    width = 0.9 / columns
    height = 0.5 * columns / _SHOWN
    for k, image in enumerate(sorted(set(shown))):
        axes.annotate(str(image), (distance[image], rise[image]), (0, 5), textcoords="offset points", ha="center")
        place = (0.06 + k % columns * width, 0.535 - (1 + k // columns) * height, width - 0.04, height - 0.06)
        panel = result.add_axes(place)
        state.sketch(panel, states[image])
        panel.set_title(f"image {image}: the saddle" if image == top else f"image {image}", fontsize=9)
    colour_key(result.add_axes((0.935, 0.42, 0.05, 0.1)))
    return result
