"""Error against the number of steps, for each scheme and tolerance. Writes work_precision.png.

./run python benchmarks/work_precision.py

A step of any of these schemes is one linear solve and one stray field.
"""

import warnings

import numpy as np
from common import HERE
from matplotlib.figure import Figure

import fe_ll

SCHEMES = ("auto", "bdf2", "cn", "bdf3")
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)


def permalloy(mesh, alpha, guess, relaxed_in, field):
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, alpha), unit=1e-9)
    sim = fe_ll.Simulation(mesh, magnet, guess)
    sim.relax(B=relaxed_in)
    return mesh, magnet, sim.snapshot(), field


def cases():
    """The title, the duration, and then the mesh, the model, the initial state and the field."""
    square = fe_ll.box_mesh([0, 0, 0], [120, 120, 10], [16, 16, 1])
    ring_down = permalloy(square, 0.008, (1, 1, 0), (0.081777, 0.058471, 0), (0.082358, 0.057651, 0))
    yield "ring-down of a square, α = 0.008", 1e-9, ring_down
    strip = fe_ll.box_mesh([0, 0, 0], [500, 125, 3], [72, 18, 1])
    yield "problem 4, α = 0.02", 3e-10, permalloy(strip, 0.02, (1, 0.25, 0.1), None, (-24.6e-3, 4.3e-3, 0))
    dot = fe_ll.read_mesh(HERE.parent / "meshes" / "dot.msh")
    yield "a vortex on tetrahedra, α = 0.01", 2e-10, permalloy(dot, 0.01, lambda x, y: (-y, x, 10), (0.01, 0, 0), None)
    cell = fe_ll.box_mesh([-0.5] * 2, [0.5] * 2, [48] * 2, ["x", "y"])
    yield "bubble, β = γ = 1", 0.02, (cell, fe_ll.LandauLifshitz(1.0, 1.0), fe_ll.bubble, None)


def solve(duration, case, name, tolerance):
    mesh, model, start, field = case
    sim = fe_ll.Simulation(mesh, model, start, name)
    sim.evolve(duration, B=field, tolerance=tolerance)
    return sim


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    figure = Figure(figsize=(10, 7), layout="tight")
    for axes, (title, duration, case) in zip(figure.subplots(2, 2).flat, cases(), strict=True):
        converged = solve(duration, case, "auto", 3e-9)
        for name in SCHEMES:
            runs = [solve(duration, case, name, tolerance) for tolerance in TOLERANCES]
            work = [
                sum(sim.counts[f"{kind}steps"] for kind in ("", "rejected_", "redone_", "shifted_")) for sim in runs
            ]
            errors = np.array([sim.distance(converged.snapshot()).l2 for sim in runs]) / converged.distance(case[2]).l2
            print(title, name, *(f"{n}: {e:.1e}" for n, e in zip(work, errors, strict=True)), sep=" | ", flush=True)
            (line,) = axes.loglog(work, errors, ".-", label=name)
            axes.plot(work[2], errors[2], "o", color=line.get_color())
        axes.set(
            title=title, xlabel="steps (large dots: the default tolerance)", ylabel="L² error over the change in m"
        )
        axes.tick_params(which="minor", labelbottom=False)
        axes.legend()
    figure.savefig("work_precision.png", dpi=85)
