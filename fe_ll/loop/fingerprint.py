"""A few numbers that stand for a field or an equation. They agree to round-off on any number of ranks.

The first of each list is a size, against which the others are compared.
"""

import numpy as np

from fe_ll.loop.engine import Engine
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.travel import Travel
from fe_ll.protocols import Field, Space
from fe_ll.stages.stage import Context, Stage

START = "the state that it starts from"


def _pattern(space: Space, shift: float) -> Field:
    """A fixed field of unit vectors with no symmetry. Its formula is a part of the checkpoint's format."""
    phases = np.outer(space.node_numbers + shift, (2.399963, 1.714311, 0.967213))
    return space.normalize([(1.0, space.field(np.sin(phases) + (0.4, 0.6, 0.7)))])[0]


def of_field(space: Space, field: Field) -> list[float]:
    """The size of a field, and its overlaps with two patterns."""
    return [space.norms(field)[0], *(space.inner(field, _pattern(space, k)) / space.total_mass for k in (0.3, 0.8))]


def of_equation(equation: DiscreteEquation, t: float) -> dict[str, list[float]]:
    """A fingerprint for each part of an equation, by a name that a message can use."""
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
        summands = [(1.0, field)]
        if name in fields:  # several terms may share a name
            summands.append((1.0, fields[name]))
        fields[name] = space.combine(summands)
    return {name: of_field(space, field) for name, field in fields.items()}


def of_stage(engine: Engine, stage: Stage, context: Context, reads_states: bool = True) -> dict[str, list[float]]:
    """What tells a stage's functions from others, as no text can.

    It does not depend on how the mesh has adapted, or on where it has travelled.
    """
    problem = engine.in_memory.problem
    travel = context.equation.travel
    if problem.forest or travel.has_moved:
        context = engine.context(problem.unrefined or problem, stage, context.t0, travel=Travel(axis=travel.axis))
    equation = context.equation.with_field(stage.applied_field, context.t0)
    found = of_equation(equation, context.t0)
    found["the drive's course in time"] = stage.fingerprint(context)
    if reads_states:
        for name, given in stage.states().items():
            found[f"the state '{name}'"] = of_field(equation.space, context.state_of(name, given))
    return found


def of_start(engine: Engine, is_new: bool) -> dict[str, list[float]]:
    """The fingerprint of the present state, if the user has given it. One that a stage has left needs none."""
    if not is_new:
        return {START: []}
    now = engine.now
    return {START: of_field(now.space, now.m)}
