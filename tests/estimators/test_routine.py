from dataclasses import replace

import numpy as np
import pytest

from loopwatch.estimators.integral_equation import fit_index
from loopwatch.estimators.prediction import predict_pv
from loopwatch.estimators.routine import identify_record
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.record import Record
from loopwatch.loops.valves import StickyValve
from tests.support.tuning_cases import FAMILIES, coloured, dead_band, make_case, spoiled

K = np.arange(1500)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(K))
BUMPS = 5.0 * (K >= 200) - 8.0 * (K >= 600) + 5.0 * (K >= 1000)
PROCESS = ProcessModel.from_lags(-2, (40, 8), 10.5)


def model_of(case):
    return identify_record(case.record, case.process.integrating).model


def assert_is_the_process(model, process=PROCESS, rel=0.1):
    w = np.geomspace(0.01, 0.07, 9)
    assert model.response(w) == pytest.approx(process.response(w), rel=rel)


@pytest.mark.parametrize("moves", ["steps", "ramps", "one step", "cascade"])
@pytest.mark.parametrize("tuning", ["good", "aggressive"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_kind_of_process_is_found_in_closed_loop(family, tuning, moves):
    case = make_case(3, family, tuning, moves)
    model = model_of(case)
    assert case.model_error(model) < 0.2
    assert model.identified_at == case.record.end


def test_the_structure_is_named():
    assert model_of(make_case(1, "integrating")).integrating
    assert not model_of(make_case(1, "long lag")).integrating
    assert np.roots(model_of(make_case(1, "inverse response")).numerator)[0] > 0
    assert np.iscomplex(np.roots(model_of(make_case(1, "underdamped")).denominator)).all()


def test_the_uncertainty_covers_the_error_and_is_not_idle():
    cases = [make_case(seed, "third order", "sluggish") for seed in range(30)]
    shares = [case.model_error(model) / model.uncertainty for case in cases if (model := model_of(case))]
    assert len(shares) >= 28
    assert np.quantile(shares, 0.9) < 1.2
    assert np.median(shares) > 0.2


@pytest.mark.parametrize("how", ["", "dead band", "swinging door", "gaps spikes"])
@pytest.mark.parametrize("tuning", ["good", "aggressive"])
def test_a_constant_set_point_gives_no_model(tuning, how):
    for seed, family in enumerate(FAMILIES):
        assert model_of(spoiled(make_case(seed, family, tuning, "none"), how)) is None


@pytest.mark.parametrize("band", [0.0, 0.1, 0.3])
def test_a_controllers_output_is_not_taken_for_a_test_when_the_set_point_is_missing(band):
    for seed, family in enumerate(FAMILIES):
        record = make_case(seed, family, "good", "none").record
        assert identify_record(replace(record, sp=None, op=dead_band(record.op, band))).model is None


@pytest.mark.parametrize("seed", range(6))
def test_a_cycling_load_is_not_taken_for_the_process(seed):
    case = make_case(seed, load=lambda delays: 3 * np.sin(delays / 2))
    assert case.model_error(model_of(case)) < 0.25


@pytest.mark.parametrize("seed", range(6))
def test_a_wide_dead_band_gives_no_model(seed):
    case = make_case(seed, pid=lambda pid: replace(pid, kc=pid.kc / 3), valve=StickyValve(3.0, 0.3))
    found = identify_record(case.record)
    assert found.model is None
    assert found.rough is None


@pytest.mark.parametrize("mode_recorded", [False, True])
def test_bumps_in_manual_under_drift(mode_recorded):
    load = coloured(np.random.default_rng(1), len(K), 300, 0.15)
    pv = PROCESS.simulate(BUMPS + load, 1.0) + NOISE
    manual = np.ones(len(K), dtype=bool) if mode_recorded else None
    assert_is_the_process(identify_record(Record(1.0, pv + 70, 0 * pv + 70, BUMPS + 50, manual=manual)).model)


def test_a_set_point_that_tracks_the_pv_in_manual_is_no_move():
    pv = PROCESS.simulate(BUMPS, 1.0) + NOISE
    assert_is_the_process(identify_record(Record(1.0, pv, pv.copy(), BUMPS)).model, rel=0.03)


@pytest.mark.parametrize("first_sample_is_manual", [True, False])
def test_a_step_test_recorded_from_its_step(first_sample_is_manual):
    op = 5.0 * (K[:400] > 0)
    manual = K[:400] >= (not first_sample_is_manual)
    record = Record(1.0, PROCESS.simulate(op, 1.0) + NOISE[:400], op=op, manual=manual)
    assert_is_the_process(identify_record(record).model, rel=0.05)


def test_a_record_that_begins_in_mid_response():
    record = Record(1.0, PROCESS.simulate(BUMPS, 1.0) + NOISE, op=BUMPS)[230:]
    assert_is_the_process(identify_record(record).model, rel=0.03)


def test_a_test_that_two_poles_cannot_explain_gets_more():
    process = ProcessModel((300.0, 1.0), tuple(np.convolve([400, 8, 1], [120, 1]).tolist()), 5.0)
    model = identify_record(Record(1.0, process.simulate(BUMPS, 1.0) + NOISE, op=BUMPS)).model
    assert len(model.denominator) > 3
    assert_is_the_process(model, process, rel=0.2)


def test_measured_step_tests_fit_to_88_percent(shared_data):
    files = sorted((shared_data / "steps").glob("*.csv"))
    assert files
    for file in files:
        data = np.genfromtxt(file, delimiter=",", names=True)
        dt = float(np.diff(data["time"]).mean())
        model = identify_record(Record(dt, data["pv"], op=data["op"])).model
        error = data["pv"] - model.simulate(data["op"] - data["op"][0], dt)
        assert 1 - error.std() / data["pv"].std() >= 0.88, file.name


def test_the_predicted_pv_covers_the_moves_and_shows_a_wrong_model():
    case = make_case(2, samples=6000)
    model, pv = model_of(case), case.record.pv
    predicted = predict_pv(model, case.record)
    shown = np.isfinite(predicted)
    assert shown[1:][np.diff(case.record.sp) != 0].all()
    assert not shown.all()
    assert fit_index(pv[shown], predicted[shown]) > 0.9
    wrong = predict_pv(replace(model, numerator=(2 * model.gain,)), case.record)
    assert fit_index(pv[shown], wrong[shown]) < 0.5
    assert predict_pv(model, make_case(2, moves="none").record) is None
