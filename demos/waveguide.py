"""The dispersion of a permalloy strip, solved for directly, and from the waves that a short pulse sends out.

./run python demos/waveguide.py      or, for any run with snapshots: fe-ll spectrum DIR
"""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import fe_ll


def main(length=1200, duration=1.5e-9, picture="waveguide.png"):
    strip = fe_ll.box_mesh([0, 0], [length, 50], [length // 4, 12], periodic=["x"])
    permalloy = fe_ll.Magnet(fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.004), unit=1e-9, thickness=3, demag=True)
    sim = fe_ll.Simulation(strip, permalloy, (1, 0, 0))

    def B(x, y, t):  # off the middle line, so that it also drives the modes that are odd across the strip
        spot = np.exp(-((x - length / 2) ** 2 + (y - 12) ** 2) / 15**2)
        return 0.2, 0, 0.01 * spot * np.exp(-(((t - 5e-11) / 1.6e-11) ** 2))

    sim.evolve(duration, B=B, record_every=5e-12, snapshot_every=1e-11)
    waves = fe_ll.spectrum(sim).dispersion

    # One short period stands for the whole strip. Bloch's phase gives it any wave vector.
    period = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [4, 50], [1, 12], periodic=["x"]), permalloy, (1, 0, 0))
    bands = period.dispersion((-1.6e8, 0, 0), (1.6e8, 0, 0), steps=32, count=3, B=(0.2, 0, 0))

    figure = Figure(figsize=(7.5, 5.5), layout="constrained")
    axes = figure.subplots()
    power = np.maximum(waves.power, 1e-5)
    image = axes.pcolormesh(1e-6 * waves.k, 1e-9 * waves.frequency, power, norm=LogNorm(), cmap="magma")
    axes.plot(1e-6 * bands.k[:, 0], 1e-9 * bands.frequency, "o", color="cyan", markersize=3, fillstyle="none")
    axes.set(xlim=(-160, 160), ylim=(0, 50), xlabel="k along x (rad/µm)", ylabel="frequency (GHz)")
    axes.set_title("The circles are solved for, and the ridges are those of a ring-down")
    figure.colorbar(image, label="power")
    figure.savefig(picture)
    return waves, bands


if __name__ == "__main__":
    main()
