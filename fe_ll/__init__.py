"""Finite elements for the Landau-Lifshitz equation, with unit length and an energy that never rises.

The public names are those in `__all__`. They load on first use, so importing the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fe_ll.base.version import __version__ as __version__

if TYPE_CHECKING:
    from fe_ll.analysis.spectrum import spectrum
    from fe_ll.base.errors import ComputationError, InputError, InputWarning
    from fe_ll.materials.grains import Grains
    from fe_ll.materials.material import Material
    from fe_ll.mesh.box import box_mesh
    from fe_ll.mesh.mesh import Mesh
    from fe_ll.mesh.read import read_mesh
    from fe_ll.mesh.shapes.building import shape_mesh
    from fe_ll.mesh.shapes.shape import Shape
    from fe_ll.physics.dimensionless import LandauLifshitz
    from fe_ll.physics.drives.torques import Torque
    from fe_ll.physics.interfaces import Interface
    from fe_ll.physics.magnet import Magnet
    from fe_ll.physics.surfaces import Surface
    from fe_ll.physics.terms import (
        BulkDMI,
        CubicAnisotropy,
        Demag,
        EnergyDensity,
        Exchange,
        InterfacialDMI,
        Magnetoelastic,
        TensorDMI,
        UniaxialAnisotropy,
        Zeeman,
    )
    from fe_ll.problem.presets import bubble
    from fe_ll.results.snapshot import Snapshot, read_snapshot
    from fe_ll.results.table import read_table
    from fe_ll.schemes.scheme import Scheme
    from fe_ll.simulation import Simulation, firedrake_mesh
    from fe_ll.simulation.reference import spectral_reference
    from fe_ll.spectral.grid import FourierGrid
    from fe_ll.studies.convergence import converge
    from fe_ll.studies.scanning import scan

__all__ = [
    "BulkDMI",
    "ComputationError",
    "CubicAnisotropy",
    "Demag",
    "EnergyDensity",
    "Exchange",
    "FourierGrid",
    "Grains",
    "InputError",
    "InputWarning",
    "Interface",
    "InterfacialDMI",
    "LandauLifshitz",
    "Magnet",
    "Magnetoelastic",
    "Material",
    "Mesh",
    "Scheme",
    "Shape",
    "Simulation",
    "Snapshot",
    "Surface",
    "TensorDMI",
    "Torque",
    "UniaxialAnisotropy",
    "Zeeman",
    "box_mesh",
    "bubble",
    "converge",
    "firedrake_mesh",
    "read_mesh",
    "read_snapshot",
    "read_table",
    "scan",
    "shape_mesh",
    "spectral_reference",
    "spectrum",
]

# The module of each public name.
_HOMES = {
    "base.errors": ("ComputationError", "InputError", "InputWarning"),
    "mesh.box": ("box_mesh",),
    "mesh.mesh": ("Mesh",),
    "mesh.read": ("read_mesh",),
    "mesh.shapes.shape": ("Shape",),
    "mesh.shapes.building": ("shape_mesh",),
    "spectral.grid": ("FourierGrid",),
    "materials.grains": ("Grains",),
    "materials.material": ("Material",),
    "schemes.scheme": ("Scheme",),
    "physics.dimensionless": ("LandauLifshitz",),
    "physics.magnet": ("Magnet",),
    "physics.terms": (
        *("Exchange", "Zeeman", "Demag", "UniaxialAnisotropy", "CubicAnisotropy"),
        *("InterfacialDMI", "BulkDMI", "TensorDMI", "Magnetoelastic", "EnergyDensity"),
    ),
    "physics.interfaces": ("Interface",),
    "physics.surfaces": ("Surface",),
    "physics.drives.torques": ("Torque",),
    "results.snapshot": ("Snapshot", "read_snapshot"),
    "results.table": ("read_table",),
    "problem.presets": ("bubble",),
    "analysis.spectrum": ("spectrum",),
    "simulation": ("Simulation", "firedrake_mesh"),
    "simulation.reference": ("spectral_reference",),
    "studies.scanning": ("scan",),
    "studies.convergence": ("converge",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"fe_ll.{home}"), name)
    raise AttributeError(f"module 'fe_ll' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
