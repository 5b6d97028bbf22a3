"""A window that follows a wall or a skyrmion."""

import numpy as np
import pytest
from cases import written
from support import GAMMA, NM, assert_promise

import fe_ll
from fe_ll import Magnet, Material, Shape, Simulation

MS, A, KU, HARD, ALPHA = 8e5, 1e-11, 1e5, 2e5, 0.2
WALKER = ALPHA * HARD / MS
WIRE = {"Ms": MS, "A": A, "alpha": ALPHA, "Ku": KU, "anisotropy": {"Ku": -HARD, "axis": (1, 0, 0)}}
PERMALLOY = Material(MS, 1.3e-11, 0.5)


def wire(length=160, centre=80, size=1, **options):
    mesh = fe_ll.box_mesh([0], [length], [length // size])
    wall = {"preset": "wall", "centre": [centre]}
    return Simulation(mesh, Magnet(Material(**WIRE), unit=NM), wall, **options)


def speed(table, since, name="centre_x"):
    late = table["t"] >= since
    return np.polyfit(table["t"][late], table[name][late] * NM, 1)[0]


def walkers_speed(B):
    tilt = np.arcsin(B / WALKER) / 2
    return GAMMA * B * np.sqrt(A / (KU + HARD * np.sin(tilt) ** 2)) / ALPHA


@pytest.mark.parametrize(("B", "lengths"), [(-0.04, 1.5), pytest.param(0.04, 10, marks=pytest.mark.slow)])
def test_a_wall_runs_at_walkers_speed_and_the_energy_never_rises(B, lengths):
    sim = wire()
    sim.evolve(1e-8, B=(0, 0, B), follow="x", until=f"abs(window_x) >= {160 * lengths}")
    table = sim.table
    assert sim.t < 1e-8
    assert np.abs(table["centre_x"] - table["window_x"] - 80).max() < 10
    assert speed(table, 4e-10) == pytest.approx(walkers_speed(B), rel=0.01)
    assert_promise(sim)
    # The field does the work 2 Ms B for each length that the wall travels, and damping takes it all.
    late = table["t"] > 4e-10
    assert np.polyfit(table["centre_x"][late] * NM, table["energy"][late], 1)[0] == pytest.approx(-2 * MS * B, rel=2e-3)
    assert table["energy"] == pytest.approx(table["E_exchange"] + table["E_zeeman"] + table["E_anisotropy"], abs=1e-12)


@pytest.mark.slow
def test_above_walkers_field_it_goes_as_on_a_long_mesh():
    window, whole = wire(size=2), wire(1000, 150, size=2, columns=["centre"])
    for sim, follow in ((window, "x"), (whole, None)):
        sim.evolve(3e-9, B=(0, 0, 3 * WALKER), follow=follow, record_every=1e-11)
    travelled = whole.table["centre_x"] - 150
    assert travelled[-1] > 2 * 160
    assert np.diff(travelled).min() < 0  # it moves back in each period
    assert window.table["centre_x"] - 80 == pytest.approx(travelled, abs=2e-3 * travelled[-1])


def test_a_field_that_depends_on_the_place_stays_in_the_lab_also_for_later_stages():
    sim = wire(size=2, columns=["centre"])
    trap = (0, 0, "0.04 * tanh((300 - x) / 30)")
    sim.evolve(2e-9, B=trap, follow="x", record_every=1e-10)
    assert sim.table["centre_x"][-1] == pytest.approx(300, abs=0.1)
    assert_promise(sim)
    sim.relax(B=lambda x: (0, 0, 1e-3 * (320 - x)))
    assert sim.table["centre_x"][-1] == pytest.approx(320, abs=0.2)


def test_a_mesh_that_has_not_moved_has_no_travel_before_or_after_the_stage():
    sim = wire(size=2)
    sim.relax()
    sim.evolve(1e-13, follow="x")
    sim.evolve(1e-13)
    assert set(sim.table["window_x"]) == {0}


def test_a_torque_and_a_late_pulse_that_lie_beyond_the_first_window():
    keys = {"zhang_li": {"j": ["-8e12 * (x < 260)", 0, 0], "xi": ALPHA}, "record_every": 1e-10}
    keys["B"] = (0, 0, "0.04 * (x > 200) * (abs(t - 9.5e-10) < 2e-11)")
    window, whole = wire(size=2), wire(400, size=2, columns=["centre"])
    window.evolve(1.2e-9, follow="x", **keys)
    whole.evolve(1.2e-9, **keys)
    assert whole.table["centre_x"][-1] > 260
    assert window.table["centre_x"] == pytest.approx(whole.table["centre_x"], abs=0.3)


BARS = {
    "film": (lambda: fe_ll.box_mesh([0, 0], [40, 12], [10, 3]), 3, "x"),
    "solid": (lambda: fe_ll.box_mesh([0, 0, 0], [8, 40, 6], [3, 10, 3]), None, "y"),
    "tube": (
        lambda: fe_ll.shape_mesh([Shape("ellipse", (20, 20), z=(0, 40)), Shape("ellipse", (12, 12), cut=True)], 4),
        None,
        "z",
    ),
}


@pytest.mark.parametrize("name", BARS)
def test_the_ends_have_no_charge_and_the_field_is_still_a_gradient(name):
    make_mesh, thickness, axis = BARS[name]
    mesh = make_mesh()
    magnet = Magnet(PERMALLOY, unit=NM, thickness=thickness)
    sim = Simulation(mesh, magnet, np.eye(3)["xyz".index(axis)])
    with_ends = sim.energy
    with pytest.warns(fe_ll.InputWarning, match="no wall or skyrmion to follow"):
        sim.evolve(1e-13, follow=axis)
    assert abs(sim.table["E_demag"][-1]) < 1e-12 * with_ends

    now = sim._engine.now
    a, b = (now.space.field(np.random.default_rng(seed).normal(size=now.m.shape)) for seed in (0, 1))
    (term,) = now.equation.terms
    there, back = (now.space.inner(u, term.evaluate(v, 0.0)[1]) for u, v in ((a, b), (b, a)))
    assert there == pytest.approx(back, rel=1e-9)
    sim.relax()
    assert sim.table["E_demag"][-1] > 0.5 * with_ends


def strip_with_a_wall(mesh, centre, thickness=3):
    wall = {"preset": "wall", "centre": [centre], "width": 12, "through": (0, 1, 0)}
    return Simulation(mesh, Magnet(Material(MS, 1.3e-11, 0.1), unit=NM, thickness=thickness), wall, columns=["centre"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["box", "shapes", "solid"])
def test_a_head_to_head_wall_goes_as_in_a_long_strip(kind):
    def mesh(length):
        if kind == "shapes":
            return fe_ll.shape_mesh(Shape("rectangle", (length, 24), centre=(length / 2, 12)), 3)
        sides = [length, 24, 3][: 3 if kind == "solid" else 2]
        return fe_ll.box_mesh([0] * len(sides), sides, [side // 3 for side in sides])

    thickness = None if kind == "solid" else 3
    window, whole = strip_with_a_wall(mesh(240), 120, thickness), strip_with_a_wall(mesh(1500), 650, thickness)
    window.evolve(1e-9, B=(0.01, 0, 0), follow="x", record_every=2e-11)
    whole.evolve(1e-9, B=(0.01, 0, 0), record_every=2e-11)
    assert window.table["window_x"][-1] > 100
    assert speed(window.table, 4e-10) == pytest.approx(speed(whole.table, 4e-10), rel=0.01)
    assert_promise(window)


@pytest.mark.slow
def test_a_skyrmion_drifts_with_the_electrons_and_the_ends_keep_their_own_tilt():
    strip = fe_ll.shape_mesh(Shape("rectangle", (120, 60)), 2)
    magnet = Magnet(Material(5.8e5, 1.5e-11, 0.3, Ku=6e5, D_interface=3e-3), unit=NM, demag=False)
    sim = Simulation(strip, magnet, {"preset": "skyrmion", "radius": 8}, columns=["topological_charge"])
    sim.relax(1e-3, saddle="stay")
    at_rest = sim.snapshot().at([[-60, 0], [-45, 0], [45, 0], [60, 0]])
    sim.evolve(8e-10, zhang_li={"j": (-3e12, 0, 0), "xi": 0.3}, follow="x", record_every=2e-11)
    drift = 9.27401e-24 * 3e12 / (1.602177e-19 * 5.8e5 * 1.09)
    assert speed(sim.table, 2e-10) == pytest.approx(drift, rel=0.02)
    assert np.ptp(sim.table["topological_charge"][sim.table["stage"] == 2]) < 0.02
    assert sim.snapshot().at([[-60, 0], [-45, 0], [45, 0], [60, 0]]) == pytest.approx(at_rest, abs=0.06)


def test_coupled_layers_keep_their_own_sides_of_the_cut():
    layers = [Shape("rectangle", (96, 4), centre=(48, y), region=name) for y, name in ((2, "lower"), (6, "upper"))]
    magnet = Magnet(Material(MS, A, ALPHA, Ku=KU), unit=NM, demag=False)
    wall = {"preset": "wall", "centre": [30], "through": (0, 1, 0)}
    state = {"regions": {"lower": wall, "upper": wall | {"axis": (0, 0, -1), "through": (0, -1, 0)}}}
    interface = {"regions": ["lower", "upper"], "J": -1e-3}
    sim = Simulation(fe_ll.shape_mesh(layers, 2), magnet, state, interfaces=interface)
    sim.evolve(1e-13, follow="x")
    assert sim.table["window_x"][-1] == pytest.approx(-18)
    assert sim.table["centre_x"][-1] == pytest.approx(30, abs=0.1)
    assert sim.snapshot().at([[48, 3.9], [48, 4.1]]) == pytest.approx(np.array([[0, 1, 0], [0, -1, 0]]), abs=0.02)


RUN_FILE = """
    mesh = { lower = [0], upper = [96], cells = [48], unit = 1e-9 }
    material = { Ms = 8e5, A = 1e-11, alpha = 1, Ku = 2e5 }
    initial.preset = "wall"
    [[stage]]
    kind = "evolve"
    follow = "x"
    B = [0, 0, "0.2 - x / 1000"]
    dt = 5e-13
    duration = 2e-10
"""
LATER = '[[stage]]\nkind = "evolve"\nB = [0, 0, "x / 1000"]\ndt = 5e-13\nduration = 1e-11\n'


def test_a_run_resumes_within_the_stage_and_after_it(cli, tmp_path):
    assert cli("run", written(tmp_path, RUN_FILE + 2 * LATER, "whole.toml"))[0] == 0
    for text in (RUN_FILE.replace("2e-10", "1e-10"), RUN_FILE + LATER, RUN_FILE + 2 * LATER):
        assert cli("run", written(tmp_path, text), "--resume")[0] == 0
    assert fe_ll.read_table(tmp_path / "whole.out")["window_x"][-1] >= 12
    assert (tmp_path / "case.out" / "table.csv").read_text() == (tmp_path / "whole.out" / "table.csv").read_text()


def test_a_script_that_passes_over_the_stage_finds_the_window_where_it_was(tmp_path):
    def script():
        sim = wire(size=2, out=tmp_path, resume=True)
        sim.evolve(1e-10, B=lambda x: (0, 0, 0.05 - x / 1e4), follow="x")
        energy = sim.energy
        sim.evolve(1e-11, B=lambda x: (0, 0, x / 1e4), follow="x")
        return energy, sim.energy

    first = script()
    assert script() == pytest.approx(first, rel=1e-12)


STRIP = Shape("rectangle", (80, 20))
VARYING = {
    "a notch": ({"shapes": [STRIP, Shape("rectangle", (6, 1), centre=(5, 10), cut=True)]}, "the body varies along x"),
    "a taper": ({"shapes": Shape("polygon", points=[(-40, -10), (40, -10), (40, 10.2), (-40, 10)])}, "the body varies"),
    "a hole": ({"shapes": [STRIP, Shape("ellipse", (4, 4), cut=True)]}, "the body varies along x"),
    "round ends": ({"shapes": Shape("ellipse", (80, 20))}, "no flat end"),
    "an expression": ({"material": {"alpha": "0.1 + x / 1000"}}, "alpha takes x"),
    "a function": ({"material": {"A": lambda x, y: 1e-11 * (1 + x / 1000)}}, "A varies along x"),
    "a defect": ({"material": {"regions": {"spot": {"Ku": 1e4}}}}, "Ku varies along x"),
    "a defect that comes later": ({"material": {"regions": {"spot": {"Ku": "1e16 * t"}}}}, "Ku in the region 'spot'"),
    "grains": ({"material": {"grains": {"size": 15}}}, "grains make the material vary"),
    "a pin": ({"options": {"pinned": "spot"}}, "what is pinned does not run all the way"),
    "pinned ends": ({"options": {"surfaces": {"where": "abs(x) > 39.9", "pinned": True}}}, "does not run all the way"),
    "a surface": ({"options": {"surfaces": {"where": "y > 9.9", "Ks": "1e-5 * x"}}}, "Ks of"),
    "a torque's region": ({"stage": {"zhang_li": {"j": (1e12, 0, 0), "region": "spot"}}}, "zhang_li in the region"),
    "a side contact": (
        {"stage": {"current": {"source": "x < -39.9", "drain": "y > 9.9 and x > 0", "I": 1e-4}}},
        "the current's",
    ),
    "probes": ({"options": {"probes": [(0, 0, 9)]}}, "cannot go with probes"),
    "adapt": ({"options": {"adapt": True}}, "cannot go with adapt"),
    "another axis": ({"stage": {"follow": "z"}}, "no length along z"),
}


def follow_on_a_strip(shapes=STRIP, material=(), options=(), stage=()):
    mesh = fe_ll.shape_mesh(shapes, 3, regions={"spot": "abs(x - 20) < 3 and abs(y) < 3"})
    magnet = Magnet(Material(**{"Ms": MS, "A": A, "alpha": 0.1, **dict(material)}), unit=NM, thickness=2, demag=False)
    sim = Simulation(mesh, magnet, {"preset": "wall", "centre": [-12], "width": 8}, **dict(options))
    sim.evolve(1e-14, **{"follow": "x", **dict(stage)})
    return sim


@pytest.mark.parametrize("case", VARYING)
def test_what_varies_along_the_axis_is_refused(case):
    keys, message = VARYING[case]
    with pytest.raises(fe_ll.InputError, match=message):
        follow_on_a_strip(**keys)


def test_what_varies_only_across_the_axis_is_not():
    sim = follow_on_a_strip(
        [STRIP, Shape("rectangle", (80, 4), centre=(0, 8), region="rim")],
        {"A": lambda x, y: 1e-11 * (1 + y**2 / 100), "Ku": "1e3 * y * (1 + t)", "regions": {"rim": {"Ms": 1e6}}},
        {"surfaces": {"where": "y > 9.9", "Ks": 1e-4}},
        {"current": {"source": "x < -39.9", "drain": "x > 39.9", "I": 1e-4}, "zhang_li": {"region": "rim"}},
    )
    assert sim.table["window_x"][-1] == pytest.approx(-10)


@pytest.mark.parametrize("is_prism", [True, False])
def test_a_wire_of_irregular_cells_is_told_from_a_cone(tmp_path, is_prism):
    solid = "Cylinder(1) = {-40, 0, 0, 80, 0, 0, 10};" if is_prism else "Cone(1) = {-40, 0, 0, 80, 0, 0, 10, 10.5};"
    (tmp_path / "wire.geo").write_text(f'SetFactory("OpenCASCADE"); {solid}')
    magnet = Magnet(Material(MS, A, 0.1), unit=NM, demag=False)
    wall = {"preset": "wall", "centre": [-12], "width": 8}
    sim = Simulation(fe_ll.read_mesh(tmp_path / "wire.geo", size=3), magnet, wall)
    if is_prism:
        sim.evolve(1e-14, follow="x")
        assert sim.snapshot().at([[-2, 0, 0], [-2, 0, 9]])[:, 0] == pytest.approx(0, abs=0.03)
    else:
        with pytest.raises(fe_ll.InputError, match="the body varies along x"):
            sim.evolve(1e-14, follow="x")
