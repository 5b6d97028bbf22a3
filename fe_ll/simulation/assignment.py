"""Answers a user who assigns a setting to a simulation, as in `sim.alpha = 1`. That would do nothing."""

import dataclasses

from fe_ll.base.errors import InputError
from fe_ll.materials.material import Material
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.magnet import Magnet
from fe_ll.stages import Evolve, Relax, Sweep

_OWNERS = (Material, Magnet, LandauLifshitz, Evolve, Relax, Sweep)
# What a user might take for a setting, in lower case.
_SETTINGS = {
    *(item.name.lower() for owner in _OWNERS for item in dataclasses.fields(owner)),
    *("m", "m0", "model", "magnet", "scheme", "petsc", "out", "resume", "adapt"),
    *("fields", "columns", "probes", "plane", "surfaces", "interfaces", "pinned"),
    *("time", "field", "h", "h_ext", "b_ext", "temperature", "damping"),
}


def check_is_no_setting(name: str) -> None:
    """Refuse the name of an attribute if it looks like a setting. `m` itself may be assigned."""
    if name.lower() in _SETTINGS and name != "m":
        raise InputError(
            f"A Simulation has no setting '{name}', so assigning it would do nothing. "
            "Give it to a stage, as in evolve(B=..., material={'alpha': 1}), or to a new Simulation."
        )
