"""An OVF file gives the same state in every form that OOMMF's user guide allows."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import ovf, saved
from support import NM

import fe_ll
from fe_ll.results import ovf as writer

COUNTS = (3, 2, 1)
STEPS = np.array([2.0, 3.0, 4.0])
LOWER = np.array([-1.0, 5.0, 0.0])
CENTRES = LOWER + STEPS * (np.moveaxis(np.indices(COUNTS), 0, -1) + 0.5)
VALUES = np.random.default_rng(1).normal(size=(*COUNTS, 3))
DIRECTIONS = VALUES / np.linalg.norm(VALUES, axis=-1, keepdims=True)


@st.composite
def heading_line(draw, label, value):
    label = draw(st.sampled_from([label, label.upper(), f"{label[0]} {label[1:]}", f"\t{label}\t"]))
    comment = draw(st.sampled_from(["", " ## a note: xnodes: 7", "\n#", "\n## meshunit: km"]))
    return f"#{label}:{draw(st.sampled_from(['', ' ', '  ']))}{value}{comment}\n"


@st.composite
def ovf_file(draw):
    is_irregular = draw(st.booleans())
    signs = np.array(draw(st.tuples(*[st.sampled_from([1, -1])] * 3)))
    in_file_order = tuple(slice(None, None, sign) for sign in signs)
    multiplier = draw(st.sampled_from([1, -8e5]))
    table = np.concatenate([CENTRES, np.sign(multiplier) * VALUES], axis=-1)[in_file_order]
    table = table.transpose(2, 1, 0, 3).reshape(-1, 6)

    keys = {"meshunit": "nm", "valuemultiplier": multiplier, "Desc": "Total simulation time: 1e-9 s"}
    by_axis = {"min": LOWER, "max": LOWER + STEPS * COUNTS}
    if is_irregular:
        keys |= {"meshtype": "irregular", "pointcount": len(table)}
        by_axis |= {"stepsize": STEPS} if draw(st.booleans()) else {}
        table = table[draw(st.permutations(range(len(table))))]
    else:
        keys |= {"meshtype": "Rectangular"}
        by_axis |= {"nodes": COUNTS, "stepsize": signs * STEPS, "base": table[0, :3]}
        table = table[:, 3:]
    keys |= {axis + name: value for name, values in by_axis.items() for axis, value in zip("xyz", values, strict=True)}

    form = draw(st.sampled_from(["Text", "text", "Binary 4", "binary 8"]))
    lines = [draw(heading_line(label, keys[label])) for label in draw(st.permutations(list(keys)))]
    begin = draw(st.sampled_from([f"# Begin: Data {form}\n", f"#begin:\tdata {form} ## x y z\n"]))
    heading = "# OOMMF: rectangular mesh v1.0\n# Begin: Header\n" + "".join(lines) + "# End: Header\n" + begin
    heading = heading.replace("\n", draw(st.sampled_from(["\n", "\r\n"])))
    if form.lower() == "text":
        between = draw(st.sampled_from([" ", "\n", "\t", " ## a note\n"]))
        data = between.join(map(repr, table.ravel().tolist())).encode() + b"\n"
    else:
        number_type = draw(st.sampled_from("<>")) + "f" + form[-1]
        data = np.append(writer.CHECK_VALUES[int(form[-1])], table).astype(number_type).tobytes()
    return heading.encode() + data + f"# End: Data {form}\n# End: Segment\n".encode()


@settings(max_examples=60)
@given(ovf_file())
def test_ovf_in_all_its_forms(tmp_path, content):
    state = fe_ll.read_snapshot(saved(tmp_path, "a.ovf", content))
    assert (state.unit, state.t) == (1e-9, 1e-9)
    assert np.ptp(state.points, axis=0) == pytest.approx(STEPS * COUNTS)
    assert state.at(CENTRES.reshape(-1, 3)) == pytest.approx(DIRECTIONS.reshape(-1, 3), abs=1e-6)


def test_a_grid_with_no_size_is_laid_over_the_body(tmp_path):
    values = np.eye(3).reshape(3, 1, 1, 3)
    path = saved(tmp_path, "a.ovf", re.sub(rb"(stepsize|base): .*", rb"\1: 0", ovf(2, "Text", values)))
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11), unit=NM, demag=False)
    with pytest.warns(fe_ll.InputWarning, match="laid over the whole body"):
        state = fe_ll.Simulation(fe_ll.box_mesh([10, 0], [16, 2], [6, 1]), magnet, path).snapshot()
    assert state.at([[11, 0], [13, 2], [15, 0]]) == pytest.approx(np.eye(3))


def test_a_second_segment_is_not_dropped_in_silence(tmp_path):
    with pytest.raises(fe_ll.InputError, match="several segments"):
        fe_ll.read_snapshot(saved(tmp_path, "a.ovf", 2 * ovf(2, "Binary 4", VALUES)))
