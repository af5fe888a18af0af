import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loopwatch.loops.valves import StickyValve, directions

UP_AND_DOWN = np.array([0, 1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1, 0.0])


def test_kanos_valve_jumps_then_slides_and_reverses_after_its_band():
    assert StickyValve(3.5, 1.5).positions(UP_AND_DOWN).tolist() == [0, 0, 0, 2, 3, 4, 5, 5, 5, 5, 3, 2, 1]


def test_hes_valve_sticks_again_after_each_jump():
    valve = StickyValve(3.5, 1.5, "he")
    assert (valve.static, valve.kinetic) == (2.5, 1.0)
    assert valve.positions(UP_AND_DOWN).tolist() == [0, 0, 0, 2, 2, 4, 4, 4, 4, 4, 4, 2, 2]


@given(st.lists(st.floats(0, 100), min_size=1), st.floats(0, 20), st.floats(0, 1), st.sampled_from(["kano", "he"]))
def test_a_valve_is_never_further_from_op_than_its_static_friction(op, band, share, model):
    valve = StickyValve(band, band * share, model)
    assert np.abs(valve.positions(op) - op).max() <= valve.static + 1e-9


def test_a_valve_without_friction_follows_op():
    assert StickyValve(0, 0).positions(UP_AND_DOWN) == pytest.approx(UP_AND_DOWN)


def test_directions_ignore_a_small_retreat():
    assert directions(np.array([0, 2, 4, 3.5, 5, 2, 1.0]), 1.0).tolist() == [0, 1, 1, 1, 1, -1, -1]
