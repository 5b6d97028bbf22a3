"""Every snippet of the README and the manual runs, page by page and in the order of its page."""

import re
import shlex
import warnings

import numpy as np
import pytest
from cases import WAVE, written
from manual import PAGES, blocks, follow_page
from support import MESHES, NM, ROOT, assert_promise

import fe_ll
from fe_ll.cli import _parser

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
# These install, time or need a cluster.
NOT_RUN = {"install", "speed", "cluster", "verification", "accuracy"}
RECIPES = {f"recipes/{name}" for name in ("loop", "resonance", "multilayer", "wall", "barrier")}


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Does what a page says. Returns the names that its Python has made, and what its commands have warned of."""
    (tmp_path / "meshes").symlink_to(MESHES)
    monkeypatch.chdir(tmp_path)

    def run(page, **names):
        warned = []

        def run_command(arguments):
            status, _, said = cli(*arguments)
            assert status == 0, said
            warned.extend(re.findall(r"warning.*", said))

        follow_page(page, run_command, names)
        return names, "".join(warned)

    return run


def test_every_page_with_a_snippet_has_a_test():
    tested = {
        "README",
        "tutorial",
        "python",
        "magnets",
        "currents",
        "meshes",
        "schemes",
        "checking",
        "shapes",
        "studies",
        "gradients",
        "microscope",
        *RUN_FILES,
    }
    assert {page for page in PAGES if blocks(page)} == tested | RECIPES | NOT_RUN | {"contributing"}


def test_the_readme(follow, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fe_ll.InputWarning)
        sim = follow("README")[0]["sim"]
    assert (sim.t, 0.02 < sim.table["mx"][-1] < 0.3) == (1e-10, True)
    assert_promise(sim)
    assert sim.energy < sim.table["energy"][0]
    assert (tmp_path / "disk.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_tutorial_follows_its_own_advice(follow, tmp_path):
    names, warned = follow("tutorial")
    assert (warned, names["table"]["mx"][-1] > 0.02) == ("", True)
    assert all((tmp_path / "dot.out" / name).exists() for name in ("summary.png", "state.html", "m.gif", "m.pvd"))
    assert names["sim"].table["mx"][-1] == pytest.approx(names["table"]["mx"][-1], rel=1e-6)


@pytest.mark.slow
def test_the_recipe_for_a_loop(follow):
    names, warned = follow("recipes/loop")
    for branch in (names["down"], names["up"]):
        assert (branch["coercive_field"], branch["remanence"]) == pytest.approx((0.5, 0.5**0.5), rel=3e-3)
    assert warned == ""


@pytest.mark.slow
def test_the_recipe_for_a_resonance(follow):
    names, warned = follow("recipes/resonance")
    assert names["peaks"][:2] == pytest.approx(names["modes"][1:3], rel=2e-3)
    assert warned == ""


@pytest.mark.slow
def test_the_recipe_for_a_multilayer(follow):
    names, warned = follow("recipes/multilayer")
    table = names["table"]
    assert table["mx"][1:] == pytest.approx(np.minimum(table["Bx"][1:] / 0.125, 1), abs=0.01)
    assert warned == ""


@pytest.mark.slow
def test_the_recipe_for_a_driven_wall(follow):
    names, warned = follow("recipes/wall")
    u = 0.7 * 9.274e-24 * 1e12 / (1.602e-19 * 8e5 * (1 + 0.2**2))
    assert names["speed"] == pytest.approx(0.2 / 0.1 * u, rel=0.02)
    assert warned == ""


@pytest.mark.slow
def test_the_recipe_for_a_barrier(follow):
    names, warned = follow("recipes/barrier")
    assert names["barrier"]["forward"] / (16 * NM**2) == pytest.approx(4 * (1e-11 * 5e5) ** 0.5, rel=0.01)
    assert warned == ""


def test_the_gallery_has_every_demo():
    gallery = PAGES["gallery"].read_text()
    demos = [path.name for path in (ROOT / "demos").iterdir() if path.suffix in (".py", ".toml", ".ipynb")]
    assert [name for name in demos if f"demos/{name}" not in gallery] == []


RUN_FILES = {
    "run-file": "mz",
    "devices": "E_interface",
    "landscape": "E_demag",
    "adaptive": "nodes",
    "follow": "window_x",
    "sublattices": "nz",
    "dispersion": "E_zeeman",
}


@pytest.mark.parametrize("page", RUN_FILES)
def test_a_run_file(follow, page):
    follow(page)
    assert fe_ll.read_table("case.out")[RUN_FILES[page]][-1] != 0


@pytest.mark.slow
def test_gradients(follow):
    names, warned = follow("gradients")
    assert (names["sim"].table["my"][-1], warned) == (pytest.approx(0.3, abs=1e-3), "")


@pytest.mark.slow
def test_the_microscope(follow, tmp_path):
    """The phase rises by the flux through half of the square."""
    names, _ = follow("microscope")
    assert np.ptp(names["phase"].values) == pytest.approx(1.519e15 * 1.005 * 50e-9 * 15e-9, rel=0.2)
    assert all((tmp_path / name).exists() for name in ("phase.png", "phase.npz", "square.out/image/lorentz.png"))


def test_shapes(follow):
    names, warned = follow("shapes")
    assert all(len(source.splitlines()) < 25 for language, source in blocks("shapes") if language == "toml")
    assert [fe_ll.read_table(folder)["E_demag"][-1] > 0 for folder in ("pillar.out", "case.out")] == [True, True]
    assert (names["tube"].measure, warned) == (pytest.approx(1e5 * np.pi, rel=5e-3), "")


@pytest.mark.slow
def test_studies(follow):
    names, warned = follow("studies")
    true_error = abs(names["energy"] - 4 * (1.3e-11 * 4e5) ** 0.5)
    assert (1 < names["mesh_error"] / true_error < 2, names["walls"].table["energy"][-1]) == (True, names["energy"])
    assert warned == ""


def test_python_and_its_resume(follow):
    for _ in range(2):
        follow("python")
        table = fe_ll.read_table("wall.out")
        assert table["centre_x"][-2] <= 70 < table["centre_x"][-1]
        assert table["edge"][0] == pytest.approx(-1)


def test_the_file_that_checks_a_result(follow):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fe_ll.InputWarning)
        tests = [test for name, test in follow("checking")[0].items() if name.startswith("test_")]
        assert len(tests) == 2
        for test in tests:
            test()


def test_a_predictor_of_your_own(follow):
    assert follow("schemes")[0]["sim"].table["error_l2"][-1] < 1e-3


def test_magnets(follow):
    material = fe_ll.Material(8e5, 1e-11)
    names = follow("magnets", fe_ll=fe_ll, material=material)[0]
    magnet = fe_ll.Magnet(material, [fe_ll.EnergyDensity(names["magnetoelastic"])], unit=NM)
    rod = fe_ll.box_mesh([0], [4], [4], regions={"strained": "x < 1"})
    assert fe_ll.Simulation(rod, magnet, (1, 0, 0)).energy / NM == pytest.approx(-6e4)
    assert names["sim"].table["probe1_Bz"][-1] > 0


def test_currents(follow):
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, 0.1), unit=NM, demag=False, thickness=5)
    sim = fe_ll.Simulation(fe_ll.box_mesh([0, 0], [8, 8], [2, 2]), magnet, (1, 0, 0))
    follow("currents", fe_ll=fe_ll, np=np, sim=sim)
    assert sim.table["mz"][-1] > 0.5
    assert fe_ll.read_table("case.out")["resistance"][-1] == pytest.approx(100 / (5e6 * 80 * NM))


def test_meshes(follow):
    follow("meshes")
    assert fe_ll.read_mesh("dot.vtu").measure == pytest.approx(fe_ll.read_mesh(MESHES / "dot.msh").measure, rel=0.02)


def test_the_script_beside_the_other_codes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = PAGES["other-codes"].read_text().partition("## One script")[2].partition("\n## ")[0]
    exec("\n".join(re.findall(r"(?m)`([^`]+)` \|$", table)), names := {})
    assert names["sim"].table["mx"][-1] < 0 < names["sim"].table["mx"][-15]
    assert fe_ll.read_snapshot("m.ovf").t == 1.5e-10


def test_the_petsc_options(cli, tmp_path):
    (options,) = (source for language, source in blocks("cluster") if language == "toml")
    assert cli("run", written(tmp_path, WAVE + options))[0] == 0


@pytest.mark.parametrize("page", sorted(NOT_RUN))
def test_commands_that_cannot_run_here_are_well_formed(page):
    lines = [line for language, source in blocks(page) if not language for line in source.splitlines()]
    for line in lines:
        for arguments in re.findall(r"fe-ll ((?:run|setup|verify)\b[^#]*)", line):
            _parser().parse_args(shlex.split(arguments))
    assert all((ROOT / file).exists() for file in re.findall(r"(?:demos|benchmarks|tests)/\S+", " ".join(lines)))


def test_every_link_leads_somewhere():
    for path in PAGES.values():
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", path.read_text()):
            assert (target := path.parent / file if file else path).exists(), (path.name, file)
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in anchors, (path.name, file, anchor)


def test_every_public_name_and_command_is_documented():
    listed = re.findall(r"(?m)^\.\. auto\w+:: (\w+)(?:\(\))?$", (ROOT / "docs/reference.rst").read_text())
    assert sorted(listed) == sorted(fe_ll.__all__)
    assert [name for name in fe_ll.__all__ if not getattr(fe_ll, name).__doc__] == []
    commands = re.findall(r"(?m)^ {4}(\w+)", _parser().format_help())
    assert sorted(commands) == sorted(re.findall(r"(?m)^\| `fe-ll (\w+)", PAGES["run-file"].read_text()))
