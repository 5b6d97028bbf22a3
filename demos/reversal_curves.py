"""First-order reversal curves of a perpendicular medium, and their distribution ρ = −½ ∂²m/∂B∂B_r.

    ./run python demos/reversal_curves.py

Grains that act alone lie on the axis B_u = 0, each at its own switching field. A coupling J moves them off.
"""

import warnings

import numpy as np
from matplotlib.figure import Figure

import fe_ll


def main(side=60, steps=32, J=0.0, picture="reversal_curves.png"):
    warnings.filterwarnings("ignore", "m jumps")  # no coercive field is wanted of these sweeps
    grains = fe_ll.Grains(size=6, seed=1, axes="textured", tilt=4, spread={"Ku": 0.25}, J=J)
    magnet = fe_ll.Magnet(fe_ll.Material(Ms=6e5, A=1e-11, Ku=2e5, grains=grains), unit=1e-9, demag=False)
    sim = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [side, side], [side // 3] * 2), magnet, (0, 0, 1))

    # Each curve starts from a state of the falling branch, so that branch is swept only once.
    fields = np.linspace(-1, 1, steps + 1)
    m = np.full((steps + 1, steps + 1), np.nan)
    sim.sweep((0, 0, 1), (0, 0, -1), steps, torque=1e-4, snapshot_every=1)
    for k, state in enumerate(sim.snapshots[::-1][:steps]):
        sim.m = state
        m[k, k:] = sim.sweep((0, 0, fields[k]), (0, 0, 1), steps - k, torque=1e-4).m
    density = -np.diff(np.diff(m, axis=0), axis=1) / (2 * (fields[1] - fields[0]) ** 2)

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    curves, diagram = figure.subplots(1, 2)
    curves.plot(fields, m.T, color="tab:blue", linewidth=0.8)
    curves.set(xlabel="B (T)", ylabel="mz")
    reversal, field = np.meshgrid(fields, fields, indexing="ij")
    limit = np.nanmax(np.abs(density))
    colours = diagram.pcolormesh(
        (field - reversal) / 2, (field + reversal) / 2, density, cmap="RdBu_r", clim=(-limit, limit)
    )
    diagram.set(xlabel="B_c (T)", ylabel="B_u (T)", xlim=(0, 1), ylim=(-0.4, 0.4))
    figure.colorbar(colours, label="ρ (1/T²)")
    figure.savefig(picture)
    return fields, density


if __name__ == "__main__":
    main()
