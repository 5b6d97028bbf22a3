"""The bands of a permalloy film with a square lattice of holes, from the centre of the zone to its edge.

./run python demos/magnonic_crystal.py
"""

import numpy as np

import fe_ll

PERIOD = 100  # nm
B = (0, 0.15, 0)


def main(size=4, steps=20, picture="magnonic_crystal.png"):
    film = fe_ll.Shape("rectangle", sides=(PERIOD, PERIOD))
    hole = fe_ll.Shape("ellipse", sides=(30, 30), cut=True)
    corner = np.full(2, PERIOD / 2)
    cell = fe_ll.shape_mesh([film, hole], size, lower=-corner, upper=corner, periodic=["x", "y"])
    permalloy = fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.007)
    crystal = fe_ll.Simulation(cell, fe_ll.Magnet(permalloy, unit=1e-9, thickness=10), (0, 1, 0))
    crystal.relax(B=B)
    bands = crystal.dispersion((0, 0, 0), (np.pi / (PERIOD * 1e-9), 0, 0), steps, count=6, B=B)
    bands.plot(picture)
    return bands


if __name__ == "__main__":
    main()
