"""Whether the valve sticks.

Three kinds of evidence are weighed: a valve model that predicts PV better than any linear one, the shape
of the cycle, and lurches of PV in the direction of the controller's push. A measured position overrules them.
Each test is written as the value that says no and the value that says yes; halfway is its threshold.
"""

import math
from dataclasses import dataclass

import numpy as np

from loopwatch.detectors.storage import Grain
from loopwatch.detectors.waveform import Lurches, Waveform, lurches, waveform
from loopwatch.estimators.measured_valve import estimate_measured_valve
from loopwatch.estimators.quick_valve import QuickFit, ValveFit
from loopwatch.loops.arrays import Floats
from loopwatch.loops.evidence import Evidence
from loopwatch.loops.record import Record
from loopwatch.loops.wording import number

_FEWEST_SAMPLES = 100
# Below the threshold of 0.5 and above this, the doubt is worth a note.
_WORTH_A_NOTE = 0.3


@dataclass(frozen=True)
class Stiction:
    """`band` and `slip_jump` are in OP units, as in StickyValve. `confidence` runs from 0 to 1."""

    band: float
    slip_jump: float
    confidence: float


@dataclass(frozen=True)
class ValveCheck:
    """`stiction` is None unless the confidence reaches 0.5. `band_share` is the band over OP's usual swing."""

    stiction: Stiction | None = None
    band_share: float = 0.0
    evidence: tuple[Evidence, ...] = ()
    notes: tuple[str, ...] = ()


def check_valve(record: Record, period_s: float | None = None, grain: Grain | None = None) -> ValveCheck:
    """Look for stiction, with or without a cycle or a set point.

    `period_s` is that of the loop's oscillation, if any. `grain` is that of PV: a reading that moves in
    steps also stands still while OP moves, so friction must show as more than a few of them.
    """
    if record.op is None:
        return ValveCheck()
    if record.automatic.sum() < _FEWEST_SAMPLES or not np.ptp(record.op[record.automatic]):
        return ValveCheck(notes=("The output moved too little, or for too short a time, to check the valve.",))
    if measured := _from_position(record, record.op):
        return measured
    quick = QuickFit(record, record.op, period_s)
    fit = quick.screen()
    if fit is None:
        return ValveCheck(notes=("There is too little unbroken data in automatic to check the valve.",))

    step = grain.step if grain else 0.0
    shape = waveform(record, quick.period) if fit.cycling and fit.linear_share < 1 else None
    slips = lurches(record, record.op, quick.period)
    by_model = min(_model_confidence(fit, shape), _above_steps(fit.hidden_swing, step))
    by_slips = min(_slip_confidence(slips), _above_steps(slips.size, step)) if slips else 0.0
    confidence = max(by_model, by_slips)
    if confidence < 0.5:
        doubt = "There are weak signs of a sticky valve, too weak to act on."
        return ValveCheck(notes=(doubt,) if confidence > _WORTH_A_NOTE else ())
    valve = quick.size()
    evidence = _evidence(fit, shape, slips if by_slips >= 0.5 else None)
    return ValveCheck(Stiction(valve.band, valve.slip_jump, round(confidence, 2)), fit.band_share, evidence)


def _between(value: float, no: float, yes: float) -> float:
    return min(max((value - no) / (yes - no), 0.0), 1.0)


def _model_confidence(fit: ValveFit, shape: Waveform | None) -> float:
    """A valve model must beat its linear rivals, by more than chance, with a band that matters."""
    # Twice the log likelihood ratio. Searching over valves gives a sound loop up to about 25 by chance.
    beyond_chance = _between(-fit.blocks * math.log(fit.linear_share), 10, 60)
    beats_sound_valve = _between(fit.sound_share, 1.03, 0.93)
    worst_share = max(fit.linear_share, fit.sound_share)
    if not fit.cycling:
        # Small flaws in the process model pass for a small band, so a small band needs a large improvement.
        matters = _between(fit.band_share * (1 - worst_share), 0.005, 0.035)
        wide_enough = _between(fit.band_share, 0.04, 0.16)
        return min(beyond_chance, beats_sound_valve, matters, wide_enough, _between(fit.explained, 0.3, 0.8))
    # A near sine fits a sticky valve too, and any slight distortion tips the fit. So ask for a shape or a wide win.
    distinct = max(_between(shape.relay_likeness, 0.02, 0.1) if shape else 0.0, _between(worst_share, 0.95, 0.75))
    reproduces = max(_between(fit.explained, 0.1, 0.6), _between(worst_share, 1.0, 0.8))
    return min(beyond_chance, beats_sound_valve, distinct, reproduces, _between(fit.band_share, 0.1, 0.5))


def _slip_confidence(slips: Lurches) -> float:
    """For valves that slip too irregularly for a model to follow."""
    return min(
        _between(slips.score, 1.5, 5), _between(slips.agreement, 0.2, 0.7), _between(slips.standing_error, 0.3, 0.9)
    )


def _above_steps(size: float, step: float) -> float:
    return _between(size / step, 1, 4) if step else 1.0


def _from_position(record: Record, op: Floats) -> ValveCheck | None:
    measured = estimate_measured_valve(record)
    if measured is None:
        return None
    valve = measured.valve
    band_share = valve.band / np.ptp(np.nanquantile(op, [0.002, 0.998])) if valve.band else 0.0
    # Every valve has some friction. It is a fault where it swallows a fair part of the controller's moves.
    if band_share < 0.1:
        return ValveCheck(evidence=(Evidence("position", "The measured position follows the output.", valve.band),))
    text = f"The measured position stands still until the output has reversed by {number(valve.band, 2)}."
    stiction = Stiction(valve.band, valve.slip_jump, round(0.5 + measured.fit / 2, 2))
    return ValveCheck(stiction, band_share, (Evidence("position", text, valve.band),))


def _evidence(fit: ValveFit, shape: Waveform | None, slips: Lurches | None) -> tuple[Evidence, ...]:
    seen = []
    if (gain := 1 - fit.linear_share) > 0.02:
        text = f"A sticky valve predicts the measurement with {gain:.0%} less squared error than any linear model."
        seen.append(Evidence("valve_model", text, gain))
    if fit.explained > 0.3:
        text = f"Replaying the output through that valve gives {fit.explained:.0%} of the measurement's swings."
        seen.append(Evidence("valve_replay", text, fit.explained))
    if shape and shape.relay_likeness > 0.06:
        form = "square" if shape.squareness > 0.15 else "triangular" if shape.squareness < -0.04 else "saw-toothed"
        text = f"The cycle is {form}, as when a valve jumps between two positions; bad tuning gives a sine."
        seen.append(Evidence("waveform", text, shape.relay_likeness))
    if slips:
        text = "The measurement holds off its set point, and then lurches the way that the controller was pushing."
        seen.append(Evidence("slips", text, slips.score))
    return tuple(seen)
