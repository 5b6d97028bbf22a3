"""No C kernel can be handed an array of the wrong size or type."""

import numpy as np
import pytest
from cases import written
from scipy import sparse
from support import ROOT

import fe_ll
from fe_ll.fem.sparse import Matrix
from fe_ll.kernels import compiled, wrappers

GOOD = np.ones((5, 3))
BAD = {
    "short": np.ones((4, 3)),
    "long": np.ones((6, 3)),
    "whole numbers": np.ones((5, 3), dtype=np.int64),
    "single precision": np.ones((10, 3), dtype=np.float32),
    "swapped bytes": GOOD.astype(GOOD.dtype.newbyteorder()),
    "by columns": np.asfortranarray(GOOD),
    "strided": np.ones((10, 3))[::2],
    "a list": GOOD.tolist(),
    "none": None,
}


@pytest.fixture(scope="module")
def calls():
    space = fe_ll.Simulation(fe_ll.box_mesh([0], [1], [4]), fe_ll.LandauLifshitz(), (0, 0, 1))._engine.now.space
    return [
        lambda m: space.cross(GOOD, m),
        lambda m: space.dot(m, GOOD),
        lambda m: space.inner(GOOD, m),
        lambda m: space.combine([(1.0, GOOD), (2.0, m)]),
        lambda m: space.dissipation(GOOD, GOOD, GOOD, m, 1.0, 1.0),
        space.norms,
        space.averages,
        space.largest_angle,
        space.exchange,
        Matrix(sparse.eye_array(2, 5)).times_field,
    ]


@pytest.mark.parametrize("fault", BAD)
def test_a_wrong_array_is_refused(calls, fault):
    for call in calls:
        call(GOOD)
        with pytest.raises((TypeError, ValueError), match="kernel's type|wrong size|not contiguous"):
            call(BAD[fault])


def test_a_read_only_array_is_not_written_to():
    out = np.zeros((5, 3))
    out.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        compiled.library(ROOT / "fe_ll" / "fem" / "nodal.c").cross(5, GOOD, GOOD, out)


def test_a_struct_of_the_wrong_types_is_refused():
    with pytest.raises(TypeError, match="float64"):
        Matrix(sparse.eye_array(3, dtype=int))


def test_a_kernel_must_declare_its_sizes():
    with pytest.raises(ValueError, match="must declare the size"):
        wrappers.module_for("loose", "EXPORT void fill(long n, double *out)\n{}")


def test_an_adaptive_run_with_a_condition_resumes(cli, tmp_path):
    """The stored mesh comes back before its state does."""
    text = (ROOT / "tests" / "checkpoints" / "format_1_adaptive" / "case.toml").read_text() + 'until = "mz > 0.9"\n'
    assert cli("run", written(tmp_path, text.replace("5e-12", "1e-12")), "--quiet")[0] == 0
    assert cli("run", written(tmp_path, text.replace("5e-12", "2e-12")), "--resume", "--quiet")[0] == 0
    assert fe_ll.read_table(tmp_path / "case.out")["t"][-1] == 2e-12
