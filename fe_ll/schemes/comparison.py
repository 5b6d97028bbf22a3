"""Two earlier second-order schemes, which the paper compares its own with."""

from fe_ll.protocols import Operator
from fe_ll.schemes import crank_nicolson
from fe_ll.schemes.length import Multiplier
from fe_ll.schemes.method import Advance, Levels, Method, StepOptions


def semi_implicit(setting: StepOptions, levels: Levels, dt: float, t: float) -> Advance:
    """The Type-II Crank-Nicolson predictor alone. Nothing holds |m| at 1."""
    increment, _ = crank_nicolson.predict(setting, levels, dt, t, Multiplier(carried=()))
    m = setting.equation.space.combine([(1.0, levels[0].m), (1.0, increment)])
    return Advance(m, levels[0].multiplier, increment)


def e_wang(setting: StepOptions, levels: Levels, dt: float, t: float) -> Advance:
    """(m̃ − mⁿ)/δt = Δ(m̃ + mⁿ)/2 + δt ∇g·∇mⁿ with g = |∇mⁿ|², then m = m̃/|m̃|."""
    space = setting.equation.space
    gamma = setting.equation.gamma
    m = levels[0].m
    laplacian = levels[0].state.exchange.field
    g = -space.dot(m, laplacian)
    # 2∇g·∇m = Δ(gm) − gΔm − mΔg, which needs no gradient at the nodes.
    of_product = space.exchange(space.combine([(1.0, g, m)])).field
    twice_convection = space.combine([(1.0, of_product), (-1.0, g, laplacian), (-1.0, space.laplacian(g), m)])
    right = [(2.0, gamma, laplacian), (dt, gamma**2, twice_convection)]
    increment = setting.solve(Operator(2 / dt, gamma), right)
    return Advance(space.normalize([(1.0, m), (1.0, increment)])[0], levels[0].multiplier, increment)


METHODS = {
    "semi-implicit": Method(
        2,
        semi_implicit,
        levels=2,
        energies=("off",),
        precessions=("explicit",),
        types=(2,),
        centre=0.5,
        has_multiplier=False,
    ),
    "e-wang": Method(
        2,
        e_wang,
        levels=1,
        energies=("off",),
        precessions=("explicit",),
        types=(1,),
        heat_flow_only=True,
        has_multiplier=False,
        takes_own_form=False,
    ),
}
