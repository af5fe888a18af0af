"""Ranking an oscillation by how much of it reaches the product."""

import math
from dataclasses import replace

from loopwatch.assessment.result import Assessment
from loopwatch.loops.evidence import Evidence
from loopwatch.loops.product_path import ProductPath
from loopwatch.loops.wording import duration, number

# A failed sensor or a saturated valve is as bad whatever the tanks downstream smooth away.
_FAULTS_THAT_ARE_THE_SWING = ("stiction", "aggressive_tuning", "external_oscillation", "oscillation")
# A cycle that never reaches the product still wears the valve, so it keeps some weight.
_LEAST_WEIGHT = 0.1
# At a severity of 1 the odds are infinite, and no weight could move them.
_MOST_SEVERITY = 0.95


def weigh_by_product(assessment: Assessment, path: ProductPath, tolerance: float) -> Assessment:
    """Add the evidence "reaches_product", and rescale the severity of an oscillating loop.

    `tolerance` is the peak-to-peak swing that the product can take, in its own units. The evidence's value is
    the swing that reaches the product over that tolerance, and the severity's odds, s / (1 - s), are multiplied
    by it. A loop that does not oscillate, or that was weighed before, is returned as it is.
    """
    if not 0 < tolerance < math.inf:
        raise ValueError(f"the product's tolerance must be positive, not {tolerance}")
    oscillation = assessment.oscillation
    if oscillation is None or any(item.name == "reaches_product" for item in assessment.evidence):
        return assessment
    swing = path.reaching(oscillation.amplitude, oscillation.period_s)
    used = swing / tolerance
    when = f" {duration(path.transport_s)} later" if path.transport_s else ""
    text = (
        f"The swing of {number(oscillation.amplitude, 2)} reaches the product{when} as {number(swing, 2)}, "
        f"which is {used:.0%} of the {number(tolerance)} that it tolerates."
    )
    severity = assessment.severity
    if assessment.diagnosis in _FAULTS_THAT_ARE_THE_SWING:
        severity = min(severity, _MOST_SEVERITY)
        odds = severity / (1 - severity) * max(used, _LEAST_WEIGHT)
        severity = odds / (1 + odds)
    evidence = (*assessment.evidence, Evidence("reaches_product", text, used))
    return replace(assessment, severity=severity, evidence=evidence)
