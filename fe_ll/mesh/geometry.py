"""Measures of simplices, given as arrays of corners of shape (cells, corners, 3)."""

import itertools
import math
from collections.abc import Callable

import numpy as np

_CHUNK = 20_000  # cells at once, which keeps the temporary arrays small


def in_chunks(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Apply a function of the corners to all cells, without ever holding all corners."""
    first = function(points[cells[:_CHUNK]])
    result = np.empty((len(cells), *first.shape[1:]), dtype=first.dtype)
    result[:_CHUNK] = first
    for start in range(_CHUNK, len(cells), _CHUNK):
        result[start : start + _CHUNK] = function(points[cells[start : start + _CHUNK]])
    return result


def edge_pairs(corner_count: int) -> tuple[list[int], list[int]]:
    first, second = zip(*itertools.combinations(range(corner_count), 2), strict=True)
    return list(first), list(second)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", a, b)


def length(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def measures(corners: np.ndarray) -> np.ndarray:
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 1:
        return length(edges[:, 0])
    normal = np.cross(edges[:, 0], edges[:, 1])
    return length(normal) / 2 if edges.shape[1] == 2 else np.abs(dot(normal, edges[:, 2])) / 6


def edge_lengths(corners: np.ndarray) -> np.ndarray:
    first, second = edge_pairs(corners.shape[1])
    return length(corners[:, first] - corners[:, second])


def longest_edges(corners: np.ndarray) -> np.ndarray:
    return edge_lengths(corners).max(axis=1)


def normals(corners: np.ndarray) -> np.ndarray:
    """Of triangles, each twice as long as its area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def centroids(corners: np.ndarray) -> np.ndarray:
    return corners.mean(axis=1)


def qualities(corners: np.ndarray) -> np.ndarray:
    """Measure over that of the regular simplex with the same mean square edge: 1 is best, 0 is flat."""
    d = corners.shape[1] - 1
    edge = np.sqrt(np.mean(edge_lengths(corners) ** 2, axis=1))
    return measures(corners) / (edge**d * math.sqrt((d + 1) / 2**d) / math.factorial(d))


def hat_gradients(corners: np.ndarray) -> np.ndarray:
    """The gradient of each corner's barycentric coordinate, within the cell's own line or plane."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 1:
        dual = edges
    else:
        a = edges[:, 0]
        b = edges[:, 1]
        c = edges[:, 2] if edges.shape[1] == 3 else np.cross(a, b)
        dual = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)][: edges.shape[1]], axis=1)
    dual = dual / dot(dual, edges)[:, :, None]
    return np.concatenate([-dual.sum(axis=1, keepdims=True), dual], axis=1)
