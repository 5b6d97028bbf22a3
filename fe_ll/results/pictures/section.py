"""The plane that a flat mesh lies in, and plane cuts through a body."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.mesh import geometry, topology
from fe_ll.mesh.deferred import Rows, bounds_of, mapped, pieces
from fe_ll.mesh.mesh import compact

_SLENDER = 6.0  # the most length by width that is drawn to scale
_MOST_CUTS = 3
# With its corners sorted by height, the number below a plane tells which edges of a tetrahedron that cuts.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Section(NamedTuple):
    """A plane cut through a body, as triangles with values at their corners."""

    points: np.ndarray
    triangles: np.ndarray
    values: np.ndarray
    frame: np.ndarray  # two directions in its plane
    place: str


def plane_of(points: Rows) -> np.ndarray | None:
    """Two directions that span the points, if they lie in one plane. Coordinate axes are preferred."""
    sides = np.ptp(bounds_of(points), axis=0)
    if sides.min() <= 1e-9 * sides.max():
        return np.delete(np.eye(3), sides.argmin(), axis=0)
    _, sizes, directions = np.linalg.svd(points[:] - points[:].mean(axis=0), full_matrices=False)
    return directions[:2] if sizes[2] <= 1e-6 * sizes[0] else None


def laid_out(points: Rows, frame: np.ndarray) -> tuple[np.ndarray, float, int]:
    """A long body lies across the page. Returns the frame for that, and how far its width must be stretched to show.

    The last is −1 if the second direction must point down the page, so that the body is turned and not mirrored.
    """
    sides = np.ptp(bounds_of(mapped(lambda some: some @ frame.T, points)), axis=0)
    is_laid_down = sides[1] > 2.5 * sides[0]
    if is_laid_down:
        frame = frame[::-1]
        sides = sides[::-1]
    return frame, max(1.0, float(sides[0] / sides[1]) / _SLENDER), -1 if is_laid_down else 1


def kept(cells: Rows, is_wanted: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Found piece by piece, as the cells of a large run are never in memory at once. With none, the first."""
    found = np.concatenate([some[is_wanted(some)] for _, some in pieces(cells)])
    return found if len(found) else cells[:1]


def thinnest(points: Rows) -> int:
    sides = np.ptp(bounds_of(points), axis=0)
    return 2 if sides[2] <= 1.2 * sides.min() else int(sides.argmin())


def through_most_bodies(points: Rows, cells: Rows, values: Rows, outer: np.ndarray, skin: np.ndarray) -> Section:
    """The middle of the thinnest side, unless another plane cuts more bodies. Any it misses get parallel cuts."""
    body = topology.components(skin, len(outer))
    first = thinnest(outer)
    shares = (outer - outer.min(axis=0)) / np.ptp(outer, axis=0)
    low = np.ones((body.max() + 1, 3))
    high = np.zeros((body.max() + 1, 3))
    np.minimum.at(low, body, shares)
    np.maximum.at(high, body, shares)
    middles = (low + high) / 2

    def met(axis: int, share: float) -> np.ndarray:
        return abs(share - middles[:, axis]) < 0.4 * (high - low)[:, axis]

    axes = [first, *(k for k in range(3) if k != first)]
    planes = [(k, share) for k in axes for share in (0.5, *middles[:50, k].tolist())]
    across, share = max(planes, key=lambda plane: met(*plane).sum())
    levels = [share]
    is_shown = met(across, share)
    for level in middles[:50, across]:
        new = met(across, level)
        is_apart = (low[new, None] >= high[is_shown]) | (high[new, None] <= low[is_shown])
        if len(levels) < _MOST_CUTS and np.delete(is_apart, across, axis=2).any(axis=2).all():
            levels = [*levels, level]
            is_shown = is_shown | new
    cuts = [through(points, cells, values, across, level) for level in sorted(levels)]
    starts = np.cumsum([0, *(len(cut.points) for cut in cuts)])
    return Section(
        np.concatenate([cut.points for cut in cuts]),
        np.concatenate([cut.triangles + start for cut, start in zip(cuts, starts.tolist(), strict=False)]),
        np.concatenate([cut.values for cut in cuts]),
        cuts[0].frame,
        " and ".join(cut.place for cut in cuts),
    )


def through(points: Rows, cells: Rows, values: Rows, across: int, share: float = 0.5) -> Section:
    """The cut across an axis, through the cell nearest to that share of the way along it."""
    heights = mapped(lambda some: some[:, across], points)[:]
    level, cells = _cut_cells(heights, cells, share)
    is_used, cells = compact(cells, len(points))
    both = np.concatenate([points[np.flatnonzero(is_used)], values[np.flatnonzero(is_used)]], axis=1)
    corners = [_cut(both[some], across, level) for some in np.array_split(cells, 1 + len(cells) // 4000)]
    both = np.concatenate(corners).reshape(-1, both.shape[1])
    del corners
    triangles = np.arange(len(both), dtype=np.int32).reshape(-1, 3)
    areas = geometry.in_chunks(geometry.measures, both[:, :3], triangles)
    place = f"{'xyz'[across]} = {0.0 if abs(level) < 1e-6 * np.ptp(heights) else level:.3g}"
    frame = np.delete(np.eye(3), across, axis=0)
    return Section(both[:, :3], triangles[areas > 1e-5 * areas.mean()], both[:, 3:], frame, place)


def _cut_cells(z: np.ndarray, cells: Rows, share: float) -> tuple[float, np.ndarray]:
    """A level of z near that share of its range, and the cells that reach across it."""
    level = z.min() + np.ptp(z) * (share + 1e-7)
    if not any(((z[some].min(axis=1) < level) & (z[some].max(axis=1) > level)).any() for _, some in pieces(cells)):
        middles = np.concatenate([z[some].mean(axis=1) for _, some in pieces(cells)])
        level = middles[np.abs(middles - level).argmin()]
    return level, kept(cells, lambda some: (z[some] <= level).sum(axis=1) % 4 > 0)


def _cut(corners: np.ndarray, across: int, level: float) -> np.ndarray:
    """The triangles in which a plane meets these tetrahedra, with the values at their corners."""
    ordered = np.take_along_axis(corners, corners[:, :, across].argsort(axis=1)[:, :, None], axis=1)
    below = (corners[:, :, across] <= level).sum(axis=1)
    parts = []
    for count, triangles in _CUTS.items():
        start, end = (ordered[below == count][:, np.array(triangles)[:, :, k]] for k in (0, 1))
        fraction = (level - start[..., across]) / (end[..., across] - start[..., across])
        parts.append((start + fraction[..., None] * (end - start)).reshape(-1, *corners[0, :3].shape))
    return np.concatenate(parts)
