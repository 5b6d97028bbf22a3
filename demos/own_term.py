"""A term of your own: the magnetoelastic energy of a strip that is stretched at one end and squeezed at the other.

./run python demos/own_term.py [MESH]      a mesh in nanometres, round the origin
"""

import sys

import ufl

import fe_ll

MAGNETOSTRICTION = 4e-5
STRESS = 1e9


def magnetoelastic(m, p):
    """J/m³, in UFL. p holds the material's parameters, the place p.x and the time p.t. The field follows from it."""
    stress = STRESS * ufl.tanh(p.x[0] / 10)
    return -1.5 * MAGNETOSTRICTION * stress * m[0] ** 2


def main(mesh=None, cells=(100, 25), picture="own_term.png"):
    strip = fe_ll.read_mesh(mesh) if mesh else fe_ll.box_mesh([-100, -25], [100, 25], cells)
    terms = [fe_ll.Exchange(), fe_ll.EnergyDensity(magnetoelastic, name="magnetoelastic")]
    sim = fe_ll.Simulation(
        strip, fe_ll.Magnet(fe_ll.Material(Ms=5e5, A=1e-11), terms, unit=1e-9, demag=False), (1, 1, 0)
    )
    sim.relax()

    # m lies along the strip under tension, and across it under compression.
    print(f"The term's energy is {sim.table['E_magnetoelastic'][-1]:.3e}, and the total {sim.energy:.3e}.")
    sim.plot(picture)
    return sim


if __name__ == "__main__":
    main(*sys.argv[1:2])
