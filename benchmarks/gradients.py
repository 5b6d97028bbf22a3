"""A gradient by each of 10⁴ cells, against a relaxation from the initial state.

./run python benchmarks/gradients.py

Each is timed on its second use, when the forms are compiled and the stray field is set up.
"""

import time
import warnings

import numpy as np
from common import show

import fe_ll

FIELD = (0.02, 0.03, 0.01)


def seconds_of(action):
    started = time.process_time()
    action()
    return time.process_time() - started


def compare(name, mesh, m0, **keys):
    saturation = 8e5 * (1 + 0.01 * np.random.default_rng(0).random(mesh.cell_count))
    magnet = fe_ll.Magnet(fe_ll.Material(saturation, 1.3e-11, Ku=2e4), unit=1e-9, **keys)
    sim = fe_ll.Simulation(mesh, magnet, m0)
    sim.fork().relax(B=FIELD)
    relaxation = seconds_of(lambda: sim.relax(B=FIELD))
    for by in ("Ku", "Ms"):
        sim.gradient("my", by, B=FIELD)
        seconds = seconds_of(lambda by=by: sim.gradient("my", by, B=FIELD))
        what = f"{name} of {mesh.cell_count:,} cells, by {by}: in relaxations"
        show(what, seconds / relaxation, f"{seconds:.2f} and {relaxation:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    compare("a film", fe_ll.box_mesh([0, 0], [400, 200], [100, 50]), (1, 0.2, 0.1), thickness=4)
    compare("a solid", fe_ll.box_mesh([0, 0, 0], [96, 48, 24], [24, 12, 6]), (1, 0.2, 0.1))
    compare("a solid's vortex", fe_ll.box_mesh([0, 0, 0], [100, 100, 30], [18, 18, 5]), "vortex")
