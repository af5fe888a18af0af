"""Loops with a known process and tuning, and the ways in which a historian spoils their records."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from loopwatch.loops.closed_loop import simulate_loop
from loopwatch.loops.loop import Loop
from loopwatch.loops.margins import margins
from loopwatch.loops.pid import Pid
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.record import Record
from loopwatch.retuners.rules import half_rule, simc

# The controller runs this many times for each stored sample.
RUNS_A_SAMPLE = 2

# Each family has a gain of 1 and an effective delay of about 1.
FAMILIES = {
    "first order": ProcessModel.from_lags(1, (4,), 1),
    "third order": ProcessModel.from_lags(1, (4, 0.9, 0.2), 0.4),
    "long lag": ProcessModel.from_lags(1, (12, 0.6), 0.7),
    "long delay": ProcessModel.from_lags(1, (0.6, 0.2), 0.9),
    "equal lags": ProcessModel.from_lags(1, (0.4,) * 4, 0.0),
    "underdamped": ProcessModel((1.0,), (0.64, 0.9, 1.0), 0.5),
    "inverse response": ProcessModel((-0.6, 1.0), (1.5, 3.5, 1.0), 0.15),
    "integrating": ProcessModel.from_lags(0.25, (0.5,), 0.5, integrating=True),
    "integrating, inverse": ProcessModel((-0.15, 0.25), (0.3, 1.0, 0.0), 0.1),
}


@dataclass(frozen=True)
class Case:
    """`unit` is the PV change for one unit of OP, over the loop's time scale."""

    process: ProcessModel
    pid: Pid
    record: Record
    loop: Loop
    unit: float

    @property
    def truth(self):
        """The process with the half step of delay that the controller's hold adds."""
        return replace(self.process, delay_s=self.process.delay_s + self.record.dt / RUNS_A_SAMPLE / 2)

    def model_error(self, model):
        """The largest relative error of the frequency response, at the phase lags where a PI controller acts."""
        w = np.geomspace(1e-3, 10, 600) / half_rule(self.truth, 1).delay_s
        truth = self.truth.response(w)
        lag = -np.degrees(np.unwrap(np.angle(truth * np.sign(self.process.gain))))
        band = (lag > (100 if self.process.integrating else 30)) & (lag < 135)
        return float(np.abs(model.response(w[band]) / truth[band] - 1).max())

    def ms(self, pid):
        return margins(self.truth, pid).ms


def scaled(process, gain, seconds):
    """`process` with its gain multiplied, and its unit of time stretched to `seconds`."""
    numerator, denominator = (
        np.array(poly) * seconds ** np.arange(len(poly))[::-1] for poly in (process.numerator, process.denominator)
    )
    return ProcessModel(tuple((gain * numerator).tolist()), tuple(denominator.tolist()), process.delay_s * seconds)


def tuned(process, tuning):
    """SIMC slowed to an Ms of 1.6; a sixth of that gain; or a gain that leaves a margin of only 1.2."""
    low = half_rule(process, 1)
    pid = next(
        pid for slow in np.arange(1.1, 9, 0.1) if margins(process, pid := simc(low, slow * low.delay_s)).ms < 1.6
    )
    factor = {"good": 1.0, "sluggish": 1 / 6, "aggressive": margins(process, pid).gain_margin / 1.2}[tuning]
    return replace(pid, kc=pid.kc * factor)


def coloured(rng, count, memory, size):
    pole = math.exp(-1 / memory)
    return lfilter([size * math.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=count))


def setpoints(rng, kind, count, delay):
    """About 6 units of movement, over `count` steps of which `delay` make one effective delay."""
    if kind == "cascade":
        return lfilter([1 / delay], [1, 1 / delay - 1], coloured(rng, count, 10 * delay, 4.0))
    sp = np.zeros(count)
    moves = {"none": 0, "one step": 1}.get(kind, 4)
    for move in range(moves):
        start = count * (move + rng.uniform(0.3, 0.6)) / (moves + 0.3)
        rise = np.clip((np.arange(count) - int(start)) / (3 * delay if kind == "ramps" else 1), 0, 1)
        sp += (-1) ** move * rng.uniform(5, 7) * rise
    return sp


def make_case(
    seed, family="third order", tuning="good", moves="steps", *, samples=3000, pid=None, load=None, **options
):
    """A loop at a random scale, with a drifting load and noise. `options` go to simulate_loop."""
    rng = np.random.default_rng(seed)
    dt = float(rng.choice([0.5, 1, 10, 60]))
    samples_a_delay = rng.uniform(3, 10)
    gain = float(rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 1.5))
    process = scaled(FAMILIES[family], gain, samples_a_delay * dt)
    step, count, delay = dt / RUNS_A_SAMPLE, samples * RUNS_A_SAMPLE, samples_a_delay * RUNS_A_SAMPLE
    usual = tuned(replace(process, delay_s=process.delay_s + step / 2), tuning)
    pid = pid(usual) if pid else usual
    drift = coloured(rng, count, delay * rng.uniform(5, 40), rng.uniform(0.05, 0.25))
    response = simulate_loop(
        process,
        pid,
        step,
        abs(gain) * setpoints(rng, moves, count, delay),
        load=drift + (load(np.arange(count) / delay) if load else 0),
        noise=rng.normal(0, abs(gain) * rng.uniform(0.01, 0.06), count),
        **{"op_limits": (-50, 50)} | options,
    )
    sp, pv = (signal[::RUNS_A_SAMPLE] + 40 * abs(gain) for signal in (response.sp, response.pv))
    record = Record(dt, pv, sp, response.op[::RUNS_A_SAMPLE] + 50)
    return Case(process, pid, record, Loop(type="level" if process.integrating else "flow"), abs(gain))


def dead_band(values, band):
    """What a historian that stores only changes beyond `band` gives back."""
    held = values.tolist()
    for k in range(1, len(held)):
        if abs(held[k] - held[k - 1]) <= band:
            held[k] = held[k - 1]
    return np.array(held)


def swinging_door(values, band):
    """Which samples a swinging door of this half width stores."""
    stored = np.zeros(len(values), dtype=bool)
    values, hinge, low, high = values.tolist(), 0, -math.inf, math.inf
    for k in range(1, len(values)):
        low = max(low, (values[k] - band - values[hinge]) / (k - hinge))
        high = min(high, (values[k] + band - values[hinge]) / (k - hinge))
        if low > high:
            hinge, stored[k - 1] = k - 1, True
            low, high = values[k] - band - values[hinge], values[k] + band - values[hinge]
    stored[[0, -1]] = True
    return stored


def spoiled(case, how, seed=0):
    """The case as a historian would keep it. Compression is by about 1.5% of a move, two or three times the noise."""
    rng, record = np.random.default_rng(seed), case.record
    sp, pv, op, fresh = record.sp.copy(), record.pv.copy(), record.op.copy(), {}
    count = len(pv)
    if "dead band" in how:
        pv, op = dead_band(pv, 0.1 * case.unit), dead_band(op, 0.1)
    if "swinging door" in how:
        fresh = {"pv": swinging_door(pv, 0.08 * case.unit), "op": swinging_door(op, 0.08)}
        pv, op = (x[np.maximum.accumulate(np.arange(count) * fresh[name])] for name, x in (("pv", pv), ("op", op)))
    if "spikes" in how:
        for signal, size, many in ((pv, case.unit, 12), (op, 1.0, 4)):
            signal[rng.integers(0, count, many)] += rng.choice([-1, 1], many) * rng.uniform(3, 25, many) * size
    if "gaps" in how:
        lost = rng.random(count) < 0.01
        for start in rng.integers(0, count, 3):
            lost[start : start + rng.integers(10, count // 25)] = True
        sp[lost] = pv[lost] = op[lost] = np.nan
    return replace(case, record=replace(record, sp=sp, pv=pv, op=op, fresh=fresh))


def odd_record(seed):
    """A valid record that makes no sense: any length, any mix of flat, stepped, noisy or missing signals."""
    rng = np.random.default_rng(seed)
    count = int(rng.choice([0, 1, 5, 31, 45, 70, 130, 400, 1500]))
    k = np.arange(count)
    made = []

    def signal():
        shapes = [
            lambda: np.zeros(count),
            lambda: rng.normal(size=count),
            lambda: rng.normal(size=count).cumsum(),
            lambda: 1.0 * (k >= rng.integers(0, count + 1)),
            lambda: 1.0 * (k >= rng.choice([1, 2, count - 1, count - 3])),
            lambda: 1.0 * (k // rng.integers(1, 60) % 2),
            lambda: np.sin(k * rng.uniform(0.01, 3)),
            lambda: 1.0 * k,
        ]
        if made and count and rng.random() < 0.6:
            pole = rng.choice([0, 0.5, 0.95, 1])
            values = lfilter([0] * rng.integers(0, 4) + [rng.choice([-1.0, 1.0])], [1, -pole], made[-1])
            values = values + rng.choice([0, 0, 1e-3, 0.1]) * rng.normal(size=count)
        else:
            values = shapes[rng.integers(len(shapes))]()
        made.append(values)
        values = values * 10.0 ** rng.choice([-9, 0, 0, 0, 9]) + rng.choice([0, 50])
        if rng.random() < 0.3:
            values[rng.random(count) < rng.choice([0.01, 0.3, 1.0])] = np.nan
        if rng.random() < 0.15:
            values[: rng.integers(0, count + 1)] = np.nan
        return values

    sp, op, pv = signal(), signal(), signal()
    modes = [None, None, np.ones(count, dtype=bool), k > count // 2, rng.random(count) < 0.2]
    return Record(
        float(rng.choice([1e-3, 1, 3600])),
        pv,
        sp if rng.random() < 0.75 else None,
        op if rng.random() < 0.95 else None,
        manual=modes[rng.integers(len(modes))],
    )


PAPER_PROCESS = ProcessModel.from_lags(1, (10, 5, 1), 4)
PAPER_PID = Pid(1.1, 11, 0.9091)
PAPER_TIME = np.arange(2000) * 0.1
PAPER_INPUTS = {
    "step": 1.0 * (PAPER_TIME > 0),
    "ramp": np.clip(PAPER_TIME / 10, 0, 1),
    "sine": np.sin(PAPER_TIME / 10),
    "none": 0 * PAPER_TIME,
}


def paper_run(sp="step", load="none", noise=0.0, pid=PAPER_PID):
    """Yu and Li 2021, section 4. The paper does not print its ramp, sine or noise, so those are chosen here."""
    blur = np.random.default_rng(1).normal(0, noise, len(PAPER_TIME))
    limits = {"op_limits": (-1, 3), "anti_windup": False}
    return simulate_loop(PAPER_PROCESS, pid, 0.1, PAPER_INPUTS[sp], load=PAPER_INPUTS[load], noise=blur, **limits)
