"""One number or vector within a parameter: constant, varying in place, or varying in time too."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_number
from fe_ll.base.inputs import expressions
from fe_ll.base.inputs.functions import VectorFunction, as_first_of_three, is_ufl
from fe_ll.mesh import geometry
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.part import Part

Course = Callable[[float], np.ndarray]  # from a time to a row for each of some cells, or to a single row for all
Shapes = list[tuple[int, ...]]


class Entry:
    """A number or a vector, in any form that a user may give it. UFL may also be a tensor, of one of the `shapes`."""

    def __init__(self, name: str, given: Any, shapes: Shapes) -> None:
        self._name = name
        self._is_number = shapes[0] == ()
        self._is_text = not callable(given)
        self.constant: np.ndarray | None = None
        self.is_uniform = False  # it is the same everywhere, and has a single row
        self.live: Any = None  # the UFL that it is
        self.function: VectorFunction | None = None  # a number is its first component
        self._by_cell: np.ndarray | None = None
        if self._is_number and isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "fiu":
            self._by_cell = given.astype(float)
            return
        if is_ufl(given):
            from fe_ll.fem import transfer

            self.live = transfer.as_expression(name, given, shapes)
            self.is_uniform = transfer.domain_of(name, self.live) is None
            return
        source = _number(name, given) if self._is_number else _vector(name, given)
        if callable(source):
            self.function = VectorFunction(name, as_first_of_three(name, source) if self._is_number else source)
        else:
            self.constant = np.array(source)
            self.is_uniform = True

    @property
    def depends_on_time(self) -> bool:
        return self.function is not None and self.function.depends_on_time

    @property
    def variables(self) -> set[str]:
        """Which of x, y, z and t it is known to depend on. A static Python function often ignores some."""
        if self.function is None or not (self._is_text or self.depends_on_time):
            return set()
        return self.function.variables

    def course(self, part: Part, cells: np.ndarray) -> Course:
        """Its values in these cells at any time."""
        if self.depends_on_time:
            centres = geometry.in_chunks(geometry.centroids, part.points, part.cells[cells])
            return functools.partial(self._at, centres)
        values = self._static_on(part)
        rows = values[:1] if self.is_uniform else values[cells]
        return lambda t: rows

    def distinctions(self, part: Part) -> list[np.ndarray]:
        """Arrays with a number for each cell. Two cells that agree in all of them have the same value at all times."""
        if self.function is not None and self.depends_on_time:
            axes = [axis for axis, name in enumerate("xyz") if name in self.function.variables]
            return list(np.round(part.centres()[:, axes] / part.extent, 11).T) if axes else []
        values = self._static_on(part)
        return [] if self.is_uniform else list(values.reshape(len(values), -1).T)

    def _at(self, places: np.ndarray, t: float) -> np.ndarray:
        assert self.function is not None
        values = self.function.at(places, t)
        return values[:, 0] if self._is_number else values

    def _static_on(self, part: Part) -> np.ndarray:
        """A row for each cell, or at least one if it is uniform."""
        if self.constant is not None:
            return self.constant[None]
        if self._by_cell is not None:
            count = part.whole.body.cell_count
            if len(self._by_cell) != count:
                raise InputError(f"{self._name} has {len(self._by_cell):,} values, and the mesh has {count:,} cells.")
            return self._by_cell[part.cells_in_body]
        if self.live is None and self._is_text:
            return self._on_cells(part)
        # A function of Python may draw random numbers, or hold an array of its own. So it is shown the whole mesh.
        values = self._on_cells(part.whole.body)
        return values if self.is_uniform else values[part.cells_in_body]

    def _on_cells(self, mesh: Mesh) -> np.ndarray:
        if self.live is None:
            return self._at(mesh.centres(), 0.0)
        from fe_ll.fem import transfer

        return transfer.on_cells(self._name, self.live, mesh)


def _number(name: str, given: Any) -> float | Callable[..., Any]:
    if isinstance(given, str):
        expression = expressions.parse(name, given)
        return expressions.as_function(expression) if expression.variables else float(expression({}))
    return given if callable(given) else check_number(name, given)


def _vector(name: str, given: Any) -> tuple[float, ...] | Callable[..., Any]:
    return given if callable(given) else expressions.vector(name, given)


def part_of_result(name: str, given: Callable[..., Any], count: int, which: int | slice) -> Callable[..., Any]:
    """A function with the same parameters, which returns some of the `count` things that the given one does."""

    @functools.wraps(given, assigned=(), updated=())
    def chosen(*plain: Any, **named: Any) -> Any:
        result = given(*plain, **named)
        if not hasattr(result, "__len__") or len(result) != count:
            raise InputError(f"{name} must return a list of {count}.")
        return result[which]

    return chosen
