"""Standard problem 4 in nmag-python-3, for standard_problem_4.py. It runs in the peer's own environment.

python nmag_peer.py START.npz RESULT.txt CPU_SECONDS
"""

import os
import sys
import time
from pathlib import Path

import nmag
import nmesh
import numpy as np
from nmag import SI
from scipy.spatial import KDTree

start, result, budget = np.load(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3])
os.chdir(result.parent)
nmesh.mesh_from_points_and_simplices(
    points=start["points"].tolist(),
    simplices_indices=start["cells"].tolist(),
    simplices_regions=[1] * len(start["cells"]),
).save("film.nmesh.h5")
permalloy = nmag.MagMaterial(name="Py", Ms=SI(8e5, "A/m"), exchange_coupling=SI(1.3e-11, "J/m"), llg_damping=0.02)
sim = nmag.Simulation(name="film")
sim.load_mesh("film.nmesh.h5", [("film", permalloy)], unit_length=SI(1e-9, "m"))
nodes, relaxed = KDTree(start["points"] * 1e-9), start["m"]
sim.set_m(lambda place: relaxed[nodes.query(place)[1]].tolist())
sim.set_H_ext([-24.6e-3 / (4e-7 * np.pi), 4.3e-3 / (4e-7 * np.pi), 0], SI("A/m"))

with open(result, "w", buffering=1) as rows:
    for picoseconds in range(1, 1001):
        sim.advance_time(SI(picoseconds * 1e-12, "s"))
        print(picoseconds * 1e-12, *sim.get_subfield_average("m"), file=rows)
        if time.process_time() > budget:
            break
