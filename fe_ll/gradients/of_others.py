"""Gradients by the applied field, by interfaces and surfaces, and by a user's own Constants and Functions."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.gradients.minimum import Minimum
from fe_ll.gradients.of_material import terms_of
from fe_ll.gradients.sensitivity import Sensitivity, Variable
from fe_ll.mesh import geometry
from fe_ll.physics import surfaces
from fe_ll.protocols import Field

_WEAK = 1e-3  # J/m², a surface anisotropy that draws no warning
_OWN = "A Function in an energy density"


def of_field(minimum: Minimum) -> Variable:
    """A uniform field that is added to the applied one."""
    space = minimum.space
    return Variable([Sensitivity("zeeman", lambda m: -space.ranks.sum(space.mass @ m), is_quadratic=True)], (3,))


def of_interfaces(minimum: Minimum, name: str) -> Variable:
    """J or J2, with an entry for each interface."""
    given = minimum.problem.domain.device.interfaces
    if not given:
        raise InputError(f"There is no gradient by {name}, as this run has no interface.")
    all_bonds = [minimum.problem.layout.unit_bonds(number, minimum.model.unit) for number in range(len(given))]

    def at(m: Field) -> np.ndarray:
        whole = minimum.space.on_all_nodes(m)
        derivatives = []
        for interface, bonds in zip(given, all_bonds, strict=True):
            gaps = np.einsum("bn,bnk->bk", bonds.factors, whole[bonds.nodes])
            cosines = (-1 if interface.J < 0 else 1) * (1 - geometry.dot(gaps, gaps) / 2)
            derivatives.append(-bonds.bilinear @ (cosines if name == "J" else cosines**2))
        return np.array(derivatives)

    return Variable([Sensitivity("interface", at, is_quadratic=name == "J")], (len(given),))


def of_surfaces(minimum: Minimum) -> Variable:
    """A Ks that is added evenly, with an entry for each surface."""
    patches = minimum.problem.layout.patches
    if not patches:
        raise InputError("There is no gradient by Ks, as this run has no surface.")
    terms = [surfaces.terms_of(replace(surface, Ks=_WEAK, density=None), patch)[0] for surface, patch in patches]
    bound = [term.bind(minimum.body)[0] for term in terms]

    def at(m: Field) -> np.ndarray:
        return np.array([term.evaluate(m, minimum.t)[0] for term in bound]) / _WEAK

    return Variable([Sensitivity("surface", at, is_quadratic=True)], (len(patches),))


def of_own(minimum: Minimum, given: Any, forms: list[Any]) -> Variable:
    """A Constant or a Function within a density of the user's. `forms` are the functionals of the objective."""
    from fe_ll.fem import transfer
    from fe_ll.fem.runtime import fd

    applied = [each for term in minimum.equation.terms if term.applied for each in term.live]
    if any(_holds(each, given) for each in (*minimum.equation.material_live, *applied)):
        raise InputError(f"{given} is part of the material or of B. Ask by that parameter's name, such as 'Ku' or 'B'.")
    if any(_holds(integral.integrand(), given) for form in forms for integral in form.integrals()):
        raise InputError(f"{given} is part of the objective too. Take that part's derivative apart, with Firedrake.")

    def summed(by_corner: Any, m: Field) -> np.ndarray:
        return by_corner(m).sum(axis=(0, 1)).reshape(given.ufl_shape)

    def by_unknowns(by_corner: Any, stand_in: Any, m: Field) -> np.ndarray:
        by_values = by_corner(m) / stand_in.scale
        return transfer.by_unknowns(_OWN, stand_in.original, given, by_values, minimum.space.mesh)

    is_constant = isinstance(given, fd.Constant)
    found = []
    for term in terms_of(minimum):
        for integral in term.integrals(minimum.body):
            if is_constant and any(each is given for each in integral.live):
                integral.vary_constant(given)
                by_corner = integral.derivative_by(integral.symbols.varied, minimum.t)
                found.append(Sensitivity(term.name, partial(summed, by_corner)))
            for stand_in in integral.symbols.stand_ins:
                if _holds(stand_in.original, given):
                    by_corner = integral.derivative_by(stand_in.function, minimum.t)
                    found.append(Sensitivity(term.name, partial(by_unknowns, by_corner, stand_in)))
    if not found:
        raise InputError(f"No energy density holds {given}, so there is no gradient by it.")
    return Variable(found, given.ufl_shape if is_constant else given.dat.data_ro.shape)


def _holds(expression: Any, terminal: Any) -> bool:
    from ufl.corealg.traversal import traverse_unique_terminals

    return any(each is terminal for each in traverse_unique_terminals(expression))
