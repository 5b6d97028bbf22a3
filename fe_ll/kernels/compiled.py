"""Compiles the package's C files for this processor, once, into Python modules.

`wrappers.py` says how a kernel is declared, and what is checked at each call.
"""

import hashlib
import importlib.util
import os
import platform
import re
import shlex
import subprocess
import sysconfig
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.cache import cache_folder, processor
from fe_ll.base.errors import ComputationError
from fe_ll.kernels import wrappers

_FLAGS = [
    "-O3",
    "-fPIC",
    "-shared",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fopenmp-simd",
    "-ffp-contract=fast",
    "-Wno-psabi",
]


@cache
def library(source: Path) -> Any:
    """The Python module of a C file. It is compiled if the cache does not have it for this processor."""
    # Headers beside the source are pasted in, so that the cache's key covers them.
    code = re.sub(r'(?m)^#include "(.+)"$', lambda found: source.with_name(found[1]).read_text(), source.read_text())
    code = Path(__file__).with_name("binding.h").read_text() + code
    code += wrappers.module_for(source.stem, code)
    key = hashlib.sha256(f"{code}{_FLAGS}{processor()}{np.__version__}".encode()).hexdigest()[:20]
    target = cache_folder() / "kernels" / f"{source.stem}-{key}{sysconfig.get_config_var('EXT_SUFFIX')}"
    if _is_whole(target):
        return _load(source.stem, target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            built = _compile(code, Path(folder))
            digest = built.with_suffix(".sha256")
            digest.write_bytes(_digest(built))
            built.replace(target)
            digest.replace(target.with_suffix(".sha256"))
            return _load(source.stem, target)
    except OSError:  # a read-only cache only costs the compilation each time
        with tempfile.TemporaryDirectory() as folder:
            return _load(source.stem, _compile(code, Path(folder)))


def _is_whole(module: Path) -> bool:
    """A crash of the machine can leave a module cut, and loading that would end the process."""
    try:
        return _digest(module) == module.with_suffix(".sha256").read_bytes()
    except OSError:
        return False


def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def structure(numbers: Sequence[int], arrays: Sequence[np.ndarray | None], types: str) -> bytes:
    """A C struct of longs and then pointers. `types` has NumPy's letter for each array. The caller keeps them alive."""
    for array, letter in zip(arrays, types, strict=True):
        if array is not None and (array.dtype != np.dtype(letter) or not array.flags.c_contiguous):
            raise TypeError(f"A kernel's struct needs a contiguous array of {np.dtype(letter)}, not of {array.dtype}.")
    addresses = [0 if array is None else array.ctypes.data for array in arrays]
    return np.array([*numbers, *addresses], dtype=np.uintp).tobytes()


def _compile(code: str, folder: Path) -> Path:
    """Compile C code in a folder, for this very processor if the compiler can. Returns the module's path."""
    source = folder / "kernels.c"
    built = folder / "kernels.so"
    source.write_text(code)
    compiler = shlex.split(os.environ.get("CC", "cc"))
    flags = [*_FLAGS, f"-I{sysconfig.get_path('include')}", f"-I{np.get_include()}"]
    if platform.system() == "Darwin":
        flags += ["-undefined", "dynamic_lookup"]
    for tuning in (["-march=native"], []):
        try:
            done = subprocess.run(
                [*compiler, *flags, *tuning, source, "-o", built, "-lm"], capture_output=True, text=True
            )
        except FileNotFoundError:
            raise ComputationError(f"The C compiler '{compiler[0]}' is missing. Install it, or set CC.") from None
        if done.returncode == 0:
            return built
    raise ComputationError(f"Compiling the kernels failed. They need Python's headers too.\n{done.stderr[:1500]}")


def _load(name: str, path: Path) -> Any:
    specification: Any = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
