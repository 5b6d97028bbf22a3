"""Ways to write one case down that must not change its results."""

from dataclasses import dataclass

import numpy as np

import fe_ll


@dataclass(frozen=True)
class Frame:
    """The case's own axis k lies along the axis `axes[k]` of the run, with the sign `signs[k]`."""

    axes: tuple = (0, 1, 2)
    signs: tuple = (1, 1, 1)
    scale: float = 1.0  # of lengths in mesh units
    is_renumbered: bool = False
    copies: int = 1  # of the periodic cell along x
    refinement: int = 1

    @property
    def matrix(self):
        return np.eye(3)[:, self.axes] * self.signs

    @property
    def handedness(self):
        return round(np.linalg.det(self.matrix))

    def coordinate(self, axis):
        """The case's own coordinate, as an expression."""
        name, factor = "xyz"[self.axes[axis]], self.signs[axis] / self.scale
        return name if factor == 1 else f"({factor} * {name})"

    def polar(self, vector, sign=1):
        """Three numbers or expressions, such as a current density."""
        turned = [0, 0, 0]
        for entry, axis, own_sign in zip(vector, self.axes, self.signs, strict=True):
            is_kept = sign * own_sign > 0
            turned[axis] = entry if is_kept else f"-({entry})" if isinstance(entry, str) else -entry
        return turned

    def axial(self, vector):
        """Such as m and B, which a mirror turns the other way."""
        return self.polar(vector, self.handedness)

    def tensor(self, rows):
        return (self.matrix @ np.array(rows, dtype=float) @ self.matrix.T).tolist()

    def point(self, place):
        return self.polar([self.scale * entry for entry in place])

    def mesh(self, mesh):
        points = self.scale * mesh.points @ self.matrix.T
        periods = tuple(tuple(self.scale * self.matrix @ period) for period in mesh.periods)
        cells, nodes = mesh.cells, mesh.node_of_point
        if self.is_renumbered:
            random = np.random.default_rng(1)
            order = random.permutation(len(points))
            points = points[order]
            nodes = random.permutation(mesh.node_count).astype(np.int32)[nodes[order]]
            cells = np.roll(np.argsort(order).astype(np.int32)[random.permutation(cells)], 1, axis=1)
        return fe_ll.Mesh(points, cells, nodes, {"0": np.arange(len(cells))}, periods=periods)


PLAIN = Frame()
