"""What the sharpening of m does for the stray field: errors without it and with it, against a finer mesh.

./run python benchmarks/sharpening.py
"""

import warnings
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from common import HERE

import fe_ll
from fe_ll.stray.sharpening import Stray

MESHES = HERE.parent / "meshes"


def wave(x, y, z):
    return np.cos(x / 12), np.sin(x / 12) * np.cos(y / 15), np.sin(x / 12) * np.sin(y / 15)


def wave_in_a_dot(size):
    dot = fe_ll.read_mesh(MESHES / "dot.geo", size=size)
    return fe_ll.Simulation(dot, fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11), unit=1e-9), wave).table["E_demag"][0]


def wave_in_two_materials(size):
    cells = np.rint(np.array([96, 48, 16]) / size).astype(int).tolist()
    bar = fe_ll.box_mesh([0, 0, 0], [96, 48, 16], cells, regions={"right": "x > 48"})
    material = fe_ll.Material(8e5, 1.3e-11, regions={"right": {"Ms": 1.6e6}})
    return fe_ll.Simulation(bar, fe_ll.Magnet(material, unit=1e-9), wave).table["E_demag"][0]


def relaxed_film(size, material, thickness, preset):
    disk = fe_ll.read_mesh(MESHES / "disk.geo", size=size / 50)
    sim = fe_ll.Simulation(disk, fe_ll.Magnet(material, unit=50e-9, thickness=thickness / 50), preset)
    sim.relax(saddle="stay")
    return sim


def vortex_core(size):
    return relaxed_film(size, fe_ll.Material(8e5, 1.3e-11), 10, "vortex").energy


def skyrmion(size):
    sim = relaxed_film(size, fe_ll.Material(5.8e5, 1.5e-11, Ku=8e5, D_interface=3.5e-3), 0.6, "skyrmion")
    return np.sqrt(1 - sim.table["mz"][-1])


CASES = {
    "a wave's energy, on tetrahedra": (wave_in_a_dot, 8, 2.5),
    "a wave's energy, in two materials": (wave_in_two_materials, 8, 2),
    "a relaxed vortex's energy, on triangles": (vortex_core, 4, 1),
    "the size of a skyrmion with DMI, on triangles": (skyrmion, 2.5, 0.8),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    for title, (case, coarse, fine) in CASES.items():
        converged, errors = case(fine), []
        for choice in (patch.object(Stray, "__call__", lambda stray, m: stray.plain(m)), nullcontext()):
            with choice:
                errors.append(100 * (case(coarse) / converged - 1))
        print(f"{title:<50} {errors[0]:+.2f} % without, {errors[1]:+.2f} % with", flush=True)
