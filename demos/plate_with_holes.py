"""Build a plate with Gmsh, and let a state that winds round its two holes settle.

./run python demos/plate_with_holes.py [MESH]
"""

import sys
import tempfile
from pathlib import Path

import gmsh
import numpy as np

import fe_ll


def build_plate(path, size):
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    holes = [(2, shapes.addDisk(x, 0, 0, 0.2, 0.2)) for x in (-0.5, 0.5)]
    shapes.cut([(2, shapes.addRectangle(-1.2, -0.7, 0, 2.4, 1.4))], holes)
    shapes.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def vortex_pair(x, y):
    angle = np.arctan2(y, x + 0.5) - np.arctan2(y, x - 0.5) + np.sin(4 * x)
    return np.cos(angle), np.sin(angle), 0


def main(mesh=None, size=0.04, picture="plate_with_holes.png"):
    with tempfile.TemporaryDirectory() as folder:
        plate = fe_ll.read_mesh(mesh or build_plate(Path(folder) / "plate.msh", size))

    # Without precession m stays in the plane. The ripple fades, but the winding round each hole cannot.
    sim = fe_ll.Simulation(plate, fe_ll.LandauLifshitz(beta=0.0, gamma=1.0), vortex_pair)
    sim.evolve(0.5)
    print(f"The energy falls from {sim.table['energy'][0]:.3f} to {sim.energy:.3f}.")
    sim.plot(picture)
    return sim


if __name__ == "__main__":
    main(*sys.argv[1:2])
