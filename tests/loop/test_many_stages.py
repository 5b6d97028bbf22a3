"""A snapshot and a stage cost the same late in a run as early, and such a run is whole and resumes."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from cases import written

import fe_ll
from fe_ll.results import growing, journal
from fe_ll.results.painter import Painter
from fe_ll.results.pictures import history

DT = 1e-3


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    """Their share of a script's time is bounded by the clock, which a test must not depend on."""
    monkeypatch.setattr(Painter, "draw", lambda *arguments: None)


@pytest.fixture
def long_at_once(monkeypatch):
    """A run of a few stages is stored as one of many would be."""
    monkeypatch.setattr(journal, "_MOST_IN_RECORD", dict.fromkeys(journal._MOST_IN_RECORD, 2))
    monkeypatch.setattr(growing, "_MOST_ENTRIES_REPLACED", 2)
    monkeypatch.setattr(growing, "_LEAST_ROOM", 10)


def started(out, **options):
    grid = fe_ll.FourierGrid([0], [2 * np.pi], [4])
    return fe_ll.Simulation(grid, fe_ll.LandauLifshitz(1, 0.1), ("cos(x)", "sin(x)", 1), out=out, **options)


def bytes_written():
    with open("/proc/self/io") as counts:
        return int(counts.read().partition("wchar:")[2].split()[0])


def times_in(folder):
    return [float(entry.get("timestep")) for entry in ElementTree.parse(folder / "m.pvd").iter("DataSet")]


def test_a_late_snapshot_writes_no_more_than_an_early_one(tmp_path):
    so_far = []
    started(tmp_path).evolve(600 * DT, DT, snapshot_every=DT, callback=lambda row: so_far.append(bytes_written()))
    assert so_far[600] - so_far[400] < 1.2 * (so_far[300] - so_far[100])
    assert times_in(tmp_path) == pytest.approx(DT * np.arange(601))


@pytest.mark.slow
def test_a_late_stage_writes_no_more_than_an_early_one(tmp_path):
    run = started(tmp_path)
    so_far = []
    for _ in range(400):
        run.evolve(DT, DT)
        so_far.append(bytes_written())
    assert so_far[-1] - so_far[-101] < 1.2 * (so_far[160] - so_far[60])


def test_a_long_script_is_whole_after_each_stage_and_resumes(tmp_path, long_at_once):
    def script(run, stages):
        energies = []
        for k in range(stages):
            run.evolve((1 + k) * DT, DT)
            energies.append(run.energy)
        return energies

    whole = started(tmp_path / "whole")
    for k in range(14):
        whole.evolve((1 + k) * DT, DT)
        report = json.loads((tmp_path / "whole" / "run.json").read_text())
        durations = [stage["duration"] for stage in report["settings"]["stage"]]
        assert (report["status"], durations) == ("done", pytest.approx(DT * np.arange(1, k + 2)))
        assert times_in(tmp_path / "whole") == pytest.approx(DT * np.cumsum(np.arange(k + 2)))

    first = script(started(tmp_path / "out"), 9)
    with open(tmp_path / "out" / "checkpoint.log", "a") as log:
        log.write('{"stage": [{"kind": "of a run that was kil')
    assert script(started(tmp_path / "out", resume=True), 12)[:9] == pytest.approx(first, rel=1e-14)
    script(started(tmp_path / "out", resume=True), 14)
    for name in ("table.csv", "final.vtu"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()

    with pytest.raises(fe_ll.InputError, match="duration has changed"):
        started(tmp_path / "out", resume=True).evolve(5 * DT, DT)
    (tmp_path / "out" / "checkpoint.log").unlink()
    with pytest.raises(fe_ll.InputError, match=r"checkpoint\.log is missing"):
        started(tmp_path / "out", resume=True)


def sweeps(count):
    text = "[mesh]\nlower = [0]\nupper = [4]\ncells = [2]\nunit = 1e-9\n[initial]\nm = [1, 0.3, 0]\n"
    text += "[material]\nMs = 8e5\nA = 1e-11\nKu = 1e5\nKu_axis = [1, 0, 0]\n"
    return text + count * '[[stage]]\nkind = "sweep"\nB_from = [0.5, 0.1, 0]\nB_to = [0.1, 0.1, 0]\nsteps = 2\n'


def test_a_long_run_file_takes_further_stages_and_its_loops_stay_legible(cli, tmp_path, long_at_once):
    assert cli("run", written(tmp_path, sweeps(9)))[0] == 0
    assert cli("run", written(tmp_path, sweeps(14)), "--resume")[0] == 0
    table = fe_ll.read_table(tmp_path / "case.out")
    assert np.unique(table["stage"]).tolist() == list(range(1, 15))
    low, high = history.loop_figure(table).axes[0].get_ylim()
    assert high - low < 2 * np.ptp(table["mx"][1:])
    assert cli("run", written(tmp_path, sweeps(1)), "--overwrite")[0] == 0
    assert not (tmp_path / "case.out" / "checkpoint.log").exists()


def test_the_plots_of_a_state_do_not_outlive_it(tmp_path):
    run = started(tmp_path)
    run.evolve(DT, DT)
    (tmp_path / "state.png").touch()
    started(tmp_path, resume=True).evolve(DT, DT)
    assert (tmp_path / "state.png").exists()
    started(tmp_path, resume=True).evolve(2 * DT, DT)
    assert not (tmp_path / "state.png").exists()
