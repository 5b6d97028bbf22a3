"""Eigenmodes against closed forms and the FMR standard problem."""

import json

import numpy as np
import pytest
from cases import LANDSCAPE, written
from magnets import HERTZ, MS, STIFFNESS, A, kalinikos_slavin
from support import GAMMA, MU0, NM, SPIN, TWO_PI, geometry, ring

import fe_ll

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")


def simulation(mesh, m0=(0, 0, 1), alpha=None, demag=False, thickness=None, terms=None, material=None, **keys):
    magnet = fe_ll.Magnet(fe_ll.Material(MS, A, alpha, **(material or {})), terms, NM, demag, thickness)
    return fe_ll.Simulation(mesh, magnet, m0, **keys)


@pytest.mark.parametrize("cells", [[6, 6], [4, 4, 2]], ids=["film", "slab"])
def test_kittels_film(cells):
    mesh = fe_ll.box_mesh([0] * len(cells), [20, 20, 4][: len(cells)], cells, ["x", "y"])
    run = simulation(mesh, (1, 0, 0), 0.01, True, 4 if len(cells) == 2 else None)
    modes = run.modes(1, B=(0.1, 0, 0))
    assert modes.frequency == pytest.approx([9.310e9], rel=1e-3)
    assert modes.decay == pytest.approx([0.01 * GAMMA * (0.1 + MU0 * MS / 2)], rel=1e-3)
    # It turns anticlockwise about m, on an ellipse that the film flattens.
    _, y, z = modes.profiles[0].T
    assert z / y == pytest.approx(-1j * (0.1 / (0.1 + MU0 * MS)) ** 0.5, abs=0.01)


def test_kittels_ellipsoid(tmp_path):
    shape = "Sphere(1) = {0, 0, 0, 6}; Dilate {{0, 0, 0}, {1, 1, 2}} { Volume{1}; }"
    run = simulation(geometry(tmp_path, shape, 1.3), demag=True)
    run.relax(B=(0, 0, 0.1))
    along = (2 / 3**0.5 * np.log(2 + 3**0.5) - 1) / 3
    expected = HERTZ * (0.1 + MU0 * MS * ((1 - along) / 2 - along))
    assert run.modes(1, B=(0, 0, 0.1)).frequency == pytest.approx([expected], rel=0.01)


@pytest.mark.slow
def test_the_exchange_modes_of_a_sphere(tmp_path):
    modes = simulation(geometry(tmp_path, "Sphere(1) = {0, 0, 0, 10};", 1.05)).modes(10, B=(0, 0, 0.1))
    roots = np.repeat([0, 2.08158, 3.34209, 4.49341], [1, 3, 5, 1])
    assert modes.frequency[:9] == pytest.approx(HERTZ * (0.1 + STIFFNESS * (roots[:9] / 10e-9) ** 2), rel=0.01)
    assert modes.frequency[9] > 1.5 * modes.frequency[8]
    assert not modes.decay.any()


def test_every_copy_of_a_multiple_mode_is_found():
    mesh = fe_ll.box_mesh([0] * 3, [30] * 3, [6] * 3, ["x", "y", "z"])
    modes = simulation(mesh, alpha=0.05).modes(9, B=(0, 0, 1))
    wave = STIFFNESS * (2 * np.sin(np.pi / 6) / 5e-9) ** 2
    expected = HERTZ * (1 + wave * np.repeat([0, 1, 2], [1, 6, 2])) / (1 + 0.05**2)
    assert modes.frequency == pytest.approx(expected, rel=1e-7)
    assert modes.decay == pytest.approx(0.05 * TWO_PI * expected, rel=1e-5)
    assert np.linalg.cond(modes.profiles.reshape(9, -1)) < 10


@pytest.mark.slow
def test_the_fmr_problem_and_its_ring_down():
    mesh = fe_ll.box_mesh([0, 0, 0], [120, 120, 10], [24, 24, 2])
    run = simulation(mesh, (1, 0.7, 0), 0.008, True, material={"gamma0": 2.210173e5})
    run.relax(B=(0.081777, 0.058471, 0))
    ringing, field = run.fork(), (0.082358, 0.057651, 0)
    modes = run.modes(7, B=(0.081777, 0.058471, 0))
    assert modes.frequency / 1e9 == pytest.approx([8.27, 9.40, 10.84, 11.23, 11.99, 13.05, 13.82], rel=0.01)
    assert modes.decay[0] == pytest.approx(0.645e9, rel=0.02)

    run.relax(B=field)
    modes = run.modes(4, B=field)
    ringing.evolve(1e-9, B=field, record_every=5e-12, snapshot_every=2e-11)
    spectrum = fe_ll.spectrum(ringing)
    strongest = np.sort(np.argsort(spectrum.peaks["amplitude"])[-2:])
    assert spectrum.peaks["frequency"][strongest] == pytest.approx(modes.frequency[[0, 3]], rel=0.002)
    assert spectrum.peaks["decay"][strongest[0]] == pytest.approx(modes.decay[0], rel=0.02)
    for seen, mode in zip(spectrum.maps[strongest], modes.profiles[[0, 3]], strict=True):
        assert abs(np.vdot(seen, mode)) > 0.98 * np.linalg.norm(seen) * np.linalg.norm(mode)


@pytest.mark.parametrize("is_across", [False, True], ids=["along m", "across m"])
def test_the_dispersion_of_a_periodic_film(is_across):
    mesh, m = fe_ll.box_mesh([0, 0], [640, 16], [96, 2], ["x", "y"]), np.roll([1, 0, 0], is_across)
    modes = simulation(mesh, m, demag=True, thickness=10).modes(9, B=0.1 * m)
    numbers = np.abs(np.fft.fftfreq(96, 1 / 96))
    bottom = np.flatnonzero(mesh.points[:, 1] == 0)
    waves = np.fft.fft(modes.profiles[:, bottom[np.argsort(mesh.points[bottom, 0])][:-1], 2])
    found = numbers[np.abs(waves).argmax(axis=1)]
    assert sorted(found) == [0, 1, 1, 2, 2, 3, 3, 4, 4]
    expected = kalinikos_slavin(TWO_PI * np.maximum(found, 1e-6) / 640e-9, 10e-9, 0.1, is_across)
    assert modes.frequency == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_a_term_of_ones_own_makes_waves_one_sided():
    """A chiral term with a gradient, and one that is no polynomial."""
    import ufl

    def density(m, p):
        return 1e-3 * (m[1] * p.grad(m)[2, 0] - m[2] * p.grad(m)[1, 0]) - 1e5 * ufl.exp(m[0])

    terms = [fe_ll.Exchange(), fe_ll.EnergyDensity(density)]
    modes = simulation(fe_ll.box_mesh([0], [100], [400], ["x"]), (1, 0, 0), terms=terms).modes(4)
    k = TWO_PI * np.arange(-3, 4) / 100e-9
    expected = np.sort(HERTZ * (1e5 * np.e / MS + STIFFNESS * k**2 + 2e-3 * k / MS))[:4]
    assert modes.frequency == pytest.approx(expected, rel=1e-3)


def test_pinned_ends():
    run = simulation(fe_ll.box_mesh([0], [50], [200]), surfaces={"where": "x < 0.01", "pinned": True})
    modes = run.modes(3)
    assert modes.frequency == pytest.approx(
        HERTZ * STIFFNESS * (np.pi * np.array([0.5, 1.5, 2.5]) / 50e-9) ** 2, rel=1e-3
    )
    assert np.linalg.norm(modes.profiles[0], axis=1) == pytest.approx(
        np.sin(np.pi * run.mesh.points[:, 0] / 100), abs=1e-4
    )


def test_the_optical_mode_of_two_coupled_layers():
    mesh = fe_ll.box_mesh([0], [1], [4], regions={"a": "x < 0.5", "b": "x > 0.5"})
    modes = simulation(mesh, interfaces={"regions": ["a", "b"], "J": 1e-4}).modes(2, B=(0, 0, 0.2))
    assert modes.frequency == pytest.approx(HERTZ * (0.2 + np.array([0, 2e-4 / (MS * 0.5e-9)])), rel=3e-3)


def test_the_modes_nearest_a_frequency():
    run = simulation(fe_ll.box_mesh([0], [1000], [300]), alpha=0.01)
    ladder = HERTZ * (0.1 + STIFFNESS * (2 * 300e6 * np.sin(np.pi * np.arange(40) / 600)) ** 2) / (1 + 1e-4)
    assert run.modes(3, B=(0, 0, 0.1), near=1.001 * ladder[20]).frequency == pytest.approx(ladder[19:22], rel=1e-6)


@pytest.mark.parametrize("alpha", [0, 1e-3, 0.05])
def test_the_zero_mode_of_an_easy_plane(alpha):
    modes = simulation(fe_ll.box_mesh([0], [100], [100]), (1, 0, 0), alpha, material={"Ku": -4e5}).modes(3)
    h = STIFFNESS * (np.pi * np.arange(3) / 100e-9) ** 2
    assert modes.zero.tolist() == [True, False, False]
    assert np.hypot(modes.frequency, modes.decay / TWO_PI) == pytest.approx(
        HERTZ * np.sqrt(h * (h + 1) / (1 + alpha**2)), rel=1e-3
    )
    assert np.abs(modes.profiles[0]) == pytest.approx(np.tile([0, 1, 0], (101, 1)), abs=1e-4)


def test_a_walls_shift_and_turn_are_one_zero_mode():
    run = simulation(fe_ll.box_mesh([0], [200], [300]), "wall", 0.01, material={"Ku": 2e5})
    run.relax()
    modes = run.modes(2)
    assert (modes.zero.tolist(), modes.frequency[0], modes.decay[0]) == ([True, False], 0, 0)
    assert modes.frequency[1] == pytest.approx(HERTZ * 0.5, rel=0.01)


def test_a_skyrmions_shifts_leave_the_other_modes_their_digits():
    mesh = fe_ll.box_mesh([0, 0], [40, 40], [32, 32], ["x", "y"])
    run = simulation(mesh, "skyrmion", 0.1, material={"Ku": 6e5, "D_interface": 2.9e-3})
    run.relax()
    few, many = run.modes(3), run.modes(7)
    assert few.zero.tolist() == [True, False, False]
    assert few.frequency == pytest.approx(many.frequency[:3], rel=1e-5)


@pytest.mark.parametrize("field", [1e-5, 1.0])
def test_a_single_spin_absorbs_in_a_lorentzian(field):
    modes = simulation(SPIN, alpha=0.02).modes(1, B=(0, 0, field), drive=(1e-4, 0, 0))
    omega, resonance = (
        TWO_PI * modes.absorption["frequency"],
        GAMMA * field + 0.02j * TWO_PI * modes.absorption["frequency"],
    )
    susceptibility = GAMMA * resonance / (resonance**2 - omega**2)
    assert modes.absorption["power"] == pytest.approx(
        -omega / 2 * susceptibility.imag * MS * NM * 1e-8, rel=1e-4, abs=0
    )
    assert modes.frequency == pytest.approx([HERTZ * field / 1.0004], rel=1e-5)


@pytest.mark.parametrize("domain", [ring(64), ring(400).mesh], ids=["spectral", "p1"])
def test_the_dimensionless_equation(domain):
    squares = np.array([0, 1, 1, 4, 4])
    modes = fe_ll.Simulation(domain, fe_ll.LandauLifshitz(2, 0.5), (0, 0, 1)).modes(5)
    assert TWO_PI * modes.frequency == pytest.approx(2 * squares, rel=1e-3)
    assert modes.decay == pytest.approx(0.5 * squares, rel=1e-3)
    creeping = fe_ll.Simulation(domain, fe_ll.LandauLifshitz(0, 1), (0, 0, 1)).modes(7)
    assert (creeping.decay, creeping.frequency.any()) == (pytest.approx([0, 0, 1, 1, 1, 1, 4], rel=1e-3), False)


def test_a_mesh_with_fewer_modes_than_asked():
    with pytest.warns(fe_ll.InputWarning, match="only 3 modes"):
        assert len(simulation(SPIN).modes(B=(0, 0, 1)).frequency) == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"B": (0.01, 0, 1)}, "not at rest.*0.01 T"),
        ({"B": (2e-5, 0, 0)}, "not at rest"),
        ({"B": (0, 0, -0.1)}, "not stable.*0.1 T"),
        ({"B": (0, 0, -1e-5)}, "not stable"),
        ({"near": 12}, "12e9"),
        ({"count": 0}, "count"),
        ({"drive": (1e-3, 0, 0)}, "needs the damping"),
        ({"drive": lambda t: (t, 0, 0), "material": {"alpha": 0.1}}, "no t"),
    ],
)
def test_refusals(keys, message, tmp_path):
    run = simulation(fe_ll.box_mesh([0], [50], [50]), out=tmp_path)
    with pytest.raises(fe_ll.InputError, match=message):
        run.modes(**keys)
    assert run.modes(1, B=(0, 0, 1)).frequency == pytest.approx([HERTZ])
    assert run.table["stage"].max() == 1


def columns_of(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_the_files_of_a_run_and_its_resume(cli, tmp_path):
    case, out = written(tmp_path, LANDSCAPE), tmp_path / "case.out"
    status, said, _ = cli("run", case)
    assert (status, "stage 2: modes at" in said, "kT at 300 K" in said) == (0, True, True)
    modes = columns_of(out / "modes.csv")
    assert modes.dtype.names[:4] == ("stage", "mode", "frequency", "decay")
    assert (modes["stage"].tolist(), modes["mode"].tolist()) == ([2, 2, 2], [1, 2, 3])
    assert (np.diff(modes["frequency"]) > 0).all()
    state = fe_ll.read_snapshot(out / "modes" / "stage2_003.vtu")
    assert state.fields["amplitude"].max() == pytest.approx(1)
    assert np.abs((state.m * state.fields["mode_imag"]).sum(axis=1)).max() < 1e-12
    assert (columns_of(out / "absorption.csv")["power"] > 0).all()
    assert min((out / name).stat().st_size for name in ("modes.png", "barrier.png")) > 10_000

    before = json.loads((out / "run.json").read_text())
    written(tmp_path, LANDSCAPE + '[[stage]]\nkind = "modes"\ncount = 2\nB = [0.01, 0, 0]\n')
    assert cli("run", case, "--resume")[0] == 0
    after = json.loads((out / "run.json").read_text())
    assert (after["barriers"], after["modes"][:1]) == (before["barriers"], before["modes"])
    again = columns_of(out / "modes.csv")
    assert again["stage"].tolist() == [2, 2, 2, 4, 4]
    assert again["frequency"][3:] == pytest.approx(modes["frequency"][:2], rel=1e-6)

    written(tmp_path, LANDSCAPE.partition('[[stage]]\nkind = "modes"')[0])
    assert cli("run", case, "--overwrite")[0] == 0
    assert not [*out.glob("modes.*"), *out.glob("barrier.*"), *out.glob("*/stage*")]


def test_a_refused_state_keeps_the_earlier_stages(cli, tmp_path):
    case = written(tmp_path, LANDSCAPE.replace("count = 3\nB = [0.01, 0, 0]", "count = 3\nB = [0, 0.1, 0]"))
    (tmp_path / "case.out").mkdir()
    (tmp_path / "case.out" / "absorption.csv").write_text("my own")
    status, _, said = cli("run", case)
    assert (status, "[[stage]] 2: The state is not at rest" in said) == (2, True)
    assert json.loads((tmp_path / "case.out" / "run.json").read_text())["status"] == "failed"
    assert (tmp_path / "case.out" / "absorption.csv").read_text() == "my own"
    assert cli("run", written(tmp_path, LANDSCAPE), "--resume")[0] == 0


def test_a_resumed_script_gets_its_modes_back(tmp_path):
    found = []
    for _ in range(2):
        run = simulation(fe_ll.box_mesh([0], [50], [50]), alpha=0.1, out=tmp_path, resume=True)
        found.append([run.modes(2, B=(0, 0, field), drive=(1e-3, 0, 0)) for field in (1, 2)])
    for first, second in zip(*found, strict=True):
        assert np.array_equal(first.profiles, second.profiles)
        assert np.array_equal(first.absorption["power"], second.absorption["power"])
    assert found[1][1].frequency[0] == pytest.approx(2 * HERTZ / 1.01)
