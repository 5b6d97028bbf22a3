"""The ground state of a permalloy dot over its diameter and thickness: in the plane, along the axis, or a vortex.

./run python demos/phase_diagram.py
"""

import warnings

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import fe_ll

PERMALLOY = fe_ll.Material(Ms=8e5, A=1.3e-11)
STARTS = ((1, 0, 0.02), (0.02, 0, 1), "vortex")
PHASES = {"in the plane": "tab:red", "along the axis": "tab:blue", "vortex": "gold"}


def ground_state(diameter, thickness, size):
    """Relax from each start, and name the state that has the least energy."""
    mesh = fe_ll.shape_mesh(fe_ll.Shape("ellipse", sides=(diameter, diameter), z=(0, thickness)), size)
    dot = fe_ll.Simulation(mesh, fe_ll.Magnet(PERMALLOY, unit=1e-9), STARTS[0])
    minima = []
    for start in STARTS:
        run = dot.fork()  # the stray field is set up only once
        run.m = start
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The relaxation came to rest on a saddle")
            warnings.filterwarnings("ignore", ".* neighbouring spins differ")  # in the core of a vortex
            run.relax(1e-4)
        minima.append(run)
    lowest = min(minima, key=lambda run: run.energy)
    mx, my, mz = (lowest.table[name][-1] for name in ("mx", "my", "mz"))
    # A tall dot's vortex has a wide core, so it is told by how much m curls.
    state = lowest.snapshot()
    x, y, _ = state.points.T
    curl = abs(np.mean((x * state.m[:, 1] - y * state.m[:, 0]) / np.maximum(np.hypot(x, y), 1e-9)))
    phase = 2 if curl > 0.3 else 1 if abs(mz) > np.hypot(mx, my) else 0
    return {"phase": phase, "energy": lowest.energy}


def main(diameters=range(15, 90, 10), thicknesses=range(5, 45, 5), size=3, jobs=2, picture="phase_diagram.png"):
    values = {"diameter": diameters, "thickness": thicknesses, "size": [size]}
    phases = fe_ll.scan(ground_state, values, jobs=jobs).grid("phase")[:, :, 0]

    figure = Figure(figsize=(6.6, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.pcolormesh(diameters, thicknesses, phases.T, cmap=ListedColormap(PHASES.values()), vmin=-0.5, vmax=2.5)
    (line,) = axes.plot([0, 45], [0, 0.9065 * 45], "k--", label="equal demagnetising factors")
    axes.set(xlim=(diameters[0] - 5, diameters[-1] + 5), ylim=(thicknesses[0] - 2.5, thicknesses[-1] + 2.5))
    axes.set(xlabel="diameter (nm)", ylabel="thickness (nm)")
    axes.legend(handles=[*(Patch(color=colour, label=name) for name, colour in PHASES.items()), line])
    figure.savefig(picture)
    return phases


if __name__ == "__main__":
    main()
