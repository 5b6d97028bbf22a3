"""A vortex in a permalloy dot. The stray field curls m, and exchange lifts its core out of the plane.

./run python demos/vortex_dot.py [MESH]      a 3D mesh in nanometres, round the z axis
"""

import sys
from pathlib import Path

import fe_ll

DOT = Path(__file__).parents[1] / "meshes" / "dot.geo"


def main(mesh=None, size=2.0, picture="vortex_dot.png"):
    dot = fe_ll.read_mesh(mesh) if mesh else fe_ll.read_mesh(DOT, size=size)

    # On a 3D mesh the stray field is on by default. Only the magnet is meshed, not the space round it.
    permalloy = fe_ll.Magnet(fe_ll.Material(Ms=8e5, A=1.3e-11), unit=1e-9)
    sim = fe_ll.Simulation(dot, permalloy, lambda x, y: (-y, x, 10))
    sim.relax()

    table = sim.table
    print(f"Exchange: {table['E_exchange'][-1]:.3e} J. Stray field: {table['E_demag'][-1]:.3e} J.")
    sim.snapshot().plot(picture)
    return sim


if __name__ == "__main__":
    main(*sys.argv[1:2])
