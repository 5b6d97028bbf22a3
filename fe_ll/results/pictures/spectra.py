"""A spectrum with its peaks, dispersions, and the resonance against the field."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fe_ll.results.pictures.style import new_figure, with_prefix

_DECADES = 5  # of power that a dispersion shows
Unit = tuple[float, str]


def _label(unit: Unit) -> str:
    return f"frequency ({unit[1].strip()})" if unit[1] else "frequency"


def figure(frequency: np.ndarray, power: np.ndarray, fit: np.ndarray, peaks: np.ndarray, unit: Unit) -> Figure:
    """A spectrum on a logarithmic scale, with its fitted lines and numbered peaks."""
    result = new_figure(8, 4.5)
    scale = unit[0]
    axes = result.add_axes((0.11, 0.12, 0.86, 0.83))
    is_shown = frequency <= (2 * peaks.max() if len(peaks) else np.inf)
    axes.plot(frequency[is_shown] / scale, power[is_shown], color="black", label="the run")
    axes.plot(frequency[is_shown] / scale, fit[is_shown], "--", color="tab:red", linewidth=1, label="the fitted lines")
    for k, peak in enumerate(peaks, 1):
        place = (peak / scale, np.interp(peak, frequency, power))
        axes.annotate(
            f"{k}: {peak / scale:.4g}", place, (0, 8), textcoords="offset points", rotation=90, ha="center", size=8
        )
    if power.any():
        top = power[is_shown].max()
        axes.set(yscale="log", ylim=(max(np.quantile(power[is_shown], 0.03) / 3, top * 1e-8), top * 20))
    axes.set(xlabel=_label(unit), ylabel="spectral density (1/Hz)" if unit[1] else "spectral density", xlim=(0, None))
    axes.legend(fontsize=8)
    return result


def dispersion_figure(
    k: np.ndarray, frequency: np.ndarray, power: np.ndarray, direction: np.ndarray, unit: Unit
) -> Figure:
    """Cut down to where there is power."""
    result = new_figure(7.5, 5.5)
    is_lit = power >= power.max() * 10.0 ** (1 - _DECADES)
    axes = result.add_subplot()
    x = k * (1e-6 if unit[1] else 1.0)
    y = frequency / unit[0]
    floor = 10.0**-_DECADES
    image = axes.pcolormesh(x, y, np.maximum(power, floor), norm=LogNorm(floor, 1), cmap="magma", rasterized=True)
    reach = 1.2 * abs(x[is_lit.any(axis=0)]).max() + 2 * (x[1] - x[0])
    name = "xyz"[direction.argmax()] if direction.max() == 1 else "({:.2f}, {:.2f}, {:.2f})".format(*direction)
    axes.set(xlim=(max(-reach, x[0]), min(reach, x[-1])), ylim=(0, min(1.15 * y[is_lit.any(axis=1)].max(), y[-1])))
    axes.set(xlabel=f"k along {name} (rad/µm)" if unit[1] else f"k along {name}", ylabel=_label(unit))
    result.colorbar(image, label="power")
    return result


def resonance_figure(fields: np.ndarray, frequencies: np.ndarray) -> Figure:
    """The frequency of each mode against the field, of which there is a row for each."""
    along = fields[-1] - fields[0]
    if not along.any():  # the sweep has ended at its first field
        along = fields[0] if fields[0].any() else np.array([0.0, 0.0, 1.0])
    direction = along / np.linalg.norm(along) * np.sign(along[np.abs(along).argmax()])
    strengths = fields @ direction
    scale, name = with_prefix(np.abs(strengths).max(), "T")

    result = new_figure(6.4, 4.8)
    axes = result.add_subplot()
    for number, curve in enumerate(frequencies.T, 1):
        axes.plot(strengths / scale, curve / 1e9, ".-", label=f"mode {number}")
    axes.set(xlabel=f"B along the sweep ({name})", ylabel="frequency (GHz)", ylim=(0, None))
    axes.grid(alpha=0.3)
    if frequencies.shape[1] <= 10:
        axes.legend(fontsize=8)
    return result


def bands_figure(k: np.ndarray, frequencies: np.ndarray, branches: np.ndarray, is_magnet: bool) -> Figure:
    """The frequencies at a row of wave vectors, with a line and a colour for each branch."""
    way = k[-1] - k[0] if len(k) > 1 else k[0]
    direction = way / np.linalg.norm(way) * np.sign(way[np.abs(way).argmax()]) if way.any() else np.eye(3)[0]
    name = "xyz"[direction.argmax()] if direction.max() == 1 else "({:.2f}, {:.2f}, {:.2f})".format(*direction)
    unit = (1e9, " GHz") if is_magnet else (1.0, "")
    along = k @ direction * (1e-6 if is_magnet else 1.0)

    result = new_figure(7, 5)
    axes = result.add_subplot()
    for branch in np.unique(branches):
        rows, columns = np.nonzero(branches == branch)
        axes.plot(along[rows], frequencies[rows, columns] / unit[0], ".-", markersize=4)
    axes.set(xlabel=f"k along {name}" + " (rad/µm)" * is_magnet, ylabel=_label(unit), ylim=(0, None))
    axes.grid(alpha=0.3)
    return result
