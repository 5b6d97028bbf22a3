"""The field outside the magnet: at points, as a probe sees it, and on a plane, as a scanning microscope does."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, check_list, check_number, check_vector
from fe_ll.loop.moment import Moment
from fe_ll.problem.problem import Problem
from fe_ll.protocols import Plane, Space

if TYPE_CHECKING:
    from fe_ll.stray.net import NetOutside
    from fe_ll.stray.outside import Outside

_PLANE_POINTS = 56  # along each side of a square plane: enough for a picture
_MARGIN = 0.15  # of the body's shorter side, by which a plane reaches past it besides its height


def check_points(name: str, given: Any) -> np.ndarray:
    """One point or a list of them, as an array with a row for each."""
    rows = check_list(name, given)
    is_table = isinstance(given, np.ndarray) and given.shape[1:] == (3,) and given.dtype.kind in "fi"
    if is_table and np.isfinite(given).all():
        return given.astype(float)
    if rows and isinstance(rows[0], numbers.Real):
        rows = [rows]
    return np.reshape([check_vector(f"each point of {name}", row) for row in rows], (-1, 3))


def _check_outside(problem: Problem, points: np.ndarray) -> None:
    mesh = problem.mesh
    if len(points) and np.abs(points - mesh.bounds[0]).max() > 1e6 * mesh.extent:
        raise InputError("A point lies over a million times the magnet's size from it. Places are in mesh units.")
    problem.check_outside()


def outside_of(problem: Problem, space: Space, points: np.ndarray) -> "Outside | NetOutside":
    """What gives the stray field at any points, after a check of these."""
    _check_outside(problem, points)
    return problem.outside(space)


def field_of_current(now: Moment, points: np.ndarray) -> np.ndarray | float:
    """The Oersted field in tesla, if the stage has a current."""
    flow = now.equation.flow
    return flow.field_at(points, now.t) if flow else 0.0


def field_at(now: Moment, points: Any) -> np.ndarray:
    """μ₀H of the magnet and its current in tesla, with a row for each point."""
    checked = check_points("points", points)
    stray_field = outside_of(now.problem, now.space, checked).at(checked, now.m)
    return MU0 * stray_field + field_of_current(now, checked)


def check_plane(problem: Problem, z: Any) -> float:
    """The height of the plane at z over the top of the body. It is negative for a plane under the bottom."""
    z = check_number("plane", z)
    mesh = problem.mesh
    _check_outside(problem, np.array([[*mesh.bounds[0, :2], z]]))
    half_thickness = (problem.thickness or 0) / 2
    bottom = mesh.bounds[0, 2] - half_thickness
    top = mesh.bounds[1, 2] + half_thickness
    if any(period[2] for period in mesh.periods):
        raise InputError("A mesh that is periodic in z has no plane above it.")
    if bottom <= z <= top:
        raise InputError(f"The plane z = {z:g} must lie outside the magnet, which fills z = {bottom:g} to {top:g}.")
    return z - top if z > top else z - bottom


def field_on_plane(now: Moment, z: float, size: int = _PLANE_POINTS) -> Plane:
    """The field on a grid at the height z, over the body and a margin, or over one period."""
    mesh = now.mesh
    height = check_plane(now.problem, z)
    lower, upper = mesh.bounds[:, :2]
    is_free = np.array([axis not in mesh.periodic for axis in "xy"])
    margin = (abs(height) + _MARGIN * (upper - lower).min()) * is_free
    sides = upper - lower + 2 * margin
    counts = np.clip(np.rint(size * (sides / sides[::-1]) ** 0.5), size // 4, 4 * size).astype(int)
    x, y = (np.linspace(a, b, n) for a, b, n in zip(lower - margin, upper + margin, counts, strict=True))

    # Magnetic force microscopy sees ∂²Bz/∂z², which is differenced from three planes.
    rise = abs(height) / 8
    points = np.stack(np.meshgrid(x, y, z + rise * np.array([-1, 0, 1]), indexing="xy"), axis=-1)
    below, field, above = np.moveaxis(field_at(now, points.reshape(-1, 3)).reshape(points.shape), 2, 0)
    unit = now.problem.unit or 1.0
    curvature = (below - 2 * field + above)[..., 2] / (rise * unit) ** 2
    return Plane(x * unit, y * unit, height * unit, field, curvature)
