"""Where a historian keeps one signal, and how to read its values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from loopwatch.loops.arrays import Floats
from loopwatch.loops.modes import mode_value
from loopwatch.plugin.settings.values import Section

# An on/off thermostat's only output is its `hvac_action`, whose words are among these.
_SWITCH_WORDS = dict.fromkeys(("on", "true", "heating", "preheating", "cooling"), 1.0)
_SWITCH_WORDS |= dict.fromkeys(("off", "false", "idle", "fan", "drying", "defrosting"), 0.0)


class Signal(Section):
    """InfluxDB uses `measurement`, `field`, `tags` and `quality`; other historians use `address`.

    A bare string is an address, such as an OPC UA node id. Without a measurement, the tags alone find the series.
    `quality` names the field that holds each sample's OPC UA status.
    """

    measurement: str | None = None
    field: str = "value"
    tags: dict[str, str] = Field(default_factory=dict)
    quality: str | None = None
    address: str | None = None
    on_change: bool | None = None
    scale: float = 1.0

    @model_validator(mode="before")
    @classmethod
    def _from_address(cls, value: Any) -> Any:
        return {"address": value} if isinstance(value, str) else value

    def __str__(self) -> str:
        if self.address:
            return self.address
        tags = "".join(f",{key}={value}" for key, value in self.tags.items())
        return f"{self.measurement or '*'}{tags} {self.field}"

    def numbers(self, values: Sequence[Any]) -> Floats:
        """Stored values as numbers. NaN stands for one that is none, such as "I/O Timeout"."""
        try:
            numbers = np.array(values, dtype=np.float64)
        except (TypeError, ValueError):
            numbers = np.array([_number(value) for value in values], dtype=np.float64)
        return np.where(np.isfinite(numbers), numbers * self.scale, np.nan)


class ModeSignal(Signal):
    """`automatic` lists the stored values that mean automatic, where they are not the usual words or 1."""

    automatic: tuple[str, ...] | None = None

    def numbers(self, values: Sequence[Any]) -> Floats:
        """1 for automatic, 0 for manual, NaN for unknown."""
        meanings = {value: self._meaning(value) for value in set(values)}
        return np.array([meanings[value] for value in values], dtype=np.float64)

    def _meaning(self, value: Any) -> float:
        if value is None or value != value:
            return math.nan
        if self.automatic is None:
            return mode_value(value)
        word = str(value).strip().lower()
        return float(any(word == known.lower() or _number(value) == _number(known) for known in self.automatic))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return _SWITCH_WORDS.get(str(value).strip().lower(), math.nan)
