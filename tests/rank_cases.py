"""Runs whose results must not depend on the number of ranks. As a script, it saves them to the file given."""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from support import MESHES, halves, twisted

import fe_ll


def results(folder):
    import firedrake as fd

    warnings.simplefilter("ignore", fe_ll.InputWarning)
    model, found = fe_ll.LandauLifshitz(1.0, 0.3), {}

    def keep(name, run):
        found[f"{name} m"], found[f"{name} energy"] = run.snapshot().m, run.table["energy"] / run.table["energy"][0]

    def wave(x, y):
        return twisted(2 * np.pi * (x + y))

    for name, mesh, options in (
        ("periodic", fe_ll.read_mesh(MESHES / "periodic_cell.msh"), {}),
        ("shell", fe_ll.read_mesh(MESHES / "shell.msh"), {"scheme": "gauss-seidel"}),
        ("options", fe_ll.read_mesh(MESHES / "ball.msh"), {"petsc": {"pc_type": "gamg"}}),
        ("factor", fe_ll.box_mesh([0], [1], [5000], ["x"]), {}),
        ("one cell", fe_ll.box_mesh([0], [0.1], [1]), {}),
        ("firedrake", fd.PeriodicUnitSquareMesh(8, 8), {}),
    ):
        run = fe_ll.Simulation(mesh, model, wave, **options)
        run.evolve(2e-3, None if name == "periodic" else 1e-4)
        keep(name, run)
        if name in ("periodic", "firedrake"):
            found[f"{name} function"] = fd.assemble(run.m[0] * run.m[2] * fd.dx)

    exact = fe_ll.LandauLifshitz(1.0, 0.3, exact=["cos(2*pi*x + t)", "sin(y + z)", 1])
    for name, mesh, pinned in (
        ("a hole", fe_ll.read_mesh(MESHES / "plate_with_hole.msh"), []),
        ("a strip", fe_ll.box_mesh([0, 0], [1, 0.5], [12, 5], ["x"]), []),
        ("a thin ring", fe_ll.box_mesh([0, 0], [1, 0.5], [2, 9], ["x"], regions={"end": "y < 0.1"}), ["end"]),
        ("a rod", fe_ll.box_mesh([0], [0.1], [1]), []),
        ("a dome", fe_ll.read_mesh(MESHES / "shell.msh"), []),
    ):
        scheme = fe_ll.Scheme("bdf2", type=1, predictor="fast" if name == "a dome" else "ufl")
        run = fe_ll.Simulation(mesh, model if pinned else exact, wave, scheme, pinned=pinned, fields=["lambda"])
        for _ in range(3):
            run.evolve(1e-4, 1e-4)
        keep(name, run)
        found[f"{name} lambda"] = 1e-4 * run.snapshot().fields["lambda"]
        found |= {f"{name} {column}": run.table[column] for column in run.table if column.startswith("error")}

    right = {"Ms": 1.2e6, "alpha": 0.5, "Kc": 2e4, "D_bulk": -1e-3}
    material = fe_ll.Material(8e5, 1.3e-11, 0.05, Ku=1e5, D_bulk=1e-3, regions={"right": right})
    for name, layers in (("film", 1), ("body", 4)):
        mesh = halves(fe_ll.box_mesh([0, 0, 0], [40, 24, 4 * layers], [10, 6, layers]))
        run = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-9), lambda x: (1, x / 40, 0.2))
        run.evolve(3e-12, B=lambda x, t: (0, 1e9 * x * t, 0))
        keep(name, run)
    run.relax(1e-9)
    found["relaxed"] = run.snapshot().m

    permalloy = fe_ll.Material(8e5, 1.3e-11, 0.05)
    for name, mesh, thickness in (
        ("a film on a grid", fe_ll.box_mesh([0, 0], [200, 140], [48, 33]), 3),
        ("a solid by multigrid", fe_ll.box_mesh([0, 0, 0], [40, 36, 32], [10, 9, 8]), None),
    ):
        with patch("fe_ll.stray.interior._LARGEST_FACTOR", 0):
            run = fe_ll.Simulation(mesh, fe_ll.Magnet(permalloy, unit=1e-9, thickness=thickness), "vortex")
            run.evolve(5e-13, 1e-13)
        keep(name, run)

    strip = fe_ll.shape_mesh(fe_ll.Shape("rectangle", (150, 40)), 2.2)  # large enough that a pulse's cells are sampled
    pulse = "1e5 * (abs(t - 2e-13) < 1e-14) * (y > 15)"
    material = fe_ll.Material(8e5, 1.3e-11, "0.1 + 1e11*t", Ku=pulse, D_bulk="1e9 * t * cos(y / 9)")
    run = fe_ll.Simulation(strip, fe_ll.Magnet(material, unit=1e-9, thickness=3), {"preset": "wall", "centre": [-20]})
    run.evolve(3e-13, follow="x", B=(0, "1e-3 * x", 0))
    keep("a window with a material in time", run)

    wire = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, 0.01, regions={"left": {"Ms": 0}}), unit=1e-9)
    run = fe_ll.Simulation(halves(fe_ll.box_mesh([0], [80], [20])), wire, (1, 0, 0))
    run.m.interpolate(fd.as_vector([0, 0, 1]))
    run.m = run.m
    run.evolve(
        2e-11,
        B=lambda x, t: (1e-3 * (x > 70) * ((abs(t - 1e-11) < 2e-15) + np.exp(-(((t - 1.5e-11) / 1e-14) ** 2))), 0, 0),
    )
    found["pulses on one rank"] = 1e3 * run.snapshot().m[:, :2]
    run = fe_ll.Simulation(fe_ll.read_mesh(MESHES / "plate_with_hole.msh"), model, wave)
    found["region"] = fd.assemble(run.m[2] * fd.dx(2))
    one_node = fe_ll.Simulation(fe_ll.box_mesh([0.4], [0.5], [1], ["x"]), model, run.snapshot())
    found["a rank with no nodes"] = one_node.snapshot().m
    for _ in range(20):
        run.snapshot().save(folder / "m.vtu")
    found["saved by every rank"] = fe_ll.read_snapshot(folder / "m.vtu").m
    return found | steered() | stray_fields() | devices() | currents() | landscapes()


def stray_fields():
    found, probes = {}, [[11, 7, 9], [30, 3, 0.5]]
    for name, cells, periodic in (
        ("film", [12, 8], ""),
        ("periodic film", [12, 8], "xy"),
        ("rod", [8, 4, 3], "x"),
        ("solid", [6, 4, 3], "xyz"),
    ):
        mesh = fe_ll.box_mesh(
            [0] * len(cells), [36, 24, 8][: len(cells)], cells, list(periodic), regions={"end": "x > 24"}
        )
        material = fe_ll.Material(8e5, 1.3e-11, 0.1, regions={"end": {"Ms": 1.2e6}})
        magnet = fe_ll.Magnet(material, unit=1e-9, demag=True, thickness=3 if "film" in name else None)
        run = fe_ll.Simulation(mesh, magnet, "skyrmion", probes=probes)
        run.evolve(5e-13, 1e-13)
        found[f"stray {name}"] = np.concatenate(
            [run.snapshot().m.ravel(), run.table["probe2_Bx"], run.probe(probes)[0]]
        )
    return found


def devices():
    import firedrake as fd

    found, regions = {}, {"low": "z < 2", "gap": "2 < z < 3", "high": "z > 3", "corner": "x + y < 8 and z > 4"}
    grains = {"size": 9, "axes": "random", "spread": {"Ms": 0.1, "alpha": 0.2}, "J": 2e-3, "J2": -2e-4}
    surfaces = [{"name": 6, "Ks": "1e-4 * x"}, {"where": "y < 0.1", "pinned": True, "m": [1, 0, "x / 30"]}]
    for name, periodic, changes in (("spacer", [], {"gap": {"Ms": 0}}), ("stack", ["x"], {})):
        mesh = fe_ll.box_mesh([0, 0, 0], [32, 24, 5], [8, 6, 5], periodic, regions=regions)
        material = fe_ll.Material(8e5, 1.3e-11, 0.1, Ku=2e5, Ku2=1e5, Kc2=5e4, regions=changes, grains=grains)
        between = {"regions": ["low", "high"], "J": -0.2} if changes else {"regions": ["gap", "high"], "J": -1e-3}
        magnet = fe_ll.Magnet(material, unit=1e-9, demag=True)
        run = fe_ll.Simulation(mesh, magnet, "vortex", surfaces=surfaces, interfaces=between, pinned="corner")
        run.evolve(2e-14, 4e-15)
        found[f"device {name}"] = np.append(run.snapshot().m, 1e17 * run.table["energy"])
        found[f"device {name} density"] = fd.assemble(run.field("energy_density") * fd.dx) * 1e-27 / run.energy
    square = fd.UnitSquareMesh(8, 8)
    condition = fd.DirichletBC(fd.VectorFunctionSpace(square, "CG", 1, dim=3), (1, 0, 0), [1, 4])
    run = fe_ll.Simulation(square, fe_ll.LandauLifshitz(1, 1), (0, 1, 1), pinned=condition)
    run.evolve(0.01, 1e-3)
    return found | {"dirichlet": run.snapshot().m}


def currents():
    mesh = fe_ll.box_mesh([0, 0, 0], [32, 16, 4], [8, 4, 2], regions={"metal": "z < 2", "end": "x > 20"})
    material = fe_ll.Material(8e5, 1.3e-11, 0.1, conductivity="1e6 + 1e5 * y", regions={"metal": {"Ms": 0}})
    start, found = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-9), "vortex", probes=[[9, 9, 9]]), {}
    drives = {
        "current": {"source": 1, "drain": "x > 31 and y < 9", "I": "1e-3 * (t > 1e-13)", "oersted": True},
        "zhang_li": [{"xi": 0.1}, {"j": [0, "1e11 * x", 0], "region": "end"}],
        "slonczewski": {"j": 1e12, "p": [0, 1, 0], "Lambda": 2, "region": "end"},
    }
    for name, heat in (("cold", {}), ("warm", {"temperature": "10 * x", "seed": 1})):
        (run := start.fork()).evolve(3e-13, **drives, **heat)
        ends = [run.table["resistance"][-1] / 100, run.table["probe1_By"][-1]]
        found[f"current {name}"] = np.append(run.snapshot().m, ends)
    return found


def landscapes():
    found, material = {}, fe_ll.Material(8e5, 1.3e-11, "0.01 + x / 400", Ku=3e5)
    pinned = {"surfaces": {"where": "x < 0.1 and y < 0.1", "pinned": True}}
    for name, mesh, thickness, keys in (
        ("film", fe_ll.box_mesh([0, 0], [40, 30], [10, 8], ["x", "y"]), 1, {}),
        ("pinned", fe_ll.box_mesh([0], [40], [80]), None, pinned),
        ("one node", fe_ll.box_mesh([0], [4], [1], ["x"]), None, {}),
    ):
        magnet = fe_ll.Magnet(material, unit=1e-9, demag=bool(thickness), thickness=thickness)
        run = fe_ll.Simulation(mesh, magnet, (0, 0, 1), **keys)
        modes = run.modes(4, B=(0, 0, 1), drive=(1e-3, 0, 0))
        found[f"modes {name}"] = np.append(modes.frequency / 1e12, 1e-3 * modes.profiles[0].view(float))
        found[f"absorption {name}"] = np.log(modes.absorption["power"].max()) / 1e3
    chiral = fe_ll.Material(8e5, 1.3e-11, 0.01, D_bulk=1e-3)
    edge = {"where": "y < 0.1", "pinned": True}
    for name, periodic, keys in (("rod", [], {"demag": "rod"}), ("strip", ["x"], {"thickness": 2})):
        mesh = fe_ll.box_mesh([0, 0], [24, 18], [8, 6], periodic)
        run = fe_ll.Simulation(mesh, fe_ll.Magnet(chiral, unit=1e-9, **keys), (1, 0, 1), surfaces=edge)
        run.relax(1e-9, B=(1, 0, 1))
        k = np.array([3e7, 0, 0] if periodic else [0, 0, 3e7])
        bands = run.dispersion(-k, k, 2, 2, B=(1, 0, 1))
        found[f"waves {name}"] = np.append(bands.frequency / 1e12, 1e-5 * bands.profiles[-1, 0].view(float))
        found[f"velocities {name}"] = bands.group_velocity / 1e8
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [40], [60]), fe_ll.Magnet(material, unit=1e-9), (0, 0, 1))
    found |= two_sublattices() | gradients()
    found["barrier"] = 10 * run.barrier((0, 0, -1), B=(0.02, 0, -0.1)).forward
    return found


def two_sublattices():
    """A ferrimagnet under a ferromagnet, with its stray field."""
    mesh = fe_ll.box_mesh([0, 0, 0], [16, 8, 4], [8, 4, 2], regions={"low": "z < 2", "high": "z > 2"})
    regions = {"low": {"sublattice": {"J": -5e6, "A12": -4e-12, "Ms": 2e5}}}
    magnet = fe_ll.Magnet(fe_ll.Material(6e5, 1e-11, 0.1, Ku=6e5, regions=regions), unit=1e-9)
    keys = {"interfaces": {"regions": ["low", "high"], "J": 1e-3}, "columns": ["centre"], "probes": [(8, 4, 9)]}
    run = fe_ll.Simulation(mesh, magnet, ("cos(x / 5)", "sin(y / 4)", 1), **keys)
    run.evolve(2e-13, 2e-14, temperature=5, seed=1)
    found = {f"sublattices {name}": run.table[name] for name in ("nx", "mz", "probe1_Bz")}
    return found | {"sublattices m2": run.snapshot().m2, "sublattices centre": run.table["centre_x"] / 16}


def gradients():
    import firedrake as fd

    found = {}
    for name, upper, cells in (("film", [16, 8], [8, 4]), ("solid", [16, 8, 6], [8, 4, 3])):
        mesh = fe_ll.box_mesh([0] * len(upper), upper, cells, regions={"left": "x < 8", "right": "x > 8"})
        domain = fe_ll.firedrake_mesh(mesh)
        x = fd.SpatialCoordinate(domain)[0]
        f = fd.Function(fd.FunctionSpace(domain, "CG", 1)).interpolate(3e3 * x)
        terms = [fe_ll.Exchange(), fe_ll.Demag(), fe_ll.EnergyDensity(lambda m, p, f=f: f * m[0] * m[2])]
        magnet = fe_ll.Magnet(
            fe_ll.Material("8e5 + 1e3*y", 1e-11, 0.1), terms, 1e-9, thickness=2 if name == "film" else None
        )
        keys = {"interfaces": {"regions": ["left", "right"], "J": 1e-3}, "probes": [(5, 3, 9)]}
        run = fe_ll.Simulation(mesh, magnet, (1, 1, 1), surfaces={"where": "y < 0.1", "Ks": 2e-4}, **keys)
        B = ("where(x < 4, 0.9, 0.6)", 0.5, 0.7)
        run.relax(1e-9, B=B)
        of = {"my": 1, "probe1_Bz": 10, "frequency_1": 1e-11, lambda m: m[2] ** 2 * fd.dx: 1e-2}
        *plain, by_function = run.gradient(of, ["Ms", "A", "B", "J", "Ks", f], B=B)
        for number, each in enumerate(plain):  # the stray field and the mode are good to about 1e-4
            found[f"gradient {number} of a {name}"] = 1e-3 * each / np.abs(each).max()
        found[f"gradient by a function of a {name}"] = 1e-3 * domain.comm.allreduce(by_function @ f.dat.data_ro)
    return found


def steered():
    import firedrake as fd

    found, mesh = {}, fe_ll.read_mesh(MESHES / "plate_with_hole.msh", regions={"corner": "x + y > 1.1"})
    domain = fe_ll.firedrake_mesh(mesh)
    f = fd.Function(fd.FunctionSpace(domain, "CG", 2)).interpolate(1 + fd.SpatialCoordinate(domain)[0] ** 2)
    terms = [fe_ll.Exchange(), fe_ll.UniaxialAnisotropy(), fe_ll.EnergyDensity(lambda m, p: 1e-3 * p.grad(f * m)[0, 0])]
    magnet = fe_ll.Magnet(fe_ll.Material("8e5 + 1e5 * y", 1e-11, 0.1 * f, Ku=1e5 * f), terms, 1e-7)
    m0 = {"preset": "skyrmion", "regions": {"corner": {"preset": "random"}}}
    columns = ["regions", "topological_charge", "centre", {"own": lambda sim: fd.assemble(sim.m[0] * fd.ds)}]
    run = fe_ll.Simulation(mesh, magnet, m0, columns=columns)
    for changes in ({}, {"A": 2e-11}):
        run.evolve(1e-14, 2e-15, B=(0, 0, f), material=changes, until="step == 3")
        f.assign(2 * f)
    found |= {f"steered {name}": run.table[name] for name in run.table if name[:2] not in ("E_", "en", "ma")}
    found["steered density"] = fd.assemble(run.field("energy_density") * fd.dx) * 1e-14 / run.energy
    found["steered torque"] = fd.assemble(run.field("torque")[0] ** 2 * fd.dx) / 1e3
    box = fe_ll.firedrake_mesh(fe_ll.box_mesh([0, 0, 0], [1, 2, 3], [3, 3, 3]))
    found["facet tags"] = [fd.assemble(1 * fd.ds(tag, domain=box)) for tag in range(1, 7)]
    for name, shape in (("shell", fe_ll.read_mesh(MESHES / "shell.msh")), ("torus", fd.PeriodicUnitSquareMesh(12, 12))):
        start = (lambda x, y, z: (x, y, z)) if name == "shell" else {"preset": "skyrmion", "centre": (0.9, 0.2)}
        table = fe_ll.Simulation(shape, fe_ll.LandauLifshitz(), start, columns=["topological_charge", "centre"]).table
        found[f"{name} texture"] = [table["topological_charge"], table["centre_x"]]
    return found


if __name__ == "__main__":
    from mpi4py import MPI

    outcome = results(Path(sys.argv[1]).parent)
    if MPI.COMM_WORLD.rank == 0:
        np.savez(sys.argv[1], ranks=MPI.COMM_WORLD.size, **outcome)
