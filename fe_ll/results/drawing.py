"""The pictures of a result folder."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.base.errors import InputError, warn
from fe_ll.physics.observables.hysteresis import branches
from fe_ll.results.folder import ResultFolder
from fe_ll.results.pictures import history, state, summary
from fe_ll.results.pictures.style import dimension_of, palette
from fe_ll.results.snapshot import Snapshot, latest_state, read_snapshot
from fe_ll.results.table import Table, read_table

_MOST_FRAMES = 100


def draw_summary(folder: ResultFolder, snapshot: Snapshot, table: Table, has_mesh: bool = False) -> list[Path]:
    """Draw summary.png, and hysteresis.png if there was a sweep. Returns their paths."""
    written = [folder.write_picture("summary.png", summary.draw(snapshot, table, has_mesh))]
    if branches(table):
        written.append(folder.write_picture("hysteresis.png", history.loop_figure(table)))
    return written


def draw_folder(path: Path, has_mesh: bool = False) -> list[Path]:
    """Draw all the pictures of `fe-ll plot`. Returns their paths."""
    folder = ResultFolder(path)
    if not folder.table.is_file():
        raise InputError(f"{path} is not the folder of a run: it has no table.csv.")
    table = read_table(folder.table)
    snapshot = latest_state(path)
    written = draw_summary(folder, snapshot, table, has_mesh)
    written.append(folder.write_picture("state.png", state.figure(snapshot, has_mesh)))
    page = path / "state.html"
    snapshot.plot(page)
    written.append(page)
    written.append(folder.write_picture("history.png", history.figure(table, dimension_of(snapshot))))
    files = [file for file in folder.snapshot_files() if file.suffix == ".vtu"]
    if len(files) > 1:
        figures = (state.figure(read_snapshot(file), has_mesh) for file in _at_most_a_hundred(files))
        written.append(_animate(figures, path / "m.gif", palette()))
    return written


def draw_images(path: Path, kind: str, keys: Mapping[str, Any]) -> list[Path]:
    """Write a run's last state as a microscope sees it, and its snapshots as a film. Returns the files' paths."""
    from fe_ll.results.pictures import microscope

    if not path.is_dir():
        raise InputError(f"{path} is not the folder of a run.")
    state = read_snapshot(path)
    if state.Ms is None and state.unit and (path / "run.json").is_file():
        keys = {**keys, "Ms": _recorded_saturation(path / "run.json", keys.get("Ms"))}
    last = state.image(kind, **keys)
    (path / "image").mkdir(exist_ok=True)
    picture, data, film = (path / "image" / f"{kind}.{suffix}" for suffix in ("png", "npz", "gif"))
    last.plot(picture)
    last.save(data)
    files = [file for file in ResultFolder(path).snapshot_files() if file.suffix == ".vtu"]
    frames = (_with_material_of(state, read_snapshot(file)) for file in _at_most_a_hundred(files))
    images = [frame.image(kind, **keys) for frame in frames if frame is not None] if len(files) > 1 else []
    if len(images) < 2:
        film.unlink(missing_ok=True)
        return [picture, data]
    contrast = max(map(microscope.contrast_of, images))
    return [picture, data, _animate((microscope.figure(image, contrast) for image in images), film)]


def _with_material_of(last: Snapshot, snapshot: Snapshot) -> Snapshot | None:
    """A snapshot of an earlier release takes Ms and the periods from the last state. On another mesh it cannot."""
    if snapshot.Ms is not None or last.Ms is None:
        return snapshot
    if np.array_equal(snapshot.cells, last.cells):
        return replace(snapshot, Ms=last.Ms, periods=last.periods)
    warn("The film leaves out the snapshots of an earlier release that are on another mesh, as they hold no Ms.")
    return None


def _recorded_saturation(report: Path, given: float | None) -> float:
    """The Ms of a run whose states have neither that nor their periods, as an earlier release wrote them."""
    try:
        settings = json.loads(report.read_text())["settings"]
    except (ValueError, KeyError):
        raise InputError(f"{report} is damaged, so the run's Ms is not known.") from None
    remedy = "Resume the run once, which writes final.vtu anew."
    if settings.get("mesh", {}).get("periodic"):
        raise InputError(f"The states of this run do not hold its periods. {remedy}")
    if given is not None:
        return given
    others = dict(settings.get("material", {}))
    saturation = others.pop("Ms", None)
    varies = '"Ms"' in json.dumps([others, settings.get("stage")])  # by region, by grain or by stage
    if varies or not isinstance(saturation, int | float):
        raise InputError(f"The states of this run do not hold its Ms, and that is not uniform. {remedy}")
    return saturation


def _at_most_a_hundred(files: list[Path]) -> list[Path]:
    if len(files) <= _MOST_FRAMES:
        return files
    return [files[k] for k in np.unique(np.linspace(0, len(files) - 1, _MOST_FRAMES).round().astype(int))]


def _animate(figures: Iterable[Any], path: Path, colours: np.ndarray | None = None) -> Path:
    """Make a GIF of these figures, in 256 given colours or in those that suit each."""
    from PIL import Image

    frames = []
    shades = None
    if colours is not None:
        shades = Image.new("P", (1, 1))
        shades.putpalette(colours.tobytes())
    for figure in figures:
        pixels, size = figure.canvas.print_to_buffer()
        frames.append(Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(palette=shades))
    with replacing(path) as partial:
        delay = max(80, min(700, 4000 // len(frames)))
        frames[0].save(partial, format="GIF", save_all=True, append_images=frames[1:], duration=delay, loop=0)
    return path
