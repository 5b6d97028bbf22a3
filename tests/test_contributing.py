"""The recipes for contributors, applied to a copy of the package."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cases import written
from manual import blocks
from support import ENVIRONMENT, NM, ROOT

import fe_ll

SPIN = """\
[mesh]
lower = [0]
upper = [1]
cells = [1]
unit = 1e-9

[material]
Ms = 8e5
A = 0
alpha = 0

[initial]
m = [1, 0, 0]

[[stage]]
kind = "evolve"
duration = 1e-12
"""
NEW_STAGES = """
[[stage]]
kind = "evolve"
duration = 5e-11
pump = { j = 1e11, strength = 1e-12 }

[[stage]]
kind = "flip"
times = 3
material = { Kp = 2e5 }

[output]
columns = ["max_torque"]
fields = ["B_easy_plane"]
"""
SCRIPT = """\
import json
import fe_ll

magnet = fe_ll.Magnet(fe_ll.Material(8e5, 0, alpha=0), unit=1e-9)
sim = fe_ll.Simulation(fe_ll.box_mesh([0], [1], [1]), magnet, (1, 0, 0))
sim.evolve(5e-11, pump={"j": 1e11, "strength": 1e-12})
found = sim.flip(times=5, until="mz > 0")
with open("script.json", "w") as file:
    json.dump([sim.table["mz"][-3:].tolist(), found.report["done"]], file)
"""
MZ = np.tanh(2.211e5 / (4e-7 * np.pi) * 0.1 * 5e-11)  # with no damping, mz' = γ B (1 − mz²)


def apply(patch, folder):
    for part in f"\n{patch}".split("\n--- ")[1:]:
        name, *lines = part.splitlines()
        old = "".join(f"{line[1:]}\n" for line in lines if line[0] in " -")
        new = "".join(f"{line[1:]}\n" for line in lines if line[0] in " +")
        path = folder / name
        if old:
            text = path.read_text()
            assert text.count(f"\n{old}") == 1, (name, old)
            new = text.replace(f"\n{old}", f"\n{new}")
        path.write_text(new)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python on a copy of the package that has all the recipes in it."""
    copy = tmp_path_factory.mktemp("patched")
    shutil.copytree(ROOT / "fe_ll", copy / "fe_ll")
    for language, patch in blocks("contributing"):
        assert language == "diff"
        apply(patch, copy)

    def run(folder, *arguments):
        environment = {**ENVIRONMENT, "PYTHONPATH": str(copy)}
        done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return run


@pytest.mark.slow
def test_they_work_from_a_run_file_that_was_begun_without_them(python, cli, tmp_path):
    assert cli("run", written(tmp_path, SPIN))[0] == 0
    written(tmp_path, SPIN + NEW_STAGES)
    for _ in range(2):
        python(tmp_path, "-m", "fe_ll", "run", "case.toml", "--resume")
    table = fe_ll.read_table(tmp_path / "case.out")
    assert table["mz"][-4:] == pytest.approx([MZ, -MZ, MZ, -MZ], rel=2e-3)
    assert table["E_easy_plane"][-1] / NM == pytest.approx(2e5 * MZ**2, rel=4e-3)
    assert table["max_torque"][-1] == pytest.approx(0.5 * MZ * np.sqrt(1 - MZ**2), rel=2e-3)
    field = fe_ll.read_snapshot(tmp_path / "case.out").fields["B_easy_plane"]
    assert field[:, 2] == pytest.approx(0.5 * MZ, rel=2e-3)
    assert (tmp_path / "case.out/flips.csv").read_text().split() == ["stage,flip", "3,1", "3,2", "3,3"]
    assert json.loads((tmp_path / "case.out/run.json").read_text())["flips"] == [{"stage": 3, "done": 3}]


def test_they_work_from_a_script(python, tmp_path):
    python(tmp_path, "-c", SCRIPT)
    mz, flips = json.loads((tmp_path / "script.json").read_text())
    assert (mz, flips) == (pytest.approx([MZ, -MZ, MZ], rel=2e-3), 2)
