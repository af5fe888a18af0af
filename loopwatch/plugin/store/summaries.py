"""The history, summed inside SQLite: two weeks of a large plant are millions of windows."""

from dataclasses import dataclass
from sqlite3 import Connection

from loopwatch.assessment.diagnoses import Diagnosis
from loopwatch.assessment.result import Assessment
from loopwatch.plugin.store.encoding import decode


@dataclass(frozen=True)
class Tally:
    """The windows of a span that had one diagnosis. `severity` and `time_in_auto` are their means."""

    diagnosis: Diagnosis
    windows: int
    severity: float
    time_in_auto: float | None
    last_at: float


def tallies(db: Connection, loop: str, start: float, end: float) -> list[Tally]:
    """Of the windows after `start` and up to `end`."""
    rows = db.execute(
        """SELECT diagnosis, count(*), avg(severity), avg(time_in_auto), max(at) FROM results
        WHERE loop = ? AND at > ? AND at <= ? GROUP BY diagnosis""",
        (loop, start, end),
    )
    return [Tally(*row) for row in rows]


def daily_bands(db: Connection, loop: str, start: float, end: float) -> list[tuple[int, float]]:
    """The days before `end`, and the mean stiction band of that day's windows which found the valve sticky."""
    rows = db.execute(
        """SELECT CAST((:end - at) / 86400 AS INTEGER) AS age, avg(band) FROM results
        WHERE loop = :loop AND at > :start AND at <= :end AND diagnosis = 'stiction' AND band IS NOT NULL
        GROUP BY age ORDER BY age DESC""",
        {"loop": loop, "start": start, "end": end},
    )
    return [(age, band) for age, band in rows]


def last_showing(db: Connection, loop: str, diagnosis: Diagnosis, before: float) -> Assessment | None:
    """The last assessment of the latest such finding that had begun by then."""
    row = db.execute(
        "SELECT assessment FROM findings WHERE loop = ? AND diagnosis = ? AND start <= ? ORDER BY start DESC LIMIT 1",
        (loop, diagnosis, before),
    ).fetchone()
    return decode(Assessment, row[0]) if row else None


def first_seen(db: Connection, loop: str, diagnosis: Diagnosis, lasting_past: float) -> float | None:
    """When the earliest such finding that lasted past the given time was first seen."""
    seen: float | None = db.execute(
        "SELECT min(first_seen) FROM findings WHERE loop = ? AND diagnosis = ? AND end > ?",
        (loop, diagnosis, lasting_past),
    ).fetchone()[0]
    return seen
