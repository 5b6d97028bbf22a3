"""The cards of Nastran's bulk data, whether their fields are small, large or free."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fe_ll.base.errors import InputError
from fe_ll.mesh.formats import records
from fe_ll.mesh.formats.records import Line

_INCLUDES = records.Includes(
    statement=re.compile(r"(?im)^[ \t]*INCLUDE\s*(?:'([^']*)'|(\S+))"),
    comment=re.compile(r"(?m)\$.*|^(?:#|//).*"),
)
_BEGIN_BULK = re.compile(r"(?i)\s*BEGIN\s+BULK\b")


@dataclass
class Card:
    """One card, with the fields of all its continuation lines."""

    place: str
    name: str
    fields: list[str]  # after the name. A blank one is ""
    marker: str  # that the next line must have, if it goes on with this card
    is_in_order: bool = True

    def field(self, number: int) -> str:
        return self.fields[number] if number < len(self.fields) else ""

    def error(self, fault: str) -> InputError:
        return InputError(f"its card {self.name} on {self.place} {fault}")


def cards_of(content: str, folder: Path) -> Iterator[Card]:
    """The cards of the bulk data, in upper case, and with their continuations."""
    card = None
    for line in _bulk(_INCLUDES.lines_of(content, folder)):
        first, fields, marker = _split(line.text.upper())
        if first and first[0] not in "+*":
            if card:
                yield card
            card = Card(line.place, first.rstrip("*").strip(), fields, marker)
        elif card is None:
            raise line.error("goes on with a card, but none comes before it.")
        else:
            card.is_in_order &= not (card.marker[1:] and first[1:]) or card.marker[1:] == first[1:]
            card.fields += fields
            card.marker = marker
    if card:
        yield card


def _bulk(lines: list[Line]) -> list[Line]:
    start = next((k + 1 for k, line in enumerate(lines) if _BEGIN_BULK.match(line.text)), 0)
    for end in range(start, len(lines)):
        if lines[end].text.lstrip().upper().startswith("ENDDATA"):
            return lines[start:end]
    raise InputError("the file is truncated: it stops before ENDDATA.")


def _split(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its data, and the marker of its continuation."""
    is_free = "," in line
    line = line.expandtabs(8)
    first = (line.partition(",")[0] if is_free else line[:8]).strip()
    width = 16 if "*" in (first[:1], first[-1:]) else 8
    count = 64 // width
    if not is_free:
        return first, [line[k : k + width].strip() for k in range(8, 72, width)], line[72:80].strip()
    fields = [field.strip() for field in line.split(",")[1:]]
    marker = ""
    if len(fields) == count + 1 and not re.match(r"[-.\d]", fields[-1]):
        marker = fields.pop()
    return first, fields + [""] * (count - len(fields)), marker
