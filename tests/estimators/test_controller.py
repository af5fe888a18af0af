from dataclasses import replace

import numpy as np
import pytest

from loopwatch.estimators.controller import estimate_controller, fit_controller, settings_differ
from loopwatch.loops.closed_loop import simulate_loop
from loopwatch.loops.pid import Pid
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.record import Record
from tests.support.tuning_cases import FAMILIES, coloured, make_case, paper_run, spoiled

PROCESS = ProcessModel.from_lags(2, (30, 6), 5)
STEPS = 4.0 * (np.arange(3000) // 500 % 2)


def logged(pid, sp=STEPS, seed=0, **options):
    """A loop whose every controller step is stored."""
    rng = np.random.default_rng(seed)
    load, noise = coloured(rng, len(sp), 100, 0.3), rng.normal(0, 0.02, len(sp))
    run = simulate_loop(PROCESS, pid, 1.0, sp, load=load, noise=noise, **options)
    return Record(1.0, run.pv, run.sp, run.op)


def assert_close(found, pid, rel):
    assert (found.kc, found.ki, found.td_s) == pytest.approx((pid.kc, pid.ki, pid.td_s), rel=rel)


@pytest.mark.parametrize("sp", [STEPS, 0 * STEPS])
@pytest.mark.parametrize("pid", [Pid(0.8, 30.0), Pid(1.2, 35.0, 5.0), Pid(0.7, None)])
def test_p_pi_and_pid_are_read_back(pid, sp):
    assert_close(estimate_controller(logged(pid, sp)), pid, 0.05)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_the_papers_controller_is_found_despite_its_limits(noise):
    run = paper_run(noise=noise)
    assert_close(estimate_controller(Record(0.1, run.pv, run.sp, run.op)), Pid(1.1, 11, 0.9091), 0.01)


def test_time_at_a_limit_and_in_manual_is_left_out():
    record = logged(Pid(0.8, 30.0), op_limits=(-0.3, 2.0))
    manual = np.arange(len(record)) > 2000
    assert_close(
        estimate_controller(replace(record, op=np.where(manual, 1.0, record.op), manual=manual)), Pid(0.8, 30), 0.02
    )


def test_a_gain_that_acts_on_the_pv_alone():
    record = logged(Pid(0.8, 30.0))
    assert_close(estimate_controller(replace(record, op=record.op - 0.8 * record.sp)), Pid(0.8, 30), 0.02)


@pytest.mark.parametrize(
    ("how", "least_found"), [("", 0.9), ("gaps spikes", 0.85), ("dead band", 0.3), ("swinging door", 0.1)]
)
def test_an_estimate_is_right_or_absent(how, least_found):
    cases = [
        make_case(seed, family, tuning, moves)
        for seed, family in enumerate(FAMILIES)
        for tuning, moves in (("good", "none"), ("good", "steps"), ("aggressive", "steps"), ("sluggish", "ramps"))
    ]
    found = [(case.pid, pid) for case in cases if (pid := estimate_controller(spoiled(case, how).record))]
    assert len(found) >= least_found * len(cases)
    assert not [pair for pair in found if settings_differ(*pair)]


def test_a_derivative_between_the_samples_is_not_reported_as_pi():
    record = logged(Pid(0.3, 30.0, 4.0))[::5]
    fit = fit_controller(record)
    assert fit.pid.ki == pytest.approx(0.01, rel=0.15)
    assert estimate_controller(record) is None


def test_a_change_inside_the_record_is_dated():
    before, after = logged(Pid(0.3, 30.0)), logged(Pid(0.9, 40.0), seed=1)
    signals = {
        name: np.concatenate([getattr(before, name), getattr(after, name)[:1800]]) for name in ("pv", "sp", "op")
    }
    fit = fit_controller(Record(1.0, **signals, start=1000.0))
    assert_close(fit.earlier, Pid(0.3, 30.0), 0.02)
    assert_close(fit.pid, Pid(0.9, 40.0), 0.02)
    assert fit.changed_at == pytest.approx(4000, abs=300)


def test_an_op_that_follows_no_law_gives_none():
    record = logged(Pid(0.8, 30.0))
    assert estimate_controller(replace(record, op=np.random.default_rng(5).normal(size=len(record)).cumsum())) is None
    assert estimate_controller(replace(record, op=0 * record.op)) is None
    assert estimate_controller(replace(record, sp=None)) is None
