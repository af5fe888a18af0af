"""A low-order model fitted by prediction error, with a free initial state and load in each stretch.

Time counts in blocks here. The disturbance is autoregressive; its filter commutes with the process, so
both signals are whitened first and the process is then fitted by output error (Ljung, System
Identification, 2nd ed., sections 10.2 and 13.4).
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.optimize import leastsq

from loopwatch.loops.arrays import Complexes, Floats
from loopwatch.loops.compiled import compiled

NOISE_ORDER = 8
# Whitening stops at this share of the PV's movement. Below it lie compression, rounding and unmodelled lags.
_NOISE_FLOOR = 0.01
_SHORTEST_LAG = 0.02
# The frequency, in radians a block, near which `gain` is the model's own gain. That keeps it apart from `leak`.
_PIVOT = 0.2


class Shape(NamedTuple):
    """gain (leak + pivot) (zero s + 1) / (lag s^2 + s + leak) exp(-delay s).

    With no leak the process integrates, and with no lag it is of first order. A negative zero is an inverse response.
    """

    gain: float
    leak: float
    lag: float
    delay: float
    zero: float = 0.0

    @property
    def rate(self) -> float:
        return self.gain * (self.leak + _PIVOT)

    @staticmethod
    def from_rate(rate: float, leak: float, lag: float, delay: float, zero: float = 0.0) -> "Shape":
        return Shape(rate / (leak + _PIVOT), leak, lag, delay, zero)

    def response(self, w: Floats) -> Complexes:
        s = 1j * w
        return np.asarray(
            self.rate * (self.zero * s + 1) / ((self.lag * s + 1) * s + self.leak) * np.exp(-self.delay * s)
        )

    def feasible(self) -> "Shape":
        """The nearest shape that is stable and causal."""
        leak, lag = min(abs(self.leak), 1 / _SHORTEST_LAG), max(abs(self.lag), _SHORTEST_LAG)
        return Shape(self.gain, leak, lag, min(abs(self.delay), 1e6), self.zero)


@dataclass(frozen=True, eq=False)
class Problem:
    """OP and PV in stretches between `edges`, each stretch starting at zero. Its first `skip` errors do not count."""

    op: Floats
    pv: Floats
    edges: NDArray[np.int64]
    skip: int = 0

    def errors(self, shape: Shape) -> Floats:
        """PV less the model's, once each stretch has the initial state and the load that suit it best."""
        return _output_errors(_recursion(shape), int(shape.delay), self.op, self.pv, self.edges, self.skip)

    def cost(self, shape: Shape) -> float:
        errors = self.errors(shape)
        return float(errors @ errors)

    @property
    def count(self) -> int:
        """The errors that count, less what the initial states and loads take."""
        return len(self.pv) - (self.skip + 3) * (len(self.edges) - 1)

    def filtered(self, taps: Floats) -> "Problem":
        op, pv = (self.through(taps, signal) for signal in (self.op, self.pv))
        return replace(self, op=op, pv=pv, skip=len(taps) - 1)

    def through(self, taps: Floats, signal: Floats) -> Floats:
        return np.concatenate([np.convolve(signal[a:b], taps)[: b - a] for a, b in pairwise(self.edges.tolist())])

    def whitening(self, errors: Floats) -> Floats:
        """The taps of the filter that makes `errors` white, down to the floor."""
        windows = sliding_window_view(errors, NOISE_ORDER + 1)
        rows = np.concatenate([windows[a : b - NOISE_ORDER] for a, b in pairwise(self.edges.tolist())])
        products = (rows.T @ rows)[::-1, ::-1] / len(rows)
        floor = (_NOISE_FLOOR * self.spread) ** 2 + 1e-12
        weights = np.linalg.solve(products[1:, 1:] + floor * np.eye(NOISE_ORDER), products[1:, 0])
        return np.concatenate([[1.0], -weights])

    @property
    def spread(self) -> float:
        """The PV's standard deviation about the mean of each stretch."""
        sums = np.add.reduceat(self.pv, self.edges[:-1])
        return math.sqrt(max(self.pv @ self.pv - (sums**2 / np.diff(self.edges)).sum(), 0.0) / len(self.pv))

    def slopes(self, shape: Shape, free: Sequence[str]) -> Floats:
        """How the errors change with each free parameter, one parameter a row."""
        errors = self.errors(shape)
        return np.array([(self.errors(nudged(shape, name)) - errors) / NUDGE for name in free])

    def refine(self, shape: Shape, free: Sequence[str], steps: int = 8) -> Shape:
        """The shape of least cost near `shape`, by Levenberg-Marquardt steps in the `free` parameters."""
        places = [Shape._fields.index(name) for name in free]

        # The search runs on offsets from one, since MINPACK's difference steps vanish near zero.
        def moved(offsets: Floats) -> Shape:
            values = list(shape)
            for place, offset in zip(places, offsets.tolist(), strict=True):
                values[place] += offset - 1
            return Shape(*values).feasible()

        found = leastsq(
            lambda offsets: self.errors(moved(offsets)),
            np.ones(len(free)),
            ftol=2e-4,
            xtol=1e-5,
            epsfcn=NUDGE**2,
            maxfev=steps * (len(free) + 1),
            full_output=True,
        )[0]
        return moved(found) if np.isfinite(found).all() else shape


NUDGE = 1e-5


def nudged(shape: Shape, name: str) -> Shape:
    return shape._replace(**{name: getattr(shape, name) + NUDGE})


def _recursion(shape: Shape) -> tuple[float, float, float, float, float]:
    """c1, c2, n0, n1, n2 of x[k] = c1 x[k-1] - c2 x[k-2] + n0 u[k-1] + n1 u[k-2] + n2 u[k-3].

    It is exact for a held input, with the fraction of the delay included.
    """
    discriminant = 1 - 4 * shape.lag * shape.leak
    root = cmath.sqrt(discriminant if abs(discriminant) > 1e-8 else 1e-8)
    slow, fast = -2 * shape.leak / (1 + root), -(1 + root) / (2 * shape.lag)
    rate = shape.rate / root
    slow_weight, fast_weight = rate * (shape.zero * slow + 1), rate * (shape.zero * fast + 1) / fast

    def step_response(t: float) -> float:
        creep = (cmath.exp(slow * t) - 1) / slow if abs(slow) > 1e-6 else t * (1 + slow * t / 2)
        return (slow_weight * creep - fast_weight * (cmath.exp(fast * t) - 1)).real

    fraction = shape.delay % 1
    s1, s2, s3 = step_response(1 - fraction), step_response(2 - fraction), step_response(3 - fraction)
    c1, c2 = (cmath.exp(slow) + cmath.exp(fast)).real, math.exp(-1 / shape.lag)
    return c1, c2, s1, s2 - s1 - c1 * s1, s3 - s2 - c1 * (s2 - s1) + c2 * s1


@compiled
def _output_errors(
    recursion: tuple[float, float, float, float, float],
    wait: int,
    op: Floats,
    pv: Floats,
    edges: NDArray[np.int64],
    skip: int,
) -> Floats:
    """The errors, less their projection on three responses: to a constant load (p), and the two free ones (q, r)."""
    c1, c2, n0, n1, n2 = recursion
    errors, ps, qs, rs = np.zeros(len(pv)), np.empty(len(pv)), np.empty(len(pv)), np.empty(len(pv))
    for stretch in range(len(edges) - 1):
        start, stop = edges[stretch], edges[stretch + 1]
        x = last_x = u1 = u2 = u3 = p = q = last_q = 0.0
        pp = pq = pr = qq = qr = rr = pe = qe = re = 0.0
        for k in range(start, stop):
            u1, u2, u3 = op[k - wait - 1] if k - wait > start else 0.0, u1, u2
            x, last_x = c1 * x + (n0 * u1 + n1 * u2 + n2 * u3 - c2 * last_x), x
            if k < start + skip:
                continue
            q, last_q = 1.0 if k == start + skip else c1 * q - c2 * last_q, q
            if abs(q) + abs(last_q) < 1e-30:
                q = last_q = 0.0
            p, r, e = p + q, q - last_q, pv[k] - x
            errors[k], ps[k], qs[k], rs[k] = e, p, q, r
            pp, pq, pr, qq, qr, rr = pp + p * p, pq + p * q, pr + p * r, qq + q * q, qr + q * r, rr + r * r
            pe, qe, re = pe + p * e, qe + q * e, re + r * e
        qq, qr, qe = qq - pq * pq / pp, qr - pq * pr / pp, qe - pq * pe / pp
        rr, re = rr - pr * pr / pp - qr * qr / qq, re - pr * pe / pp - qr * qe / qq
        of_r = re / (rr + 1e-12)
        of_q = (qe - qr * of_r) / qq
        of_p = (pe - pq * of_q - pr * of_r) / pp
        for k in range(start + skip, stop):
            errors[k] -= of_p * ps[k] + of_q * qs[k] + of_r * rs[k]
    return errors
