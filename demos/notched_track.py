"""A skyrmion driven along a notched track. The current crowds at the notch, and the skyrmion speeds up there.

./run python demos/notched_track.py
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fe_ll

GEOMETRY = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, -40, 0, 240, 80};
Disk(2) = {120, 44, 0, 22};
Disk(3) = {120, -44, 0, 22};
BooleanDifference{Surface{1}; Delete;}{Surface{2, 3}; Delete;}
"""


def main(size=1.8, amperes=-8e-5, picture="notched_track.png"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "track.geo"
        path.write_text(GEOMETRY)
        mesh = fe_ll.read_mesh(path, size=size)
    # Ku is the effective one: in so thin a film the stray field only takes μ0Ms²/2 off it.
    material = fe_ll.Material(Ms=5.8e5, A=1.5e-11, alpha=0.3, Ku=5e5, D_interface=3e-3, conductivity=5e6)
    magnet = fe_ll.Magnet(material, unit=1e-9, demag=False, thickness=0.6)
    sim = fe_ll.Simulation(mesh, magnet, {"preset": "skyrmion", "centre": (45, 0), "radius": 12}, columns=["centre"])
    sim.relax(1e-3, saddle="stay")

    # The skyrmion goes with the electrons, so against the current.
    current = {"source": "x < 0.01", "drain": "x > 239.99", "I": amperes}
    sim.evolve(3e-9, zhang_li={"P": 0.6, "xi": 0.3}, current=current, record_every=2e-11, until="centre_x > 195")
    table = sim.table
    state = sim.snapshot()
    print(f"{table['resistance'][-1]:.0f} Ω. It reached x = {table['centre_x'][-1]:.0f} nm in {sim.t * 1e9:.2f} ns.")

    figure = Figure(figsize=(9, 6.4), layout="constrained")
    density = np.linalg.norm(sim.field("current_density").dat.data_ro, axis=1)
    maps = ((density, "|j| (A/m²)", "viridis"), (state.m[:, 2], "mz", "RdBu_r"))
    for axes, (values, label, colours) in zip(figure.subplots(2), maps, strict=True):
        figure.colorbar(
            axes.tripcolor(*state.points.T[:2], state.cells, values, shading="gouraud", cmap=colours), label=label
        )
        axes.plot(table["centre_x"][table["stage"] == 2][::3], table["centre_y"][table["stage"] == 2][::3], "w.")
        axes.set(aspect="equal", xlabel="x (nm)", ylabel="y (nm)")
    figure.savefig(picture)
    return sim


if __name__ == "__main__":
    main()
