"""The mesh that a user gives, in any of its three forms, with the surfaces, pins and interfaces on it."""

from typing import TYPE_CHECKING, Any, NamedTuple

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks, world
from fe_ll.mesh.conditions import Conditions, with_regions
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.device import Device
from fe_ll.spectral.grid import FourierGrid

if TYPE_CHECKING:
    from firedrake import MeshGeometry


class Domain(NamedTuple):
    """The whole mesh as it was given, before cells with Ms = 0 are left out and before it is cut."""

    mesh: Mesh
    device: Device
    grid: FourierGrid | None = None  # for the spectral method
    comm: Any = None  # that of a user's own Firedrake mesh

    @property
    def ranks(self) -> Ranks:
        """The ranks that share the work and the folder. On a `FourierGrid` each of them holds the whole state."""
        return world() if self.comm is None else Ranks(self.comm)


def domain_of(given: "Mesh | FourierGrid | MeshGeometry", regions: Conditions | None, device: Device) -> Domain:
    """The domain of any mesh that `Simulation` takes, with further regions by condition."""
    if isinstance(given, FourierGrid):
        return Domain(with_regions(given.mesh, regions), device, grid=given)
    if isinstance(given, Mesh):
        return Domain(with_regions(given, regions), device)
    if not hasattr(given, "topology_dm"):
        raise InputError(f"mesh must be a mesh, not {type(given).__name__}. For a file, use fe_ll.read_mesh.")
    from fe_ll.fem.bridge import from_firedrake, share_bridge

    mesh = from_firedrake(given)
    marked = with_regions(mesh, regions)
    share_bridge(mesh, marked)
    return Domain(marked, device, comm=given.comm)
