"""Heat-assisted writing: a Firedrake solve of your own gives a temperature, and that lowers Ku.

./run python demos/heated_spot.py [MESH]      a 2D mesh in nanometres, round the origin
"""

import sys

import firedrake as fd
from firedrake.pyplot import tripcolor
from matplotlib.figure import Figure

import fe_ll

ROOM = 300.0
CURIE = 700.0  # K
DIFFUSIVITY = 2e11
COOLING_TIME = 3e-11  # nm²/s along the film; s, into the substrate
STEP = 1e-11


def main(mesh=None, cells=60, picture="heated_spot.png", out=None):
    film = fe_ll.read_mesh(mesh) if mesh else fe_ll.box_mesh([-50, -50], [50, 50], [cells, cells])
    domain = fe_ll.firedrake_mesh(film)

    # The heat equation under a laser spot, by backward Euler.
    space = fd.FunctionSpace(domain, "CG", 1)
    laser = fd.Constant(0.0)
    temperature = fd.Function(space).assign(ROOM)
    before = fd.Function(space)
    v = fd.TestFunction(space)
    x = fd.SpatialCoordinate(domain)
    gain = laser * fd.exp(-fd.dot(x, x) / 18**2) - (temperature - ROOM) / COOLING_TIME
    heat = (temperature - before - STEP * gain) * v + STEP * DIFFUSIVITY * fd.dot(fd.grad(temperature), fd.grad(v))

    # Ku is UFL in the temperature, and each stage reads it anew. It is the film's effective anisotropy.
    ku = 1e6 * fd.max_value(0, (CURIE - temperature) / (CURIE - ROOM))
    magnet = fe_ll.Magnet(fe_ll.Material(Ms=8e5, A=1e-11, alpha=0.5, Ku=ku), unit=1e-9, demag=False)
    sim = fe_ll.Simulation(film, magnet, (0, 0, 1), out=out, resume=out is not None)

    for step in range(15):
        is_writing = step < 10
        laser.assign(2.4e13 * is_writing)  # K/s
        before.assign(temperature)
        fd.solve(heat * fd.dx == 0, temperature)
        sim.evolve(STEP, B=(0.3, 0, -0.6) if is_writing else (0, 0, -0.25))
        if is_writing:
            hottest = temperature.copy(deepcopy=True)

    figure = Figure(figsize=(10, 4), layout="tight")
    panels = (("temperature (K) as the laser goes off", hottest, "inferno"), ("mz, 50 ps later", sim.m.sub(2), "RdBu"))
    for axes, (title, field, colours) in zip(figure.subplots(1, 2), panels, strict=True):
        figure.colorbar(tripcolor(field, axes=axes, cmap=colours))
        axes.set(title=title, aspect="equal", xlabel="x (nm)", ylabel="y (nm)")
    figure.savefig(picture)
    return sim


if __name__ == "__main__":
    main(*sys.argv[1:2])
