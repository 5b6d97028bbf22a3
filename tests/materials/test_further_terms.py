"""Further axes, a given strain, the DMI tensor, and the stray field of endless layers."""

import numpy as np
import pytest
from magnets import HERTZ, MS, A, texture
from scipy.spatial.transform import Rotation
from support import MU0, NM, SPIN, assert_promise, simplices

import fe_ll
from fe_ll import Magnet, Material, Simulation

M = np.array([0.48, 0.6, 0.64])
BRICK = fe_ll.box_mesh([0, 0, 0], [12, 9, 6], [4, 3, 2])
B1, B2 = -8e6, 5e6
STRAIN = [1e-3, -2e-3, 5e-4, 3e-4, -7e-4, 4e-4]


def simulation(mesh=SPIN, m=M, demag=False, **keys):
    return Simulation(mesh, Magnet(Material(MS, A, **keys), unit=NM, demag=demag), m)


def density(**keys):
    return simulation(**keys).energy / NM


def frequency(sim, B):
    return sim.modes(1, B=B).frequency[0]


def test_further_axes_add_up_with_the_first():
    axes = [{"Ku": 2e4, "axis": (3, 0, 0)}, {"Ku": -1e4, "axis": (0, 0.6, 0.8)}]
    expected = 5e4 * (1 - M[2] ** 2) + 2e4 * (1 - M[0] ** 2) - 1e4 * (1 - (M @ (0, 0.6, 0.8)) ** 2)
    assert density(Ku=5e4, anisotropy=axes) == pytest.approx(expected)
    assert density(Ku=5e4, Ku2=1e4, anisotropy=axes) == pytest.approx(expected + 1e4 * (1 - M[2] ** 2) ** 2)
    assert density(anisotropy=axes[0]) == pytest.approx(2e4 * (1 - M[0] ** 2))


def test_a_region_has_its_own_list_of_axes():
    rod = fe_ll.box_mesh([0], [4], [4], regions={"bare": "x < 1", "twice": "x > 3"})
    axis = {"Ku": "1e4 * x", "axis": (1, 0, 0)}
    regions = {"bare": {"anisotropy": []}, "twice": {"anisotropy": [axis, axis]}}
    found = density(mesh=rod, anisotropy=axis, regions=regions)
    assert found == pytest.approx(1e4 * (1.5 + 2.5 + 2 * 3.5) * (1 - M[0] ** 2))


def test_a_second_axis_and_a_strain_give_kittels_frequency():
    along, across = 0.1 + 2 * 5e4 / MS, 2 * 2e4 / MS
    expected = HERTZ * np.sqrt(along * (along - across))
    with_axis = simulation(m=(0, 0, 1), Ku=5e4, anisotropy={"Ku": 2e4, "axis": (1, 0, 0)})
    strained = simulation(m=(0, 0, 1), Ku=5e4, B1=B1, strain=[-2e4 / B1, 0, 0, 0, 0, 0])
    assert [frequency(sim, (0, 0, 0.1)) for sim in (with_axis, strained)] == pytest.approx([expected] * 2, rel=1e-6)


def test_the_strain_is_the_labs_and_the_constants_are_the_crystals():
    xx, yy, zz, yz, xz, xy = STRAIN
    axes = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()
    e = axes @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ axes.T
    a, b, c = axes @ M
    expected = B1 * (e[0, 0] * a**2 + e[1, 1] * b**2 + e[2, 2] * c**2)
    expected += 2 * B2 * (e[0, 1] * a * b + e[1, 2] * b * c + e[0, 2] * a * c)
    sim = simulation(B1=B1, B2=B2, strain=STRAIN, Kc_axes=axes)
    assert sim.table["E_strain"][0] / NM == pytest.approx(expected)
    assert density(B1=B1, B2=B2, strain=lambda x: [entry + 0 * x for entry in STRAIN], Kc_axes=axes) == pytest.approx(
        expected
    )


def test_a_strain_from_a_displacement_in_ufl():
    import firedrake as fd

    x, y, z = fd.SpatialCoordinate(fe_ll.firedrake_mesh(BRICK))
    strain = fd.sym(fd.grad(fd.as_vector([1e-3 * x + 8e-4 * y, 0 * y, 0 * z])))
    expected = B1 * 1e-3 * M[0] ** 2 + 2 * B2 * 4e-4 * M[0] * M[1]
    assert simulation(BRICK, B1=B1, B2=B2, strain=strain).energy / NM**3 == pytest.approx(648 * expected)


@pytest.mark.slow
def test_grains_turn_the_crystals_axes_and_tensors_but_not_the_strain():
    grains = {"size": 5, "axes": "random", "seed": 2}

    def energy(name, **keys):
        return simulation(BRICK, texture, grains=grains, **keys).table[name][0] / NM**3

    axis = (0.6, 0, 0.8)
    by_first_axis = energy("E_anisotropy", Ku=3e4, Ku_axis=axis)
    assert energy("E_anisotropy", anisotropy={"Ku": 3e4, "axis": axis}) == pytest.approx(by_first_axis)
    assert energy("E_dmi", D_tensor=1e-3 * np.eye(3)) == pytest.approx(energy("E_dmi", D_bulk=1e-3))
    # With B1 = B2 the crystal's frame drops out.
    isotropic = {"B1": B1, "B2": B1, "strain": STRAIN}
    assert energy("E_strain", **isotropic) == pytest.approx(
        simulation(BRICK, texture, **isotropic).table["E_strain"][0] / NM**3
    )
    one_axis = {"D_tensor": np.diag([1e-3, 0, 0])}
    assert energy("E_dmi", **one_axis) != pytest.approx(
        simulation(BRICK, texture, **one_axis).table["E_dmi"][0] / NM**3, rel=0.05
    )


@pytest.mark.parametrize(
    ("name", "tensor"), [("D_bulk", np.eye(3)), ("D_interface", [[0, -1, 0], [1, 0, 0], [0, 0, 0]])]
)
def test_the_tensor_gives_the_two_named_kinds(name, tensor):
    named, general = (
        simulation(BRICK, texture, **keys) for keys in ({name: 2e-3}, {"D_tensor": 2e-3 * np.array(tensor)})
    )
    assert general.table["E_dmi"] == pytest.approx(named.table["E_dmi"], rel=1e-12, abs=0)
    assert general.field("B_dmi").dat.data_ro == pytest.approx(named.field("B_dmi").dat.data_ro, abs=1e-12)


def test_d2d_holds_an_antiskyrmion_which_is_the_mirror_image_of_a_skyrmion():
    film = fe_ll.box_mesh([-30, -30], [30, 30], [30, 30], ["x", "y"])
    tables = []
    for keys in ({"D_tensor": np.diag([3e-3, -3e-3, 0])}, {"D_bulk": 3e-3}):
        magnet = Magnet(Material(MS, A, Ku=5e5, **keys), unit=NM, demag=False)
        sim = Simulation(film, magnet, {"preset": "skyrmion", "radius": 10}, columns=["topological_charge"])
        sim.relax(1e-3, saddle="stay")
        assert_promise(sim)
        tables.append(sim.table)
    assert [table["topological_charge"][-1] for table in tables] == pytest.approx([1, -1])
    assert tables[0]["energy"][-1] == pytest.approx(tables[1]["energy"][-1], rel=1e-4, abs=0)


def test_endless_layers_have_kittels_frequency_in_any_direction():
    normal = np.array([0.6, 0.8, 0])
    slanted = simplices(np.outer(np.arange(3.0), normal), [[0, 1], [1, 2]])
    assert simulation(slanted, demag=True).energy / NM == pytest.approx(2 * MU0 / 2 * (MS * M @ normal) ** 2)
    sim = simulation(m=(0, 0, 1), demag=True)
    assert frequency(sim, (0, 0, 0.1)) == pytest.approx(HERTZ * np.sqrt(0.1 * (0.1 + MU0 * MS)), rel=1e-6)
    assert "E_demag" not in simulation(demag=None).table


def test_periodic_layers_have_no_mean_field():
    stack = fe_ll.box_mesh([0], [10], [10], ["x"], regions={"soft": "x < 3", "gap": "x > 8"})
    sim = simulation(stack, demag=True, regions={"soft": {"Ms": 4e5}, "gap": {"Ms": 0}})
    across = np.array([4e5] * 3 + [MS] * 5 + [0] * 2) * M[0]
    assert sim.energy / NM == pytest.approx(MU0 / 2 * 10 * across.var())


def test_a_bent_wire_is_no_stack_of_layers():
    with pytest.raises(fe_ll.InputError, match="bent"):
        simulation(simplices(np.array([[0.0, 0], [1, 0], [1, 1]]), [[0, 1], [1, 2]]), demag=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"anisotropy": {"Ku": 1e4}}, "anisotropy must be a table such as"),
        ({"anisotropy": 1e4}, "anisotropy must be a table such as"),
        ({"anisotropy": {"Ku": 1e4, "Ku_axis": (1, 0, 0)}}, "unknown key 'Ku_axis'"),
        ({"anisotropy": {"Ku": 1e4, "axis": (0, 0, 0)}}, "axis must not be zero"),
        ({"strain": np.eye(3)}, "6 entries xx, yy, zz, yz, xz and xy"),
        ({"D_tensor": [1e-3, 0, 0]}, "must be a list"),
        ({"D_tensor": [[1e-3, 0, 0]] * 2}, "three rows of three"),
    ],
)
def test_what_is_refused(keys, message):
    with pytest.raises(fe_ll.InputError, match=message):
        Material(MS, A, **keys)


@pytest.mark.parametrize(
    ("keys", "message"), [({"strain": STRAIN}, "B1 and B2 are 0"), ({"strain": [0.5, 0, 0, 0, 0, 0], "B1": B1}, "slip")]
)
def test_likely_slips(keys, message):
    with pytest.warns(fe_ll.InputWarning, match=message):
        Magnet(Material(MS, A, **keys), unit=NM)
