"""One parameter of a material, in any form that it may be given in, as checked values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, check_list, check_number
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.functions import ScalarFunction, VectorFunction, is_ufl
from fe_ll.base.parallel import Ranks
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.part import Part

_NOT_NEGATIVE = ("Ms", "A", "alpha", "conductivity")
_SHAPES: list[list[tuple[int, ...]]] = [[()], [(3,)], [(2, 3), (3, 3)]]
_Source = np.ndarray | Callable[[Part], np.ndarray]


class Values(NamedTuple):
    """The values of one parameter on a mesh."""

    rows: np.ndarray  # one for each cell, or else one for all, or for each kind of cell
    is_by_cell: bool = False

    def equals(self, other: "Values") -> bool:
        return self.is_by_cell == other.is_by_cell and np.array_equal(self.rows, other.rows, equal_nan=True)


def _sampled(on_cells: Callable[[Mesh], np.ndarray], is_text: bool) -> _Source:
    """A function of Python may draw random numbers, or hold an array of its own. So it is shown the whole mesh."""

    def from_whole(part: Part) -> np.ndarray:
        values = on_cells(part.whole)
        return values[part.cell_numbers] if values.strides[0] else values[: part.cell_count]

    return on_cells if is_text else from_whole


class Parameter:
    """One parameter of a material, as it was given.

    Its `constant` is None if it varies in place, or if the user may change it. It is NaN if it is not set.
    """

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        self._rank = {"Ku_axis": 1, "Kc_axes": 2}.get(name, 0)
        self.live: list[Any] = []  # the UFL in it
        self.constant: np.ndarray | None = None
        if name in ("alpha", "conductivity") and given is None:
            self.constant = np.array(np.nan)
            return
        self._source = self._read(given, self._rank)
        if not callable(self._source):
            self.constant = self._checked(self._source[None])[0]

    def on(self, part: Part, cells: np.ndarray, ranks: Ranks) -> Values:
        """A row for each of these cells, or a single row for all."""
        if self.constant is not None or not callable(self._source):
            return Values(np.array([self.constant]))
        values = self._source(part)
        if values.strides[0] == 0:
            return Values(self._checked(values[:1]))

        def place(k: int) -> str:
            return f" near {part.points[part.cells[cells[k]]].mean(axis=0).tolist()}"

        return Values(ranks.together(lambda: self._checked(values[cells], place)), is_by_cell=True)

    def _read(self, given: Any, rank: int) -> _Source:
        """A parameter as a constant array, or as a function of the mesh.

        `rank` is 0 for a number and 1 for a vector.
        """
        name = self.name
        if is_ufl(given):
            return self._from_firedrake(given, rank)
        if rank == 2:
            rows = [self._read(row, 1) for row in check_list(name, given)]
            if len(rows) not in (2, 3):
                raise InputError(f"{name} must hold two or three vectors.")
            if not any(map(callable, rows)):
                return np.array(rows)

            def axes_on(mesh: Part) -> np.ndarray:
                axes = [row(mesh) if callable(row) else row for row in rows]
                return np.stack(np.broadcast_arrays(*axes), axis=1)

            return axes_on
        if rank == 1:
            source = given if callable(given) else expressions.vector(name, given)
            if not callable(source):
                return np.array(source)
            vector = VectorFunction(name, source)
            if vector.depends_on_time:
                raise InputError(f"{name} may depend on x, y and z, but not on the time.")
            return _sampled(lambda mesh: vector.at(mesh.centres(), 0.0), is_text=not callable(given))
        is_text = isinstance(given, str)
        if is_text:
            expression = expressions.parse(name, given)
            given = expressions.as_function(expression) if expression.variables else float(expression({}))
        if not callable(given):
            return np.array(check_number(name, given))
        scalar = ScalarFunction(name, given)
        return _sampled(lambda mesh: scalar.at(mesh.centres()), is_text)

    def _from_firedrake(self, given: Any, rank: int) -> _Source:
        from fe_ll.fem import transfer

        expression = transfer.as_expression(self.name, given, _SHAPES[rank])
        self.live.append(expression)
        return _sampled(lambda mesh: transfer.on_cells(self.name, expression, mesh), is_text=False)

    def _checked(self, values: np.ndarray, place: Callable[[int], str] = lambda k: "") -> np.ndarray:
        """Axes come back with unit length, and Kc_axes as a whole frame."""

        def refuse(is_bad: np.ndarray, rule: str) -> None:
            if is_bad.any():
                k = np.flatnonzero(is_bad.reshape(len(values), -1).any(axis=1))[0]
                raise InputError(f"{self.name} must {rule}, not {values[k].tolist()}{place(k)}.")

        refuse(~np.isfinite(values), "be finite")
        if self.name in _NOT_NEGATIVE:
            refuse(values < 0, "be at least 0")
        if self.name == "gamma0":
            refuse(values <= 0, "be greater than 0")
        if not self._rank:
            return values
        lengths = np.hypot.reduce(values, axis=-1, keepdims=True)
        refuse(lengths == 0, "not be zero, and so have a direction")
        axes = values / lengths
        if self._rank == 1:
            return axes
        refuse(
            np.abs(axes @ axes.transpose(0, 2, 1) - np.eye(axes.shape[1])) > 2e-3, "be at right angles to each other"
        )
        third = np.cross(axes[:, 0], axes[:, 1])
        third /= np.linalg.norm(third, axis=1, keepdims=True)
        return np.stack([axes[:, 0], np.cross(third, axes[:, 0]), third], axis=1)
