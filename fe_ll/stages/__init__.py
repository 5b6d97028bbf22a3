"""The kinds of stage. Each is one file, with its settings, checks, driver, storage and report."""

from fe_ll.stages.barrier import Barrier
from fe_ll.stages.dispersion import Disperse
from fe_ll.stages.evolve import Evolve
from fe_ll.stages.modes import Modes
from fe_ll.stages.relax import Relax
from fe_ll.stages.stage import Stage
from fe_ll.stages.sweep import Sweep

KINDS: dict[str, type[Stage]] = {kind.kind: kind for kind in (Evolve, Relax, Sweep, Modes, Disperse, Barrier)}


def stage_files() -> list[str]:
    """The patterns of all files that stages add to a folder."""
    return [pattern for kind in KINDS.values() for pattern in kind.files()]
