"""table.csv, written row by row and read as arrays."""

import io
import math
import os
from array import array
from bisect import bisect_right
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fe_ll.base import text
from fe_ll.base.atomic import replacing
from fe_ll.base.errors import InputError
from fe_ll.protocols import Table

_WHOLE_NUMBERS = ("stage", "step", "xi_iterations")
_TRAVELS = ("window_x", "window_y", "window_z")  # a row lacks them only where the mesh has not moved
_COUNTS = ("nodes",)  # whole too, unless a column of the user's has that name


class GrowingTable:
    """A table that grows. A column that a row lacks is 0 there if it is an energy or a window's travel, else NaN."""

    def __init__(self, table: Table | None = None) -> None:
        self._columns = {name: array("d", column.astype(float).tobytes()) for name, column in (table or {}).items()}

    def __len__(self) -> int:
        return len(self._columns.get("t", ()))

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def append(self, row: Mapping[str, float]) -> None:
        count = len(self)
        self._columns.update({name: array("d", [_absent(name)]) * count for name in row if name not in self._columns})
        for name, column in self._columns.items():
            column.append(row[name] if name in row else _absent(name))

    def line(self, k: int) -> str:
        """The row of this number, as a line of the file."""
        cells = []
        for name, column in self._columns.items():
            value = column[k]
            is_whole = name in _WHOLE_NUMBERS or (name in _COUNTS and value.is_integer())
            cells.append(str(int(value)) if is_whole else repr(value))
        return ",".join(cells) + "\n"

    def columns(self, start: int = 0, end: int | None = None) -> Table:
        kinds = {name: int if name in _WHOLE_NUMBERS else float for name in self._columns}
        return {name: np.array(column[start:end]).astype(kinds[name]) for name, column in self._columns.items()}

    def count_up_to(self, stage: int) -> int:
        """The number of rows up to the end of a stage."""
        return bisect_right(self._columns.get("stage", ()), stage)

    def of_stage(self, number: int) -> Table:
        """The rows of one stage, without that of the initial state."""
        return self.columns(max(1, self.count_up_to(number - 1)), self.count_up_to(number))


def _absent(name: str) -> float:
    return 0.0 if name.startswith("E_") or name in _TRAVELS else math.nan


def load_rows(path: Path, count: int | None, size: int) -> GrowingTable:
    """The rows that a checkpoint knows of, by their count or else by their size in bytes."""
    if not size:
        return GrowingTable()
    data = path.read_bytes() if path.exists() else b""
    lines = (data[:size] if count is None else data).split(b"\n")[:-1]
    if len(data) < size or len(lines) <= (count or 0):
        raise InputError(f"Cannot resume: {path} is missing or shorter than the run left it.")
    if count is not None:
        lines = lines[: count + 1]  # with the heading
    return GrowingTable(_parsed(path, b"\n".join([*lines, b""])))


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read the table of a run, as a dict with an array for each column.

    Args:
        path: A table.csv, or a result folder. A row that is still being written is left out.
    """
    file = Path(path) / "table.csv" if Path(path).is_dir() else Path(path)
    try:
        return _parsed(file, file.read_bytes())
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None


def _parsed(file: Path, data: bytes) -> Table:
    header, _, body = text.decode(data).partition("\n")
    names = header.strip().split(",")
    body = body[: body.rfind("\n") + 1]
    try:
        if "energy" not in names or not body.strip():
            raise ValueError("it has no rows, or not the columns of a run")
        columns = dict(zip(names, np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2).T, strict=True))
    except ValueError as error:
        raise InputError(f"{file} is not a table as fe-ll writes it: {error}.") from None
    return {name: column.astype(int) if name in _WHOLE_NUMBERS else column for name, column in columns.items()}


class TableWriter:
    """Keeps a file in step with the rows. `size` is that of the file, if it is known to hold just them."""

    def __init__(self, path: Path, rows: GrowingTable, size: int | None = None) -> None:
        self._path = path
        self._rows = rows
        self.size = size or 0
        self._written = len(rows)
        self._names = rows.names
        self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        if not size or os.fstat(self._file.fileno()).st_size != size:
            self._write_anew()

    def _write_anew(self) -> None:
        rows = self._rows
        with replacing(self._path) as partial, open(partial, "w", encoding="utf-8") as file:
            file.write(",".join(rows.names) + "\n" if len(rows) else "")
            file.writelines(map(rows.line, range(len(rows))))
        self._file.close()
        self._file = open(self._path, "ab", buffering=0)  # noqa: SIM115
        self._written = len(rows)
        self._names = rows.names
        self.size = self._path.stat().st_size

    def catch_up(self) -> None:
        """Write the rows that the file lacks."""
        if self._rows.names != self._names:  # a stage's own material has brought a new term
            return self._write_anew()
        data = "".join(map(self._rows.line, range(self._written, len(self._rows)))).encode()
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            self._file.truncate(self.size)  # half a number would read as another number
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._written = len(self._rows)
        self.size = self.size + len(data)

    def sync(self) -> None:
        self.catch_up()
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def close(self) -> int:
        """Close the file. Returns its size, or 0 if it lacks some rows."""
        self._file.close()
        return self.size if self._written == len(self._rows) else 0


def write_csv(path: Path, table: Table, is_continued: bool = False) -> None:
    """Write a table of numbers. If it `is_continued`, the rows are added to those that the file has."""
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    lines = "".join(",".join(map(str, row)) + "\n" for row in rows)
    if not (is_continued and path.exists()):
        with replacing(path) as partial:
            partial.write_text(",".join(table) + "\n" + lines, encoding="utf-8")
        return
    try:
        with open(path, "a", encoding="utf-8") as file:
            file.write(lines)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
