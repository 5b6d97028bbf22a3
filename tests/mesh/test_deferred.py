"""Meshes whose arrays are read in pieces."""

import pickle
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fe_ll
from fe_ll.mesh import deferred


@given(st.lists(st.booleans(), max_size=90), st.data())
def test_members_and_picks_are_numpys(mask, data):
    with patch.object(deferred, "PIECE", 8):
        found, expected = deferred.members(np.array(mask, dtype=bool)), np.flatnonzero(mask)
        start, stop = sorted(data.draw(st.integers(0, len(expected))) for _ in range(2))
        assert found[start:stop].tolist() == expected[start:stop].tolist()
        index = np.array(data.draw(st.lists(st.sampled_from(range(len(expected))))) if len(expected) else [], dtype=int)
        table = np.arange(2.0 * len(mask)).reshape(-1, 2)
        assert deferred.picked(table, found)[index].tolist() == table[expected][index].tolist()


@pytest.mark.parametrize("cells", [[7], [5, 4], [3, 4, 5]])
def test_a_box_in_pieces_fills_itself_once(monkeypatch, cells):
    monkeypatch.setattr(deferred, "PIECE", 8)
    mesh = fe_ll.box_mesh([0] * len(cells), cells, cells, regions={"low": "x < 2"})
    assert mesh.measure == pytest.approx(np.prod(cells))
    assert len(np.unique(np.sort(mesh.cells), axis=0)) == len(mesh.cells)
    assert mesh.cell_measures[mesh.region("low")].sum() == pytest.approx(2 * np.prod(cells[1:]))


def test_a_mesh_can_be_changed_in_place_and_pickled():
    mesh = fe_ll.box_mesh([0], [1], [4])
    mesh.points[:, 0] **= 2
    copy = pickle.loads(pickle.dumps(mesh))
    run = fe_ll.Simulation(copy, fe_ll.LandauLifshitz(), lambda x: (np.cos(x), np.sin(x), 0))
    lengths = np.diff(np.linspace(0, 1, 5) ** 2)
    assert run.energy == pytest.approx(np.sum((1 - np.cos(lengths)) / lengths))
