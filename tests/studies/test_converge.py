"""The errors that `converge` states, against the true ones, and what it says in words."""

import csv
import json

import numpy as np
import pytest
from scipy import special
from studies import scanned
from support import GAMMA, MESHES, MU0, NM, SPIN, TWO_PI, ring, spin_wave, winding

import fe_ll
from fe_ll.studies.ends import _average

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
A = 1e-11
MS = 8e5
PROBLEMS = {}


def problem(mesh, quantity, exact, cause):
    """Declare a problem whose answer is known, and which of the two is the chief cause of its error."""

    def declare(function):
        PROBLEMS[function.__name__] = (function, mesh, quantity, exact, cause)

    return declare


def magnet(mesh, m0, scheme=None, demag=False, thickness=None, **keys):
    model = fe_ll.Magnet(fe_ll.Material(Ms=MS, A=A, **keys), unit=NM, demag=demag, thickness=thickness)
    return fe_ll.Simulation(mesh, model, m0, scheme)


def circle(count):
    return fe_ll.box_mesh([0], [TWO_PI], [count], ["x"])


def precessing(mesh, scheme, **steps):
    sim = magnet(mesh, (1, 0, 0), scheme, alpha=0.1)
    sim.evolve(1e-10, B=(0, 0, 0.25), **steps)
    return sim


_PHASE = GAMMA * 0.25 * 1e-10 / 1.01
_MX = np.cos(_PHASE) / np.cosh(0.1 * _PHASE)


@problem(lambda: SPIN, "mx", _MX, "step")
def a_spin_in_long_steps(mesh):
    return precessing(mesh, "bdf2", dt=4e-12)


@problem(lambda: SPIN, "mx", _MX, "step")
def a_spin_at_the_first_order(mesh):
    return precessing(mesh, "bdf1", dt=1e-12)


@problem(lambda: SPIN, "mx", _MX, "step")
def a_spin_at_a_loose_tolerance(mesh):
    return precessing(mesh, None, tolerance=1e-2)


@problem(lambda: SPIN, "mx", _MX, "step")
def a_spin_whose_rows_set_its_steps(mesh):
    return precessing(mesh, "cn", tolerance=0.5, record_every=2e-12)


@problem(lambda: SPIN, "coercive_field", 1e5 / MS, "step")
def stoner_and_wohlfarth_in_few_fields(mesh):
    sim = magnet(mesh, (0, 0, 1), Ku=1e5)
    sim.sweep([0, 0, 0], [-0.2, 0, -0.2], 5)
    return sim


@problem(lambda: fe_ll.box_mesh([0], [80], [16]), "energy", 4 * (A * 4e5) ** 0.5, "mesh")
def a_wall(mesh):
    sim = magnet(mesh, "wall", Ku=4e5)
    sim.relax(saddle="stay")
    return sim


@problem(lambda: fe_ll.box_mesh([0], [80], [20]), "barrier_forward", 4 * (A * 4e5) ** 0.5, "mesh")
def the_barrier_of_a_rod(mesh):
    sim = magnet(mesh, (0, 0, 1), Ku=4e5)
    sim.barrier((0, 0, -1), via=["wall"], images=9)
    return sim


@problem(
    lambda: fe_ll.box_mesh([0], [30], [6]),
    "frequency_3",
    GAMMA / TWO_PI * (0.1 + 2 * A / MS * (TWO_PI / 30e-9) ** 2),
    "mesh",
)
def a_standing_wave(mesh):
    sim = magnet(mesh, (0, 0, 1))
    sim.modes(3, B=(0, 0, 0.1))
    return sim


@problem(lambda: circle(10), "energy", np.pi * (1 + 0.5 * np.exp(-0.8)), "mesh")
def a_winding_in_the_heat_flow(mesh):
    sim = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(), lambda x: winding(x, 0))
    sim.evolve(0.1)
    return sim


@problem(lambda: circle(12), "mz", spin_wave(1, 0.5)(0, 2.0)[2], "mesh")
def a_spin_wave_on_few_cells_in_long_steps(mesh):
    sim = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1, 0.5), lambda x: spin_wave(1, 0.5)(x, 0))
    sim.evolve(2.0, 0.05)
    return sim


@problem(lambda: ring(16), "mz", spin_wave(1, 0.5)(0, 2.0)[2], "step")
def the_same_on_a_fourier_grid(mesh):
    sim = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1, 0.5), lambda x: spin_wave(1, 0.5)(x, 0), "bdf2")
    sim.evolve(2.0, 0.2)
    return sim


def _ball():
    return fe_ll.shape_mesh(fe_ll.Shape("ellipsoid", sides=(12, 12, 12)), 3)


@problem(_ball, "E_demag", MU0 * MS**2 / 6 * np.pi / 6 * (12 * NM) ** 3, "mesh")
def the_stray_field_of_a_ball(mesh):
    sim = magnet(mesh, (0, 0, 1), demag=True)
    sim.relax(B=(0, 0, 0.5))
    return sim


@problem(
    lambda: fe_ll.read_mesh(MESHES / "disk.geo", size=0.4),
    "frequency_2",
    GAMMA / TWO_PI * (0.1 + 2 * A / MS * (special.jnp_zeros(1, 1)[0] / NM) ** 2),
    "mesh",
)
def the_first_wave_in_a_disk(mesh):
    sim = magnet(mesh, (0, 0, 1))
    sim.modes(2, B=(0, 0, 0.1))
    return sim


@problem(lambda: fe_ll.read_mesh(MESHES / "disk.geo", size=0.4), "energy", -MS * 0.1 * np.pi * NM**2, "mesh")
def the_moment_of_a_disk(mesh):
    sim = magnet(mesh, (0, 0, 1))
    sim.relax(B=(0, 0, 0.1))
    return sim


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_stated_error_is_about_the_true_one(name):
    function, mesh, quantity, exact, cause = PROBLEMS[name]
    found = fe_ll.converge(function, mesh())
    value, of_steps, of_mesh = found.result(quantity)
    true = abs(value - exact)
    assert true > 1e-4 * abs(exact)
    assert 0.5 < (of_steps + of_mesh) / true < 3
    assert (found.refine, found.differences) == (cause, [])


FILM = """
[mesh]
lower = [0, 0]
upper = [24, 12]
cells = [6, 3]
thickness = 2
unit = 1e-9

[material]
Ms = 8e5
A = 1.3e-11
alpha = 0.1

[initial]
m = [1, "0.2 + x / 50", 0.1]

[[stage]]
kind = "relax"

[[stage]]
kind = "sweep"
B_from = [0, 0, 0]
B_to = [-0.15, -0.1, 0]
steps = 4
modes = 1

[[stage]]
kind = "evolve"
duration = 1e-11
dt = 1e-12
"""


def written(folder, text):
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def rows_of(folder):
    with open(folder / "converge.csv", newline="") as file:
        return {(int(row["stage"]), row["quantity"]): row for row in csv.DictReader(file)}


def test_the_command_its_files_and_its_resume(cli, tmp_path):
    path, out = written(tmp_path, FILM), tmp_path / "case.converge"
    status, output, _ = cli("converge", path)
    assert (status, output.startswith("cost: "), "meshed anew" in output, "Refine the steps" in output) == (
        0,
        True,
        True,
        True,
    )
    assert (out / "converge.png").stat().st_size > 10_000
    assert (out / "converge.txt").read_text() in output
    rows = rows_of(out)
    assert list(rows[1, "mx"]) == ["stage", "quantity", "value", "step_error", "mesh_error"]

    assert cli("run", path)[0] == 0
    report = json.loads((tmp_path / "case.out" / "run.json").read_text())["sweeps"][0]
    assert float(rows[3, "my"]["value"]) == fe_ll.read_table(tmp_path / "case.out")["my"][-1]
    assert float(rows[2, "coercive_field"]["value"]) == report["coercive_field"]
    assert float(rows[2, "frequency_1"]["value"]) == report["frequencies"][0]
    shorter, finer = (json.loads((out / name / "run.json").read_text()) for name in ("shorter_steps", "finer_mesh"))
    assert (shorter["settings"]["stage"][2]["dt"], finer["mesh"]["nodes"]) == (5e-13, 13 * 7)

    assert "--resume" in cli("converge", path)[2]
    stamp = (out / "as_given" / "checkpoint.h5").stat().st_mtime_ns
    (out / "finer_mesh" / "case.json").unlink()
    assert cli("converge", path, "--resume")[0] == 0
    assert (rows_of(out), (out / "as_given" / "checkpoint.h5").stat().st_mtime_ns) == (rows, stamp)
    assert cli("converge", written(tmp_path, FILM.replace("0.1\n", "0.2\n")), "--resume")[0] == 2


EXACT = """
[mesh]
lower = [0]
upper = [1]
cells = [{cells}]

[equation]
beta = 1.0
exact = ["cos(pi*x) * cos(3*t)", "sin(3*t + x)", 1]

[scheme]
name = "{scheme}"

[[stage]]
kind = "evolve"
duration = 0.5
dt = {dt}
"""


@pytest.mark.parametrize(
    ("cells", "scheme", "dt", "order", "cause"), [(12, "bdf2", 2e-3, 2, "mesh"), (12, "bdf1", 0.01, 1, "steps")]
)
def test_with_exact_it_gives_the_true_errors_and_the_orders(cli, tmp_path, cells, scheme, dt, order, cause):
    status, output, _ = cli("converge", written(tmp_path, EXACT.format(cells=cells, scheme=scheme, dt=dt)))
    rows = rows_of(tmp_path / "case.converge")
    assert (status, "true errors" in output, f"efine the {cause}" in output) == (0, True, True)
    assert float(rows[1, "error_l2"]["step_order"]) == pytest.approx(order, abs=0.15)
    of_mesh = [float(rows[1, name].get("mesh_order", "nan")) for name in ("error_l2", "error_h1")]
    assert of_mesh == pytest.approx([2, 1] if cause == "mesh" else [np.nan, np.nan], abs=0.15, nan_ok=True)
    assert ("hides" in output) == (cause == "steps")


def test_a_lost_skyrmion_is_named():
    def skyrmion(mesh):
        sim = magnet(mesh, {"preset": "skyrmion", "radius": 7}, thickness=1, Ku=5e5, D_interface=2.2e-3)
        sim.relax()
        return sim

    with pytest.warns(fe_ll.InputWarning, match="differ in kind.*skyrmion"):
        found = fe_ll.converge(skyrmion, fe_ll.box_mesh([0, 0], [48, 48], [14, 14], ["x", "y"]))
    assert "cannot be trusted" in str(found)


def test_another_minimum_is_named():
    def pinned_by_the_cells(mesh):
        sim = magnet(mesh, {"preset": "wall"}, Ku=1e6)
        sim.relax(B=(0, 0, 0.1))
        return sim

    found = fe_ll.converge(pinned_by_the_cells, fe_ll.box_mesh([0], [54], [10]))
    assert "on the finer mesh it ends in another minimum" in found.differences[0]


def test_under_noise_it_compares_averages_on_one_mesh():
    meshes = []

    def heated(mesh):
        meshes.append(mesh)
        sim = magnet(mesh, (0, 0, 1), alpha=1)
        sim.evolve(4e-9, 1e-12, B=(0, 0, 0.25), temperature=300, seed=1, record_every=4e-12)
        sim.relax(B=(0, 0, 0.25))
        return sim

    cube = fe_ll.box_mesh([0, 0, 0], [4, 4, 4], [1, 1, 1])
    found = fe_ll.converge(heated, cube)
    table = found.table
    (row,) = np.flatnonzero((table["quantity"] == "mz") & (table["stage"] == 1))
    x = MS * 0.25 * (4 * NM) ** 3 / (1.380649e-23 * 300)
    assert 0.005 < table["standard_error"][row] < 0.1
    assert table["value"][row] == pytest.approx(1 / np.tanh(x) - 1 / x, abs=3 * table["standard_error"][row] + 0.02)
    assert (meshes, np.isnan(table["mesh_error"]).all(), found.differences) == ([cube, cube], True, [])
    assert "standard errors" in str(found)
    assert "Stage 2 starts from a random state" in str(found)


def test_the_standard_error_counts_the_correlation():
    from scipy.signal import lfilter

    series = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=100_000))
    assert _average(series).standard_error == pytest.approx(10 / 100_000**0.5, rel=0.1)


def test_a_finished_mesh_is_subdivided_and_it_says_so():
    mesh = scanned.ROD.changed()
    assert "subdivided, from 31 to 61 nodes" in str(fe_ll.converge(scanned.wall_on, mesh))


def test_an_adaptive_mesh_gets_a_smaller_tolerance():
    def wall(mesh):
        model = fe_ll.Magnet(fe_ll.Material(Ms=MS, A=A, Ku=4e5), unit=NM)
        sim = fe_ll.Simulation(mesh, model, "wall", adapt={"tolerance": 0.03})
        sim.relax(saddle="stay")
        return sim

    value, _, of_mesh = fe_ll.converge(wall, fe_ll.box_mesh([0], [400], [4])).result("energy")
    assert 0.5 < of_mesh / abs(value - 4 * (A * 4e5) ** 0.5) < 3


def test_a_run_that_fails_leaves_the_other_error():
    def limited(mesh):
        if mesh.node_count > 31:
            raise MemoryError
        return scanned.wall_on(mesh)

    with pytest.warns(fe_ll.InputWarning, match="finer_mesh has failed: MemoryError"):
        found = fe_ll.converge(limited, scanned.ROD)
    assert (np.isfinite(found.result("energy")).tolist(), found.refine) == ([True, True, False], None)


def test_a_function_that_ignores_its_mesh_is_told_so():
    with pytest.warns(fe_ll.InputWarning, match="the mesh that it is given"):
        fe_ll.converge(lambda mesh: scanned.wall(4e5), scanned.ROD)
    with pytest.raises(fe_ll.ComputationError, match="return its Simulation"):
        fe_ll.converge(lambda mesh: None, scanned.ROD)


@pytest.mark.slow
def test_jobs_change_no_number(cli, tmp_path):
    here, beside = (fe_ll.converge(scanned.wall_on, scanned.ROD, jobs=jobs).result("energy") for jobs in (1, 2))
    assert beside == pytest.approx(here, rel=1e-6, abs=1e-15)
    path = written(tmp_path, FILM)
    assert cli("converge", path)[0] == cli("converge", path, "--jobs=2", "--out", tmp_path / "jobs")[0] == 0
    one, two = (float(rows_of(tmp_path / name)[3, "my"]["mesh_error"]) for name in ("case.converge", "jobs"))
    assert two == pytest.approx(one, rel=1e-5)
