"""A curved surface in 3D. On a sphere the hedgehog is a minimum, with the energy 4π.

./run python demos/curved_shell.py [MESH]
"""

import sys
from pathlib import Path

import numpy as np

import fe_ll

SPHERE = Path(__file__).parents[1] / "meshes" / "shell.msh"


def twisted_hedgehog(x, y, z):
    return x * np.cos(z) - y * np.sin(z), x * np.sin(z) + y * np.cos(z), z


def main(mesh=SPHERE, picture="curved_shell.png"):
    # Gradients are taken within the surface, so a shell needs no other setting.
    sim = fe_ll.Simulation(fe_ll.read_mesh(mesh), fe_ll.LandauLifshitz(beta=1.0, gamma=0.5), twisted_hedgehog)
    sim.evolve(2.0)
    print(f"The energy falls from {sim.table['energy'][0] / np.pi:.3f} π to {sim.energy / np.pi:.3f} π.")
    sim.plot(picture)
    return sim


if __name__ == "__main__":
    main(*sys.argv[1:2])
