"""A user's script that looks at its simulation between the stages, and steers by what it sees."""

import sys
import time
import warnings

import firedrake as fd

import fe_ll


def main(out, pause=0.0, **options):
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    mesh = fe_ll.box_mesh([0, 0, 0], [24, 12, 4], [6, 3, 1], regions={"tip": "x > 16"})
    heat = fd.Function(fd.FunctionSpace(fe_ll.firedrake_mesh(mesh), "CG", 1))
    material = fe_ll.Material(8e5, 1.3e-11, 0.1, D_bulk=1e-3 * heat, regions={"tip": {"Ms": 1e6}})
    columns = ["regions", "topological_charge", {"twice": lambda sim: 2 * sim.energy}]
    m0 = {"m": (1, "x / 24", 0.2), "regions": {"tip": {"preset": "random", "seed": 3}}}
    sim = fe_ll.Simulation(
        mesh, fe_ll.Magnet(material, unit=1e-9), m0, out=out, resume=True, columns=columns, fields=["torque"], **options
    )

    def wait(row):
        time.sleep(float(pause))

    sim.relax(1e-2, B=(0.2, 0, 0), callback=wait)
    seen = [sim.energy]
    while sim.t < 1.5e-12:
        heat.interpolate(sim.m[0] ** 2)
        sim.evolve(1e-12, tolerance=1e-3, B=lambda t: (0, 0.3 * (t > 5e-13), 0), callback=wait)
        seen += [sim.energy, sim.counts["steps"], len(sim.table["t"]), len(sim.snapshots)]
    sim.m = -sim.m
    changes = {"Ku": 3e4, "Ku_axis": (1, 0, 0)}
    branch = sim.sweep((0, 0.01, 0), (0.5, 0.01, 0), 5, torque=1e-2, material=changes, until="mx > 0", callback=wait)
    seen += [branch.B.tolist(), sim.energy]
    sim.evolve(1e-12, 1e-13, material={"A": 2e-11}, until=lambda row: row["t"] > 2.45e-12, callback=wait)
    return [*seen, sim.t, sim.energy]


if __name__ == "__main__":
    main(*sys.argv[1:])
