"""The stray field of two sublattices. It is that of their net moment, and both feel it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fe_ll.fem.paired import PairedSpace
from fe_ll.protocols import Field
from fe_ll.stray.outside import Outside
from fe_ll.stray.sharpening import Stray, StrayOfWaves, WaveProduct


class NetStray:
    """A body's `Stray`, for the rows of both sublattices. It is still the exact gradient of its energy."""

    def __init__(self, space: PairedSpace, of_body: Stray) -> None:
        self._space = space
        self._of_body = of_body
        self.saturation = of_body.saturation
        self.noise = of_body.noise

    def __call__(self, m: Field) -> Field:
        return self._space.on_both(self._of_body(self._space.net(m)))

    def by_saturation(self, m: Field) -> np.ndarray:
        """A sublattice's Ms adds to the body's, and draws the net moment towards its own spins."""
        space = self._space
        assert space.mesh.doubling is not None
        net = space.net(m)
        of_shares = space.integrals_by_cell(space.dot(self(m), m - space.on_both(net)))
        return self._of_body.by_saturation(net)[space.mesh.doubling.cells] - of_shares

    def without_end_charges(self, axis: int) -> "NetStray":
        return NetStray(self._space, self._of_body.without_end_charges(axis))

    def of_waves(self) -> StrayOfWaves:
        return _NetWaves(self._space, self._of_body.of_waves())


class _NetWaves:
    """A body's `StrayOfWaves`, for the rows of both sublattices."""

    def __init__(self, space: PairedSpace, of_body: StrayOfWaves) -> None:
        assert space.mesh.doubling is not None
        nodes = space.mesh.doubling.nodes
        self._of_body = of_body
        self._to_net = sparse.csr_array((space.on_all_nodes(space.moment_shares), (nodes, np.arange(len(nodes)))))

    def at(self, q: np.ndarray) -> WaveProduct:
        product = self._of_body.at(q)

        def of_both(stack: np.ndarray) -> np.ndarray:
            on_body = product(np.array([self._to_net @ u for u in stack]))
            return np.array([self._to_net.T @ each for each in on_body])

        return of_both


class NetOutside:
    """A body's `Outside`, for the rows of both sublattices."""

    def __init__(self, space: PairedSpace, thickness: float | None) -> None:
        self._space = space
        self._net = space.net
        self._of_body = Outside(space.body, np.asarray(space.body.density), thickness)

    def at(self, points: np.ndarray, m: Field) -> np.ndarray:
        return self._of_body.at(points, self._net(m))

    def probe(self, points: np.ndarray) -> Callable[[Field], np.ndarray]:
        at_points = self._of_body.probe(points)
        return lambda m: at_points(self._net(m))

    def derivatives(self, points: np.ndarray, weights: np.ndarray, m: Field) -> tuple[np.ndarray, np.ndarray]:
        space = self._space
        doubling = space.mesh.doubling
        assert doubling is not None
        net = space.net(m)
        by_net, by_saturation = self._of_body.derivatives(points, weights, net)
        by_net = by_net[doubling.nodes]
        shifts = (m - space.on_both(net)) * (space.moment_shares / space.mass)[:, None]
        of_shares = space.integrals_by_cell(space.dot(by_net[space.node_numbers], shifts))
        return by_net * space.on_all_nodes(space.moment_shares)[:, None], by_saturation[doubling.cells] + of_shares
