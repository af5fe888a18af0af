import pytest

from loopwatch.loops.closed_loop import simulate_loop
from loopwatch.loops.pid import Pid
from loopwatch.retuners.benchmark import iae_index, load_step_iae, load_step_size, setpoint_step_iae
from tests.support.tuning_cases import PAPER_INPUTS, PAPER_PID, PAPER_PROCESS, paper_run

SIMC, DSD = Pid(1.5944, 15.3045, 3.5509), Pid(2.1433, 13.3482, 3.2139)


def index(run, benchmark, limits=(-1, 3)):
    return iae_index(PAPER_PROCESS, benchmark, 0.1, [(run.sp + 20, run.pv + 20, run.op)], limits)


def test_the_papers_index_by_formula_before_and_after():
    assert setpoint_step_iae(-1, 4.8) / paper_run().iae == pytest.approx(0.50, abs=0.01)
    assert setpoint_step_iae(1, 4.8) / paper_run(pid=SIMC).iae == pytest.approx(0.71, abs=0.01)


def test_a_load_is_sized_by_the_integral_that_absorbed_it():
    # The paper's limit on OP equals its load, so the integral winds up there and sizes the load too large.
    run = simulate_loop(PAPER_PROCESS, PAPER_PID, 0.1, PAPER_INPUTS["none"], load=PAPER_INPUTS["step"])
    assert load_step_size(run.sp - run.pv, 0.1, PAPER_PID) == pytest.approx(1, abs=0.01)
    assert load_step_iae(1, DSD) == pytest.approx(13.3482 / 2.1433)
    assert load_step_iae(1, DSD) < paper_run("none", "step", pid=DSD).iae


@pytest.mark.parametrize(
    ("sp", "load", "benchmark"), [("ramp", "none", SIMC), ("sine", "none", SIMC), ("none", "sine", DSD)]
)
def test_the_replay_needs_no_record_of_the_load(sp, load, benchmark):
    run = paper_run(sp, load)
    # The benchmark has anti-windup, unlike the paper's controller.
    best = simulate_loop(PAPER_PROCESS, benchmark, 0.1, run.sp, load=PAPER_INPUTS[load], op_limits=(-1, 3))
    assert index(run, benchmark) == pytest.approx(best.iae / run.iae, abs=0.04)


def test_op_limits_lower_the_bar():
    run = paper_run()
    assert index(run, SIMC, (-100, 100)) < 0.6 < index(run, SIMC)


def test_the_controller_in_use_scores_one_against_itself_and_no_error_gives_no_index():
    assert index(paper_run("ramp", "sine"), PAPER_PID) == pytest.approx(1, abs=0.03)
    assert index(paper_run("none"), SIMC) is None
