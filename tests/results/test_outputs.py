"""What a run leaves behind, and its pictures."""

import json

import meshio
import numpy as np
import pytest
from cases import MAGNET, SPECTRAL, WAVE, written
from folders import read_through_vtk
from PIL import Image
from support import MESHES, twisted

import fe_ll
from fe_ll.results.pictures.style import colours

COLUMNS = "stage,step,t,dt,energy,mx,my,mz,length_error,max_gradient,xi,xi_iterations"


@pytest.mark.parametrize("text", [WAVE, SPECTRAL], ids=["p1", "spectral"])
def test_the_files_of_a_run(cli, tmp_path, text):
    status, said, _ = cli("run", written(tmp_path, text + "dt = 1e-3\nsnapshot_every = 4e-3\n"))
    out = tmp_path / "case.out"
    assert (status, str(out) in said) == (0, True)
    assert (out / "table.csv").read_text().partition("\n")[0] == COLUMNS
    table = fe_ll.read_table(out)
    assert table["t"].tolist() == [k / 1000 for k in range(11)]
    assert table["stage"].tolist() == [1] * 11

    final = meshio.read(out / "final.vtu")
    assert np.linalg.norm(final.point_data["m"], axis=1) == pytest.approx(1, abs=1e-15)
    times, largest, states = zip(*read_through_vtk(out), strict=True)
    assert times == (0, 0.004, 0.008, 0.01)
    assert max(largest) == pytest.approx(np.hypot(1 / 12, 1 / 10))
    assert np.array_equal(states[-1], final.point_data["m"])

    report = json.loads((out / "run.json").read_text())
    assert report["settings"]["scheme"] == {"name": "auto", "type": 2, "energy": "field", "precession": "implicit"}
    assert (report["status"], report["steps"], report["versions"]["fe_ll"]) == ("done", 10, fe_ll.__version__)
    assert min(report["linear_iterations"], report["setup_seconds"], report["stepping_seconds"]) > 0
    assert Image.open(out / "summary.png").size == (1200, 640)


def test_a_magnets_stages_and_pictures(cli, tmp_path):
    status, said, _ = cli("run", written(tmp_path, MAGNET))
    out = tmp_path / "case.out"
    table, report = fe_ll.read_table(out), json.loads((out / "run.json").read_text())
    assert (status, "demag = true" in said, "coercive field" in said) == (0, True, True)
    assert list(table) == [*COLUMNS.split(","), "Bx", "By", "Bz", "E_exchange", "E_zeeman", "E_anisotropy", "E_demag"]
    assert sum(table[name] for name in table if name.startswith("E_")) / table["energy"] == pytest.approx(1)
    assert not table["t"][table["stage"] == 1].any()
    assert table["Bx"][table["stage"] == 3] == pytest.approx(np.linspace(0.1, -0.3, 9))
    assert 0.05 < report["sweeps"][0]["coercive_field"] < 0.3
    times = [time for time, _, _ in read_through_vtk(out)]
    assert np.all(np.diff(times) > 0)
    assert times == pytest.approx([0, 0, 5e-12, 1e-11, 1.5e-11, 2e-11, 2e-11], abs=1e-23)

    assert cli("plot", out)[0] == 0
    assert all((out / name).exists() for name in ("state.png", "history.png", "hysteresis.png"))
    assert Image.open(out / "m.gif").n_frames >= 6
    assert cli("plot", tmp_path)[0] == 2


def test_quiet_is_quiet(cli, tmp_path):
    assert cli("run", written(tmp_path, SPECTRAL), "--quiet") == (0, "", "")


def test_the_colours():
    directions = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1]])
    assert colours(directions) == pytest.approx(np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1], [1, 1, 1], [0, 0, 0]]))


@pytest.mark.parametrize("name", ["line", "plate_with_hole", "shell", "dot"])
def test_each_kind_of_state_is_drawn_in_its_colour(name):
    mesh = fe_ll.box_mesh([0], [9], [9]) if name == "line" else fe_ll.read_mesh(MESHES / f"{name}.msh")
    figure = fe_ll.Snapshot(mesh.points, mesh.cells, np.tile([-1.0, 0, 0], (len(mesh.points), 1)), unit=1e-7).plot()
    figure.canvas.draw()
    red, green, blue = np.asarray(figure.canvas.buffer_rgba(), dtype=int)[..., :3].transpose(2, 0, 1)
    assert np.mean((red < 20) & (green > 150) & (abs(green - blue) < 5)) > 0.04
    labels = [text.get_text() for axes in figure.axes for text in (axes.xaxis.label, *axes.texts)]
    assert any("nm" in label or "µm" in label for label in labels)


def test_an_earlier_result_starts_a_run_on_the_same_or_another_mesh(cli, tmp_path):
    mesh = fe_ll.read_mesh(MESHES / "periodic_cell.msh")
    fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(), lambda x: twisted(2 * np.pi * x)).snapshot().save(
        tmp_path / "old.vtu"
    )
    rest = '\n[equation]\n[initial]\nfile = "old.vtu"\n[[stage]]\nkind = "evolve"\nduration = 1e-12\n'
    for domain, tolerance in (
        (f'file = "{MESHES}/periodic_cell.msh"', 1e-9),
        ("lower = [-0.5, -0.5]\nupper = [0.5, 0.5]\ncells = [17, 9]", 0.03),
        ("lower = [-0.5, -0.5, 0]\nupper = [0.5, 0.5, 3]\ncells = [7, 3, 2]", 0.03),
    ):
        assert cli("run", written(tmp_path, "[mesh]\n" + domain + rest), "--overwrite")[0] == 0
        state = fe_ll.read_snapshot(tmp_path / "case.out")
        assert np.abs(state.m.T - twisted(2 * np.pi * state.points[:, 0])).max() < tolerance
    status, _, error = cli(
        "run", written(tmp_path, "[mesh]\nlower = [0, 0]\nupper = [90, 90]\ncells = [4, 4]" + rest), "--overwrite"
    )
    assert (status, "units" in error) == (2, True)
