"""Whether a run file still describes the run that a checkpoint came from."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from fe_ll.errors import InputError
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.magnet import Magnet
from fe_ll.protocols import State

# The mesh is compared by its digest, so its file may move.
_FREE = {"mesh": ("file", "size", "region_key", "periodic"), "stage": ("max_iterations",)}
_WHEN_UNSET = {"saddle": "leave"}  # keys that an earlier release did not store
_CHANGED_MESH = "Cannot resume: the mesh, its regions or its periodicity have changed."


def _digest(arrays: Iterable[np.ndarray]) -> str:
    total = hashlib.sha256()
    for array in arrays:
        total.update(np.ascontiguousarray(array).data)
    return total.hexdigest()


def digests(mesh: Mesh, model: object) -> dict[str, Any]:
    """The first runs the regions together, and so cannot tell where one ends. It is part of the format as it is."""
    arrays = [mesh.points.astype("<f8"), *(a.astype("<i4") for a in (mesh.cells, mesh.node_of_point))]
    used = model.material.regions if isinstance(model, Magnet) else ()
    return {
        "mesh": _digest((*arrays, *(np.sort(mesh.regions[name]).astype("<i4") for name in sorted(mesh.regions)))),
        "regions": {str(name): _digest([np.sort(mesh.region(name)).astype("<i4")]) for name in used},
    }


def check_same_mesh(record: dict[str, Any], mesh: Mesh, model: object) -> None:
    if any(record.get(key, digest) != digest for key, digest in digests(mesh, model).items()):
        raise InputError(_CHANGED_MESH)


def check_same_energy(record: dict[str, Any], state: State) -> None:
    """Where a checkpoint lacks the regions' digests, its energy tells whether their borders have moved."""
    settings, progress = record["settings"], record["engine"]["progress"]
    if "regions" in record or not settings.get("material", {}).get("regions") or progress is None:
        return
    # Without the law, the ledger is only the lowest energy so far.
    is_exact = settings["scheme"]["energy"] != "off" or "levels" not in progress
    if is_exact and abs(state.energy - progress["ledger"]) > 1e-9 * state.magnitude:
        raise InputError(_CHANGED_MESH)


def check_same_run(stored: dict[str, Any], settings: dict[str, Any], stage_number: int) -> None:
    """Whatever has shaped the run so far must be as it was. The present stage may last longer."""
    present = json.loads(json.dumps(settings))
    if (stored["scheme"]["name"], present["scheme"]["name"]) == ("bdf2", "auto"):
        present["scheme"]["name"] = "bdf2"  # the earlier default, whose history "auto" can take up
    for section in ("mesh", "equation", "material", "initial", "scheme"):
        old, new = stored.get(section, {}), present.get(section, {})
        free = (*_FREE.get(section, ()), *(() if "demag" in new else ("demag",)))  # its default needs the mesh
        _compare(f"[{section}]", old, new, free)
    if len(present["stage"]) < stage_number:
        raise InputError(f"Cannot resume: the checkpoint is in stage {stage_number}, which the run file no longer has.")
    for number in range(1, stage_number + 1):
        free = (*_FREE["stage"], *(("duration",) if number == stage_number else ()))
        _compare(f"[[stage]] {number}:", stored["stage"][number - 1], present["stage"][number - 1], free)


def _compare(place: str, old: dict[str, Any], new: dict[str, Any], free: tuple[str, ...]) -> None:
    for key in {**old, **new}:
        if key not in free and old.get(key, _WHEN_UNSET.get(key)) != new.get(key, _WHEN_UNSET.get(key)):
            raise InputError(
                f"Cannot resume: {place} {key} has changed from {old.get(key, 'unset')} to {new.get(key, 'unset')}. "
                "Only a longer duration or later stages may differ. To go on with other physics, start a new run "
                "from this one's state, with [initial] file."
            )
