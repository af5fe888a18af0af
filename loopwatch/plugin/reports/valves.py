"""The valves to pull at the next shutdown."""

from collections.abc import Sequence
from dataclasses import dataclass
from sqlite3 import Connection
from statistics import median

from loopwatch.assessment.result import Assessment
from loopwatch.loops.wording import duration, number
from loopwatch.plugin.reports.loop_week import LoopWeek
from loopwatch.plugin.store.summaries import daily_bands, last_showing

TREND_DAYS = 84
# A valve shows its stiction only while the loop hunts, so one quiet day does not take it off the list.
_DAYS_TO_CLEAR = 3
_DAYS_AT_EACH_END = 3
# Estimates of one unchanged valve scatter by about a fifth.
_CLEAR_CHANGE = 1.25


@dataclass(frozen=True)
class Valve:
    """`bands` holds the days before the report's end and that day's band in OP units, oldest first."""

    loop: LoopWeek
    assessment: Assessment
    seen_at: float
    bands: Sequence[tuple[int, float]]
    remedy: str

    @property
    def band(self) -> float | None:
        return self.bands[-1][1] if self.bands else None

    @property
    def growth(self) -> float | None:
        """The latest days' band over the earliest days', or None with too few days to compare."""
        count = min(_DAYS_AT_EACH_END, len(self.bands) // 2)
        if count < 2:
            return None
        early, late = (median(band for _, band in days) for days in (self.bands[:count], self.bands[-count:]))
        return late / early if early > 0 else None

    @property
    def growing(self) -> bool:
        return self.growth is not None and self.growth >= _CLEAR_CHANGE

    @property
    def trend(self) -> str:
        if self.growth is None:
            return "Too early for a trend"
        (age, first), (last_age, _) = self.bands[0], self.bands[-1]
        span = duration((age - last_age) * 86400)
        if 1 / _CLEAR_CHANGE < self.growth < _CLEAR_CHANGE:
            return f"Steady for {span}"
        return f"{'Growing' if self.growing else 'Shrinking'}, from {number(first, 2)} in {span}"


def sticky_valve(db: Connection, loop: LoopWeek, end: float) -> Valve | None:
    judged = [day for day in loop.days if day.verdict][-_DAYS_TO_CLEAR:]
    seen_at = max((day.seen_at for day in judged if day.verdict == "stiction"), default=None)
    assessment = None if seen_at is None else last_showing(db, loop.name, "stiction", seen_at)
    # A valve whose cycle has since been traced to another loop may well be sound.
    if seen_at is None or assessment is None or (loop.fault and loop.fault.assessment.source):
        return None
    bands = daily_bands(db, loop.name, end - TREND_DAYS * 86400, end)
    return Valve(loop, assessment, seen_at, bands, _remedy(db, assessment))


def _remedy(db: Connection, assessment: Assessment) -> str:
    return assessment.stopgap.text if assessment.stopgap else ""
