"""Reading signals from InfluxDB."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from loopwatch.loops.series import Series
from loopwatch.plugin.errors import Refused
from loopwatch.plugin.historians.base import Historian, joined
from loopwatch.plugin.historians.influx_client import InfluxClient, Table, identifier, literal
from loopwatch.plugin.settings.historian import InfluxSettings
from loopwatch.plugin.settings.signals import Signal

# InfluxDB 3 Core refuses a query over more than about three days.
_SLICE_MS = 86_400_000
_SLICES_BACK = 45
_STATUS_CODE = re.compile(r"0x[0-9a-f]+|^\d+(?=(\.0)?$)")

_Labels = frozenset[tuple[str, str]]


class InfluxHistorian(Historian):
    """All the signals of a call share one request, and the fields of one series share one statement."""

    def __init__(self, settings: InfluxSettings) -> None:
        self.client = InfluxClient(settings)

    def read(self, signals: Sequence[Signal], start: float, end: float) -> list[Series]:
        sharing: dict[str, list[int]] = defaultdict(list)
        for index, signal in enumerate(signals):
            sharing[_source(signal)].append(index)
        groups = list(sharing.values())
        pieces: list[dict[_Labels, list[Series]]] = [defaultdict(list) for _ in signals]
        first, last = _milliseconds(start), _milliseconds(end)
        for since in range(first, last, _SLICE_MS) if signals else ():
            until = min(since + _SLICE_MS, last)
            statements = [_select([signals[index] for index in group], since, until) for group in groups]
            for statement, table in self.client.query(statements):
                columns = _columns(table)
                for index in groups[statement]:
                    pieces[index][_labels(signals[index], table)].append(_series(signals[index], columns))
        return [_one_series(signal, found) for signal, found in zip(signals, pieces, strict=True)]

    def last_before(self, signals: Sequence[Signal], time: float) -> list[Series]:
        until = _milliseconds(time)
        earliest = until - round(self.client.settings.look_back * 1000)
        found = [joined([]) for _ in signals]
        self._find_last(signals, found, max(until - _SLICE_MS, earliest), until)
        try:
            self._find_last(signals, found, earliest, until - _SLICE_MS)
        except Refused:
            for end in range(until - _SLICE_MS, earliest, -_SLICE_MS)[:_SLICES_BACK]:
                self._find_last(signals, found, max(end - _SLICE_MS, earliest), end)
        return found

    def ping(self) -> str:
        version = self.client.version()
        # /ping takes any credentials and knows of no database.
        list(self.client.query(['SELECT * FROM "loopwatch_check" WHERE time > now() - 1s']))
        return f"InfluxDB {version}, database {self.client.settings.database}"

    def close(self) -> None:
        self.client.close()

    def _find_last(self, signals: Sequence[Signal], found: list[Series], since: int, until: int) -> None:
        missing = [index for index, series in enumerate(found) if not len(series)]
        if not missing or since >= until:
            return
        statements = [f"{_select([signals[index]], since, until)} ORDER BY time DESC LIMIT 1" for index in missing]
        for statement, table in self.client.query(statements):
            index = missing[statement]
            series = _series(signals[index], _columns(table))
            if len(series) and not (len(found[index]) and found[index].time[0] > series.time[0]):
                found[index] = series


def _milliseconds(seconds: float) -> int:
    return math.ceil(round(seconds * 1000, 3))


def _source(signal: Signal) -> str:
    measurement = identifier(signal.measurement) if signal.measurement else "/.*/"
    tags = "".join(f"{identifier(key)} = {literal(value)} AND " for key, value in sorted(signal.tags.items()))
    return f"FROM {measurement} WHERE {tags}"


def _select(signals: Sequence[Signal], since: int, until: int) -> str:
    fields = dict.fromkeys(identifier(name) for signal in signals for name in (signal.field, signal.quality) if name)
    return f"SELECT {', '.join(fields)} {_source(signals[0])}time >= {since}ms AND time < {until}ms GROUP BY *"


def _columns(table: Table) -> dict[str, Any]:
    rows = table.get("values") or ()
    columns: dict[str, Any] = {key: (value,) * len(rows) for key, value in (table.get("tags") or {}).items()}
    columns |= zip(table["columns"], zip(*rows, strict=True), strict=False)
    return columns | {"time": np.array(columns.get("time", ()), dtype=np.float64) / 1000}


def _labels(signal: Signal, table: Table) -> _Labels:
    tags = {"measurement": table["name"]} | (table.get("tags") or {})
    return frozenset((key, value) for key, value in tags.items() if key != signal.quality)


def _series(signal: Signal, columns: dict[str, Any]) -> Series:
    time, raw = columns["time"], columns.get(signal.field, ())
    if len(raw) != len(time):
        return joined([])
    value = signal.numbers(raw)
    stored = np.array([item is not None for item in raw]) if None in raw else np.ones(len(raw), dtype=np.bool_)
    if signal.quality and (qualities := columns.get(signal.quality)):
        verdicts = {quality: _is_bad(quality) for quality in set(qualities)}
        bad = np.array([verdicts[quality] for quality in qualities])
        value[bad] = np.nan
        stored |= bad
    return Series(time[stored], value[stored])


def _is_bad(quality: object) -> bool:
    """Telegraf's wording varies between versions, but its status code does not. Uncertain counts as bad."""
    text = str(quality or "").strip().lower()
    if code := _STATUS_CODE.search(text):
        return (int(code[0], 16) if "x" in code[0] else int(code[0])) >> 30 != 0
    return bool(text) and not text.startswith(("good", "ok", "true"))


def _one_series(signal: Signal, found: dict[_Labels, list[Series]]) -> Series:
    """Series that follow one another, as after a collector's rename, are one signal. Series side by side are not."""
    whole = [(labels, series) for labels, pieces in found.items() if len(series := joined(pieces))]
    whole.sort(key=lambda item: item[1].time[0])
    for (labels, earlier), (other_labels, later) in itertools.pairwise(whole):
        if later.time[0] < earlier.time[-1]:
            keys = ", ".join(sorted({key for key, _ in labels ^ other_labels}))
            raise Refused(f"{signal} matches several series, which differ in {keys}; name that in the signal too")
    return joined([series for _, series in whole])
