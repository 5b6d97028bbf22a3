"""Sixty wave vectors of five modes, for a stack, a cross-section and a periodic cell.

./run python benchmarks/dispersion.py

Times are CPU seconds of the stage, beside those of one `modes` stage on the same mesh.
"""

import time
import warnings

import numpy as np
from common import show

import fe_ll

PERMALLOY = fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.007)


def timed(name, mesh, m, B, way, **keys):
    sim = fe_ll.Simulation(mesh, fe_ll.Magnet(PERMALLOY, unit=1e-9, **keys), m)
    sim.relax(B=B)
    started = time.process_time()
    sim.modes(5, B=B)
    of_modes = time.process_time() - started
    sim.dispersion(-3e7 * np.array(way), 3e7 * np.array(way), 59, 5, B=B)
    seconds = time.process_time() - started - of_modes
    show(
        f"{name} of {mesh.node_count:,} nodes: CPU seconds", seconds, f"{seconds / of_modes:.0f} times one modes stage"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    timed("a stack", fe_ll.box_mesh([0], [50], [99]), (0, 0, 1), (0, 0, 0.1), (0, 1, 0), demag=True)
    ring = [fe_ll.Shape("ellipse", sides=(60, 60)), fe_ll.Shape("ellipse", sides=(40, 40), cut=True)]
    round_it = ("-0.08 * y / sqrt(x^2 + y^2)", "0.08 * x / sqrt(x^2 + y^2)", 0)
    timed("a tube's cross-section", fe_ll.shape_mesh(ring, 1), ("-y", "x", 0), round_it, (0, 0, 1), demag="rod")
    holes = [fe_ll.Shape("rectangle", sides=(100, 100)), fe_ll.Shape("ellipse", sides=(30, 30), cut=True)]
    cell = fe_ll.shape_mesh(holes, 5, lower=(-50, -50), upper=(50, 50), periodic=["x", "y"])
    timed("a lattice of holes", cell, (0, 1, 0), (0, 0.15, 0), (1, 0, 0), thickness=10)
