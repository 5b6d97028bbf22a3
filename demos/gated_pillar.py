"""A voltage pulse switches a pillar. It takes the free layer's anisotropy away for half a turn round a field.

./run python demos/gated_pillar.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll

FIELD = 0.05  # tesla, in the plane
HALF_TURN = np.pi / (1.76e11 * FIELD)  # seconds


def main(size=4, turns=(0.5, 1.0), picture="gated_pillar.png"):
    layers = {"reference": (0, 1), "barrier": (1, 2), "free": (2, 3)}
    shapes = [fe_ll.Shape("ellipse", sides=(30, 30), z=z, region=name) for name, z in layers.items()]
    mesh = fe_ll.shape_mesh(shapes, size)
    regions = {"reference": {"Ms": 1e5}, "barrier": {"Ms": 0}}
    material = fe_ll.Material(Ms=1e6, A=1.5e-11, alpha=0.03, Ku=6.5e5, regions=regions)
    magnet = fe_ll.Magnet(material, unit=1e-9)
    pillar = fe_ll.Simulation(mesh, magnet, (0, 0, 1), pinned="reference", columns=["regions"])
    pillar.relax(B=(FIELD, 0, 0))

    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    ends = []
    for turn in turns:
        length = 2 * turn * HALF_TURN
        # While the voltage is on, Ku just cancels the shape anisotropy of the flat layer.
        Ku = f"6.5e5 - 1.05e5 * (1e-10 < t < {1e-10 + length})"
        run = pillar.fork()
        run.evolve(1.5e-9, B=(FIELD, 0, 0), material={"regions": {"free": {"Ku": Ku}}}, record_every=5e-12)
        (line,) = axes.plot(1e9 * run.table["t"], run.table["mz_free"], label=f"a pulse of {1e9 * length:.2f} ns")
        axes.axvspan(0.1, 0.1 + 1e9 * length, color=line.get_color(), alpha=0.1)
        ends.append(run.table["mz_free"][-1])
    axes.set(xlabel="t (ns)", ylabel="mz of the free layer", title="Half a turn switches it, and a whole turn does not")
    axes.legend()
    figure.savefig(picture)
    print("The free layer ends at mz =", " and ".join(f"{mz:.2f}" for mz in ends))
    return ends


if __name__ == "__main__":
    main()
