"""Materials in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, check_keys, check_keywords, warn, within
from fe_ll.materials.grains import as_grains
from fe_ll.materials.parameters import AXES, Parameter
from fe_ll.materials.sublattice import COUPLINGS, SECOND, check_sublattice, merged


@dataclass(frozen=True)
class Material:
    """The parameters of a magnetic material, in SI units.

    A value is a number, an expression or a function of x, y, z and t, or a Firedrake Function, Constant or UFL.
    In place of a number it may also be a NumPy array with one for each cell.
    `Ms`, `A`, `gamma0` and `conductivity` cannot depend on t.

    Args:
        Ms: The saturation magnetisation, in A/m. Cells where it is 0 are left out of the mesh.
        A: The exchange stiffness, in J/m.
        alpha: Gilbert's damping. Only the dynamics needs it.
        gamma0: μ₀ times the gyromagnetic ratio, in m/(A s).
        Ku: The uniaxial anisotropy, in J/m³.
        Ku_axis: Its axis.
        Kc: The cubic anisotropy, in J/m³.
        Kc_axes: Two or three of its axes, at right angles.
        D_bulk: The bulk DMI, in J/m².
        D_interface: The interfacial DMI, in J/m².
        regions: The values that differ by region, such as `{"core": {"Ms": 1.4e6}}`. A key is a name or a tag.
        Ku2: The uniaxial anisotropy of second order, in J/m³.
        Kc2: The cubic anisotropy of second order, in J/m³.
        grains: A `Grains`, or a dict of its keys, for a polycrystal.
        conductivity: In S/m. A current needs it only where it differs, or for the resistance.
        anisotropy: A further uniaxial anisotropy, such as `{"Ku": 1e4, "axis": (1, 0, 0)}`, or a list of them.
        strain: The components xx, yy, zz, yz, xz and xy of a given strain, in the lab's frame. UFL may be 3 × 3.
        B1: The magnetoelastic constant of the normal strains along `Kc_axes`, in J/m³.
        B2: That of the shear strains.
        D_tensor: The DMI as three rows of three, in J/m².
        sublattice: A second sublattice, such as `{"J": -1e7}`. It adds −J m₁·m₂ and A12 ∇m₁:∇m₂, with `J` in J/m³
            and `A12` in J/m. Its other parameters are the first's unless it gives them. Where its `Ms` is 0, the
            material is a ferromagnet.
    """

    Ms: Any
    A: Any
    alpha: Any = None  # needed for dynamics only
    gamma0: Any = 2.211e5
    Ku: Any = 0.0
    Ku_axis: Any = (0.0, 0.0, 1.0)
    Kc: Any = 0.0
    Kc_axes: Any = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0))
    D_bulk: Any = 0.0
    D_interface: Any = 0.0
    regions: Mapping[str | int, Mapping[str, Any]] = field(default_factory=dict)
    Ku2: Any = 0.0
    Kc2: Any = 0.0
    grains: Any = None
    conductivity: Any = None  # in S/m; needed only where it differs, or for the resistance
    anisotropy: Any = None
    strain: Any = None
    B1: Any = 0.0
    B2: Any = 0.0
    D_tensor: Any = None
    sublattice: Mapping[str, Any] | None = None

    def __new__(cls, *_: Any, **keys: Any) -> "Material":
        check_keywords("Material", keys, [item.name for item in fields(cls)])
        return super().__new__(cls)

    def __repr__(self) -> str:
        given = ((item, getattr(self, item.name)) for item in fields(self))
        shown = [
            (item.name, value)
            for item, value in given
            if value is not item.default and not (item.name == "regions" and not value)
        ]
        return f"Material({', '.join(f'{name}={value!r}' for name, value in shown)})"

    def __str__(self) -> str:
        """The parameters, with the lengths that a mesh must resolve."""
        constants: list[Any] = [Parameter(name, getattr(self, name)).constant for name in ("Ms", "A", "Ku", "Kc")]
        ms, a, ku, kc = constants
        lines = [repr(self)]
        if a is not None and ms:
            lines.append(f"exchange length {1e9 * (2 * a / MU0) ** 0.5 / ms:.3g} nm, μ0 Ms = {MU0 * ms:.4g} T")
        k = max(abs(ku or 0), abs(kc or 0))
        if a is not None and k:
            lines.append(f"wall width √(A/K) = {1e9 * (a / k) ** 0.5:.3g} nm")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(str(self))

    def __post_init__(self) -> None:
        with within("grains:"):
            object.__setattr__(self, "grains", as_grains(self.grains))
            with_a_size = [name for name in PARAMETERS if name not in (*AXES, "conductivity")]
            check_keys("spread", self.grains.spread or () if self.grains else (), with_a_size)
        for name in PARAMETERS:
            Parameter(name, getattr(self, name))
        if self.sublattice is not None:
            check_sublattice(self.sublattice, PARAMETERS, self.A)
        for region, values in _checked_regions(self.regions).items():
            check_keys(f"region '{region}'", values, (*PARAMETERS, "sublattice"))
            try:
                replace(self, regions={}, **merged({"sublattice": self.sublattice}, values))
            except InputError as error:
                raise InputError(f"in region '{region}', {error}") from None


PARAMETERS = tuple(item.name for item in fields(Material) if item.name not in ("regions", "grains", "sublattice"))


def _checked_regions(regions: Any) -> Mapping[str | int, Mapping[str, Any]]:
    if not isinstance(regions, Mapping) or not all(isinstance(values, Mapping) for values in regions.values()):
        raise InputError("regions must give a table of values for each region's name or tag.")
    return regions


class ByRegion(NamedTuple):
    """A parameter as it was given: for the material, and for the regions that have their own."""

    default: Any
    regions: dict[str | int, Any]


def by_region(material: Material, name: str) -> ByRegion:
    """A parameter such as "Ms", or one of the second sublattice such as "sublattice.Ms"."""
    if name.startswith(SECOND):
        return _of_second(material, name.removeprefix(SECOND))
    own = {region: values[name] for region, values in material.regions.items() if name in values}
    return ByRegion(getattr(material, name), own)


def _of_second(material: Material, name: str) -> ByRegion:
    """A region's sublattice gives the value, or else the material's sublattice. Failing both, it is the first's."""
    tables = {region: values["sublattice"] for region, values in material.regions.items() if values.get("sublattice")}
    if material.sublattice and name in material.sublattice:
        inherited = ByRegion(material.sublattice[name], {})
    elif name in COUPLINGS:
        inherited = ByRegion(0.0, {})
    elif name == "Ms" and not material.sublattice:  # only some regions have a second sublattice
        inherited = ByRegion(0.0, {region: material.regions[region].get("Ms", material.Ms) for region in tables})
    else:
        inherited = by_region(material, name)
    own = {region: table[name] for region, table in tables.items() if name in table}
    return ByRegion(inherited.default, inherited.regions | own)


def sublattices_of(material: Material) -> list[Mapping[str, Any]]:
    """The tables of a second sublattice, of the material and of its regions. A ferromagnet has none."""
    tables = [material.sublattice, *(values.get("sublattice") for values in material.regions.values())]
    return [table for table in tables if table]


def values_of(material: Material, name: str) -> list[Any]:
    """Every value that a parameter takes somewhere, in either sublattice."""
    default, own = by_region(material, name)
    return [default, *own.values(), *(table[name] for table in sublattices_of(material) if name in table)]


def is_set(material: Material, name: str) -> bool:
    """Whether a parameter can be other than 0."""
    constants = [Parameter(name, value).constant for value in values_of(material, name)]
    return any(constant is None or constant.any() for constant in constants)


def changed(material: Material, changes: Material | Mapping[str, Any]) -> Material:
    """The material with other values. A region keeps its own, unless the changes name that region too."""
    if isinstance(changes, Material):
        return changes
    if not isinstance(changes, Mapping):
        raise InputError(f"material must be a table of values, such as {{ alpha = 1 }}, not {changes!r}.")
    check_keys("material", changes, (*PARAMETERS, "regions", "sublattice"))
    regions: dict[str | int, Mapping[str, Any]] = {str(name): values for name, values in material.regions.items()}
    for name, values in _checked_regions(changes.get("regions", {})).items():
        regions[str(name)] = merged(regions.get(str(name), {}), values)
    named = {str(name): values for name, values in changes.get("regions", {}).items()}
    for name, values in regions.items():
        for key in sorted(_keys_of(changes) & _keys_of(values) - _keys_of(named.get(str(name), {}))):
            warn(f"The stage sets {key}, but the region '{name}' keeps its own. Name it under regions to change that.")
    for key in sorted(changes.keys() & (material.sublattice or {}).keys()):
        if SECOND + key not in _keys_of(changes):
            warn(f"The stage sets {key}, but the second sublattice keeps its own. Name it under sublattice too.")
    return replace(material, **merged({"sublattice": material.sublattice}, {**changes, "regions": regions}))


def _keys_of(table: Mapping[str, Any]) -> set[str]:
    """The names of the values in a table, with those of its sublattice."""
    of_second = table["sublattice"] if isinstance(table.get("sublattice"), Mapping) else ()
    return {*table, *(f"{SECOND}{name}" for name in of_second)} - {"sublattice"}
