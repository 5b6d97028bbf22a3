"""The script behind `output.painter`: load Matplotlib, wait for a run's results on standard input, and draw them."""

import os
import pickle
import sys

from fe_ll.output.pictures.folder import draw_summary
from fe_ll.output.pictures.style import new_figure

if __name__ == "__main__":
    warm_up = new_figure(1, 1)  # fonts and axes load on first use
    warm_up.add_subplot().set_title("m")
    warm_up.canvas.draw()
    if job := sys.stdin.buffer.read():
        draw_summary(*pickle.loads(job))
    os._exit(0)
