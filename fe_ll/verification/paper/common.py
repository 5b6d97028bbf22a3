"""The paper's problems, and the reporting that its experiments share."""

import importlib.util
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.errors import ComputationError
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.problem.presets import bubble
from fe_ll.schemes.scheme import Scheme
from fe_ll.simulation import Simulation
from fe_ll.simulation.reference import spectral_reference
from fe_ll.spectral.grid import FourierGrid
from fe_ll.spectral.reference import Reference

HEAT_FLOW = LandauLifshitz(0.0, 1.0)
GENERAL = LandauLifshitz(1.0, 1.0)


def methods() -> list[str]:
    return ["spectral", "P1"] if importlib.util.find_spec("firedrake") else ["spectral"]


def torus(n: int) -> FourierGrid:
    return FourierGrid((0, 0), (2 * np.pi, 2 * np.pi), (n, n))


def unit_cell(n: int = 64) -> FourierGrid:
    return FourierGrid((-0.5, -0.5), (0.5, 0.5), (n, n))


def printed(name: str, kind: int = 1, energy: str = "off", stabilization: float | None = None) -> Scheme:
    """A scheme as the paper has it, with explicit precession."""
    return Scheme(name, kind, energy, "explicit", stabilization)


def simulation(method: str, grid: FourierGrid, model: LandauLifshitz, scheme: Scheme, m0: Any = bubble) -> Simulation:
    return Simulation(grid if method == "spectral" else grid.mesh, model, m0, scheme)


def attempt(run: Simulation, duration: float, **options: Any) -> str:
    """Evolve as far as the scheme goes. Returns why it stopped early, or nothing."""
    try:
        run.evolve(duration, **options)
    except ComputationError as error:
        return str(error)
    return ""


def rk4_series(grid: FourierGrid, model: LandauLifshitz, interval: float, count: int, dt: float) -> list[Reference]:
    """The bubble at 0, interval, 2·interval, ..."""
    series = [spectral_reference(grid, model, bubble, 0.0)]
    for _ in range(count):
        series.append(spectral_reference(grid, model, series[-1].values.reshape(-1, 3), interval, dt))
    return series


def average_error(a: np.ndarray, b: np.ndarray) -> float:
    """The paper's measure: the mean of the three components' largest differences."""
    return float(np.abs(a.reshape(-1, 3) - b.reshape(-1, 3)).max(axis=0).mean())


def nodal(run: Simulation, index: int | None = None) -> np.ndarray:
    return (run.snapshot() if index is None else run.snapshots[index]).m[run.mesh.point_of_node]


def manufactured(x: Any, y: Any, t: float) -> np.ndarray:
    return np.array([np.sin(t + x) * np.cos(t + y), np.cos(t + x) * np.cos(t + y), np.sin(t + y)])


def manufactured_force(beta: float, gamma: float) -> Callable[..., np.ndarray]:
    def force(x: Any, y: Any, t: float) -> np.ndarray:
        m = manufactured(x, y, t)
        m_t = np.array([np.cos(2 * t + x + y), -np.sin(2 * t + x + y), np.cos(t + y)])
        torque = np.cross(m, np.array([-2 * m[0], -2 * m[1], -m[2]]), axis=0)
        return m_t + beta * torque + gamma * np.cross(m, torque, axis=0)

    return force


def cone(x: Any, y: Any) -> tuple[Any, Any, Any]:
    """The second table's initial state. Its third component has conical points."""
    c = np.cos(x) * np.cos(y)
    return c * np.sin(0.1), c * np.cos(0.1), np.sqrt(1 - c**2)


class Report:
    """Markdown, printed as it comes and kept in NAME.md."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._file = folder / f"{name}.md"
        self._file.write_text("")

    def say(self, text: str) -> None:
        print(text + "\n", flush=True)
        with open(self._file, "a", encoding="utf-8") as file:
            file.write(text + "\n\n")

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=False)]
        lines = [header, ["-" * width for width in widths], *rows]
        padded = [" | ".join(map(str.ljust, line, widths)) for line in lines]
        self.say("\n".join(f"| {line} |" for line in padded))

    def figure(self, name: str, figure: Any) -> None:
        figure.savefig(self._folder / f"{name}.png", dpi=80)
        self.say(f"![{name}]({name}.png)")
