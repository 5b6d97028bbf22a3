"""Colours and units."""

import io
import math
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fe_ll.mesh.deferred import Rows, bounds_of, mapped

COMPONENT_COLOURS = {"x": "tab:red", "y": "tab:green", "z": "tab:blue"}
_AT_ONCE = 10_000  # triangles
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: ""}


class Frame(Protocol):
    """A state as plain arrays. `unit` is metres per mesh unit."""

    @property
    def points(self) -> Rows: ...
    @property
    def cells(self) -> Rows: ...
    @property
    def m(self) -> Rows: ...
    @property
    def t(self) -> float: ...
    @property
    def unit(self) -> float | None: ...
    @property
    def thickness(self) -> float | None: ...
    @property
    def fields(self) -> Mapping[str, Rows]: ...


def shown_vector(frame: Frame) -> tuple[str, Rows]:
    """What the pictures of a state show, with its letter: m, or the Néel vector n where two sublattices are opposed."""
    if "m2" not in frame.fields:
        return "m", frame.m
    first = frame.m[:]
    second = frame.fields["m2"][:]
    if np.vdot(first, second) >= 0:
        return "m", first
    return "n", np.where(second.any(axis=1, keepdims=True), (first - second) / 2, first)


def dimension_of(frame: Frame) -> int:
    """That of the body, which sets the unit of its energy."""
    return 3 if frame.thickness else frame.cells.shape[1] - 1


class Picture(Figure):
    """A notebook shows a plain Figure only once pyplot has drawn something."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def new_figure(width: float, height: float) -> Figure:
    figure = Picture(figsize=(width, height), dpi=100)
    FigureCanvasAgg(figure)
    return figure


class Triangles(Artist):
    """Triangles with a colour at each corner. Matplotlib's own collections make an object for each, which is slow."""

    def __init__(self, places: Rows, triangles: Rows, m: Rows, shade: np.ndarray) -> None:
        super().__init__()
        self._places = places
        self._triangles = triangles
        self._m = m
        self._shade = shade
        self.set_rasterized(True)

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        context = renderer.new_gc()
        transform = self.get_transform().frozen()
        for start in range(0, len(self._triangles), _AT_ONCE):
            corners = self._triangles[start : start + _AT_ONCE]
            rgb = colours(self._m[corners]) * self._shade[start : start + _AT_ONCE, None, None]
            rgba = np.pad(rgb, ((0, 0), (0, 0), (0, 1)), constant_values=1)
            renderer.draw_gouraud_triangles(context, self._places[corners], rgba, transform)
        context.restore()


def paint(axes: Any, flat: Rows, triangles: Rows, m: Rows, shade: Any = 1.0) -> None:
    """Triangles in their order. Large ones are quartered first, so that the colour follows the direction."""
    shade = np.broadcast_to(shade, len(triangles))
    while 0 < len(triangles) < 2500:
        corners = np.concatenate([flat[triangles[:]], m[triangles[:]]], axis=2)
        nodes = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1).reshape(-1, 5)
        quarters = 6 * np.arange(len(corners))[:, None, None] + [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
        flat = nodes[:, :2]
        m = nodes[:, 2:]
        triangles = quarters.reshape(-1, 3)
        shade = shade.repeat(4)
    axes.add_artist(Triangles(flat, triangles, m, shade))


def colours(m: np.ndarray) -> np.ndarray:
    """Hue for the angle in the plane, with red along +x; lightness for mz, from black to white."""
    hue = np.arctan2(m[..., 1], m[..., 0]) / (2 * np.pi) % 1
    mz = np.clip(m[..., 2] / np.maximum(np.linalg.norm(m, axis=-1), 1e-300), -1, 1)[..., None]
    phase = (np.array([0, 8, 4]) + 12 * hue[..., None]) % 12
    return ((1 + mz) / 2 - (1 - np.abs(mz)) / 2 * np.clip(np.minimum(phase - 3, 9 - phase), -1, 1)).clip(0, 1)


def palette() -> np.ndarray:
    """256 colours for a GIF: the wheel's, and the greys of text and shading."""
    turn, mz = np.meshgrid(np.linspace(0, 2 * np.pi, 32, endpoint=False), np.linspace(-0.75, 0.75, 7))
    across = np.sqrt(1 - mz**2)
    wheel = colours(np.stack([across * np.cos(turn), across * np.sin(turn), mz], axis=-1)).reshape(-1, 3)
    greys = np.append(np.linspace(0, 1, 31), 0.85)[:, None].repeat(3, axis=1)
    return np.rint(255 * np.concatenate([wheel, greys])).astype(np.uint8)


def colour_key(axes: Any, is_flat: bool = False) -> None:
    """A wheel: up at the centre, in the plane halfway out, down at the rim. A flat one has the plane alone."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, 81)] * 2)
    r = np.hypot(x, y)
    m = np.stack([x * np.sinc(r) * np.pi, y * np.sinc(r) * np.pi, np.cos(np.pi * r) * (not is_flat)], axis=-1)
    axes.imshow(np.dstack([colours(m), r <= 1]), origin="lower", extent=(-1, 1, -1, 1))
    labels = (("+x", (1.3, 0)), ("+y", (0, 1.25)), ("+z", (0, 0)), ("−z", (0, -1.25)))
    for label, position in labels[:2] if is_flat else labels:
        axes.text(*position, label, ha="center", va="center", fontsize=7)
    axes.set_axis_off()


def scaled_points(frame: Frame) -> tuple[Rows, str]:
    """The points in a unit that suits them, and the name of that unit in brackets."""
    if not frame.unit:
        return frame.points, ""
    scale, name = with_prefix(np.ptp(bounds_of(frame.points), axis=0).max() * frame.unit / 2, "m")
    return mapped(partial(np.multiply, frame.unit / scale), frame.points), f" ({name})"


def caption(frame: Frame) -> str:
    """The time, and the applied field if that is uniform. In a sweep only the field changes."""
    if not frame.unit:
        return f"t = {frame.t:.4g}"
    scale, name = with_prefix(frame.t, "s")
    parts = [f"t = {frame.t / scale:.4g} {name}"] if frame.t else []
    low, high = bounds_of(frame.fields["B"]) if "B" in frame.fields else (np.zeros(3), np.ones(3))
    if np.array_equal(low, high) and (low.any() or not parts):
        scale, name = with_prefix(abs(low).max(), "T")
        parts.append("B = ({:.4g}, {:.4g}, {:.4g}) ".format(*low / scale + 0.0) + name if low.any() else "B = 0")
    return ", ".join(parts) or "t = 0"


def frequency_unit(frame: Frame) -> tuple[float, str]:
    return (1e9, " GHz") if frame.unit else (1.0, "")


def with_prefix(size: float, unit: str) -> tuple[float, str]:
    """The SI multiple of `unit` that suits a size, and its name."""
    power = 3 * math.floor(math.log10(size) / 3 + 1e-9) if size > 0 else 0
    power = min(0, max(-15, power))
    return 10.0**power, _PREFIXES[power] + unit
