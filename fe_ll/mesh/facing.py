"""Pairs of places on two surfaces that touch or face each other."""

import itertools
from typing import NamedTuple

import numpy as np

from fe_ll.mesh import geometry, lattice
from fe_ll.mesh.faces import Faces
from fe_ll.mesh.locate import Locator, PointSearch
from fe_ll.mesh.mesh import Mesh

_OPPOSED = -0.7  # the product of the normals of two faces that face each other is below this
_CANDIDATES = 16
_SAMPLES = 8  # along each edge of a face that is covered in part


class Pairs(NamedTuple):
    """Each is a node, and a point on the other surface as a weighted mean of nodes."""

    nodes: np.ndarray  # the node itself comes first
    weights: np.ndarray  # of the others
    areas: np.ndarray


def touching(mesh: Mesh, sides: Faces, others: Faces, areas: np.ndarray) -> tuple[Pairs, np.ndarray]:
    """For the two sides of faces that have been cut. Also the face that each pair came from."""
    first, second = (mesh.node_of_point[each.points(mesh)] for each in (sides, others))
    joined = mesh.joined_nodes
    first, second = (np.take_along_axis(each, joined[each].argsort(axis=1), axis=1).ravel() for each in (first, second))
    d = mesh.dimension
    nodes = np.column_stack([first, *[second] * d])
    pairs = Pairs(nodes, np.broadcast_to(np.eye(d)[0], (len(first), d)), areas.repeat(d) / d)
    return pairs, np.arange(len(areas)).repeat(d)


class _Side:
    def __init__(self, mesh: Mesh, faces: Faces) -> None:
        self.points, self.corners = faces.points(mesh), faces.corners(mesh)
        self.areas, self.normals = faces.areas_and_normals(mesh)


def facing(mesh: Mesh, first: Faces, second: Faces) -> Pairs:
    """Across a gap of any width, along the normal. The finer side gives the nodes, so that each node is held."""
    sides = [_Side(mesh, faces) for faces in (first, second)]
    shares = [_covered(mesh, *pair) for pair in (sides, sides[::-1])]
    sizes = [
        side.areas[share.any(axis=1)].mean() if share.any() else np.inf
        for side, share in zip(sides, shares, strict=True)
    ]
    k, d = int(sizes[1] < 0.99 * sizes[0]), mesh.dimension
    own, other = sides[k], sides[1 - k]
    areas = np.bincount(own.points.ravel(), (shares[k] * own.areas[:, None]).ravel())
    points = np.flatnonzero(areas)
    if not len(points):
        return Pairs(np.empty((0, d + 1), dtype=int), np.empty((0, d)), np.empty(0))
    # Each node takes the nearest point of the faces that lie opposite, which at a rim may be a little aside.
    corners, face = _with_images(mesh, other.corners)
    if d == 1:
        nearest, weights = face[PointSearch(corners[:, 0]).query(mesh.points[points])[1]], np.ones((len(points), 1))
    else:
        is_opposite = shares[1 - k][face].any(axis=1)
        corners, face = (each[is_opposite] if is_opposite.any() else each for each in (corners, face))
        locator = Locator(corners.reshape(-1, 3), np.arange(d * len(corners)).reshape(-1, d))
        found, weights, _ = locator.nearest(mesh.points[points])
        nearest, weights = face[found], np.where(weights < 1e-9, 0, weights)
    nodes = mesh.node_of_point[np.column_stack([points, other.points[nearest]])]
    return Pairs(nodes, weights / weights.sum(axis=1, keepdims=True), areas[points])


def _with_images(mesh: Mesh, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The faces in the neighbouring periods too, and the face that each is."""
    basis = lattice.basis_of(mesh)
    shifts = np.concatenate([np.zeros((1, 3)), basis, -basis])
    return (shifts[:, None, None] + corners).reshape(-1, *corners.shape[1:]), np.tile(
        np.arange(len(corners)), len(shifts)
    )


def _covered(mesh: Mesh, own: _Side, other: _Side) -> np.ndarray:
    """For each corner of each face, the integral of its hat over what faces the other side, as a share of the face."""
    d, (corners, face) = mesh.dimension, _with_images(mesh, other.corners)
    shares = np.zeros((len(own.corners), d))
    if not len(corners) or not len(shares):
        return shares
    search, normals = PointSearch(geometry.centroids(corners)), other.normals[face]
    slopes = geometry.hat_gradients(corners) if d > 1 else np.zeros(corners.shape)
    own_corners = _with_images(mesh, own.corners)[0]
    own_search = PointSearch(geometry.centroids(own_corners))

    def is_hit(faces: np.ndarray, samples: np.ndarray) -> np.ndarray:
        starts, rays = (samples @ own.corners[faces]).reshape(-1, 3), own.normals[faces].repeat(len(samples), axis=0)
        near = search.query(starts, min(_CANDIDATES, len(corners)))[1].reshape(len(starts), -1)
        offsets, cosines = starts[:, None] - corners[near, 0], geometry.dot(rays[:, None], normals[near])
        gaps = geometry.dot(offsets, normals[near]) / -np.minimum(cosines, _OPPOSED)
        weights = np.einsum("snck,snk->snc", slopes[near], offsets + gaps[..., None] * rays[:, None]) + np.eye(d)[0]
        is_through = (cosines < _OPPOSED) & (gaps > -1e-6 * mesh.extent) & (weights > -1e-9).all(axis=2)
        gap = np.where(is_through, gaps, np.inf).min(axis=1)
        hits = np.isfinite(gap)
        # A further layer of the same region may lie in the way.
        back = own_search.query(starts[hits] + gap[hits, None] * rays[hits])[0]
        hits[hits] = back > gap[hits] / 1.5 - 1e-6 * mesh.extent
        return hits.reshape(len(faces), len(samples))

    rough, fine = 0.97 * np.vstack([np.eye(d), np.full(d, 1 / d)]) + 0.03 / d, _samples(d)
    for faces in np.array_split(np.arange(len(shares)), 1 + len(shares) // 2000):
        hits = is_hit(faces, rough)
        shares[faces[hits.all(axis=1)]] = 1 / d
        for some in np.array_split(partly := faces[hits.any(axis=1) & ~hits.all(axis=1)], 1 + len(partly) // 200):
            shares[some] = is_hit(some, fine) @ fine / len(fine) if len(some) else 0
    return shares


def _samples(corners: int) -> np.ndarray:
    """The centres of the equal parts of a face, as weights of its corners."""
    steps = np.array(list(itertools.product(range(_SAMPLES), repeat=corners)))
    kinds = [steps[steps.sum(axis=1) == _SAMPLES - k] + k / corners for k in range(1, max(corners, 2))]
    return np.concatenate(kinds) / _SAMPLES
