"""A state as one HTML file, which can be turned in a browser and needs no network."""

import base64
import json
from pathlib import Path

import numpy as np

from fe_ll.mesh import geometry, topology
from fe_ll.results.pictures.style import Frame, caption, scaled_points, shown_vector

_ARROWS = 28  # along the longest side
_SIDES = 5  # of an arrow's cone


def page(snapshot: Frame) -> str:
    """The HTML page of a state, with its surface and its arrows packed inside."""
    points, suffix = scaled_points(snapshot)
    points = points[:]
    cells = snapshot.cells[:]
    m = shown_vector(snapshot)[1][:]
    lower = points.min(axis=0)
    sides = np.ptp(points, axis=0)
    places = (points - lower - sides / 2) / (np.linalg.norm(sides) / 2)
    triangles = {2: np.empty((0, 3), int), 3: cells}.get(cells.shape[1])
    triangles = topology.boundary_facets(cells)[0] if triangles is None else triangles
    data = {
        "title": f"{caption(snapshot)}; {' × '.join(f'{side:.4g}' for side in sides)}{suffix}",
        "skin": _packed(places[triangles], m[triangles]),
        "arrows": _packed(*_cones(places, m, np.unique(triangles))),
    }
    return Path(__file__).with_suffix(".html").read_text(encoding="utf-8").replace("DATA", json.dumps(data))


def _packed(places: np.ndarray, m: np.ndarray) -> str:
    return base64.b64encode(np.concatenate([places, m], axis=-1).astype("<f4").tobytes()).decode()


def _cones(places: np.ndarray, m: np.ndarray, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One for each box of a grid. It stands on the surface where the box has any, so that it shows."""
    spacing = np.ptp(places, axis=0).max() / _ARROWS
    order = np.append(outer, np.arange(len(places)))
    chosen = order[np.unique(np.floor(places[order] / spacing), axis=0, return_index=True)[1]]
    axis = m[chosen] / geometry.length(m[chosen])[:, None]
    first = np.cross(axis, np.eye(3)[abs(axis).argmin(axis=1)])
    first /= geometry.length(first)[:, None]
    turn = 2 * np.pi * np.arange(_SIDES)[:, None, None] / _SIDES
    rim = places[chosen] + spacing * (0.2 * (np.cos(turn) * first + np.sin(turn) * np.cross(axis, first)) - 0.4 * axis)
    tips = np.broadcast_to(places[chosen] + 0.5 * spacing * axis, rim.shape)
    corners = np.stack([tips, rim, np.roll(rim, 1, axis=0)], axis=2)
    return corners, np.broadcast_to(axis[:, None], corners.shape)
