"""How long the PV takes to answer."""

import numpy as np
from scipy.signal import fftconvolve

from loopwatch.loops.arrays import Floats, block_means

_MOST_SAMPLES = 4000


def elnaggar_delay(op: Floats, pv: Floats) -> int:
    """The shift d, in samples, that gives (pv[k] - pv[k-1]) op[k-d] its largest mean (Yu and Li 2021, eq. 5).

    Both signals are deviations from rest. The size of the mean counts, so a negative gain works too.
    The result includes part of the lags, and is a start for a search.
    """
    rise = np.diff(pv, prepend=pv[0])
    products = fftconvolve(rise, op[::-1])[len(op) - 1 :]
    return int(np.argmax(np.abs(products[: len(op) // 2])))


def response_lag(cause: Floats, pv: Floats, either_sign: bool) -> int:
    """The shift, in samples, at which `cause` looks most like the PV: about the half time of a step response."""
    block = max(len(pv) // _MOST_SAMPLES, 1)
    lag = _best_shift(block_means(cause, block), block_means(pv, block), len(pv) // block // 3, either_sign)
    if block > 1 and lag < 4:
        return _best_shift(cause, pv, 5 * block, either_sign)
    return lag * block


def memory_lag(error: Floats, longest: int) -> int:
    """The shift, up to `longest`, at which the error stops resembling itself: a fifth of the period, if it rings."""
    error = error - error.mean()
    # White noise would add to the product at no shift, so the first shift is the yardstick.
    enough = 0.3 * (error[:-1] @ error[1:])
    shift = 1
    while shift < longest and error[:-shift] @ error[shift:] > enough:
        shift += 1 + shift // 5
    return shift


def _best_shift(cause: Floats, pv: Floats, longest: int, either_sign: bool) -> int:
    cause, pv = cause - cause[0], pv - pv.mean()
    shifts = np.unique(np.geomspace(1, max(longest, 1), 28).round().astype(int))
    kept = len(cause) - shifts - 1
    spreads = np.cumsum(cause**2)[kept] - np.cumsum(cause)[kept] ** 2 / len(cause)
    products = np.array([cause[:-shift] @ pv[shift:] for shift in shifts])
    likeness = products / np.sqrt(np.where(spreads > 0, spreads, np.inf))
    return int(shifts[np.argmax(np.abs(likeness) if either_sign else likeness)])
