"""Scans against single runs, two jobs against one, and modes along a sweep. It wants the machine to itself.

./run python benchmarks/studies.py
"""

import tempfile
import time
import warnings
from pathlib import Path

from common import FE_LL, HERE, measure, show

import fe_ll

DOT = """
[parameters]
K = 0

[mesh]
size = 4
thickness = 3
unit = 1e-9
shape = [{{ kind = "ellipse", sides = [{diameter}, {diameter}] }}]

[material]
Ms = 8e5
A = 1.3e-11
alpha = 0.02
Ku = "K"

[initial]
m = [1, 0.2, 0.1]

[[stage]]
kind = "evolve"
duration = {duration}
B = [0, 0.05, 0]
record_every = 1e-11

[scan]
K = {values}
"""


def seconds(text, *flags, launcher=()):
    """The wall time of `fe-ll run`."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "case.toml").write_text(text)
        command = (*launcher, *FE_LL, "run", "case.toml", "--quiet", *flags)
        return measure(*command, folder=folder, variables={"PYTHONPATH": str(HERE.parent)})["wall"]


def small_cases():
    values = [1e4 * k for k in range(20)]
    text = DOT.format(diameter=80, duration=1e-10, values=values)
    seconds(text, "--set=K=0")  # the mesh and the kernels are then in the cache for both
    singles = sum(seconds(text, f"--set=K={value}") for value in values)
    scan = seconds(text)
    show("20 small cases: a scan over single runs", scan / singles, f"{scan:.1f} and {singles:.1f} s")


def long_cases():
    text = DOT.format(diameter=300, duration=5e-9, values=[0, 1e3])
    one = seconds(text)
    for name, two in (("jobs", seconds(text, "--jobs=2")), ("ranks", seconds(text, launcher=("mpiexec", "-n", 2)))):
        show(f"2 long cases: times faster with two {name}", one / two, f"{one:.1f} and {two:.1f} s")


def modes_along_a_sweep():
    magnet = fe_ll.Magnet(fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.01), unit=1e-9, thickness=5)
    film = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [240, 120], [60, 30]), magnet, (1, 0.1, 0))
    film.relax(B=(0.1, 0.02, 0))
    film.modes(1, B=(0.1, 0.02, 0))  # it loads SLEPc

    started = time.process_time()
    fields = film.fork().sweep((0.1, 0.02, 0), (0.01, 0.02, 0), 9, modes=3).modes.B
    together = time.process_time() - started
    for B in fields:
        film.relax(B=B)
        film.modes(3, B=B)
    apart = time.process_time() - started - together
    show("3 modes at 10 fields: a sweep over separate stages", together / apart, f"{together:.1f} and {apart:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    small_cases()
    long_cases()
    modes_along_a_sweep()
