"""Is the loop well tuned, and if not, which settings would be better?"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from loopwatch.estimators.conditioning import bridged, noise_level
from loopwatch.estimators.controller import fit_controller
from loopwatch.estimators.identified import IdentifiedModel
from loopwatch.estimators.routine import identify
from loopwatch.estimators.stretches import find_excitations
from loopwatch.loops.evidence import Evidence
from loopwatch.loops.loop import Loop
from loopwatch.loops.margins import margins
from loopwatch.loops.pid import Pid
from loopwatch.loops.record import Record
from loopwatch.retuners.advice import Reach, recommend, robust_design
from loopwatch.retuners.benchmark import iae_index
from loopwatch.retuners.recommendation import Recommendation

Verdict = Literal["good", "sluggish", "aggressive"]


@dataclass(frozen=True)
class TuningReview:
    """`verdict` is None where the data cannot tell, and `notes` then say why. `severity` runs from 0 to 1."""

    model: IdentifiedModel | None = None
    controller: Pid | None = None
    iae_index: float | None = None
    recommendation: Recommendation | None = None
    verdict: Verdict | None = None
    severity: float = 0.0
    evidence: tuple[Evidence, ...] = ()
    notes: tuple[str, ...] = ()


def review_tuning(record: Record, loop: Loop, known_model: IdentifiedModel | None = None) -> TuningReview:
    fit = fit_controller(record)
    present = loop.pid or (fit.pid if fit else None)
    review = TuningReview(controller=loop.pid or (fit.pid if fit and fit.reliable else None))
    excitations = find_excitations(record)
    found = identify(excitations[0], loop.kind == "level") if excitations else None
    model = (found.model if found else None) or known_model
    if model is None:
        return replace(review, notes=(f"Tuning was not judged: {found.reason if found else 'nothing moved'}.",))
    review = replace(review, model=model)
    design = robust_design(model, present, loop, Reach(record.dt, 1.5 / (noise_level(record.pv) or 1e-300)))
    advice = recommend(model, present, design, loop) if design else None
    if design is None or advice is None or advice.iae_ratio is None or present is None:
        return review
    if excitations and excitations[0].closed_loop:
        moved = excitations[0]
        parts = [(moved.cause[s], moved.pv[s], moved.op[s]) for s in moved.stretches(max(moved.lag // 6, 1))]
        review = replace(review, iae_index=iae_index(model, design.pid, record.dt, parts))
    if margins(model, present).ms > 2.5:
        return replace(review, verdict="aggressive", severity=0.6, recommendation=advice)
    if advice.iae_ratio < 0.6 and loop.aim != "averaging":
        return replace(review, verdict="sluggish", severity=0.6 * (1 - advice.iae_ratio), recommendation=advice)
    return replace(review, verdict="good")
