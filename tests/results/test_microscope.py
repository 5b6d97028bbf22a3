"""Images against closed forms, and against a Fourier method on a padded grid."""

import json
import shutil
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image
from support import MU0, NM, ROOT, execute

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation, Snapshot

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS = 8e5
PER_FLUX = 1.602176634e-19 / 1.054571817e-34  # e/ħ
WAVELENGTH = 2.5079e-12  # of an electron at 200 kV


def state_of(mesh, m, thickness=None):
    values = np.column_stack(np.broadcast_arrays(*m(*mesh.points.T), mesh.points[:, 0])[:3]).astype(float)
    saturation = np.broadcast_to(MS, mesh.cell_count)
    return Snapshot(mesh.points, mesh.cells, values, unit=NM, thickness=thickness, Ms=saturation, periods=mesh.periods)


@cache
def ball(radius=20):
    cube = fe_ll.box_mesh([-1] * 3, [1] * 3, [24] * 3)
    lengths = np.linalg.norm(cube.points, axis=1, keepdims=True) + 1e-300
    return cube.changed(points=radius * cube.points * np.abs(cube.points).max(axis=1, keepdims=True) / lengths)


@pytest.mark.parametrize("pixel", [0.5, 7])
@pytest.mark.parametrize("beam", [(0, 0, 1), (0, 0, -1), (1, 0, 0), (0.3, -0.8, 0.5)])
def test_a_uniform_sphere(beam, pixel):
    m = np.array([0.6, 0.48, 0.64])
    state = state_of(ball(), lambda x, y, z: m)
    phase, projection = (state.image(kind, beam=beam, pixel=pixel) for kind in ("phase", "xmcd"))
    assert (phase.frame[2], np.linalg.det(phase.frame)) == (
        pytest.approx(beam / np.linalg.norm(beam)),
        pytest.approx(1),
    )
    a = 20 * NM
    x, y = np.meshgrid(phase.u, phase.v)
    squares = x**2 + y**2 + 1e-30
    inside = np.maximum(1 - squares / a**2, 0)
    mx, my, along = phase.frame @ m
    expected = -2 * PER_FLUX * MU0 * MS * a**3 / 3 * (mx * y - my * x) / squares * (1 - inside**1.5)
    assert np.abs(phase.values - expected).max() < 0.01 * np.abs(expected).max()
    chords = 2 * a * MS * along * np.sqrt(inside)
    is_off_the_rim = np.abs(squares / a**2 - 1) > 0.15  # there the facets show
    assert np.abs(projection.values - chords)[is_off_the_rim].max() < 0.01 * np.abs(chords).max()


def vortex(x, y, z):
    length = np.sqrt(x**2 + y**2 + 25)
    return -y / length, x / length, 5 / length


def by_fourier(m, thickness, pixel, count):
    """The phase of a square film round the origin, from a grid that is four times as wide."""
    line = pixel * (np.arange(4 * count) - 2 * count + 0.5)
    x, y = np.meshgrid(line, line)
    is_inside = np.maximum(abs(x), abs(y)) < pixel * count / 2
    mx, my = (np.fft.fft2(MS * thickness * each * is_inside) for each in m(x, y, 0)[:2])
    kx, ky = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(4 * count, pixel)] * 2)
    phase = np.fft.ifft2(1j * PER_FLUX * MU0 * NM**2 * (mx * ky - my * kx) / (kx**2 + ky**2 + 1e-300)).real
    middle = slice(3 * count // 2, 5 * count // 2)
    return phase[middle, middle]


@pytest.mark.parametrize("is_film", [False, True])
def test_a_vortex_in_a_box(is_film):
    mesh = fe_ll.box_mesh(*([[-30] * 2, [30] * 2, [30] * 2] if is_film else [[-30, -30, 0], [30, 30, 8], [30, 30, 2]]))
    image = state_of(mesh, vortex, 8 if is_film else None).image("phase", pixel=1, margin=0)
    expected = by_fourier(vortex, 8, 1, 60)
    assert np.abs(image.values - image.values.mean() - expected + expected.mean()).max() < 0.01 * np.ptp(expected)
    # Its flux is closed, so the induction is about μ₀M itself.
    assert image.induction[30, 42] == pytest.approx([0, MU0 * MS * 8 * NM * 0.93], abs=0.1 * MU0 * MS * 8 * NM)


def test_that_vortex_against_mag2exp():
    """The values are from mag2exp 0.64, on 240² cells of 1 nm. It counts the defocus the other way."""
    pixels = ([30, 30, 10, 55, 30], [30, 40, 20, 5, 58])
    state = state_of(fe_ll.box_mesh([-30, -30, 0], [30, 30, 8], [30, 30, 2]), vortex)
    phase = state.image("phase", pixel=1, margin=0).values
    assert (phase - phase.mean())[pixels] == pytest.approx([-0.2222, -0.1415, -0.0130, 0.1182, 0.0831], abs=0.002)
    intensity = state.image("lorentz", pixel=1, margin=0, defocus=-2e-5).values
    assert intensity[pixels] == pytest.approx([1.0347, 1.0093, 1.0040, 1.0040, 0.9859], abs=7e-4)


def skyrmion(helicity):
    def m(x, y, z):
        theta = np.pi * np.exp(-(x**2 + y**2) / 12**2) ** 0.8
        angle = np.arctan2(y, x) + helicity
        return np.sin(theta) * np.cos(angle), np.sin(theta) * np.sin(angle), np.cos(theta)

    return state_of(fe_ll.box_mesh([-40, -40], [40, 40], [80, 80], ["x", "y"]), m, thickness=2)


def test_a_neel_skyrmion_shows_only_when_tilted():
    def contrast(state, beam):
        return np.abs(state.image("lorentz", beam=beam, defocus=2e-5, pixel=1).values - 1).max()

    bloch = contrast(skyrmion(np.pi / 2), (0, 0, 1))
    assert contrast(skyrmion(0), (0, 0, 1)) < 0.005 * bloch
    assert contrast(skyrmion(0), (0.5, 0, 0.87)) > 0.2 * bloch


@pytest.mark.parametrize("defocus", [2e-5, -1e-4])
def test_a_weak_wave_in_a_periodic_film(defocus):
    """It has the phase φ₀ sin kx, and then the intensity 1 + 2φ₀ sin(λ Δf k²/4π) sin kx."""
    k = 2 * np.pi / 40
    film = fe_ll.box_mesh([0, 0], [40, 10], [160, 1], ["x", "y"])
    state = state_of(film, lambda x, y, z: (0, 0.1 * np.cos(k * x), 1), thickness=2)
    phase = state.image("phase", pixel=1)
    wave = PER_FLUX * MU0 * MS * 0.1 * 2 * NM * NM / k * np.sin(k * phase.u / NM)
    assert phase.values == pytest.approx(np.tile(wave, (10, 1)), abs=1e-3 * wave.max())
    contrast = 2 * wave * np.sin(WAVELENGTH * defocus * (k / NM) ** 2 / (4 * np.pi))
    found = state.image("lorentz", pixel=1, defocus=defocus).values
    assert found - 1 == pytest.approx(np.tile(contrast, (10, 1)), abs=0.01 * contrast.max())


@pytest.mark.parametrize("beam", [(0, 0, 1), (0.36, 0.48, 0.8)])
def test_a_uniform_endless_film_has_no_ramp_of_its_phase(beam):
    film = fe_ll.box_mesh([0, 0], [20, 12], [2, 2], ["x", "y"])
    state = state_of(film, lambda x, y, z: (0.6, 0, 0.8), thickness=5)
    image = state.image("phase", beam=beam)
    path = MS * 5 * NM / beam[2]
    assert np.abs(image.values).max() < 1e-6 * PER_FLUX * MU0 * path * 20 * NM
    assert state.image("xmcd", beam=beam).values == pytest.approx(path * np.dot(beam, [0.6, 0, 0.8]), rel=1e-6)


@pytest.mark.parametrize("beam", [(0, 0, 1), (0.36, 0.48, 0.8)])
def test_a_periodic_strip_is_the_middle_of_a_long_one(beam):
    def m(x, y, z):
        return 0.6, 0.8 * np.cos(np.pi * x / 10), 0.8 * np.sin(np.pi * x / 10)

    period = state_of(fe_ll.box_mesh([-10, -5], [10, 5], [10, 2], ["x"]), m, 3).image("phase", beam=beam, pixel=1)
    long = state_of(fe_ll.box_mesh([-610, -5], [610, 5], [610, 2]), m, 3).image(
        "phase", beam=beam, pixel=0.5, margin=20
    )
    columns = np.array([np.interp(period.u, long.u, row) for row in long.values])
    expected = np.array([np.interp(period.v, long.v, column) for column in columns.T]).T
    assert np.abs(period.values - expected).max() < 0.03 * np.abs(expected).max()


def test_a_film_on_edge_keeps_its_flux():
    """It is far thinner than a pixel. Across it, the phase steps by its flux, less what returns round it."""
    state = state_of(fe_ll.box_mesh([0, 0], [400, 30], [4, 2], ["x"]), lambda x, y, z: (1, 0, 0), thickness=0.1)
    values = state.image("phase", beam=(0, 1, 0), pixel=10).values
    assert np.ptp(values) == pytest.approx(PER_FLUX * MU0 * MS * 3 * NM**2, rel=0.01)


def layered(**keys):
    mesh = fe_ll.box_mesh([0, 0, 0], [8, 8, 6], [2, 2, 3], ["x"], regions={"top": "z > 4", "gap": "2 < z < 4"})
    regions = {"top": {"Ms": 3e5, "sublattice": {"J": -1e7, "Ms": 5e5}}, "gap": {"Ms": 0}}
    return Simulation(mesh, Magnet(Material(MS, 1e-11, 0.5, regions=regions), unit=NM, demag=False), (0, 0, 1), **keys)


def test_regions_and_sublattices_have_their_own_ms_in_a_file_too(tmp_path):
    run = layered()
    run.snapshot().save(tmp_path / "m.vtu")
    for source in (run, fe_ll.read_snapshot(tmp_path / "m.vtu")):
        image = source.image("xmcd", pixel=2)
        assert image.values.shape == (6, 4)
        assert image.values[1:-1] == pytest.approx((MS + 3e5 - 5e5) * 2 * NM, rel=1e-9)
        assert not image.values[[0, -1]].any()


def test_the_command_draws_a_film_without_firedrake(tmp_path):
    run = layered(out=tmp_path)
    run.evolve(4e-12, 1e-12, B=(1, 0, 0), snapshot_every=2e-12)
    arguments = ["image", str(tmp_path), "phase", "--beam", "0", "1", "1", "--pixel", "0.5"]
    script = f"import sys, fe_ll.cli as c; assert c.main({arguments}) == 0 and 'firedrake' not in sys.modules"
    done = execute(sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    saved = np.load(tmp_path / "image" / "phase.npz")
    assert saved["values"] == pytest.approx(run.image("phase", beam=(0, 1, 1), pixel=0.5).values, abs=1e-12)
    with Image.open(tmp_path / "image" / "phase.gif") as film:
        assert film.n_frames == 3


def test_a_released_run_that_is_resumed_has_a_whole_film(cli, tmp_path):
    out = shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_layers", tmp_path / "out")
    assert cli("run", out / "case.toml", "--out", out, "--resume")[0] == 0
    assert cli("image", out, "xmcd", "--pixel", "2")[0] == 0
    with Image.open(out / "image" / "xmcd.gif") as film:
        assert film.n_frames == len(list((out / "snapshots").glob("*.vtu")))


@pytest.mark.parametrize(
    ("settings", "refusal"),
    [
        ({}, ""),
        ({"mesh": {"periodic": ["x"]}}, "do not hold its periods"),
        ({"material": {"Ms": MS, "regions": {"top": {"Ms": 4e5}}}}, "not uniform"),
        ({"material": {"Ms": "8e5 + x"}}, "not uniform"),
    ],
)
def test_a_released_folder_has_its_ms_in_its_report_alone(cli, tmp_path, settings, refusal):
    state = state_of(fe_ll.box_mesh([0, 0], [8, 8], [2, 2]), lambda x, y, z: (0, 0, 1), thickness=3)
    replace(state, Ms=None).save(tmp_path / "final.vtu")
    (tmp_path / "run.json").write_text(json.dumps({"settings": {"material": {"Ms": MS}} | settings}))
    status, _, error = cli("image", tmp_path, "xmcd")
    assert (status, refusal in error) == (2 if refusal else 0, True)
    if not refusal:
        assert np.load(tmp_path / "image" / "xmcd.npz")["values"].max() == pytest.approx(MS * 3 * NM)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("Phase", {}, "'phase'"),
        ("phase", {"beam": (0, 0, 0)}, "no direction"),
        ("phase", {"beam": (1, 0, 0)}, "endless along it"),
        ("phase", {"pixel": 1e-9}, "mesh units"),
        ("phase", {"defocus": 1e-4}, "belong to"),
        ("phase", {"Ms": 1e5}, "its own Ms"),
        ("lorentz", {}, "needs its defocus"),
        ("lorentz", {"defocus": 100}, "in metres"),
        ("lorentz", {"defocus": 1e-4, "voltage": 200}, "in volts"),
    ],
)
def test_wrong_keys_are_refused(kind, keys, words):
    with pytest.raises(InputError, match=words):
        state_of(fe_ll.box_mesh([0, 0], [4, 4], [2, 2], ["x"]), vortex, 1).image(kind, **keys)


def test_a_state_needs_a_volume_a_unit_and_an_ms():
    state = state_of(fe_ll.box_mesh([0, 0], [4, 4], [2, 2]), vortex, 1)
    for missing, words in (("thickness", "volume"), ("unit", "unit of length"), ("Ms", "no Ms")):
        with pytest.raises(InputError, match=words):
            replace(state, **{missing: None}).image("xmcd")
    assert replace(state, Ms=None).image("xmcd", Ms=MS).values == pytest.approx(state.image("xmcd").values)
