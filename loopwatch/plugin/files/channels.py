"""A table's signals, whether each has a column or each row names its tag."""

from dataclasses import dataclass, replace

import numpy as np

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.files import names
from loopwatch.plugin.files.clock import TimeColumn, time_columns
from loopwatch.plugin.files.options import ReadOptions
from loopwatch.plugin.files.table import Indices, Table

_MOST_LISTED = 40
# In Home Assistant's history download, a thermostat's signals are attributes with columns of their own.
_CLIMATE_SIGNALS = {"current_temperature": "pv", "temperature": "sp", "hvac_action": "op", "state": "mode"}


@dataclass(frozen=True, eq=False)
class Channel:
    """Where one signal's samples are. `number` is what a user may call it in place of its name."""

    name: str
    column: int
    rows: Indices
    time: TimeColumn | None
    number: int
    quality: int | None = None
    unit: str = ""
    on_change: bool | None = None
    tagged: bool = False


def listing(labels: list[str]) -> str:
    more = f", and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(labels[:_MOST_LISTED]) + more


def describe_columns(table: Table) -> str:
    if not table.has_header:
        first_row = [f"{number} ({cell[:24]})" for number, cell in enumerate(table.cells[0].tolist(), 1)]
        return f"there is no header, so give columns by number: {listing(first_row)}"
    return f"the columns are {listing([f'{number} {name[:80]!r}' for number, name in enumerate(table.names, 1)])}"


def find_name(wanted: str, candidates: dict[int, str], option: str, choices: str) -> int:
    """The number of the name that the user means: as written, loosely, by number, or by a unique part."""
    loose = names.plain(wanted)
    for matches in (
        [number for number, name in candidates.items() if name == wanted],
        [number for number, name in candidates.items() if name.casefold() == wanted.casefold().strip()],
        [number for number in candidates if str(number) == wanted.strip()],
        [number for number, name in candidates.items() if loose and names.plain(name) == loose],
        [number for number, name in candidates.items() if not loose.isdecimal() and wanted.lower() in name.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            found = listing([f"{number} {candidates[number]!r}" for number in matches])
            raise LoopwatchError(f"{option} {wanted} fits more than one of {found}; give the number")
    raise LoopwatchError(f"{option} {wanted} was not found; {choices}")


def _column(table: Table, wanted: str | None, option: str, usual: frozenset[str] = frozenset()) -> int | None:
    if wanted is None:
        return next((column for column, name in enumerate(table.names) if names.plain(name) in usual), None)
    return find_name(wanted, dict(enumerate(table.names, 1)), option, describe_columns(table)) - 1


def find_channels(table: Table, options: ReadOptions) -> list[Channel]:
    times = [] if options.time == "none" else time_columns(table, _column(table, options.time, "--time"))
    taken = {column for time in times for column in time.columns}
    value = _column(table, options.value_column, "--value-column", names.VALUE_WORDS)
    tag = _column(table, options.tag_column, "--tag-column")
    loop = _column(table, None, "", names.LOOP_WORDS)
    if tag is None:
        tag = _tag_column(table, taken, value)
    # Rows may also be of whole loops, one under another, with the signals in columns.
    stacked = _column(table, None, "", frozenset({"entityid"})) is None and any(
        (found := names.meaning(name)) and found.signal == "pv" and found.rank < 2 and table.holds_values(column)
        for column, name in enumerate(table.names)
    )

    if tag is not None and not (stacked and options.value_column is None) and value is not None:
        return _tagged_channels(table, tag, value, loop, times[0] if times else None)
    if options.tag_column is not None and not stacked:
        raise LoopwatchError(f"name the column of values with --value-column; {describe_columns(table)}")
    group = loop if loop is not None else tag
    channels = _column_channels(table, times, taken | {group})
    groups = _groups(table, [group]) if group is not None else {}
    if len(groups) < 2:
        return channels
    named = [
        replace(channel, name=f"{label}.{channel.name}", rows=rows, tagged=True)
        for label, rows in groups.items()
        for channel in channels
    ]
    return [replace(channel, number=number) for number, channel in enumerate(named, 1)]


def _tag_column(table: Table, taken: set[int], value: int | None) -> int | None:
    """A column with a name like "tag", or else the only one that holds words beside a column of values."""
    named = [column for column, name in enumerate(table.names) if names.plain(name) in names.TAG_WORDS]
    if named := [column for column in named if column not in taken]:
        return max(named, key=lambda column: (len(set(table.sample(column, 997))) > 1, not table.holds_values(column)))
    wordy = [
        column
        for column, name in enumerate(table.names)
        if value is not None
        and column not in {value, *taken}
        and names.plain(name) not in names.QUALITY_WORDS
        and not table.holds_values(column)
        and len(set(table.sample(column, 997))) > 1
    ]
    return wordy[0] if len(wordy) == 1 else None


def _groups(table: Table, columns: list[int]) -> dict[str, Indices]:
    groups: dict[str, list[int]] = {}
    for row, parts in enumerate(zip(*(table.cells[:, column].tolist() for column in columns), strict=True)):
        if all(parts):
            groups.setdefault(".".join(parts), []).append(row)
    return {name: np.array(groups[name]) for name in sorted(groups)}


def _tagged_channels(table: Table, tag: int, value: int, loop: int | None, time: TimeColumn | None) -> list[Channel]:
    quality = _column(table, None, "", names.QUALITY_WORDS)
    on_change = True if names.plain(table.names[tag]) == "entityid" else None
    channels: list[Channel] = []
    for name, rows in _groups(table, [tag] if loop in (None, tag) else [loop or 0, tag]).items():
        parts = {name: value}
        if name.startswith("climate.") and "current_temperature" in table.names:
            attributes = _CLIMATE_SIGNALS.keys() & table.names
            parts = {f"{name}.{_CLIMATE_SIGNALS[key]}": table.names.index(key) for key in sorted(attributes)}
        for label, column in parts.items():
            channels.append(Channel(label, column, rows, time, len(channels) + 1, quality, "", on_change, tagged=True))
    return channels


def _column_channels(table: Table, times: list[TimeColumn], taken: set[int | None]) -> list[Channel]:
    rows = np.arange(len(table))
    qualities = {
        "".join(parts[:-1]): column
        for column, name in enumerate(table.names)
        if (parts := names.words(name)) and parts[-1] in names.QUALITY_WORDS
    }
    # Some trend exports give each signal a time column of its own, on its left.
    starts = [min(time.columns) for time in times]
    paired = len(times) > 1 and all(max(time.columns) + 1 not in [*starts, len(table.names)] for time in times)
    channels = []
    for column, name in enumerate(table.names):
        if column in taken:
            continue
        own = [time for time in times if paired and time.columns[-1] < column]
        time = own[-1] if own else next(iter(times), None)
        beside = names.plain("".join(table.names[column + 1 : column + 2])) in names.QUALITY_WORDS
        quality = column + 1 if beside else qualities.get(names.plain(name))
        if quality is None and sum(names.plain(other) in names.QUALITY_WORDS for other in table.names[:50]) == 1:
            quality = qualities.get("")
        unit = names.split_unit(name)[1] or _unit_below(table.units[column])
        channels.append(Channel(name, column, rows, time, column + 1, quality, unit))
    return channels


def _unit_below(cell: str) -> str:
    """The row under a header holds units or descriptions, and only a unit is short."""
    return cell.strip("[]()") if len(cell.encode()) <= 8 else ""
