"""Changes of a controller's settings, and what came of them."""

from dataclasses import dataclass, replace
from sqlite3 import Connection, Row

from loopwatch.assessment.follow_up import FollowUp, controller_changed, follow_up
from loopwatch.assessment.result import Assessment
from loopwatch.loops.pid_forms import PidForm
from loopwatch.plugin.store.encoding import decode, encode

_WINDOWS_KEPT = 12


@dataclass(frozen=True)
class Retune:
    """`before` is the last assessment under the old settings. `follow_up` is None until later windows can tell."""

    noticed_at: float
    before: Assessment
    after: tuple[Assessment, ...]
    follow_up: FollowUp | None


def track_retune(db: Connection, assessment: Assessment, form: PidForm) -> Retune | None:
    """Notice changed settings, and follow them up. Returns the retune whose effect this window settles."""
    # Such a window names the stated settings, but shows the work of others.
    if any(evidence.name == "settings_contradicted" for evidence in assessment.evidence):
        return None
    loop = assessment.loop
    row = db.execute("SELECT assessment FROM tunings WHERE loop = ?", (loop,)).fetchone()
    before = decode(Assessment, row[0]) if row else None
    pending = db.execute("SELECT * FROM retunes WHERE loop = ? AND follow_up IS NULL", (loop,)).fetchone()
    if pending:
        retune = _retune(pending)
        if not (before and _changed(before, assessment) and _changed(retune.before, assessment)):
            return _follow(db, retune, assessment, form)
        # Changed again before the effect was known: the two count as one change, which is complete only now.
        _drop(db, retune)
        _notice(db, retune.before, assessment)
    elif before and _changed(before, assessment):
        _notice(db, before, assessment)
    elif assessment.controller and not (before and _tells_less(assessment, before)):
        _set_baseline(db, assessment)
    return None


def retunes_between(db: Connection, start: float, end: float, loop: str | None = None) -> list[Retune]:
    """Those noticed from `start` to `end`, oldest first."""
    where = "noticed_at BETWEEN :start AND :end" + (" AND loop = :loop" if loop else "")
    rows = db.execute(
        f"SELECT * FROM retunes WHERE {where} ORDER BY noticed_at", {"start": start, "end": end, "loop": loop}
    )
    return [_retune(row) for row in rows]


def _notice(db: Connection, before: Assessment, now: Assessment) -> None:
    db.execute("INSERT OR IGNORE INTO retunes VALUES (?, ?, ?, '[]', NULL)", (now.loop, now.end, encode(before)))
    _set_baseline(db, now)


def _drop(db: Connection, retune: Retune) -> None:
    db.execute("DELETE FROM retunes WHERE loop = ? AND noticed_at = ?", (retune.before.loop, retune.noticed_at))
    _set_baseline(db, retune.before)


def _follow(db: Connection, retune: Retune, assessment: Assessment, form: PidForm) -> Retune | None:
    # Only windows that began after the change count, and each stretch of data counts once.
    if assessment.start < (retune.after[-1].end if retune.after else retune.noticed_at) - 1:
        return None
    if assessment.controller and not _changed(retune.before, assessment):
        _drop(db, retune)
        return None
    after = (*retune.after, assessment)[-_WINDOWS_KEPT:]
    outcome = follow_up(retune.before, after, form)
    db.execute(
        "UPDATE retunes SET after = ?, follow_up = ? WHERE loop = ? AND noticed_at = ?",
        (f"[{','.join(map(encode, after))}]", outcome and encode(outcome), assessment.loop, retune.noticed_at),
    )
    if outcome is None:
        return None
    _set_baseline(db, replace(assessment, controller=outcome.new))
    return replace(retune, after=after, follow_up=outcome)


def _changed(before: Assessment, now: Assessment) -> bool:
    """The gain's sign does not count: an estimate has one, and stated settings often leave it out."""
    old, new = before.controller, now.controller
    return bool(old and new and controller_changed(replace(old, kc=abs(old.kc)), replace(new, kc=abs(new.kc))))


def _tells_less(now: Assessment, before: Assessment) -> bool:
    """A window must not displace the advice that a retune may follow, or the error that it is measured against."""
    if now.recommendation is not None:
        return False
    return (before.recommendation is not None and now.diagnosis != "ok") or (_has_error(before) and not _has_error(now))


def _has_error(assessment: Assessment) -> bool:
    return assessment.performance is not None and assessment.performance.mean_absolute_error is not None


def _set_baseline(db: Connection, assessment: Assessment) -> None:
    db.execute("INSERT OR REPLACE INTO tunings VALUES (?, ?)", (assessment.loop, encode(assessment)))


def _retune(row: Row) -> Retune:
    outcome = decode(FollowUp, row["follow_up"]) if row["follow_up"] else None
    after = decode(tuple[Assessment, ...], row["after"])
    return Retune(row["noticed_at"], decode(Assessment, row["before"]), after, outcome)
