"""A script can do all that a run file can: write as it goes, take a signal, and resume."""

import json
import shutil
import signal
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
import scripted_run
from cases import MAGNET, written
from folders import assert_same_results, deaths_until_done, start_and_wait
from support import NM, ROOT, SPIN, ring, twisted

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation

MODEL = fe_ll.LandauLifshitz(1.0, 0.2)


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch, request):
    if "picture" not in request.node.name:
        monkeypatch.setattr("fe_ll.results.painter.Painter.draw", lambda *arguments: None)


def test_a_script_and_a_run_file_give_the_same_bytes_and_pictures(cli, tmp_path):
    assert cli("run", written(tmp_path, MAGNET))[0] == 0
    magnet = Magnet(Material(8e5, 1.3e-11, 0.1, Ku=2e4, Ku_axis=[1, 0.2, 0]), unit=NM)
    sim = Simulation(fe_ll.box_mesh([0, 0, 0], [24, 12, 4], [6, 3, 1]), magnet, [1, "x / 24", 0.2], out=tmp_path / "py")
    sim.relax()
    assert (tmp_path / "py" / "summary.png").exists()
    sim.evolve(2e-11, B=[0, "0.05 * sin(1e11 * t)", 0], snapshot_every=5e-12)
    branch = sim.sweep([0.1, 0.01, 0], [-0.3, 0.01, 0], 8)
    assert_same_results(tmp_path / "py", tmp_path / "case.out")
    reports = [json.loads((tmp_path / name / "run.json").read_text()) for name in ("py", "case.out")]
    assert reports[0]["sweeps"] == reports[1]["sweeps"]
    assert (reports[0]["status"], reports[0]["sweeps"][0]["coercive_field"]) == ("done", branch.coercive_field)
    assert sim.table["energy"].tolist() == fe_ll.read_table(tmp_path / "py")["energy"].tolist()
    assert np.array_equal(sim.snapshots[-1].m, sim.snapshot().m)
    del sim
    assert (tmp_path / "py" / "hysteresis.png").exists()


@pytest.mark.slow
def test_a_script_that_dies_at_any_write_ends_with_the_same_bytes(tmp_path, monkeypatch):
    seen = scripted_run.main(tmp_path / "whole", checkpoint_seconds=0)
    deaths, seen_again = deaths_until_done(
        monkeypatch,
        lambda: scripted_run.main(tmp_path / "parts", checkpoint_seconds=0),
        lambda k: k if k < 6 else 14 + 3 * k,
    )
    assert seen_again == seen
    assert deaths > 12
    assert_same_results(tmp_path / "whole", tmp_path / "parts")
    assert scripted_run.main(tmp_path / "parts") == seen
    assert_same_results(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, -2), (signal.SIGUSR1, 138)])
@pytest.mark.slow
def test_a_script_takes_signals(tmp_path, number, status):
    process = start_and_wait(
        [sys.executable, scripted_run.__file__, tmp_path / "a", 0.01], tmp_path / "a/table.csv", 25
    )
    process.send_signal(number)
    said = process.communicate()[1]
    assert (process.returncode, "resume=True" in said) == (status, number != signal.SIGKILL)
    assert scripted_run.main(tmp_path / "a") == scripted_run.main(tmp_path / "b")
    assert_same_results(tmp_path / "a", tmp_path / "b")


def wire_run(
    out, m0=lambda x: (1, x, 0), strength=1e5, pulse=1e-12, ku="1e4 * x", duration=2e-12, new_m=(0, 1, 1), **more
):
    terms = [fe_ll.Exchange(), fe_ll.UniaxialAnisotropy(), fe_ll.EnergyDensity(lambda m, p: strength * m[0] ** 4)]
    magnet = Magnet(Material(8e5, 1e-11, 0.1, Ku=ku), terms, NM)
    sim = Simulation(fe_ll.box_mesh([0], [8], [8]), magnet, lambda x: m0(x / 8), out=out, resume=True, **more)
    sim.evolve(2e-12, B=lambda t: (0, 0.1 * (abs(t - pulse) < 1e-15), 0))
    sim.m = new_m
    sim.evolve(duration, B=lambda t: (1e10 * t, 0, 0))
    return sim


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"m0": lambda x: (1, -x, 0)}, "stage 1, the state"),
        ({"strength": 1.001e5}, "custom"),
        ({"pulse": 1.5e-12}, "course in time"),
        ({"ku": "2e4 * x"}, "Ku"),
        ({"ku": lambda x: 2e4 * x}, "anisotropy"),
        ({"new_m": (0, 1, 2)}, "stage 2, the state"),
        ({"duration": 1e-12}, "duration"),
        ({"scheme": "cn"}, "name"),
    ],
)
@pytest.mark.slow
def test_a_script_that_has_changed_is_refused(tmp_path, change, message):
    wire_run(tmp_path)
    before = (tmp_path / "table.csv").read_text()
    with pytest.raises(InputError, match=message):
        wire_run(tmp_path, **change)
    assert (tmp_path / "table.csv").read_text() == before
    assert (tmp_path / "final.vtu").exists()


def test_a_script_may_run_longer_and_ask_for_more(tmp_path):
    wire_run(tmp_path)
    for _ in range(2):
        sim = wire_run(tmp_path, duration=3e-12, ku=lambda x: 1e4 * x, columns=["centre"])
        sim.relax()
    table = fe_ll.read_table(tmp_path)
    assert (table["t"][-1], table["stage"][-1]) == (pytest.approx(5e-12, rel=1e-9, abs=0), 3)
    assert np.isnan(table["centre_x"][0]) and np.isfinite(table["centre_x"][table["t"] > 4.1e-12][0])


def test_a_script_takes_up_a_run_file_and_hands_it_back(cli, tmp_path):
    shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_evolve", tmp_path, dirs_exist_ok=True)
    kept, mesh = (tmp_path / "table.csv").read_text(), fe_ll.box_mesh([0, 0], [1, 1], [6, 5], ["x", "y"])
    m0 = ["cos(2*pi*x)", "sin(2*pi*x) + cos(2*pi*y)/2", 0.5]
    Simulation(mesh, MODEL, m0, out=tmp_path, resume=True).evolve(0.01)
    assert (tmp_path / "table.csv").read_text().startswith(kept)
    case = written(tmp_path, (tmp_path / "case.toml").read_text().replace("0.01", "0.02"))
    assert cli("run", case, "--out", tmp_path, "--resume")[0] == 0
    assert fe_ll.read_table(tmp_path)["t"][-1] == 0.02


def stored_script(out, callback=None):
    """tests/checkpoints/format_1_script was stopped in this, so it must stay as it is."""
    mesh = fe_ll.box_mesh([0], [8], [8], regions={"end": "x > 6"})
    magnet = Magnet(Material(8e5, 1e-11, lambda x: 0.1 + x / 80, regions={"end": {"Ms": 1e6}}), unit=NM)
    sim = Simulation(mesh, magnet, lambda x: (1, x / 8, 0), out=out, resume=True, columns=["regions"])
    sim.relax(B=(0, 0, 0.1), until="mz > 0.5")
    sim.m = sim.snapshot().m[::-1]
    sim.evolve(4e-12, B=lambda t: (0.1 * (t > 1e-12), 0, 0), material={"Ku": 1e5}, callback=callback)
    return sim


def test_a_stored_script_still_resumes(tmp_path):
    shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_script", tmp_path / "old")
    kept, rows = (tmp_path / "old" / "table.csv").read_text(), []
    resumed = stored_script(tmp_path / "old", rows.append)
    assert rows[0]["t"] > 2e-12
    assert (tmp_path / "old" / "table.csv").read_text().startswith(kept)
    # Its relaxation was cut short, and today's takes another path. So the motion is repeated from the stored state.
    unbroken = Simulation(resumed.mesh, resumed._engine.now.problem.model, resumed.snapshots[1].m[::-1])
    unbroken.evolve(4e-12, B=lambda t: (0.1 * (t > 1e-12), 0, 0), material={"Ku": 1e5})
    assert resumed.distance(unbroken.snapshot()).max < 1e-4


def test_a_folder_is_replaced_only_on_request_and_has_one_owner(tmp_path):
    def start(**options):
        return Simulation(ring(8), MODEL, twisted, out=tmp_path / "run", **options)

    first = start()
    assert not (tmp_path / "run").exists()

    def try_to_join(row):
        with pytest.raises(InputError, match="Another run is writing"):
            start(resume=True)

    first.evolve(0.01, 0.01, callback=try_to_join)
    with pytest.raises(InputError, match="resume=True.*overwrite=True"):
        start()
    with pytest.raises(InputError, match="own out"):
        first.save(tmp_path / "run", overwrite=True)
    start(overwrite=True).evolve(0.02, 0.01)
    with pytest.raises(InputError, match="Another run has changed"):
        first.evolve(0.01)
    assert (first.table["t"].tolist(), fe_ll.read_table(tmp_path / "run")["t"].tolist()) == ([0, 0.01], [0, 0.01, 0.02])
    with pytest.raises(InputError, match="give out"):
        Simulation(ring(8), MODEL, twisted, resume=True)


def test_what_a_callback_raises_leaves_a_checkpoint(tmp_path):
    def run(name, stop_at):
        times = []

        def watch(row):
            times.append(row["t"])
            if row["t"] == stop_at:
                raise ZeroDivisionError

        sim = Simulation(ring(8), MODEL, twisted, out=tmp_path / name, resume=True)
        sim.evolve(0.05, 0.01, snapshot_every=0.02, callback=watch)
        return times

    with pytest.raises(ZeroDivisionError):
        run("parts", 0.02)
    assert (run("parts", None), run("whole", None)) == ([0.03, 0.04, 0.05], [0, 0.01, 0.02, 0.03, 0.04, 0.05])
    assert_same_results(tmp_path / "whole", tmp_path / "parts")


def test_a_failure_that_the_script_catches_comes_again(tmp_path):
    def run():
        sim = Simulation(ring(8), MODEL, twisted, out=tmp_path, resume=True)
        with pytest.raises(fe_ll.ComputationError, match="did not converge"):
            sim.relax(max_iterations=1)
        between = sim.energy
        sim.evolve(0.01)
        return between, sim.energy

    assert run() == run()


@pytest.mark.parametrize("place", ["terminal", "notebook", "log"])
@pytest.mark.slow
def test_progress_is_shown_where_someone_watches(capsys, monkeypatch, place):
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    Simulation(SPIN, MODEL, twisted).evolve(0.03, 0.01, callback=lambda row: time.sleep(0.3))
    out, error = capsys.readouterr()
    assert ("stage 1, evolve: 100%" in out, "stage 1, evolve: 100%" in error) == (
        place == "notebook",
        place == "terminal",
    )
