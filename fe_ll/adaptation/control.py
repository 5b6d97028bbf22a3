"""What the next change of an adaptive mesh depends on."""

import math
from typing import NamedTuple


class MeshControl(NamedTuple):
    """The memory of the control of the mesh. A checkpoint stores its fields in this order."""

    tolerance: float = 0.0  # that of the last change, which max_nodes may have raised
    demand: float = 0.0  # the number of cells that it called for
    step: int = 0  # when it was
    reach: int = 0  # the layers of fine cells ahead of the texture
    ceiling: float = math.inf  # the energy of the last row
    is_held: bool = False  # a change was undone, and none is tried before the next row
    changes: int = 0
    error: float = 0.0  # the last estimate
    pause: int = 0  # the steps from that estimate to the next
    next_estimate: int = 0  # the step at which that is due
    moved: float = 0.0  # in a relaxation, the most that a spin can have turned since the last estimate
