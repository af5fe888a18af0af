"""Preparing historian signals for a fit: noise level, spikes and short gaps."""

import numpy as np

from loopwatch.loops.arrays import Flags, Floats

# Normal noise passes six standard deviations once in 500 million samples.
_SPIKE_DEVIATIONS = 6.0
_MOST_NOISE_SAMPLES = 2000


def noise_level(values: Floats) -> float:
    """Standard deviation of the sample-to-sample noise, from second differences.

    The largest tenth is left out, so that steps and spikes do not count. Unlike a median, this does
    not fall to zero when a historian holds most values.
    """
    stride = max(len(values) // _MOST_NOISE_SAMPLES, 1)
    bends = np.abs(values[2::stride] - 2 * values[1:-1:stride] + values[:-2:stride])
    bends = np.sort(bends[np.isfinite(bends)])
    kept = bends[: round(0.9 * len(bends))]
    # The root mean square of the central 90% of a normal distribution is 0.789 deviations.
    return float(np.sqrt(np.mean(kept**2) / 6) / 0.789) if len(kept) else 0.0


def running_median(values: Floats) -> Floats:
    """Median of five. It removes spikes of one or two samples and leaves steps and ramps as they are."""
    padded = np.concatenate([values[:1], values[:1], values, values[-1:], values[-1:]])
    a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.asarray(np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), values)))


def find_spikes(values: Floats) -> tuple[Flags, Floats]:
    """Where a value stands far from both its sides, and the running median that would replace it."""
    median = running_median(values)
    excess = np.abs(values - median)
    spikes = excess > _SPIKE_DEVIATIONS * noise_level(values)
    # The crest of a fast swing also stands out from its median, but by less than the swing's own steps.
    at = np.flatnonzero(spikes)
    before, after = median[np.maximum(at - 3, 0)], median[np.minimum(at + 3, len(values) - 1)]
    spikes[at] = excess[at] > np.minimum(np.abs(median[at] - before), np.abs(median[at] - after))
    return spikes, median


def bridged(values: Floats, hold: bool = False) -> Floats:
    """`values` with every gap filled by a straight line, or by the last value. One must be known."""
    known = np.isfinite(values)
    if known.all():
        return values
    at = np.flatnonzero(known)
    if hold:
        return np.asarray(values[at][np.maximum(np.cumsum(known) - 1, 0)])
    return np.asarray(np.interp(np.arange(len(values)), at, values[at]))


def widened(flags: Flags, before: int, after: int) -> Flags:
    """`flags`, also true for `before` samples ahead of each true one and `after` samples behind it."""
    count = np.concatenate([np.zeros(after + 1, dtype=np.int32), np.cumsum(flags, dtype=np.int32)])
    count = np.concatenate([count, np.full(before, count[-1])])
    return np.asarray(count[before + after + 1 :] > count[: len(flags)])
