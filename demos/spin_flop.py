"""The spin flop of an antiferromagnet in a field along its easy axis, and the resonance that softens before it.

./run python demos/spin_flop.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll

MS, KU, J = 4e5, 1e5, -1e7


def main(steps=32, picture="spin_flop.png"):
    # A weak second axis chooses the plane that the spins flop into.
    second_axis = {"Ku": 2e3, "axis": (1, 0, 0)}
    material = fe_ll.Material(MS, A=1e-11, alpha=0.001, Ku=KU, anisotropy=second_axis, sublattice={"J": J})
    cube = fe_ll.box_mesh([0, 0, 0], [6, 6, 6], [2, 2, 2])
    sim = fe_ll.Simulation(cube, fe_ll.Magnet(material, unit=1e-9), (0, 0, 1))
    branch = sim.sweep((0, 0, 0), (0, 0, 8), steps, modes=2)

    table = sim.table
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    order, resonance = figure.subplots(1, 2)
    order.plot(table["Bz"], table["nz"], ".-", label="Néel vector along the axis")
    order.plot(table["Bz"], np.abs(table["nx"]), ".-", label="Néel vector across it")
    order.plot(table["Bz"], table["mz"], ".-", label="net moment")
    order.set(xlabel="B along the easy axis (T)")
    order.legend()
    resonance.plot(branch.B, 1e-9 * branch.modes.frequency, ".", color="black")
    resonance.set(xlabel="B along the easy axis (T)", ylabel="frequency (GHz)")
    for axes in (order, resonance):
        axes.axvline(flop_field(), color="0.6", linestyle="--")
    figure.suptitle("A spin flop. The dashed line is the closed form")
    figure.savefig(picture)
    return sim


def flop_field():
    """Where the collinear state gives way, in tesla. The second axis lowers the anisotropy a little."""
    exchange = -J / MS
    anisotropy = 2 * (KU - 2e3) / MS
    return np.sqrt(anisotropy * (2 * exchange + anisotropy))


if __name__ == "__main__":
    main()
