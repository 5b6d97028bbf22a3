"""The dispersion of a permalloy strip. A short pulse in a small spot sends out waves of all lengths.

./run python demos/waveguide.py      or, for any run with snapshots: fe-ll spectrum DIR
"""

import shutil
from pathlib import Path

import numpy as np

import fe_ll


def main(length=1200, duration=1.5e-9, picture="waveguide.png"):
    strip = fe_ll.box_mesh([0, 0], [length, 50], [length // 4, 12], periodic=["x"])
    permalloy = fe_ll.Magnet(fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.004), unit=1e-9, thickness=3, demag=True)
    sim = fe_ll.Simulation(strip, permalloy, (1, 0, 0))

    def B(x, y, t):  # off the middle line, so that it also drives the modes that are odd across the strip
        spot = np.exp(-((x - length / 2) ** 2 + (y - 12) ** 2) / 15**2)
        return 0.2, 0, 0.01 * spot * np.exp(-(((t - 5e-11) / 1.6e-11) ** 2))

    sim.evolve(duration, B=B, record_every=5e-12, snapshot_every=1e-11)
    spectrum = fe_ll.spectrum(sim)
    print(spectrum)
    folder = Path(picture).with_suffix(".out")
    spectrum.save(folder)
    shutil.copyfile(folder / "dispersion.png", picture)
    return spectrum


if __name__ == "__main__":
    main()
