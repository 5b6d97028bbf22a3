"""The system's own packages, on any system whose apt offers them."""

import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from fe_ll.base.errors import ComputationError, InputError
from fe_ll.install.steps import say

PACKAGES = {
    "C, C++ and Fortran compilers, make, CMake, Ninja and pkg-config": (
        "build-essential gfortran cmake ninja-build pkg-config"
    ),
    "Open MPI and hwloc": "openmpi-bin libopenmpi-dev libhwloc-dev",
    "parallel HDF5 and zlib": "libhdf5-openmpi-dev zlib1g-dev",
    "OpenBLAS, ScaLAPACK, MUMPS and SuiteSparse": (
        "libopenblas-dev libscalapack-openmpi-dev libmumps-dev libsuitesparse-dev"
    ),
    "PT-Scotch and METIS": "libptscotch-dev libmetis-dev",
    "the OpenGL and X libraries that Gmsh loads": "libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1",
}


def needed() -> dict[str, str]:
    """The system packages that the build needs, by what they are for."""
    packages = dict(PACKAGES)
    python = "python{}.{}".format(*sys.version_info)
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists() or not importlib.util.find_spec("ensurepip"):
        packages["Python's headers and venv"] = f"{python}-dev {python}-venv"
    if platform.machine() == "aarch64":
        packages["Gmsh, which PyPI lacks for this processor"] = "python3-gmsh python3-numpy"
    return packages


def install_packages() -> None:
    """Install those that are missing through apt, with sudo if that is needed."""
    if not all(map(shutil.which, ("apt-get", "apt-cache", "dpkg-query"))):
        raise _cannot_install("has no apt")
    missing = [name for names in needed().values() for name in names.split() if not _is_installed(name)]
    if not missing:
        return
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    if as_root and not shutil.which("sudo"):
        raise InputError(
            f"System packages are missing, and there is no sudo. As root: apt-get install {' '.join(missing)}"
        )
    say(f"Installing system packages{' with sudo' if as_root else ''}: {' '.join(missing)}")
    apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-y", "-qq"]
    subprocess.run([*apt, "update"], stdout=subprocess.DEVNULL)  # one stale source need not stop the install
    absent = [name for name in missing if not _is_offered(name)]
    if absent:
        raise _cannot_install(f"offers no {', '.join(absent)} (Ubuntu has some only in its 'universe')")
    done = subprocess.run([*apt, "install", "--no-install-recommends", *missing], stdout=subprocess.DEVNULL)
    if done.returncode != 0:
        raise ComputationError(f"apt-get could not install the system packages (status {done.returncode}; see above).")


def _cannot_install(cause: str) -> InputError:
    needs = "\n".join(f"  - {what} ({names})" for what, names in needed().items())
    return InputError(
        f"{_release().get('PRETTY_NAME', platform.system())} {cause}, so nothing was installed.\n"
        f"fe-ll needs these, given with their Debian names:\n{needs}\n"
        "With those at Debian's paths, run `fe-ll setup --skip-system-packages`; in a checkout, put ./run before it.\n"
        "Or install Firedrake by its own instructions and activate its environment, or use the Dockerfile."
    )


def _release() -> dict[str, str]:
    try:
        return platform.freedesktop_os_release()
    except OSError:
        return {}


def _is_installed(package: str) -> bool:
    query = subprocess.run(["dpkg-query", "-W", "-f=${db:Status-Status}\n", package], capture_output=True, text=True)
    return "installed" in query.stdout.split()


def _is_offered(package: str) -> bool:
    query = subprocess.run(
        ["apt-cache", "policy", package], capture_output=True, text=True, env={**os.environ, "LC_ALL": "C"}
    )
    return bool(re.search(r"Candidate: \d", query.stdout))
