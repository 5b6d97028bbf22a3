"""Initial states by name. A preset's keyword parameters are its keys, and its lengths are in mesh units."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, check_number, check_seed, check_vector
from fe_ll.materials.composition import Composition
from fe_ll.mesh.lattice import into_cell
from fe_ll.protocols import Space


class PresetBody(NamedTuple):
    """The body, or the region, that a preset fills."""

    space: Space
    cells: np.ndarray | slice  # of this rank's part
    composition: Composition | None
    unit: float

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of its bounding box."""
        part = self.space.part
        is_used = np.zeros(len(self.space.part.points), dtype=bool)
        is_used[part.cells[self.cells]] = True
        points = part.points[is_used]
        lower, upper = self.space.ranks.max(np.array([-points, points]).max(axis=1, initial=-np.inf))
        return 0.0 - lower, upper

    def typical(self, name: str) -> Any:
        """A parameter's value in the cell whose number lies midway, or 0 without a material."""
        if self.composition is None:
            return 0.0
        numbers = self.composition.part.cell_numbers[self.cells]
        values = self.composition.as_one(name)[self.cells]
        first, last = self.space.ranks.max([(-numbers).max(initial=-(2**31)), numbers.max(initial=0)])
        distances = np.abs(numbers - (last - first) / 2 - 0.25)
        own = (distances.min(), values[distances.argmin()]) if len(numbers) else (np.inf, 0.0)
        return min(self.space.ranks.gather_all(own), key=lambda found: found[0])[1]

    def offsets(self, centre: Sequence[float] | None, is_wrapped: bool = False) -> np.ndarray:
        """The offsets of the nodes from a centre, which is that of the box unless it is given."""
        middle = np.mean(self.box, axis=0)
        given = () if centre is None else check_vector("centre", centre, None)
        if len(given) > 3:
            raise InputError(f"centre must have up to 3 entries, not {len(given)}.")
        middle[: len(given)] = given
        offsets = self.space.coordinates - middle
        return into_cell(offsets, np.array(self.space.mesh.periods)) if is_wrapped else offsets

    def length(self, name: str, given: float | None, share: float) -> float:
        """A length that the user has given, or else a share of the shorter side in the plane."""
        side = np.ptp(self.box, axis=0)[:2].min()
        if self.space.mesh.dimension == 1 or not side:
            raise InputError("This preset lies in the plane of x and y, so it needs a mesh that extends along both.")
        return share * side if given is None else check_number(name, given, above=0)


def bubble(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cheng and Shen's benchmark state on [−½, ½)²: up at the centre, and down from the radius ½ on."""
    r_squared = x**2 + y**2
    a = np.maximum(1 - 2 * np.sqrt(r_squared), 0) ** 4
    return 2 * x * a / (a**2 + r_squared), 2 * y * a / (a**2 + r_squared), (a**2 - r_squared) / (a**2 + r_squared)


def _bubble(body: PresetBody) -> np.ndarray:
    return np.column_stack(bubble(*body.space.coordinates.T[:2]))


def _random(body: PresetBody, *, seed: int = 0) -> np.ndarray:
    """Directions that are uniform on the sphere. They are drawn for all nodes, and so do not depend on the ranks."""
    check_seed(seed)
    return np.random.default_rng(seed).normal(size=(body.space.mesh.node_count, 3))[body.space.node_numbers]


def _vortex(
    body: PresetBody, *, centre: Any = None, radius: float | None = None, polarity: int = 1, circulation: int = 1
) -> np.ndarray:
    """A vortex whose core has about this radius."""
    core = body.length("radius", radius, 0.1)
    (x, y, _) = body.offsets(centre).T
    turn = _sign("circulation", circulation)
    up = _sign("polarity", polarity)
    return np.column_stack([-turn * y, turn * x, up * core * np.exp(-(x**2 + y**2) / core**2)])


def _skyrmion(
    body: PresetBody,
    *,
    centre: Any = None,
    radius: float | None = None,
    polarity: int = -1,
    helicity: float | None = None,
) -> np.ndarray:
    """A skyrmion.

    mz is 0 at the radius, and uniform from twice the radius on. The default helicity is the one the DMI favours,
    and a tensor may favour an antiskyrmion.
    """
    size = body.length("radius", radius, 0.25)
    (x, y, _) = body.offsets(centre, is_wrapped=True).T
    up = _sign("polarity", polarity)
    angle = np.arctan2(y, x)
    if helicity is None:
        angle = _favoured_angle(body, angle, up)
    else:
        angle = angle + math.radians(check_number("helicity", helicity))
    r = np.minimum(np.hypot(x, y) / size, 2)
    theta = 2 * np.arctan2(np.sinh(3 * r), math.sinh(3) * (16 - r**4) / 15)
    return np.column_stack([np.sin(theta) * np.cos(angle), np.sin(theta) * np.sin(angle), up * np.cos(theta)])


def _favoured_angle(body: PresetBody, outward: np.ndarray, up: int) -> np.ndarray:
    """The direction of m in the plane that the DMI favours in a wall with the normal r: that of (D r) × ẑ."""
    bulk = body.typical("D_bulk")
    interfacial = body.typical("D_interface")
    tensor = (body.typical("D_tensor") + np.zeros((3, 3)))[:2, :2] + [[bulk, -interfacial], [interfacial, bulk]]
    if not tensor.any():
        return outward
    along_x, along_y = up * tensor @ [np.cos(outward), np.sin(outward)]
    return np.arctan2(-along_x, along_y)


def _wall(
    body: PresetBody,
    *,
    centre: Any = None,
    width: float | None = None,
    normal: Any = None,
    axis: Any = None,
    through: Any = None,
) -> np.ndarray:
    """A domain wall. Along the normal, m turns from `axis` by way of `through` to −`axis`, as tanh(distance/width)."""
    sides = np.ptp(body.box, axis=0)
    ku = body.typical("Ku")
    longest, second, _ = np.eye(3)[np.argsort(-sides, kind="stable")]
    across = _direction("normal", longest if normal is None else normal)
    if axis is not None:
        start = _direction("axis", axis)
    elif ku > 0:
        start = body.typical("Ku_axis")
    else:
        start = across
    if through is None:  # a Bloch wall if there is one, and else in the plane of a strip
        choices = (np.cross(start, across), second, longest)
        through = next(choice for choice in choices if np.linalg.norm(np.cross(choice, start)) > 0.1)
    middle = np.cross(start, np.cross(_direction("through", through), start))
    if np.linalg.norm(middle) < 1e-6:
        raise InputError("through must not lie along axis.")
    if width is not None:
        size = check_number("width", width, above=0)
    else:
        natural = math.sqrt(body.typical("A") / ku) / body.unit if ku > 0 else 0.0
        size = natural or np.abs(across) @ sides / 20 or 1.0
    distance = (body.offsets(centre) @ across / size).clip(-300, 300)[:, None]
    return middle / np.linalg.norm(middle) / np.cosh(distance) - start * np.tanh(distance)


def _sign(name: str, given: Any) -> int:
    if isinstance(given, bool) or given not in (1, -1):
        raise InputError(f"{name} must be 1 or -1, not {given!r}.")
    return int(given)


def _direction(name: str, given: Any) -> np.ndarray:
    vector = check_vector(name, given)
    if not any(vector):
        raise InputError(f"{name} must not be zero.")
    return np.array(vector) / math.hypot(*vector)


PRESETS: dict[str, Callable[..., np.ndarray]] = {
    "bubble": _bubble,
    "random": _random,
    "vortex": _vortex,
    "skyrmion": _skyrmion,
    "wall": _wall,
}
