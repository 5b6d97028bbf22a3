"""The layout of Ms in a film that gives the largest field at a point above it.

./run python demos/design_film.py
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import fe_ll

FIELD = (0.3, 0, 0)
POINT = (50, 50, 15)
LOWEST, HIGHEST = 0.1, 1.2  # MA/m


def main(cells=24, picture="design_film.png"):
    film = fe_ll.box_mesh([0, 0], [100, 100], [cells, cells])
    magnet = fe_ll.Magnet(fe_ll.Material(Ms=6e5, A=2e-11), unit=1e-9, thickness=4)
    sim = fe_ll.Simulation(film, magnet, (1, 0, 0), probes=[POINT], quiet=True)
    fields = []

    def less_the_field(saturation):
        """In µT, for an Ms in each cell in MA/m. The optimiser's first step is as long as the gradient."""
        material = {"Ms": 1e6 * saturation}
        sim.relax(B=FIELD, material=material)
        fields.append(1e3 * sim.table["probe1_Bz"][-1])
        return -1e3 * fields[-1], -1e12 * sim.gradient("probe1_Bz", "Ms", B=FIELD, material=material)

    start = np.full(film.cell_count, 0.6)
    bounds = [(LOWEST, HIGHEST)] * film.cell_count
    best = minimize(less_the_field, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 20})
    print(f"Bz has risen from {fields[0]:.3g} to {-1e-3 * best.fun:.3g} mT, in {best.nfev} relaxations")

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    layout, search = figure.subplots(1, 2)
    figure.colorbar(layout.tripcolor(*film.points.T[:2], film.cells, facecolors=best.x), label="Ms (MA/m)")
    layout.plot(*POINT[:2], "+", color="red", markersize=12)
    layout.set(xlabel="x (nm)", ylabel="y (nm)", aspect="equal", title="The best layout, in 0.3 T along x")
    search.plot(fields, ".-")
    search.set(xlabel="relaxation", ylabel="Bz at 15 nm above the cross (mT)")
    figure.savefig(picture)
    return film, best.x, fields


if __name__ == "__main__":
    main()
