"""Ku and D of a film, recovered from a noisy map of a skyrmion's stray field.

./run python demos/fit_skyrmion.py
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import fe_ll

UNITS = np.array([1e5, 1e-3])  # of Ku and D, so that the optimiser sees numbers near 1
TRUE = np.array([5.0, 3.2])
GUESS = np.array([4.2, 3.6])
NOISE = 0.02  # of the largest field


def main(size=2.5, count=16, picture="fit_skyrmion.png"):
    disk = fe_ll.shape_mesh(fe_ll.Shape("ellipse", sides=(100, 100)), size)
    line = np.linspace(-52, 52, count)
    points = [(x, y, 6) for y in line for x in line]
    columns = [f"probe{number + 1}_Bz" for number in range(len(points))]
    magnet = fe_ll.Magnet(fe_ll.Material(Ms=5.8e5, A=1.5e-11, Ku=5e5, D_interface=3e-3), unit=1e-9, thickness=1)
    sim = fe_ll.Simulation(disk, magnet, "skyrmion", probes=points, quiet=True)

    def relaxed_with(values):
        """Each relaxation starts from the last, and keeps the stray field's set-up."""
        material = dict(zip(("Ku", "D_interface"), values * UNITS, strict=True))
        sim.relax(material=material)
        table = sim.table
        return material, np.array([table[name][-1] for name in columns])

    _, exact = relaxed_with(TRUE)
    sigma = NOISE * np.abs(exact).max()
    measured = exact + sigma * np.random.default_rng(0).normal(size=len(exact))
    path = []

    def misfit(values):
        material, field = relaxed_with(values)
        residuals = (field - measured) / sigma
        # By the chain rule, the misfit has the gradient of a weighted sum of the probes.
        weights = dict(zip(columns, 2 * residuals / sigma / len(points), strict=True))
        by_cell = sim.gradient(weights, ["Ku", "D_interface"], material=material)
        path.append(values.copy())
        return np.mean(residuals**2), np.sum(by_cell, axis=1) * UNITS

    fit = minimize(misfit, GUESS, jac=True, method="L-BFGS-B", bounds=[(4, 5.5), (3, 3.8)], options={"ftol": 1e-5})
    print(f"Ku = {fit.x[0] * UNITS[0]:.4g} J/m³ and D = {fit.x[1] * UNITS[1]:.4g} J/m², in {fit.nfev} relaxations")

    figure = Figure(figsize=(12, 3.9), layout="constrained")
    *maps, search = figure.subplots(1, 3)
    limit = 1e3 * np.abs(measured).max()
    for axes, field, title in zip(maps, (measured, relaxed_with(fit.x)[1]), ("measured", "fitted"), strict=True):
        image = axes.pcolormesh(line, line, 1e3 * field.reshape(count, count), cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set(title=title, xlabel="x (nm)", ylabel="y (nm)", aspect="equal")
    figure.colorbar(image, label="Bz at 6 nm (mT)")
    search.plot(*np.transpose(path), ".-", label="the search")
    search.plot(*TRUE, "*", markersize=14, label="true")
    search.plot(*fit.x, "x", color="black", label="found")
    search.set(xlabel="Ku (10⁵ J/m³)", ylabel="D (mJ/m²)")
    search.legend()
    figure.savefig(picture)
    return fit.x / TRUE


if __name__ == "__main__":
    main()
