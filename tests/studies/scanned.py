"""Functions for studies, which other processes can import. As a script, it runs a scan on the ranks of its job."""

import json
import os
import signal
import sys

import fe_ll

ROD = fe_ll.box_mesh([0], [60], [30])


def wall(K, mesh=ROD):
    material = fe_ll.Material(Ms=8e5, A=1e-11, Ku=K)
    sim = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-9), {"preset": "wall"})
    sim.relax(saddle="stay")
    return sim


def wall_on(mesh):
    return wall(4e5, mesh)


def fragile(k):
    if k == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return {"square": k**2, "process": os.getpid()}


def with_firedrake(K):
    from mpi4py import MPI

    sim = wall(K)
    return {"energy": sim.energy, "rows": len(sim.m.dat.data_ro), "rank": MPI.COMM_WORLD.rank}


if __name__ == "__main__":
    found = fe_ll.scan(with_firedrake, {"K": [1e5 * k for k in range(4, 16)]})
    errors = fe_ll.converge(wall_on, ROD).result("energy")
    sys.stdout.write(json.dumps([{name: column.tolist() for name, column in found.table.items()}, errors]) + "\n")
