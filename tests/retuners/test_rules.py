"""Settings printed by Yu and Li 2021, and Skogestad's half rule."""

from dataclasses import astuple

import pytest

from loopwatch.loops.margins import margins
from loopwatch.loops.process import ProcessModel
from loopwatch.retuners.rules import dsd, half_rule, simc
from tests.support.tuning_cases import PAPER_PROCESS


@pytest.mark.parametrize(
    ("rule", "gain", "lags", "delay", "settings"),
    [
        (simc, 1.0067, (16.2655,), 4.8, (1.6830, 16.2655, 0)),  # Table 2
        (simc, 0.9999, (9.7047, 5.5998), 4.8, (1.5944, 15.3045, 3.5509)),  # Table 2
        (simc, 0.9666, (8.7288, 6.1916), 4.9, (1.5751, 14.9205, 3.6223)),  # Table 4
        (simc, 1.0009, (9.4619, 5.7194), 4.8, (1.5800, 15.1813, 3.5647)),  # Table 8
        (dsd, 0.9962, (9.7337, 5.3877), 4.9, (2.1433, 13.3482, 3.2139)),  # Table 10
        # Table 10 prints a Ti of 19.97, from a wrong divisor.
        (dsd, 1.0050, (15.2817,), 5.9, (1.6841, 11.13, 0)),
    ],
)
def test_the_papers_tables(rule, gain, lags, delay, settings):
    low = half_rule(ProcessModel.from_lags(gain, lags, delay), order=len(lags))
    assert astuple(rule(low, delay)) == pytest.approx(settings, rel=1e-3)


def test_table_6_with_complex_poles():
    model = ProcessModel((0.9998,), (7.886**2 + 1.2455**2, 2 * 7.886, 1.0), 4.2)
    assert astuple(simc(half_rule(model, 2), 4.2)) == pytest.approx((1.878, 15.7719, 4.0413), rel=1e-3)


def test_the_half_rule_on_three_lags():
    first, second = half_rule(PAPER_PROCESS, 1), half_rule(PAPER_PROCESS, 2)
    assert (1 / first.leak, first.lag_s, first.delay_s) == pytest.approx((12.5, 0, 7.5))
    assert (1 / second.leak, second.lag_s / second.leak, second.delay_s) == pytest.approx((15.5, 55, 4.5))


def test_an_inverse_response_counts_as_delay_and_a_lead_cancels_a_lag():
    assert half_rule(ProcessModel((-3.0, 1.0), (10.0, 1.0), 2.0), 1).delay_s == pytest.approx(5)
    lead = half_rule(ProcessModel((90.0, 1.0), (1000.0, 110.0, 1.0), 1.0), 1)
    assert (lead.rate / lead.leak, 1 / lead.leak, lead.delay_s) == pytest.approx((0.9, 10, 1))


def test_an_integrator_takes_its_whole_lag_as_delay():
    pid = simc(half_rule(ProcessModel.from_lags(-0.01, (6,), 4, integrating=True), 1), 10)
    assert astuple(pid) == pytest.approx((-5, 80, 0))


def test_a_long_lag_gets_a_shorter_ti_and_skogestads_ms():
    model = ProcessModel.from_lags(1, (400,), 1)
    pid = simc(half_rule(model, 1), 1)
    assert pid.ti_s == pytest.approx(8)
    assert margins(model, pid).ms == pytest.approx(1.70, abs=0.02)


def test_dsd_gives_nothing_where_its_settings_would_be_negative():
    assert dsd(half_rule(ProcessModel.from_lags(1, (1,), 10), 1), 10) is None
