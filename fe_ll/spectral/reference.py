"""The classical Runge-Kutta method on m_t = −β m×Δm − γ m×(m×Δm) + f, with no multiplier."""

import math
from collections.abc import Callable

import numpy as np

from fe_ll.errors import ComputationError, InputError
from fe_ll.spectral.grid import FourierGrid, Transform

_STABLE_RADIUS = 2.6  # of the half-disk inside RK4's region of stability


def runge_kutta(
    grid: FourierGrid,
    m: np.ndarray,
    beta: float,
    gamma: float,
    force: Callable[[float], np.ndarray] | None,
    times: tuple[float, float],
    dt: float | None,
) -> np.ndarray:
    """Advance m, of shape (nodes, 3), between two times in equal steps of at most `dt`."""
    transform = Transform(grid)
    t0, t1 = times
    fastest = math.hypot(beta, gamma) * float(np.max(transform.k_squared))
    if dt is None:
        dt = (t1 - t0) / max(100.0, (t1 - t0) * fastest)
    elif dt * fastest > _STABLE_RADIUS:
        raise InputError(f"dt = {dt:g} is unstable for RK4 on this grid. Use at most {_STABLE_RADIUS / fastest:.3g}.")

    def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])

    def rate(u: np.ndarray, t: float) -> np.ndarray:
        torque = cross(u, transform.backward(-transform.k_squared * transform.forward(u)))
        result = -beta * torque - gamma * cross(u, torque)
        return result if force is None else result + force(t).T

    u = np.array(m.T, order="C")
    count = math.ceil((t1 - t0) / dt - 1e-9) if t1 > t0 else 0
    for n in range(count):
        step = (t1 - t0) / count
        t = t0 + n * step
        k1 = rate(u, t)
        k2 = rate(u + step / 2 * k1, t + step / 2)
        k3 = rate(u + step / 2 * k2, t + step / 2)
        k4 = rate(u + step * k3, t + step)
        u = u + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    if not np.isfinite(u).all():
        raise ComputationError("The Runge-Kutta reference blew up. Use a smaller dt.")
    return u.T
