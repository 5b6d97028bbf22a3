"""Energies given as UFL densities. The field is the exact variation of the assembled energy."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from ufl.algorithms.analysis import extract_constants, extract_type, has_type

from fe_ll.fem import homogeneous
from fe_ll.fem.assembly import fill
from fe_ll.fem.runtime import fd
from fe_ll.fem.space import P1Space
from fe_ll.fem.sparse import Matrix, MatrixSum
from fe_ll.fem.symbols import Symbols
from fe_ll.fem.waves import WaveMatrix, WaveSpace
from fe_ll.protocols import Field

_PROBE_CELLS = 50  # on which a density is sampled in time, to find its pulses


class DensityIntegral:
    """∫ density by the vertex rule. Gradients in the density are divided by `unit`.

    It is over the body, or over `faces`: their cells, each corner's share of their areas, and their normals.
    """

    def __init__(
        self, space: P1Space, symbols: Symbols, density: Any, unit: float, faces: tuple[np.ndarray, ...] | None = None
    ) -> None:
        self.space = space
        self._part = space.part
        self.symbols = symbols
        self.batch = symbols.batch
        density = symbols.adopt(density, unit)
        constants = extract_type(density, type(symbols.t)) | set(extract_constants(density))
        self.depends_on_time = symbols.t in constants
        self.live = (*symbols.adopted, *sorted(constants - {symbols.t}, key=lambda constant: constant.count()))
        self.is_nodal = not has_type(density, ufl.classes.Grad)
        self._is_by_cells = not self.is_nodal or any(t.is_by_cell for t in symbols.tables)
        self._normals = None if faces is None else faces[2]
        if faces is not None:
            self._use_faces(*faces[:2])
        elif self._is_by_cells:
            self._use_cells()
        else:
            self._use_nodes(symbols.kinds)
        self._weight = fd.Function(self.batch.space(1))
        self._integrand = self._weight * density

    def _use_cells(self) -> None:
        partition = self.space.partition
        self._nodes = partition.cells
        self._points = partition.part.cells
        self._cells: np.ndarray = np.arange(len(self._nodes), dtype=np.int32)
        self._weights = np.broadcast_to(1.0, self._nodes.shape)
        self._is_counted = self._nodes[:, 0] < partition.size  # by exactly one rank

    def _use_faces(self, cells: np.ndarray, areas: np.ndarray) -> None:
        partition = self.space.partition
        self._is_by_cells = True
        self._cells = cells
        self._nodes = partition.cells[cells]
        self._points = partition.part.cells[cells]
        self._weights = areas / self.space.stiffness.corner_measures[cells, None]
        self._is_counted = self._nodes[:, 0] < partition.size

    def _use_nodes(self, kinds: np.ndarray) -> None:
        """Prepare to sum the density over nodes, in place of cells.

        Without gradients the rule is a sum over nodes, so any nodes can stand in as the corners of a unit cell.
        """
        space = self.space
        corners = self.batch.corners
        cells = self.space.partition.cells
        if self.symbols.tables:  # a node stands once for each kind of cell round it
            _, examples, kind = np.unique(kinds, return_index=True, return_inverse=True)
            total = MatrixSum((len(space.mass), len(examples)))
            total.add(cells, kind[:, None], space.stiffness.corner_measures[:, None].repeat(corners, axis=1))
            by_kind = total.result().T.tocsr()
        else:
            examples = np.zeros(1, dtype=int)
            by_kind = sparse.csr_array(space.volume_in()[None])
        counts = np.diff(by_kind.indptr)
        groups = -(-counts // corners)
        places = np.arange(by_kind.nnz) + np.repeat(
            corners * (np.cumsum(groups) - groups) - by_kind.indptr[:-1], counts
        )
        self._nodes, self._weights = (np.zeros((groups.sum(), corners), dtype=dtype) for dtype in (np.int32, float))
        self._nodes.flat[places] = by_kind.indices
        self._weights.flat[places] = by_kind.data * math.factorial(corners)
        self._nodes = np.where(self._weights > 0, self._nodes, self._nodes[:, :1])
        self._cells = examples.repeat(groups)
        self._points = space.part.point_of_node[self._nodes]
        self._is_counted = np.ones(len(self._nodes), dtype=bool)

    def _batches(self, m: np.ndarray) -> Iterator[tuple[slice, int]]:
        """Fill the symbols with each batch of cells in turn. Yields the batch's slice and its length."""
        symbols = self.symbols
        batch = self.batch
        if not self._is_by_cells:
            batch.place(np.broadcast_to(batch.reference, (batch.size, batch.corners, 3)))
        for part in batch.slices(len(self._nodes)):
            corners = self._part.points[self._points[part]]
            if self._is_by_cells:
                batch.place(corners)
            fill(symbols.x, corners)
            fill(symbols.m, m[self._nodes[part]])
            fill(self._weight, self._weights[part])
            symbols.fill_tables(self._cells[part])
            if self._normals is not None:
                fill(symbols.n, self._normals[part])
            yield part, part.stop - part.start

    def _forms(self) -> tuple[Any, Any]:
        """Each cell's energy, and the whole."""
        dx = self.batch.lumped_dx
        return self._integrand * fd.TestFunction(self.batch.space(0)) * dx, self._integrand * dx

    def general(self) -> Callable[[Field, float], tuple[float, Field]]:
        """A function of m and t that assembles the energy and the field."""
        space = self.space
        partition = self.space.partition
        by_cell, whole = self._forms()
        energies = self.batch.elements(by_cell)
        variations = self.batch.elements(fd.derivative(whole, self.symbols.m))

        def evaluate(m: Field, t: float) -> tuple[float, Field]:
            self.symbols.set_time(t)
            energy = np.zeros(len(self._nodes))
            shares = np.zeros((*self._nodes.shape, 3))
            for part, count in self._batches(partition.with_ghosts(m)):
                energy[part] = energies(count)[:, 0]
                shares[part] = variations(count).reshape(count, -1, 3)
            sums = [np.bincount(self._nodes.ravel(), shares[..., k].ravel(), partition.size) for k in range(3)]
            gradient = np.stack(sums, axis=1)[: partition.size]
            return space.ranks.sum(float(energy[self._is_counted].sum())), -gradient / space.mass[:, None]

        return evaluate

    def shares(self, m: Field, t: float) -> np.ndarray:
        """The part of the energy that belongs to each node."""
        partition = self.space.partition
        batch = self.batch
        by_corner = batch.elements(self._integrand * fd.TestFunction(batch.space(1)) * batch.lumped_dx)
        self.symbols.set_time(t)
        shares = np.zeros(self._nodes.shape)
        for part, count in self._batches(partition.with_ghosts(m)):
            shares[part] = by_corner(count)
        return np.bincount(self._nodes.ravel(), shares.ravel(), partition.size)[: partition.size]

    def vary_constant(self, constant: Any) -> None:
        """Make a user's Constant the coefficient that is `varied`."""
        value = self.symbols.vary_everywhere(np.reshape(constant.values(), constant.ufl_shape))
        self._integrand = ufl.replace(self._integrand, {constant: value})

    def derivative_by(self, coefficient: Any, t: float) -> Callable[[Field], np.ndarray]:
        """A function of m that gives the energy's derivative by one of the symbols' tables.

        Its result is by cell of the whole mesh, by the coefficient's nodes in a cell, and by component.
        """
        functions = coefficient.function_space()
        shape = (self._part.cell_count, functions.cell_node_list.shape[1], functions.block_size)
        form = fd.derivative(self._forms()[1], coefficient)
        elements = None if ufl.algorithms.expand_derivatives(form).empty() else self.batch.elements(form)

        def evaluate(m: Field) -> np.ndarray:
            self.symbols.set_time(t)
            by_cell = np.zeros(shape)
            if elements:
                for part, count in self._batches(self.space.with_ghosts(m)):
                    counted = elements(count).reshape(count, *shape[1:]) * self._is_counted[part, None, None]
                    np.add.at(by_cell, self._cells[part], counted)
            return self.space.added_by_cell(by_cell)

        return evaluate

    def signal(self) -> Callable[[np.ndarray], np.ndarray]:
        """The energy of one skew state on some cells from all over the mesh, at many times in one assembly."""
        batch = self.batch
        symbols = self.symbols
        mesh = self._part
        time = fd.Function(batch.space(0))
        energies = batch.elements(ufl.replace(self._forms()[0], {symbols.t: time}))
        probes = self._probe_cells()
        state = np.array([(0.48, 0.6, 0.64), (0.36, 0.48, 0.8), (0.8, 0.36, 0.48), (0.6, 0.64, 0.48)])[: batch.corners]

        def sample(times: np.ndarray) -> np.ndarray:
            """A weighted sum of the density in a few cells, at each of these times."""
            total = np.zeros(len(times))
            fill(symbols.n, np.broadcast_to(state[0, ::-1], (batch.size, 3)))
            fill(symbols.m, np.broadcast_to(state, (batch.size, *state.shape)))
            for cell in probes:
                corners = np.broadcast_to(mesh.points[mesh.cells[cell]], (batch.size, batch.corners, 3))
                batch.place(corners)
                fill(symbols.x, corners)
                self._weight.dat.data[:] = 1 + mesh.cell_numbers[cell] * 0.618 % 1  # uneven, so that nothing cancels
                symbols.fill_tables(np.full(batch.size, cell))
                for part in batch.slices(len(times)):
                    fill(time, times[part])
                    total[part] += energies(part.stop - part.start)[:, 0]
            return self.space.ranks.sum(total)[:, None]

        return sample

    def _probe_cells(self) -> np.ndarray:
        """This rank's share of the first cell of each kind and, if the place matters, of cells all over the mesh."""
        space = self.space
        numbers = self._part.cell_numbers
        first = np.full(_PROBE_CELLS + 1, np.inf)
        np.minimum.at(first, self.symbols.kinds.clip(max=_PROBE_CELLS), numbers)
        chosen = -space.ranks.max(-first[:-1])
        if self.symbols.x in ufl.algorithms.extract_coefficients(self._integrand) or self._is_by_cells:
            chosen = np.append(chosen, np.linspace(0, space.mesh.cell_count - 1, _PROBE_CELLS).astype(int))
        return np.flatnonzero(np.isin(numbers, chosen) & (space.partition.cells[:, 0] < space.partition.size))

    def on_waves(self, waves: WaveSpace, m: Field, t: float) -> WaveMatrix:
        """The second variation about m, for waves.

        A deviation u changes m and its gradient on the mesh. Its derivative i q u along a direction that the mesh lacks
        is a second deviation, which changes only the gradient along that. So each deviation has a weight for each of
        these, and the real form is assembled for every pair of them.
        """
        own = self.symbols.m
        deviations = [fd.Function(own.function_space()) for _ in range(2)]
        weights = [fd.Constant(0.0) for _ in deviations]
        directions = [fd.Constant((0.0, 0.0, 0.0)) for _ in deviations]
        has_room = self.batch.embedding == 3  # else the density cannot hold a derivative across the mesh
        value = own
        gradient = ufl.grad(own)
        for deviation, weight, direction in zip(deviations, weights, directions, strict=True):
            value = value + weight * deviation
            gradient = gradient + weight * ufl.grad(deviation)
            if has_room:
                gradient = gradient + ufl.outer(deviation, direction)
        energy = ufl.replace(self._integrand, {own: value, ufl.grad(own): gradient}) * self.batch.lumped_dx
        form = ufl.algorithms.expand_derivatives(fd.derivative(fd.derivative(energy, deviations[0]), deviations[1]))
        if form.empty():
            return waves.summed([])
        matrices = self.batch.elements(form)
        self.symbols.set_time(t)
        state = self.space.with_ghosts(m).copy()

        def assembled(*kinds: np.ndarray) -> WaveMatrix:
            for weight, direction, kind in zip(weights, directions, kinds, strict=True):
                weight.assign(kind[0])
                direction.assign(kind[1:])
            return waves.summed(self._counted(part, matrices(count)) for part, count in self._batches(state))

        across = waves.across if has_room else waves.across[:0]
        kinds = np.vstack([[1.0, 0, 0, 0], np.pad(across, ((0, 0), (1, 0)))])
        pairs = {(a, b): assembled(kinds[a], kinds[b]) for a in range(len(kinds)) for b in range(len(kinds))}

        def at(q: np.ndarray) -> sparse.csr_array:
            factors = np.append(1, 1j * across @ q)
            return sum(factors[a].conj() * factors[b] * matrix(q) for (a, b), matrix in pairs.items())

        return at

    def _counted(self, cells: slice, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points in the whole mesh and the matrices of those of some cells that this rank counts."""
        is_counted = self._is_counted[cells]
        return self._part.point_numbers[self._points[cells][is_counted]], matrices[is_counted]

    def quartic(self) -> Callable[[Field, float], tuple[float, Field]]:
        """The same for a quartic form with no gradient."""
        return homogeneous.tabulated(4, self.space, self.general())

    def sextic(self) -> Callable[[Field, float], tuple[float, Field]]:
        return homogeneous.tabulated(6, self.space, self.general())

    def quadratic(self) -> Callable[[Field, float], tuple[float, Field]]:
        """The same for a constant plus a quadratic form, whose matrix is assembled once."""
        space = self.space
        partition = self.space.partition
        m = self.symbols.m
        by_cell, whole = self._forms()
        energies = self.batch.elements(by_cell)
        hessians = self.batch.elements(fd.derivative(fd.derivative(whole, m), m))
        matrix = MatrixSum((3 * partition.size, 3 * len(partition.positions)))
        offset = 0.0
        for part, count in self._batches(np.zeros((len(partition.positions), 3))):
            unknowns = (3 * self._nodes[part, :, None] + np.arange(3)).reshape(count, -1)
            matrix.add(unknowns, unknowns, hessians(count))
            offset += float(energies(count)[self._is_counted[part]].sum())
        offset = space.ranks.sum(offset)
        to_field = matrix.result()
        to_field.data /= -np.repeat(np.repeat(space.mass, 3), np.diff(to_field.indptr))
        product = Matrix(to_field).times

        def evaluate(m: Field, t: float) -> tuple[float, Field]:
            field = product(partition.with_ghosts(m)).reshape(-1, 3)
            return offset - space.inner(m, field) / 2, field

        return evaluate
