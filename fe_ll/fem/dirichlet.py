"""A Firedrake DirichletBC, as pinned nodes."""

from typing import Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.fem.bridge import lives_on, values_of
from fe_ll.fem.runtime import fd
from fe_ll.mesh.mesh import Mesh


def nodes_and_values(condition: Any, given: Mesh, solved: Mesh, comm: Any) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of the mesh that is solved on, and a row of values for every node of it."""
    functions = condition.function_space()
    if functions.value_shape != (3,):
        raise InputError(
            "A DirichletBC must hold all three components of m, on a space such as sim.m.function_space()."
        )
    values = fd.Function(functions)
    marks = fd.Function(functions)
    condition.apply(values)
    marks.dat.data_with_halos[condition.nodes] = 1
    source = solved if lives_on(values, solved) else given
    kept = solved.nodes_in(source)
    values = values_of(values, source, comm)[kept]
    marks = values_of(marks, source, comm)[kept]
    nodes = np.flatnonzero(marks[:, 0] > 1 - 1e-6)
    if not len(nodes):
        raise InputError(f"The DirichletBC on {condition.sub_domain!r} holds no node of the magnet.")
    return nodes, values
