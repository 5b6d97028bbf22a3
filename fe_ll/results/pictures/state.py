"""One state: curves in 1D, colours with arrows in 2D, and the surface and a slice in 3D."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from fe_ll.mesh import geometry, topology
from fe_ll.mesh.deferred import Rows, bounds_of, mapped
from fe_ll.mesh.locate import Locator
from fe_ll.mesh.mesh import compact
from fe_ll.results.pictures import section
from fe_ll.results.pictures.style import (
    COMPONENT_COLOURS,
    Frame,
    caption,
    colour_key,
    colours,
    new_figure,
    paint,
    scaled_points,
    shown_vector,
)

_EDGES = "0.45"
_ARROWS = 24  # along the longer side
_AZIMUTH = np.radians(-60)
_ELEVATION = np.radians(32)
Box = tuple[float, float, float, float]  # left, bottom, width and height, as fractions of the figure


def figure(snapshot: Frame, has_mesh: bool = False) -> Figure:
    result = new_figure(11 if snapshot.cells.shape[1] == 4 else 7, 5.6)
    draw(result, (0.0, 0.0, 1.0, 1.0), snapshot, has_mesh=has_mesh)
    return result


def draw(target: Figure, box: Box, snapshot: Frame, has_key: bool = True, has_mesh: bool = False) -> None:
    """Draw a state into a part of a figure. `box` is its left, bottom, width and height, as shares of the figure."""

    def axes_at(left: float, bottom: float, width: float, height: float) -> Any:
        return target.add_axes((box[0] + left * box[2], box[1] + bottom * box[3], width * box[2], height * box[3]))

    points, suffix = scaled_points(snapshot)
    time = caption(snapshot)
    cells = snapshot.cells
    letter, m = shown_vector(snapshot)
    if letter == "n":
        time = f"Néel vector, {time}"
    dimension = snapshot.cells.shape[1] - 1
    if dimension == 1:
        axes = _curves(axes_at(0.13, 0.12, 0.82, 0.78), points[:], cells[:], m[:], suffix, letter)
        axes.set_title(time)
        if has_mesh:
            axes.vlines(points[:][:, np.ptp(points[:], axis=0).argmax()], -1.1, -1.03, color="black", linewidth=0.4)
        return
    frame = section.plane_of(points) if dimension == 2 else None
    if frame is not None:
        _flat(axes_at(0.13, 0.12, 0.73, 0.8), points, cells, m, frame, suffix, has_mesh=has_mesh).set_title(time)
    elif dimension == 2:
        _surface(axes_at(0.04, 0.04, 0.82, 0.88), points[:], cells[:], m[:], suffix, has_mesh).set_title(time)
    else:
        is_wide = box[2] * target.get_figwidth() > 1.5 * box[3] * target.get_figheight()
        places = [(0.02, 0.08, 0.42, 0.82), (0.52, 0.12, 0.39, 0.78)]
        places = places if is_wide else [(0.06, 0.52, 0.8, 0.42), (0.14, 0.09, 0.72, 0.36)]
        is_outer, triangles = compact(topology.boundary_facets(cells)[0], len(points))
        outer = np.flatnonzero(is_outer)
        _surface(axes_at(*places[0]), points[outer], triangles, m[outer], suffix, has_mesh).set_title(time)
        cut = section.through_most_bodies(points, cells, m, points[outer], triangles)
        _slice(axes_at(*places[1]), cut, suffix, has_mesh)
    if has_key:
        side = 0.55 / (box[2] * target.get_figwidth())
        colour_key(axes_at(0.97 - side, 0.8, side, 0.14))


def _curves(axes: Any, points: np.ndarray, cells: np.ndarray, m: np.ndarray, suffix: str, letter: str = "m") -> Any:
    """Draw a 1D state as three curves, over a strip of colours and arrows."""
    along = int(np.ptp(points, axis=0).argmax())
    broken = np.column_stack([cells, cells[:, 0]])  # each cell is its own segment, so gaps stay gaps
    position = points[broken, along]
    position[:, 2] = np.nan
    for k, (name, colour) in enumerate(COMPONENT_COLOURS.items()):
        axes.plot(position.ravel(), m[broken, k].ravel(), color=colour, label=letter + name, solid_capstyle="round")
    order = np.argsort(points[:, along])
    x = points[order, along]
    sorted_m = m[order]
    places = np.linspace(x[0], x[-1], 400)
    strip = np.column_stack([np.interp(places, x, component) for component in sorted_m.T])
    axes.imshow(colours(strip)[None], extent=(x[0], x[-1], -1.35, -1.1), aspect="auto")
    few = slice(8, None, 16)
    _arrows(
        axes, np.column_stack([places, np.full(400, -1.225)])[few], strip[few, :2], strip[few], units="width", scale=32
    )
    axes.set(xlabel="xyz"[along] + suffix, ylabel=letter, ylim=(-1.35, 1.08), yticks=[-1, -0.5, 0, 0.5, 1])
    axes.legend(loc="upper right", fontsize=8)
    return axes


def sketch(axes: Any, snapshot: Frame, across: int | None = None) -> None:
    """Draw a state in one small panel, with no labels. A body is cut across that axis, or across its thinnest."""
    points = snapshot.points
    cells = snapshot.cells
    m = shown_vector(snapshot)[1]
    if cells.shape[1] == 2:
        _curves(axes, points[:], cells[:], m[:], "").get_legend().remove()
    elif cells.shape[1] == 4:
        cut = section.through(points, cells, m, section.thinnest(points) if across is None else across)
        _flat(axes, cut.points, cut.triangles, cut.values, cut.frame, "", _ARROWS // 2)
    elif (frame := section.plane_of(points)) is not None:
        _flat(axes, points, cells, m, frame, "", _ARROWS // 2)
    else:
        _surface(axes, points[:], cells[:], m[:], "")
    axes.set(
        xticks=[],
        yticks=[],
        xlabel=axes.get_xlabel().partition(", with")[0],
        ylabel=axes.get_ylabel() * (cells.shape[1] > 2),
    )


def _flat(
    axes: Any,
    points: Rows,
    cells: Rows,
    m: Rows,
    frame: np.ndarray,
    suffix: str,
    arrows: int = _ARROWS,
    has_mesh: bool = False,
) -> Any:
    """Draw a flat state in colours, with arrows on top."""
    frame, stretch, upward = section.laid_out(points, frame)
    flat = mapped(lambda some: some @ frame.T, points)
    paint(axes, flat, cells, m)
    if has_mesh:
        axes.triplot(*flat[:].T, cells[:], color=_EDGES, linewidth=0.3, zorder=0.5)
    lower, upper = bounds_of(flat)
    sides = upper - lower
    counts = np.maximum(1, np.rint(sides * [1, stretch] / sides.max() * arrows)).astype(int)
    lines = [low + side * (np.arange(n) + 0.5) / n for low, side, n in zip(lower, sides, counts, strict=True)]
    places = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    cells = section.kept(cells, lambda some: _spans_a_place(flat[some], lines))
    is_used, renumbered = compact(cells, len(flat))
    locator = Locator(np.pad(flat[np.flatnonzero(is_used)], ((0, 0), (0, 1))), renumbered)
    cell, weights, distance = locator.nearest(np.pad(places, ((0, 0), (0, 1))))
    inside = distance < 1e-6 * sides.max()
    values = np.einsum("tc,tck->tk", weights, m[cells[cell]])[inside]
    _arrows(axes, places[inside], values @ frame.T * [1, upward], values, units="x", scale=1.15 * arrows / sides.max())
    names = []
    for direction in frame:
        if np.abs(direction).max() == 1:
            names.append("xyz"[np.abs(direction).argmax()])
        else:
            names.append("along ({:.2f}, {:.2f}, {:.2f})".format(*direction))
    axes.set(xlabel=names[0] + suffix, ylabel=names[1] + suffix, aspect=stretch, facecolor="0.85")
    if sides[0] > 3 * sides[1]:
        axes.locator_params(axis="y", nbins=2)
    if stretch > 1.05:
        axes.set_xlabel(f"{axes.get_xlabel()}, with the width drawn {stretch:.3g} times too large")
    axes.set(xlim=(lower[0], lower[0] + sides[0]), ylim=(lower[1], lower[1] + sides[1])[::upward])
    return axes


def _spans_a_place(corners: np.ndarray, lines: list[np.ndarray]) -> np.ndarray:
    lower = corners.min(axis=1).T
    upper = corners.max(axis=1).T
    spans = [
        np.searchsorted(x, a) < np.searchsorted(x, b, "right") for x, a, b in zip(lines, lower, upper, strict=True)
    ]
    return spans[0] & spans[1]


def _arrows(axes: Any, places: np.ndarray, directions: np.ndarray, m: np.ndarray, units: str, scale: float) -> None:
    if len(places):
        ink = np.where(m[:, 2] < -0.35, "white", "black")
        width = 0.09 / scale
        axes.quiver(
            *places.T, *directions.T, color=ink, pivot="middle", units=units, scale=scale, width=width, minlength=0
        )


def view() -> tuple[np.ndarray, np.ndarray]:
    """The two directions of the screen on which a body is seen, and the direction towards the eye."""
    towards = np.array(
        [np.cos(_AZIMUTH) * np.cos(_ELEVATION), np.sin(_AZIMUTH) * np.cos(_ELEVATION), np.sin(_ELEVATION)]
    )
    right = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
    return np.array([right, np.cross(towards, right)]), towards


def shading(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """How bright each triangle is, in a light from above the eye."""
    normals = geometry.in_chunks(geometry.normals, points, triangles)
    light = view()[1] + np.array([0.0, 0.0, 0.8])
    return 0.65 + 0.35 * np.abs(normals @ light) / np.linalg.norm(light) / geometry.length(normals)


def _surface(
    axes: Any, points: np.ndarray, triangles: np.ndarray, m: np.ndarray, suffix: str, has_mesh: bool = False
) -> Any:
    """A parallel projection, painted from back to front."""
    screen, towards = view()
    flat = points @ screen.T
    depth = points @ towards
    triangles = triangles[np.argsort(depth[triangles].mean(axis=1))]
    shade = shading(points, triangles)
    if has_mesh:  # each face must cover the edges behind it
        faces = colours(m[triangles].mean(axis=1)) * shade[:, None]
        axes.add_collection(PolyCollection(flat[triangles], facecolors=faces, edgecolors=_EDGES, linewidths=0.3))
    else:
        paint(axes, flat, triangles, m, shade)

    # One arrow for each square of the screen, on the nearest triangle there.
    spacing = np.ptp(flat, axis=0).max() / _ARROWS
    centres = geometry.in_chunks(geometry.centroids, points, triangles)[::-1]
    _, nearest = np.unique(np.floor(centres @ screen.T / spacing), axis=0, return_index=True)
    nearest = nearest[_are_visible(centres[nearest] @ screen.T, centres[nearest] @ towards, flat, depth, triangles)]
    values = m[triangles[::-1][nearest]].mean(axis=1)
    _arrows(axes, centres[nearest] @ screen.T, values @ screen.T, values, units="xy", scale=1.15 / spacing)

    lower = points.min(axis=0)
    upper = points.max(axis=0)
    ends = [flat]
    rulers = ((lower, (0, -9)), ([upper[0], lower[1], lower[2]], (14, -6)), (lower, (-14, 0)))
    for k, (start, offset) in enumerate(rulers):
        ends.append(np.array([start, np.where(np.arange(3) == k, upper, start)]) @ screen.T)
        axes.plot(*ends[-1].T, color="0.3", linewidth=0.8)
        label = f"{'xyz'[k]}: {float(f'{upper[k] - lower[k]:.3g}'):g}{suffix.replace('(', '').replace(')', '')}"
        align = ("right", "left", "right")[k]
        axes.annotate(label, ends[-1].mean(axis=0), offset, textcoords="offset points", fontsize=8, ha=align, va="top")
    low = np.concatenate(ends).min(axis=0) - 2 * spacing
    high = np.concatenate(ends).max(axis=0) + 2 * spacing
    axes.set(
        xlim=(low[0] - 6 * spacing, high[0] + 3 * spacing), ylim=(low[1], high[1]), aspect="equal", xticks=[], yticks=[]
    )
    axes.set_facecolor("0.85")
    return axes


def _are_visible(
    places: np.ndarray, depths: np.ndarray, flat: np.ndarray, depth: np.ndarray, triangles: np.ndarray
) -> np.ndarray:
    """Whether no triangle lies in front of each place on the screen."""
    lower, upper = (geometry.in_chunks(partial(end, axis=1), flat, triangles).T.copy() for end in (np.min, np.max))
    rounding = 1e-6 * np.ptp(lower)
    visible = np.ones(len(places), dtype=bool)
    for k, (x, y) in enumerate(places):
        near = triangles[(lower[0] <= x) & (x <= upper[0]) & (lower[1] <= y) & (y <= upper[1])]
        u, v = (flat[near] - (x, y)).transpose(2, 0, 1)
        areas = np.roll(u, -1, axis=1) * np.roll(v, 1, axis=1) - np.roll(u, 1, axis=1) * np.roll(v, -1, axis=1)
        covers = ((areas >= 0).all(axis=1) | (areas <= 0).all(axis=1)) & areas.any(axis=1)
        front = (areas * depth[near])[covers].sum(axis=1) / areas[covers].sum(axis=1)
        visible[k] = (front <= depths[k] + rounding).all()
    return visible


def _slice(axes: Any, cut: section.Section, suffix: str, has_mesh: bool) -> None:
    _flat(axes, cut.points, cut.triangles, cut.values, cut.frame, suffix, has_mesh=has_mesh)
    axes.set_title(f"slice at {cut.place}{suffix.replace('(', '').replace(')', '')}", fontsize=10)
