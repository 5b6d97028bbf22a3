"""Whether a run file or a script still describes the run that a checkpoint came from."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import zip_longest
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, warn
from fe_ll.loop.settings import OPAQUE, is_from_python
from fe_ll.materials.material import Material
from fe_ll.mesh.deferred import Rows, pieces
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.magnet import Magnet
from fe_ll.protocols import State
from fe_ll.stages import KINDS

# The mesh is compared by its digest, so its file may move.
_FREE = {"mesh": ("file", "size", "fill", "region_key", "periodic", "regions"), "adapt": ("max_nodes", "min_size")}
# A key that an earlier release did not store had its default.
_WHEN_UNSET = {"saddle": "leave", "predictor": "fast"}
_MATERIAL_DEFAULTS = {item.name: item.default for item in fields(Material) if isinstance(item.default, float)}
_SAME = 1e-7  # a user's own solve differs by about this between numbers of ranks
_STRAY_FIELD_CHANGE = 0.1  # of its energy: the most that sharpening adds on a sound mesh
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
    "a large film or solid has a faster stray field, of the same accuracy",
    "relaxation and the steps between output times are faster, and a stray field that lacked its sharpening has it",
)


def warn_of_new_numerics(record: dict[str, Any]) -> None:
    """Say what has changed in the numerics since the run of this record began."""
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
    """The SHA-256 of the mesh, of each region that the material names, and of the faces, pins and grains.

    That of the mesh runs its regions together, and so cannot tell where one ends. It is part of the format as it is.
    """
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
    """Refuse a mesh whose digests differ from those in a record."""
    if any(record.get(key, digest) != digest for key, digest in present.items()):
        raise InputError(_CHANGED_MESH)


def check_same_energy(record: dict[str, Any], state: State, settings: dict[str, Any]) -> None:
    """Refuse a state whose energy has changed. That stands in where a checkpoint has no digests or fingerprints."""
    progress = record["engine"]["progress"]
    scheme = record["settings"]["scheme"]
    has_regions = "regions" not in record and record["settings"].get("material", {}).get("regions")
    has_functions = "history" not in record and is_from_python(settings)
    is_exact = scheme["energy"] != "off" or "levels" not in progress  # else the ledger is only the lowest energy so far
    # So old a run may also have had a less exact stray field.
    allowed = 1e-6 * state.magnitude + _STRAY_FIELD_CHANGE * abs(state.parts.get("demag", 0.0))
    if (has_regions or has_functions) and is_exact and abs(state.energy - progress["ledger"]) > allowed:
        raise InputError(_CHANGED_MESH if has_regions else f"Cannot resume: the energy's terms have changed. {_ADVICE}")


def check_same_file(record: dict[str, Any], settings: dict[str, Any]) -> None:
    """Refuse every change that a run file's text shows, before its mesh is made."""
    stored = record["settings"]
    check_same_device(stored, settings)
    check_same_model(stored, settings)
    last = record["engine"]["stage"]
    if len(settings["stage"]) < last:
        raise InputError(f"Cannot resume: the checkpoint is in stage {last}, which the run file no longer has.")
    for number, (old, new) in enumerate(zip(stored["stage"][:last], settings["stage"], strict=False), 1):
        check_same_stage(number, old, new, KINDS[new["kind"]].free_keys(is_resumed=number == last))


def check_same_model(stored: dict[str, Any], settings: dict[str, Any]) -> None:
    """Refuse a change to any of the settings that have shaped the run so far."""
    present = json.loads(json.dumps(settings))
    if (stored["scheme"]["name"], present["scheme"]["name"]) == ("bdf2", "auto"):
        present["scheme"]["name"] = "bdf2"  # the earlier default, whose history "auto" can take up
    has_python = is_from_python(stored) or is_from_python(present)
    if ("adapt" in stored) != ("adapt" in present):
        raise InputError(f"Cannot resume: [adapt] was {'removed' if 'adapt' in stored else 'added'}. {_ADVICE}")
    for section in ("mesh", "equation", "material", "initial", "scheme", "adapt"):
        old = stored.get(section, {})
        new = present.get(section, {})
        free = _FREE.get(section, ())
        if "demag" not in new:  # its default needs the mesh
            free += ("demag",)
        if has_python:  # a script's box is compared by the mesh's digest, and its state by a fingerprint
            free += ("lower", "upper", "cells", "shape")
        if not (has_python and section == "initial"):
            _compare(f"[{section}]", old, new, free)


def check_same_device(stored: dict[str, Any], settings: dict[str, Any]) -> None:
    """Refuse a change to a surface or an interface."""
    for section in ("surface", "interface"):
        old = stored.get(section, [])
        new = json.loads(json.dumps(settings.get(section, [])))
        for number, (before, now) in enumerate(zip_longest(old, new), 1):
            _compare(f"[[{section}]] {number}:", before or {}, now or {}, ())


def check_same_stage(number: int, old: dict[str, Any], new: dict[str, Any], free: tuple[str, ...]) -> None:
    """Refuse a change to a stage's table, but for its `free` keys."""
    if "seed" not in new:  # the stored one was drawn, and will be used again
        free += ("seed",)
    _compare(f"[[stage]] {number}:", old, json.loads(json.dumps(new)), free)


def check_same_fingerprints(number: int, old: dict[str, list[float]], new: dict[str, list[float]]) -> None:
    """Refuse a stage whose functions give other values than they did."""
    for name in {**old, **new}:
        a = old.get(name, [])
        b = new.get(name, [])
        if len(a) != len(b) or (a and np.abs(np.subtract(a, b)).max() > _SAME * a[0]):
            raise InputError(f"Cannot resume: in stage {number}, {name} has changed. {_ADVICE}")


def _compare(place: str, old: dict[str, Any], new: dict[str, Any], free: tuple[str, ...]) -> None:
    before = _with_defaults(old)
    now = _with_defaults(new)
    for key in {**old, **new}:
        if key not in free and not _agree(before.get(key), now.get(key)):
            raise InputError(
                f"Cannot resume: {place} {key} has changed from {old.get(key, 'unset')} to {new.get(key, 'unset')}. "
                + _ADVICE
            )


def _with_defaults(table: dict[str, Any]) -> dict[str, Any]:
    """A table of settings with the keys that an earlier release did not store.

    Only a whole material has defaults. What a region or a stage leaves out, it takes from that material.
    """
    is_whole_material = {"Ms", "A", "gamma0", "Ku_axis", "Kc_axes"} <= table.keys()
    if is_whole_material:
        return _MATERIAL_DEFAULTS | table
    return _WHEN_UNSET | table


def _agree(old: Any, new: Any) -> bool:
    """Whether two settings are the same. One that only Python can hold is left to its fingerprint."""
    if isinstance(old, dict) and isinstance(new, dict):
        old = _with_defaults(old)
        new = _with_defaults(new)
        return all(_agree(old.get(key), new.get(key)) for key in old | new)
    return old == new or (None not in (old, new) and OPAQUE in json.dumps([old, new]))
