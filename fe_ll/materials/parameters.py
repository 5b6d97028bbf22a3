"""One parameter of a material, in any form that it may be given in, as checked values."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, check_keys, check_list
from fe_ll.base.inputs.functions import is_ufl
from fe_ll.base.parallel import Ranks
from fe_ll.materials.entries import Course, Entry, part_of_result
from fe_ll.mesh.part import Part

AXES = ("Ku_axis", "Kc_axes")  # the parameters that are directions
CRYSTAL_TENSORS = ("anisotropy", "D_tensor")  # those that turn with a grain, as the axes do
_TENSORS = (*CRYSTAL_TENSORS, "strain")
_NOT_NEGATIVE = ("Ms", "A", "alpha", "conductivity")
_IN_STAGES = "To change it in steps, give each stage its own material."
# The parameters that cannot vary in time, with the reason and the remedy.
_STATIC = {
    **dict.fromkeys(("Ms", "A", "J", "A12"), f"the mass and stiffness matrices are made from it. {_IN_STAGES}"),
    "gamma0": f"it sets the rate at which time itself runs. {_IN_STAGES}",
    "conductivity": f"the path of a current is solved for once in a stage. {_IN_STAGES}",
}
_VOIGT = [[0, 5, 4], [5, 1, 3], [4, 3, 2]]  # where each component of a strain stands among xx, yy, zz, yz, xz, xy
Place = Callable[[int], str]  # words that say where the row of this number lies


class Values(NamedTuple):
    """The values of one parameter on a mesh, at one time."""

    rows: np.ndarray  # one for each cell, or else one for all, or for each kind of cell
    is_by_cell: bool = False
    depends_on_time: bool = False

    def equals(self, other: "Values") -> bool:
        """Whether the two are the same at all times, as far as one can tell."""
        if self.depends_on_time or other.depends_on_time:
            return False
        return self.is_by_cell == other.is_by_cell and np.array_equal(self.rows, other.rows, equal_nan=True)


class Parameter:
    """One parameter of a material, as it was given.

    Its `constant` is None if it varies in place or time, or if the user may change it. It is NaN if it is not set.
    The further axes of `anisotropy` become one tensor, Σ Ku u uᵀ, and the six components of `strain` another.
    """

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        self.entries: list[Entry] = []
        self.constant: np.ndarray | None = None
        if given is None and name in ("alpha", "conductivity"):
            self.constant = np.array(np.nan)
            return
        if name in _TENSORS and (given is None or (name == "anisotropy" and isinstance(given, list) and not given)):
            self.constant = np.zeros((3, 3))
            return
        self.entries = self._entries_of(given)
        if self.depends_on_time and name in _STATIC:
            raise InputError(f"{name} may depend on x, y and z, but not on the time: {_STATIC[name]}")
        constants = [entry.constant[None] for entry in self.entries if entry.constant is not None]
        if len(constants) == len(self.entries):
            self.constant = self._checked(constants, lambda k: "")[0]

    @property
    def live(self) -> list[Any]:
        """The UFL in it."""
        return [entry.live for entry in self.entries if entry.live is not None]

    @property
    def depends_on_time(self) -> bool:
        return any(entry.depends_on_time for entry in self.entries)

    @property
    def _is_uniform(self) -> bool:
        return all(entry.is_uniform for entry in self.entries)

    def on(self, part: Part, cells: np.ndarray, ranks: Ranks, t: float) -> Values:
        """A row for each of these cells, or a single row for all."""
        if self.constant is not None:
            return Values(np.array([self.constant]))
        course = self.course(part, cells)
        rows = ranks.together(lambda: course(t))
        return Values(rows, not self._is_uniform, self.depends_on_time)

    def course(self, part: Part, cells: np.ndarray) -> Course:
        """Its checked values in these cells, at any time."""
        if self.constant is not None:
            rows = np.array([self.constant])
            return lambda t: rows
        courses = [entry.course(part, cells) for entry in self.entries]

        def at(t: float) -> np.ndarray:
            def place(k: int) -> str:
                near = "" if self._is_uniform else f" near {part.points[part.cells[cells[k]]].mean(axis=0).tolist()}"
                return f"{near} at t = {t:g}" if self.depends_on_time else near

            return self._checked([course(t) for course in courses], place)

        return at

    def _entries_of(self, given: Any) -> list[Entry]:
        name = self.name
        if name == "Ku_axis":
            return [Entry(name, given, [(3,)])]
        if name == "anisotropy":
            return _further_axes(given)
        if name == "strain":
            return _strain(given)
        if name not in ("Kc_axes", "D_tensor"):
            return [Entry(name, given, [()])]

        counts = (2, 3) if name == "Kc_axes" else (3,)
        if is_ufl(given):
            return [Entry(name, given, [(count, 3) for count in counts])]
        if callable(given):
            rows = [part_of_result(name, given, counts[0], k) for k in range(counts[0])]
        else:
            rows = check_list(name, given)
        if len(rows) not in counts:
            raise InputError(
                f"{name} must hold {'two or three vectors' if name == 'Kc_axes' else 'three rows of three'}."
            )
        return [Entry(name, row, [(3,)]) for row in rows]

    def _checked(self, entries: list[np.ndarray], place: Place) -> np.ndarray:
        """The rows of the parameter, from those of its entries. Axes have unit length, and Kc_axes is a whole frame."""
        name = self.name
        if name == "anisotropy":
            return _tensor_of_axes(entries, place)
        if name == "strain" and entries[0].ndim == 3:
            entries = [(entries[0] + entries[0].transpose(0, 2, 1)) / 2]
        elif name == "strain":
            entries = [np.hstack(np.broadcast_arrays(*entries))[:, _VOIGT]]
        values = entries[0] if len(entries) == 1 else np.stack(np.broadcast_arrays(*entries), axis=1)

        _refuse(name, values, ~np.isfinite(values), "be finite", place)
        if name in _NOT_NEGATIVE:
            _refuse(name, values, values < 0, "be at least 0", place)
        if name == "gamma0":
            _refuse(name, values, values <= 0, "be greater than 0", place)
        if name not in AXES:
            return values
        axes = _directions(name, values, place)
        if name == "Ku_axis":
            return axes
        is_oblique = np.abs(axes @ axes.transpose(0, 2, 1) - np.eye(axes.shape[1])) > 2e-3
        _refuse(name, values, is_oblique, "be at right angles to each other", place)
        third = np.cross(axes[:, 0], axes[:, 1])
        third /= np.linalg.norm(third, axis=1, keepdims=True)
        return np.stack([axes[:, 0], np.cross(third, axes[:, 0]), third], axis=1)


def _refuse(name: str, values: np.ndarray, is_bad: np.ndarray, rule: str, place: Place) -> None:
    if is_bad.any():
        k = np.flatnonzero(is_bad.reshape(len(values), -1).any(axis=1))[0]
        raise InputError(f"{name} must {rule}, not {values[k].tolist()}{place(k)}.")


def _directions(name: str, vectors: np.ndarray, place: Place) -> np.ndarray:
    lengths = np.hypot.reduce(vectors, axis=-1, keepdims=True)
    _refuse(name, vectors, lengths == 0, "not be zero, and so have a direction", place)
    return vectors / lengths


def _further_axes(given: Any) -> list[Entry]:
    """The Ku and the axis of each, in turn."""
    tables = given if isinstance(given, list | tuple) and given else [given]
    entries = []
    for table in tables:
        if isinstance(table, Mapping):
            check_keys("anisotropy", table, ("Ku", "axis"))
        if not isinstance(table, Mapping) or len(table) < 2:
            raise InputError("anisotropy must be a table such as { Ku = 1e4, axis = [1, 0, 0] }, or a list of them.")
        entries += [Entry("anisotropy: Ku", table["Ku"], [()]), Entry("anisotropy: axis", table["axis"], [(3,)])]
    return entries


def _tensor_of_axes(entries: list[np.ndarray], place: Place) -> np.ndarray:
    total = np.zeros((1, 3, 3))
    for strength, vector in zip(entries[::2], entries[1::2], strict=True):
        _refuse("anisotropy: Ku", strength, ~np.isfinite(strength), "be finite", place)
        _refuse("anisotropy: axis", vector, ~np.isfinite(vector), "be finite", place)
        axis = _directions("anisotropy: axis", vector, place)
        total = total + strength[:, None, None] * axis[:, :, None] * axis[:, None, :]
    return total


def _strain(given: Any) -> list[Entry]:
    """The three normal components and the three of shear. A tensor in UFL, as an elastic solve gives, stays whole."""
    if getattr(given, "ufl_shape", None) == (3, 3):
        return [Entry("strain", given, [(3, 3)])]
    halves: list[Any]
    if callable(given) and not is_ufl(given):
        halves = [part_of_result("strain", given, 6, half) for half in (slice(3), slice(3, 6))]
    else:
        components = list(given) if getattr(given, "ufl_shape", None) == (6,) else check_list("strain", given)
        if len(components) != 6:
            raise InputError(f"strain must have the 6 entries xx, yy, zz, yz, xz and xy, not {len(components)}.")
        halves = [components[:3], components[3:]]
    return [Entry("strain", half, [(3,)]) for half in halves]
