"""A process model from routine data, or the reason why there is none."""

import math
from dataclasses import dataclass, replace

import numpy as np

from loopwatch.estimators.filtered_integrals import starting_shapes
from loopwatch.estimators.identified import IdentifiedModel
from loopwatch.estimators.prediction_error import Problem, Shape
from loopwatch.estimators.stretches import Blocks, Excitation, in_blocks
from loopwatch.estimators.validation import disagreement, validate
from loopwatch.loops.process import ProcessModel
from loopwatch.loops.valves import StickyValve

# Beyond this uncertainty a model could be wrong by half, and is not reported.
MOST_UNCERTAINTY = 0.35
# No plant is as linear, or as constant, as a clean record suggests.
_LEAST_UNCERTAINTY = 0.03
_BLOCKS_PER_LAG = 6
_PLAIN = ("gain", "leak", "lag", "delay")


@dataclass(frozen=True)
class Identification:
    """`reason` says why `model` is None. `spans` are the stretches that were fitted, on the record's clock."""

    model: IdentifiedModel | None
    reason: str = ""
    spans: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class _Fit:
    """`raw` holds both signals over their scales, so that a shape's gain is near one."""

    blocks: Blocks
    op_scale: float
    pv_scale: float
    raw: Problem
    shape: Shape
    free: tuple[str, ...] = _PLAIN

    def whitened(self) -> Problem:
        return self.raw.filtered(self.raw.whitening(self.raw.errors(self.shape)))

    def refined(self, rounds: int) -> "_Fit":
        """Fit the disturbance and the process in turn, until the process stands still."""
        fit = self
        for _ in range(rounds):
            before, fit = fit.shape, replace(fit, shape=fit.whitened().refine(fit.shape, fit.free))
            if fit.shape.gain == 0 or disagreement(fit.shape, before) < 0.02:
                break
        return fit


def identify(excitation: Excitation, expect_integrating: bool = False) -> Identification:
    """The model from OP to PV. `expect_integrating` settles the case where the data cannot tell a slow lag from none."""
    size = max(round(excitation.lag / _BLOCKS_PER_LAG), 1)
    fit = _first_fit(excitation, size)
    if fit is None:
        return Identification(None, "too little unbroken data surrounds the moves")
    fit = _on_own_time_scale(fit)
    if fit.shape.gain == 0:
        return Identification(None, "the PV does not follow OP")
    fit = _with_integrator(_with_zero(fit), expect_integrating)
    return _judged(fit)


def _laid_out(blocks: Blocks | None, shape: Shape) -> _Fit | None:
    if blocks is None:
        return None
    op, pv = blocks.cut(blocks.excitation.op), blocks.cut(blocks.excitation.pv)
    op_scale, pv_scale = float(op.std()), float(pv.std())
    if op_scale == 0 or pv_scale == 0:
        return None
    return _Fit(blocks, op_scale, pv_scale, Problem(op / op_scale, pv / pv_scale, blocks.edges), shape)


def _first_fit(excitation: Excitation, size: int) -> _Fit | None:
    fit = _laid_out(in_blocks(excitation, size), Shape(0.0, 1.0, 1.0, 0.0))
    if fit is None:
        return _first_fit(excitation, size // 3) if size >= 3 else None
    lag = excitation.lag / size
    shapes = starting_shapes(fit.raw, lag, None)
    if excitation.closed_loop:
        shapes += starting_shapes(fit.raw, lag, fit.blocks.cut(excitation.cause))
    without_drift = fit.raw.filtered(np.array([1.0, -math.exp(-1 / max(lag, 1.0))]))
    return replace(fit, shape=min(shapes, key=without_drift.cost)).refined(4)


def _on_own_time_scale(fit: _Fit) -> _Fit:
    """A slow controller hides a short delay within one block. Fit again with blocks that resolve it."""
    shape, blocks = fit.shape, fit.blocks
    effective_delay = shape.delay + min(shape.lag, 1 / (shape.leak or 1e-9)) / 2 + 0.5
    size = max(round(blocks.size * effective_delay / 4), math.ceil(blocks.size / 4))
    if size > 0.7 * blocks.size:
        return fit
    finer = _laid_out(in_blocks(blocks.excitation, size), shape)
    if finer is None:
        return fit
    ratio = blocks.size / size
    rate = shape.rate / ratio * (fit.pv_scale / fit.op_scale) / (finer.pv_scale / finer.op_scale)
    delay = shape.delay * ratio + (ratio - 1) / 2
    return replace(finer, shape=Shape.from_rate(rate, shape.leak / ratio, shape.lag * ratio, delay)).refined(3)


def _evidence(problem: Problem, worse: Shape, better: Shape) -> float:
    """Twice the log likelihood ratio. It is about 1 for a parameter that adds nothing."""
    return problem.count * math.log((problem.cost(worse) + 1e-30) / (problem.cost(better) + 1e-30))


def _with_zero(fit: _Fit) -> _Fit:
    """Add an inverse response or a lead, where it removes a good part of the error."""
    shape, problem, free = fit.shape, fit.whitened(), (*_PLAIN, "zero")
    slow = 1 / max(shape.leak, 0.02)
    starts = [
        shape._replace(delay=shape.delay / 3, lag=shape.lag + shape.delay / 3, zero=-shape.delay / 3 - 0.5),
        Shape.from_rate(shape.rate / 4, shape.leak / 4, 0.75 * slow, shape.delay + min(shape.lag, 2.0), 3 * slow),
    ]
    best = min((problem.refine(start.feasible(), free, steps=5) for start in starts), key=problem.cost)
    floor = problem.count * 1e-5
    if _evidence(problem, shape, best) < max(25, 0.15 * problem.count) or problem.cost(shape) < floor:
        return fit
    return replace(fit, shape=best, free=free).refined(3)


def _with_integrator(fit: _Fit, expected: bool) -> _Fit:
    """Drop a leak that is slow beside the delay, and that the data does not insist on."""
    shape = fit.shape
    if shape.leak * (shape.delay + shape.lag + 0.5) > (0.2 if expected else 0.03):
        return fit
    problem, free = fit.whitened(), tuple(name for name in fit.free if name != "leak")
    integrating = problem.refine(Shape.from_rate(shape.rate, 0.0, *shape[2:]), free)
    if _evidence(problem, integrating, shape) > (30 if expected else 10):
        return fit
    return replace(fit, shape=integrating, free=free)


def _behind_dead_band(fit: _Fit, problem: Problem, taps: np.ndarray) -> Shape | None:
    """The process as it would be behind a valve with dead band, where that explains the data clearly better."""
    op = fit.blocks.excitation.op
    reach = float(np.median([np.ptp(op[stretch]) for stretch in fit.blocks.stretches]))
    slopes = problem.slopes(fit.shape, fit.free)
    inverse = np.linalg.pinv(slopes @ slopes.T, hermitian=True)

    def behind(share: float) -> Problem:
        position = fit.blocks.cut(StickyValve(share * reach, 0.0).positions(op)) / fit.op_scale
        return replace(problem, op=problem.through(taps, position))

    def promise(candidate: Problem) -> float:
        errors = candidate.errors(fit.shape)
        gradient = slopes @ errors
        return float(errors @ errors - gradient @ inverse @ gradient)

    best = min((behind(share) for share in (0.06, 0.15, 0.3, 0.5)), key=promise)
    if promise(best) > 1.2 * problem.cost(fit.shape):
        return None
    shape = best.refine(fit.shape, fit.free)
    return shape if best.cost(shape) < problem.cost(fit.shape) * math.exp(-max(20 / problem.count, 0.05)) else None


def _judged(fit: _Fit) -> Identification:
    excitation = fit.blocks.excitation
    record = excitation.record
    spans = tuple((record.start + s.start * record.dt, record.start + s.stop * record.dt) for s in fit.blocks.stretches)
    errors = fit.raw.errors(fit.shape)
    taps = fit.raw.whitening(errors)
    problem = fit.raw.filtered(taps)
    validation = validate(problem, fit.shape, fit.free)
    quality = max(1 - float(errors.std()) / fit.raw.spread, 0.0)
    uncertainty = math.hypot(2 * validation.error, _LEAST_UNCERTAINTY)
    if not uncertainty <= MOST_UNCERTAINTY and (excitation.closed_loop or quality < 0.8):
        return Identification(None, "the moves are too small beside the disturbances, or disagree", spans)
    if other := _behind_dead_band(fit, problem, taps):
        uncertainty = math.hypot(uncertainty, disagreement(fit.shape, other))
        if uncertainty > MOST_UNCERTAINTY and excitation.closed_loop:
            return Identification(None, "the PV follows OP as if through a valve with dead band", spans)
    process = _in_seconds(fit)
    model = IdentifiedModel(
        process.numerator, process.denominator, process.delay_s, quality, min(uncertainty, 1.0), float(record.end)
    )
    return Identification(model, spans=spans)


def _in_seconds(fit: _Fit) -> ProcessModel:
    shape, excitation = fit.shape, fit.blocks.excitation
    dt = float(excitation.record.dt)
    step = fit.blocks.size * dt
    # A block's mean PV belongs to its middle. A controller's OP moves between samples: that is half a sample more.
    delay = shape.delay * step + (step - dt) / 2 + (dt / 2 if excitation.closed_loop else 0.0)
    denominator = [shape.lag * step**2, step, shape.leak]
    if shape.lag < 0.1 and shape.lag * shape.leak < 0.02 and not shape.zero:
        denominator, delay = [step * (1 - shape.lag * shape.leak), shape.leak], delay + shape.lag * step
    scale = shape.leak or step
    gain = shape.rate * fit.pv_scale / fit.op_scale / scale
    numerator = (gain * shape.zero * step, gain) if shape.zero else (gain,)
    return ProcessModel(numerator, tuple(value / scale for value in denominator), delay)
