"""Cheng and Shen's bubble shrinks, its gradient blows up, and its centre flips.

./run python demos/bubble.py [--cells 64]
"""

import argparse

import fe_ll


def main(cells=64, picture="bubble.png"):
    mesh = fe_ll.box_mesh([-0.5, -0.5], [0.5, 0.5], [cells, cells], periodic=["x", "y"])
    sim = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(beta=1.0, gamma=1.0), fe_ll.bubble)

    # With no dt, the steps follow the solution: short in the collapse, and long before and after.
    sim.evolve(0.05)
    shrunk = sim.snapshot()
    sim.evolve(0.75)

    table = sim.table
    steepest = table["max_gradient"].argmax()
    print(f"The gradient peaks at t = {table['t'][steepest]:.3f}. On a finer mesh that comes later.")
    print(f"The energy falls from {table['energy'][0]:.3f} to {sim.energy:.1e} in {sim.counts['steps']} steps.")

    # A state draws itself. The figure is Matplotlib's, so more can be added to it.
    figure = shrunk.plot()
    inset = figure.add_axes((0.23, 0.2, 0.2, 0.16))
    inset.plot(table["t"], table["max_gradient"])
    inset.set_title("max |∇m| over time", color="white", fontsize=9)
    inset.tick_params(colors="white", labelsize=7)
    figure.savefig(picture)
    return sim


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=64)
    main(**vars(parser.parse_args()))
