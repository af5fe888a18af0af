"""A historian plug-in whose reads can kill or hang the worker that makes them."""

import os
import signal
import time
from pathlib import Path

from loopwatch.loops.series import Series
from loopwatch.plugin.historians.base import Historian, between
from tests.support.loops import simulated
from tests.support.sites import NOON


class TroubledHistorian(Historian):
    """An address is a kind of simulated loop, a seed, a trouble and a signal: sticky.3.crash.pv.

    "crash" and "hang" strike at every read. "once" kills the first worker that meets it, and leaves the file `mark`.
    """

    def __init__(self, mark):
        self.mark = Path(mark)

    def read(self, signals, start, end):
        return [between(self._series(*wanted.address.split(".")), start, end) for wanted in signals]

    def _series(self, kind, seed, trouble, role):
        if trouble == "crash" or (trouble == "once" and not self.mark.exists()):
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if trouble == "hang":
            time.sleep(3600)
        record = simulated(kind, NOON, seed=int(seed))
        return Series(record.time, getattr(record, role))


def install(folder, monkeypatch):
    """Make `kind: troubled` known to this process and to those that it starts."""
    package = folder / "troubled-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: troubled\nVersion: 1\n")
    (package / "entry_points.txt").write_text(f"[loopwatch.historians]\ntroubled = {__name__}:TroubledHistorian\n")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(folder), str(Path(__file__).parents[2])]))
