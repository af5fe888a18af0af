"""Is the loop well tuned, and if not, which settings would be better?"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from loopwatch.assessment.tuning_basis import ControllerBasis, controller_basis, model_basis
from loopwatch.estimators.conditioning import bridged, noise_level
from loopwatch.estimators.identified import IdentifiedModel
from loopwatch.estimators.prediction import excess_ringing
from loopwatch.estimators.routine import MOST_UNCERTAINTY
from loopwatch.estimators.stretches import FEWEST_SAMPLES, Excitation, find_excitations
from loopwatch.loops.arrays import Floats, runs
from loopwatch.loops.evidence import Evidence
from loopwatch.loops.loop import Loop
from loopwatch.loops.margins import margins
from loopwatch.loops.pid import Pid
from loopwatch.loops.record import Record
from loopwatch.loops.wording import duration, number
from loopwatch.retuners.advice import Reach, benchmark_design, recommend, robust_design
from loopwatch.retuners.benchmark import POOR_INDEX, iae_index
from loopwatch.retuners.recommendation import Recommendation
from loopwatch.retuners.responses import compare_responses

Verdict = Literal["good", "sluggish", "aggressive"]

# Designs stay under an Ms of 2. From 2.5 a loop rings for several cycles after each upset.
_RINGING_MS = 2.5
# A retune must remove at least a fifth of the error to be worth anyone's time.
_WORTHWHILE = 0.8
# A loop is slow where good settings would remove a third of its error, even after allowing for the model's doubt.
_SLOW = 0.65
# The share of OP's span that the PV's noise may move it by, as a standard deviation.
_MOST_OP_NOISE = 0.02
# How far the ringing in a record may stray, in power, from what an older model predicts.
_LEAST_RINGING, _MOST_RINGING = 0.3, 8.0
# A swing of fewer samples may be an artefact of the sampling.
_FEWEST_SAMPLES_A_CYCLE = 5
# A slow loop is at its worst less urgent than one that rings.
_SLUGGISH_SEVERITY, _RINGING_SEVERITY = 0.6, 0.8


@dataclass(frozen=True)
class TuningReview:
    """`verdict` is None where the data cannot tell, and `notes` then say why. `severity` runs from 0 to 1.

    `controller` is the stated one, else a reliable estimate. A poor verdict has no `recommendation` where no safe
    and worthwhile one exists. An open-loop test has a recommendation without a verdict.
    """

    model: IdentifiedModel | None = None
    controller: Pid | None = None
    iae_index: float | None = None
    recommendation: Recommendation | None = None
    verdict: Verdict | None = None
    severity: float = 0.0
    evidence: tuple[Evidence, ...] = ()
    notes: tuple[str, ...] = ()


def review_tuning(record: Record, loop: Loop, known_model: IdentifiedModel | None = None) -> TuningReview:
    """Identify the process and the controller, judge the tuning, and advise.

    `known_model` is the loop's last good model. It stands in where the record holds no new moves. The advice
    assumes a sound valve and sensor, so the caller drops it where it finds a fault in either.
    """
    controller = controller_basis(record, loop)
    review = TuningReview(controller=controller.reported, evidence=controller.evidence)
    if record.op is None:
        return _noted(review, "Tuning was not judged: OP was not recorded.")
    excitations = find_excitations(record)
    basis = model_basis(record, loop, excitations, known_model)
    model, present = basis.model, controller.acting
    if model is None:
        return _noted(review, f"Tuning was not judged, for want of a model: {basis.reason}.")
    if present and present.kc * model.gain < 0:
        if controller.measured:
            return _noted(review, "Tuning was not judged: the model and the controller act in opposite directions.")
        present = replace(present, kc=-present.kc)
    if present and not basis.fresh and (doubt := _doubt(model, present, record)):
        review = replace(review, evidence=(*review.evidence, doubt))
        return _noted(review, "Tuning was not judged: the last model no longer explains the loop. Move the set point.")
    review = replace(review, model=None if basis.rough else model, evidence=(*basis.evidence, *review.evidence))
    if basis.rough:
        review = _noted(review, f"No model is reported, and any advice is cautious: {basis.reason}.")
    moves = next((excitation for excitation in excitations if excitation.closed_loop), None)
    reach, limits = _reach(record, record.op, loop, present, moves), _op_limits(record.op, loop)
    benchmark = benchmark_design(model, present, loop, reach)
    stretches = _scored_stretches(record, moves, controller)

    def replayed(pid: Pid) -> float | None:
        return iae_index(model, pid, record.dt, stretches, limits)

    if loop.aim != "averaging":
        review = _with_index(review, replayed(benchmark.pid), "set-point moves" if moves else "loads")
    if present:
        review = _judged(review, model, present, benchmark.pid, loop, record.dt, review.iae_index if moves else None)
    elif moves and _plainly_slow(review.iae_index, reach, benchmark.tau_c_s):
        review = replace(review, verdict="sluggish", severity=_SLUGGISH_SEVERITY * (1 - (review.iae_index or 0.0)))
    elif moves or not basis.fresh:
        review = _noted(review, "Tuning was not judged: the data does not show the settings in use. State them.")
    if basis.rough and review.verdict != "sluggish":
        unjudged = TuningReview(controller=controller.reported, evidence=controller.evidence)
        return _noted(unjudged, f"Tuning was not judged: {basis.reason}.")
    open_loop_test = basis.fresh and not moves and not present
    if review.verdict not in ("sluggish", "aggressive") and not open_loop_test:
        return review
    if controller.disputed:
        return _noted(review, "No settings are advised while the data contradicts the stated ones. Check their units.")
    usable = basis.rough or model.uncertainty <= MOST_UNCERTAINTY
    design = robust_design(model, present, loop, reach) if usable else None
    advice = recommend(model, present, design, loop) if design else None
    if advice and not present:
        advice = replace(advice, iae_ratio=replayed(advice))
    if advice is None or (review.verdict == "sluggish" and (advice.iae_ratio or 1.0) > _WORTHWHILE):
        return _noted(review, "No settings are advised: the model is too rough. A larger move would sharpen it.")
    return replace(review, recommendation=advice)


def _plainly_slow(index: float | None, reach: Reach, tau_c_s: float) -> bool:
    """Slowness that shows without the settings: a poor index, from a PV that takes far too long to follow."""
    return index is not None and index < POOR_INDEX and reach.half_time_s > 4 * tau_c_s


def _noted(review: TuningReview, note: str) -> TuningReview:
    return replace(review, notes=(*review.notes, note))


def _shown(review: TuningReview, name: str, text: str, value: float | None) -> TuningReview:
    return replace(review, evidence=(*review.evidence, Evidence(name, text, value)))


def _doubt(model: IdentifiedModel, present: Pid, record: Record) -> Evidence | None:
    """Evidence that the process has changed since `model` was made."""
    found = margins(model, present)
    excess = excess_ringing(model, present, record, found.peak_period_s)
    if excess is None or (_LEAST_RINGING if found.ms > _RINGING_MS else 0.0) <= excess <= _MOST_RINGING:
        return None
    text = f"At its own period of {duration(found.peak_period_s)}, the loop swings far {{}} than its last model allows."
    return Evidence("model_contradicted", text.format("more" if excess > 1 else "less"), excess)


def _op_limits(op: Floats, loop: Loop) -> tuple[float, float]:
    """The stated limits, else 0 and 100% where OP keeps within those."""
    if loop.op_limits:
        return loop.op_limits
    known = op[np.isfinite(op)]
    return (0.0, 100.0) if np.all((known >= 0) & (known <= 100)) else (-math.inf, math.inf)


def _reach(record: Record, op: Floats, loop: Loop, present: Pid | None, moves: Excitation | None) -> Reach:
    low, high = _op_limits(op, loop)
    span = high - low if math.isfinite(high - low) else max(float(np.abs(op[np.isfinite(op)]).max(initial=0)), 100.0)
    noise = noise_level(record.pv)
    most_gain = _MOST_OP_NOISE * span / noise if noise else math.inf
    if present and loop.aim == "averaging":
        most_gain = min(most_gain, abs(present.kc))
    return Reach(float(record.dt), most_gain, float(moves.lag * record.dt) if moves else 0.0)


def _scored_stretches(
    record: Record, moves: Excitation | None, controller: ControllerBasis
) -> list[tuple[Floats, Floats, Floats]]:
    """The responses to the set-point moves, else all time in automatic; in both cases under the latest settings."""
    if record.sp is None or record.op is None or not record.automatic.any():
        return []
    first = 0 if controller.changed_at is None else round((controller.changed_at - record.start) / record.dt)
    if moves:
        signals, stretches = (moves.cause, moves.pv, moves.op), moves.stretches(moves.block)
    else:
        signals = bridged(record.sp, hold=True), bridged(record.pv), bridged(record.op)
        stretches = runs(record.automatic)
    stretches = [slice(max(stretch.start, first), stretch.stop) for stretch in stretches]
    sp, pv, op = signals
    return [(sp[part], pv[part], op[part]) for part in stretches if part.stop - part.start >= FEWEST_SAMPLES]


def _with_index(review: TuningReview, index: float | None, upsets: str) -> TuningReview:
    if index is None:
        return review
    text = f"Against the same {upsets}, a well-tuned controller would leave {index:.0%} of the error."
    return _shown(replace(review, iae_index=index), "iae_index", text, index)


def _judged(
    review: TuningReview,
    model: IdentifiedModel,
    present: Pid,
    benchmark: Pid,
    loop: Loop,
    dt: float,
    measured_index: float | None,
) -> TuningReview:
    """The verdict comes from the model, so that it lasts through quiet windows. Measured moves must bear it out."""
    found = margins(model, present)
    if found.ms > _RINGING_MS:
        # The least that Ms can be, if the open loop is off by the model's uncertainty in the kindest direction.
        least_ms = 1 / (1 / found.ms + model.uncertainty * (1 - 1 / found.ms))
        if least_ms < 2 or found.peak_period_s < _FEWEST_SAMPLES_A_CYCLE * dt:
            return _noted(review, "Tuning was not judged: the loop may be tuned too tightly, but the model is rough.")
        peak = f"a sensitivity peak (Ms) of {number(found.ms, 2)}, where 2 is the usual limit"
        text = f"The present settings give {peak if found.stable else 'an unstable loop'}."
        text += f" The loop rings with a period of {duration(found.peak_period_s)}."
        review = replace(review, verdict="aggressive", severity=_RINGING_SEVERITY - 1 / found.ms)
        return _shown(review, "present_ms", text, found.ms if found.stable else None)
    if loop.aim != "averaging" and (measured_index is None or measured_index < _WORTHWHILE):
        responses = compare_responses(model, present, benchmark)
        overall, for_task = responses.iae_ratio(), responses.iae_ratio(loop.task or "setpoint")
        doubt = 1 + model.uncertainty / 2
        if overall and for_task and overall * doubt < _WORTHWHILE and min(overall, for_task) * doubt < _SLOW:
            text = f"On the model, the present settings leave {number(1 / overall, 2)} times the error of good ones."
            review = replace(review, verdict="sluggish", severity=_SLUGGISH_SEVERITY * (1 - overall))
            return _shown(review, "present_iae", text, 1 / overall)
    text = f"The present settings give a sensitivity peak (Ms) of {number(found.ms, 2)}."
    return _shown(replace(review, verdict="good"), "present_ms", text, found.ms)
