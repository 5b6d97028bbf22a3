"""The pinned build: PETSc and SLEPc into the cache, then wheels that link to them."""

import hashlib
import os
import platform
import re
import shutil
import sys
import sysconfig
import tarfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fe_ll.base.cache import cache_folder
from fe_ll.base.errors import InputError
from fe_ll.install import pins
from fe_ll.install.pins import FIREDRAKE, PETSC, SLEPC
from fe_ll.install.steps import BuildLog

# Only the parts of PETSc that loop over vectors, matrices and meshes are optimised, which saves minutes.
_OPTIMIZED = {
    "-O2": ("vec/vec/impls", "mat/impls/aij", "mat/impls/dense"),
    "-O1": ("vec/is", "mat/impls/baij", "mat/impls/sbaij", "mat/utils", "dm/impls/plex", "dm/label", "sys/utils"),
}
_QUICKEST = "-O0 -w -pipe -ftrack-macro-expansion=0"
_ARCH = "arch-fe-ll"
_EXAMPLES = re.compile(r"/src/.*/(tests|tutorials)/.*output/")


class Build:
    """The build of PETSc, SLEPc and Firedrake in the cache. Each finished step leaves a mark, and is not done again."""

    def __init__(self) -> None:
        self.folder = cache_folder() / f"firedrake-{FIREDRAKE}-petsc-{PETSC}-{platform.machine()}"
        self.petsc = self.folder / "petsc"
        self.source = self.folder / f"petsc-{PETSC}"
        self.slepc = self.folder / "slepc"
        self.for_python = self.folder / f"{sys.implementation.cache_tag}"
        self.wheels = self.for_python / "wheels"
        self.builder = self.for_python / "builder"
        self.pip: list[str | Path] = [self.builder / "bin" / "python", "-m", "pip"]

    @staticmethod
    def marker() -> Path:
        """A file that says that the environment's Firedrake is this installer's."""
        return Path(sysconfig.get_path("platlib")) / "fe_ll_built_firedrake.txt"

    def has_made_this_environment(self) -> bool:
        return self.marker().exists() and self.marker().read_text().strip() == str(self.folder)

    def check_folder(self) -> None:
        """Refuse a path that PETSc's makefiles would split or expand. They would fail only after minutes."""
        odd = re.search(r"[^\w./+@-]", str(self.folder))
        if odd:
            raise InputError(
                f"PETSc cannot be built in {cache_folder()}, as the path has the character {odd.group()!r}. "
                "Set FE_LL_CACHE to a folder whose path has only letters, digits and . / + @ - _"
            )

    def install(self, log: BuildLog, requirements: list[str]) -> None:
        """Build what the cache lacks, and install it with these further requirements into the running Python."""
        pip = [sys.executable, "-m", "pip", "install"]
        pinned = " ".join([*pins.BUILD_TOOLS, *pins.SHARED])
        tools = hashlib.sha256(pinned.encode()).hexdigest()[:12]
        self._once(self.for_python / f"tools-{tools}.done", lambda: self._make_builder(log))

        packages = [*pip, "--only-binary", "mpi4py", *pins.SHARED, *pins.RUNTIME, *requirements]
        hdf5 = {"CC": "mpicc", "HDF5_MPI": "ON", "HDF5_PKGCONFIG_NAME": "hdf5-openmpi", "CFLAGS": "-O0 -g0"}

        # PETSc's configure and the petsc4py build each use one core, so other work runs beside them.
        with ThreadPoolExecutor(1) as pool:
            try:
                beside = [pool.submit(self._wheel, log, "libsupermesh", {}, own_tools=pins.SUPERMESH_TOOLS)]
                beside.append(pool.submit(log.run, "python-packages", packages))
                self._once(self.folder / "petsc.done", lambda: self._build_petsc(log))
                beside.append(pool.submit(self._once, self.folder / "slepc.done", lambda: self._build_slepc(log)))
                beside.append(pool.submit(self._wheel, log, "h5py", hdf5))
                self._wheel(log, "petsc4py", {"CFLAGS": "-O0 -g0"})
                beside[0].result()
                built = [*self._built("petsc4py"), *self._built("libsupermesh")]
                log.run("firedrake-tools", [*self.pip, "install", "--no-deps", *built])
                slepc = {"CFLAGS": "-O0 -g0", "SLEPC_DIR": str(self.slepc)}
                beside.append(pool.submit(self._wheel, log, "slepc4py", slepc))
                self._wheel(log, "firedrake", {"CFLAGS": "-O1 -g0"})
                for job in beside:
                    job.result()
            except BaseException:
                log.stop()
                raise
        self.marker().write_text(f"{self.folder}\n")
        # The environment may hold PyPI's h5py, which has no MPI.
        wheels = [wheel for name in pins.COMPILED for wheel in self._built(name)]
        log.run("wheels", [*pip, "--force-reinstall", "--no-deps", *wheels])
        log.run("dependencies", [*pip, *self._built("firedrake")])

    @staticmethod
    def _once(stamp: Path, action: Callable[[], None]) -> None:
        if not stamp.exists():
            action()
            stamp.touch()

    def _make_builder(self, log: BuildLog) -> None:
        # It is never cleared, as the Firedrake of other environments links to two of its packages.
        log.run("build-environment", [sys.executable, "-m", "venv", self.builder])
        tools = [*pins.BUILD_TOOLS, *pins.SHARED]
        log.run("build-tools", [*self.pip, "install", "--only-binary", "mpi4py", *tools])

    def _built(self, name: str) -> list[Path]:
        """The wheel of the pinned version, if it is there. The cache may hold those of earlier pins too."""
        return list(self.wheels.glob(f"{name}-{pins.COMPILED[name]}-*.whl"))

    def _wheel(self, log: BuildLog, name: str, env: dict[str, str], own_tools: list[str] | None = None) -> None:
        """Build the wheel of a compiled package, unless the cache has it."""
        if self._built(name):
            return
        partial = self.for_python / f"partial-{name}"
        shutil.rmtree(partial, ignore_errors=True)
        # pip's cache does not know which PETSc or HDF5 a wheel was built for.
        flags: list[str | Path] = ["--no-cache-dir", "--no-deps", "--no-binary", name]
        if own_tools:
            constraints = self.for_python / f"{name}-tools.txt"
            constraints.write_text("\n".join(own_tools) + "\n")
            flags += ["--build-constraint", constraints]
        else:
            flags.append("--no-build-isolation")  # isolation would compile mpi4py again
        command = [*self.pip, "wheel", "-v", *flags, "-w", partial, f"{name}=={pins.COMPILED[name]}"]
        settings = self.for_python / f"{name}.cfg"
        settings.write_text(f"[build_ext]\nparallel = {_cores()}\n")
        log.run(name, command, env={"PETSC_DIR": str(self.petsc), "DIST_EXTRA_CONFIG": str(settings), **env})
        self.wheels.mkdir(exist_ok=True)
        for wheel in partial.glob("*.whl"):
            wheel.rename(self.wheels / wheel.name)
        partial.rmdir()

    def _unpack(self, log: BuildLog, name: str, version: str) -> None:
        flags = ["--no-deps", "--no-build-isolation", "--no-binary", name]
        log.run(f"{name}-download", [*self.pip, "download", *flags, "-d", self.folder, f"{name}=={version}"])
        with tarfile.open(self.folder / f"{name}-{version}.tar.gz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(self.folder, (entry for entry in archive if not _EXAMPLES.search(entry.name)))

    def _build_slepc(self, log: BuildLog) -> None:
        """Build SLEPc. Its work is done in BLAS and in fe_ll's own kernels, so it is not optimised."""
        source = self.folder / f"slepc-{SLEPC}"
        shutil.rmtree(source, ignore_errors=True)
        self._unpack(log, "slepc", SLEPC)
        flags = source / "optimization.mk"
        flags.write_text(f"%.o: PCC_FLAGS += {_QUICKEST}\n")
        places = {"PETSC_DIR": str(self.petsc), "SLEPC_DIR": str(source)}
        log.run("slepc-configure", [sys.executable, "./configure", f"--prefix={self.slepc}"], source, places)
        log.run("slepc-compile", ["make"], source, {**places, "MAKEFILES": str(flags)})
        log.run("slepc-install", ["make", "install-lib"], source, places)
        shutil.rmtree(source)

    def _build_petsc(self, log: BuildLog) -> None:
        """Configure, compile and install PETSc."""
        self._once(self.folder / "petsc-source.done", lambda: self._unpack(log, "petsc", PETSC))
        configure = [sys.executable, "./configure", *self._petsc_options()]
        self._once(self.source / "configure.done", lambda: log.run("petsc-configure", configure, self.source))
        flags = self.source / "optimization.mk"
        rules = [f"{_ARCH}/obj/%.o: PCC_FLAGS += {_QUICKEST}"]
        rules += [
            f"{_ARCH}/obj/src/{part}/%.o: PCC_FLAGS += {level}" for level in _OPTIMIZED for part in _OPTIMIZED[level]
        ]
        flags.write_text("\n".join(rules) + "\n")
        make = ["make", f"PETSC_DIR={self.source}", f"PETSC_ARCH={_ARCH}"]
        log.run("petsc-compile", [*make, "all"], self.source, {"MAKEFILES": str(flags)})
        log.run("petsc-install", [*make, "install-lib"], self.source)
        (self.folder / "petsc-source.done").unlink()
        shutil.rmtree(self.source)

    def _petsc_options(self) -> list[str]:
        """The options of PETSc's configure, which take every other library from the system."""
        libraries = Path("/usr/lib") / (sysconfig.get_config_var("MULTIARCH") or "")
        scotch = ",".join(
            str(libraries / f"lib{name}.so") for name in ("ptesmumps", "ptscotch", "ptscotcherr", "scotch")
        )
        return [
            f"--prefix={self.petsc}",
            f"PETSC_ARCH={_ARCH}",
            *("--with-cc=mpicc", "--with-cxx=mpicxx", "--with-fc=mpifort", "--COPTFLAGS=-O2", "--CXXOPTFLAGS=-O1"),
            *(f"--with-{feature}=0" for feature in ("debugging", "fortran-bindings", "x", "cudac", "c2html", "bison")),
            *(f"--with-{package}" for package in ("zlib", "metis", "suitesparse", "mumps")),
            f"--with-make-np={_cores()}",
            f"--with-make-load={100 * _cores()}",  # the default stops make from using all cores
            "--with-hdf5-include=/usr/include/hdf5/openmpi",
            f"--with-hdf5-lib={libraries}/hdf5/openmpi/libhdf5.so",
            "--with-ptscotch-include=/usr/include/scotch",
            f"--with-ptscotch-lib=[{scotch}]",
            f"--with-scalapack-lib={libraries}/libscalapack-openmpi.so",
        ]


def _cores() -> int:
    return len(os.sched_getaffinity(0))
