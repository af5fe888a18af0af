"""The demo plant, as a historian."""

from collections.abc import Sequence

import numpy as np

from loopwatch.loops.series import Series
from loopwatch.plugin.historians.base import Historian, between, joined
from loopwatch.plugin.settings.signals import Signal
from loopwatch.simulation.demo_plant import DAYS, demo_plant


class DemoHistorian(Historian):
    """Signals have addresses such as FIC101.pv. The plant's two weeks run up to the Unix time `end`."""

    remote = False

    def __init__(self, end: float | str) -> None:
        self._start = float(end) - DAYS * 86400
        self._records = {loop.name: loop.record for loop in demo_plant()}

    def read(self, signals: Sequence[Signal], start: float, end: float) -> list[Series]:
        return [between(self._series(signal, start, end), start, end) for signal in signals]

    def _series(self, signal: Signal, start: float, end: float) -> Series:
        name, _, role = (signal.address or "").partition(".")
        if name not in self._records:
            return joined([])
        whole = self._records[name]
        first, last = (max(int((time - self._start) / whole.dt), 0) for time in (start, end))
        record = whole[first : last + 1]
        values = getattr(record, role, None) if role != "mode" or record.manual is None else 1.0 - record.manual
        if values is None:
            return joined([])
        stored = np.isfinite(values)
        return Series(self._start + record.time[stored], values[stored])
