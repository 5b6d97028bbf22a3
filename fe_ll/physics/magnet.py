"""A real magnet: Gilbert's equation in SI units.

Fields are kept in tesla and the mass is weighted by Ms. Every tolerance is relative, so none depends on the units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, check_list, store_number, warn
from fe_ll.base.parallel import Ranks
from fe_ll.materials.composition import Composition, slab_values
from fe_ll.materials.material import PARAMETERS, Material, is_set, values_of
from fe_ll.materials.parameters import Parameter
from fe_ll.mesh.endless import line_of
from fe_ll.mesh.fill import is_closed_surface
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics import plausibility, sublattices
from fe_ll.physics.binding import Term
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.equation import BoundTerm, Damping, DiscreteEquation
from fe_ll.physics.signals import centres_for, drive_of
from fe_ll.physics.terms import MATERIAL_TERMS, Demag, Exchange, check_term
from fe_ll.protocols import Coefficient, Drive

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space

ROD_HINT = ' For the cross-section of an endless rod, say demag = "rod".'


@dataclass(frozen=True)
class Magnet:
    """A real magnet in SI units: a material, and the terms of its energy.

    Args:
        material: Its `Material`.
        terms: The terms of the energy, such as `[Exchange(), Demag()]`. By default they are those that the
            material's parameters call for, and the stray field as `demag` says.
        unit: Metres for each unit of the mesh, such as 1e-9.
        demag: Whether it has the stray field, which is also called the demagnetising field. By default a film has
            it, and so does a 3D mesh that is not periodic. With it, a 1D mesh stands for endless layers. `"rod"` makes
            a 2D mesh with no thickness the cross-section of an endless rod along z.
        thickness: In mesh units. It makes a flat 2D mesh a film whose m is uniform through it.
    """

    material: Material
    terms: Sequence[Term] | None = None
    unit: float = 1.0
    demag: bool | str | None = None
    thickness: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.material, Material):
            raise InputError(f"material must be a fe_ll.Material, not {type(self.material).__name__}.")
        store_number(self, "unit", above=0)
        if self.thickness is not None:
            store_number(self, "thickness", above=0)
        check_demag(self.demag, self.thickness)
        if not 1e-30 <= self.unit <= 1e30:
            raise InputError(f"unit is in metres, and {self.unit:g} is past the limits of 1e-30 and 1e30.")
        if self.terms is not None:
            kinds = [type(term) for term in check_list("terms", self.terms)]
            for term in self.terms:
                check_term(term)
            for kind in (*MATERIAL_TERMS, Demag):
                if kinds.count(kind) > 1:
                    raise InputError(f"terms holds {kind.__name__} twice, which would count it twice.")
            if self.demag is False and Demag in kinds:
                raise InputError("demag is false, but terms holds Demag(). Leave out one of the two.")
            for kind in MATERIAL_TERMS:
                names = _called_for_by(kind, self.material)
                if names and kind not in kinds:
                    warn(f"The material sets {names[0]}, but terms lacks {kind.__name__}() to use it.")
        plausibility.check_material(self.material)

    @property
    def is_rod(self) -> bool:
        return self.demag == "rod"

    @property
    def _has_exchange(self) -> bool:
        return self.terms is None or any(isinstance(term, Exchange) for term in self.terms)


def check_demag(demag: object, thickness: float | None) -> None:
    if not (isinstance(demag, bool | None) or (isinstance(demag, str) and demag == "rod")):
        raise InputError(f'demag must be true or false, or "rod", not {demag!r}.')
    if demag == "rod" and thickness is not None:
        raise InputError('demag = "rod" makes the mesh a cross-section, and thickness makes it a film. Leave one out.')


Model = LandauLifshitz | Magnet


def material_terms(material: Material) -> list[Term]:
    """The terms that a material's parameters call for."""
    return [kind() for kind in MATERIAL_TERMS if kind is Exchange or _called_for_by(kind, material)]


def _called_for_by(kind: type[Term], material: Material) -> list[str]:
    names = (kind.parameter, kind.second_parameter, *kind.other_parameters)
    return [name for name in names if name and is_set(material, name)]


def stray_field_obstacle(dimension: int, thickness: float | None) -> str | None:
    """Why a mesh of this dimension can have no stray field, or None if it can."""
    if dimension == 2 and thickness is None:
        return "it needs a 3D mesh or a film, and this one is 2D. Give the film its thickness"
    return None


def _rod_obstacle(mesh: Mesh) -> str | None:
    """Why a mesh cannot be the cross-section of a rod, or None if it can."""
    if mesh.dimension != 2:
        return f'"rod" needs a 2D mesh for its cross-section, and this one is {mesh.dimension}D. Say demag = true'
    if np.ptp(mesh.bounds[:, 2]) > 1e-9 * mesh.extent:
        return '"rod" needs a flat mesh in the plane of x and y'
    if mesh.periods:
        return (
            '"rod" needs a cross-section that ends. For a row of rods, use a 3D mesh of one cell that is periodic in z'
        )
    return None


def magnetic_part(magnet: Magnet, mesh: Mesh, ranks: Ranks) -> Mesh:
    """The mesh without its cells of Ms = 0."""
    if magnet.thickness is not None:
        if mesh.dimension != 2:
            raise InputError(f"thickness makes a film of a 2D mesh, and this one is {mesh.dimension}D. Leave it out.")
        if np.ptp(mesh.bounds[:, 2]) > 1e-9 * mesh.extent:
            raise InputError("thickness needs a flat mesh in the plane of x and y. Mesh a curved shell in 3D.")
    for region in magnet.material.regions:
        mesh.region_name(region)
    if all(Parameter("Ms", value).constant for value in values_of(magnet.material, "Ms")):
        return mesh
    is_magnetic = ranks.joined(slab_values("Ms", magnet.material, mesh, ranks) > 0)
    if not is_magnetic.any():
        raise InputError("Ms is 0 everywhere, so there is no magnet.")
    return mesh if is_magnetic.all() else mesh.restricted(is_magnetic)


def terms_on(magnet: Magnet, mesh: Mesh) -> list[Term]:
    """A magnet's terms on a mesh, with the stray field if it is asked for or is the default there."""
    terms = material_terms(magnet.material) if magnet.terms is None else list(magnet.terms)
    is_listed = any(isinstance(term, Demag) for term in terms)
    is_default = magnet.thickness is not None or (mesh.dimension == 3 and not mesh.periods)
    if is_listed or magnet.demag or (magnet.demag is None and magnet.terms is None and is_default):
        obstacle = _rod_obstacle(mesh) if magnet.is_rod else stray_field_obstacle(mesh.dimension, magnet.thickness)
        if not obstacle and mesh.dimension == 1 and line_of(mesh) is None:
            obstacle = "a 1D mesh stands for endless layers across it, and this one is bent. Mesh the wire in 3D"
        if obstacle:
            hint = ROD_HINT if obstacle == stray_field_obstacle(2, None) else ""
            raise InputError(f"The stray field (demag) cannot be used: {obstacle}.{hint}")
        return terms if is_listed else [*terms, Demag()]
    return terms


def check_stray_field(magnet: Magnet, composition: Composition) -> None:
    """Warn of a magnet that lacks the stray field unawares. A line has no shape to expect a field of."""
    mesh = composition.part.whole
    if any(isinstance(term, Demag) for term in terms_on(magnet, mesh)):
        if magnet.thickness is not None:
            plausibility.check_film(composition, magnet.thickness * magnet.unit)
    elif magnet.demag is None and mesh.dimension == 2 and is_closed_surface(mesh):
        warn(
            "The mesh is a closed surface, so this magnet is a hollow shell with no stray field. For the solid body, "
            "set fill = true under [mesh], or read_mesh(..., fill=True). For the shell, say demag = false."
        )
    elif magnet.demag is None and mesh.dimension > 1:
        unlisted = "terms lacks Demag(). Add it" if magnet.terms is not None else None
        cause = stray_field_obstacle(mesh.dimension, magnet.thickness) or unlisted
        warn(
            f"This magnet has no stray field: {cause or 'on a periodic mesh it needs demag = true'}. To go without "
            "it, say demag = false under [material], or Magnet(..., demag=False)."
        )


def stiffness_of(magnet: Magnet, composition: Composition) -> np.ndarray:
    """The weight of ½|∇m|² in each cell. The mass is weighted by Ms."""
    stiffness = composition.per_cell("A")
    scaled = stiffness[: None if stiffness.strides[0] else 1] * (2 * magnet._has_exchange / magnet.unit**2)
    return np.broadcast_to(scaled, stiffness.shape)


def coupling_of(magnet: Magnet, composition: Composition) -> sublattices.CouplingWeights:
    """The coupling between two sublattices, in each cell of a doubled mesh."""
    return sublattices.weights_of(composition, magnet.unit, magnet._has_exchange)


def bind(magnet: Magnet, space: "P1Space", composition: Composition, terms: Sequence[BoundTerm]) -> DiscreteEquation:
    """The discrete equation of a magnet, with β and γ from Gilbert's α and γ₀."""
    # Gilbert's form, (Ms/γ₀)(m×m_t + α m_t) = torque, is what holds weakly. So those two are lumped.
    alpha: Coefficient | None = composition.uniform("alpha")
    gamma0: Coefficient | None = composition.uniform("gamma0")
    saturation = composition.per_cell("Ms")
    if alpha is None or gamma0 is None:
        inertia = saturation / composition.per_cell("gamma0")
        lumped = space.stiffness.lumped(inertia)
        alpha = space.stiffness.lumped(composition.per_cell("alpha") * inertia) / lumped
        gamma0 = space.mass / lumped
    beta, gamma = _rates(alpha, gamma0)
    damping = _damping_in_time(space, composition) if composition.depends_on_time("alpha") else None
    if damping:
        beta, gamma = damping.rates(composition.t)
    drives = [drive for name in PARAMETERS if name != "alpha" for drive in _drives_of(name, space, composition)]
    return DiscreteEquation(
        space,
        beta,
        gamma,
        tuple(terms),
        rate_unit=space.ranks.max(float(composition.values("gamma0").rows.max())) / MU0,
        exchange_scale=space.ranks.max(float((stiffness_of(magnet, composition) / saturation).max())),
        length_unit=magnet.unit,
        is_magnet=True,
        thickness=magnet.thickness,
        material_live=tuple(composition.live),
        other_drives=tuple(drives),
        damping=damping,
    )


def _rates(alpha: Coefficient, gamma0: Coefficient) -> tuple[Coefficient, Coefficient]:
    """The paper's β and γ."""
    beta = gamma0 / MU0 / (1 + alpha**2)
    return beta, alpha * beta


def _damping_in_time(space: "P1Space", composition: Composition) -> Damping:
    from fe_ll.fem.changing import TIMES_KEPT, GroupedRule

    groups = composition.groups(["alpha"])
    alpha_at = composition.course("alpha", groups.examples)
    lumping = GroupedRule(space, groups.of_cell).lumping(composition.per_cell("Ms") / composition.per_cell("gamma0"))
    inertia = lumping.sum(axis=1)

    @lru_cache(TIMES_KEPT)
    def rates(t: float) -> tuple[Coefficient, Coefficient]:
        return _rates(lumping @ alpha_at(t) / inertia, space.mass / inertia)

    return Damping(rates, tuple(_drives_of("alpha", space, composition)))


def _drives_of(name: str, space: "P1Space", composition: Composition) -> list[Drive]:
    """A drive for each function of time within a parameter, so that the steps find its pulses."""
    if not composition.depends_on_time(name):
        return []
    is_mine = space.partition.cells[:, 0] < space.partition.size
    drives = []
    for parameter, cells in composition.given(name):
        for function in (entry.function for entry in parameter.entries if entry.depends_on_time):
            assert function is not None
            centres = centres_for(function, space.part, cells[is_mine[cells]], space.ranks, composition.t)
            drives.append(drive_of(function, centres, composition.t))
    return [drive for drive in drives if drive]
