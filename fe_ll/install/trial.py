"""A script that tries, one by one, what fe_ll needs of an environment's Firedrake. It prints what is wanting."""

import sys
import warnings
from typing import Any


def _stepping(fe_ll: Any) -> Any:
    material = fe_ll.Material(8e5, 1.3e-11, 0.1, Ku=1e4)
    sim = fe_ll.Simulation(
        fe_ll.box_mesh([0, 0, 0], [4, 4, 4], [2, 2, 2]), fe_ll.Magnet(material, unit=1e-9), (1, 0, 1)
    )
    sim.evolve(1e-13)
    return sim


def main() -> None:
    """Try each thing, and exit with the first that fails."""
    import importlib
    import tempfile

    warnings.simplefilter("ignore")
    fe_ll, fd = (importlib.import_module(name) for name in ("fe_ll", "firedrake"))
    with tempfile.TemporaryDirectory() as folder:
        trials = {
            "stepping, which needs a C compiler and Python's headers": lambda: _stepping(fe_ll),
            "Firedrake's own meshes and Functions": lambda: (
                fe_ll.Simulation(fd.UnitSquareMesh(2, 2), fe_ll.LandauLifshitz(), (0, 0, 1)).m
            ),
            "checkpoints, which need h5py with MPI": lambda: fd.CheckpointFile(f"{folder}/trial.h5", "w").close(),
        }
        for what, trial in trials.items():
            try:
                trial()
            except Exception as error:
                sys.exit(f"{what}: {type(error).__name__}: {' '.join(str(error).split())[:300]}")


if __name__ == "__main__":
    main()
