"""Compiles the package's C files for this processor, once, and loads them."""

import ctypes
import hashlib
import os
import platform
import re
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from fe_ll.cache import cache_folder
from fe_ll.errors import ComputationError

_FLAGS = ["-O3", "-fPIC", "-shared", "-fno-math-errno", "-fopenmp-simd", "-ffp-contract=fast", "-Wno-psabi"]
_SCALARS = {"long": ctypes.c_long, "double": ctypes.c_double, "void": None}


@cache
def library(source: Path) -> ctypes.CDLL:
    """The functions marked EXPORT in a C file, with the argument types that their definitions give."""
    code = source.read_text()
    key = hashlib.sha256(f"{code}{_FLAGS}{_processor()}".encode()).hexdigest()[:20]
    target = cache_folder() / "kernels" / f"{source.stem}-{key}.so"
    if target.exists():
        loaded = ctypes.CDLL(str(target))
    else:
        loaded = _build(source, target)
    for result, name, parameters in re.findall(r"^EXPORT (\w+) \*?(\w+)\(([^)]*)\)", code, re.MULTILINE):
        function = getattr(loaded, name)
        function.restype = _SCALARS.get(result, ctypes.c_void_p)
        function.argtypes = [ctypes.c_void_p if "*" in p else _SCALARS[p.split()[0]] for p in parameters.split(",")]
    return loaded


def address(array: np.ndarray | None) -> int:
    """Where a contiguous array's data start. The caller keeps the array alive."""
    if array is None or not array.size:
        return 0
    if not array.flags.writeable:
        return array.ctypes.data
    return ctypes.addressof(ctypes.c_char.from_buffer(array))  # the quickest way, and it refuses strided arrays


def _processor() -> str:
    """A cache may be shared between the unlike nodes of a cluster."""
    try:
        with open("/proc/cpuinfo") as info:
            return next((line for line in info if line.startswith(("flags", "Features"))), platform.machine())
    except OSError:
        return platform.machine()


def _build(source: Path, target: Path) -> ctypes.CDLL:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=target.parent)
    except OSError:  # a read-only cache only costs the compilation each time
        scratch = tempfile.TemporaryDirectory()
    with scratch as folder:
        built = Path(folder) / target.name
        compiler = shlex.split(os.environ.get("CC", "cc"))
        for tuning in (["-march=native"], []):
            try:
                command = [*compiler, *_FLAGS, *tuning, str(source), "-o", str(built), "-lm"]
                done = subprocess.run(command, capture_output=True, text=True)
            except FileNotFoundError:
                raise ComputationError(f"The C compiler '{compiler[0]}' is missing. Install it, or set CC.") from None
            if done.returncode == 0:
                if built.parent.parent == target.parent:
                    built = built.replace(target)
                return ctypes.CDLL(str(built))
        raise ComputationError(f"Compiling {source.name} failed:\n{done.stderr[-1500:]}")
