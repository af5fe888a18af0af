"""Yu and Li 2021, section 4. Their fits are recomputed with the square root that their eq. 14 lacks."""

import numpy as np
import pytest

from loopwatch.estimators.delay import elnaggar_delay
from loopwatch.estimators.integral_equation import fit_index, identify_response, search_delay, solve_integral_equation
from loopwatch.loops.process import ProcessModel
from tests.support.tuning_cases import PAPER_INPUTS, paper_run


@pytest.mark.parametrize(
    ("poles", "gain", "lags", "fit"), [(1, 1.0067, (16.2655,), 0.7785), (2, 0.9999, (9.7047, 5.5998), 0.9905)]
)
def test_table_1_at_the_papers_delay(poles, gain, lags, fit):
    run = paper_run()
    model = solve_integral_equation(run.op, run.pv, 0.1, 48, poles)
    assert model.gain == pytest.approx(gain, abs=0.001)
    assert model.lags_s == pytest.approx(lags, rel=0.05)
    assert fit_index(run.pv, model.simulate(run.op, 0.1)) == pytest.approx(fit, abs=0.01)


def test_searching_upward_too_lifts_the_first_order_fit_from_77_to_94_percent():
    run = paper_run()
    found = search_delay(run.op, run.pv, 0.1, poles=1)
    assert found.fit == pytest.approx(0.94, abs=0.01)
    assert found.model.delay_s == pytest.approx(8.4, abs=0.2)


@pytest.mark.parametrize(
    ("sp", "load", "noise", "papers_fit"),
    [
        ("step", "none", 0, 0.9905),
        ("step", "none", 0.005, 0.9663),
        ("ramp", "none", 0, 0.9799),
        ("sine", "none", 0, 0.9901),
        ("none", "step", 0, 0.9926),
        ("none", "step", 0.005, 0.9222),
        ("none", "sine", 0, 0.9901),
    ],
)
def test_second_order_fits_are_as_good_as_the_papers(sp, load, noise, papers_fit):
    run = paper_run(sp, load, noise)
    # As in the paper, the load is known here.
    found = search_delay(run.op + PAPER_INPUTS[load], run.pv, 0.1, poles=2)
    assert found.fit >= papers_fit
    assert found.model.gain == pytest.approx(1, abs=0.02)
    assert found.model.delay_s == pytest.approx(4.8, abs=0.7)


@pytest.mark.parametrize("gain", [2.0, -2.0])
def test_elnaggar_finds_the_delay_under_a_random_input(gain):
    op = np.random.default_rng(0).normal(size=2000)
    # A held input shows one sample after its delay.
    assert elnaggar_delay(op, ProcessModel.from_lags(gain, (5,), 12).simulate(op, 1.0)) == 13


@pytest.mark.parametrize(
    ("process", "poles", "zeros"),
    [
        (ProcessModel.from_lags(-3, (20,), 5), 1, 0),
        (ProcessModel((2.0,), (25.0, 2.0, 1.0), 3.0), 2, 0),
        (ProcessModel((-30.0, 1.0), (100.0, 25.0, 1.0), 2.0), 2, 1),
        (ProcessModel((40.0, 1.0), tuple(np.convolve([9, 0.9, 1], [20, 1]).tolist()), 2.0), 3, 1),
    ],
)
def test_the_order_search_stops_at_the_first_order_that_fits(process, poles, zeros):
    op = PAPER_INPUTS["step"]
    found = identify_response(op + 40, process.simulate(op, 0.1) + 7, 0.1, good_fit=0.995)
    assert (len(found.model.denominator) - 1, len(found.model.numerator) - 1) == (poles, zeros)
    w = np.geomspace(0.01, 0.3, 9)
    assert found.model.response(w) == pytest.approx(process.response(w), rel=0.03)


def test_signals_that_never_move_give_no_model():
    assert identify_response(np.ones(100), np.ones(100), 1.0) is None


@pytest.mark.parametrize(("pv", "message"), [(np.ones(50), "equally long"), (np.full(100, np.nan), "no gaps")])
def test_unusable_signals_are_refused(pv, message):
    with pytest.raises(ValueError, match=message):
        identify_response(np.ones(100), pv, 1.0)
