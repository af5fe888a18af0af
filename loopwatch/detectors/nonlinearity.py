"""Whether the process gain varies so much that no one tuning suits the whole range."""

import math

import numpy as np

from loopwatch.estimators.valve_fitting import bridged, fit_share, lagged, samples_per_move, solve
from loopwatch.loops.arrays import Flags, Floats, block_means
from loopwatch.loops.evidence import Evidence
from loopwatch.loops.record import Record
from loopwatch.loops.valves import StickyValve
from loopwatch.loops.wording import number

# A loop tuned for Ms 1.6 has a gain margin of about 3, so this much more gain makes it unstable.
STRONG_GAIN_RATIO = 3.0

_FEWEST_SAMPLES = 200
_MOST_SAMPLES = 800
_LEAST_FIT = 0.7
# The curve must leave at most this share of a straight line's squared error, on data that it was not fitted to.
_ERROR_SHARE = 0.6
_PIECES = 3
_LEAST_TIME_PER_PIECE = 0.05
_LAGS = 6


def curved_process(record: Record, valve: StickyValve | None = None) -> Evidence | None:
    """Evidence, with the ratio of highest to lowest gain as its value, where that ratio is 3 or more.

    This is a quick Wiener fit: lags, then a curve of three straight pieces. A load that happens to change
    with the set point also bends the curve, so each half of the record must predict the other. Friction is
    given its chance first: `valve`, or else a dead band. Integrating processes are not judged.
    """
    if record.op is None or record.known.sum() < max(_FEWEST_SAMPLES, len(record) / 2):
        return None
    size = math.ceil(len(record) / _MOST_SAMPLES)
    pv, op = block_means(bridged(record.pv), size), bridged(record.op)
    rows = block_means(record.known.astype(np.float64), size) == 1
    # The start is left out, since the state of the process there is unknown.
    rows[: len(rows) // 20] = False
    if rows.sum() < _FEWEST_SAMPLES / 2 or not np.ptp(op):
        return None
    edges = np.linspace(*np.quantile(pv[rows], [0.02, 0.98]), _PIECES + 1)
    if edges[-1] <= edges[0] or not _range_is_explored(record, pv[rows], edges):
        return None
    scaled = (pv - edges[0]) / (edges[-1] - edges[0])
    columns = _best_columns(op, valve, size, scaled, rows)
    inner, error = _fit_curve(columns, scaled, rows)
    gains = np.diff(edges) / np.diff(inner)
    if not (gains > 0).all() or gains.max() < STRONG_GAIN_RATIO * gains.min():
        return None
    if fit_share(scaled[rows], error[rows]) < _LEAST_FIT or not _repeats(columns, scaled, rows):
        return None
    ratio, middles = float(gains.max() / gains.min()), (edges[1:] + edges[:-1]) / 2
    return Evidence(
        "nonlinear_process",
        f"The process is strongly nonlinear: its gain is {number(ratio, 2)} times as high at a PV of "
        f"{number(middles[gains.argmax()])} as at {number(middles[gains.argmin()])}. Tune where the gain is highest, "
        "or schedule the controller's gain.",
        ratio,
    )


def _range_is_explored(record: Record, pv: Floats, edges: Floats) -> bool:
    """Whether PV visits every piece, and was sent there: under a still set point it is the load that moves it."""
    if np.histogram(pv, edges)[0].min() < _LEAST_TIME_PER_PIECE * len(pv):
        return False
    if record.sp is None or (record.manual is not None and record.manual.mean() > 0.5):
        return True
    return bool(np.ptp(record.sp[record.known]) > 0.3 * (edges[-1] - edges[0]))


def _best_columns(op: Floats, valve: StickyValve | None, size: int, pv: Floats, rows: Flags) -> Floats:
    """Lagged copies of the position, for the valve under which a straight line does best."""
    lags = np.geomspace(0.5, max(samples_per_move(pv) / 2, 2.0), _LAGS)

    def columns_for(candidate: StickyValve) -> Floats:
        position = block_means(candidate.positions(op), size)
        position -= position.mean()
        return np.column_stack([np.ones(len(pv)), position, *(lagged(position, lag, lag / 4) for lag in lags)])

    def error(columns: Floats) -> float:
        return float(np.sum((pv - columns @ solve(columns[rows], pv[rows]))[rows] ** 2))

    span = float(np.ptp(np.quantile(op, [0.02, 0.98])))
    valves = [StickyValve(span * share, 0.0) for share in ((0.0,) if valve else (0.0, 0.1, 0.25, 0.4, 0.55, 0.7))]
    return min((columns_for(each) for each in [*valves, *([valve] if valve else [])]), key=error)


def _fit_curve(columns: Floats, pv: Floats, rows: Flags) -> tuple[Floats, Floats]:
    """The inner signal at the edges of the pieces, and the error in the PV, which runs from about 0 to 1."""
    edges = np.linspace(0, 1, _PIECES + 1)
    inner = edges
    weights = solve(columns[rows], pv[rows])
    for _ in range(6):
        # Gauss-Newton on the PV's own error. The end edges stay put, which fixes the inner signal's scale.
        signal = columns @ weights
        predicted, slope, share, piece = _through(signal, inner, edges)
        shifts = [np.where(piece == k - 1, share, 0) + np.where(piece == k, 1 - share, 0) for k in range(1, _PIECES)]
        jacobian = np.column_stack([columns, *(-shift for shift in shifts)]) * slope[:, None]
        step = solve(jacobian[rows], (pv - predicted)[rows])
        move = np.concatenate([[0], step[len(weights) :], [0]])
        # No piece may shrink by more than half at once, so the curve stays monotonic.
        damping = 1 / max(1.0, float(np.max(-2 * np.diff(move) / np.diff(inner))))
        weights, inner = weights + damping * step[: len(weights)], inner + damping * move
    return inner, pv - _through(columns @ weights, inner, edges)[0]


def _through(signal: Floats, inner: Floats, edges: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The curve's value and slope at each `signal`, how far along its piece that lies, and which piece it is."""
    piece = np.searchsorted(inner[1:-1], signal)
    share = (signal - inner[piece]) / np.diff(inner)[piece]
    return edges[piece] + share / _PIECES, 1 / _PIECES / np.diff(inner)[piece], share, piece.astype(np.float64)


def _repeats(columns: Floats, pv: Floats, rows: Flags) -> bool:
    """Whether the curve of each half of the record beats a straight line on the other half."""
    early = rows & (np.cumsum(rows) <= rows.sum() / 2)
    for fitted, tested in ((early, rows & ~early), (rows & ~early, early)):
        straight = pv - columns @ solve(columns[fitted], pv[fitted])
        curved = _fit_curve(columns, pv, fitted)[1]
        if not curved[tested].var() < _ERROR_SHARE * straight[tested].var():
            return False
    return True
