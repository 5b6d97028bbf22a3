"""Multistep weights as pure functions of the step sizes.

`steps` starts with the step being taken and goes back in time, so the past levels lie at
−steps[0], −steps[0] − steps[1], ... from the new time.
"""

import math
from functools import lru_cache
from itertools import accumulate

Steps = tuple[float, ...]


@lru_cache(maxsize=64)
def extrapolation(steps: Steps, fraction: float = 1.0) -> tuple[float, ...]:
    """B_k: Lagrange weights of the past levels at `fraction` of the way through the new step."""
    if not steps:
        return ()
    ages = list(accumulate(steps))
    at = (1 - fraction) * steps[0]
    lagrange = []
    for j, age in enumerate(ages):
        factors = [(at - other) / (age - other) for k, other in enumerate(ages) if k != j]
        lagrange.append(math.prod(factors))
    return tuple(lagrange)


@lru_cache(maxsize=64)
def backward_difference(steps: Steps) -> tuple[float, tuple[float, ...]]:
    """α_k/δt and the weights of A_k/δt, so that m_t ≈ (α_k m − A_k)/δt at the new time."""
    ages = list(accumulate(steps))
    return sum(1 / age for age in ages), tuple(w / age for w, age in zip(extrapolation(steps), ages, strict=True))
