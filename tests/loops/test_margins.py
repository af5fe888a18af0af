import math

import control
import numpy as np
import pytest

from loopwatch.loops.margins import margins
from loopwatch.loops.pid import Pid
from loopwatch.loops.process import ProcessModel

LOOPS = {
    "first order": (ProcessModel.from_lags(2.0, (20.0,), 3.0), Pid(1.6, 20.0)),
    "derivative": (ProcessModel.from_lags(1.0, (10.0, 5.0, 1.0), 4.0), Pid(1.5944, 15.3045, 3.5509)),
    "negative gain": (ProcessModel.from_lags(-0.1, (3000.0, 400.0), 200.0), Pid(-30.0, 2500.0)),
    "integrating": (ProcessModel.from_lags(0.01, (5.0,), 4.0, integrating=True), Pid(4.0, 100.0)),
    "inverse response": (ProcessModel((-4.0, 1.0), (50.0, 15.0, 1.0), 1.0), Pid(0.7, 12.0)),
    "proportional": (ProcessModel.from_lags(1.0, (20.0,), 2.0), Pid(5.0, None)),
}


def open_loop(process, pid):
    s = control.tf("s")
    controller = pid.kc * (1 + pid.td_s * s / (pid.td_s * s / 10 + 1)) + (pid.ki / s if pid.ki else 0)
    delay = control.tf(*control.pade(process.delay_s, 7))
    return controller * control.tf(list(process.numerator), list(process.denominator)) * delay


@pytest.mark.parametrize("name", LOOPS)
def test_margins_agree_with_python_control(name):
    gain, phase, distance, _, crossover, nearest = control.stability_margins(open_loop(*LOOPS[name]))
    found = margins(*LOOPS[name])
    assert (found.gain_margin, found.phase_margin_deg, found.ms) == pytest.approx(
        (gain, phase, 1 / distance), rel=0.005
    )
    assert found.delay_margin_s == pytest.approx(math.radians(phase) / crossover, rel=0.005)
    assert found.peak_period_s == pytest.approx(2 * math.pi / nearest, rel=0.02)


@pytest.mark.parametrize("name", LOOPS)
@pytest.mark.parametrize("share", [-0.1, 0.95, 1.05, 5.0])
def test_stability_agrees_with_the_closed_loops_poles(name, share):
    process, pid = LOOPS[name]
    pid = Pid(pid.kc * margins(process, pid).gain_margin * share, pid.ti_s, pid.td_s)
    poles = control.feedback(open_loop(process, pid)).poles()
    assert margins(process, pid).stable == np.all(poles.real < 0)


def test_too_much_integral_action_on_an_integrator_is_unstable():
    process, _ = LOOPS["integrating"]
    assert not margins(process, Pid(1.0, 5.0)).stable
