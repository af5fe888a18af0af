"""The pneumatic valve that behaves most like a measured one."""

import math

import numpy as np

from loopwatch.simulation.pneumatic_valve import WORN_POSITIONER, PneumaticValve

# The thesis's valve jumps by this percentage, with static friction 400 N above Coulomb's 800 N.
THESIS_JUMP = 4.1
# More friction than this would leave the actuator too little force to move the valve.
LARGEST_JUMP = 3 * THESIS_JUMP

# At the low end the positioner's gain is 50 times the worn one; at the high end the seal leaks in a second.
_WEAR_RANGE = (-4.0, 9.0)
_HALVINGS = 10
_SAMPLES_A_CYCLE = 120
# In a slow loop the valve creeps, which is costly to integrate and comes out the same with longer steps.
_SLOW_PERIOD_S = 600.0
_SLOW_STEP_SCALE = 4.0


def sized_valve(band: float, jump: float, period_s: float) -> PneumaticValve:
    """A valve with this band and jump, in percent of travel, when OP swings across the band once a period.

    The jump sets the friction. The band is then met by wear: first the positioner's gain falls to that of the
    thesis's worn one, and then the seal leaks.
    """
    step_scale = _SLOW_STEP_SCALE if period_s > _SLOW_PERIOD_S else 1.0
    low, high = _WEAR_RANGE
    for _ in range(_HALVINGS):
        wear = (low + high) / 2
        too_sticky = breakaway_lag(_worn(jump, wear, step_scale), band + jump, period_s) > (band + jump) / 2
        low, high = (low, wear) if too_sticky else (wear, high)
    return _worn(jump, (low + high) / 2, step_scale)


def breakaway_lag(valve: PneumaticValve, swing: float, period_s: float) -> float:
    """How far a triangular OP of +-`swing` gets from the valve before it breaks free: He's fs.

    OP moves as fast as one that crosses `swing` and back once a period.
    """
    cycles = np.arange(2 * _SAMPLES_A_CYCLE) / _SAMPLES_A_CYCLE
    op = 50 + swing * 2 / np.pi * np.arcsin(np.sin(2 * np.pi * cycles))
    positions = valve.positions(op, 2 * period_s / _SAMPLES_A_CYCLE)
    return float(np.abs(op - positions).max())


def _worn(jump: float, wear: float, step_scale: float) -> PneumaticValve:
    nominal, size = PneumaticValve(), jump / THESIS_JUMP
    return PneumaticValve(
        coulomb_n=size * nominal.coulomb_n,
        static_n=size * nominal.static_n,
        positioner_gain=WORN_POSITIONER * math.exp(max(-wear, 0.0)),
        leak_per_s=1e-4 * math.expm1(max(wear, 0.0)),
        step_scale=step_scale,
    )
