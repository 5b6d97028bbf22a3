"""Files with lists that grow through a run, such as m.pvd and run.json, at the same cost for each new entry.

A small file is replaced whole, so that it can never be seen half written. To do that to a large one would cost more
with each entry. So a large one is written with blank room after each list, and new entries go into that room, each
by one write that leaves the file valid. When the room runs out, the file is replaced by one with twice as much.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fe_ll.base.atomic import replacing

_MOST_ENTRIES_REPLACED = 50  # a shorter file is simply written anew
_LEAST_ROOM = 4096  # bytes


class GrowingList(NamedTuple):
    """A list in a file, and the text that comes before it."""

    opening: str
    entries: Sequence[Any]
    as_text: Callable[[int, Any], str]  # from an entry's number and the entry. It starts with any separator

    def text(self, start: int = 0) -> bytes:
        texts = [self.as_text(k, entry) for k, entry in enumerate(self.entries[start:], start)]
        return "".join(texts).encode()


@dataclass
class _Room:
    """What the file holds of a list, and where its blanks start and end."""

    opening: str
    count: int
    last: Any
    start: int
    end: int

    def is_continued_by(self, grown: GrowingList) -> bool:
        if grown.opening != self.opening or len(grown.entries) < self.count:
            return False
        return self.count == 0 or grown.entries[self.count - 1] == self.last


def is_short(lists: Sequence[Sequence[Any]]) -> bool:
    return sum(map(len, lists)) <= _MOST_ENTRIES_REPLACED


class GrowingFile:
    """A file whose format ignores blanks between the entries of a list. Of those written, only the last may change."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._rooms: list[_Room] = []
        self._stamp: tuple[int, int] | None = None  # the file's inode and size, as it was left

    def write(self, lists: Sequence[GrowingList], closing: str) -> None:
        try:
            if self._add(lists, closing.encode()):
                return
        except OSError:
            pass  # to replace the file mends it, or else tells what is wrong
        self._replace(lists, closing.encode())

    def _replace(self, lists: Sequence[GrowingList], closing: bytes) -> None:
        """Write the whole file anew. A long list gets blank room after it, into which later entries go."""
        has_room = not is_short([each.entries for each in lists])
        self._stamp = None
        self._rooms = []
        with replacing(self._path) as partial, open(partial, "wb") as file:
            for each in lists:
                file.write(each.opening.encode())
                size = file.write(each.text())
                start = file.tell()
                if has_room:
                    file.write(b" " * max(size, _LEAST_ROOM))
                last = each.entries[-1] if each.entries else None
                self._rooms.append(_Room(each.opening, len(each.entries), last, start, file.tell()))
            file.write(closing)
        if has_room:
            facts = self._path.stat()
            self._stamp = (facts.st_ino, facts.st_size)

    def _add(self, lists: Sequence[GrowingList], closing: bytes) -> bool:
        """Write the new entries and the closing text in their places. Returns whether that could be done."""
        if self._stamp is None or not all(map(_Room.is_continued_by, self._rooms, lists)):
            return False
        texts = [each.text(room.count) for room, each in zip(self._rooms, lists, strict=True)]
        if any(room.start + len(text) > room.end for room, text in zip(self._rooms, texts, strict=True)):
            return False
        with open(self._path, "r+b") as file:
            facts = os.fstat(file.fileno())
            if (facts.st_ino, facts.st_size) != self._stamp:
                return False
            for room, each, text in zip(self._rooms, lists, texts, strict=True):
                if text:
                    file.seek(room.start)
                    room.start += file.write(text)
                    room.count = len(each.entries)
                    room.last = each.entries[-1]
            end = self._rooms[-1].end
            file.seek(end)
            file.write(closing.ljust(facts.st_size - end))
            self._stamp = (facts.st_ino, file.tell())
        return True
