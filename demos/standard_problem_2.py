"""µMAG standard problem 2: the remanence and the coercive field of a bar 5d × d × 0.1d, in a field along (1, 1, 1).

./run python demos/standard_problem_2.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll

MS = 8e5
A = 1.3e-11
MU0 = 4e-7 * np.pi
LENGTH = np.sqrt(2 * A / (MU0 * MS**2))
# By d over the exchange length: Hc/Ms, from Donahue's solution of the problem.
PUBLISHED = {5: 0.05612, 20: 0.04991}


def field(size):
    """Of this size over Ms, in tesla."""
    return np.full(3, size * MU0 * MS / np.sqrt(3))


def solve(d, cells, steps):
    # The mesh is 2D, and its unit is the exchange length. The thickness makes it a film with a stray field.
    bar = fe_ll.box_mesh([0, 0], [5 * d, d], [5 * cells, cells])
    sim = fe_ll.Simulation(bar, fe_ll.Magnet(fe_ll.Material(MS, A), unit=LENGTH, thickness=0.1 * d), (1, 1, 1))
    sim.sweep(field(0.3), field(0), 6)
    remanence = sim.table["mx"][-1], sim.table["my"][-1]
    sim.sweep(field(0), field(-0.045), 9)
    fine = sim.sweep(field(-0.045), field(-0.06), steps, until="mx + my + mz < 0")
    return sim, remanence, fine.coercive_field / (MU0 * MS)


def main(cells=(10, 24), steps=150, picture="standard_problem_2.png"):
    figure = Figure(figsize=(6, 4), layout="tight")
    found = {}
    axes = figure.add_subplot(xlabel="H / Ms along (1, 1, 1)", ylabel="m along (1, 1, 1)", xlim=(-0.07, 0.1))
    for (d, published), count in zip(PUBLISHED.items(), cells, strict=True):
        sim, remanence, coercivity = found[d] = solve(d, count, steps)
        print(f"d = {d}: Hc/Ms = {coercivity:.5f} (published {published}), remanence {np.round(remanence[:2], 4)}")
        table = {name: column[1:] for name, column in sim.table.items()}
        along = (table["mx"] + table["my"] + table["mz"]) / np.sqrt(3)
        axes.plot(table["Bx"] * np.sqrt(3) / (MU0 * MS), along, label=f"d = {d} exchange lengths")
    axes.legend()
    figure.savefig(picture)
    return found


if __name__ == "__main__":
    main()
