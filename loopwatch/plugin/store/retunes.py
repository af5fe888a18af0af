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
    loop = assessment.loop
    row = db.execute("SELECT assessment FROM tunings WHERE loop = ?", (loop,)).fetchone()
    before = decode(Assessment, row[0]) if row else None
    pending = db.execute("SELECT * FROM retunes WHERE loop = ? AND follow_up IS NULL", (loop,)).fetchone()
    if pending:
        return _follow(db, _retune(pending), assessment, form)
    if before and _changed(before, assessment):
        db.execute("INSERT OR IGNORE INTO retunes VALUES (?, ?, ?, '[]', NULL)", (loop, assessment.end, encode(before)))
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


def _follow(db: Connection, retune: Retune, assessment: Assessment, form: PidForm) -> Retune | None:
    key = (assessment.loop, retune.noticed_at)
    # Only windows that began after the change count, and each stretch of data counts once.
    if assessment.start < (retune.after[-1].end if retune.after else retune.noticed_at) - 1:
        return None
    if assessment.controller and not _changed(retune.before, assessment):
        db.execute("DELETE FROM retunes WHERE loop = ? AND noticed_at = ?", key)
        return None
    after = (*retune.after, assessment)[-_WINDOWS_KEPT:]
    outcome = follow_up(retune.before, after, form) if assessment.controller else None
    db.execute(
        "UPDATE retunes SET after = ?, follow_up = ? WHERE loop = ? AND noticed_at = ?",
        (f"[{','.join(map(encode, after))}]", outcome and encode(outcome), *key),
    )
    if outcome is None:
        return None
    _set_baseline(db, assessment)
    return replace(retune, after=after, follow_up=outcome)


def _changed(before: Assessment, now: Assessment) -> bool:
    return bool(before.controller and now.controller and controller_changed(before.controller, now.controller))


def _tells_less(now: Assessment, before: Assessment) -> bool:
    """A window without advice must not displace the advice that a retune may follow."""
    return before.recommendation is not None and now.recommendation is None and now.diagnosis != "ok"


def _set_baseline(db: Connection, assessment: Assessment) -> None:
    db.execute("INSERT OR REPLACE INTO tunings VALUES (?, ?)", (assessment.loop, encode(assessment)))


def _retune(row: Row) -> Retune:
    outcome = decode(FollowUp, row["follow_up"]) if row["follow_up"] else None
    after = decode(tuple[Assessment, ...], row["after"])
    return Retune(row["noticed_at"], decode(Assessment, row["before"]), after, outcome)
