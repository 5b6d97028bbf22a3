"""µMAG standard problem 3: the size of a cube at which its flower and vortex states have the same energy.

    ./run python demos/standard_problem_3.py [--cells 16 24]

Published: 8.47 exchange lengths (Rave et al.) and 8.52 (Hertel and Kronmüller).
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import fe_ll

MS = 8e5
A = 1.3e-11
KM = 4e-7 * np.pi * MS**2 / 2
SIZES = (8.3, 8.6)
STATES = {"flower": (0, 0, 1), "vortex": lambda y, z: (0.1, -z, y)}


def energies(cells, size):
    """Of the two states, in units of Km L³. The mesh is the unit cube, so the size is the mesh unit."""
    length = size * np.sqrt(A / KM)
    cube = fe_ll.box_mesh([-0.5] * 3, [0.5] * 3, [cells] * 3)
    sim = fe_ll.Simulation(cube, fe_ll.Magnet(fe_ll.Material(MS, A, Ku=0.1 * KM), unit=length), (0, 0, 1))
    found = []
    for state in STATES.values():
        sim.m = state
        sim.relax()
        found.append(sim.energy / (KM * length**3))
    return found


def main(cells=(16, 24), picture="standard_problem_3.png"):
    figure = Figure()
    axes = figure.add_subplot(xlabel="edge (exchange lengths)", ylabel="energy (Km L³)")
    crossings = []
    for n in cells:
        flower, vortex = np.transpose([energies(n, size) for size in SIZES])
        gap = vortex - flower
        crossings.append(SIZES[0] + (SIZES[1] - SIZES[0]) * gap[0] / (gap[0] - gap[1]))
        print(f"{n}³ cells: equal energies of {np.interp(crossings[-1], SIZES, flower):.4f} at {crossings[-1]:.3f}")
        axes.plot(SIZES, flower, "o-", label=f"flower, {n}³")
        axes.plot(SIZES, vortex, "s--", label=f"vortex, {n}³")
    axes.legend()
    figure.savefig(picture)

    # The error is of second order in the cells' size.
    limit = np.polyfit(np.power(cells, -2.0), crossings, 1)[1] if len(cells) > 1 else crossings[0]
    print(f"The crossover is at {limit:.3f} exchange lengths.")
    return limit


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=(16, 24))
    main(**vars(parser.parse_args()))
