"""A step whose predictor is a weak form: the step's data for the form, and the multiplier that the form has carried."""

from collections.abc import Sequence

import numpy as np

from fe_ll.protocols import Field, StepData, Summand
from fe_ll.schemes.length import Multiplier
from fe_ll.schemes.method import Formula, Level, Levels, StepOptions, extrapolated, times_m


def predict(
    formula: Formula, setting: StepOptions, levels: Levels, dt: float, t: float, multiplier: Multiplier
) -> tuple[Field, Multiplier]:
    """m̃ − mⁿ, and what the length corrector must take out again."""
    equation = setting.equation
    space = equation.space
    assert equation.form is not None
    force = equation.force(t)
    data = StepData(
        dt=dt,
        t=t,
        beta=float(equation.beta),
        gamma=float(equation.gamma),
        shift=formula.shift,
        theta=formula.theta,
        levels=[level.m for level in levels],
        weights=formula.explicit,
        history=space.combine(extrapolated(levels, formula.past)),
        axis=space.normalize(extrapolated(levels, formula.explicit))[0],
        carried=space.combine([*multiplier.in_predictor, *_on_halved_cells(setting, levels, formula.explicit)]),
        forcing=space.combine([]) if force is None else force,
    )
    return equation.form.predict(data), multiplier if equation.form.uses_carried else Multiplier(carried=())


def _on_halved_cells(setting: StepOptions, levels: Levels, weights: Sequence[float]) -> list[Summand]:
    """The part of Type II's explicit term that the form lacks on an adaptive mesh.

    There its coefficient is not the form's γ|∇m|², as `normal_coefficient` explains.
    """
    equation = setting.equation
    if setting.type == 1 or equation.space.mesh.coarse_mesh is None:
        return []

    def rest(level: Level) -> np.ndarray:
        return level.normal(equation) - equation.gamma * level.state.exchange.gradient().squared

    return [*times_m(levels, weights, rest)]
