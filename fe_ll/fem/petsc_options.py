"""A user's PETSc options, written as for a Firedrake solver and sorted by what they do."""

import ctypes
import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fe_ll.base.errors import InputError
from fe_ll.fem.runtime import PETSc

_WATCHES = re.compile(r"(^|_)(view|monitor|converged_reason|converged_rate)(_|$)")
_OF_THE_PROCESS = ("log_view", "log_view_memory", "memory_view", "options_view", "options_left")
_prefixes = itertools.count()


class PetscOptions(NamedTuple):
    """A user's PETSc options, in two groups."""

    tuning: dict[str, Any]  # those that change how a system is solved
    watching: dict[str, Any]  # those that only print


def options_of(given: Mapping[str, Any] | None) -> PetscOptions:
    """Options of the whole process, such as log_view, take effect here."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"petsc must be a dict of options, not {given!r}.")
    options = PetscOptions({}, {})
    for key, value in _flattened(given or {}, ""):
        is_watching = key in _OF_THE_PROCESS or _WATCHES.search(key)
        if not is_watching:
            options.tuning[key] = value
        elif value is False:  # PETSc would take "false" for the name of a viewer
            continue
        elif key in _OF_THE_PROCESS:
            _set_for_the_process(key, None if value is True else value)
        else:
            options.watching[key] = None if value is True else value
    return options


def _flattened(options: Mapping[str, Any], prefix: str) -> list[tuple[str, Any]]:
    """{"ksp": {"type": "cg"}} is ksp_type."""
    pairs = []
    for key, value in options.items():
        name = prefix + str(key).lstrip("-")
        if isinstance(value, Mapping):
            pairs += _flattened(value, name if name.endswith("_") or not name else name + "_")
        else:
            pairs.append((name, value))
    names = [name for name, _ in pairs]
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise InputError(f"The PETSc option '{repeated[0]}' is given twice.")
    return pairs


def _set_for_the_process(key: str, value: Any) -> None:
    """PETSc prints these reports as the process ends."""
    is_new = key not in PETSc.Options()
    PETSc.Options()[key] = value
    if key == "log_view" and is_new:
        if re.search("ascii_(flamegraph|xml)", str(value)):
            ctypes.CDLL(PETSc.__file__).PetscLogNestedBegin()  # petsc4py does not offer it
        else:
            PETSc.Log.begin()


def new_prefix() -> str:
    return f"fe_ll_{next(_prefixes)}_"


def insert(prefix: str, options: Mapping[str, Any]) -> None:
    """Put options into PETSc's database. They stay in PETSc's database, as nested solvers read them later."""
    database = PETSc.Options(prefix)
    for key, value in options.items():
        if isinstance(value, type):
            value = f"{value.__module__}.{value.__name__}"
        database[key] = None if value is True else value
    if "options_left" not in PETSc.Options():
        PETSc.Options()["options_left"] = False


def configure(solver: Any, options: Mapping[str, Any]) -> str:
    """Give a KSP or PC its own options. Returns their prefix."""
    prefix = new_prefix()
    insert(prefix, options)
    solver.setOptionsPrefix(prefix)
    solver.setFromOptions()
    return prefix


def check_all_used(keys: Iterable[str], prefixes: list[str]) -> None:
    for key in keys:
        if not any(PETSc.Options(prefix).used(key) for prefix in prefixes):
            raise InputError(f"PETSc does not know or does not use the option '{key}'. Check its spelling.")


def refusal(options: Mapping[str, Any], error: Exception) -> InputError:
    """The error for options that PETSc has refused. It has PETSc's own sentence, without its stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    cause = " ".join(line for line in lines if line and "() at " not in line)
    cause = cause or str(error.__cause__ or error)
    return InputError(f"PETSc refuses the options {dict(options)}: {cause[:300]}")


def reason_name(reason: int) -> str:
    """Of a KSP's converged reason."""
    return next(name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason)
