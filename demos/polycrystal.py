"""The loop of a hard polycrystal, Nd₂Fe₁₄B with weakly coupled grains.

    ./run python demos/polycrystal.py [MESH [SIDE]]      a Neper file, and the side of its unit cube in nm

Without a mesh it makes Voronoi grains with random axes. With one, the regions are the grains, and a Neper file gives
their orientations.
"""

import sys

import fe_ll


def main(mesh=None, side=20, cells=14, steps=40, picture="polycrystal.png"):
    if mesh:
        body = fe_ll.read_mesh(mesh)
        grains = fe_ll.Grains(J=1e-3)
    else:
        body = fe_ll.box_mesh([0] * 3, [1] * 3, [cells] * 3)
        grains = fe_ll.Grains(0.37, seed=1, axes="random", J=1e-3)
    material = fe_ll.Material(Ms=1.281e6, A=7.7e-12, Ku=4.3e6, grains=grains)
    sim = fe_ll.Simulation(body, fe_ll.Magnet(material, unit=float(side) * 1e-9), (0, 0, 1))

    down = sim.sweep((0, 0, 7), (0, 0, -7), steps, torque=1e-3, refine=0.1)
    sim.sweep((0, 0, -7), (0, 0, 7), steps, torque=1e-3, refine=0.1, until="mz > 0")  # the picture shows this state
    print(f"Coercive field {down.coercive_field:.2f} T, remanence {down.remanence:.2f},", end=" ")
    print(f"(BH)max {down.energy_product / 1e3:.0f} kJ/m³.")
    sim.plot(picture)
    return down


if __name__ == "__main__":
    main(*sys.argv[1:3])
