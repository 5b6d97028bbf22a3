"""`spectral_reference`: a user's model and state, handed to the integrator in `spectral/reference.py`."""

from fe_ll.base.errors import InputError, check_number
from fe_ll.physics import dimensionless
from fe_ll.physics.device import Device
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.seam import check_seam
from fe_ll.problem.domain import domain_of
from fe_ll.problem.initial import StateLike, StateReader, initial_state
from fe_ll.problem.problem import problem_of
from fe_ll.schemes.scheme import Scheme
from fe_ll.schemes.survey import Survey, survey
from fe_ll.spectral.grid import FourierGrid
from fe_ll.spectral.reference import Collocation, Interval, Reference, with_error_control, with_fixed_steps


def spectral_reference(
    grid: FourierGrid,
    model: LandauLifshitz,
    m0: StateLike | None,
    duration: float,
    dt: float | None = None,
    *,
    t0: float = 0.0,
) -> Reference:
    """The state after `duration`, by Fourier collocation and Runge-Kutta, with an estimate of its error in time.

    Args:
        grid: A `FourierGrid`.
        model: A `LandauLifshitz`.
        m0: The initial state, in any form that `Simulation` takes.
        duration: How long it moves.
        dt: A step, for equal steps of RK4. Without it, the steps are chosen to keep the error under 1e-8.
        t0: The time at the start.
    """
    if not isinstance(grid, FourierGrid) or not isinstance(model, LandauLifshitz):
        raise InputError("spectral_reference takes a fe_ll.FourierGrid and a fe_ll.LandauLifshitz.")
    t0 = check_number("t0", t0)
    duration = check_number("duration", duration, at_least=0)
    if dt is not None:
        dt = check_number("dt", dt, above=0)

    problem = problem_of(domain_of(grid, None, Device()), model, Scheme())
    space = problem.space_for(model)
    m = StateReader("m0", problem, model, space, t0).directions(initial_state(model, m0), "The initial m")
    check_seam(space, m)
    equation = dimensionless.bind(model, space, t0)
    system = Collocation(grid, model.beta, model.gamma)
    if dt is not None:
        return with_fixed_steps(system, m, Interval(t0, t0 + duration, equation.force), dt)

    features = survey(equation.drives, t0, duration, None) if duration else Survey()
    intervals = _between_jumps(equation, features, t0, duration)
    return with_error_control(system, m, intervals, lambda t, step: features.longest_step(t - t0, step, fraction=1))


def _between_jumps(equation: DiscreteEquation, features: Survey, t0: float, duration: float) -> list[Interval]:
    """The intervals between the jumps of a forcing.

    In each interval the forcing is held to its own side of the jumps at the ends.
    """
    intervals = []
    for number in range(len(features.jumps) + 1):
        start, end = features.piece(number)
        one_sided = equation.between(t0 + start + features.margin, t0 + end - features.margin)
        intervals.append(Interval(t0 + max(start, 0.0), t0 + min(end, duration), one_sided.force))
    return intervals
