"""A density that is a quartic form in m, with no gradient, as coefficients at each node.

They are found once from its field in a few uniform states. A step then costs the same for any number of materials.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fe_ll.fem.compiled import library
from fe_ll.protocols import Field, Space

Evaluation = Callable[[Field, float], tuple[float, Field]]
_DEGREE, _COEFFICIENTS = 4, 15
_GOLDEN = (1 + 5**0.5) / 2
_PROBES = np.array([np.roll([0, sign, _GOLDEN], k) for sign in (1, -1) for k in range(3)]) / 2  # an icosahedron's axes


def quartic(space: Space, assembled: Evaluation) -> Evaluation:
    kernel, count = library(Path(__file__).with_suffix(".c")).quartic, len(space.mass)

    def field_of(coefficients: np.ndarray, m: Field) -> Field:
        kernel(len(m), coefficients, coefficients.ndim - 1, m, field := np.empty_like(m))
        return field

    weights = np.linalg.pinv([field_of(unit, _PROBES).ravel() for unit in np.eye(_COEFFICIENTS)])
    found = np.zeros((count, _COEFFICIENTS))
    for probe, weight in zip(_PROBES, weights.reshape(len(_PROBES), 3, -1), strict=True):
        found += assembled(np.tile(probe, (count, 1)), 0.0)[1] @ weight
    rounding = 1e-13 * np.abs(found).max(axis=1, keepdims=True)
    found[np.abs(found) < rounding] = 0  # so that an easy axis has no torque at all
    coefficients = found[0].copy() if count and (np.abs(found - found[0]) <= rounding).all() else found

    def evaluate(m: Field, t: float) -> tuple[float, Field]:
        field = field_of(coefficients, m)
        return -space.inner(m, field) / _DEGREE, field

    return evaluate
