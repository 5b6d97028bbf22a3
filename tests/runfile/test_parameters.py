"""[parameters], `--set`, and the lines of [scan]."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fe_ll
from fe_ll.base.inputs.expressions import Expression
from fe_ll.runfile.case import case_of, read_case
from fe_ll.runfile.family import Family
from fe_ll.runfile.parameters import Substitution

CASE = """
[parameters]
L = 12
h = 0.1
K = 1e5
e = 2
half = "L / 2"
free = 9007199254740993

[mesh]
lower = [0, 0]
upper = ["L", "half"]
cells = ["0.3 / h", "e"]
unit = 1e-9
thickness = "e"
regions = { free = "x > half", name = "x < e + 1e0" }

[material]
Ms = 8e5
A = 1e-11
alpha = 0.5
Ku = "K * (1 + x / L)"
regions = { free = { Ku = "-K^2 / 1e5" } }

[initial]
m = [1, "e", 0]

[[stage]]
kind = "evolve"
duration = "e * 1e-13"
temperature = 1
seed = "free"
until = "mx < -h"
zhang_li = { j = ["K", 0, 0], region = "free" }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_a_name_stands_for_any_number_and_no_text(path):
    settings = read_case(path).settings
    mesh, (stage,) = settings["mesh"], settings["stage"]
    assert (mesh["upper"], mesh["cells"], mesh["thickness"]) == ([12, 6], [3, 2], 2)
    assert mesh["regions"] == {"free": "x > (6)", "name": "x < (2) + 1e0"}
    assert settings["material"]["regions"] == {"free": {"Ku": -1e5}}
    assert (stage["duration"], stage["seed"], stage["until"]) == (2e-13, 2**53 + 1, "mx < -(0.1)")
    assert stage["zhang_li"] == {"j": [1e5, 0, 0], "region": "free"}


def test_set_changes_one_and_those_that_are_made_from_it(cli, path):
    assert cli("run", path, "--set", "L=18", "--set", "K = -2e4", "--set", "e=L/9", "--quiet")[0] == 0
    settings = json.loads((path.parent / "case.out" / "run.json").read_text())["settings"]
    assert (settings["mesh"]["upper"], settings["material"]["regions"]["free"]["Ku"]) == ([18, 9], -4e3)
    assert json.loads(cli("mesh", path, "--set", "L=6", "--json")[1])["measure"] == pytest.approx(18)
    status, _, said = cli("run", path, "--set", "L=18", "--resume")
    assert (status, "Cannot resume" in said) == (2, True)


@given(st.integers(-(10**12), 10**12).map(lambda count: count / 7), st.floats(1e-30, 1e3), st.floats(0.1, 3))
def test_an_expression_keeps_its_value(a, E, x):
    text = "-a^2 * x + 1E-3 / E - 2.e0**-x - a"
    filled = Substitution({"a": a, "E": E}).into(text)
    expected = -(a**2) * x + 1e-3 / E - 2.0**-x - a
    assert Expression(filled)({"x": x}) == pytest.approx(expected, rel=1e-12, abs=1e-12 * (a**2 + 1e-3 / E + 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        *(("h = 0.1", f"h = 0.1\n{name} = 1", "expressions use it") for name in ("x", "t", "pi", "exp", '"μ0"', "or")),
        *(("h = 0.1", f"h = 0.1\n{name} = 1", "table has") for name in ("mz", "dt", "E_demag", "I", "mx_free", "Bx")),
        ("h = 0.1", 'h = 0.1\n"a-b" = 1', "cannot be a name"),
        ("h = 0.1", "h = true", "must be a number"),
        ("h = 0.1", "h = [1, 2]", "must be a number"),
        ("h = 0.1", "h = nan", "finite"),
        ("h = 0.1", 'h = "K"', "'K' is not known"),
        ("h = 0.1", 'h = "0.1 nm"', "mesh units"),
        ("h = 0.1", "h = 0.07", "whole number"),
        ("h = 0.1", "h = 0", "whole number"),
        ("[mesh]", "[scan]\nk = [1, 2]\n[mesh]", "Did you mean 'K'"),
        ("[mesh]", "[scan]\nK = 3\n[mesh]", "needs a list"),
        ("[mesh]", "[scan]\nK = []\n[mesh]", "needs a list"),
        ("[mesh]", '[scan]\nK = ["a"]\n[mesh]', "must be a number"),
        ("[mesh]", "[scan]\nK = { from = 1, to = 2 }\n[mesh]", "needs the key 'steps'"),
        ("[mesh]", "[scans]\nK = [1]\n[mesh]", "Did you mean 'scan'"),
    ],
)
def test_faults(path, old, new, message):
    path.write_text(CASE.replace(old, new), encoding="utf-8")
    with pytest.raises(fe_ll.InputError, match=message):
        read_case(path)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [("k=1", "Did you mean 'K'"), ("K", "a name and a value"), ("K=", "a name and a value"), ("K=1,5", "comma")],
)
def test_faults_of_set(cli, path, assignment, message):
    status, _, said = cli("run", path, "--set", assignment)
    assert (status, message in said, (path.parent / "case.out").exists()) == (2, True, False)


def test_a_range_and_a_name_that_only_the_scan_has(path):
    path.write_text(CASE.replace("h = 0.1", "") + "[scan]\nh = { from = 0.1, to = 0.3, steps = 2 }\nK = [1, 2.0]")
    family = Family(path, ["K=5"])
    assert family.scan == {"h": [0.1, 0.2, 0.3]}
    assert case_of(family, {"h": 0.3}).settings["mesh"]["cells"] == [1, 2]


def test_a_change_that_nothing_uses_gets_a_warning(path):
    path.write_text(CASE.replace("h = 0.1", "h = 0.1\nidle = 1"))
    with pytest.warns(fe_ll.InputWarning, match="nothing uses it"):
        Family(path, ["idle=2"])
