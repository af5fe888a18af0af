"""Fang, Wang and Tan's water tank, as they identified it."""

import numpy as np

from loopwatch.loops.closed_loop import simulate_loop
from loopwatch.loops.pid import Pid
from loopwatch.loops.record import Record
from loopwatch.loops.valves import StickyValve
from loopwatch.retuners.sticky_cycle import StickyLoop

FS, FD, HIGH, LOW = 9.8409, 4.4591, 52.8342, 47.4524
GAIN, LAG_S, DELAY_S, OFFSET, SET_POINT = 3.1765, 168.1329, 3.1985, -126.9125, 35.0
VALVE = StickyValve(FS + FD, FS - FD, "he")
TANK = StickyLoop(GAIN, LAG_S, DELAY_S, VALVE, ((SET_POINT - OFFSET) / GAIN - LOW) / (HIGH - LOW))
PID = Pid(0.5, 50.0)


def tank_record(pid=PID, *, tank=TANK, valve=VALVE, measured=True, noise=0.05, seconds=7000, dt=2.0, seed=1):
    """A controller that runs twice a second, recorded every `dt` once the cycle has settled."""
    rng = np.random.default_rng(seed)
    steps = 2 * (seconds + 1000)
    load = np.full(steps, -tank.duty * tank.valve.slip_jump)
    run = simulate_loop(
        tank.process, pid, 0.5, np.zeros(steps), load=load, noise=rng.normal(0, noise, steps), valve=valve
    )
    position = run.position + LOW + rng.normal(0, noise, steps) if measured else None
    return Record(0.5, run.pv + SET_POINT, run.sp + SET_POINT, run.op + LOW, position)[2000 :: round(2 * dt)]


def write_csv(path, record):
    names = [name for name in ("time", "sp", "pv", "op", "position") if getattr(record, name) is not None]
    table = np.column_stack([getattr(record, name) for name in names])
    np.savetxt(path, table, fmt="%.9g", delimiter=",", header=",".join(names), comments="")
    return str(path)
