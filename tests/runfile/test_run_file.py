"""Run files: what they may hold, and how their faults are told."""

import json
import math
import re
import sys

import numpy as np
import pytest
from cases import MAGNET, SPECTRAL, WAVE, written
from support import execute

import fe_ll
from fe_ll.base.inputs import expressions
from fe_ll.runfile.case import read_case

FAULTS = [
    (WAVE, "gamma", "gama", "'gama'. Did you mean 'gamma'"),
    (WAVE, "[initial]", "[intial]", "Did you mean 'initial'"),
    (WAVE, "gamma = 0.2", "gamma = -1", "gamma must be at least 0"),
    (WAVE, "gamma = 0.2", 'gamma = "0.2"', "gamma must be a number"),
    (WAVE, "gamma = 0.2", "gamma = true", "gamma must be a number"),
    (WAVE, "gamma = 0.2", "gamma = nan", "gamma must be a finite"),
    (WAVE, "gamma = 0.2", "gamma = 0,2", "with a point"),
    (WAVE, "[12, 10]", "[12.5, 10]", "cells must be a whole number"),
    (WAVE, "[12, 10]", "[12]", "cells must have 2"),
    (WAVE, "[12, 10]", "[100000, 100000]", "limit"),
    (WAVE, "upper = [1, 1]", "upper = [1, 0]", "must exceed lower"),
    (WAVE, '["x", "y"]', '["x", "z"]', "periodic = 'z'"),
    (WAVE, '["x", "y"]', '"xy"', "periodic must be a list"),
    (WAVE, "[[stage]]", "[stage]", "double brackets"),
    (WAVE, '"evolve"', '"evolv"', "Did you mean 'evolve'"),
    (WAVE, "duration = 0.01", "", "needs the key 'duration'"),
    (WAVE, "duration = 0.01", "duration = 1\ndt = 1e-30", "limit"),
    (WAVE, "duration = 0.01", "duration = 1\ndt = 0.1\ntolerance = 1e-3", "tolerance has no meaning"),
    (WAVE, "duration = 0.01", "duration = 1\nsteps = 3", "unknown key 'steps'"),
    (WAVE, "duration = 0.01", "duration = 1\nB = [0, 0, 1]", "needs a material"),
    (WAVE, "duration = 0.01", 'duration = 1\ncontrol = "xi"\n[scheme]\nenergy = "off"', "control = 'xi'"),
    (WAVE, "duration = 0.01", 'duration = 1\n[scheme]\nname = "e-wang"', "beta = 0"),
    (WAVE, "duration = 0.01", 'duration = 1\n[petsc]\nksp_typ = "cg"', "ksp_typ"),
    (WAVE, "m = [", 'preset = "buble"\n#', "Did you mean 'bubble'"),
    (WAVE, "m = [", "m = [0, 0, 0]\n#", "m is zero"),
    (WAVE, "m = [", 'm = ["x - 0.5", 0, 0]\n#', r"is zero at \[0.5"),
    (WAVE, "m = [", 'm = ["log(x)", 0, 1]\n#', "not finite"),
    (WAVE, "m = [", 'file = "nothing.vtu"\n#', "does not exist"),
    (WAVE, "m = [", 'file = "old\\new.vtu"\n#', "backslash"),
    (WAVE, "gamma = 0.2", 'gamma = 0.2\nforcing = ["1/x", 0, 0]', "forcing is not finite"),
    (SPECTRAL, '["x", "y"]', '["x"]', "fully periodic"),
    (MAGNET, "unit = 1e-9", "", "needs the key 'unit'"),
    (MAGNET, "Ms = ", "ms = ", "Did you mean 'Ms'"),
    (MAGNET, "alpha = 0.1", "", "needs the damping alpha"),
    (MAGNET, "[1, 0.2, 0]", "[0, 0, 0]", "Ku_axis must not be zero"),
    (MAGNET, "unit = 1e-9", "unit = 1e-9\nthickness = 2", "makes a film of a 2D mesh"),
    (WAVE, "cells =", "thickness = 2\ncells =", "thickness belongs with"),
    (MAGNET, "[initial]", "[material.regions.core]\nMs = 1e6\n[initial]", "no region 'core'"),
    (MAGNET, "[initial]", "[material.regions.0]\nMz = 1e6\n[initial]", "Did you mean 'Ms'"),
    (MAGNET, "[initial]", "[equation]\n[initial]", "not both"),
    (MAGNET, '"0.05 * sin(1e11 * t)"', '"1 / x"', r"\[\[stage\]\] 2: B is not finite"),
    (MAGNET, "duration = 2e-11\n", "duration = 2\n#", "seconds"),
    (MAGNET, "steps = 8", "steps = 0", "steps must lie between"),
]


@pytest.mark.parametrize(("text", "old", "new", "message"), FAULTS, ids=[fault[3] for fault in FAULTS])
def test_a_fault_is_named_and_nothing_is_written(cli, tmp_path, text, old, new, message):
    if message == "seconds":
        text = text.replace("snapshot_every = 5e-12", "")
    status, _, error = cli("run", written(tmp_path, text.replace(old, new, 1)))
    assert status == 2
    assert re.search(message, error), error
    assert not (tmp_path / "case.out").exists()


def test_an_error_that_needs_no_mesh_loads_nothing_heavy(tmp_path):
    case = written(tmp_path, WAVE.replace("0.5]", '"9**9**9**9"]'))
    script = f"import sys, fe_ll.cli as c; print(c.main(['run', {str(case)!r}]), *sys.modules)"
    status, *modules = execute(sys.executable, "-c", script).stdout.split()
    assert status == "2"
    assert not {"firedrake", "scipy", "matplotlib", "meshio"} & set(modules)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_gives_the_same_case(tmp_path, encoding, line_end):
    text = MAGNET + '[material.regions."Hülle"]\nMs = 1e6\n'
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_case(tmp_path / "saved.toml").settings == read_case(written(tmp_path, text)).settings


def test_paths_are_relative_to_the_run_file_with_either_slash(cli, tmp_path):
    (tmp_path / "shapes").mkdir()
    (tmp_path / "shapes" / "disk.geo").write_text('SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};')
    text = "[mesh]\nfile = 'shapes\\disk.geo'\nsize = 0.2\n" + WAVE[WAVE.index("[equation]") :]
    assert cli("run", written(tmp_path, text))[0] == 0
    assert 100 < json.loads((tmp_path / "case.out" / "run.json").read_text())["mesh"]["nodes"] < 160


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("-x^2", -4),
        ("2^3^2 * x", 1024),
        ("1 + 2*x^-1", 2),
        ("1/2", 0.5),
        ("where(1 < x <= 2, y, 1/z)", 3),
        ("(x > 1) + (y > 1) - (not z)", 1),
        ("min(x, y, 1) + max(x, y) + abs(−t)", 4.5),
        ("atan2(y, x) + sqrt(exp(log(x)))", math.atan2(3, 2) + math.sqrt(2)),
        ("sinc(z) + sinc(x)", 1 + math.sin(2) / 2),
        ("floor(-t) + mod(-t, x) + sign(-y) + sign(z)", -0.5),
        ("1e7 * mu0 + 1e7 * μ₀", 8 * math.pi),
        ("+".join(["x"] * 500), 1000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_expressions(source, value):
    assert expressions.Expression(source)({"x": np.array([2.0]), "y": 3.0, "z": 0.0, "t": 0.5}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("__import__('os')", "character"),
        ("x.real", "not allowed"),
        ("open(x)", "function 'open'"),
        ("sine(x)", "Did you mean 'sin'"),
        ("X", "Did you mean 'x'"),
        ("x # + 1", "character '#'"),
        ("t % 2", "mod"),
        ("0,5", "point"),
        ("2x", "syntax"),
        ("1j", "not allowed"),
        ("atan2(x)", "takes 2"),
        ("x + 9**9**9**9", "not a finite number"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x+" * 20000 + "x", "longer"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_expressions(source, message):
    with pytest.raises(fe_ll.InputError, match=message):
        expressions.vector("m", [source, 0, 0])
