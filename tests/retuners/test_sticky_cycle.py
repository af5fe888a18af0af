"""Example 1 of Fang, Wang and Tan 2016."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest

from loopwatch.loops.pid import Pid
from loopwatch.loops.valves import StickyValve
from loopwatch.retuners.sticky_cycle import (
    cycle_of_amplitude,
    cycle_of_sine,
    describing_function,
    describing_function_cycle,
    predict_cycle,
)
from loopwatch.retuners.stopgap import simulated_cycle
from tests.support.water_tank import PID, TANK, VALVE


@pytest.mark.parametrize("sign", [1, -1])
def test_time_domain_prediction_is_the_papers(sign):
    cycle = predict_cycle(replace(TANK, gain=sign * TANK.gain), replace(PID, kc=sign * PID.kc))
    assert astuple(cycle) == pytest.approx((512.2937, 271.0557, 13.1601), abs=1e-3)


def test_periods_for_half_the_amplitude_are_the_papers():
    assert astuple(cycle_of_amplitude(TANK, 6.562)) == pytest.approx((197.69, 104.60, 6.562), abs=0.01)


@pytest.mark.parametrize("lag_s", [0.002, 20.0, 168.0, 1e4])
def test_prediction_agrees_with_simulation_at_any_lag(lag_s):
    tank = replace(TANK, lag_s=lag_s, gain=TANK.gain * max(lag_s / 168, 1))
    pid = Pid(0.1, 20.0) if lag_s < 1e4 else Pid(2.0, 500.0)
    pid = PID if lag_s == 168 else pid
    cycle = predict_cycle(tank, pid)
    assert simulated_cycle(tank, pid, cycle.period_s) == pytest.approx((cycle.amplitude, cycle.period_s), rel=0.08)


def test_the_papers_sine_gives_its_describing_function_row():
    """It prints w as 0.0092; its two periods give the further digits. Its T2 must be the rest of the period."""
    up_at, down_at = (1 - TANK.duty) * VALVE.slip_jump, -TANK.duty * VALVE.slip_jump
    cycle = cycle_of_sine(TANK, up_at, down_at, 6.8567, 0.009229)
    assert astuple(cycle) == pytest.approx((369.0, 311.8, 13.04), rel=5e-4)


def test_describing_function_is_the_first_harmonic_of_the_valve():
    valve, phase = StickyValve(10.0, 6.0, "he"), np.linspace(0, 4 * math.pi, 40000, endpoint=False)
    position = valve.positions(7 * np.sin(phase), start=-2.0)[20000:]
    harmonic = 2j * np.mean(position * np.exp(-1j * phase[20000:])) / 7
    assert describing_function(6.0, 6.0, -4.0, np.array([7.0]))[0] == pytest.approx(harmonic, abs=2e-3)


def test_describing_function_is_further_from_the_experiment_than_the_time_domain():
    measured = np.array([501.5, 270.0, 13.1239])
    rough, exact = (
        np.abs(astuple(each(TANK, PID)) / measured - 1) for each in (describing_function_cycle, predict_cycle)
    )
    assert (exact < 0.025).all() and (exact < rough).all() and (rough < 0.35).all()


def test_no_cycle_without_integral_action_or_beyond_the_full_swing():
    assert predict_cycle(TANK, Pid(0.5, None)) is None
    assert cycle_of_amplitude(TANK, 1.01 * TANK.full_swing) is None
    with pytest.raises(ValueError, match="between the two positions"):
        replace(TANK, duty=1.0)
