"""A sample of the cases that combine the features. `check_combinations.py` runs as many as asked."""

import itertools
import sys

import pytest
from check_combinations import faults_on_two_ranks
from combined import newell
from combined.cases import PAIRS, features_of
from combined.checks import Case, faults_of
from combined.features import FEATURES
from support import MU0, ROOT, execute, prism_factor

QUICK = range(3)
SLOW = range(3, 54)


def assert_passes(number):
    case = Case(number)
    faults = faults_of(case)
    assert faults, "no check applies"
    assert not any(faults.values()), f"{faults}\n{case}"


@pytest.mark.parametrize("number", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_a_case(number):
    assert_passes(number)


@pytest.mark.alone
@pytest.mark.parametrize("numbers", [QUICK, pytest.param(SLOW[:30], marks=pytest.mark.slow)])
def test_cases_on_two_ranks(numbers):
    cases = [case for case in map(Case, numbers) if "refusal" not in faults_of(case, [])]
    faults = faults_on_two_ranks({case.number: case.outcome.values for case in cases})
    assert faults == dict.fromkeys((case.number for case in cases), "")


def test_every_pair_of_features_occurs_unless_they_are_alternatives():
    cases = map(features_of, range(len(PAIRS)))
    found = {pair for names in cases for pair in itertools.combinations(sorted(names), 2)}
    missing = set(itertools.combinations(sorted(FEATURES), 2)) - found
    assert all(FEATURES[a].group is not None and FEATURES[a].group == FEATURES[b].group for a, b in missing)


def first_with(*names):
    """It has no spacer, which would keep its layers from touching."""
    fitting = (case for case in map(Case, itertools.count()) if set(names) <= case.names and "spacer" not in case.names)
    return next(case for case in fitting if not faults_of(case, []))


@pytest.mark.slow
def test_the_checks_find_a_fault_that_is_put_back(monkeypatch):
    layers, antenna = first_with("thin_layers", "two_materials"), first_with("antenna", "film")
    monkeypatch.setattr("fe_ll.stray.sheets._is_thin", lambda *given: False)
    monkeypatch.setattr("fe_ll.physics.edges.are_read", lambda: False)
    assert faults_of(layers, ["Newell's tensors"])["Newell's tensors"].startswith("energy is")
    assert faults_of(Case(antenna.number), ["the antenna's integral"])["the antenna's integral"].startswith("field is")


def test_newells_tensors_give_aharonis_factors():
    halves = [((0, 0.4), (3, 0, 4)), ((0.4, 1), (3, 0, 4))]
    expected = MU0 / 2 * 6 * (9 * prism_factor(1, 2, 3) + 16 * prism_factor(3, 2, 1))
    assert newell.stray_energy(3, 2, halves) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_the_command_and_the_run_file_that_it_prints(cli, tmp_path):
    done = execute(sys.executable, ROOT / "tests" / "check_combinations.py", 2, "--checks", "the promise")
    assert (done.returncode, done.stdout.startswith("0 of 2 cases fail")) == (0, True)
    (tmp_path / "case.toml").write_text(str(Case(0)))
    assert cli("run", tmp_path / "case.toml")[0] == 0
