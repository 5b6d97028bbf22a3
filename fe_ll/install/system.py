"""The system's own packages."""

import os
import platform
import shutil
import subprocess

from fe_ll.errors import ComputationError, InputError
from fe_ll.install.steps import say

PACKAGES = {
    "C, C++ and Fortran compilers, make, CMake, Ninja and pkg-config": (
        "build-essential gfortran cmake ninja-build pkg-config"
    ),
    "Python's headers and venv": "python3-dev python3-venv",
    "Open MPI and hwloc": "openmpi-bin libopenmpi-dev libhwloc-dev",
    "parallel HDF5 and zlib": "libhdf5-openmpi-dev zlib1g-dev",
    "OpenBLAS, ScaLAPACK, MUMPS and SuiteSparse": (
        "libopenblas-dev libscalapack-openmpi-dev libmumps-dev libsuitesparse-dev"
    ),
    "PT-Scotch and METIS": "libptscotch-dev libmetis-dev",
    "the OpenGL and X libraries that Gmsh loads": "libgl1 libglu1-mesa libxcursor1 libxft2 libxinerama1",
}


def install_packages() -> None:
    release = _release()
    if (release.get("ID"), release.get("VERSION_ID")) != ("debian", "12"):
        needs = "\n".join(f"  - {what} ({names})" for what, names in PACKAGES.items())
        raise InputError(
            f"fe-ll setup knows Debian 12, and this is {release.get('PRETTY_NAME', platform.system())}. "
            f"Nothing was changed.\nInstall these, given with their Debian names:\n{needs}\n"
            "Then run `fe-ll setup --skip-system-packages`. Or install Firedrake by its own instructions, "
            "or use the Dockerfile."
        )
    missing = [name for names in PACKAGES.values() for name in names.split() if not _is_installed(name)]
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
    done = subprocess.run([*apt, "install", "--no-install-recommends", *missing], stdout=subprocess.DEVNULL)
    if done.returncode != 0:
        raise ComputationError(f"apt-get could not install the system packages (status {done.returncode}; see above).")


def _release() -> dict[str, str]:
    try:
        return platform.freedesktop_os_release()
    except OSError:
        return {}


def _is_installed(package: str) -> bool:
    query = subprocess.run(["dpkg-query", "-W", "-f=${db:Status-Status}\n", package], capture_output=True, text=True)
    return "installed" in query.stdout.split()
