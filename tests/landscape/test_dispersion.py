"""Spin waves: against independent values, closed forms, and `modes` on a longer cell."""

import json
import signal

import numpy as np
import pytest
import ufl
from support import GAMMA, MU0, NM, TWO_PI, ring

import fe_ll
from fe_ll.stages.dispersion import Dispersing

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
PERMALLOY = {"Ms": 8e5, "A": 1.3e-11}
X, Y, Z = np.eye(3)


def magnet(mesh, m=Z, demag=True, thickness=None, terms=None, run=None, **material):
    model = fe_ll.Magnet(fe_ll.Material(**PERMALLOY | material), terms, NM, demag, thickness)
    return fe_ll.Simulation(mesh, model, m, **run or {})


def gigahertz(sim, k, count, B):
    """At −k and at +k, for a k in rad/µm."""
    return sim.dispersion(-1e6 * k, 1e6 * k, 1, count, B=B).frequency / 1e9


def close(*rows):
    return pytest.approx(np.array(rows), rel=2e-3)


# The values of these five come from dense solves that share nothing with fe_ll.


def test_a_thick_film():
    sim = magnet(fe_ll.box_mesh([0], [50], [50]))
    assert gigahertz(sim, 20 * Y, 3, 0.1 * Z) == close(*[[14.636, 17.174, 28.285]] * 2)
    assert gigahertz(sim, 20 * Z, 3, 0.1 * Z) == close(*[[8.142, 14.926, 28.095]] * 2)


def test_two_layers_are_not_reciprocal():
    sim = magnet(fe_ll.box_mesh([0], [30], [60], regions={"b": "x > 10"}), regions={"b": {"Ms": 1.4e6, "A": 2e-11}})
    assert gigahertz(sim, 20 * Y, 2, 0.05 * Z) == close([19.232, 25.528], [19.458, 25.698])


def test_a_tube():
    shapes = [fe_ll.Shape("ellipse", sides=(60, 60)), fe_ll.Shape("ellipse", sides=(40, 40), cut=True)]
    sim = magnet(fe_ll.shape_mesh(shapes, 2), ("-y", "x", 0), "rod")
    B = ["-0.08 * y / sqrt(x^2 + y^2)", "0.08 * x / sqrt(x^2 + y^2)", 0]
    sim.relax(B=B)
    bands = sim.dispersion(-2e7 * Z, 2e7 * Z, 8, 3, B=B)
    assert bands.frequency[bands.branch == bands.branch[0, 0]][::4] / 1e9 == pytest.approx(
        [8.509, 4.815, 12.432], rel=3e-3
    )
    assert bands.frequency[-1, :2] / 1e9 == pytest.approx([9.910, 9.910], rel=2e-3)


def test_a_film_with_dmi_as_a_cell_and_as_a_stack():
    material = {"Ms": 1.1e6, "A": 1.5e-11}
    cell = magnet(fe_ll.box_mesh([0, 0], [8, 8], [2, 2], ["x", "y"]), Y, thickness=2, D_interface=5e-4, **material)
    assert gigahertz(cell, 20 * X, 1, 0.2 * Y) == close([16.593], [17.611])
    stack = magnet(fe_ll.box_mesh([0], [2], [1]), D_tensor=[[0, 0, 0], [0, 0, -5e-4], [0, 5e-4, 0]], **material)
    assert gigahertz(stack, 20 * Y, 1, 0.2 * Z) == close([16.593], [17.611])


def test_a_superlattice():
    mesh = fe_ll.box_mesh([0], [100], [100], ["x"], regions={"b": "x > 50"})
    sim = magnet(mesh, demag=False, regions={"b": {"Ms": 4e5, "A": 1e-11}})
    assert gigahertz(sim, 10 * X, 3, 0.1 * Z) == close(*[[2.905, 5.938, 8.701]] * 2)
    assert gigahertz(sim, 30 * X, 3, 0.1 * Z) == close(*[[3.585, 4.268, 11.806]] * 2)


@pytest.mark.parametrize("alpha", [0, 0.01, 0.5])
def test_exchange_waves_with_dmi_a_term_of_ones_own_and_exact_damping(alpha):
    """The term is exchange again, and so doubles it."""
    own = fe_ll.EnergyDensity(lambda m, p: p.A * ufl.inner(p.grad(m), p.grad(m)))
    terms = [fe_ll.Exchange(), fe_ll.BulkDMI(), own]
    sim = magnet(fe_ll.box_mesh([0], [4], [2], ["x"]), Z, None, terms=terms, alpha=alpha, D_bulk=1e-3)
    bands = sim.dispersion((0, 4e7, -6e7), (0, 4e7, 6e7), 4, 1, B=0.3 * Z)
    k = bands.k
    rate = GAMMA / (1 + alpha**2)
    stiffness, chiral = 4 * 1.3e-11 / 8e5, 2e-3 / 8e5
    omega = rate * (0.3 + stiffness * (k**2).sum(axis=1) + chiral * k[:, 2])
    assert bands.frequency[:, 0] == pytest.approx(omega / TWO_PI, rel=1e-6)
    assert bands.decay[:, 0] == pytest.approx(alpha * omega, rel=1e-6)
    assert bands.group_velocity[:, 0] == pytest.approx(rate * (2 * stiffness * k[:, 2] + chiral), rel=1e-3)


def test_the_group_velocity_is_the_slope_of_each_branch():
    mesh = fe_ll.box_mesh([0], [40], [40], regions={"b": "x > 10"})
    sim = magnet(mesh, alpha=0.1, regions={"b": {"Ms": 1.4e6, "alpha": 0.02}})
    bands = sim.dispersion(1.99e7 * Y, 2.01e7 * Y, 2, 3, B=0.05 * Z)
    slopes = TWO_PI * (bands.frequency[2] - bands.frequency[0]) / 2e5
    assert bands.group_velocity[1] == pytest.approx(slopes, abs=3e-3 * np.abs(slopes).max())


def test_damon_and_eshbachs_wave_leaves_k_0_with_a_kink_and_lies_on_one_face():
    sim = magnet(fe_ll.box_mesh([0], [20], [20]))
    bands = sim.dispersion((0, 0, 0), 2e7 * Y, 4, 1, B=0.1 * Z)
    omega = GAMMA * np.sqrt(0.1 * (0.1 + MU0 * 8e5))
    assert bands.frequency[0, 0] == pytest.approx(omega / TWO_PI)
    assert bands.group_velocity[0, 0] == pytest.approx((GAMMA * MU0 * 8e5) ** 2 * 20e-9 / (4 * omega), rel=2e-3)
    assert bands.profiles[0, 0] == pytest.approx(sim.modes(1, B=0.1 * Z).profiles[0], abs=1e-3)
    back = sim.dispersion(-2e7 * Y, -2e7 * Y, count=1, B=0.1 * Z)
    ahead, behind = (np.linalg.norm(each.profiles[-1, 0], axis=1) for each in (bands, back))
    assert (ahead, abs(ahead[0] - ahead[-1]) > 0.02) == (pytest.approx(behind[::-1], abs=1e-3), True)


def test_a_profile_runs_along_k_and_branches_cross():
    sim = magnet(fe_ll.box_mesh([0], [100], [50], ["x"]), demag=False)
    edge = np.pi / 100e-9
    bands = sim.dispersion(0.5 * edge * X, 1.5 * edge * X, 4, 2, B=0.1 * Z)
    x = sim.mesh.points[:, 0] * NM
    wave = bands.profiles[0, 0, :, 0]
    assert wave / wave[0] == pytest.approx(np.exp(-0.5j * edge * x), abs=1e-4)
    assert bands.branch[:, 0].tolist() in ([0, 0, 0, 1, 1], [0, 0, 1, 1, 1])
    speed = GAMMA * 4 * 1.3e-11 / 8e5 * edge
    assert np.sort(bands.group_velocity[2]) == pytest.approx([-speed, speed], rel=2e-3)


@pytest.mark.parametrize("alpha", [0, 0.02])
def test_a_film_in_no_field_has_a_zero_mode_at_k_0(alpha):
    sim = magnet(fe_ll.box_mesh([0], [20], [20]), alpha=alpha)
    bands = sim.dispersion(-1e7 * Y, 1e7 * Y, 2, 2)
    assert bands.frequency[1] == pytest.approx(sim.modes(2).frequency, rel=1e-5, abs=0)
    assert bands.frequency[0] == pytest.approx(bands.frequency[2], rel=1e-6)
    assert (bands.frequency[1, 0], bands.decay[1, 0], bands.frequency[0, 0] > 5e9) == (0, 0, True)


FIELD = (0.2, 0.15, 0.05)
STACK = {"low": "z < 2", "high": "z > 2"}
CELLS = {
    "holes": ((24, 20), (6, 5), "xy", {"hole": "4 < u < 12 and 4 < y < 12"}, {"thickness": 6, "D_interface": 1e-3}),
    "a notched strip": ((16, 24), (4, 6), "x", {"hole": "u < 4 and y < 8"}, {"thickness": 5}),
    "one cell along a strip": ((5, 40), (1, 8), "x", {}, {"thickness": 10}),
    "a row of dots": ((20, 12, 4), (5, 3, 1), "x", {"hole": "u < 4"}, {}),
    "a grooved slab with a pin": (
        (16, 8, 8),
        (4, 2, 2),
        "xy",
        {"hole": "u < 8 and z > 4", "pin": "u > 12 and y < 4 and z > 4"},
        {"run": {"pinned": "pin", "surfaces": {"where": "z < 0.1", "Ks": 3e-4}}, "D_bulk": 1e-3},
    ),
    "thin coupled layers": (
        (12, 8, 4),
        (3, 2, 2),
        "x",
        STACK,
        {"run": {"interfaces": {"regions": list(STACK), "J": 2e-4, "J2": -3e-5}}, "regions": {"high": {"Ms": 4e5}}},
    ),
    "two materials that fill space": (
        (16, 6, 6),
        (4, 2, 2),
        "xyz",
        {"b": "u < 8 and y < 3"},
        {"regions": {"b": {"Ms": 4e5}}},
    ),
    "layers coupled across two gaps": (
        (20,),
        (20,),
        "x",
        {"hole": "2 < u < 3 or u > 6", "a": "u < 2", "b": "3 < u < 6"},
        {"run": {"interfaces": {"regions": ["a", "b"], "J": 1e-4}}},
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if "coupled" in name else pytest.mark.slow) for name in CELLS]
)
def test_a_cell_has_the_modes_of_one_four_times_as_long(name):
    sides, cells, periodic, regions, keys = CELLS[name]
    if "hole" in regions:
        keys = keys | {"regions": {"hole": {"Ms": 0}}}
    short, long = (cell(copies, sides, cells, list(periodic), regions, **keys) for copies in (1, 4))
    step = TWO_PI / (4 * sides[0] * NM)
    bands = short.dispersion(-step * X, 2 * step * X, 3, 4, B=FIELD)
    modes = long.modes(6, B=FIELD)
    lowest = np.argsort(bands.frequency.ravel())[:6]
    assert bands.frequency.ravel()[lowest] == pytest.approx(modes.frequency, rel=1e-4)
    assert bands.decay.ravel()[lowest] == pytest.approx(modes.decay, rel=5e-3)


def cell(copies, sides, cells, periodic, conditions, **keys):
    """A cell that is repeated along x, and relaxed. In a region's condition, u is the place within one period."""
    upper, counts = [copies * sides[0], *sides[1:]], [copies * cells[0], *cells[1:]]
    named = {name: condition.replace("u", f"mod(x, {sides[0]})") for name, condition in conditions.items()}
    sim = magnet(
        fe_ll.box_mesh([0] * len(sides), upper, counts, periodic, regions=named), (1, 0.3, 0.1), alpha=0.02, **keys
    )
    sim.relax(1e-8, B=FIELD)
    return sim


def test_a_rod_has_the_waves_of_a_slice_that_is_periodic():
    """The two share neither their stray field nor the way that ∇ gains ik."""
    found = []
    for mesh, demag in (
        (fe_ll.box_mesh([0, 0], [24, 8], [12, 4]), "rod"),
        (fe_ll.box_mesh([0, 0, 0], [24, 8, 2], [12, 4, 1], ["z"]), True),
    ):
        sim = magnet(mesh, X, demag, D_bulk=1e-3, run={"surfaces": {"where": "y < 0.1", "Ks": 2e-4}})
        sim.relax(B=(0.4, 0.1, 0.2))
        found.append(gigahertz(sim, 30 * Z, 2, (0.4, 0.1, 0.2)))
    assert found[0] == pytest.approx(found[1], rel=5e-3)
    assert abs(found[0][0, 0] - found[0][1, 0]) > 0.5


def test_the_dimensionless_equation():
    sim = fe_ll.Simulation(fe_ll.box_mesh([0], [1], [4]), fe_ll.LandauLifshitz(2, 0.1), Z)
    bands = sim.dispersion(Y, 2 * Y, 1, 1)
    assert (TWO_PI * bands.frequency[:, 0], bands.decay[:, 0]) == (pytest.approx([2, 8]), pytest.approx([0.1, 0.4]))
    with pytest.raises(fe_ll.InputError, match="spectral"):
        fe_ll.Simulation(ring(8), fe_ll.LandauLifshitz(1), Z).dispersion(X, 2 * X)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_unstable_wave_vector_is_named_also_if_only_its_partner_is_soft(sign):
    """A helix of this DMI is lower between 27 and 50 rad/µm."""
    sim = magnet(fe_ll.box_mesh([0], [10], [10], ["x"]), demag=False, D_bulk=1e-3)
    with pytest.raises(fe_ll.InputError, match=rf"not stable at k = \[0, 0, {'-' * (sign < 0)}3e\+07\]"):
        sim.dispersion((0, 0, 0), sign * 6e7 * Z, 6, 1, B=0.044 * Z)


@pytest.mark.parametrize(
    ("mesh", "keys", "k", "message"),
    [
        (fe_ll.box_mesh([0], [4], [2]), {}, (1e6, 1e7, 0), r"along \[1.0, 0.0, 0.0\], and the body ends"),
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2]), {"demag": "rod"}, 1e7 * Y, "body ends"),
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2], ["x"]), {"thickness": 2}, 1e7 * Z, "body ends"),
        (fe_ll.box_mesh([0, 0], [4, 4], [2, 2], ["x"]), {"thickness": 2}, 1e7 * Y, "body ends"),
        (fe_ll.box_mesh([0, 0, 0], [4, 4, 4], [1, 1, 1]), {}, 0 * Y, "every direction"),
        (fe_ll.box_mesh([0], [4], [2]), {}, 20 * Y, "write 20e6"),
        (fe_ll.box_mesh([0], [4], [2]), {}, (0, "x", 0), "constant"),
        (fe_ll.box_mesh([0], [4], [2]), {"m": (1, 1, 0)}, 1e7 * Y, "not at rest"),
    ],
)
def test_what_is_refused(mesh, keys, k, message):
    with pytest.raises(fe_ll.InputError, match=message):
        magnet(mesh, **keys).dispersion((0, 0, 0), k)


RUN_FILE = """
[mesh]
lower = [0, 0]
upper = [30, 10]
cells = [9, 3]
unit = 1e-9

[material]
Ms = 8e5
A = 1.3e-11
demag = "rod"

[initial]
m = [0, 0, 1]

[[stage]]
kind = "dispersion"
k_from = [0, 0, -3e7]
k_to = [0, 0, 3e7]
steps = 6
count = 2
"""


def test_its_files_and_its_resume_at_the_wave_vector_that_it_had_reached(cli, tmp_path, monkeypatch):
    path = tmp_path / "case.toml"
    path.write_text(RUN_FILE)
    status, output, _ = cli("run", path, "--out", tmp_path / "whole")
    assert (status, "7 wave vectors" in output) == (0, True)

    solved = []
    plain = Dispersing._solved

    def stopping(driver, index, guesses):
        solved.append(index)
        if solved == [0, 1, 2]:
            signal.raise_signal(signal.SIGTERM)
        return plain(driver, index, guesses)

    monkeypatch.setattr(Dispersing, "_solved", stopping)
    assert [cli("run", path, "--resume")[0] for _ in range(3)] == [128 + signal.SIGTERM, 0, 0]
    assert solved == list(range(7))

    out = tmp_path / "case.out"
    table, whole = (
        np.genfromtxt(folder / "dispersion.csv", delimiter=",", names=True) for folder in (out, tmp_path / "whole")
    )
    assert table.dtype.names == ("stage", "kx", "ky", "kz", "mode", "frequency", "decay", "group_velocity")
    assert (table["kz"][::2].tolist(), table["mode"].tolist()) == ([1e7 * k for k in range(-3, 4)], [1, 2] * 7)
    assert table.tolist() == whole.tolist()
    for name in ("stage1_002.vtu", "stage1_014.vtu"):
        resumed, unbroken = (fe_ll.read_snapshot(each / "dispersion" / name) for each in (out, tmp_path / "whole"))
        assert resumed.fields["amplitude"].tolist() == unbroken.fields["amplitude"].tolist()
    assert (out / "dispersion.png").stat().st_size > 10_000
    assert json.loads((out / "run.json").read_text())["settings"]["material"]["demag"] == "rod"
