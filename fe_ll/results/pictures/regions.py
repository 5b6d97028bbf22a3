"""A mesh before any run: its cells, in a colour for each region."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fe_ll.mesh import topology
from fe_ll.mesh.mesh import AXES, Mesh
from fe_ll.results.pictures import section
from fe_ll.results.pictures.state import shading, view
from fe_ll.results.pictures.style import new_figure

_PALETTE = colormaps["Set3"](np.array([4, 3, 6, 5, 2, 0, 7, 1, 9, 10, 11, 8]))[:, :3]
_MOST_NAMED = 12  # regions in the legend
_SLENDER = 6.0  # the most length by width that is drawn to scale


def figure(mesh: Mesh) -> Figure:
    """A flat mesh from above. A solid from outside, and cut open."""
    tags, numbers = np.unique(mesh.cell_tags, return_inverse=True)
    colours = _PALETTE[numbers % len(_PALETTE)]
    result = new_figure(12 if mesh.dimension == 3 else 8, 6)
    plane = section.plane_of(mesh.points) if mesh.dimension < 3 else None
    if mesh.dimension == 3:
        triangles, owners, _ = topology.boundary_facets(mesh.cells)
        _from_outside(result.add_axes((0.02, 0.14, 0.44, 0.78)), mesh.points, triangles, colours[owners])
        _cut_open(result.add_axes((0.55, 0.18, 0.42, 0.7)), mesh, colours)
    elif plane is None and mesh.dimension == 2:
        _from_outside(result.add_axes((0.04, 0.14, 0.92, 0.78)), mesh.points, mesh.cells, colours)
    else:
        frame = view()[0] if plane is None else plane
        _in_plane(result.add_axes((0.1, 0.18, 0.86, 0.72)), mesh.points[mesh.cells], colours, frame)

    periodic = f", periodic in {', '.join(mesh.periodic)}" if mesh.periods else ""
    result.suptitle(f"{mesh.node_count:,} nodes and {mesh.cell_count:,} cells{periodic}")
    if 1 < len(tags) <= _MOST_NAMED:
        names = {tag: name for name, tag in mesh.tags.items()}
        patches = [Patch(color=colour) for colour in _PALETTE[: len(tags)]]
        legend = result.legend(patches, [f" {names.get(tag, tag)}" for tag in tags], loc="lower center", ncols=6)
        for text in legend.get_texts():
            text.set_parse_math(False)  # a user's name stays text
    return result


def _add_cells(axes: Any, corners: np.ndarray, colours: np.ndarray) -> None:
    """Draw intervals or triangles, given their corners on the page. The more there are, the finer their edges."""
    if corners.shape[1] == 2:
        axes.add_collection(LineCollection(list(corners), colors=colours, linewidths=12))
        axes.plot(*corners.reshape(-1, 2).T, "|", color="0.25")
    else:
        width = min(0.5, 25 / len(corners) ** 0.5)
        cells = PolyCollection(list(corners), facecolors=colours, edgecolors=0.45 * colours, linewidths=width)
        axes.add_collection(cells)
    axes.autoscale_view()


def _from_outside(axes: Any, points: np.ndarray, triangles: np.ndarray, colours: np.ndarray) -> None:
    screen, towards = view()
    back_to_front = np.argsort((points @ towards)[triangles].mean(axis=1))
    shaded = colours * shading(points, triangles)[:, None]
    _add_cells(axes, (points @ screen.T)[triangles[back_to_front]], shaded[back_to_front])
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.set_title(" × ".join(f"{side:.4g}" for side in np.ptp(points, axis=0)), fontsize=10)


def _cut_open(axes: Any, mesh: Mesh, colours: np.ndarray) -> None:
    """A cut across y, which shows the layers. Each cell gets corners of its own, to carry its colour."""
    corners = mesh.points[mesh.cells].reshape(-1, 3)
    cells = np.arange(len(corners)).reshape(-1, 4)
    cut = section.through(corners, cells, colours.repeat(4, axis=0), across=1)
    _in_plane(axes, cut.points[cut.triangles], cut.values[cut.triangles[:, 0]].clip(0, 1), cut.frame)
    axes.set_title(f"cut at {cut.place}", fontsize=10)


def _in_plane(axes: Any, corners: np.ndarray, colours: np.ndarray, frame: np.ndarray) -> None:
    flat = corners @ frame.T
    _add_cells(axes, flat, colours)
    names = [AXES[direction.argmax()] if direction.max() == 1 else "" for direction in frame]
    axes.set(xlabel=names[0], ylabel=names[1])
    sides = np.ptp(flat.reshape(-1, 2), axis=0)
    if not sides.min():
        axes.set(ylabel="", yticks=[])
        return
    stretch = max(1.0, sides.max() / sides.min() / _SLENDER)
    axes.set_aspect(stretch if sides[0] > sides[1] else 1 / stretch)
    if stretch > 1.05:
        axes.set_xlabel(f"{names[0]}, with {names[sides.argmin()]} drawn {stretch:.3g} times too large")
