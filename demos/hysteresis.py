"""A hysteresis loop of a small, hard grain, with the field at 45° to its easy axis.

    ./run python demos/hysteresis.py [MESH]      a mesh in nanometres

The ball turns as one spin, so it switches at Stoner and Wohlfarth's Ku/Ms = 0.5 T.
"""

import sys
from pathlib import Path

import fe_ll

BALL = Path(__file__).parents[1] / "meshes" / "ball.msh"


def main(mesh=None, steps=100, picture="hysteresis.png"):
    grain, unit = (fe_ll.read_mesh(mesh), 1e-9) if mesh else (fe_ll.read_mesh(BALL), 5e-9)
    material = fe_ll.Material(Ms=1e6, A=1e-11, Ku=5e5, Ku_axis=(1, 0, 1))
    sim = fe_ll.Simulation(grain, fe_ll.Magnet(material, unit=unit), (0, 0, 1))

    # Each sweep relaxes at steps + 1 fields, and gives one branch of the loop.
    down = sim.sweep((0, 0, 1.2), (0, 0, -1.2), steps)
    sim.sweep((0, 0, -1.2), (0, 0, 1.2), steps)
    print(f"Coercive field: within {down.coercive_bracket} T. Remanence: {down.remanence}.")
    sim.plot(picture)
    return down


if __name__ == "__main__":
    main(*sys.argv[1:2])
