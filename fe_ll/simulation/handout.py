"""The copy of the state that `Simulation.m` hands out, and what an edit of it means.

`m = sim.m` names a copy, which is its owner's to change. `sim.m.interpolate(...)` names nothing, so it can only be
meant for the state. The two differ in what the caller does next with the value, which its bytecode tells.
"""

import dis
from functools import lru_cache
from types import CodeType, FrameType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from fe_ll.fem.bridge import Bridge

_EDITORS = frozenset(("interpolate", "assign", "project", "zero", "sub"))
_TAKES_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


def attribute_taken(caller: FrameType) -> str | None:
    """The attribute that a caller is about to take of the value that it has asked for, as "sub" in `sim.m.sub(0)`."""
    return _attribute_after(caller.f_code, caller.f_lasti)


@lru_cache(maxsize=256)
def _attribute_after(code: CodeType, offset: int) -> str | None:
    for instruction in dis.get_instructions(code):
        if instruction.offset > offset and instruction.opname != "EXTENDED_ARG":
            return instruction.argval if instruction.opname in _TAKES_ATTRIBUTE else None
    return None


class Handout:
    """A Function with the values of the state, and the attribute that was at once taken of it, if any."""

    def __init__(self, bridge: "Bridge", values: np.ndarray, attribute: str | None) -> None:
        self.function: Any = bridge.function(values, "m")
        self._given = self.values.copy()
        self._attribute = attribute

    @property
    def values(self) -> np.ndarray:
        return self.function.dat.data_ro

    def edited(self) -> Any:
        """The Function as it is now, without what was known of the state that it was a copy of."""
        return self.function.copy(deepcopy=False)

    def is_changed(self) -> bool:
        """Whether this rank's part has been edited."""
        return not np.array_equal(self.values, self._given)

    def was_edited_unnamed(self) -> bool:
        """Whether the caller wrote something like `sim.m.assign(...)`."""
        return self._attribute in _EDITORS

    def is_meant_for_the_state(self) -> bool:
        """Whether an edit should change the state.

        `a = sim.m.dat.data` may name an array to work in. If what it then holds has unit length, it is a state.
        """
        if self._attribute == "dat":
            return bool(np.allclose(np.linalg.norm(self.values, axis=1), 1))
        return self.was_edited_unnamed()
