"""The first face that each of many rays meets, through a tree of bounding boxes."""

from typing import NamedTuple

import numpy as np

from fe_ll.mesh import geometry
from fe_ll.mesh.locate import PointSearch

_RAYS_AT_ONCE = 20_000
_ON_EDGE = 1e-9  # of a face: a ray along its edge meets it


class Hits(NamedTuple):
    """For each ray, the first face that it meets and the distance to it."""

    distances: np.ndarray  # infinite for a ray that meets nothing
    faces: np.ndarray  # −1 for such a ray


class Targets:
    """Faces, by their corners and their unit normals. They are triangles, edges or points."""

    def __init__(self, corners: np.ndarray, normals: np.ndarray, slack: float) -> None:
        """`slack` is a length that counts as nothing."""
        self._order = PointSearch(geometry.centroids(corners)).order if len(corners) else np.empty(0, int)
        self._corners = corners[self._order]
        self._normals = normals[self._order]
        self._slopes = geometry.hat_gradients(self._corners) if corners.shape[1] > 1 else np.zeros(corners.shape)
        self._slack = slack
        # Each level joins the boxes of the one below in pairs.
        self._levels = [(self._corners.min(axis=1) - slack, self._corners.max(axis=1) + slack)]
        while len(self._levels[-1][0]) > 1:
            lower, upper = self._levels[-1]
            firsts = np.arange(0, len(lower), 2)
            self._levels.append((np.minimum.reduceat(lower, firsts), np.maximum.reduceat(upper, firsts)))

    def first_hits(self, starts: np.ndarray, directions: np.ndarray, cosines: tuple[float, float]) -> Hits:
        """The first face that each ray meets.

        Only those faces count whose normal, times the ray's direction, lies between the two `cosines`.
        """
        hits = Hits(np.full(len(starts), np.inf), np.full(len(starts), -1))
        for first in range(0, len(starts) if len(self._order) else 0, _RAYS_AT_ONCE):
            rays, faces = self._candidates(
                starts, directions, np.arange(first, min(first + _RAYS_AT_ONCE, len(starts)))
            )
            cosine = geometry.dot(directions[rays], self._normals[faces])
            is_turned_right = (cosine > cosines[0]) & (cosine < cosines[1])
            rays = rays[is_turned_right]
            faces = faces[is_turned_right]
            cosine = cosine[is_turned_right]

            offsets = starts[rays] - self._corners[faces, 0]
            distances = -geometry.dot(offsets, self._normals[faces]) / cosine
            weights = geometry.dot(self._slopes[faces], (offsets + distances[:, None] * directions[rays])[:, None])
            weights[:, 0] += 1
            met = np.flatnonzero((distances > -self._slack) & (weights > -_ON_EDGE).all(axis=1))
            farthest_first = met[np.argsort(-distances[met], kind="stable")]  # of repeated indices, the last is kept
            hits.distances[rays[farthest_first]] = distances[farthest_first]
            hits.faces[rays[farthest_first]] = self._order[faces[farthest_first]]
        return hits

    def _candidates(
        self, starts: np.ndarray, directions: np.ndarray, rays: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a ray and a face whose box it passes through."""
        boxes = np.zeros(len(rays), dtype=int)
        for depth, (lower, upper) in enumerate(reversed(self._levels)):
            if depth:
                rays = rays.repeat(2)
                boxes = (2 * boxes[:, None] + [0, 1]).ravel()
                rays = rays[boxes < len(lower)]
                boxes = boxes[boxes < len(lower)]
            heading = directions[rays]
            inverse = 1 / np.where(np.abs(heading) < 1e-30, 1e-30, heading)
            to_lower = (lower[boxes] - starts[rays]) * inverse
            to_upper = (upper[boxes] - starts[rays]) * inverse
            entry = np.minimum(to_lower, to_upper).max(axis=1)
            leaving = np.maximum(to_lower, to_upper).min(axis=1)
            passes = (entry <= leaving) & (leaving >= 0)
            rays = rays[passes]
            boxes = boxes[passes]
        return rays, boxes
