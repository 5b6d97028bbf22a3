"""Files that are whole or absent, whenever the process dies."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path, is_shared: bool = False) -> Iterator[Path]:
    """Write to the yielded path. It takes the place of `path` once it is complete and on the disk.

    `is_shared` if other processes may be writing the same file.
    """
    partial = path.with_name((uuid.uuid4().hex if is_shared else path.name) + PARTIAL)
    try:
        yield partial
        with open(partial, "rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if not partial.is_dir():
            partial.unlink(missing_ok=True)
