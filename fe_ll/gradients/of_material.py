"""Gradients by a parameter of the material, cell by cell."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError
from fe_ll.gradients.minimum import Minimum
from fe_ll.gradients.sensitivity import Sensitivity, Variable
from fe_ll.materials.material import PARAMETERS
from fe_ll.materials.sublattice import COUPLINGS, SECOND
from fe_ll.mesh import geometry
from fe_ll.mesh.doubling import apart
from fe_ll.physics import magnet, sampling
from fe_ll.physics.binding import Term
from fe_ll.physics.sublattices import paired
from fe_ll.physics.terms import MATERIAL_TERMS, Exchange, Zeeman
from fe_ll.protocols import Field

NOT_IN_THE_ENERGY = ("alpha", "gamma0", "conductivity")
NAMES = tuple(name for name in PARAMETERS if name not in NOT_IN_THE_ENERGY)
OF_SECOND = tuple(SECOND + name for name in (*NAMES, *COUPLINGS))
_VOIGT = ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])


def variable_of(minimum: Minimum, given: str) -> Variable:
    """The variable for a name such as "Ku" or "sublattice.Ku"."""
    name = given.removeprefix(SECOND)
    mesh = minimum.space.mesh
    if name != given and mesh.doubling is None:
        raise InputError(f"There is no gradient by {given}, as this run has no second sublattice.")
    if name in COUPLINGS:
        return Variable([_of_coupling(minimum, name)], (mesh.cell_count,), partial(_on_body, minimum, given))

    shape = (mesh.cell_count, *minimum.composition.per_cell(name).shape[1:])
    sensitivities = _of_densities(minimum, name, shape)
    if name == "A" and any(isinstance(term, Exchange) for term in terms_of(minimum)):
        sensitivities.append(Sensitivity("exchange", lambda m: _slope_products(minimum, m, m), is_quadratic=True))
    if name == "Ms":
        sensitivities += _of_moment(minimum)

    def finish(derivative: np.ndarray) -> np.ndarray:
        return _on_body(minimum, given, _as_given(minimum, name, derivative))

    return Variable(sensitivities, shape, finish, is_saturation=name == "Ms")


def terms_of(minimum: Minimum) -> list[Term]:
    return [*magnet.terms_on(minimum.model, minimum.problem.mesh), *minimum.problem.layout.terms]


def _of_densities(minimum: Minimum, name: str, shape: tuple[int, ...]) -> list[Sensitivity]:
    """Of each density that reads the parameter. A term that is absent as the parameter is zero counts too."""
    terms = terms_of(minimum)
    if minimum.model.terms is None:
        called_for = [k for k in MATERIAL_TERMS if name in (k.parameter, k.second_parameter, *k.other_parameters)]
        terms += [kind() for kind in called_for if kind not in map(type, terms)]

    def by_cell(by_corner: Callable[[Field], np.ndarray], m: Field) -> np.ndarray:
        return by_corner(m).sum(axis=1).reshape(shape)

    found = []
    for term in terms:
        for integral in term.integrals(replace(minimum.body, varied=name)):
            if integral.symbols.varied is not None:
                by_corner = integral.derivative_by(integral.symbols.varied, minimum.t)
                found.append(Sensitivity(term.name, partial(by_cell, by_corner)))
    return found


def _slope_products(minimum: Minimum, a: Field, b: Field) -> np.ndarray:
    """The integral of ∇a:∇b over each cell."""
    space = minimum.space
    corners = space.part.points[space.part.cells]
    hats = geometry.hat_gradients(corners).mT
    first, second = (hats @ space.with_ghosts(each)[space.partition.cells] for each in (a, b))
    products = geometry.measures(corners) * (first * second).sum(axis=(1, 2)) / minimum.model.unit**2
    return space.added_by_cell(products * space.is_counted)


def _of_coupling(minimum: Minimum, name: str) -> Sensitivity:
    """A cell and its copy each get the whole of it."""
    pairs = paired(minimum.space)
    assert pairs is not None

    def at(m: Field) -> np.ndarray:
        partners = m[pairs.coupling.partners]
        if name == "J":
            return -pairs.integrals_by_cell(pairs.dot(m, partners))
        return _slope_products(minimum, m, partners)

    return Sensitivity("sublattice", at, is_quadratic=True)


def _of_moment(minimum: Minimum) -> list[Sensitivity]:
    """Of the terms in which Ms is the moment's size: the applied fields and the stray field."""
    space = minimum.space
    fields = [term.B for term in terms_of(minimum) if isinstance(term, Zeeman)]
    fields += [] if minimum.B is None else [minimum.B]
    seen = sum(sampling.at_corners("B", each, space, minimum.t, minimum.body.travel) for each in fields)

    def of_applied(m: Field) -> np.ndarray:
        products = (seen * space.with_ghosts(m)[space.partition.cells]).sum(axis=(1, 2))
        return -space.added_by_cell(space.stiffness.corner_measures * products)

    found = [Sensitivity("zeeman", of_applied, is_quadratic=True)]
    if minimum.equation.has_costly_terms:
        stray = minimum.body.stray_field()
        found.append(Sensitivity("demag", lambda m: MU0 * stray.by_saturation(m), is_quadratic=True))
    return found


def _as_given(minimum: Minimum, name: str, derivative: np.ndarray) -> np.ndarray:
    """From the derivative by the values that the terms read, to that by the values as a user gives them."""
    if name in ("Ku_axis", "Kc_axes"):
        derivative = _by_unit_vectors(minimum, name, derivative)
    if name in ("strain", "anisotropy"):  # they stay symmetric
        derivative = (derivative + derivative.mT) / 2
    derivative = minimum.composition.before_grains(name, derivative)
    if name == "strain":
        return derivative[:, _VOIGT[0], _VOIGT[1]] * (1, 1, 1, 2, 2, 2)
    return derivative


def _by_unit_vectors(minimum: Minimum, name: str, derivative: np.ndarray) -> np.ndarray:
    """Axes are normalised, and set at right angles with the first one fixed. So only their turning counts."""
    space = minimum.space
    axes = minimum.composition.per_cell(name)
    axes = space.added_by_cell(np.where(space.is_counted.reshape(-1, *[1] * (axes.ndim - 1)), axes, 0.0))
    if name == "Ku_axis":
        return np.cross(np.cross(axes, derivative), axes)
    torque = np.cross(axes, derivative).sum(axis=1)
    first, _, third = axes.transpose(1, 0, 2)
    return np.stack([np.cross(torque, first), geometry.dot(torque, first)[:, None] * third], axis=1)


def _on_body(minimum: Minimum, given: str, derivative: np.ndarray) -> np.ndarray:
    """Of two sublattices, the one that was named. A value of the first also acts where the second has no own."""
    doubling = minimum.space.mesh.doubling
    if doubling is None:
        return derivative
    first, second = apart(doubling.cells, derivative)
    if given.startswith(SECOND):
        return second
    material = minimum.model.material
    if given in (material.sublattice or ()):
        return first
    for region, values in material.regions.items():
        if given in (values.get("sublattice") or ()):
            second[doubling.body.region(region)] = 0
    return first + second
