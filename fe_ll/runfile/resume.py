"""Whether a run file still describes the run that a checkpoint came from."""

import hashlib
import json
from typing import Any

import numpy as np

from fe_ll.errors import InputError
from fe_ll.mesh.mesh import Mesh

# The mesh is compared by its digest, so its file may move.
_FREE = {"mesh": ("file", "size", "region_key", "periodic"), "stage": ("max_iterations",)}


def digest(mesh: Mesh) -> str:
    total = hashlib.sha256()
    arrays = [mesh.points.astype("<f8"), *(a.astype("<i4") for a in (mesh.cells, mesh.node_of_point))]
    for array in (*arrays, *(np.sort(mesh.regions[name]).astype("<i4") for name in sorted(mesh.regions))):
        total.update(np.ascontiguousarray(array).data)
    return total.hexdigest()


def check_same_run(stored: dict[str, Any], settings: dict[str, Any], stage_number: int) -> None:
    """Whatever has shaped the run so far must be as it was. The present stage may last longer."""
    present = json.loads(json.dumps(settings))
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
        if key not in free and old.get(key) != new.get(key):
            raise InputError(
                f"Cannot resume: {place} {key} has changed from {old.get(key, 'unset')} to {new.get(key, 'unset')}. "
                "Only a longer duration or later stages may differ. To go on with other physics, start a new run "
                "from this one's state, with [initial] file."
            )
