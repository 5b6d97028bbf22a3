"""The installer's decisions. tools/check-install.sh and tools/check-dockerfile.sh run the build itself."""

import sys

import pytest

import fe_ll
from fe_ll import install
from fe_ll.install import system
from fe_ll.install.build import Build
from fe_ll.install.steps import Log


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FE_LL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_working_firedrake_is_used_as_it_is(cli, cache):
    status, _, said = cli("setup")
    assert (status, "used as it is" in said, cache.exists()) == (0, True, False)


def test_an_unknown_system_is_told_what_to_install_and_left_alone(cli, cache, monkeypatch):
    monkeypatch.setattr(install, "_has_working_firedrake", lambda: False)
    monkeypatch.setattr(system, "_release", lambda: {"ID": "fedora", "PRETTY_NAME": "Fedora Linux 42"})
    status, _, said = cli("setup")
    assert (status, cache.exists()) == (2, False)
    assert all(words in said for words in ("Fedora Linux 42", "Open MPI", "parallel HDF5", "--skip-system-packages"))


def test_a_failed_step_says_why_and_is_tried_again(tmp_path):
    log, stamp = Log(tmp_path), tmp_path / "step.done"

    def step(code):
        Build._once(stamp, lambda: log.run("step", [sys.executable, "-c", code]))

    with pytest.raises(fe_ll.ComputationError, match=r"(?s)step\.log.*no compiler"):
        step("exit('no compiler')")
    step("print('built')")
    step("exit('a finished step must not run again')")
    assert (tmp_path / "step.log").read_text() == "built\n"
