"""The state of a run at one instant, as one value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe_ll.base.inputs.functions import VectorLike
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Model
from fe_ll.problem.problem import Problem
from fe_ll.problem.versions import versions
from fe_ll.protocols import Field, Space, State
from fe_ll.stages.stage import Driver, Pace, Stage


@dataclass(frozen=True, eq=False)
class Moment:
    """m at the time t, on a problem's mesh and under an equation on that mesh.

    It never changes, and it cannot be made of parts that disagree. To go back to an earlier moment, or to start a
    second run from one, is therefore an assignment.
    """

    problem: Problem
    equation: DiscreteEquation
    m: Field
    t: float
    # What the equation was made from, so that it can be made again when a user's Constant changes.
    model: Model  # with the stage's own material
    stage: Stage | None
    applied: VectorLike | None  # the applied field
    input_versions: list[int]
    # What is known of m besides its values.
    known_state: State | None = None
    pace: Pace | None = None  # that a stage can start from, while no driver has a later one
    stored_lambda: np.ndarray | None = None  # from the last snapshot of a stage that a resumed run has passed over

    def __post_init__(self) -> None:
        space = self.equation.space
        if space.mesh is not self.problem.mesh or len(self.m) != len(space.mass):
            raise ValueError("The mesh, the equation and m of a moment do not belong together.")

    @property
    def space(self) -> Space:
        return self.equation.space

    @property
    def mesh(self) -> Mesh:
        return self.problem.mesh

    @cached_property
    def state(self) -> State:
        """m with its effective field and its energy."""
        return self.known_state or self.equation.evaluate(self.m, self.t)

    @property
    def energy(self) -> float:
        """The energy in the table's unit, with what a window that follows has left behind."""
        left_behind = sum(self.equation.travel.left_behind.values())
        return (self.state.energy + left_behind) * self.equation.energy_unit

    def with_m(self, m: np.ndarray, t: float, residual_torque: float | None = None) -> "Moment":
        """Other values under the same equation. A state that comes from a relaxation has a residual torque."""
        pace = Pace.at_rest(self.equation, residual_torque) if residual_torque else None
        return replace(self, m=self.space.field(m), t=t, known_state=None, pace=pace, stored_lambda=None)

    def reached_by(self, driver: Driver) -> "Moment":
        """The moment that a stage's driver has come to from this one."""
        state = driver.state
        return Moment(
            self.problem,
            driver.equation,
            state.m,
            state.t,
            self.model,
            self.stage,
            driver.applied,
            self.input_versions,
            state,
            self.pace,
        )

    def has_changed_inputs(self) -> bool:
        """Whether a user's Constant, or this rank's part of a Function, differs from what the equation has read."""
        return versions(self.equation.live) != self.input_versions


def gathered(space: Space, values: np.ndarray) -> np.ndarray:
    """Values at this rank's nodes, as those at all nodes in the mesh's order, on every rank."""
    return space.ranks.joined(space.in_mesh_order(values))
