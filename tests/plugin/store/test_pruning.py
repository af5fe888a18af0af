from loopwatch.assessment.result import Assessment
from loopwatch.plugin.settings.schedule import KeepSettings
from loopwatch.plugin.store.findings import findings_between, track_finding
from loopwatch.plugin.store.pruning import prune_if_due
from loopwatch.plugin.store.results import LoopState, history, save_state

DAY = 86400
KEEP = KeepSettings(windows="20d", history="50d")


def live(db, days):
    """Four windows a day. A fault ends on day 2, and another never does."""
    for step in range(4 * days):
        at = step * DAY / 4
        for loop, diagnosis in (("mended", "stiction" if at < 2 * DAY else "ok"), ("broken", "stiction")):
            assessment = Assessment(loop, diagnosis, "", "")
            save_state(db, LoopState(at, assessment))
            track_finding(db, assessment, at - 100, at)
        prune_if_due(db, at, KEEP)


def test_old_windows_thin_to_one_a_day_and_then_go(db):
    live(db, 100)
    spans = [(0, 49), (50, 79), (80, 100)]
    assert [len(history(db, "mended", first * DAY - 1, last * DAY - 1)) for first, last in spans] == [0, 29, 80]
    assert [finding.assessment.loop for finding in findings_between(db, -DAY, 100 * DAY)] == ["broken"]


def test_a_clock_that_jumps_years_ahead_takes_no_history(db):
    live(db, 10)
    prune_if_due(db, 4000 * DAY, KEEP)
    assert len(history(db, "mended", -1, 10 * DAY)) == 40
    assert len(findings_between(db, -DAY, 10 * DAY)) == 2
