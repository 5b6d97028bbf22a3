"""A grain of magnetite and a nanotube, as electron holography, Lorentz microscopy and X-rays see them.

./run python demos/microscope.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll


def grain(size):
    """It is large enough to hold a vortex."""
    magnetite = fe_ll.Magnet(fe_ll.Material(Ms=4.8e5, A=1.33e-11, Kc=-1.24e4), unit=1e-9)
    count = round(100 / size)
    sim = fe_ll.Simulation(fe_ll.box_mesh([0, 0, 0], [110, 100, 90], [count] * 3), magnetite, "vortex")
    sim.relax(1e-4)
    return sim


def tube(size):
    """Its two domains meet head to head, in a wall that curls round it."""
    shapes = [fe_ll.Shape("ellipse", sides=(side, side), z=(0, 200), cut=side < 50) for side in (50, 34)]
    permalloy = fe_ll.Magnet(fe_ll.Material(Ms=8e5, A=1.3e-11), unit=1e-9)
    wall = ("-y / 20 / cosh((z - 100) / 15)", "x / 20 / cosh((z - 100) / 15)", "-tanh((z - 100) / 15)")
    sim = fe_ll.Simulation(fe_ll.shape_mesh(shapes, 0.8 * size), permalloy, wall)
    sim.relax(1e-3, saddle="stay")
    return sim


def main(size=6.0, picture="microscope.png"):
    figure = Figure(figsize=(12, 7.2), layout="constrained")
    views = (("magnetite", grain(size), (0.3, 0, 1)), ("a nanotube", tube(size), (1, 0, 0.3)))
    phases = []
    for row, (name, sim, beam) in zip(figure.subplots(2, 3), views, strict=True):
        phase = sim.image("phase", beam=beam)
        fresnel = sim.image("lorentz", beam=beam, defocus=5e-5)
        xmcd = sim.image("xmcd", beam=beam)
        phases.append(phase)

        extent = 1e9 * np.array([phase.u[0], phase.u[-1], phase.v[0], phase.v[-1]])
        strongest = np.abs(xmcd.values).max()
        row[0].imshow(np.cos(12 * phase.values), "gray", origin="lower", extent=extent)
        row[1].imshow(fresnel.values, "gray", origin="lower", extent=extent)
        row[2].imshow(xmcd.values, "RdBu_r", origin="lower", extent=extent, vmin=-strongest, vmax=strongest)
        for axes, method in zip(row, ("holography, cos 12φ", "Lorentz, 50 µm off focus", "XMCD"), strict=True):
            axes.set(title=f"{name}: {method}", xlabel="nm")
    figure.savefig(picture)
    return phases


if __name__ == "__main__":
    main()
