"""Nothing is lost: checkpoints, signals, failures and overwriting."""

import errno
import os
import shutil
import signal

import h5py
import numpy as np
import pytest
from cases import MAGNET, SPECTRAL, WAVE, written
from folders import OFTEN, assert_same_results, deaths_until_done, start_and_wait
from support import FE_LL, ROOT, execute

import fe_ll
from fe_ll.results import checkpoint
from fe_ll.results.folder import ResultFolder


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.slow
def test_a_run_that_is_stopped_resumes_to_the_same_bytes(cli, tmp_path, number, status):
    case = written(tmp_path, WAVE.replace("0.01", "0.15") + "dt_max = 1e-4\nsnapshot_every = 0.05\n" + OFTEN)
    assert cli("run", case, "--out", tmp_path / "whole")[0] == 0
    process = start_and_wait([*FE_LL, "run", case, "--quiet"], tmp_path / "case.out" / "table.csv", 500)
    process.send_signal(signal.SIGSTOP)
    assert "Another run" in cli("run", case, "--resume")[2]
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    said = process.communicate()[1]
    assert process.returncode == status
    assert ("--resume" in said) == (number != signal.SIGKILL)
    assert number != signal.SIGKILL or cli("plot", tmp_path / "case.out")[0] == 0
    assert cli("run", case, "--resume")[0] == 0
    assert_same_results(tmp_path / "whole", tmp_path / "case.out")


SHORT_MAGNET = MAGNET.replace("2e-11", "2e-12\ntolerance = 1e-3\ndt_max = 2e-13").replace("5e-12", "1e-12")
SHORT_MAGNET = SHORT_MAGNET.replace("steps = 8", "steps = 2\ntorque = 1e-2")
PULSED = SPECTRAL.replace("gamma = 0.2", 'gamma = 0.2\nforcing = ["50 * (mod(t, 0.005) > 0.003)", 0, 0]')


PULSED += "tolerance = 1e-3\nrecord_every = 1e-3\n" + SPECTRAL[SPECTRAL.index("[[stage]]") :] + "tolerance = 1e-3\n"


@pytest.mark.parametrize(
    "text",
    [
        SHORT_MAGNET,
        SPECTRAL + 'tolerance = 1e-3\n[scheme]\nname = "bdf4"\n',
        WAVE + 'dt = 1e-3\n[scheme]\nname = "cn"\ntype = 1\n',
        PULSED,
    ],
    ids=["magnet", "bdf4", "cn", "pulses"],
)
@pytest.mark.slow
def test_death_at_any_write(cli, tmp_path, monkeypatch, text):
    """The run dies again and again, each time a few writes further on."""
    case = written(tmp_path, text + "[output]\ncheckpoint_seconds = 0\n")
    monkeypatch.setattr("fe_ll.results.painter.Painter.draw", lambda *arguments: None)
    assert cli("run", case, "--out", tmp_path / "whole")[0] == 0
    deaths, status = deaths_until_done(
        monkeypatch, lambda: cli("run", case, "--resume")[0], lambda k: k if k < 10 else 2 * k + k % 3
    )
    assert status == 0
    assert deaths >= 9
    assert_same_results(tmp_path / "whole", tmp_path / "case.out")


def test_a_longer_duration_and_a_further_stage(cli, tmp_path):
    short = WAVE + "dt = 1e-3\n"
    longer = short.replace("0.01", "0.02") + '[[stage]]\nkind = "relax"\n'
    assert cli("run", written(tmp_path, longer), "--out", tmp_path / "whole")[0] == 0
    assert cli("run", written(tmp_path, short))[0] == 0
    for _ in range(2):
        assert cli("run", written(tmp_path, longer), "--resume")[0] == 0
        assert (tmp_path / "case.out" / "table.csv").read_text() == (tmp_path / "whole" / "table.csv").read_text()


def test_changed_physics_is_refused(cli, tmp_path):
    assert cli("run", written(tmp_path, SPECTRAL))[0] == 0
    before = (tmp_path / "case.out" / "table.csv").read_text()
    for old, new, key in (
        ("gamma = 0.2", "gamma = 0.3", "gamma"),
        ("[12, 10]", "[12, 12]", "cells"),
        ("0.5]", "0.6]", "[initial]"),
        ("duration = 0.01", "duration = 0.005", "duration"),
        ("duration = 0.01", 'duration = 0.01\n[scheme]\nname = "cn"', "name"),
    ):
        status, _, error = cli("run", written(tmp_path, SPECTRAL.replace(old, new)), "--resume")
        assert (status, key in error) == (2, True)
    assert (tmp_path / "case.out" / "table.csv").read_text() == before


def test_a_changed_mesh_file_is_refused(cli, tmp_path):
    case = written(tmp_path, '[mesh]\nfile = "a.msh"\n' + WAVE[WAVE.index("[equation]") :])
    for name, flag, status in (("disk", "--overwrite", 0), ("disk", "--resume", 0), ("plate_with_hole", "--resume", 2)):
        shutil.copy(ROOT / "meshes" / f"{name}.msh", tmp_path / "a.msh")
        assert cli("run", case, flag)[0] == status


def test_results_are_replaced_only_on_request_and_only_they(cli, tmp_path):
    case, out = written(tmp_path, SPECTRAL + "snapshot_every = 0.002\n"), tmp_path / "case.out"
    assert cli("run", case)[0] == 0
    mine = [out / "notes.txt", out / "snapshots" / "m_best.vtu"]
    for file in mine:
        file.write_text("mine")
    assert cli("run", case)[0] == 2
    assert cli("run", written(tmp_path, SPECTRAL.replace("0.5]", '"1/x"]')), "--overwrite")[0] == 2
    assert len(os.listdir(out / "snapshots")) == 7
    assert cli("run", written(tmp_path, SPECTRAL), "--overwrite")[0] == 0
    assert len(os.listdir(out / "snapshots")) == 3
    assert all(file.read_text() == "mine" for file in mine)


def test_a_full_disk_leaves_the_last_good_checkpoint(cli, tmp_path, monkeypatch):
    case = written(tmp_path, WAVE + "dt = 1e-3\n[output]\ncheckpoint_seconds = 0\n")
    assert cli("run", case, "--out", tmp_path / "whole")[0] == 0
    room = iter(range(4))

    def allocate(*arguments):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(os, "posix_fallocate", allocate)
        status, _, error = cli("run", case, "--quiet")
    assert (status, "No space left" in error, "last good state, at t = 0.003" in error) == (3, True, True)
    assert cli("run", case, "--resume")[0] == 0
    assert_same_results(tmp_path / "whole", tmp_path / "case.out")


def test_a_failed_solve_can_be_resumed_with_other_options(cli, tmp_path):
    status, _, error = cli("run", written(tmp_path, WAVE + '[petsc]\npc_type = "none"\nksp_max_it = 1\n'))
    assert (status, "DIVERGED" in error, "last good state" in error) == (3, True, True)
    assert cli("run", written(tmp_path, WAVE), "--resume")[0] == 0
    assert fe_ll.read_table(tmp_path / "case.out")["t"][-1] == 0.01


def test_a_relaxation_that_does_not_converge_exits_with_3(cli, tmp_path):
    status, _, error = cli("run", written(tmp_path, MAGNET.replace('"relax"', '"relax"\nmax_iterations = 2')))
    assert (status, "did not converge" in error) == (3, True)


@pytest.mark.parametrize("fault", ["truncated", "bit", "newer"])
def test_a_checkpoint_that_cannot_be_trusted_is_refused(cli, tmp_path, fault):
    case, path = written(tmp_path, SPECTRAL), tmp_path / "case.out" / "checkpoint.h5"
    assert cli("run", case)[0] == 0
    if fault == "truncated":
        path.write_bytes(path.read_bytes()[:5000])
    else:
        with h5py.File(path, "r+") as file:
            file["fe_ll/m_1"][3, 0] += 1e-9 * (fault == "bit")
            file["fe_ll"].attrs["format_version"] = 1 + (fault == "newer")
    status, _, error = cli("run", case, "--resume")
    assert (status, ("newer" if fault == "newer" else "damaged") in error) == (2, True)


@pytest.mark.parametrize("name", ["evolve", "sweep", "stages", "noise", "adaptive"])
def test_checkpoints_of_format_1_still_open(cli, tmp_path, name):
    """The fixtures were stopped in mid-stage, and must never be made anew."""
    import firedrake as fd

    shutil.copytree(ROOT / "tests" / "checkpoints" / f"format_1_{name}", tmp_path, dirs_exist_ok=True)
    with fd.CheckpointFile(str(tmp_path / "checkpoint.h5"), "r") as file:
        assert file.get_attr("fe_ll", "format_version") == 1
    kept = (tmp_path / "table.csv").read_text()
    assert cli("run", tmp_path / "case.toml", "--out", tmp_path, "--resume")[0] == 0
    assert cli("run", tmp_path / "case.toml", "--out", tmp_path / "whole")[0] == 0
    assert (tmp_path / "table.csv").read_text().startswith(kept)
    assert np.abs(fe_ll.read_snapshot(tmp_path).m - fe_ll.read_snapshot(tmp_path / "whole").m).max() < 1e-4


def test_the_folder_is_claimed_before_anything_is_read(cli, tmp_path, monkeypatch):
    """Else a run that is still stopping could replace the checkpoint between its record and its arrays."""
    case, seen = written(tmp_path, SPECTRAL), []
    assert cli("run", case)[0] == 0
    read = checkpoint._read

    def read_while_another_run_tries(path, nodes):
        with pytest.raises(fe_ll.InputError, match="Another run"):
            ResultFolder(path.parent).claim()
        seen.append(path)
        return read(path, nodes)

    monkeypatch.setattr(checkpoint, "_read", read_while_another_run_tries)
    assert cli("run", case, "--resume")[0] == 0
    assert seen


def test_a_folder_that_another_run_fills_during_the_set_up_is_kept(cli, tmp_path, monkeypatch):
    case, table = written(tmp_path, SPECTRAL), tmp_path / "case.out" / "table.csv"

    def fill(*arguments):
        table.parent.mkdir()
        table.write_text("theirs")

    monkeypatch.setattr("fe_ll.cli.report.opening", fill)
    assert cli("run", case, "--overwrite")[0] == 2
    assert table.read_text() == "theirs"


LAYERS = """[mesh]\nfile = "bar.inp"\nunit = 1e-9\n[material]\nMs = 8e5\nA = 1e-11\nalpha = 0.1
[material.regions.upper]\nKu = 3e5\n[initial]\nm = [1, 0, 0.3]\n[[stage]]\nkind = "evolve"\nduration = 1e-12\n"""


def write_bar(folder, border, names=("lower", "upper")):
    sets = zip(names, (range(1, border), range(border, 7)), strict=True)
    lines = ["*Node", *(f"{k}, {k}, 0, 0" for k in range(1, 8))]
    for name, cells in sets:
        lines += [f"*Element, type=T3D2, elset={name}", *(f"{k}, {k}, {k + 1}" for k in cells)]
    (folder / "bar.inp").write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize("has_digests", [True, False], ids=["with digests of regions", "without"])
def test_a_border_that_has_moved_between_regions_is_refused(cli, tmp_path, has_digests):
    write_bar(tmp_path, 4)
    case, file = written(tmp_path, LAYERS), tmp_path / "case.out" / "checkpoint.h5"
    assert cli("run", case)[0] == 0
    if not has_digests:
        record, arrays = checkpoint.read_record(file), checkpoint.read_arrays(file, slice(None))
        del record["regions"]
        checkpoint.write(file, record, {name: array.copy for name, array in arrays.items()}, False)
    written(tmp_path, LAYERS.replace("1e-12", "2e-12"))
    for border, names in ((5, ("lower", "upper")), (4, ("upper", "zone"))):
        write_bar(tmp_path, border, names)
        status, _, error = cli("run", case, "--resume")
        assert (status, "regions" in error) == (2, True)
    write_bar(tmp_path, 4)
    assert cli("run", case, "--resume")[0] == 0


@pytest.mark.parametrize("old_final_is_left", [False, True])
def test_the_state_of_a_folder_is_its_latest(cli, tmp_path, old_final_is_left):
    out = tmp_path / "case.out"
    assert cli("run", written(tmp_path, SPECTRAL))[0] == 0
    old_final = (out / "final.vtu").read_bytes()
    longer = SPECTRAL.replace("0.01", "0.02") + '[[stage]]\nkind = "relax"\nmax_iterations = 1\n'
    assert cli("run", written(tmp_path, longer), "--resume")[0] == 3
    assert not (out / "final.vtu").exists()
    if old_final_is_left:
        (out / "final.vtu").write_bytes(old_final)
    with pytest.warns(fe_ll.InputWarning, match="not finished"):
        state = fe_ll.read_snapshot(out)
    assert np.array_equal(state.m, fe_ll.read_snapshot(out / "latest.vtu").m)
    assert state.t == 0.02


@pytest.mark.parametrize("name", ["n" * 240, "/".join(["n" * 200] * 5)], ids=["long", "deep"])
@pytest.mark.slow
def test_a_long_path(tmp_path, name):
    for flag in ("--overwrite", "--resume"):
        done = execute(*FE_LL, "run", written(tmp_path, WAVE), "--out", tmp_path / name, flag)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("added", "status"), [("", 0), ('[scheme]\nname = "bdf2"', 0), ('[scheme]\nname = "cn"', 2)])
def test_a_run_under_the_earlier_default_scheme_resumes(cli, tmp_path, added, status):
    shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_evolve", tmp_path, dirs_exist_ok=True)
    text = (tmp_path / "case.toml").read_text() + added
    assert cli("run", written(tmp_path, text), "--out", tmp_path, "--resume")[0] == status


def test_a_run_that_began_without_the_sharpening_goes_on_with_it_and_says_so(cli, tmp_path, monkeypatch):
    text = MAGNET[: MAGNET.index("[[stage]]")] + '[[stage]]\nkind = "evolve"\nduration = 1e-12\ndt = 1e-13'
    longer = text.replace("1e-12", "3e-12")
    file = tmp_path / "case.out" / "checkpoint.h5"
    with monkeypatch.context() as earlier:
        earlier.setattr("fe_ll.stray.sharpening.Stray.__call__", lambda stray, m: stray.plain(m))
        assert cli("run", written(tmp_path, text))[0] == 0
    record, arrays = checkpoint.read_record(file), checkpoint.read_arrays(file, slice(None))
    del record["numerics"]
    checkpoint.write(file, record, {name: array.copy for name, array in arrays.items()}, False)

    status, _, said = cli("run", written(tmp_path, longer), "--resume")
    assert (status, "sharpening" in said, "cannot be kept" in said) == (0, True, False)
    resumed = fe_ll.read_table(file.parent)
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11), unit=1e-9)
    today = fe_ll.Simulation(fe_ll.box_mesh([0, 0, 0], [24, 12, 4], [6, 3, 1]), magnet, file.parent)
    assert resumed["E_demag"][-1] == pytest.approx(today.table["E_demag"][0], rel=1e-9, abs=0)
    assert (np.diff(resumed["energy"][11:]) < 0).all()


def test_an_output_that_cannot_be_written_is_refused_before_the_old_results_go(cli, tmp_path):
    text = f'[mesh]\nfile = "{ROOT}/meshes/shell.msh"\n[equation]\n[initial]\nm = [0, 1, "x"]\n'
    text += '[[stage]]\nkind = "evolve"\nduration = 1e-4\n'
    assert cli("run", written(tmp_path, text))[0] == 0
    kept = (tmp_path / "case.out" / "final.vtu").read_bytes()
    status, _, said = cli("run", written(tmp_path, text + "[output]\novf = [4, 4, 4]\n"), "--overwrite")
    assert (status, "fills no cell" in said) == (2, True)
    assert (tmp_path / "case.out" / "final.vtu").read_bytes() == kept


def test_touching_layers_of_the_last_release_go_on_with_the_corrected_stray_field(cli, tmp_path):
    shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_layers", tmp_path, dirs_exist_ok=True)
    kept = (tmp_path / "table.csv").read_text()
    status, _, said = cli("run", tmp_path / "case.toml", "--out", tmp_path, "--resume")
    assert (status, "corrected stray field" in said, "cannot be kept" in said) == (0, True, False)
    assert (tmp_path / "table.csv").read_text().startswith(kept)
    energies = fe_ll.read_table(tmp_path)["energy"]
    assert len(energies) == 41
    assert (np.diff(energies[13:]) < 0).all()


@pytest.mark.parametrize("key", ["Ku", "Ku2"])
def test_a_zero_that_a_region_gains_is_a_change(cli, tmp_path, key):
    """A material's missing key has its default, but a region's has the material's value."""
    text = (
        '[mesh]\nlower = [0]\nupper = [4]\ncells = [4]\nunit = 1e-9\nregions.end = "x > 2"\n'
        f"[material]\nMs = 8e5\nA = 1e-11\n{key} = 1e5\nregions.end.A = 2e-11\n"
        '[initial]\nm = [0, 0, 1]\n[[stage]]\nkind = "relax"\n'
    )
    assert cli("run", written(tmp_path, text))[0] == 0
    changed = text.replace("[initial]", f"regions.end.{key} = 0\n[initial]")
    status, _, said = cli("run", written(tmp_path, changed), "--resume")
    assert (status, "[material] regions has changed" in said) == (2, True)
