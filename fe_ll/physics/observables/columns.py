"""The table's optional columns. Each entry of COLUMNS prepares itself for a space, and then reads states."""

import re
from collections.abc import Callable

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.physics.observables import texture
from fe_ll.protocols import Reader, Space, State


def region_means(space: Space) -> Reader:
    """The columns mx_NAME, my_NAME and mz_NAME of each region, weighted by Ms as the whole means are."""
    regions = {name: space.part.regions[name] for name, cells in space.mesh.stored("regions").items() if len(cells)}
    labels = [re.sub(r"\W", "_", name) for name in regions]  # a comma or a quote would break the header
    if len(set(labels)) < len(labels):
        raise InputError(f"Two of the regions {list(regions)} would give the same columns. Rename one.")
    shares = []
    for cells in regions.values():
        mass = space.mass_in(cells)
        shares.append((np.flatnonzero(mass), mass[mass != 0] / space.ranks.sum(mass.sum())))
    names = [f"m{axis}_{label}" for label in labels for axis in "xyz"]

    def read(state: State) -> dict[str, float]:
        means = space.ranks.sum(np.array([weights @ state.m[nodes] for nodes, weights in shares]))
        return dict(zip(names, means.ravel().tolist(), strict=True))

    return read


COLUMNS: dict[str, Callable[[Space], Reader]] = {
    "regions": region_means,
    "topological_charge": texture.topological_charge,
    "centre": texture.centre,
}
