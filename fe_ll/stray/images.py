"""The potential of all the images of a point charge, less that of the nearest, as a table.

1/r is an integral of Gaussians e^(−s²r²) over s, and so is its mean through a film. For each s the sum over the lattice
converges quickly, as it stands or as a Fourier series. What is left has no singularity within the cell. The table's
points thin out with the distance, so its size grows only as the logarithm of any ratio of lengths.

The charges of a magnet add up to zero, so a constant does not matter. With three periods the mean field is zero.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

_STEP = 0.08  # of asinh(2 · distance / shortest period): cubic interpolation is then good to about 1e-4
_LOG_STEP = 0.3  # of s, for the trapezoidal rule
_REACH = 4.5  # e^(−4.5²) = 2e-9
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


class Images(NamedTuple):
    """The table of the images' potential, as the C kernels read it."""

    header: np.ndarray  # the struct Lattice of lattice.h
    table: np.ndarray  # at each point: the value, the second derivatives in the order of _PAIRS, and a gap


def frame_of(basis: np.ndarray) -> np.ndarray:
    """The periods, and then unit vectors across them. Those lie along the axes where they can, with z last."""
    rows = list(basis)
    while len(rows) < 3:
        across = np.eye(3) - np.linalg.pinv(np.reshape(rows, (-1, 3))) @ np.reshape(rows, (-1, 3))
        rows.append(next(row / np.linalg.norm(row) for row in across if np.linalg.norm(row) > 0.5))
    return np.array(rows)


def images(basis: np.ndarray, points: np.ndarray, thickness: float = 0.0) -> Images:
    """The table of the images' potential, for the differences between any of the `points`.

    With a thickness they lie in a film, and z is not used.
    """
    count = len(basis)
    frame = frame_of(basis)
    dual = np.linalg.inv(frame).T
    if not count:
        return Images(np.concatenate([[0], frame.ravel(), dual.ravel(), np.ones(7)]), np.zeros(8))
    shortest = np.linalg.norm(basis, axis=1).min()
    scales = shortest / 2 / np.linalg.norm(frame, axis=1)
    ranges = np.where(np.arange(3) < count, 0.5, np.ptp(points @ dual.T, axis=0))
    halves = np.maximum(np.ceil(np.arcsinh(ranges / scales) / _STEP).astype(int) + 2, 4)
    halves[2] *= not thickness
    lines = [scale * np.sinh(_STEP * np.arange(-half, half + 1)) for scale, half in zip(scales, halves, strict=True)]
    values = _remainder(basis, lines, thickness)
    values -= values[tuple(halves)]

    table = np.zeros((*values.shape, 8))
    table[..., 0] = values
    for i, j in _PAIRS:
        second = _derivative(values, lines, i, 2) if i == j else _derivative(_derivative(values, lines, i), lines, j)
        to_axes = np.outer(dual[i], dual[j]) + (i != j) * np.outer(dual[j], dual[i])
        table[..., 1:7] += second[..., None] * [to_axes[pair] for pair in _PAIRS]
    return Images(np.concatenate([[count], frame.ravel(), dual.ravel(), scales, halves, [_STEP]]), table)


def _derivative(values: np.ndarray, lines: list[np.ndarray], axis: int, order: int = 1) -> np.ndarray:
    from scipy.interpolate import make_interp_spline

    line = lines[axis]
    return make_interp_spline(line, values, 7, axis=axis)(line, order) if len(line) > 1 else np.zeros_like(values)


def _remainder(basis: np.ndarray, lines: list[np.ndarray], thickness: float) -> np.ndarray:
    """The potential of all images but the nearest, on a grid of offsets. It writes 1/r as a sum of Gaussians."""
    from scipy.special import erf

    count = len(basis)
    lengths = np.linalg.norm(basis, axis=1)
    within = np.stack(np.meshgrid(*lines[:count], indexing="ij"), axis=-1).reshape(-1, count) @ basis
    across = np.zeros(1)  # the squared distance along the directions that have no period
    for line in lines[count:]:
        across = np.add.outer(across, line**2).ravel()
    waves = 2 * math.pi * np.linalg.pinv(basis).T
    cell = math.sqrt(np.linalg.det(basis @ basis.T))
    longest = max(lengths.max(), math.sqrt(across.max()))
    squares = np.square(within).sum(axis=1)
    factors = []
    parts = []
    for s in np.exp(np.arange(math.log(1e-7 / longest), math.log(20 / lengths.min()), _LOG_STEP)):
        u = s * thickness
        mean = (math.sqrt(math.pi) / s) ** count / cell
        through = (math.sqrt(math.pi) * u * erf(u) + math.expm1(-u * u)) / u**2 if thickness else 1.0
        weight = 2 / math.sqrt(math.pi) * s * _LOG_STEP * through
        shifts = np.floor(_REACH / s * np.linalg.norm(waves, axis=1) / (2 * math.pi) + 0.7)
        orders = np.floor(2 * s * _REACH * lengths / (2 * math.pi))
        # Each is the sum less its mean and its nearest term.
        if np.prod(2 * orders + 1) < np.prod(2 * shifts + 1):
            ks = _lattice(orders) @ waves
            ripple = mean * np.cos(within @ ks.T) @ np.exp(-np.square(ks).sum(axis=1) / (4 * s * s))
            ripple -= np.exp(-s * s * squares)
        else:
            others = _lattice(shifts) @ basis
            ripple = np.exp(-s * s * (squares[:, None] + 2 * within @ others.T + np.square(others).sum(axis=1))).sum(1)
            ripple -= mean
        factors += [weight * ripple, np.full(len(within), weight * mean)]
        parts += [np.exp(-s * s * across), np.expm1(-s * s * across)]
    return (np.array(factors).T @ np.array(parts)).reshape([len(line) for line in lines])


def _lattice(reaches: np.ndarray) -> np.ndarray:
    """All whole vectors within these, but for 0."""
    ranges = [range(-int(n), int(n) + 1) for n in reaches]
    vectors = np.array(list(itertools.product(*ranges)))
    return vectors[vectors.any(axis=1)]
