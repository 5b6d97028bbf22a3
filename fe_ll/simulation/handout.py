"""The copy of the state that `Simulation.m` hands out, and what an edit of it means.

`m = sim.m` names a copy, which is its owner's to change. `sim.m.interpolate(...)` names nothing, so it can only be
meant for the state. The two differ in the number of references to the Function, as pandas' chained assignments do.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from fe_ll.fem.bridge import Bridge
from fe_ll.fem.runtime import fd

_EDITORS = frozenset(("interpolate", "assign", "project", "zero", "sub"))


class _Use(NamedTuple):
    attribute: str
    references: int


class _Copy(fd.Function):
    def __getattribute__(self, name: str) -> Any:
        if name in _EDITORS or name == "dat":
            uses = super().__getattribute__("__dict__").get("_uses", ())
            if isinstance(uses, list) and len(uses) < 2:
                uses.append(_Use(name, sys.getrefcount(self)))
        return super().__getattribute__(name)


class Handout:
    """It keeps the copy's values, but not the Function, whose references it counts."""

    def __init__(self, bridge: Bridge, values: np.ndarray) -> None:
        self._functions = bridge.functions
        self._given = values[bridge.nodes]
        self._data = fd.Function(self._functions, name="m").topological
        self._data.dat.data[:] = self._given
        self._uses: list[_Use] = []  # one of our own, under a name, and then the user's first

    def function(self) -> Any:
        named = _Copy(self._functions, val=self._data)
        named._uses = self._uses
        _ = named.dat
        return named

    @property
    def values(self) -> np.ndarray:
        return self._data.dat.data_ro

    def is_changed(self) -> bool:
        """On this rank."""
        return not np.array_equal(self.values, self._given)

    def _unnamed_use(self) -> str | None:
        ours = self._uses[0]
        theirs = self._uses[-1]
        return theirs.attribute if theirs.references < ours.references else None

    def was_edited_unnamed(self) -> bool:
        return self._unnamed_use() in _EDITORS

    def is_meant_for_the_state(self) -> bool:
        """`a = sim.m.dat.data` may name an array to work in. If what it then holds has unit length, it is a state."""
        if self._unnamed_use() == "dat":
            return bool(np.allclose(np.linalg.norm(self.values, axis=1), 1))
        return self.was_edited_unnamed()
