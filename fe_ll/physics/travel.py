"""Where the mesh is in the lab, once a window has followed a wall or a skyrmion."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple


class Travel(NamedTuple):
    """How far the mesh has travelled. While a stage follows, the mesh is a window on an endless body."""

    offset: tuple[float, ...] = (0.0, 0.0, 0.0)  # from a place in the mesh to the same place in the lab
    axis: int | None = None  # along which the body is endless
    left_behind: Mapping[str, float] = MappingProxyType({})  # by term: the energy that has left, less what came in

    @property
    def has_moved(self) -> bool:
        return any(self.offset)

    def along(self, axis: int | None) -> "Travel":
        """The same for a stage that follows along this axis, or along none. Only the same body keeps its books."""
        return self if axis == self.axis else Travel(self.offset, axis)

    def moved(self, distance: float) -> "Travel":
        """The same after a shift along its axis."""
        offset = tuple(old + distance * (axis == self.axis) for axis, old in enumerate(self.offset))
        return self._replace(offset=offset)

    def booked(self, before: Mapping[str, float], after: Mapping[str, float]) -> "Travel":
        """The same, with the energy that a shift has taken out of each term."""
        taken = {name: self.left_behind.get(name, 0.0) + before[name] - after[name] for name in before}
        return self._replace(left_behind={**self.left_behind, **taken})

    def record(self) -> dict[str, Any]:
        """What a checkpoint holds of it, which is nothing if no stage has followed."""
        if self == AT_HOME:
            return {}
        return {"travel": {"offset": self.offset, "axis": self.axis, "left_behind": dict(self.left_behind)}}


AT_HOME = Travel()


def stored_travel(record: Mapping[str, Any]) -> Travel:
    """The inverse of `Travel.record`."""
    if "travel" not in record:
        return AT_HOME
    stored = record["travel"]
    return Travel(tuple(stored["offset"]), stored["axis"], stored["left_behind"])
