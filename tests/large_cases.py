"""Runs that take the ways of a large mesh. As a script: the folder, and whether to go on from a shorter run."""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

from support import MESHES

import fe_ll


@patch("fe_ll.mesh.sharing._MOST_COPIED", 0)
@patch("fe_ll.loop.folder_recorder._MOST_GATHERED", 0)
def run_all(folder, steps):
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    regions, runs = {"end": "x > 30", "air": "x + y < 20"}, {}
    own = {"end": {"Ms": "1e6 + 1e3 * y", "Kc": 2e4}}
    for name, mesh, changes in (
        ("transform", fe_ll.box_mesh([0, 0, 0], [48, 51, 45], [16, 17, 15], ["y"], regions=regions), own),
        ("plate", fe_ll.box_mesh([0, 0, 0], [200, 160, 3], [50, 40, 1], regions={"end": "x > 30"}), own),
        ("cut", fe_ll.box_mesh([0, 0, 0], [48, 48, 8], [12, 12, 2], regions=regions), own | {"air": {"Ms": 0}}),
        ("file", fe_ll.read_mesh(MESHES / "dot.msh", regions={"end": "x > 0"}), own),
    ):
        magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, 0.1, regions=changes), unit=1e-9, demag=True)
        options = {"resume": True, "fields": ["B_demag"], "columns": ["regions"]}
        runs[name] = fe_ll.Simulation(mesh, magnet, "vortex", out=Path(folder) / name, **options)
        runs[name].evolve(int(steps) * 1e-14, 1e-14)
    return runs


if __name__ == "__main__":
    for name, run in run_all(*sys.argv[1:]).items():
        whole, part = run.mesh, run._engine.now.space.part
        assert part.cell_count < 0.5 * whole.cell_count, name
        assert not {"points", "cells"} & vars(whole).keys(), f"{name}: a rank holds the whole mesh"
