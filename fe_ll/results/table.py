"""table.csv, written row by row and read as arrays."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fe_ll import text
from fe_ll.errors import InputError
from fe_ll.protocols import Table

_WHOLE_NUMBERS = ("stage", "step", "xi_iterations")


def as_columns(rows: Sequence[Mapping[str, float]]) -> Table:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def read_table(path: str | os.PathLike[str]) -> Table:
    """The columns of a table.csv, or of the one in a result folder. A row that is still being written is left out."""
    file = Path(path) / "table.csv" if Path(path).is_dir() else Path(path)
    try:
        header, _, body = text.decode(file.read_bytes()).partition("\n")
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    names, body = header.strip().split(","), body[: body.rfind("\n") + 1]
    try:
        if "energy" not in names or not body.strip():
            raise ValueError("it has no rows, or not the columns of a run")
        columns = dict(zip(names, np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2).T, strict=True))
    except ValueError as error:
        raise InputError(f"{file} is not a table as fe-ll writes it: {error}.") from None
    return {name: column.astype(int) if name in _WHOLE_NUMBERS else column for name, column in columns.items()}


class TableWriter:
    """Appends rows after the first `keep` bytes."""

    def __init__(self, path: Path, keep: int = 0) -> None:
        self._path, self.size = path, keep
        self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        self._file.truncate(keep)

    def write(self, row: Mapping[str, float]) -> None:
        line = ",".join([str(value) if name in _WHOLE_NUMBERS else repr(float(value)) for name, value in row.items()])
        data = (line + "\n" if self.size else ",".join(row) + "\n" + line + "\n").encode()
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            self._file.truncate(self.size)  # half a number would read as another number
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self.size += len(data)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
