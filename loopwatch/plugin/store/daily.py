"""A loop's last days at a glance."""

from sqlite3 import Connection

from loopwatch.plugin.store.results import Result

_DAY = 86400.0


def daily_results(db: Connection, name: str, end: float, days: int) -> list[Result | None]:
    """The last window of each 24 hours up to `end`, oldest first. None stands for a day without one."""
    query = "SELECT * FROM results WHERE loop = ? AND at > ? AND at <= ? ORDER BY at DESC LIMIT 1"
    ends = [end - back * _DAY for back in reversed(range(days))]
    rows = [db.execute(query, (name, day_end - _DAY, day_end)).fetchone() for day_end in ends]
    return [Result(*row[1:]) if row else None for row in rows]
