"""Three simulated loops whose diagnoses are beyond doubt."""

import numpy as np

from loopwatch.loops.closed_loop import simulate_loop
from loopwatch.loops.pid import Pid
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.record import Record
from loopwatch.loops.valves import StickyValve

PROCESS = ProcessModel.from_lags(1.5, (20.0,), 5.0)
GOOD, SLOW = Pid(1.2, 20.0), Pid(0.15, 20.0)
DIAGNOSES = {"healthy": "ok", "sluggish": "sluggish_tuning", "sticky": "stiction"}


def simulated(kind, end, duration_s=3600, dt=1.0, seed=1):
    """A "healthy", "sluggish" or "sticky" loop, whose last sample lies one step before `end`."""
    random = np.random.default_rng([seed, *kind.encode()])
    count = round(duration_s / dt)
    time = dt * np.arange(count)
    sticky = kind == "sticky"
    run = simulate_loop(
        PROCESS,
        SLOW if kind == "sluggish" else Pid(0.5, 20.0) if sticky else GOOD,
        dt,
        np.zeros(count) if sticky else 3.0 * ((time + 500) // 800 % 2),
        load=np.full(count, random.uniform(0.8, 1.4) if sticky else 0.0),
        noise=random.normal(0, 0.04, count),
        valve=StickyValve(4.0, 2.5) if sticky else None,
    )
    return Record(dt, 60 + run.pv, 60 + run.sp, 45 + run.op, start=end - duration_s)
