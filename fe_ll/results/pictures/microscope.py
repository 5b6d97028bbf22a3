"""A microscope's image, with a scale bar."""

import math
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from fe_ll.results.pictures.style import colour_key, colours, new_figure, with_prefix

_CONTOURS = 12  # about so many over the range of the phase
# For each kind: the label of its values, their colours, and the value that means no contrast.
_STYLES = {
    "phase": ("magnetic phase (rad)", "PuOr_r", 0.0),
    "lorentz": ("intensity, against the beam's", "gray", 1.0),
    "xmcd": ("∫ M·beam dl (A)", "RdBu_r", 0.0),
}


class Seen(Protocol):
    """An image as plain arrays. Its axes are in metres."""

    @property
    def kind(self) -> str: ...
    @property
    def values(self) -> np.ndarray: ...
    @property
    def u(self) -> np.ndarray: ...
    @property
    def v(self) -> np.ndarray: ...
    @property
    def frame(self) -> np.ndarray: ...
    @property
    def t(self) -> float: ...
    @property
    def induction(self) -> np.ndarray: ...


def contrast_of(image: Seen) -> float:
    """How far its values stray from no contrast. Round-off is not blown up into a pattern."""
    neutral = _STYLES[image.kind][2]
    return max(float(np.abs(image.values - neutral).max()), 1e-3 * neutral, 1e-12)


def figure(image: Seen, contrast: float | None = None) -> Figure:
    """The frames of a film share one `contrast`."""
    is_phase = image.kind == "phase"
    result = new_figure(11 if is_phase else 6.2, 5)
    result.set_layout_engine("constrained")
    panels = result.subplots(1, 1 + is_phase, squeeze=False)[0]
    draw(panels[0], image, contrast)
    if is_phase:
        draw_contours(panels[1], image, contrast)
    scale, name = with_prefix(image.t, "s")
    time = f"t = {image.t / scale:.4g} {name}, " if image.t else ""
    result.suptitle(time + "beam along ({:.3g}, {:.3g}, {:.3g})".format(*image.frame[2] + 0.0))
    return result


def draw(axes: Any, image: Seen, contrast: float | None = None) -> None:
    """The values, with their colour bar."""
    label, palette, neutral = _STYLES[image.kind]
    contrast = contrast or contrast_of(image)
    lowest = max(neutral - contrast, 0.0) if neutral else -contrast
    shown = _show(axes, image, image.values, cmap=palette, vmin=lowest, vmax=neutral + contrast)
    axes.figure.colorbar(shown, ax=axes, label=label, shrink=0.8)


def draw_contours(axes: Any, image: Seen, contrast: float | None = None) -> None:
    """The contour map of holography: the cosine of the amplified phase, coloured by the induction's direction."""
    spacing = _round(2 * (contrast or contrast_of(image)) / _CONTOURS)
    induction = image.induction
    strength = np.linalg.norm(induction, axis=-1, keepdims=True)
    vividness = np.minimum(strength / (np.quantile(strength, 0.95) or 1.0), 1)
    hues = colours(np.pad(induction, ((0, 0), (0, 0), (0, 1))))
    fringes = 0.6 + 0.4 * np.cos(2 * math.pi * image.values / spacing)
    _show(axes, image, (fringes[..., None] * (1 + vividness * (hues - 1))).clip(0, 1))
    axes.set_title(f"induction, with a contour for each {spacing:g} rad", fontsize=9)
    colour_key(axes.inset_axes((0.83, 0.83, 0.12, 0.12)), is_flat=True)


def _show(axes: Any, image: Seen, pixels: np.ndarray, **style: Any) -> Any:
    half = (image.u[1] - image.u[0]) / 2
    left, right = image.u[[0, -1]] + (-half, half)
    bottom, top = image.v[[0, -1]] + (-half, half)
    shown = axes.imshow(pixels, origin="lower", extent=(left, right, bottom, top), **style)
    axes.set(xticks=[], yticks=[])

    length = _round((right - left) / 4)
    scale, name = with_prefix(length, "m")
    share = length / (right - left)
    outline = {"transform": axes.transAxes, "color": "black", "path_effects": [withStroke(linewidth=5, foreground="w")]}
    axes.plot([0.05, 0.05 + share], [0.05, 0.05], linewidth=3, solid_capstyle="butt", **outline)
    label = f"{length / scale:g} {name}"
    axes.annotate(label, (0.05 + share / 2, 0.05), (0, 6), "axes fraction", "offset points", ha="center", fontsize=9)
    axes.texts[-1].set_path_effects([withStroke(linewidth=3, foreground="w")])
    return shown


def _round(size: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is no more than this."""
    power = 10.0 ** math.floor(math.log10(size))
    return power * max(factor for factor in (1, 2, 5) if factor * power <= size * (1 + 1e-9))
