"""checkpoint.h5: one JSON record, and arrays with a row for each node in the mesh's own order.

That order is the same on any number of ranks. The mesh itself stays in its file, and the record holds its digest.
"""

import errno
import json
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.errors import InputError
from fe_ll.results.atomic import replacing

FORMAT_VERSION = 1
_GROUP = "fe_ll"
Sources = dict[str, Callable[[], np.ndarray]]


def _fill(file: Any, arrays: Sources) -> None:
    """A function of its own, so that HDF5's objects are gone by the time the file closes."""
    group = file.create_group(_GROUP)
    group.attrs["format_version"] = FORMAT_VERSION
    for name, source in arrays.items():
        array = source()
        group.create_dataset(name, data=array).attrs["crc32"] = _checksum(array)


@contextmanager
def _short_name(path: Path) -> Iterator[Path]:
    """Open MPI's file layer overruns a buffer of 256 characters, and aborts. So it is given a link to the folder."""
    if len(os.fsencode(path.absolute())) < 150:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (link := Path(folder) / "out").symlink_to(path.parent.absolute())
        yield link / path.name


def _create(path: Path, arrays: Sources, with_firedrake: bool) -> None:
    if with_firedrake:
        from fe_ll.fem.runtime import fd

        with _short_name(path) as name, fd.CheckpointFile(str(name), "w", comm=fd.COMM_SELF) as checkpoint:
            _fill(checkpoint.h5pyfile, arrays)
    else:  # the spectral method runs without Firedrake
        import h5py

        with h5py.File(path, "w") as file:
            _fill(file, arrays)


def write(path: Path, record: dict[str, Any], arrays: Sources, with_firedrake: bool) -> None:
    encoded = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
    with replacing(path) as partial:
        # HDF5 does not recover from a full disk, so find out first whether there is room.
        with open(partial, "wb") as trial:
            size = encoded.nbytes + sum(source().nbytes for source in arrays.values()) + 2**16
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(trial.fileno(), 0, size)
        partial.unlink()
        try:
            _create(partial, {"record": lambda: encoded, **arrays}, with_firedrake)
            _read(partial, None)
        except (RuntimeError, ValueError) as error:
            raise OSError(errno.EIO, f"HDF5 failed ({error})") from None


def read_record(path: Path) -> dict[str, Any]:
    return _checked_read(path, None)[0]


def read_arrays(path: Path, nodes: np.ndarray) -> dict[str, np.ndarray]:
    return _checked_read(path, nodes)[1]


def _checked_read(path: Path, nodes: np.ndarray | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        return _read(path, nodes)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a checkpoint of fe-ll: {error}") from None


def _read(path: Path, nodes: np.ndarray | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        group, arrays = file[_GROUP], {}
        if (version := int(group.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(f"{path} has the format version {version}, which needs a newer fe-ll than this one.")
        for name, dataset in group.items():
            array = dataset[()]
            if _checksum(array) != dataset.attrs["crc32"]:
                raise ValueError(f"the checksum of '{name}' is wrong")
            if name == "record":
                record = json.loads(array.tobytes())
            elif nodes is not None:
                arrays[name] = array[nodes]
        if "record" not in group:
            raise ValueError("it has no record")
    return record, arrays


def _checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)
