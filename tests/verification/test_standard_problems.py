"""The problems of `fe-ll verify`, on meshes just fine enough for its bounds."""

import re

import pytest
from support import ROOT

from fe_ll.cli import STANDARD_PROBLEMS
from fe_ll.verification.standard.problems import PROBLEMS, Comparison

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
SIZES = {
    "sp2": {"cells": 16},
    "sp3": {"cells": 16},
    "sp4": {"cells": 22},
    "sp5": {"cells": 28},
    "sp6": {},
    "fmr": {"duration": 1e-9},
    "dmi": {},
    "slonczewski": {"cells": 20},
    "noise": {"cells": 40},
}


@pytest.mark.parametrize("name", STANDARD_PROBLEMS)
@pytest.mark.slow
def test_it_agrees_with_the_published_values_which_the_manual_lists(name):
    results = list(PROBLEMS[name](**SIZES[name]))
    assert [result for result in results if not result.agrees] == []
    listed = re.findall(rf"(?m)^\| {name} \|[^|]*\|[^|]*\| (\S+)", (ROOT / "docs" / "verification.md").read_text())
    assert [result.published for result in results] == [float(value) for value in listed]


def test_the_command_prints_each_result_and_fails_on_a_miss(cli, monkeypatch):
    assert tuple(PROBLEMS) == STANDARD_PROBLEMS
    status, said, _ = cli("verify", "sp6")
    assert (status, said.count("| yes")) == (0, 2)
    monkeypatch.setitem(PROBLEMS, "sp6", lambda: [Comparison("near", "", 1, 1.009), Comparison("far", "", 1, 1.011)])
    status, said, error = cli("verify", "sp6")
    assert (status, said.count("| NO"), "sp6, far." in error) == (3, 1, True)
    assert cli("verify", "sp7")[0] == 2
