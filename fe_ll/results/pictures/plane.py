"""The stray field on a plane, as a magnetometer and as a force microscope would see it."""

import numpy as np
from matplotlib.figure import Figure

from fe_ll.protocols import Plane
from fe_ll.results.pictures.style import new_figure, with_prefix

_NV_AXIS = np.array([np.sqrt(2), 0, 1]) / np.sqrt(3)  # a <111> axis of a diamond with a (100) face


def figure(plane: Plane) -> Figure:
    """Three maps of a plane: Bz, the signal of an NV centre, and that of a magnetic force microscope."""
    scale, length = with_prefix(max(np.ptp(plane.x), np.ptp(plane.y)) / 2, "m")
    tesla, name = with_prefix(float(np.abs(plane.B).max()), "T")
    panels = (
        (f"Bz ({name})", plane.B[..., 2] / tesla, "RdBu_r"),
        (f"NV: B along (√2, 0, 1) ({name})", plane.B @ _NV_AXIS / tesla, "RdBu_r"),
        (f"MFM: ∂²Bz/∂z² ({name}/{length}²)", plane.curvature * scale**2 / tesla, "gray"),
    )
    is_wide = np.ptp(plane.x) > 1.8 * np.ptp(plane.y)
    result = new_figure(8, 8) if is_wide else new_figure(13, 4.2)
    for axes, (title, values, colours) in zip(result.subplots(*((3, 1) if is_wide else (1, 3))), panels, strict=True):
        limit = np.abs(values).max() or 1.0
        shown = axes.pcolormesh(
            plane.x / scale, plane.y / scale, values, cmap=colours, vmin=-limit, vmax=limit, shading="gouraud"
        )
        result.colorbar(shown, shrink=0.8)
        axes.set(title=title, xlabel=f"x ({length})", ylabel=f"y ({length})")
        axes.set_aspect("equal" if 0.1 < np.ptp(plane.x) / np.ptp(plane.y) < 10 else "auto")
    side = "above" if plane.height > 0 else "below"
    result.suptitle(f"The stray field {abs(plane.height) / scale:.3g} {length} {side} the magnet")
    result.tight_layout()
    return result
