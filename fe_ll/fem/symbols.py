"""The UFL objects that a density is written in, and the values behind them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_coefficients, extract_type

from fe_ll.base.errors import InputError
from fe_ll.fem import transfer
from fe_ll.fem.assembly import batch_for, fill
from fe_ll.fem.runtime import fd
from fe_ll.mesh.part import Part


class _Table(NamedTuple):
    """The values of one coefficient on the whole mesh, and the Function that holds them for a batch of cells."""

    function: Any
    values: np.ndarray  # a row for each kind of cell; or for each cell, and in it for each corner
    is_by_cell: bool


class StandIn(NamedTuple):
    """A user's Function, or a derivative of it, and the coefficient that holds its values over `scale`."""

    original: Any
    function: Any
    scale: float


class Symbols:
    """m, x, t, the normal and the material's parameters as UFL, on a batch of cells that is refilled many times."""

    def __init__(self, part: Part, kinds: np.ndarray, embedding: int) -> None:
        self._part = part
        self.kinds = kinds
        self.batch = batch_for(part.dimension, embedding, part.whole.cell_count)
        self.m, self.x = (fd.Function(self.batch.space(1, 3)) for _ in range(2))
        self.t = fd.Constant(0.0)
        self.n = fd.Function(self.batch.space(0, 3))  # the normal, on faces only
        self.tables: list[_Table] = []
        self.courses: list[tuple[np.ndarray, Callable[[float], np.ndarray]]] = []  # values, and what refills them
        self.adopted: list[Any] = []  # the user's own Functions and their derivatives
        self.stand_ins: list[StandIn] = []
        self.varied: Any = None  # the coefficient that a gradient is asked by, if the density has read it

    def vary(self, values: np.ndarray) -> Any:
        """A coefficient by cell, which the density can then be differentiated by."""
        value = self.by_cell(values)
        self.varied = self.tables[-1].function
        return value

    def vary_everywhere(self, value: np.ndarray) -> Any:
        """The same for one that has a single value."""
        rows = np.broadcast_to(value, (int(self.kinds.max()) + 1, *value.shape))
        coefficient = self._coefficient(rows, value.shape, is_by_cell=False)
        self.varied = self.tables[-1].function
        return coefficient

    def by_kind(self, values: np.ndarray) -> Any:
        """A coefficient that takes row k of the values on the cells of kind k. A row may be a tensor."""
        if (values == values[0]).all():
            return fd.Constant(values[0])
        return self._coefficient(values, values.shape[1:], is_by_cell=False)

    def by_cell(self, values: np.ndarray) -> Any:
        at_corners = np.broadcast_to(values[:, None], (len(values), self.batch.corners, *values.shape[1:]))
        return self._coefficient(at_corners, values.shape[1:], is_by_cell=True)

    def in_time(self, present: np.ndarray, course: Callable[[float], np.ndarray]) -> Any:
        """A coefficient by cell that takes its values from `course` at each time."""
        values = present.copy()
        self.courses.append((values, course))
        return self.by_cell(values)

    def set_time(self, t: float) -> None:
        self.t.assign(t)
        for values, course in self.courses:
            values[:] = course(t)

    def _coefficient(self, values: np.ndarray, shape: tuple[int, ...], is_by_cell: bool) -> Any:
        size = int(np.prod(shape))
        function = fd.Function(self.batch.space(int(is_by_cell), size if size > 1 else None))
        self.tables.append(_Table(function, values, is_by_cell))
        entries = np.empty(size, dtype=object)
        for k in range(size):
            entries[k] = function[k] if size > 1 else function
        return ufl.as_tensor(entries.reshape(shape).tolist()) if shape else function

    def fill_tables(self, cells: np.ndarray) -> None:
        for function, values, is_by_cell in self.tables:
            fill(function, values[cells if is_by_cell else self.kinds[cells]])

    def adopt(self, density: Any, unit: float) -> Any:
        """The density on the batch alone, with its derivatives in 1/m."""
        if getattr(density, "ufl_shape", None) != ():
            raise InputError(f"An energy density must be a scalar UFL expression in m, not {type(density).__name__}.")
        coordinates = extract_type(density, ufl.classes.SpatialCoordinate)
        own_coordinates = {}
        for given in coordinates:
            own_coordinates[given] = ufl.as_vector([self.x[k] for k in range(len(given))])
        density = ufl.replace(density, own_coordinates)
        density = ufl.algorithms.expand_derivatives(density)
        if self.m not in extract_coefficients(density):
            raise InputError("The energy density does not depend on m.")
        own = {self.m, self.x, self.n, *(table.function for table in self.tables)}
        mapping = {}
        for node in _leaves(density):
            base = node
            order = 0
            while isinstance(base, ufl.classes.Grad):
                base = base.ufl_operands[0]
                order = order + 1
            if base in own:
                self._check_derivative(base, order)
                mapping[node] = node / fd.Constant(unit**order) if order else node
            else:
                mapping[node] = self._stand_in(node, unit**order)
        return ufl.replace(density, mapping)

    def _check_derivative(self, base: Any, order: int) -> None:
        if base is self.m and order > 1:
            raise InputError(
                "An energy density cannot hold second derivatives of m, which vanish within a P1 cell. "
                "Integrate by parts, if that leaves only first derivatives."
            )
        if order and base is not self.m and base is not self.x:
            raise InputError(
                "A material parameter has one value in each cell, so a density cannot take its derivative. "
                "Write it in p.x, or as a Function, in the density itself."
            )

    def _stand_in(self, node: Any, scale: float) -> Any:
        """The vertex rule needs a user's Function only at the corners of the cells."""
        name = "A Function in an energy density"
        if transfer.domain_of(name, node) is self.batch.mesh:
            raise InputError("An energy density cannot hold the geometry of m's own cells. Use p.x.")
        self.adopted.append(node)
        values = transfer.on_corners(name, node, self._part.whole)[self._part.cell_numbers] / scale
        coefficient = self._coefficient(values, node.ufl_shape, is_by_cell=True)
        self.stand_ins.append(StandIn(node, self.tables[-1].function, scale))
        return coefficient


def _leaves(expression: Any) -> list[Any]:
    """Functions and geometry, each with the derivatives that are taken of it, in an order that all ranks share."""
    kinds = (ufl.classes.Grad, ufl.classes.Coefficient, ufl.classes.GeometricQuantity)
    found = []
    seen = set()
    pending = [expression]
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            if isinstance(node, kinds):
                found.append(node)
            else:
                pending += node.ufl_operands
    return found
