"""`fe-ll setup`: PETSc, SLEPc and Firedrake into the running Python environment, by the standard library alone."""

import configparser
import fcntl
import importlib.metadata
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

from fe_ll.base.errors import ComputationError
from fe_ll.install import system
from fe_ll.install.build import Build
from fe_ll.install.pins import COMPILED, FIREDRAKE
from fe_ll.install.steps import BuildLog, say


def setup(checkout: Path | None = None, skip_system_packages: bool = False) -> None:
    """Make the running Python ready for fe-ll.

    With `checkout`, also install what that source tree needs to run and to be tested.
    """
    requirements = _requirements_of(checkout) if checkout else []
    build = Build()
    has_firedrake = _has_working_firedrake()
    lacks_slepc = importlib.util.find_spec("slepc4py") is None
    if build.has_made_this_environment() and not _has_pinned_wheels():
        has_firedrake = False  # an earlier release made it. The finished steps are kept
    if has_firedrake:
        say("This environment has Firedrake already, and it is used as it is.")
        if lacks_slepc:
            say("It has no slepc4py, which modes and barriers need. Install the one that matches its petsc4py.")
        if not requirements:
            return _try_out()
    else:
        build.check_folder()
        if not skip_system_packages:
            system.install_packages()

    build.folder.mkdir(parents=True, exist_ok=True)
    with open(build.folder / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("Waiting for another `fe-ll setup` to finish.")
            fcntl.flock(lock, fcntl.LOCK_EX)
        log = BuildLog(build.folder / "logs")
        if has_firedrake:
            log.run("requirements", [sys.executable, "-m", "pip", "install", *requirements])
        else:
            say(f"Building in {build.folder}. Finished steps are kept, so an interrupted build carries on.")
            build.install(log, requirements)
    _try_out()


def _try_out() -> None:
    # The user's own path stays first, so that the trial finds the same Firedrake as a run will.
    search = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]))
    command = [sys.executable, "-P", "-m", "fe_ll.install.trial"]
    trial = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PYTHONPATH": search})
    if trial.returncode != 0:
        cause = trial.stderr.strip().rpartition("\n")[2]
        raise ComputationError(
            f"This environment's Firedrake does not do what fe-ll needs. It fails at {cause}\n"
            f"fe-ll is made for Firedrake {FIREDRAKE}. To build that, run `fe-ll setup` in a new virtual environment."
        )
    say("fe-ll is ready.")


def _requirements_of(checkout: Path) -> list[str]:
    metadata = configparser.ConfigParser()
    metadata.read(checkout / "setup.cfg", encoding="utf-8")
    listed = metadata["options"]["install_requires"] + metadata["options.extras_require"]["dev"]
    return [line.strip() for line in listed.splitlines() if line.strip()]


def _has_pinned_wheels() -> bool:
    try:
        return all(importlib.metadata.version(name) == version for name, version in COMPILED.items())
    except importlib.metadata.PackageNotFoundError:
        return False


def _has_working_firedrake() -> bool:
    """Whether Firedrake imports. A broken one that fe-ll did not build is an error."""
    if importlib.util.find_spec("firedrake") is None:
        return False
    trial = subprocess.run([sys.executable, "-c", "import firedrake"], capture_output=True, text=True)
    if trial.returncode != 0 and not Build.marker().exists():
        cause = trial.stderr.strip().rpartition("\n")[2]
        raise ComputationError(
            f"This environment has a Firedrake that fe-ll did not build, and it fails to import: {cause}\n"
            "Repair it, or run `fe-ll setup` in a new virtual environment."
        )
    return trial.returncode == 0
