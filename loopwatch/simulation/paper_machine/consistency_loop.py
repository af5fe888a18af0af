"""The thick stock's consistency loop, with a sticky dilution valve, and its path to the headbox."""

import math
from functools import cache

import numpy as np
from scipy.signal import lfilter

from loopwatch.loops.closed_loop import simulate_loop
from loopwatch.loops.pid import Pid
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.product_path import ProductPath, Tank
from loopwatch.loops.record import Record
from loopwatch.loops.valves import StickyValve
from loopwatch.simulation.paper_machine.approach import (
    DILUTION_OPENING,
    STOCK_CONSISTENCY,
    WHITE_WATER_CONSISTENCY,
    settled_approach_system,
)
from loopwatch.simulation.paper_machine.blocks import Link, Vessel

# Eleven parts of thick stock are ten from the chest and one of white water.
_SET_POINT = (10 * STOCK_CONSISTENCY + WHITE_WATER_CONSISTENCY) / 11
_GAIN = -(_SET_POINT - WHITE_WATER_CONSISTENCY) / 11 / DILUTION_OPENING

# The delay is the thick stock line's, and the lag the transmitter's damping.
PROCESS = ProcessModel.from_lags(_GAIN, (8.0,), 15.0)
CONTROLLER = Pid(0.25 / _GAIN, 14.0)
# Jumps of 4% are the thesis's cycle of +-2% of travel.
VALVE = StickyValve(band=6.0, slip_jump=4.0)
# Peak to peak, in percent consistency: half a percent of the headbox's own. An assumption, not the mill's figure.
HEADBOX_TOLERANCE = 0.0037

_LONGEST_STEP_S = 5.0
_NOISE = 0.003
_WANDER_S = 3600.0


def consistency_record(duration_s: float, dt: float, seed: int = 1) -> Record:
    """The loop hunting, with PV in percent consistency. The chest's consistency wanders by 0.5% of valve travel."""
    every = math.ceil(dt / _LONGEST_STEP_S)
    samples, step = round(duration_s / dt), dt / every
    random = np.random.default_rng(seed)
    memory = math.exp(-step / _WANDER_S)
    wander = lfilter([math.sqrt(1 - memory**2)], [1.0, -memory], random.normal(0.0, 0.5, samples * every))
    run = simulate_loop(
        PROCESS,
        CONTROLLER,
        step,
        np.zeros(len(wander)),
        load=2.0 + wander,
        noise=random.normal(0.0, _NOISE, len(wander)),
        valve=VALVE,
    )
    sp, pv, op = _SET_POINT + run.sp, _SET_POINT + run.pv, DILUTION_OPENING + run.op
    return Record(dt, pv[::every], sp[::every], op[::every], samples=samples)


@cache
def path_to_headbox() -> ProductPath:
    """From thick stock consistency to the headbox's, read from the settled blocks.

    The deculator's overflow returns to the fan pump. It is counted in the gain, and its lag is left out.
    """
    network, settled = settled_approach_system(deculator_plug_share=0.5)
    flow = {name: float(values[-1]) for name, values in settled.flow.items()}
    deculator = network.blocks["deculator"]
    assert isinstance(deculator, Vessel)
    residence_s = deculator.volume_m3(float(settled.level["deculator"][-1])) / flow["cleaner_accepts"]
    pipes = (network.blocks[name] for name in ("cleaner_feed", "drop_leg", "headbox_feed"))
    return ProductPath(
        gain=flow["basis_weight_valve"] / (flow["primary_fan_pump"] - flow["weir"]),
        tanks=(Tank(residence_s, deculator.plug_share),),
        delay_s=sum(pipe.volume_m3 / flow[pipe.name] for pipe in pipes if isinstance(pipe, Link)),
    )
