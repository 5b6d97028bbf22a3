"""The script behind `results.painter`: load Matplotlib, wait for a run's results on standard input, and draw them."""

import io
import os
import pickle
import sys

import numpy as np

from fe_ll.results.drawing import draw_summary
from fe_ll.results.pictures import summary
from fe_ll.results.snapshot import Snapshot


def warm_up() -> None:
    """Fonts and modules load on first use, so draw once for nothing."""
    table = {name: np.ones(2) for name in ("stage", "t", "dt", "energy", "mx", "my", "mz")}
    summary.draw(Snapshot(np.eye(3), np.array([[0, 1, 2]]), np.eye(3)), table).savefig(io.BytesIO(), dpi=10)


if __name__ == "__main__":
    warm_up()
    draw_summary(*pickle.load(sys.stdin.buffer))
    os._exit(0)
