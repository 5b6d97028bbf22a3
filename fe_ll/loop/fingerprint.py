"""A few numbers that stand for a field or an equation. They agree to round-off on any number of ranks.

The first of each list is a size, against which the others are compared.
"""

import numpy as np

from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field, Space


def _pattern(space: Space, shift: float) -> Field:
    phases = np.outer(space.node_numbers + shift, (2.399963, 1.714311, 0.967213))
    return space.normalize([(1.0, space.field(np.sin(phases) + (0.4, 0.6, 0.7)))])[0]


def of_field(space: Space, field: Field) -> list[float]:
    return [space.norms(field)[0], *(space.inner(field, _pattern(space, k)) / space.total_mass for k in (0.3, 0.8))]


def of_equation(equation: DiscreteEquation, t: float) -> dict[str, list[float]]:
    space = equation.space
    m = _pattern(equation.space, 0.5)
    fields = {"the exchange": space.exchange(m).field, "Ms": space.combine([(1.0, space.mass / space.volume_in(), m)])}
    for name, rate in (("the precession", equation.beta), ("the damping", equation.gamma)):
        fields[name] = space.combine([(1.0, np.nan_to_num(rate) * np.ones(len(m)), m)])
    force = equation.force(t)
    if force is not None:
        fields["the forcing"] = force
    pushed = equation.push(m, t)
    if pushed is not None:
        fields["the torques"] = pushed
    if equation.form:
        fields["the predictor's form"] = equation.form.residual(m)
    if equation.temperature:
        fields["the temperature"] = equation.temperature_at(t)
    for term in equation.terms:
        name = f"the term '{term.name}'"
        field = m if term.is_costly else term.evaluate(m, t)[1]
        fields[name] = space.combine([(1.0, field), *([(1.0, fields[name])] if name in fields else [])])
    return {name: of_field(space, field) for name, field in fields.items()}
