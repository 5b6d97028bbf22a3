"""A synthetic antiferromagnet: two cobalt disks that couple across a spacer, and spin-flop in a field along their axis.

    ./run python demos/synthetic_antiferromagnet.py

The disks are meshed apart, so their nodes do not match. The spacer needs no mesh.
"""

import tempfile
from pathlib import Path

import fe_ll

GEOMETRY = """SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 2, 20};
Cylinder(2) = {0, 0, 2.8, 0, 0, 2, 20};
Rotate {{0, 0, 1}, {0, 0, 0}, 1} { Volume{2}; }
Physical Volume("bottom") = {1};
Physical Volume("top") = {2};
"""


def main(size=2.5, steps=50, demag=True, picture="synthetic_antiferromagnet.png"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stack.geo"
        path.write_text(GEOMETRY)
        mesh = fe_ll.read_mesh(path, size=size)
    material = fe_ll.Material(Ms=1.4e6, A=3e-11, Ku=3e4, Ku_axis=(1, 0, 0))
    sim = fe_ll.Simulation(
        mesh,
        fe_ll.Magnet(material, unit=1e-9, demag=demag),
        {"regions": {"bottom": (1, 0, 0), "top": (-1, 0, 0)}},
        interfaces=fe_ll.Interface(["bottom", "top"], J=-5e-4),
        columns=["regions"],
    )
    sim.sweep((0, 0, 0), (0.5, 0, 0), steps, refine=1e-3, until="mx > 0.8")
    print(f"The layers flop at {sim.table['Bx'][sim.table['mx'] > 0.05][0]:.3f} T.")
    sim.plot(picture)
    return sim


if __name__ == "__main__":
    main()
