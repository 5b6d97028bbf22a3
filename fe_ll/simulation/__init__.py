"""The public face: `Simulation`, and the spectral reference."""

from fe_ll.simulation.simulation import Simulation, firedrake_mesh

__all__ = ["Simulation", "firedrake_mesh"]
