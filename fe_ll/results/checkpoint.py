"""checkpoint.h5: one JSON record, and arrays with a row for each node in the mesh's own order.

That order is the same on any number of ranks. The mesh itself stays in its file, and the record holds its digest.
The root lays out the file. Each rank then writes, or reads, its own share of the rows.
"""

import errno
import json
import math
import os
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.mesh.deferred import pieces, write_rows

FORMAT_VERSION = 1
_GROUP = "fe_ll"
_ALONE = Ranks()
Sources = dict[str, Callable[[], np.ndarray]]  # each gives this rank's rows


class _Layout(NamedTuple):
    """An array of the checkpoint as a whole, and where this rank's rows lie in it."""

    shape: tuple[int, ...]
    checksum: int
    start: int  # in bytes, of this rank's rows


def _layout(rows: np.ndarray, ranks: Ranks) -> _Layout:
    lengths = ranks.gather_all(len(rows))
    row = rows.shape[1:]
    checksum = ranks.in_turn(partial(_checksum, rows), 0)
    return _Layout((sum(lengths), *row), checksum, 8 * sum(lengths[: ranks.rank]) * math.prod(row))


def _fill(file: Any, record: np.ndarray, layouts: dict[str, _Layout]) -> dict[str, int]:
    """Write the record, and make room for the arrays. Returns where each array starts.

    It is a function of its own, so that HDF5's objects are gone when the file closes.
    """
    group = file.create_group(_GROUP)
    offsets = {}
    group.attrs["format_version"] = FORMAT_VERSION
    group.create_dataset("record", data=record).attrs["crc32"] = _checksum(record)
    for name, layout in layouts.items():
        dataset = group.create_dataset(name, layout.shape, float, fill_time="never")
        dataset.attrs["crc32"] = layout.checksum
        dataset[-1] = 0  # the first write makes room for all
        offsets[name] = dataset.id.get_offset()
    return offsets


@contextmanager
def _plain_name(path: Path) -> Iterator[Path]:
    """The same file, through a link to its folder if the libraries could mistake its name.

    Open MPI overruns a buffer of 256 characters, ROMIO reads "a:" as a file system, PETSc expands "${a}", and
    petsc4py takes only UTF-8.
    """
    if re.fullmatch(rb"[\w./-]{1,149}", os.fsencode(path.absolute())):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / "out"
        link.symlink_to(path.parent.absolute())
        yield link / path.name


def _create(path: Path, record: np.ndarray, layouts: dict[str, _Layout], with_firedrake: bool) -> dict[str, int]:
    """Make the file, with its record and with room for the arrays. Returns where each array starts."""
    # HDF5 does not recover from a full disk, so find out first whether there is room.
    with open(path, "wb") as trial:
        size = record.nbytes + sum(8 * math.prod(layout.shape) for layout in layouts.values()) + 2**16
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(trial.fileno(), 0, size)
    path.unlink()
    if with_firedrake:
        from fe_ll.fem.runtime import fd

        with _plain_name(path) as name, fd.CheckpointFile(str(name), "w", comm=fd.COMM_SELF) as checkpoint:
            return _fill(checkpoint.h5pyfile, record, layouts)
    import h5py  # the spectral method runs without Firedrake

    with h5py.File(path, "w", locking=False) as file:  # some file systems have no locks
        return _fill(file, record, layouts)


def _sync(path: Path) -> None:
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def write(path: Path, record: dict[str, Any], arrays: Sources, with_firedrake: bool, ranks: Ranks = _ALONE) -> None:
    """Write a checkpoint, with the root's record. The file is read back before it takes the place of the last one."""

    def on_root(action: Callable[..., Any], *arguments: Any) -> Any:
        def checked() -> Any:
            try:
                return action(*arguments)
            except (RuntimeError, ValueError) as error:
                raise OSError(errno.EIO, f"HDF5 failed ({error})") from None

        return ranks.on_root(checked)

    encoded = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
    layouts = {name: _layout(source(), ranks) for name, source in arrays.items()}
    try:
        with ExitStack() as stack:
            file = on_root(stack.enter_context, replacing(path))
            offsets = on_root(_create, file, encoded, layouts, with_firedrake)
            for name, source in arrays.items():
                write_rows(file, offsets[name] + layouts[name].start, source(), ranks)
            ranks.together(partial(_sync, file))
            on_root(_read, file, None)
            on_root(stack.close)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def read_record(path: Path) -> dict[str, Any]:
    return _checked_read(path, None)[0]


def read_arrays(path: Path, nodes: slice) -> dict[str, np.ndarray]:
    """The checkpoint's arrays at some nodes, in the mesh's order."""
    return _checked_read(path, nodes)[1]


def _checked_read(path: Path, nodes: slice | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        return _read(path, nodes)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a checkpoint of fe-ll: {error}") from None


def _read(path: Path, nodes: slice | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The record, and the arrays at these nodes if any are given. It checks the version and the checksums."""
    import h5py

    # Given a name, HDF5 would want a lock, and refuse a file that this process has open in another way.
    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        group = file[_GROUP]
        arrays = {}
        version = int(group.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has the format version {version}, which needs a newer fe-ll than this one.")
        for name, dataset in group.items():
            if nodes is None or not nodes.start:  # one rank checks for all
                checksum = 0
                for _, rows in pieces(dataset):
                    checksum = _checksum(rows, checksum)
                if checksum != dataset.attrs["crc32"]:
                    raise ValueError(f"the checksum of '{name}' is wrong")
            if name == "record":
                record = json.loads(dataset[()].tobytes())
            elif nodes is not None:
                arrays[name] = dataset[nodes]
        if "record" not in group:
            raise ValueError("it has no record")
    return record, arrays


def _checksum(array: np.ndarray, so_far: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data, so_far)
