"""A process model from routine data, or the reason why there is none."""

import math
from dataclasses import dataclass, replace

from loopwatch.estimators.fitting import Fit, behind_dead_band, best_fit
from loopwatch.estimators.identified import IdentifiedModel
from loopwatch.estimators.integral_equation import identify_response
from loopwatch.estimators.stretches import Excitation, find_excitations
from loopwatch.estimators.validation import disagreement, validate
from loopwatch.loops.arrays import block_means
from loopwatch.loops.record import Record

# Beyond this uncertainty a model could well be wrong by half, and is not reported.
MOST_UNCERTAINTY = 0.62
# No plant is as linear, or as constant, as a clean record suggests.
_LEAST_UNCERTAINTY = 0.03
# A dead band of this share of OP's moves leaves too little of them for a linear model.
_WIDE_DEAD_BAND = 0.15
# In open loop a good fit cannot be the controller's inverse, so it stands even where tuning cannot rest on it.
_CONVINCING_FIT = 0.8
_FIT_WANTED_OF_A_TEST = 0.92


@dataclass(frozen=True)
class Identification:
    """`reason` says why `model` is None. `spans` are the stretches that were fitted, on the record's clock.

    `nonlinear` is set where the data speaks against any linear model, and not merely fails to give one.
    """

    model: IdentifiedModel | None
    reason: str = ""
    spans: tuple[tuple[float, float], ...] = ()
    nonlinear: bool = False


def identify_record(record: Record, expect_integrating: bool = False) -> Identification:
    """The model from OP to PV that the record's set-point moves or manual moves support."""
    return identify_best(find_excitations(record), expect_integrating)


def identify_best(excitations: list[Excitation], expect_integrating: bool) -> Identification:
    found = [identify(excitation, expect_integrating) for excitation in excitations]
    nothing = Identification(None, "neither the set point nor, in manual, OP was moved")
    return min(found, key=lambda one: one.model.uncertainty if one.model else math.inf, default=nothing)


def identify(excitation: Excitation, expect_integrating: bool = False) -> Identification:
    """`expect_integrating` settles the case where the data cannot tell a slow lag from an integrator."""
    fit = best_fit(excitation, expect_integrating)
    if fit is None:
        return Identification(None, "too little unbroken data surrounds the moves")
    record = excitation.record
    spans = tuple(
        (float(record.start + stretch.start * record.dt), float(record.start + stretch.stop * record.dt))
        for stretch in fit.blocks.stretches
    )
    quality, validation = fit.quality, validate(fit.whitened, fit.shape, fit.free)
    uncertainty = math.hypot(2 * validation.error, _LEAST_UNCERTAINTY)
    supported = uncertainty <= MOST_UNCERTAINTY and validation.predicts
    if not excitation.closed_loop:
        # Where the mode is only inferred from OP, the PV must also plainly come after OP.
        certain = record.manual is not None
        follows = fit.shape.delay + 1 / (fit.shape.leak or 1e-9) > 1
        supported = (supported and certain) or (quality >= _CONVINCING_FIT and (certain or follows))
    if not supported:
        return Identification(None, "the moves are too small beside the disturbances, or they disagree", spans)
    if found := behind_dead_band(fit):
        other, share = found
        uncertainty = math.hypot(uncertainty, 2 * disagreement(fit.shape, other.shape))
        if excitation.closed_loop and (share > _WIDE_DEAD_BAND or uncertainty > MOST_UNCERTAINTY):
            return Identification(None, "the PV follows OP as if through a valve with dead band", spans, True)
    process = fit.in_seconds()
    uncertainty = uncertainty if uncertainty < 1 else 1.0
    model = IdentifiedModel(
        process.numerator, process.denominator, process.delay_s, quality, uncertainty, float(record.end)
    )
    return Identification(_of_higher_order(model, fit), spans=spans)


def _of_higher_order(model: IdentifiedModel, fit: Fit) -> IdentifiedModel:
    """Yu and Li's search over orders, for an unbroken open-loop test that two poles do not explain."""
    excitation, size = fit.blocks.excitation, fit.blocks.size
    if excitation.closed_loop or model.fit >= _FIT_WANTED_OF_A_TEST or not excitation.usable.all():
        return model
    op, pv = block_means(excitation.op, size), block_means(excitation.pv, size)
    op[0] = excitation.op[0]
    found = identify_response(op, pv, size * excitation.record.dt, _FIT_WANTED_OF_A_TEST)
    if found is None or 1 - found.fit > (1 - model.fit) / 2:
        return model
    delay_s = found.model.delay_s + (size - 1) * excitation.record.dt / 2
    return replace(
        model,
        numerator=found.model.numerator,
        denominator=found.model.denominator,
        delay_s=float(delay_s),
        fit=found.fit,
        uncertainty=max(model.uncertainty, 1 - model.fit),
    )
