"""Finding the cell that holds a point."""

import numpy as np

from fe_ll.mesh import geometry

_PAIRS_AT_ONCE = 200_000


class PointSearch:
    """SciPy's k-d tree, on points moved away from 0.

    Firedrake's compiled code makes the process treat subnormal numbers as 0. The tree splits a run of zeros at the
    next number after 0, and would then recurse until it crashed.
    """

    def __init__(self, points: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self._shift = (np.ptp(points, axis=0).max() or 1.0) - points.min(axis=0) if len(points) else 0.0
        self._tree = KDTree(points + self._shift)

    @property
    def order(self) -> np.ndarray:
        """The points' numbers, such that neighbours in the list are near each other."""
        return self._tree.indices

    def query(self, targets: np.ndarray, count: int = 1, within: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        return self._tree.query(targets + self._shift, count, distance_upper_bound=within)


class Locator:
    """Finds the cell that holds a point, or the nearest cell, through a search tree over the cells' centres."""

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self.points = points
        self.cells = cells
        self.tree = PointSearch(geometry.in_chunks(geometry.centroids, points, cells))

    def nearest(
        self, targets: np.ndarray, candidates: int = 24, exclude: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each target: the best of the cells with the nearest centroids, the weights of its corners,
        and the target's distance from it. `exclude` labels targets and cells, and bars equal labels.
        """
        count = min(candidates, len(self.cells))
        stride = max(1, _PAIRS_AT_ONCE // count)
        found = [(np.empty(0, dtype=int), np.empty((0, self.cells.shape[1])), np.empty(0))]  # for no targets
        for start in range(0, len(targets), stride):
            chunk = targets[start : start + stride]
            tried = self.tree.query(chunk, count)[1].reshape(len(chunk), count)
            weights, distance = self.project(np.repeat(chunk, count, axis=0), tried.ravel())
            if exclude is not None:
                distance[(exclude[0][start : start + stride, None] == exclude[1][tried]).ravel()] = np.inf
            best = distance.reshape(tried.shape).argmin(axis=1) + count * np.arange(len(chunk))
            found.append((tried.ravel()[best], weights[best], distance[best]))
        cell, weights, distance = (np.concatenate(part) for part in zip(*found, strict=True))
        return cell, weights, distance

    def locate(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `nearest`, but trying more cells only for the targets that need them."""
        cell, weights, distance = self.nearest(targets, 1)
        rounding = 1e-12 * np.abs(self.points).max()
        for candidates in (4, 32, 256):  # beside thin or graded cells the nearest centroid can mislead
            missed = np.flatnonzero(distance > rounding)
            if 0 < len(missed) * candidates < 100 * len(targets) + 10**6:
                cell[missed], weights[missed], distance[missed] = self.nearest(targets[missed], candidates)
        return cell, weights, distance

    def interpolate(self, values: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Point values at the targets, and each target's distance from the mesh."""
        cell, weights, distance = self.locate(targets)
        return np.einsum("tc,tck->tk", weights, values[self.cells[cell]]), distance

    def cell_size(self, targets: np.ndarray) -> np.ndarray:
        """The longest edge of a cell near each target."""
        nearest = self.tree.query(targets)[1]
        corners = self.points[self.cells[nearest]]
        return geometry.edge_lengths(corners).max(axis=1)

    def project(self, targets: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        corners = self.points[self.cells[cells]] - targets[:, None]
        weights = -geometry.dot(geometry.hat_gradients(corners), corners[:, :1])
        weights[:, 0] += 1
        weights = np.maximum(weights, 0)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights, geometry.length(np.einsum("tc,tck->tk", weights, corners))
