"""How often m wraps the sphere, and where."""

import math

import numpy as np

from fe_ll.errors import InputError
from fe_ll.mesh import geometry, sheets
from fe_ll.protocols import Field, Reader, Space, State

_CHARGED = 0.25  # a vortex has ½, and a wall next to none


class _Triangles:
    """This rank's share of the surface that the charge is counted on."""

    def __init__(self, space: Space) -> None:
        triangles, self.weight = sheets.oriented_triangles(space.mesh)
        local = space.local_numbers(space.mesh.node_of_point[triangles])
        is_mine = (local[:, 0] >= 0) & (local[:, 0] < len(space.mass))
        self._space, self._corners, self.places = space, local[is_mine], space.mesh.points[triangles[is_mine]]

    def charges(self, m: Field) -> np.ndarray:
        """Berg and Lüscher's solid angles over 4π, which add up to a whole number on a closed surface."""
        a, b, c = self._space.with_ghosts(m)[self._corners.T]
        cosines = 1 + geometry.dot(a, b) + geometry.dot(b, c) + geometry.dot(c, a)
        return self.weight / (2 * math.pi) * np.arctan2(geometry.dot(a, np.cross(b, c)), cosines)


def topological_charge(space: Space) -> Reader:
    if space.mesh.dimension == 1:
        raise InputError("topological_charge needs a 2D or 3D mesh.")
    triangles = _Triangles(space)
    return lambda state: {"topological_charge": space.ranks.sum(float(triangles.charges(state.m).sum()))}


def centre(space: Space) -> Reader:
    """The mean place under the squared density of charge or, where there is no charge, of exchange energy.

    The square keeps a vortex's far field and an edge's tilt from drawing the centre toward the middle of the body.
    """
    mesh, volume = space.mesh, space.volume_in()
    triangles = _Triangles(space) if mesh.dimension > 1 else None
    if triangles is not None:
        centres, areas = geometry.centroids(triangles.places), geometry.measures(triangles.places)
    names = [f"centre_{axis}" for axis in "xyz"[: mesh.embedding_dimension]]

    def read(state: State) -> dict[str, float]:
        if triangles is not None and abs(space.ranks.sum((charges := triangles.charges(state.m)).sum())) > _CHARGED:
            places, weights = centres, charges**2 / areas
        else:
            places, weights = (
                space.coordinates,
                ((state.exchange.plain or state.exchange).gradient().squared * space.mass) ** 2 / volume,
            )
        return dict(zip(names, _mean_place(space, places, weights).tolist(), strict=False))

    return read


def _mean_place(space: Space, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along a period, the mean is taken round the circle."""
    if not (total := space.ranks.sum(float(weights.sum()))):
        return np.full(3, np.nan)
    mean = space.ranks.sum(weights @ places) / total
    if not space.mesh.periods:
        return mean
    periods, middle = np.array(space.mesh.periods), space.mesh.bounds.mean(axis=0)
    dual = np.linalg.pinv(periods)
    phases = 2 * math.pi * (places - middle) @ dual
    turns = np.arctan2(*space.ranks.sum(np.array([weights @ np.sin(phases), weights @ np.cos(phases)]))) / (2 * math.pi)
    return mean + (turns - (mean - middle) @ dual) @ periods
