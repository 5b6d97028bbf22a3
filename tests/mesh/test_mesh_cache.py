"""A geometry is meshed once, and again whenever anything that its mesh depends on has changed."""

import os

import numpy as np
import pytest

import fe_ll
from fe_ll.mesh.formats import gmsh_process, mesh_cache, scripts

DISK = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, r};\n'


@pytest.fixture
def runs(monkeypatch):
    """The list of Gmsh's runs. Every mesh is kept, however quickly it is made."""
    found = []
    meshed = gmsh_process._meshed
    monkeypatch.setattr(gmsh_process, "_meshed", lambda *given: found.append(given) or meshed(*given))
    monkeypatch.setattr(mesh_cache, "LEAST_SECONDS", 0)
    return found


def radius(path, size=0.2):
    return np.linalg.norm(fe_ll.read_mesh(path, size=size).points, axis=1).max()


def test_a_mesh_is_made_once_and_again_after_each_change(tmp_path, runs):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/first.geo").write_text('Include "second.geo";\n')
    (tmp_path / "parts/second.geo").write_text("r = 1;\n")
    path = tmp_path / "disk.geo"
    path.write_text('Include "parts/first.geo";\n' + DISK)
    first, second = (fe_ll.read_mesh(path, size=0.2) for _ in range(2))
    assert len(runs) == 1
    assert np.array_equal(first.points, second.points) and np.array_equal(first.cells, second.cells)

    assert fe_ll.read_mesh(path, size=0.1).node_count > 3 * first.node_count
    (tmp_path / "parts/second.geo").write_text("r = 2;\n")
    assert radius(path) == pytest.approx(2)
    (tmp_path / "disk.geo.opt").write_text("Mesh.ScalingFactor = 3;\n")
    assert radius(path) == pytest.approx(6)


def test_a_merged_file_counts(tmp_path):
    for content in (b"one", b"two"):
        (tmp_path / "part.STEP").write_bytes(content)
        assert content in scripts.inputs_of(tmp_path / "a.geo", b'name = "part.STEP"; v() = ShapeFromFile(name);', True)


@pytest.mark.parametrize(
    "line",
    [
        'v() = ShapeFromFile(StrCat("part", ".step"));',
        'v() = ShapeFromFile(Sprintf("part%g.step", 1));',
        'name = GetEnv("PART");',
        "r = Rand(1);",
        'If (FileExists("big")) r = 2; EndIf',
        'Mesh 2; Save "own.msh";',
        'Merge "assembly.step";',
    ],
)
def test_what_the_text_cannot_tell_is_not_kept(tmp_path, line):
    (tmp_path / "assembly.step").write_text("#7 = DOCUMENT_FILE('part.step');")
    assert scripts.inputs_of(tmp_path / "a.geo", DISK.encode(), True) == [DISK.encode()]
    assert scripts.inputs_of(tmp_path / "a.geo", (DISK + line).encode(), True) is None


def test_a_size_field_may_not_run_a_program(tmp_path):
    path = tmp_path / "disk.geo"
    path.write_text(f'r = 1;\n{DISK}Field[1] = ExternalProcess;\nField[1].CommandLine = "true";\n')
    with pytest.raises(fe_ll.InputError, match="runs a program with ExternalProcess"):
        fe_ll.read_mesh(path)


def test_the_warnings_come_each_time(tmp_path, runs):
    path = tmp_path / "disk.geo"
    path.write_text(f"r = 1;\n{DISK}Disk(2) = {{3, 0, 0, 1}};\nPhysical Surface(1) = {{1}};\n")
    for _ in range(2):
        with pytest.warns(fe_ll.InputWarning, match="No physical group has the surfaces"):
            fe_ll.read_mesh(path, size=0.5)
    assert len(runs) == 1


def test_a_damaged_or_unusable_cache_only_costs_time(tmp_path, runs, mesh_folder):
    path = tmp_path / "disk.geo"
    path.write_text("r = 1;\n" + DISK)
    radius(path)
    (entry,) = mesh_folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert (radius(path), len(runs)) == (pytest.approx(1), 2)
    entry.unlink()
    mesh_folder.rmdir()
    mesh_folder.touch()
    assert (radius(path), len(runs)) == (pytest.approx(1), 3)


def test_the_entry_that_was_used_longest_ago_goes_first(monkeypatch, mesh_folder):
    monkeypatch.setattr(mesh_cache, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        mesh_cache.store(key, mesh_cache.Meshed(bytes(1000), []))
        os.utime(mesh_folder / key, (age, age))
    assert mesh_cache.load("a") == (bytes(1000), [])
    mesh_cache.store("d", mesh_cache.Meshed(bytes(1000), []))
    mesh_cache.store("too large", mesh_cache.Meshed(bytes(3000), []))
    assert sorted(path.name for path in mesh_folder.iterdir()) == ["a", "c", "d"]
