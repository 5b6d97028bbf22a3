"""Whether a run file or a script still describes the run that a checkpoint came from."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, warn
from fe_ll.base.inputs.functions import is_ufl
from fe_ll.mesh.deferred import Rows, pieces
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.magnet import Magnet
from fe_ll.protocols import State

# The mesh is compared by its digest, so its file may move.
_FREE = {"mesh": ("file", "size", "fill", "region_key", "periodic", "regions"), "adapt": ("max_nodes", "min_size")}
# Keys that an earlier release did not store.
_WHEN_UNSET = {"saddle": "leave", "Ku2": 0.0, "Kc2": 0.0, "predictor": "fast"}
_OPAQUE = "<Python>"
_SAME = 1e-7  # a user's own solve differs by about this between numbers of ranks
_ADVICE = (
    "Only a longer duration or later stages may differ. To go on with other physics, start a new run "
    "from this one's state, with [initial] file."
)
_CHANGED_MESH = "Cannot resume: the mesh, its regions or its periodicity have changed."

# What has changed in the numerics since checkpoint format 1 was fixed. A record counts those that its run has had.
CHANGES = (
    "a stage that follows another undisturbed keeps its past levels",
    "layers that touch have a corrected stray field, and those with a gap a corrected coupling",
    "a condition in a field, a torque or a temperature means the cells whose centres meet it",
    "noise has a safer step, and draws no number twice",
)


def warn_of_new_numerics(record: dict[str, Any]) -> None:
    changes = CHANGES[record.get("numerics", 0) :]
    if changes:
        warn(
            "This run began under an earlier release, and goes on with corrected numerics, so its results may differ "
            f"from what that release would give: {'; '.join(changes)}."
        )


def has_other_energy(record: dict[str, Any], state: State) -> bool:
    """Whether corrected numerics give the stored state another energy than its stage has booked."""
    progress = record["engine"]["progress"]
    if record.get("numerics", 0) >= len(CHANGES) or "ledger" not in progress or progress.get("converged"):
        return False
    return abs(state.energy - progress["ledger"]) > 1e-11 * state.magnitude


def _digest(arrays: Iterable[Rows]) -> str:
    total = hashlib.sha256()
    for array in arrays:
        for _, rows in pieces(array):
            total.update(np.ascontiguousarray(rows, "<f8" if rows.dtype.kind == "f" else "<i4").data)
    return total.hexdigest()


def digests(mesh: Mesh, model: object, layout: Sequence[np.ndarray]) -> dict[str, Any]:
    """The first runs the regions together, and so cannot tell where one ends. It is part of the format as it is."""
    # Deferred regions are in order already.
    regions = {k: np.sort(v) if isinstance(v, np.ndarray) else v for k, v in sorted(mesh.stored("regions").items())}
    used = model.material.regions if isinstance(model, Magnet) else ()
    of_format_1 = [cells for name, cells in regions.items() if name not in mesh.further_regions]
    return {
        "mesh": _digest((mesh.stored("points"), mesh.stored("cells"), mesh.node_of_point, *of_format_1)),
        "regions": {str(name): _digest([regions[mesh.region_name(name)]]) for name in used},
        "layout": _digest(layout),
    }


def check_same_mesh(record: dict[str, Any], present: dict[str, Any]) -> None:
    if any(record.get(key, digest) != digest for key, digest in present.items()):
        raise InputError(_CHANGED_MESH)


def check_same_energy(record: dict[str, Any], state: State, settings: dict[str, Any]) -> None:
    """Where a checkpoint lacks digests or fingerprints, its energy tells whether a border or a function has changed."""
    progress = record["engine"]["progress"]
    scheme = record["settings"]["scheme"]
    has_regions = "regions" not in record and record["settings"].get("material", {}).get("regions")
    has_functions = "history" not in record and is_from_python(settings)
    is_exact = scheme["energy"] != "off" or "levels" not in progress  # else the ledger is only the lowest energy so far
    if (has_regions or has_functions) and is_exact and abs(state.energy - progress["ledger"]) > 1e-6 * state.magnitude:
        raise InputError(_CHANGED_MESH if has_regions else f"Cannot resume: the energy's terms have changed. {_ADVICE}")


def is_from_python(settings: dict[str, Any]) -> bool:
    return "initial" not in settings


def plain(value: Any) -> Any:
    """A Python setting as a run file would hold it. What has no such form is compared by its fingerprint."""
    if is_ufl(value) or callable(value):
        return _OPAQUE
    if dataclasses.is_dataclass(value):
        value = {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    return [plain(entry) for entry in value] if isinstance(value, Sequence) else _OPAQUE


def scheme_settings(scheme: Any) -> dict[str, Any]:
    """The default predictor is left out: programs that read run.json know this table without it."""
    return {key: value for key, value in plain(scheme).items() if (key, value) != ("predictor", "fast")}


def stage_settings(kind: str, stage: Any) -> dict[str, Any]:
    """States are compared by their fingerprints, as they may be large."""
    given = {item.name: getattr(stage, item.name) for item in dataclasses.fields(stage)}
    return {"kind": kind, **plain(given | {key: _OPAQUE for key in stage.state_keys if given[key] is not None})}


def check_same_model(stored: dict[str, Any], settings: dict[str, Any]) -> None:
    """Whatever has shaped the run so far must be as it was."""
    present = json.loads(json.dumps(settings))
    if (stored["scheme"]["name"], present["scheme"]["name"]) == ("bdf2", "auto"):
        present["scheme"]["name"] = "bdf2"  # the earlier default, whose history "auto" can take up
    has_python = is_from_python(stored) or is_from_python(present)
    if ("adapt" in stored) != ("adapt" in present):
        raise InputError(f"Cannot resume: [adapt] was {'removed' if 'adapt' in stored else 'added'}. {_ADVICE}")
    for section in ("mesh", "equation", "material", "initial", "scheme", "adapt"):
        old = stored.get(section, {})
        new = present.get(section, {})
        free = (*_FREE.get(section, ()), *(() if "demag" in new else ("demag",)))  # its default needs the mesh
        if not (has_python and section == "initial"):
            _compare(f"[{section}]", old, new, (*free, *("lower", "upper", "cells") * has_python))


def check_same_device(stored: dict[str, Any], settings: dict[str, Any]) -> None:
    for section in ("surface", "interface"):
        old = stored.get(section, [])
        new = json.loads(json.dumps(settings.get(section, [])))
        for number, (before, now) in enumerate(zip_longest(old, new), 1):
            _compare(f"[[{section}]] {number}:", before or {}, now or {}, ())


def check_same_stage(number: int, old: dict[str, Any], new: dict[str, Any], free: tuple[str, ...]) -> None:
    _compare(f"[[stage]] {number}:", old, json.loads(json.dumps(new)), free + ("seed",) * ("seed" not in new))


def check_same_fingerprints(number: int, old: dict[str, list[float]], new: dict[str, list[float]]) -> None:
    for name in {**old, **new}:
        a = old.get(name, [])
        b = new.get(name, [])
        if len(a) != len(b) or (a and np.abs(np.subtract(a, b)).max() > _SAME * a[0]):
            raise InputError(f"Cannot resume: in stage {number}, {name} has changed. {_ADVICE}")


def _compare(place: str, old: dict[str, Any], new: dict[str, Any], free: tuple[str, ...]) -> None:
    for key in {**old, **new}:
        if key not in free and not _agree(old.get(key, _WHEN_UNSET.get(key)), new.get(key, _WHEN_UNSET.get(key))):
            raise InputError(
                f"Cannot resume: {place} {key} has changed from {old.get(key, 'unset')} to {new.get(key, 'unset')}. "
                + _ADVICE
            )


def _agree(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_agree(old.get(key, _WHEN_UNSET.get(key)), new.get(key, _WHEN_UNSET.get(key))) for key in old | new)
    return old == new or (None not in (old, new) and _OPAQUE in json.dumps([old, new]))
