"""Antiferromagnets and ferrimagnets: where the second sublattice lies, and its coupling to the first."""

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.materials.composition import Composition, slab_values
from fe_ll.materials.material import Material, sublattices_of
from fe_ll.materials.sublattice import SECOND, UNSTABLE
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.equation import BoundTerm
from fe_ll.protocols import Field, Space

if TYPE_CHECKING:
    from fe_ll.fem.paired import PairedSpace
    from fe_ll.fem.waves import WaveMatrix, WaveSpace


class CouplingWeights(NamedTuple):
    """The coupling in each cell of a doubled mesh, in the units of the assembled energy."""

    J: np.ndarray
    cross_stiffness: np.ndarray


def paired(space: Space) -> "PairedSpace | None":
    """The same space if it has two sublattices, or else None."""
    return cast("PairedSpace", space) if space.mesh.doubling else None


def cells_with_second(material: Material, body: Mesh, ranks: Ranks) -> np.ndarray | None:
    """True in each cell of a body that has a second sublattice. None if no cell has."""
    if not sublattices_of(material):
        return None
    has_second = ranks.joined(slab_values(SECOND + "Ms", material, body, ranks) > 0)
    return has_second if has_second.any() else None


def weights_of(composition: Composition, unit: float, has_exchange: bool) -> CouplingWeights:
    """The coupling of a material on a doubled mesh. One whose energy has no lower bound is refused."""
    part = composition.part
    has_second = composition.per_cell(SECOND + "Ms") > 0
    cross = has_second * has_exchange * composition.per_cell(SECOND + "A12")
    product = 4 * composition.per_cell("A") * composition.per_cell(SECOND + "A")
    is_unstable = ~part.is_second & (cross != 0) & (cross**2 >= product)

    def check() -> None:
        if is_unstable.any():
            raise InputError(f"sublattice: {UNSTABLE}. That fails near {part.centres()[is_unstable][0].tolist()}.")

    composition.ranks.together(check)
    return CouplingWeights(has_second * composition.per_cell(SECOND + "J"), cross / unit**2)


def bind(space: "PairedSpace") -> BoundTerm:
    """The energy of the coupling, as a term. The space takes all of its field implicitly."""
    coupling = space.coupling
    nothing = np.zeros((len(space.mass), 3))

    def evaluate(m: Field, t: float) -> tuple[float, Field]:
        return coupling.energy(m), nothing

    def shares(m: Field, t: float, field: Field) -> np.ndarray:
        return coupling.shares(m)

    def on_waves(waves: "WaveSpace", m: Field, t: float) -> "WaveMatrix":
        return waves.coupling(coupling.J, coupling.cross_stiffness)

    return BoundTerm(
        "sublattice", evaluate, shares, 0.0, is_convex=True, implicit=coupling.implicit_field, on_waves=on_waves
    )
