"""A ferrimagnet's wall in a field, through the compensation of angular momentum.

The two sublattices have other gyromagnetic ratios, so their angular momenta cancel while a net moment remains. There
the wall stops precessing, and near there it is fastest.

./run python demos/ferrimagnet_wall.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll

MU0 = 4e-7 * np.pi
MS, GAMMA0, SECOND_GAMMA0 = 1e6, 2.42e5, 2.2e5
A, KU, ALPHA, FIELD = 2e-12, 4e4, 0.02, 0.2


def speed_of(second_ms, duration):
    second = {"J": -2e8, "Ms": second_ms, "gamma0": SECOND_GAMMA0}
    material = fe_ll.Material(MS, A, ALPHA, GAMMA0, Ku=KU, sublattice=second)
    sim = fe_ll.Simulation(fe_ll.box_mesh([0], [160], [160]), fe_ll.Magnet(material, unit=1e-9), "wall")
    sim.relax()
    sim.evolve(duration, B=(0, 0, FIELD), follow="x", record_every=duration / 4)
    places = 1e-9 * sim.table["centre_x"]
    return (places[-1] - places[-3]) / (duration / 2)


def rigid_speed(second_ms):
    """That of a wall which keeps its width, and has no preferred plane."""
    first = MU0 * MS / GAMMA0
    second = MU0 * second_ms / SECOND_GAMMA0
    friction = ALPHA * (first + second)
    return np.sqrt(A / KU) * (MS - second_ms) * FIELD * friction / (friction**2 + (first - second) ** 2)


def main(count=13, duration=1e-10, picture="ferrimagnet_wall.png"):
    moments = np.linspace(7.6e5, 9.8e5, count)
    speeds = np.array([speed_of(moment, duration) for moment in moments])

    figure = Figure(figsize=(7, 4.6), layout="constrained")
    axes = figure.subplots()
    fine = np.linspace(moments[0], moments[-1], 300)
    axes.plot(fine / MS, rigid_speed(fine), color="0.5", label="a rigid wall")
    axes.plot(moments / MS, speeds, "o", label="fe_ll")
    axes.axvline(SECOND_GAMMA0 / GAMMA0, color="tab:red", linestyle="--", label="no angular momentum")
    axes.set(xlabel="Ms₂ / Ms₁", ylabel="speed (m/s)", title=f"A ferrimagnet's wall in {FIELD:g} T")
    axes.legend()
    figure.savefig(picture)
    return speeds, rigid_speed(moments)


if __name__ == "__main__":
    main()
