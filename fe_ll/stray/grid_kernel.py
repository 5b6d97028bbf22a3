"""What a film's elements put on a grid, and the kernel between the grid's points. The unit of length is the spacing."""

import math

import numpy as np

NEAR = 3  # squares on either side, within which pairs of elements are near. film_grid.c has the same
_FITTED = 9  # the kernel is fitted at offsets under this many spacings
_TRIAL_PAIRS = 3000  # for that fit, which has 45 unknowns


def _radon_rule() -> tuple[np.ndarray, np.ndarray]:
    """Radon's rule of degree 5 on a triangle: the barycentric coordinates of its seven points, and their weights."""
    points = [np.full(3, 1 / 3)]
    weights = [9 / 40]
    for root in (math.sqrt(15), -math.sqrt(15)):
        side = (6 + root) / 21
        points += list(side + (1 - 3 * side) * np.eye(3))
        weights += [(155 + root) / 1200] * 3
    return np.array(points), np.array(weights)


_RULE_POINTS, _RULE_WEIGHTS = _radon_rule()


def for_the_rule(corners: np.ndarray) -> np.ndarray:
    """The corners in the plane, as triangles of uniform charge.

    A ramp repeats its second corner. Its charge is that of a flat triangle which repeats the first.
    """
    flat = corners[..., :2].copy()
    is_ramp = (flat[:, 1] == flat[:, 2]).all(axis=1)
    flat[is_ramp, 1] = flat[is_ramp, 0]
    return flat


def grid_weights(triangles: np.ndarray) -> np.ndarray:
    """The mean over each triangle of the Lagrange polynomials of the points −1 to 2 in y and in x."""
    s = _RULE_POINTS @ triangles
    lagrange = np.stack(
        [
            -s * (s - 1) * (s - 2) / 6,
            (s + 1) * (s - 1) * (s - 2) / 2,
            -(s + 1) * s * (s - 2) / 2,
            (s + 1) * s * (s - 1) / 6,
        ],
        axis=-1,
    )
    along_x = lagrange[:, :, 0] * _RULE_WEIGHTS[:, None]
    along_y = lagrange[:, :, 1]
    return along_y.transpose(0, 2, 1) @ along_x


def _mean_inverse_distance(r: np.ndarray, thickness: float) -> np.ndarray:
    """The mean of 1/|x − y| through the film, for two points that lie r apart in the plane."""
    return 2 * (np.arcsinh(thickness / r) / thickness - 1 / (r + np.hypot(r, thickness)))


def kernel_table(corners: np.ndarray, thickness: float, shape: list[int]) -> np.ndarray:
    """The kernel between two points of the grid, by their offset in rows and columns."""
    rows, columns = (np.arange(max(size, 2 * _FITTED)) for size in shape)
    table = _mean_inverse_distance(np.maximum(np.hypot(rows[:, None], columns), 1.0), thickness)
    table[:_FITTED, :_FITTED] += _fitted_correction(corners, thickness, table)
    return table


def _fitted_correction(corners: np.ndarray, thickness: float, table: np.ndarray) -> np.ndarray:
    """The change to the kernel at small offsets that best serves the pairs which are only just not near.

    The true kernel is too sharp there for cubics. Least squares finds a better one, on pairs of the mesh's own
    triangles at random places.
    """
    random = np.random.default_rng(0)
    shapes = for_the_rule(corners[random.integers(len(corners), size=2 * _TRIAL_PAIRS)])
    shapes += random.random((len(shapes), 1, 2)) - shapes.mean(axis=1, keepdims=True)
    first, second = np.split(shapes, 2)
    along = random.integers(NEAR + 1, _FITTED + 3, _TRIAL_PAIRS)
    across = random.integers(-along, along + 1)

    points = _RULE_POINTS @ first
    other_points = _RULE_POINTS @ second + np.column_stack([along, across])[:, None]
    distances = np.linalg.norm(points[:, :, None] - other_points[:, None], axis=-1)
    exact = _mean_inverse_distance(distances, thickness) @ _RULE_WEIGHTS @ _RULE_WEIGHTS

    # How much each pair takes of the kernel at each of the 7 × 7 offsets between its points.
    shares = np.zeros((_TRIAL_PAIRS, 7, 7))
    weights = grid_weights(first)
    other_weights = grid_weights(second)
    for row, column in np.ndindex(4, 4):
        shares[:, 3 - row : 7 - row, 3 - column : 7 - column] += weights[:, row, column, None, None] * other_weights
    steps = np.arange(-3, 4)
    rows = np.abs(across[:, None, None] + steps[:, None])
    columns = np.abs(along[:, None, None] + steps)
    missing = exact - np.sum(shares * table[rows, columns], axis=(1, 2))

    # The kernel stays symmetric about the diagonal, so an offset and its mirror image are one unknown.
    larger = np.maximum(rows, columns)
    unknown = np.where(larger < _FITTED, _FITTED * larger + np.minimum(rows, columns), _FITTED**2)
    design = np.zeros((_TRIAL_PAIRS, _FITTED**2 + 1))
    np.add.at(design, (np.arange(_TRIAL_PAIRS)[:, None, None], unknown), shares)
    lower = np.linalg.lstsq(design[:, :-1], missing, rcond=1e-4)[0].reshape(_FITTED, _FITTED)
    return np.tril(lower) + np.tril(lower, -1).T
