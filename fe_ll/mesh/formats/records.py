"""The lines, words and numbers of a text file, in all the forms that the formats allow.

Every reader of text takes its comments, continuations, included files and Fortran's numbers from here. Each line
and each word knows its place, so that a refusal can name it.
"""

import itertools
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe_ll.base import text
from fe_ll.base.errors import InputError, warn

HASH_COMMENT = re.compile("#.*")
CONVERT = "save it from its own program as .msh, .vtu or .step, or try `meshio convert FILE mesh.vtu`."
_MOST_NESTED_FILES = 8  # so that a file which includes itself is refused
# Fortran may write the letter of an exponent as D or Q, or leave it out: 1.5-3 is 1.5E-3.
_FORTRAN_NUMBER = re.compile(r"(?i)([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[EDQ]([-+]?\d+)|([-+]\d+))?")


def truncated() -> InputError:
    return InputError("the file is truncated: it holds less than its counts announce.")


def unsupported(what: str, remedy: str = "") -> InputError:
    """The refusal of a sound file, in a form that is not read."""
    return InputError(f"it has {what}, which cannot be read. {remedy or f'To use it, {CONVERT}'}")


def check_count(what: str, declared: int, found: int) -> None:
    if declared != found:
        raise InputError(f"the file is truncated or damaged: it announces {declared:,} {what}, and holds {found:,}.")


def check_none_lost(what: str, declared: int, found: int) -> None:
    """Check the count of a list that marks its own end. All of it has been read, whatever its count says."""
    if found > declared:
        warn(f"The file announces {declared:,} {what}, and holds {found:,}. All of them are used.")
    else:
        check_count(what, declared, found)


class Line(NamedTuple):
    """A line that is not blank, without its comment."""

    text: str
    number: int
    file: str = ""  # the name of an included file

    @property
    def place(self) -> str:
        return f"line {self.number} of {self.file}" if self.file else f"line {self.number}"

    def error(self, fault: str) -> InputError:
        return InputError(f"its {self.place} {fault}")

    def surplus(self) -> InputError:
        return self.error("holds more than the file's counts announce.")


def lines_of(
    content: str, comment: re.Pattern[str] | None = HASH_COMMENT, first: int = 1, file: str = ""
) -> list[Line]:
    """The lines that hold more than blanks and a comment. `first` is the number of the first line."""
    if comment is not None:
        content = comment.sub("", content)
    numbered = enumerate(content.split("\n"), first)
    return [Line(line.rstrip(), number, file) for number, line in numbered if line.strip()]


class Includes(NamedTuple):
    """How a format takes in other files. The last group that `statement` matches is the file's name."""

    statement: re.Pattern[str]
    comment: re.Pattern[str]

    def lines_of(self, content: str, folder: Path, file: str = "", depth: int = 0) -> list[Line]:
        """The lines, with those of each included file in the place of its statement."""
        lines: list[Line] = []
        start = 0
        number = 1
        for found in self.statement.finditer(content):
            lines += lines_of(content[start : found.start()], self.comment, number, file)
            name = re.sub(r"\s*\n\s*", "", found[found.lastindex or 0])  # a long name may go on over several lines
            lines += self.lines_in(folder / name.strip().strip('"'), depth + 1)
            number += content.count("\n", start, found.end())
            start = found.end()
        return lines + lines_of(content[start:], self.comment, number, file)

    def lines_in(self, path: Path, depth: int = 1) -> list[Line]:
        if depth > _MOST_NESTED_FILES or not path.is_file():
            raise InputError(f"it includes {path}, which does not exist or includes itself.")
        return self.lines_of(text.decode(path.read_bytes()), path.parent, path.name, depth)


def continued(lines: Iterable[Line], goes_on: Callable[[str, str], bool]) -> Iterator[Line]:
    """The lines, each joined to those that continue it. `goes_on` is asked about the text so far and the next."""
    whole = None
    for line in lines:
        if whole is not None and goes_on(whole.text, line.text):
            whole = whole._replace(text=f"{whole.text} {line.text}")
            continue
        if whole is not None:
            yield whole
        whole = line
    if whole is not None:
        yield whole


def label(name: str) -> str:
    """A keyword, in the one form that stands for all its cases and spacings."""
    return "".join(name.split()).upper()


def real(word: str) -> float:
    """A number as C or Fortran writes it. Raises ValueError if the word is none."""
    try:
        return float(word)
    except ValueError:
        found = _FORTRAN_NUMBER.fullmatch(word.strip())
        if found is None:
            raise
        return float(f"{found[1]}e{found[2] or found[3] or 0}")


def numbers_in(line: Line, words: Sequence[str], kind: type = float) -> list:
    """These words of a line, as real numbers or as whole ones."""
    convert = real if kind is float else int
    numbers = []
    for word in words:
        try:
            numbers.append(convert(word))
        except ValueError:
            wanted = "a number" if kind is float else "a whole number"
            raise line.error(f"has '{word[:40]}' in place of {wanted}.") from None
    return numbers


class Words:
    """A stream of the words of some lines. No count in a file can make it take more memory than the file does."""

    def __init__(self, lines: Sequence[Line], split: Callable[[str], list[str]] = str.split) -> None:
        rows = [split(line.text) for line in lines]
        self._lines = lines
        self._ends = list(itertools.accumulate(map(len, rows)))
        self._words = list(itertools.chain.from_iterable(rows))
        self._next = 0

    def __len__(self) -> int:
        """How many words are left."""
        return len(self._words) - self._next

    @property
    def is_done(self) -> bool:
        return len(self) == 0

    @property
    def line(self) -> Line:
        """The line of the next word."""
        return self._line_of(self._next)

    def peek(self, count: int = 1) -> list[str]:
        return self._words[self._next : self._next + count]

    def take(self, count: int) -> list[str]:
        if count < 0:
            raise InputError("the file is damaged: one of its counts is below zero.")
        if count > len(self):
            raise truncated()
        words = self.peek(count)
        self._next += count
        return words

    def integer(self) -> int:
        return self.integers(1)[0]

    def integers(self, count: int) -> list[int]:
        return self._numbers(count, int)

    def table(self, rows: int, columns: int, kind: type = float) -> np.ndarray:
        if rows < 0 or columns < 1:
            raise InputError("the file is damaged: one of its counts is below zero.")
        return np.array(self._numbers(rows * columns, kind), dtype=kind).reshape(rows, columns)

    def check_done(self) -> None:
        if not self.is_done:
            raise self.line.surplus()

    def _numbers(self, count: int, kind: type) -> list:
        start = self._next
        words = self.take(count)
        try:
            return list(map(kind, words))
        except ValueError:  # the slow way knows Fortran's numbers, and names the line of a word that is none
            return [numbers_in(self._line_of(k), [word], kind)[0] for k, word in enumerate(words, start)]

    def _line_of(self, word: int) -> Line:
        return self._lines[min(bisect_right(self._ends, word), len(self._lines) - 1)]


class Lines:
    """A stream of lines, for a format that has one record on each."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self._lines = lines
        self._next = 0

    @property
    def is_done(self) -> bool:
        return self._next >= len(self._lines)

    def take(self, count: int) -> Sequence[Line]:
        if count < 0:
            raise InputError("the file is damaged: one of its counts is below zero.")
        if self._next + count > len(self._lines):
            raise truncated()
        self._next += count
        return self._lines[self._next - count : self._next]

    def integers(self) -> list[int]:
        """The whole numbers of the next line."""
        (line,) = self.take(1)
        return numbers_in(line, line.text.split(), int)

    def counted(self) -> Sequence[Line]:
        """The lines of a section that starts with their number."""
        (line,) = self.take(1)
        words = line.text.split()
        if len(words) > 1:  # it still belongs to the section before
            raise line.surplus()
        return self.take(numbers_in(line, words, int)[0])

    def check_done(self) -> None:
        if not self.is_done:
            raise self._lines[self._next].surplus()


def table_of(lines: Sequence[Line], kind: type = float) -> np.ndarray:
    """A table with a row for each line."""
    if not lines:
        return np.empty((0, 0), dtype=kind)
    columns = len(lines[0].text.split())
    for line in lines:
        if len(line.text.split()) != columns:
            raise line.error(f"does not have the {columns} numbers of the lines before it. The file may be damaged.")
    return Words(lines).table(len(lines), columns, kind)
