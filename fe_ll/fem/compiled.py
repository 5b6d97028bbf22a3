"""Compiles the package's C files for this processor, once, into Python modules.

Each function marked EXPORT gets a wrapper that takes contiguous arrays for its pointers. On a small mesh,
the conversions of ctypes would cost more than the kernels.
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
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.cache import cache_folder, processor
from fe_ll.errors import ComputationError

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
_ARGUMENTS = {"long": "PyLong_AsLong({})", "double": "PyFloat_AsDouble({})", "PyObject": "{}"}
_RESULTS = {"long": "PyLong_FromLong({})", "double": "PyFloat_FromDouble({})", "void": "({}, Py_NewRef(Py_None))"}


@cache
def library(source: Path) -> Any:
    # Headers beside the source are pasted in, so that the cache's key covers them.
    code = re.sub(r'(?m)^#include "(.+)"$', lambda found: source.with_name(found[1]).read_text(), source.read_text())
    code = Path(__file__).with_name("binding.h").read_text() + code
    code += _module(source.stem, code)
    key = hashlib.sha256(f"{code}{_FLAGS}{processor()}".encode()).hexdigest()[:20]
    target = cache_folder() / "kernels" / f"{source.stem}-{key}{sysconfig.get_config_var('EXT_SUFFIX')}"
    if target.exists():
        return _load(source.stem, target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            return _load(source.stem, _compile(code, Path(folder)).replace(target))
    except OSError:  # a read-only cache only costs the compilation each time
        with tempfile.TemporaryDirectory() as folder:
            return _load(source.stem, _compile(code, Path(folder)))


def structure(*members: int | np.ndarray) -> bytes:
    """A C struct of longs and pointers. The caller keeps the arrays alive."""
    return np.array([m.ctypes.data if isinstance(m, np.ndarray) else m for m in members], dtype=np.uintp).tobytes()


def _module(name: str, code: str) -> str:
    wrappers, entries = "", ""
    for result, function, parameters in re.findall(r"^EXPORT (\w+) (\w+)\(([^)]*)\)", code, re.MULTILINE):
        kinds = [parameter.removeprefix("const ").split()[0] for parameter in re.split(r",\s*", parameters)]
        kinds = [
            k if "*" not in p or k == "PyObject" else "" for k, p in zip(kinds, parameters.split(","), strict=True)
        ]
        values = [_ARGUMENTS.get(kind, "data_of({}, -1)").format(f"given[{k}]") for k, kind in enumerate(kinds)]
        call = f"{function}({', '.join(f'a{k}' for k in range(len(values)))})"
        declarations = "".join(f"__auto_type a{k} = {value}; " for k, value in enumerate(values))
        wrappers += f"WRAP({function}, {len(values)}, {declarations}, {_RESULTS[result].format(call)})\n"
        entries += f"ENTRY({function}) "
    return f"{wrappers}MODULE({name}, {entries})\n"


def _compile(code: str, folder: Path) -> Path:
    source, built = folder / "kernels.c", folder / "kernels.so"
    source.write_text(code)
    compiler = shlex.split(os.environ.get("CC", "cc"))
    flags = [*_FLAGS, f"-I{sysconfig.get_path('include')}"]
    flags += ["-undefined", "dynamic_lookup"] * (platform.system() == "Darwin")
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
