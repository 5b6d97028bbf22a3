"""What to type, for a value with a unit and for a name of another code. Nothing here is ever taken as input."""

import re
from collections.abc import Collection

from fe_ll.base.constants import MU0

_PREFIXES = {
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "m": -3,
    "c": -2,
    "": 0,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}
_SI = {name: (1.0, name) for name in ("T", "s", "m", "Hz", "A", "K", "A/m", "J/m", "J/m2", "J/m3", "A/m2", "S/m")}
_OTHERS = {"Oe": (1e-4, "T"), "G": (1e-4, "T"), "Å": (1e-10, "m"), "emu/cm3": (1e3, "A/m"), "emu/cc": (1e3, "A/m")}
_OTHERS |= {"erg/cm": (1e-5, "J/m"), "erg/cm2": (1e-3, "J/m2"), "erg/cm3": (0.1, "J/m3"), "erg/cc": (0.1, "J/m3")}
_OTHERS |= {"A/cm2": (1e4, "A/m2")}
_QUANTITY = re.compile(
    r"(?<![\w.])([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*([A-Za-zµμÅ]+(?:/[a-z]+\^?[23²³]?)?)(?![\w(])"
)
_IN_METRES = ("unit",)

# In lower case: the name here, and what else must change.
_FOREIGN = {
    "msat": ("Ms", ""),
    **dict.fromkeys(("js", "bs", "mu0ms"), ("Ms", " It is in A/m: tesla divided by 1.2566e-6.")),
    "damping": ("alpha", ""),
    "gamma": ("gamma0", " It is in m/(A s): rad/(s T) times μ0, or 2.211e5 for a free electron."),
    "aex": ("A", ""),
    "ku1": ("Ku", " With a Ku2, mumax3's Ku1 is Ku + 2 Ku2 here, and its Ku2 has the other sign."),
    "k1": ("Ku", " That is OOMMF's uniaxial K1; its cubic one is Kc."),
    "kc1": ("Kc", ""),
    **dict.fromkeys(("anisu", "axis", "u"), ("Ku_axis", "")),
    **dict.fromkeys(("anisc1", "anisc2", "axis1", "axis2", "u1", "u2"), ("Kc_axes", " It holds both axes, as a list.")),
    "dind": ("D_interface", " mumax3's Dind has the other sign."),
    "dbulk": ("D_bulk", ""),
    "d": ("D_interface", " For a bulk DMI it is D_bulk. Check the sign against the manual's energy."),
    "gammall": ("gamma0", " It is in m/(A s): mumax3's GammaLL times μ0, or 2.211e5 for its default."),
    "gamma_g": ("gamma0", " It is above 0."),
    "gamma_ll": ("gamma0", " It is OOMMF's gamma_G, which is gamma_LL times 1 + alpha²."),
    "b_ext": ("B", ""),
    **dict.fromkeys(("h", "h_ext", "field", "hrange"), ("B", " It is μ0 H, in tesla: A/m times 1.2566e-6.")),
    **dict.fromkeys(("temp", "t"), ("temperature", "")),
    "thermseed": ("seed", ""),
    "pol": ("P", ""),
    "epsilonprime": ("eps_prime", ""),
    **dict.fromkeys(("fixedlayer", "mp"), ("p", "")),
    "freelayerthickness": ("thickness", ""),
    "beta": ("xi", " OOMMF takes the velocity u, and here j sets it: u = −P μB j/(e Ms (1 + xi²))."),
    "sigma": ("J", " J is twice OOMMF's sigma."),
    "sigma2": ("J2", " J2 is twice OOMMF's sigma2."),
    "fixdt": ("dt", ""),
    **dict.fromkeys(("maxdt", "max_timestep"), ("dt_max", "")),
    **dict.fromkeys(("mindt", "min_timestep"), ("dt_min", "")),
    "maxerr": ("tolerance", ""),
    "stopping_time": ("duration", ""),
    "stopping_mxhxm": ("torque", " It is in tesla: A/m times 1.2566e-6."),
    "relaxtorquethreshold": ("torque", ""),
    "tableautosave": ("record_every", ""),
    "autosave": ("snapshot_every", ""),
    "enabledemag": ("demag", ""),
    **dict.fromkeys(("setpbc", "pbc"), ("periodic", ' It lists axes, such as ["x"].')),
    **dict.fromkeys(("setgridsize", "gridsize"), ("cells", "")),
    **dict.fromkeys(("setcellsize", "cellsize", "cell"), ("cells", " It counts them, from lower to upper.")),
    **dict.fromkeys(("frozenspins", "fixed_spins"), ("pinned", "")),
    **dict.fromkeys(("exx", "eyy", "ezz", "exy", "exz", "eyz"), ("strain", " It lists xx, yy, zz, yz, xz and xy.")),
    **dict.fromkeys(("ext_centerwall", "ext_centerbubble"), ("follow", ' It names an axis, such as "x".')),
    **dict.fromkeys(("radius", "diameter", "width", "length"), ("sides", " It holds the full lengths along x and y.")),
    "height": ("z", " It holds the bottom and the top."),
    "m0": ("m", ""),
    "minimize": ("relax", ""),
    "run": ("evolve", ""),
}


def name_hint(word: str, known: Collection[str]) -> str:
    name, note = _FOREIGN.get(word.lower(), ("", ""))
    return f"Did you mean '{name}'?{note}" if name in known else ""


def value_hint(name: str, given: object) -> str:
    """What to write in place of a number with a unit, such as "5 nm". It starts with a space, or is empty."""
    if not isinstance(given, str):
        return ""
    for found in _QUANTITY.finditer(given.replace("−", "-")[:200]):
        size = _size_of(re.sub(r"\^", "", found[2]).translate(str.maketrans("²³", "23")))
        if size:
            return f" For {found[0]}, {_advice(name, float(found[1]) * size[0], size[1])}"
    return ""


def _size_of(unit: str) -> tuple[float, str] | None:
    known = _SI | _OTHERS
    if unit in known:
        return known[unit]
    if unit[0] in _PREFIXES and unit[1:] in known:
        return 10.0 ** _PREFIXES[unit[0]] * known[unit[1:]][0], known[unit[1:]][1]
    return None


def _advice(name: str, value: float, unit: str) -> str:
    key = name.rpartition(" ")[2]
    if unit == "m" and key not in _IN_METRES:
        torque = " A torque's own thickness is in metres." if key == "thickness" else ""
        return f"write it in mesh units: {value / 1e-9:.10g} if unit = 1e-9, or {value:.10g} if unit = 1.{torque}"
    if key == "Ms" and unit == "T":
        return f"write {value / MU0:.6g}: Ms is in A/m, and that is μ0 Ms."
    if key.startswith(("B", "drive", "torque")) and unit == "A/m":
        return f"write {value * MU0:.6g}: a field is μ0 H, in tesla."
    return f"write {value:.10g}, with no unit: it is in {unit.replace('2', '²').replace('3', '³')}."
