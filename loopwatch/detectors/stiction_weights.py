"""Weighs the evidence for stiction into one confidence, from 0 to 1.

Each test is written as a value that says no and a value that says yes; halfway is its threshold. Tests that
must all hold take the least, and alternatives the greatest. So the confidence is a margin, not a probability.
The values lie in the gaps between sound and sticky loops, both simulated and measured (docs/diagnoses.md).
"""

from loopwatch.detectors.storage import Grain
from loopwatch.detectors.waveform import Lurches, Waveform
from loopwatch.estimators.quick_valve import ValveFit

THRESHOLD = 0.5


def confidence(fit: ValveFit, shape: Waveform | None, slips: Lurches | None, grain: Grain, samples: int) -> float:
    """`grain` is that of PV, and `samples` the length of the record."""
    by_model = max(
        _model_confidence(fit, shape),
        _shape_confidence(fit, shape) if shape else 0.0,
        _erratic_confidence(fit, shape, slips) if slips else 0.0,
    )
    by_model = min(by_model, _above_steps(fit.hidden_swing, grain.step))
    if grain.interpolated:
        by_model = min(by_model, _beyond_corners(fit, shape, grain.stored_share * samples))
    if slips is None:
        return by_model
    # Large answers to the set point leave lurches too, but then a sound valve fits far better.
    not_linear = max(_between(fit.sound_share, 1.3, 1.05), _between(fit.significance, 20, 60))
    return max(by_model, min(slip_confidence(slips), _above_steps(slips.size, grain.step), not_linear))


def second_try_limit(fit: ValveFit, shape: Waveform | None, slips: Lurches | None) -> float:
    """A second try is a second chance of a fluke, so its valve must also reproduce PV, or end large errors."""
    reproduces = min(_between(fit.explained, 0.2, 0.6), _not_an_upset(shape))
    return max(reproduces, _between(slips.standing_error, 0.6, 1.1) if slips else 0.0)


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
        return min(wins, wide_enough, _between(weight, 0.0, 0.03), _between(fit.explained, 0.3, 0.8))
    # A near sine fits a sticky valve too, and any slight distortion tips the fit. So ask for a wide win or a shape.
    distinct = _between(max(fit.linear_share, fit.sound_share), 0.95, 0.75)
    if shape:
        not_an_upset = _not_an_upset(shape)
        mostly_stuck = min(_between(fit.band_share, 0.55, 0.95), _between(shape.distortion, 0.15, 0.35), not_an_upset)
        uneven = min(_between(shape.distortion, 0.05, 0.15), max(_between(fit.significance, 40, 110), mostly_stuck))
        overwhelming = min(_between(shape.distortion, 0.04, 0.08), _between(fit.significance, 100, 260))
        distinct = max(distinct, uneven, overwhelming, min(_relay_shaped(shape, 0.06), not_an_upset))
    reproduces = max(_between(fit.explained, 0.1, 0.5), _between(fit.significance, 40, 130) if shape else 0.0)
    matters = max(_between(fit.band_share, 0.1, 0.45), _between(weight, 0.02, 0.08))
    # A triangle is the most pointed wave that two positions give. Narrow pulses are upsets being removed.
    no_pulses = _between(shape.squareness, -0.45, -0.15) if shape else 1.0
    return min(wins, wide_enough, matters, distinct, reproduces, no_pulses)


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


def _erratic_confidence(fit: ValveFit, shape: Waveform | None, slips: Lurches) -> float:
    """A positioner that hunts slips at odd times and by odd amounts, which no replay of OP reproduces.

    Several modest signs must then agree: the model's edge, a wide band, and lurches that end a standing error.
    """
    standing = min(_between(slips.standing_error, 0.1, 0.6), _between(slips.score, 0.5, 2.5))
    if shape:
        flat_topped = min(_between(shape.squareness, 0.0, 0.18), _between(shape.lateness, -0.25, -0.05))
        standing = min(max(standing, flat_topped), _between(shape.distortion, 0.15, 0.35))
    else:
        standing = min(_between(slips.standing_error, 0.3, 0.9), _between(slips.score, 1.5, 3))
    return min(
        standing,
        _between(fit.significance, 10, 55),
        _between(fit.sound_share, 1.15, 0.95),
        _between(fit.band_share, 0.15, 0.45),
    )


def _not_an_upset(shape: Waveform | None) -> float:
    """An error that peaks early and dies away is one that the controller is removing."""
    return _between(shape.lateness, -0.3, -0.1) if shape else 1.0


def _relay_shaped(shape: Waveform, threshold: float) -> float:
    """Where PV levels off behind a stuck valve, only the integral can free it. So OP cannot be a copy of PV."""
    ramps = 1.0 if shape.squareness < 0 else _between(shape.mirrored, 1.0, 0.85)
    return min(_between(shape.relay_likeness / threshold, 0.4, 1.6), ramps)


def slip_confidence(slips: Lurches) -> float:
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
