"""Assembly of UFL forms by Firedrake, a batch of cells at a time.

Firedrake's own mesh keeps every edge and face, at several kilobytes and a third of a millisecond for each node in
3D. Cell integrals need none of that. So forms are written on a small mesh of separate cells, whose coordinates
and coefficients are refilled for each batch; the element tensors are then added up by the real node numbers.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from fe_ll.fem.runtime import fd

# Cells that are assembled at once. A larger batch takes longer to build, and each use of one has a fixed cost.
_BATCH_SIZES = (256, 1024, 2048)
_MOST_BATCHES = 20  # of a mesh. Past these, it gets the next size


class Batch:
    """A Firedrake mesh of `size` separate simplices."""

    def __init__(self, dimension: int, embedding: int, size: int) -> None:
        self.size = size
        self.corners = dimension + 1
        self.embedding = embedding
        self.reference = np.eye(self.corners, 3, -1)
        cells = np.arange(size * self.corners).reshape(size, -1)
        points = np.tile(self.reference[:, :embedding], (size, 1))
        plex = fd.mesh.plex_from_cell_list(dimension, cells, points, fd.COMM_SELF)
        self.mesh = fd.Mesh(plex, reorder=False, comm=fd.COMM_SELF)
        self.dx = fd.dx(domain=self.mesh)
        # The vertex rule lumps the mass, and samples m only where it has unit length.
        self.lumped_dx = fd.dx(domain=self.mesh, scheme="KMV", degree=1)

    def space(self, degree: int = 1, components: int | None = None) -> Any:
        if components is None:
            return fd.FunctionSpace(self.mesh, "DG", degree, variant="equispaced")
        return fd.VectorFunctionSpace(self.mesh, "DG", degree, dim=components, variant="equispaced")

    def place(self, corners: np.ndarray) -> None:
        """Move the first cells to these corners. The others keep some valid shape."""
        fill(self.mesh.coordinates, (corners - corners[:, :1])[:, :, : self.embedding])

    def slices(self, count: int) -> Iterator[slice]:
        return (slice(start, min(start + self.size, count)) for start in range(0, count, self.size))

    def elements(self, form: Any) -> Callable[[int], np.ndarray]:
        """A function that assembles a linear or bilinear form, and returns the first cells' element tensors."""
        from firedrake.assemble import get_assembler

        rows, *columns = (_unknowns(argument.function_space()) for argument in form.arguments())
        places = rows
        if columns:  # each row of the sparse matrix holds just its cell's columns, in rising order
            places = rows[:, :, None] * columns[0].shape[1] + columns[0].argsort(axis=1).argsort(axis=1)[:, None, :]
        assembler = get_assembler(form, **({"mat_type": "aij"} if columns else {}))
        tensor = assembler.allocate()

        def assemble(count: int) -> np.ndarray:
            assembler.assemble(tensor=tensor)
            return (tensor.petscmat.getValuesCSR()[2] if columns else tensor.dat.data_ro).take(places[:count])

        return assemble


def _unknowns(space: Any) -> np.ndarray:
    """Each cell's unknowns: node by node with the corners first, and within a node by component."""
    nodes = space.cell_node_list
    components = space.block_size
    return (components * nodes[:, :, None].astype(np.intp) + np.arange(components)).reshape(len(nodes), -1)


def batch_for(dimension: int, embedding: int, cell_count: int) -> Batch:
    fitting = [size for size in _BATCH_SIZES if cell_count <= _MOST_BATCHES * size]
    return _batch(dimension, embedding, fitting[0] if fitting else _BATCH_SIZES[-1])


_batch = cache(Batch)


def fill(function: Any, values: np.ndarray) -> None:
    """Set a function of a batch's space on the first cells."""
    nodes = function.cell_node_map().values[: len(values)]
    data = function.dat.data
    data[nodes] = values.reshape(*nodes.shape, *data.shape[1:])
