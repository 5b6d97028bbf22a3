"""A TOML file as tables whose keys are checked."""

import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fe_ll.base import text
from fe_ll.base.errors import InputError, check_keys
from fe_ll.base.units import value_hint

MAX_BYTES = 10**7
_HINTS = (
    (r"[“”‘’„]", "Use straight quotes."),
    (r'"[^"]*\\', "Write a path with / or in single quotes."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r"(?<![\w\"])\.\d|\d\.(?!\d)", "A number needs a digit on both sides of its point."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"[−–]", "Write a minus sign as -."),
    (r"=\s*\[?\s*[A-Za-z]", "Text and expressions go in quotes."),
)


def load(path: Path) -> dict[str, Any]:
    """Read a TOML file. Any fault in it becomes an `InputError`."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB for a run file.")
    content = text.decode(data)
    try:
        try:
            return tomllib.loads(content)
        except tomllib.TOMLDecodeError:  # text pasted from a web page has no-break spaces
            return tomllib.loads(content.replace("\u00a0", " "))
    except RecursionError:
        raise InputError("its brackets are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(place.group(1)) - 1].strip() if place else ""
        key, _, value = line.partition("#")[0].partition("=")
        hint = value_hint(key.strip(), value).strip() or next(
            (hint for pattern, hint in _HINTS if re.search(pattern, line)), ""
        )
        raise InputError(f"it is not valid TOML: {error}.\n    {line[:100]}\n{hint}".rstrip()) from None


def table(name: str, given: Any, known: Iterable[str], required: Iterable[str] = ()) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{name} must be a table, not {str(given)[:60]}.")
    check_keys(name, given, known)
    for key in required:
        if key not in given:
            raise InputError(f"{name} needs the key '{key}'.")
    return dict(given)


def file_path(name: str, given: Any, folder: Path) -> Path:
    if not isinstance(given, str) or not given:
        raise InputError(f"{name} must be a path in quotes, not {given!r}.")
    if re.search(r"[\x00-\x1f]", given):
        raise InputError(f"{name} = {given!r} has a backslash that TOML read as an escape. Write the path with /.")
    path = folder / os.path.expanduser(given)
    return path if os.path.exists(path) else folder / os.path.expanduser(given.replace("\\", "/"))
