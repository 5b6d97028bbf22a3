"""Materials in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, check_keys, check_keywords, warn, within
from fe_ll.materials.grains import as_grains
from fe_ll.materials.parameters import AXES, Parameter


@dataclass(frozen=True)
class Material:
    """The parameters of a magnetic material, in SI units.

    A value is a number, an expression or a function of x, y, z and t, or a Firedrake Function, Constant or UFL.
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
        for region, values in _checked_regions(self.regions).items():
            check_keys(f"region '{region}'", values, PARAMETERS)
            try:
                replace(self, regions={}, **values)
            except InputError as error:
                raise InputError(f"in region '{region}', {error}") from None


PARAMETERS = tuple(item.name for item in fields(Material) if item.name not in ("regions", "grains"))


def _checked_regions(regions: Any) -> Mapping[str | int, Mapping[str, Any]]:
    if not isinstance(regions, Mapping) or not all(isinstance(values, Mapping) for values in regions.values()):
        raise InputError("regions must give a table of values for each region's name or tag.")
    return regions


def values_of(material: Material, name: str) -> list[Any]:
    """Every value that a parameter takes somewhere."""
    return [getattr(material, name), *(values[name] for values in material.regions.values() if name in values)]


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
    check_keys("material", changes, (*PARAMETERS, "regions"))
    regions: dict[str | int, Mapping[str, Any]] = {str(name): values for name, values in material.regions.items()}
    for name, values in _checked_regions(changes.get("regions", {})).items():
        regions[str(name)] = {**regions.get(str(name), {}), **values}
    named = {str(name): values for name, values in changes.get("regions", {}).items()}
    for name, values in regions.items():
        for key in sorted(changes.keys() & values.keys() - named.get(str(name), {}).keys()):
            warn(f"The stage sets {key}, but the region '{name}' keeps its own. Name it under regions to change that.")
    return replace(material, **{**changes, "regions": regions})
