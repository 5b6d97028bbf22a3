"""The same problems as input for OOMMF, on one thread and at its default settings."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from common import measure

MU0 = 4e-7 * np.pi


def _triple(values, scale=1.0):
    return " ".join(repr(float(value * scale)) for value in values)


def magnet(sides, cells, A):
    """Sides are in nm."""
    ranges = " ".join(f"{axis}range {{0 {side * 1e-9}}}" for axis, side in zip("xyz", sides, strict=True))
    return f"""# MIF 2.2
SetOptions {{basename case}}
Specify Oxs_BoxAtlas:box {{{ranges}}}
Specify Oxs_RectangularMesh:mesh {{atlas :box cellsize {{{_triple(np.divide(sides, cells), 1e-9)}}}}}
Specify Oxs_UniformExchange {{A {A}}}
Specify Oxs_Demag {{}}
Destination archive mmArchive
Schedule DataTable archive Stage 1
"""


def field(start, end=None, steps=0):
    """In tesla."""
    return f"Specify Oxs_UZeeman {{Hrange {{{{{_triple([*start, *(end or start)], 1 / MU0)} {steps}}}}}}}\n"


def uniform(m):
    return f"{{{_triple(m)}}}"


RELAXED = "{Oxs_FileVectorField {atlas :box file relaxed.omf}}"


def relax(Ms, m0, torque=1e-5):
    """The torque is in tesla, and its default is fe_ll's."""
    return f"""Specify Oxs_CGEvolve:evolver {{}}
Specify Oxs_MinDriver {{evolver :evolver mesh :mesh Ms {Ms} m0 {m0} stopping_mxHxm {torque / MU0}}}
Schedule Oxs_MinDriver::Spin archive Done
"""


def evolve(Ms, m0, alpha, every, rows, gamma=2.211e5):
    return f"""Specify Oxs_RungeKuttaEvolve:evolver {{alpha {alpha} gamma_G {gamma}}}
Specify Oxs_TimeDriver {{evolver :evolver mesh :mesh Ms {Ms} m0 {m0} stopping_time {every} stage_count {rows}}}
"""


def ellipsoid(Ms):
    """It fills the box. Returns a procedure, and the Ms that uses it."""
    procedure = f"proc Inside {{x y z}} {{expr {{($x-.5)**2 + ($y-.5)**2 + ($z-.5)**2 <= .25 ? {Ms} : 0}}}}\n"
    return procedure, "{Oxs_ScriptScalarField {atlas :box script Inside}}"


@contextmanager
def _folder():
    """OOMMF does not run as root, so root hands it to the user nobody."""
    with tempfile.TemporaryDirectory() as name:
        user = 65534 if os.geteuid() == 0 else None
        if user:
            os.chown(name, user, user)
        yield Path(name), user


def run(program, *inputs):
    """The CPU seconds of these inputs, run in turn, and the table of the last."""
    seconds = 0.0
    with _folder() as (folder, user):
        for text in inputs:
            (folder / "case.mif").write_text(text)
            (folder / "case.odt").unlink(missing_ok=True)
            command = ("tclsh", program, "boxsi", "+fg", "-threads", 1, "-logfile", "log", "case.mif")
            seconds += measure(*command, folder=folder, user=user, variables={"HOME": str(folder)})["cpu"]
            for state in folder.glob("case*.omf"):
                state.replace(folder / "relaxed.omf")
        table = _table((folder / "case.odt").read_text())
    return {"cpu": seconds, "table": table}


def _table(text):
    header = next(line for line in text.splitlines() if line.startswith("# Columns:")).removeprefix("# Columns:")
    parts = header.replace("}", "{").split("{")  # a name with a space stands in braces
    names = [name for k, part in enumerate(parts) for name in ([part] if k % 2 else part.split())]
    found = dict(
        zip((name.rpartition(":")[2] for name in names), np.loadtxt(text.splitlines(), ndmin=2).T, strict=True)
    )
    return {"t": found.get("Simulation time"), **{key: found[key] for key in ("mx", "my", "mz")}}
