"""The fields of a state that users can ask for by name."""

import numpy as np

from fe_ll.base.errors import InputError, suggestion
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.sublattices import paired
from fe_ll.physics.terms import MATERIAL_TERMS, Exchange
from fe_ll.protocols import Field, State, conservative

# A stage may switch these on, so for a magnet they are known even where they are zero.
_OPTIONAL = ("zeeman", *(term.name for term in MATERIAL_TERMS if term is not Exchange), "oersted")


def check_field(name: str, equation: DiscreteEquation) -> None:
    """Refuse the name of a field that this equation does not have."""
    terms = ["exchange", *(term.name for term in equation.terms), *(_OPTIONAL if equation.is_magnet else ())]
    known = dict.fromkeys(["B_eff", *(f"B_{term}" for term in terms), "torque", "energy_density", "lambda"])
    known |= dict.fromkeys(["current_density"] if equation.is_magnet else [])
    if name == "B_demag" and name not in known:
        raise InputError("There is no field 'B_demag', as this run has no stray field (demag).")
    if not isinstance(name, str) or name not in known:
        raise InputError(f"The field {name!r} is not known. {suggestion(str(name), known)}")


def field_of(name: str, equation: DiscreteEquation, state: State) -> np.ndarray:
    """A field at this rank's nodes. For a magnet, fields and the torque are in tesla, and the density is in J/m³.

    λ is not among these: it belongs to a step, and not to a state.
    """
    check_field(name, equation)
    space = equation.space
    exchange = state.exchange.plain or state.exchange
    if name == "current_density":
        return equation.flow.density_in(None)(state.t) if equation.flow else np.zeros(state.m.shape)
    if name == "torque":
        return space.cross(state.m, conservative(space, state))
    if name == "energy_density":
        shares = exchange.gradient().squared * space.mass / 2
        for index, term in enumerate(equation.terms):
            shares = shares + term.shares(state.m, state.t, _field_of_term(index, equation, state))
        densities = shares / space.volume_in()
        pairs = paired(space)
        if pairs:  # each row has the density of the node
            densities = pairs.on_both(pairs.summed(shares) / pairs.body.volume_in())
        return densities
    if name == "B_eff" and exchange is state.exchange:
        return conservative(space, state)
    chosen = [k for k, term in enumerate(equation.terms) if name in ("B_eff", f"B_{term.name}")]
    parts = [(1.0, _field_of_term(k, equation, state)) for k in chosen]
    return space.combine([(float(name in ("B_eff", "B_exchange")), exchange.field), *parts])


def _field_of_term(index: int, equation: DiscreteEquation, state: State) -> Field:
    term = equation.terms[index]
    _, field = state.costly.get(index) or term.evaluate(state.m, state.t)
    return field + term.implicit(state.m) if term.implicit else field
