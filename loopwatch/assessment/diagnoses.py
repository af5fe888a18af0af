"""The diagnoses. The settings name them, so this module loads nothing numerical."""

from typing import Literal

Diagnosis = Literal[
    "ok",
    "stiction",
    "aggressive_tuning",
    "sluggish_tuning",
    "external_oscillation",
    "oscillation",
    "saturation",
    "sensor_fault",
    "quantisation",
    "manual",
    "insufficient_data",
]

DIAGNOSIS_TITLES: dict[Diagnosis, str] = {
    "ok": "OK",
    "stiction": "Sticky valve",
    "aggressive_tuning": "Tuned too tightly",
    "sluggish_tuning": "Tuned too slowly",
    "external_oscillation": "Oscillation from elsewhere",
    "oscillation": "Oscillation, cause unknown",
    "saturation": "Output at its limit",
    "sensor_fault": "Sensor fault",
    "quantisation": "Coarse measurement",
    "manual": "In manual",
    "insufficient_data": "Cannot tell",
}


def is_fault(diagnosis: Diagnosis) -> bool:
    return diagnosis not in ("ok", "insufficient_data")
