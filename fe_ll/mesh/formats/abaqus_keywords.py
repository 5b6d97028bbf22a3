"""The keywords of an Abaqus input file, each with its options and its lines of data.

Abaqus ignores case and blanks in a keyword and in its options, and lets both be cut short.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fe_ll.base.errors import InputError
from fe_ll.mesh.formats import records
from fe_ll.mesh.formats.records import Line

# These make or move nodes or elements.
MAKERS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION", "IMPORT", "SYMMETRICMODELGENERATION")
USED = ("NODE", "ELEMENT", "ELSET", "SURFACE", "PART", "INSTANCE", "ENDPART", "ENDINSTANCE", "SYSTEM")
_OPTIONS = ("TYPE", "ELSET", "NAME", "PART", "INSTANCE", "GENERATE", "INTERNAL", "INPUT", "SYSTEM", "FILE", "OFFSET")
_SHORTEST = 3  # fewer letters could stand for several keywords
_INCLUDES = records.Includes(
    statement=re.compile(r"(?im)^[ \t]*\*[ \t]*INCLUDE\s*,\s*INP(?:UT)?\s*=(.*)$"),
    comment=re.compile(r"(?m)^[ \t]*\*\*.*"),
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Keyword:
    """One keyword, such as *NODE, with its options and its lines of data."""

    line: Line
    name: str
    options: dict[str, str]
    data: list[Line] = field(default_factory=list)

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.error(f"lacks {name}.")
        return self.options[name]

    def error(self, fault: str) -> InputError:
        return InputError(f"its keyword *{self.name} on {self.line.place} {fault}")


def fields_of(line: Line) -> list[str]:
    """The fields of a line of data that are not blank, without their quotes."""
    words = _FIELD.findall(line.text) if '"' in line.text else line.text.split(",")
    return [word.strip().replace('"', "") for word in words if word.strip()]


def keywords_of(content: str, folder: Path) -> list[Keyword]:
    """The keywords of a file in their order, with those of the files that it includes."""
    keywords: list[Keyword] = []
    for line in records.continued(_INCLUDES.lines_of(content, folder), _goes_on):
        if not line.text.lstrip().startswith("*"):
            if keywords:
                keywords[-1].data.append(line)
            elif line.text.lstrip()[0].isdigit():  # other words there are a title
                raise line.error("holds data, but no keyword comes before it.")
            continue
        keyword = _keyword(line)
        if "INPUT" in keyword.options and keyword.name in ("NODE", "ELEMENT", "ELSET"):
            keyword.data += _INCLUDES.lines_in(folder / keyword.options["INPUT"])
        keywords.append(keyword)
    return keywords


def _goes_on(text: str, following: str) -> bool:
    """A keyword's line goes on if it ends with a comma, and the next one starts with an option."""
    if not (text.endswith(",") and text.lstrip().startswith("*")) or following.lstrip().startswith("*"):
        return False
    first = _in_full(following.partition(",")[0], ("GENERATE", "INTERNAL", "UNSORTED"))
    return "=" in following or first in ("GENERATE", "INTERNAL", "UNSORTED")


def _keyword(line: Line) -> Keyword:
    name, *settings = _FIELD.findall(line.text.lstrip()[1:]) or [""]
    options = {}
    for setting in settings:
        key, _, value = setting.partition("=")
        options[_in_full(key, _OPTIONS)] = value.strip(' "\t')
    return Keyword(line, _in_full(name, (*USED, *MAKERS)), options)


def _in_full(word: str, known: tuple[str, ...]) -> str:
    """The one known word that starts so, or else the word itself."""
    start = records.label(word)
    matches = [name for name in known if name.startswith(start)]
    return matches[0] if len(matches) == 1 and len(start) >= _SHORTEST else start
