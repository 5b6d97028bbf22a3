"""Pairs of places on two surfaces that touch or face each other."""

import itertools
from typing import NamedTuple

import numpy as np

from fe_ll.mesh import lattice
from fe_ll.mesh.faces import Faces
from fe_ll.mesh.locate import Locator, PointSearch
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.rays import Hits, Targets

_OPPOSED = -0.7  # the product of the normals of two faces that face each other is below this
_SAMPLES = 8  # along each edge of a face that is covered in part


class Pairs(NamedTuple):
    """Coupled pairs of places. Each is a node, and a point on the other surface as a weighted mean of nodes."""

    nodes: np.ndarray  # the node itself comes first
    weights: np.ndarray  # of the others
    areas: np.ndarray
    reaches: np.ndarray  # from the node to each of the others. A period may put their own places far away


def touching(mesh: Mesh, sides: Faces, others: Faces, areas: np.ndarray) -> tuple[Pairs, np.ndarray]:
    """The pairs between the two sides of faces that have been cut, and the face that each pair came from."""
    first, second = (mesh.node_of_point[each.points(mesh)] for each in (sides, others))
    joined = mesh.joined_nodes
    # Sorted by the node that they were cut from, the corners of the two sides pair up.
    first = np.take_along_axis(first, joined[first].argsort(axis=1), axis=1).ravel()
    second = np.take_along_axis(second, joined[second].argsort(axis=1), axis=1).ravel()
    d = mesh.dimension
    nodes = np.column_stack([first, *[second] * d])
    pairs = Pairs(
        nodes,
        np.broadcast_to(np.eye(d)[0], (len(first), d)),
        areas.repeat(d) / d,
        np.broadcast_to(0.0, (len(first), d, 3)),
    )
    return pairs, np.arange(len(areas)).repeat(d)


class _Side:
    """Faces of one region. `targets` has their images in the neighbouring periods too, and `face_of` numbers those."""

    def __init__(self, mesh: Mesh, faces: Faces) -> None:
        self.points = faces.points(mesh)
        self.corners = faces.corners(mesh)
        self.areas, self.normals = faces.areas_and_normals(mesh)
        self.images, self.face_of = _with_images(mesh, self.corners)
        self.targets = Targets(self.images, self.normals[self.face_of], slack=1e-9 * mesh.extent)


class _Cover(NamedTuple):
    """What of one side faces the other."""

    shares: np.ndarray  # for each corner of each face, the integral of its hat over that, as a share of the face
    gaps: np.ndarray  # for each face, the mean distance to the other side
    opposite: np.ndarray  # the other side's images that the rays have met


def facing(mesh: Mesh, first: Faces, second: Faces) -> Pairs:
    """Across a gap of any width, along the normal. The finer side gives the nodes, so that each node is held."""
    sides = [_Side(mesh, faces) for faces in (first, second)]
    covers = [_covered(*pair) for pair in (sides, sides[::-1])]
    sizes = []
    for each_side, each_cover in zip(sides, covers, strict=True):
        is_covered = each_cover.shares.any(axis=1)
        sizes.append(each_side.areas[is_covered].mean() if is_covered.any() else np.inf)
    k = int(sizes[1] < 0.99 * sizes[0])
    own = sides[k]
    other = sides[1 - k]
    cover = covers[k]
    d = mesh.dimension
    corner_areas = cover.shares * own.areas[:, None]
    areas = np.bincount(own.points.ravel(), corner_areas.ravel())
    points = np.flatnonzero(areas)
    if not len(points):
        return Pairs(np.empty((0, d + 1), dtype=int), np.empty((0, d)), np.empty(0), np.empty((0, d, 3)))

    # Each node crosses its own gap, and takes the nearest point of the faces there. At a rim that is a little aside.
    crossings = np.zeros((len(areas), 3))
    np.add.at(crossings, own.points, corner_areas[:, :, None] * (cover.gaps[:, None] * own.normals)[:, None])
    landings = mesh.points[points] + crossings[points] / areas[points, None]
    is_opposite = covers[1 - k].shares.sum(axis=1)[other.face_of] > 0
    is_opposite[cover.opposite] = True
    corners = other.images[is_opposite]
    face = other.face_of[is_opposite]
    if d == 1:
        found = PointSearch(corners[:, 0]).query(landings)[1]
        weights = np.ones((len(points), 1))
    else:
        locator = Locator(corners.reshape(-1, 3), np.arange(d * len(corners)).reshape(-1, d))
        found, weights, _ = locator.nearest(landings)
        weights = np.where(weights < 1e-9, 0, weights)
    nodes = mesh.node_of_point[np.column_stack([points, other.points[face[found]]])]
    reaches = corners[found] - mesh.points[points, None]
    return Pairs(nodes, weights / weights.sum(axis=1, keepdims=True), areas[points], reaches)


def area_across_narrow_gaps(mesh: Mesh, first: Faces, second: Faces) -> float:
    """That over which the two face each other. A gap as wide as the faces are, as a ring's hole is, is no spacer."""
    own = _Side(mesh, first)
    cover = _covered(own, _Side(mesh, second))
    areas = cover.shares.sum(axis=1) * own.areas
    if mesh.dimension == 1:
        return float(areas.sum())
    return float(areas[cover.gaps < 0.5 * areas.sum() ** (1 / (mesh.dimension - 1))].sum())


def _with_images(mesh: Mesh, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The faces in the neighbouring periods too, and the face that each is."""
    basis = lattice.basis_of(mesh)
    shifts = np.concatenate([np.zeros((1, 3)), basis, -basis])
    return (shifts[:, None, None] + corners).reshape(-1, *corners.shape[1:]), np.tile(
        np.arange(len(corners)), len(shifts)
    )


def _covered(own: _Side, other: _Side) -> _Cover:
    """How much of each face on one side sees the other side, and across what gap."""
    count, d = own.points.shape
    shares = np.zeros((count, d))
    gaps = np.zeros(count)
    opposite = [np.empty(0, dtype=int)]

    def look(faces: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Whether each sample of each face sees the other side."""
        hits = _first_across(own, other, faces, samples)
        is_hit = (hits.faces >= 0).reshape(len(faces), len(samples))
        distances = np.where(is_hit, hits.distances.reshape(is_hit.shape), 0.0)
        gaps[faces] = distances.sum(axis=1) / np.maximum(is_hit.sum(axis=1), 1)
        opposite.append(np.unique(hits.faces[hits.faces >= 0]))
        return is_hit

    near_corners_and_centre = 0.97 * np.vstack([np.eye(d), np.full(d, 1 / d)]) + 0.03 / d
    is_hit = look(np.arange(count), near_corners_and_centre)
    shares[is_hit.all(axis=1)] = 1 / d
    in_part = np.flatnonzero(is_hit.any(axis=1) & ~is_hit.all(axis=1))
    fine = _samples(d)
    shares[in_part] = look(in_part, fine) @ fine / len(fine)
    return _Cover(shares, gaps, np.concatenate(opposite))


def _first_across(own: _Side, other: _Side, faces: np.ndarray, samples: np.ndarray) -> Hits:
    """Along the normal from each sample of each face. A further layer of the same region may lie in the way."""
    starts = (samples @ own.corners[faces]).reshape(-1, 3)
    directions = own.normals[faces].repeat(len(samples), axis=0)
    hits = other.targets.first_hits(starts, directions, cosines=(-2.0, _OPPOSED))
    met = np.flatnonzero(hits.faces >= 0)
    obstacles = own.targets.first_hits(starts[met], directions[met], cosines=(-2.0, -0.01))
    hits.faces[met[obstacles.distances < hits.distances[met]]] = -1
    return hits


def _samples(corners: int) -> np.ndarray:
    """The centres of the equal parts of a face, as weights of its corners."""
    steps = np.array(list(itertools.product(range(_SAMPLES), repeat=corners)))
    kinds = [steps[steps.sum(axis=1) == _SAMPLES - k] + k / corners for k in range(1, max(corners, 2))]
    return np.concatenate(kinds) / _SAMPLES
