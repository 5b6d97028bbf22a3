"""Energies given as UFL densities. The field is the exact variation of the assembled energy."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fe_ll.errors import InputError
from fe_ll.fem.assembly import MatrixSum, batch_for, fill
from fe_ll.fem.runtime import fd
from fe_ll.fem.space import P1Space
from fe_ll.protocols import Field

_PROBE_CELLS = 50


class Symbols:
    """The UFL objects that a density is written in."""

    def __init__(self, space: P1Space, embedding: int) -> None:
        mesh = space.mesh
        self.batch = batch_for(mesh.dimension, embedding, len(mesh.cells))
        self.m, self.x = (fd.Function(self.batch.space(1, 3)) for _ in range(2))
        self.t = fd.Constant(0.0)
        self.tables: list[tuple[Any, np.ndarray]] = []

    def by_kind(self, table: np.ndarray) -> Any:
        """A coefficient that takes row k of the table on the cells of kind k. A row may be a tensor."""
        import ufl

        if (table == table[0]).all():
            return fd.Constant(table[0])
        function = fd.Function(self.batch.space(0, table[0].size if table.ndim > 1 else None))
        self.tables.append((function, table))
        if table.ndim <= 2:
            return function
        entries = np.empty(table[0].size, dtype=object)
        for k in range(len(entries)):
            entries[k] = function[k]
        return ufl.as_tensor(entries.reshape(table.shape[1:]).tolist())


class DensityIntegral:
    """∫ density by the vertex rule. Gradients in the density are divided by `unit`."""

    def __init__(self, space: P1Space, symbols: Symbols, density: Any, kinds: np.ndarray, unit: float) -> None:
        import ufl
        from ufl.algorithms.analysis import extract_constants, extract_type, has_type

        self.space, self.symbols, self.batch, self._cell_kinds = space, symbols, symbols.batch, kinds
        m = symbols.m
        if getattr(density, "ufl_shape", None) != ():
            raise InputError(f"An energy density must be a scalar UFL expression in m, not {type(density).__name__}.")
        density = ufl.algorithms.expand_derivatives(density)
        if m not in ufl.algorithms.extract_coefficients(density):
            raise InputError("The energy density does not depend on m.")
        known = {m, symbols.x, *(function for function, _ in symbols.tables)}
        if (
            has_type(density, ufl.classes.GeometricQuantity)
            or set(ufl.algorithms.extract_coefficients(density)) - known
        ):
            raise InputError(
                "An energy density cannot hold Functions or coordinates of a mesh. Use p.x and p.by_region."
            )
        constants = extract_type(density, type(symbols.t)) | set(extract_constants(density))
        self.depends_on_time = symbols.t in constants
        self._constants = list(constants - {symbols.t})
        gradients = extract_type(density, ufl.classes.Grad)
        if any(gradient.ufl_operands[0] == ufl.grad(m) for gradient in gradients):
            raise InputError(
                "An energy density cannot hold second derivatives of m, which vanish within a P1 cell. "
                "Integrate by parts, if that leaves only first derivatives."
            )
        self._has_gradient = bool(gradients)
        if self._has_gradient:
            density = ufl.replace(density, {ufl.grad(f): ufl.grad(f) / fd.Constant(unit) for f in (m, symbols.x)})
            self._use_cells(kinds)
        else:
            self._use_nodes(kinds)
        self._weight = fd.Function(self.batch.space(1))
        self._integrand = self._weight * density

    def constants(self) -> list[float]:
        """The present values of the density's Constants, which its author may assign to."""
        return [value for constant in self._constants for value in constant.values().tolist()]

    def _use_cells(self, kinds: np.ndarray) -> None:
        partition, mesh = self.space.partition, self.space.mesh
        self._nodes, self._kinds = partition.cells, kinds[partition.cell_numbers]
        self._points = mesh.cells[partition.cell_numbers]
        self._weights = np.broadcast_to(1.0, self._nodes.shape)
        self._is_counted = self._nodes[:, 0] < partition.size  # by exactly one rank

    def _use_nodes(self, kinds: np.ndarray) -> None:
        """Without gradients the rule is a sum over nodes, so any nodes can stand in as the corners of a unit cell."""
        space, corners = self.space, self.batch.corners
        nodes, weights, node_kinds = [], [], []
        for kind in range(int(kinds.max()) + 1) if self.symbols.tables else [0]:
            measure = space.stiffness.lumped(kinds == kind if self.symbols.tables else np.ones(len(kinds)))
            members = np.flatnonzero(measure)
            padding = -len(members) % corners
            nodes.append(np.append(members, members[-1:].repeat(padding)))
            weights.append(np.append(measure[members], np.zeros(padding)) * math.factorial(corners))
            node_kinds.append(np.full(len(nodes[-1]) // corners, kind))
        self._nodes, self._weights = (np.concatenate(parts).reshape(-1, corners) for parts in (nodes, weights))
        self._kinds = np.concatenate(node_kinds)
        self._points = space.mesh.point_of_node[space.node_numbers[self._nodes]]
        self._is_counted = np.ones(len(self._nodes), dtype=bool)

    def _batches(self, m: np.ndarray) -> Iterator[tuple[slice, int]]:
        symbols, batch = self.symbols, self.batch
        if not self._has_gradient:
            batch.place(np.broadcast_to(batch.reference, (batch.size, batch.corners, 3)))
        for part in batch.slices(len(self._nodes)):
            corners = self.space.mesh.points[self._points[part]]
            if self._has_gradient:
                batch.place(corners)
            fill(symbols.x, corners)
            fill(symbols.m, m[self._nodes[part]])
            fill(self._weight, self._weights[part])
            for function, table in symbols.tables:
                fill(function, table[self._kinds[part]])
            yield part, part.stop - part.start

    def _forms(self) -> tuple[Any, Any]:
        """Each cell's energy, and the whole."""
        dx = self.batch.lumped_dx
        return self._integrand * fd.TestFunction(self.batch.space(0)) * dx, self._integrand * dx

    def general(self) -> Callable[[Field, float], tuple[float, Field]]:
        """A function of m and t that assembles the energy and the field."""
        space, partition = self.space, self.space.partition
        by_cell, whole = self._forms()
        energies, variations = self.batch.elements(by_cell), self.batch.elements(fd.derivative(whole, self.symbols.m))

        def evaluate(m: Field, t: float) -> tuple[float, Field]:
            self.symbols.t.assign(t)
            energy, shares = np.zeros(len(self._nodes)), np.zeros((*self._nodes.shape, 3))
            for part, count in self._batches(partition.with_ghosts(m)):
                energy[part], shares[part] = energies(count)[:, 0], variations(count).reshape(count, -1, 3)
            sums = [np.bincount(self._nodes.ravel(), shares[..., k].ravel(), partition.size) for k in range(3)]
            gradient = np.stack(sums, axis=1)[: partition.size]
            return space.ranks.sum(float(energy[self._is_counted].sum())), -gradient / space.mass[:, None]

        return evaluate

    def signal(self) -> Callable[[np.ndarray], np.ndarray]:
        """The energy of one skew state on some cells from all over the mesh, at many times in one assembly."""
        import ufl

        batch, symbols, mesh = self.batch, self.symbols, self.space.mesh
        time = fd.Function(batch.space(0))
        energies = batch.elements(ufl.replace(self._forms()[0], {symbols.t: time}))
        probes = np.unique(self._cell_kinds, return_index=True)[1][:_PROBE_CELLS]
        if symbols.x in ufl.algorithms.extract_coefficients(self._integrand):
            probes = np.union1d(probes, np.linspace(0, len(mesh.cells) - 1, _PROBE_CELLS).astype(int))
        state = np.array([(0.48, 0.6, 0.64), (0.36, 0.48, 0.8), (0.8, 0.36, 0.48), (0.6, 0.64, 0.48)])[: batch.corners]

        def sample(times: np.ndarray) -> np.ndarray:
            total = np.zeros(len(times))
            fill(symbols.m, np.broadcast_to(state, (batch.size, *state.shape)))
            for cell in probes:
                corners = np.broadcast_to(mesh.points[mesh.cells[cell]], (batch.size, batch.corners, 3))
                batch.place(corners)
                fill(symbols.x, corners)
                self._weight.dat.data[:] = 1 + cell * 0.618 % 1  # uneven, so that opposite signs do not cancel
                for function, table in symbols.tables:
                    fill(function, table[np.full(batch.size, self._cell_kinds[cell])])
                for part in batch.slices(len(times)):
                    fill(time, times[part])
                    total[part] += energies(part.stop - part.start)[:, 0]
            return total[:, None]

        return sample

    def quadratic(self) -> Callable[[Field, float], tuple[float, Field]]:
        """The same for a constant plus a quadratic form, whose matrix is assembled once."""
        space, partition, m = self.space, self.space.partition, self.symbols.m
        by_cell, whole = self._forms()
        energies, hessians = (
            self.batch.elements(by_cell),
            self.batch.elements(fd.derivative(fd.derivative(whole, m), m)),
        )
        matrix, offset = MatrixSum((3 * partition.size, 3 * len(partition.positions))), 0.0
        for part, count in self._batches(np.zeros((len(partition.positions), 3))):
            unknowns = (3 * self._nodes[part, :, None] + np.arange(3)).reshape(count, -1)
            matrix.add(unknowns[:, :, None], unknowns[:, None, :], hessians(count))
            offset += float(energies(count)[self._is_counted[part]].sum())
        offset, to_field = space.ranks.sum(offset), matrix.result()
        to_field.data /= -np.repeat(np.repeat(space.mass, 3), np.diff(to_field.indptr))

        def evaluate(m: Field, t: float) -> tuple[float, Field]:
            field = (to_field @ partition.with_ghosts(m).ravel()).reshape(-1, 3)
            return offset - space.inner(m, field) / 2, field

        return evaluate
