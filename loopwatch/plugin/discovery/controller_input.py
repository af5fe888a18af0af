"""Which sensor a controller reads, where no name says so: the one whose moves its PID law turns into its output."""

from collections.abc import Sequence

import numpy as np

from loopwatch.loops.arrays import Floats
from loopwatch.loops.series import Series
from loopwatch.plugin.historians.base import Historian, joined
from loopwatch.plugin.settings.loops import PidSettings
from loopwatch.plugin.settings.signals import Signal

_SPAN_S = 12 * 3600.0
_FEWEST_MOVES = 30
# The right sensor leaves only rounding unexplained. Another in the same room steps at other moments, and leaves most.
_MOST_UNEXPLAINED = 0.2


def input_among(
    historian: Historian, sp: Signal, op: Signal, pid: PidSettings, sensors: Sequence[Signal], now: float
) -> Signal | None:
    """None where the output has hardly moved, or no sensor explains it. Of a sensor and its copy, either serves."""
    output = historian.read([op], now - _SPAN_S, now)[0]
    if len(output) <= _FEWEST_MOVES or not sensors:
        return None
    signals = [sp, *sensors]
    pieces = zip(
        historian.last_before(signals, now - _SPAN_S), historian.read(signals, now - _SPAN_S, now), strict=True
    )
    target, *readings = (_held(joined(pair), output.time) for pair in pieces)
    shares = [_unexplained(output, target, reading, pid) for reading in readings]
    return sensors[int(np.argmin(shares))] if min(shares) < _MOST_UNEXPLAINED else None


def _held(series: Series, times: Floats) -> Floats:
    return np.append(np.nan, series.value)[np.searchsorted(series.time, times, side="right")]


def _unexplained(output: Series, sp: Floats, pv: Floats, pid: PidSettings) -> float:
    """The share of the output's squared moves that this measurement does not account for."""
    op, error = output.value, sp - pv
    moves = np.diff(op)[1:]
    rest = moves - (pid.p * np.diff(error) + (pid.i or 0.0) * error[1:] * np.diff(output.time))[1:]
    bends = np.diff(pv, 2)
    free = (op > np.nanmin(op)) & (op < np.nanmax(op))
    # Controllers differ in how they pass on a step of the set point, and it would favour every sensor alike.
    used = free[1:-1] & free[2:] & (np.diff(sp)[1:] == 0) & np.isfinite(rest + bends) & (moves != 0)
    if used.sum() < _FEWEST_MOVES:
        return 1.0
    rest, bends = rest[used], bends[used]
    # The derivative's share depends on a sample time that is not stored, so its size is fitted.
    if pid.d and bends.any():
        rest = rest - bends * (bends @ rest) / (bends @ bends)
    return float(rest @ rest / (moves[used] @ moves[used]))
