"""The DMI standard problem (Cortés-Ortuño et al., 2018): a skyrmion of radius 22.03 nm in a disk of radius 50 nm.

./run python demos/skyrmion.py [MESH]      a flat mesh in nanometres, round the origin
"""

import sys
from pathlib import Path

import numpy as np

import fe_ll

UNIT_DISK = Path(__file__).parents[1] / "meshes" / "disk.geo"


def main(mesh=None, size=0.02, picture="skyrmion.png"):
    disk, unit = (fe_ll.read_mesh(mesh), 1e-9) if mesh else (fe_ll.read_mesh(UNIT_DISK, size=size), 50e-9)

    # The material's parameters choose the terms: here exchange, anisotropy along z and interfacial DMI.
    material = fe_ll.Material(Ms=0.86e6, A=13e-12, Ku=0.4e6, D_interface=3e-3)
    sim = fe_ll.Simulation(
        disk,
        fe_ll.Magnet(material, unit=unit, demag=False),
        lambda x, y: (0, 0, np.where(np.hypot(x, y) * unit < 25e-9, 1, -1)),
    )
    sim.relax()

    r = np.linspace(0, 50e-9, 5001)
    mz = sim.snapshot().at(np.column_stack([r / unit, 0 * r]))[:, 2]
    radius = r[np.argmax(mz < 0)]
    print(f"mz changes sign at {radius * 1e9:.2f} nm.")
    sim.plot(picture)
    return radius


if __name__ == "__main__":
    main(*sys.argv[1:2])
