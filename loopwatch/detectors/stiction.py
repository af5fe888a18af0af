"""Whether the valve sticks.

Three kinds of evidence are weighed: a valve model that predicts PV better than any linear one, the shape
of the cycle, and lurches of PV in the direction of the controller's push. A measured position overrules them.
Each test is written as the value that says no and the value that says yes; halfway is its threshold.
"""

from dataclasses import dataclass

import numpy as np

from loopwatch.detectors.position import check_position
from loopwatch.detectors.storage import Grain
from loopwatch.detectors.waveform import Lurches, Waveform, lurches, waveform
from loopwatch.estimators.quick_valve import QuickFit, ValveFit, swing_period
from loopwatch.loops.arrays import Floats
from loopwatch.loops.evidence import Evidence
from loopwatch.loops.record import Record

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
    if stem := check_position(record):
        valve = stem.valve
        stiction = Stiction(valve.band, valve.slip_jump, stem.confidence) if valve else None
        return ValveCheck(stiction, stem.band_share, (stem.evidence,))
    grain = grain or Grain()
    swings = swing_period(record.op)
    period = period_s / record.dt if period_s else swings
    shape = waveform(record, record.op, period)
    look = _look(record, record.op, period, shape, grain)
    if look is None:
        return ValveCheck(notes=("There is too little unbroken data in automatic to check the valve.",))
    for other in _other_periods(look, period, swings):
        if look.confidence >= 0.5:
            break
        # A finer look is still at the same cycle.
        other_shape = shape if other < period else waveform(record, record.op, other)
        if second := _look(record, record.op, other, other_shape, grain):
            look = max(look, second, key=lambda each: each.confidence)
    if look.confidence < 0.5:
        doubt = "There are weak signs of a sticky valve, too weak to act on."
        if grain.interpolated and look.fit.significance > 30:
            return ValveCheck(notes=("The historian's compression hides whether the valve sticks.",))
        return ValveCheck(notes=(doubt,) if look.confidence > _WORTH_A_NOTE else ())
    valve = look.quick.size()
    stiction = Stiction(valve.band, valve.slip_jump, round(look.confidence, 2))
    return ValveCheck(stiction, look.fit.band_share, _evidence(look.fit, look.shape, look.slips))


@dataclass(frozen=True)
class _Look:
    """The evidence at one time scale."""

    confidence: float
    quick: QuickFit
    fit: ValveFit
    shape: Waveform | None
    slips: Lurches | None


def _look(record: Record, op: Floats, period: float, shape: Waveform | None, grain: Grain) -> _Look | None:
    quick = QuickFit(record, op, period)
    fit = quick.screen()
    if fit is None:
        return None
    # The corners of a historian's straight lines are lurches too.
    slips = None if grain.interpolated else lurches(record, op, period)
    by_model = max(_model_confidence(fit, shape), _shape_confidence(fit, shape) if shape else 0.0)
    by_model = min(by_model, _above_steps(fit.hidden_swing, grain.step))
    if grain.interpolated:
        by_model = min(by_model, _beyond_corners(fit, shape, grain.stored_share * len(record)))
    by_slips = min(_slip_confidence(slips), _above_steps(slips.size, grain.step)) if slips else 0.0
    # Large answers to the set point leave lurches too, but then a sound valve fits far better.
    by_slips = min(by_slips, _between(fit.sound_share, 1.3, 1.05))
    return _Look(max(by_model, by_slips), quick, fit, shape, slips)


def _other_periods(first: _Look, period: float, swings: float) -> list[float]:
    """Time scales worth a second look, where the first gave a hint.

    An uneven cycle has its slips closer together than its period, and a ripple can hide a slower cycle.
    """
    shaped = first.fit.cycling and first.shape and first.shape.squareness > 0.15
    hinted = first.fit.significance > 15 or shaped or (first.slips and first.slips.score > 3)
    finer = [period / 4] if hinted and period >= 60 else []
    return finer + ([swings] if swings > 3 * period and (hinted or period < 20) else [])


def _between(value: float, no: float, yes: float) -> float:
    return min(max((value - no) / (yes - no), 0.0), 1.0)


def _model_confidence(fit: ValveFit, shape: Waveform | None) -> float:
    """A valve model must beat its linear rivals, by more than chance, with a band that matters."""
    # Searching over valves gives a sound loop a significance of up to about 25 by chance.
    wins = min(_between(fit.significance, 5, 55), _between(fit.sound_share, 1.02, 0.92))
    # Small flaws in the process model pass for a small band, so a small band needs a large improvement.
    weight = fit.band_share * (1 - (fit.linear_share + fit.sound_share) / 2)
    wide_enough = _between(fit.band_share, 0.04, 0.16)
    if not fit.cycling:
        return min(wins, wide_enough, _between(weight, 0.0, 0.036), _between(fit.explained, 0.3, 0.8))
    # A near sine fits a sticky valve too, and any slight distortion tips the fit. So ask for a wide win or a shape.
    distinct = _between(max(fit.linear_share, fit.sound_share), 0.95, 0.75)
    if shape:
        not_an_upset = _between(shape.lateness, -0.3, -0.1)
        mostly_stuck = min(_between(fit.band_share, 0.55, 0.95), _between(shape.distortion, 0.15, 0.35), not_an_upset)
        uneven = min(_between(shape.distortion, 0.05, 0.15), max(_between(fit.significance, 40, 110), mostly_stuck))
        distinct = max(distinct, uneven, min(_relay_shaped(shape, 0.06), not_an_upset))
    reproduces = max(_between(fit.explained, 0.1, 0.5), _between(fit.significance, 40, 130))
    matters = max(_between(fit.band_share, 0.1, 0.45), _between(weight, 0.02, 0.08))
    return min(wins, wide_enough, matters, distinct, reproduces)


def _shape_confidence(fit: ValveFit, shape: Waveform) -> float:
    """A textbook waveform needs less from the model, which loses most of its edge where slips are ill timed."""
    return min(
        _relay_shaped(shape, 0.12),
        _between(shape.lateness, -0.15, 0.0),
        _between(fit.significance, 0, 40),
        _between(fit.sound_share, 1.15, 0.95),
        _between(fit.explained, 0.3, 0.8),
        _between(fit.band_share, 0.2, 0.7),
    )


def _relay_shaped(shape: Waveform, threshold: float) -> float:
    """Where PV levels off behind a stuck valve, only the integral can free it. So OP cannot be a copy of PV."""
    ramps = 1.0 if shape.squareness < 0 else _between(shape.mirrored, 1.0, 0.85)
    return min(_between(shape.relay_likeness / threshold, 0.4, 1.6), ramps)


def _slip_confidence(slips: Lurches) -> float:
    """For valves that slip too irregularly for a model to follow."""
    return min(
        _between(slips.score, 1.5, 5), _between(slips.agreement, 0.2, 0.7), _between(slips.standing_error, 0.3, 0.9)
    )


def _above_steps(size: float, step: float) -> float:
    return _between(size / step, 1, 4) if step else 1.0


def _beyond_corners(fit: ValveFit, shape: Waveform | None, stored: float) -> float:
    """Straight lines between stored points turn a sine into a triangle, and flatter any valve model."""
    if not fit.cycling:
        return min(_between(fit.sound_share, 0.97, 0.77), _between(stored, 50, 250))
    if shape is None:
        return 0.0
    rounded = min(_between(shape.squareness, -0.04, 0.02), _between(shape.lateness, -0.1, 0.0))
    return min(rounded, _between(shape.relay_likeness, 0.04, 0.12), _between(fit.band_share, 0.3, 0.6))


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
    if slips and _slip_confidence(slips) >= 0.5:
        text = "The measurement holds off its set point, and then lurches the way that the controller was pushing."
        seen.append(Evidence("slips", text, slips.score))
    return tuple(seen)
