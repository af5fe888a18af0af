"""What a user can say about a file. Importing this loads no numerical library."""

import math
from dataclasses import dataclass
from typing import Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from loopwatch.plugin.errors import LoopwatchError

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name, and None means "see from the file".

    A column is given by its name or its number, counted from 1; "none" leaves a signal out.
    `manual_values` lists, with commas, the values of the mode column that mean manual.
    """

    time: str | None = None
    sp: str | None = None
    pv: str | None = None
    op: str | None = None
    position: str | None = None
    mode: str | None = None
    dt: float | None = None
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    decimal: DecimalMark | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    manual_values: str | None = None

    def __post_init__(self) -> None:
        if self.dt is not None and not (math.isfinite(self.dt) and self.dt > 0):
            raise LoopwatchError(f"--dt must be a positive number of seconds, not {self.dt:g}")
        for option, given, kind in (
            ("--time-unit", self.time_unit, TimeUnit),
            ("--date-order", self.date_order, DateOrder),
            ("--decimal", self.decimal, DecimalMark),
        ):
            if given not in (None, *get_args(kind)):
                raise LoopwatchError(f"{option} must be one of {', '.join(get_args(kind))}, not {given!r}")
        if self.delimiter not in (None, "tab", "space") and len(self.delimiter or "") != 1:
            raise LoopwatchError(f"--delimiter must be one character, tab or space, not {self.delimiter!r}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (ZoneInfoNotFoundError, ValueError, OSError):
                raise LoopwatchError(f"--timezone {self.timezone} is unknown; use a name like Europe/Berlin") from None
