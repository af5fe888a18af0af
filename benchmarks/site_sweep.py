"""Steady sweeps of a whole site against a real influxd: time, growth with the number of loops, and memory.

`python -m benchmarks.site_sweep 400` runs a smaller site. The full one writes 40 million rows first.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from loopwatch.plugin.store.results import loop_states
from tests.support.influxd import PATTERN, Influxd
from tests.support.loops import DIAGNOSES, simulated
from tests.support.sites import NOON, Clock, monitoring, written

EVERY_S, WINDOW_S = 900, 4 * 3600
STEADY_SWEEPS = 5
KINDS = list(DIAGNOSES)


def kind_of(name):
    return KINDS[int(name.removeprefix("FIC")) % len(KINDS)]


def megabytes():
    """The resident memory of this process, and of its largest worker."""
    workers = [child for child in psutil.Process().children() if "spawn_main" in " ".join(child.cmdline())]
    return psutil.Process().memory_info().rss >> 20, max((w.memory_info().rss >> 20 for w in workers), default=0)


def steady_seconds(server, database, names, folder):
    settings = {
        "state_dir": folder / f"state{len(names)}",
        "historian": server.settings(database) | {"timeout": "5m"},
        "results": {"database": server.new_database()},
        "patterns": {"default": PATTERN},
        "loops": names,
    }
    clock, times = Clock(), []
    with monitoring(settings, clock) as monitor:
        for sweep in range(1 + STEADY_SWEEPS):
            clock.now, began = NOON + sweep * EVERY_S, time.perf_counter()
            monitor.sweep_if_due()
            for courier in monitor.couriers:
                courier.deliver()
            times.append(time.perf_counter() - began)
            assert monitor.problem is None, monitor.problem
            main_mb, worker_mb = megabytes()
            what = f"steady sweep {sweep}" if sweep else "first sweep"
            print(
                f"{len(names)} loops, {what}: {times[-1]:.1f} s; {main_mb} MB, largest worker {worker_mb} MB",
                flush=True,
            )
        with monitor.site.store.reading() as db:
            states = loop_states(db)
    right = sum(state.assessment.diagnosis == DIAGNOSES[kind_of(name)] for name, state in states.items())
    posted = len(written(server, {"historian": settings["results"]}, "scores"))
    cache_mb = (settings["state_dir"] / "samples.cache").stat().st_size >> 20
    print(f"{right} of {len(names)} diagnosed rightly; {posted} scores posted; {cache_mb} MB of cached samples")
    return statistics.median(times[1:])


def main(loops=2000):
    names = [f"FIC{number}" for number in range(loops)]
    duration_s = WINDOW_S + STEADY_SWEEPS * EVERY_S
    with tempfile.TemporaryDirectory() as folder:
        server = Influxd(Path(folder))
        try:
            database = server.new_database()
            for seed, name in enumerate(names):
                server.load(
                    database, name, simulated(kind_of(name), NOON - WINDOW_S + duration_s, duration_s, seed=seed)
                )
            few = steady_seconds(server, database, names[: loops // 10], Path(folder))
            all_of_them = steady_seconds(server, database, names, Path(folder))
        finally:
            server.stop()
    print(f"ten times the loops cost {all_of_them / few:.1f} times the time (limit 12)")
    print(f"{loops * 900 / all_of_them:,.0f} loops fit in 15 minutes on {psutil.cpu_count()} cores shared with influxd")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
