"""Pictures of awkward shapes, of sweeps, and the view that turns in a browser."""

import base64
import json
import re

import numpy as np
import pytest
from PIL import Image
from support import NM, simplices

import fe_ll
from fe_ll.results.pictures.style import colours

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
PERMALLOY = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, 0.1), unit=NM, demag=False)


def test_a_long_wire_is_drawn_wide_enough_to_see():
    mesh = fe_ll.box_mesh([0, 0, 0], [2, 2, 900], [1, 1, 30])
    figure = fe_ll.Simulation(mesh, PERMALLOY, (1, 0, 0)).snapshot().plot()
    figure.canvas.draw()
    box, ticks = figure.axes[1].get_window_extent(), figure.axes[1].get_yticks()
    assert (box.width > box.height > 50, len(ticks) < 6) == (True, True)


def test_a_slice_cuts_both_of_two_stacked_layers():
    layer = fe_ll.box_mesh([0, 0, 0], [20, 20, 2], [2, 2, 1])
    mesh = simplices(np.vstack([layer.points, layer.points + [0, 0, 3]]), np.vstack([layer.cells, layer.cells + 18]))
    axes = fe_ll.Simulation(mesh, PERMALLOY, (1, 0, 0)).snapshot().plot().axes[1]
    assert (axes.get_ylabel(), axes.get_ylim()) == ("z (nm)", pytest.approx((0, 5)))


def test_bodies_that_share_no_plane_are_each_cut():
    cube = fe_ll.box_mesh([0, 0, 0], [4, 4, 4], [1, 1, 1])
    mesh = simplices(np.vstack([cube.points, cube.points + 6]), np.vstack([cube.cells, cube.cells + 8]))
    axes = fe_ll.Simulation(mesh, PERMALLOY, (1, 0, 0)).snapshot().plot().axes[1]
    assert (axes.get_title(), axes.get_xlim()) == ("slice at z = 2 and z = 8 nm", pytest.approx((0, 10)))


def test_a_strip_along_y_is_turned_and_not_mirrored():
    axes = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [4, 40], [1, 4]), PERMALLOY, (3, 4, 0)).snapshot().plot().axes[0]
    arrows = axes.collections[-1]
    assert (axes.get_ylim(), arrows.U[0], arrows.V[0]) == ((4, 0), pytest.approx(0.8), pytest.approx(-0.6))


@pytest.mark.slow
def test_a_sweeps_frames_name_their_field_and_keep_their_colours(cli, tmp_path):
    run = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [8, 8], [2, 2]), PERMALLOY, (1, 0, 0), out=tmp_path)
    run.sweep((0.05, 0, 0.01), (0, 0.05, 0.02), 2, snapshot_every=1)
    assert run.snapshot().plot().axes[0].get_title() == "B = (0, 50, 20) mT"
    assert cli("plot", tmp_path)[0] == 0
    with Image.open(tmp_path / "m.gif") as gif:
        gif.seek(gif.n_frames - 1)
        seen = np.median(np.asarray(gif.convert("RGB"))[200:400, 250:450].reshape(-1, 3), axis=0)
    assert seen / 255 == pytest.approx(colours(run.snapshot().m[0]), abs=0.13)


def test_the_view_that_turns_holds_the_surface_and_nothing_from_outside(tmp_path):
    fe_ll.Simulation(fe_ll.box_mesh([0, 0, 0], [8, 4, 2], [2, 1, 1]), PERMALLOY, (0, 3, 4)).plot(tmp_path / "m.html")
    page = (tmp_path / "m.html").read_text()
    data = json.loads(re.search(r'id="data">(.*?)</script>', page).group(1))
    corners = np.frombuffer(base64.b64decode(data["skin"]), "<f4").reshape(-1, 3, 6)
    assert (len(corners), corners[..., 3:] - [0, 0.6, 0.8]) == (20, pytest.approx(0, abs=1e-7))
    assert not re.search(r"https?:|src=|href=", page)
