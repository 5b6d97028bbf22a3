"""The installer's decisions. tools/check-install.sh and tools/check-dockerfile.sh run the build itself."""

import sys
from contextlib import nullcontext

import pytest
from support import ROOT, execute

import fe_ll
from fe_ll import install
from fe_ll.install import pins, system
from fe_ll.install.build import Build
from fe_ll.install.steps import BuildLog
from fe_ll.kernels.compiled import library


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FE_LL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.slow
def test_a_working_firedrake_is_used_as_it_is(cli, cache):
    status, _, said = cli("setup")
    assert (status, "used as it is" in said, [*cache.glob("firedrake-*-petsc-*")]) == (0, True, [])


def test_an_unknown_system_is_told_what_to_install_and_left_alone(cli, cache, monkeypatch):
    monkeypatch.setattr(install, "_has_working_firedrake", lambda: False)
    monkeypatch.setattr(system, "_release", lambda: {"ID": "fedora", "PRETTY_NAME": "Fedora Linux 42"})
    monkeypatch.setattr(system.shutil, "which", lambda name: None)
    status, _, said = cli("setup")
    assert (status, cache.exists()) == (2, False)
    assert all(words in said for words in ("Fedora Linux 42", "Open MPI", "parallel HDF5", "--skip-system-packages"))


@pytest.mark.parametrize(("lacking", "is_installed"), [("none", True), ("libmumps-dev", False)])
def test_any_system_is_served_by_what_its_apt_offers(tmp_path, monkeypatch, lacking, is_installed):
    for name, script in {
        "dpkg-query": "",
        "apt-cache": f'[ "$2" = {lacking} ] || echo "  Candidate: 1.0"',
        "apt-get": f'echo "$@" >> {tmp_path}/calls',
        "sudo": 'exec "$@"',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")
    monkeypatch.setattr(system, "_release", lambda: {"ID": "ubuntu", "PRETTY_NAME": "Ubuntu 24.04"})
    monkeypatch.setattr(system.platform, "machine", lambda: "aarch64")
    with (
        nullcontext() if is_installed else pytest.raises(fe_ll.InputError, match="Ubuntu 24.04 offers no libmumps-dev")
    ):
        system.install_packages()
    assert ("python3-gmsh" in (tmp_path / "calls").read_text()) == is_installed


def test_a_firedrake_that_lacks_something_is_named(cli, tmp_path, monkeypatch):
    (tmp_path / "firedrake.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    status, _, said = cli("setup")
    assert (status, "does not do what fe-ll needs. It fails at stepping" in said) == (3, True)


def test_a_failed_step_says_why_and_is_tried_again(tmp_path):
    log, stamp = BuildLog(tmp_path), tmp_path / "step.done"

    def step(code):
        Build._once(stamp, lambda: log.run("step", [sys.executable, "-c", code]))

    with pytest.raises(fe_ll.ComputationError, match=r"(?s)step\.log.*no compiler"):
        step("exit('no compiler')")
    step("print('built')")
    step("exit('a finished step must not run again')")
    assert (tmp_path / "step.log").read_text() == "built\n"


@pytest.mark.slow
def test_each_processor_has_its_own_kernels_of_firedrake(tmp_path):
    script = """import builtins, io, sys
plain = open
builtins.open = lambda name, *a, **k: io.StringIO(sys.argv[1]) if name == "/proc/cpuinfo" else plain(name, *a, **k)
from fe_ll.fem.runtime import fd
fd.assemble(1 * fd.dx(fd.UnitIntervalMesh(2)))"""
    counts = []
    for flags in ("sse2 avx512f", "sse2", "sse2"):
        done = execute("env", f"PYOP2_CACHE_DIR={tmp_path}", sys.executable, "-c", script, f"flags : {flags}")
        assert done.returncode == 0, done.stderr
        counts.append(len(list(tmp_path.rglob("*.so"))))
    assert counts == [counts[0], 2 * counts[0], 2 * counts[0]] != [0, 0, 0]


def test_the_kernels_take_no_name_from_other_packages():
    kernels = library(ROOT / "fe_ll" / "fem" / "sparse.c")
    assert (callable(kernels.add_elements), kernels in sys.modules.values()) == (True, False)


@pytest.mark.parametrize("name", ["my cache", "a$b", "a:b"])
def test_a_cache_that_petsc_cannot_be_built_in_is_refused_at_once(cli, tmp_path, monkeypatch, name):
    monkeypatch.setenv("FE_LL_CACHE", str(tmp_path / name))
    monkeypatch.setattr(install, "_has_working_firedrake", lambda: False)
    monkeypatch.setattr(system, "install_packages", lambda: pytest.fail("It went on to install packages."))
    status, _, said = cli("setup")
    assert (status, "Set FE_LL_CACHE" in said, (tmp_path / name).exists()) == (2, True, False)


def test_a_changed_pin_does_not_take_the_old_wheel(monkeypatch):
    build = Build()
    build.wheels.mkdir(parents=True)
    wheel = build.wheels / f"h5py-{pins.COMPILED['h5py']}-cp311-cp311-linux_x86_64.whl"
    wheel.touch()
    assert build._built("h5py") == [wheel]
    monkeypatch.setitem(pins.COMPILED, "h5py", "99.0")
    assert build._built("h5py") == []


def test_every_tool_of_the_build_has_one_version():
    assert [tool for tool in (*pins.BUILD_TOOLS, *pins.SHARED, *pins.SUPERMESH_TOOLS) if "==" not in tool] == []
