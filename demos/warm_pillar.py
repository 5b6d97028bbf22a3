"""A current switches the free layer of a pillar at 300 K. Noise starts the turn, so each seed has its delay.

./run python demos/warm_pillar.py
"""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import fe_ll


def main(size=3.6, seeds=4, j=-3e11, picture="warm_pillar.png"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "pillar.geo"
        path.write_text('SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 15};\n')
        mesh = fe_ll.read_mesh(path, size=size)
    material = fe_ll.Material(Ms=1.1e6, A=1.5e-11, alpha=0.02, Ku=8.5e5)
    pillar = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-9, thickness=1.5), (0, 0, 1))

    figure = Figure(figsize=(7, 4.4), layout="constrained")
    delays = []
    axes = figure.subplots()
    torque = {"j": f"{j} * (t > 2e-10)", "p": (0, 0, 1), "P": 0.6}
    for seed in range(seeds):
        run = pillar.fork()  # the stray field is set up only once
        run.evolve(3e-9, slonczewski=torque, temperature=300, seed=seed, record_every=5e-12, until="mz < -0.85")
        axes.plot(run.table["t"] * 1e9, run.table["mz"], label=f"seed {seed}")
        delays.append(run.t - 2e-10)
    axes.axvline(0.2, color="0.6", linestyle=":")
    axes.set(xlabel="t (ns)", ylabel="mz", title="The current starts at 0.2 ns")
    axes.legend()
    figure.savefig(picture)
    print("Switched after", ", ".join(f"{delay * 1e9:.2f}" for delay in delays), "ns.")
    return delays


if __name__ == "__main__":
    main()
