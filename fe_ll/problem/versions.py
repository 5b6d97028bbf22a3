"""Notices when a user changes a Firedrake Constant or Function that a problem has read."""

from collections.abc import Sequence
from typing import Any


def versions(live: Sequence[Any]) -> list[int]:
    """Numbers that change when these Constants do, or this rank's part of these Functions."""
    if not live:
        return []
    from fe_ll.fem.transfer import version_of

    return [number for expression in live for number in version_of(expression)]
