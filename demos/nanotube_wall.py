"""The speed of a vortex wall in a nanotube. The mesh is a short window, which follows the wall for microns.

./run python demos/nanotube_wall.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll


def main(size=4, fields=(0.005, 0.01, 0.015), duration=1.2e-9, picture="nanotube_wall.png"):
    outside = fe_ll.Shape("ellipse", sides=(50, 50), z=(-160, 160))
    bore = fe_ll.Shape("ellipse", sides=(30, 30), cut=True)
    mesh = fe_ll.shape_mesh([outside, bore], size)
    permalloy = fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.1)
    # Two domains meet head to head, and between them m curls round the tube.
    wall = ("-y / 20 / cosh(z / 20)", "x / 20 / cosh(z / 20)", "-tanh(z / 20)")
    tube = fe_ll.Simulation(mesh, fe_ll.Magnet(permalloy, unit=1e-9), wall)
    # `relax` would see the charges on the two ends, which pull the wall out. Strong damping settles it without them.
    tube.evolve(2e-10, follow="z", material={"alpha": 1})

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    places, speeds = figure.subplots(1, 2)
    found = []
    for B in fields:
        run = tube.fork()  # the stray field is set up only once
        run.evolve(duration, B=(0, 0, B), follow="z", record_every=duration / 60)
        t = run.table["t"] - tube.t
        z = run.table["centre_z"]
        is_steady = t > duration / 2
        found.append(np.polyfit(t[is_steady], 1e-9 * z[is_steady], 1)[0])
        places.plot(1e9 * t, z, label=f"{1e3 * B:g} mT")
    places.axhspan(-160, 160, color="0.9", label="the mesh at the start")
    places.set(xlabel="t (ns)", ylabel="the wall's place in the lab (nm)")
    places.legend()
    speeds.plot(1e3 * np.array([0, *fields]), [0, *found], "o-")
    speeds.set(xlabel="B (mT)", ylabel="its speed (m/s)")
    figure.savefig(picture)
    print("Speeds:", ", ".join(f"{speed:.0f}" for speed in found), "m/s.")
    return found


if __name__ == "__main__":
    main()
