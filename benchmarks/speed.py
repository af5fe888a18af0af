"""The CPU time of assessing a record against that of reading it, and its growth with the record's length."""

import statistics
import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil

from loopwatch.assessment.assess import assess
from loopwatch.loops.loop import Loop
from loopwatch.plugin.historians.influx import InfluxHistorian
from loopwatch.plugin.settings.historian import InfluxSettings
from loopwatch.plugin.settings.signals import Signal
from tests.support.influxd import Influxd
from tests.support.loops import DIAGNOSES, simulated
from tests.support.sites import NOON

WINDOW_S = 4 * 3600
SEEDS = range(1, 6)
REPEATS = 5


def cpu_seconds(work):
    """The median of REPEATS, after one run that loads and compiles."""
    work()
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return statistics.median(times)


def assess_seconds(kind, duration_s):
    records = [simulated(kind, NOON, duration_s, seed=seed) for seed in SEEDS]
    assert all(assess(record, Loop("FIC1")).diagnosis == DIAGNOSES[kind] for record in records)
    # A slice is a new Record, which has nothing cached.
    return statistics.mean(cpu_seconds(lambda whole=record: assess(whole[:], Loop("FIC1"))) for record in records)


def steady_seconds(kind):
    """As in a steady sweep, where the last good model has already seen the window's moves."""
    records = [simulated(kind, NOON, WINDOW_S, seed=seed) for seed in SEEDS]
    works = [partial(assess, loop=Loop("FIC1"), known_model=assess(record, Loop("FIC1")).model) for record in records]
    return statistics.mean(
        cpu_seconds(lambda w=work, r=record: w(r[:])) for work, record in zip(works, records, strict=True)
    )


def read_seconds(server):
    """The CPU time of loopwatch's reader, and that of the server."""
    database = server.new_database()
    server.load(database, "FIC1", simulated("healthy", NOON, WINDOW_S))
    signals = [Signal(measurement="plant", field=role, tags={"loop": "FIC1"}) for role in ("sp", "pv", "op")]
    with closing(InfluxHistorian(InfluxSettings(**server.settings(database)))) as historian:
        read = partial(historian.read, signals, NOON - WINDOW_S, NOON)
        assert [len(series) for series in read()] == [WINDOW_S] * 3
        influxd = psutil.Process(server.process.pid)
        before = sum(influxd.cpu_times()[:2])
        ours = statistics.mean(cpu_seconds(read) for _ in SEEDS)
        return ours, (sum(influxd.cpu_times()[:2]) - before) / (len(SEEDS) * (REPEATS + 1))


def main():
    with tempfile.TemporaryDirectory() as folder:
        server = Influxd(Path(folder))
        try:
            ours, theirs = read_seconds(server)
        finally:
            server.stop()
    print(f"reading 3 x {WINDOW_S} samples: {ours * 1000:.0f} ms in loopwatch and {theirs * 1000:.0f} ms in influxd")
    short = {kind: assess_seconds(kind, WINDOW_S) for kind in DIAGNOSES}
    for kind, seconds in short.items():
        growth = assess_seconds(kind, 10 * WINDOW_S) / seconds
        print(f"assessing a {kind} loop: {seconds * 1000:.0f} ms; {growth:.1f} times that for ten times the samples")
    mean = statistics.mean(short.values())
    print(f"assessing / reading: {mean / (ours + theirs):.2f} (limit 1, aim 0.25)")
    steady = statistics.mean(map(steady_seconds, DIAGNOSES))
    print(f"assessing with the last good model / reading: {steady / (ours + theirs):.2f}")
    print(f"assessing / loopwatch's own share of reading: {mean / ours:.2f}")


if __name__ == "__main__":
    main()
