"""Images of 512² pixels, of a solid and of a film with 10⁵ nodes.

./run python benchmarks/images.py
"""

import time

import numpy as np
from common import show

import fe_ll

BEAM = (0.3, 0.2, 1)


def timed(name, mesh, thickness=None):
    x, y, _ = mesh.points.T - 50
    m = np.column_stack([-y, x, np.full(len(x), 5.0)])
    m /= np.linalg.norm(m, axis=1, keepdims=True)
    state = fe_ll.Snapshot(mesh.points, mesh.cells, m, unit=1e-9, thickness=thickness)
    coarse = state.image("xmcd", beam=BEAM, pixel=1, Ms=8e5)
    pixel = max(coarse.values.shape) / 512
    for kind, keys in (("xmcd", {}), ("phase", {}), ("lorentz", {"defocus": 1e-4})):
        started = time.process_time()
        image = state.image(kind, beam=BEAM, pixel=pixel, Ms=8e5, **keys)
        show(f"{name} of {mesh.node_count:,} nodes, {kind}: CPU seconds", time.process_time() - started, repr(image))


if __name__ == "__main__":
    timed("a solid", fe_ll.box_mesh([0, 0, 0], [100, 100, 100], [46, 46, 46]))
    timed("a film", fe_ll.box_mesh([0, 0], [100, 100], [316, 316]), thickness=3)
