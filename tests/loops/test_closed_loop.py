import numpy as np
import pytest

from loopwatch.loops.closed_loop import simulate_loop
from loopwatch.loops.pid import Pid
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.valves import StickyValve

PROCESS = ProcessModel.from_lags(1.0, (10.0, 5.0, 1.0), 4.0)
ONE, ZERO = np.ones(2000), np.zeros(2000)


@pytest.mark.parametrize(
    ("pid", "sp", "load", "iae"),
    [
        (Pid(1.1, 11.0, 0.9091), ONE, ZERO, 19.28),
        (Pid(1.1, 11.0, 0.9091), ZERO, ONE, 13.21),
        (Pid(1.5944, 15.3045, 3.5509), ONE, ZERO, 13.56),
    ],
)
def test_the_iae_printed_by_yu_and_li_2021(pid, sp, load, iae):
    run = simulate_loop(PROCESS, pid, 0.1, sp, load=load, op_limits=(-1, 3), anti_windup=False)
    assert run.iae == pytest.approx(iae, rel=0.02)


def test_the_integral_of_the_error_pays_for_the_load():
    run = simulate_loop(PROCESS, Pid(0.5, 15.0), 1.0, ZERO, load=2 * ONE)
    assert run.pv.sum() == pytest.approx(2 * 15 / 0.5)
    assert run.travel == pytest.approx(2, rel=0.05)


def test_limits_hold_and_anti_windup_cuts_the_overshoot():
    held, wound = (
        simulate_loop(PROCESS, Pid(1.1, 11.0), 0.1, ONE, op_limits=(0, 1.2), anti_windup=on) for on in (True, False)
    )
    assert held.op.max() == wound.op.max() == 1.2
    assert held.pv.max() < wound.pv.max()


def test_the_valve_stands_between_op_and_the_process():
    valve = StickyValve(0.4, 0.2)
    run = simulate_loop(PROCESS, Pid(1.1, 11.0), 1.0, ONE, valve=valve, noise=0.01 * ONE)
    assert run.position == pytest.approx(valve.positions(run.op, start=0.0))
    assert run.pv == pytest.approx(PROCESS.simulate(run.position, 1.0) + 0.01)


def test_inputs_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="equally long"):
        simulate_loop(PROCESS, Pid(1.0, 10.0), 1.0, ONE, load=ONE[:5])
