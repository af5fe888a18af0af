"""The last comparison of remedies for each sticky valve."""

from dataclasses import dataclass
from sqlite3 import Connection

from loopwatch.assessment.result import Assessment
from loopwatch.plugin.store.encoding import decode, encode
from loopwatch.simulation.remedies import Comparison


@dataclass(frozen=True)
class Attempt:
    """`made_at` and `band` belong to the stored comparison, and are None without one."""

    tried_at: float
    made_at: float | None
    band: float | None


def remedy_for(db: Connection, loop_name: str) -> Comparison | None:
    """It stays after the valve is repaired, so show it only beside a finding of stiction."""
    row = db.execute("SELECT comparison FROM remedies WHERE loop = ?", (loop_name,)).fetchone()
    return decode(Comparison, row[0]) if row and row[0] else None


def last_attempt(db: Connection, loop_name: str) -> Attempt | None:
    row = db.execute("SELECT tried_at, made_at, band FROM remedies WHERE loop = ?", (loop_name,)).fetchone()
    return Attempt(*row) if row else None


def sticky_loops(db: Connection) -> list[Assessment]:
    """The last assessment of each loop that now shows stiction."""
    return [
        decode(Assessment, row[0]) for row in db.execute("SELECT assessment FROM loops WHERE diagnosis = 'stiction'")
    ]


def save_remedy(db: Connection, loop_name: str, now: float, band: float | None, comparison: Comparison) -> None:
    db.execute(
        "INSERT OR REPLACE INTO remedies VALUES (?, ?, ?, ?, ?)", (loop_name, now, now, band, encode(comparison))
    )


def save_failed_attempt(db: Connection, loop_name: str, now: float, keep_since: float) -> None:
    """An earlier comparison stays if it was made after `keep_since`."""
    db.execute("DELETE FROM remedies WHERE loop = ? AND made_at < ?", (loop_name, keep_since))
    db.execute(
        "INSERT INTO remedies (loop, tried_at) VALUES (?, ?) ON CONFLICT DO UPDATE SET tried_at = excluded.tried_at",
        (loop_name, now),
    )


def forget_remedies_before(db: Connection, before: float) -> None:
    db.execute("DELETE FROM remedies WHERE tried_at < ?", (before,))
