"""Warnings of likely slips: wrong units, and meshes too coarse for the physics."""

import math

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import warn
from fe_ll.materials.composition import Composition
from fe_ll.materials.material import Material, is_set, sublattices_of, values_of
from fe_ll.materials.parameters import Parameter
from fe_ll.mesh import geometry

_LARGEST_ANGLE = 30.0  # degrees between neighbouring spins
_SMOOTHING_ITERATIONS = 20  # that a relaxation has to smooth a rough guess, before a warning
_THICKEST = 3.0  # exchange lengths

# parameter: (SI unit, lowest and highest plausible size, the usual slip)
_RANGES = {
    "Ms": ("A/m", 5e3, 5e6, "Ms = 8e5 A/m is 800 emu/cm³ or kA/m, or μ0 Ms = 1 T; check the exponent's sign too"),
    "A": ("J/m", 1e-14, 1e-9, "A = 1e-11 J/m is 10 pJ/m, or 1e-6 erg/cm"),
    "gamma0": ("m/(A s)", 2e4, 2e6, "gamma0 = 2.211e5 m/(A s) is μ0 times 1.76e11 rad/(s T)"),
    "Ku": ("J/m³", 5.0, 1e8, "1e6 J/m³ is 1 MJ/m³, or 1e7 erg/cm³"),
    "Kc": ("J/m³", 5.0, 1e8, "1e6 J/m³ is 1 MJ/m³, or 1e7 erg/cm³"),
    "Ku2": ("J/m³", 5.0, 1e8, "1e6 J/m³ is 1 MJ/m³, or 1e7 erg/cm³"),
    "Kc2": ("J/m³", 5.0, 1e8, "1e6 J/m³ is 1 MJ/m³, or 1e7 erg/cm³"),
    "D_bulk": ("J/m²", 1e-7, 0.05, "1e-3 J/m² is 1 mJ/m²"),
    "D_interface": ("J/m²", 1e-7, 0.05, "1e-3 J/m² is 1 mJ/m²"),
    "D_tensor": ("J/m²", 1e-7, 0.05, "1e-3 J/m² is 1 mJ/m²"),
    "anisotropy": ("J/m³", 2.0, 1e8, "1e6 J/m³ is 1 MJ/m³, or 1e7 erg/cm³"),
    "B1": ("J/m³", 1e3, 1e10, "1e6 J/m³ is 1 MJ/m³, or 1e7 erg/cm³; for a cubic crystal B1 = −1.5 λ100 (c11 − c12)"),
    "B2": ("J/m³", 1e3, 1e10, "1e6 J/m³ is 1 MJ/m³, or 1e7 erg/cm³; for a cubic crystal B2 = −3 λ111 c44"),
    "strain": ("no unit", 0.0, 0.09, "1e-3 is 0.1 %, or 1,000 ppm"),
}


def check_material(material: Material) -> None:
    for name in _RANGES:
        for value in values_of(material, name):
            constant = Parameter(name, value).constant
            if constant is not None:
                _check_range(name, float(constant.flat[np.abs(constant).argmax()]))
    for table in sublattices_of(material):
        J = Parameter("J", table.get("J", 0)).constant
        if J and not 1e2 <= abs(J) <= 1e11:
            warn(f"The sublattice's J = {J:g} looks like a slip of units. It is in J/m³: the exchange field times Ms.")
    if is_set(material, "strain") and not (is_set(material, "B1") or is_set(material, "B2")):
        warn("The material has a strain, but B1 and B2 are 0, so it has no effect.")


def _check_range(name: str, value: float) -> None:
    unit, lowest, highest, slip = _RANGES[name]
    if value and not lowest <= abs(value) <= highest:
        warn(f"{name} = {value:g} looks like a slip of units. It is in {unit}: {slip}.")


def check_field(largest: float) -> None:
    if largest > 30:
        warn(
            f"B = {largest:g} looks like a slip of units. B is μ0 H in tesla, not A/m or mT: "
            f"{largest:g} A/m is {MU0 * largest:.3g} T."
        )


def check_duration(duration: float) -> None:
    if duration > 1e-4:
        warn(f"duration = {duration:g} looks like a slip of units. It is in seconds, and a nanosecond is 1e-9.")


def check_mesh(composition: Composition, unit: float, may_be_coarse: bool = False) -> None:
    """Warn if the magnet's size suggests a slip of units, or if its cells are too coarse for its material."""
    mesh = composition.part
    ranks = composition.ranks
    size = mesh.extent * unit
    if not 1e-10 < size < 1e-2:
        warn(
            f"With unit = {unit:g} the magnet is {size:.3g} m across, which looks like a slip of units. "
            "unit is metres per mesh unit: 1e-9 for a mesh in nm, and 1 for a mesh in metres."
        )
    edges = unit * geometry.in_chunks(lambda c: geometry.edge_lengths(c).mean(axis=1), mesh.points, mesh.cells)
    measures = geometry.in_chunks(geometry.measures, mesh.points, mesh.cells)
    for name in _RANGES:
        if any(Parameter(name, value).constant is None for value in values_of(composition.material, name)):
            values = composition.values(name)
            largest = ranks.max(float(np.abs(values.rows).max()))
            if largest > _RANGES[name][2] or not values.depends_on_time:  # a pulse may start from next to nothing
                _check_range(name, largest)
    if may_be_coarse:
        return
    ms, a, ku, kc, ku2 = (composition.as_one(name) for name in ("Ms", "A", "Ku", "Kc", "Ku2"))
    ku = np.maximum(abs(ku), abs(ku + ku2)) if ku2.any() else ku
    if is_set(composition.material, "anisotropy"):
        ku = np.maximum(abs(ku), abs(composition.as_one("anisotropy")).max(axis=(1, 2)))
    energies = {"exchange length √(2A/μ0Ms²)": MU0 * ms**2 / 2, "wall width √(A/K)": np.maximum(abs(ku), abs(kc))}
    for name, energy in energies.items():
        lengths = np.sqrt(np.divide(a, energy, out=np.full(len(a), math.inf), where=a * energy > 0))
        is_coarse = edges > lengths
        coarse, total = ranks.sum(np.array([[is_coarse.sum(), measures @ is_coarse], [len(edges), measures.sum()]]))
        if (coarse > 0.02 * total).any():
            k = (edges / lengths).argmax()
            _, length, edge = max(ranks.gather_all((edges[k] / lengths[k], lengths[k], edges[k])))
            warn(
                f"The mesh is coarser than the {name} = {length:.3g} m: in places, the mean edge of a cell is "
                f"{edge:.3g} m. Refine it, unless m stays nearly uniform."
            )


def check_film(composition: Composition, thickness: float) -> None:
    saturation = np.maximum(composition.as_one("Ms"), 1e-30)  # two sublattices may cancel
    lengths = np.sqrt(2 * composition.as_one("A") / MU0) / saturation
    typical = -composition.ranks.max(-float(np.quantile(lengths, 0.02)))
    if thickness > _THICKEST * typical:
        warn(
            f"The film is {thickness:.3g} m thick, over {_THICKEST:g} times the exchange length of {typical:.3g} m, "
            "so m need not be uniform through its thickness. Check the result on a 3D mesh."
        )
    if thickness < 5e-11:
        warn(f"The film is {thickness:.3g} m thick, which looks like a slip of units. thickness is in mesh units.")


def check_saddle(angle: float) -> None:
    if angle > _LARGEST_ANGLE:
        warn(
            f"At the saddle neighbouring spins differ by an angle of {angle:.0f}°, so the barrier depends on the mesh. "
            "Refine it. Where a skyrmion or a vortex core collapses, no mesh is fine enough."
        )


class AngleWatch:
    """Warns once of a large angle between neighbours. A relaxation may first smooth a rough guess."""

    def __init__(self) -> None:
        self.has_warned = False
        self.begin_stage()

    def begin_stage(self) -> None:
        self._smallest = 180.0
        self._seen = 0

    def see(self, angle: float, t: float, is_settled: bool) -> None:
        self._smallest = min(self._smallest, angle)
        self._seen = self._seen + 1
        is_smoothing = not is_settled and self._seen <= _SMOOTHING_ITERATIONS and angle < self._smallest + 10
        if angle > _LARGEST_ANGLE and not is_smoothing:
            self.has_warned = True
            warn(
                f"At t = {t:.4g} s neighbouring spins differ by an angle of {angle:.0f}°, so a texture can slip "
                "through the mesh or be pinned by it. Refine the mesh."
            )
