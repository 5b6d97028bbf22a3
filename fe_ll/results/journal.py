"""checkpoint.log: the part of a long run's record that can no longer change.

A checkpoint's record lists every stage and every snapshot so far, so each checkpoint would cost more than the last.
Once such a list is long, its settled entries move to the end of this file, as a line of JSON. The record then gives
the file's length and checksum, and holds only the later entries. A short run has no such file.
"""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from fe_ll.base.errors import InputError

_MOST_IN_RECORD = {"stage": 20, "history": 20, "snapshot_times": 200}


def _lists_of(record: dict[str, Any]) -> dict[str, list[Any]]:
    return {
        "stage": record["settings"]["stage"],
        "history": record["history"],
        "snapshot_times": record["snapshot_times"],
    }


class Journal:
    """The file, and how much of each list it holds for the checkpoint that is in the folder."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._size = 0
        self._checksum = 0
        self._counts = dict.fromkeys(_MOST_IN_RECORD, 0)

    def completed(self, record: dict[str, Any]) -> dict[str, Any]:
        """A checkpoint's record with its whole lists. From now on the journal goes on from that checkpoint."""
        if "journal" not in record:
            return record
        size = record["journal"]["bytes"]
        checksum = record["journal"]["crc32"]
        data = self._path.read_bytes()[:size] if self._path.is_file() else b""
        if len(data) < size or zlib.crc32(data) != checksum:
            raise InputError(f"Cannot resume: {self._path} is missing or damaged, and it is a part of the checkpoint.")
        settled: dict[str, list[Any]] = {name: [] for name in _MOST_IN_RECORD}
        for line in data.splitlines():
            for name, entries in json.loads(line).items():
                settled[name] += entries
        self._size = size
        self._checksum = checksum
        self._counts = {name: len(entries) for name, entries in settled.items()}
        whole = {name: entries + record["journal"][name] for name, entries in settled.items()}
        return record | {"settings": record["settings"] | {"stage": whole.pop("stage")}, **whole}

    def shortened(self, record: dict[str, Any]) -> dict[str, Any]:
        """A record without the entries that the journal holds, after it has taken those that have settled."""
        lists = _lists_of(record)
        stage = record["engine"]["stage"]
        # The present stage may still change, and so may the one before it, if a script has caught its failure.
        earlier = max(0, stage - 2)
        settled = {"stage": earlier, "history": earlier, "snapshot_times": len(lists["snapshot_times"])}
        if any(settled[name] - self._counts[name] > most for name, most in _MOST_IN_RECORD.items()):
            self._append({name: lists[name][self._counts[name] : settled[name]] for name in lists})
        if not self._size:
            return record
        rest = {name: entries[self._counts[name] :] for name, entries in lists.items()}
        rest["stage"] = rest["stage"][: stage - self._counts["stage"]]  # a resume does not compare those still to come
        # The lists leave their usual places, so that no reader can take a part of one for the whole.
        short = {key: value for key, value in record.items() if key not in lists}
        short["settings"] = {key: value for key, value in record["settings"].items() if key not in lists}
        return short | {"journal": {"bytes": self._size, "crc32": self._checksum, **rest}}

    def _append(self, lists: dict[str, list[Any]]) -> None:
        """Add one line to the journal, and make sure that it has reached the disk."""
        line = json.dumps(lists).encode() + b"\n"
        try:
            with open(self._path, "ab") as file:
                file.truncate(self._size)  # a killed run may have left a line that no checkpoint knows of
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._size += len(line)
        self._checksum = zlib.crc32(line, self._checksum)
        for name, entries in lists.items():
            self._counts[name] += len(entries)
