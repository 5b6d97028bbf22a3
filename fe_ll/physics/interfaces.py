"""Coupled layers and grain boundaries: where m may jump, and the energy across the jump."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError, check_list, store_number, warn
from fe_ll.materials.grains import GrainMap
from fe_ll.mesh import cutting, endless, faces, facing, geometry, lattice
from fe_ll.mesh.faces import Faces
from fe_ll.mesh.facing import Pairs
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.equation import BoundTerm
from fe_ll.protocols import Field

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space
    from fe_ll.fem.waves import WaveMatrix, WaveSpace

_NOTABLE_GAP = 0.05  # of the area that touches


@dataclass(frozen=True)
class Interface:
    """An interlayer (RKKY) coupling −J m₁·m₂ − J2 (m₁·m₂)², which takes the place of exchange.

    It acts where the two regions touch, or else where they face each other across a gap.

    Args:
        regions: The names or tags of the two regions.
        J: The bilinear coupling in J/m². Below zero it is antiferromagnetic.
        J2: The biquadratic coupling in J/m².
    """

    regions: Sequence[str | int]
    J: float = 0.0
    J2: float = 0.0

    def __post_init__(self) -> None:
        names = check_list("regions", self.regions)
        if len(names) != 2 or str(names[0]) == str(names[1]):
            raise InputError(f"regions must name two different regions, not {self.regions!r}.")
        for key in ("J", "J2"):
            store_number(self, key)


class Bonds(NamedTuple):
    """Each joins m₁ at a node to m₂ on the other side. With s the sign of J, its `factors` sum to d = m₁ − s m₂.

    The cosine is taken as s (1 − |d|²/2). That is exact between two nodes, and where m₂ is interpolated its lack of
    length costs next to nothing.
    """

    nodes: np.ndarray
    factors: np.ndarray
    bilinear: np.ndarray  # |J| times the area, in the unit of the assembled energy
    biquadratic: np.ndarray
    shifts: np.ndarray  # for each node of a bond, the whole periods from its own place to the one that is coupled

    @property
    def stiffness(self) -> np.ndarray:
        """The curvature at d = 0. The schemes take this much of the coupling implicitly."""
        return np.maximum(self.bilinear + 2 * self.biquadratic, 0)


def _bonds(mesh: Mesh, pairs: Pairs, J: np.ndarray | float, J2: np.ndarray | float, unit: float) -> Bonds:
    signs = np.where(np.broadcast_to(J, len(pairs.areas)) < 0, 1.0, -1.0)
    factors = np.column_stack([np.ones(len(signs)), signs[:, None] * pairs.weights])
    basis = lattice.basis_of(mesh)
    shifts = np.zeros((*pairs.nodes.shape, len(basis)), dtype=np.int8)
    if len(basis):
        places = endless.places_of_nodes(mesh)[pairs.nodes]
        shifts[:, 1:] = np.rint((places[:, :1] + pairs.reaches - places[:, 1:]) @ np.linalg.pinv(basis))
    return Bonds(pairs.nodes, factors, np.abs(J) * pairs.areas / unit, J2 * pairs.areas / unit, shifts)


def cut_and_bond(
    mesh: Mesh, interfaces: Sequence[Interface], grain_map: GrainMap | None, unit: float
) -> tuple[Mesh, Bonds | None, tuple[Faces, Faces] | None]:
    """The cut mesh, its bonds, and the two sides of the faces at which the named regions touch."""
    grain_map = grain_map if grain_map and grain_map.grains.is_cut else None
    if not interfaces and not grain_map:
        return mesh, None, None
    layer, layer_pairs = _layers(mesh, interfaces)
    grain = grain_map.of_cell if grain_map else np.zeros(mesh.cell_count, dtype=int)
    keys, groups = np.unique(grain.astype(np.int64) * len(layer_pairs) + layer, return_inverse=True)
    grain_of, layer_of = np.divmod(keys, len(layer_pairs))

    def rule(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Between two groups: the number of an interface, one more than the last for a grain boundary, or −1."""
        is_boundary = (grain_of[a] != grain_of[b]) & (grain_of[a] > 0) & (grain_of[b] > 0)
        named = layer_pairs[layer_of[a], layer_of[b]]
        return np.where((named < 0) & is_boundary, len(interfaces), named)

    sides, others = cutting.between_groups(mesh, groups)
    rules = rule(groups[sides.cells], groups[others.cells])
    sides = sides.taken(rules >= 0)
    others = others.taken(rules >= 0)
    rules = rules[rules >= 0]
    areas, normals = sides.areas_and_normals(mesh)
    # A staircase of faces has more area than the plane that it stands for.
    if grain_map and grain_map.seeds is not None:
        is_stair = rules == len(interfaces)
        across = grain_map.seeds[grain[sides.cells] - 1] - grain_map.seeds[grain[others.cells] - 1]
        across = lattice.into_cell(across[is_stair], lattice.basis_of(mesh))
        areas[is_stair] *= np.abs(geometry.dot(normals[is_stair], across)) / geometry.length(across)
    result = cutting.cut(mesh, groups, lambda a, b: rule(a, b) >= 0)

    couplings: list[Any] = [*interfaces, *([grain_map.grains] if grain_map else [])]
    J, J2 = np.array([(each.J or 0.0, each.J2 or 0.0) for each in couplings]).T
    for value in np.concatenate([J, J2])[np.abs(np.concatenate([J, J2])) > 0.3][:1]:
        warn(
            f"A coupling of {value:g} J/m² is stronger than exchange between atoms. 1e-3 J/m² is 1 mJ/m², or 1 erg/cm²."
        )
    pairs, face = facing.touching(result, sides, others, areas)
    found = [_bonds(result, pairs, J[rules[face]], J2[rules[face]], unit)]
    outer = faces.boundary(mesh) if interfaces else None
    for k, interface in enumerate(interfaces):
        assert outer is not None
        if (rules == k).any():
            _warn_of_uncoupled_gap(result, outer, interface, float(areas[rules == k].sum()))
        else:
            found.append(_bonds(result, _across_gap(result, outer, interface), J[k], J2[k], unit))
    is_named = rules < len(interfaces)
    columns = [np.concatenate(parts) for parts in zip(*found, strict=True)]
    bonds = _merged(Bonds(*columns))
    return result, bonds, (sides.taken(is_named), others.taken(is_named))


def _layers(mesh: Mesh, interfaces: Sequence[Interface]) -> tuple[np.ndarray, np.ndarray]:
    """A number for the cells that lie in the same of the named regions; and the interface between any two, or −1."""
    pairs = [[mesh.region_name(region) for region in each.regions] for each in interfaces]
    layer = np.zeros(mesh.cell_count, dtype=np.int64)
    members = {name: mesh.is_in(name) for pair in pairs for name in pair}
    for name, is_member in members.items():
        if not is_member.any():
            raise InputError(
                f"An interface joins two magnets, and the region '{name}' has Ms = 0. Name those beside it."
            )
        layer = np.unique(2 * layer + is_member, return_inverse=True)[1]
    examples = np.unique(layer, return_index=True)[1]
    between = np.full((len(examples), len(examples)), -1)
    for number, (first, second) in enumerate(pairs):
        a = members[first][examples]
        b = members[second][examples]
        if (a & b).any():
            raise InputError(f"The regions '{first}' and '{second}' overlap, so no interface lies between them.")
        if (between[np.ix_(a, b)] >= 0).any():
            raise InputError(f"Two interfaces lie between the regions '{first}' and '{second}'.")
        between[np.ix_(a, b)] = between[np.ix_(b, a)] = number
    return layer, between


def _is_curved(mesh: Mesh) -> bool:
    spanned = int(np.count_nonzero(np.ptp(mesh.bounds, axis=0)))
    return min(mesh.embedding_dimension, spanned) > mesh.dimension


def _outer_faces(mesh: Mesh, outer: Faces, interface: Interface) -> list[Faces]:
    sides = []
    for region in interface.regions:
        is_in_region = mesh.is_in(mesh.region_name(region))
        sides.append(outer.taken(is_in_region[outer.cells]))
    return sides


def _warn_of_uncoupled_gap(mesh: Mesh, outer: Faces, interface: Interface, touching: float) -> None:
    """Regions that touch are coupled only there. One bridge through a spacer would thus undo all the rest."""
    if _is_curved(mesh) or not (interface.J or interface.J2):
        return
    apart = facing.area_across_narrow_gaps(mesh, *_outer_faces(mesh, outer, interface))
    if apart > _NOTABLE_GAP * touching:
        first, second = interface.regions
        warn(
            f"The regions '{first}' and '{second}' touch over an area of {touching:.4g}, and are coupled only there. "
            f"They also face each other across a gap over an area of {apart:.4g} ({apart / (apart + touching):.0%} of "
            "the whole), which is not coupled. To couple that, make the bridge a region of its own."
        )


def _across_gap(mesh: Mesh, outer: Faces, interface: Interface) -> Pairs:
    first, second = interface.regions
    if _is_curved(mesh):
        raise InputError(f"On a shell or a bent wire the regions '{first}' and '{second}' must touch, and they do not.")
    pairs = facing.facing(mesh, *_outer_faces(mesh, outer, interface))
    if not len(pairs.areas):
        raise InputError(
            f"The regions '{first}' and '{second}' neither touch nor face each other, so nothing couples them."
        )
    return pairs


def _merged(bonds: Bonds) -> Bonds:
    """One for all between the same nodes, and none where the coupling is zero."""
    bonds = Bonds(*(each[(bonds.bilinear != 0) | (bonds.biquadratic != 0)] for each in bonds))
    keys = np.hstack([bonds.nodes, bonds.factors, *np.moveaxis(bonds.shifts, 2, 0)])
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    bilinear, biquadratic = (
        np.bincount(same.ravel(), each, len(first)).astype(float) for each in (bonds.bilinear, bonds.biquadratic)
    )
    return Bonds(bonds.nodes[first], bonds.factors[first], bilinear, biquadratic, bonds.shifts[first])


def bind(bonds: Bonds, space: "P1Space") -> BoundTerm:
    """The energy of the couplings, as a term.

    Its field is what the space's implicit part leaves, which is none for a bilinear coupling.
    """
    links = space.links
    assert links is not None
    bilinear = bonds.bilinear[links.numbers]
    biquadratic = bonds.biquadratic[links.numbers]
    rest = bilinear - links.stiffness
    is_linear = not bonds.biquadratic.any()
    nothing = np.zeros((len(space.mass), 3))

    def energies(d: Field) -> tuple[np.ndarray, np.ndarray]:
        cosine = 1 - geometry.dot(d, d) / 2
        return -(bilinear + biquadratic * cosine) * cosine, cosine

    def evaluate(m: Field, t: float) -> tuple[float, Field]:
        d = links.differences(m)
        each, cosine = energies(d)
        field = nothing if is_linear else links.field(d, rest + 2 * biquadratic * cosine)
        return space.ranks.sum(float(each[links.is_counted].sum())), field

    def shares(m: Field, t: float, field: Field) -> np.ndarray:
        return links.shared(energies(links.differences(m))[0])

    scale = 4 * float(np.abs(bonds.biquadratic).sum()) / space.total_mass
    term = BoundTerm("interface", evaluate, shares, scale, is_convex=is_linear, implicit=links.implicit_field)
    return replace(term, on_waves=partial(_on_waves, bonds))


def _on_waves(bonds: Bonds, waves: "WaveSpace", m: Field, t: float) -> "WaveMatrix":
    """The second variation of the couplings' energy. For each bond it is a matrix in d, spread over pairs of nodes."""
    d = np.einsum("bn,bnk->bk", bonds.factors, waves.whole(m)[bonds.nodes])
    pull = bonds.bilinear + 2 * bonds.biquadratic * (1 - geometry.dot(d, d) / 2)
    in_d = pull[:, None, None] * np.eye(3) - 2 * bonds.biquadratic[:, None, None] * d[:, :, None] * d[:, None, :]
    values = np.einsum("ba,bc,bij->bacij", bonds.factors, bonds.factors, in_d)
    bond, row, column, i, j = np.nonzero(values)
    shifts = (bonds.shifts[bond, column] - bonds.shifts[bond, row]) @ waves.periods
    rows = 3 * bonds.nodes[bond, row] + i
    columns = 3 * bonds.nodes[bond, column] + j
    return waves.with_phases(rows, columns, values[bond, row, column, i, j], shifts)
