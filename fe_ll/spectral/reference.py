"""The reference solution: m_t = −β m×Δm − γ m×(m×Δm) − m×(m×f) by Fourier collocation and Runge-Kutta.

This is the equation that the schemes solve, with the tangential part of the forcing f. Here it has no multiplier, and
no line of the schemes' code, so that each can check the other. States are arrays with a row for each grid point.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fe_ll.base.errors import ComputationError, InputError, warn
from fe_ll.spectral.grid import FourierField, FourierGrid, Transform

_TOLERANCES = (1e-10, 1e-11, 1e-12, 1e-13)  # of a step, tried in turn
_AIM = 3e-9  # for the error in time at the end
_LARGEST_CONTROLLED_ERROR = 1e-8
_LARGEST_FIXED_STEP_ERROR = 1e-3
_LARGEST_TAIL = 2e-3
_STABLE_RADIUS = 2.6  # of the half-disk inside RK4's region of stability
_SPARE_STEPS = 200_000  # beyond those that stability asks for

Force = Callable[[float], np.ndarray | None]


class Interval(NamedTuple):
    """A span of time in which the forcing has no jump."""

    start: float
    end: float
    force: Force


class Reference(FourierField):
    """A Fourier field that knows how far to trust it.

    time_error: an estimate of the largest error at a grid point that comes from the time steps.
    spectral_tail: the largest size that the top quarter of the modes has reached at a grid point, during the run.
    """

    def __init__(self, grid: FourierGrid, values: np.ndarray, time_error: float, spectral_tail: float) -> None:
        super().__init__(grid, values)
        self.time_error = time_error
        self.spectral_tail = spectral_tail


class _Solution(NamedTuple):
    """The state at the end of one integration, and the largest tail of its spectrum on the way."""

    m: np.ndarray
    tail: float


class Collocation:
    """The equation at the points of a grid, as a system of ordinary differential equations."""

    def __init__(self, grid: FourierGrid, beta: float, gamma: float) -> None:
        self.grid = grid
        self._beta = beta
        self._gamma = gamma
        self._transform = Transform(grid)
        self._is_tail = _top_quarter(grid)
        self.fastest_rate = math.hypot(beta, gamma) * float(np.max(self._transform.k_squared))

    def velocity(self, m: np.ndarray, force: np.ndarray | None) -> np.ndarray:
        """m_t. Each term is normal to m, so the length stays 1 up to the integrator's error."""
        transform = self._transform
        laplacian = transform.backward(-transform.k_squared * transform.forward(m.T)).T
        torque = _cross(m, laplacian)
        velocity = -self._beta * torque - self._gamma * _cross(m, torque)
        if force is not None:
            along_m = (m * force).sum(axis=1) / (m * m).sum(axis=1)
            velocity += force - along_m[:, None] * m
        return velocity

    def tail(self, m: np.ndarray) -> float:
        """The largest size at a grid point of the part of m that lies in the top quarter of the modes."""
        transform = self._transform
        short_waves = transform.backward(self._is_tail * transform.forward(m.T))
        return float(np.linalg.norm(short_waves, axis=0).max())


def with_error_control(
    system: Collocation, m: np.ndarray, intervals: Sequence[Interval], longest_step: Callable[[float, float], float]
) -> Reference:
    """Integrate by Dormand and Prince's method of order 8, at tighter tolerances until two results agree.

    longest_step(t, dt) bounds a step of dt from t, so that it cannot pass over a pulse of the forcing.
    """
    solution = _dormand_prince(system, m, intervals, longest_step, _TOLERANCES[0])
    for tolerance in _TOLERANCES[1:]:
        looser = solution
        solution = _dormand_prince(system, m, intervals, longest_step, tolerance)
        error = _time_error(solution.m, _largest_difference(solution.m, looser.m))
        if error <= _AIM:
            break
    if error > _LARGEST_CONTROLLED_ERROR:
        warn(
            f"The reference's error in time is about {error:.1e}, even at its tightest tolerance: "
            "this motion amplifies small errors. Compare over a shorter duration."
        )
    return _checked(system, solution, error)


def with_fixed_steps(system: Collocation, m: np.ndarray, interval: Interval, dt: float) -> Reference:
    """Integrate by RK4, in equal steps of at most dt. A second run with other steps gives the error."""
    if dt * system.fastest_rate > _STABLE_RADIUS:
        raise InputError(
            f"dt = {dt:g} is unstable for RK4 on this grid. Use at most {_STABLE_RADIUS / system.fastest_rate:.3g}, "
            "or leave it out."
        )
    duration = interval.end - interval.start
    count = max(1, math.ceil(duration / dt - 1e-9))
    solution = _classical(system, m, interval, count)

    # Twice the step is the cheaper comparison, where it is stable.
    other_count = count // 2
    if other_count == 0 or duration / other_count * system.fastest_rate > _STABLE_RADIUS:
        other_count = 2 * count
    other = _classical(system, m, interval, other_count)
    richardson = _largest_difference(solution.m, other.m) / abs((count / other_count) ** 4 - 1)
    error = _time_error(solution.m, richardson)
    if error > _LARGEST_FIXED_STEP_ERROR:
        warn(f"With dt = {dt:g} the reference's error in time is about {error:.1e}. Leave dt out.")
    return _checked(system, solution, error)


def _dormand_prince(
    system: Collocation,
    m: np.ndarray,
    intervals: Sequence[Interval],
    longest_step: Callable[[float, float], float],
    tolerance: float,
) -> _Solution:
    """Integrate through the intervals with SciPy's DOP853, at one tolerance."""
    from scipy.integrate import DOP853

    # The bound shrinks as the steps do. Else two tolerances could take the same steps, and share their error.
    shrinkage = (tolerance / _TOLERANCES[0]) ** (1 / 8)
    tail = system.tail(m)
    for start, end, force in intervals:

        def velocity(t: float, flat: np.ndarray, force: Force = force) -> np.ndarray:
            return system.velocity(_as_state(flat), force(t)).T.ravel()

        integrator = DOP853(velocity, start, m.T.ravel(), end, rtol=tolerance, atol=tolerance)
        steps_left = _SPARE_STEPS + 10 * (end - start) * system.fastest_rate
        while integrator.status == "running" and steps_left > 0:
            integrator.max_step = shrinkage * longest_step(integrator.t, integrator.h_abs)
            with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow, and is then rejected
                integrator.step()
            steps_left -= 1
            m = _as_state(integrator.y)
            tail = max(tail, system.tail(m))
        if integrator.status != "finished":
            raise ComputationError(
                f"The reference cannot meet its tolerance at t = {integrator.t:.6g}. "
                "If the forcing is rough in time, give dt."
            )
    return _Solution(m, tail)


def _classical(system: Collocation, m: np.ndarray, interval: Interval, count: int) -> _Solution:
    """Integrate in so many equal steps of RK4."""
    start, end, force = interval
    dt = (end - start) / count
    m = np.asfortranarray(m)
    tail = system.tail(m)
    for n in range(count):
        t = start + n * dt
        k1 = system.velocity(m, force(t))
        k2 = system.velocity(m + dt / 2 * k1, force(t + dt / 2))
        k3 = system.velocity(m + dt / 2 * k2, force(t + dt / 2))
        k4 = system.velocity(m + dt * k3, force(t + dt))
        m = m + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        if n % 10 == 0 or n == count - 1:
            tail = max(tail, system.tail(m))
    if not np.isfinite(m).all():
        raise ComputationError("The Runge-Kutta reference blew up. Use a smaller dt, or leave it out.")
    return _Solution(m, tail)


def _time_error(m: np.ndarray, from_two_runs: float) -> float:
    """The estimate of the error in time.

    Two runs can share an error, as they do that of round-off. The drift of the length shows it.
    """
    drift = float(np.abs(np.linalg.norm(m, axis=1) - 1).max())
    return max(from_two_runs, drift)


def _checked(system: Collocation, solution: _Solution, time_error: float) -> Reference:
    if solution.tail > _LARGEST_TAIL:
        points = " × ".join(map(str, system.grid.cells))
        warn(
            f"The reference's grid of {points} points does not resolve the solution: the tail of its spectrum "
            f"reaches {solution.tail:.1e}. Use more points."
        )
    return Reference(system.grid, solution.m, time_error, solution.tail)


def _top_quarter(grid: FourierGrid) -> np.ndarray:
    """Which modes have, along any axis, over three quarters of the highest wavenumber that the grid holds."""
    numbers = [np.abs(np.fft.fftfreq(n, 1 / n)) for n in grid.cells]
    numbers[-1] = numbers[-1][: grid.cells[-1] // 2 + 1]
    is_high = [line > 0.75 * line.max() for line in numbers]
    return np.any(np.meshgrid(*is_high, indexing="ij"), axis=0)


def _as_state(flat: np.ndarray) -> np.ndarray:
    """The integrator's vector holds one component after another, which suits the transforms."""
    return flat.reshape(3, -1).T


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Several times faster than NumPy's, on states that are stored component by component."""
    ax, ay, az = a.T
    bx, by, bz = b.T
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx]).T


def _largest_difference(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.linalg.norm(a - b, axis=1).max())
