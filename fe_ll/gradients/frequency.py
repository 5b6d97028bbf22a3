"""How the frequency of a mode changes, to first order.

A mode solves (H + λG) u = 0, with the Hessian H on the spheres and the inertia G of `landscape/modes.py`. With the left
mode w, scaled so that w·Gu = −1, its rate changes by w·(δH + λ δG) u.
"""

from dataclasses import dataclass, replace

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError
from fe_ll.gradients.minimum import Minimum
from fe_ll.landscape.hessian import Hessian
from fe_ll.landscape.modes import Oscillations
from fe_ll.protocols import Field

_MULTIPLE = 1e-4  # two rates that agree so well cannot be told apart by the solver's vectors
_TURN = 3e-4  # radians, for a second difference of the field


@dataclass(frozen=True)
class BothSides:
    """A mode's rate λ, with u and w as complex fields."""

    rate: complex
    right: np.ndarray
    left: np.ndarray


def mode_of(minimum: Minimum, number: int) -> BothSides:
    """The mode of this number, from 1. A zero mode and a multiple one are refused."""
    hessian = minimum.hessian
    oscillations = Oscillations(hessian, minimum.flat)
    modes = oscillations.modes(number + 1) if hessian.total_size else []
    if len(modes) < number:
        raise InputError(f"There is no mode {number}, as this mesh has only {len(modes)}.")
    rate, vector = modes.pop(number - 1)
    if not rate.imag:
        raise InputError(f"Mode {number} does not oscillate, as a zero mode does not. Its frequency has no gradient.")
    if any(abs(other.rate - rate) < _MULTIPLE * abs(rate) for other in modes):
        raise InputError(
            f"Mode {number} shares its frequency with another, and a change of a parameter may split them. So that "
            "frequency has no gradient. Break the symmetry first, as with a weak field or anisotropy."
        )
    right = hessian.field(vector.astype(complex))
    left = right.conj()
    equation = minimum.equation
    if oscillations.is_damped:  # Gᵀ is the G of the opposite precession
        reversed_ones = Oscillations(Hessian(replace(equation, beta=-equation.beta), minimum.state), minimum.flat)
        nearest = min(reversed_ones.modes(number + 1), key=lambda mode: abs(mode.rate - rate))
        left = hessian.field(nearest.vector.astype(complex))

    along, round_m = _products(minimum.m, left, right)
    inertia = (equation.gamma * along + equation.beta * round_m) / (equation.beta**2 + equation.gamma**2)
    own = minimum.space.mass @ inertia
    return BothSides(rate, right, -left / complex(*minimum.space.ranks.sum(np.array([own.real, own.imag]))))


def _products(m: Field, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """w·u and w·(m × u) at each node."""
    return (left * right).sum(axis=1), (left * np.cross(m, right)).sum(axis=1)


def inertia_by_saturation(minimum: Minimum, mode: BothSides) -> np.ndarray:
    """The imaginary part of λ w·δG u, for a change of each cell's Ms. G is μ₀Ms (α + m×)/γ₀."""
    space = minimum.space
    alpha, gamma0 = (space.on_all_cells(minimum.composition.per_cell(name)) for name in ("alpha", "gamma0"))
    along, round_m = (
        space.integrals_by_cell((mode.rate * each).imag) for each in _products(minimum.m, mode.left, mode.right)
    )
    return MU0 / gamma0 * (alpha * along + round_m)


def slope_of_curvature(minimum: Minimum, a: Field, b: Field) -> Field:
    """The derivative of a·Hb by m, over the mass. As m turns, it carries a and b along."""
    space = minimum.space
    m = minimum.m

    def response(u: Field) -> Field:
        return minimum.equation.response(minimum.state, u)

    carried = [(1.0, space.dot(m, response(b)), a), (1.0, space.dot(m, response(a)), b)]
    of_the_spheres = response(space.combine([(1.0, space.dot(a, b), m)]))
    return space.combine([*carried, (1.0, of_the_spheres), (-1.0, _second_response(minimum, a, b))])


def _second_response(minimum: Minimum, a: Field, b: Field) -> Field:
    """The field's second derivative along a and b. Exchange, the stray field and an applied field have none."""
    space = minimum.space
    size_of_a = space.norms(a)[1]
    size_of_b = space.norms(b)[1]
    sizes = size_of_a * size_of_b
    terms = [term for term in minimum.equation.terms if not (term.is_costly or term.applied)]
    fields = []
    for first, second in ((1, 1), (1, -1), (-1, 1), (-1, -1)) if sizes else ():
        steps = [(first * _TURN / size_of_a, a), (second * _TURN / size_of_b, b)]
        turned = space.combine([(1.0, minimum.m), *steps])
        field = space.combine([(1.0, term.evaluate(turned, minimum.t)[1]) for term in terms])
        fields.append((first * second * sizes / (4 * _TURN**2), field))
    return space.combine(fields)
