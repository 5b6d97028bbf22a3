"""The power by wave number and frequency, from the snapshots of a waveguide on any mesh."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fe_ll.mesh import geometry
from fe_ll.mesh.locate import Locator
from fe_ll.results.snapshot import Snapshot

_ACROSS = 5  # lines in each direction across the guide
_MOST_SAMPLES = 4096  # along it


class Dispersion(NamedTuple):
    """A wave exp(i(kx − ωt)) shows at +k."""

    k: np.ndarray  # in rad/m, or per mesh unit with no material
    frequency: np.ndarray
    power: np.ndarray  # by frequency and k, with a largest value of 1
    direction: np.ndarray


class Comb:
    """Evenly spaced samples on parallel lines through the body. Those outside it are zero."""

    def __init__(self, state: Snapshot, along: str | None) -> None:
        points = state.points
        cells = state.cells
        self._axes = axes = _axes(points, cells, along)
        turned = points @ axes.T
        lower = turned.min(axis=0)
        sides = np.ptp(turned, axis=0)
        spacing = np.median(np.ptp(turned[cells, 0], axis=1))
        count = int(np.clip(round(sides[0] / spacing), 2, _MOST_SAMPLES))
        self._spacing = sides[0] / count * (state.unit or 1.0)
        counts = [count, *(_ACROSS if side > 1e-9 * sides.max() else 1 for side in sides[1:])]
        lines = [low + side * (np.arange(n) + 0.5) / n for low, side, n in zip(lower, sides, counts, strict=True)]
        places = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3) @ axes
        cell, weights, distance = Locator(points, cells).locate(places)
        # A shell or a bent wire has no inside for a line to run through.
        is_thin = np.count_nonzero(np.array(counts) > 1) > cells.shape[1] - 1
        weights *= (distance <= (spacing + sides[1:].max() / _ACROSS if is_thin else 1e-6 * spacing))[:, None]
        rows = np.arange(len(places)).repeat(cells.shape[1])
        self._matrix = sparse.csr_array((weights.ravel(), (rows, cells[cell].ravel())), (len(places), len(points)))
        ends = [np.flatnonzero(abs(turned[:, 0] - end) < 1e-6 * spacing) for end in (lower[0], lower[0] + sides[0])]
        self._ends = ends
        self._count = count
        self._is_periodic = True

    def sample(self, m: np.ndarray) -> np.ndarray:
        """Also notes whether the two ends agree, as those of a periodic mesh do."""
        first, last = (np.sort(m[end], axis=0) for end in self._ends)
        self._is_periodic &= np.array_equal(first, last)
        return (self._matrix @ m).reshape(self._count, -1)

    def dispersion(self, samples: np.ndarray, interval: float) -> Dispersion:
        """The power by frequency and wave number. `samples` are evenly spaced in time."""
        count = len(samples)
        in_time = np.hanning(count)
        in_space = np.ones(self._count) if self._is_periodic else np.hanning(self._count + 2)[1:-1]
        power = np.zeros((2 * count + 1, self._count))
        for line in np.moveaxis(samples, 2, 0):
            moving = (line - np.average(line, axis=0, weights=in_time)) * np.outer(in_time, in_space)
            power += abs(np.fft.ifft(np.fft.rfft(moving, 4 * count, axis=0), axis=1)) ** 2
        k = 2 * math.pi * np.fft.fftshift(np.fft.fftfreq(self._count, self._spacing))
        power = np.fft.fftshift(power, axes=1) / (power.max() or 1.0)
        return Dispersion(k, np.fft.rfftfreq(4 * count, interval), power, self._axes[0])


def _axes(points: np.ndarray, cells: np.ndarray, along: str | None) -> np.ndarray:
    """As rows, the guide's own first. They are the coordinate axes, unless it lies askew."""
    first = "xyz".index(along) if along else int((np.ptp(points, axis=0) * [1, 1 - 1e-6, 1 - 2e-6]).argmax())
    plain = np.roll(np.eye(3), -first, axis=0)
    if along or len(cells) < 4:
        return plain
    centres, sizes = (geometry.in_chunks(each, points, cells) for each in (geometry.centroids, geometry.measures))
    own = np.linalg.eigh(np.cov(centres.T, aweights=sizes))[1].T[::-1]
    own *= np.where(own[:, first] < 0, -1, 1)[:, None]
    boxes = [np.prod(np.ptp(points @ axes.T, axis=0) + 1e-4 * np.ptp(points, axis=0).max()) for axes in (own, plain)]
    return own if boxes[0] < 0.9 * boxes[1] else plain
