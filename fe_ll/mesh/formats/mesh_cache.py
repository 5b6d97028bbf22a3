"""Keeps the meshes that Gmsh has made of geometries, so that a later run or a resume need not make them again.

An entry's name is a digest of all that the mesh depends on. It holds Gmsh's warnings too, which the user should see
each time. The cache only ever saves time: if it cannot be read or written, Gmsh does the work.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fe_ll.base.atomic import replacing
from fe_ll.base.cache import cache_folder

MOST_BYTES = 10**9  # of all entries together. That is about four million nodes in 3D
LEAST_SECONDS = 1.0  # a mesh that is made faster is not worth keeping


class Meshed(NamedTuple):
    """What Gmsh has given: a .msh file, and its warnings."""

    data: bytes
    warnings: list[str]


def folder() -> Path:
    return cache_folder() / "meshes"


def key_of(parts: Iterable[bytes]) -> str:
    """The name of the entry that depends on these parts, in this order."""
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part).digest())
    return total.hexdigest()


def load(key: str) -> Meshed | None:
    """The entry of this name, or None if there is none or it is damaged."""
    path = folder() / key
    try:
        digest, _, body = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if digest != _digest(body):
        return None
    with suppress(OSError):
        os.utime(path)  # it is now the last to be dropped
    warnings, _, data = body.partition(b"\n")
    return Meshed(data, json.loads(warnings))


def store(key: str, meshed: Meshed) -> None:
    """Keep a mesh, and drop those that were used longest ago until all fit."""
    body = json.dumps(meshed.warnings).encode() + b"\n" + meshed.data
    if len(body) > MOST_BYTES / 2:
        return
    with suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        with replacing(folder() / key, is_shared=True) as partial:
            partial.write_bytes(_digest(body) + b"\n" + body)
        _trim()


def _digest(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def _trim() -> None:
    entries = []
    for path in folder().iterdir():
        with suppress(FileNotFoundError):  # another run may be trimming too
            facts = path.stat()
            entries.append((facts.st_mtime_ns, facts.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
