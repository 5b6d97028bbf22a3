"""Draw the pictures of the tutorial, the recipes and the gallery anew, by following the pages and running the demos.

./run python tools/draw_manual.py [NAME...]      such as tutorial, recipes/loop or skyrmion. All take about 6 minutes.
"""

import contextlib
import importlib
import runpy
import sys
import tempfile
from pathlib import Path

from PIL import Image

from fe_ll.cli import main as fe_ll

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
# For each page: the pictures that it leaves, and their names in the manual.
OF_PAGES = {
    "tutorial": {"dot.out/summary.png": "tutorial"},
    "shapes": {"pillar.mesh.png": "pillar"},
    "studies": {"wall.out/scan.png": "scan", "wall.converge/converge.png": "converge"},
    "recipes/loop": {"loop.out/hysteresis.png": "loop"},
    "recipes/resonance": {"fmr.out/modes.png": "resonance_modes", "fmr.out/spectrum/spectrum.png": "resonance"},
    "recipes/multilayer": {"stack.png": "multilayer"},
    "recipes/wall": {"wall.png": "wall"},
    "recipes/barrier": {"bar.out/barrier.png": "barrier"},
}
RUN_FILES = ("standard_problem_4", "standard_problem_5")


def keep(picture: str | Path, name: str) -> None:
    """Store a picture in the manual, small enough that the repository stays light."""
    with Image.open(picture) as image:
        image.thumbnail((1000, 1000))
        image.convert("RGB").quantize(256).save(IMAGES / f"{name}.png", optimize=True)


def run_command(arguments: list[str]) -> None:
    if fe_ll(arguments) != 0:
        sys.exit(f"fe-ll {' '.join(arguments)} has failed.")


def draw(name: str) -> None:
    """Follow a page or run a demo in the present folder, and keep its pictures."""
    if name in OF_PAGES:
        sys.path.append(str(ROOT / "tests"))  # the tests follow a page in the same way
        runpy.run_path(str(ROOT / "tests" / "manual.py"))["follow_page"](name, run_command, {})
        for picture, title in OF_PAGES[name].items():
            keep(picture, title)
    elif name in RUN_FILES:
        run_command(["run", str(ROOT / "demos" / f"{name}.toml"), "--out", "results"])
        keep("results/summary.png", f"gallery/{name}")
    else:
        sys.path.append(str(ROOT / "demos"))  # so that the processes of a scan can import it too
        importlib.import_module(name).main(picture="picture.png")
        keep("picture.png", f"gallery/{name}")


if __name__ == "__main__":
    scripts = sorted(path.stem for path in (ROOT / "demos").glob("*.py"))
    for chosen in sys.argv[1:] or [*OF_PAGES, *RUN_FILES, *scripts]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            draw(chosen)
