"""What loopwatch asks of a historian."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from loopwatch.loops.series import Series
from loopwatch.plugin.settings.signals import Signal

_DEFAULT_LOOK_BACK_S = 86400.0


class Historian(ABC):
    """Reads signals, and never writes one. Times are Unix seconds.

    Raise Outage where the server cannot be used, and Refused where one request fails. One thread uses an
    instance at a time, and each worker process makes its own.
    """

    #: Whether samples are worth keeping on disk between sweeps. They are not where reading is already local.
    remote = True

    @abstractmethod
    def read(self, signals: Sequence[Signal], start: float, end: float) -> list[Series]:
        """Each signal's samples from `start` up to but not including `end`, oldest first."""

    def last_before(self, signals: Sequence[Signal], time: float) -> list[Series]:
        """Each signal's last sample before `time`, or an empty Series."""
        found = self.read(signals, time - _DEFAULT_LOOK_BACK_S, time)
        return [Series(series.time[-1:], series.value[-1:]) for series in found]

    def ping(self) -> str:
        """Try the connection and the credentials, and say what answered."""
        return type(self).__name__

    def close(self) -> None:  # noqa: B027
        """Release the connection."""


def joined(pieces: Sequence[Series]) -> Series:
    """The samples of all the pieces, in order of time."""
    time = np.concatenate([np.empty(0), *(piece.time for piece in pieces)])
    value = np.concatenate([np.empty(0), *(piece.value for piece in pieces)])
    if np.any(time[1:] < time[:-1]):
        order = np.argsort(time, kind="stable")
        time, value = time[order], value[order]
    return Series(time, value)


def between(series: Series, start: float, end: float) -> Series:
    """The samples from `start` up to but not including `end`."""
    first, last = np.searchsorted(series.time, [start, end])
    return Series(series.time[first:last], series.value[first:last])
