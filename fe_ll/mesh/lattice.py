"""The periods of a mesh as a lattice, and what they mean for its boundary."""

import itertools

import numpy as np

from fe_ll.mesh.locate import PointSearch
from fe_ll.mesh.mesh import Mesh


def basis_of(mesh: Mesh) -> np.ndarray:
    """Short and independent periods that span them all, a row each. A hexagonal cell declares three for two."""
    rows = [np.array(period) for period in mesh.periods]
    is_reduced = False
    while not is_reduced:
        rows = sorted((row for row in rows if row @ row > (1e-4 * mesh.extent) ** 2), key=lambda row: row @ row)
        is_reduced = True
        for i, j in itertools.combinations(range(len(rows)), 2):
            share = rows[i] @ rows[j] / (rows[i] @ rows[i])
            if abs(share) > 0.501:
                rows[j] = rows[j] - round(share) * rows[i]
                is_reduced = False
                break
        if is_reduced and len(rows) > np.linalg.matrix_rank(np.reshape(rows, (-1, 3)), 1e-4 * mesh.extent):
            signs = np.array(list(itertools.product((-1, 0, 1), repeat=len(rows) - 1)))
            sums = rows[-1] + signs @ np.array(rows[:-1])
            shortest = sums[np.square(sums).sum(axis=1).argmin()]
            is_reduced = bool(shortest @ shortest >= 0.999 * rows[-1] @ rows[-1])
            rows[-1] = shortest
    return np.reshape(rows, (-1, 3))


def _in_periods(mesh: Mesh, vectors: np.ndarray) -> np.ndarray:
    """Each vector of the lattice as one whole number, such that sums are kept."""
    basis = basis_of(mesh)
    return np.rint(vectors @ np.linalg.pinv(basis)).astype(np.int64) @ 64 ** np.arange(len(basis))


def wraps(mesh: Mesh) -> np.ndarray:
    """The periods by which each point lies from its node."""
    if not mesh.periods:
        return np.zeros(len(mesh.points), dtype=np.int64)
    _, first, node = np.unique(mesh.node_of_point, return_index=True, return_inverse=True)
    return _in_periods(mesh, mesh.points - mesh.points[first[node]])


def is_free(points: np.ndarray, corners: np.ndarray, nodes: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Which faces round a periodic body are free. A face is not if a period joins it to the other side."""
    _, first, facets = np.unique(points, return_index=True, return_inverse=True)
    shell = Mesh(
        corners.reshape(-1, 3)[first], facets.reshape(points.shape), nodes.ravel()[first], periods=mesh.periods
    )
    places = shell.node_of_point.astype(np.int64) * 64**4 + wraps(shell)
    facets = shell.cells
    found = np.ones(len(facets), dtype=bool)
    for period, step in zip(shell.periods, _in_periods(shell, np.array(shell.periods)), strict=True):
        ahead, behind = (np.isin(places + sign * step, places)[facets].all(axis=1) for sign in (1, -1))
        # Matching corners are not enough: the cell on the other side may be part of a hole.
        here = shell.points[facets[ahead]] + period
        there = shell.points[facets[behind]]
        found[ahead] &= ~_is_covered(here, there)
        found[behind] &= ~_is_covered(there, here)
    return found


def _is_covered(triangles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether the centre of each triangle lies on one of the others."""
    if not len(triangles) or not len(others):
        return np.zeros(len(triangles), dtype=bool)
    if triangles.shape[1] < 3:  # edges and points have no other way to be cut
        return np.ones(len(triangles), dtype=bool)
    centres = triangles.mean(axis=1)
    nearest = PointSearch(others.mean(axis=1)).query(centres, min(8, len(others)))[1].reshape(len(centres), -1)
    rays = others[nearest] - centres[:, None, None]
    parts = np.cross(rays, np.roll(rays, 1, axis=2))
    return (np.linalg.norm(parts, axis=3).sum(axis=2) < 1.001 * np.linalg.norm(parts.sum(axis=2), axis=2)).any(axis=1)


def into_cell(offsets: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each offset, moved by whole periods into the cell round the origin."""
    return offsets - np.rint(offsets @ np.linalg.pinv(basis)) @ basis if len(basis) else offsets


def shortest_images(offsets: np.ndarray, basis: np.ndarray, half_sizes: np.ndarray | float = 0.0) -> np.ndarray:
    """For each offset, the gap along the axes to the nearest image of a box with these half sizes."""
    wrapped = into_cell(offsets, basis)
    best = np.maximum(np.abs(wrapped) - half_sizes, 0)
    if not len(basis):
        return best
    for steps in itertools.product((-1, 0, 1), repeat=len(basis)):
        gaps = np.maximum(np.abs(wrapped + np.array(steps) @ basis) - half_sizes, 0)
        best = np.where((np.square(gaps).sum(axis=1) < np.square(best).sum(axis=1))[:, None], gaps, best)
    return best


def reduced_wave(q: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A wave vector, moved by the reciprocal lattice into the cell round 0. Round-off about 0 becomes 0."""
    if not len(basis):
        return q
    reduced = into_cell(q, 2 * np.pi * np.linalg.pinv(basis).T)
    return np.zeros(3) if np.linalg.norm(reduced) * np.linalg.norm(basis, axis=1).max() < 1e-9 else reduced
