"""The same body with edges of half the length, for an estimate of a mesh's error."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.subdivide import subdivided

_LEAST_RATIO = 1.4  # of the edges. A geometry that gains less has its cells fixed by its own script

# A mesh that is made from another, such as a part of it, is a new key, and so it is rightly not found.
_makers: WeakKeyDictionary[Mesh, Callable[[], Mesh]] = WeakKeyDictionary()


class Finer(NamedTuple):
    """A finer mesh, and how it has come about."""

    mesh: Mesh
    ratio: float  # of the lengths of the edges, before and after
    is_subdivided: bool  # so its faces are those of the coarse mesh, and no closer to a curved surface


def refinable(mesh: Mesh, make_finer: Callable[[], Mesh]) -> Mesh:
    """Note how a mesh's geometry is meshed anew with half the sizes. Returns the mesh."""
    _makers[mesh] = make_finer
    return mesh


def has_geometry(mesh: Mesh) -> bool:
    return mesh in _makers


def finer(mesh: Mesh) -> Finer:
    """A geometry is meshed anew. A finished mesh is subdivided."""
    if has_geometry(mesh):
        anew = _makers[mesh]()
        ratio = (anew.cell_count / mesh.cell_count) ** (1 / mesh.dimension)
        if ratio >= _LEAST_RATIO:
            return Finer(anew, ratio, is_subdivided=False)
    return Finer(subdivided(mesh), 2.0, is_subdivided=True)
