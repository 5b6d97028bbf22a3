"""Layers that touch or face each other: their stray field, coupling, charge, barrier and OVF files."""

import itertools

import numpy as np
import pytest
from support import MU0, NM, prism_factor

import fe_ll

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")


def stack_energy(width, depth, heights, moments):
    """Of layers magnetised along the stack. Each pair of charged sheets has an energy that a prism's factor gives."""
    charges = np.diff([0, *moments, 0])
    pairs = itertools.combinations(zip(heights, charges, strict=True), 2)
    total = sum(-p * q * prism_factor(width, depth, b - a) * (b - a) for (a, p), (b, q) in pairs)
    return MU0 / 2 * total * width * depth * NM**3


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize(
    ("heights", "moments"),
    [([0, 0.5, 1], [7e5, -7e5]), ([0, 2, 2.5], [2e5, 1.2e6]), ([0, 1, 1.5, 3.5], [9e5, -4e5, 1.3e6])],
)
def test_the_stray_energy_of_thin_layers_on_wide_cells(axis, heights, moments):
    name = "xyz"[axis]
    regions = {f"l{k}": f"{a} < {name} < {b}" for k, (a, b) in enumerate(itertools.pairwise(heights))}
    sides, cells = np.roll([heights[-1], 45, 30], axis), np.roll([round(2 * heights[-1]), 9, 6], axis)
    material = fe_ll.Material(8e5, 1e-11, regions={r: {"Ms": abs(M)} for r, M in zip(regions, moments, strict=True)})
    m0 = {"regions": {r: tuple(np.sign(M) * np.eye(3)[axis]) for r, M in zip(regions, moments, strict=True)}}
    interfaces = [{"regions": pair, "J": -1e-3} for pair in itertools.pairwise(regions) if min(moments) < 0]
    mesh = fe_ll.box_mesh([0, 0, 0], sides, cells, regions=regions)
    run = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=NM), m0, interfaces=interfaces)
    assert run.table["E_demag"][0] == pytest.approx(stack_energy(45, 30, heights, moments), rel=3e-3, abs=0)


@pytest.mark.parametrize("ripple", ["1", "(1 + 0.002*sin(x*y + z))"])
def test_a_step_in_an_expression_is_such_a_layer_too(ripple):
    material = fe_ll.Material(f"where(z < 0.5, 2e5, 1.2e6) * {ripple}", 1e-11)
    run = fe_ll.Simulation(
        fe_ll.box_mesh([0, 0, 0], [45, 30, 1], [9, 6, 2]), fe_ll.Magnet(material, unit=NM), (0, 0, 1)
    )
    assert run.table["E_demag"][0] == pytest.approx(stack_energy(45, 30, [0, 0.5, 1], [2e5, 1.2e6]), rel=5e-3, abs=0)


def test_the_field_stays_the_gradient_of_the_energy():
    mesh = fe_ll.box_mesh([0, 0, 0], [20, 15, 2], [4, 3, 4], ["x"], regions={"a": "z < 1", "b": "z > 1"})
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, regions={"a": {"Ms": 3e5}}), unit=NM, demag=True)
    engine = fe_ll.Simulation(mesh, magnet, (0, 0, 1), interfaces=[{"regions": ["a", "b"], "J": 1e-3}])._engine
    (stray,) = (term for term in engine.now.equation.terms if term.is_costly)
    u, v = np.random.default_rng(0).normal(size=(2, *engine.now.m.shape))
    inner = engine.now.space.inner
    assert inner(u, stray.evaluate(v, 0.0)[1]) == pytest.approx(inner(v, stray.evaluate(u, 0.0)[1]), rel=1e-10)


def across_gaps(sides, cells, a, b, m0=(0, 0, 1), gap=None):
    mesh = fe_ll.box_mesh([0] * len(sides), sides, cells, regions={"a": a, "b": b, "gap": gap or f"not ({a} or {b})"})
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, regions={"gap": {"Ms": 0}}), unit=NM, demag=False)
    return fe_ll.Simulation(mesh, magnet, m0, interfaces=[{"regions": ["a", "b"], "J": 2e-3}])


@pytest.mark.parametrize("cells", [[50, 1, 4], [1, 70, 4], [5, 7, 4]])
def test_the_whole_area_is_coupled_on_any_cells(cells):
    run = across_gaps([25, 35, 4], cells, "z < 1", "z > 3")
    assert run.table["E_interface"][0] == pytest.approx(-2e-3 * 25 * 35 * NM**2, rel=1e-9, abs=0)


def test_each_of_several_gaps_joins_its_own_two_layers():
    """a, b, a, b with gaps of 1, 1 and 6. Only the last layer is reversed, so the widest gap's sign turns."""
    m0 = (0, 0, "where(z > 10, -1, 1)")
    run = across_gaps([6, 6, 12], [6, 6, 12], "z < 1 or 4 < z < 5", "2 < z < 3 or z > 11", m0)
    assert run.table["E_interface"][0] == pytest.approx(-2e-3 * 36 * NM**2 * (1 + 1 - 1), rel=1e-9, abs=0)


def test_a_bridge_through_a_spacer_is_warned_of():
    with pytest.warns(fe_ll.InputWarning, match=r"across a gap over an area of 380 \(95%"):
        across_gaps([20, 20, 3], [10, 10, 3], "z < 1", "z > 2 or (z > 1 and x < 2 and y < 10)")


@pytest.mark.filterwarnings("error:The regions")
def test_a_step_or_a_ring_of_two_halves_is_not():
    assert across_gaps([20, 20, 2], [5, 5, 2], "z < 1", "z > 1 and x < 8").energy < 0
    hole = "(2 < x < 18 and 2 < y < 18)"
    assert across_gaps([20, 20, 2], [10, 10, 1], f"x < 10 and not {hole}", f"x > 10 and not {hole}").energy < 0


@pytest.mark.parametrize("cells", [[24, 24], [20, 20, 2]])
def test_a_skyrmion_among_cut_grains_has_its_whole_charge(cells):
    mesh = fe_ll.box_mesh([0] * len(cells), [48, 48, 4][: len(cells)], cells, ["x", "y"])
    magnet = fe_ll.Magnet(fe_ll.Material(6e5, 1e-11, grains={"size": 7, "J": 1e-2}), unit=NM, demag=False)
    run = fe_ll.Simulation(mesh, magnet, {"preset": "skyrmion", "radius": 10}, columns=["topological_charge"])
    run.relax(until="step > 8")
    assert run.table["topological_charge"] == pytest.approx(-1, abs=1e-9)


def test_a_synthetic_antiferromagnet_reverses_by_one_wall():
    regions = {"a": "y < 1", "gap": "1 < y < 2", "b": "y > 2"}
    mesh = fe_ll.box_mesh([0, 0], [70, 3], [70, 3], regions=regions)
    material = fe_ll.Material(6e5, 1e-11, Ku=4e5, Ku_axis=(1, 0, 1), regions={"gap": {"Ms": 0}})
    up, down = (1, 0, 1), (-1, 0, -1)
    interfaces = [{"regions": ["a", "b"], "J": -1.5e-3}]
    magnet = fe_ll.Magnet(material, unit=NM, demag=False)
    run = fe_ll.Simulation(mesh, magnet, {"regions": {"a": up, "b": down}}, interfaces=interfaces)
    found = run.barrier({"regions": {"a": down, "b": up}})
    assert found.forward == pytest.approx(4 * np.sqrt(1e-11 * 4e5) * 2 * NM, rel=0.01, abs=0)


@pytest.mark.parametrize("cells_in_a_layer", [1, 3])
@pytest.mark.parametrize("has_spacer", [False, True])
def test_opposite_layers_come_back_from_one_grid_cell_each(tmp_path, has_spacer, cells_in_a_layer):
    count = 2 + has_spacer
    regions = {"a": "z < 2", "b": f"z > {2 * count - 2}"} | ({"gap": "2 < z < 4"} if has_spacer else {})
    mesh = fe_ll.box_mesh([0, 0, 0], [12, 9, 2 * count], [4, 3, count * cells_in_a_layer], regions=regions)
    material = fe_ll.Material(8e5, 1e-11, regions={"gap": {"Ms": 0}} if has_spacer else {})
    magnet, interfaces = fe_ll.Magnet(material, unit=NM, demag=False), [{"regions": ["a", "b"], "J": -1e-3}]
    first = fe_ll.Simulation(mesh, magnet, {"regions": {"a": (0, 1, 1), "b": (0, -1, -1)}}, interfaces=interfaces)
    first.snapshot().save(tmp_path / "m.ovf", cells=(4, 3, count))
    again = fe_ll.Simulation(mesh, magnet, tmp_path / "m.ovf", interfaces=interfaces)
    assert again.distance(first.snapshot()).max < 1e-6
