"""A PID controller, a valve and a linear process, simulated sample by sample."""

import math
from dataclasses import dataclass

import numpy as np

from loopwatch.loops.arrays import Floats
from loopwatch.loops.compiled import compiled
from loopwatch.loops.pid import DERIVATIVE_FILTER, Pid
from loopwatch.loops.process import ProcessModel, advance
from loopwatch.loops.valves import StickyValve, valve_step


@dataclass(frozen=True, eq=False)
class Response:
    """Signals of a simulated loop, as deviations from rest. `pv` includes the noise."""

    dt: float
    sp: Floats
    pv: Floats
    op: Floats
    position: Floats

    @property
    def iae(self) -> float:
        return float(np.abs(self.sp - self.pv).sum() * self.dt)

    @property
    def travel(self) -> float:
        """The distance that the valve moved."""
        return float(np.abs(np.diff(self.position, prepend=0.0)).sum())


def simulate_loop(
    process: ProcessModel,
    pid: Pid,
    dt: float,
    sp: Floats,
    *,
    load: Floats | None = None,
    noise: Floats | None = None,
    valve: StickyValve | None = None,
    op_limits: tuple[float, float] = (-math.inf, math.inf),
    anti_windup: bool = True,
) -> Response:
    """Run the loop from rest. `load` adds to the valve's position, and `noise` to the PV.

    The controller runs every `dt` seconds, with its derivative on the error.
    """
    sp = np.array(sp, dtype=np.float64)
    load, noise = (np.zeros(len(sp)) if x is None else np.array(x, dtype=np.float64) for x in (load, noise))
    if not len(sp) == len(load) == len(noise):
        raise ValueError("sp, load and noise must be equally long")
    valve = valve or StickyValve(0.0, 0.0)
    pv, op, position = _run(
        *process.sampled(dt),
        (float(pid.kc), pid.ki * dt, pid.td_s / dt, float(op_limits[0]), float(op_limits[1])),
        anti_windup,
        (float(valve.band), float(valve.slip_jump), valve.model == "kano"),
        sp,
        load,
        noise,
    )
    return Response(dt, sp, pv, op, position)


@compiled
def _run(
    a: Floats,
    b_new: Floats,
    b_old: Floats,
    c: Floats,
    d: float,
    wait: int,
    controller: tuple[float, float, float, float, float],
    anti_windup: bool,
    valve: tuple[float, float, bool],
    sp: Floats,
    load: Floats,
    noise: Floats,
) -> tuple[Floats, Floats, Floats]:
    kc, ki, td, low, high = controller
    band, slip_jump, kano = valve
    pv, op, positions = np.zeros(len(sp)), np.zeros(len(sp)), np.zeros(len(sp))
    state, scratch = np.zeros(len(c)), np.zeros(len(c))
    integral = slope = last_error = last_op = position = sliding = old = 0.0
    lag = td / DERIVATIVE_FILTER
    for k in range(len(sp)):
        pv[k] = d * old + noise[k]
        for i in range(len(c)):
            pv[k] += c[i] * state[i]
        error = sp[k] - pv[k]
        slope = (lag * slope + td * (error - last_error)) / (lag + 1)
        wanted = kc * (error + slope) + integral + ki * error / 2
        op[k] = min(max(wanted, low), high)
        if not anti_windup or (wanted - op[k]) * ki * error <= 0:
            integral += ki * error
        position, sliding = valve_step(op[k], last_op, position, sliding, band, slip_jump, kano)
        positions[k], last_error, last_op = position, error, op[k]
        new = positions[k - wait] + load[k - wait] if k >= wait else 0.0
        advance(a, b_new, b_old, state, scratch, new, old)
        old = new
    return pv, op, positions
