"""The field's standard problems. Each yields what it has measured, beside the value that others have found."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fe_ll.analysis.spectrum import spectrum
from fe_ll.base.constants import MU0
from fe_ll.materials.material import Material
from fe_ll.mesh.box import box_mesh
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.read import read_mesh
from fe_ll.physics.magnet import Magnet
from fe_ll.simulation import Simulation

_NM = 1e-9
_MS = 8e5
_A = 1.3e-11  # permalloy
_EXCHANGE_LENGTH = float(np.sqrt(2 * _A / (MU0 * _MS**2)))


@dataclass(frozen=True)
class Comparison:
    """One measured quantity, beside its published value."""

    quantity: str
    source: str
    published: float
    measured: float
    allowed: float | None = None  # by default a hundredth of the published value

    @property
    def bound(self) -> float:
        return abs(self.published) / 100 if self.allowed is None else self.allowed

    @property
    def agrees(self) -> bool:
        return abs(self.measured - self.published) <= self.bound


def _means(
    sim: Simulation, when: str, source: str, published: tuple[float, ...], allowed: float
) -> Iterator[Comparison]:
    for axis, value in zip("xyz", published, strict=False):
        yield Comparison(f"⟨m{axis}⟩ {when}", source, value, sim.table[f"m{axis}"][-1], allowed)


def problem_2(cells: int = 24) -> Iterator[Comparison]:
    """A bar 5d × d × 0.1d in a field along (1, 1, 1). `cells` counts those across it."""
    diagonal = np.full(3, MU0 * _MS / np.sqrt(3))
    for d, published in ((5, 0.05612), (20, 0.04991)):
        magnet = Magnet(Material(_MS, _A), unit=_EXCHANGE_LENGTH, thickness=d / 10)
        sim = Simulation(box_mesh([0, 0], [5 * d, d], [5 * cells, cells]), magnet, (1, 1, 1))
        sim.sweep(0.3 * diagonal, 0 * diagonal, 6)
        if d == 20:
            yield from _means(sim, "in remanence, d = 20", "Donahue", (0.9701, 0.0819), 0.002)
        sim.sweep(0 * diagonal, -0.045 * diagonal, 9)
        branch = sim.sweep(-0.045 * diagonal, -0.06 * diagonal, 15, refine=2e-5, until="mx + my + mz < 0")
        yield Comparison(f"Hc/Ms, d = {d}", "Donahue", published, (branch.coercive_field or np.nan) / (MU0 * _MS))


def problem_3(cells: int = 24) -> Iterator[Comparison]:
    """The edge of a cube at which the flower and the vortex have one energy."""
    cube = box_mesh([-0.5] * 3, [0.5] * 3, [cells] * 3)
    material = Material(_MS, _A, Ku=0.05 * MU0 * _MS**2)
    edges = (8.3, 8.6)
    gaps = []
    for edge in edges:
        flower = Simulation(cube, Magnet(material, unit=edge * _EXCHANGE_LENGTH), (0, 0, 1))
        vortex = flower.fork()
        vortex.m = lambda y, z: (0.1, -z, y)
        flower.relax()
        vortex.relax()
        gaps.append((vortex.energy - flower.energy) / edge**3)
    crossover = float(np.polyfit(gaps, edges, 1)[1])
    yield Comparison("the crossover, in exchange lengths", "Rave et al.", 8.47, crossover)
    yield Comparison("the same", "Hertel and Kronmüller", 8.52, crossover)


def problem_4(cells: int = 40) -> Iterator[Comparison]:
    """A film switches from its s-state. Under field 2 the published curves part soon after the first crossing."""
    magnet = Magnet(Material(_MS, _A, 0.02), unit=_NM, thickness=3)
    first = Simulation(box_mesh([0, 0], [500, 125], [4 * cells, cells]), magnet, (1, 0.25, 0.1))
    first.relax()
    yield from _means(first, "of the s-state", "mumax3", (0.9670, 0.1253), 0.003)
    fields = ((-24.6e-3, 4.3e-3, 0), "µMAG", 138.4), ((-35.5e-3, -6.3e-3, 0), "OOMMF", 136.8)
    for number, (field, source, published) in enumerate(fields, 1):
        sim = first.fork()
        sim.evolve(1e-9, B=field, record_every=1e-12, until="mx < 0")
        crossing = float(np.polyfit(sim.table["mx"][-2:], sim.table["t"][-2:] / 1e-12, 1)[1])
        yield Comparison(f"field {number}: ⟨mx⟩ = 0, in ps", source, published, crossing)
        if number == 1:
            sim.evolve(1e-9 - sim.t, B=field, record_every=1e-10)
            yield from _means(sim, "at 1 ns, field 1", "mumax3", (-0.9846, 0.1260, 0.0433), 0.02)


def problem_5(cells: int = 40) -> Iterator[Comparison]:
    """A current displaces a vortex."""
    square = box_mesh([-50, -50, 0], [50, 50, 10], [cells, cells, cells // 20])
    sim = Simulation(square, Magnet(Material(_MS, _A, 0.1), unit=_NM), lambda x, y: (-y, x, 10))
    sim.relax()
    sim.evolve(1e-9, zhang_li={"j": (1e12, 0, 0), "P": 1, "xi": 0.05}, record_every=1e-10)
    yield from _means(sim, "at 1 ns, ξ = 0.05", "mumax3", (-0.2348, -0.0945, 0.0230), 0.01)


def problem_6(cells: int = 320) -> Iterator[Comparison]:
    """A wall is pinned where a soft rod meets a hard one."""
    rod = box_mesh([-40], [40], [cells], regions={"soft": "x < 0"})
    for jumping, polarisation, published in (("A, Ku and Ms", 0.25, 1.568), ("A and Ku", 1.0, 1.089)):
        soft = {"Ms": polarisation / MU0, "A": 0.25e-11, "Ku": 1e5}
        material = Material(1 / MU0, 1e-11, Ku=1e6, Ku_axis=(1, 0, 0), regions={"soft": soft})
        sim = Simulation(rod, Magnet(material, unit=_NM), lambda x: (-np.sinh((x + 5) / 3), 1, 0))
        sim.sweep((0.2, 0, 0), (2, 0, 0), 9, refine=1e-3, until="mx > 0.99")
        yield Comparison(f"depinning in T, where {jumping} jump", "Heistracher et al.", published, sim.table["Bx"][-1])


def resonance(cells: int = 24, duration: float = 4e-9) -> Iterator[Comparison]:
    """A square rings after a small turn of its field."""
    magnet = Magnet(Material(_MS, _A, 0.008, gamma0=2.210173e5), unit=_NM)
    sim = Simulation(box_mesh([0, 0, 0], [120, 120, 10], [cells, cells, 2]), magnet, (1, 0.7, 0))
    before, after = (8e4 * MU0 * np.array([1, y, 0]) / np.hypot(1, y) for y in (0.715, 0.7))
    sim.relax(B=before)
    sim.evolve(duration, B=after, record_every=5e-12)
    peaks = spectrum(sim).peaks
    first, second = np.sort(np.argsort(peaks["amplitude"])[-2:])
    yield Comparison("first line, in GHz", "Baker et al.", 8.267, peaks["frequency"][first] / 1e9)
    yield Comparison("second line, in GHz", "Baker et al.", 11.227, peaks["frequency"][second] / 1e9)
    yield Comparison("decay of the first, in 1/ns", "Baker et al.", 0.646, peaks["decay"][first] / 1e9, 0.013)


def _disk(radius: float, cells: int) -> Mesh:
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "disk.geo")
        script.write_text(f'SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, {radius}}};')
        return read_mesh(script, size=2 * radius / cells)


def dmi(cells: int = 200) -> Iterator[Comparison]:
    """The tilt at the end of a wire, and a skyrmion in a disk."""
    source = "Cortés-Ortuño et al."
    wire = box_mesh([0], [100], [cells])
    materials = {
        "interfacial": Material(0.86e6, _A, Ku=0.4e6, D_interface=3e-3),
        "bulk": Material(0.86e6, _A, Ku=0.4e6, D_bulk=3e-3),
    }
    for kind, material in materials.items():
        sim = Simulation(wire, Magnet(material, unit=_NM), (0, 0, 1))
        sim.relax()
        mx, my, _ = sim.snapshot().m[0]
        yield Comparison(f"tilt at an end, {kind}", source, 0.6578, float(np.hypot(mx, my)))
    magnet = Magnet(materials["interfacial"], unit=_NM, demag=False)
    sim = Simulation(_disk(50, cells // 2), magnet, {"preset": "skyrmion"})
    sim.relax()
    r = np.linspace(0, 45, 4501)
    mz = sim.snapshot().at(np.outer(r, [1, 0]))[:, 2]
    yield Comparison("radius of the skyrmion, in nm", source, 22.03, r[np.argmax(mz > 0)])


def slonczewski(cells: int = 32) -> Iterator[Comparison]:
    """mumax3's test `std5b`: a current through a film switches it."""
    magnet = Magnet(Material(_MS, _A, 0.01), unit=_NM, thickness=5)
    sim = Simulation(box_mesh([0, 0], [160, 80], [2 * cells, cells]), magnet, (1, 0, 0))
    p = np.cos(np.radians(20)), np.sin(np.radians(20)), 0
    torque = {"j": -6e-3 / (160e-9 * 80e-9), "p": p, "P": 0.5669, "Lambda": 2, "eps_prime": 1}
    sim.evolve(5e-10, slonczewski=torque, record_every=1e-10)
    yield from _means(sim, "at 0.5 ns", "mumax3", (-0.9538, -0.2784, 0.0053), 0.02)


def noise(cells: int = 128) -> Iterator[Comparison]:
    """mumax3's test `rk4temperature`: free spins at 100 K."""
    magnet = Magnet(Material(1e6, 0, 0.1, Ku=2500), unit=_NM, demag=False, thickness=10)
    sim = Simulation(box_mesh([0, 0], [10 * cells] * 2, [cells] * 2, ["x", "y"]), magnet, (0, 0, 1))
    sim.evolve(5e-9, temperature=100, seed=1, record_every=1e-9)
    # One spin's mz scatters by 0.2, so this allows three standard errors.
    yield Comparison("⟨mz⟩ at 5 ns", "mumax3", 0.8366, sim.table["mz"][-1], 0.6 / cells)


PROBLEMS: dict[str, Callable[..., Iterator[Comparison]]] = {
    "sp2": problem_2,
    "sp3": problem_3,
    "sp4": problem_4,
    "sp5": problem_5,
    "sp6": problem_6,
    "fmr": resonance,
    "dmi": dmi,
    "slonczewski": slonczewski,
    "noise": noise,
}
