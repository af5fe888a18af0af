"""Alerts, and what people have done about them."""

import json
from dataclasses import dataclass, replace
from sqlite3 import Connection, Row
from typing import Any, Literal

from loopwatch.assessment.diagnoses import Diagnosis
from loopwatch.assessment.result import Assessment
from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.store.encoding import decode, encode

News = Literal["opened", "worse", "unshelved", "closed"]

LONGEST_SHELF_S = 366 * 86400.0
_LONGEST_TEXT = 500


@dataclass(frozen=True)
class Alert:
    """An outage has the `loop` "" and no assessment. Any other alert has the last assessment that showed its fault.

    `since` is when the fault was first seen, and `outcome` says why the alert closed. `news` is what has yet to be
    sent. `told_to` names the channels that have heard of it. "Worse" is measured from `peak_severity`, and for a
    sticky valve also from `told_band`.
    """

    id: int
    loop: str
    diagnosis: Diagnosis | Literal["outage"]
    title: str
    summary: str
    action: str
    severity: float
    assessment: Assessment | None
    since: float
    opened_at: float
    closed_at: float | None = None
    outcome: str | None = None
    acknowledged_at: float | None = None
    acknowledged_by: str | None = None
    shelved_until: float | None = None
    shelf_reason: str | None = None
    news: News | None = None
    told_to: tuple[str, ...] = ()
    peak_severity: float = 0.0
    told_band: float | None = None

    def is_shelved(self, now: float) -> bool:
        return self.shelved_until is not None and now < self.shelved_until


def open_alerts(db: Connection) -> list[Alert]:
    """Shelved ones too. An outage comes first, and then the most severe."""
    return _select(db, "closed_at IS NULL ORDER BY loop != '', severity DESC, id")


def closed_alerts(db: Connection, limit: int = 100) -> list[Alert]:
    """The most recently closed first."""
    return _select(db, "closed_at IS NOT NULL ORDER BY closed_at DESC, id DESC LIMIT ?", limit)


def alerts_of(db: Connection, loop: str, limit: int = 100) -> list[Alert]:
    """A loop's alerts, the newest first. Only the newest can be open."""
    return _select(db, "loop = ? ORDER BY id DESC LIMIT ?", loop, limit)


def alerts_with_news(db: Connection) -> list[Alert]:
    return _select(db, "news IS NOT NULL ORDER BY id")


def find_alert(db: Connection, alert_id: int) -> Alert | None:
    return next(iter(_select(db, "id = ?", alert_id)), None)


def acknowledge(db: Connection, alert_id: int, now: float, by: str = "") -> Alert:
    """Mark it as seen, until it gets worse. Like `shelve` and `unshelve`, raises LoopwatchError unless it is open."""
    alert = _still_open(db, alert_id)
    return save_alert(db, replace(alert, acknowledged_at=now, acknowledged_by=_one_line(by, "name") or None))


def shelve(db: Connection, alert_id: int, now: float, reason: str, until: float) -> Alert:
    """Send nothing about this fault before `until` but its end, and then one reminder if it is still there."""
    alert, reason = _still_open(db, alert_id), _one_line(reason, "reason")
    if not reason:
        raise LoopwatchError("give a reason for shelving the alert")
    if not now < until <= now + LONGEST_SHELF_S:
        raise LoopwatchError("a shelf must expire in the future, and within a year")
    return save_alert(db, replace(alert, shelved_until=until, shelf_reason=reason))


def unshelve(db: Connection, alert_id: int) -> Alert:
    return save_alert(db, replace(_still_open(db, alert_id), shelved_until=None, shelf_reason=None))


def end_expired_shelves(db: Connection, now: float) -> None:
    """The reason is kept, for the reminder."""
    db.execute(
        """UPDATE alerts SET shelved_until = NULL, news = coalesce(news, 'unshelved')
        WHERE closed_at IS NULL AND shelved_until <= ?""",
        (now,),
    )


def save_alert(db: Connection, alert: Alert) -> Alert:
    """An alert whose id is 0 is new, and is returned with the id that it got."""
    row = vars(alert) | {"id": alert.id or None, "assessment": alert.assessment and encode(alert.assessment)}
    row["told_to"] = json.dumps(alert.told_to)
    updates = ", ".join(f"{column} = excluded.{column}" for column in row if column != "id")
    saved = db.execute(
        f"""INSERT INTO alerts ({", ".join(row)}) VALUES ({", ".join("?" * len(row))})
        ON CONFLICT (id) DO UPDATE SET {updates} RETURNING id""",
        list(row.values()),
    ).fetchall()
    return replace(alert, id=saved[0]["id"])


def forget_alerts_before(db: Connection, before: float) -> None:
    db.execute("DELETE FROM alerts WHERE closed_at < ?", (before,))


def _still_open(db: Connection, alert_id: int) -> Alert:
    alert = find_alert(db, alert_id)
    if alert is None:
        raise LoopwatchError(f"there is no alert {alert_id}")
    if alert.closed_at is not None:
        raise LoopwatchError(f"alert {alert_id} has closed")
    return alert


def _one_line(text: str, what: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise LoopwatchError(f"the {what} may have at most {_LONGEST_TEXT} characters")
    return " ".join(text.split())


def _select(db: Connection, where: str, *values: object) -> list[Alert]:
    return [_alert(row) for row in db.execute(f"SELECT * FROM alerts WHERE {where}", values)]


def _alert(row: Row) -> Alert:
    columns: dict[str, Any] = dict(row)
    columns["assessment"] = row["assessment"] and decode(Assessment, row["assessment"])
    columns["told_to"] = tuple(json.loads(row["told_to"]))
    return Alert(**columns)
