"""Error against the number of linear solves, for each scheme and tolerance. Writes work_precision.png.

./run python benchmarks/work_precision.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


def waves(x):
    return np.cos(x), np.sin(x), 0.8 + 0.3 * np.cos(2 * x)


# title: (mesh, model, initial state, duration)
CASES = {
    "bubble, β = γ = 1": (fe_ll.box_mesh([-0.5] * 2, [0.5] * 2, [48] * 2, ["x", "y"]), (1.0, 1.0), fe_ll.bubble, 0.02),
    "spin waves, γ/β = 0.01": (fe_ll.box_mesh([0], [2 * np.pi], [64], ["x"]), (1.0, 0.01), waves, 3.0),
}


def solve(case, name, tolerance):
    mesh, coefficients, start, duration = case
    sim = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(*coefficients), start, name)
    sim.evolve(duration, tolerance=tolerance)
    return sim


if __name__ == "__main__":
    figure = Figure(figsize=(10, 4), layout="tight")
    for axes, (title, case) in zip(figure.subplots(1, 2), CASES.items(), strict=True):
        converged = solve(case, "bdf3", 1e-11).snapshot()
        for name in ("bdf2", "cn", "bdf3", "bdf4"):
            runs = [solve(case, name, tolerance) for tolerance in TOLERANCES]
            work = [sim.counts["linear_solves"] for sim in runs]
            errors = [sim.distance(converged).max for sim in runs]
            print(title, name, *(f"{n}: {error:.1e}" for n, error in zip(work, errors, strict=True)), sep=" | ")
            (line,) = axes.loglog(work, errors, ".-", label=name)
            axes.plot(work[2], errors[2], "o", color=line.get_color())
        axes.set(title=title, xlabel="linear solves (large dots: the default tolerance)", ylabel="largest error in m")
        axes.legend()
    figure.savefig("work_precision.png", dpi=85)
