"""The cycle of a PI loop whose valve jumps between two positions (Fang, Wang and Tan 2016, section III)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from loopwatch.loops.arrays import Complexes, Floats
from loopwatch.loops.pid import Pid
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.valves import StickyValve


@dataclass(frozen=True)
class Cycle:
    """The paper's T1 and T2, the seconds spent at the upper and lower position, and its Y, peak to peak in PV units."""

    high_s: float
    low_s: float
    amplitude: float

    @property
    def period_s(self) -> float:
        return self.high_s + self.low_s


@dataclass(frozen=True)
class StickyLoop:
    """A lag and a delay behind He's valve. `gain` may have either sign.

    `duty` says where the position that the set point needs lies, from 0 at the lower position to 1 at the upper.
    By eq. 20 it is also the share of time spent at the upper one, which leaves the period as the only unknown.
    """

    gain: float
    lag_s: float
    delay_s: float
    valve: StickyValve
    duty: float

    def __post_init__(self) -> None:
        if not (0 < self.duty < 1 and self.lag_s > 0 and self.gain and self.valve.slip_jump > 0):
            raise ValueError("a cycle needs a gain, a lag, a jump, and a set point between the two positions")

    @property
    def process(self) -> ProcessModel:
        return ProcessModel.from_lags(self.gain, (self.lag_s,), self.delay_s)

    @property
    def full_swing(self) -> float:
        """How far one jump moves the PV in the end."""
        return abs(self.gain) * self.valve.slip_jump

    @property
    def shortest_period_s(self) -> float:
        """The analysis holds where the valve stays at each position for longer than the delay."""
        return max(self.delay_s, 1e-9 * self.lag_s) / min(self.duty, 1 - self.duty)

    def amplitude(self, high_s: float, low_s: float) -> float:
        """Eq. 12."""
        high, low, both = (-math.expm1(-time / self.lag_s) for time in (high_s, low_s, high_s + low_s))
        return self.full_swing * high * low / both

    def cycle(self, period_s: float) -> Cycle:
        high_s, low_s = self.duty * period_s, (1 - self.duty) * period_s
        return Cycle(high_s, low_s, self.amplitude(high_s, low_s))

    def travel_weights(self, cycle: Cycle) -> tuple[float, float]:
        """Eq. 22, as the weights (p, i) for which p |Kc| + i |Ki| is the band that OP crosses between jumps."""
        rise = 1 - sum(self._left_over(cycle, away_s, self.delay_s) for away_s in (cycle.high_s, cycle.low_s))
        area = (1 - self.duty) * cycle.high_s - self.delay_s - self.lag_s * rise
        return self.full_swing * rise, self.full_swing * area

    def overshoot(self, cycle: Cycle, kc: Floats, ki: Floats) -> Floats:
        """How far OP runs on after a jump, on the worse side, for positive gains (eqs. 26 and 28).

        He's valve jumps again once this reaches the slip jump, when OP is at m1 + fs. The paper prints m1 + J
        as that bound, which its own example breaks.
        """
        sides = []
        for away_s, needed in ((cycle.low_s, self.duty), (cycle.high_s, 1 - self.duty)):
            trough, at_jump = self._left_over(cycle, away_s, 0.0), self._left_over(cycle, away_s, self.delay_s)
            weight = kc - ki * self.lag_s
            ratio = np.maximum(-weight * (1 - trough) / (ki * self.lag_s * (1 - needed)), 1.0)
            at_peak = 1 - (1 - trough) / ratio
            integral = needed * self.delay_s - (1 - needed) * self.lag_s * np.log(ratio)
            sides.append(self.full_swing * (weight * (at_jump - at_peak) + ki * integral))
        return np.asarray(np.maximum(*sides))

    def _left_over(self, cycle: Cycle, away_s: float, early_s: float) -> float:
        """The share of the full swing that the PV still lacks, `early_s` before it turns after `away_s` (eq. 11)."""
        before = math.expm1((away_s - cycle.period_s) / self.lag_s) / math.expm1(-cycle.period_s / self.lag_s)
        return before * math.exp((early_s - away_s) / self.lag_s)


def predict_cycle(loop: StickyLoop, pid: Pid) -> Cycle | None:
    """The time-domain approach: the cycle under a PI controller, or None where eqs. 20 and 22 have no solution."""
    if pid.ki * loop.gain <= 0:
        return None

    def spare_travel(period_s: float) -> float:
        proportional, integral = loop.travel_weights(loop.cycle(period_s))
        return proportional * abs(pid.kc) + integral * abs(pid.ki) - loop.valve.band

    longest = loop.shortest_period_s
    if spare_travel(longest) > 0:
        return None
    while spare_travel(longest) <= 0:
        longest *= 2
    return loop.cycle(brentq(spare_travel, longest / 2, longest))


def cycle_of_amplitude(loop: StickyLoop, amplitude: float) -> Cycle | None:
    """The cycle that has this peak-to-peak amplitude (eqs. 12 and 20), or None where no cycle does."""
    longest = loop.shortest_period_s
    if not loop.cycle(longest).amplitude < amplitude < loop.full_swing * (1 - 1e-9):
        return None
    while loop.cycle(longest).amplitude <= amplitude:
        longest *= 2
    return loop.cycle(brentq(lambda period_s: loop.cycle(period_s).amplitude - amplitude, longest / 2, longest))


def describing_function(jump: float, up_at: float, down_at: float, amplitude: Floats) -> Complexes:
    """The gain, for a sine of each `amplitude`, of a valve that jumps as OP passes `up_at` and `down_at`."""
    up, down = np.arcsin(up_at / amplitude), math.pi - np.arcsin(down_at / amplitude)
    return np.asarray(jump / (math.pi * amplitude) * (np.exp(-1j * up) - np.exp(-1j * down)))


def cycle_of_sine(loop: StickyLoop, up_at: float, down_at: float, amplitude: float, w: float) -> Cycle:
    """The cycle where OP is a sine of this amplitude, at `w` rad/s."""
    high_s = (math.pi - math.asin(down_at / amplitude) - math.asin(up_at / amplitude)) / w
    low_s = 2 * math.pi / w - high_s
    return Cycle(high_s, low_s, loop.amplitude(high_s, low_s))


def describing_function_cycle(loop: StickyLoop, pid: Pid) -> Cycle | None:
    """The cycle by harmonic balance (eq. 31), or None where the two curves do not cross.

    The valve jumps where OP passes m1 + fd and m2 - fd (eqs. 13 and 14). The paper's appendix leaves fd out,
    and its curves then do not cross for its own example.
    """
    jump, kinetic = loop.valve.slip_jump, loop.valve.kinetic
    up_at, down_at = (1 - loop.duty) * jump + kinetic, -loop.duty * jump - kinetic
    amplitudes = max(up_at, -down_at) / np.sin(np.linspace(math.pi / 2, 0.02, 400))
    valve = describing_function(jump, up_at, down_at, amplitudes)
    w = np.geomspace(1e3, 1e-7, 2000) / max(loop.delay_s, 1e-4 * loop.lag_s)
    open_loop = loop.process.response(w) * pid.response(w)
    balanced = np.exp(np.interp(-np.log(np.abs(valve)), np.log(np.abs(open_loop)), np.log(w)))
    spare_phase = np.angle(-valve * loop.process.response(balanced) * pid.response(balanced))
    crossings = np.flatnonzero((spare_phase[:-1] * spare_phase[1:] <= 0) & (np.abs(spare_phase[1:]) < 1))
    if not len(crossings):
        return None
    k = crossings[0]
    share = spare_phase[k] / (spare_phase[k] - spare_phase[k + 1])
    amplitude, frequency = (float(x[k] + share * (x[k + 1] - x[k])) for x in (amplitudes, balanced))
    return cycle_of_sine(loop, up_at, down_at, amplitude, frequency)
