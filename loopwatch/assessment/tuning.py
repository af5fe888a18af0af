"""Is the loop well tuned, and if not, which settings would be better?"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from loopwatch.assessment.tuning_basis import controller_basis, model_basis
from loopwatch.estimators.conditioning import noise_level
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
from loopwatch.retuners.advice import WORST_MS, Design, Reach, benchmark_design, recommend, robust_design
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


@dataclass(frozen=True, eq=False)
class _Subject:
    """A loop with a model. `present` is the controller that ran last, and `moves` the set point's, if any."""

    record: Record
    op: Floats
    loop: Loop
    model: IdentifiedModel
    present: Pid | None
    moves: Excitation | None
    changed_at: float | None

    @cached_property
    def op_limits(self) -> tuple[float, float]:
        """The stated limits, else 0 and 100% where OP keeps within those."""
        beyond = np.any((self.op < 0) | (self.op > 100))
        return self.loop.op_limits or ((-math.inf, math.inf) if beyond else (0.0, 100.0))

    @cached_property
    def reach(self) -> Reach:
        span = self.op_limits[1] - self.op_limits[0]
        if math.isinf(span):
            span = float(np.abs(self.op[np.isfinite(self.op)]).max(initial=100.0))
        noise = noise_level(self.record.pv)
        most_gain = _MOST_OP_NOISE * span / noise if noise else math.inf
        if self.present and self.loop.aim == "averaging":
            most_gain = min(most_gain, abs(self.present.kc))
        dt = float(self.record.dt)
        return Reach(dt, most_gain, self.moves.lag * dt if self.moves else 0.0)

    @cached_property
    def benchmark(self) -> Design:
        return benchmark_design(self.model, self.present, self.loop, self.reach)

    def replayed(self, pid: Pid) -> float | None:
        """The IAE under `pid` over the actual one, since the settings last changed.

        It covers the responses to the set-point moves, or without any, all time in automatic.
        """
        record, moves = self.record, self.moves
        if record.sp is None or not record.automatic.any():
            return None
        if moves:
            sp, pv, op, stretches = moves.cause, moves.pv, moves.op, moves.stretches(moves.block)
        else:
            sp, pv, op, stretches = record.sp, record.pv, self.op, runs(record.automatic)
        first = 0 if self.changed_at is None else round((self.changed_at - record.start) / record.dt)
        parts = [slice(max(stretch.start, first), stretch.stop) for stretch in stretches]
        signals = [(sp[part], pv[part], op[part]) for part in parts if part.stop - part.start >= FEWEST_SAMPLES]
        return iae_index(self.model, pid, record.dt, signals, self.op_limits)


def review_tuning(record: Record, loop: Loop, known_model: IdentifiedModel | None = None) -> TuningReview:
    """Identify the process and the controller, judge the tuning, and advise.

    `known_model` is the loop's last good model. It stands in where the record holds no new moves. The advice
    assumes a sound valve and sensor, so the caller drops it where it finds a fault in either.
    """
    controller = controller_basis(record, loop)
    unjudged = TuningReview(controller=controller.reported, evidence=controller.evidence)
    if record.op is None:
        return _noted(unjudged, "Tuning was not judged: OP was not recorded.")
    excitations = find_excitations(record)
    basis = model_basis(record, loop, excitations, known_model)
    model, present = basis.model, controller.acting
    if model is None:
        return _noted(unjudged, f"Tuning was not judged, for want of a model: {basis.reason}.")
    if present and present.kc * model.gain < 0:
        if controller.measured:
            return _noted(unjudged, "Tuning was not judged: the model and the controller act in opposite directions.")
        present = replace(present, kc=-present.kc)
    if present and not basis.fresh and (doubt := _doubt(model, present, record)):
        note = "Tuning was not judged: the last model no longer explains the loop. A set-point move would renew it."
        return _noted(replace(unjudged, evidence=(*unjudged.evidence, doubt)), note)

    moves = next((excitation for excitation in excitations if excitation.closed_loop), None)
    subject = _Subject(record, record.op, loop, model, present, moves, controller.changed_at)
    review = _scored(replace(unjudged, model=model, evidence=(*basis.evidence, *unjudged.evidence)), subject)
    open_loop_test = basis.fresh and not moves and not present
    if not open_loop_test:
        review = _judged(review, subject, present) if present else _judged_without_settings(review, subject)
    if basis.rough:
        if review.verdict != "sluggish":
            return _noted(unjudged, f"Tuning was not judged: {basis.reason}.")
        review = _noted(replace(review, model=None), f"No model is reported, and advice is cautious: {basis.reason}.")
    if review.verdict not in ("sluggish", "aggressive") and not open_loop_test:
        return review
    if controller.disputed:
        return _noted(review, "No settings are advised while the data contradicts the stated ones. Check their units.")
    return _advised(review, subject)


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
    swings = f"the loop swings far {'more' if excess > 1 else 'less'} than its last model predicts"
    return Evidence("model_contradicted", f"At its own period of {duration(found.peak_period_s)}, {swings}.", excess)


def _scored(review: TuningReview, subject: _Subject) -> TuningReview:
    """An averaging loop is meant to have an error, so it gets no index."""
    index = None if subject.loop.aim == "averaging" else subject.replayed(subject.benchmark.pid)
    if index is None:
        return review
    upsets = "set-point moves" if subject.moves else "loads"
    text = f"Against the same {upsets}, a well-tuned controller would leave {index:.0%} of the error."
    return _shown(replace(review, iae_index=index), "iae_index", text, index)


def _judged(review: TuningReview, subject: _Subject, present: Pid) -> TuningReview:
    """The verdict comes from the model, so that it lasts through quiet windows. Set-point moves must bear it out."""
    model, loop, found = subject.model, subject.loop, margins(subject.model, present)
    if found.ms > _RINGING_MS:
        # The least that Ms can be, if the open loop is off by the model's uncertainty in the kindest direction.
        least_ms = 1 / (1 / found.ms + model.uncertainty * (1 - 1 / found.ms))
        if least_ms < WORST_MS or found.peak_period_s < _FEWEST_SAMPLES_A_CYCLE * subject.record.dt:
            return _noted(review, "Tuning was not judged: the loop may be tuned too tightly, but the model is rough.")
        peak = f"a sensitivity peak (Ms) of {number(found.ms, 2)}, where 2 is the usual limit"
        text = f"The present settings give {peak if found.stable else 'an unstable loop'}."
        text += f" The loop rings with a period of {duration(found.peak_period_s)}."
        review = replace(review, verdict="aggressive", severity=_RINGING_SEVERITY - 1 / found.ms)
        return _shown(review, "present_ms", text, found.ms if found.stable else None)
    measured = review.iae_index if subject.moves else None
    if loop.aim != "averaging" and (measured is None or measured < _WORTHWHILE):
        responses = compare_responses(model, present, subject.benchmark.pid)
        overall, for_task = responses.iae_ratio(), responses.iae_ratio(loop.task or "setpoint")
        doubt = 1 + model.uncertainty / 2
        if overall and for_task and overall * doubt < _WORTHWHILE and min(overall, for_task) * doubt < _SLOW:
            text = f"On the model, the present settings leave {number(1 / overall, 2)} times the error of good ones."
            review = replace(review, verdict="sluggish", severity=_SLUGGISH_SEVERITY * (1 - overall))
            return _shown(review, "present_iae", text, 1 / overall)
    text = f"The present settings give a sensitivity peak (Ms) of {number(found.ms, 2)}."
    return _shown(replace(review, verdict="good"), "present_ms", text, found.ms)


def _judged_without_settings(review: TuningReview, subject: _Subject) -> TuningReview:
    """Only slowness shows without them: a poor index, from a PV that takes far too long to follow its set point."""
    index = review.iae_index
    if index is not None and index < POOR_INDEX and subject.reach.half_time_s > 4 * subject.benchmark.tau_c_s:
        return replace(review, verdict="sluggish", severity=_SLUGGISH_SEVERITY * (1 - index))
    return _noted(review, "Tuning was not judged: the data does not show the settings in use. State them.")


def _advised(review: TuningReview, subject: _Subject) -> TuningReview:
    model, present, loop = subject.model, subject.present, subject.loop
    # Only a loop that is seen to follow its set point slowly bounds the harm from a very rough model.
    usable = model.uncertainty <= MOST_UNCERTAINTY or subject.moves
    design = robust_design(model, present, loop, subject.reach) if usable else None
    advice = recommend(model, present, design, loop) if design else None
    if advice and not present:
        advice = replace(advice, iae_ratio=subject.replayed(advice))
    if advice is None or (review.verdict == "sluggish" and (advice.iae_ratio or 1.0) > _WORTHWHILE):
        return _noted(review, "No settings are advised: the model is too rough. A larger move would sharpen it.")
    return replace(review, recommendation=advice)
