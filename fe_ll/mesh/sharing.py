"""A mesh that one rank has read, handed to all. A large one lies in a temporary file, once on each machine."""

import math
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from fe_ll.base.parallel import Ranks
from fe_ll.mesh.deferred import PIECE, ArrayFile, Deferred
from fe_ll.mesh.mesh import Mesh

_MOST_COPIED = 100_000  # cells


def shared(make: Callable[[], Mesh], ranks: Ranks) -> Mesh:
    mesh: Any = ranks.together(make if ranks.is_root else lambda: None)
    if ranks.size > 1 and ranks.on_root(lambda: mesh.cell_count > _MOST_COPIED):
        arrays = [mesh.points, mesh.cells, *map(np.sort, mesh.regions.values())] if ranks.is_root else []
        try:
            points, cells, *regions = _through_file(arrays, ranks)
        except OSError:  # no room, or no folder in common: a copy for each rank serves too
            return ranks.on_root(lambda: mesh)
        rest = ranks.on_root(lambda: mesh.changed(points=None, cells=None, regions=dict.fromkeys(mesh.regions)))
        return rest.changed(points=points, cells=cells, regions=dict(zip(rest.regions, regions, strict=True)))
    return ranks.on_root(lambda: mesh)


def _through_file(arrays: list[np.ndarray], ranks: Ranks) -> list[Deferred]:
    """The root's arrays."""
    layouts = ranks.on_root(lambda: [(array.shape, array.dtype) for array in arrays])
    with ranks.on_this_machine() as machine, ExitStack() as stack:

        def open_on_each_machine() -> list[Any]:
            if not machine.is_root:
                return []
            return [stack.enter_context(tempfile.NamedTemporaryFile(prefix="fe-ll-"))]

        opened = ranks.together(open_on_each_machine)
        for k, (shape, dtype) in enumerate(layouts):
            for start in range(0, shape[0], 8 * PIECE):
                stop = min(start + 8 * PIECE, shape[0])
                rows = arrays[k][start:stop].copy() if arrays else np.empty((stop - start, *shape[1:]), dtype)
                ranks.comm.Bcast(rows)
                ranks.together(partial(_append, opened, rows))
        name = machine.on_root(lambda: opened[0].name)
        file = ranks.together(lambda: ArrayFile(name))
    starts = np.cumsum([0, *(math.prod(shape) * dtype.itemsize for shape, dtype in layouts)])
    return [file.array(int(start), *layout) for start, layout in zip(starts, layouts, strict=False)]


def _append(files: list[Any], rows: np.ndarray) -> None:
    for file in files:
        file.write(rows)
        file.flush()
