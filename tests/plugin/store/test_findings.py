from loopwatch.assessment.result import Assessment
from loopwatch.plugin.store.findings import (
    Posted,
    findings_between,
    note_posted,
    open_findings,
    resolve_unwatched,
    track_finding,
)


def tracked(db, *diagnoses):
    """Findings after windows of 400 s that end at 1000, 1100 and so on."""
    for index, diagnosis in enumerate(diagnoses):
        end = 1000 + 100 * index
        track_finding(db, Assessment("A", diagnosis, "", ""), end - 400, end)
    return [(f.assessment.diagnosis, f.start, f.end, f.resolved_at) for f in findings_between(db, 0, 1e9)]


def test_a_lasting_fault_is_one_finding_whose_end_moves(db):
    assert tracked(db, "ok", "stiction", "stiction", "stiction", "ok") == [("stiction", 700, 1300, 1400)]


def test_a_window_that_cannot_tell_neither_ends_nor_extends_a_finding(db):
    assert tracked(db, "stiction", *["insufficient_data"] * 9) == [("stiction", 600, 1000, None)]


def test_a_flickering_fault_stays_one_finding(db):
    assert tracked(db, *["ok", "stiction"] * 5) == [("stiction", 700, 1900, None)]


def test_a_fault_that_returns_after_a_clean_window_is_a_new_finding(db):
    assert tracked(db, "manual", *["ok"] * 5, "manual") == [("manual", 600, 1000, 1100), ("manual", 1200, 1600, None)]


def test_another_diagnosis_starts_where_the_last_one_ended(db):
    assert tracked(db, "oscillation", "stiction") == [("oscillation", 600, 1000, 1100), ("stiction", 1000, 1100, None)]


def test_a_loop_that_leaves_the_settings_leaves_no_open_finding(db):
    tracked(db, "stiction")
    assert resolve_unwatched(db, {"A"}, 2000) == []
    assert [finding.resolved_at for finding in resolve_unwatched(db, {"B"}, 2000)] == [2000]
    assert open_findings(db) == []


def test_another_fault_than_the_one_posted_by_an_earlier_store_starts_where_that_ended(db):
    note_posted(db, "A", Posted("manual", 100, 900))
    assert tracked(db, "stiction") == [("stiction", 900, 1000, None)]
