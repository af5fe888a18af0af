from dataclasses import replace

import numpy as np
import pytest

from loopwatch.loops.loop import Loop
from loopwatch.loops.pid import Pid
from loopwatch.loops.record import Record
from loopwatch.plugin.store.results import loop_state
from loopwatch.plugin.web.charts import against_op, spectra, thinned, trend_of
from loopwatch.plugin.web.tuning import slider


def test_thinning_keeps_spikes_gaps_and_order():
    y = np.zeros(100_003)
    y[[12_345, 12_346, 100_002]] = 9, -7, 3
    y[50_000:51_000] = np.nan
    line = thinned(np.arange(len(y), dtype=float), y, 1000)
    points = dict(zip(line.x, line.y, strict=True))
    assert len(points) <= 1000
    assert line.x == sorted(line.x)
    assert [points[12_345], points[12_346], points[100_002]] == [9, -7, 3]
    assert None in line.y


@pytest.mark.parametrize("period_s", [7.0, 130.0, 2000.0])
def test_the_spectrum_peaks_at_the_period(period_s):
    time = 2.0 * np.arange(10_000)
    pv = np.sin(2 * np.pi * time / period_s) + time / 1000 + np.random.default_rng(1).normal(0, 0.3, len(time))
    pv[400:450] = np.nan
    (line,) = spectra(Record(2.0, pv)).values()
    assert line.x[line.y.index(1)] == pytest.approx(period_s, rel=0.03)


@pytest.mark.parametrize("values", [np.empty(0), np.full(100, np.nan), np.full(100, 5.0)])
def test_records_with_nothing_to_show(values):
    record = Record(1.0, values, values, values)
    assert spectra(record) == {}
    assert bool(trend_of(record).signals) == bool(against_op(record)) == np.isfinite(values).any()


def test_pv_against_op_leaves_out_manual():
    values = np.arange(4.0)
    line = against_op(Record(1.0, values, op=values + 10, manual=values >= 2))["pv"]
    assert (line.x, line.y) == ([10, 11, 12, 13], [0, 1, None, None])


def test_the_slider_runs_from_robust_to_quick_through_the_advice(client):
    tuning = client.get("/charts/tuning?name=TIC102").json()
    advice = client.get("/api/v1/loops/TIC102").json()["assessment"]["recommendation"]
    peaks = [float(stop["words"]["ms"]) for stop in tuning["stops"]]
    assert len(peaks) >= 5
    assert peaks == sorted(peaks)
    assert peaks[-1] <= 2
    assert [stop["words"]["settings"] for stop in tuning["stops"] if stop["advised"]] == [advice["settings"]]
    assert tuning["stops"][tuning["first"]]["advised"]


def test_the_true_model_follows_the_data(client):
    chart = client.get("/charts/model?name=TIC102").json()
    measured, predicted = chart["measured"], chart["predicted"]
    error = np.interp(measured["x"], predicted["x"], predicted["y"]) - measured["y"]
    assert error.std() < 0.1 * np.std(measured["y"])


@pytest.mark.parametrize(("present", "unstable"), [(Pid(6.0, 20.0), True), (None, False)])
def test_a_present_loop_that_is_unstable_or_unknown_does_not_set_the_time_axis(site, present, unstable):
    with site.store.reading() as db:
        sluggish = loop_state(db, "TIC102").assessment
    tuning = slider(replace(sluggish, controller=present), Loop())
    assert tuning["unstable"] == unstable
    assert tuning["duration_s"] < slider(sluggish, Loop())["duration_s"] / 2
