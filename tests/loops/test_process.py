import control
import numpy as np
import pytest

from loopwatch.loops.process import ProcessModel

MODELS = [
    ProcessModel.from_lags(2.0, (10.0,), 0.0),
    ProcessModel.from_lags(-0.5, (10.0, 3.0), 2.3),
    ProcessModel.from_lags(0.1, (4.0,), 1.0, integrating=True),
    ProcessModel((-3.0, 1.0), (25.0, 4.0, 1.0), 0.7),
]


@pytest.mark.parametrize("model", MODELS)
def test_steps_and_frequency_response_agree_with_python_control(model):
    system = control.tf(list(model.numerator), list(model.denominator))
    fine = np.arange(600) / 10
    expected = np.interp(np.arange(50) - model.delay_s, fine, control.step_response(system, fine).outputs)
    assert model.simulate(np.ones(50), 1.0) == pytest.approx(expected, abs=1e-9)
    w = np.geomspace(0.01, 10, 7)
    assert model.response(w) == pytest.approx(system(1j * w) * np.exp(-1j * w * model.delay_s))


def test_gain_and_lags_are_read_back():
    model = ProcessModel.from_lags(-0.2, (3.0, 0.0, 40.0), 1.0, integrating=True)
    assert model.integrating and not MODELS[0].integrating
    assert (model.gain, *model.lags_s) == pytest.approx((-0.2, 40.0, 3.0))


@pytest.mark.parametrize("scale", [1e-3, 1e5])
def test_the_time_scale_does_not_matter(scale):
    scaled = ProcessModel.from_lags(-0.5, (10 * scale, 3 * scale), 2.3 * scale)
    assert scaled.simulate(np.ones(50), scale) == pytest.approx(MODELS[1].simulate(np.ones(50), 1.0))


def test_a_pure_delay_shifts_its_input():
    assert ProcessModel.from_lags(2.0, (), 1.5).simulate(np.arange(1.0, 6), 1.0).tolist() == [0, 0, 2, 4, 6]
