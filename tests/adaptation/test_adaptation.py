"""Runs on meshes that follow the solution."""

import json

import firedrake as fd
import numpy as np
import pytest
from cases import ADAPTIVE, written
from folders import assert_same_results
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse
from support import GAMMA, NM, geometry, rates, unit_cell

import fe_ll
from fe_ll.adaptation.sizes import Fit, Sizer
from fe_ll.loop import remeshing
from fe_ll.mesh import geometry as shapes
from fe_ll.stray import single_layer
from fe_ll.verification.paper.radius import radius_of

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
HEAT_FLOW, WIDTH = fe_ll.LandauLifshitz(), 10**0.5


def assert_promise(table):
    assert table["length_error"].max() < 1e-14
    assert np.diff(table["energy"]).max() <= 1e-14 * np.abs(table["energy"]).max()


def assembled_energy(snapshot):
    corners = snapshot.points[snapshot.cells]
    slopes = np.einsum("nca,nck->nak", shapes.hat_gradients(corners), snapshot.m[snapshot.cells])
    return shapes.measures(corners) @ (slopes**2).sum(axis=(1, 2)) / 2


def magnet(alpha=0.5, demag=False, thickness=None, **keys):
    material = fe_ll.Material(8e5, 1e-11, alpha, **{"Ku": 1e6, "Ku_axis": (1, 0, 0), **keys})
    return fe_ll.Magnet(material, unit=NM, demag=demag, thickness=thickness)


def wall(x):
    return -np.tanh((x - 12) / WIDTH), 1 / np.cosh((x - 12) / WIDTH), 0


@pytest.mark.slow
def test_the_periodic_bubble():
    run = fe_ll.Simulation(unit_cell(16).mesh, HEAT_FLOW, fe_ll.bubble, adapt=True)
    assert run.energy == pytest.approx(22.91227, rel=2e-3)
    run.evolve(0.4, snapshot_every=0.2)
    assert [*map(radius_of, run.snapshots[1:])] == pytest.approx([0.0390, 0.0202], rel=0.02)
    assert run.table["nodes"].max() < 10_000
    assert run.energy == pytest.approx(assembled_energy(run.snapshot()), rel=1e-12)
    assert_promise(run.table)


def radii_on_the_disk(times, count=300):
    """θ_t = θ_rr + θ_r/r − sin 2θ/2r², in s = ln r, where it reads r² θ_t = θ_ss − sin θ cos θ."""
    s, h = np.linspace(np.log(1e-4), np.log(0.5), count + 1, retstep=True)
    r = np.exp(s[:-1])
    # Differences of fourth order. Within, θ goes as r; at the rim, θ − π is odd.
    padded = np.vstack(
        [np.outer(np.exp([-2 * h, -h]), np.eye(count)[0]), np.eye(count), np.zeros(count), -np.eye(count)[-1]]
    )
    stencil = sparse.diags_array([-1.0, 16, -30, 16, -1], offsets=range(5), shape=(count, count + 4)) / (12 * h**2)
    bend, rim = sparse.csr_array(stencil @ padded), stencil @ np.append(np.zeros(count + 2), [np.pi, 2 * np.pi])
    found = integrate.solve_ivp(
        lambda t, theta: (bend @ theta + rim - np.sin(2 * theta) / 2) / r**2,
        (0, times[-1]),
        2 * np.arctan2(r, (1 - 2 * r) ** 4),
        "BDF",
        times,
        jac=lambda t, theta: sparse.diags_array(r**-2) @ (bend - sparse.diags_array(np.cos(2 * theta))),
        rtol=1e-6,
        atol=1e-8,
    )
    return [np.exp(np.interp(np.pi / 2, theta, s[:-1])) for theta in found.y.T]


@pytest.mark.slow
def test_the_bubble_on_a_pinned_disk(tmp_path):
    expected = radii_on_the_disk([0.2, 0.4, 0.6])
    assert expected == pytest.approx([0.03125, 0.01430, 0.007889], rel=2e-3)
    disk, rim = geometry(tmp_path, "Disk(1) = {0, 0, 0, 0.5};", 0.05), {"where": "x < 1", "pinned": True}
    run = fe_ll.Simulation(disk, HEAT_FLOW, fe_ll.bubble, surfaces=rim, adapt=True)
    run.evolve(0.6, record_every=0.05, snapshot_every=0.2)
    assert [*map(radius_of, run.snapshots[1:])] == pytest.approx(expected, rel=0.05)
    assert_promise(run.table)


@pytest.mark.parametrize("cells", [[10], [10, 1], [15, 1, 1]], ids=["line", "strip", "bar"])
@pytest.mark.slow
def test_a_wall_crosses_at_walkers_speed(cells):
    """With no hard axis the speed is α γ B δ/(1 + α²). An even mesh within 1 % of that has edges under δ/4."""
    sides = [60, 4, 4][: len(cells)]
    run = fe_ll.Simulation(fe_ll.box_mesh([0] * len(cells), sides, cells), magnet(0.2), wall, adapt=True)
    run.evolve(3e-10, B=(1, 0, 0), record_every=1e-11)
    speed = (run.table["mx"][-1] - run.table["mx"][0]) * 30 * NM / 3e-10
    assert speed == pytest.approx(0.2 / 1.04 * GAMMA * WIDTH * NM, rel=0.01)
    last = run.snapshot().points[:, 0]
    assert np.count_nonzero(last < 20) < np.count_nonzero(last > 35) / 4
    assert_promise(run.table)


@pytest.mark.slow
def test_the_bar_agrees_with_a_fine_mesh_on_a_fifth_of_its_nodes():
    moved, nodes = [], []
    for cells, adapt in (([25, 1, 1], True), ([200, 8, 8], None)):
        run = fe_ll.Simulation(fe_ll.box_mesh([0, 0, 0], [100, 4, 4], cells), magnet(1), wall, adapt=adapt)
        run.evolve(1e-10, B=(1, 0, 0), record_every=1e-11)
        moved.append(run.table["mx"][-1] - run.table["mx"][0])
        nodes.append(run.table["nodes"].max() if adapt else run.mesh.node_count)
    assert (moved[0], nodes[0] < nodes[1] / 5) == (pytest.approx(moved[1], rel=0.01), True)


@pytest.mark.slow
def test_a_hard_grain_with_a_soft_defect_switches_as_on_a_fine_mesh():
    fields, nodes = [], []
    for cells, adapt in ((4, True), (24, None)):
        mesh = fe_ll.box_mesh([0] * 3, [24] * 3, [cells] * 3, regions={"soft": "x < 6 and y < 6 and z < 6"})
        material = fe_ll.Material(1.28e6, 7.7e-12, Ku=1.1e6, regions={"soft": {"Ku": 0}})
        run = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=NM, demag=False), (0, 0, 1), adapt=adapt)
        fields.append(run.sweep((0.05, 0, -1), (0.06, 0, -1.2), 5, refine=5e-3, until="mz < 0").coercive_field)
        nodes.append(run.table["nodes"].max() if adapt else run.mesh.node_count)
    assert (fields[0], nodes[0] < nodes[1] / 5) == (pytest.approx(fields[1], rel=0.01), True)


def force_changes(monkeypatch, is_due, sizes):
    """Takes the choice of when and how away from the error."""
    monkeypatch.setattr(remeshing.Remesher, "_reach_if_due", lambda self, *_: 0 if is_due(self._engine) else None)
    monkeypatch.setattr(remeshing, "_SOON", 1)
    monkeypatch.setattr(remeshing, "_LATEST", 1)

    def fit(self, curvature, reach):
        forest = self.recovery.forest
        return Fit(forest.refitted(sizes(forest)), self.tolerance, 0.0)

    monkeypatch.setattr(Sizer, "fit", fit)


@settings(max_examples=14)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([0, 0.02, 1]),
    st.sampled_from(["steps", "rows", "fixed", "relax"]),
)
def test_both_invariants_hold_over_random_changes(seed, dimension, gamma, kind):
    random = np.random.default_rng(seed)
    waves = random.normal(size=(3, 3))
    mesh = fe_ll.box_mesh([0] * dimension, [1] * dimension, [(12, 5, 2)[dimension - 1]] * dimension)
    pins = {"where": "x < 0.01 or x > 0.99", "pinned": True}

    def m0(x, y, z):
        return tuple(np.sin(waves @ [x, y, z]) + [[0], [0], [1.5]])

    run = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(1, gamma), m0, surfaces=pins, adapt={"tolerance": 0.1})
    base = run._engine.now.problem.forest.sizes.max()
    with pytest.MonkeyPatch.context() as patch:
        force_changes(
            patch,
            lambda engine: engine.progress.mesh_control.changes < 4 and random.random() < 0.3,
            lambda forest: base * random.uniform(0.45, 3, len(forest.sizes)),
        )
        if kind == "relax":
            run.relax(1e-6)
        else:
            keys = {"steps": {"dt_max": 2e-4}, "rows": {"record_every": 2e-4}, "fixed": {"dt": 1e-4}}[kind]
            run.evolve(4e-3, snapshot_every=2e-3, **keys)
    assert_promise(run.table)
    assert run.energy == run.table["energy"][-1] == pytest.approx(assembled_energy(run.snapshot()), rel=1e-11)
    assert kind != "rows" or run.table["t"] == pytest.approx(np.linspace(0, 4e-3, 21))


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("bdf3", 3)])
def test_the_order_in_time_holds_through_a_change(scheme, order, monkeypatch):
    ends = []
    for steps in (20, 40, 80, 160):
        mesh = fe_ll.box_mesh([0], [2 * np.pi], [8], ["x"])
        run = fe_ll.Simulation(
            mesh, HEAT_FLOW, lambda x: (1, np.sin(x), np.cos(2 * x) / 3), scheme, adapt={"tolerance": 0.25}
        )
        with monkeypatch.context() as patch:
            force_changes(
                patch,
                lambda engine: engine.t > 0.0999 and not engine.progress.mesh_control.changes,
                lambda forest: forest.sizes / 1.5,
            )
            run.evolve(0.2, 0.2 / steps, record_every=0.1)
        assert run.table["nodes"].tolist()[-2:] == [run.table["nodes"][0], 2 * run.table["nodes"][0]]
        ends.append(run.snapshot().m)
    assert rates(np.abs(np.diff(ends, axis=0)).max(axis=(1, 2)))[-1] == pytest.approx(order, abs=0.2)


def test_what_a_change_takes_from_a_conserved_energy_vanishes_with_the_tolerance():
    def soliton(x):
        """Of the undamped chain. It travels at the speed 2, and keeps its energy of 8."""
        theta, phi = 2 * np.arcsin(1 / np.cosh(2 * x) * 0.8**0.5), x + np.arctan(2 * np.tanh(2 * x))
        return np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)

    lost = []
    for tolerance in (8e-3, 5e-4):
        run = fe_ll.Simulation(
            fe_ll.box_mesh([-12], [12], [12]), fe_ll.LandauLifshitz(1, 0), soliton, adapt={"tolerance": tolerance}
        )
        run.evolve(1, tolerance=1e-4, record_every=0.01)
        assert_promise(run.table)
        assert run.counts["mesh_changes"] > 0
        lost.append(8 - run.energy)
    assert 0 < lost[1] < lost[0] / 6 < 0.03


def test_a_relaxation_ends_on_a_mesh_that_fits_its_end():
    run = fe_ll.Simulation(
        fe_ll.box_mesh([-50], [50], [4]), magnet(), lambda x: (-np.tanh(x / 25), 1 / np.cosh(x / 25), 0), adapt=True
    )
    run.relax()
    assert run.energy == pytest.approx(4 * (1e-11 * 1e6) ** 0.5, rel=1e-3)
    assert_promise(run.table)


def test_a_change_that_cannot_be_paid_for_is_undone(monkeypatch):
    """A helix is at rest, and holds more energy on every finer mesh."""
    ring = fe_ll.box_mesh([0], [2 * np.pi], [8], ["x"])
    run = fe_ll.Simulation(ring, HEAT_FLOW, lambda x: (np.cos(x), np.sin(x), 0), adapt=True)
    nodes = run.mesh.node_count
    force_changes(
        monkeypatch, lambda engine: engine.now.space.mesh.node_count == nodes, lambda forest: forest.sizes / 1.5
    )
    for stage in (lambda: run.relax(saddle="stay"), lambda: run.evolve(0.01, record_every=0.005)):
        run._runner.remesher._said.clear()
        with pytest.warns(fe_ll.InputWarning, match="would have raised the energy"):
            stage()
        assert run.mesh.node_count == nodes
    assert_promise(run.table)


@pytest.mark.parametrize(("limit", "value"), [("max_nodes", 900), ("min_size", 0.02)])
def test_a_limit_holds_and_warns(limit, value):
    with pytest.warns(fe_ll.InputWarning, match=f"reached {limit} = {value}"):
        run = fe_ll.Simulation(unit_cell(16).mesh, HEAT_FLOW, fe_ll.bubble, adapt={limit: value})
    run.evolve(0.03)
    mesh = run.mesh
    assert 600 < run.table["nodes"].max() <= 900 or shapes.edge_lengths(mesh.points[mesh.cells]).min() >= value
    assert_promise(run.table)


@pytest.mark.slow
def test_surfaces_interfaces_grains_and_pins_keep_their_places():
    """Their conditions cut through coarse cells, so on a finer mesh they would choose other ones."""
    regions = {"low": "z < 4", "gap": "4 < z < 8", "high": "z > 8", "pin": "x > 17 and z < 4"}
    mesh = fe_ll.box_mesh([0, 0, 0], [24, 12, 12], [4, 2, 3], ["y"], regions=regions)
    keys = {
        "surfaces": [{"where": "z > 11 and x < 16", "Ks": 1e-3}, {"name": 1, "Ks": -2e-3}],
        "interfaces": {"regions": ["low", "high"], "J": -1e-3},
        "pinned": "pin",
    }
    model = magnet(regions={"gap": {"Ms": 0}}, grains={"size": 7, "axes": "random", "J": 3e-3})
    coarse = fe_ll.Simulation(mesh, model, (1, 2, 3), **keys)
    run = fe_ll.Simulation(mesh, model, lambda x: (1, np.sin(x / 2), 0.3), adapt={"max_nodes": 1500}, **keys)
    assert run.mesh.node_count > 3 * coarse.mesh.node_count
    run.m = np.tile([1, 2, 3.0], (run.mesh.node_count, 1))
    for name in ("E_surface", "E_interface", "E_anisotropy"):
        assert run.table[name] == pytest.approx(coarse.table[name], rel=1e-9, abs=0)

    run = fe_ll.Simulation(mesh, model, lambda x: (1, x / 9, 0.3), adapt={"max_nodes": 800}, **keys)
    start = run.snapshot()
    run.evolve(2e-12)
    held = start.points[(start.points[:, 0] > 18.1) & (start.points[:, 2] < 4.1)]
    assert (run.counts["mesh_changes"] > 0, run.snapshot().at(held)) == (True, pytest.approx(start.at(held), abs=1e-6))
    assert_promise(run.table)


def test_the_stray_fields_matrix_is_kept_while_the_surface_is(monkeypatch):
    mesh, built = fe_ll.box_mesh([0] * 3, [24] * 3, [6] * 3), []
    run = fe_ll.Simulation(mesh, magnet(demag=True), (1, 0, 0), adapt=True)
    plain = single_layer.SingleLayer.__init__
    monkeypatch.setattr(single_layer.SingleLayer, "__init__", lambda *given: built.append(1) or plain(*given))
    for place, expected in (([12.5, 12.3, 12.1], 0), ([1, 1, 1], 1)):
        run.evolve(1e-16, 1e-16)
        before = run.counts["mesh_changes"]
        with monkeypatch.context() as patch:
            force_changes(
                patch,
                lambda engine, before=before: engine.progress.mesh_control.changes == before,
                lambda forest, place=place: np.where(shapes.length(forest.mesh.centres() - place) < 3, 5, np.inf),
            )
            run.evolve(2e-16, 1e-16, B=lambda t: (0, t, 0))
        assert (run.mesh.node_count > mesh.node_count, len(built)) == (True, expected)
        assert run.table["E_demag"][-1] == pytest.approx(run.table["E_demag"][0], rel=2e-3, abs=0)


def test_a_film_with_a_current_and_probes():
    mesh = fe_ll.box_mesh([0, 0], [60, 10], [6, 1])
    model = magnet(0.1, True, 1, conductivity=1e6)
    run = fe_ll.Simulation(mesh, model, lambda x: wall(x - 18), adapt=True, probes=[[30, 5, 9]], columns=["centre"])
    run.relax(saddle="stay", torque=1e-2)
    start = run.table["centre_x"][-1]
    run.evolve(4e-12, current={"source": "x > 59", "drain": 1, "I": 3e-4}, zhang_li={"xi": 0.1})
    assert run.table["centre_x"][-1] - start == pytest.approx(
        9.274e-24 * 3e13 / (1.602e-19 * 8e5 * 1.01) * 4e-3, rel=0.03
    )
    assert (run.counts["mesh_changes"] > 0, run.table["resistance"][-1]) == (True, pytest.approx(6000))


@pytest.mark.slow
def test_states_from_python_and_pictures(tmp_path):
    square = fd.RectangleMesh(6, 1, 60, 10)
    x, _ = fd.SpatialCoordinate(square)
    run = fe_ll.Simulation(
        square, magnet(), fd.as_vector([-fd.tanh((x - 12) / WIDTH), 1 / fd.cosh((x - 12) / WIDTH), 0]), adapt=True
    )
    assert run.distance(wall).max < 1e-12
    run.evolve(3e-11, B=(1, 0, 0), until="nodes > 1e5")
    nodes, energy = run.mesh.node_count, run.fork().table["E_exchange"][0]
    assert fd.assemble(1e-11 * fd.inner(fd.grad(run.m), fd.grad(run.m)) * fd.dx) == pytest.approx(
        energy, abs=0, rel=1e-9
    )
    run.m = run.m
    assert run.mesh.node_count <= 1.3 * nodes
    run.m = (1, 0, 0)
    assert run.mesh.node_count == 14
    plain, lined = (np.asarray(drawn(run.plot(mesh=each))) for each in (False, True))
    assert 0 < (plain != lined).mean() < 0.05


def drawn(figure):
    figure.canvas.draw()
    return figure.canvas.buffer_rgba()


@pytest.mark.slow
def test_a_run_file_resumes_byte_for_byte_in_each_kind_of_stage(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("fe_ll.fem.scalar_solves._REACH", 1.0)  # a factor that is kept is not in a checkpoint
    case, whole = written(tmp_path, ADAPTIVE), tmp_path / "whole"
    assert cli("run", case, "--out", whole)[0] == 0
    table, report = fe_ll.read_table(whole), json.loads((whole / "run.json").read_text())
    assert all(np.ptp(table["nodes"][(table["stage"] == k) | (np.roll(table["stage"], -1) == k)]) for k in (1, 2, 3))
    assert report["adapting_seconds"] > 0 < report["mesh_changes"]

    plain, moves = remeshing.Remesher.advance, iter(range(1, 10**6))

    def failing(self, stage):
        if next(moves) % (report["steps"] // 9) == 0:
            raise fe_ll.ComputationError("stopped")
        return plain(self, stage)

    monkeypatch.setattr(remeshing.Remesher, "advance", failing)
    stops = next(k for k in range(30) if cli("run", case, "--resume")[0] == 0)
    assert stops > 5
    assert_same_results(whole, tmp_path / "case.out")
    assert cli("plot", whole, "--mesh")[0] == 0
    for changed, message in (
        (ADAPTIVE.replace("[adapt]", ""), "was removed"),
        (ADAPTIVE.replace("[adapt]", "[adapt]\ntolerance = 0.1"), "tolerance"),
    ):
        assert message in cli("run", written(tmp_path, changed), "--resume")[2]


def test_a_resumed_script_finds_each_stages_mesh(tmp_path):
    def script(stages):
        run = fe_ll.Simulation(fe_ll.box_mesh([0], [60], [6]), magnet(), wall, adapt=True, out=tmp_path, resume=True)
        seen = []
        for _ in range(stages):
            run.evolve(3e-11, B=lambda x: (1 + x / 100, 0, 0))
            seen.append((run.mesh.node_count, run.energy))
        return seen

    first = script(3)
    assert (script(4)[:3], len({nodes for nodes, _ in first}) > 1) == (first, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[adapt]", "[adapt]\nmax_nodes = 3", "never made coarser"),
        ("[adapt]", "[adapt]\nmin_size = 1e-9", "mesh units"),
        ("[adapt]", "[adapt]\ntolerance = 1", "between"),
        ("[adapt]", "[adapt]\nmax_node = 9", "Did you mean 'max_nodes'"),
        ("record_every", "temperature = 300\nrecord_every", "Noise"),
        ('kind = "relax"', 'kind = "barrier"\nto = { m = [-1, 0, 0] }', "barrier cannot"),
    ],
)
def test_refusals(cli, tmp_path, old, new, message):
    status, _, said = cli("run", written(tmp_path, ADAPTIVE.replace(old, new)))
    assert (status, message in said, (tmp_path / "case.out").exists()) == (2, True, False)


def test_an_ms_that_ends_within_a_cell_is_refused():
    material = fe_ll.Material("where(x < 17, 8e5, 0)", 1e-11, Ku=1e6, Ku_axis=(1, 0, 0))
    with pytest.raises(fe_ll.InputError, match="Set Ms = 0 by region"):
        fe_ll.Simulation(fe_ll.box_mesh([0], [30], [3]), fe_ll.Magnet(material, unit=NM), wall, adapt=True)


def test_the_spectral_method_does_not_adapt():
    with pytest.raises(fe_ll.InputError, match="even grid"):
        fe_ll.Simulation(unit_cell(8), HEAT_FLOW, fe_ll.bubble, adapt=True)
