"""From a loop's cells to its Record."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from loopwatch.loops.arrays import Floats
from loopwatch.loops.build import MAX_GRID, build_record
from loopwatch.loops.modes import mode_value
from loopwatch.loops.record import Record
from loopwatch.loops.series import Series
from loopwatch.loops.wording import duration
from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.files import clock, names, numbers
from loopwatch.plugin.files.channels import Channel, listing
from loopwatch.plugin.files.options import DecimalMark, ReadOptions
from loopwatch.plugin.files.roles import Roles
from loopwatch.plugin.files.stamps import Stamps
from loopwatch.plugin.files.table import Indices, Table, Texts

# Clock changes and overlapping exports repeat some times. Beyond this share, the rows are not one history.
_MOST_CONFLICTS = 0.3


class SignalReader:
    """Reads the loops of one table, parsing each time column once. `notes` gathers what holds for them all."""

    def __init__(self, table: Table, options: ReadOptions, notes: list[str]) -> None:
        self._table, self._options, self._notes = table, options, notes
        self._stamps: dict[clock.TimeColumn, Stamps] = {}

    @cached_property
    def _decimal(self) -> DecimalMark | None:
        columns = range(min(len(self._table.names), 50))
        return numbers.shown_decimal(cell for column in columns for cell in self._table.sample(column))

    def record(self, roles: Roles, notes: list[str]) -> Record:
        pv = roles["pv"]
        shared = all(channel.rows is pv.rows and channel.time == pv.time for channel in roles.values())
        rows, time = self._times(pv, shared, notes)
        if shared:
            time = clock.spread_repeats(time, self._values("pv", pv, rows, []), notes)
        signals = {}
        for signal, channel in roles.items():
            own_rows, own_time = (rows, time) if shared else self._times(channel, shared, notes)
            present = numbers.has_sample(self._table.cells[own_rows, channel.column])
            values = self._values(signal, channel, own_rows[present], notes)
            if np.isfinite(values).any():
                signals[signal] = Series(own_time[present], values, channel.on_change)
            elif signal == "pv" or getattr(self._options, signal) is not None:
                cells = self._table.cells[channel.rows, channel.column]
                raise LoopwatchError(
                    f"{channel.name!r} holds no usable value (line {self._table.lines[channel.rows[0]]} has"
                    f" {str(cells[0])[:30]!r}); check --{signal}" + (" and --manual-values" * (signal == "mode"))
                )
            else:
                notes.append(f"{channel.name} holds no usable value, and was left out.")

        signals = _without_wild_times(signals, notes)
        _check_repeats(signals["pv"], notes)
        record = build_record(signals, dt=self._options.dt)
        step = float(np.median(np.diff(np.sort(time)))) if len(time) > 1 else record.dt
        if self._options.dt and not 0.9 * record.dt < step < 1.1 * record.dt:
            notes.append(
                f"Samples about {duration(step)} apart were put on a grid of {duration(record.dt)}. If the file's"
                " times are wrong, give --time-unit, or --time none."
            )
        elif len(record) > MAX_GRID / 2 and record.samples > 1.5 * len(record):
            notes.append(f"So long a record was averaged to one sample every {duration(record.dt)}.")
        return replace(record, samples=max(record.samples, *map(len, signals.values())))

    def _times(self, channel: Channel, shared: bool, notes: list[str]) -> tuple[Indices, Floats]:
        if channel.time is None:
            if self._options.dt is None:
                raise LoopwatchError("no time column was found; give the sample period in seconds with --dt, or --time")
            return channel.rows, self._options.dt * np.arange(len(channel.rows), dtype=np.float64)
        if channel.time not in self._stamps:
            read = clock.read_stamps(self._table, channel.time, self._options, self._decimal, self._notes)
            self._stamps[channel.time] = read
        stamps = self._stamps[channel.time]
        untimed = channel.rows[self._table.cells[channel.rows, channel.time.columns[-1]] == ""]
        untimed = untimed[self._table.cells[untimed, channel.column] != ""]
        if len(untimed):
            notes.append(
                f"{len(untimed)} row(s) without a time were left out, from line {self._table.lines[untimed[0]]}."
            )
        return clock.forward_times(stamps, channel.rows, self._options.timezone, shared, notes)

    def _values(self, signal: str, channel: Channel, rows: Indices, notes: list[str]) -> Floats:
        cells = self._table.cells[rows, channel.column]
        if signal == "mode":
            return _modes(cells, channel.name, self._options.manual_values, notes)
        lines = self._table.lines[rows]
        values = numbers.parse_readings(cells, lines, channel.name, self._options.decimal, self._decimal, notes)
        if channel.quality is not None and (bad := numbers.bad_quality(self._table.cells[rows, channel.quality])).any():
            notes.append(f"{bad.sum()} value(s) of {channel.name} are marked as bad, from line {lines[bad][0]}.")
            values[bad] = np.nan
        return values


def _modes(cells: Texts, name: str, manual_values: str | None, notes: list[str]) -> Floats:
    texts = cells.tolist()
    distinct = sorted(set(texts))
    if manual_values is not None:
        manual = {_code(text) for text in manual_values.split(",")}
        values = {text: float(_code(text) not in manual) for text in distinct}
        return np.array([values[text] for text in texts], dtype=np.float64)

    values = {text: mode_value(_code(text)) for text in distinct}
    codes = {_code(text) for text in distinct}
    parts = names.words(name)
    if parts[-1:] == ["manual"] and "auto" not in parts and codes <= {"0", "1", "true", "false", "on", "off"}:
        values = {text: 1 - value for text, value in values.items()}
    if unknown := [repr(text[:20]) for text in distinct if np.isnan(values[text])]:
        notes.append(f"{name} has unknown modes ({listing(unknown[:5])}); list those for manual with --manual-values.")
    if any(code.isdecimal() for code in codes) and codes != {"1"}:
        zero = "manual, and other numbers automatic" if values.get("0", 0) == 0 else "automatic"
        notes.append(f"In {name}, 0 was taken as {zero}; if that is wrong, give --manual-values.")
    return np.array([values[text] for text in texts], dtype=np.float64)


def _code(text: str) -> str:
    """1, 1.0 and 1,00 are one code."""
    try:
        return f"{float(text.replace(',', '.')):g}"
    except ValueError:
        return text.strip().casefold()


def _without_wild_times(signals: dict[str, Series], notes: list[str]) -> dict[str, Series]:
    """An old sample of another signal than the PV stays, since it may be a set point's last change."""
    earliest, latest = clock.plausible_span(max(signals.values(), key=len).time)
    kept = {}
    wild = 0
    for signal, series in signals.items():
        keep = series.time <= latest
        if signal == "pv" and (series.time >= earliest).any():
            keep &= series.time >= earliest
        wild = max(wild, int(np.count_nonzero(~keep)))
        kept[signal] = replace(series, time=series.time[keep], value=series.value[keep])
    if wild:
        notes.append(f"{wild} time stamp(s) far from all the others were left out.")
    return kept


def _check_repeats(pv: Series, notes: list[str]) -> None:
    order = np.argsort(pv.time, kind="stable")
    time, value = pv.time[order], pv.value[order]
    conflicts = np.count_nonzero((np.diff(time) == 0) & (np.abs(np.diff(value)) > 0))
    if conflicts > max(_MOST_CONFLICTS * len(pv), 2):
        raise LoopwatchError(
            f"{conflicts} of {len(pv)} rows repeat a time with another value. If the rows are of several tags or"
            " loops, give --tag-column; if the clock is wrong, give --time none with --dt"
        )
    if conflicts:
        notes.append(f"{conflicts} row(s) repeat a time with another value; the last of each counts.")
