"""How likely a pulse of field is to switch a small grain at room temperature. Each point is a scan over seeds.

./run python demos/switching_probability.py
"""

import numpy as np
from matplotlib.figure import Figure

import fe_ll

GRAIN = fe_ll.box_mesh([0, 0, 0], [10, 10, 10], [2, 2, 2])  # all cases share it, and so its set-up
MATERIAL = fe_ll.Material(Ms=8e5, A=2e-11, Ku=2e5, alpha=0.5)
ANISOTROPY_FIELD = 0.5  # tesla


def switches(B, seed):
    grain = fe_ll.Simulation(GRAIN, fe_ll.Magnet(MATERIAL, unit=1e-9, demag=False), (0, 0, 1))
    grain.evolve(2e-10, B=(0, 0, -B), temperature=300, seed=seed, record_every=1e-11, until="mz < -0.5")
    return {"switched": grain.table["mz"][-1] < 0}


def main(fields=(0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7), seeds=60, jobs=2, picture="switching_probability.png"):
    switched = fe_ll.scan(switches, {"B": fields, "seed": range(seeds)}, jobs=jobs).grid("switched")
    probability = switched.mean(axis=1)
    standard_error = np.sqrt(probability * (1 - probability) / seeds)

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.errorbar(fields, probability, standard_error, fmt="o-", capsize=3, label=f"{seeds} seeds at 300 K")
    axes.axvline(ANISOTROPY_FIELD, color="0.5", linestyle="--", label="the switching field at 0 K")
    axes.set(xlabel="B of a pulse of 0.2 ns (T)", ylabel="probability of switching")
    axes.legend()
    figure.savefig(picture)
    return probability


if __name__ == "__main__":
    main()
