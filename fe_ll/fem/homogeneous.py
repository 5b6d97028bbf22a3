"""A density that is a form of degree 2, 4 or 6 in m, with no gradient, as coefficients at each node.

They are found once from its field in a few uniform states. A step then costs the same for any number of materials.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fe_ll.kernels.compiled import library
from fe_ll.protocols import Field, Space

Evaluation = Callable[[Field, float], tuple[float, Field]]
_KERNELS = Path(__file__).with_suffix(".c")
_ROUNDING = 1e-13  # of the largest coefficient at a node
_GOLDEN = (1 + 5**0.5) / 2
# The axes of an icosahedron, and then of a dodecahedron.
_FEW = [np.roll([0, sign, _GOLDEN], k) / 2 for sign in (1, -1) for k in range(3)]
_MORE = [np.roll([0, _GOLDEN, sign / _GOLDEN], k) / 2 for sign in (1, -1) for k in range(3)]
_PROBES = {4: np.array(_FEW), 6: np.array([*_FEW, *_MORE, *((0.5, a, b) for a in (0.5, -0.5) for b in (0.5, -0.5))])}


def field_of(degree: int, coefficients: np.ndarray, m: Field) -> Field:
    """The gradient of a form. Its coefficients, for all or by node, are of x^a y^b z^c by rising a and then b."""
    field = np.empty_like(m)
    library(_KERNELS).gradient(degree, len(m), coefficients.ndim - 1, coefficients, m, field)
    return field


def without_round_off(coefficients: np.ndarray) -> np.ndarray:
    """The coefficients by node, after making zero those that nearly are. An easy axis then has no torque at all."""
    sizes = np.abs(coefficients)
    coefficients[sizes < _ROUNDING * sizes.max(axis=1, keepdims=True)] = 0
    return coefficients


def tabulated(degree: int, space: Space, assembled: Evaluation) -> Evaluation:
    """The same term with no assembly. Its coefficients at each node are fitted to a few uniform states."""
    count = len(space.mass)
    probes = _PROBES[degree]
    size = (degree + 1) * (degree + 2) // 2
    weights = np.linalg.pinv([field_of(degree, unit, probes).ravel() for unit in np.eye(size)])
    found = np.zeros((count, size))
    for probe, weight in zip(probes, weights.reshape(len(probes), 3, -1), strict=True):
        found += assembled(np.tile(probe, (count, 1)), 0.0)[1] @ weight
    found = without_round_off(found)
    rounding = _ROUNDING * np.abs(found).max(axis=1, keepdims=True)
    coefficients = found[0].copy() if count and (np.abs(found - found[0]) <= rounding).all() else found

    def evaluate(m: Field, t: float) -> tuple[float, Field]:
        field = field_of(degree, coefficients, m)
        return -space.inner(m, field) / degree, field

    return evaluate
