"""The controller in use, from SP, PV and OP.

A controller is an exact law, so a right regression leaves almost nothing over. That is the test of an estimate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from loopwatch.estimators.conditioning import bridged
from loopwatch.loops.arrays import Flags, Floats
from loopwatch.loops.pid import DERIVATIVE_FILTER, Pid
from loopwatch.loops.record import Record

# An estimate is reliable within this relative error, so that a change of a quarter stands out.
RELIABLE = 0.08
_ROUGH = 0.25
_CHANGE = 0.2
_FEWEST_ROWS = 24
_MOST_ROWS = 4000
_PARTS = 16
# Rows of the regression. Set-point weights get their own, since many controllers keep P or D off the set point.
_P, _I, _D, _P_SP, _D_SP, _OP = range(6)


@dataclass(frozen=True)
class ControllerFit:
    """`error` is the likely relative error of the gains. Where the settings changed, `pid` holds the later ones."""

    pid: Pid
    error: float
    earlier: Pid | None = None
    changed_at: float | None = None

    @property
    def reliable(self) -> bool:
        return self.error <= RELIABLE


def estimate_controller(record: Record) -> Pid | None:
    """The settings in use at the end of the record, or None where the data does not fix them to about 8%."""
    fit = fit_controller(record)
    return fit.pid if fit and fit.reliable else None


def settings_differ(one: Pid, other: Pid, dt: float = 0.0) -> bool:
    """Whether two controllers differ by more than reliable estimates can. A Td within two samples of `dt` cannot be seen."""
    pairs = [(one.kc, other.kc), (one.ki, other.ki)]
    if abs(one.td_s - other.td_s) > 2 * dt:
        pairs.append((math.sqrt(one.td_s), math.sqrt(other.td_s)))
    return any(abs(a - b) > _CHANGE * max(abs(a), abs(b)) for a, b in pairs)


def fit_controller(record: Record) -> ControllerFit | None:
    """The best estimate with its error, also where that is too large for `estimate_controller`."""
    if record.sp is None or record.op is None or np.count_nonzero(record.automatic) < 2 * _FEWEST_ROWS:
        return None
    signals = _Signals(record, record.sp, record.op)
    whole = signals.fit(0, len(record))
    if whole and whole.error < RELIABLE / 4:
        return whole
    if (split := signals.likeliest_change()) is not None:
        margin = len(record) // _PARTS // 2
        before, after = signals.fit(0, split - margin), signals.fit(split + margin, len(record))
        if (
            before
            and after
            and before.reliable
            and after.reliable
            and settings_differ(before.pid, after.pid, record.dt)
        ):
            return ControllerFit(after.pid, after.error, before.pid, float(record.start + split * record.dt))
    return whole


class _Signals:
    """Running sums, from which the regression follows at any block size."""

    def __init__(self, record: Record, sp: Floats, op: Floats) -> None:
        self.dt = float(record.dt)
        self.sp, op = bridged(sp, hold=True), bridged(op)
        self.error = self.sp - bridged(record.pv)
        self.follows_setpoint = bool(np.ptp(self.sp) > 0)
        self.op = op - op[0]
        self.unfit = np.cumsum(~_in_control(record, op))
        self.first_size = max(len(op) // _MOST_ROWS, 1)

    def rows(self, start: int, stop: int, size: int, td: float = 0.0) -> tuple[Floats, Flags]:
        """Changes from block to block of each term and of OP, and the blocks in which the controller was free."""
        stop = start + (stop - start) // size * size
        weights = np.full(size, 1 / size)

        def means(signal: Floats) -> Floats:
            return np.asarray(signal[start:stop].reshape(-1, size) @ weights)

        def slope(signal: Floats) -> Floats:
            change = np.diff(signal, prepend=signal[0])
            memory = td / (td + DERIVATIVE_FILTER * self.dt)
            return np.asarray(lfilter([1 - memory], [1, -memory], change)) if td else change

        error = means(self.error)
        terms = [error, means(np.cumsum(self.error)) - error / 2, means(slope(self.error))]
        terms += [means(self.sp), means(slope(self.sp))] if self.follows_setpoint else [0 * error] * 2
        free = (
            self.unfit[start + 2 * size - 1 : stop : size]
            == self.unfit[np.maximum(np.arange(start, stop - size, size) - 1, 0)]
        )
        return np.diff([*terms, means(self.op)]), free

    def fit(self, start: int, stop: int) -> ControllerFit | None:
        """The best fit over block sizes. Longer blocks average out compression, and what happened between samples."""
        best, size = None, self.first_size
        while (stop - start) // size > _FEWEST_ROWS:
            found = self._regress(*self.rows(start, stop, size))
            if found and found.pid.td_s:
                found = self._regress(*self.rows(start, stop, size, found.pid.td_s))
            if found and (best is None or found.error < best.error):
                best = found
            if best and best.error < RELIABLE / 4:
                break
            size *= 3
        return best if best and best.error <= _ROUGH else None

    def likeliest_change(self) -> int | None:
        """The sample at which two sets of settings explain OP far better than one."""
        size = 3 * self.first_size
        if len(self.op) // size < 4 * _FEWEST_ROWS:
            return None
        rows, free = self.rows(0, len(self.op), size)
        parts = np.array_split(rows * free, _PARTS, axis=1)
        sums = np.cumsum([part @ part.T for part in parts], axis=0)
        costs = _left_over(sums[:-1]) + _left_over(sums[-1] - sums[:-1])
        best = int(np.argmin(costs))
        if costs[best] >= 0.7 * _left_over(sums[-1:])[0]:
            return None
        return sum(part.shape[1] for part in parts[: best + 1]) * size

    def _regress(self, rows: Floats, free: Flags) -> ControllerFit | None:
        rows = rows[:, free]
        if rows.shape[1] < _FEWEST_ROWS:
            return None
        kept = rows
        # Spikes, mode changes and steps between samples break the law in a few rows.
        for _ in range(2):
            inverse, gains = _solve(kept @ kept.T)
            misses = np.abs(rows[_OP] - gains @ rows[:_OP])
            usual = np.partition(misses, int(0.9 * len(misses)))[int(0.9 * len(misses))]
            kept = rows[:, misses <= 3 * usual]
        products = kept @ kept.T
        inverse, gains = _solve(products)
        left_over = float(np.sum((kept[_OP] - gains @ kept[:_OP]) ** 2))
        kc, ki, kd = gains[:3].tolist()
        if kc == 0 or products[_OP, _OP] == 0:
            return None

        def error(term: int) -> float:
            """Twice the standard error, and the bias if all that is left over were noise in this term."""
            share = left_over * inverse[term, term] / (gains[term] ** 2 or 1e-300)
            return float(2 * math.sqrt(share / (kept.shape[1] - _OP)) + share)

        has_integral = ki**2 * products[_I, _I] > 1e-6 * products[_OP, _OP] and error(_I) < 1
        if has_integral and ki * kc < 0:
            return None
        # A Td of about a sample is no more than OP and PV being stored at different instants.
        td = kd / kc * self.dt if kd / kc > 1.5 and error(_D) < 0.5 else 0.0
        unexplained = math.sqrt(left_over / products[_OP, _OP])
        worst = max(error(_P), error(_I) if has_integral else 4 * unexplained)
        return ControllerFit(Pid(kc, kc / ki * self.dt if has_integral else None, td), worst)


def _in_control(record: Record, op: Floats) -> Flags:
    """Where the loop was in automatic with OP off its limits. The extremes count as limits, since they may be."""
    return np.asarray(record.automatic & (op > op.min()) & (op < op.max()))


def _solve(products: Floats) -> tuple[Floats, Floats]:
    """The inverse of the terms' products, and the gains. A term that never moves gets no gain."""
    terms = products[..., :_OP, :_OP]
    inverse = np.linalg.inv(terms * (1 + 1e-10 * np.eye(_OP)) + 1e-100 * np.eye(_OP))
    return inverse, np.einsum("...ij,...j->...i", inverse, products[..., :_OP, _OP])


def _left_over(products: Floats) -> Floats:
    return np.asarray(products[:, _OP, _OP] - np.sum(_solve(products)[1] * products[:, :_OP, _OP], axis=1))
