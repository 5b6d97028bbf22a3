"""What a parameter does to the energy, in any state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.protocols import Field


class Sensitivity(NamedTuple):
    """The derivative of one term's assembled energy by a parameter, as a function of m. All ranks get the same."""

    term: str
    at: Callable[[Field], np.ndarray]
    is_quadratic: bool = False  # in m, or linear. Differences of any length then give its derivatives exactly


class Variable(NamedTuple):
    """What a gradient is asked by."""

    sensitivities: list[Sensitivity]
    shape: tuple[int, ...]  # of each sensitivity's result
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray  # to the form that a user gets
    is_saturation: bool = False
