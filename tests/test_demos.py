"""Each demo at a small size, and the paper's experiments."""

import re
import runpy

import numpy as np
import pytest
from cases import written
from scipy import signal
from support import ENVIRONMENT, MESHES, ROOT, assert_promise, rates, unit_cell

import fe_ll
from fe_ll import cli as command_line
from fe_ll.verification import paper
from fe_ll.verification.paper.common import GENERAL, printed
from fe_ll.verification.paper.dynamics import flip_time

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
DEMOS = ROOT / "demos"


@pytest.fixture
def demo(tmp_path):
    def run(name, **arguments):
        result = runpy.run_path(str(DEMOS / f"{name}.py"))["main"](picture=tmp_path / "picture.png", **arguments)
        assert (tmp_path / "picture.png").stat().st_size > 10_000
        return result

    return run


def test_bubble(demo):
    run = demo("bubble", cells=32)
    assert_promise(run)
    assert run.table["max_gradient"].max() > 2 * run.table["max_gradient"][0]
    assert run.snapshot().at([0, 0])[0, 2] == pytest.approx(-1, abs=1e-3)


def test_against_spectral(demo):
    assert rates(demo("against_spectral", sizes=(32, 64), duration=0.002)) == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_consistent_mass(demo):
    lumped, consistent = demo("consistent_mass", sizes=(16, 32)).values()
    assert [*rates(lumped), *rates(consistent)] == pytest.approx([2, 2], abs=0.15)
    assert lumped != pytest.approx(consistent, rel=0.05)


@pytest.mark.slow
def test_tangent_plane(demo):
    for runs in demo("tangent_plane", cells=6, steps=(40, 80)).values():
        assert_promise(runs[0][0])
        assert rates([error for _, error in runs]) == pytest.approx(1, abs=0.15)


def test_plate_with_holes(demo):
    turn = np.linspace(0, 2 * np.pi, 100)
    m = (
        demo("plate_with_holes", size=0.1)
        .snapshot()
        .at(np.column_stack([0.3 * np.cos(turn) - 0.5, 0.3 * np.sin(turn)]))
    )
    assert np.diff(np.unwrap(np.arctan2(m[:, 1], m[:, 0]))).sum() == pytest.approx(2 * np.pi)


def test_a_demo_takes_the_users_mesh(demo):
    assert demo("plate_with_holes", mesh=MESHES / "disk.msh").mesh.measure == pytest.approx(np.pi, rel=0.01)


@pytest.mark.slow
def test_vortex_modes(demo):
    """The core gyrates at (20/9) γ μ₀ Ms (t/R)/4π in a thin dot (Guslienko et al., J. Appl. Phys. 91, 8037)."""
    modes = demo("vortex_modes", size=0.045, count=3)
    assert modes.frequency[0] == pytest.approx(20 / 9 * 2.211e5 * 8e5 * 0.1 / (8 * np.pi**2), rel=0.1)
    assert modes.frequency[1] > 10 * modes.frequency[0]


@pytest.mark.slow
def test_waveguide(demo):
    """Wherever the ring-down has a ridge, a branch lies on it."""
    (k, frequency, power, _), bands = demo("waveguide", length=200, duration=1e-9)
    ridges = 0
    for column in np.flatnonzero(np.abs(k) < 1.3e8):
        branches = np.array([np.interp(k[column], bands.k[:, 0], each) for each in bands.frequency.T])
        for row in signal.find_peaks(power[:, column], prominence=0.01 * power[:, column].max())[0]:
            if frequency[row] < branches[-1]:
                assert np.abs(branches - frequency[row]).min() < 0.01 * frequency[row]
                ridges += 1
    assert ridges >= 15


def test_magnetite_grain(demo):
    """A small cube turns as one spin, over the saddles at ⟨110⟩."""
    assert demo("magnetite_grain", sides=(12, 12, 12), cells=(4, 4, 4)).forward == pytest.approx(
        1.24e4 * 12e-9**3 / 12, rel=0.15, abs=0
    )


@pytest.mark.slow
def test_the_papers_radius(tmp_path):
    paper.radius.radius(paper.Report(tmp_path, "radius"), end=0.1, grids=(32,))
    rows = {
        row[1].strip(): row[3].strip()
        for line in (tmp_path / "radius.md").read_text().splitlines()
        if len(row := line.split("|")) > 3
    }
    assert (rows["P1 32²"], float(rows["P1, adaptive"])) == ("collapsed", pytest.approx(0.0602, rel=0.01))


def test_curved_shell(demo):
    assert demo("curved_shell").energy == pytest.approx(4 * np.pi, rel=0.01)


@pytest.mark.slow
def test_skyrmion(demo):
    assert demo("skyrmion", size=0.03) / 1e-9 == pytest.approx(22.03, abs=0.25)


@pytest.mark.slow
def test_vortex_dot(demo):
    core, rim = demo("vortex_dot", size=3.0).snapshot().at([[0, 0, 0], [45, 0, 0]])
    assert (core[2], rim[1]) == pytest.approx((1, 1), abs=0.1)


def test_hysteresis(demo):
    branch = demo("hysteresis", steps=40)
    assert branch.coercive_field == pytest.approx(0.5, abs=0.06)
    assert branch.remanence == pytest.approx(0.5**0.5, abs=2e-3)


@pytest.mark.slow
def test_own_term(demo):
    assert demo("own_term", cells=(50, 2)).snapshot().m[[0, -1], 0] == pytest.approx([0, 1], abs=0.01)


@pytest.mark.slow
def test_heated_spot(demo):
    """The field is a quarter of the cold film's anisotropy field, so it turns only what was hot."""
    assert demo("heated_spot", cells=36).snapshot().at([[0, 0], [48, 48]])[:, 2] == pytest.approx([-1, 1], abs=0.05)


@pytest.mark.slow
def test_standard_problem_2(demo):
    found = demo("standard_problem_2", cells=(4, 16), steps=50)
    assert [found[d][2] for d in (5, 20)] == pytest.approx([0.05612, 0.04991], rel=0.01)
    assert found[20][1] == pytest.approx((0.9701, 0.0819), rel=0.01)


@pytest.mark.slow
def test_standard_problem_3(demo):
    assert 8.4 < demo("standard_problem_3", cells=(10, 14)) < 8.6


@pytest.mark.slow
def test_standard_problem_4_up_to_its_first_crossing(cli, tmp_path):
    text = (DEMOS / "standard_problem_4.toml").read_text().replace("n = 1e-9", "n = 1.5e-10")
    assert cli("run", written(tmp_path, text))[0] == 0
    table = fe_ll.read_table(tmp_path / "case.out")
    assert_promise(table)
    relaxed = np.flatnonzero(table["stage"] == 1)[-1]
    assert (table["mx"][relaxed], table["my"][relaxed]) == pytest.approx((0.967, 0.125), abs=3e-3)
    assert np.interp(0, -table["mx"][relaxed:], table["t"][relaxed:]) / 1e-12 == pytest.approx(138.4, abs=1.5)
    assert table["step"][-1] < 1.2 * 333  # BDF2 takes 333 when only the absolute error is bounded


def test_the_bubbles_run_file(cli, tmp_path):
    assert cli("run", DEMOS / "bubble.toml", "--out", tmp_path)[0] == 0
    assert fe_ll.read_table(tmp_path)["energy"][-1] == pytest.approx(14.0805, abs=0.04)


def test_the_hysteresis_run_file(cli, tmp_path):
    text = (DEMOS / "hysteresis.toml").read_text().replace("..", str(ROOT)).replace("steps = 100", "steps = 20")
    said = cli("run", written(tmp_path, text))[1]
    assert list(map(float, re.findall(r"remanence (\S+)", said))) == pytest.approx([0.5**0.5] * 2, abs=2e-3)


@pytest.mark.slow
def test_the_papers_first_table(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("fe_ll.verification.paper.tables.torus", lambda n: paper.common.torus(min(n, 12)))
    status, said, _ = cli("paper", "table1", "--out", tmp_path)
    rows = re.findall(r"\| 0\.0001 +\| (\S+) \S+ +\| (\S+) \((\S+)\)", said)
    assert (status, len(rows), (tmp_path / "table1.md").exists()) == (0, 4, True)
    assert all(float(measured) <= float(in_print) for in_print, measured, _ in rows)
    assert [float(order) for _, _, order in rows] == pytest.approx([1, 2, 3, 2], abs=0.1)


def test_the_papers_parts_are_all_offered(cli):
    assert tuple(paper.PARTS) == command_line.PAPER_PARTS
    assert "Did you mean 'blowup'" in cli("paper", "blow-up")[2]


@pytest.mark.slow
def test_the_centre_flips_near_the_papers_time():
    run = fe_ll.Simulation(unit_cell(64), GENERAL, fe_ll.bubble, printed("gauss-seidel", stabilization=0.0))
    run.evolve(0.45, 4e-5, record_every=0.05, snapshot_every=0.005)
    assert float(flip_time(run)) == pytest.approx(0.42, abs=0.02)


def test_synthetic_antiferromagnet(demo):
    """Two spins flop at √(B_K (2 B_J + B_K)), where B_J = |J|/Ms t."""
    table = demo("synthetic_antiferromagnet", size=6, steps=10, demag=False).table
    coupling, anisotropy = 5e-4 / (1.4e6 * 2e-9), 6e4 / 1.4e6
    assert table["Bx"][table["mx"] > 0.05][0] == pytest.approx(
        (anisotropy * (2 * coupling + anisotropy)) ** 0.5, rel=0.02
    )


@pytest.mark.slow
def test_standard_problem_5_on_a_coarse_mesh(cli, tmp_path):
    assert (
        cli(
            "run", written(tmp_path, (DEMOS / "standard_problem_5.toml").read_text().replace("40, 40, 2", "28, 28, 1"))
        )[0]
        == 0
    )
    table = fe_ll.read_table(tmp_path / "case.out")
    assert [table[f"m{axis}"][-1] for axis in "xyz"] == pytest.approx([-0.2365, -0.0958, 0.0233], abs=0.01)


@pytest.mark.slow
def test_notched_track(demo):
    """At ξ = α the skyrmion moves with the spin current."""
    table = demo("notched_track", size=3.0, amperes=-1.6e-4).table
    x, t = (table[key][table["stage"] == 2] for key in ("centre_x", "t"))
    speeds = np.diff(x) / np.diff(t) * 1e-9
    assert speeds[0] == pytest.approx(0.6 * 5.788e-5 * 1.6e-4 / (48e-18 * 5.8e5 * 1.09), rel=0.1)
    assert (speeds.max() > 1.3 * speeds[0], x[-1] > 195) == (True, True)


@pytest.mark.slow
def test_warm_pillar(demo):
    first, second = demo("warm_pillar", size=8.0, seeds=2, j=-8e11)
    assert 0 < min(first, second) < max(first, second) < 1e-9


@pytest.mark.slow
def test_polycrystal(demo):
    branch = demo("polycrystal", side=10, cells=6, steps=8)
    assert 0.45 < branch.remanence < 0.9  # coupling lifts it over Stoner and Wohlfarth's 0.5
    assert 0 < branch.energy_product < (1.61 * branch.remanence) ** 2 / (16e-7 * np.pi)


@pytest.mark.slow
def test_reversal_curves(demo):
    """Grains that act alone switch up and down at the same size of field."""
    fields, density = demo("reversal_curves", side=24, steps=12)
    middles = (fields[1:] + fields[:-1]) / 2
    on_axis = np.abs(middles[:, None] + middles) < 1e-9
    assert np.nansum(np.abs(density[~on_axis])) < 0.05 * np.nansum(density[on_axis])


@pytest.mark.slow
def test_the_notebook(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(DEMOS / "first_steps.ipynb", as_version=4)
    results = "[largest_rise, length_error, abs(modes.frequency / strongest - 1).min(), up.coercive_field]"
    notebook.cells.append(nbformat.v4.new_code_cell(f"print(*{results}, down.coercive_field)"))
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute(env=ENVIRONMENT)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4
    rise, length_error, mismatch, up, down = map(float, outputs[-1].text.split())
    assert rise <= 0
    assert length_error < 1e-14
    assert mismatch < 5e-3  # of the ring-down's peak and the nearest eigenmode
    assert up == pytest.approx(down, abs=1e-3)


@pytest.mark.slow
def test_gated_pillar(demo):
    assert np.sign(demo("gated_pillar", size=6)).tolist() == [-1, 1]


@pytest.mark.slow
def test_nanotube_wall(demo):
    slower, faster = demo("nanotube_wall", size=8, fields=(0.002, 0.004), duration=8e-10)
    assert slower > 10
    assert faster / slower == pytest.approx(2, rel=0.1)


@pytest.mark.slow
def test_phase_diagram(demo):
    phases = demo("phase_diagram", diameters=[15, 80], thicknesses=[4, 25], size=5, jobs=1)
    assert phases.tolist() == [[0, 1], [0, 2]]


@pytest.mark.slow
def test_switching_probability(demo):
    never, sometimes, always = demo("switching_probability", fields=(0.1, 0.47, 0.9), seeds=12, jobs=1)
    assert never == 0 < sometimes < always == 1


def test_nanotube_waves(demo):
    frequencies = demo("nanotube_waves", size=3, steps=4).frequency
    assert (frequencies[1, 0], frequencies[3, 0]) == pytest.approx((8.509e9, 9.910e9), rel=5e-3)


@pytest.mark.slow
def test_magnonic_crystal(demo):
    """At the edge of the zone the holes open a gap, and the waves stand still."""
    bands = demo("magnonic_crystal", size=8, steps=2)
    assert bands.frequency[-1, 1] - bands.frequency[-1, 0] > 2e8
    assert np.abs(bands.group_velocity[-1, :2]).max() < 0.02 * np.abs(bands.group_velocity[1]).max()


@pytest.mark.slow
def test_spin_flop(demo):
    table = demo("spin_flop", steps=16).table
    assert np.abs(table["nz"]) == pytest.approx(1.0 * (table["Bz"] < 4.97), abs=1e-3)


@pytest.mark.slow
def test_ferrimagnet_wall(demo):
    speeds, of_a_rigid_wall = demo("ferrimagnet_wall", count=4)
    assert speeds == pytest.approx(of_a_rigid_wall, rel=0.03)


@pytest.mark.slow
def test_fit_skyrmion(demo):
    assert demo("fit_skyrmion", size=3.5, count=12) == pytest.approx([1, 1], abs=0.05)


@pytest.mark.slow
def test_design_film(demo):
    """A dipole along x has a field upward ahead of it, so the best film is strong behind the point and weak ahead."""
    film, saturation, fields = demo("design_film", cells=12)
    x = film.centres()[:, 0]
    assert [saturation[x < 42].mean(), saturation[x > 58].mean()] == pytest.approx([1.2, 0.1], abs=0.1)
    assert fields[-1] > 50


@pytest.mark.slow
def test_microscope(demo):
    """A vortex makes a hill of the phase, which is about the flux through half of the grain high."""
    of_grain, _ = demo("microscope", size=10)
    flux = 4e-7 * np.pi * 4.8e5 * 50e-9 * 90e-9
    assert np.ptp(of_grain.values) == pytest.approx(1.519e15 * flux, rel=0.3)
