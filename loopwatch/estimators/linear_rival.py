"""How much a valve's response adds to the best linear prediction of PV."""

import itertools

import numpy as np

from loopwatch.estimators.valve_fitting import lagged
from loopwatch.estimators.valve_search import Search, Trial
from loopwatch.loops.arrays import Floats

# The recent past enters block by block, and the further past as sums, which reach far with few terms.
_PAST = (0, 1, 2, 3, 4, 6, 9, 13, 19)


def unexplained_share(search: Search, trial: Trial, sp: Floats | None) -> float:
    """The error of a one-step prediction of PV with the valve's response, over that without it.

    Without it, the prediction is a high-order ARX model with a term for a curved valve characteristic.
    That learns any linear process, the controller, and any disturbance that is a sinusoid or coloured noise,
    so in a sound loop the share is close to 1. `sp` holds block means.
    """
    op = search.op_by_block.mean(axis=1)
    # Where in its block OP moved matters to a process that is faster than a block.
    slope = search.op_by_block[:, -1] - search.op_by_block[:, 0]
    curve = lagged(op**2, float(trial.lags.max()), trial.delay)
    linear = [np.ones(len(op)), *_past(search.pv, 1), *_past(op, 1), *_past(slope, 1)[:3], *_past(curve, 0)[:3]]
    if sp is not None and np.ptp(sp) > 0:
        linear += _past(sp - sp.mean(), 0)[:4]
    scored = search.weights > 0
    scored[: _PAST[-1]] = False
    # The first answer to a rare leap of OP depends on where between two samples it fell, which a valve would mimic.
    moves = np.abs(np.diff(op, prepend=op[0]))
    leaps = moves > max(0.1 * np.ptp(op), 4 * np.quantile(moves, 0.97))
    scored &= np.convolve(leaps, np.ones(2))[: len(op)] == 0
    columns = np.array([*linear, *_past(search.response(trial), 0), search.pv])[:, scored]
    freedom = columns.shape[1] - len(columns) + 1
    if freedom < len(columns):
        return 1.0
    sizes = np.linalg.norm(columns, axis=1, keepdims=True)
    columns /= np.where(sizes > 0, sizes, 1.0)
    # The last row of the Cholesky factor holds what each term in turn explains of PV, and then what is left.
    parts = np.linalg.cholesky(columns @ columns.T + 1e-11 * np.eye(len(columns)))[-1, len(linear) :] ** 2
    return float(parts[-1] / freedom / (parts.sum() / (freedom + len(parts) - 1)))


def _past(values: Floats, first: int) -> list[Floats]:
    """Sums of `values` over the spans of _PAST, which begin `first` blocks back."""
    reach, count = _PAST[-1] + first, len(values)
    sums = np.cumsum(np.append(np.zeros(reach), values))
    back = [sums[reach - first - lag : reach - first - lag + count] for lag in _PAST]
    return [near - far for near, far in itertools.pairwise(back)]
