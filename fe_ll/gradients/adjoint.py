"""The gradient of an objective J at a minimum of the energy E.

A change δp of a parameter adds the force −∂(∂E/∂p)/∂m δp, and the state answers with the Hessian's inverse of that. So
one solve H λ = ∂J/∂m serves all parameters:

    dJ/dp = ∂J/∂p − the derivative of ∂E/∂p along λ.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, suggestion
from fe_ll.gradients import of_material, of_others
from fe_ll.gradients.minimum import Minimum
from fe_ll.gradients.objectives import Expansion
from fe_ll.gradients.sensitivity import Sensitivity, Variable
from fe_ll.materials.sublattice import SECOND
from fe_ll.protocols import Field

# Radians, for the first and for the second difference of a density in m. Each is off by about its square.
_TURNS = (1e-5, 2e-4)


def gradients(minimum: Minimum, objective: Expansion, by: Sequence[Any]) -> list[np.ndarray]:
    """The objective's gradient by each of these."""
    variables = [_variable_of(minimum, each, objective) for each in by]
    direction = objective.direction - minimum.adjoint(minimum.space.field(objective.slope))
    found = []
    for variable in variables:
        total = objective.by_saturation.copy() if variable.is_saturation else np.zeros(variable.shape)
        for sensitivity in variable.sensitivities:
            for weight, term, m in objective.energies:
                if term in (None, sensitivity.term):
                    total += weight * sensitivity.at(m)
            for directions in ((direction,), *objective.curvatures):
                total += _derivative(minimum, sensitivity, directions)
        found.append(variable.finish(total))
    return found


def _variable_of(minimum: Minimum, by: Any, objective: Expansion) -> Variable:
    if hasattr(by, "ufl_shape") and hasattr(by, "dat"):
        return of_others.of_own(minimum, by, objective.forms)
    if not isinstance(by, str):
        raise InputError(f"by must be a parameter's name, a Constant or a Function, or a list of those, not {by!r}.")
    if by in (*of_material.NAMES, *of_material.OF_SECOND):
        return of_material.variable_of(minimum, by)
    if by == "B":
        return of_others.of_field(minimum)
    if by in ("J", "J2"):
        return of_others.of_interfaces(minimum, by)
    if by == "Ks":
        return of_others.of_surfaces(minimum)
    if by.removeprefix(SECOND) in of_material.NOT_IN_THE_ENERGY:
        raise InputError(f"{by} does not enter the energy, so there is no gradient by it.")
    known = (*of_material.NAMES, "B", "J", "J2", "Ks", *(of_material.OF_SECOND if minimum.space.mesh.doubling else ()))
    raise InputError(f"There is no gradient by {by!r}. {suggestion(by, known)}")


def _derivative(minimum: Minimum, sensitivity: Sensitivity, directions: Sequence[Field]) -> np.ndarray | float:
    """That of a sensitivity along one direction of m, or along two, by central differences."""
    space = minimum.space
    sizes = [space.norms(space.field(each))[1] for each in directions]
    if not all(sizes):
        return 0.0
    turn = 1.0 if sensitivity.is_quadratic else _TURNS[len(directions) - 1]
    total: np.ndarray | float = 0.0
    for signs in itertools.product((1, -1), repeat=len(directions)):
        steps = [(sign * turn / size, each) for sign, size, each in zip(signs, sizes, directions, strict=True)]
        total = total + np.prod(signs) * sensitivity.at(space.combine([(1.0, minimum.m), *steps]))
    return total * np.prod(sizes) / (2 * turn) ** len(directions)
